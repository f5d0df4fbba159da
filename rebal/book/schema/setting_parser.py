"""Reads settings: from the `settings` table, the command line and the columns of `accounts`."""

from __future__ import annotations

import codecs
import re
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from math import inf
from typing import Any

import numpy as np

from rebal.book.schema.table_schemas import FUNCTION_KINDS, SCHEMAS, split_name
from rebal.book.settings import BY_PERIOD, Settings
from rebal.findings import Finding, Place, name_key, suggestion
from rebal.tables.dates import DAY_FIRST, MONTH_FIRST
from rebal.tables.finding_log import FindingLog
from rebal.tables.grid import Cell, Grid, Percent, as_text
from rebal.tables.headers import Reading
from rebal.tables.numbers import is_either_way, is_split_number
from rebal.tables.table import Table

_TEXT = {"kind": "text"}
_MARKS = {"point": ".", "comma": ","}
_SPECS: dict[str, Mapping[str, Any]] = {one.name: one.metadata for one in fields(Settings) if one.metadata}
_HOW_TO_READ: dict[str, Mapping[str, Any]] = {
    "decimal_mark": {"kind": "choice", "choices": tuple(_MARKS)},
    "date_order": {"kind": "choice", "choices": (DAY_FIRST, MONTH_FIRST)},
    "encoding": _TEXT,
}
_FOR_PERIOD = re.compile(rf"({'|'.join(BY_PERIOD)})_([1-9][0-9]{{0,3}})")
_IN_CURRENCY = re.compile(r"cash_flow(_\d+)?|base_value|\w+_carryforward")
DEAR = 0.1  # no market charges this share of the value traded
SETTING_NAMES = tuple(_SPECS)


@dataclass(frozen=True)
class GivenSetting:
    """One setting as the user gave it."""

    value: Any  # None for a blank, which means the default
    place: Place
    checksum: str = ""
    forced: bool = False  # given on the command line


GivenSettings = dict[str, GivenSetting]


def setting_spec(name: str) -> Mapping[str, Any] | None:
    """What a field of `Settings` may hold, under its own name or that of one period."""
    period = _FOR_PERIOD.fullmatch(name)
    return _SPECS.get(period[1] if period else name)


def _spec(name: str) -> Mapping[str, Any] | None:
    table, dot, column = name.rpartition(".")
    names_table = (dot and column and split_name(table)) or (split_name(name) and name != "settings")
    return setting_spec(name) or _HOW_TO_READ.get(name) or (_TEXT if names_table else None)


def guides_reading(name: str) -> bool:
    return name == "as_of" or name in _HOW_TO_READ or "." in name


def is_path(name: str, given: GivenSetting) -> bool:
    """Whether a setting gives a table's path. `benchmark` and `accounts` may instead give a name and a mode."""
    if given.value is None or "." in name or not split_name(name):
        return False
    return name not in _SPECS or (name in SCHEMAS and _looks_like_path(given.value))


def _looks_like_path(text: str) -> bool:
    return bool(re.search(r"[/\\*#]|\.[a-z]{3,4}$|\.\d{8}$", text, re.IGNORECASE)) or text.casefold() == "none"


def read_options(table: Table, log: FindingLog, under: GivenSettings) -> GivenSettings:
    names = [name_key(text) for text in table.texts("setting", log)]
    written = table.texts("value")
    for line, name in enumerate(names):
        if not _spec(name):
            known = [*_SPECS, *_HOW_TO_READ, *(kind for kind in SCHEMAS if kind not in FUNCTION_KINDS)]
            text = table.texts("setting")[line]
            message = f"There is no setting '{text}'.{suggestion(name, known)}" if text else "Name the setting."
            log.error(message, table.at(line, "setting"))
    own = {name: GivenSetting(name_key(text), table.place) for name, text in zip(names, written, strict=True) if text}
    table = replace(table, reading=reading_of(under | own, ""))
    options: GivenSettings = {}
    values = read_values(table, "value", names, log)
    _refuse_split(table, log)
    for line, (name, value, checksum) in enumerate(zip(names, values, table.texts("checksum"), strict=True)):
        if name in options and None not in (value, options[name].value) and options[name].value != value:
            message = f"The setting '{name}' is given twice: also on line {options[name].place.row}. Keep one."
            log.error(message, table.at(line, "setting"))
        elif _spec(name) and (value is not None or name not in options):
            options[name] = GivenSetting(value, table.at(line, "value"), checksum)
    return options


def _refuse_split(table: Table, log: FindingLog) -> None:
    """In `cash_flow,10,000` the thousands would pass for a note."""
    beside = table.columns["value"] + 1
    if table.grid.delimiter == "," and beside < table.grid.cells.shape[1]:
        split = np.fromiter(map(is_split_number, table.cells("value"), table.grid.cells[table.rows, beside]), bool)
        table.refuse(log, split, "value", lambda _: "A comma splits this number. Write it without a thousands mark.")


def read_overrides(overrides: Mapping[str, str], log: FindingLog, under: GivenSettings) -> GivenSettings:
    if not overrides:
        return {}
    place, own = Place("--set"), FindingLog()
    cells = np.array([[name.strip(), as_text(value).strip()] for name, value in overrides.items()], dtype=object)
    table = Table(Grid(place, cells, ","), 0, ["", ""], {"setting": 0, "value": 1}, np.arange(len(cells)), Reading())
    options = read_options(table, own, under)
    log.errors += [Finding(error.message, place) for error in own.errors]
    log.warnings += [replace(warning, place=place) for warning in own.warnings]
    return {name: GivenSetting(given.value, place, forced=True) for name, given in options.items()}


def read_values(table: Table, column: str, names: list[str], log: FindingLog) -> list[Cell]:
    """The cells of a column, each read as the setting that `names` gives for its line. None for blank or faulty."""
    specs = [_spec(name) or _TEXT for name in names]
    texts = table.texts(column)
    kinds = np.array([spec["kind"] if text else "" for spec, text in zip(specs, texts, strict=True)], dtype=object)
    values = np.full(len(table), None, dtype=object)
    for wanted, read in (
        (("number", "whole"), Table.numbers),
        (("date",), Table.dates),
        (("flag",), Table.flags),
        (("text", "choice"), Table.texts),
    ):
        if (lines := np.array([kind in wanted for kind in kinds], dtype=bool)).any():
            values[lines] = read(table.select(lines), column, log).tolist()
    for line, (name, spec, value) in enumerate(zip(names, specs, values, strict=True)):
        if name in ("buy_cost", "sell_cost") and DEAR <= (value or 0) <= 1 and texts[line][-1].isdigit():
            message = f"A cost of {value:g} is {value:.0%} of the value traded. For percent, write {value:g}%."
            log.warn(message, table.at(line, column), code="cost_unit")
        try:
            if value is not None and name == "cash_reserve":
                value = _reserve(texts[line], value, table)
            elif value is not None and _IN_CURRENCY.fullmatch(name):
                _check_amount(texts[line], value, table)
            values[line] = None if value is None or value != value else _checked(name, spec, value)
        except ValueError as error:
            values[line] = None
            log.error(f"'{texts[line]}' will not do for {name}. {error}", table.at(line, column))
    return list(values)


def _reserve(text: str, value: float, table: Table) -> float:
    """A share keeps its mark, so that it is still one when the book is written out again."""
    if "%" in text or "bp" in text.casefold():
        if value > 1:
            raise ValueError("It must be at most 100%.")
        return Percent(value)
    if 0 < value < 1:
        raise ValueError(f"A plain number is an amount of currency. For a share, write {100 * value:g}%.")
    _check_amount(text, value, table)
    return value


def _check_amount(text: str, value: float, table: Table) -> None:
    if text.endswith("%") or "bp" in text.casefold():
        raise ValueError("It is an amount of currency, not a share.")
    if table.grid.delimiter and not table.reading.decimal_mark and abs(value) < 1000 and is_either_way(text):
        raise ValueError(
            "Its mark may be for decimals or thousands. Write it without a thousands mark, or to the cent."
        )


def _checked(name: str, spec: Mapping[str, Any], value: Any) -> Any:
    if name == "solver" and (named := re.fullmatch(r"cvxpy\s*:\s*(\w+)", value, re.IGNORECASE)):
        return f"cvxpy:{named[1].upper()}"
    if spec["kind"] == "choice" and not (name == "accounts" and _looks_like_path(value)):
        if name_key(value) not in spec["choices"]:
            raise ValueError(suggestion(value, spec["choices"]).strip())
        return name_key(value)
    if spec["kind"] in ("number", "whole"):
        low, high = spec["low"], spec["high"]
        if not low <= value <= high:
            hint = f" For {value:g} percent, write {value:g}%." if high == 1 and low <= value / 100 <= high else ""
            raise ValueError(f"It must be at least {low:g}{'' if high == inf else f' and at most {high:g}'}.{hint}")
        if spec["kind"] == "whole" and value != int(value):
            raise ValueError("It must be a whole number.")
        return int(value) if spec["kind"] == "whole" else value
    if name == "encoding":
        try:
            b"a".decode(codecs.lookup(value).name, errors="replace")
        except LookupError:
            raise ValueError("Name a code page, such as cp1251.") from None
    return value


def lay_over(settings: Settings, options: GivenSettings) -> Settings:
    values, by_period = dict[str, Any](), dict(settings.by_period)
    for name, given in options.items():
        if given.value is None or is_path(name, given):
            continue
        if period := _FOR_PERIOD.fullmatch(name):
            by_period[period[1], int(period[2])] = given.value
        elif name == "cash_reserve":
            is_share = isinstance(given.value, Percent)
            values |= {name: given.value * (not is_share), "cash_reserve_share": given.value * is_share}
        elif name in _SPECS:
            values[name] = given.value
    return replace(settings, **values, by_period=by_period)


def text_of(options: GivenSettings, name: str) -> str:
    return str(options[name].value or "") if name in options else ""


def reading_of(options: GivenSettings, table: str) -> Reading:
    prefix = f"{table}."
    columns = {name.removeprefix(prefix): text_of(options, name) for name in options if name.startswith(prefix)}
    order = text_of(options, "date_order")
    return Reading(
        _MARKS.get(text_of(options, "decimal_mark"), ""),
        order if order in (DAY_FIRST, MONTH_FIRST) else "",
        tuple((role, header) for role, header in sorted(columns.items()) if header),
    )
