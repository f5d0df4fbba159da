"""An outcome's tables as people read them in the workbook. The CSV files keep them as they are."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from rebal.arrays import Ints
from rebal.book.model import Book
from rebal.findings import symbol_key
from rebal.outcome import Outcome
from rebal.report.array_table import ArrayTable
from rebal.report.digest import ROW_STATUSES, measure_words
from rebal.tables.grid import texts_of

_IDENTIFIERS = ("isin", "cusip", "sedol", "identifier")
_LINE_KEYS = ("account", "period", "constraint", "subject")
_SAME_PRICE = 1e-3  # a price that was worked out from a market value is off by the rounding of the quoted one


class DisplayTables(dict[str, ArrayTable]):
    """By name. A table that the outcome lacks has no lines."""

    def __missing__(self, name: str) -> ArrayTable:
        return ArrayTable.blank(name)


def for_reading(outcome: Outcome) -> DisplayTables:
    """Without a trade list there is one state only, today's, and the `after` columns hold it."""
    tables = DisplayTables({name: ArrayTable.of(outcome, name) for name in outcome.tables})
    if "compliance" in tables:
        tables["compliance"] = _compliance(outcome, tables)
    if "bounds" in tables:
        keys = [map(symbol_key, tables["bounds"][key]) for key in ("account", "symbol") if key in tables["bounds"]]
        tables["bounds"] = tables["bounds"].take(_order(zip(*keys, strict=True)))
    if "frontier" in tables:
        tables["frontier"]["unit"] = np.full(
            tables["frontier"].size, outcome.summary.get("vary_unit", "number"), object
        )
    if "accounts" in tables and outcome.summary.get("concerns"):  # so that no account is green
        status = tables["accounts"]["status"]
        tables["accounts"]["status"] = np.where(
            np.isin(status, ("optimal", "feasible", "compliant")), "concern", status
        )
    for name in tables.keys() & {"compliance", "positions", "exposures", "risk"} if not outcome.has_trade_list else ():
        tables[name] = _today(tables[name])
    # A book without a benchmark aims at what it holds already, which is no news.
    aimed = outcome.book is None or bool(outcome.book.benchmarks)
    for name, after in (("positions", "weight_after"), ("exposures", "after")):
        if name in tables:
            target = tables[name].numbers("target") if aimed else np.full(tables[name].size, np.nan)
            tables[name] = tables[name].plus(target=target, active=tables[name].numbers(after) - target)
    if "trades" in tables:
        tables["trades"] = _trades(tables["trades"])
    for key, texts in descriptions(outcome.book).items():
        for name in tables.keys() & ({"trades", "positions"} if key == "name" else {"trades"}):
            tables[name][key] = texts_of([texts.get(one, "") for one in tables[name]["symbol"].tolist()])
    return tables


def largest_first(positions: ArrayTable) -> Ints:
    """The order of the lines of Positions: within each period and account, by the larger of the two weights."""
    size = np.nan_to_num(np.fmax(*(np.abs(positions.numbers(f"weight_{when}")) for when in ("before", "after"))))
    groups = [_first_seen(positions[key].tolist()) for key in ("account", "period") if key in positions]
    return np.lexsort([-size, *groups])


def descriptions(book: Book | None) -> dict[str, dict[str, str]]:
    """By symbol, the `name`, and the first `identifier` that is not the symbol itself, where the book has any."""
    if book is None:
        return {}
    symbols, attributes = book.securities.symbols, book.securities.attributes
    found = {"name": attributes.texts("name")} if "name" in attributes else {}
    for column in (column for column in reversed(_IDENTIFIERS) if column in attributes):
        codes = attributes.texts(column)
        found["identifier"] = np.where((codes != "") & (codes != symbols), codes, found.get("identifier", ""))
    return {key: dict(zip(symbols.tolist(), texts.tolist(), strict=True)) for key, texts in found.items() if any(texts)}


def _order(keys: Iterable[Any]) -> Ints:
    listed = list(keys)
    return np.array(sorted(range(len(listed)), key=listed.__getitem__), np.intp)


def _first_seen(labels: list[Any]) -> Ints:
    places = {label: place for place, label in enumerate(dict.fromkeys(labels))}
    return np.array([places[label] for label in labels], np.intp)


def _trades(table: ArrayTable) -> ArrayTable:
    """Without the columns that only repeat another."""
    idle = ["identifier"]
    for key, other in (("action", "side"), ("ticker", "symbol")):
        if key in table and ((table[key] == table[other]) | (table[key] == "")).all():
            idle.append(key)
    if "local_price" in table and len(set(table["currency"].tolist())) < 2:
        local, price = table.numbers("local_price"), table.numbers("price")
        idle += ["local_price", "currency"] * bool((np.isnan(local) | np.isclose(local, price, _SAME_PRICE)).all())
    return ArrayTable({key: values for key, values in table.items() if key not in idle})


def _compliance(outcome: Outcome, tables: DisplayTables) -> ArrayTable:
    table, priced = tables["compliance"], tables["shadow_prices"]
    prices, measures = table.numbers("shadow_price"), texts_of(measure_words(outcome))
    table = table.plus(measure=measures, shadow_price=np.where(prices != 0, prices, np.nan))
    if priced.size:
        lines = [zip(*(one[key] for key in _LINE_KEYS if key in table), strict=True) for one in (priced, table)]
        meanings = dict(zip(lines[0], priced["meaning"], strict=True))
        table["meaning"] = texts_of([meanings.get(line, "") for line in lines[1]])
    return table.take(_order(map(ROW_STATUSES.index, table["status"])))


def _today(table: ArrayTable) -> ArrayTable:
    table = table.plus()
    for before in [key for key in table if key.endswith("before")]:
        after = before.removesuffix("before") + "after"
        table[after] = np.where(np.isnan(table.numbers(after)), table.numbers(before), table.numbers(after))
        table[before] = np.full(table.size, np.nan)
    return table
