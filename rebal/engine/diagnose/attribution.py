"""What one more unit of a security does to the objective, split into alpha, risk, cost and each binding row."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rebal.arrays import Floats, Ints, Mask, join, totals
from rebal.engine.optimize.plan_solution import PlanSolution
from rebal.problem.definition import Definition, Derived, NonconvexMap
from rebal.problem.sums import STEP_TOLERANCE, Kind, Sums
from rebal.tolerances import ROUNDOFF

BUDGET, FLOOR, JUMP, OTHER = "budget", "no shorts", "size or count", "other limits"


@dataclass(frozen=True)
class Slopes:
    """Part `part[i]` has a slope in variable `var[i]`: one number, or at a kink anything from `low` to `high`."""

    part: Ints
    var: Ints
    low: Floats
    high: Floats

    def keep(self, kept: Mask) -> Slopes:
        return Slopes(self.part[kept], self.var[kept], self.low[kept], self.high[kept])

    def settled(self, total: Floats) -> Floats:
        """One number each, chosen at kinks so that every variable's slopes add up to its `total`."""
        width = self.high - self.low
        room, lack = totals(self.var, width, len(total)), total - totals(self.var, self.low, len(total))
        return self.low + width * np.clip(lack / np.where(room > 0, room, 1.0), 0.0, 1.0)[self.var]


def _together(parts: list[Slopes]) -> Slopes:
    return Slopes(*(np.concatenate([getattr(one, name) for one in parts]) for name in ("part", "var", "low", "high")))


@dataclass(frozen=True)
class Attribution:
    """One more unit of `var[i]` improves the objective by `gain[i]` through `names[part[i]]`. Rows are 'row ID'."""

    names: list[str]
    part: Ints
    var: Ints
    gain: Floats


def attribute_slopes(solved: PlanSolution, wanted: Ints, *, along_trades: bool = False) -> Attribution | None:
    """With `along_trades`, the objective's slopes are averaged over the way from today's portfolio."""
    formulation, solution = solved.formulation, solved.solution
    problem, x = formulation.problem, solved.fractional
    if x is None or solution.row_duals is None or solution.bound_duals is None:
        return None
    relevant = np.zeros(problem.size, bool)
    relevant[np.concatenate([wanted, *(block.outputs for block in problem.derived)])] = True
    names = {name: place for place, name in enumerate([*formulation.parts, BUDGET, FLOOR, JUMP, OTHER])}
    point = (x + problem.start) / 2 if along_trades else x
    found = []
    for name, sums in formulation.parts.items():
        terms = sums.keep_terms(relevant[sums.var])
        found.append(_slopes(terms, point, np.ones(len(terms.var)), np.full(len(terms.var), names[name])))
    found += [_row_slopes(solved, x, relevant, names), _bound_slopes(solved, x, relevant, names)]
    slopes = _together(found)
    total = np.zeros(problem.size) if solution.derived_duals is None else -solution.derived_duals
    for block in reversed(problem.derived):
        inside = (slopes.var >= block.outputs[0]) & (slopes.var <= block.outputs[-1]) if len(block.outputs) else None
        if inside is not None and inside.any():
            own = slopes.keep(inside)
            slopes = _together([slopes.keep(~inside), _passed_back(block, own, own.settled(total), x, relevant)])
    pairs, place = np.unique(slopes.var * len(names) + slopes.part, return_inverse=True)
    return Attribution(
        list(names), pairs % len(names), pairs // len(names), -totals(place, slopes.settled(total), len(pairs))
    )


def _slopes(terms: Sums, x: Floats, factor: Floats, part: Ints) -> Slopes:
    """Of each term, multiplied by its factor."""
    left, right = (terms.slopes_at(x[terms.var], beyond) * factor for beyond in (STEP_TOLERANCE, -STEP_TOLERANCE))
    return Slopes(part, terms.var, np.minimum(left, right), np.maximum(left, right))


def _row_slopes(solved: PlanSolution, x: Floats, relevant: Mask, names: dict[str, int]) -> Slopes:
    formulation, prices = solved.formulation, solved.solution.row_duals
    assert prices is not None
    rows = formulation.problem.rows
    owner = np.full(len(rows), names[OTHER])
    owner[[budget.row for budget in formulation.problem.budgets]] = names[BUDGET]
    for placed in formulation.placed:
        if prices[placed.rows].any():
            owner[placed.rows] = names.setdefault(f"row {placed.limit.rule.id}", len(names))
    terms = rows.sums.keep_terms(np.flatnonzero((prices != 0)[rows.sums.row] & relevant[rows.sums.var]))
    factor = prices[terms.row]
    if rows.root.any():
        under = rows.root[rows.sums.row] & (rows.sums.kind == Kind.SQUARE)
        roots = np.sqrt(rows.sums.keep_terms(under).values(x) - rows.sums.constant)
        factor = np.where(
            rows.root[terms.row] & (terms.kind == Kind.SQUARE),
            factor / np.maximum(2 * roots[terms.row], ROUNDOFF),
            factor,
        )
    return _slopes(terms, x, factor, owner[terms.row])


def _bound_slopes(solved: PlanSolution, x: Floats, relevant: Mask, names: dict[str, int]) -> Slopes:
    formulation, prices = solved.formulation, solved.solution.bound_duals
    assert prices is not None
    problem = formulation.problem
    edge = np.where(prices > 0, problem.upper, problem.lower)
    at_floor = (prices < 0) & (edge == np.minimum(problem.start, 0.0))
    owner = np.where(np.abs(x - edge) > STEP_TOLERANCE, names[JUMP], np.where(at_floor, names[FLOOR], names[OTHER]))
    for least in formulation.least_sizes:
        away = x[least.var] - least.zero
        pressed = (np.abs(np.abs(away) - least.least) <= STEP_TOLERANCE) & (prices[least.var] * away < 0)
        if pressed.any():
            owner[least.var[pressed]] = names.setdefault(f"row {least.limit.rule.id}", len(names))
    for one in reversed(formulation.bounded):
        own = np.where(prices[one.var] > 0, one.bounds.upper, one.bounds.lower)
        pressed = (prices[one.var] != 0) & (np.abs(x[one.var] - own) <= STEP_TOLERANCE)
        if pressed.any():
            owner[one.var[pressed]] = names.setdefault(f"row {one.limit.rule.id}", len(names))
    var = np.flatnonzero((prices != 0) & relevant)
    return Slopes(owner[var], var, prices[var], prices[var])


def _passed_back(block: Derived, own: Slopes, slope: Floats, x: Floats, relevant: Mask) -> Slopes:
    """Slopes in a block's outputs, as slopes in its inputs."""
    output = own.var - block.outputs[0]
    if isinstance(block, Definition):
        terms = block.sums.keep_terms(relevant[block.sums.var])
        order = np.flatnonzero(slope)[np.argsort(output[slope != 0], kind="stable")]
        term, place = join(terms.row, output[order])
        return _slopes(terms.keep_terms(term), x, slope[order[place]], own.part[order[place]])
    parts, part = np.unique(own.part, return_inverse=True)
    count, used = len(block.outputs), relevant[block.inputs]
    by_output = totals(output * len(parts) + part, slope, count * len(parts)).reshape(count, len(parts))
    if isinstance(block, NonconvexMap):
        by_input = (block.jacobian(x[block.inputs]).T @ by_output)[used]
    else:
        by_input = (block.exposures @ (by_output if block.root is None else block.root @ by_output))[used]
    return Slopes(
        np.tile(parts, len(by_input)), np.repeat(block.inputs[used], len(parts)), by_input.ravel(), by_input.ravel()
    )
