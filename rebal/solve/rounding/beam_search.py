"""Beam search over a knapsack: decides one security after another, and keeps the most promising partial lists.

A partial list is judged by the reduced costs of its choices, plus what it will cost the remaining securities to make up
for e, the sum of its choices' deviations from their expected effects. With the remainder taken as normal, with the mean
field's covariance C, that is e' C^-1 e / 2. This is the M-algorithm of lattice decoding, with the mean field's
lookahead in place of a Cholesky factor. C^-1 is built from the last security backwards, by the Woodbury identity.
"""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats
from rebal.solve.rounding.mean_field import MeanField

# An option is left out if its reduced cost is so many temperatures. Its probability is then under a millionth.
_HOPELESS = 14.0
# What it costs, in temperatures, to miss a row at all, and again for each usual lot by which it is missed.
_MISS = 1e4
# Few lists hit a row that is narrower than this many usual lots, so before it is closed the beam widens in proportion.
_ROOMY, _WIDENING, WIDEST = 0.6, 16, 30_000
_LEAST_VARIANCE = 1e-4


def beam_search(field: MeanField, width: int, count: int) -> tuple[Floats, int]:
    """The `count` best lists found, as lists x variables with the best first; and how many partial lists were kept."""
    knapsack, rows = field.knapsack, field.knapsack.rows
    means, allowed = field.means(), field.energy < _HOPELESS
    choice = field.energy.argmin(axis=1)
    is_open = allowed.sum(axis=1) > 1
    order, settled = knapsack.order[is_open[knapsack.order]], np.flatnonzero(~is_open)
    centred = knapsack.effect[order] - means[order, None]
    probability, allowed, energies = field.probability[order], allowed[order], field.energy[order]
    # Of each step: the rows that it moves, and the variance that the later steps have left to give each row.
    moved = ((knapsack.effect[order, :, :rows] != 0) & allowed[:, :, None]).any(axis=1)
    closing = moved & (np.cumsum(moved[::-1], axis=0)[::-1] == 1)
    own = (probability[:, None, :] @ centred[:, :, :rows] ** 2)[:, 0]
    left = np.cumsum(own[::-1], axis=0)[::-1] - own + _LEAST_VARIANCE
    widening = (closing * (_ROOMY / (knapsack.upper - knapsack.lower).clip(_ROOMY / _WIDENING))).max(axis=1, initial=1)

    precision, steps = np.diag(1 / field.variance), []
    for step in reversed(range(len(order))):
        options = np.flatnonzero(allowed[step])
        shift, root = centred[step, options], np.sqrt(probability[step, options])
        pull = precision @ shift.T
        inner = shift @ pull
        gain = np.linalg.inv(inner * root * root[:, None] + np.eye(len(root))) * root * root[:, None]
        precision -= pull @ gain @ pull.T
        steps.append((options, shift, pull, gain / 2, energies[step, options] + inner.diagonal() / 2))

    error = (knapsack.effect[settled, choice[settled]].sum(axis=0) + means[order].sum(axis=0) - field.value)[None]
    lower, upper = knapsack.lower - field.value[:rows], knapsack.upper - field.value[:rows]
    score, trail = np.zeros(1), []
    for step, (options, shift, pull, gain, energy) in enumerate(reversed(steps)):
        lean = error @ pull
        scores = (score + ((lean @ gain) * lean).sum(axis=1))[:, None] + lean + energy
        row = np.flatnonzero(moved[step])
        after = error[:, row].T[:, :, None] + shift[:, row].T[:, None, :]
        beyond = np.maximum(np.maximum(lower[row, None, None] - after, after - upper[row, None, None]), 0.0)
        for place in np.flatnonzero(closing[step, row]).tolist():
            # The row's value is now known, so its true reduced cost replaces the normal density's.
            value, miss = after[place], beyond[place]
            scores += _MISS * ((miss > 0) + miss) + abs(field.tilt[row[place]]) * 2 * miss
            scores -= value * (field.tilt[row[place]] + value / (2 * field.variance[row[place]]))
        ranking = scores.ravel() + (0.5 / left[step, row]) @ (beyond * beyond).reshape(len(row), scores.size)
        keep = min(int(width * widening[step + 1 : step + 5].max(initial=1)), WIDEST)
        kept = np.argpartition(ranking, keep)[:keep] if len(ranking) > keep else np.arange(len(ranking))
        parent, option = np.divmod(kept, len(options))
        score, error = scores.ravel()[kept], error[parent] + shift[option]
        trail.append((parent, options[option]))

    best = np.argsort(score, kind="stable")[:count]
    lists = np.tile(choice, (len(best), 1))
    for name, (parent, option) in zip(order[::-1], reversed(trail), strict=True):
        lists[:, name], best = option[best], parent[best]
    return knapsack.value[np.arange(len(knapsack.var)), lists[:, knapsack.name]], sum(len(one) for one, _ in trail)
