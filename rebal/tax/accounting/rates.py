"""Tax as the least of a few branches, each the greatest of a few linear functions of the net gains.

With P the gain of the dearer term, T the whole gain and f(z) = max(z, benefit x z), netting across terms gives

    tax = low rate x f(T) + (high rate - low rate) x min(max(P, 0), max(T, 0), max(f(P), f(T)))
"""

from __future__ import annotations

from itertools import product
from math import prod
from typing import TypeAlias

import numpy as np

from rebal.arrays import Floats
from rebal.tax.accounting.lot_inventory import LotInventory, Parcels
from rebal.tax.accounting.netting import Pools
from rebal.tax.accounting.tally import Rate

# For each pool, what a unit of short-term gain costs and what one of long-term gain does.
Marginal: TypeAlias = tuple[tuple[float, float], ...]

_MOST_MARGINALS = 600


def branches(pools: Pools) -> list[list[Marginal]]:
    """Empty if there are too many."""
    columns = (pools.short_rate, pools.long_rate, pools.cross, pools.benefit)
    each = [_branches(*pool) for pool in zip(*(column.tolist() for column in columns), strict=True)]
    if prod(sum(map(len, own)) for own in each) > _MOST_MARGINALS:
        return []
    return [list(product(*branch)) for branch in product(*each)]


def _branches(short: float, long: float, cross: bool, benefit: float) -> list[list[tuple[float, float]]]:
    if not cross:
        return [sorted(set(product((short, benefit * short), (long, benefit * long))))]
    low, spread = min(short, long), abs(short - long)
    dear, both = np.array([short > long, short < long], float), np.ones(2)
    ways = [[0 * dear, dear], [0 * both, both]]
    ways += [[benefit * dear, dear, benefit * both, both]] if benefit else []
    rates = [[low * share + spread * part for share in (benefit, 1.0) for part in way] for way in ways]
    distinct = [sorted({(round(float(a), 15), round(float(b), 15)) for a, b in branch}) for branch in rates]
    return distinct if spread else distinct[:1]


def cost_at(marginal: Marginal, gains: Floats) -> float:
    """`gains` is 2 x pools."""
    return float((np.array(marginal).T * gains).sum())


def rate_of(marginal: Marginal) -> Rate:
    def rate(inventory: LotInventory, parcels: Parcels) -> Floats:
        own: Floats = np.array(marginal)[inventory.positions.pool[parcels.position], parcels.long.astype(np.intp)]
        return own * parcels.gain * parcels.taxed

    return rate
