"""Makes the `Book` from its tables, going on past every fault so that all are told at once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np

from rebal.book.locate.source_table import SourceTable, describe
from rebal.book.model import Account, Book, Composites, Rule
from rebal.book.money.pricing import Pricing
from rebal.book.readers import optional_tables
from rebal.book.readers.accounts import make_accounts, read_account_table
from rebal.book.readers.benchmarks import Benchmarks, inner_models, securities_of
from rebal.book.readers.class_targets import read_model
from rebal.book.readers.composites import Funds, read_funds
from rebal.book.readers.constraints import read_rules
from rebal.book.readers.dated_tables import editions, in_force, with_alphas
from rebal.book.readers.freshness import check_ages
from rebal.book.readers.holdings import value_holdings
from rebal.book.readers.position_columns import with_position_columns
from rebal.book.readers.risk.align import model_parts, with_risk_models
from rebal.book.readers.tax_lots import read_lots, with_lots, with_sales
from rebal.book.schema.setting_parser import GivenSettings, lay_over
from rebal.book.securities.attribute_defaults import with_defaults
from rebal.book.securities.reserved_columns import check_labels, check_meanings
from rebal.book.securities.sanity_checks import check_list, tell_large_flows, tell_unread_targets
from rebal.book.securities.security_list import SecurityList, named_like
from rebal.book.securities.universe import Universe, join_lists
from rebal.book.settings import Settings, is_taxed
from rebal.book.statements.listed_names import under_listed_symbols
from rebal.book.statements.statement import Statement, read_security_list, read_statement
from rebal.findings import Finding
from rebal.tables.finding_log import FindingLog
from rebal.tables.grid import Grid

COMMON_PREFIX = "common:"


@dataclass(frozen=True)
class Tables:
    """A book as it was found."""

    path: Path
    folder: Path
    entries: Mapping[str, SourceTable]
    options: GivenSettings
    today: date
    notes: tuple[Grid, ...] = ()  # the other sheets of its workbook
    account_count: int = 0
    warnings: tuple[Finding, ...] = ()  # of finding them

    def of_kind(self, kind: str) -> dict[str, SourceTable]:
        return {entry.suffix: entry for _, entry in sorted(self.entries.items()) if entry.kind == kind}


def tables_of(book: Book) -> Tables:
    if not isinstance(book.tables, Tables):
        raise TypeError("This book was not read from files, so it has no tables to write.")
    return book.tables


def read_list(entry: SourceTable, log: FindingLog) -> SecurityList:
    lines = (read_model if entry.kind == "benchmark" else read_security_list)(entry, log)
    check_list(lines, entry.kind, log)
    return lines


def read_alone(entries: Mapping[str, SourceTable], log: FindingLog) -> None:
    """Do the work that needs no holdings."""
    readers = {"securities": read_list, "benchmark": read_list, "composites": read_funds}
    for entry in entries.values():
        if entry.kind in readers and (entry.kind != "benchmark" or entry.once(editions, log) == {}):
            entry.once(readers[entry.kind], log)
    _rules(entries, log)


def build(tables: Tables, log: FindingLog) -> Book | None:
    """None if there are no holdings to make a book of."""
    entries, settings = tables.entries, lay_over(Settings(), tables.options)
    held = entries["holdings"].once(read_list, log) if "holdings" in entries else None
    read_alone(entries, log)
    parts = model_parts(entries, log)
    if held is None:
        return None
    rules = _rules(entries, log)
    listed = _lines(entries.get("securities"), held, log)
    day = settings.as_of or tables.today
    indices = {name: in_force(entry, day, log) for name, entry in tables.of_kind("benchmark").items()}
    lists = {name: one for name, entry in indices.items() if (one := _lines(entry, held, log))}
    pricing = Pricing(held, listed, lists, entries, tables.options, tables.today, log)
    held, listed, lists = pricing.holdings, pricing.securities, pricing.benchmarks
    own = [held] if listed is None else [held, listed]
    inner = {name: inner_models(name, lists, own) for name in lists}
    funds = entries["composites"].once(read_funds, log) if "composites" in entries else None
    sales = entries["recent_sales"].once(read_statement, log) if "recent_sales" in entries else None
    sales = sales and under_listed_symbols(sales, [*own, *lists.values()], log)
    others = [] if sales is None else list(filter(None, sales.symbols))
    if funds:
        others += funds.constituents(
            [*map(str.casefold, others), *(k for x in (*own, *lists.values()) for k in x.keys)]
        )
    indexed = [(lines, securities_of(lines, inner[name])) for name, lines in lists.items()]
    universe = pricing.quoted(join_lists(own, indexed, others, settings.asset_type, log))
    universe = with_defaults(universe, entries.get("defaults"), log)
    composites = _composites(funds, universe, entries, log)
    holdings = value_holdings(held, universe, log)
    benchmarks = Benchmarks(lists, inner, universe, log, tables.of_kind("benchmark"))
    by_account = entries["accounts"].once(read_account_table, log) if "accounts" in entries else None
    account_settings = tables.options, by_account or {}, "accounts" in entries and entries["accounts"].shared
    offered = None if listed is None else universe.among(universe.find(listed.keys))
    accounts = make_accounts(holdings, universe, benchmarks, offered, account_settings, log)
    tell_large_flows(accounts, log)
    accounts = with_position_columns(accounts, holdings, listed, universe, log)
    accounts = _with_tax(accounts, tables, held, sales, universe, log)
    check_meanings(universe.attributes, settings, log)
    check_labels(universe.attributes, rules, log)
    in_currency = holdings.in_currency or all(account.settings.base_value for account in accounts)
    securities = universe.securities
    if not in_currency:
        securities = replace(securities, unit_value=np.where(universe.cash, 1.0, np.nan))
    book = Book(tables.path, securities, tuple(accounts), settings, rules, benchmarks.weights)
    book = replace(book, class_targets=benchmarks.classes)
    book = pricing.dated(replace(book, composites=composites, in_currency=in_currency), universe, inner)
    book = with_alphas(book, entries.get("alphas"), day, log)
    book = _with_extras(with_risk_models(book, parts, log), tables, universe, log)
    _tell_unfollowed(book, tables, held, log)
    check_ages(entries.values(), settings, tables.today, log)
    sources = tuple(filter(None, (entry.once(describe, log) for _, entry in sorted(entries.items()))))
    warnings = tuple(dict.fromkeys(log.warnings))
    return replace(book, sources=sources, warnings=warnings, tables=replace(tables, account_count=len(accounts)))


def _tell_unfollowed(book: Book, tables: Tables, held: SecurityList, log: FindingLog) -> None:
    """Without a benchmark the target is today's portfolio, so a model that goes unread means no trades."""
    given = tables.of_kind("benchmark")
    if not given:
        tell_unread_targets(held.table, log)
    named = any(one.settings.benchmark for one in book.accounts) or any(rule.versus for rule in book.rules)
    if not (named or "" in given or book.risk_terms or book.settings.periods > 1):
        for name, entry in given.items():
            if not entry.shared:
                log.warn(
                    f"Nothing follows this benchmark. To follow it, set `benchmark` to {name}.",
                    entry.place,
                    code="unused_table",
                )


def _rules(entries: Mapping[str, SourceTable], log: FindingLog) -> tuple[Rule, ...]:
    sheets = (("constraints", ""), ("common_constraints", COMMON_PREFIX))
    return tuple(
        rule for name, prefix in sheets if name in entries for rule in entries[name].once(read_rules, log, prefix) or ()
    )


def _lines(entry: SourceTable | None, held: SecurityList, log: FindingLog) -> SecurityList | None:
    lines = entry.once(read_list, log) if entry else None
    return named_like(lines, held) if lines and len(lines.keys) else None


def _composites(
    funds: Funds | None, universe: Universe, entries: Mapping[str, SourceTable], log: FindingLog
) -> Composites | None:
    if funds is None:
        return None
    composites, kinds = funds.over(universe), universe.securities.asset_type
    kinds[composites.composite[kinds[composites.composite] == "regular"]] = "composite"
    if not len(composites.composite) and funds.holdings and not entries["composites"].shared:
        log.warn(
            "None of these composites is in the book. Spell them as the holdings do.",
            entries["composites"].place,
            code="unused_table",
        )
    return composites if len(composites.composite) else None


def _with_tax(
    accounts: list[Account],
    tables: Tables,
    held: SecurityList,
    sales: Statement | None,
    universe: Universe,
    log: FindingLog,
) -> list[Account]:
    lots = tables.entries["lots"].once(read_lots, log) if "lots" in tables.entries else None
    if any(is_taxed(account.settings) for account in accounts) and "lots" not in tables.entries:
        lots = tables.entries["holdings"].once(read_lots, log)
        if lots is None and any(account.value[~universe.cash].any() for account in accounts):
            log.warn("Tax rates are set, but there is no lots table, so no tax is counted.", code="no_lots")
    if lots is not None:
        accounts = with_lots(accounts, under_listed_symbols(lots, [held], log), universe, tables.today, log)
    return accounts if sales is None else with_sales(accounts, sales, universe, tables.today, log)


def _with_extras(book: Book, tables: Tables, universe: Universe, log: FindingLog) -> Book:
    for name, entry in sorted(tables.entries.items()):
        with log.catching():
            if name == "scenarios":
                book = replace(
                    book,
                    scenarios=optional_tables.read_scenarios(
                        entry, universe, book.risk_models.get(""), book.settings.as_of, log
                    ),
                )
            elif name == "cost_tiers":
                book = replace(book, cost_tiers=optional_tables.read_cost_tiers(entry, universe, log))
            elif name == "risk_terms":
                book = replace(book, risk_terms=entry.once(optional_tables.read_risk_terms, log) or ())
            elif name == "factor_budgets":
                book = replace(book, factor_budgets=entry.once(optional_tables.read_factor_budgets, log) or {})
            elif entry.kind == "piecewise":
                book = replace(
                    book,
                    piecewise={**book.piecewise, entry.suffix: optional_tables.read_piecewise(entry, universe, log)},
                )
            elif entry.kind == "quadratic" and (quadratic := optional_tables.read_quadratic(entry, universe, log)):
                book = replace(book, quadratic={**book.quadratic, entry.suffix: quadratic})
    return book
