"""The amounts that a file states outside its lines, and what their labels say that they are."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rebal.book.schema.label_words import wording
from rebal.book.statements.blocks import FileBlock
from rebal.findings import name_key
from rebal.tables.finding_log import FindingLog
from rebal.tables.grid import Grid, as_text, texts_of
from rebal.tables.headers import LABELS, Reading, unit_of
from rebal.tables.numbers import CURRENCIES, is_nothing, is_number, read_numbers
from rebal.tables.table import Table

_LABELLED = re.compile(r"(.*[^\W\d].*?)\s*[:=\uff1a]\s*([^:]+)")
_WITH_ACCRUED = re.compile(r"\bin[ck]l\w*\.? (accrued( interest| income)?|stückzinsen|marchzinsen)", re.IGNORECASE)
_LIKE_MONEY = re.compile(r"\d[.,' ]\d|[^\d\s+-]")
_CURRENCY = re.compile(rf"\b({CURRENCIES})\b")
_OWN_CURRENCY = re.compile(
    rf"(?i:(?:base|account|reporting|portfolio|reference) currency|referenzwährung)\W+({CURRENCIES})\b"
)


@dataclass(frozen=True)
class StatedAmount:
    row: int
    column: int
    cell: object  # as written
    value: float
    label: str
    # total, part (the total of a kind of asset), cash, accrual, aside (a cost, a gain, a number of some kind), unknown
    meaning: str
    currency: str = ""

    def __str__(self) -> str:
        return f"'{self.label[:60]}'" if self.label else "An amount without a label"


def stated_amounts(table: Table, grid: Grid, rows: list[int], blocks: list[FileBlock]) -> Iterator[StatedAmount]:
    """Every amount on some rows of the file. Its label is the text to its left, and the header above it, if any."""
    for row in rows:
        line = grid.line(row)
        block = next((one for one in blocks if one.header_row < row < one.stop), None)
        for column, text in enumerate(line):
            label = " ".join(dict.fromkeys(one for one in line[:column] if not (is_nothing(one) or is_number(one))))
            cell = grid.cells[row, column]
            if not is_number(cell):
                if not ((found := _LABELLED.fullmatch(text)) and is_number(found[2])):
                    continue
                label, cell = found[1], found[2]
            elif column and line[column - 1].endswith(":"):
                label = line[column - 1]
            elif not label and row and not is_number(above := grid.line(row - 1)[column]) and wording(above).is_total:
                label = above
            header = block.sample.headers[column] if block else ""
            if block and column not in block.sample.amounts and not unit_of(header):
                header = ""  # a summary below a table has nothing to do with its columns of text
            if label and sum(map(bool, line)) == 2 and not (wording(header).plain or unit_of(header)):
                header = ""  # a label with its amount; what stands above them is another such pair
            numbers = read_numbers(texts_of([cell]), table.decimal_mark or ".")
            if numbers.unit[0] or unit_of(header) or line[column - 1] == "%" or not np.nan_to_num(numbers.shown[0]):
                continue
            value = float(numbers.shown[0])
            meaning = _meaning(label, header, value, table)
            if meaning == "unknown" and not _LIKE_MONEY.search(as_text(cell)):
                meaning = "aside"  # a bare whole number, such as that of an account
            currency = _CURRENCY.search(" ".join((*line[max(column - 1, 0) : column + 2], label, header)))
            shown = label if wording(label).meanings - {"filler"} and not wording(header).is_cash else header or label
            yield StatedAmount(row, column, cell, value, shown.strip(": "), meaning, currency[1] if currency else "")


def _meaning(label: str, header: str, value: float, table: Table) -> str:
    keys, reading = {name_key(text.strip(": ")) for text in (label, header)}, table.reading
    for meaning in LABELS:
        if keys & set(map(name_key, reading.names_of(meaning))):
            return meaning
    own, above = (wording(_WITH_ACCRUED.sub("", text)) for text in (label, header))
    if "accrual" in own.meanings | above.meanings and not (label and above.is_aside):
        return "accrual"
    owed = (own.is_debt and not above.is_aside) or (above.is_debt and not own.is_aside)
    if (own.is_aside or above.is_aside) and not (owed and value < 0):
        return "unknown" if owed else "aside"
    if own.is_cash or above.is_cash or owed:
        meaning = "cash"
    elif (own.is_total and above.plain) or (above.is_total and ("worth" in above.meanings or own.plain)):
        meaning = "part" if "asset" in own.meanings | above.meanings else "total"
    else:
        return "unknown"
    # A setting that names the cash or the total overrules every other label.
    return "aside" if meaning in dict(reading.columns) else meaning


def check_labels_given(grid: Grid, reading: Reading, what: str, log: FindingLog) -> None:
    """A setting that names the cash or the total must name something, or a slip would drop it in silence."""
    for meaning, label in ((one, label.strip()) for one, text in reading.columns for label in text.split(";")):
        if meaning in LABELS and name_key(label) != "none":
            lines = (" ".join(filter(None, grid.line(row))) for row in range(len(grid.cells)))
            if not any(name_key(label) in name_key(line) for line in lines):
                log.error(f"The setting `{what}.{meaning}` names '{label}', but no line has that label.", grid.place)


def stated_currency(grid: Grid, rows: list[int]) -> str:
    """The currency that the file says the account is kept in."""
    found = (_OWN_CURRENCY.search(" ".join(grid.line(row))) for row in rows)
    return next((one[1] for one in found if one), "")
