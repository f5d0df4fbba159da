"""Joins every list of securities, by symbol, into the one universe that the book's arrays follow."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from rebal.arrays import Floats, Ints, Mask, Texts, totals
from rebal.book.model import CASH, Securities
from rebal.book.quotes import Quotes
from rebal.book.schema.symbols import index_of, keys_of, look_up, near_misses
from rebal.book.securities.attributes import Layer, LayeredAttributes
from rebal.book.securities.identifiers import CODES, SAME_PRICE, given_texts
from rebal.book.securities.reserved_columns import has_meaning
from rebal.book.securities.security_list import SecurityList, first_known
from rebal.tables.finding_log import FindingLog, listing
from rebal.tables.grid import texts_of
from rebal.tolerances import ROUNDOFF

_TWO_SECURITIES = 1.5  # a line's price against the mean


@dataclass(frozen=True, eq=False)
class Universe:
    securities: Securities
    attributes: LayeredAttributes
    index: dict[str, int]
    keys: list[str]
    cash: Mask
    own_cash: int  # the cash line that stands for a benchmark's cash
    barred: Mask  # not to be bought, as the worth of a unit cannot be known

    @property
    def size(self) -> int:
        return len(self.keys)

    def find(self, keys: Texts) -> Ints:
        return look_up(keys.tolist(), self.index)

    def among(self, security: Ints) -> Mask:
        mask = np.zeros(self.size, dtype=bool)
        mask[security[security >= 0]] = True
        return mask


def join_lists(
    own: Sequence[SecurityList],
    benchmarks: Sequence[tuple[SecurityList, Mask]],
    others: Iterable[str],
    default_type: str | None,
    log: FindingLog,
) -> Universe:
    """`own` is holdings, then securities. A benchmark comes with the mask of its lines that are securities."""
    spelt: dict[str, str] = {}
    lists = [lines.symbols for lines in own] + [lines.symbols[real] for lines, real in benchmarks]
    for symbols in reversed([[CASH], *(one.tolist() for one in lists), list(others)]):
        ordered = sorted(symbols, reverse=True)
        spelt.update(zip(map(str.casefold, ordered), ordered, strict=True))
    keys = sorted(spelt)
    index, symbols = index_of(keys), texts_of(list(map(spelt.__getitem__, keys)))
    size = len(keys)
    kinds, price, unit = np.full(size, "", dtype=object), np.full(size, np.nan), np.full(size, np.nan)
    listed, layers, late = np.zeros(size, dtype=bool), [], []
    own_columns = {name for lines in own for name in lines.table.columns}
    for number, (lines, real) in enumerate([*((one, np.ones(len(one.keys), dtype=bool)) for one in own), *benchmarks]):
        security = look_up(lines.keys.tolist(), index)
        use = real if number < len(own) else real & ~listed[security]
        found = security[use]
        layers.append(Layer(lines.table.select(use), found))
        for kind in sorted(set(lines.asset_type[use].tolist()) - {""}):
            these = found[lines.asset_type[use] == kind]
            kinds[these[kinds[these] == ""]] = kind
        counted = np.where(lines.asset_type == "cash", np.nan, 1.0)[use]
        own_price = _per_security(found, lines.price[use] * counted, lines.quantity[use], size)
        price = first_known(price, own_price)
        unit = first_known(unit, _per_security(found, lines.unit_value[use] * counted, lines.quantity[use], size))
        if number < len(own):
            listed[found] = True
            _tell_two_prices(lines, own_price[found], log)
        else:
            # A column that only a benchmark has describes the held names too, or a cap on a sector would miss them.
            only = frozenset(name for name in lines.table.columns if name not in own_columns and not has_meaning(name))
            late += [Layer(lines.table.select(real), security[real], only)] if only else []
        if number:
            _tell_near_misses(own[0], lines, real, log)
    kinds[index[CASH.casefold()]] = "cash"
    kinds[kinds == ""] = default_type or "regular"
    cash = kinds == "cash"
    price = np.where(cash, 1.0, first_known(np.where(price > 0, price, np.nan), unit))
    attributes = LayeredAttributes(symbols, layers + late, kinds, price)
    securities = Securities(symbols, kinds, price, np.where(cash, 1.0, unit), attributes, Quotes.plain(symbols))
    return Universe(securities, attributes, index, keys, cash, _own_cash(own, index, cash), np.zeros(size, dtype=bool))


def _per_security(security: Ints, numbers: Floats, quantity: Floats, size: int) -> Floats:
    """One number per security: where its lines differ, their mean by quantity, or their plain mean without any."""
    known = ~np.isnan(numbers)
    security, numbers, weight = security[known], numbers[known], np.abs(np.nan_to_num(quantity[known])) + ROUNDOFF
    result = np.full(size, np.nan)
    result[security] = numbers
    if (differs := result[security] != numbers).any():
        order = np.lexsort((weight, numbers))  # sums that do not depend on the order of the lines
        sums = [totals(security[order], part[order], size)[security[differs]] for part in (weight * numbers, weight)]
        result[security[differs]] = sums[0] / sums[1]
    return result


def _tell_two_prices(lines: SecurityList, price: Floats, log: FindingLog) -> None:
    apart = (np.abs(lines.price - price) > SAME_PRICE * price) & (lines.price > 0) & (lines.asset_type != "cash")
    if not apart.any():
        return
    message = f"Lines of the same symbol have different prices: {listing(sorted(set(lines.symbols[apart])))}."
    advice, place = "If they are two securities, give each its own symbol.", lines.table.at(apart.argmax(), "price")
    if (np.abs(np.log(lines.price[apart] / price[apart])) > np.log(_TWO_SECURITIES)).any():
        log.error(f"{message} Give today's price on each. {advice}", place)
    else:
        log.warn(f"{message} They are added up as one security, at the mean price. {advice}", place, code="price")


def _tell_near_misses(held: SecurityList, other: SecurityList, real: Mask, log: FindingLog) -> None:
    ours, theirs = set(held.keys.tolist()), set(other.keys.tolist())
    if ours <= theirs or theirs <= ours:
        return
    lonely = ~np.fromiter(map(theirs.__contains__, held.keys), dtype=bool) & (held.asset_type != "cash")
    if not lonely.any():
        return
    alone = held.symbols[lonely]
    apart = np.fromiter(map(ours.__contains__, other.keys), dtype=bool) | ~real
    near = near_misses(alone, other.symbols[~apart])
    ours_by_code, theirs_by_code = _by_code(held, lonely), _by_code(other, ~apart)
    near |= {ours_by_code[code]: theirs_by_code[code] for code in ours_by_code.keys() & theirs_by_code.keys()}
    if near:
        pairs = listing(f"{theirs} here and {ours} in the holdings" for ours, theirs in sorted(near.items()))
        log.warn(
            f"These count as different securities: {pairs}. If they are the same, spell them the same.",
            other.table.at(int((other.keys == keys_of([near[min(near)]])[0]).argmax()), "symbol"),
            code="near_miss",
        )


def _by_code(lines: SecurityList, these: Mask) -> dict[str, str]:
    """Some lines' symbols under each code that they have: one list may go by ticker, and the other by ISIN."""
    table, symbols = lines.table.select(these), lines.symbols[these]
    columns = [symbols, *(given_texts(table, name) for name in CODES[:3] if name in table)]
    return {code: symbol for column in columns for code, symbol in zip(column, symbols, strict=True) if code}


def _own_cash(own: Sequence[SecurityList], index: dict[str, int], cash: Mask) -> int:
    for lines in own:
        security = look_up(lines.keys.tolist(), index)
        size = np.nan_to_num(first_known(lines.value, lines.quantity, lines.weight))
        options = [(lines.keys[n] == CASH.casefold(), size[n], security[n]) for n in np.flatnonzero(cash[security])]
        if options:
            return int(max(options)[2])
    return index[CASH.casefold()]
