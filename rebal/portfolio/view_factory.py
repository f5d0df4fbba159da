"""Makes the views of an account, and of accounts that are pooled."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np

from rebal.book.settings import Settings
from rebal.findings import BookError, Finding, Place
from rebal.portfolio.account_universe import buyable_in, substitutes_in, unmanaged_in
from rebal.portfolio.market import Market
from rebal.portfolio.view import PortfolioView

# The market charges these to the accounts' trades together.
_OF_THE_MARKET = ("impact", "impact_power", "impact_multiplier")
# A household has one objective, in which these apply to the combined portfolio.
_OF_THE_OBJECTIVE = (
    *("objective", "benchmark", "risk_aversion", "factor_risk_aversion", "specific_risk_aversion", "alpha"),
    *("alpha_multiplier", "cost_multiplier", "tax_multiplier", "shortfall_aversion", "residual_alpha_aversion"),
    *("risk_free_rate", "short_cost", "holding_cost", "after_tax", "trade_only_drifted"),
)


def account_views(market: Market, account: int) -> tuple[PortfolioView, ...]:
    """One view per period."""
    holder = market.book.accounts[account]
    settings, barred = holder.settings, np.zeros(market.size, bool)
    worth = float(holder.value[~market.future].sum())
    unmanaged, counts_as = unmanaged_in(market, holder), substitutes_in(market, settings, holder.value != 0)
    buyable = buyable_in(market, holder, unmanaged, counts_as)
    views: list[PortfolioView] = []
    for period in range(1, market.book.settings.periods + 1):
        flow = settings.by_period.get(("cash_flow", period), settings.cash_flow if period == 1 else 0.0)
        worth += flow
        base = settings.base_value or worth
        view = PortfolioView(market, holder.name, settings, period, holder.value, buyable, worth, base, flow, account)
        view.previous, view.barred = views[-1] if views else None, barred
        view.unmanaged, view.counts_as = unmanaged, counts_as
        view.reserve = (settings.cash_reserve / base if base else 0.0) + settings.cash_reserve_share
        views.append(view)
    return tuple(views)


def pooled_view(members: tuple[PortfolioView, ...], previous: PortfolioView | None) -> PortfolioView:
    first = members[0]
    settings = previous.settings if previous else _pooled_settings(members)
    if settings.accounts == "household":
        _keep_from_buying_unmanaged(members)
        _share_reserve(members)
    traded, base = np.any([one.live & ~one.unmanaged for one in members], axis=0), sum(one.base for one in members)
    return PortfolioView(
        first.market,
        "all",
        settings,
        first.period,
        np.sum([member.value for member in members], axis=0),
        np.any([member.buyable for member in members], axis=0),
        sum(member.worth for member in members),
        base,
        sum(member.cash_flow for member in members),
        members=members,
        previous=previous,
        unmanaged=np.any([one.unmanaged for one in members], axis=0) & ~traded,
        counts_as=substitutes_in(first.market, settings, np.zeros_like(traded)),
        reserve=sum(one.reserve * one.base for one in members) / base,
    )


def _keep_from_buying_unmanaged(members: Sequence[PortfolioView]) -> None:
    """A legacy stock in one account is not on offer to the others, unless a model or their own menu names it."""
    kept = np.any([one.unmanaged & (one.value != 0) for one in members], axis=0)
    for model in members[0].market.book.benchmarks.values():
        kept &= model == 0
    for one in (one for one in members if kept.any() and not one.settings.menu):
        one.buyable = one.buyable & ~(kept & (one.value == 0))


def _share_reserve(members: Sequence[PortfolioView]) -> None:
    """The book's reserve is the household's, kept once: where there is cash today, and the rest where there is room."""
    market = members[0].market
    book = market.book.settings
    asked = (book.cash_reserve, book.cash_reserve_share)
    sharing = [one for one in members if (one.settings.cash_reserve, one.settings.cash_reserve_share) == asked]
    if not (sharing and any(asked)):
        return
    amount = book.cash_reserve + book.cash_reserve_share * sum(one.base for one in sharing)
    cash = np.array([one.value[market.cash].sum() + one.cash_flow for one in sharing]).clip(0)
    room = (np.array([one.worth - one.value[one.unmanaged & ~market.future].sum() for one in sharing]) - cash).clip(0)
    if cash.sum() >= amount:
        kept = cash * amount / cash.sum()
    else:
        room = room if room.any() else np.ones(len(room))
        kept = cash + (amount - cash.sum()) * room / room.sum()
    for one, own in zip(sharing, kept, strict=True):
        one.reserve = float(own) / one.base


def _pooled_settings(members: tuple[PortfolioView, ...]) -> Settings:
    """The book's, but for those that all the accounts set alike."""
    market, each = members[0].market, [member.settings for member in members]
    book = market.book.settings
    plain = {one.name: {getattr(own, one.name) for own in each} for one in fields(book) if one.name != "by_period"}
    by_period = {key: {own.by_period.get(key) for own in each} for one in each for key in one.by_period}
    differing = {name for name, values in plain.items() if len(values) > 1}
    differing |= {name for (name, _), values in by_period.items() if len(values) > 1}
    place = next((Place(one.path.name, one.sheet) for one in market.book.sources if one.table == "accounts"), None)
    if book.accounts != "separate" and (names := [name for name in _OF_THE_MARKET if name in differing]):
        said = f"the accounts trade together, so they cannot differ in {' or '.join(names)}. Move it to the settings."
        raise BookError([Finding(said, place)])
    if book.accounts == "household" and (names := [name for name in _OF_THE_OBJECTIVE if name in differing]):
        said = f"The accounts differ in {', '.join(names)}, but a household has one objective. It takes the book's."
        market.warn(Finding(said, place, "household_settings"))
    alike = {
        key: value for key, values in by_period.items() if len(values) == 1 and (value := values.pop()) is not None
    }
    agreed = {name: values.pop() for name, values in plain.items() if len(values) == 1}
    return replace(book, **agreed, by_period={**book.by_period, **alike})
