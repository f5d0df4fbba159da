"""The accounts that are solved together, and the views of them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rebal.book.model import Book
from rebal.findings import name_key
from rebal.portfolio.market import Market
from rebal.portfolio.view import PortfolioView
from rebal.portfolio.view_factory import account_views, pooled_view


@dataclass(frozen=True)
class AccountGroup:
    market: Market
    accounts: tuple[tuple[PortfolioView, ...], ...]  # by account, then by period
    pooled: tuple[PortfolioView, ...]  # by period; a lone account's own views
    mode: str  # the setting `accounts`; 'separate' for a lone account

    @property
    def shares_impact(self) -> bool:
        return self.mode != "separate"

    @property
    def first(self) -> tuple[PortfolioView, ...]:
        """Each account's first period, the one that is traded."""
        return tuple(periods[0] for periods in self.accounts)

    @property
    def judged(self) -> tuple[tuple[PortfolioView, ...], ...]:
        """The portfolios, by period, that the objective and the rows without an Account apply to."""
        return (self.pooled,) if self.mode == "household" else self.accounts

    @property
    def has_lots(self) -> bool:
        return any(view.holder.lots is not None or view.holder.recent_sales is not None for view in self.first)

    def share(self, view: PortfolioView) -> float:
        return self.pooled[view.period - 1].share(view)

    def views(self) -> Iterator[PortfolioView]:
        """Every account's, each after its previous period's."""
        for periods in self.accounts:
            yield from periods


def account_group_of(market: Market, accounts: Sequence[int], pools: Sequence[float] | None = None) -> AccountGroup:
    """`pools` gives a lone account the pooled bases, by period, that its impact is stated for."""
    views = tuple(account_views(market, account) for account in accounts)
    if len(views) == 1:
        for view, pool in zip(views[0], pools or (), strict=False):
            view.pooled_base = pool
        return AccountGroup(market, views, views[0], "separate")
    mode = market.book.settings.accounts
    pooled: list[PortfolioView] = []
    for members in zip(*views, strict=True):
        pooled.append(pooled_view(members, pooled[-1] if pooled else None))
        for member in members if mode != "separate" else ():
            member.pooled_base = pooled[-1].base
    return AccountGroup(market, views, tuple(pooled), mode)


def together(book: Book, accounts: Sequence[int]) -> list[list[int]]:
    """Splits accounts into the sets that a mode, a row across accounts, or a tax or wash-sale group ties together."""
    across = any(rule.enabled and name_key(rule.account) == "all" for rule in book.rules)
    if across or book.settings.accounts != "separate":
        return [list(accounts)] if accounts else []
    sets: dict[int, list[int]] = {}
    leader: dict[tuple[int, str], int] = {}
    for account in accounts:
        settings = book.accounts[account].settings
        ties = [(kind, name_key(name)) for kind, name in enumerate((settings.tax_group, settings.wash_group)) if name]
        joined = {leader[tie] for tie in ties if tie in leader}
        sets[account] = sorted([account, *(member for old in joined for member in sets.pop(old))])
        moved = [tie for tie, old in leader.items() if old in joined] if joined else []
        leader.update(dict.fromkeys([*ties, *moved], account))
    return sorted(sets.values())
