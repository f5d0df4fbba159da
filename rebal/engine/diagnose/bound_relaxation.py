"""For a row in a conflict, the value of one cell that would alone make the rows hold."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rebal.book.model import Bound, Rule
from rebal.engine.diagnose.iis import NOTHING, Conflict, hard_limits, in_whole_lots, probe
from rebal.engine.optimize.plan_solution import exact_problem
from rebal.findings import Finding
from rebal.formulate.formulation import formulate
from rebal.measures.thresholds import Threshold
from rebal.problem.definition import Rows
from rebal.problem.solution import Options
from rebal.problem.sums import Kind, Sums
from rebal.resolve.implied_rows import is_implied
from rebal.resolve.limit import LOWER, UPPER, Limit
from rebal.resolve.plan import Plan, replanned
from rebal.solve import nonconvex
from rebal.tolerances import TINY

_COLUMNS = {"lower": "lower_weight", "upper": "upper_weight", "sell": "Sell", "buy": "Buy"}
# Whole lots are tried at the least value, and then at so many steps beyond it.
_ROOM_FOR_LOTS = (0, 1, 3, 10, 30, 100, 300, 1000)
# The share of a run's work that each such trial gets. A value at which a list is hard to find is poor advice anyway.
_TRIAL = 0.005
# A least change is known to this share of a step, so one that is only so far past a round value takes that value.
_HAIR = 1e-4
# A cell that still conflicts at so many times its size is not worth changing.
_WIDEST = 10_000.0


@dataclass(frozen=True)
class Cell:
    rule: Rule
    field: str

    @property
    def column(self) -> str:
        return _COLUMNS[self.field]

    @property
    def side(self) -> int:
        return LOWER if self.field in ("lower", "sell") else UPPER

    @property
    def looser(self) -> float:
        """The way in which the cell's number moves to allow more."""
        return -1.0 if self.field == "lower" else 1.0

    @property
    def value(self) -> float:
        content: Bound | float = getattr(self.rule, self.field)
        return content.value if isinstance(content, Bound) else content

    def typed(self, value: float) -> Rule:
        content = getattr(self.rule, self.field)
        cell: dict[str, Any] = {self.field: replace(content, value=value) if isinstance(content, Bound) else value}
        return replace(self.rule, **cell)

    def text(self, value: float) -> str:
        content, digits = getattr(self.rule, self.field), f"{value + 0.0:.10f}".rstrip("0").rstrip(".")
        return f"x{digits} {content.column}".strip() if isinstance(content, Bound) and content.multiple else digits


Changes = tuple[tuple[Cell, float], ...]


@dataclass(frozen=True)
class Remedy:
    changes: Changes
    enough: bool  # with it the whole sheet holds, not only this conflict's rows
    in_lots: bool = True  # false if no value was found with which it also holds in whole lots


def remedy(plan: Plan, conflict: Conflict, row_id: str, options: Options, *, alone: bool) -> Remedy | None:
    """`alone` is false when other conflicts are known to remain, whatever this row says."""
    rule = next(rule for rule in plan.rules if rule.id == row_id)
    if is_implied(rule):  # it has no cells
        return None
    cells = [Cell(rule, name) for name in ("upper", "lower", "buy", "sell") if getattr(rule, name) is not None]
    choices = [[cell] for cell in cells] + [cells] * (len(cells) > 1)
    for among in [None, set(conflict.ids)] if alone else [set(conflict.ids)]:
        for chosen in choices:
            loosening = Loosening(plan, chosen, among, options)
            found = loosening.least_change()
            if found is None:
                continue
            if among is not None or not any(view.lot.any() for view in plan.unit.first):
                return Remedy(found, among is None)
            roomier = loosening.with_room_for_lots(found)
            return Remedy(roomier or found, True, roomier is not None)
    return None


class Loosening:
    """Loosens one or two cells of a row by the same amount, beside the rows `among` (None: all)."""

    def __init__(self, plan: Plan, cells: list[Cell], among: set[str] | None, options: Options) -> None:
        self.plan, self.cells, self.among, self.options = plan, cells, among, options
        self.row_id = cells[0].rule.id
        self.own = next(limit for limit in plan.limits if limit.rule.id == self.row_id)

    def least_change(self) -> Changes | None:
        estimate = self.estimate()
        if estimate == math.inf:
            return None
        if estimate is not None:
            step = self._step(estimate)
            for amount in (estimate - _HAIR * step, estimate + 0.01 * step, estimate + step):
                if self._holds(self._changes(amount, step)):
                    return self._changes(amount, step)
        return self._bisect()

    def with_room_for_lots(self, changes: Changes) -> Changes | None:
        """The value that just lets fractions hold may leave whole lots no way to."""
        cell, value = changes[0]
        least = cell.looser * (value - cell.value)
        step = self._step(least)
        for more in _ROOM_FOR_LOTS:
            trial = self._changes(least + (more - _HAIR) * step, step) if more else changes
            plan = self._typed(trial)
            if plan is None or self.options.seconds_left <= 0:
                break
            if in_whole_lots(plan, replace(self.options.part(0.1), patience=_TRIAL, progress=None)) == "feasible":
                return trial
        return None

    def _limits(self, plan: Plan) -> list[Limit]:
        return [limit for limit in hard_limits(plan) if self.among is None or limit.rule.id in self.among]

    def _step(self, amount: float) -> float:
        """What a value is rounded to: hundredths, or finer for small numbers, but not for one on its way to 0."""
        if self.own.measure.unit == "count":
            return 1.0
        size = max(max(abs(cell.value + cell.looser * amount), abs(cell.value) / 100) for cell in self.cells)
        return 10.0 ** min(-2, max(-8, math.floor(math.log10(max(size, TINY))) - 2))

    def _changes(self, amount: float, step: float) -> Changes:
        def rounded(cell: Cell) -> float:
            return round(cell.looser * step * math.ceil((cell.looser * cell.value + amount) / step), 10)

        return tuple((cell, rounded(cell)) for cell in self.cells)

    def _typed(self, changes: Changes) -> Plan | None:
        """The plan once the values are typed in, precedence and all. None if they would be an error."""
        rule = self.cells[0].rule
        for cell, value in changes:
            rule = replace(cell, rule=rule).typed(value)
        errors: list[Finding] = []
        plan = replanned(self.plan, rule, errors)
        return None if errors else plan

    def _holds(self, changes: Changes) -> bool:
        plan = self._typed(changes)
        return plan is not None and probe(plan, self._limits(plan), self.options)[1].x is not None

    def estimate(self, least: float = 0.0) -> float | None:
        """The least change, by one solve in which it is a variable. None if the row is not linear in its bounds."""
        formulation = formulate(self.plan, NOTHING, self._limits(self.plan), as_rows=self.row_id)
        placed = [one for one in formulation.placed if one.limit.rule.id == self.row_id]
        if isinstance(self.own.measure, Threshold) or any(one.form for one in placed):
            return None
        problem = exact_problem(formulation).widened(np.full(1, least), np.full(1, np.inf))
        change, rows = problem.size - 1, problem.rows
        bounds, loosened = [rows.lower.copy(), rows.upper.copy()], []
        # The variable is the change as a weight, which keeps it on the scale of the others.
        size = self.own.unit / self.own.measure.magnitude(self.own.view)
        for one, cell in ((one, cell) for one in placed for cell in self.cells):
            assert one.limit.per_cell is not None
            copy, count, sign = rows.take(one.rows), len(one.rows), 2.0 * cell.side - 1
            slope = -sign * one.limit.per_cell[cell.side][one.lines] * one.scale / size
            sums = copy.sums + Sums.of(Kind.LINEAR, np.full(count, change), slope, row=np.arange(count), count=count)
            none = np.full(count, np.inf)
            loosened.append(
                replace(copy, sums=sums).between(*((-none, copy.upper) if sign > 0 else (copy.lower, none)))
            )
            bounds[cell.side][one.rows] = sign * np.inf
        stacked = Rows.stack([rows.between(*bounds), *loosened])
        stacked = stacked.take(np.flatnonzero(np.isfinite(stacked.lower) | np.isfinite(stacked.upper)))
        smallest = replace(problem, rows=stacked, objective=Sums.of(Kind.LINEAR, [change]))
        found = nonconvex.minimize(smallest, replace(self.options, ties=False, gap=_HAIR))
        if found.x is not None:
            return float(found.x[change]) / size
        # A larger Sell or a lower floor may also allow shorts, which this problem does not know.
        opens_shorts = self.own.sets_weights and any(cell.side == LOWER for cell in self.cells)
        return math.inf if found.status == "infeasible" and not opens_shorts else None

    def _bisect(self) -> Changes | None:
        low, high = 0.0, 0.0
        for high in self._widening():
            if self._holds(self._changes(high, self._step(high))):
                break
            low = high
        else:
            return None
        while high - low > (step := self._step(high)) / 2 and self.options.seconds_left > 0:
            middle = (low + high) / 2
            low, high = (low, middle) if self._holds(self._changes(middle, self._step(middle))) else (middle, high)
        changes = self._changes(high, step)
        return changes if self._holds(changes) else None

    def _widening(self) -> Iterator[float]:
        size = max(max(abs(cell.value) for cell in self.cells), 1.0)
        if self._holds(self._changes(_WIDEST * size, 1.0)):
            yield from (size * 10.0**power for power in range(5))
