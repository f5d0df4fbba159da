"""Reads the table `fx`, and works out inverse and cross rates."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from rebal.arrays import Dates, Floats
from rebal.book.locate.source_table import SourceTable
from rebal.book.quotes import ExchangeRates, whole_currency
from rebal.book.schema.currency_codes import code_of, pair_of
from rebal.book.schema.symbols import matching
from rebal.findings import Place
from rebal.tables.finding_log import FindingLog
from rebal.tables.numbers import CURRENCIES
from rebal.tables.table import Table

NO_DATE = np.datetime64("NaT", "D")
_CODE = re.compile(rf"^({CURRENCIES})$")
_SAME_RATE = 0.005  # two lines for one pair and day may differ by a bid-offer spread


@dataclass(frozen=True, eq=False)
class PairRates:
    """One unit of `first` is worth `rates` of `second`, which is '' for the base currency."""

    first: str
    second: str
    rates: Floats
    place: Place
    dates: Dates = field(default_factory=lambda: np.array([NO_DATE]))  # rising, or one NaT

    @staticmethod
    def fixed(first: str, second: str, rate: float, place: Place) -> PairRates:
        (one, part), (other, other_part) = whole_currency(first), whole_currency(second)
        return PairRates(one, other, np.array([rate * other_part / part]), place)


def read_fx(source: SourceTable, log: FindingLog) -> list[PairRates]:
    """A line per currency or pair, with or without dates; or a line per date and a column per currency or pair."""
    table = source.open(log)
    dates = table.dates("date", log) if "date" in table else np.full(len(table), NO_DATE)
    quotes: dict[tuple[str, str], list[tuple[np.datetime64, float, Place]]] = defaultdict(list)
    if "rate" in table:
        pairs, currencies = table.texts("pair", log), table.texts("currency", log)
        columns = {"rate": np.where(pairs == "", currencies + table.texts("to"), pairs)}
        for name in table.columns.keys() - {"pair", "currency", "to"}:
            if len(table) and matching(_CODE, table.texts(name)).all():
                message = "It is open which way these rates go. Name each pair, such as EURUSD, in one column `pair`."
                log.error(message, table.at(-1, name))
    else:
        names = [name for name in table.columns if name != "date" and not table.header(name).startswith("#")]
        names = [name for name in names if not _is_remarks(table, name)]
        columns = {name: np.full(len(table), table.header(name), dtype=object) for name in names}
    for column, subjects in columns.items():
        rates = table.numbers(column, log, required="date" not in table)
        table.refuse(log, rates <= 0, column, lambda _: "A rate must be above zero. Correct it, or leave it blank.")
        for subject in dict.fromkeys(subjects.tolist()):
            lines = np.flatnonzero((subjects == subject) & (rates > 0))
            (first, part), (second, other) = map(whole_currency, pair_of(subject) or (code_of(subject), ""))
            if len(lines) and not (len(first) == 3 and first.isalpha()):
                message = f"'{subject}' is no currency, such as JPY, and no pair, such as USDJPY or EUR/USD."
                log.error(message, table.at(lines[0], column))
            for line in lines.tolist():
                quotes[first, second].append((dates[line], rates[line] * other / part, table.at(line, column)))
    log.raise_errors()
    return [series for pair in sorted(quotes) for series in _series(*pair, quotes[pair], log)]


def _is_remarks(table: Table, name: str) -> bool:
    header = table.header(name)
    names_rates = pair_of(header) or _CODE.match(code_of(header))
    return not names_rates and bool(np.isnan(table.written_numbers(name).shown).all())


def _series(
    first: str, second: str, quotes: list[tuple[np.datetime64, float, Place]], log: FindingLog
) -> Iterable[PairRates]:
    """The dated rates of one pair, and then the one without a date."""
    by_day: dict[str, tuple[np.datetime64, float, Place]] = {}
    for day, rate, place in sorted(quotes, key=lambda quote: quote[1]):
        if abs(by_day.setdefault(str(day), (day, rate, place))[1] / rate - 1) > _SAME_RATE:
            log.error(f"Another line gives {first}{second} a different rate. Keep one, or give each a date.", place)
    undated = by_day.pop(str(NO_DATE), None)
    if dated := [by_day[day] for day in sorted(by_day)]:
        days, rates, places = zip(*dated, strict=True)
        yield PairRates(first, second, np.array(rates), places[-1], np.array(days))
    if undated:
        yield PairRates(first, second, np.array([undated[1]]), undated[2])


def exchange_rates(base: str, day: date, *tiers: Sequence[PairRates]) -> ExchangeRates:
    """Each currency's base value on each date, along the shortest chain of pairs that leads to the base.

    A later tier serves only where the earlier ones leave a rate unknown. A cross rate is as old as its older leg,
    and of two chains of one length the newer counts.
    """
    every = [pair for tier in tiers for pair in tier]
    currencies = tuple(sorted({base, *(code or base for pair in every for code in (pair.first, pair.second))}))
    dates = np.unique(np.concatenate([[NO_DATE], *(pair.dates for pair in every)]))[:-1]
    values = np.full((len(dates) + 1, len(currencies)), np.nan)
    since = np.full(values.shape, NO_DATE)
    values[:, currencies.index(base)] = 1.0
    legs = []
    for tier in tiers:
        for pair in tier:
            first, second = currencies.index(pair.first), currencies.index(pair.second or base)
            rates, days = _in_force(pair, dates)
            legs += [(first, second, rates, days), (second, first, 1 / rates, days)]
        while tier:
            known, grown = values.copy(), False
            for one, other, rates, days in legs:
                rate, dated = rates * known[:, other], np.fmin(days, since[:, other])
                new = np.isnan(known[:, one]) & ~np.isnan(rate) & (np.isnan(values[:, one]) | (dated > since[:, one]))
                values[new, one], since[new, one] = rate[new], dated[new]
                grown |= bool(new.any())
            if not grown:
                break
    return ExchangeRates(base, np.datetime64(day), currencies, dates, values, since)


def _in_force(pair: PairRates, dates: Dates) -> tuple[Floats, Dates]:
    """The pair's last rate and its date: before the first of `dates`, and then on each of them."""
    if np.isnat(pair.dates[0]):
        return np.full(len(dates) + 1, pair.rates[0]), np.full(len(dates) + 1, NO_DATE)
    last = np.r_[0, np.searchsorted(pair.dates, dates, side="right")]
    return np.r_[np.nan, pair.rates][last], np.concatenate([[NO_DATE], pair.dates])[last]
