"""The exact effect of many alternative trades at once, followed through cash and the derived variables."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rebal.arrays import Floats, Ints, ragged
from rebal.problem.definition import Projection
from rebal.problem.sums import STEP_TOLERANCE, Kind, Sums
from rebal.solve.rounding.ledger import Ledger, Point, tangent


@dataclass(frozen=True)
class Changes:
    """In trial (`slot[e]`, s), item `item[e]` changes by `amount[e, s]`. Each trial starts from the same point."""

    slot: Ints
    item: Ints
    amount: Floats

    def __add__(self, other: Changes) -> Changes:
        return Changes(
            np.concatenate([self.slot, other.slot]),
            np.concatenate([self.item, other.item]),
            np.concatenate([self.amount, other.amount]),
        )

    def take(self, entries: Ints) -> Changes:
        return Changes(self.slot[entries], self.item[entries], self.amount.take(entries, axis=0))

    def renamed(self, names: Ints) -> Changes:
        """Items take their new numbers. Those numbered -1 are left out."""
        item = names[self.item]
        return Changes(self.slot, item, self.amount).take(np.flatnonzero(item >= 0))

    def merged(self) -> Changes:
        """One entry per slot and item, in that order."""
        key = self.slot * (self.item.max(initial=0) + 1) + self.item
        order = np.argsort(key, kind="stable")
        key = key[order]
        is_first = np.ones(len(key), bool)
        is_first[1:] = key[1:] != key[:-1]
        merged = self.take(order[is_first])
        if not is_first.all():
            repeats = np.flatnonzero(~is_first)
            into = repeats - np.arange(1, len(repeats) + 1)
            merged.amount[:] += row_totals(into, self.amount.take(order[repeats], axis=0), len(merged.slot))
        return merged

    def dense(self, slots: int, items: int) -> Floats:
        """Slots x trials x items, of merged changes."""
        table = np.zeros((slots, self.amount.shape[1], items))
        table[self.slot, :, self.item] = self.amount
        return table


@dataclass(frozen=True)
class Effects:
    """A trial changes the objective by `own` + |`coupled`|^2. Of trials made together, both parts add up."""

    own: Floats  # slots x trials
    coupled: Floats  # slots x trials x coupling squares
    quantities: Changes  # merged

    @property
    def cost(self) -> Floats:
        cost: Floats = self.own + np.einsum("jsk,jsk->js", self.coupled, self.coupled)
        return cost


def effects(ledger: Ledger, point: Point, trades: Changes, slots: int) -> Effects:
    x, trials = point.x, trades.amount.shape[1]
    separable, squares = ledger.objective
    changes, parts = trades, []
    for block in ledger.blocks:
        if isinstance(block, Projection):
            moved = _projected(block, changes, slots, len(x))
            parts.append(_weighed(squares, x, block.outputs, moved))
            changes = _with_outputs(ledger, block, changes, moved)
        else:
            outputs = _through(tangent(block, x), x, changes).merged().renamed(block.outputs)
            changes += outputs
            squared = np.intersect1d(squares.var, outputs.item) if len(squares.var) else squares.var
            if len(squared):
                moved = outputs.renamed(places(squared, len(x))).dense(slots, len(squared))
                parts.append(_weighed(squares, x, squared, moved))

    charged = _through(separable, x, changes)
    own = row_totals(charged.slot, charged.amount, slots) + sum(slope for slope, _ in parts)
    coupled = np.concatenate([np.empty((slots, trials, 0)), *(part for _, part in parts)], axis=2)
    quantities = (_of_rows(ledger, point, changes) + changes.renamed(ledger.quantity)).merged()
    if ledger.priced.any():
        own += _penalties(ledger, point, quantities, slots)
    return Effects(own, coupled, quantities)


def quantity_changes(ledger: Ledger, point: Point, var: Ints, amount: Floats) -> Changes:
    """Of `effects`, only the quantities: for one trade of each variable, made alone."""
    x, changes = point.x, Changes(np.arange(len(var)), var, amount[:, None])
    for block in ledger.blocks:
        if not isinstance(block, Projection):
            changes += _through(tangent(block, x), x, changes).merged().renamed(block.outputs)
        elif ledger.is_read[block.outputs].any():
            changes = _with_outputs(ledger, block, changes, _projected(block, changes, len(var), len(x)))
    return (_of_rows(ledger, point, changes) + changes.renamed(ledger.quantity)).merged()


def _with_outputs(ledger: Ledger, block: Projection, changes: Changes, moved: Floats) -> Changes:
    read, (slots, trials, _) = np.flatnonzero(ledger.is_read[block.outputs]), moved.shape
    if not len(read):
        return changes
    amount = moved[:, :, read].transpose(0, 2, 1).reshape(-1, trials)
    return changes + Changes(np.repeat(np.arange(slots), len(read)), np.tile(block.outputs[read], slots), amount)


def together(ledger: Ledger, point: Point, var: Ints, values: Floats) -> tuple[Floats, Ints, Floats]:
    """For lists x variables: each list's objective, the quantities that any list changes, and lists x their values."""
    found = effects(ledger, point, Changes(np.zeros(len(var), np.intp), var, (values - point.x[var]).T), 1)
    changed = found.quantities
    return point.cost + found.cost[0], changed.item, point.values[changed.item] + changed.amount.T


def places(chosen: Ints, size: int) -> Ints:
    """Each of `size` items' place among the chosen, or -1."""
    place = np.full(size, -1)
    place[chosen] = np.arange(len(chosen))
    return place


def row_totals(index: Ints, amounts: Floats, size: int) -> Floats:
    width = amounts.shape[1]
    cells = (index[:, None] * width + np.arange(width)).ravel()
    return np.bincount(cells, amounts.ravel(), size * width).astype(float, copy=False).reshape(size, width)


def _through(sums: Sums, x: Floats, changes: Changes) -> Changes:
    """From changes of variables to the changes of the functions, term by term."""
    counts = np.bincount(changes.item, minlength=len(x))
    term = np.flatnonzero((counts > 0)[sums.var])
    var = sums.var[term]
    position = (np.cumsum(counts) - counts)[var]
    if counts.max() > 1:
        run, offset = ragged(counts[var])
        term, position = term[run], position[run] + offset
    entry = np.argsort(changes.item, kind="stable")[position]
    amount = changes.amount.take(entry, axis=0)
    bent = np.flatnonzero(sums.kind[term])
    if len(bent):
        amount[bent] = _bent_change(sums.keep_terms(term[bent]), x, amount[bent])
    amount *= sums.coef[term][:, None]
    return Changes(changes.slot[entry], sums.row[term], amount)


def _bent_change(terms: Sums, x: Floats, amount: Floats) -> Floats:
    kind = terms.kind
    way = np.where((kind == Kind.FALL) | (kind == Kind.BELOW), -1.0, 1.0)[:, None]
    before = way * (x[terms.var] - terms.at)[:, None]
    after = before + way * amount
    change = np.where((kind == Kind.SQUARE)[:, None], amount * (before + after), after.clip(0) - before.clip(0))
    curved, steps = np.flatnonzero(terms.power != 1), np.flatnonzero(kind >= Kind.ABOVE)
    if len(curved):
        power = terms.power[curved, None]
        change[curved] = after[curved].clip(0) ** power - before[curved].clip(0) ** power
    if len(steps):
        change[steps] = (after[steps] > STEP_TOLERANCE) * 1.0 - (before[steps] > STEP_TOLERANCE)
    return change


def _projected(block: Projection, changes: Changes, slots: int, size: int) -> Floats:
    """Slots x trials x outputs."""
    given = changes.renamed(places(block.inputs, size))
    loadings = block.exposures[given.item]
    if block.root is not None:
        loadings = loadings @ block.root
    if slots == 1:
        return (given.amount.T @ loadings)[None]
    each = given.amount[:, :, None] * loadings[:, None, :]
    if np.array_equal(given.slot, np.arange(slots)):
        return each
    shape = each.shape[1:]
    return row_totals(given.slot, each.reshape(len(each), shape[0] * shape[1]), slots).reshape(slots, *shape)


def _weighed(squares: Sums, x: Floats, outputs: Ints, moved: Floats) -> tuple[Floats, Floats]:
    """c (x + d - at)^2 changes by 2 c (x - at) d + (sqrt(c) d)^2. Gives the first part's total, and sqrt(c) d."""
    place = places(outputs, len(x))[squares.var]
    mine = np.flatnonzero(place >= 0)
    root = np.sqrt(squares.coef[mine])
    scaled = moved.take(place[mine], axis=2) * root
    return scaled @ (2 * root * (x[squares.var[mine]] - squares.at[mine])), scaled


def _of_rows(ledger: Ledger, point: Point, changes: Changes) -> Changes:
    rows = ledger.problem.rows
    changed = _through(ledger.rows, point.x, changes)
    if not rows.root.any():
        return changed
    changed = changed.merged()
    under = np.flatnonzero(changed.item >= len(rows))
    changed.item[under] -= len(rows)
    variance = point.variances[changed.item[under], None]
    changed.amount[under] = np.sqrt((variance + changed.amount[under]).clip(0)) - np.sqrt(variance)
    return changed


def _penalties(ledger: Ledger, point: Point, quantities: Changes, slots: int) -> Floats:
    priced = quantities.take(np.flatnonzero(np.isin(quantities.item, np.flatnonzero(ledger.priced))))
    rows = ledger.problem.rows
    each = replace(rows, sums=Sums.constants(rows.sums.constant)).take(priced.item)
    before = point.values[priced.item]
    change = each.misses(before + priced.amount.T) - each.misses(before)
    return row_totals(priced.slot, change.T, slots)
