"""The exact effect of many alternative trades, each made alone, followed through cash and the derived variables."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rebal.arrays import Floats, Ints, join, run_starts
from rebal.problem.definition import Projection
from rebal.problem.evaluator import Candidate, Evaluator, as_sums, inputs, places
from rebal.problem.sums import Kind, Sums


@dataclass(frozen=True)
class Deltas:
    """If security `name[e]` takes its option s, item `item[e]` changes by `amount[e, s]`. Repeated entries add up."""

    name: Ints
    item: Ints
    amount: Floats

    def __add__(self, other: Deltas) -> Deltas:
        return Deltas(*(np.concatenate([getattr(self, f), getattr(other, f)]) for f in ("name", "item", "amount")))

    def take(self, entries: Ints) -> Deltas:
        return Deltas(self.name[entries], self.item[entries], self.amount.take(entries, axis=0))

    def renumbered(self, numbers: Ints) -> Deltas:
        """Items take their new numbers. Those numbered -1 are left out."""
        item = numbers[self.item]
        return Deltas(self.name, item, self.amount).take(np.flatnonzero(item >= 0))

    def merged(self) -> Deltas:
        """One entry per name and item."""
        key = self.name * (self.item.max(initial=0) + 1) + self.item
        order = np.argsort(key, kind="stable")
        starts = run_starts(key[order])
        if len(starts) == len(key):
            return self
        return replace(self.take(order[starts]), amount=np.add.reduceat(self.amount.take(order, axis=0), starts))

    def dense(self, names: int, items: int) -> Floats:
        """Names x options x items."""
        options = self.amount.shape[1]
        place = (self.name[:, None] * options + np.arange(options)) * items + self.item[:, None]
        table = np.bincount(place.ravel(), self.amount.ravel(), names * options * items)
        return table.astype(float, copy=False).reshape(names, options, items)


class MoveEffects:
    """Of moving each variable from `point` to each value in its line of `value`: alone, or with those of its `name`."""

    def __init__(
        self, evaluator: Evaluator, point: Candidate, var: Ints, value: Floats, name: Ints | None = None
    ) -> None:
        x, problem, name = point.x, evaluator.problem, np.arange(len(var)) if name is None else name
        self._evaluator, self._point, self._count = evaluator, point, int(name.max(initial=-1)) + 1
        variables = Deltas(name, var, value - x[var, None])
        # Most projections serve only the objective's squares, for which a dense table is far quicker than entries.
        read = np.zeros(problem.size, bool)
        read[np.concatenate([evaluator.watched, evaluator.rows.var, *map(inputs, evaluator.blocks)])] = True
        read[problem.objective.var[problem.objective.kind != Kind.SQUARE]] = True
        self._unread: list[Projection] = []
        for block in {id(block): block for block in evaluator.blocks}.values():
            if not isinstance(block, Projection):
                variables += _through(as_sums(block, x), x, variables).merged().renumbered(block.outputs)
            elif read[block.outputs].any():
                amount = self._projected(block, variables).transpose(0, 2, 1).reshape(-1, value.shape[1])
                name, output = np.divmod(np.arange(len(amount)), len(block.outputs))
                variables += Deltas(name, block.outputs[output], amount)
            else:
                self._unread.append(block)
        self._variables = variables
        self.quantities = self._of_rows() + variables.renumbered(evaluator.quantity)

    def costs(self) -> tuple[Floats, Floats]:
        """Names x options, and names x options x squares. Trades change the objective by sum(own) + |sum(coupled)|^2.

        A square c (y + d - at)^2 of a derived variable changes by 2 c (y - at) d, which is own, and (sqrt(c) d)^2.
        """
        evaluator, x, count, variables = self._evaluator, self._point.x, self._count, self._variables
        objective, reached = evaluator.problem.objective, np.zeros(len(x), bool)
        reached[np.concatenate([variables.item, *(block.outputs for block in self._unread)])] = True
        is_coupled = (objective.kind == Kind.SQUARE) & (objective.coef > 0) & evaluator.is_derived[objective.var]
        squares = objective.keep_terms(is_coupled & reached[objective.var])
        outputs, output = np.unique(squares.var, return_inverse=True)
        place = places(outputs, len(x))
        moved = variables.renumbered(place).dense(count, len(outputs))
        for block in self._unread:
            squared = place[block.outputs] >= 0
            moved[:, :, place[block.outputs[squared]]] = self._projected(block, variables)[:, :, squared]
        own = _through(objective.keep_terms(~is_coupled), x, variables).dense(count, 1)[:, :, 0]
        own += moved @ np.bincount(output, squares.slopes_at(x[squares.var]), len(outputs))
        if evaluator.priced.any():
            rows, priced = evaluator.problem.rows, np.flatnonzero(evaluator.priced)
            moves = self.quantities.renumbered(places(priced, evaluator.size)).merged()
            each = replace(rows, sums=Sums.constants(rows.sums.constant)).take(priced[moves.item])
            before = self._point.values[priced[moves.item]]
            np.add.at(own, moves.name, (each.misses(before + moves.amount.T) - each.misses(before)).T)
        return own, moved * np.sqrt(np.bincount(output, squares.coef, len(outputs)))

    def _projected(self, block: Projection, variables: Deltas) -> Floats:
        given = variables.renumbered(places(block.inputs, len(self._point.x)))
        loadings = block.exposures[given.item] if block.root is None else block.exposures[given.item] @ block.root
        each = given.amount[:, :, None] * loadings[:, None, :]
        if np.array_equal(given.name, np.arange(self._count)):
            return each
        table = np.zeros((self._count, *each.shape[1:]))
        np.add.at(table, given.name, each)
        return table

    def _of_rows(self) -> Deltas:
        rows, point = self._evaluator.problem.rows, self._point
        changed = _through(self._evaluator.rows, point.x, self._variables)
        if not rows.root.any():
            return changed
        changed = changed.merged()
        under = np.flatnonzero(changed.item >= len(rows))
        changed.item[under] -= len(rows)
        variance = point.variances[changed.item[under], None]
        changed.amount[under] = np.sqrt((variance + changed.amount[under]).clip(0)) - np.sqrt(variance)
        return changed


def _through(sums: Sums, x: Floats, variables: Deltas) -> Deltas:
    """From the changes of variables to those of the functions, term by term."""
    moved = np.zeros(len(x), bool)
    moved[variables.item] = True
    terms, order = np.flatnonzero(moved[sums.var]), np.argsort(variables.item, kind="stable")
    term, entry = join(sums.var[terms], variables.item[order])
    term, entry = terms[term], order[entry]
    amount = variables.amount.take(entry, axis=0)
    change = amount * sums.coef[term, None]
    if len(bent := np.flatnonzero(sums.kind[term])):
        options = amount.shape[1]
        each = sums.keep_terms(np.repeat(term[bent], options + 1))
        after = x[sums.var[term[bent]], None] + np.column_stack([np.zeros(len(bent)), amount[bent]])
        worth = each.terms_at(after.ravel()).reshape(-1, options + 1)
        change[bent] = worth[:, 1:] - worth[:, :1]
    return Deltas(variables.name[entry], sums.row[term], change)
