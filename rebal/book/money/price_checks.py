"""Holds every price against its market value, the other tables, its own history and the trade date."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from rebal.arrays import Dates, Floats, Mask, Texts
from rebal.book.money.conversion import DECLARE
from rebal.book.money.multipliers import ADVICE, fits, nearest_scale
from rebal.book.money.unit_values import ValuedList
from rebal.book.schema.ambiguous_headers import is_one_of
from rebal.book.schema.currency_codes import cash_currency, column_currency, suffix_currencies, whole_currencies
from rebal.book.schema.header_aliases import FACE_AMOUNTS
from rebal.book.securities.identifiers import SAME_PRICE
from rebal.book.securities.security_list import first_known
from rebal.findings import Place
from rebal.tables.finding_log import FindingLog, listing
from rebal.tables.numbers import currency_signs

FRESH_DAYS = 7
_FEW = 0.05  # of a fund's lines, so many may be at a fair value that differs from the market's last price
_JAPANESE_FUND = 1e-4  # these are priced per 10,000 units
_MOST_POUNDS = 250  # very few shares in London cost more
_NAMED_SINGLY = 5  # beyond this many, one concern lists the rest
# Two prices of one day may be this far apart, in logarithms: one may be of the morning, or adjusted for a dividend.
_WITHIN_A_DAY = 0.1
# And they may drift by this much more in a year, growing as the square root of time: four times a volatility of 37%.
_WITHIN_A_YEAR = 1.5
SPLIT = np.log(1.8)  # two for one, less a day's move
_ANOTHER_UNIT = np.log(20)  # no drift is allowed to hide pence, yen or a price per 100


def allowed_move(days: Floats) -> Floats:
    """How far apart two prices of one security may be, as the logarithm of their ratio."""
    return np.minimum(_WITHIN_A_DAY + _WITHIN_A_YEAR * np.sqrt(np.abs(days) / 365), _ANOTHER_UNIT)


def days_between(one: Dates, other: Dates) -> Floats:
    """NaN where either is unknown."""
    return np.asarray((one - other) / np.timedelta64(1, "D"))


def tell_prices(
    which: Mask, symbols: Texts, place: Callable[[int], Place], words: Callable[[int], str], log: FindingLog
) -> None:
    """A concern for each of the first few securities, so that each can be acknowledged, and one for the rest."""
    lines = list({symbols[line]: line for line in np.flatnonzero(which).tolist()}.values())
    for line in lines[:_NAMED_SINGLY]:
        log.warn(words(line), place(line), code="price", symbol=symbols[line])
    if rest := lines[_NAMED_SINGLY:]:
        log.warn(f"The same goes for {listing(symbols[rest])}.", place(rest[0]), code="price")


def check_market_values(valued: ValuedList, used: Mask, log: FindingLog) -> None:
    """A market value overrules quantity x price, so a price that was typed over would pass unseen."""
    terms, lines, ratio = valued.terms, valued.terms.lines, valued.value_ratio
    scale = first_known(terms.multiplier, nearest_scale(np.where(ratio > 0, ratio, np.nan)))
    # Small amounts are too rounded to tell.
    odd = (np.abs(lines.value) > 1) & (lines.price > 0.1) & (ratio > 0) & ~terms.cash & ~terms.of_other_day
    odd &= (lines.asset_type != "future") & ~fits(ratio, scale, terms.accrued)
    odd &= ~fits(ratio * terms.dirty_price / lines.price, scale, terms.accrued)
    if odd.sum() < _FEW * len(odd):
        odd &= np.abs(ratio / scale - 1) > _WITHIN_A_DAY
    odd &= used & ~np.isclose(ratio, _JAPANESE_FUND, rtol=SAME_PRICE, atol=0)
    if column_currency(lines.table, "market_value") and "currency" not in lines.table:
        return  # the header says that the values have been converted, and nothing says from what

    expected = np.where(terms.bond | terms.option | ~np.isnan(terms.multiplier), scale, 1.0)

    def words(n: int) -> str:
        rate = f" x the rate of {terms.currency[n]}" if terms.currency[n] != terms.value_currency[n] else ""
        advice = "Correct the rate or the price" if rate else "Correct the price, or name its currency"
        return (
            f"The market value is not quantity x price{rate} for {lines.symbols[n]}, but {ratio[n] / expected[n]:.3g} "
            f"times that. The market value counts. {advice}."
        )

    tell_prices(odd, lines.symbols, lambda n: lines.table.at(n, "market_value"), words, log)


def check_held_units(valued: ValuedList, log: FindingLog) -> None:
    """Quantity x price is a hundred times a bond's value, and a hundredth of an option's."""
    terms, lines, table = valued.terms, valued.lines, valued.lines.table
    counted = terms.held & ~valued.stated_units & np.isnan(lines.value) & ~np.isnan(lines.quantity * lines.price)
    advice = f"Give the market_value, or a{ADVICE[1:]}"
    if is_one_of(table.header("quantity"), FACE_AMOUNTS):
        faces = counted & terms.bond
        table.refuse(log, faces, "price", lambda n: f"{lines.symbols[n]}: The quantity is a face value. {advice}")
    elif (odd := counted & (terms.option | (terms.bond & (lines.quantity % 1000 == 0)))).any():
        message = f"These are valued at quantity x price: {listing(lines.symbols[odd])}. {advice}"
        log.warn(message, table.at(odd.argmax(), "price"), code="price")


def check_pence(valued: ValuedList, used: Mask, log: FindingLog) -> None:
    """Software that writes codes in capitals turns GBp into GBP."""
    terms, lines = valued.terms, valued.lines
    dear = used & terms.named & (terms.currency == "GBP") & (lines.price > _MOST_POUNDS) & (valued.multiplier == 1)
    dear[dear] = suffix_currencies(lines.tickers[dear]) == "GBp"

    def words(n: int) -> str:
        return f"{lines.symbols[n]} is priced at {lines.price[n]:,.6g} pounds. If that is in pence, write GBp or GBX."

    tell_prices(dear & np.isnan(terms.lines.value), lines.symbols, lambda n: lines.table.at(n, "price"), words, log)


def check_signs(valued: ValuedList, log: FindingLog) -> None:
    """Amounts written with several currency signs cannot be added, unless a column names the currencies."""
    terms, lines, table = valued.terms, valued.terms.lines, valued.lines.table
    if "currency" in table or "value_currency" in table or terms.borrowed.any():
        return
    for name, used in (("price", np.isnan(lines.value)), ("market_value", ~np.isnan(lines.value))):
        if name in table and len(signs := currency_signs(table.cells(name)[used])) > 1:
            message = f"The amounts are in several currencies: {listing(sorted(signs))}."
            log.error(f"{message} Add a column `currency`. {DECLARE}", table.at(-1, name))


def check_undeclared(every: Sequence[ValuedList], used: Sequence[Mask], base: str, log: FindingLog) -> None:
    """Tickers such as VOD.L and 7203.T, or cash called EUR, show currencies that no column names."""
    signs: dict[str, tuple[str, Place]] = {base: ("", Place(""))} if base else {}
    in_pence = False
    for valued, counts in zip(every, used, strict=True):
        terms, lines = valued.terms, valued.lines
        converted = (terms.value_currency != base) | bool(column_currency(lines.table, "market_value"))
        # A value shows nothing if it is quantity x price, or if there is no price and no base currency for it to be in.
        untold = np.isnan(lines.price) & ~np.isnan(lines.value) & (not base)
        plain = counts & ~terms.named & ~converted & (valued.multiplier == 1) & (untold | ~np.isnan(lines.price))
        in_pence |= bool((suffix_currencies(lines.tickers[plain & np.isnan(lines.value)]) == "GBp").any())
        codes = suffix_currencies(lines.tickers[plain])
        codes[terms.cash[plain]] = [cash_currency(one) or base for one in lines.symbols[plain & terms.cash]]
        # Shares without a suffix are somewhere else than those with one.
        codes[(codes == "") & ~terms.cash[plain]] = base or "none"
        for code in set(codes.tolist()) - {""} - signs.keys():
            line = int(np.flatnonzero(plain)[(codes == code).argmax()])
            signs[code] = lines.symbols[line], lines.table.at(line, "symbol")
    if "none" in signs and "USD" in signs:
        del signs["none"]
    if in_pence or len(set(whole_currencies(np.array(list(signs), dtype=object)))) > 1:
        foreign = sorted((code, *sign) for code, sign in signs.items() if code not in (base, "none"))
        examples = listing(f"{symbol} ({code})" for code, symbol, _ in foreign)
        message = f"The symbols suggest other currencies or units, such as {examples}, but none is converted."
        log.warn(f"{message} Add a column `currency`. {DECLARE}", foreign[0][2], code="currency")


def check_other_table(other: ValuedList, price: Floats, dated: Dates, log: FindingLog) -> None:
    """`price` and `dated` are those that count for each line's security, the price in the base currency."""
    lines, gap = other.terms.lines, np.nan_to_num(days_between(other.terms.dated, dated), nan=FRESH_DAYS)
    ratio = np.where(other.terms.written_price > 0, lines.price * other.rate / price, np.nan)
    # A benchmark is often some days older than the holdings, whereas the securities' prices are meant to be today's.
    allowed = allowed_move(gap) if other.terms.kind == "benchmark" else SAME_PRICE
    apart = (np.abs(np.log(ratio)) > allowed) & ~other.terms.cash

    def words(n: int) -> str:
        return (
            f"The book has another price for {lines.symbols[n]}, which counts: {price[n] / other.rate[n]:,.6g} against "
            f"{lines.price[n]:,.6g} here. Check its unit and date, and that the two are one security."
        )

    tell_prices(apart, lines.symbols, lambda n: lines.table.at(n, "price"), words, log)


@dataclass(frozen=True)
class AgeCheck:
    day: date  # the trade date
    limit: int | None  # `max_price_age_days`: who sets it to more than a week has accepted that age
    log: FindingLog

    def ages(self, dated: Dates) -> Floats:
        return days_between(np.array(self.day, "datetime64[D]"), dated)

    def tell(self, what: str, dated: Dates, symbols: Texts, place: Place) -> None:
        """`what` is 'prices', 'values' or 'rates'."""
        ages = self.ages(dated)
        if not (old := ages > max(FRESH_DAYS, self.limit or 0)).any():
            return
        whose = "" if old.all() and len(symbols) > _NAMED_SINGLY else f" of {listing(symbols[old])}"
        when = f"{dated[old].min()}, {ages[old].max():,.0f} days before the trade date, {self.day}"
        message = f"The {what}{whose} date from {when}. Get newer ones, or set `as_of` to the day that is meant."
        self.log.warn(message, place, code="stale", symbol=symbols[old][0] if old.sum() == 1 else "")
