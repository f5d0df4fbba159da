"""Each piece's best move at given prices, and how far a change of prices should go."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rebal.arrays import Floats, Ints
from rebal.solve.convex.precision import FEW_ULPS, NEGLIGIBLE
from rebal.solve.convex.presolve.pieces import Powers
from rebal.tolerances import SAME_NUMBER

Change = tuple[Floats, Floats | None, Floats | None]  # of slope, curve and weight

_LEAST_PULL = 1e-100  # has a logarithm, and a square that does not underflow
# A full step stands if the dual's slope at its end is negative by no more than this share of the slope at its start.
_OVERSHOOT = 1e-3
_SHORTEST_RAMP = 1e-11  # as a share of its start: a jump is a ramp this short, so that it has a rate


@dataclass
class Costs:
    """Per piece: slope x move + curve x move ** 2 / 2 + weight x its power term, with curve > 0."""

    low: Floats
    high: Floats
    slope: Floats
    curve: Floats
    weight: Floats | None
    powers: Powers

    def take(self, piece: Ints) -> Costs:
        weight = None if self.weight is None else self.weight[piece]
        powers = self.powers if weight is None else self.powers.take(piece)
        return Costs(self.low[piece], self.high[piece], self.slope[piece], self.curve[piece], weight, powers)

    def changed(self, change: Change, step: float) -> Costs:
        slope, curve, weight = change
        return Costs(
            self.low,
            self.high,
            self.slope + step * slope,
            # A price that goes back to zero may leave a rounding error larger than the curve beneath it.
            self.curve if curve is None else np.maximum(self.curve + step * curve, FEW_ULPS * self.curve),
            self.weight if weight is None or self.weight is None else np.maximum(self.weight + step * weight, 0.0),
            self.powers,
        )

    def best(self) -> Floats:
        moves = -self.slope / self.curve
        if self.weight is not None:
            shift, power = self.powers.shift, self.powers.power
            pull = self.curve * shift - self.slope
            reach = _reach(np.abs(pull), self.curve, self.weight * power, power - 1)
            moves = np.where(self.weight > 0, np.copysign(reach, pull) - shift, moves)
        return np.minimum(np.maximum(moves, self.low, out=moves), self.high, out=moves)

    def margins(self, moves: Floats) -> Floats:
        return _margins((self.slope, self.curve, self.weight), self.powers, moves)

    def rise(self, start: Floats, end: Floats) -> float:
        """What going from `start` to `end` costs in all."""
        rise = (self.slope + self.curve * (start + end) / 2) @ (end - start)
        if self.weight is not None:
            rise += self.weight @ (self.powers.gain(end) - self.powers.gain(start))
        return float(rise)

    def inverse_curve(self, piece: Ints, moves: Floats) -> Floats:
        """How far these pieces move for a unit of price."""
        curve = self.curve[piece]
        if self.weight is not None:
            past, power = np.abs(moves[piece] + self.powers.shift[piece]), self.powers.power[piece]
            curve = curve + self.weight[piece] * power * (power - 1) * np.maximum(past, NEGLIGIBLE) ** (power - 2)
        return 1.0 / curve


def _margins(parts: Change, powers: Powers, moves: Floats) -> Floats:
    slope, curve, weight = parts
    margins = slope if curve is None else slope + curve * moves
    return margins if weight is None else margins + weight * powers.slopes(moves)


def _reach(pull: Floats, curve: Floats, steep: Floats, power: Floats) -> Floats:
    """The u >= 0 with curve u + steep u ** power = pull."""
    pull = np.maximum(pull, _LEAST_PULL)
    reach: Floats = (2 * pull / (steep + np.sqrt(steep * steep + 4 * curve * pull))) ** 2
    other = np.flatnonzero((power != 0.5) & (steep > 0))
    if len(other):
        # Newton's method on the logarithms, in which the left side is convex and nearly straight.
        line, bent, power = np.log(curve[other] / pull[other]), np.log(steep[other] / pull[other]), power[other]
        log = np.minimum(-line, -bent / power)
        for _ in range(20):
            first, second = np.exp(line + log), np.exp(bent + power * log)
            step = np.log(first + second) * (first + second) / (first + power * second)
            log -= step
            if np.abs(step).max() < SAME_NUMBER:
                break
        reach[other] = np.exp(log)
    return reach


def line_search(costs: Costs, change: Change, moves: Floats, ascent: float) -> tuple[float, float, Ints, Floats]:
    """The step of at most 1 that makes the dual greatest, given its slope `ascent` at 0.

    Also `left`, the pieces that may have moved, and their new moves. `left` is the dual's slope at the end of the step
    over its slope at the start: 0 where the quadratic model was exact, near 1 where the dual is still straight.

    The slope is piecewise linear in the step, and each piece takes its part off along a ramp, from where it leaves one
    end to where it reaches the other. The ramps are sorted to find the zero, which is exact when no row is curved.
    """
    far = costs.changed(change, 1.0).best()
    piece = np.arange(len(far)) if change[1] is not None or change[2] is not None else np.flatnonzero(far != moves)
    near, far, costs = moves[piece], far[piece], costs.take(piece)
    slope, curve, weight = change = (change[0][piece], change[1], change[2])

    def drops(start: Floats, end: Floats) -> Floats:
        """What each piece takes off the dual's slope by going from `start` to `end`."""
        rise = (slope if curve is None else slope + curve * (start + end) / 2) * (end - start)
        return -rise if weight is None else -rise - weight * (costs.powers.gain(end) - costs.powers.gain(start))

    lost = drops(near, far)
    left = 1.0 - float(lost.sum()) / ascent
    if left >= -_OVERSHOOT:
        return 1.0, left, piece, far
    begin, end, remaining = 0.0, 1.0, ascent
    for _ in range(12):
        with np.errstate(divide="ignore", invalid="ignore"):
            ends = [-costs.margins(at) / _margins(change, costs.powers, at) for at in (near, far)]
        first, last = (np.fmin(np.fmax(each, begin), end) for each in ends)
        step = _crossing(first, last, lost, remaining)
        step = step if begin < step < end else (begin + end) / 2
        found = costs.changed(change, step).best()
        slope_there = remaining - float(drops(near, found).sum())
        if abs(slope_there) <= 0.05 * ascent:
            break
        if slope_there > 0:
            begin, near, remaining = step, found, slope_there
        else:
            end, far = step, found
        lost = drops(near, far)
    return step, 0.0, piece, found


def _crossing(starts: Floats, ends: Floats, amounts: Floats, level: float) -> float:
    """When ramps, each of which adds its amount evenly from its start to its end, add up to `level`."""
    ends = np.maximum(ends, starts * (1 + _SHORTEST_RAMP) + NEGLIGIBLE)
    times, rates = np.concatenate([starts, ends]), amounts / (ends - starts)
    order = np.argsort(times)
    times, rates = times[order], np.concatenate([rates, -rates])[order].cumsum()
    reached = (rates[:-1] * (times[1:] - times[:-1])).cumsum()
    last = int(np.argmax(reached >= level))
    return float(times[last + 1] - (reached[last] - level) / rates[last]) if rates[last] > 0 else 0.0
