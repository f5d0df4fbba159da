"""What each line of a list says of its price: the currency, the multiplier and the accrued interest."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from rebal.arrays import Dates, Floats, Ints, Mask, Texts
from rebal.book.locate.source_table import SourceTable
from rebal.book.readers.freshness import price_dates
from rebal.book.schema.ambiguous_headers import is_one_of
from rebal.book.schema.currency_codes import codes_in, column_currency, whole_currencies
from rebal.book.schema.header_aliases import FACE_AMOUNTS
from rebal.book.schema.symbols import index_of, look_up, matching
from rebal.book.securities.identifiers import given_texts
from rebal.book.securities.security_list import SecurityList, first_known
from rebal.findings import name_key
from rebal.tables.finding_log import FindingLog, listing
from rebal.tables.table import Table

PER_HUNDRED, PER_CONTRACT = 0.01, 100.0
CODE = re.compile(r"^(\d{3}\w{5}|[A-Z]{2}\w{9})\d$")  # a CUSIP or an ISIN
_BOND = re.compile(r"bond|fixed.income|treasur|anleihe|obliga|\bgilts?\b", re.IGNORECASE)
_FUND = re.compile(r"\betfs?\b|\bfunds?\b|fonds", re.IGNORECASE)
OPTION_CLASS = re.compile(r"^opt$|\boptions?$", re.IGNORECASE)
_CLASS_LABEL = re.compile(r"^(bonds?|fixed.income|stocks?|equit(y|ies)|shares?|options?)$", re.IGNORECASE)
# Such as AAPL 250117C00150000, Fidelity's -AAPL250117C150, and Schwab's AAPL 01/17/2025 150.00 C.
_OPTION_SYMBOL = re.compile(r"^-?[A-Z]{1,6} *(\d{6}[CP][\d.]+|\d\d/\d\d/\d{2,4} [\d.]+ [CP])$")
# Accrued interest past this share of the price is no figure per 100: a year's coupon is seldom a tenth of it.
_MOST_ACCRUED = 0.1


@dataclass(eq=False)
class LineTerms:
    """An array element per line. Texts are '' and numbers NaN where nothing says. Later steps fill them in."""

    lines: SecurityList
    kind: str  # of the table
    security: Ints  # a number for each symbol, the same in all lists
    currency: Texts  # of the price
    market_currency: Texts
    value_currency: Texts
    multiplier: Floats
    accrued: Floats
    dated: Dates  # of the price
    asset_class: Texts
    cash: Mask
    bond: Mask
    option: Mask
    written_price: Floats  # before `reprice` fills any in
    named: Mask = field(init=False)  # some table names its currency
    borrowed: Mask = field(init=False)  # its currency is what another table gives the security
    priced_elsewhere: Mask = field(init=False)  # its price is the securities'
    of_other_day: Mask = field(init=False)  # under `reprice`, its market value is not of the day of its price or rate
    currency_open: Mask = field(init=False)  # nothing names it, and the holdings like it are in several

    def __post_init__(self) -> None:
        flags = np.zeros((5, len(self.cash)), dtype=bool)
        self.named, self.borrowed, self.priced_elsewhere, self.of_other_day, self.currency_open = flags

    @property
    def measured(self) -> Floats:
        """market_value / quantity."""
        lines = self.lines
        known = ~np.isnan(lines.value) & (np.nan_to_num(lines.quantity) != 0) & (lines.value != 0)
        measured: Floats = np.divide(lines.value, lines.quantity, out=np.full(len(known), np.nan), where=known)
        return measured

    @property
    def dirty_price(self) -> Floats:
        return np.where(self.lines.price > 0, self.lines.price + np.nan_to_num(self.accrued), np.nan)

    @property
    def implied_rate(self) -> Floats:
        """How much of its value's currency each line gives for one unit of its price's; cash, for one that it holds."""
        usual = np.where(self.bond, PER_HUNDRED, np.where(self.option, PER_CONTRACT, 1.0))
        usual[self.lines.asset_type == "future"] = np.nan
        return self.measured / np.where(self.cash, 1.0, self.dirty_price * first_known(self.multiplier, usual))

    @property
    def held(self) -> Mask:
        lines = self.lines
        held: Mask = (np.nan_to_num(first_known(lines.value, lines.quantity, lines.weight)) != 0) & (
            self.kind == "holdings"
        )
        return held


def read_terms(lists: Sequence[tuple[SourceTable, SecurityList]], day: date, log: FindingLog) -> list[LineTerms]:
    """The lists come in the order in which they win. A blank is filled from the other tables."""
    index = index_of(dict.fromkeys(np.concatenate([lines.keys for _, lines in lists]).tolist()))
    every = [_own_terms(source, lines, look_up(lines.keys.tolist(), index), day, log) for source, lines in lists]
    own = [terms for terms in every if terms.kind != "benchmark"]
    if len(own) > 1:
        _tell_two_currencies(own[0], own[1], log)
        _borrow_prices(*own)
    cash, bond, option = np.zeros((3, len(index)), dtype=bool)
    for terms in every:
        bond[terms.security[terms.bond]] = option[terms.security[terms.option]] = True
    for terms in reversed(own):
        stated = terms.lines.asset_type != ""
        cash[terms.security[stated]] = terms.cash[stated]
    multiplier, accrued = (by_security(every, [getattr(t, name) for t in every]) for name in ("multiplier", "accrued"))
    market = by_security(every, [terms.market_currency for terms in every])
    classes = by_security(every, [terms.asset_class for terms in every])
    # A download that names each market's currency has converted its prices, so its `currency` is only theirs.
    quoted = by_security(every, [np.where(t.market_currency == "", t.currency, "") for t in every])
    for terms in every:
        at = terms.security
        terms.cash = terms.cash | (cash[at] & (terms.lines.asset_type == ""))
        other = ~terms.cash
        terms.borrowed = other & (terms.currency == "") & (quoted[at] != "")
        terms.currency = np.where(terms.borrowed, quoted[at], terms.currency)
        # A currency that is held as an investment is priced at its exchange rate.
        terms.currency[(terms.lines.asset_type == "currency") & (terms.lines.price != 1)] = ""
        terms.market_currency = np.where(other & (terms.market_currency == ""), market[at], terms.market_currency)
        terms.named = (terms.currency != "") | (terms.market_currency != "")
        terms.multiplier = first_known(terms.multiplier, np.where(other, multiplier[at], np.nan))
        terms.accrued = first_known(terms.accrued, np.where(other, accrued[at], np.nan))
        terms.asset_class = classes[at]
        terms.bond, terms.option = bond[at] & other, option[at] & other
    return every


def _tell_two_currencies(holdings: LineTerms, securities: LineTerms, log: FindingLog) -> None:
    """Where the securities give a price too, the two prices are held against each other instead."""
    unpriced = np.where(np.isnan(securities.lines.price), whole_currencies(securities.currency), "")
    other = by_security([holdings, securities], [np.full(len(holdings.cash), "", object), unpriced])[holdings.security]
    own, lines = whole_currencies(holdings.currency), holdings.lines
    differ = (own != "") & (other != "") & (own != other) & (holdings.market_currency == "") & ~holdings.cash
    if differ.any():
        message = f"The securities table names another currency for {listing(lines.symbols[differ])}."
        advice = "The holdings' counts. Correct one, or call the securities' column market_currency."
        log.warn(f"{message} {advice}", lines.table.at(differ.argmax(), "currency"), code="currency")


def _borrow_prices(holdings: LineTerms, securities: LineTerms) -> None:
    """A holding without a price takes the securities' price, in the currency that it is in there."""
    both, lines = [holdings, securities], holdings.lines
    given = securities.lines.price > 0
    price = by_security(both, [np.full(len(lines.keys), np.nan), np.where(given, securities.lines.price, np.nan)])
    currency = by_security(both, [np.full(len(lines.keys), "", object), np.where(given, securities.currency, "")])
    taken = np.isnan(lines.price) & ~np.isnan(price[holdings.security]) & ~holdings.cash
    holdings.lines = replace(lines, price=np.where(taken, price[holdings.security], lines.price))
    holdings.currency = np.where(
        taken & (currency[holdings.security] != ""), currency[holdings.security], holdings.currency
    )
    holdings.priced_elsewhere, holdings.written_price = taken, holdings.lines.price


def by_security(every: Sequence[LineTerms], columns: Sequence[np.ndarray]) -> np.ndarray:
    """For each security, the first cell of its lines that is not blank."""
    size, is_text = 1 + max(terms.security.max(initial=0) for terms in every), columns[0].dtype == object
    result = np.full(size, "" if is_text else np.nan, dtype=columns[0].dtype)
    for terms, cells in reversed(list(zip(every, columns, strict=True))):
        given = (cells != "" if is_text else ~np.isnan(cells)) & ~terms.cash
        result[terms.security[given]] = cells[given]
    return result


def _own_terms(source: SourceTable, lines: SecurityList, security: Ints, day: date, log: FindingLog) -> LineTerms:
    table, cash = lines.table, lines.asset_type == "cash"
    currency, value_currency = codes_in(table, "currency"), codes_in(table, "value_currency")
    currency[currency == ""] = column_currency(table, "price")
    value_currency[value_currency == ""] = column_currency(table, "market_value")
    multiplier = table.numbers("multiplier", log)
    table.refuse(log, multiplier < 0, "multiplier", lambda _: "A multiplier must be above zero. Leave it blank for 1.")
    multiplier = np.where(multiplier > 0, multiplier, np.nan)  # some brokers write 0 for a share
    option = matching(OPTION_CLASS, table.texts("asset_class")) | matching(_OPTION_SYMBOL, lines.tickers)
    terms = LineTerms(
        lines=lines,
        kind=source.kind,
        security=security,
        currency=currency,
        market_currency=codes_in(table, "market_currency"),
        value_currency=value_currency,
        multiplier=multiplier,
        accrued=table.numbers("accrued", log),
        dated=price_dates(source, table, day),
        asset_class=_classes(table),
        cash=cash,
        bond=_bonds(lines) & ~cash & ~option,
        option=option,
        written_price=lines.price,
    )
    return _accrued_per_unit(terms, log) if "accrued" in table else terms


def _classes(table: Table) -> Texts:
    """The asset class; or a label, such as `Bonds` or `Equity`, that is nothing but one."""
    classes = table.texts("asset_class")
    for name in ("aggregation_label", "security_type", "type", "sector"):
        if name in table:
            classes = np.where((classes == "") & matching(_CLASS_LABEL, table.texts(name)), table.texts(name), classes)
    return classes


def _bonds(lines: SecurityList) -> Mask:
    """The lines that look like bonds priced per 100. A bond fund has a ticker, and no maturity of its own."""
    table = lines.table
    bond = (given_texts(table, "maturity") != "") & (given_texts(table, "coupon") != "")
    bond |= is_one_of(table.header("quantity"), FACE_AMOUNTS)
    if table.header("accrued") == "accrued":  # under a broker's header it may be a dividend
        bond |= (table.written_numbers("accrued").shown > 0) & ("market_value" not in table)
    classes = table.texts("asset_class")
    if (classed := np.flatnonzero(matching(_BOND, classes) & ~matching(_FUND, classes))).size:
        bond[classed] |= matching(CODE, lines.symbols[classed]) | (given_texts(table, "maturity")[classed] != "")
    per_hundred: Mask = bond & (lines.asset_type != "future") & ~(lines.price < 20) & ~(lines.price > 200)
    return per_hundred


def _accrued_per_unit(terms: LineTerms, log: FindingLog) -> LineTerms:
    """Under a broker's header, or beside market values, the accrued interest is usually the whole position's."""
    lines, table = terms.lines, terms.lines.table
    large = np.abs(terms.accrued) > _MOST_ACCRUED * np.fmax(lines.price, 100.0)
    exported = name_key(table.header("accrued")) != "accrued" or "market_value" in table
    if exported and "quantity" in table and large.any():
        units = lines.quantity * first_known(terms.multiplier, np.where(terms.option, PER_CONTRACT, PER_HUNDRED))
        return replace(terms, accrued=np.where(terms.cash, np.nan, terms.accrued / np.where(units, units, np.nan)))
    message = "This is too much for accrued interest, which is on the scale of the price: 1.25 for 1.25 per 100."
    table.refuse(log, np.abs(terms.accrued) > np.fmax(lines.price, 100.0) / 2, "accrued", lambda _: message)
    return terms
