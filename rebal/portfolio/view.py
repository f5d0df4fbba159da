"""A portfolio that rows can speak of: one account, or several pooled, in one period."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from rebal.arrays import Floats, Ints, Mask, totals
from rebal.book.model import Account
from rebal.book.settings import Settings, followed
from rebal.findings import Finding, name_key, suggestion
from rebal.portfolio.market import Market, Refusal
from rebal.portfolio.risk_model import Risk
from rebal.portfolio.target import Investable, Target, pooled_target, scaled_target, target_of_lines
from rebal.tolerances import NO_WEIGHT


@dataclass(eq=False)
class PortfolioView:
    market: Market
    name: str  # the account's, or 'all'
    settings: Settings
    period: int  # from 1
    value: Floats  # today's holdings in currency
    buyable: Mask
    worth: float  # in currency, with the cash flows up to this period's
    base: float  # what weights are shares of
    cash_flow: float  # this period's, in currency
    account: int | None = None  # its place among the book's accounts; None when pooled
    members: tuple[PortfolioView, ...] = ()  # the accounts of a pooled view
    previous: PortfolioView | None = None
    # Unheld securities that must stay so, for want of data that a row or the objective needs. Periods share it.
    barred: Mask = field(default_factory=lambda: np.empty(0, bool))
    pooled_base: float | None = None  # the combined base of the accounts whose trades move the market together
    # Never traded: of a pooled view, in every account that holds it or might.
    unmanaged: Mask = field(default_factory=lambda: np.empty(0, bool))
    counts_as: Ints | None = None  # per security, the one whose line of the model it counts towards
    reserve: float = 0.0  # the weight that `cash_reserve` keeps in cash
    kept: dict[str, Any] = field(default_factory=dict)  # what measures have worked out for this view

    @property
    def holder(self) -> Account:
        assert self.account is not None
        return self.market.book.accounts[self.account]

    @property
    def pool(self) -> float:
        return self.pooled_base or self.base

    @property
    def flow(self) -> float:
        return self.cash_flow / self.base

    @cached_property
    def today(self) -> Floats:
        return self.value / self.base

    @cached_property
    def live(self) -> Mask:
        """Held, or open to be bought."""
        live: Mask = self.buyable | (self.value != 0)
        return live

    @cached_property
    def has_cash(self) -> bool:
        return bool((self.live & self.market.cash).any())

    @cached_property
    def cash_line(self) -> int:
        """The cash line that takes up what trades leave: the balance in the base currency."""
        lines = np.flatnonzero(self.live & self.market.balances.main)
        return int(lines[np.argmax(self.value[lines])]) if len(lines) else self.market.plain_cash

    def setting(self, name: str) -> float | None:
        value: float | None = self.settings.by_period.get((name, self.period), getattr(self.settings, name))
        return value

    def attribute(self, name: str, fallback: Floats | float = 0.0) -> Floats:
        """This period's column, else the plain column, else the setting (but not for cash), else `fallback`."""
        market, default = self.market, self.setting(name)
        values = np.where(market.cash, 0.0, fallback if default is None else default)
        for column in (name, f"{name}_{self.period}"):
            if market.has(column):
                given = market.numbers(column)
                values = np.where(np.isnan(given), values, given)
        return values

    @cached_property
    def has_alphas(self) -> bool:
        """Whether any period has some, so that one which was left out draws a warning."""
        periods = range(1, self.market.book.settings.periods + 1)
        if self.settings.alpha is not None or any(("alpha", period) in self.settings.by_period for period in periods):
            return True
        columns = filter(self.market.has, ("alpha", *(f"alpha_{period}" for period in periods)))
        return any(not np.isnan(self.market.numbers(column)).all() for column in columns)

    @cached_property
    def alpha(self) -> Floats:
        if not self.has_alphas:
            raise Refusal("the book has no expected returns. Add a column `alpha` to holdings or securities.")
        alpha = self.attribute("alpha", np.nan)
        blank = np.isnan(alpha) & self.live
        if blank.any():
            names = self.market.named(blank) + (f" in period {self.period}" if self.settings.periods > 1 else "")
            message = f"No alpha for {names}: 0 is used. Fill them in, or give the setting `alpha`."
            self.market.warn(Finding(message, code="no_alpha"))
        return np.nan_to_num(alpha)

    @cached_property
    def lot_size(self) -> Floats:
        """The units that trades come in; 0 where any amount will do."""
        securities = self.market.book.securities
        counted = (securities.unit_value > 0) & ~np.isnan(self.holder.quantity) & ~self.market.cash
        sizes = self.attribute("lot_size", np.where(securities.asset_type == "currency", 0.0, 1.0))
        return np.where(counted & self.market.in_lots & (self.period == 1), sizes, 0.0)

    @cached_property
    def lot(self) -> Floats:
        """The weight of one lot."""
        if self.members:
            return np.asarray(np.max([member.lot * self.share(member) for member in self.members], axis=0))
        return np.where(self.lot_size > 0, self.lot_size * self.market.book.securities.unit_value / self.base, 0.0)

    def share(self, member: PortfolioView) -> float:
        return member.base / self.base

    @cached_property
    def investable(self) -> Investable:
        size = self.market.size
        alone = True if self.counts_as is None else self.counts_as == np.arange(size)
        unmanaged, reserve = np.zeros(size), np.zeros(size)
        for one in self.members or (self,):
            unmanaged += one.value * (one.unmanaged & alone)
            reserve[one.cash_line] += one.reserve * self.share(one)
        amounts = (unmanaged / self.base, reserve)
        return Investable(self.market, self.today, self.buyable, self.unmanaged, self.counts_as, *amounts)

    @property
    def benchmark(self) -> Floats | None:
        return None if self.target is None else self.target.weights

    @cached_property
    def target(self) -> Target | None:
        """Of the benchmark that the view follows."""
        key = followed(self.settings)
        found = self._target(key)
        if found is None and key:
            raise Refusal(self._no_benchmark(key), "Versus")
        # Only a household has a model of its own.
        if self.members and (found is None or self.settings.accounts != "household"):
            own = [(one.target, self.share(one)) for one in self.members if one.target is not None]
            return pooled_target(self.investable, own) if len(own) == len(self.members) else found
        if found is None and any(str(p) in self.market.book.benchmarks for p in range(1, self.settings.periods + 1)):
            advice = f"Add a table benchmark_{self.period}, or a table benchmark for the periods without their own."
            self.market.warn(Finding(f"Period {self.period} has no benchmark. {advice}", code="no_benchmark"))
        return found

    @cached_property
    def goal(self) -> Target:
        """The benchmark's target. Without one, today's weights with the cash flows spread over them."""
        if self.target is not None:
            return self.target
        investable, funded = self.investable, ~self.market.future
        named = investable.managed_today
        if (held := float(named[funded].sum())) > NO_WEIGHT:
            named = named * (max(self.worth / self.base - float(investable.aside[funded].sum()), 0.0) / held)
        head = self.counts_as
        return target_of_lines(investable, named if head is None else totals(head, named, len(named)), ())

    def reference(self, versus: str) -> Floats | None:
        """The portfolio that `Versus` names."""
        if name_key(versus) == "current":
            return self.today
        target = self.versus(versus)
        return None if target is None else target.weights

    def versus(self, versus: str) -> Target | None:
        """The model that `Versus` names, if it names one."""
        key = name_key(versus)
        if key in ("", "current"):
            return None
        found = self.target if key == "benchmark" else self._target(key)
        if found is None and key.startswith("benchmark_"):
            found = self._target(key.removeprefix("benchmark_"))
        if found is None:
            raise Refusal(self._no_benchmark(versus), "Versus")
        return found

    def _target(self, key: str) -> Target | None:
        book, own = self.market.book, f"{key}_{self.period}".lstrip("_")
        key = own if self.settings.periods > 1 and own in book.benchmarks else key
        if key in book.benchmarks and key not in self._targets:
            named = self._with_own_cash(book.benchmarks[key])
            self._targets[key] = scaled_target(self.investable, named, book.class_targets.get(key, ()))
        return self._targets.get(key)

    @cached_property
    def _targets(self) -> dict[str, Target]:
        return {}

    def _with_own_cash(self, weights: Floats) -> Floats:
        """A model's cash is this account's cash, whatever its broker calls it."""
        unheld = self.market.cash & ~self.live
        moved = np.where(unheld, 0.0, weights)
        moved[self.cash_line] += weights[unheld].sum()
        return moved

    def _no_benchmark(self, name: str) -> str:
        known = [key or "benchmark" for key in self.market.book.benchmarks]
        if not known:
            return "the book has no benchmark. Add a table `benchmark` with symbol and weight."
        return f"there is no benchmark '{name}'.{suggestion(name, [*known, 'current'])}"

    def risk(self, model: str = "", reference: Floats | None = None) -> Risk:
        risk = self.market.risk(model)
        self.require(risk.covered, f"risk data ({risk.model.place.file})", reference, risk.model.gaps)
        return risk

    def require(self, covered: Mask, what: str, reference: Floats | None = None, why: object = None) -> None:
        """Refuses if a holding or a name of `reference` is not `covered`, and bars the others from being bought."""
        market = self.market
        missing = ~covered & ~market.cash
        if not missing.any():
            return
        needed = missing & ((self.value != 0) | (False if reference is None else reference != 0))
        if needed.any():
            reasons = why if isinstance(why, dict) else {}
            told = "".join(f" {market.symbols[i]}: {reasons[i]}." for i in np.flatnonzero(needed)[:5] if i in reasons)
            raise Refusal(f"there is no {what} for {market.named(needed)}, and none is assumed. Add it.{told}")
        if (missing & self.buyable).any():
            message = f"No {what} for {market.named(missing & self.buyable)}, so they are not bought."
            market.warn(Finding(message, code="not_bought"))
            for view in self.members or (self,):
                view.barred |= missing
