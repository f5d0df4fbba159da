"""The Newton matrix when there are many sparse rows, or many portfolios.

Rows in a slab are wide and the others narrow. The more numerous kind is eliminated, which leaves a dense system in the
other: narrow rows for issuer caps or the trades between periods, wide ones for accounts that pool their impact.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from rebal.arrays import Floats, Ints, Mask, Sparse, ragged, totals
from rebal.solve.convex.dual_newton.dense_newton import RIDGE, Newton, Slab, solve_kept

# A dense system larger than this takes longer than a general sparse solver would.
_LARGEST = 3000


@dataclass(frozen=True)
class _Part:
    """What one slab adds to the matrix."""

    wide: Ints
    narrow: Ints  # those that share a piece with the slab
    corner: Floats  # wide x wide
    side: Floats  # narrow x wide


def sparse_newton(slabs: list[Slab], row: Ints, piece: Ints, slopes: Floats, damping: Floats) -> Newton:
    count, size = len(damping), sum(len(slab.pieces) for slab in slabs)
    uses = np.bincount(np.concatenate([slab.rows for slab in slabs]), minlength=count)
    narrow = uses[row] == 0
    sparse = sp.csc_array((slopes[narrow], (row[narrow], piece[narrow])), shape=(count, size))
    row, piece, slopes = row[~narrow], piece[~narrow], slopes[~narrow]
    parts = [_part(_with_entries(slab, row, piece, slopes, count, size), sparse) for slab in slabs]
    uses = np.bincount(np.concatenate([part.wide for part in parts]), minlength=count)
    gram = sparse.tocsr() @ sparse.T
    diagonal = gram.diagonal() + sum(totals(part.wide, part.corner.diagonal(), count) for part in parts)
    wide, shared = np.count_nonzero(uses), np.count_nonzero(uses != 1)
    if min(wide, shared) > _LARGEST:
        raise np.linalg.LinAlgError("too many rows of both kinds")
    kind = _NarrowFirst if len(slabs) == 1 or wide <= shared else _WideFirst
    return kind(parts, uses, gram, RIDGE * diagonal + damping)


def _with_entries(slab: Slab, row: Ints, piece: Ints, slopes: Floats, count: int, size: int) -> Slab:
    place = np.full(size, -1)
    place[slab.pieces] = np.arange(len(slab.pieces))
    own = np.flatnonzero(place[piece] >= 0)
    used = np.zeros(count, bool)
    used[slab.rows] = used[row[own]] = True
    column, values = np.cumsum(used) - 1, slab.values
    if used.sum() > len(slab.rows):
        values = np.zeros((len(slab.pieces), int(used.sum())))
        values[:, column[slab.rows]] = slab.values
    np.add.at(values.reshape(-1), place[piece[own]] * values.shape[1] + column[row[own]], slopes[own])
    return Slab(np.flatnonzero(used), slab.pieces, values)


def _part(slab: Slab, sparse: Sparse) -> _Part:
    own = sparse if len(slab.pieces) == sparse.shape[1] else sparse[:, slab.pieces]
    touched = np.bincount(own.indices, minlength=own.shape[0]) > 0
    narrow = np.flatnonzero(touched)
    own = sp.csc_array((own.data, (np.cumsum(touched) - 1)[own.indices], own.indptr), shape=(len(narrow), own.shape[1]))
    return _Part(slab.rows, narrow, slab.values.T @ slab.values, own @ slab.values)


class _Parted:
    def __init__(self, parts: list[_Part], uses: Ints, gram: Sparse, damping: Floats) -> None:
        self._parts, self._uses, self._gram, self._damping = parts, uses, gram, damping
        self._reduced: tuple[Mask, Floats, _Inverse] | None = None

    def times(self, change: Floats) -> Floats:
        product: Floats = self._gram @ change + self._damping * change + self._across(change)
        for part in self._parts:
            product[part.wide] += part.corner @ change[part.wide]
        return product

    def _across(self, change: Floats) -> Floats:
        """The product with the entries between a wide and a narrow row."""
        product = np.zeros(len(change))
        for part in self._parts:
            product[part.wide] += change[part.narrow] @ part.side
            product[part.narrow] += part.side @ change[part.wide]
        return product


class _NarrowFirst(_Parted):
    def solve(self, kept: Mask, right: Floats) -> Floats:
        wide, narrow = np.flatnonzero(self._uses), kept & (self._uses == 0)
        if self._reduced is None or (self._reduced[0] != narrow).any():
            inverse = _Inverse(self._gram, self._damping, narrow)
            self._reduced = narrow, self._complement(wide, inverse), inverse
        _, matrix, inverse = self._reduced
        passed = right - self._across(inverse.times(right))
        step = totals(wide, solve_kept(matrix, kept[wide], passed[wide]), len(kept))
        return step + inverse.times(right - self._across(step))

    def _complement(self, wide: Ints, inverse: _Inverse) -> Floats:
        matrix, place = np.diag(self._damping[wide]), np.cumsum(self._uses > 0) - 1
        for count, part in enumerate(self._parts):
            solved, own = inverse.times_few(part.narrow, part.side), place[part.wide]
            matrix[np.ix_(own, own)] += part.corner - part.side.T @ solved[part.narrow]
            for other in self._parts[:count]:
                through = other.side.T @ solved.take(other.narrow, axis=0)
                matrix[np.ix_(place[other.wide], own)] -= through
                matrix[np.ix_(own, place[other.wide])] -= through.T
        return matrix


class _WideFirst(_Parted):
    def solve(self, kept: Mask, right: Floats) -> Floats:
        shared, place = np.flatnonzero(self._uses != 1), np.cumsum(self._uses != 1) - 1
        matrix, passed = self._gram[shared][:, shared].toarray() + np.diag(self._damping[shared]), right[shared]
        eliminated = []
        for part in self._parts:
            own, common = (self._uses[part.wide] == 1) & kept[part.wide], self._uses[part.wide] > 1
            rows, others = part.wide[own], place[np.concatenate([part.wide[common], part.narrow])]
            below, first = np.vstack([part.corner[common], part.side]), others[: common.sum()]
            matrix[np.ix_(others, first)] += below[:, common]
            matrix[np.ix_(first, others[len(first) :])] += part.side[:, common].T
            border = below[:, own]
            corner = part.corner[np.ix_(own, own)] + np.diag(self._damping[rows])
            solved = np.linalg.solve(corner, np.column_stack([border.T, right[rows]]))
            through = border @ solved
            matrix[np.ix_(others, others)] -= through[:, :-1]
            passed[others] -= through[:, -1]
            eliminated.append((rows, others, solved))
        found = solve_kept(matrix, kept[shared], passed)
        step = totals(shared, found, len(kept))
        for rows, others, solved in eliminated:
            step[rows] = solved[:, -1] - solved[:, :-1] @ found[others]
        return step


class _Inverse:
    """Of gram + damping on the kept rows, and zero on the others. It is formed outright where it is sparse."""

    def __init__(self, gram: Sparse, damping: Floats, kept: Mask) -> None:
        diagonal, self._rows, self._count = gram.diagonal(), np.flatnonzero(kept), len(kept)
        self._sparse: Sparse | None = None
        if gram.nnz == np.count_nonzero(diagonal) or not kept.any():
            self._sparse = sp.diags_array(kept / (diagonal + damping), format="csc")
            return
        from scipy.sparse.csgraph import connected_components
        from scipy.sparse.linalg import splu

        rows = self._rows
        matrix = (gram[rows][:, rows] + sp.diags_array(damping[rows])).tocsc()
        try:
            self._factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        except RuntimeError as error:
            raise np.linalg.LinAlgError from error
        label = connected_components(matrix, directed=False)[1]
        sizes = np.bincount(label)
        if sizes.max() <= 40:
            # Rows that are not connected do not meet in the inverse, so one solve gives a column of every component.
            order, seeds = np.argsort(label, kind="stable"), np.zeros((len(rows), sizes.max()))
            seeds[order, ragged(sizes)[1]] = 1.0
            row, place = ragged(sizes[label])
            column = order[(np.cumsum(sizes) - sizes)[label[row]] + place]
            entries = self._factors.solve(seeds)[row, place]
            self._sparse = sp.csc_array((entries, (rows[row], rows[column])), shape=gram.shape)

    def times(self, right: Floats) -> Floats:
        product: Floats = self._solved(right) if self._sparse is None else self._sparse @ right
        return product

    def times_few(self, rows: Ints, values: Floats) -> Floats:
        """The product with a matrix that is zero but on these rows."""
        if self._sparse is not None:
            product: Floats = self._sparse[:, rows] @ values
            return product
        right = np.zeros((self._count, values.shape[1]))
        right[rows] = values
        return self._solved(right)

    def _solved(self, right: Floats) -> Floats:
        solved = np.zeros_like(right)
        solved[self._rows] = self._factors.solve(right[self._rows])
        return solved
