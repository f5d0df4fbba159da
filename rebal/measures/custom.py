"""Functions of the weights that the user gives in a table."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from rebal.arrays import Floats, Ints, join, totals
from rebal.findings import name_key, suggestion
from rebal.measures.base import Form, Measure, Scope, Variables, Weights
from rebal.portfolio.market import Refusal
from rebal.portfolio.risk_model import square_root
from rebal.portfolio.view import PortfolioView
from rebal.problem.sums import Kind, Sums
from rebal.tolerances import ROUNDOFF

Table = TypeVar("Table")


class FromTable(Measure):
    counts_cash = True

    def __init__(self, name: str, table: str) -> None:
        super().__init__(name)
        self.table = table

    def _find(self, tables: Mapping[str, Table], columns: str) -> Table:
        if name_key(self.table) not in tables:
            raise Refusal(f"{self.name} needs a table '{self.table}' with {columns}.{suggestion(self.table, tables)}")
        return tables[name_key(self.table)]


class PiecewiseLinear(FromTable):
    def _pieces(self, view: PortfolioView, scope: Scope) -> tuple[Ints, Floats, Floats, Floats, Floats]:
        """Per entry and point: the entry, the point's weight and value, and the slopes before and after it.

        The slope before a security's first point is NaN. A security that is not in the table counts nothing.
        """
        points = self._find(view.market.book.piecewise, "the columns symbol, weight and value")
        first = np.diff(points.security, prepend=-1) != 0
        last = np.roll(first, -1)
        rise, run = np.diff(points.value, append=0.0), np.diff(points.weight, append=0.0)
        after = rise / np.where(last, 1.0, run)
        after = np.where(last, np.where(first, 0.0, np.roll(after, 1)), after)
        before = np.where(first, np.nan, np.roll(after, 1))
        entry, point = join(scope.security, points.security)
        return entry, points.weight[point], points.value[point], before[point], after[point]

    def value(self, weights: Weights, scope: Scope) -> Floats:
        entry, weight, value, before, after = self._pieces(weights.view, scope)
        past = weights.held(scope)[entry] - weight
        pieces = np.where(np.isnan(before), value + after * past, (after - before) * np.maximum(past, 0.0))
        return totals(scope.line[entry], pieces, len(scope))

    def form(self, variables: Variables, scope: Scope, floor: bool) -> Form:
        entry, weight, value, before, after = self._pieces(variables.view, scope)
        var, line, at, first = (
            variables.hold[scope.security[entry]],
            scope.line[entry],
            scope.at[entry] + weight,
            np.isnan(before),
        )
        bend = np.nan_to_num(after - before)
        bend[np.abs(bend) < ROUNDOFF * np.abs(after)] = 0.0
        sums = Sums.of(Kind.LINEAR, var, after * first, row=line, count=len(scope))
        sums += Sums.of(Kind.RISE, var, bend, at, row=line, count=len(scope))
        return Form(sums.plus(totals(line, first * (value - after * at), len(scope))))


class QuadraticForm(FromTable):
    def _blocks(self, view: PortfolioView, scope: Scope) -> list[tuple[Ints, Floats, Floats, Floats]]:
        """Per line: its securities that the table names, their reference weights, matrix and linear terms."""
        table = self._find(view.market.book.quadratic, "a symmetric matrix by symbol")
        blocks = []
        for security in scope.sets():
            place = np.flatnonzero(np.isin(table.security, security))
            named = table.security[place]
            at = np.zeros(len(named)) if scope.reference is None else scope.reference[named]
            blocks.append((named, at, table.matrix[np.ix_(place, place)], table.linear[place]))
        return blocks

    def value(self, weights: Weights, scope: Scope) -> Floats:
        values = []
        for security, at, matrix, linear in self._blocks(weights.view, scope):
            held = weights.after[security] - at
            values.append(held @ matrix @ held + linear @ held)
        return np.array(values)

    def form(self, variables: Variables, scope: Scope, floor: bool) -> Form:
        lines = []
        for security, at, matrix, linear in self._blocks(variables.view, scope):
            var = variables.hold[security]
            sums = Sums.of(Kind.LINEAR, var, linear).plus(-float(linear @ at))
            if np.count_nonzero(matrix) == np.count_nonzero(np.diag(matrix)):
                sums += Sums.of(Kind.SQUARE, var, np.diag(matrix), at)
            else:
                root = square_root(matrix)
                sums += Sums.of(Kind.SQUARE, variables.builder.project(var, root, at @ root))
            lines.append(sums)
        return Form(Sums.stack(lines))
