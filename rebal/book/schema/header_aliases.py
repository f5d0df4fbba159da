"""What brokers, fund houses and vendors call the columns of a list of securities.

The names are data: `headers.csv` has them, the likeliest first, and a book's table `headers` adds its own. This module
only says which of them each kind of table has.
"""

from __future__ import annotations

import csv
from pathlib import Path


def packaged_words(file: str) -> dict[str, str]:
    """A table that ships with rebal: for each meaning, all of its words in the file's order, separated by commas."""
    words: dict[str, list[str]] = {}
    with Path(__file__).with_name(file).open(encoding="utf-8", newline="") as stream:
        for meaning, _, listed in list(csv.reader(stream))[1:]:
            words.setdefault(meaning, []).extend(listed.split(";"))
    return {meaning: ",".join(listed) for meaning, listed in words.items()}


_NAMES = packaged_words("headers.csv")


def _roles(*roles: str) -> dict[str, str]:
    return {role: _NAMES.get(role, "") for role in roles}


def _names(*meanings: str) -> str:
    return ",".join(_NAMES[meaning] for meaning in meanings)


FACE_AMOUNTS, TARGETS, AVERAGE_COSTS = _NAMES["face_amount"], _NAMES["target"], _NAMES["average_cost"]
PREVIOUS_CLOSES = _NAMES["previous_close"]
IDENTITY = _roles("symbol", "isin", "cusip", "sedol", "identifier", "name")
ACCOUNT = _roles("account")
QUANTITY = {"quantity": f"{_names('quantity', 'face_amount')},open quantity"}
# The last three may as well mean something else: they count only where the other columns bear them out.
AMOUNTS = QUANTITY | _roles("price", "market_value", "weight", "value", "amount", "position")
CLASS = _roles("asset_type", "asset_class")
SECURITY = (
    IDENTITY
    | AMOUNTS
    | CLASS
    | _roles("notional", "multiplier", "sector", "exchange", "maturity", "coupon", "currency", "date")
    | _roles("market_currency", "value_currency", "fx_rate", "fx_rate_to_base")
    | _roles("accrued", "min_piece", "yield", "duration")
)
TARGET = {"weight": f"{_names('target', 'benchmark.weight', 'weight')},allocation"}
ACQUIRED = _roles("acquired")
DETAIL = _roles("level_of_detail")
COSTS = _roles("cost_basis", "total_cost") | {"unit_cost": _names("unit_cost", "average_cost")}
LOT = (
    ACQUIRED
    | DETAIL
    | COSTS
    | _roles("lot", "held_since", "tax_free", "rule")
    | {"gain": _NAMES["lots.gain"], "date": _NAMES["lots.date"]}
)
SALE = (
    COSTS
    | _roles("loss_per_share", "proceeds", "sale_price", "short_gain", "long_gain")
    | {
        "quantity": _names("recent_sales.quantity", "quantity", "face_amount"),
        "date": _NAMES["recent_sales.date"],
        "gain": _NAMES["recent_sales.gain"],
    }
)
# Headers that mark a list of transactions, which may stand below the positions.
TRANSACTIONS = tuple(_NAMES["transactions"].split(","))
