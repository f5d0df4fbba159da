"""Excel 97-2003 workbooks, through xlrd, which unlike calamine knows the cells' formats."""

from __future__ import annotations

import io
from dataclasses import replace
from typing import Any

import xlrd

from rebal.findings import Place
from rebal.tables.formats.number_formats import BUILT_IN_EFFECTS, DATE, as_shown, format_effect
from rebal.tables.grid import Broken, Grid, sheet_grid


class Xls:
    def __init__(self, data: bytes, place: Place) -> None:
        self._place = place
        self._book = xlrd.open_workbook(
            file_contents=data, formatting_info=True, on_demand=True, ragged_rows=True, logfile=io.StringIO()
        )
        own = {key: format_effect(one.format_str) for key, one in self._book.format_map.items() if one.format_str}
        self._effects = [(BUILT_IN_EFFECTS | own).get(style.format_key, "") for style in self._book.xf_list]
        self.names: list[str] = self._book.sheet_names()

    def grid(self, name: str) -> Grid:
        sheet = self._book.sheet_by_name(name)
        rows = [list(map(self._value, row)) for row in sheet.get_rows()]
        merged = [(top, left, below - 1, beyond - 1) for top, below, left, beyond in sheet.merged_cells]
        hidden = [row for row, about in sheet.rowinfo_map.items() if about.hidden]
        grid = sheet_grid(replace(self._place, sheet=name), rows, merged, hidden)
        return replace(grid, visibility=("visible", "hidden", "veryHidden")[sheet.visibility])

    def _value(self, cell: Any) -> object:
        match cell.ctype:
            case xlrd.XL_CELL_NUMBER:
                return as_shown(cell.value, self._effects[cell.xf_index], from_1904=bool(self._book.datemode))
            case xlrd.XL_CELL_DATE:
                return as_shown(cell.value, DATE, from_1904=bool(self._book.datemode))
            case xlrd.XL_CELL_BOOLEAN:
                return bool(cell.value)
            case xlrd.XL_CELL_ERROR:
                return Broken(xlrd.error_text_from_code[cell.value])
        return cell.value
