"""What funds hold."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rebal.book.locate.source_table import SourceTable
from rebal.book.model import Composites
from rebal.book.readers.matrices import names_in
from rebal.book.schema.symbols import keys_of
from rebal.book.securities.universe import Universe
from rebal.book.securities.weight_totals import whole_of
from rebal.findings import Place
from rebal.tables.finding_log import FindingLog, refusal


@dataclass(frozen=True)
class Funds:
    holdings: dict[str, dict[str, float]]  # by key, opened all the way down
    spelt: dict[str, str]

    def constituents(self, keys: Iterable[str]) -> list[str]:
        return [self.spelt[key] for fund in self.holdings.keys() & set(keys) for key in self.holdings[fund]]

    def over(self, universe: Universe) -> Composites:
        index = universe.index
        held = {fund: inside for fund, inside in self.holdings.items() if fund in index}
        lines = sorted(
            (index[fund], index[key], share) for fund, inside in held.items() for key, share in inside.items()
        )
        fund, security, weight = np.array(lines, dtype=float).reshape(-1, 3).T
        return Composites(fund.astype(np.intp), security.astype(np.intp), weight)


def read_funds(source: SourceTable, log: FindingLog) -> Funds:
    table = source.open(log)
    funds, symbols = names_in(table, "composite", log), names_in(table, "symbol", log)
    weights = table.numbers("weight", log, required=True)
    log.raise_errors()
    fund_keys, keys = keys_of(funds), keys_of(symbols)
    direct, places = {}, {}
    for fund in sorted(set(fund_keys)):
        lines = np.flatnonzero(fund_keys == fund)
        places[fund] = table.at(int(lines[0]), "weight")
        with log.catching():
            shares = weights[lines] / whole_of(weights[lines], funds[lines[0]], places[fund])
            direct[fund] = sorted(zip(keys[lines].tolist(), shares.tolist(), strict=True))
    opened: dict[str, dict[str, float]] = {}
    for fund in direct:
        _open(fund, direct, opened, (), places)
    ordered = sorted(symbols, reverse=True)
    return Funds(opened, dict(zip(keys_of(ordered), ordered, strict=True)))


def _open(
    fund: str,
    direct: dict[str, list[tuple[str, float]]],
    opened: dict[str, dict[str, float]],
    above: tuple[str, ...],
    places: dict[str, Place],
) -> dict[str, float]:
    if fund in above or len(above) > 100:
        raise refusal("This fund holds itself, directly or through other funds. Remove that line.", places[fund])
    if fund not in opened:
        inside: dict[str, float] = defaultdict(float)
        for key, share in direct[fund]:
            for part, weight in (
                _open(key, direct, opened, (*above, fund), places) if key in direct else {key: 1}
            ).items():
                inside[part] += share * weight
        opened[fund] = dict(inside)
    return opened[fund]
