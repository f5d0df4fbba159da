"""What a worksheet says beyond its values: formats, formulas, errors, merges and hidden rows. openpyxl reads them.

Its parser of one sheet is used, not `load_workbook`: that would read every sheet and string again, once for formulas
and once for values, and it refuses styles that Excel accepts.
"""

from __future__ import annotations

import io
from collections.abc import Mapping
from dataclasses import dataclass, field
from xml.etree import ElementTree

from rebal.tables.grid import UNCALCULATED, Broken, Span

_FLAGS = ("1", "true")


@dataclass
class Marks:
    """Rows and columns count from 0."""

    effects: dict[tuple[int, int], str] = field(default_factory=dict)  # see `format_effect`
    broken: dict[tuple[int, int], Broken] = field(default_factory=dict)
    merged: list[Span] = field(default_factory=list)
    hidden: list[int] = field(default_factory=list)
    shape: tuple[int, int] = (0, 0)  # up to the last cell that holds anything


class _NoStrings:
    """Calamine has the texts already."""

    def __getitem__(self, index: int) -> str:
        return ""


def read_marks(xml: bytes, effects: Mapping[int, str], *, placeholder: float | None, derived: str) -> Marks:
    """`effects` is by style. A formula whose stored value is `placeholder` was never calculated.

    A formula that has the word `derived` in it only shows what follows from other cells, and may lack its value.
    """
    from openpyxl.utils.cell import range_boundaries
    from openpyxl.worksheet._reader import WorkSheetParser

    marks, parser = Marks(), WorkSheetParser(None, _NoStrings(), data_only=True)  # type: ignore[arg-type]
    rows = columns = 0
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        space, _, tag = element.tag.rpartition("}")
        if tag == "mergeCell":
            left, top, right, bottom = (edge or 1 for edge in range_boundaries(element.attrib["ref"]))
            marks.merged.append((top - 1, left - 1, bottom - 1, right - 1))
        if tag != "row":
            continue
        number, cells = parser.parse_row(element)  # type: ignore[arg-type]
        marks.hidden += [number - 1] * (element.get("hidden") in _FLAGS)
        for cell, source in zip(cells, element, strict=True):
            if not len(source):
                continue
            at, value, formula = (cell["row"] - 1, cell["column"] - 1), cell["value"], source.find(space + "}f")
            rows, columns = max(rows, cell["row"]), max(columns, cell["column"])
            if cell["data_type"] == "e":
                marks.broken[at] = Broken(value or "#VALUE!")
            elif formula is not None and derived not in (formula.text or "") and _lacks_value(source, placeholder):
                marks.broken[at] = UNCALCULATED
            elif cell["data_type"] == "n" and value is not None and (effect := effects.get(cell["style_id"] or 0)):
                marks.effects[at] = effect
        element.clear()
    marks.shape = (rows, columns)
    return marks


def _lacks_value(cell: ElementTree.Element, placeholder: float | None) -> bool:
    stored = cell.findtext("{*}v")
    if cell.get("t") in ("str", "inlineStr"):  # a formula may well give an empty text
        return stored is None and cell.find("{*}is") is None
    return not stored or (cell.get("t", "n") == "n" and float(stored) == placeholder)
