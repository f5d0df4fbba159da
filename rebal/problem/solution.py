"""What a solver is asked, and what it answers."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf
from typing import Literal, TypeAlias

from rebal.arrays import Floats, Mask
from rebal.problem.definition import Problem

# `infeasible` and `unbounded` are proven. `not_found`: a search or local method ended with no answer and no proof.
Status: TypeAlias = Literal["optimal", "feasible", "infeasible", "unbounded", "out_of_time", "not_found", "numerical"]

# Whatever the setting `gap`, a bound this near proves an objective: by this share of it, or by this much beside 0.
CLOSED, NEGLIGIBLE = 1e-6, 1e-10


def within_gap(objective: float, bound: float, gap: float) -> bool:
    """What `optimal` means to the user: objective - bound <= gap x |objective|."""
    return objective - bound <= max(max(gap, CLOSED) * abs(objective), NEGLIGIBLE)


def standing(objective: float, bound: float | None) -> str:
    """How a search stands, in a few words for the log."""
    found = "no answer" if objective == inf else f"objective {objective:.6g}"
    return found if bound is None or bound == -inf else f"{found}, bound {bound:.6g}"


def external_solver(solver: str) -> str:
    """The NAME of 'cvxpy:NAME', and '' for the solvers that are built in."""
    return solver.partition("cvxpy:")[2]


@dataclass(frozen=True)
class Options:
    solver: str = "auto"  # or 'kernel', 'clarabel', 'cvxpy:NAME'
    deadline: float = inf  # on the clock of `time.monotonic`
    gap: float = 0.01  # a search may stop when objective - bound <= gap x abs(objective)
    patience: float = 1.0  # scales the work that a stalled search does before it stops
    ties: bool = True  # false when any best answer will do
    progress: Callable[[str], None] | None = None

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def external(self) -> str:
        return external_solver(self.solver)

    def built_in(self) -> Options:
        """For the solves that only serve another: ties, probes, and the steps of a search."""
        return replace(self, solver="auto") if self.external else self

    def part(self, share: float) -> Options:
        """With only a share of the time that is left, so that what must follow gets some too."""
        return replace(self, deadline=time.monotonic() + share * self.seconds_left)


@dataclass(frozen=True)
class WarmStart:
    """The point and the duals of a convex solve, from which a similar problem of the same shape can begin."""

    x: Floats
    y: Floats
    is_of_earlier_date: bool = False  # then only the prices of the rows carry over


@dataclass(frozen=True)
class Solution:
    """`x` is given when the status is `optimal` or `feasible`. Kinks and bounds are hit exactly: there is no dust.

    Duals are how much the objective falls per unit by which the binding side is raised: positive at an upper bound,
    negative at a lower. With `infeasible`, they may hold the proof: those that are zero have no part in it.
    """

    status: Status
    x: Floats | None = None
    objective: float = inf
    bound: float | None = None  # proven: no answer has a lower objective
    row_duals: Floats | None = None
    bound_duals: Floats | None = None  # per variable
    # Per derived variable, how much the objective falls if its definition gains a unit; 0 for the others.
    derived_duals: Floats | None = None
    solver: str = ""
    warm: WarmStart | None = None
    # The rows and the bounds that a soft row's miss presses on: loosening one lessens that miss before anything else.
    pressed: tuple[Mask, Mask] | None = None
    fractional: Floats | None = None  # the answer before it was rounded to lots, which the duals belong to

    @property
    def is_convex(self) -> bool:
        """It is one convex solve's, so its duals are slopes of the best objective."""
        return self.row_duals is not None and not self.solver.startswith("search")

    def first(self, size: int, rows: int) -> Solution:
        """Of the first variables and rows only: without those that were added to a problem."""
        lengths = dict.fromkeys(("x", "fractional", "bound_duals", "derived_duals"), size) | {"row_duals": rows}
        kept = {name: values[:n] for name, n in lengths.items() if (values := getattr(self, name)) is not None}
        return replace(self, **kept)


def restricted_to(solution: Solution, problem: Problem) -> Solution:
    """Without what belongs to the variables and rows that were added to `problem`."""
    size, rows, pressed = problem.size, len(problem.rows), solution.pressed
    return replace(solution.first(size, rows), warm=None, pressed=pressed and (pressed[0][:rows], pressed[1][:size]))
