"""Shadow prices: how much the objective improves per unit of the sheet that a bound is loosened."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats, totals
from rebal.engine.diagnose.attribution import attribute_slopes
from rebal.engine.diagnose.phrases import MEASURED
from rebal.engine.optimize.plan_solution import PlanSolution
from rebal.formulate.limit_rows import LeastSize
from rebal.measures.objectives import MAXIMIZED, RATIOS
from rebal.problem.sums import STEP_TOLERANCE
from rebal.resolve.limit import Limit
from rebal.tolerances import ROUNDOFF, SAME_NUMBER

_STEPS = {"percent": "point", "number": "unit", "count": "unit", "currency": "unit of currency"}
# These objectives are squares. A reader thinks in their roots.
_ROOTS = {"closest": "the distance from the target", "min_risk": "risk", "min_tracking_error": "tracking error"}
# A dual counts as noise beside the objective, or beside this where the objective is next to nothing.
_TYPICAL_OBJECTIVE = 1e-2
# An interior-point solver leaves a trace of a dual on rows that do not bind. A row with this much room has none.
_NOT_BINDING = 1e-5


def shadow_prices(solved: PlanSolution) -> dict[Limit, Floats]:
    """Per line, before rounding to lots: positive at an upper bound, negative at a lower, NaN where there is none."""
    formulation, solution = solved.formulation, solved.solution
    problem, x = formulation.problem, solved.fractional
    if solved.price_scale is None or x is None or solution.row_duals is None or solution.bound_duals is None:
        return {}
    noise = SAME_NUMBER * max(abs(solution.objective), _TYPICAL_OBJECTIVE)
    rows, bounds = (np.where(np.abs(p) > noise, p, 0.0) for p in (solution.row_duals, solution.bound_duals))
    values = problem.rows.values(x)
    rows[np.where(rows > 0, problem.rows.upper - values, values - problem.rows.lower) > _NOT_BINDING] = 0.0
    if solution.pressed is not None:
        rows, bounds = np.where(solution.pressed[0], np.nan, rows), np.where(solution.pressed[1], np.nan, bounds)
    prices: dict[Limit, Floats] = {}
    for placed in formulation.placed:
        price = rows[placed.rows] * placed.scale
        if placed.form is not None and placed.form.per is not None:
            price *= placed.form.per.values(x)[placed.lines]
        prices.setdefault(placed.limit, np.zeros(len(placed.limit.before)))[placed.lines] += price

    touching = []
    for one in formulation.bounded:
        at_lower, at_upper = (np.abs(x[one.var] - side) <= STEP_TOLERANCE for side in one.bounds)
        touching.append((at_lower & ~(bounds[one.var] > 0)) | (at_upper & ~(bounds[one.var] < 0)))
    if touching:
        # A bound that two rows set alike is worth nothing to loosen in only one of them.
        sharers = totals(
            np.concatenate([one.var for one in formulation.bounded]), np.concatenate(touching), problem.size
        )
        for one, touches in zip(formulation.bounded, touching, strict=True):
            price = np.where(touches & (sharers[one.var] == 1), bounds[one.var], 0.0)
            prices[one.limit] = prices.get(one.limit, 0.0) + price / one.slope
    for least in formulation.least_sizes:
        earlier = prices.get(least.limit, np.zeros(len(least.var)))
        # A row that may give way has a dual on its miss, which is no price of either bound.
        size = least.limit.measure.magnitude(least.limit.view) * np.abs(x[least.var] - least.zero)
        capped = size >= least.limit.enforced.upper * (1 - _NOT_BINDING)
        prices[least.limit] = np.where(capped & (earlier != 0), earlier, -_least_size_price(solved, least, bounds))
    return {
        limit: price * limit.unit * solved.price_scale
        for limit, price in prices.items()
        if limit.measure.unit != "count"
    }


def _least_size_price(solved: PlanSolution, least: LeastSize, bound_duals: Floats) -> Floats:
    """What the objective gains per unit by which a least size is lowered, with the same names held and traded.

    Only a size in the upper half of the gap, or at its end, moves with that end. There the row holds the variable out
    against everything else, so the price is the row's part of the variable's slopes.
    """
    x, limit = solved.fractional, least.limit
    assert x is not None
    away = x[least.var] - least.zero
    moves = (np.abs(away) > least.least / 2) & (np.abs(away) <= least.least + STEP_TOLERANCE) & (least.least > 0)
    parts = attribute_slopes(solved, least.var[moves]) if moves.any() else None
    if parts is None or (name := f"row {limit.rule.id}") not in parts.names:
        return np.zeros(len(away))
    own = parts.part == parts.names.index(name)
    push = totals(parts.var[own], parts.gain[own], len(x))[least.var] * np.sign(away)
    price = np.where(np.isnan(bound_duals[least.var]), np.nan, push.clip(0))
    return np.where(moves, price, 0.0) / limit.measure.magnitude(limit.view)


def meanings(limit: Limit, prices: Floats, objective: str, value: float) -> list[str]:
    """Such as 'One more point of turnover adds 1.8 bp of utility'. `value` is the objective's."""
    step = "share" if limit.measure.in_shares else _STEPS[limit.measure.unit]
    measure = "loading" if limit.rule.projection and not limit.rule.measure else limit.measure.name
    measure += f" vs {limit.rule.versus}" if limit.rule.versus else ""
    more, less = f"One more {step} of {measure}", f"One {step} less of {measure}"
    if objective in _ROOTS and value > ROUNDOFF:
        size, effect = 1e4 / (2 * value**0.5), f"lowers {_ROOTS[objective]} by {{}} bp"
    elif objective in RATIOS or objective in _ROOTS:
        size, effect = 1.0, f"{'raises' if objective in RATIOS else 'lowers'} the {MEASURED[objective]} by {{}}"
    else:
        size, effect = 1e4, f"{'adds' if objective in MAXIMIZED else 'saves'} {{}} bp of {MEASURED[objective]}"
    return [f"{more if price > 0 else less} {effect.format(_short(abs(price) * size))}" for price in prices.tolist()]


def _short(number: float) -> str:
    digits = 3 if number >= 0.001 else 2
    return f"{number:,.0f}" if number >= 100 else np.format_float_positional(float(f"{number:.{digits}g}"), trim="-")


def implied_risk_aversion(solved: PlanSolution, prices: dict[Limit, Floats]) -> float | None:
    """The `risk_aversion` at which utility would choose the same portfolio without its risk or return target."""
    plan = solved.formulation.plan
    for limit, price in prices.items():
        if limit.scope.whole and len(plan.unit.judged) == 1 and abs(price[0]) > 0:
            name, per_unit, settings = plan.objective.name, float(price[0]) / limit.unit, limit.view.settings
            if limit.measure.name.endswith("return") and name in ("min_risk", "min_tracking_error") and per_unit < 0:
                return -1 / per_unit
            if limit.measure.name == "risk" and name in ("max_return", "utility") and per_unit > 0:
                own = settings.risk_aversion if name == "utility" else 0.0
                return own + per_unit / (2 * float(limit.enforced.upper[0]))
    return None
