"""Risk parity: the portfolio whose shares of risk are nearest to their budgets, within the rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rebal.arrays import Floats
from rebal.engine.optimize.plan_solution import PlanSolution, solve_fractional, solve_whole
from rebal.formulate.formulation import Formulation
from rebal.measures.base import Variables, Weights
from rebal.measures.risk_budgets import ParityGap
from rebal.problem.definition import Rows
from rebal.problem.solution import Options
from rebal.problem.sums import Kind, Sums
from rebal.tolerances import ROUNDOFF, TINY

# Parity counts as reached when no share of risk is further than this from its budget.
REACHED = 1e-6
# Newton's method stops when each contribution is within this share of its budget. Its steps, which come from conjugate
# gradients, need a little less: the convergence is quadratic.
_NEWTON_TOLERANCE, _STEP_TOLERANCE = 1e-11, 1e-10


def nearest_parity(formulation: Formulation, options: Options) -> PlanSolution:
    term = formulation.plan.objective.terms[0]
    view, gap, variables = term.view, term.measure, formulation.portfolios[term.view]
    assert isinstance(gap, ParityGap)
    hold = variables.hold

    def misses(x: Floats) -> Floats:
        return gap.misses(Weights(view, view.today, x[hold]))

    # Shares of risk do not change with the amount invested, so as much is invested as the rows allow.
    cash, idle = Sums.of(Kind.LINEAR, hold[view.market.cash & view.live]), 0.0
    if len(cash.var):
        least = solve_fractional(formulation.with_parts({"parity": Sums.of(Kind.RISE, cash.var)}), options.part(0.3))
        if least.x is None:
            return PlanSolution(formulation, least)
        idle = float(cash.values(least.x)[0])

    def invested(objective: Sums) -> Formulation:
        trial = formulation.with_parts({"parity": objective})
        rows = Rows.stack([trial.problem.rows, Rows.hard(cash, upper=idle)])
        return replace(trial, problem=replace(trial.problem, rows=rows))

    plain = formulation.with_parts({})
    near = solve_fractional(invested(_distance(variables, gap, view.worth / view.base - idle)), options.part(0.4))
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


def _distance(variables: Variables, gap: ParityGap, invested: float) -> Sums:
    """From the parity portfolio that there would be with no rows."""
    view, risk, given = variables.view, variables.view.risk(), gap.budgets > 0
    if gap.scope.factors is not None:
        covariance = risk.factor_covariance[np.ix_(given, given)]
        loadings = np.zeros(len(given))
        loadings[given] = _parity(lambda x: covariance @ x, np.diag(covariance), gap.budgets[given])
        size = variables.builder.variables([0.0], lower=0.0)
        exposures = np.vstack([risk.exposures, -loadings / np.abs(loadings).max()])
        return Sums.of(Kind.SQUARE, variables.builder.project(np.append(variables.hold, size), exposures, 0 * loadings))
    security, target = gap.scope.security[given], np.zeros(view.market.size)

    def covariances(x: Floats) -> Floats:
        target[security] = x
        return risk.covariances(target)[security]

    variances = risk.factor_variances(security) + risk.specific_variances[security]
    target[security] = _parity(covariances, variances, gap.budgets[given])
    funded = target[~view.market.future].sum()
    target *= invested / funded if funded > 0 else 1 / target.sum()
    return Sums.of(Kind.SQUARE, variables.hold[gap.scope.security], 1.0, target[gap.scope.security])


def _parity(covariances: Callable[[Floats], Floats], variances: Floats, budgets: Floats) -> Floats:
    """Newton's method on x'Cx / 2 - budgets' log x, at whose least x (Cx) = budgets."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import LinearOperator, cg

    x = np.sqrt(budgets / np.maximum(variances, TINY))
    x /= np.sqrt(max(float(x @ covariances(x)), ROUNDOFF))
    for _ in range(200):
        slope, barrier = covariances(x) - budgets / x, budgets / x**2
        if np.abs(slope * x / budgets).max() < _NEWTON_TOLERANCE:
            break
        hessian = LinearOperator((len(x), len(x)), lambda v, barrier=barrier: covariances(v) + barrier * v)
        step = cg(hessian, -slope, rtol=_STEP_TOLERANCE, M=diags_array(1 / (variances + barrier)))[0]
        x = x + step / max(1.0, 2 * float(np.abs(step / x).max()))
    return x
