"""A mixed-integer linear program under construction, and its solution by HiGHS."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from rebal.arrays import Floats, Ints


class Program:
    def __init__(self) -> None:
        self.width = self.height = 0
        self._columns: list[Floats] = []
        self._rows: list[Floats] = []
        self._entries: list[tuple[Ints, Ints, Floats]] = []

    def columns(
        self, count: int, lower: ArrayLike, upper: ArrayLike, cost: ArrayLike = 0.0, *, whole: bool = False
    ) -> Ints:
        self._columns.append(np.array([np.full(count, each, float) for each in (lower, upper, cost, whole)]))
        self.width += count
        return np.arange(self.width - count, self.width)

    def switches(self, count: int) -> Ints:
        return self.columns(count, 0.0, 1.0, whole=True)

    def rows(self, count: int, lower: ArrayLike, upper: ArrayLike) -> Ints:
        self._rows.append(np.array([np.full(count, each, float) for each in (lower, upper)]))
        self.height += count
        return np.arange(self.height - count, self.height)

    def put(self, row: Ints, column: Ints, coef: ArrayLike) -> None:
        self._entries.append((row, column, np.full(len(row), coef, float)))

    def require(self, lower: ArrayLike, upper: ArrayLike, *terms: tuple[Ints, ArrayLike]) -> None:
        """A row for each element of the terms, which are columns and their coefficients."""
        rows = self.rows(len(terms[0][0]), lower, upper)
        for column, coef in terms:
            self.put(rows, column, coef)

    def solve(self, nodes: int, gap: float, seconds: float) -> Floats | None:
        """The best values found within the limits. Only the limit on nodes gives the same answer every time."""
        import highspy
        import scipy.sparse as sp

        row, column, coef = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sp.csc_array((coef, (row, column)), shape=(self.height, self.width))
        matrix.eliminate_zeros()
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = matrix.shape
        model.col_lower_, model.col_upper_, model.col_cost_, whole = np.hstack(self._columns)
        model.row_lower_, model.row_upper_ = np.hstack(self._rows)
        kinds = (highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger)
        model.integrality_ = [kinds[each] for each in whole.astype(int).tolist()]
        stored = model.a_matrix_
        stored.start_, stored.index_, stored.value_ = matrix.indptr, matrix.indices, matrix.data
        highs = highspy.Highs()
        settings = {
            "output_flag": False,
            "time_limit": max(seconds, 0.0),
            "mip_max_nodes": nodes,
            "mip_rel_gap": gap,
            "mip_feasibility_tolerance": 1e-8,
        }
        for name, value in settings.items():
            highs.setOptionValue(name, value)
        highs.passModel(model)
        highs.run()
        found = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
        return np.array(highs.getSolution().col_value) if found else None
