"""Looks for a list inside a box by integer programming, with each name kept in a window around the fractional answer.

Kinks, steps, holes and closeouts are exact. Curved terms are replaced by their tangents, and corrected in rounds.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.arrays import Floats, Ints, Mask, totals
from rebal.problem.definition import Definition
from rebal.problem.sums import STEP_TOLERANCE, Kind, Sums
from rebal.solve.rounding.effects import places
from rebal.solve.rounding.lattice import SAME
from rebal.solve.rounding.ledger import Point, inputs, tangent
from rebal.solve.rounding.limits import Box
from rebal.solve.rounding.program import Program
from rebal.solve.rounding.task import Task

_ROUNDS = 4
# No window reaches further than this, in weight.
_WIDEST = 2.0
# Nodes x names that one program may take.
_EFFORT = 30_000
# A miss of one lot outweighs straying by this many.
_MISS = 1e4


def search_window(task: Task, point: Point, var: Ints, lots: float, firm: Box, wish: Box | None = None) -> Point | None:
    """A list inside `firm` near the fractional answer, in which only `var` and the loose variables leave `point`.

    With `wish`, the list that misses it least. The answer may leave `firm` where tangents misled.
    """
    found, asked = None, firm
    for _ in range(_ROUNDS):
        model = _Model(task, point, var, lots, asked, wish)
        solved = model.solve()
        if solved is None:
            break
        found = point = solved
        if firm.holds(found) or not model.is_curved:
            break
        beyond = found.values - found.values.clip(firm.lower, firm.upper)
        asked = replace(asked, lower=asked.lower - beyond.clip(max=0), upper=asked.upper - beyond.clip(min=0))
    return found


class _Model:
    """Each variable that can change has a column for its change, in units of a usual lot."""

    def __init__(self, task: Task, point: Point, var: Ints, lots: float, firm: Box, wish: Box | None) -> None:
        self.task, self.point, self.var = task, point, var
        self.program, self.is_curved = Program(), False
        self.unit = float(np.median(task.lattice.lot[var]))
        bounded = np.isfinite(firm.lower) | np.isfinite(firm.upper)
        if wish is not None:
            bounded |= np.isfinite(wish.lower) | np.isfinite(wish.upper)
        definitions = self._definitions(bounded)
        self.low, self.high = self._reach(lots, definitions)
        moving = np.flatnonzero(self.high > self.low)
        self.column = np.full(task.problem.size, -1)
        self.column[moving] = self.program.columns(len(moving), self.low[moving], self.high[moving])
        self._add_lots()
        self._add_holes()
        for block in definitions:
            moves = self.column[block.outputs] >= 0
            rows = self.program.rows(len(moves), np.where(moves & (not block.at_least), 0, -np.inf), 0.0)
            self.program.put(rows[moves], self.column[block.outputs[moves]], -1.0)
            self._add_sums(block.sums, rows, np.full(len(rows), not block.at_least), np.ones(len(rows), bool))
        self._add_box(firm, None)
        if wish is not None:
            self._add_box(wish, _MISS / max(wish.below.max(), wish.above.max()))
        self.gap = 0.3 if wish is None else 0.01

    def solve(self) -> Point | None:
        task = self.task
        values = self.program.solve(_EFFORT // len(self.var), self.gap, task.options.seconds_left)
        if values is None:
            return None
        x = self.point.x + self.unit * np.where(self.column >= 0, values[self.column], 0.0)
        x[task.loose] = x[task.loose].clip(task.problem.lower[task.loose], task.problem.upper[task.loose])
        return task.rounded(x)

    def _definitions(self, bounded: Mask) -> list[Definition]:
        """The blocks that some bounded quantity depends on, in order."""
        ledger, sums = self.task.ledger, self.task.problem.rows.sums
        needed = np.zeros(ledger.problem.size, bool)
        needed[sums.var[bounded[sums.row]]] = needed[ledger.watched[bounded[len(sums) :]]] = True
        definitions = []
        for block in reversed(ledger.blocks):
            if needed[block.outputs].any():
                needed[inputs(block)] = True
                at_least = isinstance(block, Definition) and block.at_least
                definitions.append(Definition(block.outputs, tangent(block, self.point.x), at_least))
        return definitions[::-1]

    def _reach(self, lots: float, definitions: list[Definition]) -> tuple[Floats, Floats]:
        task, var, loose, x = self.task, self.var, self.task.loose, self.point.x
        lattice, problem, ideal = task.lattice, task.problem, task.ideal.x
        low, high = np.zeros((2, problem.size))
        radius = np.minimum(lots * np.maximum(lattice.lot[var], lattice.lot[var].mean()), _WIDEST)
        low[var] = np.minimum(lattice.nearest(var, ideal[var] - radius) - x[var], 0.0)
        high[var] = np.maximum(lattice.nearest(var, ideal[var] + radius) - x[var], 0.0)
        span = min(float((high - low).sum()), _WIDEST) + np.abs(x - ideal)[loose]
        low[loose] = np.clip(problem.lower[loose] - x[loose], -span, 0.0)
        high[loose] = np.clip(problem.upper[loose] - x[loose], 0.0, span)
        for block in definitions:
            sums, far = block.sums, np.maximum(high, -low)[block.sums.var]
            steep = np.where(sums.kind >= Kind.ABOVE, far > 0, far * np.where(_is_curved(sums), _WIDEST**2, 1.0))
            high[block.outputs] = totals(sums.row, np.abs(sums.coef) * steep, len(sums))
            low[block.outputs] = -high[block.outputs]
        return low / self.unit, high / self.unit

    def _add_lots(self) -> None:
        """A count of lots, a switch to close an odd position, and a charge for leaving the fractional answer."""
        task, program, unit = self.task, self.program, self.unit
        var = self.var[self.column[self.var] >= 0]
        lattice, column, x = task.lattice, self.column[var], self.point.x[var]
        start, lot = lattice.start[var], lattice.lot[var]
        lowest, highest = x + unit * self.low[var], x + unit * self.high[var]
        fewest, most = np.floor((lowest - start) / lot), np.ceil((highest - start) / lot)
        count = program.columns(len(var), fewest, most, whole=True)
        rows = program.rows(len(var), (start - x) / unit, (start - x) / unit)
        program.put(rows, column, 1.0)
        program.put(rows, count, -lot / unit)
        rest = start - np.round(start / lot) * lot
        odd = np.flatnonzero(lattice.closeout[var] & (np.abs(rest) > SAME) & (lowest <= SAME) & (highest >= -SAME))
        closed, empty = program.switches(len(odd)), np.round(-start / lot)[odd]
        program.put(rows[odd], closed, rest[odd] / unit)
        program.require(-np.inf, most[odd], (count[odd], 1.0), (closed, most[odd] - empty))
        program.require(fewest[odd], np.inf, (count[odd], 1.0), (closed, fewest[odd] - empty))

        plain = np.concatenate([var, task.loose[self.column[task.loose] >= 0]])
        charge = np.where(task.wanted[var], 1.0, 10.0)
        stray = program.columns(len(plain), 0.0, np.inf, np.append(charge, np.full(len(plain) - len(var), 0.01)))
        ideal = (task.ideal.x - self.point.x)[plain] / unit
        program.require(-ideal, np.inf, (stray, 1.0), (self.column[plain], -1.0))
        program.require(ideal, np.inf, (stray, 1.0), (self.column[plain], 1.0))

    def _add_holes(self) -> None:
        holes, x = self.task.problem.holes, self.point.x
        enter, leave = (holes.low - x[holes.var]) / self.unit, (holes.high - x[holes.var]) / self.unit
        low, high = self.low[holes.var], self.high[holes.var]
        met = np.flatnonzero((high > low) & (enter < high) & (leave > low) & ~self.task.ledger.is_derived[holes.var])
        low, high, column = low[met], high[met], self.column[holes.var[met]]
        enter, leave, past = (
            np.maximum(enter[met], low - 1),
            np.minimum(leave[met], high + 1),
            self.program.switches(len(met)),
        )
        self.program.require(-np.inf, enter, (column, 1.0), (past, enter - high))
        self.program.require(low, np.inf, (column, 1.0), (past, low - leave))

    def _add_box(self, box: Box, miss_cost: float | None) -> None:
        ledger, program, values = self.task.ledger, self.program, self.point.values
        sums, count = ledger.problem.rows.sums, len(ledger.problem.rows)
        has_floor, has_ceiling = np.isfinite(box.lower), np.isfinite(box.upper)
        terms = np.flatnonzero((has_floor | has_ceiling)[sums.row] & (self.column >= 0)[sums.var])
        watched = np.flatnonzero((has_floor | has_ceiling)[count:] & (self.column[ledger.watched] >= 0))
        used = np.union1d(np.union1d(sums.row[terms], count + watched), np.flatnonzero(box.outside(values)))
        # Part of the tolerance is kept back for the solver's own.
        inset = np.minimum(1e-8 * self.unit, (box.upper - box.lower)[used] / 4) * (box.upper > box.lower)[used]
        lower, upper = (box.lower - values)[used] + inset, (box.upper - values)[used] - inset
        rows = program.rows(len(used), lower / self.unit, upper / self.unit)
        row_of = np.append(rows, -1)[places(used, ledger.size)]
        program.put(row_of[count + watched], self.column[ledger.watched[watched]], 1.0)

        sums = sums.keep_terms(terms)
        under = ledger.problem.rows.root[sums.row] & (sums.kind == Kind.SQUARE)
        slope = 0.5 / np.sqrt(np.maximum(self.point.variances[sums.row], SAME))
        self._add_sums(replace(sums, coef=np.where(under, slope, 1.0) * sums.coef), row_of, has_floor, has_ceiling)
        if miss_cost is not None:
            for sign, weight in ((1.0, box.below), (-1.0, box.above)):
                misses = program.columns(
                    len(rows), 0.0, np.where(weight[used] > 0, np.inf, 0), miss_cost * weight[used]
                )
                program.put(rows, misses, sign)

    def _add_sums(self, sums: Sums, row_of: Ints, has_floor: Mask, has_ceiling: Mask) -> None:
        """Puts each function's change into its row. A kink needs a switch only where a larger value could help."""
        sums = sums.keep_terms(np.flatnonzero(self.column[sums.var] >= 0))
        way = np.where((sums.kind == Kind.FALL) | (sums.kind == Kind.BELOW), -1.0, 1.0)
        past = way * (self.point.x[sums.var] - sums.at)
        is_step, curved = sums.kind >= Kind.ABOVE, _is_curved(sums)
        self.is_curved |= bool(curved.any()) or bool(self.task.problem.derived)
        least, most = np.sort(past / self.unit + way * np.array([self.low[sums.var], self.high[sums.var]]), axis=0)
        edge = np.where(is_step, STEP_TOLERANCE, SAME) / self.unit
        split = (sums.kind != Kind.LINEAR) & ~curved & (most > edge) & (least < np.where(is_step, edge, -edge))

        slope = np.where(curved, sums.power * past.clip(0) ** (sums.power - 1), most > edge) * way * ~is_step
        slope = np.where(sums.kind == Kind.LINEAR, 1.0, np.where(sums.kind == Kind.SQUARE, 2 * past, slope))
        self.program.put(row_of[sums.row[~split]], self.column[sums.var[~split]], (sums.coef * slope)[~split])

        term = np.flatnonzero(split)
        keys = np.array([sums.var[term], sums.kind[term], sums.at[term]])
        _, first, shared = np.unique(keys, axis=1, return_index=True, return_inverse=True)
        helps = np.where(sums.coef > 0, has_floor[sums.row], has_ceiling[sums.row])[term]
        two_sided, one = totals(shared, helps, len(first)) > 0, term[first]
        shape = (self.column[sums.var[one]], way[one], past[one] / self.unit, least[one], most[one])
        change = self._bends(*shape, is_step[one], two_sided)
        self.program.put(row_of[sums.row[term]], change[shared], (sums.coef / np.where(is_step, self.unit, 1.0))[term])

    def _bends(
        self, column: Ints, way: Floats, past: Floats, least: Floats, most: Floats, is_step: Mask, two_sided: Mask
    ) -> Ints:
        """Columns for the change of max(p, 0), or of p > 0, where p = past + way x column is in [least, most]."""
        program = self.program
        now = np.where(is_step, past * self.unit > STEP_TOLERANCE, past.clip(0))
        change = program.columns(len(column), -now, np.where(is_step, 1.0, most) - now)
        k = np.flatnonzero(~is_step)
        program.require((past - now)[k], np.inf, (change[k], 1.0), (column[k], -way[k]))
        k = np.flatnonzero(~is_step & two_sided)
        on = program.switches(len(k))
        program.require(-np.inf, -now[k], (change[k], 1.0), (on, -most[k]))
        program.require(-np.inf, (past - now - least)[k], (change[k], 1.0), (column[k], -way[k]), (on, -least[k]))
        k = np.flatnonzero(is_step)
        on, just_past = program.switches(len(k)), 2 * STEP_TOLERANCE / self.unit + 1e-4
        program.require(-now[k], -now[k], (change[k], 1.0), (on, -1.0))
        program.require(-np.inf, -past[k], (column[k], way[k]), (on, -most[k]))
        program.require((least - past)[k], np.inf, (column[k], way[k]), (on, (least[k] - just_past) * two_sided[k]))
        return change


def _is_curved(sums: Sums) -> Mask:
    curved: Mask = (sums.kind == Kind.SQUARE) | (sums.power != 1)
    return curved
