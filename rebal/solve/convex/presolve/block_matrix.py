"""The linear part of the rows, as a dense block per portfolio and a sparse remainder. Products need no SciPy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress

import numpy as np

from rebal.arrays import Floats, Ints, Mask, totals
from rebal.problem.definition import Projection

# A row is kept dense when it has a term for one variable in so many, or when so few entries hold all the rows.
_DENSE_SHARE = 40
_SMALL = 100_000
# A projection is tall when it has more outputs than inputs, and than this. Its rows are then kept out of the blocks.
_FEWEST_TALL = 100
# Projections of at most a fifth of a portfolio would be mostly zeros in its block. 200 such rows are kept sparse.
_SLIGHT_SHARE, _FEWEST_SLIGHT = 5, 200

Triplets = tuple[Ints, Ints, Floats]  # row, variable, coefficient
Projections = tuple[tuple[Ints, Projection], ...]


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
class BlockMatrix:
    shape: tuple[int, int]
    blocks: tuple[Block, ...]  # each variable is in exactly one
    group: Ints  # per variable: its block
    place: Ints  # and its place there
    row: Ints
    var: Ints
    coef: Floats
    tall: tuple[Block, ...] = ()  # beside the blocks, of which the last then has their outputs
    tall_outputs: Ints = field(default_factory=lambda: np.empty(0, np.intp))

    @staticmethod
    def of(shape: tuple[int, int], linear: Triplets, projections: Projections, bent: tuple[Ints, Ints]) -> BlockMatrix:
        """`bent` is the row and variable of each term that is not linear. A row with many has a place in the block."""
        (count, size), (row, var, coef) = shape, linear
        read = np.concatenate([var[:0], *(block.inputs for _, block in projections)])
        is_tall = [
            len(block.outputs) > max(len(block.inputs), _FEWEST_TALL) and not np.isin(block.outputs, read).any()
            for _, block in projections
        ]
        tall = list(compress(projections, is_tall))
        projections = tuple(one for one, apart in zip(projections, is_tall, strict=True) if not apart)
        projections, slight = _wide_and_slight(size, projections)
        outputs = np.concatenate([var[:0], *(block.outputs for _, block in tall)])
        group, groups = _portfolios(size, projections)
        group[outputs] = groups
        groups += bool(tall)
        blocks, place, sparse = [], np.arange(size), [(row[:0], var[:0], coef[:0]), *map(_triplets, slight)]
        for label, (terms, bends) in enumerate(
            zip(_split(group, groups, var), _split(group, groups, bent[1]), strict=True)
        ):
            members = np.flatnonzero(group == label)
            place[members] = np.arange(len(members))
            own = [(rows, block) for rows, block in projections if len(rows) and group[block.outputs[0]] == label]
            filled = np.bincount(row[terms], minlength=count) + np.bincount(bent[0][bends], minlength=count)
            dense = (filled * _DENSE_SHARE >= max(len(members), 1)) | (
                groups == 1 and count * size <= _SMALL and count <= 200
            )
            for rows, _ in own:
                dense[rows] = True
            for rows, _ in (*tall, *slight):
                dense[rows] = False
            part, kept = (row[terms], var[terms], coef[terms]), dense[row[terms]]
            if not kept.all():
                sparse.append((part[0][~kept], part[1][~kept], part[2][~kept]))
                part = (part[0][kept], part[1][kept], part[2][kept])
            values = _filled(len(members), dense, place, part, own)
            blocks.append(Block(np.flatnonzero(dense), as_slice(members), values))
        row, var, coef = map(np.concatenate, zip(*sparse, strict=True))
        apart = tuple(
            Block(rows, block.inputs, block.exposures if block.root is None else block.exposures @ block.root)
            for rows, block in tall
        )
        return BlockMatrix(shape, tuple(blocks), group, place, row, var, coef, apart, outputs)

    @cached_property
    def largest(self) -> Floats:
        """Per row, its largest entry in size."""
        largest = np.zeros(self.shape[0])
        for block in (*self.blocks, *self.tall):
            steepest = np.maximum(block.values.max(0, initial=0.0), -block.values.min(0, initial=0.0))
            np.maximum.at(largest, block.rows, steepest)
        np.maximum.at(largest, self.row, np.abs(self.coef))
        return largest

    def dense_times(self, x: Floats) -> Floats:
        product = np.zeros(self.shape[0])
        for block in (*self.blocks, *self.tall):
            product[block.rows] += x[block.var] @ block.values
        return product

    def dense_priced(self, y: Floats) -> Floats:
        product = np.empty(self.shape[1])
        for block in self.blocks:
            product[block.var] = block.values @ y[block.rows]
        for block in self.tall:
            product[block.var] += block.values @ y[block.rows]
        return product

    def times(self, x: Floats) -> Floats:
        return self.dense_times(x) + totals(self.row, self.coef * x[self.var], self.shape[0])

    def priced(self, y: Floats) -> Floats:
        """What a unit of each variable costs at the row prices `y`."""
        return self.dense_priced(y) + totals(self.var, self.coef * y[self.row], self.shape[1])


def _wide_and_slight(size: int, projections: Projections) -> tuple[Projections, Projections]:
    """A slight projection reads a small part of a wide one's inputs, as a sector's risk does of the portfolio's."""
    widest = np.zeros(size, np.intp)
    for _, block in projections if len(projections) > 1 else ():
        widest[block.inputs] = np.maximum(widest[block.inputs], len(block.inputs))
    is_slight = [_SLIGHT_SHARE * len(block.inputs) <= widest[block.inputs].max(initial=-1) for _, block in projections]
    slight = tuple(compress(projections, is_slight))
    if sum(len(rows) for rows, _ in slight) < _FEWEST_SLIGHT:
        return projections, ()
    return tuple(one for one, apart in zip(projections, is_slight, strict=True) if not apart), slight


def _triplets(projection: tuple[Ints, Projection]) -> Triplets:
    rows, block = projection
    values = block.exposures if block.root is None else block.exposures @ block.root
    return np.tile(rows, len(block.inputs)), np.repeat(block.inputs, len(rows)), values.ravel()


def _portfolios(size: int, projections: Projections) -> tuple[Ints, int]:
    """Labels the variables of projections that share none alike, and the rest last. One label will do for a few."""
    group = np.full(size, -1)
    for label, (_, block) in enumerate(projections):
        var = np.concatenate([block.inputs, block.outputs])
        joined = group[var]
        if (joined >= 0).any():
            group[np.isin(group, joined[joined >= 0])] = label
        group[var] = label
    outputs = sum(len(rows) for rows, _ in projections)
    if outputs * size <= max(_SMALL, 2.5 * sum(len(rows) * len(block.inputs) for rows, block in projections)):
        return np.zeros(size, np.intp), 1
    labels, group = np.unique(np.where(group < 0, len(projections), group), return_inverse=True)
    return group, len(labels)


def _split(group: Ints, groups: int, var: Ints) -> Sequence[Ints | slice]:
    """The places in `var` of each group's variables."""
    if groups == 1:
        return [slice(None)]
    labels = group[var]
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels, minlength=groups))[:-1])


def _filled(size: int, dense: Mask, place: Ints, terms: Triplets, projections: list[tuple[Ints, Projection]]) -> Floats:
    values, column = np.zeros((size, int(dense.sum()))), np.cumsum(dense) - 1
    for rows, block in projections:
        inputs, outputs = as_slice(place[block.inputs]), slice(column[rows[0]], column[rows[-1]] + 1)
        if block.root is not None and isinstance(inputs, slice):
            np.matmul(block.exposures, block.root, out=values[inputs, outputs])
        else:
            values[inputs, outputs] = block.exposures if block.root is None else block.exposures @ block.root
    np.add.at(values.reshape(-1), place[terms[1]] * values.shape[1] + column[terms[0]], terms[2])
    return values


def as_slice(index: Ints) -> Ints | slice:
    if not len(index) or (np.diff(index) != 1).any():
        return index
    return slice(int(index[0]), int(index[-1]) + 1)
