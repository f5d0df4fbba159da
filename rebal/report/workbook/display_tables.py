"""An outcome's tables as people read them in the workbook. The CSV files keep them as they are."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from rebal.book.model import Book
from rebal.findings import symbol_key
from rebal.outcome import Outcome
from rebal.report.digest import ROW_STATUSES, measure_words

_IDENTIFIERS = ("isin", "cusip", "sedol", "identifier")
_LINE_KEYS = ("account", "period", "constraint", "subject")


def for_reading(outcome: Outcome) -> Outcome:
    """Without a trade list there is one state only, today's, and the `after` columns hold it."""
    tables = dict(outcome.tables)
    if "compliance" in tables:
        tables["compliance"] = _compliance(outcome)
    if "bounds" in tables:
        keys = [key for key in ("account", "symbol") if key in tables["bounds"]]
        tables["bounds"] = tables["bounds"].sort_values(keys, key=lambda texts: texts.map(symbol_key), kind="stable")
    if "frontier" in tables:
        tables["frontier"] = tables["frontier"].assign(unit=outcome.summary.get("vary_unit", "number"))
    for name in tables.keys() & {"compliance", "positions", "exposures", "risk"} if not outcome.has_trade_list else ():
        tables[name] = _today(tables[name])
    # A book without a benchmark aims at what it holds already, which is no news.
    aimed = outcome.book is None or bool(outcome.book.benchmarks)
    for name, after in (("positions", "weight_after"), ("exposures", "after")):
        if name in tables:
            target = tables[name]["target"] if aimed else np.nan
            tables[name] = tables[name].assign(target=target, active=tables[name][after] - target)
    if "trades" in tables:
        tables["trades"] = _trades(tables["trades"])
    for key, texts in descriptions(outcome.book).items():
        for name in tables.keys() & ({"trades", "positions"} if key == "name" else {"trades"}):
            tables[name] = tables[name].assign(**{key: [texts.get(one, "") for one in tables[name]["symbol"].tolist()]})
    return replace(outcome, tables=tables)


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


def _trades(table: pd.DataFrame) -> pd.DataFrame:
    """Without the columns that only repeat another."""
    idle = ["identifier"]
    for key, other in (("action", "side"), ("ticker", "symbol"), ("local_price", "price")):
        if key in table and ((table[key] == table[other]) | table[key].isna() | (table[key] == "")).all():
            idle += [key, "currency"] if key == "local_price" else [key]
    return table.drop(columns=idle, errors="ignore")


def _compliance(outcome: Outcome) -> pd.DataFrame:
    table = outcome.compliance
    prices = table["shadow_price"].astype(float)
    table = table.assign(measure=measure_words(outcome), shadow_price=prices.where(prices != 0))
    priced, keys = outcome.table("shadow_prices"), [key for key in _LINE_KEYS if key in table]
    if len(priced):
        meanings = dict(zip(zip(*(priced[key].tolist() for key in keys), strict=True), priced["meaning"], strict=True))
        table["meaning"] = [meanings.get(line, "") for line in zip(*(table[key].tolist() for key in keys), strict=True)]
    rank = table["status"].map({status: place for place, status in enumerate(ROW_STATUSES)})
    return table.iloc[np.argsort(rank.to_numpy(dtype=float), kind="stable")]


def _today(table: pd.DataFrame) -> pd.DataFrame:
    pairs = {key: key.removesuffix("before") + "after" for key in table if key.endswith("before")}
    today = {after: table[after].fillna(table[before]) for before, after in pairs.items()}
    return table.assign(**today, **dict.fromkeys(pairs, np.nan))
