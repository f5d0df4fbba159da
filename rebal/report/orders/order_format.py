"""A format: a small table that says what each column of an order file holds."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from decimal import ROUND_DOWN, ROUND_HALF_EVEN, Decimal
from math import isnan
from pathlib import Path

from rebal.findings import Place, name_key, suggestion
from rebal.portability import formatted_date
from rebal.report.orders.order_list import Value
from rebal.tables.disk import Disk
from rebal.tables.finding_log import FindingLog, refusal
from rebal.tables.formats.by_content import File

_SHIPPED = Path(__file__).with_name("formats")
_FIELD = re.compile(r"\{([^{}:]+)(?::([^{}]*))?\}")
_STYLE = re.compile(r"|upper|lower|\d|\.\df|.*%.*")
_OPTIONS = ("header", "delimiter", "only", "note")
_DELIMITERS = {"": ",", "comma": ",", "semicolon": ";", "tab": "\t", ",": ",", ";": ";", "|": "|"}
_MOST_PLACES = 8
Fields = Mapping[str, Value]


@dataclass(frozen=True)
class Condition:
    """`action=buy;sell & limit`: the action is one of those, and there is a limit. `blank` matches no value."""

    tests: tuple[tuple[str, frozenset[str]], ...]

    @staticmethod
    def of(text: str) -> Condition:
        parts = (part.partition("=") for part in text.split("&") if part.strip())
        return Condition(
            tuple((name_key(name), frozenset(map(name_key, values.split(";"))) - {""}) for name, _, values in parts)
        )

    def holds(self, fields: Fields) -> bool:
        return not self.first_failed(fields)

    def first_failed(self, fields: Fields) -> str:
        """The field whose test fails; '' if none does."""
        for name, values in self.tests:
            text = _text(fields.get(name, ""), "", name)
            if not (name_key(text or "blank") in values if values else text):
                return name
        return ""


@dataclass(frozen=True)
class Template:
    """Text with fields: `{isin|symbol}` is the first that is not blank, and `{currency|'USD'}` ends in plain text."""

    text: str
    when: Condition
    place: Place

    def choices(self) -> Iterator[list[str]]:
        return ([part.strip() for part in found[1].split("|")] for found in _FIELD.finditer(self.text))

    def filled(self, fields: Fields, blanks: list[tuple[str, str | None]]) -> str:
        """`blanks` gets each field that is blank, with the plain text that stood in for it, if any."""

        def one(found: re.Match[str]) -> str:
            choices = [part.strip() for part in found[1].split("|")]
            for choice in choices:
                if _is_plain(choice):
                    blanks.append((name_key(choices[0]), choice[1:-1]))
                    return choice[1:-1]
                if text := _text(fields.get(name_key(choice), ""), found[2] or "", name_key(choice)):
                    return text
            blanks.append((name_key(choices[0]), None))
            return ""

        return _FIELD.sub(one, self.text)


@dataclass
class OrderFormat:
    name: str
    columns: dict[str, list[Template]] = field(default_factory=dict)  # the first whose condition holds is used
    header: bool = True
    delimiter: str = ","
    only: Condition = Condition(())
    notes: list[str] = field(default_factory=list)

    def uses(self, *names: str) -> bool:
        templates = (template for own in self.columns.values() for template in own)
        return any(name_key(choice) in names for one in templates for choices in one.choices() for choice in choices)


def shipped_formats() -> list[str]:
    return sorted(path.stem for path in _SHIPPED.glob("*.csv"))


def read_format(name: str) -> OrderFormat:
    """A format that ships with rebal, by its name, or the user's own file. Raises `BookError` with every problem."""
    if name_key(name) in shipped_formats():
        path = _SHIPPED / f"{name_key(name)}.csv"
    elif not (path := Path(name)).is_file():
        raise refusal(f"There is no format or file '{name}'.{suggestion(name, shipped_formats())}")
    file, log = File(Disk(), path, path.name), FindingLog()
    grid = file.grid(file.sheets[0] if file.sheets else "")
    rows = [row for row in range(len(grid.cells)) if any(grid.line(row))]
    headers = list(map(name_key, grid.line(rows[0]))) if rows else []
    if not {"column", "value"} <= set(headers):
        raise refusal("A format begins with the headers `column` and `value`.", grid.place)
    layout = OrderFormat(path.stem)
    for row in rows[1:]:
        cells, place = dict(zip(headers, grid.line(row), strict=True)), grid.at(row, headers.index("value"))
        column, value = cells["column"], cells["value"]
        if column.startswith("#"):
            _set_option(layout, name_key(column[1:]), value, place, log)
        else:
            layout.columns.setdefault(column, []).append(Template(value, Condition.of(cells.get("when", "")), place))
            _check(value, place, log)
    if not layout.columns:
        log.error("The format has no columns.", grid.place)
    log.raise_errors()
    return layout


def _set_option(layout: OrderFormat, option: str, value: str, place: Place, log: FindingLog) -> None:
    if option == "header" and name_key(value) in ("yes", "true", "no", "false"):
        layout.header = name_key(value) in ("yes", "true")
    elif option == "delimiter" and value.casefold() in _DELIMITERS:
        layout.delimiter = _DELIMITERS[value.casefold()]
    elif option == "only":
        layout.only = Condition.of(value)
    elif option == "note":
        layout.notes.append(value)
    elif option in _OPTIONS:
        log.error(f"#{option} is {'yes or no' if option == 'header' else 'comma, semicolon, tab or |'}.", place)
    else:
        log.error(f"There is no option #{option}.{suggestion(option, _OPTIONS)}", place)


def _check(text: str, place: Place, log: FindingLog) -> None:
    if set("{}") & set(_FIELD.sub("", text)):
        log.error("A brace is not closed. A field is written as {symbol}.", place)
    for found in _FIELD.finditer(text):
        if not _STYLE.fullmatch(found[2] or ""):
            log.error(f"'{found[2]}' is no style. Write upper, lower, 3, .2f, or a date's such as %Y%m%d.", place)


def unknown_fields(template: Template, known: Iterable[str]) -> Iterator[str]:
    """A field that nothing has is a mistake, unless something stands in for it."""
    names = set(known)
    for choices in template.choices():
        if not any(_is_plain(choice) or name_key(choice) in names for choice in choices):
            yield choices[0]


def _is_plain(choice: str) -> bool:
    return len(choice) > 1 and choice[0] == choice[-1] == "'"


def _text(value: Value, style: str, name: str) -> str:
    if isinstance(value, date):
        return formatted_date(value, style) if "%" in style else value.isoformat()
    if isinstance(value, str):
        return value.upper() if style == "upper" else value.lower() if style == "lower" else value
    if isnan(value):
        return ""
    places = int(style.strip(".f")) if style.strip(".f").isdigit() else _MOST_PLACES
    # A quantity that is rounded up could sell more than is held.
    rounding = ROUND_DOWN if name.endswith("quantity") else ROUND_HALF_EVEN
    number = Decimal(f"{value:.14g}").quantize(Decimal(1).scaleb(-places), rounding)
    return f"{number:f}" if style.endswith("f") else f"{number.normalize():f}"
