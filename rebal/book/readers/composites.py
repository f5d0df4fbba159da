"""What funds hold."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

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
    ordered = sorted(symbols, reverse=True)
    return Funds(_opened(direct, places), dict(zip(keys_of(ordered), ordered, strict=True)))


def _opened(direct: dict[str, list[tuple[str, float]]], places: dict[str, Place]) -> dict[str, dict[str, float]]:
    """What each fund holds in the end. Funds are opened in topological order: the inner before the outer."""
    inner = {fund: [key for key, _ in held if key in direct] for fund, held in direct.items()}
    try:
        order = list(TopologicalSorter(inner).static_order())
    except CycleError as cycle:
        message = "This fund holds itself, directly or through other funds. Remove that line."
        raise refusal(message, places[min(cycle.args[1])]) from None
    opened: dict[str, dict[str, float]] = {}
    for fund in order:
        inside: dict[str, float] = defaultdict(float)
        for key, share in direct[fund]:
            for part, weight in opened.get(key, {key: 1}).items():
                inside[part] += share * weight
        opened[fund] = dict(inside)
    return opened
