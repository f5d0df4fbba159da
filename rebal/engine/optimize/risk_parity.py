"""Risk parity: the portfolio whose shares of risk are nearest to their budgets, within the rows."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rebal.arrays import Floats
from rebal.engine.optimize.plan_solution import PlanSolution, solve_fractional, solve_whole
from rebal.formulate.formulation import Formulation
from rebal.measures.base import Variables, Weights
from rebal.measures.risk.risk_budgets import ParityGap
from rebal.measures.sides import BOTH
from rebal.portfolio.view import PortfolioView
from rebal.problem.definition import Rows
from rebal.problem.solution import Options
from rebal.problem.sums import Kind, Sums
from rebal.resolve.plan import Plan
from rebal.tolerances import ROUNDOFF, TINY

# Parity counts as reached when no share of risk is further than this from its budget.
REACHED = 1e-6
# Newton's method stops when each contribution is within this share of its budget. Its steps, which come from conjugate
# gradients, need a little less: the convergence is quadratic.
_NEWTON_TOLERANCE, _STEP_TOLERANCE = 1e-11, 1e-10
# Parity beside other holdings is sought among variances with these logarithms: volatilities of 0.001% to 300%.
_LOG_VARIANCES = (-23.0, 2.2)


def nearest_parity(formulation: Formulation, options: Options) -> PlanSolution:
    term = formulation.plan.objective.terms[0]
    view, gap, variables = term.view, term.measure, formulation.portfolios[term.view]
    assert isinstance(gap, ParityGap)
    hold = variables.hold

    def misses(x: Floats) -> Floats:
        return gap.misses(Weights(view, view.today, x[hold]))

    # Shares of risk do not change with the amount invested, so as much is invested as the rows allow. Before that, what
    # has no part in parity stays as near to today's weight as they allow. Active risk is sized by `_active_size`.
    is_active, kept = gap.scope.reference is not None, hold[gap.left_out]
    cash = Sums.of(Kind.LINEAR, hold[view.market.cash & view.live & (not is_active)])
    settled = formulation.problem.start
    if len(cash.var) or len(kept):
        moved = [Sums.of(side, kept, 2.0, settled[kept]) for side in BOTH]
        first = formulation.with_parts({"parity": Sums.total([Sums.of(Kind.RISE, cash.var), *moved])})
        least = solve_fractional(first, options.part(0.3))
        if least.x is None:
            return PlanSolution(formulation, least)
        settled = least.x
    idle = float(cash.values(settled)[0])

    def invested(objective: Sums) -> Formulation:
        trial = formulation.with_parts({"parity": objective})
        rows, lower, upper = trial.problem.rows, trial.problem.lower, trial.problem.upper
        lower[kept] = upper[kept] = settled[kept]
        return replace(trial, problem=replace(trial.problem, rows=Rows.stack([rows, Rows.hard(cash, upper=idle)])))

    plain, others = formulation.with_parts({}), np.where(gap.left_out, settled[hold], 0.0)
    if is_active:
        distance = _from_active_parity(variables, gap, others, _active_size(formulation.plan, view, gap))
    else:
        distance = _from_parity(variables, gap, others, view.worth / view.base - idle)
    near = solve_fractional(invested(distance), options.part(0.4))
    if near.x is None:
        return PlanSolution(formulation, near)
    x = near.x
    if np.abs(misses(x)).max() > REACHED:
        curved = invested(gap.form(variables, gap.scope, False).sums.summed())
        guess = curved.problem.completed(np.concatenate([x, curved.problem.start[len(x) :]]))
        better = solve_fractional(curved, options.part(0.6), None, guess)
        x = better.x if better.x is not None and better.objective < curved.problem.cost(guess) else x

    # Whole lots are fitted to those weights by a problem that has no curves.
    fitted = Sums.of(Kind.SQUARE, hold, 1.0, x[hold])
    final = replace(plain, problem=replace(plain.problem, objective=fitted), parts={"parity": fitted})
    solution = solve_whole(final, options, None, x[: final.problem.size])
    if solution.x is None:
        return PlanSolution(formulation, solution)
    reached, left = np.abs(misses(x)).max() <= REACHED, misses(solution.x)
    worst = int(np.argmax(np.abs(left)))
    cause = "Whole lots keep the portfolio from exact parity" if reached else "Parity is out of reach within the rows"
    note = (
        f"{cause}: {gap.scope.subjects[worst]} is furthest from its share of risk, by {100 * left[worst]:+.2f} points."
    )
    return PlanSolution(
        final,
        solution if reached else replace(solution, status="feasible"),
        (note,) if abs(left[worst]) > REACHED else (),
        figures={"parity_miss": float(abs(left[worst]))},
        price_scale=None,
    )


def _from_parity(variables: Variables, gap: ParityGap, others: Floats, invested: float) -> Sums:
    """The distance from the parity portfolio that there would be with no rows, beside the weights `others`."""
    view, given = variables.view, gap.budgets > 0
    if gap.scope.factors is not None:
        return _from_factor_parity(variables, gap, np.ones(len(given)), None)
    funded = ~view.market.future
    counted = funded if funded[gap.scope.security[given]].any() else ~funded
    wanted = invested - others[funded].sum() if counted is funded else 1.0
    target = _sized(view, gap, np.ones(len(given)), others, lambda own: own[counted].sum(), wanted)
    return Sums.of(Kind.SQUARE, variables.hold[gap.scope.security], 1.0, target[gap.scope.security])


def _from_active_parity(variables: Variables, gap: ParityGap, others: Floats, size: float) -> Sums:
    """Active risk has a parity for every choice of overweights and underweights. Today's are kept."""
    view, reference, risk = variables.view, gap.scope.reference, variables.view.risk()
    assert reference is not None
    if gap.scope.factors is not None:
        return _from_factor_parity(variables, gap, np.where((view.today - reference) @ risk.exposures < 0, -1, 1), size)
    security, others = gap.scope.security, others - reference
    others[security] = 0.0
    sides = np.where((view.today - reference)[security] < 0, -1.0, 1.0)
    active = _sized(view, gap, sides, others, lambda own: _volatility(view, own + others), size)
    return Sums.of(Kind.SQUARE, variables.hold[security], 1.0, (reference + active)[security])


def _volatility(view: PortfolioView, weights: Floats) -> float:
    return math.sqrt(max(float(weights @ view.risk().covariances(weights)), 0.0))


def _active_size(plan: Plan, view: PortfolioView, gap: ParityGap) -> float:
    """The tracking error to share out: today's, or the nearest to that within the rows on it."""
    reference = gap.scope.reference
    assert reference is not None
    size = _volatility(view, view.today - reference)
    for limit in plan.limits:
        if limit.measure.name == "risk" and limit.scope.whole and limit.scope.reference is reference:
            size = float(np.clip(size, limit.enforced.lower[0], limit.enforced.upper[0]))
    return size


def _from_factor_parity(variables: Variables, gap: ParityGap, sides: Floats, size: float | None) -> Sums:
    """From loadings in parity on the given sides: with a factor risk of `size`, or of any size."""
    view, risk, given = variables.view, variables.view.risk(), gap.budgets > 0
    covariance = (risk.factor_covariance * np.outer(sides, sides))[np.ix_(given, given)]
    loadings = np.zeros(len(given))
    loadings[given] = sides[given] * _parity(lambda x: covariance @ x, np.diag(covariance), gap.budgets[given])
    if size is not None and gap.scope.reference is not None:
        # Specific risk takes the part of the tracking error that it has today.
        active = view.today - gap.scope.reference
        whole, own = active @ risk.covariances(active), active @ risk.specific_covariances(active)
        offset = gap.scope.reference @ risk.exposures + loadings * size * math.sqrt(
            max(1 - float(own) / max(float(whole), TINY), 0.0)
        )
        return Sums.of(Kind.SQUARE, variables.builder.project(variables.hold, risk.exposures, offset))
    scale = variables.builder.variables([0.0], lower=0.0)
    exposures = np.vstack([risk.exposures, -loadings / np.abs(loadings).max()])
    return Sums.of(Kind.SQUARE, variables.builder.project(np.append(variables.hold, scale), exposures, 0 * loadings))


def _sized(
    view: PortfolioView, gap: ParityGap, sides: Floats, others: Floats, size_of: Callable[[Floats], float], size: float
) -> Floats:
    """Weights on the given sides whose contributions to risk, beside the weights `others`, are in parity."""
    from scipy.optimize import brentq

    risk, given = view.risk(), gap.budgets > 0
    security, sides = gap.scope.security[given], sides[given]
    variances = risk.factor_variances(security) + risk.specific_variances[security]
    pull = sides * risk.covariances(others)[security]

    def spread(x: Floats) -> Floats:
        weights = np.zeros(view.market.size)
        weights[security] = sides * x
        return weights

    def at(log_variance: float) -> Floats:
        """The weights that add this much to the variance."""
        root = math.exp(log_variance / 2)
        found = _parity(
            lambda x: sides * risk.covariances(spread(x))[security], variances, gap.budgets[given], pull / root
        )
        return root * spread(found)

    if not pull.any():  # then parity does not depend on the size
        unit = at(0.0)
        return unit * (size / size_of(unit))
    ends = [size_of(at(end)) - size for end in _LOG_VARIANCES]
    if ends[0] * ends[1] > 0:
        return at(_LOG_VARIANCES[int(ends[0] < 0)])
    return at(brentq(lambda point: size_of(at(point)) - size, *_LOG_VARIANCES, xtol=_STEP_TOLERANCE))


def _parity(
    covariances: Callable[[Floats], Floats], variances: Floats, budgets: Floats, pull: Floats | float = 0.0
) -> Floats:
    """Newton's method on x'Cx / 2 + pull'x - budgets' log x, at whose least x (Cx + pull) = budgets."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import LinearOperator, cg

    x = np.sqrt(budgets / np.maximum(variances, TINY))
    x /= np.sqrt(max(float(x @ covariances(x)), ROUNDOFF))
    for _ in range(200):
        slope, barrier = covariances(x) + pull - budgets / x, budgets / x**2
        if np.abs(slope * x / budgets).max() < _NEWTON_TOLERANCE:
            break
        hessian = LinearOperator((len(x), len(x)), lambda v, barrier=barrier: covariances(v) + barrier * v)
        step = cg(hessian, -slope, rtol=_STEP_TOLERANCE, M=diags_array(1 / (variances + barrier)))[0]
        x = x + step / max(1.0, 2 * float(np.abs(step / x).max()))
    return x
