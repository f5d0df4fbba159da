"""OpenDocument spreadsheets, whose cells state their own type."""

from __future__ import annotations

import re
from dataclasses import replace
from datetime import datetime
from xml.etree import ElementTree
from zipfile import ZipFile

from rebal.findings import Place
from rebal.tables import size_limits
from rebal.tables.grid import UNCALCULATED, Broken, Grid, Percent, Span, sheet_grid

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_STYLE = "{urn:oasis:names:tc:opendocument:xmlns:style:1.0}"
_TEXT = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}"
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"


class Ods:
    def __init__(self, archive: ZipFile, place: Place) -> None:
        self._place = place
        content = ElementTree.fromstring(archive.read("content.xml"))
        self._sheets = {sheet.get(f"{_TABLE}name", ""): sheet for sheet in content.iter(f"{_TABLE}table")}
        self._hidden_styles = {
            style.get(f"{_STYLE}name")
            for style in content.iter(f"{_STYLE}style")
            if style.find(f"{_STYLE}table-properties[@{_TABLE}display='false']") is not None
        }
        self.names = list(self._sheets)

    def grid(self, name: str) -> Grid:
        place = replace(self._place, sheet=name)
        rows: list[list[object]] = []
        merged: list[Span] = []
        hidden: list[int] = []
        top = width = 0
        # Blank runs, which may claim a million rows, are only counted until something follows them.
        for row in self._sheets[name].iter(f"{_TABLE}table-row"):
            cells: list[object] = []
            left = 0
            for cell in row:
                value, times = _value(cell), _count(cell, "columns-repeated")
                if value != "":
                    size_limits.check_size(left + times, size_limits.COLUMNS, "columns", place)
                    cells += [""] * (left - len(cells)) + [value] * times
                    bottom, right = top + _count(cell, "rows-spanned"), left + _count(cell, "columns-spanned")
                    if bottom > top + 1:
                        merged.append((top, left, bottom - 1, right - 1))
                left += times
            times, width = _count(row, "rows-repeated"), max(width, len(cells))
            if cells:
                size_limits.check_shape(top + times, width, place)
                rows += [[]] * (top - len(rows)) + [cells] * times
                if row.get(f"{_TABLE}visibility", "visible") != "visible":
                    hidden += range(top, top + times)
            top += times
        shown = self._sheets[name].get(f"{_TABLE}style-name") not in self._hidden_styles
        return replace(sheet_grid(place, rows, merged, hidden), visibility="visible" if shown else "hidden")


def _count(element: ElementTree.Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", "1"))


def _value(cell: ElementTree.Element) -> object:
    text = "\n".join(map(_text, cell.iterfind(f"{_TEXT}p")))
    if cell.get(f"{_CALC}value-type") == "error":
        return Broken(text or "#VALUE!")
    match cell.get(f"{_OFFICE}value-type"):
        case "float" if re.fullmatch(r"0\d+", text) and float(text) == float(cell.attrib[f"{_OFFICE}value"]):
            return text  # a code, kept whole by its format
        case "float" | "currency":
            return float(cell.attrib[f"{_OFFICE}value"])
        case "percentage":
            return Percent(cell.attrib[f"{_OFFICE}value"])
        case "date":
            return datetime.fromisoformat(cell.attrib[f"{_OFFICE}date-value"])
        case "boolean":
            return cell.get(f"{_OFFICE}boolean-value") == "true"
        case None if f"{_TABLE}formula" in cell.attrib and cell.find(f"{_TEXT}p") is None:
            return UNCALCULATED
    return text


def _text(element: ElementTree.Element) -> str:
    if element.tag == f"{_TEXT}s":
        return " " * min(int(element.get(f"{_TEXT}c", "1")), 1000)
    return (element.text or "") + "".join(_text(part) + (part.tail or "") for part in element)
