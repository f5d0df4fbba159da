"""The Newton matrix when its rows are few, and what the other forms share with it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rebal.arrays import Floats, Ints, Mask, totals

# Rows that repeat one another make the matrix singular, but for this share of its diagonal.
RIDGE = 1e-13


class Newton(Protocol):
    def times(self, change: Floats) -> Floats: ...

    def solve(self, kept: Mask, right: Floats) -> Floats:
        """Solves on the kept rows alone. `right` and the answer have an entry for every row."""


@dataclass(frozen=True)
class Slab:
    """A dense part of J sqrt(G). Rows and pieces are numbered among those of the step."""

    rows: Ints
    pieces: Ints
    values: Floats  # pieces x rows


class DenseNewton:
    def __init__(self, slopes: Floats, damping: Floats) -> None:
        self._matrix = slopes.T @ slopes
        diagonal = self._matrix.reshape(-1)[:: len(damping) + 1]
        diagonal += RIDGE * diagonal + damping

    def times(self, change: Floats) -> Floats:
        return self._matrix @ change

    def solve(self, kept: Mask, right: Floats) -> Floats:
        rows = np.flatnonzero(kept)
        if len(rows) == len(kept):
            return np.linalg.solve(self._matrix, right).astype(float, copy=False)
        found = np.linalg.solve(self._matrix.take(rows, axis=0).take(rows, axis=1), right[rows])
        return totals(rows, found.astype(float, copy=False), len(kept))


def factorized(matrix: Floats, *, definite: bool = False) -> Callable[[Floats], Floats]:
    """The solver of a large symmetric system, for use more than once. It needs SciPy.

    Cholesky's method takes half the time of LU, but rounding can leave a `definite` matrix with a negative pivot.
    """
    from scipy.linalg.lapack import dgetrf, dgetrs, dpotrf, dpotrs

    if not len(matrix):
        return lambda right: right
    if definite:
        root, failed = dpotrf(matrix.T, clean=False)
        if not failed:
            return lambda right: np.asarray(dpotrs(root, right)[0])
    factors, pivots, singular = dgetrf(matrix.T)
    if singular:
        raise np.linalg.LinAlgError("the matrix is singular")
    return lambda right: np.asarray(dgetrs(factors, pivots, right)[0])
