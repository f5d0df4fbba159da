"""Which securities an account leaves alone, which stand in for others, and which it may buy."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Ints, Mask
from rebal.book.model import Account
from rebal.book.settings import Settings, followed
from rebal.findings import BookError, Finding, suggestion
from rebal.portfolio.market import Market
from rebal.portfolio.model_lines import heads_of


def unmanaged_in(market: Market, holder: Account) -> Mask:
    """By the column `unmanaged`, or by the setting."""
    flagged = np.zeros(market.size, bool) if holder.unmanaged is None else holder.unmanaged
    if holder.settings.unmanaged:
        flagged = flagged | _listed(market, "unmanaged", holder.settings.unmanaged)
    return flagged & ~market.cash


def substitutes_in(market: Market, settings: Settings, held: Mask) -> Ints | None:
    """What each security counts as, under the model that these settings follow."""
    model = market.book.benchmarks.get(followed(settings))
    return heads_of(market, None if model is None else model != 0, held)


def buyable_in(market: Market, holder: Account, unmanaged: Mask, head: Ints | None) -> Mask:
    """A substitute is bought only where a menu offers it, since the model's own fund may not be on that menu."""
    buyable, settings = holder.buyable & ~unmanaged, holder.settings
    if (settings.cash_reserve or settings.cash_reserve_share) and not (
        (buyable | (holder.value != 0)) & market.cash
    ).any():
        buyable[market.plain_cash] = True
    if settings.menu:
        priced = (market.book.securities.unit_value > 0) & ~unmanaged
        return np.where(market.cash, buyable, _listed(market, "menu", settings.menu) & (buyable | priced))
    return buyable if head is None else buyable & (head == np.arange(market.size))


def _listed(market: Market, setting: str, text: str) -> Mask:
    """The securities that a list such as `VTI;BND;plan=work` names."""
    listed, errors = np.zeros(market.size, bool), []
    for name in filter(None, map(str.strip, text.split(";"))):
        column, _, value = (part.strip() for part in name.partition("="))
        if not (value and market.has_labels(column)):
            column, value = "position", name
        members = market.members(column, value)
        listed[members] = True
        if not len(members):
            near = suggestion(value, market.values_of(column))
            said = f"The setting {setting} names '{name}', which matches nothing in the book.{near}"
            if "," in name:
                errors.append(Finding(f"{said} Put a semicolon between symbols."))
            else:
                market.warn(Finding(said, code=setting, symbol=name))
    if errors:
        raise BookError(errors)
    return listed
