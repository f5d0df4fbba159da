"""The securities' other columns, gathered from every table that has them and read only when asked for."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rebal.arrays import Dates, Floats, Ints, Mask, Texts, join
from rebal.book.model import Labels
from rebal.book.schema.symbols import distinct
from rebal.findings import name_key
from rebal.tables.finding_log import FindingLog
from rebal.tables.grid import as_text, texts_of
from rebal.tables.headers import without_unit
from rebal.tables.table import Table

_OF_THE_POSITION = ("symbol", "account", "quantity", "market_value", "weight")


@dataclass(frozen=True, eq=False)
class Layer:
    """The lines of one table, and the security that each describes."""

    table: Table
    security: Ints
    only: frozenset[str] | None = None  # the columns that it may give, if not all

    def is_headed(self, name: str) -> bool:
        return name in self.table and name_key(self.table.header(name)) == name

    def columns(self) -> dict[str, str]:
        """Each key under which a column answers, with its name in the table."""
        found: dict[str, str] = {}
        for name in self.table.columns:
            if name not in _OF_THE_POSITION and not name.startswith("#") and (self.only is None or name in self.only):
                header = self.table.header(name)
                found |= {name_key(header): name, name_key(without_unit(header)): name}
        return found | {name: name for name in found.values()}


class LayeredAttributes:
    """An earlier layer wins over a later one wherever its cell is not blank."""

    def __init__(self, symbols: Texts, layers: Sequence[Layer], asset_type: Texts, price: Floats) -> None:
        self._symbols = symbols
        self._layers = [(layer, layer.columns()) for layer in layers]
        self._asset_type, self._price = asset_type, price
        self._numbers: dict[str, Floats] = {}
        self._labels: dict[str, Labels] = {}

    def beneath(self, layer: Layer) -> LayeredAttributes:
        """These attributes, with one more layer for what they leave blank."""
        layers = [*(own for own, _ in self._layers), layer]
        return LayeredAttributes(self._symbols, layers, self._asset_type, self._price)

    @property
    def names(self) -> tuple[str, ...]:
        spelt = {"asset_type": "asset_type", "price": "price"}
        for layer, columns in self._layers:
            for name in columns.values():
                header = without_unit(layer.table.header(name))
                spelt.setdefault(name, header if name_key(header) == name else name)
        return tuple(spelt[name] for name in sorted(spelt))

    def __contains__(self, column: str) -> bool:
        key = name_key(column)
        return key in ("asset_type", "price") or any(key in columns for _, columns in self._layers)

    def texts(self, column: str) -> Texts:
        """Where the lines of one security differ, it has all their values."""
        if name_key(column) == "asset_type":
            return self._asset_type
        if name_key(column) == "price":
            return texts_of(["" if np.isnan(price) else as_text(price) for price in self._price.tolist()])
        texts = np.full(len(self._symbols), "", dtype=object)
        for table, name, security in self.sources(column):
            cells = table.texts(name)
            texts[security] = cells
            for one in np.unique(security[texts[security] != cells]):
                texts[one] = ";".join(sorted(set(cells[security == one])))
        return texts

    def labels(self, column: str) -> Labels:
        key = name_key(column)
        if key not in self._labels:
            log = FindingLog()
            for table, name, _ in self.sources(column):
                table.texts(name, log)
            log.raise_errors()
            cells, cell_of = distinct(self.texts(column))
            parts = [(n, part.strip()) for n, cell in enumerate(cells) for part in cell.split(";") if part.strip(" -")]
            spelt = {name_key(part): part for _, part in sorted(parts, key=lambda pair: pair[1], reverse=True)}
            number = {label: n for n, label in enumerate(sorted(spelt))}
            pairs = np.array(sorted({(n, number[name_key(part)]) for n, part in parts}), dtype=np.intp).reshape(-1, 2)
            security, pair = join(cell_of, pairs[:, 0])
            self._labels[key] = Labels(tuple(spelt[label] for label in number), pairs[pair, 1], security)
        return self._labels[key]

    def numbers(self, column: str) -> Floats:
        key = name_key(column)
        if key == "price":
            return self._price.copy()
        if key not in self._numbers:
            log, values = FindingLog(), np.full(len(self._symbols), np.nan)
            for table, name, security in self.sources(column):
                numbers = table.numbers(name, log)
                given = ~np.isnan(numbers)
                values[security[given]] = numbers[given]
                self._refuse_two(table, name, security, given & (values[security] != numbers), log)
            log.raise_errors()
            self._numbers[key] = values
        return self._numbers[key].copy()

    def dates(self, column: str) -> Dates:
        log, days = FindingLog(), np.full(len(self._symbols), "NaT", "datetime64[D]")
        for table, name, security in self.sources(column):
            days[security] = table.dates(name, log)
        log.raise_errors()
        return days

    def sources(self, column: str) -> Iterator[tuple[Table, str, Ints]]:
        """The lines that give a column its values: their table, its name there, and their securities."""
        settled = np.zeros(len(self._symbols), dtype=bool)
        key = name_key(column)
        key = next((columns[key] for _, columns in self._layers if key in columns), key)
        # A broker's "Security Type" stands in for asset_class only where no table has a column of that very name.
        own = [one for one in self._layers if key == "asset_class" and one[0].is_headed(key)]
        for layer, columns in (*own, *(one for one in self._layers if one not in own)):
            if name := columns.get(key):
                cells = layer.table.cells(name)
                lines = (cells != "") & (cells != "-") & (cells != "--") & ~settled[layer.security]
                settled[layer.security[lines]] = True
                yield layer.table.select(lines), name, layer.security[lines]

    def _refuse_two(self, table: Table, name: str, security: Ints, differs: Mask, log: FindingLog) -> None:
        message = "Another line of this security has a different number here. Make them the same."
        table.refuse(log, differs, name, lambda line: f"{self._symbols[security[line]]}: {message}")
