"""Finds the dates, costs and gains of lots and sales that no known header names."""

from __future__ import annotations

import numpy as np

from rebal.book.statements.columns.column_sample import ColumnSample, Inferred
from rebal.book.statements.columns.products import has_gain, holds, products


def lot_roles(sample: ColumnSample) -> dict[str, Inferred]:
    return _lot_date(sample) | _lot_cost(sample)


def sale_roles(sample: ColumnSample) -> dict[str, Inferred]:
    return _sale_dates(sample) | _sale_gain(sample)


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
    priced = any(has_gain(sample, one) for one in every)
    for one in every:
        meanings = sample.wording(one.price).meanings | sample.wording(one.market_value).meanings
        if "aside" not in meanings and (
            "cost" in meanings or (priced and len(every) == 2 and not has_gain(sample, one))
        ):
            return {"total_cost": Inferred(one.market_value, f"it is the quantity x '{sample.headers[one.price]}'")}
    called = [
        c for c in sample.amounts if sample.is_free(c) and sample.wording(c).meanings & {"cost", "aside"} == {"cost"}
    ]
    called = [column for column in called if column not in sample.dates]
    return {"cost_basis": Inferred(called[0], "no other column is called a cost")} if len(called) == 1 else {}


def _sale_gain(sample: ColumnSample) -> dict[str, Inferred]:
    """The column that is called a gain, if it is the proceeds less the cost. Another may be per share."""
    if any(role in sample.claims for role in ("loss_per_share", "gain", "short_gain", "long_gain")):
        return {}
    amounts, gains = sample.amounts, sample.mentioning("gain")
    costs = sample.amounts_meaning("cost")
    for gain, cost, proceeds in ((one, cost, other) for one in gains for cost in costs for other in amounts):
        paid, received = np.abs(amounts[cost]), np.abs(amounts[proceeds])
        if holds(received - paid, amounts[gain]) and not np.isnan(amounts[gain] - paid)[~np.isnan(paid)].any():
            return {"gain": Inferred(gain, f"it is '{sample.headers[proceeds]}' - '{sample.headers[cost]}'")}
    return {}
