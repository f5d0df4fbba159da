"""Downloads that are named .xls but hold markup: Excel 2003's XML (SpreadsheetML), or a web page with tables."""

from __future__ import annotations

import re
from dataclasses import replace
from datetime import datetime
from html.parser import HTMLParser

from rebal.findings import Place
from rebal.tables import size_limits
from rebal.tables.grid import Broken, Grid, Percent, Span, sheet_grid

_START = re.compile(rb"(\xef\xbb\xbf|\s)*<")
_TABLE = re.compile(rb"<(\w+:)?(row|tr)[\s>]", re.IGNORECASE)
_CHARSET = re.compile(rb"""(?:encoding|charset)=["']?([\w-]+)""")


def is_markup(data: bytes) -> bool:
    return bool(_START.match(data) and _TABLE.search(data))


class Markup(HTMLParser):
    """One parser serves both. It is lenient, as it must be: fund houses leave `&` and `<` in names as they are."""

    def __init__(self, data: bytes, place: Place) -> None:
        super().__init__()
        self._place = place
        self._sheets: dict[str, tuple[list[list[object]], list[Span], list[int]]] = {}
        self._open_sheet("")
        self._cell: dict[str, str] | None = None  # the attributes of the cell that is open
        self._text: list[str] = []
        self._style, self._percent_styles = "", set[str]()
        self._skipping = ""
        self.feed(_decoded(data))
        self.close()
        self._close_cell()
        if len(self._sheets) > 1:
            del self._sheets[""]
        self.names = [name or "Sheet1" for name in self._sheets]

    def grid(self, name: str) -> Grid:
        name = name if name in self._sheets else ""
        return sheet_grid(replace(self._place, sheet=name), *self._sheets[name])

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        tag, own = tag.rpartition(":")[2], {name.rpartition(":")[2]: value or "" for name, value in attrs}
        if tag in ("worksheet", "table", "row", "tr", "cell", "td", "th"):
            self._close_cell()
        if tag == "worksheet":
            self._open_sheet(own.get("name", ""))
        elif tag == "table" and self._rows:
            self._rows.append([])
        elif tag in ("row", "tr"):
            row = _number(own, "index", len(self._rows) + 1)
            size_limits.check_size(row, size_limits.ROWS, "rows", self._place)
            self._rows += [[] for _ in range(row - len(self._rows))]
            self._hidden += [row - 1] * (own.get("hidden") == "1")
        elif tag in ("cell", "td", "th") and self._rows:
            self._cell, self._text = own, []
        elif tag == "data" and self._cell is not None and not self._skipping:
            self._cell["type"] = own.get("type", "")
        elif tag == "br":
            self._text.append(" ")
        elif tag == "numberformat" and ("%" in own.get("format", "") or own.get("format") == "Percent"):
            self._percent_styles.add(self._style)
        elif tag == "style" and "id" in own:
            self._style = own["id"]
        elif tag in ("style", "script", "comment"):
            self._skipping = tag

    def set_cdata_mode(self, *_: object, **__: object) -> None:
        """No element's content is raw text, since `Style` and `Title` are ordinary elements of SpreadsheetML."""

    def handle_endtag(self, tag: str) -> None:
        tag = tag.rpartition(":")[2]
        if tag == self._skipping:
            self._skipping = ""
        elif tag in ("cell", "td", "th", "row", "tr", "table"):
            self._close_cell()

    def handle_data(self, data: str) -> None:
        if self._skipping:
            return
        if self._cell is not None:
            self._text.append(data)
        elif data.strip() and len(self._sheets) == 1:  # a page's titles and notes
            self._rows.append([" ".join(data.split())])

    def unknown_decl(self, data: str) -> None:
        if data.startswith("CDATA["):
            self.handle_data(data.removeprefix("CDATA["))

    def _open_sheet(self, name: str) -> None:
        self._rows, self._merged, self._hidden = self._sheets[name] = [], [], []

    def _close_cell(self) -> None:
        if self._cell is None:
            return
        own, self._cell, top, cells = self._cell, None, len(self._rows) - 1, self._rows[-1]
        left = _number(own, "index", len(cells) + 1) - 1
        while "index" not in own and any(a < top <= c and b <= left <= d for a, b, c, d in self._merged[-100:]):
            left += 1
        across = _number(own, "colspan", 1) - 1 + _number(own, "mergeacross", 0)
        if down := _number(own, "rowspan", 1) - 1 + _number(own, "mergedown", 0):
            self._merged.append((top, left, top + down, left + across))
        size_limits.check_size(left + across + 1, size_limits.COLUMNS, "columns", self._place)
        cells += [*[""] * (left - len(cells)), self._value(own), *[""] * across]

    def _value(self, cell: dict[str, str]) -> object:
        text, kind = " ".join("".join(self._text).split()), cell.get("type", "")
        try:
            if kind == "Number":
                return Percent(text) if cell.get("styleid") in self._percent_styles else float(text)
            if kind == "DateTime":
                return datetime.fromisoformat(text)
        except ValueError:
            return text
        return Broken(text) if kind == "Error" else text == "1" if kind == "Boolean" else text


def _number(attributes: dict[str, str], name: str, default: int) -> int:
    return int(attributes[name]) if attributes.get(name, "").isdecimal() else default


def _decoded(data: bytes) -> str:
    try:
        return data.decode().replace("\ufeff", "")
    except UnicodeDecodeError:
        declared = _CHARSET.search(data[:2000])
        return data.decode(declared[1].decode() if declared else "cp1252", errors="replace")
