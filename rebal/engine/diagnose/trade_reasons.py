"""In a few words, what drove each trade."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats, Ints, Texts
from rebal.audit.plan_audit import Audit
from rebal.engine.diagnose.attribution import BUDGET, JUMP, OTHER, Attribution, attribute_slopes
from rebal.engine.diagnose.phrases import rows_named
from rebal.engine.optimize.plan_solution import PlanSolution
from rebal.measures.counts import Above
from rebal.measures.thresholds import Threshold
from rebal.portfolio.view import PortfolioView
from rebal.resolve.plan import Plan
from rebal.tolerances import NO_WEIGHT

# A slope of the objective that is this small is only the rounding of the slopes that cancel in it.
_NO_PULL = 1e-13


def trade_reasons(solved: PlanSolution, audit: Audit, traded: dict[PortfolioView, Ints]) -> dict[PortfolioView, Texts]:
    """The strongest pull in each trade's direction, for the securities given."""
    portfolios, problem, x = solved.formulation.portfolios, solved.formulation.problem, solved.fractional
    assert x is not None
    variables = {view: portfolios[view].hold[security] for view, security in traded.items()}
    direction = np.zeros(problem.size)
    for view, security in traded.items():
        direction[variables[view]] = np.sign(audit.weights[view].after - audit.weights[view].before)[security]
    parts = attribute_slopes(solved, np.concatenate(list(variables.values())), along_trades=True)
    names, strongest = ([], np.full(problem.size, -1)) if parts is None else (parts.names, _strongest(parts, direction))
    reasons = {}
    for view, security in traded.items():
        var = variables[view]
        words = np.array([_words(name, view, audit.plan) for name in [*names, ""]], object)
        reason = words[strongest[var], (direction[var] > 0).astype(int)]
        reason[(x[var] - problem.start[var]) * direction[var] <= 0] = "rounding to whole lots"
        bounds = audit.plan.weight_bounds(view)
        for side, sign in ((0, 1), (1, -1)) if bounds else ():
            assert bounds is not None
            forced = (sign * (bounds.bound[side] - view.today)[security] > NO_WEIGHT) & (direction[var] == sign)
            reason[forced] = "row " + bounds.rule[side][security[forced]]
        reasons[view] = reason
    return reasons


def _strongest(parts: Attribution, direction: Floats) -> Ints:
    part = parts.part
    main = next((name for name in ("alpha", "risk", "shortfall") if name in parts.names), None)
    if main is not None:
        # The budget's price is what other securities offer, so it says whether this one's alpha or risk is high or low.
        part = np.where(part == parts.names.index(BUDGET), parts.names.index(main), part)
    pairs, place = np.unique(parts.var * len(parts.names) + part, return_inverse=True)
    var, part = np.divmod(pairs, len(parts.names))
    pull = np.bincount(place, parts.gain) * direction[var]
    order = np.argsort(pull, kind="stable")
    order = order[pull[order] > _NO_PULL]
    strongest = np.full(len(direction), -1)
    strongest[var[order]] = part[order]
    return strongest


def _words(name: str, view: PortfolioView, plan: Plan) -> tuple[str, str]:
    """For a sale, and for a buy."""
    flow, judged = view.cash_flow, plan.unit.pooled[0] if plan.unit.mode == "household" else view
    funding = (
        "raises the withdrawal" if flow < 0 else "pays for buys",
        "invests the deposit" if flow > 0 else "reinvests sales",
    )
    if name in ("", BUDGET) or (name == "target" and judged.benchmark is None):
        return funding
    if name == JUMP:
        jumps = [
            limit.rule.id
            for limit in plan.limits
            if limit.measure.unit == "count" or isinstance(limit.measure, Threshold | Above)
        ]
        return (rows_named(list(dict.fromkeys(jumps))) if jumps else "saves a fixed cost",) * 2
    active = judged.benchmark is not None and plan.objective.name not in ("min_risk", "max_sharpe")
    return {
        "target": ("above the target", "below the target"),
        "alpha": ("low alpha", "high alpha"),
        "risk": ("lowers tracking error" if active else "lowers risk",) * 2,
        "parity": ("too large a share of risk", "too small a share of risk"),
        "tax": ("harvests a loss",) * 2,
        OTHER: ("tax-lot rules" if plan.unit.has_lots else "makes the rows fit",) * 2,
    }.get(name, (name if name.startswith("row ") else f"lowers {name}",) * 2)
