"""The same problems written term by term in cvxpy, sharing no code with the solver."""

import warnings

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from rebal.problem.definition import Projection
from rebal.problem.sums import Kind


def _expression(sums, x):
    total = cp.Constant(sums.constant)
    for kind, power in {*zip(sums.kind.tolist(), sums.power.tolist(), strict=True)}:
        t = np.flatnonzero((sums.kind == kind) & (sums.power == power))
        past = x[sums.var[t]] - sums.at[t]
        worth = {Kind.LINEAR: x[sums.var[t]], Kind.RISE: cp.pos(past), Kind.FALL: cp.neg(past), Kind.SQUARE: past**2}[
            kind
        ]
        weights = sp.csr_array((sums.coef[t], (sums.row[t], np.arange(len(t)))), shape=(len(sums), len(t)))
        total = total + weights @ (worth if power == 1 else cp.power(worth, power))
    return total


def _between(value, lower, upper):
    low, high = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
    return [value[low] >= lower[low]] * bool(len(low)) + [value[high] <= upper[high]] * bool(len(high))


def _constraints(problem, x):
    rows, found = problem.rows, _between(x, problem.lower, problem.upper)
    bent = np.unique(rows.sums.row[rows.sums.kind != Kind.LINEAR])
    straight = rows.take(np.setdiff1d(np.arange(len(rows)), bent))
    found += _between(_expression(straight.sums, x), straight.lower, straight.upper)
    for row in (rows.take(np.array([i])) for i in bent):
        under = row.root[0] & (row.sums.kind == Kind.SQUARE)
        value, squares = _expression(row.sums.keep_terms(~under), x), row.sums.keep_terms(under)
        if under.any():
            value = value + cp.norm(cp.multiply(np.sqrt(squares.coef), x[squares.var] - squares.at))
        found.append(value <= row.upper if np.isfinite(row.upper[0]) else value >= row.lower)
    for block in problem.derived:
        if isinstance(block, Projection):
            loadings = x[block.inputs] @ block.exposures - block.offset
            found.append(x[block.outputs] == (loadings if block.root is None else loadings @ block.root))
        else:
            value = _expression(block.sums, x)
            found.append(x[block.outputs] >= value if block.at_least else x[block.outputs] == value)
    return found


def reference(problem):
    """cvxpy's status and point."""
    x = cp.Variable(problem.size)
    scale = 1 / np.median(np.abs(problem.objective.coef)) if len(problem.objective.coef) else 1.0
    model = cp.Problem(cp.Minimize(scale * _expression(problem.objective, x)[0]), _constraints(problem, x))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            model.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
        except cp.SolverError:
            return "failed", None
    return model.status, x.value


def breach(problem, x):
    values = problem.rows.values(x)
    misses = [problem.lower - x, x - problem.upper, problem.rows.lower - values, values - problem.rows.upper]
    return max(np.concatenate([*misses, np.abs(problem.completed(x) - x)]).max(), 0.0)
