"""A problem with its definitions written as rows, so that one vector of prices covers everything."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rebal.arrays import Floats, Ints, Mask, totals
from rebal.problem.definition import NonconvexMap, Problem, Projection
from rebal.problem.sums import Kind, Sums


class NotConvex(ValueError):
    """The problem has a part that only a search can handle."""


@dataclass(frozen=True)
class Stacked:
    """The problem's rows, then a row `definition - output` for each derived variable."""

    objective: Sums
    sums: Sums  # without the dense part of the projections
    root: Mask
    row_lower: Floats
    row_upper: Floats
    projections: tuple[tuple[Ints, Projection], ...]  # each with its rows
    outputs: Ints  # the variable that each row after the problem's own defines
    copied: Ints  # variables that have a copy, which comes after the problem's own variables

    def extended(self, values: Floats) -> Floats:
        """A per-variable array with entries for the copies."""
        return np.concatenate([values, values[self.copied]]) if len(self.copied) else values


def stack(problem: Problem) -> Stacked:
    rows = problem.rows
    parts, lower, outputs, projections = [rows.sums], [rows.lower], [np.empty(0, np.intp)], []
    count = len(rows)
    for block in problem.derived:
        if isinstance(block, NonconvexMap):
            raise NotConvex("a curve is not convex")
        size = len(block.outputs)
        own = Sums.of(Kind.LINEAR, block.outputs, -1.0, row=np.arange(size), count=size)
        if isinstance(block, Projection):
            parts.append(own.plus(-(block.offset if block.root is None else block.offset @ block.root)))
            projections.append((count + np.arange(size), block))
        else:
            parts.append(block.sums + own)
        lower.append(np.full(size, -np.inf if getattr(block, "at_least", False) else 0.0))
        outputs.append(block.outputs)
        count += size
    added = count - len(rows)
    stacked = Stacked(
        problem.objective,
        Sums.stack(parts),
        np.concatenate([rows.root, np.zeros(added, bool)]),
        np.concatenate(lower),
        np.concatenate([rows.upper, np.zeros(added)]),
        tuple(projections),
        np.concatenate(outputs),
        np.empty(0, np.intp),
    )
    return _one_power_each(_without_idle_sides(stacked), problem.size)


def is_power(sums: Sums) -> Mask:
    """Terms that are neither linear nor quadratic on either side of their kink."""
    mask: Mask = (sums.power != 1) & (sums.power != 2)
    return mask


def _without_idle_sides(stacked: Stacked) -> Stacked:
    """Drops bounds that terms of one sign cannot break, such as turnover >= 0, and the terms of unbounded rows."""
    sums, count = stacked.sums, len(stacked.sums)
    lower, upper = stacked.row_lower, stacked.row_upper
    if not sums.is_linear:
        bent = np.flatnonzero(sums.kind)
        row, coef = sums.row[bent], sums.coef[bent]
        terms = np.bincount(sums.row, minlength=count)
        terms[terms == 0] = -1
        lower = np.where((totals(row, coef > 0, count) == terms) & (lower <= sums.constant), -np.inf, lower)
        upper = np.where((totals(row, coef < 0, count) == terms) & (upper >= sums.constant), np.inf, upper)
    bounded = (lower > -np.inf) | (upper < np.inf)
    if not bounded.all():
        sums = sums.keep_terms(bounded[sums.row])
    return replace(stacked, sums=sums, row_lower=lower, row_upper=upper)


def _one_power_each(stacked: Stacked, size: int) -> Stacked:
    """A variable may carry powers of one exponent around one point. Any others move to copies of it."""
    both = (stacked.objective, stacked.sums)
    chosen = [np.flatnonzero(is_power(sums)) for sums in both]
    if not sum(map(len, chosen)):
        return stacked
    var, at, power = (
        np.concatenate([getattr(sums, name)[terms] for sums, terms in zip(both, chosen, strict=True)])
        for name in ("var", "at", "power")
    )
    kept = np.zeros(size, np.intp)
    kept[var] = np.arange(len(var))
    moved = (at != at[kept[var]]) | (power != power[kept[var]])
    if not moved.any():
        return stacked
    keys, copy = np.unique(np.column_stack([var, at, power])[moved], axis=0, return_inverse=True)
    copied, count = keys[:, 0].astype(np.intp), len(keys)
    var[moved] = size + copy.ravel()
    renamed = []
    for sums, terms, new in zip(both, chosen, np.split(var, [len(chosen[0])]), strict=True):
        renamed.append(replace(sums, var=sums.var.copy()))
        renamed[-1].var[terms] = new
    each = np.arange(count)
    links = Sums.of(Kind.LINEAR, copied, row=each, count=count) - Sums.of(
        Kind.LINEAR, size + each, row=each, count=count
    )
    return Stacked(
        renamed[0],
        Sums.stack([renamed[1], links]),
        np.concatenate([stacked.root, np.zeros(count, bool)]),
        np.concatenate([stacked.row_lower, np.zeros(count)]),
        np.concatenate([stacked.row_upper, np.zeros(count)]),
        stacked.projections,
        np.concatenate([stacked.outputs, size + each]),
        copied,
    )
