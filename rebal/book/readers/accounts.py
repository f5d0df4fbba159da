"""The accounts: their names, their settings, and what each may buy."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Mapping

import numpy as np

from rebal.arrays import Ints, Mask, Texts
from rebal.book.locate.source_table import SourceTable
from rebal.book.model import Account
from rebal.book.readers.benchmarks import Benchmarks
from rebal.book.readers.holdings import Holdings, account_names
from rebal.book.schema.setting_parser import (
    SETTING_NAMES,
    GivenSetting,
    GivenSettings,
    lay_over,
    read_values,
    setting_spec,
)
from rebal.book.schema.symbols import distinct
from rebal.book.securities.universe import Universe
from rebal.book.settings import Settings, followed
from rebal.findings import Place, name_key, suggestion
from rebal.tables.finding_log import FindingLog, listing
from rebal.tables.grid import texts_of

_FOR_THE_BOOK = ("accounts", "asset_type", "periods", "base_currency", "history_currency", "reprice")
AccountLines = Mapping[str, tuple[str, Place, GivenSettings]]  # by the `name_key` of the account


def read_account_table(source: SourceTable, log: FindingLog) -> AccountLines:
    table = source.open(log)
    columns = {}
    for name in table.columns:
        place = table.at(-1, name)
        if name in _FOR_THE_BOOK:
            log.error(f"'{name}' holds for the whole book. Move it to the settings.", place)
        elif setting_spec(name):
            columns[name] = read_values(table, name, [name] * len(table), log)
        elif name != "account" and difflib.get_close_matches(name, SETTING_NAMES, n=1, cutoff=0.8):
            log.error(f"There is no setting '{table.header(name)}'.{suggestion(name, SETTING_NAMES)}", place)
        elif name != "account" and not name.startswith(("#", "note", "name", "comment", "remark", "account_")):
            log.warn(
                f"'{table.header(name)}' is no setting and is not read. Start it with '#' to mark it so.",
                place,
                code="unused_column",
            )
    lines: dict[str, tuple[str, Place, GivenSettings]] = {}
    for line, account in enumerate(table.texts("account", log)):
        if not account or name_key(account) in lines:
            fault = f"Account {account} has a line already. Keep one." if account else "Name the account."
            log.error(fault, table.at(line, "account"))
            continue
        own = {name: GivenSetting(values[line], table.at(line, name)) for name, values in columns.items()}
        own = {name: given for name, given in own.items() if given.value is not None}
        lines[name_key(account)] = account, table.at(line, "account"), own
    return lines


def group_by_account(names: Texts) -> dict[str, tuple[str, Ints]]:
    """By the `name_key` of each account: its name and its lines."""
    spellings, spelling = distinct(names)
    keys, key_of = distinct(texts_of(list(map(name_key, spellings))))
    account = key_of[spelling]
    groups = np.split(np.argsort(account, kind="stable"), np.cumsum(np.bincount(account))[:-1])
    return {key: (min(names[lines]), lines) for key, lines in zip(keys, groups, strict=False)}


def make_accounts(
    holdings: Holdings,
    universe: Universe,
    benchmarks: Benchmarks,
    listed: Mask | None,
    own_settings: tuple[GivenSettings, AccountLines, bool],
    log: FindingLog,
) -> list[Account]:
    """`listed` marks the securities table. `own_settings` is the book's, each account's, and if those are common."""
    options, table, is_common = own_settings
    settings = lay_over(Settings(), options)
    groups = _groups(holdings, table, is_common, log)
    priced = ~np.isnan(universe.securities.unit_value) | (not holdings.in_units)
    pooled = universe.among(holdings.security) & ~universe.cash & (settings.accounts != "separate")
    accounts, wanted, indexed = [], *np.zeros((2, universe.size), dtype=bool)
    for key, (name, lines) in sorted(groups.items(), key=lambda item: item[1][0]):
        own = table[key][2] if key in table else {}
        own_lines = universe.among(holdings.security[lines])
        chosen = lay_over(settings, own) if own else settings
        _check_settings(chosen, options | own, benchmarks.given, holdings, log)
        value, quantity = holdings.of_account(lines, universe, name, log)
        if not holdings.in_currency and chosen.base_value:
            value = value * chosen.base_value
            quantity = np.where(value == 0, 0, value / universe.securities.unit_value)
        index = benchmarks.followed_names(chosen)
        offered = index & ~(universe.cash & (own_lines & universe.cash).any()) if listed is None else listed
        names = (own_lines | pooled | offered) & ~universe.barred
        wanted, indexed = (
            wanted | (names & (value == 0) & (quantity == 0)),
            indexed | (index & ~names & ~universe.cash & ~universe.barred),
        )
        accounts.append(Account(name, value, quantity, names & (priced | (value != 0)), chosen, offered=names))
    _tell_unbuyable(universe, wanted & ~priced, indexed, holdings, log)
    flows = [one for one in accounts if "cash_flow" not in table.get(name_key(one.name), ("", "", {}))[2]]
    if settings.cash_flow and len(flows) > 1:
        message = f"This cash flow goes to each of {len(flows)} accounts. For one only, use the accounts table."
        log.warn(message, options["cash_flow"].place, code="cash_flow")
    return accounts


def _groups(holdings: Holdings, table: AccountLines, is_common: bool, log: FindingLog) -> dict[str, tuple[str, Ints]]:
    groups = group_by_account(account_names(holdings.lines.table, log))
    nothing = np.zeros(0, dtype=np.intp)
    if is_common or not table:
        return groups or {"": ("", nothing)}
    if set(groups) == {""}:
        (key, (name, place, _)), *more = table.items()
        if more:
            log.error("There are several accounts here, but the holdings have no `account` column. Add it.", place)
        return {key: (name, groups[""][1])}
    held = [name for name, _ in groups.values()]
    for key, (name, place, _) in table.items():
        if key not in groups:
            log.warn(
                f"Account {name} has no line in the holdings.{suggestion(name, held)}", place, code="unknown_account"
            )
            groups[key] = name, nothing
    return groups


def _check_settings(
    settings: Settings, options: GivenSettings, benchmarks: Collection[str], holdings: Holdings, log: FindingLog
) -> None:
    if settings.benchmark and followed(settings) not in benchmarks:
        near = suggestion(settings.benchmark, filter(None, benchmarks))
        log.error(f"There is no table benchmark_{followed(settings)}.{near}", options["benchmark"].place)
    if settings.base_value == 0:
        log.error("base_value must be above zero. Leave it blank for the holdings' value.", options["base_value"].place)
    if not holdings.in_currency and settings.cash_flow and not settings.base_value:
        message = "A cash flow is in currency, but the holdings are only weights. Give their values."
        log.error(message, options["cash_flow"].place)
    for name, period in settings.by_period:
        if period > settings.periods:
            message = f"This is for period {period}, but `periods` is {settings.periods}, so it has no effect."
            log.warn(message, options[f"{name}_{period}"].place, code="unused_setting")


def _tell_unbuyable(universe: Universe, unpriced: Mask, indexed: Mask, holdings: Holdings, log: FindingLog) -> None:
    symbols, place = universe.securities.symbols, holdings.lines.table.place
    if unpriced.any():
        log.warn(
            f"These have no price, so they cannot be bought: {listing(symbols[unpriced])}.", place, code="unpriced"
        )
    if indexed.any():
        log.warn(
            f"These are in the benchmark but in neither holdings nor securities: {listing(symbols[indexed])}. "
            "They count in risk and active weights but cannot be bought.",
            code="not_offered",
        )
