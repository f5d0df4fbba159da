"""For each name, the values that a list better than the one in hand could give it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rebal.arrays import Floats, Mask, ragged
from rebal.problem.sums import Kind
from rebal.solve.rounding.effects import places
from rebal.solve.rounding.relaxation import Menu, Relaxation
from rebal.solve.rounding.task import Task

# The first look is at every lot nearby, then at distances that grow by this factor, out to this weight.
_GROWTH, _FURTHEST = 1.3, 4.0
_NEARBY = 4
_MOST_CHOICES = 1500


@dataclass(frozen=True)
class Shortlist:
    menu: Menu  # `reduced` is infinite for what is ruled out
    is_complete: bool  # false if some choices were left out only for being too many


def shortlist(task: Task, relaxation: Relaxation, ceiling: float) -> Shortlist:
    """Loose variables keep samples of their range, from which only bounds are taken."""
    var = relaxation.var
    lotted = np.isin(var, task.lotted)
    samples = _samples(task, relaxation, lotted)
    coarse = relaxation.menu(samples)
    coarse = replace(coarse, reduced=coarse.reduced - _dips(coarse, np.where(lotted, task.lattice.lot[var], 0.0)))
    kept = _promising(relaxation, coarse, ceiling, between=True)

    mine, here = var[lotted], relaxation.base.x[var[lotted]]
    lattice, lot = task.lattice, task.lattice.lot[mine]
    low, high = (
        np.where(kept, samples, np.inf).min(axis=1)[lotted],
        np.where(kept, samples, -np.inf).max(axis=1)[lotted],
    )
    reach = np.minimum(lot * _MOST_CHOICES / 2, 0.75 * _FURTHEST)
    is_complete = bool(((low >= here - reach) & (high <= here + reach)).all())
    low, high = np.clip(low, here - reach, here + reach), np.minimum(high, here + reach)
    steps = np.arange(int(np.max((high - low) / lot, initial=0)) + 3)
    grid = lattice.seek(mine[:, None], low[:, None] + lot[:, None] * steps, -1)
    grid = np.hstack([grid, lattice.nearest(mine[:, None], np.zeros((len(mine), 1)))])
    grid = _in_order(np.where((grid >= low[:, None] - 1e-12) & (grid <= high[:, None] + 1e-12), grid, np.inf))

    value = np.full((len(var), max(grid.shape[1], 0 if lotted.all() else samples.shape[1])), np.inf)
    value[lotted, : grid.shape[1]] = grid
    if not lotted.all():
        value[~lotted, : samples.shape[1]] = np.where(kept, samples, np.inf)[~lotted]
    fine = relaxation.menu(value)
    if not lotted.all():
        fine.reduced[~lotted, : samples.shape[1]] = np.where(kept, coarse.reduced, np.inf)[~lotted]
    kept = _promising(relaxation, fine, ceiling, between=~lotted[:, None])
    return Shortlist(replace(fine, reduced=np.where(kept, fine.reduced, np.inf)), is_complete)


def allowance(relaxation: Relaxation, menu: Menu, ceiling: float) -> float:
    """How much the bound's parts may add up to above their least, in a list that costs no more than `ceiling`."""
    room = ceiling - relaxation.floor - float(menu.reduced.min(axis=1).sum())
    bent = float(np.where(np.isfinite(menu.reduced), menu.bent, 0.0).max(axis=1).sum())
    return room if room < 0 else (float(np.sqrt(room)) + bent) ** 2


def extremes(table: Floats, kept: Mask) -> tuple[Floats, Floats]:
    """Of names x choices x quantities, the least and the most over each name's kept choices."""
    where = kept[:, :, None]
    return table.min(axis=1, where=where, initial=np.inf), table.max(axis=1, where=where, initial=-np.inf)


def _samples(task: Task, relaxation: Relaxation, lotted: Mask) -> Floats:
    """In order. They include both sides of every kink, step and hole, so each name's costs are convex between them."""
    problem, lattice, var = relaxation.ledger.problem, task.lattice, relaxation.var
    first = np.where(lotted, _NEARBY * lattice.lot[var], 1e-9).clip(max=_FURTHEST)
    count = int(np.log(_FURTHEST / first.min()) / np.log(_GROWTH)) + 2
    away = np.hstack([first[:, None] * np.arange(_NEARBY) / _NEARBY, first[:, None] * _GROWTH ** np.arange(count)])
    away = away.clip(max=_FURTHEST)

    owner, at = [problem.holes.var] * 2, [problem.holes.low, problem.holes.high]
    for sums in (problem.objective, problem.rows.sums):
        bent = (sums.kind != Kind.LINEAR) & (sums.kind != Kind.SQUARE)
        owner.append(sums.var[bent])
        at.append(sums.at[bent])
    slot, where = places(var, problem.size)[np.concatenate(owner)], np.concatenate(at)
    marks = np.unique((slot + 1j * where.clip(-1e9, 1e9))[slot >= 0])
    line, column = ragged(np.bincount(marks.real.astype(np.intp), minlength=len(var)))
    corners = np.repeat(relaxation.base.x[var, None], column.max(initial=-1) + 1, axis=1)
    corners[line, column] = marks.imag
    beside = first[:, None] / _NEARBY

    here = relaxation.base.x[var, None]
    value = np.hstack([here - away, here + away, corners, corners - beside, corners + beside])
    value = value.clip(here - _FURTHEST, here + _FURTHEST)
    value[lotted] = lattice.nearest(var[lotted, None], value[lotted])
    value[~lotted] = value[~lotted].clip(problem.lower[var[~lotted], None], problem.upper[var[~lotted], None])
    return _in_order(value)


def _in_order(value: Floats) -> Floats:
    """Each line's distinct values, then infinities."""
    value = np.sort(value, axis=1)
    value[:, 1:][value[:, 1:] == value[:, :-1]] = np.inf
    value.sort(axis=1)
    return value[:, : max(np.isfinite(value).sum(axis=1).max(), 1)]


def _dips(menu: Menu, lot: Floats) -> Floats:
    """How far a convex function can fall beside a sample: no faster than it fell on the way to it."""
    with np.errstate(invalid="ignore"):
        gap, rise = np.diff(menu.value, axis=1), np.diff(menu.reduced, axis=1)
        slope = np.nan_to_num(rise / gap, posinf=0.0, neginf=0.0)
    unseen = np.nan_to_num((gap - lot[:, None]).clip(0), posinf=0.0)
    slope, unseen = (np.pad(each, ((0, 0), (1, 1))) for each in (slope, unseen))
    arriving, leaving = slope[:, :-1], slope[:, 1:]
    return np.maximum(-arriving * unseen[:, 1:], leaving * unseen[:, :-1]) * ((arriving <= 0) & (leaving >= 0))


def _promising(relaxation: Relaxation, menu: Menu, ceiling: float, *, between: Mask | bool) -> Mask:
    """Rules out the choices that alone cost too much, or break a row whatever the others do.

    Where `between` is true the choices are samples, and one stays for the sake of what lies beside it.
    """

    def widened(kept: Mask) -> Mask:
        wide = kept.copy()
        wide[:, 1:] |= kept[:, :-1]
        wide[:, :-1] |= kept[:, 1:]
        return np.where(np.reshape(between, (-1, 1, *[1] * (kept.ndim - 2))), wide, kept)

    kept = np.isfinite(menu.reduced)
    if not kept.any(axis=1).all():
        return kept
    ridge = 1e-9 * abs(ceiling - relaxation.floor) + 1e-30
    variance = np.square(relaxation.spread(np.arange(len(kept)), ridge)).sum(axis=1)
    alone = menu.reduced + (menu.distance / np.where(between, _GROWTH**2, 1.0)) ** 2 / variance[:, None]
    prices = relaxation.prices
    for _ in range(3):
        left = np.where(kept, menu.reduced, np.inf)
        room = allowance(relaxation, replace(menu, reduced=left), ceiling)
        kept &= widened(alone - left.min(axis=1, keepdims=True) <= room)
        if not kept.any(axis=1).all():
            break
        slack = room / np.maximum(np.abs(prices), 1e-30)
        lower = np.where(prices > 0, np.maximum(relaxation.lower, relaxation.binding - slack), relaxation.lower)
        upper = np.where(prices < 0, np.minimum(relaxation.upper, relaxation.binding + slack), relaxation.upper)
        least, most = extremes(menu.effect, kept)
        kept &= widened(menu.effect <= (upper - least.sum(axis=0) + least)[:, None, :]).all(axis=2)
        kept &= widened(menu.effect >= (lower - most.sum(axis=0) + most)[:, None, :]).all(axis=2)
        if not kept.any(axis=1).all():
            break
    return kept
