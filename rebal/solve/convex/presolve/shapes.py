"""Merges the terms of each function and variable, and judges whether the total is convex."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rebal.arrays import Floats, Ints, Mask, running_totals, totals
from rebal.problem.sums import STEP_TOLERANCE, Kind, Sums, term_values
from rebal.solve.convex.presolve.pieces import Bends, Pieces
from rebal.solve.convex.presolve.stacked import NotConvex, Stacked, is_power

# Terms that cancel leave a rounding error of either sign, which is no reason to call the total concave.
_CANCELLED = 1e-11


@dataclass(frozen=True)
class Shapes:
    pieces: Pieces
    cost: Bends  # one entry per piece, in order
    bends: Bends  # the rows' constants, and their terms that are not linear
    linear: tuple[Ints, Ints, Floats]  # row, variable and coefficient of the rows' linear terms
    roots: Sums  # the squares under square roots


def shapes(stacked: Stacked, lower: Floats, upper: Floats, start: Floats) -> Shapes:
    """Raises NotConvex unless the objective is convex within the bounds, and each row is on the side it is held."""
    sums, size, count = stacked.sums, len(lower), len(stacked.sums)
    straight = sums.kind == Kind.LINEAR
    bent = sums.keep_terms(np.flatnonzero(~straight))
    under = stacked.root[bent.row] & (bent.kind == Kind.SQUARE)
    roots = bent.keep_terms(under)
    _check_roots(roots, stacked, lower, upper)
    own = stacked.objective.kind == Kind.LINEAR
    # The objective is the function after the last row.
    terms = Sums.stack([bent.keep_terms(~under) if under.any() else bent, stacked.objective.keep_terms(~own)])
    terms, (row, var, coef) = _straightened(terms, lower, upper)

    anchor, power, powered = np.zeros(size), np.full(size, 1.5), is_power(terms)
    anchor[terms.var[powered]], power[terms.var[powered]] = terms.at[powered], terms.power[powered]
    inside = (terms.kind != Kind.SQUARE) & (terms.at > lower[terms.var]) & (terms.at < upper[terms.var])
    pieces, place = Pieces.cut(terms.var[inside], terms.at[inside], np.clip(start, lower, upper), anchor, power)
    bends, up, down = _merged(terms, pieces, inside, place)
    if down[count]:
        raise NotConvex("the objective is not convex")
    if (down[:count] & (stacked.row_upper < np.inf)).any() or (up[:count] & (stacked.row_lower > -np.inf)).any():
        raise NotConvex("a row is not convex")

    paid = row == count
    price = totals(stacked.objective.var[own], stacked.objective.coef[own], size) + totals(var[paid], coef[paid], size)
    split = int(np.searchsorted(bends.row, count))
    cost = per_piece(bends.keep(np.arange(split, len(bends.row))), len(pieces))
    cost = replace(cost, constant=bends.constant[count:] + price @ pieces.base, slope=cost.slope + price[pieces.owner])
    linear = (
        np.concatenate([sums.row[straight], row[~paid]]),
        np.concatenate([sums.var[straight], var[~paid]]),
        np.concatenate([sums.coef[straight], coef[~paid]]),
    )
    return Shapes(pieces, cost, replace(bends.keep(np.arange(split)), constant=bends.constant[:count]), linear, roots)


def per_piece(bends: Bends, size: int) -> Bends:
    """The sum of all the functions, with one entry for every piece."""
    columns = (totals(bends.piece, column, size) for column in (bends.slope, bends.curve, bends.weight))
    return Bends(bends.constant.sum(keepdims=True), np.zeros(size, np.intp), np.arange(size), *columns)


def _check_roots(roots: Sums, stacked: Stacked, lower: Floats, upper: Floats) -> None:
    moving = lower[roots.var] < upper[roots.var]
    if (roots.coef < 0).any() or (stacked.row_lower[roots.row[moving]] > -np.inf).any():
        raise NotConvex("a floor on a square root is not convex")


def _straightened(terms: Sums, lower: Floats, upper: Floats) -> tuple[Sums, tuple[Ints, Ints, Floats]]:
    """The terms that bend within the bounds, and the linear terms that the others come to."""
    low, high, kind, at = lower[terms.var], upper[terms.var], terms.kind, terms.at
    rise, fall = kind == Kind.RISE, kind == Kind.FALL
    level = (low >= high) | (rise & (at >= high)) | (fall & (at <= low))
    steps = np.flatnonzero(kind >= Kind.ABOVE)
    if len(steps):
        side = np.where(kind[steps] == Kind.ABOVE, 1.0, -1.0)
        passed = [side * (end[steps] - at[steps]) > STEP_TOLERANCE for end in (low, high)]
        if (passed[0] != passed[1]).any():
            raise NotConvex("a step is not convex")
        level[steps] = True
    line = ~level & (terms.power == 1) & ((rise & (at <= low)) | (fall & (at >= high)))
    if (terms.power[~level] < 1).any():
        raise NotConvex("a power below 1 is not convex")
    slope = np.where(rise[line], terms.coef[line], -terms.coef[line])
    worth = term_values(kind[level], np.clip(at[level], low[level], high[level]), at[level], terms.power[level])
    constant = terms.constant + totals(terms.row[level], terms.coef[level] * worth, len(terms))
    constant -= totals(terms.row[line], slope * at[line], len(terms))
    bent = replace(terms.keep_terms(np.flatnonzero(~(level | line))), constant=constant)
    return bent, (terms.row[line], terms.var[line], slope)


def _merged(terms: Sums, pieces: Pieces, inside: Mask, place: Ints) -> tuple[Bends, Mask, Mask]:
    """An entry for each function and piece, sorted by function; and which functions bend up, and down, anywhere."""
    size, count = len(pieces.base), len(terms)
    pair_key, pair = _distinct(terms.row * size + terms.var, count * size)
    pair_row, pair_var = np.divmod(pair_key, size)
    entry_pair, piece = pieces.of(pair_var)
    entries, depth = len(piece), piece - pieces.first[pair_var][entry_pair]
    head = np.flatnonzero(depth == 0)[pair]  # per term: the entry of its variable's first piece
    kink = head[inside] + place
    fall = terms.kind == Kind.FALL
    from_head = fall | ~inside
    turn = np.where(fall[inside], -1.0, 1.0)

    def column(amount: Floats) -> Floats:
        """Per entry, the total amount of the terms that are live on its piece."""
        if not amount.any():
            return np.zeros(entries)
        change = totals(head, amount * from_head, entries) + totals(kink, amount[inside] * turn, entries)
        total = running_totals(change, depth)
        total[np.abs(total) <= _CANCELLED * totals(pair, np.abs(amount), len(pair_key))[entry_pair]] = 0.0
        return total

    square = (terms.kind == Kind.SQUARE) | (terms.power == 2)
    hinge = terms.coef * (~square & (terms.power == 1))
    doubled = 2 * terms.coef * square
    curve, weight = column(doubled), column(terms.coef * is_power(terms))
    slope = column(np.where(fall, -hinge, hinge)) + curve * pieces.origin[piece] - column(doubled * terms.at)
    jump = totals(kink, hinge[inside], entries)
    jump[np.abs(jump) <= _CANCELLED * totals(pair, np.abs(hinge), len(pair_key))[entry_pair]] = 0.0
    row = pair_row[entry_pair]
    up, down = np.zeros(count, bool), np.zeros(count, bool)
    up[row[(jump > 0) | (curve > 0) | (weight > 0)]] = True
    down[row[(jump < 0) | (curve < 0) | (weight < 0)]] = True
    return Bends(terms.values(pieces.base), row, piece, slope, curve, weight), up, down


def _distinct(keys: Ints, limit: int) -> tuple[Ints, Ints]:
    """The distinct keys in order, and each key's place among them. Marking beats sorting when keys are few."""
    if limit > 50 * len(keys):
        return np.unique(keys, return_inverse=True)
    seen = np.zeros(limit, bool)
    seen[keys] = True
    distinct = np.flatnonzero(seen)
    place = np.empty(limit, np.intp)
    place[distinct] = np.arange(len(distinct))
    return distinct, place[keys]
