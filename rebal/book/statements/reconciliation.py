"""Holds the lines against every total that their file states, and lets the totals say what else belongs."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from rebal.arrays import Floats, Mask
from rebal.book.securities.weight_totals import rounding_bound
from rebal.book.statements.stated_amounts import StatedAmount
from rebal.book.statements.subtotal_rows import TOTAL_ROUNDING
from rebal.tables.finding_log import FindingLog, listing
from rebal.tables.headers import names_currency
from rebal.tables.table import Table
from rebal.tolerances import WITHIN_A_CENT

REFUSED_PAST = 0.005  # of the total
_IMMATERIAL = 0.001  # of the lines' value; rates of exchange and prices are smaller
_MOST_PARTS, _MOST_OPTIONS = 3, 20  # sums of more would meet a total by chance
_GROUPINGS = ("account", "currency", "asset_class", "asset_type", "sector", "type")


@dataclass(frozen=True)
class Comparison:
    stated: StatedAmount
    lines: float
    agrees: bool


@dataclass
class Reconciliation:
    cash: list[StatedAmount] = field(default_factory=list)  # outside the table, and part of the account
    totals: list[Comparison] = field(default_factory=list)
    unread: list[StatedAmount] = field(default_factory=list)
    reasons: dict[int, str] = field(default_factory=dict)  # by row, for the other amounts


class LineSums:
    """What a total may be the sum of: all lines, or those of an account, a currency, a class or a block."""

    def __init__(self, table: Table, size: Floats, cash: Mask, step: float) -> None:
        self.table, self.size, self.cash = table, np.nan_to_num(size), cash
        self.whole, self._rounding = float(self.size.sum()), rounding_bound(np.r_[self.size, np.inf], step)
        accounts = table.account_labels()
        self.accounts: list[str] = sorted(set(accounts.tolist()) - {""})
        labels = [accounts, *(table.texts(name) for name in _GROUPINGS[1:] if name in table)]
        self._groups = [np.ones(len(table), dtype=bool), *(one == key for one in labels for key in set(one.tolist()))]
        self._starts = np.flatnonzero(np.diff(table.rows, prepend=-2) > 1)
        accrued = (name for name in table.columns if "accr" in name or "stückzins" in name)
        self._accrued = next((np.nan_to_num(table.written_numbers(name).shown) for name in accrued), 0)

    def same(self, one: float, other: float) -> bool:
        return abs(one - other) <= self._rounding + TOTAL_ROUNDING * abs(one)

    def sums(self) -> list[float]:
        sizes = (self.size, self.size + self._accrued)
        parts = (group & part for group in self._groups for part in (True, ~self.cash, self.cash))
        runs = np.add.reduceat(self.size, self._starts).tolist() if self.size.size else []
        return [float(size[part].sum()) for part in parts if part.any() for size in sizes] + runs

    def has_cash_of(self, amount: float) -> bool:
        """Whether an amount is among the lines already: as their cash, an account's cash, or any one line."""
        options = [*(self.size[group & self.cash].sum() for group in self._groups), *self.size]
        return bool(np.isclose(options, amount, rtol=0, atol=WITHIN_A_CENT).any())

    def follows_from_columns(self, amount: float) -> bool:
        """Whether it is the sum of any column, or the difference of two, as a total cost and a total gain are."""
        columns = (self.table.written_numbers(name).shown for name in self.table.columns)
        sums = np.array([0, self.whole, *(np.nansum(column) for column in columns)])
        return any(self.same(abs(amount), one) for one in [*np.abs(sums[:, None] - sums).flat, *self.sums()])


def reconcile(lines: LineSums, inside: list[StatedAmount], outside: list[StatedAmount], local: bool) -> Reconciliation:
    """`inside` are the table's own totals that no run of lines meets. With `local`, the values are in several
    currencies, so that a total in one of them can confirm the lines but not contradict them."""
    result, sums = Reconciliation(), lines.sums()
    totals = inside + [one for one in outside if one.meaning in ("total", "part")]
    others = [one for one in outside if one.meaning in ("cash", "accrual", "unknown")]
    others = [one for one in others if one.meaning != "cash" or not lines.has_cash_of(one.value)]
    unmet = [one for one in totals if one.meaning == "total" and not any(lines.same(one.value, x) for x in sums)]
    searches = (_missing_parts(lines, one, others) for one in sorted(unmet, key=lambda one: -abs(one.value)))
    parts = next(filter(None, searches), ())
    cash = [one for one in others if one.meaning == "cash"]
    if not parts and len({one.value for one in cash}) == 1 and not lines.cash.any() and _is_in_base(lines, cash[0]):
        parts = (cash[0],)
    balances = _balances_by_currency(cash)
    if len(lines.accounts) < 2:
        result.cash = [one for one in parts if one.meaning == "cash"]
        if balances and "currency" in lines.table and not lines.cash.any():
            result.cash, local = balances, True
    whole = lines.whole + sum(one.value for one in result.cash)
    sums += [whole, lines.whole + sum(one.value for one in parts)]
    nearest = {one: min(sums, key=lambda x: abs(x - one.value)) for one in totals}
    met = {one for one in totals if lines.same(one.value, nearest[one])}
    is_whole = any(lines.same(one.value, sums[-1]) for one in met)
    for one in totals:
        # Outside the table, a smaller total may be that of a part which the lines do not show.
        smaller = one not in inside and abs(one.value) < abs(whole) and (is_whole or one.meaning == "part")
        converted = bool(one.currency) and any(other.currency not in ("", one.currency) for other in met)
        # Where another total confirms the lines, one that sums a different column is about that, such as the cost.
        apart = one not in met and one not in inside and is_whole and lines.follows_from_columns(one.value)
        if one in met or not (local or smaller or converted or apart):
            near = one in met or abs(nearest[one] - one.value) <= REFUSED_PAST * abs(one.value)
            result.totals.append(Comparison(one, nearest[one] if near else whole, one in met))
    complete = is_whole and bool(lines.cash.any() or result.cash)
    if balances and result.cash == balances:  # other sums of cash, and the totals, state it again in one currency
        restated = {one.value for one in (*cash, *totals) if one.value > 0}
        others = [one for one in others if one.value not in restated]
    for one in outside:
        missing = one in (*parts, *balances) and one not in result.cash and one.meaning != "accrual"
        if missing or (one in others and not complete and _is_unexplained(lines, one, result.cash, whole)):
            result.unread.append(one)
        elif one.meaning != "aside" or one.row not in result.reasons:
            result.reasons[one.row] = _REASONS[one.meaning]
    return result


_REASONS = {
    "total": "a total that the file states",
    "part": "the total of a part of the account",
    "cash": "cash that is counted elsewhere",
    "accrual": "income that has accrued but cannot be spent yet",
    "aside": "figures that are no part of the account's value",
    "unknown": "figures that follow from the lines, or that the file's total leaves out",
}


def _missing_parts(lines: LineSums, total: StatedAmount, others: list[StatedAmount]) -> tuple[StatedAmount, ...]:
    """The fewest amounts that bring the lines up to a total: cash from anywhere, others only from beside the total."""
    beside = [one for one in others if one.column == total.column or one.row == total.row]
    options = list(dict.fromkeys([*beside, *(one for one in others if one.meaning == "cash")]))[:_MOST_OPTIONS]
    for count in range(1, _MOST_PARTS + 1):
        misses = {
            parts: abs(total.value - lines.whole - sum(one.value for one in parts))
            for parts in combinations(options, count)
            if len({one.row for one in parts if one.meaning == "cash"}) == sum(one.meaning == "cash" for one in parts)
        }
        if misses and lines.same(
            0, misses[best := min(misses, key=misses.__getitem__)] - WITHIN_A_CENT * (misses[best] > WITHIN_A_CENT)
        ):
            return best
    return ()


def _balances_by_currency(cash: list[StatedAmount]) -> list[StatedAmount]:
    """Cash in one column, with a line for each of several currencies. No total in one currency confirms it."""
    groups: dict[tuple[int, str], list[StatedAmount]] = {}
    for one in (one for one in cash if one.currency):
        groups.setdefault((one.column, one.label.replace(one.currency, "")), []).append(one)
    return next((group for group in groups.values() if 1 < len(group) == len({one.currency for one in group})), [])


def _is_in_base(lines: LineSums, cash: StatedAmount) -> bool:
    """Whether no other currency is named for the values, or the table has a column to say the cash's in."""
    header = lines.table.header("market_value").upper()
    return not cash.currency or "currency" in lines.table or cash.currency in header or not names_currency(header)


def _is_unexplained(lines: LineSums, one: StatedAmount, taken: list[StatedAmount], whole: float) -> bool:
    if one.meaning == "accrual" or abs(one.value) <= _IMMATERIAL * abs(whole):
        return False
    if any(lines.same(one.value, other) for other in (whole, *(cash.value for cash in taken))):
        return False
    return one.meaning == "cash" or not (lines.has_cash_of(one.value) or lines.follows_from_columns(one.value))


def tell_disagreements(result: Reconciliation, table: Table, what: str, log: FindingLog) -> None:
    told = set()
    for one in result.totals:
        if not one.agrees and one.stated.value not in told:
            told.add(one.stated.value)
            message = (
                f"{one.stated} is a total that the file states. It says {one.stated.value:,.2f}, but the lines add up "
                f"to {one.lines:,.2f}. `rebal inspect` shows how they were read. Get the file again, or correct it."
            )
            far = abs(one.lines - one.stated.value) > REFUSED_PAST * abs(one.stated.value)
            log.warn(message, table.grid.at(one.stated.row), code="total")
            log.warnings[-1] = replace(log.warnings[-1], refuses_list=far)
    if result.unread:
        first = min(result.unread, key=lambda one: one.meaning != "cash")
        named = (f"{one.label[:40] or 'no label'} {one.currency} {one.value:,.2f}" for one in result.unread)
        amounts = listing(dict.fromkeys(text.replace("  ", " ") for text in named))
        alike = sum(one.label == first.label for one in result.unread) > 1
        advice = f"If one is cash, set `{what}.cash` to its label, such as '{first.label}'."
        if "account" in table or table.block_titles is not None or not first.label or alike:
            advice = "If one is cash, give it a line CASH in the table."
        message = f"These amounts stand outside the table and are not counted: {amounts}. {advice}"
        log.warn(message, table.grid.at(first.row), code="unread")
