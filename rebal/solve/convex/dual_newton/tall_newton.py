"""The Newton matrix when a projection has more outputs than inputs, as one of scenarios has.

Each scenario's row has an output of its own, so it can be eliminated. With A the inputs' exposures, that leaves a
system in the inputs' moves and the other rows, whose corner is I + A diag(w) A', where w is 1 / each row's own
diagonal. A step then costs scenarios x inputs^2, and no scenarios x scenarios matrix is formed. Rows whose
output is held on a kink have no diagonal to divide by. They stay in the system, and are as a rule about as many as
the free inputs. In an all-cash portfolio every scenario is on its kink, so a QR factorization first rotates those rows
into as many as can be independent.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rebal.arrays import Floats, Ints, Mask, run_starts, totals
from rebal.solve.convex.dual_newton.dense_newton import RIDGE, Slab, factorized
from rebal.solve.convex.presolve.block_matrix import BlockMatrix

# A row is eliminated only if its own diagonal is at least this share of the rest, or the pivot would lose every digit.
_LEAST_PIVOT = 1e-9
# The most entries of a dense array here, beyond which a general sparse solver does better.
_LARGEST = 30_000_000
_CHUNK = 500_000  # entries of A that are scaled at a time, so that no copy of the whole is made


@dataclass(frozen=True)
class _Merged:
    """A variable's pieces as one column of J sqrt(G). The spread of their slopes about it is kept apart."""

    var: Ints
    root: Floats
    column: Floats  # variables x rows
    spread: Floats  # rows x rows

    @staticmethod
    def of(var: Ints, root: Floats, slopes: Floats) -> _Merged:
        first = run_starts(var)
        if len(first) == len(var):
            return _Merged(var, root, slopes, np.zeros((slopes.shape[1],) * 2))
        whole, counts = np.sqrt(np.add.reduceat(root**2, first)), np.diff(first, append=len(var))
        share = (root / np.repeat(whole, counts))[:, None]
        column = np.add.reduceat(share * slopes, first)
        apart = slopes - share * np.repeat(column, counts, axis=0)
        return _Merged(var[first], whole, column, apart.T @ apart)


class TallNewton:
    def __init__(
        self,
        matrix: BlockMatrix,
        var: Ints,
        root: Floats,
        place: Ints,
        slabs: list[Slab],
        entries: tuple[Ints, Ints, Floats],
        damping: Floats,
    ) -> None:
        """`var` and `root` are per free piece, and `place` is each row's number among those of the step.

        The step has all the tall rows, since they are equalities.
        """
        self._tall, self._damping = np.concatenate([place[block.rows] for block in matrix.tall]), damping
        self._other = np.delete(np.arange(len(damping)), self._tall)
        own, is_input = np.full(matrix.shape[1], -1), np.zeros(matrix.shape[1], bool)
        own[matrix.tall_outputs] = np.arange(len(self._tall))  # per output, its row among the tall ones
        is_input[np.concatenate([block.var for block in matrix.tall])] = True
        is_output = own[var] >= 0
        plain = _Merged.of(var[~is_output], root[~is_output], self._slopes(~is_output, slabs, entries, self._other))
        touched, outputs = self._of_outputs(var, root, is_output, slabs, entries)

        chosen, number = is_input[plain.var], np.full(matrix.shape[1], -1)
        self._root, self._inputs = plain.root[chosen], plain.column[chosen]
        number[plain.var[chosen]] = np.arange(len(self._root))
        ends = np.cumsum([0, *(len(block.rows) for block in matrix.tall)])
        # Per projection: each input's number among the free ones, or -1; its A; and its part of the tall rows.
        self._blocks = [
            (number[block.var], block.values, slice(*ends[count : count + 2]))
            for count, block in enumerate(matrix.tall)
        ]

        self._touched, rows = touched, own[outputs.var]
        self._own = totals(rows, outputs.root**2, len(self._tall))
        self._across = np.zeros((len(self._tall), len(touched)))
        self._across[rows] = -outputs.root[:, None] * outputs.column
        rest = plain.column[~chosen]
        self._corner = rest.T @ rest + plain.spread
        self._corner[np.ix_(touched, touched)] += outputs.spread + outputs.column.T @ outputs.column
        diagonal = self._corner.diagonal() + np.einsum("ij,ij->j", self._inputs, self._inputs)
        self._corner += np.diag(damping[self._other] + RIDGE * diagonal)
        self._reduce()

    def _slopes(self, chosen: Mask, slabs: list[Slab], entries: tuple[Ints, Ints, Floats], rows: Ints) -> Floats:
        """The dense part of J sqrt(G) that these pieces have in these rows."""
        if chosen.sum() * len(rows) > _LARGEST:
            raise np.linalg.LinAlgError("too many rows beside the scenarios")
        line, column = np.cumsum(chosen) - 1, np.full(len(self._damping), -1)
        column[rows] = np.arange(len(rows))
        dense = np.zeros((int(chosen.sum()), len(rows)))
        for slab in slabs:
            if len(slab.pieces) and len(slab.rows) and (inside := chosen[slab.pieces]).any():
                dense[np.ix_(line[slab.pieces[inside]], column[slab.rows])] = slab.values[inside]
        row, piece, slopes = entries
        kept = chosen[piece] & (column[row] >= 0)
        np.add.at(dense.reshape(-1), line[piece[kept]] * len(rows) + column[row[kept]], slopes[kept])
        return dense

    def _of_outputs(
        self, var: Ints, root: Floats, is_output: Mask, slabs: list[Slab], entries: tuple[Ints, Ints, Floats]
    ) -> tuple[Ints, _Merged]:
        """The few other rows that the outputs are in, such as a cap on shortfall, and the outputs' part in them."""
        used = np.zeros(len(self._damping), bool)
        used[entries[0][is_output[entries[1]]]] = True
        for slab in slabs:
            used[slab.rows] |= is_output[slab.pieces].any()
        touched = np.flatnonzero(used[self._other])
        slopes = self._slopes(is_output, slabs, entries, self._other[touched])
        return touched, _Merged.of(var[is_output], root[is_output], slopes)

    def _exposed(self, moves: Floats) -> Floats:
        """A' sqrt(G) moves."""
        scaled = np.append(self._root * moves, 0.0)
        return np.concatenate([scaled[number] @ values for number, values, _ in self._blocks])

    def _priced(self, y: Floats) -> Floats:
        """sqrt(G) A y."""
        priced = np.zeros((len(self._root) + 1, *y.shape[1:]))
        for number, values, part in self._blocks:
            priced[number] += values @ y[part]
        return np.asarray((priced[:-1].T * self._root).T)

    def _reduce(self) -> None:
        size, count = len(self._root), len(self._other)
        weights, shared = np.append(self._root**2, 0.0), np.empty(len(self._tall))
        for number, values, part in self._blocks:
            shared[part] = np.einsum("i,ij,ij->j", weights[number], values, values)
        self._diagonal = self._own + self._damping[self._tall] + RIDGE * (self._own + shared)
        loose = self._diagonal > _LEAST_PIVOT * shared
        self._inverse, self._tight = loose / self._diagonal, np.flatnonzero(~loose)
        gram, held = np.zeros((size, size)), np.zeros((size, len(self._tight)))
        for number, values, part in self._blocks:
            free, scale = np.flatnonzero(number >= 0), np.sqrt(self._inverse[part])
            width, own = _CHUNK // max(len(free), 1), np.zeros((len(free), len(free)))
            for start in range(0, len(scale), width):
                scaled = values[free, start : start + width]
                scaled *= scale[start : start + width]
                own += scaled @ scaled.T
            gram[np.ix_(number[free], number[free])] += own
            inside = np.flatnonzero((self._tight >= part.start) & (self._tight < part.stop))
            held[np.ix_(number[free], inside)] = values[np.ix_(free, self._tight[inside] - part.start)]
        gram *= self._root[:, None] * self._root
        held *= self._root[:, None]
        passed, side, corner = self._inverse[:, None] * self._across, self._inputs.copy(), self._corner.copy()
        side[:, self._touched] -= self._priced(passed)
        corner[np.ix_(self._touched, self._touched)] -= self._across.T @ passed
        tight, diagonal = np.vstack([held, self._across[self._tight].T]).T, self._diagonal[self._tight]
        self._rotation: Floats | None = None
        if len(tight) > tight.shape[1]:
            self._rotation, tight = np.linalg.qr(tight / np.sqrt(diagonal)[:, None])
            diagonal = np.ones(len(tight))
        below = np.zeros((len(tight), count))
        below[:, self._touched] = tight[:, size:]
        self._matrix = np.block(
            [
                [-np.eye(size) - gram, side, tight[:, :size].T],
                [side.T, corner, below.T],
                [tight[:, :size], below, np.diag(diagonal)],
            ]
        )
        self._factors: tuple[Mask, Callable[[Floats], Floats]] | None = None

    def times(self, change: Floats) -> Floats:
        tall, other = change[self._tall], change[self._other]
        moves, product = self._priced(tall) + self._inputs @ other, np.empty(len(change))
        product[self._tall] = self._exposed(moves) + self._diagonal * tall + self._across @ other[self._touched]
        product[self._other] = moves @ self._inputs + self._corner @ other
        product[self._other[self._touched]] += tall @ self._across
        return product

    def solve(self, kept: Mask, right: Floats) -> Floats:
        """The scenarios' rows are equalities, so they are always kept."""
        size, count = len(self._root), len(self._other)
        used = np.concatenate([np.ones(size, bool), kept[self._other], np.ones(len(self._matrix) - size - count, bool)])
        if self._factors is None or (self._factors[0] != used).any():
            self._factors = used, factorized(self._matrix if used.all() else self._matrix[used][:, used])
        step, found, root = np.zeros(len(kept)), np.zeros(len(used)), np.sqrt(self._diagonal[self._tight])
        for again in (False, True):  # the second round takes up what the first loses to cancellation
            left = right - self.times(step) if again else right
            passed, other = self._inverse * left[self._tall], left[self._other]
            other[self._touched] -= passed @ self._across
            own = left[self._tall[self._tight]]
            rotated = own if self._rotation is None else (own / root) @ self._rotation
            reduced = np.concatenate([-self._priced(passed), other, rotated])
            found[used] = self._factors[1](reduced[used])
            moves, other, tight = np.split(found, [size, size + count])
            passed -= self._inverse * (self._exposed(moves) + self._across @ other[self._touched])
            if self._rotation is not None:
                # What lies outside the rotation's span meets only the rows' own diagonal.
                tight = (self._rotation @ (tight - rotated) + own / root) / root
            passed[self._tight] = tight
            step[self._tall] += passed
            step[self._other] += other
        return step
