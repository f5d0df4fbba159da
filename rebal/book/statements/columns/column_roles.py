"""Finds the columns that no header names, in any language, by arithmetic and by what their cells hold.

The main tool is quantity x price = value. Cost obeys the same equation, so a second one tells the two apart:
value - quantity x cost price = gain. A header that is known always stands, unless two columns have it.
"""

from __future__ import annotations

import re

import numpy as np

from rebal.book.schema.ambiguous_headers import is_one_of
from rebal.book.schema.header_aliases import IDENTITY, PREVIOUS_CLOSES
from rebal.book.schema.label_words import wording
from rebal.book.statements.columns.column_sample import LOOSE, ColumnSample, Inferred
from rebal.book.statements.columns.lot_columns import lot_roles, sale_roles
from rebal.book.statements.columns.products import Product, has_gain, holds, products
from rebal.tables.headers import Schema, names_currency
from rebal.tables.numbers import CURRENCIES, is_number

_ROUNDED_RATE = 0.005  # what lines of one currency may differ by in their rate of exchange
_ISIN = re.compile(r"[A-Z]{2}[A-Z0-9]{9}[0-9]")
_TICKER = re.compile(r"[A-Z0-9][A-Z0-9.:/-]{0,11}")
_CURRENCY = re.compile(rf"{CURRENCIES}|GBX|GBp")


def infer_roles(sample: ColumnSample, schema: Schema) -> dict[str, Inferred]:
    """The roles that the headers leave open, and that the cells settle."""
    found: dict[str, Inferred] = {}
    if "market_value" in schema.roles and not (sample.is_typed and "quantity" in sample.claims):
        found = _amount_roles(sample)
    if sample.is_typed:
        return {role: one for role, one in found.items() if role == "quantity" and role not in sample.chosen}
    if "acquired" in schema.roles:  # an index has no cost, and its shares are not the user's
        found |= _quantity_without_price(sample, found)
        found |= _price_without_value(sample, found)
    if not any(role in sample.claims for role in IDENTITY):
        # Where neither arithmetic nor ISINs confirm that these are securities, only the first column may name them.
        named = _identity(sample)
        found |= named if found or "isin" in named else {role: one for role, one in named.items() if one.column == 0}
    elif not any(role in sample.claims for role in IDENTITY if role != "name"):
        found |= _tickers_beside_names(sample) or {r: one for r, one in _identity(sample).items() if r == "isin"}
    if "currency" in schema.roles:
        found |= _currency(sample, found)
    if "loss_per_share" in schema.roles:
        found |= sale_roles(sample)
    elif "unit_cost" in schema.roles:
        found |= lot_roles(sample)
    return {
        role: one
        for role, one in found.items()
        if role not in sample.chosen and sample.claims.get(role) != [one.column]
    }


def _amount_roles(sample: ColumnSample) -> dict[str, Inferred]:
    claims = sample.claims
    if holds(sample.named_numbers("quantity") * sample.named_numbers("price"), sample.named_numbers("market_value")):
        return _converted_value(sample, claims["market_value"][0])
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
    priced = (quantity != 1) & (price != 1) & ~np.isnan(quantity * price)
    whole = ((quantity[priced] % 1 == 0).sum() - (price[priced] % 1 == 0).sum()) / max(priced.sum(), 1)
    filled = np.mean(~np.isnan(value))  # cash has a value, but no cost
    return float(2 * named + loosely + 3 * has_gain(sample, product) + 0.5 * (whole > 0.5) + 0.1 * filled)


def _value_without_price(sample: ColumnSample) -> dict[str, Inferred]:
    """With no product to go by: the column that is cost + gain, or else the only one that is called a value."""
    amounts = sample.amounts
    costs, gains = sample.amounts_meaning("cost"), sample.amounts_meaning("aside")
    free = [c for c in amounts if sample.is_free(c, *LOOSE) and not sample.wording(c).is_aside]
    for column, cost, gain in ((one, cost, gain) for one in free for cost in costs for gain in gains):
        if np.nan_to_num(amounts[gain]).any() and holds(amounts[cost] + amounts[gain], amounts[column]):
            return {"market_value": Inferred(column, f"it is '{sample.headers[cost]}' + '{sample.headers[gain]}'")}
    called = [column for column in free if "worth" in sample.wording(column).meanings]
    if len(called) == 1 and "price" not in sample.claims:
        return {"market_value": Inferred(called[0], "no other column is called a value")}
    return {}


def _quantity_without_price(sample: ColumnSample, found: dict[str, Inferred]) -> dict[str, Inferred]:
    """With no product to go by: the first column that is called a quantity, if any others may be parts of it."""
    if "quantity" in sample.claims or "quantity" in found:
        return {}
    called = [c for c in sample.mentioning("quantity") if not sample.wording(c).is_aside]
    called = [c for c in called if c not in (*sample.mentioning("price"), *sample.mentioning("value"))]
    called = [c for c in called if "blocked" not in sample.wording(c).meanings]
    sizes = [np.abs(np.nan_to_num(sample.amounts[column])) for column in called]
    if called and all((size <= sizes[0]).all() for size in sizes):
        return {"quantity": Inferred(called[0], "its header has a word for the quantity")}
    return {}


def _price_without_value(sample: ColumnSample, found: dict[str, Inferred]) -> dict[str, Inferred]:
    """The column for which quantity x (price - cost price) = gain; else yesterday's close, if there is no other."""
    known = {role: columns[0] for role, columns in sample.claims.items()} | {r: c.column for r, c in found.items()}
    if known.keys() & {"price", "market_value", "value"} or known.get("quantity") not in sample.amounts:
        return {}
    amounts = sample.amounts
    costs, gains = sample.amounts_meaning("cost"), sample.amounts_meaning("aside")
    for price, cost, gain in (
        (one, cost, gain) for one in sample.mentioning("price") for cost in costs for gain in gains
    ):
        if price not in costs and holds(amounts[known["quantity"]] * (amounts[price] - amounts[cost]), amounts[gain]):
            return {"price": Inferred(price, f"with '{sample.headers[cost]}' it gives '{sample.headers[gain]}'")}
    closes = [column for column in amounts if is_one_of(sample.headers[column], PREVIOUS_CLOSES)]
    if closes and all(column in closes or sample.wording(column).is_aside for column in sample.mentioning("price")):
        return {"price": Inferred(closes[0], "no other column is called a price")}
    return {}


def _converted_value(sample: ColumnSample, local: int) -> dict[str, Inferred]:
    """Beside values in each line's own currency, those in one: the same on some lines, at a rate on the others."""
    if names_currency(sample.headers[local]):
        return {}
    beside = ["".join(_CURRENCY.findall(text)) for text in sample.texts.get(local, [])]  # as in USD 1968.00
    columns = [beside, *(sample.texts[column] for column in sample.mostly(_CURRENCY.fullmatch))]
    codes = [texts for texts in columns if len(set(texts)) > 1]
    if not codes or not any(one.market_value == local for one in products(sample)):
        return {}
    value, currency = sample.amounts[local], np.array(codes[0])
    for column, amounts in sample.amounts.items():
        if not sample.is_free(column, "market_value", *LOOSE) or sample.wording(column).is_aside:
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


def _naming_no_security(sample: ColumnSample) -> set[int]:
    return {*sample.mostly(is_number), *sample.mostly(_CURRENCY.fullmatch), *sample.dates}


def _identity(sample: ColumnSample) -> dict[str, Inferred]:
    """Of the columns of text whose cells mostly differ: ISINs, then tickers, then names."""
    barred = _naming_no_security(sample)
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


def _tickers_beside_names(sample: ColumnSample) -> dict[str, Inferred]:
    """A column with one code for each name: its header says so, or in a broker's file it stands before the names."""
    named = sample.claims["name"][0]
    barred = _naming_no_security(sample)
    coded = sample.mostly(_TICKER.fullmatch)
    called = [c for c in sample.texts if sample.mentions(c, "symbol")]
    called += [column for column in coded if sample.wording(column).only("asset")]  # such as `Fund`
    for column in [*called, *([named - 1] if named - 1 in coded and sample.has_costs else [])]:
        fewest = 1 if column in called and column in coded else 2  # one line shows no pattern
        pairs = {pair for pair in zip(sample.texts[column], sample.texts.get(named, []), strict=False) if all(pair)}
        if column not in barred and sample.is_free(column) and fewest <= len(pairs) == len({code for code, _ in pairs}):
            return {"symbol": Inferred(column, "it has a code for each name")}
    return {}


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
