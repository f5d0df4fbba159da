"""The settings of a run that go with its list, as they decide how it is sent and booked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Any

from rebal.book.settings import Settings

_NAMES = (
    *("cash_flow", "as_of", "broker_account", "lot_order", "wash_sales", "costs_from_cash", "buy_cost", "sell_cost"),
    *("impact", "impact_power", "fixed_cost", "fixed_buy_cost", "fixed_sell_cost", "block_account"),
)
_DEFAULTS = {name: getattr(Settings(), name) for name in _NAMES}


def first_flow(settings: Settings) -> float:
    return settings.by_period.get(("cash_flow", 1), settings.cash_flow)


def trade_settings(settings: Settings) -> dict[str, Any]:
    """Those of the first period that are not at their default, as JSON has them."""
    values = {name: settings.by_period.get((name, 1), getattr(settings, name)) for name in _NAMES}
    changed = {name: value for name, value in values.items() if value != _DEFAULTS[name]}
    return changed | ({"as_of": settings.as_of.isoformat()} if settings.as_of else {})


def in_full(given: Mapping[str, Any]) -> dict[str, Any]:
    """The inverse of `trade_settings`."""
    known = {name: given.get(name, default) for name, default in _DEFAULTS.items()}
    return known | ({"as_of": date.fromisoformat(given["as_of"])} if given.get("as_of") else {})


def overruled(settings: Settings, values: Mapping[str, Any]) -> Settings:
    later = {
        (name, period): value
        for (name, period), value in settings.by_period.items()
        if period > 1 or name not in values
    }
    return replace(settings, **values, by_period=later)


def without_first_flow(settings: Settings) -> Settings:
    return overruled(settings, {"cash_flow": 0.0})
