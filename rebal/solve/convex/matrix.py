"""The linear part of the rows, as dense blocks and a sparse remainder. Products need no SciPy."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rebal.arrays import Floats, Ints, totals
from rebal.problem.model import Projection

# A row is kept dense when it has a term for one variable in so many, or when so few entries hold all the rows.
_DENSE_SHARE = 40
_SMALL = 100_000


@dataclass(frozen=True)
class Block:
    rows: Ints
    var: Ints | slice
    values: Floats  # variables x rows, so that a few variables' entries are quick to gather

    @cached_property
    def squares(self) -> Floats:
        """Per row, the sum of its squared entries."""
        squares: Floats = np.einsum("ij,ij->j", self.values, self.values)
        return squares


@dataclass(frozen=True)
class Matrix:
    shape: tuple[int, int]
    blocks: tuple[Block, ...]
    row: Ints
    var: Ints
    coef: Floats

    @staticmethod
    def of(
        shape: tuple[int, int], linear: tuple[Ints, Ints, Floats], projections: tuple[tuple[Ints, Projection], ...]
    ) -> Matrix:
        """One block over all the variables, unless the projections belong to many separate portfolios."""
        (count, size), (row, var, coef) = shape, linear
        blocks = [Block(rows, block.inputs, _whitened(block)) for rows, block in projections]
        outputs = sum(len(block.rows) for block in blocks)
        if outputs * size > max(_SMALL, 3.5 * sum(block.values.size for block in blocks)):
            return Matrix(shape, tuple(blocks), row, var, coef)
        dense = (np.bincount(row, minlength=count) * _DENSE_SHARE >= size) | (count * size <= _SMALL)
        for block in blocks:
            dense[block.rows] = True
        place, width, kept = np.cumsum(dense) - 1, int(dense.sum()), dense[row]
        values = totals(var * width + np.maximum(place, 0)[row], coef * kept, size * max(width, 1))
        values, kept = values[: size * width].reshape(size, width), ~kept
        for block in blocks:
            if len(block.rows):
                values[_as_slice(block.var), place[block.rows[0]] : place[block.rows[-1]] + 1] += block.values
        return Matrix(shape, (Block(np.flatnonzero(dense), slice(None), values),), row[kept], var[kept], coef[kept])

    @cached_property
    def largest(self) -> Floats:
        """Per row, its largest entry in size."""
        largest = np.zeros(self.shape[0])
        for block in self.blocks:
            largest[block.rows] = np.maximum(block.values.max(0, initial=0.0), -block.values.min(0, initial=0.0))
        np.maximum.at(largest, self.row, np.abs(self.coef))
        return largest

    def times(self, x: Floats) -> Floats:
        product = totals(self.row, self.coef * x[self.var], self.shape[0])
        for block in self.blocks:
            product[block.rows] += x[block.var] @ block.values
        return product

    def priced(self, y: Floats) -> Floats:
        """What a unit of each variable costs at the row prices `y`."""
        product = totals(self.var, self.coef * y[self.row], self.shape[1])
        for block in self.blocks:
            product[block.var] += block.values @ y[block.rows]
        return product


def _whitened(block: Projection) -> Floats:
    return block.exposures if block.root is None else block.exposures @ block.root


def _as_slice(index: Ints | slice) -> Ints | slice:
    if isinstance(index, slice) or not len(index) or (np.diff(index) != 1).any():
        return index
    return slice(index[0], index[-1] + 1)
