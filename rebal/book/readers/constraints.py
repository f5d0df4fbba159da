"""Reads the constraint sheet, with every check that needs no securities."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rebal.book.locate.source_table import SourceTable
from rebal.book.model import Bound, Rule
from rebal.book.schema.table_schemas import SCHEMAS
from rebal.findings import name_key, suggestion
from rebal.tables.finding_log import FindingLog
from rebal.tables.grid import texts_of
from rebal.tables.headers import unit_of
from rebal.tables.numbers import currency_signs, is_nothing, is_number, read_numbers
from rebal.tables.table import Table

HEADERS = (
    *("Constraint", "Projection", "Aggregation", "Type", "Group", "Sell", "Buy", "lower_weight", "upper_weight"),
    *("slack-", "slack+", "enabled", "Measure", "Versus", "Model", "Priority", "Penalty", "Penalty_squared"),
    *("Account", "Period", "Note"),
)
PRIORITIES = ("low", "medium", "high")
_TEXTS = ("projection", "aggregation", "type", "measure", "versus", "model", "priority", "account", "period")
_BOUNDS = {"lower": "lower_weight", "upper": "upper_weight", "slack_below": "slack_", "slack_above": "slack+"}
# x1.5 or 1.5x, and then the name of a column if it is a multiple of that.
_MULTIPLE = re.compile(r"(?:[x\u00d7]\s*([-+\d.,]+%?)|([-+\d.,]+%?)\s*[x\u00d7])(?:[\s*]+(\S.*))?", re.IGNORECASE)
_BARE_COLUMN = re.compile(r"(?:([\d.,]+%?)(?:\s+of\s+|[\s*]+))?([a-z][a-z_ ]{2,})", re.IGNORECASE)  # 10% of adv
# The measures in percent that an amount is most often typed under, each with its like in currency.
_IN_CURRENCY = {"": "value", "weight": "value", "buys": "buy_value", "sells": "sell_value", "holding": "holding_amount"}
_IN_CURRENCY |= {"trade": "trade_amount", "buy_trade": "buy_amount", "sell_trade": "sell_amount"}
_OWN_COLUMN = re.compile(r"#|notes?\b|notes?_|(comment|remark)s?\b", re.IGNORECASE)


def read_rules(entry: SourceTable, log: FindingLog, prefix: str = "") -> tuple[Rule, ...]:
    """The rows that are well formed. `prefix` goes before each id."""
    sheet = entry.open(log)
    _check_columns(sheet, log)
    own = FindingLog()
    enabled = sheet.flags("enabled", own, blank=True)
    columns = {name: column + 1 for name, column in sheet.columns.items()}
    rules = [
        Rule(prefix + id_, sheet.at(line), bool(enabled[line]), note=note, columns=columns)
        for line, (id_, note) in enumerate(zip(_ids(sheet), sheet.texts("note"), strict=True))
    ]
    table = sheet.select(enabled)
    values: dict[str, list[Any]] = {name: table.texts(name, own).tolist() for name in _TEXTS}
    values["group"] = table.flags("group", own).tolist()
    values["priority"], values["period"] = ([name_key(str(x)) for x in values[name]] for name in ("priority", "period"))
    for name, column in _BOUNDS.items():
        values[name] = list(_bounds(table, column, own))
    for name in ("sell", "buy"):
        values[name] = [bound and bound.value for bound in _bounds(table, name, own, multiples=False)]
    for name in ("penalty", "penalty_squared"):
        values[name] = [None if np.isnan(number) else number for number in table.numbers(name, own).tolist()]
    unreadable = {error.place.row for error in own.errors if error.place}
    first_with: dict[str, Rule] = {}
    for line, index in enumerate(np.flatnonzero(enabled)):
        changes: dict[str, Any] = {name: column[line] for name, column in values.items()}
        rule = rules[index] = replace(rules[index], **changes)
        if (first := first_with.setdefault(rule.id.casefold(), rule)) is not rule:
            own.error(
                f"Row {rule.id}: line {first.place.row} has the same id. Give each its own.", rule.at("Constraint")
            )
        for header, fault in _faults(rule, bounds_read=rule.place.row not in unreadable):
            own.error(f"Row {rule.id}: {fault}", rule.at(header))
        for header, slack, bound in (
            ("slack-", rule.slack_below, rule.lower),
            ("slack+", rule.slack_above, rule.upper),
        ):
            if slack and slack.value and not bound:
                log.warn(
                    f"Row {rule.id}: {header} has no effect, as that side has no bound.",
                    rule.at(header),
                    code="idle_slack",
                )
    log.errors += sorted(own.errors, key=lambda error: error.place.row if error.place else 0)
    faulty = {error.place.row for error in own.errors if error.place}
    return tuple(rule for rule in rules if rule.place.row not in faulty)


def _check_columns(sheet: Table, log: FindingLog) -> None:
    known = {sheet.columns[role] for role in SCHEMAS["constraints"][0].roles if role in sheet}
    for column, header in enumerate(sheet.headers):
        place = sheet.grid.at(sheet.header_row, column, header)
        if header and column not in known and not _OWN_COLUMN.match(header):
            own = "For a column of your own, start its header with 'Note' or '#'."
            log.error(f"The sheet has no column '{header}'.{suggestion(header, HEADERS)} {own}", place)
        elif not header and (sheet.grid.cells[sheet.rows, column] != "").any():
            log.warn(
                "This column has no header, so it is not read. For remarks, call it 'Note'.",
                place,
                code="unnamed_column",
            )


def _ids(sheet: Table) -> list[str]:
    given = sheet.texts("constraint").tolist()
    numbers = [str(row + 1) for row in sheet.rows.tolist()]
    taken = set(given)
    return [id_ or (f"line {n}" if n in taken else n) for id_, n in zip(given, numbers, strict=True)]


def _bounds(table: Table, name: str, log: FindingLog, multiples: bool = True) -> list[Bound | None]:
    bounds: list[Bound | None] = [None] * len(table)
    if name not in table:
        return bounds
    plain, measures, ids = np.ones(len(table), dtype=bool), table.texts("measure"), _ids(table)
    for line, text in enumerate(table.texts(name) if multiples else ()):
        if found := _MULTIPLE.fullmatch(text):
            mark = table.reading.decimal_mark or ("," if "," in text else ".")
            number = read_numbers(texts_of([found[1] or found[2]]), mark)
            if not np.isnan(value := number.shown[0] / (number.unit[0] or 1)):
                bounds[line], plain[line] = Bound(float(value), multiple=True, column=found[3] or ""), False
        elif (bare := _BARE_COLUMN.fullmatch(text)) and not (is_number(text) or is_nothing(text)):
            plain[line], typed = False, f"x{bare[1] or 1} {bare[2]}"
            said = f"'{text}' is not a number. If it is a multiple of a column, write {typed}."
            log.error(f"Row {ids[line]}: {said}", table.at(line, name))
        elif (other := _IN_CURRENCY.get(name_key(measures[line]))) and currency_signs(texts_of([text])):
            said = f"'{text}' is an amount, but this row is in percent of the portfolio. Use the Measure {other}."
            log.error(f"Row {ids[line]}: {said}", table.at(line, name))
    numbers = table.select(plain).checked_numbers(name, log)
    header_unit = unit_of(table.header(name))
    for line, shown, own_unit in zip(
        np.flatnonzero(plain).tolist(), numbers.shown.tolist(), numbers.unit.tolist(), strict=True
    ):
        if not np.isnan(shown):
            in_points = (own_unit or header_unit) > 100
            bounds[line] = Bound(shown / 100 if in_points else shown, percent=bool(own_unit) or in_points)
    return bounds


def _faults(rule: Rule, bounds_read: bool) -> Iterator[tuple[str, str]]:
    """Each fault of a row, with the header of the cell to mend."""
    if rule.projection and rule.aggregation:
        yield "Projection", "it has both a Projection and an Aggregation. Clear one."
    if not rule.projection and not rule.aggregation:
        yield "Aggregation", "it has neither a Projection nor an Aggregation. Give one, such as 'position'."
    if rule.priority not in ("", *PRIORITIES):
        yield "Priority", f"'{rule.priority}' is not a priority.{suggestion(rule.priority, PRIORITIES)}"
    if not re.fullmatch(r"|all|[1-9][0-9]{0,5}", rule.period):
        yield "Period", "the Period is a number from 1, 'all' for the sum over periods, or blank for each."
    slacks = {"slack-": rule.slack_below, "slack+": rule.slack_above}
    amounts = {"Sell": rule.sell, "Buy": rule.buy, "Penalty": rule.penalty, "Penalty_squared": rule.penalty_squared}
    for header, amount in (amounts | {header: slack.value for header, slack in slacks.items() if slack}).items():
        if amount is not None and amount < 0:
            yield header, f"{header} is negative. Write it as a positive number."
    if bounds_read:
        yield from _bound_faults(rule, [header for header, slack in slacks.items() if slack])


def _bound_faults(rule: Rule, slacks: list[str]) -> Iterator[tuple[str, str]]:
    of_weight = name_key(rule.measure) in ("", "weight")
    if rule.sell is not None or rule.buy is not None:
        if rule.sell is None or rule.buy is None:
            yield "Sell" if rule.sell is None else "Buy", "it has only one of Sell and Buy. Give both; 0 allows none."
        if rule.lower or rule.upper or slacks:
            yield "Sell", "it has Sell/Buy beside weights or slacks. Put them on two rows."
        if not of_weight:
            yield (
                "Measure",
                "Sell and Buy bound the position itself. Clear the Measure, or use lower and upper weights.",
            )
        return
    if not rule.lower and not rule.upper:
        yield "upper_weight", "it has no bound. Give a lower or upper weight, or Sell and Buy, or disable the row."
    lower, upper = rule.lower, rule.upper
    if (
        lower
        and upper
        and (lower.multiple, lower.column) == (upper.multiple, upper.column)
        and lower.value > upper.value
    ):
        yield "lower_weight", f"the lower bound, {lower.value:g}, is above the upper, {upper.value:g}."
    is_total = rule.group or rule.projection or name_key(rule.aggregation) == "portfolio"
    if slacks and of_weight and rule.aggregation and not is_total:
        yield slacks[0], "a slack is for a total, and this row bounds each security. Set Group to TRUE, or clear it."
    for header, bound in (("lower_weight", rule.lower), ("upper_weight", rule.upper)):
        if bound and bound.multiple and not bound.column and not (rule.versus and of_weight):
            yield (
                header,
                f"x{bound.value:g} is a multiple of another portfolio's weight. It needs Versus, and no Measure. "
                f"For a multiple of a column, name it: x{bound.value:g} adv.",
            )
