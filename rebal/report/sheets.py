"""A workbook of tables, each with number formats, a frozen header, filters, widths and a print set-up."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xlsxwriter

from rebal.arrays import Floats, Ints, Texts
from rebal.report.cells import column_xml, with_rows
from rebal.report.styles import COLOURS, HEADER, LEFT, LINK, NUMBER_FORMATS, RIGHT, TONES

Worksheet: TypeAlias = Any

MOST_ROWS = 1_048_574  # Excel's limit, less the header and a line to say that there are more
_MOST_LINKS = 65_530
_WIDEST_TEXT = 42
_WIDEST_PROSE = 64
_WORDS = ("text", "prose", "status", "link")


class Column(NamedTuple):
    """`unit` is text, prose (wrapped), status (coloured), link (a relative path), or one of `NUMBER_FORMATS`.

    In a column whose lines differ, `units` gives each line's.
    """

    key: str
    unit: str = "text"
    title: str = ""
    units: Texts | None = None

    @property
    def header(self) -> str:
        return self.title or self.key.replace("_", " ").capitalize()


def one_page_wide(sheet: Worksheet) -> Worksheet:
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
    sheet.set_margins(0.4, 0.4, 0.5, 0.6)
    sheet.set_footer("&L&A&RPage &P of &N")
    return sheet


class Sheets:
    def __init__(self) -> None:
        self._file = io.BytesIO()
        options = {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
        self.workbook = xlsxwriter.Workbook(self._file, options)
        self.workbook.set_size(2400, 1350)
        self.workbook.set_tab_ratio(85)
        self._styles: dict[tuple[tuple[str, Any], ...], Any] = {}
        self._bodies: dict[int, Sequence[Texts]] = {}

    def style(self, **properties: Any) -> Any:
        key = tuple(sorted(properties.items()))
        if key not in self._styles:
            self._styles[key] = self.workbook.add_format(properties)
        return self._styles[key]

    def page(self, name: str) -> Worksheet:
        return one_page_wide(self.workbook.add_worksheet(name))

    def table(self, name: str, frame: pd.DataFrame, columns: Sequence[Column], *, frozen: int = 1) -> Worksheet:
        """A sheet with its header on row 1. A status that wants attention colours its whole line."""
        sheet = self.page(name)
        cut = len(frame) - MOST_ROWS
        frame = frame.head(MOST_ROWS)
        status = next((frame[column.key] for column in columns if column.unit == "status"), [""] * len(frame))
        tones = np.array([TONES.get(text, "") for text in status], dtype=object)
        line_tones = np.where(np.isin(tones, ("bad", "warn", "muted")), tones, "")
        body = []
        for index, column in enumerate(columns):
            values = _values(frame[column.key])
            units = _units(column, values)
            styles = self._cell_styles(units, tones if column.unit == "status" else line_tones)
            body.append(column_xml(values, styles))
            sheet.write_string(
                0, index, column.header, self.style(**HEADER, **(LEFT if column.unit in _WORDS else RIGHT))
            )
            sheet.set_column(index, index, _width(column, values, units), self.style(**_look(column.unit, "")))
            if column.unit == "link":
                for row, path in enumerate(values[:_MOST_LINKS], start=1):
                    if isinstance(path, str) and path:
                        sheet.write_url(row, index, f"external:{path}")
        if cut > 0:
            last_line = [f"{cut:,} more lines do not fit in a sheet", *[""] * (len(body) - 1)]
            ends = column_xml(np.array(last_line, dtype=object), np.zeros(len(body), dtype=np.intp))
            body = [np.append(cells, end) for cells, end in zip(body, ends, strict=True)]
        sheet.set_row(0, 28)  # the filter buttons sit under the words, not on them
        sheet.autofilter(0, 0, len(frame), len(columns) - 1)
        sheet.freeze_panes(1, frozen)
        sheet.repeat_rows(0)
        self._bodies[sheet.index] = body
        return sheet

    def save(self) -> bytes:
        self.workbook.close()
        return with_rows(self._file.getvalue(), self._bodies)

    def _cell_styles(self, units: Texts, tones: Texts) -> Ints:
        (unit, unit_names), (tone, tone_names) = pd.factorize(units), pd.factorize(tones)
        # A cell's XML names its style by the number that XlsxWriter gives it.
        numbers = [self.style(**_look(each, colour))._get_xf_index() for each in unit_names for colour in tone_names]
        styles: Ints = np.array(numbers, dtype=np.intp)[unit * len(tone_names) + tone]
        return styles


def _values(series: pd.Series) -> Any:
    values = np.asarray(series)
    return values.astype("datetime64[D]").astype(object) if values.dtype.kind == "M" else values


def _units(column: Column, values: Any) -> Texts:
    """Each cell's unit, with more decimals wherever the usual ones would hide something."""
    units = np.full(len(values), column.unit, dtype=object) if column.units is None else column.units[: len(values)]
    if column.unit in _WORDS or values.dtype.kind != "f":
        return units
    size: Floats = np.abs(values)
    units = np.where((units == "quantity") & (np.abs(size - np.round(size)) > 1e-9), "fraction", units)
    return np.where((units == "number") & (size > 1e-10) & (size < 1e-3), "tiny", units)


def _look(unit: str, tone: str) -> dict[str, Any]:
    look: dict[str, Any] = {"valign": "top", **COLOURS[tone]}
    if unit not in _WORDS:
        return look | RIGHT | {"num_format": NUMBER_FORMATS[unit]}
    if unit == "link":
        look |= {"font_color": LINK, "underline": 1}
    # Excel shows a long cell of the text format as ####; elsewhere that format keeps an edited =1+2 or 0005 as text.
    return look | LEFT | ({"text_wrap": True} if unit == "prose" else {"num_format": "@"})


def _width(column: Column, values: Any, units: Texts) -> float:
    if values.dtype.kind in "fiu":
        finite = np.isfinite(values)
        scaled = np.abs(values[finite]) * np.where(units[finite] == "percent", 100, 1)
        decimals = max((len(NUMBER_FORMATS.get(unit, "").partition(".")[2]) for unit in set(units)), default=0)
        longest = len(f"-{scaled.max(initial=0):,.0f}.") + decimals
    else:
        longest = max(map(len, map(str, set(values.tolist()))), default=0) * 11 // 10
    longest = min(longest, _WIDEST_PROSE if column.unit == "prose" else _WIDEST_TEXT)
    return max(longest, len(column.header)) + 3
