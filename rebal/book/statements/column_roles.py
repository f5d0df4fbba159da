"""Finds the columns that no header names, in any language, by arithmetic and by what their cells hold.

The main tool is quantity x price = value. Cost obeys the same equation, so a second one tells the two apart:
value - quantity x cost price = gain. A header that is known always stands, unless two columns have it.
"""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from rebal.arrays import Floats, Mask
from rebal.book.schema.ambiguous_headers import QUOTE_SCALES
from rebal.book.schema.header_aliases import IDENTITY
from rebal.book.schema.label_words import wording
from rebal.book.statements.column_sample import ColumnSample
from rebal.tables.headers import Schema, names_currency
from rebal.tables.numbers import CURRENCIES, is_number

# Japanese funds are priced per 10,000 units.
_SCALES = np.array([*QUOTE_SCALES, 0.0001])
_ROUNDED_PRICE = 0.002  # a price of 2.50, rounded to the cent
_ROUNDED_RATE = 0.005  # what lines of one currency may differ by in their rate of exchange
_CENT = 0.011
_LOOSE = ("value", "amount", "position", "name")  # headers that say too little to keep a column of numbers
_ISIN = re.compile(r"[A-Z]{2}[A-Z0-9]{9}[0-9]")
_TICKER = re.compile(r"[A-Z0-9][A-Z0-9.:/-]{0,11}")
_CURRENCY = re.compile(rf"{CURRENCIES}|GBX|GBp")


class Inferred(NamedTuple):
    column: int
    reason: str


class Product(NamedTuple):
    """Three columns, of which the first two multiply to the third."""

    quantity: int
    price: int
    market_value: int


def infer_roles(sample: ColumnSample, schema: Schema) -> dict[str, Inferred]:
    """The roles that the headers leave open, and that the cells settle."""
    found: dict[str, Inferred] = {}
    if "market_value" in schema.roles and not (sample.is_typed and "quantity" in sample.claims):
        found = _amount_roles(sample)
    if sample.is_typed:
        return {role: one for role, one in found.items() if role == "quantity" and role not in sample.chosen}
    if found and not any(role in sample.claims for role in IDENTITY):
        found |= _identity(sample)
    if "currency" in schema.roles:
        found |= _currency(sample, found)
    if "loss_per_share" in schema.roles:
        found |= _sale_dates(sample)
    elif "unit_cost" in schema.roles:
        found |= _lot_date(sample) | _lot_cost(sample)
    return {
        role: one
        for role, one in found.items()
        if role not in sample.chosen and sample.claims.get(role) != [one.column]
    }


def products(sample: ColumnSample) -> list[Product]:
    """Every quantity x price = value that holds on half of the lines. Foreign prices may spoil the others."""
    amounts = sample.amounts
    prices = [c for c in amounts if sample.is_free(c, "price", "unit_cost", "cost_basis", *_LOOSE)]
    values = [c for c in amounts if sample.is_free(c, "market_value", "total_cost", "cost_basis", *_LOOSE)]
    prices += sample.claims.get("price", []) if "price" in sample.chosen else []
    values += sample.claims.get("market_value", []) if "market_value" in sample.chosen else []
    free = (c for c in amounts if sample.is_free(c, *_LOOSE) and "aside" not in sample.wording(c).meanings)
    prices, values = ([c for c in columns if c in amounts] for columns in (prices, values))
    found = []
    for one in sample.claims.get("quantity") or free:
        if one not in amounts or not prices or not values:
            continue
        quantity = amounts[one]
        price, value = (np.array([amounts[c] for c in columns]) for columns in (prices, values))
        product = (quantity * np.where(price > 0, price, np.nan))[:, None]
        known = np.nan_to_num(product * value) != 0
        fits = known & _agree(product[..., None] * _SCALES, value[..., None]).any(axis=-1)
        # One of anything is worth its price, and anything at a price of one its quantity.
        telling = fits & (price[:, None] != 1) & ((quantity != 1) | (one in sample.claims.get("quantity", ())))
        holds = telling.any(axis=-1) & (2 * fits.sum(axis=-1) >= known.sum(axis=-1))
        triples = (Product(one, prices[i], values[j]) for i, j in np.argwhere(holds))
        found += [triple for triple in triples if len(set(triple)) == len(triple)]
    return found


def _agree(one: Floats, other: Floats) -> Mask:
    return np.abs(one - other) <= _ROUNDED_PRICE * np.abs(other) + np.minimum(_CENT, 0.1 * np.abs(other))


def _amount_roles(sample: ColumnSample) -> dict[str, Inferred]:
    claims = sample.claims
    today = [
        one for one in products(sample) if not any(sample.wording(c).is_aside for c in (one.price, one.market_value))
    ]
    scores = [_evidence(sample, one) for one in today]
    best = [one for one, score in zip(today, scores, strict=True) if score == max(scores)]
    found = {}
    for place, role in enumerate(Product._fields):
        if best and _are_alike(sample, [one[place] for one in best]):
            reason = "'{}' x '{}' = '{}'".format(*(sample.headers[column] for column in best[0]))
            found[role] = Inferred(best[0][place], reason)
    stated = claims.get("market_value") or [c for c in claims.get("value", ()) if names_currency(sample.headers[c])]
    if stated and "market_value" in found and found["market_value"].column not in stated:
        del found["market_value"]
    # A plain `Price` may be what was paid. Beside a currency, the other may as well be the same price, converted.
    overrules = "price" in found and found["price"].column not in claims.get("price", [found["price"].column])
    if overrules and ("currency" in claims or "market_value" not in found):
        del found["price"]
    value = found["market_value"].column if "market_value" in found else next(iter(stated), None)
    if value is None:
        return found if "value" in claims else found | _value_without_price(sample)
    return found | _converted_value(sample, value)


def _are_alike(sample: ColumnSample, columns: list[int]) -> bool:
    first, *others = (sample.amounts[column] for column in columns)
    return all(np.array_equal(first, other, equal_nan=True) for other in others)


def _evidence(sample: ColumnSample, product: Product) -> float:
    """How surely three columns are today's quantity, price and value, and in that order."""
    claims, (quantity, price, value) = sample.claims, (sample.amounts[column] for column in product)
    named = sum(column in claims.get(role, ()) for role, column in zip(Product._fields, product, strict=True))
    loosely = product.market_value in claims.get("value", ()) or sample.wording(product.market_value).is_total
    whole = (np.nan_to_num(quantity) % 1 == 0).mean() - (np.nan_to_num(price) % 1 == 0).mean()
    filled = np.mean(~np.isnan(value))  # cash has a value, but no cost
    return float(2 * named + loosely + 3 * _has_gain(sample, product) + 0.5 * (whole > 0.5) + 0.1 * filled)


def _has_gain(sample: ColumnSample, product: Product) -> bool:
    """Whether value - quantity x (another price) is a third column. For a cost, the sign would be the other way."""
    others = np.array([amounts for column, amounts in sample.amounts.items() if column not in product])
    if len(others) < 2:
        return False
    value, price = sample.amounts[product.market_value], sample.amounts[product.price]
    gain = (value * (1 - others / np.where(price > 0, price, np.nan)))[:, None]
    known = np.nan_to_num(gain * others) != 0
    fits = known & (np.abs(gain - others) <= _ROUNDED_PRICE * np.abs(value)) & (np.abs(gain - others) < 0.1 * abs(gain))
    holds = fits.any(axis=-1) & (2 * fits.sum(axis=-1) > known.sum(axis=-1)) & ~np.eye(len(others), dtype=bool)
    return bool((holds & (np.nan_to_num(others) > 0).any(axis=1)[:, None]).any())


def _value_without_price(sample: ColumnSample) -> dict[str, Inferred]:
    """With no product to go by: the column that is cost + gain, or else the only one that is called a value."""
    amounts = sample.amounts
    costs, gains = ([c for c in amounts if meaning in sample.wording(c).meanings] for meaning in ("cost", "aside"))
    free = [c for c in amounts if sample.is_free(c, *_LOOSE) and not sample.wording(c).is_aside]
    for column, cost, gain in ((one, cost, gain) for one in free for cost in costs for gain in gains):
        known = np.nan_to_num(amounts[cost] * amounts[gain]) != 0
        if 2 * _agree(amounts[cost] + amounts[gain], amounts[column])[known].sum() > known.sum():
            return {"market_value": Inferred(column, f"it is '{sample.headers[cost]}' + '{sample.headers[gain]}'")}
    called = [column for column in free if "worth" in sample.wording(column).meanings]
    if len(called) == 1 and "price" not in sample.claims:
        return {"market_value": Inferred(called[0], "no other column is called a value")}
    return {}


def _converted_value(sample: ColumnSample, local: int) -> dict[str, Inferred]:
    """Beside values in each line's own currency, those in one: the same on some lines, at a rate on the others."""
    if local not in sample.amounts or names_currency(sample.headers[local]):
        return {}
    codes = [texts for column in sample.mostly(_CURRENCY.fullmatch) if len(set(texts := sample.texts[column])) > 1]
    if not codes or not any(one.market_value == local for one in products(sample)):
        return {}
    value, currency = sample.amounts[local], np.array(codes[0])
    for column, amounts in sample.amounts.items():
        if not sample.is_free(column, "market_value", *_LOOSE) or sample.wording(column).is_aside:
            continue
        known = (np.nan_to_num(value * amounts) > 0) & (np.abs(value) > 1) & (currency != "")
        rates = [
            amounts[known & (currency == code)] / value[known & (currency == code)] for code in set(currency[known])
        ]
        steady = all(np.ptp(rate) <= _ROUNDED_RATE * rate[0] for rate in rates)
        at_par = [bool(np.allclose(rate, 1)) for rate in rates]
        if steady and len(rates) > 1 and not all(at_par) and (any(at_par) or names_currency(sample.headers[column])):
            return {"market_value": Inferred(column, f"it is '{sample.headers[local]}' in one currency")}
    return {}


def _identity(sample: ColumnSample) -> dict[str, Inferred]:
    """Of the columns of text whose cells mostly differ: ISINs, then tickers, then names."""
    barred = {*sample.mostly(is_number), *sample.mostly(_CURRENCY.fullmatch), *sample.dates}
    barred.update(sample.mostly(lambda text: wording(text).plain and wording(text).meanings))
    variety = {column: len(set(texts) - {""}) for column, texts in sample.texts.items() if column not in barred}
    varied = [c for c in variety if sample.is_free(c) and variety[c] >= 0.8 * max(variety.values())]
    found: dict[str, Inferred] = {}
    for role, columns in (
        ("isin", sample.mostly(_ISIN.fullmatch)),
        ("symbol", sample.mostly(_TICKER.fullmatch)),
        ("name", varied),
    ):
        taken = [one.column for one in found.values()]
        if options := [column for column in varied if column in columns and column not in taken]:
            found[role] = Inferred(options[0], f"its cells look like {role}s")
    return found


def _currency(sample: ColumnSample, found: dict[str, Inferred]) -> dict[str, Inferred]:
    """Where each amount has a column for its currency, the price's: the nearest, and the one after before the other."""
    named = sample.claims.get("currency", [])
    price = found["price"].column if "price" in found else sample.claims.get("price", [0])[0]
    options = named or [
        column
        for column in sample.mostly(_CURRENCY.fullmatch)
        if sample.is_free(column) and len(set(sample.texts[column]) - {""}) > 1
    ]
    nearest = min(options, key=lambda column: (abs(column - price), column < price), default=None)
    return {} if nearest is None else {"currency": Inferred(nearest, "it has the currencies nearest the price")}


def _never_later(sample: ColumnSample, one: int, other: int) -> bool:
    first, second = sample.dates[one], sample.dates[other]
    return bool((first < second).any() and not (first > second).any())


def _open_dates(sample: ColumnSample) -> list[int]:
    return [c for c in sample.dates if sample.is_free(c, "date") and "aside" not in sample.wording(c).meanings]


def _lot_date(sample: ColumnSample) -> dict[str, Inferred]:
    """A lot was bought before it was priced."""
    options = [] if "acquired" in sample.claims else _open_dates(sample)
    for column in options:
        called = "cost" in sample.wording(column).meanings
        alone = len(options) == 1 and sample.is_free(column) and len(np.unique(sample.dates[column])) > 1
        earliest = len(options) > 1 and all(_never_later(sample, column, c) for c in options if c != column)
        if called or alone or earliest:
            return {"acquired": Inferred(column, "it has the earliest dates")}
    return {}


def _sale_dates(sample: ColumnSample) -> dict[str, Inferred]:
    """Of two columns of dates, the earlier is the purchase and the later the sale."""
    named, options = sample.claims.get("date", []), _open_dates(sample)
    for bought in [c for c in sample.claims.get("acquired", options) if c in sample.dates]:
        for sold in [c for c in named or options if c in sample.dates and _never_later(sample, bought, c)][:1]:
            reason = f"'{sample.headers[bought]}' is never after '{sample.headers[sold]}'"
            return {"acquired": Inferred(bought, reason), "date": Inferred(sold, reason)}
    return {}


def _lot_cost(sample: ColumnSample) -> dict[str, Inferred]:
    if any(role in sample.claims for role in ("cost_basis", "unit_cost", "total_cost")):
        return {}
    every = products(sample)
    priced = any(_has_gain(sample, one) for one in every)
    for one in every:
        meanings = sample.wording(one.price).meanings | sample.wording(one.market_value).meanings
        if "aside" not in meanings and (
            "cost" in meanings or (priced and len(every) == 2 and not _has_gain(sample, one))
        ):
            return {"total_cost": Inferred(one.market_value, f"it is the quantity x '{sample.headers[one.price]}'")}
    called = [
        c for c in sample.amounts if sample.is_free(c) and sample.wording(c).meanings & {"cost", "aside"} == {"cost"}
    ]
    called = [column for column in called if column not in sample.dates]
    return {"cost_basis": Inferred(called[0], "no other column is called a cost")} if len(called) == 1 else {}
