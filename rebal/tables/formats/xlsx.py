"""Excel workbooks. Calamine gives the values, quickly, and openpyxl what the cells' formats and formulas add."""

from __future__ import annotations

import io
import posixpath
import re
from dataclasses import replace
from datetime import time, timedelta
from functools import cached_property
from xml.etree import ElementTree
from zipfile import ZipFile

from python_calamine import CalamineWorkbook

from rebal.findings import Place
from rebal.tables import size_limits
from rebal.tables.formats.number_formats import BUILT_IN_EFFECTS, as_shown, clock_text, format_effect
from rebal.tables.formats.xlsx_marks import Marks, read_marks
from rebal.tables.grid import Grid, sheet_grid

# The hidden sheet that makes a report live. A program that edits a report, such as openpyxl, drops the
# formulas' values. Those that lead to this sheet are then read as blank, since nothing but a display depends on them.
FORMULAS_SHEET = "rebal formulas"
# A sheet with more XML than this, some 25,000 cells, was not typed. If it is plain values, calamine alone reads it.
_BULK_BYTES = 1_000_000
_NOT_PLAIN = re.compile(rb"""<f[ >/]|<mergeCell|<\w+:worksheet|hidden=.[1t]|t="e"|='""")
_STYLE = re.compile(rb' s="(\d+)"')
_FILLED_ADDRESS = re.compile(rb'<c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</c>)')
_STRICT, _USUAL = (
    b"http://purl.oclc.org/ooxml/spreadsheetml/main",
    b"http://schemas.openxmlformats.org/spreadsheetml/2006/main",
)
_FLAGS = ("1", "true")


class Xlsx:
    def __init__(self, archive: ZipFile, data: bytes, place: Place) -> None:
        self._archive, self._place = archive, place
        self._values = CalamineWorkbook.from_filelike(io.BytesIO(data))
        links = {link.get("Id"): link.get("Target", "") for link in self._part("xl/_rels/workbook.xml.rels")}
        workbook = self._part("xl/workbook.xml")
        # Programs that cannot calculate store 0 for every formula, and ask Excel to calculate on opening.
        self._placeholder = 0.0 if _is_set(workbook, "calcPr", "fullCalcOnLoad") else None
        self._from_1904 = _is_set(workbook, "workbookPr", "date1904")
        sheets = {sheet.get("name", ""): sheet for sheet in workbook.iterfind("{*}sheets/{*}sheet")}
        self._states = {name: sheet.get("state", "visible") for name, sheet in sheets.items()}
        self._parts = {
            name: posixpath.normpath(posixpath.join("/xl", links[link])).lstrip("/")
            for name, sheet in sheets.items()
            for key, link in sheet.items()
            if key.endswith("}id") and "chartsheets" not in links[link]
        }
        self.names = list(self._parts)

    def grid(self, name: str) -> Grid:
        place, marks = replace(self._place, sheet=name), self._marks(name)
        # Calamine sets aside the whole rectangle, so one stray cell far away must be caught before it starts.
        size_limits.check_shape(*marks.shape, place)
        rows: list[list[object]] = [
            [clock_text(cell) if isinstance(cell, time | timedelta) else cell for cell in row]
            if {time, timedelta}.intersection(map(type, row))
            else list(row)
            for row in self._values.get_sheet_by_name(name).to_python(skip_empty_area=False)
        ]
        for (row, column), mark in marks.broken.items():
            rows += [[] for _ in range(row + 1 - len(rows))]
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = mark
        for (row, column), effect in marks.effects.items():
            if isinstance(number := rows[row][column], float | int):
                rows[row][column] = as_shown(number, effect, from_1904=self._from_1904)
        return replace(sheet_grid(place, rows, marks.merged, marks.hidden), visibility=self._states[name])

    def _marks(self, name: str) -> Marks:
        xml = self._archive.read(self._parts[name])
        if len(xml) > _BULK_BYTES and (end := xml.rfind(b"</c>")) > 0:
            # Up to a million formatted, empty rows may follow the last value.
            xml = xml[: xml.index(b"</row>", end) + len(b"</row>")] + xml[xml.rindex(b"</sheetData>") :]
        if len(xml) > _BULK_BYTES and self._is_plain(xml) and (addresses := _FILLED_ADDRESS.findall(xml)):
            letters, numbers = map(set, zip(*addresses, strict=True))
            return Marks(shape=(max(map(int, numbers)), max(map(_column_number, letters))))
        return read_marks(
            xml.replace(_STRICT, _USUAL), self._effects, placeholder=self._placeholder, derived=FORMULAS_SHEET
        )

    def _is_plain(self, xml: bytes) -> bool:
        """Whether a sheet surely has no marks. A false alarm only costs time."""
        styles = {0, *map(int, set(_STYLE.findall(xml)))} if self._effects else set()
        return not styles & self._effects.keys() and not _NOT_PLAIN.search(xml)

    def _part(self, name: str) -> ElementTree.Element:
        return ElementTree.fromstring(self._archive.read(name))

    @cached_property
    def _effects(self) -> dict[int, str]:
        """The styles whose number format has an effect."""
        if "xl/styles.xml" not in self._archive.namelist():
            return {}
        styles = self._part("xl/styles.xml")
        own = styles.iterfind("{*}numFmts/{*}numFmt")
        formats = BUILT_IN_EFFECTS | {
            int(one.attrib["numFmtId"]): format_effect(one.get("formatCode", "")) for one in own
        }
        cells = enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
        return {n: effect for n, style in cells if (effect := formats.get(int(style.get("numFmtId", 0))))}


def _is_set(workbook: ElementTree.Element, tag: str, flag: str) -> bool:
    return any(one.get(flag) in _FLAGS for one in workbook.iterfind("{*}" + tag))


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number
