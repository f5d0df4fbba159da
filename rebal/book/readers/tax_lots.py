"""Tax lots and recent sales, as typed or as brokers export them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from rebal.arrays import Dates, Floats, Ints, Texts, totals
from rebal.book.locate.source_table import SourceTable
from rebal.book.model import Account, Lots, RecentSales
from rebal.book.quotes import HUNDREDTHS
from rebal.book.readers.accounts import group_by_account
from rebal.book.readers.cost_currency import cost_rates
from rebal.book.readers.holdings import account_names
from rebal.book.schema.ambiguous_headers import is_one_of
from rebal.book.schema.header_aliases import AVERAGE_COSTS
from rebal.book.schema.symbols import dates_for_symbols, keys_of, matching, near_misses
from rebal.book.securities.asset_types import asset_types
from rebal.book.securities.sanity_checks import tell_misspelt
from rebal.book.securities.security_list import first_known
from rebal.book.securities.universe import Universe
from rebal.book.statements.nested_lots import DIGIT
from rebal.book.statements.statement import Statement, read_statement
from rebal.findings import BookError, Finding, name_key, suggestion
from rebal.tables.finding_log import FindingLog
from rebal.tables.grid import texts_of
from rebal.tables.table import Table
from rebal.tolerances import ROUNDOFF, SAME_NUMBER, SAME_QUANTITY

AFTER_AS_OF = "after_as_of"  # the code of an error that a backtest mends, as it starts in the past
LOT_RULES = ("keep", "sell_all")
_ROUNDED_COST = 1e-3  # brokers round a cost per share to the cent, which is this share of a price of 5


def read_lots(source: SourceTable, log: FindingLog) -> Statement | None:
    """The lots in a table of their own, or among the holdings, where a plain `Date` is today's. None without dates."""
    own = source.kind == "lots"
    findings = log if own else FindingLog()  # the holdings' warnings have been told
    try:
        lots = read_statement(source if own else replace(source, kind="lots"), findings)
    except BookError:
        if own:
            raise
        return None
    table = lots.table
    dated = "symbol" if dates_for_symbols(table.texts("symbol")).any() else "date" if own else ""
    if "acquired" not in table and dated in table:
        table = replace(table, columns=table.columns | {"acquired": table.columns[dated]})
    if "acquired" not in table and own:
        message = "The lots need a column `acquired`. Rename one, or name it in the setting `lots.acquired`."
        log.error(message, table.at(-1))
    elif "acquired" in table and not own:
        log.errors += findings.errors
    return replace(lots, table=table) if "acquired" in table else None


def with_lots(
    accounts: Sequence[Account], statement: Statement, universe: Universe, today: date, log: FindingLog
) -> list[Account]:
    tell_misspelt(statement.table, ("rule", "tax_free", "held_since"), log)
    table, symbols, names = _lot_lines(statement, universe, log)
    security, quantity = universe.find(keys_of(symbols)), table.numbers("quantity", log, required=True)
    near = near_misses(symbols[security < 0], universe.securities.symbols)
    hints = {symbol: f" Did you mean '{other}'?" for symbol, other in near.items()}
    table.refuse(
        log, security < 0, "symbol", lambda n: f"'{symbols[n]}' has lots but is not held.{hints.get(symbols[n], '')}"
    )
    acquired, since = table.dates("acquired", log, required=True), table.dates("held_since", log)
    table.refuse(log, since > acquired, "held_since", lambda _: "held_since is after the lot was acquired.")
    since = np.where(np.isnat(since), acquired, since)
    basis = unit_basis(table, symbols, quantity, security, universe, log)
    tax_free, rule = table.flags("tax_free", log), texts_of(list(map(name_key, table.texts("rule"))))
    unknown = np.array([one not in ("", *LOT_RULES) for one in rule], dtype=bool)
    table.refuse(log, unknown, "rule", lambda n: f"'{rule[n]}' is not a rule.{suggestion(rule[n], LOT_RULES)}")
    replacement = table.flags("replacement", log) | (since < acquired)
    given, result = table.texts("lot"), []
    for account, lines in zip(accounts, _lines_by_account(table, names, accounts, log), strict=True):
        lines = lines[security[lines] >= 0]
        lines = lines[np.lexsort((quantity[lines], basis[lines], given[lines], acquired[lines], security[lines]))]
        own = table.select(lines)
        _refuse_future(own, "acquired", acquired[lines], account.settings.as_of or today, log)
        ids = _ids(own, given[lines], security[lines], acquired[lines], log)
        lots = Lots(
            security[lines],
            ids,
            quantity[lines],
            basis[lines],
            acquired[lines],
            since[lines],
            tax_free[lines],
            rule[lines],
            replacement[lines],
        )
        _check_sums(own, lots, account, universe, log)
        result.append(replace(account, lots=lots))
    return result


def _owners(statement: Statement, log: FindingLog) -> Texts:
    """Each line's account, which a lot under its position's line may leave blank."""
    every = statement.every_line
    names = account_names(every, log, fill=len(every) > len(statement.table))
    return names[np.isin(every.rows, statement.table.rows)]


def _lot_lines(statement: Statement, universe: Universe, log: FindingLog) -> tuple[Table, Texts, Texts]:
    """The lines that are lots, with their symbols and accounts: no cash, and no closed lots."""
    table, symbols, names = statement.table, statement.symbols, _owners(statement, log)
    quantity, price, value = (table.written_numbers(name).shown for name in ("quantity", "price", "market_value"))
    undated = ~matching(DIGIT, table.texts("acquired"))
    security = universe.find(keys_of(symbols))
    cash = np.where(security >= 0, universe.cash[security], asset_types(table, symbols, price, FindingLog()) == "cash")
    keep = ~(cash | statement.cash | (quantity == 0) | (undated & np.isnan(quantity) & (value == 0)))
    return table.select(keep), symbols[keep], names[keep]


def unit_basis(
    table: Table, symbols: Texts, quantity: Floats, security: Ints, universe: Universe, log: FindingLog
) -> Floats:
    """Per unit, on the scale of the unit's value."""
    size, unit, price = np.abs(quantity), universe.securities.unit_value[security], universe.securities.price[security]
    column = next(name for name in ("total_cost", "unit_cost", "cost_basis") if name in table)
    # An average is the position's, not the lot's; the column beside it then holds the lot's own total.
    averaged = column == "unit_cost" and "cost_basis" in table and is_one_of(table.header(column), AVERAGE_COSTS)
    column = "cost_basis" if averaged else column
    cost = table.numbers(column, log, required=True)
    message = "The cost basis is negative. Write what was paid, or for a short what was received."
    table.refuse(log, (cost < 0) & (quantity > 0), column, lambda n: f"{symbols[n]}: {message}")
    each = np.abs(cost) / (size if column == "total_cost" or averaged else 1.0)
    rate = cost_rates(table, column, each, size, security, universe.securities, log)
    cost, price = np.abs(cost) * rate, price * rate
    if (
        column == "total_cost"
        or averaged
        or (column == "cost_basis" and _is_total(table, cost, size, unit, price, log))
    ):
        return cost / size
    if column == "unit_cost" and "cost_basis" in table:
        # The total beside it is less rounded.
        total = np.abs(table.numbers("cost_basis", log)) * rate / size
        cost = np.where(np.isclose(total, cost, rtol=_ROUNDED_COST, atol=0.005), total, cost)
    # A bond's cost may be quoted per 100, and an option's per share, as their prices are.
    quotes = universe.securities.quotes
    in_whole = quotes.rate[security] * np.where(np.isin(quotes.currency[security], list(HUNDREDTHS)), 100.0, 1.0)
    scale = 10.0 ** np.round(np.log10(unit * rate / (price * in_whole)))
    quoted = _distance(cost * scale, unit) < _distance(cost, unit)
    return np.where(quoted & np.isin(scale, (0.01, 100)), cost * scale, cost)


def _distance(one: Floats, other: Floats) -> Floats:
    """|log(one / other)|, so that twice as much and half as much are equally far."""
    distance: Floats = np.abs(np.log(np.maximum(one, ROUNDOFF) / other))
    return distance


def _is_total(table: Table, cost: Floats, size: Floats, unit: Floats, price: Floats, log: FindingLog) -> bool:
    """`cost_basis` is per share, but under brokers' headers `Cost Basis` and `Cost` it is usually the lot's total."""
    telling = (np.abs(np.log(size)) > np.log(1.5)) & (cost > 0) & (unit > 0)
    if not telling.any():
        return False
    value = first_known(np.abs(table.written_numbers("market_value").shown), size * unit)
    gain = np.abs(table.written_numbers("gain").shown)
    if np.isclose(np.abs(value - cost), gain, rtol=_ROUNDED_COST, atol=0.02)[telling].mean() > 0.5:
        return True
    as_each = np.fmin(_distance(cost, unit), _distance(cost, price))[telling]
    as_total = _distance(cost / size, unit)[telling]
    header, place = table.header("cost_basis"), table.at(-1, "cost_basis")
    if np.median(as_each) < np.log(4) or np.median(as_total) > np.median(as_each) / 2:
        exported = header != "cost_basis" and name_key(table.header("acquired")) != "acquired"
        if exported and np.median(as_total) < np.log(25):
            advice = "Call it unit_cost, or total_cost if it is each lot's total."
            log.warn(f"'{header}' is read per share, but its size leaves that open. {advice}", place, code="cost_basis")
        return False
    if header == "cost_basis":
        log.warn(
            "These are read per share, but look like each lot's total. If so, call the column total_cost.",
            place,
            code="cost_basis",
        )
        return False
    log.warn(
        f"'{header}' is read as each lot's total, going by its size. If it is per share, call it unit_cost.",
        place,
        code="cost_basis",
    )
    return True


def _ids(table: Table, given: Texts, security: Ints, acquired: Dates, log: FindingLog) -> Texts:
    """A lot without an id is known by its date."""
    ids, seen = [], Counter[tuple[int, str]]()
    taken = set(zip(security.tolist(), given.tolist(), strict=True))
    for line, (one, own, day) in enumerate(zip(security.tolist(), given, acquired.astype(str).tolist(), strict=True)):
        name = own or day
        seen[one, name] += 1
        if own and seen[one, name] > 1:
            log.error(f"Another lot of this security has the id '{own}'. Give each its own.", table.at(line, "lot"))
        while not own and (one, name := day if seen[one, day] == 1 else f"{day} #{seen[one, day]}") in taken:
            seen[one, day] += 1
        ids.append(name)
    return texts_of(ids)


def _check_sums(table: Table, lots: Lots, account: Account, universe: Universe, log: FindingLog) -> None:
    in_lots, held = totals(lots.security, lots.quantity, universe.size), account.quantity
    exempt = (universe.securities.asset_type == "future") | account.settings.tax_free | (account.value == 0)
    needed = ~universe.cash & (universe.among(lots.security) | ~exempt)
    if log.errors:  # a quantity that could not be read has been told already
        needed &= ~np.isnan(held)
    where = f" in account {account.name}" if account.name else ""

    def describe(security: int) -> Finding:
        symbol, lines = universe.securities.symbols[security], np.flatnonzero(lots.security == security)
        place = table.at(int(lines[0]), "quantity") if lines.size else table.place
        if np.isnan(held[security]):
            return Finding(f"Lots need quantities, but the holdings give {symbol}{where} no quantity or price.", place)
        sums = f"add up to {in_lots[security]:,.10g}, but {held[security]:,.10g} are held"
        return Finding(f"The lots of {symbol}{where} {sums}. Add the missing lots, or correct a quantity.", place)

    adds_up = np.isclose(in_lots, held, rtol=SAME_NUMBER, atol=SAME_QUANTITY)
    log.each(needed & ~np.isnan(in_lots) & ~adds_up, describe)
    long_and_short = lots.quantity * in_lots[lots.security] < 0
    table.refuse(log, long_and_short, "quantity", lambda _: "One security has both long and short lots. Net them.")


def with_sales(
    accounts: Sequence[Account], statement: Statement, universe: Universe, today: date, log: FindingLog
) -> list[Account]:
    table, symbols = statement.table, statement.symbols
    table.refuse(log, symbols == "", "symbol", lambda _: "The symbol is blank. Name the security that was sold.")
    security, sold = universe.find(keys_of(symbols)), table.dates("date", log, required=True)
    quantity, loss = table.numbers("quantity", log, required=True), _losses(table, log)
    acquired, result = np.full(len(table), np.datetime64("NaT", "D")), []
    of_one_lot = keys_of(table.texts("acquired")) != "various"
    acquired[of_one_lot] = table.select(of_one_lot).dates("acquired", log)
    since = np.fmin(table.dates("held_since", log), acquired)
    for account, lines in zip(accounts, _lines_by_account(table, _owners(statement, log), accounts, log), strict=True):
        lines = lines[np.lexsort((quantity[lines], loss[lines], since[lines], sold[lines], security[lines]))]
        _refuse_future(table.select(lines), "date", sold[lines], account.settings.as_of or today, log)
        sales = RecentSales(security[lines], sold[lines], quantity[lines], loss[lines], acquired[lines], since[lines])
        result.append(replace(account, recent_sales=sales))
    return result


def _losses(table: Table, log: FindingLog) -> Floats:
    """Per share, and positive for a loss. Brokers give each sale's total gain."""
    if "loss_per_share" not in table:
        size = np.abs(table.written_numbers("quantity").shown)
        return -_gains(table, size, log) / np.where(size > 0, size, np.inf)
    loss = table.numbers("loss_per_share", log, required=True)
    if (loss < 0).any() and not (loss > 0).any():
        message = "A negative loss is a gain, which is no wash sale. Write a loss as a positive number."
        log.warn(message, table.at((loss < 0).argmax(), "loss_per_share"), code="loss_sign")
    return loss


def _gains(table: Table, size: Floats, log: FindingLog) -> Floats:
    """Each sale's gain: as given, or from a column for each term, or the proceeds less the cost."""
    if "gain" in table:
        return table.numbers("gain", log, required=True)
    if "short_gain" in table and "long_gain" in table:
        return np.nan_to_num(table.numbers("short_gain", log)) + np.nan_to_num(table.numbers("long_gain", log))
    cost = next((name for name in ("total_cost", "cost_basis", "unit_cost") if name in table), "")
    received = "proceeds" if "proceeds" in table else "sale_price"
    if not cost or received not in table:
        message = "The sales need their gain or loss. Name its column in the setting `recent_sales.gain`, or add one."
        log.error(message, table.at(-1))
    paid = np.abs(table.numbers(cost, log, required=True)) * (size if cost == "unit_cost" else 1)
    gains: Floats = np.abs(table.numbers(received, log, required=True)) * (1 if received == "proceeds" else size) - paid
    return gains


def _refuse_future(table: Table, name: str, dates: Dates, as_of: date, log: FindingLog) -> None:
    said = f"is after the trade date, {as_of}. Correct it, or set `as_of`."
    log.each(dates > np.datetime64(as_of), lambda n: Finding(f"{dates[n]} {said}", table.at(n, name), AFTER_AS_OF))


def _lines_by_account(table: Table, names: Texts, accounts: Sequence[Account], log: FindingLog) -> list[Ints]:
    groups = group_by_account(names)
    known = [account.name for account in accounts]
    if len(accounts) == 1 and len(groups) == 1 and ("" in groups or not known[0]):
        return [np.arange(len(table))]
    keys = list(map(name_key, known))
    for key in sorted(groups.keys() - set(keys)):
        name, lines = groups[key]
        fault = f"The holdings have no account '{name}'.{suggestion(name, filter(None, known))}"
        unnamed = "The book has several accounts. Name this line's in a column `account`."
        log.error(fault if name else unnamed, table.at(int(lines[0]), "account"))
    return [groups[key][1] if key in groups else np.zeros(0, dtype=np.intp) for key in keys]
