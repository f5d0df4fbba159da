"""The best portfolios as one bound moves: on return, on risk, or of any row."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rebal.audit.plan_audit import Audit
from rebal.book.model import Book, Bound, Rule
from rebal.engine.audited_result import AuditedResult, audit_holdings, solve_and_audit
from rebal.engine.commands.validate import stop_if_strict
from rebal.engine.diagnose.bound_relaxation import Cell, Loosening
from rebal.engine.diagnose.shadow_prices import implied_risk_aversion, shadow_prices
from rebal.engine.optimize.plan_solution import options_of
from rebal.engine.results.assemble import assemble, today_summary
from rebal.engine.results.attainable_ranges import add_ranges
from rebal.engine.results.figures import figures_of
from rebal.engine.results.table_builder import TableBuilder
from rebal.findings import BookError, Finding, Place, counted, name_key, suggestion
from rebal.measures.net_return import NetReturn
from rebal.measures.objectives import Objective, default_objective, objective_of, term
from rebal.outcome import SEVERITY, Outcome
from rebal.portfolio.market import Refusal
from rebal.resolve.plan import Plan, replanned, resolve

_AXES = ("return", "risk", "tracking_error")
_ID = "(frontier)"
# At the very end of a frontier only one portfolio is left, which no solver can be sure to hit. So the ends are moved
# inwards by these shares: of the range of returns, of the least risk, and of a row's bound.
_INSIDE_RETURN, _INSIDE_RISK, _INSIDE_BOUND = 1e-9, 1e-8, 1e-7
_SPECK = 1e-6  # a weight that is there only because an end was moved


@dataclass(frozen=True)
class _Sweep:
    plan: Plan
    rule_at: Callable[[float], Rule]
    ends: Callable[[], tuple[float, float]]  # the natural range, in the sheet's units
    words: str
    unit: str = "percent"
    today: float | None = None  # the varied figure as the holdings stand


class _NoEnd(Exception):
    def __init__(self, found: AuditedResult) -> None:
        self.found = found


def frontier(
    book: Book,
    *,
    points: int = 10,
    vary: str = "return",
    start: float | None = None,
    stop: float | None = None,
    ranges: bool = False,
    strict: bool = False,
    progress: Callable[[str], None] | None = None,
) -> Outcome:
    """`start` and `stop` are in the sheet's units. Raises `BookError` on bad input."""
    started = time.perf_counter()
    rule = next((rule for rule in book.rules if rule.id == vary), None)
    if rule is None and name_key(vary) not in _AXES:
        known = [*_AXES, *(rule.id for rule in book.rules if rule.enabled)]
        raise BookError([Finding(f"--vary: there is no row '{vary}'.{suggestion(vary, known)}")])
    resolved = resolve(book, "" if rule else None, in_lots=False)
    if len(resolved.plans) != 1 or points < 2:
        several = "is of one portfolio: give one account, or set accounts to household"
        raise BookError([Finding(f"A frontier {'needs at least 2 points' if points < 2 else several}.")])
    try:
        sweep = _over_row(resolved.plans[0], rule) if rule else _over_axis(resolved.plans[0], name_key(vary))
        stop_if_strict(resolved, strict)
        natural = sweep.ends() if start is None or stop is None else (start, stop)
    except Refusal as refusal:
        other = "" if rule else " Or vary a row, with --vary ROW."
        raise BookError([Finding(f"A frontier over {vary}: {refusal}{other}")]) from None
    except _NoEnd as end:
        return replace(assemble("run", resolved, [end.found], started), command="frontier")

    frames, answers = TableBuilder(book), list[AuditedResult]()
    limits = np.linspace(natural[0] if start is None else start, natural[1] if stop is None else stop, points)
    for point, limit in enumerate(limits, 1):
        if progress:
            progress(f"Point {point} of {points}")
        errors: list[Finding] = []
        limit = np.round(limit) if sweep.unit == "count" else limit
        plan = replanned(sweep.plan, sweep.rule_at(float(limit)), errors)
        if errors:
            raise BookError(errors)
        warm = answers[-1].solved.solution.warm if answers and answers[-1].solved else None
        answers.append(solve_and_audit(plan, warm=warm, explain=False))
        _add_point(frames, point, float(limit), answers[-1])
    if ranges:
        add_ranges(frames, sweep.plan)
    reached = [one for one in answers if one.has_trades]
    status = min((one.status for one in reached or answers), key=SEVERITY.index)
    verdict = f"The frontier of {sweep.words}: {counted(len(reached), 'point')}."
    if len(reached) < points:
        verdict += (
            f" No portfolio was found at the other {points - len(reached)}. --from and --to are in the sheet's units."
        )
    notes = ["The points trade in any amount, not in whole lots."] if book.in_currency else []
    varied = {"vary": vary, "vary_unit": sweep.unit, "vary_before": sweep.today}
    summary = today_summary(status, verdict, resolved, sweep.plan, started, notes=notes, **varied)
    return Outcome("frontier", summary, frames.tables(), book)


def _add_point(frames: TableBuilder, point: int, limit: float, found: AuditedResult) -> None:
    unit = found.plan.unit
    figures = figures_of([(found.audit, view) for view in unit.first]) if found.has_trades else {}
    columns = {name: figures.get(name) for name in ("risk", "turnover", "tracking_error", "tax")}
    columns |= {"return": figures.get("expected_return"), "objective_value": found.objective_value()}
    if found.has_trades and found.solved:
        aversion = implied_risk_aversion(found.solved, shadow_prices(found.solved))
        columns |= {"net_return": _net_return(found.audit), "implied_risk_aversion": aversion}
    frames.add("frontier", None, point=point, limit=limit, status=found.status, **columns)
    for view in unit.first if found.has_trades else ():
        after = found.audit.weights[view].after
        held = np.flatnonzero(np.abs(after) > _SPECK)
        frames.add(
            "frontier_weights", view, len(held), point=point, symbol=view.market.symbols[held], weight=after[held]
        )


def _net_return(portfolio: Audit) -> float | None:
    """Of all the accounts together, in the first period."""
    view = portfolio.plan.unit.pooled[0]
    return term(view, NetReturn("net_return")).value(portfolio.weights[view]) if view.has_alphas else None


def _end(plan: Plan) -> AuditedResult:
    found = solve_and_audit(plan)
    if not found.has_trades:
        raise _NoEnd(found)
    return found


def _over_axis(plan: Plan, axis: str) -> _Sweep:
    unit, view = plan.unit, plan.unit.judged[0][0]
    if len(unit.judged) * len(unit.pooled) > 1:
        raise Refusal("it needs one portfolio and one period.")
    active = axis == "tracking_error" or default_objective(view) in ("min_tracking_error", "max_information_ratio")
    safest = objective_of(unit, "min_tracking_error" if active else "min_risk")
    net, risk = objective_of(unit, "max_return"), "tracking_error" if active else "risk"
    if axis == "return":  # the richest end must be of the very figure that the row bounds
        net = Objective("max_return", (term(view, NetReturn("alpha"), -1.0),))
    versus = "benchmark" * (active and axis != "return")

    def figure(portfolio: Audit) -> float | None:
        return _net_return(portfolio) if axis == "return" else figures_of([(portfolio, v) for v in unit.first])[risk]

    def ends() -> tuple[float, float]:
        found = [_end(replace(plan, objective=objective)) for objective in (safest, net)]
        first, last = (100 * (figure(one.audit) or 0.0) for one in found)
        if axis == "return":
            return first, last - _INSIDE_RETURN * abs(last - first)
        return first * (1 + _INSIDE_RISK), last

    def rule_at(limit: float) -> Rule:
        rule = Rule(_ID, Place("the frontier"), aggregation="portfolio", versus=versus)
        if axis == "return":
            return replace(rule, measure="net_return", lower=Bound(limit))
        return replace(rule, measure="risk", upper=Bound(limit))

    named = risk.replace("_", " ")
    words = f"the least {named} for each net return" if axis == "return" else f"the most net return for each {named}"
    today = figure(audit_holdings(plan))
    plan = replace(plan, objective=safest if axis == "return" else net)
    return _Sweep(plan, rule_at, ends, words, today=None if today is None else 100 * today)


def _over_row(plan: Plan, rule: Rule) -> _Sweep:
    limits = [limit for limit in plan.limits if limit.rule.id == rule.id]
    if not limits or rule.sell is not None:
        raise Refusal("only an enabled row with lower_weight or upper_weight can be varied.")
    both = rule.lower == rule.upper
    cell = Cell(rule, "upper" if rule.upper is not None else "lower")

    def rule_at(limit: float) -> Rule:
        typed = cell.typed(limit)
        crossed = typed.lower is not None and typed.upper is not None and typed.lower.value > typed.upper.value
        return replace(typed, lower=typed.upper) if both or crossed else typed

    def needed(portfolio: Audit) -> float:
        """How far the cell must be loosened for a portfolio to meet it."""
        most = -math.inf
        for limit in limits:
            assert limit.per_cell is not None
            values = limit.value(portfolio.weights)
            moves = limit.per_cell[cell.side] > 0
            beyond = cell.looser * (values - limit.written[cell.side])[moves] / limit.per_cell[cell.side][moves]
            most = max(most, float(np.fmax.reduce(beyond, initial=-math.inf)))
        return most

    def ends() -> tuple[float, float]:
        """From the tightest value that can be met to the one at which the row stops mattering."""
        others = tuple(limit for limit in plan.limits if limit.rule.id != rule.id)
        loosest = needed(_end(replace(plan, limits=others)).audit)
        alone = replace(rule, priority="", penalty=None, penalty_squared=None, slack_below=None, slack_above=None)
        one_sided = replace(alone, lower=None) if cell.field == "upper" else alone
        options = options_of(plan.unit.pooled[0].settings)
        loosening = Loosening(replanned(plan, one_sided, []), [replace(cell, rule=one_sided)], None, options)
        tightest = loosening.estimate(-math.inf)
        first = (
            0.0 if tightest is None or math.isinf(tightest) else tightest + _INSIDE_BOUND * max(abs(cell.value), 1.0)
        )
        if cell.field == "upper" and rule.lower is not None and not both:  # a band does not close past its other side
            first = max(first, rule.lower.value - cell.value)
        last = loosest if loosest > first else max(first, 0.0)
        return cell.value + cell.looser * first, cell.value + cell.looser * last

    words, today = f"{plan.objective.name} as the {cell.column} of row {rule.id} moves", needed(audit_holdings(plan))
    before = cell.value + cell.looser * today if math.isfinite(today) else None
    return _Sweep(plan, rule_at, ends, words, limits[0].measure.unit, before)
