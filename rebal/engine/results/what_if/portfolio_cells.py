"""The cells of each account's weights: the audit's, moved by however much the list has been edited."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NoReturn, cast

import numpy as np

from rebal.arrays import Floats, Ints
from rebal.audit.plan_audit import Audit
from rebal.audit.post_trade import amounts
from rebal.engine.results.what_if.formula_builder import FormulaBuilder, NoFormula
from rebal.live_model import NO_CELL, LivePositions
from rebal.measures.base import Measure, Scope, Variables
from rebal.measures.costs import cost_sums
from rebal.portfolio.market import Refusal
from rebal.portfolio.view import PortfolioView
from rebal.problem.sums import Kind, Sums


class _NoTax:
    """Tax depends on which lots are sold, and formulas do not choose lots."""

    def __getattr__(self, name: str) -> NoReturn:
        raise NoFormula


def listed_securities(audit: Audit, view: PortfolioView) -> Ints:
    """What an account holds, may buy or trades, and its cash."""
    listed = view.live | (np.nan_to_num(view.holder.quantity) != 0) | (audit.weights[view].after != 0)
    listed[view.cash_line] = True
    return np.flatnonzero(listed)


class PortfolioCells:
    """Per view of the first period, and per security of the book, a cell or the builder's `zero`."""

    def __init__(self, audits: Sequence[Audit]) -> None:
        self.audits = {view: audit for audit in audits for view in audit.plan.unit.first}
        self.listed = {view: listed_securities(audit, view) for view, audit in self.audits.items()}
        self.market = audits[0].plan.unit.market
        traded = [self._traded(view)[security] for view, security in self.listed.items()]
        self.builder = FormulaBuilder(np.concatenate(traded))
        self.amount: dict[PortfolioView, Ints] = {}  # the net amount bought, in currency
        self.cost: dict[PortfolioView, Ints] = {}  # in currency; absent where accounts share their impact
        self._hold: dict[PortfolioView, Ints] = {}
        first = 0
        for view, security in self.listed.items():
            self.amount[view] = self._spread(security, first + np.arange(len(security)))
            self._add_account(view)
            first += len(security)
        for pooled in (audit.plan.unit.pooled[0] for audit in audits):
            self._hold[pooled] = self.combined(pooled.members or (pooled,))

    def hold(self, view: PortfolioView) -> Ints:
        """The weights after the trades."""
        return self._hold[view]

    def combined(self, views: Sequence[PortfolioView]) -> Ints:
        if len(views) == 1:
            return self._hold[views[0]]
        security, base = np.unique(np.concatenate([self.listed[one] for one in views])), sum(one.base for one in views)
        parts = [
            Sums.of(
                Kind.LINEAR,
                self._hold[one][self.listed[one]],
                one.base / base,
                row=np.searchsorted(security, self.listed[one]),
                count=len(security),
            )
            for one in views
        ]
        return self._spread(security, self.builder.define(Sums.total(parts)))

    def variables(self, view: PortfolioView) -> Variables:
        """New ones each time, so that they keep no cell of an attempt that failed."""
        shared = self.audits[(view.members or (view,))[0]].plan.unit.shares_impact
        members = tuple(map(self.variables, view.members))
        return Variables(view, self.builder, self.hold(view), members, shared_impact=shared, tax=cast("Any", _NoTax()))

    def measured(self, measure: Measure, view: PortfolioView, scope: Scope, audited: Floats, tolerance: float) -> Ints:
        """A cell per line. Raises `NoFormula` unless the cells give the `audited` values for the list as it stands."""
        variables = self.variables(view)
        with self.builder.attempt():
            try:
                cells = self.builder.of_form(measure.form(variables, scope, False))
            except Refusal:
                raise NoFormula from None
            if not np.allclose(self.builder.start[cells], audited, rtol=0, atol=tolerance, equal_nan=True):
                raise NoFormula
        return cells

    def require_one_balance(self, views: Sequence[PortfolioView]) -> None:
        """Where a row tells one currency's cash from another's, only the audit knows which of them pays for a trade."""
        if any((self.market.cash & view.live).sum() > 1 for view in views):
            raise NoFormula

    def positions(self) -> LivePositions:
        securities, listed = self.market.book.securities, self.listed.items()
        security, no_cost = np.concatenate(list(self.listed.values())), np.full(self.market.size, NO_CELL)
        return LivePositions(
            np.concatenate([np.full(len(own), view.name, object) for view, own in listed]),
            self.market.symbols[security],
            ~self.market.cash[security],
            securities.unit_value[security],
            np.where(np.isnan(securities.unit_value), securities.price * securities.quotes.rate, securities.unit_value)[
                security
            ],
            np.concatenate([self.audits[view].weights[view].before[own] for view, own in listed]),
            np.concatenate([self._hold[view][own] for view, own in listed]),
            np.concatenate([self.cost.get(view, no_cost)[own] for view, own in listed]),
        )

    def _traded(self, view: PortfolioView) -> Floats:
        return np.where(self.market.cash, 0.0, amounts(view, self.audits[view].orders[view]))

    def _add_account(self, view: PortfolioView) -> None:
        """Cash pays for the trades, futures aside, and for their costs where the settings say so."""
        builder, security, cash = self.builder, self.listed[view], self.market.cash
        after, trading = self.audits[view].weights[view].after, np.flatnonzero(~cash[security])
        amount = self.amount[view][security]
        moves = Sums.of(Kind.LINEAR, amount[trading], 1 / view.base, row=trading, count=len(security))
        start = np.where(cash, after, self.audits[view].weights[view].before)[security]
        self._hold[view] = self._spread(security, builder.define(moves.plus(start)))
        try:
            costs = cost_sums(self.variables(view)).take(security).times(view.base)
            self.cost[view] = self._spread(security, builder.define(costs) if len(costs.var) else builder.zero)
        except Refusal:
            if view.settings.costs_from_cash:
                raise NoFormula from None
        paying = [amount[trading][~self.market.future[security[trading]]]]
        paying += [self.cost[view][security]] if view.settings.costs_from_cash else []
        spent = builder.define(Sums.stack([Sums.of(Kind.LINEAR, cells) for cells in paying]))
        change = Sums.of(Kind.LINEAR, spent, -1 / view.base)
        # A cell depends only on those above it, so the cash line gets a new one, below the costs.
        self._hold[view][view.cash_line] = builder.define(
            change.plus(after[view.cash_line] - change.values(builder.start))
        )[0]

    def _spread(self, security: Ints, cells: Ints | int) -> Ints:
        spread = np.full(self.market.size, self.builder.zero)
        spread[security] = cells
        return spread
