"""Puts one limit into a problem: as bounds on variables, as holes, or as rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from rebal.arrays import Floats, Ints
from rebal.formulate.variables import Portfolios
from rebal.measures.base import Form, Interval
from rebal.measures.thresholds import Threshold
from rebal.problem.definition import Level, Rows
from rebal.problem.sums import Kind, Sums
from rebal.resolve.limit import TOTAL, Limit, Range
from rebal.tolerances import NO_WEIGHT

# Of a ratio that may give way: each line's ratio and denominator in an earlier answer, about which its miss is taken.
Anchors = Mapping[Limit, tuple[Floats, Floats]]
# The miss of a soft ratio is divided by its denominator: at first by today's, but no less than 5% lest an empty set
# outweigh every other row; later by the last answer's, which is kept from zero.
_FIRST_DENOMINATOR, _LEAST_DENOMINATOR = 0.05, 1e-6
# A bound this near to today's weight is that weight but for rounding, and must not force a tiny trade.
_SAME_BOUND = 1e-13


@dataclass(frozen=True)
class Placed:
    """Problem row `rows[i]` is line `lines[i]` of the limit, multiplied by `scale[i]`."""

    limit: Limit
    rows: Ints
    lines: Ints
    scale: Floats
    form: Form | None = None  # of a ratio, whose rows are also multiplied by its denominator


@dataclass(frozen=True)
class Bounded:
    """Line i of the limit bounds the variable `var[i]`, one unit of which is `slope[i]` of the measure."""

    limit: Limit
    var: Ints
    bounds: Range
    slope: Floats


@dataclass(frozen=True)
class LeastSize:
    """Line i of the limit keeps the variable `var[i]` at `zero[i]`, or at least `least[i]` from it."""

    limit: Limit
    var: Ints
    zero: Floats
    least: Floats


class Placer:
    def __init__(self, portfolios: Portfolios, anchors: Anchors) -> None:
        self.portfolios, self.builder, self.anchors = portfolios, portfolios.builder, anchors
        self.placed: list[Placed] = []
        self.bounded: list[Bounded] = []
        self.least_sizes: list[LeastSize] = []

    def place(self, limit: Limit, *, as_rows: bool = False) -> None:
        lower, upper = limit.enforced
        if limit.measure.cannot_be_negative(limit.scope):
            lower = np.where(lower > 0, lower, -np.inf)
        if not (np.isfinite(lower).any() or np.isfinite(upper).any()):
            return
        as_bounds = limit.firm and not as_rows
        if isinstance(limit.measure, Threshold):
            self._threshold(limit, limit.measure, Range(lower, upper), as_bounds)
        elif limit.sets_weights and as_bounds:
            var, at = self.portfolios[limit.view].hold[limit.scope.security], limit.scope.at
            self._bound(limit, Interval(var, lower + at, upper + at, np.ones(len(var))))
        elif as_bounds and (interval := self._interval(limit, lower, upper)) is not None:
            self._bound(limit, interval)
        else:
            self._measured(limit, Range(lower, upper))

    def _interval(self, limit: Limit, lower: Floats, upper: Floats) -> Interval | None:
        if limit.level == TOTAL or len(limit.views) > 1:
            return None
        return limit.measure.interval(self.portfolios[limit.view], limit.scope, lower, upper)

    def _bound(self, limit: Limit, interval: Interval) -> None:
        var, bounds = interval.var, Range(interval.lower, interval.upper)
        start = self.builder.start[var]
        bounds = Range(*(np.where(np.abs(side - start) < _SAME_BOUND, start, side) for side in bounds))
        self.builder.narrow(var, *bounds)
        self.bounded.append(Bounded(limit, var, bounds, interval.slope))

    def _threshold(self, limit: Limit, measure: Threshold, target: Range, as_bounds: bool) -> None:
        variables, scope = self.portfolios[limit.view], limit.scope
        var, at = measure.place(variables, scope)
        no_floor = np.full(len(var), -np.inf)
        gaps = measure.gaps(variables, scope, np.maximum(target.lower, 0.0))
        size = measure.magnitude(limit.view)
        if (target.lower > 0).any():
            self.least_sizes.append(LeastSize(limit, var, at, target.lower / size))
        if as_bounds:
            self._bound(limit, measure.interval(variables, scope, *target))
        else:
            self._rows(limit, measure.form(variables, scope, False).sums, Range(no_floor, target.upper))
        if limit.firm:
            for low, high in gaps:
                self.builder.exclude(var, low, high)
            return
        # The miss of a least size is the distance to the nearer edge of its gap: a tent.
        tents = [
            Sums.of(Kind.RISE, var, size * slope * (high > low), point, row=scope.line, count=len(var))
            for low, high in gaps
            for slope, point in ((1.0, low), (-2.0, (low + high) / 2), (1.0, high))
        ]
        self._rows(limit, Sums.total(tents), Range(no_floor, np.where(target.lower > 0, 0.0, np.inf)))

    def _measured(self, limit: Limit, target: Range) -> None:
        floor = bool(np.isfinite(target.lower).any())
        forms = [limit.measure.form(self.portfolios[view], limit.scope, floor) for view in limit.views]
        if forms[0].per is not None:
            self._ratio(limit, forms[0], target)
            return
        sums = Sums.total([form.sums for form in forms])
        if forms[0].for_floor is None:
            self._rows(limit, sums, target, root=forms[0].root)
        else:
            none = np.full(len(sums), np.inf)
            self._rows(limit, sums, Range(-none, target.upper))
            self._rows(limit, Sums.total([form.for_floor or form.sums for form in forms]), Range(target.lower, none))

    def _ratio(self, limit: Limit, form: Form, target: Range) -> None:
        """A bound b on above / below is a bound of 0 on above - b x below.

        The miss of a soft bound is not linear. It is expanded to first order about the anchor, a ratio r with the
        denominator d: above / below - b = (above - r x below) / d + r - b, which is exact at the anchor itself.
        """
        assert form.per is not None
        below = form.per.values(self.builder.start)
        sign = np.where(below < -NO_WEIGHT, -1.0, 1.0)
        above, per = form.sums.times(sign), form.per.times(sign)
        if per.is_linear and (self.builder.lower[per.var] < 0).any():
            self.builder.require(per, lower=0.0)  # the ratio's sense would turn over if this changed sign
        ratio, size = self.anchors.get(
            limit, (np.full(len(per), np.nan), np.maximum(np.abs(below), _FIRST_DENOMINATOR))
        )
        size = np.maximum(np.abs(size), _LEAST_DENOMINATOR)
        hard, none = limit.widened(target), np.full(len(per), np.inf)
        for side, direction in enumerate((-1.0, 1.0)):
            for bound, level, prices in self._stages(limit, target, hard):
                given = np.isfinite(bound[side])
                edge = np.where(given, bound[side], 0.0)
                soft = level != Level.HARD
                about = np.where(soft & np.isfinite(ratio) & (direction * (ratio - edge) > 0), ratio, edge)
                sums = (
                    (above - per.times(about)).times(1 / size).plus(about - edge) if soft else above - per.times(edge)
                )
                zero = np.where(given, 0.0, direction * np.inf)
                sides = Range(zero, none) if direction < 0 else Range(-none, zero)
                ratio_form = (Form(above, per=per), 1 / size if soft else np.ones(len(per)))
                self._add(limit, sums, sides, Range(-none, none) if soft else sides, level, prices, ratio=ratio_form)

    def _stages(self, limit: Limit, target: Range, hard: Range) -> list[tuple[Range, Level, tuple[float, float]]]:
        """The ranges that a limit is held to: each with its level, and the weight of a miss on either side."""
        rule, stages = limit.rule, []
        if limit.priced:
            share = self.portfolios.plan.unit.share(limit.view)
            stages.append((target, Level.PRICED, (share * (rule.penalty or 0.0),) * 2))
        elif any(limit.slack):
            aims = (
                np.where(slack, side, far)
                for slack, side, far in zip(map(bool, limit.slack), target, (-np.inf, np.inf), strict=True)
            )
            stages.append((Range(*aims), Level.SLACK, (1 / (limit.slack[0] or 1.0), 1 / (limit.slack[1] or 1.0))))
        weight = 1 / limit.view.base if limit.measure.unit == "currency" else 1.0
        return [*stages, (hard, Level[rule.priority.upper() or "HARD"], (weight, weight))]

    def _rows(self, limit: Limit, sums: Sums, target: Range, *, root: bool = False) -> None:
        hard = limit.widened(target)
        if limit.measure.cannot_be_negative(limit.scope):
            hard = Range(np.where(hard.lower > 0, hard.lower, -np.inf), hard.upper)
        stages, none = self._stages(limit, target, hard), np.full(len(sums), np.inf)
        if limit.rule.priority:
            for bound, level, prices in stages:
                self._add(limit, sums, bound, Range(-none, none), level, prices, root=root)
        else:  # one row carries both the target and the hard range around it
            self._add(limit, sums, target, hard, *stages[0][1:], root=root)

    def _add(
        self,
        limit: Limit,
        sums: Sums,
        target: Range,
        hard: Range,
        level: Level,
        prices: tuple[float, float],
        *,
        root: bool = False,
        ratio: tuple[Form, Floats] | None = None,
    ) -> None:
        lines = np.flatnonzero(np.isfinite(target.lower) | np.isfinite(target.upper))
        if not len(lines):
            return
        scale = 1 / limit.measure.magnitude(limit.view)
        sums = sums if len(lines) == len(sums) else sums.take(lines)
        rows = Rows.hard(
            sums if scale == 1 else sums.times(scale), *(side[lines] * scale for side in target), root=root
        )
        if level != Level.HARD:
            squared = (limit.rule.penalty_squared or 0.0) * self.portfolios.plan.unit.share(limit.view)
            rows = replace(
                rows,
                floor=hard.lower[lines] * scale,
                ceiling=hard.upper[lines] * scale,
                level=np.full(len(lines), level),
                below=rows.below * prices[0] / scale,
                above=rows.above * prices[1] / scale,
                squared=rows.squared + (level == Level.PRICED) * squared / scale**2,
            )
        form, scales = (None, np.full(len(lines), scale)) if ratio is None else (ratio[0], scale * ratio[1][lines])
        self.placed.append(Placed(limit, self.builder.add(rows), lines, scales, form))
