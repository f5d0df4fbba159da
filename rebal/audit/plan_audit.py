"""The whole audit of one set of accounts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from rebal.audit.implicit_limits import Breach, default_breaches
from rebal.audit.post_trade import LotSales, Orders, carry_out
from rebal.audit.row_status import Judged, judge
from rebal.measures.base import Weights
from rebal.portfolio.view import PortfolioView
from rebal.resolve.limit import Limit
from rebal.resolve.plan import Plan


@dataclass(frozen=True)
class Audit:
    plan: Plan
    orders: Mapping[PortfolioView, Orders]
    weights: Mapping[PortfolioView, Weights]
    rows: list[Judged]
    breaches: list[Breach]

    def limits(self, status: str, account: str | None = None) -> list[Limit]:
        """Those that have a line of this status: all, or those that bear on one account."""
        return [
            row.limit
            for row in self.rows
            if (account is None or row.limit.view.members or row.limit.view.name == account) and status in row.statuses
        ]

    def ids(self, status: str, account: str | None = None) -> list[str]:
        """Of those limits' rows, and of the defaults that are breached."""
        ids = [limit.rule.id for limit in self.limits(status, account)]
        if status == "breached":
            ids += [f"({breach.name})" for breach in self.breaches if account in (None, breach.view.name)]
        return list(dict.fromkeys(ids))

    def failing(self, account: str | None = None) -> str | None:
        """'breached', 'relaxed', or None if every hard range is met."""
        return next((status for status in ("breached", "relaxed") if self.ids(status, account)), None)

    def tax(self, view: PortfolioView) -> float:
        """In currency."""
        ledger = self.weights[view].ledger
        return sum(ledger.tax.get(one.account or 0, 0.0) for one in view.members or (view,)) if ledger else 0.0

    def tax_caused(self, view: PortfolioView) -> float:
        """One account's tax, less its tax with no trades."""
        ledger = self.weights[view].ledger
        return ledger.tax_caused.get(view.account or 0, 0.0) if ledger else 0.0

    def loss(self, account: str | None = None) -> float:
        """The objective as it is made least, penalties included: of all the accounts, or of one in its own terms."""
        unit, objective = self.plan.unit, self.plan.objective

        def share(view: PortfolioView) -> float:
            return unit.share(view) if account is None else float(view.name == account)

        loss = sum(
            share(term.view) * term.value(self.weights[term.view]) for term in objective.terms if share(term.view)
        )
        loss += sum(share(row.limit.view) * row.penalty for row in self.rows if row.limit.priced)
        if objective.tax_weight and (ledger := self.weights[unit.first[0]].ledger):
            taxes = {view: self.tax(view) + float(ledger.harvest_hurdle[view.account or 0]) for view in unit.first}
            loss += objective.tax_weight * sum(share(view) * tax / view.base for view, tax in taxes.items())
        return loss


def audit(
    plan: Plan, orders: Mapping[PortfolioView, Orders], lots: LotSales | None = None, *, may_relax: bool
) -> Audit:
    weights = carry_out(plan, orders, lots)
    rows = [judge(limit, weights, may_relax=may_relax) for limit in plan.limits]
    return Audit(plan, orders, weights, rows, default_breaches(plan, orders, weights))
