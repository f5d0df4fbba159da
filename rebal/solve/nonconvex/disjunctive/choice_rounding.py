"""From a preference among each variable's disjuncts to a choice that meets the counts."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats, Ints, totals
from rebal.solve.nonconvex.disjunctive.search_space import SearchSpace

_ROUNDS = 200
_HARM = 1e6  # outweighs any cost, so a change that breaks another count comes last


def round_to_disjuncts(space: SearchSpace, cost: Floats) -> Ints | None:
    """The cheapest disjuncts, changed where it costs least until every count holds. Infinite cost bars a disjunct."""
    choice = space.disjuncts.cheapest(cost)
    for _ in range(min(_ROUNDS, 4 * int(space.counts.sum())) + 1):
        values = space.counted(choice)
        excess = space.excess(values) * space.counts
        if not excess.any():
            return choice
        # Mending the smallest miss first lets a group's count be settled before the whole portfolio's.
        row = int(np.argmin(np.where(excess != 0, np.abs(excess), np.inf)))
        changes = _mend(space, choice, cost, values, row)
        if not len(changes):
            break
        choice[space.disjuncts.owner[changes]] = changes
    return None


def _mend(space: SearchSpace, choice: Ints, cost: Floats, values: Floats, row: int) -> Ints:
    """The disjuncts that bring one count back into its range."""
    disjuncts, steps = space.disjuncts, space.steps
    excess, present = space.excess(values)[row], choice[disjuncts.owner]

    def change(weights: Floats) -> Floats:
        worth = totals(steps.interval, weights[steps.function] * steps.intercept, len(disjuncts))
        return np.asarray(worth - worth[present])

    gain = -np.sign(excess) * change((np.arange(len(values)) == row).astype(float))
    full = (values > space.ceiling - 0.5).astype(float) - (values < space.floor + 0.5)
    full[row] = 0.0
    harm = np.maximum(change(full * space.counts), 0.0)
    price = np.where(gain > 0, (cost - cost[present] + _HARM * harm) / np.where(gain > 0, gain, 1.0), np.inf)
    offers = disjuncts.cheapest(price)
    offers = offers[np.argsort(price[offers], kind="stable")][: int(np.isfinite(price[offers]).sum())]
    return offers[: int(np.searchsorted(np.cumsum(gain[offers]), abs(excess))) + 1]
