"""The smaller optional tables: scenarios, cost tiers, risk terms, factor budgets and the user's own functions."""

from __future__ import annotations

from dataclasses import replace
from datetime import date

import numpy as np

from rebal.arrays import Floats, Ints, Texts, join
from rebal.book.locate.source_table import SourceTable
from rebal.book.model import CostTiers, Piecewise, Quadratic, RiskModel, RiskTerm, Scenarios
from rebal.book.readers.matrices import NamedMatrix, names_in, read_square, semidefinite, wide_values
from rebal.book.readers.risk.history import as_decimals
from rebal.book.schema.symbols import distinct, keys_of, look_up, repeats
from rebal.book.securities.security_list import first_known
from rebal.book.securities.universe import Universe
from rebal.findings import name_key, suggestion
from rebal.tables.finding_log import FindingLog, listing, refusal
from rebal.tables.grid import texts_of
from rebal.tables.table import Table

_SIDES = {"buy": (True,), "sell": (False,), "both": (False, True), "": (False, True)}


def _read_scenarios(source: SourceTable, log: FindingLog, as_of: date | None) -> NamedMatrix:
    table = source.open(log)
    # A scenario that is named by a day is what happened on it. Plain numbers only count the scenarios.
    if as_of and (
        name_key(table.header("scenario")) == "date" or np.isnan(table.written_numbers("scenario").shown).all()
    ):
        table = table.select(~(table.dates("scenario", FindingLog()) > np.datetime64(as_of)))
        if not len(table):
            raise refusal(f"Every scenario is dated after as_of, {as_of}. Give earlier ones.", table.place)
    # Without a column that names the scenarios, the first column is one of returns too.
    first = table.header("scenario")
    unnamed = (
        name_key(first) not in ("", "scenario", "date") and (table.written_numbers("scenario").shown % 1 > 0).any()
    )
    if unnamed:
        table = replace(table, columns={"#names": table.columns["scenario"]} | table.columns)
    columns, values, stated = wide_values(table, str.casefold, log)
    values = as_decimals(values[np.lexsort(values.T)], stated, 0.6, table.place, log)
    return NamedMatrix(table.place, columns, columns, values, True)


def read_scenarios(
    source: SourceTable, universe: Universe, model: RiskModel | None, as_of: date | None, log: FindingLog
) -> Scenarios | None:
    if (matrix := source.once(_read_scenarios, log, as_of)) is None:
        return None
    of_security = np.where(universe.cash, -1, look_up(universe.keys, matrix.columns.index))
    by_name = {name_key(name): n for n, name in enumerate(matrix.columns.names)}
    of_factor = look_up(map(name_key, model.factors if model else ()), by_name)
    by_factor = (of_factor >= 0).sum() > (of_security >= 0).sum()
    column = of_factor if by_factor else of_security
    if not (column >= 0).any():
        message = f"No column names a security of the book or a factor of its model: {listing(matrix.columns.names)}."
        raise refusal(message, matrix.place)
    returns = np.where(column >= 0, matrix.values[:, column], np.nan)
    blank = np.isnan(returns)
    if (partly := blank.any(axis=0) & ~blank.all(axis=0)).any():
        names = listing(matrix.columns.names[n] for n in column[partly])
        raise refusal(f"Some scenarios have no return for {names}. Fill them in, or remove those lines.", matrix.place)
    covered = blank.sum(axis=0) == 0
    covered = covered if by_factor else covered | universe.cash
    return Scenarios(matrix.place, np.nan_to_num(returns), bool(by_factor), covered)


def _per_security(table: Table, symbols: Texts, universe: Universe, log: FindingLog) -> tuple[Ints, Ints]:
    """Pairs of a line and a security. Lines with the symbol `*` serve every security but cash that has none."""
    security, default = universe.find(keys_of(symbols)), symbols == "*"
    if (unknown := (security < 0) & ~default).any() and not (security >= 0).any() and not default.any():
        log.warn(
            f"None of these is in the book: {listing(sorted(set(symbols[unknown])))}.", table.place, code="unused_table"
        )
    own = np.flatnonzero(security >= 0)
    rest, shared = np.flatnonzero(~universe.among(security) & ~universe.cash), np.flatnonzero(default)
    taker, line = join(np.zeros(len(rest), dtype=np.intp), np.zeros(len(shared), dtype=np.intp))
    return np.r_[own, shared[line]], np.r_[security[own], rest[taker]]


def read_cost_tiers(source: SourceTable, universe: Universe, log: FindingLog) -> CostTiers:
    table = source.open(log)
    symbols, sides = names_in(table, "symbol", log), list(map(name_key, table.texts("side")))
    table.refuse(log, ~np.isin(sides, list(_SIDES)), "side", lambda _: "The side is buy, sell, or blank for both.")
    up_to, rate = np.nan_to_num(table.numbers("up_to", log), nan=np.inf), table.numbers("rate", log, required=True)
    table.refuse(log, up_to <= 0, "up_to", lambda _: "up_to is an amount above zero, or blank for the last tier.")
    table.refuse(log, (rate < 0) | (rate > 1), "rate", lambda _: "The rate is from 0 to 1. For 10 bps, write 0.001.")
    line, security = _per_security(table, symbols, universe, log)
    applies = np.array([[buy in _SIDES.get(side, ()) for buy in (False, True)] for side in sides], dtype=bool)
    pair, buy = np.nonzero(applies.reshape(-1, 2)[line])
    order = np.lexsort((up_to[line[pair]], buy, security[pair]))
    line, security, buy = line[pair][order], security[pair][order], buy[order]
    _refuse_twice(table, "up_to", line, 2 * security + buy, up_to[line], log)
    return CostTiers(security, buy.astype(bool), up_to[line], rate[line])


def read_piecewise(source: SourceTable, universe: Universe, log: FindingLog) -> Piecewise:
    table = source.open(log)
    symbols = names_in(table, "symbol", log)
    weight, value = (table.numbers(name, log, required=True) for name in ("weight", "value"))
    _, own = distinct(keys_of(symbols))
    lone = np.bincount(own)[own] < 2
    table.refuse(log, lone, "symbol", lambda n: f"{symbols[n]} has one point. A function needs two or more.")
    line, security = _per_security(table, symbols, universe, log)
    order = np.lexsort((weight[line], security))
    line, security = line[order], security[order]
    _refuse_twice(table, "weight", line, security, weight[line], log)
    return Piecewise(security, weight[line], value[line])


def _refuse_twice(table: Table, name: str, line: Ints, group: Ints, sorted_values: Floats, log: FindingLog) -> None:
    twice = np.zeros(len(table), dtype=bool)
    twice[line[1:][(group[1:] == group[:-1]) & (sorted_values[1:] == sorted_values[:-1])]] = True
    table.refuse(log, twice, name, lambda _: f"Another line of this security has the same {name}. Keep one.")


def _read_quadratic(source: SourceTable, log: FindingLog) -> tuple[NamedMatrix, Floats]:
    matrix, linear = read_square(source.open(log), str.casefold, log, spare="linear")
    return replace(matrix, values=semidefinite(matrix, "convex quadratic", log)), linear


def read_quadratic(source: SourceTable, universe: Universe, log: FindingLog) -> Quadratic | None:
    if (read := source.once(_read_quadratic, log)) is None:
        return None
    matrix, linear = read
    security = look_up(matrix.rows.keys, universe.index)
    kept = np.flatnonzero(security >= 0)
    if kept.size < security.size and not source.shared:
        names = listing(matrix.rows.names[n] for n in np.flatnonzero(security < 0))
        log.warn(f"These are not in the book, so their weight is zero: {names}.", matrix.place, code="unknown_symbol")
    return Quadratic(security[kept], matrix.values[np.ix_(kept, kept)], linear[kept])


def read_risk_terms(source: SourceTable, log: FindingLog) -> tuple[RiskTerm, ...]:
    table = source.open(log)
    columns = ("risk_aversion", "factor_risk_aversion", "specific_risk_aversion")
    for name in table.columns.keys() - {"model", "versus", "note", *columns}:
        if not name.startswith("#"):
            near = suggestion(name, ("model", "versus", *columns))
            log.error(f"risk_terms has no column '{table.header(name)}'.{near}", table.at(-1, name))
    both, factor, specific = numbers = [table.numbers(name, log) for name in columns]
    for name, values in zip(columns, numbers, strict=True):
        table.refuse(log, values < 0, name, lambda _: "An aversion cannot be negative.")
    table.refuse(log, np.isnan(first_known(*numbers)), columns[0], lambda _: "The line has no aversion. Give one.")
    aversions = (np.nan_to_num(first_known(own, both)).tolist() for own in (factor, specific))
    lines = zip(table.texts("model", log), table.texts("versus", log), *aversions, strict=True)
    return tuple(RiskTerm(table.at(line), *cells) for line, cells in enumerate(lines))


def read_factor_budgets(source: SourceTable, log: FindingLog) -> dict[str, float]:
    table = source.open(log)
    keys = texts_of(list(map(name_key, names_in(table, "factor", log))))
    budgets = table.numbers("risk_budget", log, required=True)
    table.refuse(log, budgets < 0, "risk_budget", lambda _: "A risk budget cannot be negative.")
    table.refuse(log, repeats(distinct(keys)[1]), "factor", lambda _: "The factor has a line already. Keep one.")
    return dict(sorted(zip(keys.tolist(), budgets.tolist(), strict=True)))
