"""The Newton matrix when there are many sparse rows: they are eliminated, which leaves a small dense system."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from rebal.arrays import Floats, Ints, Mask, Sparse
from rebal.solve.convex.newton import RIDGE, DenseNewton, solve_kept


class SparseNewton:
    def __init__(self, wide: Mask, dense: Floats, row: Ints, piece: Ints, slopes: Floats, damping: Floats) -> None:
        self._wide, self._narrow = np.flatnonzero(wide), np.flatnonzero(~wide)
        shape = (len(self._narrow), dense.shape[1])
        sparse = sp.csr_array((slopes, ((np.cumsum(~wide) - 1)[row], piece)), shape=shape)
        self._corner = DenseNewton(dense, damping[wide]).matrix
        self._side: Floats = sparse @ dense.T
        gram = sparse @ sparse.T
        diagonal = gram.diagonal()
        self._disjoint = gram.nnz == np.count_nonzero(diagonal)
        self._diagonal = diagonal * (1 + RIDGE) + damping[~wide]
        self._gram: Sparse = gram + sp.diags_array(self._diagonal - diagonal)

    def times(self, change: Floats) -> Floats:
        wide, narrow, product = change[self._wide], change[self._narrow], np.empty(len(change))
        product[self._wide] = self._corner @ wide + narrow @ self._side
        product[self._narrow] = self._side @ wide + self._gram @ narrow
        return product

    def solve(self, kept: Mask, right: Floats) -> Floats:
        inner = np.flatnonzero(kept[self._narrow])
        side = self._side[inner]
        solved = self._eliminated(inner, np.column_stack([side, right[self._narrow[inner]]]))
        passed, step = side.T @ solved, np.zeros(len(kept))
        wide = solve_kept(self._corner - passed[:, :-1], kept[self._wide], right[self._wide] - passed[:, -1])
        step[self._wide], step[self._narrow[inner]] = wide, solved[:, -1] - solved[:, :-1] @ wide
        return step

    def _eliminated(self, inner: Ints, right: Floats) -> Floats:
        if self._disjoint or not len(inner):
            return right / self._diagonal[inner, None]
        from scipy.sparse.linalg import splu

        gram = self._gram[inner][:, inner].tocsc()
        try:
            factors = splu(gram, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        except RuntimeError as error:
            raise np.linalg.LinAlgError from error
        solved: Floats = factors.solve(right)
        return solved
