"""Each objective as a weighted sum of measures, to be made least."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rebal.arrays import Floats
from rebal.findings import name_key
from rebal.measures.base import Form, Measure, Scope, Variables, Weights
from rebal.measures.costs import Carry, Cost, market_cost_sums, moves_market, own_cost_sums, own_costs_of
from rebal.measures.linear import Return, Weight
from rebal.measures.realised_gains import Tax
from rebal.measures.risk.deviation import MeanAbsoluteDeviation
from rebal.measures.risk.risk_budgets import ParityGap
from rebal.measures.risk.tails import Shortfall
from rebal.measures.risk.volatility import ResidualAlpha, Variance
from rebal.measures.trading import Turnover
from rebal.portfolio.account_group import AccountGroup
from rebal.portfolio.market import Refusal
from rebal.portfolio.view import PortfolioView
from rebal.problem.sums import Kind, Sums

MAXIMIZED = ("utility", "max_return", "max_sharpe", "max_information_ratio")
RATIOS = ("max_sharpe", "max_information_ratio")
FOLLOW_A_MODEL = ("closest", "utility", "min_tracking_error")


class Distance(Measure):
    counts_cash = True

    def value(self, weights: Weights, scope: Scope) -> Floats:
        return scope.total(weights.held(scope) ** 2)

    def form(self, variables: Variables, scope: Scope, floor: bool) -> Form:
        return Form(scope.sums(Kind.SQUARE, variables.hold, 1.0, scope.at))


class LineDistance(Measure):
    """The square of each line's drift, for the lines of a model that several securities count towards."""

    def value(self, weights: Weights, scope: Scope) -> Floats:
        return Weight("weight").value(weights, scope) ** 2

    def form(self, variables: Variables, scope: Scope, floor: bool) -> Form:
        drift = variables.builder.define(Weight("weight").form(variables, scope, False).sums)
        return Form(Sums.of(Kind.SQUARE, drift, row=np.arange(len(scope)), count=len(scope)))


class WeighedCost(Cost):
    """Costs in an objective, with a multiplier for an account's own rates and fees and one for market impact.

    The impact that an account shares with others enters the problem once, for all of them.
    """

    def __init__(self, name: str, own: float, impact: float) -> None:
        super().__init__(name)
        self.own, self.impact = own, impact

    def value(self, weights: Weights, scope: Scope) -> Floats:
        total = self.impact * super().value(weights, scope)
        return total if self.own == self.impact else total + (self.own - self.impact) * own_costs_of(weights).sum()

    def form(self, variables: Variables, scope: Scope, floor: bool) -> Form:
        accounts = variables.members or (variables,)
        parts = [own_cost_sums(one).times(self.own * variables.view.share(one.view)) for one in accounts]
        if variables.members or not variables.shared_impact:
            parts.append(market_cost_sums(variables).times(self.impact))
        return Form(Sums.total(parts).summed())


@dataclass(frozen=True)
class Term:
    """`weight` x the sum of the measure's lines. The measure's name says what the term is to a reader."""

    view: PortfolioView
    measure: Measure
    scope: Scope
    weight: float = 1.0

    def value(self, weights: Weights) -> float:
        return self.weight * float(self.measure.value(weights, self.scope).sum())


def term(
    view: PortfolioView, measure: Measure, weight: float = 1.0, reference: Floats | None = None, model: str = ""
) -> Term:
    return Term(view, measure, measure.covers(view, Scope.everything(view, reference, model)), weight)


@dataclass(frozen=True)
class Objective:
    """The terms count by their view's share of the combined value."""

    name: str
    terms: tuple[Term, ...] = ()
    tax_weight: float = 0.0  # of the tax, as a share of the combined value
    impact_weights: tuple[float, ...] = ()  # by period: of the impact that accounts share, which no term's form has

    @property
    def sign(self) -> float:
        """Turns what is made least into what is reported."""
        return -1.0 if self.name in MAXIMIZED else 1.0


def default_objective(view: PortfolioView) -> str:
    if view.settings.objective:
        return view.settings.objective
    return "utility" if view.market.has_risk and (view.benchmark is not None or view.has_alphas) else "closest"


def target_of(view: PortfolioView) -> Floats:
    return view.goal.weights


def objective_of(unit: AccountGroup, name: str = "") -> Objective:
    """The book's objective, or the one named. Raises `Refusal` if the book lacks what it needs."""
    firsts = [periods[0] for periods in unit.judged]
    names = {name or default_objective(view) for view in firsts}
    if len(names) > 1:
        raise Refusal(f"accounts that are solved together need one objective, not {' and '.join(sorted(names))}.")
    name = names.pop()
    if name == "risk_parity" and len(firsts) * len(unit.pooled) > 1:
        raise Refusal("it does not add up over periods or over accounts solved together. Use utility there.")
    if name in RATIOS and len(firsts) > 1 and unit.mode != "joint":
        raise Refusal("it is one ratio for all the accounts that are solved together. Set accounts to joint.")
    terms = [one for periods in unit.judged for view in periods for one in _terms(name, view)]
    if name in RATIOS:
        _common(firsts, "risk_free_rate")
        terms += [term(view, Variance("risk"), reference=_reference(name, view)) for view in unit.pooled]
    tax_weight, taxes = _taxes(unit, name)
    terms = [one for one in (*taxes, *terms) if one.weight]
    for one in terms:
        one.value(standing_still(one.view))
    shared = name in MAXIMIZED and unit.mode in ("joint", "nash")
    impact = tuple(_shared_impact_weight(view) for view in unit.pooled) if shared else ()
    return Objective(name, tuple(terms), tax_weight, impact if any(impact) else ())


def _taxes(unit: AccountGroup, name: str) -> tuple[float, list[Term]]:
    """The weight that every account gives to tax, and a term for each taxpayer that gives it more."""
    firsts = [periods[0] for periods in unit.judged]
    weights = {
        view: view.settings.tax_multiplier * (name == "utility" or (name in MAXIMIZED and view.settings.after_tax))
        for view in firsts
        if any(one.holder.lots is not None for one in view.members or (view,))
    }
    least, payers = min(weights.values(), default=0.0), dict[str, PortfolioView]()
    for view, weight in weights.items():
        group = view.settings.tax_group
        if weights[payers.setdefault(name_key(group) if group else f" {view.name}", view)] != weight:
            raise Refusal(f"the accounts of the tax group {group} need one tax_multiplier and one after_tax.")
    return least, [term(view, Tax("tax"), (weights[view] - least) / view.base) for view in payers.values()]


def _impact_weight(view: PortfolioView) -> float:
    given = view.settings.impact_multiplier
    return (view.setting("cost_multiplier") or 0.0) if given is None else given


def _shared_impact_weight(pooled: PortfolioView) -> float:
    weights = set(map(_impact_weight, pooled.members))
    if len(weights) > 1 and moves_market(pooled):
        raise Refusal("the accounts differ in cost_multiplier, but share their market impact. Set impact_multiplier.")
    return max(weights)


def _reference(name: str, view: PortfolioView) -> Floats | None:
    return view.reference("benchmark" if name in ("min_tracking_error", "max_information_ratio") else "")


def standing_still(view: PortfolioView) -> Weights:
    """Today's holdings, with nothing traded and no cash flow."""
    return Weights(view, view.today, view.today, tuple(standing_still(member) for member in view.members))


def _common(views: list[PortfolioView], setting: str) -> float:
    values = {float(getattr(view.settings, setting)) for view in views}
    if len(values) > 1:
        raise Refusal(f"accounts that are solved together need one {setting}.")
    return values.pop()


def _terms(name: str, view: PortfolioView) -> list[Term]:
    if name == "closest":
        return _closest(view)
    if name == "min_turnover":
        return [term(view, Turnover("turnover"))]
    if name == "min_shortfall":
        return [term(view, Shortfall("shortfall"))]
    if name == "min_mad":
        return [term(view, MeanAbsoluteDeviation("deviation"))]
    if name == "utility":
        return _utility(view)
    if name == "risk_parity":
        gap = ParityGap("parity", view)
        return [Term(view, gap, gap.scope)]
    if name not in MAXIMIZED:
        return [term(view, Variance("risk"), reference=_reference(name, view))]
    return [term(view, Return("alpha"), -1.0, _reference(name, view)), *_costs(view)]


def _closest(view: PortfolioView) -> list[Term]:
    target = view.goal
    each = term(view, Distance("target"), reference=target.weights)
    if not len(target.lines):
        return [each]
    singly = replace(each, scope=each.scope.keep(~target.grouped[each.scope.security]))
    return [singly, Term(view, LineDistance("target"), Scope.of_lines(target))]


def _costs(view: PortfolioView) -> list[Term]:
    own, impact = view.setting("cost_multiplier") or 0.0, _impact_weight(view)
    terms = [term(view, WeighedCost("cost", own, impact), float(bool(own or impact)))]
    if np.any(view.attribute("short_cost")) or np.any(view.attribute("holding_cost")):
        terms.append(term(view, Carry("holding cost")))
    return terms


def _utility(view: PortfolioView) -> list[Term]:
    settings, benchmark = view.settings, view.benchmark
    both = view.setting("risk_aversion") or 0.0
    factor, specific = (
        both if own is None else own for own in (settings.factor_risk_aversion, settings.specific_risk_aversion)
    )
    terms = [
        *_costs(view),
        term(view, Variance("risk", factor=factor, specific=specific), float(bool(factor or specific)), benchmark),
        term(view, Shortfall("shortfall"), settings.shortfall_aversion),
        term(view, ResidualAlpha("residual alpha"), settings.residual_alpha_aversion, benchmark),
    ]
    if view.has_alphas:
        terms.append(term(view, Return("alpha"), -(view.setting("alpha_multiplier") or 0.0)))
    for extra in view.market.book.risk_terms:
        variance = Variance("risk", factor=extra.factor_aversion, specific=extra.specific_aversion)
        try:
            terms.append(term(view, variance, 1.0, view.reference(extra.versus), extra.model))
            terms[-1].value(standing_still(view))
        except Refusal as refusal:
            raise Refusal(f"{extra.place}: {refusal}") from None
    return terms
