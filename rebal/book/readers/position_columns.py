"""Columns of the holdings that describe one account's position, not the security: `unmanaged` and the cost basis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rebal.arrays import Floats, Ints, Mask, totals
from rebal.book.model import Account
from rebal.book.readers.accounts import group_by_account
from rebal.book.readers.holdings import Holdings, account_names
from rebal.book.readers.tax_lots import unit_basis
from rebal.book.schema.table_schemas import SCHEMAS
from rebal.book.securities.sanity_checks import tell_misspelt
from rebal.book.securities.security_list import SecurityList
from rebal.book.securities.universe import Universe
from rebal.findings import name_key
from rebal.tables.finding_log import FindingLog, listing

_MODEL_COLUMNS = ("unmanaged", "counts_as", "preference")
_COSTS = ("total_cost", "unit_cost", "cost_basis")


def with_position_columns(
    accounts: Sequence[Account], holdings: Holdings, listed: SecurityList | None, universe: Universe, log: FindingLog
) -> list[Account]:
    table = holdings.lines.table
    for one in (table, *([listed.table] if listed else [])):
        tell_misspelt(one, _MODEL_COLUMNS, log)
    flagged, basis = "unmanaged" in table or (listed and "unmanaged" in listed.table), _line_basis(holdings, universe)
    if not flagged and basis is None:
        return list(accounts)
    groups = {key: lines for key, (_, lines) in group_by_account(account_names(table, FindingLog())).items()}
    everywhere = universe.among(universe.find(listed.keys)[_flags(listed, universe, log)]) if listed else False
    flags, given = _flags(holdings.lines, universe, log), table.texts("unmanaged") != ""
    result = []
    for account in accounts:
        lines = groups.get(name_key(account.name), groups.get("", np.empty(0, np.intp)))
        security = holdings.security[lines]
        own = universe.among(security[flags[lines]])
        if (mixed := lines[own[security] & ~flags[lines] & (holdings.value[lines] != 0)]).size:
            names = listing(sorted(set(holdings.lines.symbols[mixed])))
            message = f"Only some lines of {names} are unmanaged. The whole position is taken to be."
            log.warn(message, table.at(mixed[0], "unmanaged"), code="partly_unmanaged")
        unmanaged = own | (everywhere & ~universe.among(security[given[lines]])) if flagged else None
        cost = None if basis is None else _average(basis[lines], holdings.quantity[lines], security, universe.size)
        result.append(replace(account, unmanaged=unmanaged, average_cost=cost))
    return result


def _flags(lines: SecurityList, universe: Universe, log: FindingLog) -> Mask:
    flags = lines.table.flags("unmanaged", log)
    message = "Cash is one balance, so a line of it cannot be unmanaged. Put its amount in the setting cash_reserve."
    lines.table.refuse(log, flags & universe.cash[universe.find(lines.keys)], "unmanaged", lambda _: message)
    return flags


def _line_basis(holdings: Holdings, universe: Universe) -> Floats | None:
    """What a unit of each line cost. It serves only the report, so a column that cannot be read is passed over."""
    table = holdings.lines.table
    roles = SCHEMAS["lots"][0].candidates(table.headers, table.reading)
    if not holdings.in_units or not roles.keys() & set(_COSTS):
        return None
    lines = (holdings.quantity > 0) & ~universe.cash[holdings.security]
    costs = {role: roles[role][0] for role in (*_COSTS, "gain") if role in roles}
    costed = replace(table, columns=table.columns | costs).select(lines)
    basis, own = np.full(len(table), np.nan), FindingLog()
    given = (holdings.lines.symbols[lines], holdings.quantity[lines], holdings.security[lines])
    basis[lines] = unit_basis(costed, *given, universe, own)
    # Where the header leaves open whether it is per share, it must at least be of the size of the prices.
    ratios = (basis / universe.securities.unit_value[holdings.security])[basis > 0]
    return basis if ratios.size and not (own.warnings and abs(np.log10(np.median(ratios))) > 1) else None


def _average(basis: Floats, quantity: Floats, security: Ints, size: int) -> Floats:
    held = quantity != 0
    paid, units = (totals(security[held], amounts[held], size) for amounts in (basis * quantity, quantity))
    return paid / np.where(units > 0, units, np.nan)
