"""Checks the attribute columns that have a meaning, so that a wrong unit is never taken in silence."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import partial
from math import inf

import numpy as np

from rebal.book.model import Rule
from rebal.book.schema.setting_parser import DEAR, setting_spec
from rebal.book.securities.attributes import LayeredAttributes
from rebal.book.settings import Settings
from rebal.findings import name_key
from rebal.tables.finding_log import FindingLog, listing
from rebal.tables.headers import unit_of
from rebal.tables.table import Table

BY_SECURITY = (
    *("alpha", "lot_size", "buy_cost", "sell_cost", "impact", "impact_power", "fixed_cost", "fixed_buy_cost"),
    *("fixed_sell_cost", "holding_cost", "short_cost", "long_term_rate", "short_term_rate", "risk_budget"),
    *("min_holding_days", "min_harvest", "min_piece"),
)
_MEANINGFUL = re.compile(rf"({'|'.join(BY_SECURITY)})(_\d+)?")


def has_meaning(column: str) -> bool:
    named = column in ("price", "asset_type", "identical", "lot_order", "broker_symbol")
    return named or _MEANINGFUL.fullmatch(column) is not None


def check_meanings(attributes: LayeredAttributes, settings: Settings, log: FindingLog) -> None:
    for column in map(name_key, attributes.names):
        if found := _MEANINGFUL.fullmatch(column):
            with log.catching():
                attributes.numbers(column)
                for table, name, _ in attributes.sources(column):
                    _check_column(table, name, found[1], settings, log)


def _check_column(table: Table, name: str, meaning: str, settings: Settings, log: FindingLog) -> None:
    written = table.written_numbers(name)
    values = table.decimals(name, written)
    unmarked = np.where((written.unit == 0) & (not unit_of(table.header(name))), np.abs(np.nan_to_num(values)), 0)
    advice = f"Write decimals, or put (%) or (bps) in the header '{table.header(name)}'."
    if meaning == "alpha":
        largest = unmarked.max(initial=0)
        typical = np.median(unmarked[unmarked > 0]) if largest else 0
        beside_percent = (written.unit > 0).any() and largest > 0.2
        if (largest > 1 or typical > 0.4 or beside_percent) and settings.alpha_multiplier == 1:
            line = int(unmarked.argmax())
            tell = log.error if largest > 1 and typical > 0.25 else partial(log.warn, code="percent")
            message = f"An alpha of {values[line]:g} is a return of {values[line]:.0%}: these look like percent."
            tell(f"{message} {advice} For scores, set `alpha_multiplier`.", table.at(line, name))
        return
    spec = setting_spec(meaning) or {"low": 0, "high": inf}
    low, high = spec["low"], spec["high"]
    limits = f"at least {low:g}" if high == inf else f"from {low:g} to {high:g}" + f". {advice[:-1]}" * (high == 1)
    table.refuse(
        log, (values < low) | (values > high), name, lambda n: f"{values[n]:g} will not do: it must be {limits}."
    )
    if meaning in ("buy_cost", "sell_cost") and DEAR <= unmarked.max(initial=0) <= 1:
        line = int(unmarked.argmax())
        log.warn(
            f"A cost of {values[line]:g} is {values[line]:.0%} of the value traded. {advice}",
            table.at(line, name),
            code="percent",
        )


def check_labels(attributes: LayeredAttributes, rules: Iterable[Rule], log: FindingLog) -> None:
    """A label belongs to the security, not to one account's line of it."""
    for column in sorted({name_key(rule.aggregation) for rule in rules if rule.enabled} - {"price", "asset_type"}):
        for table, name, security in attributes.sources(column):
            if len(set(security.tolist())) < len(security):
                every = attributes.texts(column)[security]
                differs = every != table.texts(name)
                differs[differs] = [len(set(map(name_key, labels.split(";")))) > 1 for labels in every[differs]]
                if differs.any():
                    names = listing(sorted(set(table.texts("symbol")[differs])))
                    message = f"The lines of {names} differ in this column. Each security carries all its labels."
                    log.warn(message, table.at(int(differs.argmax()), name), code="labels")
