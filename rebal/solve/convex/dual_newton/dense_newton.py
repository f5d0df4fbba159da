"""The Newton matrix when its rows are few or its pieces are, and what the sparse one shares with it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rebal.arrays import Floats, Ints, Mask, totals

# Rows that repeat one another make the matrix singular, but for this share of its diagonal.
RIDGE = 1e-13
# A row is eliminated only if its own diagonal is at least this share of the rest, or the pivot would lose every digit.
_LEAST_PIVOT = 1e-9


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
        return solve_kept(self._matrix, kept, right)


def solve_kept(matrix: Floats, kept: Mask, right: Floats) -> Floats:
    rows = np.flatnonzero(kept)
    if len(rows) == len(kept):
        return np.linalg.solve(matrix, right).astype(float, copy=False)
    found = np.linalg.solve(matrix.take(rows, axis=0).take(rows, axis=1), right[rows])
    return totals(rows, found.astype(float, copy=False), len(kept))


class TallNewton:
    """W'W + diagonal, where W has few pieces and most rows have a piece of their own, as scenarios do.

    Those rows are eliminated, which leaves a system in u = W change and the other rows.
    """

    def __init__(self, slopes: Floats, own: Floats, damping: Floats) -> None:
        shared = np.einsum("ij,ij->j", slopes, slopes)
        self._slopes, self._diagonal = slopes, own + damping + RIDGE * (own + shared)
        self._loose = self._diagonal > _LEAST_PIVOT * shared

    def times(self, change: Floats) -> Floats:
        product: Floats = (self._slopes @ change) @ self._slopes + self._diagonal * change
        return product

    def solve(self, kept: Mask, right: Floats) -> Floats:
        inverse, tight = (kept & self._loose) / self._diagonal, np.flatnonzero(kept & ~self._loose)
        scaled, border, size = self._slopes * np.sqrt(inverse), self._slopes[:, tight], len(self._slopes)
        matrix = np.block([[-np.eye(size) - scaled @ scaled.T, border], [border.T, np.diag(self._diagonal[tight])]])
        step = np.zeros(len(kept))
        for _ in range(2):  # the second round takes up what the first loses to cancellation
            left = right - self.times(step)
            found = np.linalg.solve(matrix, np.concatenate([-self._slopes @ (inverse * left), left[tight]]))
            step += inverse * (left - found[:size] @ self._slopes)
            step[tight] += found[size:]
        return step
