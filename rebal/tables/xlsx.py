"""Excel workbooks. Calamine gives the values; percent formats and broken formulas come from the sheet's XML."""

from __future__ import annotations

import io
import posixpath
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from xml.etree import ElementTree
from zipfile import ZipFile

from python_calamine import CalamineWorkbook

from rebal.findings import Place
from rebal.tables import limits
from rebal.tables.grid import UNCALCULATED, Broken, Grid, Percent, sheet_grid

_BUILT_IN_PERCENT = {"9", "10"}
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*]')
_FILLED_CELL = re.compile(rb"<c( [^>]*[^/>]|)>(.*?)</c>", re.DOTALL)
_FILLED_ADDRESS = re.compile(rb'<c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</c>)')
_ADDRESS = re.compile(rb'\br="([A-Z]*)(\d+)"')
_STYLE = re.compile(rb'\bs="(\d+)"')
_STORED = re.compile(rb"<v(?: [^>]*)?>([^<]+)</v>")


def is_percent_format(code: str) -> bool:
    return "%" in _LITERAL.sub("", code)


class Xlsx:
    def __init__(self, archive: ZipFile, data: bytes, place: Place) -> None:
        self._archive, self._place = archive, place
        self._values = CalamineWorkbook.from_filelike(io.BytesIO(data))
        links = {link.get("Id"): link.get("Target", "") for link in self._part("xl/_rels/workbook.xml.rels")}
        workbook = self._part("xl/workbook.xml")
        # Programs that cannot calculate store 0 for every formula, and ask Excel to calculate on opening.
        self._placeholder = b"0" if workbook.find("{*}calcPr[@fullCalcOnLoad='1']") is not None else None
        self._parts = {
            sheet.get("name", ""): posixpath.normpath(posixpath.join("/xl", links[link])).lstrip("/")
            for sheet in workbook.iterfind("{*}sheets/{*}sheet")
            for key, link in sheet.items()
            if key.endswith("}id") and "chartsheets" not in links[link]
        }
        self.names = list(self._parts)

    def grid(self, name: str) -> Grid:
        place = replace(self._place, sheet=name)
        xml = self._archive.read(self._parts[name])
        if prefix := re.search(rb"<(\w+:)worksheet\b", xml[:2000]):
            xml = xml.replace(b"<" + prefix[1], b"<").replace(b"</" + prefix[1], b"</")
        # Calamine sets aside the whole rectangle, so one stray cell far away must be caught before it starts.
        if addresses := _FILLED_ADDRESS.findall(xml):
            letters, numbers = map(set, zip(*addresses, strict=True))
            limits.check_shape(max(map(int, numbers)), max(map(_column, letters)) + 1, place)
        sheet = self._values.get_sheet_by_name(name)
        rows: list[list[object]] = list(map(list, sheet.to_python(skip_empty_area=False)))
        for row, column, broken in self._marks(xml):
            if broken:
                limits.check_shape(row + 1, column + 1, place)
                rows += [[] for _ in range(row + 1 - len(rows))]
                rows[row] += [""] * (column + 1 - len(rows[row]))
                rows[row][column] = broken
            elif isinstance(number := rows[row][column], float | int) and not isinstance(number, bool):
                rows[row][column] = Percent(number)
        return sheet_grid(place, rows, [(*start, *end) for start, end in sheet.merged_cell_ranges or ()])

    def _part(self, name: str) -> ElementTree.Element:
        return ElementTree.fromstring(self._archive.read(name))

    @cached_property
    def _percent_styles(self) -> set[bytes]:
        if "xl/styles.xml" not in self._archive.namelist():
            return set()
        styles = self._part("xl/styles.xml")
        own = styles.iterfind("{*}numFmts/{*}numFmt")
        formats = _BUILT_IN_PERCENT | {
            one.get("numFmtId") for one in own if is_percent_format(one.get("formatCode", ""))
        }
        cells = enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
        return {b"%d" % number for number, style in cells if style.get("numFmtId") in formats}

    def _marks(self, xml: bytes) -> Iterator[tuple[int, int, Broken | None]]:
        """The cells that are broken, and with None those that are formatted as percent."""
        percent = self._percent_styles
        if not (b"0" in percent or any(hint in xml for hint in (b"<f", b't="e"', *(b's="%b"' % s for s in percent)))):
            return
        for cell in _FILLED_CELL.finditer(xml):
            attributes, content = cell.groups()
            stored, style = _STORED.search(content), _STYLE.search(attributes)
            if b't="e"' in attributes:
                yield *_address(xml, cell), Broken(stored[1].decode() if stored else "#VALUE!")
            elif (b"<f" in content and not stored and not (b't="str"' in attributes and b"<v" in content)) or (
                b"<f" in content and stored and stored[1] == self._placeholder
            ):
                yield *_address(xml, cell), UNCALCULATED
            elif stored and (style[1] if style else b"0") in percent and b't="s' not in attributes:
                yield *_address(xml, cell), None


def _column(letters: bytes) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number - 1


def _address(xml: bytes, cell: re.Match[bytes]) -> tuple[int, int]:
    if given := _ADDRESS.search(cell[1]):
        return int(given[2]) - 1, _column(given[1])
    # Addresses are optional; without them, rows and cells simply follow one another.
    start = xml.rfind(b"<row", 0, cell.start())
    given = _ADDRESS.search(xml, start, xml.index(b">", start))
    return int(given[2]) - 1 if given else xml.count(b"<row", 0, start), xml.count(b"<c", start, cell.start())
