"""The Newton matrix when there are many sparse rows, or many portfolios.

Rows in a slab are wide and the others narrow. The more numerous kind is eliminated, which leaves a dense system in the
other: narrow rows for issuer caps or the trades between periods, wide ones for accounts that pool their impact.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from rebal.arrays import Floats, Ints, Mask, Sparse, ragged, totals
from rebal.solve.convex.dual_newton.dense_newton import RIDGE, Newton, Slab, factorized
from rebal.solve.convex.presolve.block_matrix import as_slice

# A dense system larger than this takes longer than a general sparse solver would.
_LARGEST = 3000


def sparse_newton(slabs: list[Slab], row: Ints, piece: Ints, slopes: Floats, damping: Floats) -> Newton:
    count, size = len(damping), sum(len(slab.pieces) for slab in slabs)
    uses = np.bincount(np.concatenate([slab.rows for slab in slabs]), minlength=count)
    narrow = uses[row] == 0
    sparse = sp.csc_array((slopes[narrow], (row[narrow], piece[narrow])), shape=(count, size))
    row, piece, slopes = row[~narrow], piece[~narrow], slopes[~narrow]
    slabs = [_with_entries(slab, row, piece, slopes, count, size) for slab in slabs]
    uses = np.bincount(np.concatenate([slab.rows for slab in slabs]), minlength=count)
    gram = sparse.tocsr() @ sparse.T
    squares = sum(totals(slab.rows, np.einsum("ij,ij->j", slab.values, slab.values), count) for slab in slabs)
    wide, shared = np.count_nonzero(uses), np.count_nonzero(uses != 1)
    if min(wide, shared) > _LARGEST:
        raise np.linalg.LinAlgError("too many rows of both kinds")
    kind = _NarrowFirst if len(slabs) == 1 or wide <= shared else _WideFirst
    return kind(slabs, sparse, uses, gram, RIDGE * (gram.diagonal() + squares) + damping)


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


def _touched(slab: Slab, sparse: Sparse) -> tuple[Ints, Sparse]:
    """The narrow rows that share a piece with the slab, and their entries on its pieces."""
    own = sparse if len(slab.pieces) == sparse.shape[1] else sparse[:, slab.pieces]
    touched = np.bincount(own.indices, minlength=own.shape[0]) > 0
    narrow = np.flatnonzero(touched)
    shape = (len(narrow), own.shape[1])
    return narrow, sp.csc_array((own.data, (np.cumsum(touched) - 1)[own.indices], own.indptr), shape=shape)


class _Parted:
    """J sqrt(G) is the slabs in the wide rows, and `sparse` in the narrow ones. `gram` is the square of the latter."""

    def __init__(self, slabs: list[Slab], sparse: Sparse, uses: Ints, gram: Sparse, damping: Floats) -> None:
        self._slabs, self._sparse, self._uses, self._gram, self._damping = slabs, sparse, uses, gram, damping
        self._reduced: tuple[Mask, Floats, _Inverse] | None = None
        self._factors: tuple[Mask, Callable[[Floats], Floats]] | None = None

    def times(self, change: Floats) -> Floats:
        moves = self._sparse.T @ change + self._wide_moves(change)
        product: Floats = self._sparse @ moves + self._wide_rows(moves) + self._damping * change
        return product

    def _wide_moves(self, change: Floats) -> Floats:
        moves = np.empty(self._sparse.shape[1])
        for slab in self._slabs:
            moves[slab.pieces] = slab.values @ change[slab.rows]
        return moves

    def _wide_rows(self, moves: Floats) -> Floats:
        product = np.zeros(len(self._uses))
        for slab in self._slabs:
            product[slab.rows] += moves[slab.pieces] @ slab.values
        return product


class _NarrowFirst(_Parted):
    def solve(self, kept: Mask, right: Floats) -> Floats:
        # The wide rows are put in the order of the slabs, so that each block of their matrix lies together.
        listed, narrow = np.concatenate([slab.rows for slab in self._slabs]), kept & (self._uses == 0)
        wide = listed[np.sort(np.unique(listed, return_index=True)[1])]
        if self._reduced is None or (self._reduced[0] != narrow).any():
            inverse = _Inverse(self._gram, self._damping, narrow)
            self._reduced = narrow, self._complement(wide, inverse), inverse
        _, matrix, inverse = self._reduced
        if self._factors is None or (self._factors[0] != kept).any():
            used = kept[wide]
            self._factors = kept.copy(), factorized(matrix if used.all() else matrix[used][:, used], definite=True)
        passed = right - self._wide_rows(self._sparse.T @ inverse.times(right))
        rows = wide[kept[wide]]
        step = totals(rows, self._factors[1](passed[rows]), len(kept))
        return step + inverse.times(right - self._sparse @ self._wide_moves(step))

    def _complement(self, wide: Ints, inverse: _Inverse) -> Floats:
        """The Schur complement W (I - N' inverse N) W', for W the wide rows and N the narrow, block by block.

        Between periods the middle term has one entry for each security and pair of periods. It is then formed
        outright, which is several times quicker than a pass through the narrow rows for every wide one.
        """
        matrix, place = np.diag(self._damping[wide]), np.zeros(len(self._uses), np.intp)
        place[wide] = np.arange(len(wide))
        places = [as_slice(place[slab.rows]) for slab in self._slabs]
        ends = np.cumsum([0, *(len(slab.pieces) for slab in self._slabs)])
        across = self._sparse[:, np.concatenate([slab.pieces for slab in self._slabs])].T
        parts = [across[start:end] for start, end in pairwise(ends)]
        for count, (slab, own, part) in enumerate(zip(self._slabs, places, parts, strict=True)):
            if inverse.sparse is not None and len(slab.rows) > len(self._slabs) > 1:
                passed = (part @ inverse.sparse).T.tocsr()
                backs = (other @ passed @ slab.values for other in parts[:count])
                _add(matrix, own, own, slab.values.T @ (slab.values - part @ passed @ slab.values))
            else:
                side = part.T @ slab.values
                solved = inverse.times(side)
                backs = (other @ solved for other in parts[:count])
                _add(matrix, own, own, slab.values.T @ slab.values - side.T @ solved)
            for other, theirs, back in zip(self._slabs, places, backs, strict=False):
                through = -(other.values.T @ back)
                _add(matrix, theirs, own, through)
                _add(matrix, own, theirs, through.T)
        return matrix


def _add(matrix: Floats, rows: Ints | slice, columns: Ints | slice, block: Floats) -> None:
    matrix[rows if isinstance(rows, slice) or isinstance(columns, slice) else rows[:, None], columns] += block


class _WideFirst(_Parted):
    @cached_property
    def _parts(self) -> list[tuple[Ints, Floats, Floats]]:
        """Per slab: the narrow rows that it meets, and what it adds among its own rows and between the two kinds."""
        touched = [_touched(slab, self._sparse) for slab in self._slabs]
        return [
            (narrow, slab.values.T @ slab.values, entries @ slab.values)
            for slab, (narrow, entries) in zip(self._slabs, touched, strict=True)
        ]

    def solve(self, kept: Mask, right: Floats) -> Floats:
        if self._factors is None or (self._factors[0] != kept).any():
            self._factors = kept.copy(), self._solver(kept)
        return self._factors[1](right)

    def _solver(self, kept: Mask) -> Callable[[Floats], Floats]:
        is_shared = self._uses != 1
        shared, place = np.flatnonzero(is_shared), np.cumsum(is_shared) - 1
        matrix, eliminated = self._gram[shared][:, shared].toarray() + np.diag(self._damping[shared]), []
        for slab, (narrow, corner, side) in zip(self._slabs, self._parts, strict=True):
            own, common = (self._uses[slab.rows] == 1) & kept[slab.rows], self._uses[slab.rows] > 1
            rows, others = slab.rows[own], place[np.concatenate([slab.rows[common], narrow])]
            below, first = np.vstack([corner[common], side]), others[: common.sum()]
            matrix[np.ix_(others, first)] += below[:, common]
            matrix[np.ix_(first, others[len(first) :])] += side[:, common].T
            border = below[:, own]
            solve_own = factorized(corner[np.ix_(own, own)] + np.diag(self._damping[rows]), definite=True)
            solved = solve_own(border.T)
            matrix[np.ix_(others, others)] -= border @ solved
            eliminated.append((rows, others, solve_own, solved))
        used = kept[shared]
        solve_shared = factorized(matrix if used.all() else matrix[used][:, used], definite=True)

        def solve(right: Floats) -> Floats:
            passed, found = right[shared], np.zeros(len(shared))
            for rows, others, _, solved in eliminated:
                passed[others] -= right[rows] @ solved
            found[used] = solve_shared(passed[used])
            step = totals(shared, found, len(right))
            for rows, others, solve_own, solved in eliminated:
                step[rows] = solve_own(right[rows]) - solved @ found[others]
            return step

        return solve


class _Inverse:
    """Of gram + damping on the kept rows, and zero on the others. It is formed outright where it is sparse."""

    def __init__(self, gram: Sparse, damping: Floats, kept: Mask) -> None:
        diagonal, self._rows, self._count = gram.diagonal(), np.flatnonzero(kept), len(kept)
        self.sparse: Sparse | None = None
        if gram.nnz == np.count_nonzero(diagonal) or not kept.any():
            self.sparse = sp.diags_array(kept / (diagonal + damping), format="csc")
            return
        from scipy.sparse.csgraph import connected_components
        from scipy.sparse.linalg import splu

        rows = self._rows
        matrix = (gram + sp.diags_array(damping)).tocsr()[rows][:, rows].T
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
            self.sparse = sp.csc_array((entries, (rows[row], rows[column])), shape=gram.shape)

    def times(self, right: Floats) -> Floats:
        product: Floats = self._solved(right) if self.sparse is None else self.sparse @ right
        return product

    def _solved(self, right: Floats) -> Floats:
        solved = np.zeros_like(right)
        solved[self._rows] = self._factors.solve(right[self._rows])
        return solved
