"""Rewrites a problem so that as much curvature as possible sits on single variables, where a hull can use it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.arrays import Floats, Ints, totals
from rebal.problem.definition import Problem, Projection
from rebal.problem.sums import Kind, Sums
from rebal.tolerances import NO_WEIGHT

# A covariance of more securities than this is left whole: splitting it would take longer than the search.
_LARGEST = 500
_LEAST_CAP = 1e-6  # dividing by a smaller cap on volatility would ruin the row's scale
_SINGULAR = 1e-8  # with a smaller ratio of eigenvalues, no diagonal worth having can be taken out


def strengthened(problem: Problem, variables: Ints, near: Floats) -> Problem:
    """The same objective on the same feasible set, for a hull over `variables`. Rows keep their places."""
    problem = _without_roots(problem)
    for block in problem.derived:
        if isinstance(block, Projection) and len(variables) <= len(block.outputs) <= _LARGEST:
            problem = _with_diagonal(problem, block, near)
    return problem


def _without_roots(problem: Problem) -> Problem:
    """A cap on a volatility alone is a cap on the variance. It is divided by twice the cap, to keep its scale."""
    rows, sums = problem.rows, problem.rows.sums
    cap = rows.upper - sums.constant
    plain = (
        rows.root & (totals(sums.row, sums.kind != Kind.SQUARE, len(rows)) == 0) & (cap > _LEAST_CAP) & (cap < np.inf)
    )
    plain &= rows.lower <= sums.constant
    if not plain.any():
        return problem
    scaled = replace(sums, constant=np.where(plain, 0.0, sums.constant)).times(1 / np.where(plain, 2 * cap, 1.0))
    rows = rows.between(np.where(plain, -np.inf, rows.lower), np.where(plain, cap / 2, rows.upper))
    return replace(problem, rows=replace(rows, sums=scaled, root=rows.root & ~plain))


def _with_diagonal(problem: Problem, block: Projection, near: Floats) -> Problem:
    """Splits the objective's squares of a full covariance Q into a diagonal D and the squares of a root of Q - D."""
    objective = problem.objective
    squares = np.isin(objective.var, block.outputs) & (objective.kind == Kind.SQUARE)
    output = np.argsort(block.outputs)[np.searchsorted(np.sort(block.outputs), objective.var[squares])]
    loadings = block.exposures if block.root is None else block.exposures @ block.root
    offset = block.offset if block.root is None else block.offset @ block.root
    risky = loadings.any(axis=1)
    # The squares are |design x - target|^2.
    weight = np.sqrt(objective.coef[squares])
    design, target = (loadings[risky][:, output] * weight).T, (offset[output] + objective.at[squares]) * weight
    if not 0 < design.shape[1] <= design.shape[0]:
        return problem
    covariance, inputs = design.T @ design, block.inputs[risky]
    spectrum = np.linalg.eigvalsh(covariance)
    if spectrum[0] <= _SINGULAR * spectrum[-1]:
        return problem
    centre = np.linalg.solve(covariance, design.T @ target)
    size = np.abs(near[inputs])
    diagonal = _largest_diagonal(covariance, size + 0.1 * size.mean() + NO_WEIGHT, spectrum[0])
    # The root is taken of order 1, and triangular, which halves its entries.
    scale = float(covariance.diagonal().mean())
    root = np.linalg.cholesky((covariance - np.diag(diagonal)) / scale)
    fresh = Projection(problem.size + np.arange(len(inputs)), inputs, root, centre @ root)
    parts = [
        objective.keep_terms(~squares).plus(float(np.sum((design @ centre - target) ** 2))),
        Sums.of(Kind.SQUARE, inputs, diagonal, centre),
        Sums.of(Kind.SQUARE, fresh.outputs, scale),
    ]
    endless = np.full(len(inputs), np.inf)
    problem = replace(
        problem.widened(-endless, endless), objective=Sums.total(parts), derived=(*problem.derived, fresh)
    )
    return _without_if_idle(problem, block)


def _without_if_idle(problem: Problem, block: Projection) -> Problem:
    inputs = [other.inputs for other in problem.derived if isinstance(other, Projection)]
    bounded = np.flatnonzero(np.isfinite(problem.lower) | np.isfinite(problem.upper))
    if np.isin(block.outputs, np.concatenate([problem.objective.var, problem.rows.sums.var, bounded, *inputs])).any():
        return problem
    lower, upper = problem.lower.copy(), problem.upper.copy()
    lower[block.outputs] = upper[block.outputs] = 0.0
    others = tuple(other for other in problem.derived if other is not block)
    return replace(problem, lower=lower, upper=upper, derived=others)


def _largest_diagonal(covariance: Floats, worth: Floats, least_eigenvalue: float) -> Floats:
    """Nearly the most worth . d with d > 0 and Q - diag(d) positive definite, by damped Newton steps on a barrier."""
    diagonal = np.full(len(worth), least_eigenvalue / 2)
    for sharpness in (1.0, 4.0, 16.0, 64.0):
        pull = sharpness * len(worth) * worth / float(worth @ diagonal)
        for _ in range(12):
            inverse = np.linalg.inv(covariance - np.diag(diagonal))
            slope = pull - inverse.diagonal() + 1 / diagonal
            step = np.linalg.solve(inverse**2 + np.diag(diagonal**-2.0), slope)
            # Within the barrier's unit ellipsoid every point is feasible.
            decrement = float(np.sqrt(slope @ step))
            diagonal = diagonal + _longest_step(covariance, diagonal, step, 1 / (1 + decrement)) * step
            if decrement < 1:
                break
    return diagonal


def _longest_step(covariance: Floats, diagonal: Floats, step: Floats, safe: float) -> float:
    """The longest of 1, 1/2, 1/4, ... that is at most two thirds of the way to the edge, but no less than `safe`."""
    length = 1.0
    while length > safe:
        further = diagonal + 1.5 * length * step
        try:
            np.linalg.cholesky(covariance - np.diag(further))
            if further.min() > 0:
                return length
        except np.linalg.LinAlgError:
            pass
        length /= 2
    return safe
