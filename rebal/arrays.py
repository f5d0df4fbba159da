"""Names for the array types used throughout, and a few operations on indices."""

from __future__ import annotations

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Texts: TypeAlias = NDArray[np.object_]
Dates: TypeAlias = NDArray[np.datetime64]
Sparse: TypeAlias = Any  # a scipy.sparse array


def ragged(counts: Ints) -> tuple[Ints, Ints]:
    """For runs of the given lengths, each element's run and its place within the run."""
    run = np.repeat(np.arange(len(counts)), counts)
    return run, np.arange(len(run)) - (np.cumsum(counts) - counts)[run]


def join(keys: Ints, sorted_keys: Ints) -> tuple[Ints, Ints]:
    """Every pair (i, j) with `keys[i] == sorted_keys[j]`."""
    first = np.searchsorted(sorted_keys, keys, side="left")
    left, offset = ragged(np.searchsorted(sorted_keys, keys, side="right") - first)
    return left, first[left] + offset


def totals(index: Ints, values: Floats | Mask, size: int) -> Floats:
    """The sum of `values` at each index."""
    if size == 1:  # several times quicker, and the usual case: one row over many securities
        return np.array([values.sum()], np.float64)
    return np.bincount(index, values, size).astype(np.float64, copy=False)


def run_starts(index: Ints) -> Ints:
    """Where each run of equal indices begins."""
    return np.flatnonzero(np.diff(index, prepend=-1))


def run_totals(index: Ints, starts: Ints, values: Floats, size: int) -> Floats:
    """`totals`, given `run_starts`. Long runs add up quicker this way, and pairwise, which errs less."""
    return totals(index[starts], np.add.reduceat(values, starts), size)


def running_totals(values: Floats, depth: Ints) -> Floats:
    """Cumulative sums, in place, that begin afresh where depth is 0, so that no run inherits another's rounding."""
    reach, deepest = 1, depth.max(initial=0)
    while reach <= deepest:
        values[reach:] += values[:-reach] * (depth[reach:] >= reach)
        reach *= 2
    return values


def places_within(
    group: Ints, at: Floats, sorted_group: Ints, sorted_at: Floats, side: Literal["left", "right"]
) -> Ints:
    """`np.searchsorted` for pairs, which NumPy does for complex numbers: by the real part, then the imaginary."""
    among, sought = (
        np.column_stack(two).astype(float).view(complex).ravel() for two in ((sorted_group, sorted_at), (group, at))
    )
    return np.searchsorted(among, sought, side)


def unique(indices: Ints) -> Ints:
    """As `np.unique`, whose hashing is far slower than a sort on indices that are nearly in order."""
    ordered = np.sort(indices, kind="stable")
    return ordered.take(run_starts(ordered))
