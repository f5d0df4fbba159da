"""The variables of every account and period, their budgets, and what bounds them before any row does."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from rebal.measures.base import Variables
from rebal.measures.costs import cost_sums
from rebal.portfolio.min_pieces import too_small
from rebal.portfolio.view import PortfolioView
from rebal.problem.builder import Builder
from rebal.problem.definition import Budget
from rebal.problem.sums import Kind, Sums
from rebal.resolve.plan import Plan

if TYPE_CHECKING:
    from rebal.tax.formulation.tax_terms import TaxForm

# What holds with no row saying so. The search for conflicts lifts these one at a time.
BUDGET, NO_SHORTS, NO_CROSSING, TAX_RULES = "budget", "no shorts", "no crossing", "tax rules"
MIN_PIECE = "min_piece"


class Portfolios:
    def __init__(self, plan: Plan, builder: Builder, lifted: frozenset[str]) -> None:
        self.plan, self.builder, self.lifted = plan, builder, lifted
        self._variables: dict[PortfolioView, Variables] = {}
        self.tax: TaxForm | None = None
        for view in plan.unit.views():
            self._variables[view] = self._account(view)
        if plan.unit.has_lots:
            from rebal.tax.formulation.tax_terms import TaxForm

            accounts = {view.account or 0: (self[view].hold, view.base) for view in plan.unit.first}
            self.tax = TaxForm(builder, plan.unit.market.book, accounts, restrict=TAX_RULES not in lifted)
            for variables in self._variables.values():
                variables.tax = self.tax
        for periods in plan.unit.accounts if BUDGET not in lifted else ():
            self._budgets(periods)

    def __getitem__(self, view: PortfolioView) -> Variables:
        if view not in self._variables:
            members = tuple(self[member] for member in view.members)
            self._variables[view] = Variables(
                view, self.builder, None, members, None, self.plan.unit.shares_impact, self.tax
            )
        return self._variables[view]

    def _account(self, view: PortfolioView) -> Variables:
        builder, today, cash = self.builder, view.today, view.market.cash
        lower = np.full(len(today), -np.inf) if NO_SHORTS in self.lifted else self.plan.floor[view]
        upper = np.full(len(today), np.inf)
        if not view.settings.allow_crossing and NO_CROSSING not in self.lifted:
            lower, upper = (
                np.where((today > 0) & ~cash, np.maximum(lower, 0), lower),
                np.where((today < 0) & ~cash, 0, upper),
            )
        closed = ~view.buyable | view.barred
        lower = np.where(closed, np.maximum(lower, np.minimum(today, 0)), lower)
        upper = np.where(closed, np.maximum(today, 0), upper)
        hold = builder.variables(today, lower, upper, tie=self.plan.unit.share(view))
        shared = self.plan.unit.shares_impact
        if view.previous is None:
            builder.lot[hold], builder.closeout[hold] = view.lot * (lower < upper), view.settings.allow_closeout
            for low, high in too_small(view) if MIN_PIECE not in self.lifted else ():
                builder.exclude(hold, np.where(lower < upper, low, high), high)
            return Variables(view, builder, hold, shared_impact=shared)
        return Variables(view, builder, hold, previous=self[view.previous], shared_impact=shared)

    def _budgets(self, periods: tuple[PortfolioView, ...]) -> None:
        """For each period: weights, futures aside, + costs paid so far / base = worth / base."""
        paid = Sums.constants(0.0)  # in currency, over the periods so far
        for view in periods:
            variables = self[view]
            counted = view.live & ~view.market.future
            counted[view.cash_line] = True
            if view.settings.costs_from_cash:
                paid += cost_sums(variables).summed().times(view.base)
            total = Sums.of(Kind.LINEAR, variables.hold[counted]) + paid.times(1 / view.base)
            row = self.builder.require(total, view.worth / view.base, view.worth / view.base)
            self.builder.budgets.append(Budget(int(row[0]), int(variables.hold[view.cash_line]), not view.has_cash))
