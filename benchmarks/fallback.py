"""How often the kernel hands a problem to Clarabel or HiGHS, on the seeded random problems of the tests.

They have 4 to 120 securities and every convex form. Many are ill-scaled, degenerate or infeasible. The second family
adds a row that is within 1e-3 to 1e-7 of the tightest that can hold, on either side, or exactly on it. Every problem is
also given to Clarabel alone. The two disagree if one finds an answer that the other proves impossible, or if Clarabel's
objective is better by more than 1e-7 of the objective's slopes; on the edge, where a hair of tolerance is worth more,
only the first counts.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterable

from benchmarks.common.measure import print_table
from rebal.problem.definition import Problem
from rebal.problem.solution import Options
from rebal.solve.convex import minimize
from tests.solve.convex.problems import ROOMS, on_the_edge, random_problem, slope_size


def run(args: argparse.Namespace) -> None:
    plain, tight = (40, 12) if args.quick else (1000, 500)
    edges = (on_the_edge(random_problem(plain + seed), ROOMS[seed % len(ROOMS)]) for seed in range(tight))
    print_table(
        ["problems", "count", "infeasible", "fell back", "rate", "no verdict", "disagree"],
        [
            _line("random", map(random_problem, range(plain)), compare=True),
            _line("nearly infeasible", filter(None, edges), compare=False),
        ],
    )


def _line(name: str, problems: Iterable[Problem], *, compare: bool) -> list[object]:
    count = infeasible = fell = undecided = disagree = 0
    for problem in problems:
        ours, theirs = (minimize(problem, Options(solver, ties=False)) for solver in ("auto", "clarabel"))
        count += 1
        infeasible += ours.status == "infeasible"
        fell += ours.solver != "kernel"
        undecided += ours.status == "numerical"
        worse = compare and ours.objective > theirs.objective + 1e-7 * slope_size(problem)
        disagree += worse or {ours.status, theirs.status} == {"optimal", "infeasible"}
    return [name, f"{count:,}", infeasible, fell, f"{fell / count:.1%}", undecided, disagree]
