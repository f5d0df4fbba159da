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
from rebal.tables import size_limits
from rebal.tables.grid import UNCALCULATED, Broken, Grid, Percent, sheet_grid

_BUILT_IN = {"9": "%", "10": "%"}
_HIDDEN_ROW = re.compile(rb'<row\b(?=[^>]* hidden="(?:1|true)")[^>]* r="(\d+)"')
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*]')
_FILLED_CELL = re.compile(rb"<c( [^>]*[^/>]|)>(.*?)</c>", re.DOTALL)
_FILLED_ADDRESS = re.compile(rb'<c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</c>)')
_ADDRESS = re.compile(rb'\br="([A-Z]*)(\d+)"')
_STYLE = re.compile(rb'\bs="(\d+)"')
_STORED = re.compile(rb"<v(?: [^>]*)?>([^<]+)</v>")


def format_effect(code: str) -> str:
    """What a number format does to a cell's meaning: '%', a run of zeros to pad to, or ''."""
    return "%" if "%" in _LITERAL.sub("", code) else code if re.fullmatch("0{2,}", code) else ""


def as_shown(number: float, effect: str) -> float | str:
    """The symbol 0005 may be the number 5 in the format 0000."""
    if effect == "%":
        return Percent(number)
    return f"{int(number):0{len(effect)}}" if effect and float(number).is_integer() else number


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
        xml = xml[: xml.rfind(b"</c>") + len(b"</c>")]  # up to a million formatted, empty rows may follow
        # Calamine sets aside the whole rectangle, so one stray cell far away must be caught before it starts.
        if addresses := _FILLED_ADDRESS.findall(xml):
            letters, numbers = map(set, zip(*addresses, strict=True))
            size_limits.check_shape(max(map(int, numbers)), max(map(_column, letters)) + 1, place)
        sheet = self._values.get_sheet_by_name(name)
        rows: list[list[object]] = list(map(list, sheet.to_python(skip_empty_area=False)))
        for row, column, mark in self._marks(xml):
            if isinstance(mark, Broken):
                size_limits.check_shape(row + 1, column + 1, place)
                rows += [[] for _ in range(row + 1 - len(rows))]
                rows[row] += [""] * (column + 1 - len(rows[row]))
                rows[row][column] = mark
            elif isinstance(number := rows[row][column], float | int) and not isinstance(number, bool):
                rows[row][column] = as_shown(number, mark)
        hidden = [int(row) - 1 for row in _HIDDEN_ROW.findall(xml)] if b" hidden=" in xml else []
        return sheet_grid(place, rows, [(*start, *end) for start, end in sheet.merged_cell_ranges or ()], hidden)

    def _part(self, name: str) -> ElementTree.Element:
        return ElementTree.fromstring(self._archive.read(name))

    @cached_property
    def _effects(self) -> dict[bytes, str]:
        """The styles whose number format has an effect."""
        if "xl/styles.xml" not in self._archive.namelist():
            return {}
        styles = self._part("xl/styles.xml")
        own = styles.iterfind("{*}numFmts/{*}numFmt")
        formats = _BUILT_IN | {one.get("numFmtId", ""): format_effect(one.get("formatCode", "")) for one in own}
        cells = enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
        return {b"%d" % n: effect for n, style in cells if (effect := formats.get(style.get("numFmtId", "")))}

    def _marks(self, xml: bytes) -> Iterator[tuple[int, int, str]]:
        """The cells that are broken, and those whose format has an effect, with that effect."""
        effects = self._effects
        if not (b"0" in effects or any(hint in xml for hint in (b"<f", b't="e"', *(b's="%b"' % s for s in effects)))):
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
            elif stored and (effect := effects.get(style[1] if style else b"0")) and b't="s' not in attributes:
                yield *_address(xml, cell), effect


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
