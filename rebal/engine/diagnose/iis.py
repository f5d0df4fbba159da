"""Irreducible infeasible subsets (IIS): the sets of sheet rows that cannot hold together, by a deletion filter."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rebal.engine.optimize.plan_solution import exact_problem
from rebal.formulate.formulation import Formulation, formulate
from rebal.formulate.variables import BUDGET, MIN_PIECE, NO_CROSSING, NO_SHORTS, TAX_RULES
from rebal.measures.objectives import Objective
from rebal.portfolio.min_pieces import min_piece
from rebal.problem.solution import Options, Solution, Status
from rebal.resolve.limit import Limit
from rebal.resolve.plan import Plan
from rebal.solve import nonconvex
from rebal.solve.pipeline import probe_in_lots

MOST_CONFLICTS = 10
NOTHING = Objective("")
# A row whose multiplier is a smaller share of the largest has no part in a proof of infeasibility.
_NO_PART = 1e-9


@dataclass(frozen=True)
class Conflict:
    """Drop any one of the limits' rows and the rest can hold, unless `irreducible` is false: then time ran out."""

    limits: tuple[Limit, ...]
    defaults: tuple[str, ...]  # what holds without a row, and has a part in it
    irreducible: bool
    subjects: dict[str, list[str]]  # by row id, the lines that the proof rests on

    @property
    def ids(self) -> list[str]:
        return list(dict.fromkeys(limit.rule.id for limit in self.limits))


def hard_limits(plan: Plan) -> list[Limit]:
    return [hard for limit in plan.limits if (hard := limit.hardened()) is not None]


def probe(plan: Plan, limits: Collection[Limit], options: Options, *lifted: str) -> tuple[Formulation, Solution]:
    formulation = formulate(plan, NOTHING, limits, lifted=frozenset(lifted))
    return formulation, nonconvex.probe(exact_problem(formulation), options)


def in_whole_lots(plan: Plan, options: Options) -> Status:
    """Whether a list in whole lots meets every hard limit: `feasible`, `infeasible` with proof, or neither."""
    return probe_in_lots(exact_problem(formulate(plan, NOTHING, hard_limits(plan))), options)


def conflicts_of(plan: Plan, options: Options) -> Iterator[Conflict]:
    """The first conflict, and then those that remain when its rows are set aside."""
    limits = hard_limits(plan)
    for _ in range(MOST_CONFLICTS):
        if (conflict := _conflict_among(plan, limits, options)) is None:
            return
        yield conflict
        if not conflict.limits:
            return
        limits = [limit for limit in limits if limit.rule.id not in conflict.ids]


def conflict_behind(plan: Plan, known: Sequence[Conflict], row_id: str, options: Options) -> Conflict | None:
    """A conflict that would remain without this row, and without the known conflicts that it has no part in."""
    own = {row for conflict in known if row_id in conflict.ids for row in conflict.ids}
    aside = ({row for conflict in known for row in conflict.ids} - own) | {row_id}
    limits = [limit for limit in hard_limits(plan) if limit.rule.id not in aside]
    found = _conflict_among(plan, limits, options, share=0.1)
    return None if found is None or any({*found.ids} == {*conflict.ids} for conflict in known) else found


def _conflict_among(plan: Plan, limits: list[Limit], options: Options, share: float = 1.0) -> Conflict | None:
    """`share` of the time may go to finding out whether there is one."""
    formulation, proof = probe(plan, limits, options.part(share))
    return _reduced(plan, limits, _blamed(formulation, proof), options) if proof.status == "infeasible" else None


def _blamed(formulation: Formulation, proof: Solution) -> dict[Limit, list[str]] | None:
    """The limits that a proof of infeasibility rests on, with their lines. None if it does not say."""
    problem, blamed = formulation.problem, {}
    crossed = problem.lower > problem.upper
    if crossed.any():
        raised = lowered = np.arange(problem.size) == np.argmax(crossed)
        rows = np.zeros(len(problem.rows), bool)
    elif proof.row_duals is None or proof.bound_duals is None:
        return None
    else:
        least = _NO_PART * np.abs(proof.row_duals).max(initial=0.0)
        rows, raised, lowered = (
            np.abs(proof.row_duals) > least,
            proof.bound_duals < -least,
            proof.bound_duals > least,
        )
    for placed in formulation.placed:
        if rows[placed.rows].any():
            blamed[placed.limit] = list(
                placed.limit.measure.subjects(placed.limit.scope)[placed.lines[rows[placed.rows]]]
            )
    for one in formulation.bounded:
        lines = raised[one.var] & (one.bounds.lower >= problem.lower[one.var])
        lines |= lowered[one.var] & (one.bounds.upper <= problem.upper[one.var])
        if lines.any():
            blamed[one.limit] = list(one.limit.scope.subjects[lines])
    return blamed


def _reduced(plan: Plan, limits: list[Limit], blamed: dict[Limit, list[str]] | None, options: Options) -> Conflict:
    """A deletion filter, started from the proof's limits, that drops rows in halves where it can."""
    subjects: dict[Limit, list[str]] = {}
    irreducible = True

    def fails(trial: list[Limit], *lifted: str) -> bool:
        nonlocal irreducible, subjects
        # Without the budget or the floors a search has little to go by, and all that hangs on it is a mention.
        effort = replace(options.part(0.02), patience=0.004) if lifted else options.part(0.25)
        formulation, found = probe(plan, trial, effort, *lifted)
        irreducible &= found.status == "infeasible" or found.x is not None or bool(lifted)
        if found.status == "infeasible" and not lifted:
            subjects = _blamed(formulation, found) or {}
        return found.status == "infeasible"

    def without(kept: list[Limit], suspects: list[list[Limit]]) -> list[Limit]:
        dropped = {limit for suspect in suspects for limit in suspect}
        trial = [limit for limit in kept if limit not in dropped]
        if fails(trial):
            return trial
        if len(suspects) == 1:
            return kept
        step = 1 if len(suspects) <= 6 else (len(suspects) + 1) // 2
        for start in range(0, len(suspects), step):
            kept = without(kept, suspects[start : start + step])
        return kept

    if blamed is not None:
        ids = {limit.rule.id for limit in blamed}
        named = [limit for limit in limits if limit.rule.id in ids]
        subjects = blamed
        limits = named if len(named) == len(limits) or fails(named) else limits
        irreducible = True
    by_row: dict[str, list[Limit]] = {}
    for limit in limits:
        by_row.setdefault(limit.rule.id, []).append(limit)
    limits = without(limits, list(by_row.values())) if by_row else limits
    if len(limits) > len({limit.rule.id for limit in limits}):  # then name the accounts and periods that matter
        proven = irreducible
        limits, irreducible = without(limits, [[limit] for limit in limits]), proven

    unit = plan.unit
    applies = {BUDGET: True, NO_SHORTS: True, TAX_RULES: unit.has_lots}
    applies[NO_CROSSING] = any(not view.settings.allow_crossing for view in unit.first)
    applies[MIN_PIECE] = any(min_piece(view).any() for view in unit.first)
    defaults = tuple(name for name, holds in applies.items() if holds and not fails(limits, name))
    lines = {limit.rule.id: found for limit, found in subjects.items() if limit in limits}
    return Conflict(tuple(limits), defaults, irreducible, lines)
