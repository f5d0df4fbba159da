"""The Newton matrix when a few pieces are in very many sparse rows, as the threshold of `top:N` is in one per security.

Each would fill J G J' among all its rows. So their columns U are kept apart from the rest M, and the Woodbury identity
gives (M + U U')^-1 r = M^-1 (r - U z), with (I + U' M^-1 U) z = U' M^-1 r.
"""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats, Ints, Mask
from rebal.solve.convex.dual_newton.dense_newton import Newton, Slab

# A column is dense from so many entries on. Each costs one more solve, so only the longest are taken.
_FEWEST_ENTRIES, _MOST_COLUMNS = 100, 200


def dense_pieces(piece: Ints) -> Ints:
    """`piece` is that of each entry in the sparse rows."""
    counts = np.bincount(piece)
    dense = np.flatnonzero(counts >= _FEWEST_ENTRIES)
    return dense[np.argsort(-counts[dense], kind="stable")[:_MOST_COLUMNS]]


def take_columns(dense: Ints, slabs: list[Slab], entries: tuple[Ints, Ints, Floats], count: int) -> tuple[Floats, Mask]:
    """The columns of these pieces, which become 0 in the slabs; and which of the entries are of other pieces."""
    (row, piece, slopes), columns = entries, np.zeros((len(dense), count))
    line = np.full(sum(len(slab.pieces) for slab in slabs), -1)
    line[dense] = np.arange(len(dense))
    taken = line[piece] >= 0
    np.add.at(columns, (line[piece[taken]], row[taken]), slopes[taken])
    for slab in slabs:
        own = line[slab.pieces] >= 0
        columns[np.ix_(line[slab.pieces[own]], slab.rows)] += slab.values[own]
        slab.values[own] = 0.0
    return columns, ~taken


class WithDenseColumns:
    def __init__(self, rest: Newton, columns: Floats) -> None:
        """`columns` is U', with a line for each piece."""
        self._rest, self._columns = rest, columns
        self._solved: tuple[Mask, Floats] | None = None

    def times(self, change: Floats) -> Floats:
        return self._rest.times(change) + self._columns @ change @ self._columns

    def solve(self, kept: Mask, right: Floats) -> Floats:
        if self._solved is None or (self._solved[0] != kept).any():
            self._solved = kept.copy(), np.array([self._rest.solve(kept, column) for column in self._columns])
        solved, step = self._solved[1], np.zeros(len(kept))
        capacitance = np.eye(len(solved)) + self._columns @ solved.T
        for again in (False, True):  # the second round takes up what the first loses where M is nearly singular
            plain = self._rest.solve(kept, right - self.times(step) if again else right)
            step += plain - np.linalg.solve(capacitance, self._columns @ plain) @ solved
        return step
