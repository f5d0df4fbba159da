"""Tells cash, futures and the like from ordinary securities, by what brokers and fund houses call them."""

from __future__ import annotations

import difflib
import re

import numpy as np

from rebal.arrays import Floats, Mask, Texts
from rebal.book.schema.symbols import matching
from rebal.book.settings import ASSET_TYPES
from rebal.findings import name_key
from rebal.tables.finding_log import FindingLog
from rebal.tables.numbers import CURRENCIES
from rebal.tables.table import Table


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.IGNORECASE)


_CASH_CLASS = _words(
    r"^(?!.*deriv)(cash\b|money[\s_-]?market|geldmarkt|liquidit|barmittel|bargeld|sweep|"
    r"contant|efectivo|marché monétaire|mercato monetario|(外貨)?預り金)"
)
_FUTURE_CLASS = _words(r"^((\w+ )?futures?|fut|futuros|contrats? à terme)$")
_FORWARD_CLASS = _words(r"^(fx|(currency |fx )?forwards?|swaps?)$")
_REGULAR_CLASS = _words(r"equit|stock|share|aktie|bond|anleihe|fixed.income|etf|fund|fonds|option|reit|adr|commodit")
_CASH_LABEL = _words(r"(^|;)\s*cash\s*(;|$)")
_CASH_SYMBOL = _words(
    rf"^[^*]+\*\*$|^(\$*|f)cash$|^cash[\s_&/]|[\s_/]cash-?$|^cash[-:.]?({CURRENCIES})$|^({CURRENCIES})[-:.]?cash$"
    rf"|^cur:({CURRENCIES})$|^({CURRENCIES}) curncy$|^(money market( funds?)?|(net )?(pay|receiv)ables?)$"
    r"|^(pending|unsettled) (activity|trades?|transactions?|funds|settlements?)$"
    r"|^(margin (balance|debit|credit|loan)( balance)?|(debit|credit) balance|overdraft)$"
    r"|^(barbestand|bargeld|kasse|kontostand|guthaben|verrechnungskonto|liquidit(ät|és?|à)|espèces|efectivo|contanti)$"
)
_MONEY = (
    r"u\.?s\.? dollars?|euro( currency)?|(japanese )?yen|(british )?pounds?( sterling)?|swiss francs?|"
    r"(canadian|australian|hong kong|singapore|new zealand|new taiwan) dollars?|(swedish|danish|norwegian) kron[ae]"
)
_SURELY_CASH = _words(rf"^({_MONEY})$|\bmoney m(ar)?ke?t\b")
_CASH_NAME = _words(
    rf"\bcash\b|money m(ar)?ke?t|\bmmkt\b|\bsweep\b|^({_MONEY})$|geldmarkt|liquidit|\bdeposit\b|settlement"
)
_ISSUER = _words(r"\b(etf|inc|corp|ltd|plc|intl|holdings|cows|flow)\b")
_CURRENCY = _words(rf"^({CURRENCIES})$")
_STARRED = re.compile(r"\*\*$")
_MONEY_FUND = re.compile(r"^[A-Z]{3}XX$")


def asset_types(table: Table, symbols: Texts, price: Floats, log: FindingLog) -> Texts:
    """One of ASSET_TYPES for each line, or '' where nothing says."""
    kinds = _stated_types(table, log)
    classes, names = table.texts("asset_class"), table.texts("name")
    unclassed = ~matching(_REGULAR_CLASS, classes)
    at_par, unpriced = price == 1, np.isnan(price)
    symbol_says, coded = matching(_CASH_SYMBOL, symbols, by_words=True), matching(_CURRENCY, symbols, by_words=True)
    if "XX" in "".join(symbols.tolist()):
        coded |= matching(_MONEY_FUND, symbols)
    unlisted = table.cells("symbol") != symbols
    # Searching names is slow, and a name alone never makes cash of a line with an ordinary ticker and price.
    named_so = symbol_says | coded | at_par | unlisted | (symbols == names)
    named_so[named_so] = matching(_CASH_NAME, names[named_so])
    # CASH is also the ticker of a bank, which has a name and a price of its own.
    company = names != ""
    # Likewise two stars mark a sweep fund, but on a line with a price of its own they are a footnote.
    company[symbol_says] |= matching(_STARRED, symbols[symbol_says])
    company &= ~named_so & ~unpriced & ~at_par & (price != 100)
    cash = (symbol_says & ~company) | (named_so & unpriced & unclassed & (symbols == names))
    cash[cash] = ~matching(_ISSUER, symbols[cash])
    cash |= matching(_CASH_CLASS, classes) | (named_so & at_par)
    if (maybe := np.flatnonzero(named_so & unclassed & unlisted)).size:
        cash[maybe] |= matching(_SURELY_CASH, names[maybe])
    cash |= coded & (at_par | named_so)
    cash |= ((symbols == "USD") | (symbols == table.texts("currency"))) & (symbols != "") & unpriced & unclassed
    unstated = kinds == ""
    kinds[unstated & matching(_FUTURE_CLASS, classes)] = "future"
    kinds[(unstated & cash) | matching(_CASH_LABEL, table.texts("aggregation_label"))] = "cash"
    return kinds


def forwards(table: Table) -> Mask:
    """Lines whose value is a running gain, which says nothing about the value of one unit."""
    return matching(_FORWARD_CLASS, table.texts("asset_class"))


def _stated_types(table: Table, log: FindingLog) -> Texts:
    written = table.texts("asset_type", log)
    kinds = written.copy()
    for text in set(written.tolist()) - {""}:
        lines, key = written == text, name_key(text)
        if key in ASSET_TYPES or text in ("-", "--"):
            kinds[lines] = key if key in ASSET_TYPES else ""
        elif _CASH_CLASS.search(text) or _FUTURE_CLASS.search(text):
            kinds[lines] = "cash" if _CASH_CLASS.search(text) else "future"
        else:
            kinds[lines] = ""
            place = table.at(int(lines.argmax()), "asset_type")
            if near := difflib.get_close_matches(key, ASSET_TYPES, n=1, cutoff=0.7):
                log.error(f"'{text}' is not an asset type. Did you mean '{near[0]}'?", place)
            elif not _REGULAR_CLASS.search(text):
                log.warn(
                    f"'{text}' is none of the asset types {', '.join(ASSET_TYPES)}; it counts as regular.",
                    place,
                    code="asset_type",
                )
    return kinds
