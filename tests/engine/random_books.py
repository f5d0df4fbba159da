"""Seeded sheets that today's holdings can be traded into."""

import numpy as np

from tests.books import FACTORS, SECTORS, market, row


def mandate(seed, size=12):
    """A market, and rows that a portfolio between its holdings and its benchmark meets with room to spare."""
    random, world = np.random.default_rng(seed), market(size, seed)
    known = (world.weights + 0.98 * world.benchmark) / 2
    active = known - world.benchmark

    def around(value, room):
        return {
            "lower": round(value - random.uniform(1, 3) * room, 2),
            "upper": round(value + random.uniform(1, 3) * room, 2),
        }

    rows = [
        row("cap", "position", upper=round(100 * known.max() + 1, 1)),
        row("cash", "position", "CASH", upper=3),
        row("one", "position", world.symbols[0], **around(100 * known[0] + 1, 1.5)),
        row("turnover", measure="turnover", upper=round(50 * np.abs(known - world.weights).sum() + 2, 1)),
        row("duration", measure="sum:duration", **around(known @ world.duration, 0.1)),
        row(
            "tracking",
            measure="risk",
            versus="benchmark",
            upper=round(100 * (active @ world.covariance @ active) ** 0.5 + 0.3, 2),
        ),
        *(
            row(name, "sector", name, group=True, **around(100 * known[world.sector == name].sum(), 1))
            for name in SECTORS
        ),
        *(
            row(name, type=name, projection="model", **around(100 * known @ world.exposures[:, n], 3))
            for n, name in enumerate(FACTORS)
        ),
    ]
    return world, [one for one in rows if one["id"] == "cap" or random.random() < 0.7]
