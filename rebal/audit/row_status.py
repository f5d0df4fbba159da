"""The status of every line of every row."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rebal.arrays import Floats, Mask, Texts
from rebal.measures.base import Weights
from rebal.measures.thresholds import Threshold
from rebal.portfolio.view import PortfolioView
from rebal.resolve.limit import Limit, Range

# A bound is met to within this share of the portfolio: a thousandth of a basis point.
TOLERANCE = 1e-7


@dataclass(frozen=True)
class Judged:
    limit: Limit
    after: Floats
    status: Texts
    miss: Floats  # how far from the target range
    was_out: Mask  # outside it before trading

    @cached_property
    def statuses(self) -> frozenset[str]:
        return frozenset(self.status.tolist())

    @property
    def penalty(self) -> float:
        rule = self.limit.rule
        return float(((rule.penalty or 0.0) * self.miss + (rule.penalty_squared or 0.0) * self.miss**2).sum())


def judge(limit: Limit, done: Mapping[PortfolioView, Weights], *, may_relax: bool) -> Judged:
    """`may_relax` is whether a row with a priority counts as relaxed, not breached, when it is missed."""
    measure, owed = limit.measure, limit.owed
    after = limit.value(done)
    tolerance = TOLERANCE * measure.magnitude(limit.view)
    was_out = _distance(limit.before, owed) > tolerance
    if isinstance(measure, Threshold):
        was_out &= limit.before > tolerance
        exempt = measure.exempt(done[limit.view], limit.scope)
        owed = Range(np.where(exempt, -np.inf, owed.lower), owed.upper)
    miss = _distance(after, owed)
    outside = _distance(after, limit.widened(owed)) > tolerance
    missed = miss > tolerance
    if isinstance(measure, Threshold):
        miss = np.where(after < owed.lower, measure.shortfall(done[limit.view], limit.scope, owed.lower), miss)

    status = np.full(len(after), "empty" if limit.empty else "ok", object)
    if not limit.empty:
        status[(np.abs(after - owed.lower) <= tolerance) | (np.abs(after - owed.upper) <= tolerance)] = "binding"
    status[(limit.owed.lower != limit.written.lower) | (limit.owed.upper != limit.written.upper)] = "overridden"
    status[missed] = "slack"
    status[outside] = "relaxed" if limit.rule.priority and may_relax else "breached"
    return Judged(limit, after, status, np.where(missed, miss, 0.0), was_out)


def _distance(values: Floats, bounds: Range) -> Floats:
    """0 for NaN, which is a ratio of nothing to nothing."""
    with np.errstate(invalid="ignore"):
        return np.fmax(np.fmax(bounds.lower - values, values - bounds.upper), 0.0)
