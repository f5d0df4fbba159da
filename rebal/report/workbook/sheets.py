"""A workbook of tables, each with number formats, a frozen header, filters, widths and a print set-up."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from rebal.arrays import Floats, Ints, Texts
from rebal.report.formatting import known, printable
from rebal.report.workbook.package import UnzippedWorkbook, zipped
from rebal.report.workbook.sheet_xml import SheetRows, column_xml, sheet_rows, with_rows
from rebal.report.workbook.styles import COLOURS, HEADER, LEFT, LINK, NUMBER_FORMATS, RIGHT, TONES, TYPED_IN
from rebal.tolerances import SAME_NUMBER

Worksheet: TypeAlias = Any
_Labels: TypeAlias = tuple[Ints, list[str]]  # each cell's place in a list of names

MOST_ROWS = 1_048_574  # Excel's limit, less the header and a line to say that there are more
_MOST_LINKS = 65_530
_LONGEST_HEADING = 100  # both halves of a page's heading must fit in 255 characters
# Excel decodes only these in a file's link. A bare # would end the name.
_IN_LINKS = {ord(mark): f"%{ord(mark):02x}" for mark in '%# "<>[]^`{}'}
# A longer table prints upright, on half as many pages, unless it is so wide that the type would be under 6 points.
_LANDSCAPE_LINES, _PORTRAIT_WIDTH = 45, 185
_WIDEST_TEXT = 42
_WIDEST_PROSE = 72
_ALL_PROSE = 114  # several columns of it share this width, so that the sheet is not too wide to read
_LETTERS_PER_DIGIT = 1.15  # most letters are narrower than the digit that widths are counted in
_FOUR_DECIMALS, _SIX_DECIMALS = 1e-4, 1e-6  # the last digit that 0.00% shows, and that 0.0000% does
_NEVER_ZERO = ("miss", "lower", "upper", "bound")  # here 0.00% would mean something else
WORDS = ("text", "prose", "wide", "status", "link")


class Column(NamedTuple):
    """`unit` is text, prose (wrapped), wide (for text yet to come), status (coloured), link, or a number format.

    A link is a relative path, and the number formats are the keys of `NUMBER_FORMATS`. In a column whose lines differ,
    `units` gives each line's. `note` appears on the header, and a column with `typed_in` looks like one that the reader
    may change. `formulas` has each line's formula, or ''.
    """

    key: str
    unit: str = "text"
    title: str = ""
    units: Texts | None = None
    note: str = ""
    typed_in: bool = False
    formulas: Texts | None = None
    hidden: bool = False

    @property
    def header(self) -> str:
        return self.title or self.key.replace("_", " ").capitalize()


class Span(NamedTuple):
    columns: int
    pixels: int


class Sheets:
    """`heading` stands at the top of every printed page."""

    def __init__(self, heading: str = "") -> None:
        self._heading = heading
        self.workbook = UnzippedWorkbook()
        self.workbook.set_size(2400, 1350)
        self.workbook.set_tab_ratio(85)
        self._styles: dict[tuple[tuple[str, Any], ...], Any] = {}
        self._bodies: dict[int, SheetRows] = {}

    def style(self, **properties: Any) -> Any:
        key = tuple(sorted(properties.items()))
        if key not in self._styles:
            self._styles[key] = self.workbook.add_format(properties)
        return self._styles[key]

    def page(self, name: str) -> Worksheet:
        """A sheet that prints one page wide."""
        sheet = self.workbook.add_worksheet(name)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        sheet.set_margins(0.4, 0.4, 0.6, 0.6)
        self.head_pages(sheet)
        sheet.set_footer("&L&A&RPage &P of &N")
        sheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})  # ids and symbols are text
        return sheet

    def head_pages(self, sheet: Worksheet, remark: str = "") -> None:
        left, right = (printable(text)[:_LONGEST_HEADING].replace("&", "&&") for text in (self._heading, remark))
        sheet.set_header(f"&L{left}&R{right}")

    def table(
        self,
        name: str,
        frame: pd.DataFrame | Mapping[str, Any],
        columns: Sequence[Column],
        *,
        frozen: int = 1,
        top: int = 0,
    ) -> Worksheet:
        """A sheet with `top` free rows, and then its header. A status that wants attention colours its whole line."""
        sheet = self.page(name)
        cut = len(frame[columns[0].key]) + top - MOST_ROWS
        arrays = {column.key: _values(frame[column.key])[: MOST_ROWS - top] for column in columns}
        count = len(arrays[columns[0].key])
        status = next((arrays[column.key] for column in columns if column.unit == "status"), [""] * count)
        tones = np.array([TONES.get(text, "") for text in status], dtype=object)
        own_tones = _labelled(tones)
        line_tones = _labelled(np.where((tones == "good") | (tones == "notice"), "", tones))
        body, lines = [], np.ones(count, dtype=np.intp)
        widths: list[float] = []
        prose = min(_WIDEST_PROSE, _ALL_PROSE // max(sum(column.unit == "prose" for column in columns), 1))
        for index, column in enumerate(columns):
            values = arrays[column.key]
            units = _labelled(_units(column, values))
            styles = self._cell_styles(column, units, own_tones if column.unit == "status" else line_tones)
            body.append(column_xml(values, styles, column.formulas))
            width = _width(column, values, units, prose)
            widths += [] if column.hidden or column.unit == "wide" else [width]
            sheet.set_column(
                index, index, width, self.style(**_look(column, column.unit, "")), {"hidden": column.hidden}
            )
            self._header(sheet, top, index, column)
            if column.unit == "prose" and not column.hidden:
                lines = np.maximum(lines, _line_counts(values, int(prose * _LETTERS_PER_DIGIT)))
            elif column.unit == "link":
                for row, path in enumerate(values[:_MOST_LINKS], start=top + 1):
                    if isinstance(path, str) and path:
                        sheet.write_url(row, index, f"external:{path.translate(_IN_LINKS)}")
        if cut > 0:
            last_line = [f"{cut:,} more lines do not fit in a sheet", *[""] * (len(body) - 1)]
            ends = column_xml(np.array(last_line, dtype=object), np.zeros(len(body), dtype=np.intp))
            body = [np.append(cells, end) for cells, end in zip(body, ends, strict=True)]
        if count > _LANDSCAPE_LINES and sum(widths) <= _PORTRAIT_WIDTH:
            sheet.set_portrait()
        sheet.set_row(top, 28)  # the filter buttons sit under the words, not on them
        sheet.autofilter(top, 0, top + count, len(columns) - 1)
        sheet.freeze_panes(top + 1, frozen)
        sheet.repeat_rows(top)
        self.fill(sheet, sheet_rows(body, top + 1, lines))
        return sheet

    def sentence(
        self, sheet: Worksheet, row: int, text: str, span: Span, size: int = 11, formula: str = "", **look: Any
    ) -> None:
        """Text across the page. Excel does not fit the height of merged cells, so the lines are counted here."""
        text = printable(text)
        lines = max(1, len(textwrap.wrap(text, int(span.pixels * 1.65 / size))))
        style = self.style(font_size=size, text_wrap=True, valign="vcenter", **LEFT, **look)
        sheet.merge_range(row, 0, row, span.columns - 1, "", style)
        write_cell(sheet, row, 0, text, style, formula)
        height = lines * size * 1.35 + (14 if size > 11 else 4)
        room = 2.9 * size if formula and size > 11 else 0  # a banner's formula may give two lines
        sheet.set_row(row, min(max(height, room), 400))

    def fill(self, sheet: Worksheet, body: SheetRows) -> None:
        self._bodies[sheet.index] = body

    def style_number(self, **properties: Any) -> int:
        """How a cell's XML names a style."""
        return int(self.style(**properties)._get_xf_index())

    def save(self) -> bytes:
        parts = self.workbook.parts()
        for index, body in self._bodies.items():
            name = f"xl/worksheets/sheet{index + 1}.xml"
            parts[name] = with_rows(parts[name], body)
        return zipped(parts)

    def _header(self, sheet: Worksheet, row: int, index: int, column: Column) -> None:
        side = LEFT if column.unit in WORDS else RIGHT
        sheet.write_string(row, index, column.header, self.style(**HEADER, **side))
        if column.note:
            add_note(sheet, row, index, column.note)

    def _cell_styles(self, column: Column, units: _Labels, tones: _Labels) -> Ints:
        (unit, unit_names), (tone, tone_names) = units, tones
        numbers = [self.style_number(**_look(column, each, colour)) for each in unit_names for colour in tone_names]
        styles: Ints = np.array(numbers, dtype=np.intp)[unit * len(tone_names) + tone]
        return styles


def write_cell(sheet: Worksheet, row: int, column: int, value: Any, style: Any, formula: str = "") -> None:
    """A text or a number, perhaps as the stored value of a formula."""
    if formula:
        sheet.write_formula(row, column, formula, style, value if isinstance(value, str) or known(value) else "")
    elif isinstance(value, str):
        sheet.write_string(row, column, value, style)
    else:
        sheet.write(row, column, value if known(value) else None, style)


def add_note(sheet: Worksheet, row: int, column: int, text: str) -> None:
    sheet.write_comment(row, column, text, {"width": 320, "height": 30 + 16 * (len(text) // 48), "font_size": 9})


def _labelled(texts: Texts) -> _Labels:
    names = list(dict.fromkeys(texts.tolist()))
    codes = np.zeros(len(texts), np.intp)
    for code, name in enumerate(names[1:], start=1):
        codes[texts == name] = code
    return codes, names


def _values(series: Any) -> Any:
    values = np.asarray(series)
    return values.astype("datetime64[D]").astype(object) if values.dtype.kind == "M" else values


def _units(column: Column, values: Any) -> Texts:
    """Each cell's unit, with more decimals wherever the usual ones would hide something."""
    units = np.full(len(values), column.unit, dtype=object) if column.units is None else column.units[: len(values)]
    if column.unit in WORDS or values.dtype.kind != "f":
        return units
    size: Floats = np.where(np.isfinite(values), np.abs(values), 0.0)
    if column.unit == "quantity":
        return np.where(np.abs(size - np.round(size)) > SAME_NUMBER, "fraction", units)
    if column.unit == "number" and column.units is None and 0 < size.max(initial=0) < 0.1:
        return np.full(len(values), "small" if size.max() >= _FOUR_DECIMALS else "tiny", dtype=object)
    hidden = (size > _SIX_DECIMALS / 2) & (size < _FOUR_DECIMALS / 2) & (units == "percent")
    return np.where(hidden & (column.key in _NEVER_ZERO), "small percent", units)


def _look(column: Column, unit: str, tone: str) -> dict[str, Any]:
    look: dict[str, Any] = {"valign": "top", **(TYPED_IN if column.typed_in else {}), **COLOURS[tone]}
    if unit not in WORDS:
        return look | RIGHT | {"num_format": NUMBER_FORMATS[unit]}
    if unit == "link":
        look |= {"font_color": LINK, "underline": 1}
    # Excel shows a long cell of the text format as ####; elsewhere that format keeps an edited =1+2 or 0005 as text.
    # A formula in that format would turn into text when it is edited.
    as_text = {"num_format": "@"} if column.formulas is None else {}
    return look | LEFT | ({"text_wrap": True} if unit == "prose" else as_text)


def _width(column: Column, values: Any, units: _Labels, prose: int) -> float:
    if values.dtype.kind in "fiu":
        (unit, names), finite = units, np.isfinite(values)
        scaled = np.abs(values[finite]) * np.array([100 if name == "percent" else 1 for name in names])[unit[finite]]
        decimals = max((len(NUMBER_FORMATS.get(name, "").partition(".")[2]) for name in names), default=0)
        longest = len(f"-{scaled.max(initial=0):,.0f}.") + decimals
    else:
        longest = max(map(len, map(str, set(values.tolist()))), default=0)
        longest += min(longest // 5, 3)  # capitals are wider than the digits that Excel measures by
    longest = _WIDEST_TEXT if column.unit == "wide" else longest
    longest = min(longest, prose if column.unit == "prose" else _WIDEST_TEXT)
    return max(longest, len(column.header), 6) + 3


def _line_counts(values: Texts, letters: int) -> Ints:
    """LibreOffice leaves a row as tall as the file says, however its text wraps."""
    cells = list(map(str, values.tolist()))
    counts = {text: len(textwrap.wrap(text, letters)) for text in set(cells) if len(text) > letters}
    return np.array([counts.get(text, 1) for text in cells], dtype=np.intp)
