"""An account that holds no cash keeps buying until no lot can be bought."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.arrays import Floats, Ints, Mask, totals
from rebal.problem.sums import Kind, Sums
from rebal.solve.rounding.descent import descend
from rebal.solve.rounding.improve import approach
from rebal.solve.rounding.lattice import SAME
from rebal.solve.rounding.ledger import Point
from rebal.solve.rounding.limits import CASH, IDLE, Box
from rebal.solve.rounding.task import Task
from rebal.solve.rounding.walk import Walk

_PASSES = 50
# In a large account, less idle cash than a basis point is not worth a trade in one more name.
_MATERIAL = 1e-4


def _idle_cash(task: Task) -> Ints:
    """The quantities that hold a leftover."""
    return task.limits.quantity.compress(task.limits.rank == IDLE)


def one_lot_more(task: Task, var: Ints, value: Floats, lots: Floats | float = 1.0) -> Floats:
    return task.lattice.seek(var, value + lots * task.lattice.lot[var], 1)


def capping_leftover(task: Task, point: Point) -> Task:
    """Aims that forbid hoarding: the leftover stays below the cheapest lot for which the fractional answer has room.

    It may be as large as at `point`, and no larger where fractional funds can take it up.
    """
    limits, var, ideal = task.limits, task.lotted, task.ideal
    idle = limits.rank == IDLE
    if not idle.any():
        return task
    here, lot = ideal.x[var], task.lattice.lot[var]
    value = np.where(task.wanted[var], here + lot, one_lot_more(task, var, here))
    changes = task.effects(ideal, var, np.where(np.isfinite(value), value, here)[:, None]).quantities
    amount = changes.amount[:, 0]
    firm = limits.box(~idle & (limits.rank > CASH)).take(changes.item)
    blocked = np.isin(changes.slot, changes.slot[firm.outside(ideal.values[changes.item] + amount)])
    cheapest = np.full((2, task.ledger.size), np.inf)
    np.minimum.at(cheapest, (blocked[amount < 0] * 1, changes.item[amount < 0]), -amount[amount < 0])
    price = np.where(np.isfinite(cheapest[0]), cheapest[0], cheapest[1])[limits.quantity]
    price = np.where(np.isfinite(price) & ~task.absorbed[limits.quantity], price, 0.0)
    return task.aiming(
        replace(limits, aim=np.where(idle, np.maximum(price, point.values[limits.quantity]), limits.aim))
    )


def charging_leftover(task: Task) -> Task:
    """Allows any leftover below the dearest lot, but charges for it what hoarding it would gain."""
    limits, problem, cash = task.limits, task.problem, _idle_cash(task)
    gain = task.prices[cash].clip(0)
    charge = Sums.of(Kind.LINEAR, task.ledger.watched[cash - len(problem.rows)], gain)
    ledger = replace(task.ledger, problem=replace(problem, objective=problem.objective + charge))
    aim = np.where(limits.rank == IDLE, np.maximum(limits.aim, task.lattice.lot[task.lotted].max()), limits.aim)
    prices = task.prices - totals(cash, gain, ledger.size)
    return replace(task, ledger=ledger, limits=replace(limits, aim=aim), prices=prices)


def spend_leftover(task: Task, point: Point) -> Point:
    """Names that trade already are bought first. Before any other is, the leftover is made too small for it."""
    limits = task.limits
    idle = limits.rank == IDLE
    if not idle.any():
        return point
    trading = task.adjustable(point)
    if not len(_affordable(task, point, task.lotted if _is_material(task, point) else trading)):
        return point
    firm, nothing_idle = limits.box(~idle), limits.insisting(idle).box(idle)
    point = _buy(task, point, trading, firm, nothing_idle)
    if not _is_material(task, point):
        return point
    offers = _offers(task, point, task.lotted, firm, nothing_idle)
    if offers is None:
        return point
    touched, table = offers.dense(np.flatnonzero(_are_bought(offers, firm, nothing_idle)))
    price = np.full(task.ledger.size + 1, np.inf)
    price[np.append(offers.quantities, -1)[touched]] = np.where(table < 0, -table, np.inf).min(axis=0)
    upper = np.where(np.isfinite(nothing_idle.upper), 0.999 * price[:-1], np.inf)
    too_little = firm & Box(nothing_idle.lower, upper, firm.below, firm.above + nothing_idle.above)
    rearranged = descend(task, point, too_little, with_untraded=False)
    return _buy(task, rearranged if too_little.holds(rearranged) else point, task.lotted, firm, nothing_idle)


def _is_material(task: Task, point: Point) -> bool:
    return task.is_small or bool(point.values[_idle_cash(task)].max() > _MATERIAL)


def _affordable(task: Task, point: Point, var: Ints) -> Ints:
    cash = point.values[_idle_cash(task)].max()
    # A purchase that undoes a sale saves its fee, and so may cost less than its value.
    most = (1 if task.ledger.cash.sums.is_linear else 2) * cash
    return var.compress(task.lattice.lot[var] <= most + task.lattice.same[var])


def _buy(task: Task, point: Point, var: Ints, firm: Box, nothing_idle: Box) -> Point:
    """First an equal share of the leftover in each name, then ever smaller amounts, down to single lots."""
    steps, share = len(var) + 1, 1.0
    for _ in range(_PASSES):
        if (singly := _offers(task, point, var, firm, nothing_idle)) is None:
            break
        able = singly.var[_are_bought(singly, firm, nothing_idle)[:, 0]]
        lots = np.maximum(share * point.values[_idle_cash(task)].max() / len(able) // task.lattice.lot[able], 1.0)
        walk = singly if lots.max() == 1 else _offers(task, point, able, firm, nothing_idle, lots)
        if walk is None:
            share /= 4
            continue
        approach(walk, firm, nothing_idle, in_pairs=False, steps=steps)
        bought = task.ledger.moved(point, walk.var, walk.x)
        if firm.holds(bought):
            point = bought
        elif steps == 1:
            break
        else:
            steps = 1
    return point


def _offers(
    task: Task, point: Point, var: Ints, firm: Box, nothing_idle: Box, lots: Floats | None = None
) -> Walk | None:
    """A walk over the purchases that the leftover might pay for. None if not one of them can be made."""
    if lots is None:
        var = _affordable(task, point, var)
    if not len(var):
        return None
    walk = Walk(
        task,
        point,
        var,
        one_lot_more(task, var, point.x[var], 1.0 if lots is None else lots)[:, None],
        firm & nothing_idle,
    )
    return walk if _are_bought(walk, firm, nothing_idle).any() else None


def _are_bought(walk: Walk, firm: Box, nothing_idle: Box) -> Mask:
    spent = walk.priced(walk.local(nothing_idle).above)
    bought: Mask = (spent < -SAME) & walk.keeps(walk.local(firm)) & np.isfinite(walk.costs())
    return bought
