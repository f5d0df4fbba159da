"""How many times its price a unit is worth: a hundredth for a bond, a hundred times for an option."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rebal.arrays import Floats, Mask
from rebal.book.money.line_terms import CODE, PER_CONTRACT, PER_HUNDRED, LineTerms
from rebal.book.quotes import HUNDREDTHS
from rebal.book.schema.currency_codes import column_currency, suffix_currencies
from rebal.book.securities.identifiers import SAME_PRICE
from rebal.findings import name_key
from rebal.tables.finding_log import FindingLog, listing

SCALES = np.array([PER_HUNDRED, 1.0, PER_CONTRACT])
SAME_SCALE = 0.05  # a value may be of another hour than the price, or converted at another rate
_MOST_INTEREST = 0.3  # beside the price of a distressed bond, its accrued interest is large
_JUST = 0.001  # an exchange rate is seldom this near a round number
_NEAR_PAR = (25, 175)
_TICKER = re.compile(r"[A-Za-z]{1,5}([./ -][A-Za-z]{1,2})?|\w{1,6}[. ][A-Z]{1,2}")
ADVICE = "Add a column `multiplier`: 0.01 for a price per 100, 100 for an option, 1 for a share."


def nearest_scale(ratio: Floats) -> Floats:
    nearest = SCALES[np.abs(np.log(np.nan_to_num(ratio, nan=1.0)[:, None] / SCALES)).argmin(axis=1)]
    return np.where(np.isnan(ratio), np.nan, nearest)


def fits(ratio: Floats, scale: Floats, accrued: Floats) -> Mask:
    """Whether value / (quantity x price) is the scale, allowing for a bond's interest where no column gives it."""
    most = np.where((scale == PER_HUNDRED) & np.isnan(accrued), _MOST_INTEREST, SAME_SCALE)
    fitting: Mask = (ratio / scale > 1 - SAME_SCALE) & (ratio / scale < 1 + most)
    return fitting


class _Traits(NamedTuple):
    """What makes securities alike in how they are quoted."""

    kind: str  # 'future', 'bond', 'option' or ''
    asset_class: str
    shape: str  # of the symbol: 'ticker', 'code' or ''
    exchange: str  # the currency that the ticker's suffix suggests
    currency: str
    near_par: bool  # the price is one that a bond could have


def like_the_held(
    terms: LineTerms, unknown: Mask, holdings: LineTerms, held_multiplier: Floats, base: str, log: FindingLog
) -> Floats:
    """The multiplier of lines that give none: that of the held securities like them. NaN where those differ."""
    result, lines = np.ones(len(unknown)), terms.lines
    held = holdings.held & ~holdings.cash & ~np.isnan(held_multiplier)
    if not column_currency(holdings.lines.table, "market_value"):
        held[held] = ~_slips(held_multiplier[held])
    special = terms.bond | terms.option | (lines.asset_type == "future")
    # Beside others that are filled in, a blank means 1, unless the security's class says otherwise.
    blank = ~special & (not np.isnan(lines.table.written_numbers("multiplier").shown).all())
    alone, guessed = unknown & (terms.bond | terms.option), np.zeros(len(unknown), dtype=bool)
    if unknown.any() and (held_multiplier[held] != 1).any():
        peers = set(zip(_traits(holdings, held, base), held_multiplier[held].tolist(), strict=True))
        traits = _traits(terms, unknown, base)
        found = {one: _peers_of(one, list(peers)) for one in set(traits)}
        for line, one in zip(np.flatnonzero(unknown).tolist(), traits, strict=True):
            multipliers, sure = found[one]
            if multipliers and blank[line] and not (sure and one.asset_class):
                alone[line] = set(multipliers) == {PER_HUNDRED}
            elif multipliers:
                agree = max(multipliers) < (1 + SAME_SCALE) * min(multipliers) and one.kind != "future"
                result[line], alone[line] = np.median(multipliers) if agree else np.nan, False
                guessed[line] = agree and not sure and result[line] != 1
    _tell(terms, np.isnan(result), "are not bought: the holdings like them differ in their units.", "units", log)
    _tell(terms, guessed, "are given the units of the holdings, which are not quantity x price.", "price", log)
    _tell(terms, alone, "look like bonds or options, but a unit is taken to be worth its price.", "price", log)
    return result


def _slips(multipliers: Floats) -> Mask:
    """A ratio near 1, or of just ten, that no other line shares is a slip in typing, and no way of quoting."""
    size = np.abs(np.log(multipliers))
    odd = (multipliers != 1) & ((size < np.log(2)) | (np.abs(size - np.log(10)) < _JUST))
    ordered = np.sort(multipliers[odd])
    first, last = (np.searchsorted(ordered, multipliers * factor) for factor in (1 - SAME_PRICE, 1 + SAME_PRICE))
    slips: Mask = odd & (last - first < 2)
    return slips


def _tell(terms: LineTerms, which: Mask, what: str, code: str, log: FindingLog) -> None:
    if (which := which & (terms.lines.price > 0)).any():
        place = terms.lines.table.at(which.argmax(), "price")
        log.warn(f"{listing(terms.lines.symbols[which])} {what} {ADVICE}", place, code=code)


def _traits(terms: LineTerms, which: Mask, base: str) -> list[_Traits]:
    lines = terms.lines
    kind = np.select([lines.asset_type == "future", terms.bond, terms.option], ["future", "bond", "option"], "")
    tickers = lines.tickers[which]
    shapes = ["code" if CODE.match(one) else "ticker" if _TICKER.fullmatch(one) else "" for one in tickers]
    classes = map(name_key, terms.asset_class[which])
    currency = np.where(terms.currency == base, "", terms.currency)[which]
    near_par = ~((lines.price < _NEAR_PAR[0]) | (lines.price > _NEAR_PAR[1]))[which]
    return list(map(_Traits, kind[which].tolist(), classes, shapes, suffix_currencies(tickers), currency, near_par))


def _peers_of(one: _Traits, peers: Sequence[tuple[_Traits, float]]) -> tuple[list[float], bool]:
    """The multipliers of the held securities that are like one, and whether some trait shows them to be alike."""
    if one.kind:
        usual = {"bond": PER_HUNDRED, "option": PER_CONTRACT}.get(one.kind)
        alike = [scale for other, scale in peers if other.kind == one.kind]
        return alike or [scale for other, scale in peers if scale == usual and not other.kind], True
    peers = [(other, scale) for other, scale in peers if not _unlike(one, other, scale)]
    sure = False
    for name in ("asset_class", "currency", "exchange", "shape"):
        trait = getattr(one, name)
        if same := [(other, scale) for other, scale in peers if getattr(other, name) == trait and trait]:
            # Bonds and shares have currencies in common.
            telling = name != "currency" or trait in HUNDREDTHS.values() or all(s not in SCALES for _, s in same)
            peers, sure = same, sure or (telling and trait != "ticker")
    return [scale for _, scale in peers], sure


def _unlike(one: _Traits, other: _Traits, scale: float) -> bool:
    classed_apart = bool(one.asset_class and other.asset_class) and one.asset_class != other.asset_class
    share_beside_contract = one.shape == "ticker" and (other.shape == "code" or bool(other.kind and not other.shape))
    other_market = one.exchange != other.exchange or (one.currency != other.currency and other.kind != "bond")
    no_bond = scale == PER_HUNDRED and other.near_par and not (one.near_par or one.exchange or one.currency)
    return other.kind == "future" or no_bond or classed_apart or share_beside_contract or other_market
