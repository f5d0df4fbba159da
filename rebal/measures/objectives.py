"""Each objective as a weighted sum of measures, to be made least."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rebal.arrays import Floats
from rebal.measures.base import Form, Measure, Scope, Variables, Weights
from rebal.measures.costs import Carry, Cost, own_cost_sums
from rebal.measures.linear import Return
from rebal.measures.risk_budgets import ParityGap
from rebal.measures.tails import Shortfall
from rebal.measures.trading import Turnover
from rebal.measures.volatility import ResidualAlpha, Variance
from rebal.portfolio.account_group import AccountGroup
from rebal.portfolio.market import Refusal
from rebal.portfolio.view import PortfolioView
from rebal.problem.sums import Kind
from rebal.tolerances import NO_WEIGHT

MAXIMIZED = ("utility", "max_return", "max_sharpe", "max_information_ratio")
RATIOS = ("max_sharpe", "max_information_ratio")


class Distance(Measure):
    counts_cash = True

    def value(self, weights: Weights, scope: Scope) -> Floats:
        return scope.total(weights.held(scope) ** 2)

    def form(self, variables: Variables, scope: Scope, floor: bool) -> Form:
        return Form(scope.sums(Kind.SQUARE, variables.hold, 1.0, scope.at))


class AccountCost(Cost):
    """An account's costs. The impact that it shares with others enters the problem once, for all of them."""

    def form(self, variables: Variables, scope: Scope, floor: bool) -> Form:
        if variables.shared_impact and not variables.members:
            return Form(own_cost_sums(variables).summed())
        return super().form(variables, scope, floor)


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
    impact_weight: float = 0.0  # of the impact that accounts share, where no term includes it

    @property
    def sign(self) -> float:
        """Turns what is made least into what is reported."""
        return -1.0 if self.name in MAXIMIZED else 1.0


def default_objective(view: PortfolioView) -> str:
    if view.settings.objective:
        return view.settings.objective
    return "utility" if view.market.has_risk and (view.benchmark is not None or view.has_alphas) else "closest"


def target_of(view: PortfolioView) -> Floats:
    """The benchmark, else today's weights as they would be with the cash flows spread over them."""
    if view.benchmark is not None:
        return view.benchmark
    held = float(view.value[~view.market.future].sum())
    return view.today * (view.worth / held) if held > NO_WEIGHT * view.base else view.today


def objective_of(unit: AccountGroup, name: str = "") -> Objective:
    """The book's objective, or the one named. Raises `Refusal` if the book lacks what it needs."""
    firsts = [periods[0] for periods in unit.judged]
    names = {name or default_objective(view) for view in firsts}
    if len(names) > 1:
        raise Refusal(f"accounts that are solved together need one objective, not {' and '.join(sorted(names))}.")
    name = names.pop()
    if name in (*RATIOS, "risk_parity") and len(firsts) * len(unit.pooled) > 1:
        raise Refusal("it does not add up over periods or over accounts solved together. Use utility there.")
    terms = tuple(one for periods in unit.judged for view in periods for one in _terms(name, view) if one.weight)
    for one in terms:
        one.value(standing_still(one.view))
    impact = _common(firsts, "cost_multiplier") if name in MAXIMIZED and unit.mode in ("joint", "nash") else 0.0
    taxed = name == "utility" and any(view.holder.lots is not None for view in unit.first)
    return Objective(name, terms, _common(firsts, "tax_multiplier") if taxed else 0.0, impact)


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
        return [term(view, Distance("target"), reference=target_of(view))]
    if name == "min_turnover":
        return [term(view, Turnover("turnover"))]
    if name == "min_shortfall":
        return [term(view, Shortfall("shortfall"))]
    if name == "utility":
        return _utility(view)
    if name == "risk_parity":
        gap = ParityGap("parity", view)
        return [Term(view, gap, gap.scope)]
    reference = view.reference("benchmark" if name in ("min_tracking_error", "max_information_ratio") else "")
    if name not in MAXIMIZED:
        return [term(view, Variance("risk"), reference=reference)]
    net_return = [term(view, Return("alpha"), -1.0, reference), *_costs(view)]
    return net_return if name == "max_return" else [*net_return, term(view, Variance("risk"), reference=reference)]


def _costs(view: PortfolioView) -> list[Term]:
    terms = [term(view, AccountCost("cost"), view.settings.cost_multiplier)]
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
        terms.append(term(view, Return("alpha"), -settings.alpha_multiplier))
    for extra in view.market.book.risk_terms:
        variance = Variance("risk", factor=extra.factor_aversion, specific=extra.specific_aversion)
        try:
            terms.append(term(view, variance, 1.0, view.reference(extra.versus), extra.model))
            terms[-1].value(standing_still(view))
        except Refusal as refusal:
            raise Refusal(f"{extra.place}: {refusal}") from None
    return terms
