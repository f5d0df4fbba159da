"""In a few words, what drove each trade.

The reason is the first of these that there is: the row that causes most of the trade; a bound that holds the security
back; the part of the objective that pulls it hardest, of those whose words are true of the list; a row that causes some
of it; where its money comes from, or goes.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from rebal.arrays import Floats, Ints, Mask, Texts, totals
from rebal.audit.plan_audit import Audit
from rebal.engine.diagnose.attribution import BUDGET, Attribution, attribute_slopes
from rebal.engine.diagnose.row_causes import row_causes
from rebal.engine.diagnose.shadow_prices import shadow_prices
from rebal.engine.optimize.plan_solution import PlanSolution
from rebal.measures.objectives import FOLLOW_A_MODEL, standing_still
from rebal.measures.realised_gains import gains_of_lots
from rebal.portfolio.view import PortfolioView
from rebal.resolve.implied_rows import CASH_RESERVE
from rebal.resolve.limit import Limit
from rebal.tolerances import NO_WEIGHT

# A slope of the objective that is this small is only the rounding of the slopes that cancel in it.
_NO_PULL = 1e-13
# A row that accounts for less of a trade than this gives way to a reason of the objective's.
_MOSTLY = 0.5
# In a large book, a row is tried if it pulls on this share of the value traded that has no other reason.
_WORTH_A_SOLVE = 0.1
# The words for a sale and for a buy, and per security whether they are true of its trade.
_Claim = tuple[tuple[str, str], Mask]


def trade_reasons(solved: PlanSolution, audit: Audit, traded: dict[PortfolioView, Ints]) -> dict[PortfolioView, Texts]:
    """For the securities given."""
    portfolios, x = solved.formulation.portfolios, solved.fractional
    assert x is not None
    var = np.concatenate([portfolios[view].hold[security] for view, security in traded.items()])
    if not len(var):
        return {}
    parts, facts = attribute_slopes(solved, var, along_trades=True), {view: _Facts(audit, view) for view in traded}
    trades = np.concatenate([facts[view].trade[security] * view.base for view, security in traded.items()])
    ends = np.cumsum([len(security) for security in traded.values()])[:-1]

    def pull(name: str) -> Floats:
        return np.asarray(_pull(parts, name, len(x))[var] * np.sign(trades))

    reason, strongest = np.concatenate([facts[view].funding()[one] for view, one in traded.items()]), np.zeros(len(var))
    for (view, security), own in zip(traded.items(), np.split(np.arange(len(var)), ends), strict=True):
        for name, (words, is_true) in facts[view].claims().items():
            # Being off target is reason enough, though a trade that goes past the target is not pulled on the whole.
            # So is alpha under max_return, where the marginal security has no pull since it sets the price of money.
            enough = name == "target" or (name == "alpha" and audit.plan.objective.name == "max_return")
            pulled = np.maximum(pull(name)[own], 2 * _NO_PULL) if enough else pull(name)[own]
            better = is_true[security] & (pulled > np.maximum(strongest[own], _NO_PULL))
            strongest[own[better]] = pulled[better]
            reason[own[better]] = np.array(words, object)[(trades[own[better]] > 0).astype(int)]

    prices = shadow_prices(solved) if any(row.was_out.any() for row in audit.rows) else {}
    forced = np.concatenate([facts[view].forced(prices)[one] for view, one in traded.items()])
    reason[forced], strongest[forced] = (
        np.where(trades[forced] > 0, "below its lower bound", "above its upper bound"),
        0,
    )

    def may_explain(row_id: str) -> bool:
        unexplained = (strongest == 0) & (parts is None or pull(f"row {row_id}") > _NO_PULL)
        return bool(np.abs(trades[unexplained]).sum() >= _WORTH_A_SOLVE * np.abs(trades).sum())

    causes = row_causes(solved, audit, prices, may_explain)
    cause = np.concatenate([causes[view][0][one] for view, one in traded.items()])
    share = np.concatenate([causes[view][1][one] for view, one in traded.items()])
    fills = np.concatenate([facts[view].may_fill_reserve()[one] for view, one in traded.items()])
    named = (cause != "") & ((share >= _MOSTLY) | (strongest == 0)) & ((cause != CASH_RESERVE) | fills)
    reason[named] = np.where(cause[named] == CASH_RESERVE, "fills the cash reserve", "row " + cause[named])
    reason[(x - solved.formulation.problem.start)[var] * trades <= 0] = "rounding to whole lots"
    return dict(zip(traded, np.split(reason, ends), strict=True))


def _pull(parts: Attribution | None, name: str, size: int) -> Floats:
    if parts is None or name not in parts.names:
        return np.zeros(size)
    own = parts.part == parts.names.index(name)
    if name == next((main for main in ("alpha", "risk", "shortfall", "deviation") if main in parts.names), None):
        # The budget's dual is what other securities offer, so it says whether this one's alpha or risk is high or low.
        own |= parts.part == parts.names.index(BUDGET)
    return totals(parts.var[own], parts.gain[own], size)


class _Facts:
    """What is true of one account's trades, by plain arithmetic on the list."""

    def __init__(self, audit: Audit, view: PortfolioView) -> None:
        unit, weights = audit.plan.unit, audit.weights[view]
        self.audit, self.view, self.judged = audit, view, unit.pooled[0] if unit.mode == "household" else view
        self.trade = weights.after - weights.before
        self.harvested = np.zeros(len(self.trade), bool)
        objective = audit.plan.objective
        weighs_tax = objective.tax_weight or any(term.measure.name == "tax" for term in objective.terms)
        if weighs_tax and view.holder.lots is not None and not view.settings.tax_free:
            self.harvested = gains_of_lots(weights) < 0

    def claims(self) -> dict[str, _Claim]:
        """By the name of the objective's part."""
        objective, judged, every = self.audit.plan.objective, self.judged, np.ones(len(self.trade), bool)
        terms = [term for term in objective.terms if term.view in (judged, self.audit.plan.unit.pooled[0])]
        names, claims = {term.measure.name for term in terms}, dict[str, _Claim]()
        if judged.target is not None and objective.name in (*FOLLOW_A_MODEL, "min_turnover"):
            claims["target"] = (("above the target", "below the target"), self._towards_target())
        if "alpha" in names:
            claims["alpha"] = (("low alpha", "high alpha"), self._gains_alpha())
        for name, what in (("risk", "risk"), ("shortfall", "shortfall"), ("deviation", "mean absolute deviation")):
            # Of several risks, the first is the one that the report shows.
            term = next((term for term in terms if term.measure.name == name), None)
            if term and term.value(self.audit.weights[term.view]) < term.value(standing_still(term.view)):
                words = "lowers tracking error" if term.scope.reference is not None else f"lowers {what}"
                claims[name] = ((words, words), every)
        if "parity" in names:
            claims["parity"] = (("moves towards parity",) * 2, every)
        if self.harvested.any():
            claims["tax"] = (("harvests a loss",) * 2, self.harvested)
        return claims

    def forced(self, prices: Mapping[Limit, Floats]) -> Mask:
        """The securities that are outside a bound of their own today, and that the objective would keep outside it."""
        forced = np.zeros(len(self.trade), bool)
        for limit, price in prices.items():
            if limit.sets_weights and limit.view in (self.view, self.judged):
                security, (lower, upper) = limit.scope.security, limit.enforced
                under = (limit.before < lower) & (price < 0) & (self.trade[security] > 0)
                over = (limit.before > upper) & (price > 0) & (self.trade[security] < 0)
                forced[security[under | over]] = True
        return forced

    def may_fill_reserve(self) -> Mask:
        """The sales that are no larger than what the reserve lacks."""
        view = self.view
        lacking = view.reserve - float(view.today[view.market.cash].sum()) - view.flow
        return np.asarray((self.trade < 0) & (-self.trade <= lacking + view.lot + NO_WEIGHT))

    def _towards_target(self) -> Mask:
        judged, target = self.judged, self.judged.goal
        drift, lines = judged.today - target.weights, target.lines
        by_line = lines.total(judged.today - target.investable.aside) - lines.weights
        drift = np.where(target.grouped, totals(lines.security, lines.share * by_line[lines.line], len(drift)), drift)
        return np.asarray(drift * np.sign(self.trade) < -NO_WEIGHT)

    def _gains_alpha(self) -> Mask:
        """A buy has more alpha than the money that pays for it had, and a sale less than its money will have."""
        view = self.view
        alpha, change = self.judged.alpha, np.where(view.market.future, 0.0, self.trade)
        change[view.cash_line] -= view.flow  # a deposit is cash that is spent
        bought, sold = (side @ alpha / max(side.sum(), NO_WEIGHT) for side in (change.clip(0), (-change).clip(0)))
        funded = ~view.market.future
        return np.asarray(np.where(self.trade > 0, alpha > sold * funded, alpha < bought * funded))

    def funding(self) -> Texts:
        """The largest source of the money for a buy, and the largest use of the money from a sale."""
        view = self.view
        trade = np.where(view.market.cash | view.market.future, 0.0, self.trade)
        buys, sales = float(trade.clip(0).sum()), float((-trade).clip(0).sum())
        deposit, withdrawal = min(max(view.flow, 0.0), buys), min(max(-view.flow, 0.0), sales)
        harvest = float(-trade[self.harvested & (trade < 0)].sum())
        sources = {"invests the deposit": deposit, "replaces harvested names": min(harvest, buys)}
        sources |= {"reinvests sales": min(sales - withdrawal - harvest, buys), "invests cash": buys - sales - deposit}
        uses = {"raises the withdrawal": withdrawal, "pays for buys": min(buys - deposit, sales)}
        uses["raises cash"] = sales - buys - withdrawal
        words = np.array([max(uses, key=uses.__getitem__), max(sources, key=sources.__getitem__)], object)
        reasons: Texts = np.where(view.market.future, "offsets other exposures", words[(self.trade > 0).astype(int)])
        return reasons
