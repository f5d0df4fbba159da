"""A mixed-integer linear program under construction, and its solution by HiGHS within a limit of work."""

from __future__ import annotations

from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from rebal.arrays import Floats, Ints, totals
from rebal.solve.backends import highs
from rebal.solve.effort import Effort, Tariff

_SETUP, _CALLBACK, _NODE = Tariff(3e-3, 2e-6), Tariff(1e-3, 1e-6), Tariff(2e-4, 1.5e-7)  # per entry of the matrix
_MOST_NODES = 10**9
# Rows are scaled to lots, so HiGHS's tolerance is a share of a lot. The list that it gives is checked exactly.
_SETTINGS = {"mip_feasibility_tolerance": 1e-7, "mip_rel_gap": 0.0, "mip_abs_gap": 1.0}
# With a good list in hand, HiGHS's own heuristics and restarts take most of its time and find nothing.
_TO_PROVE = {
    **{f"mip_heuristic_run_{name}": False for name in ("feasibility_jump", "rens", "rins", "root_reduced_cost")},
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 1,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_heuristic_effort": 0.0,
}


def run_within(model: highspy.Highs, effort: Effort, limit: float, per_callback: float, per_node: float = 0.0) -> None:
    """Counts HiGHS's work as it goes, and interrupts it at `limit`."""

    def count_work(event: Any) -> None:
        effort.spent += per_callback
        effort.report()
        if not effort.within(limit - event.data_out.mip_node_count * per_node):
            event.interrupt()

    model.cbMipInterrupt.subscribe(count_work)
    model.run()
    effort.spent += max(model.getInfo().mip_node_count, 0) * per_node


class MilpBuilder:
    """Row -1 is the objective."""

    def __init__(self) -> None:
        self._width, self._height = 1, 0
        self._columns: list[Floats] = [np.zeros((3, 1))]  # HiGHS does not look at the rows of a program without columns
        self._rows: list[Floats] = []
        self._entries: list[tuple[Ints, Ints, Floats]] = []

    def columns(self, lower: Floats, upper: ArrayLike, is_integer: ArrayLike = False) -> Ints:
        self._columns.append(np.array([np.full(len(lower), each, float) for each in (lower, upper, is_integer)]))
        self._width += len(lower)
        return np.arange(self._width - len(lower), self._width)

    def rows(self, lower: Floats, upper: ArrayLike) -> Ints:
        self._rows.append(np.array([lower, np.full(len(lower), upper, float)]))
        self._height += len(lower)
        return np.arange(self._height - len(lower), self._height)

    def put(self, row: Ints, column: Ints, coef: ArrayLike) -> None:
        self._entries.append((row, column, np.full(len(row), coef, float)))

    def solve(self, cutoff: float, tolerance: float, effort: Effort, limit: float) -> tuple[Floats | None, float]:
        """Seeks solutions that cost less than `cutoff`, until the best is within `tolerance` of the bound.

        Gives the best columns found, and the bound, which is `cutoff` if there is no such solution.
        """
        row, column, coef = map(np.concatenate, zip(*self._entries, strict=True))
        cost = totals(column[row < 0], coef[row < 0], self._width) / tolerance
        row, column, coef = (each[(row >= 0) & (coef != 0)] for each in (row, column, coef))
        # Each row is divided by the geometric mean of its entries.
        scale = np.exp(
            -totals(row, np.log(np.abs(coef)), self._height) / np.bincount(row, minlength=self._height).clip(1)
        )
        matrix = sp.csc_array((coef * scale[row], (row, column)), shape=(self._height, self._width))
        if effort.spent + 3 * _SETUP(matrix.nnz) > limit:
            return None, -np.inf
        (lower, upper, is_integer), sides = np.hstack(self._columns), np.hstack(self._rows) * scale
        settings: dict[str, Any] = _SETTINGS | (
            {**_TO_PROVE, "objective_bound": cutoff / tolerance} if cutoff < np.inf else {}
        )
        settings["mip_max_nodes"] = int(min((limit - effort.spent) / _NODE(matrix.nnz), _MOST_NODES)) + 1
        deadline, integer = effort.options.deadline, np.flatnonzero(is_integer)
        model = highs.load(cost, (lower, upper), matrix, (sides[0], sides[1]), deadline, integer=integer, **settings)
        effort.spent += _SETUP(matrix.nnz)
        run_within(model, effort, limit, _CALLBACK(matrix.nnz), _NODE(matrix.nnz))
        status, info, found = model.getModelStatus().name, model.getInfo(), highs.incumbent(model)
        if status in ("kInfeasible", "kObjectiveBound"):
            return None, cutoff
        if not len(integer):
            return found, min(info.objective_function_value * tolerance, cutoff) if status == "kOptimal" else -np.inf
        is_bounded = status in ("kOptimal", "kInterrupt", "kTimeLimit", "kSolutionLimit")
        return found, min(info.mip_dual_bound * tolerance, cutoff) if is_bounded else -np.inf
