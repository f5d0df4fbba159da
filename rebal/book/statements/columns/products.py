"""The equations that hold among a statement's columns: quantity x price = value, and value - cost = gain."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rebal.arrays import Floats, Mask
from rebal.book.schema.ambiguous_headers import QUOTE_SCALES
from rebal.book.schema.label_words import phrases
from rebal.book.statements.columns.column_sample import LOOSE, ColumnSample
from rebal.tolerances import WITHIN_A_CENT

# Japanese funds are priced per 10,000 units.
_SCALES = np.array([*QUOTE_SCALES, 0.0001])
_ROUNDED_PRICE = 0.002  # a price of 2.50, rounded to the cent


class Product(NamedTuple):
    """Three columns, of which the first two multiply to the third."""

    quantity: int
    price: int
    market_value: int


def products(sample: ColumnSample) -> list[Product]:
    """Every quantity x price = value that holds on half of the lines, as it stands or at the line's exchange rate."""
    amounts = sample.amounts
    prices = [c for c in amounts if sample.is_free(c, "price", "unit_cost", "cost_basis", *LOOSE)]
    values = [c for c in amounts if sample.is_free(c, "market_value", "total_cost", "cost_basis", *LOOSE)]
    prices += sample.claims.get("price", []) if "price" in sample.chosen else []
    values += sample.claims.get("market_value", []) if "market_value" in sample.chosen else []
    free = (c for c in amounts if sample.is_free(c, *LOOSE) and "aside" not in sample.wording(c).meanings)
    free = (c for c in free if "price" not in phrases(sample.headers[c]))  # the equation is the same either way round
    rate = np.nan_to_num(sample.named_numbers("fx_rate"), nan=1.0)[:, None]
    scales = np.c_[np.broadcast_to(_SCALES, (len(rate), len(_SCALES))), rate, 1 / np.where(rate > 0, rate, 1)]
    prices, values = ([c for c in columns if c in amounts] for columns in (prices, values))
    found = []
    for one in sample.claims.get("quantity") or free:
        if one not in amounts or not prices or not values:
            continue
        quantity = amounts[one]
        price, value = (np.array([amounts[c] for c in columns]) for columns in (prices, values))
        product = (quantity * np.where(price > 0, price, np.nan))[:, None]
        known = np.nan_to_num(product * value) != 0
        fits = known & _agree(product[..., None] * scales, value[..., None]).any(axis=-1)
        # One of anything is worth its price, and anything at a price of one its quantity.
        telling = fits & (price[:, None] != 1) & ((quantity != 1) | (one in sample.claims.get("quantity", ())))
        holds = telling.any(axis=-1) & (2 * fits.sum(axis=-1) >= known.sum(axis=-1))
        triples = (Product(one, prices[i], values[j]) for i, j in np.argwhere(holds))
        found += [triple for triple in triples if len(set(triple)) == len(triple)]
    return found


def _agree(one: Floats, other: Floats) -> Mask:
    return np.abs(one - other) <= _ROUNDED_PRICE * np.abs(other) + np.minimum(WITHIN_A_CENT, 0.1 * np.abs(other))


def has_gain(sample: ColumnSample, product: Product) -> bool:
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


def holds(one: Floats, other: Floats) -> bool:
    """Whether two sides of an equation agree on most of the lines that have both."""
    known = np.nan_to_num(one * other) != 0
    return bool(2 * _agree(one, other)[known].sum() > known.sum())
