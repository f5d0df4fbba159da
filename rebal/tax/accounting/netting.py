"""Who nets with whom, and the tax on net gains."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rebal.arrays import Floats, Ints, Mask, totals
from rebal.book.model import Book
from rebal.book.settings import Settings
from rebal.findings import BookError, Finding, name_key

RATES = ("short_term_rate", "long_term_rate")
CARRYFORWARDS = ("short_loss_carryforward", "long_loss_carryforward")
_SHARED_BY_A_GROUP = (*RATES, "cross_netting", "loss_benefit")


@dataclass(frozen=True)
class Pools:
    """Gains net within a pool: one taxpayer's securities that have the same rates."""

    payer: Ints  # the first account of the tax group
    short_rate: Floats
    long_rate: Floats
    cross: Mask
    benefit: Floats

    def __len__(self) -> int:
        return len(self.payer)

    def take(self, pools: Ints) -> Pools:
        return Pools(*(column[pools] for column in vars(self).values()))

    def netted(self, short: Floats, long: Floats) -> tuple[Floats, Floats]:
        return _netted(short, long, self.cross)

    def owed(self, short: Floats, long: Floats) -> Floats:
        short, long = self.netted(short, long)
        return self.short_rate * np.maximum(short, 0.0) + self.long_rate * np.maximum(long, 0.0)

    def credit(self, short: Floats, long: Floats) -> Floats:
        """What a net loss is worth."""
        return self.benefit * self.owed(-short, -long)

    def tax(self, short: Floats, long: Floats) -> Floats:
        return self.owed(short, long) - self.credit(short, long)

    def least_tax(self, rated: Floats, even: Floats) -> Floats:
        """No lots pay less, given the net gains (2 x pools) of those cheapest at the full rates and at equal rates."""
        full = self.short_rate * rated[0] + self.long_rate * rated[1]
        low = np.minimum(self.short_rate, self.long_rate) * even.sum(axis=0)
        crossed = np.where(low > 0, low, self.benefit * np.minimum(full, low))
        return np.asarray(np.where(self.cross, crossed, np.maximum(full, self.benefit * full)))


def _netted(short: Floats, long: Floats, cross: Mask) -> tuple[Floats, Floats]:
    """Each term's gain, once the loss of one has offset the gain of the other."""
    offset = np.where(cross & (short * long < 0), np.minimum(np.abs(short), np.abs(long)), 0.0)
    return short - np.sign(short) * offset, long - np.sign(long) * offset


def payers(book: Book, accounts: Sequence[int]) -> Ints:
    """Who pays each account's tax. An account that is tax-free stays out of its group."""
    taxed = [account for account in accounts if not book.accounts[account].settings.tax_free]
    payer, first_of = np.arange(len(book.accounts)), dict[str, int]()
    for account in taxed:
        if group := name_key(book.accounts[account].settings.tax_group or ""):
            payer[account] = first_of.setdefault(group, account)
    pairs = [(book.accounts[payer[account]], book.accounts[account]) for account in taxed]
    problems = [
        Finding(
            f"Accounts {first.name} and {other.name} net their gains in tax_group '{other.settings.tax_group}', "
            f"but differ in {name}. Give them the same value in the table `accounts`."
        )
        for first, other in pairs
        for name in _SHARED_BY_A_GROUP
        if getattr(first.settings, name) != getattr(other.settings, name)
    ]
    if problems:
        raise BookError(problems)
    return payer


def brought_forward(book: Book, accounts: Sequence[int], payer: Ints, year: int) -> Floats:
    """Short- and long-term gains carried in, by account. A tax group has the book's own carryforward only once.

    Those of an earlier `tax_year` are netted as that year's return would: its gains were taxed, and only losses go on.
    """
    carried = np.zeros((len(book.accounts), 2))
    inherited = set()
    for account in accounts:
        settings = book.accounts[account].settings
        for term, name in enumerate(() if settings.tax_free else CARRYFORWARDS):
            if getattr(settings, name) == getattr(book.settings, name):
                if (payer[account], term) in inherited:
                    continue
                inherited.add((payer[account], term))
            carried[account, term] -= getattr(settings, name)
    ended = [account for account in accounts if (book.accounts[account].settings.tax_year or year) < year]
    if ended:
        short, long = (totals(payer[ended], term, len(payer)) for term in carried[ended].T)
        cross = setting_by_account([holder.settings for holder in book.accounts], "cross_netting") > 0
        carried[ended] = 0.0
        carried += np.minimum(np.column_stack(_netted(short, long, cross)), 0.0)
    return carried


def make_pools(book: Book, payer: Ints, account: Ints, security: Ints) -> tuple[Pools, Ints, Ints]:
    """The pools, that of each holding, and for each account of the book the pool that its carryforwards go to."""
    settings = [holder.settings for holder in book.accounts]
    present = np.unique(account)
    own = np.column_stack([payer, *(setting_by_account(settings, name) for name in RATES)])
    keys = own[account]
    for column, name in enumerate(RATES, 1):
        given = _rate_column(book, name)[security]
        keys[:, column] = np.where(np.isnan(given), keys[:, column], given)
    first, pool = _distinct(np.concatenate([keys, own]))
    rows = np.concatenate([keys, own])[first]
    who = rows[:, 0].astype(np.intp)
    cross, benefit = (setting_by_account(settings, name)[who] for name in ("cross_netting", "loss_benefit"))
    pool, home = pool[: len(keys)], pool[len(keys) :]
    held = np.bincount(pool, minlength=len(who))
    for holder in present[held[home[present]] == 0]:
        # Every security has rates of its own, so the commonest stand in for the settings'.
        home[holder] = np.argmax(held * (who == payer[holder]))
    return Pools(who, rows[:, 1], rows[:, 2], cross > 0, benefit), pool, home


def setting_by_account(settings: Sequence[Settings], name: str) -> Floats:
    return np.array([getattr(one, name) for one in settings], float)


def _distinct(rows: Floats) -> tuple[Ints, Ints]:
    """The first of each kind of row, and each row's kind."""
    code = np.zeros(len(rows), np.intp)
    for column in rows.T:
        values, place = np.unique(column, return_inverse=True)
        code = code * len(values) + place
    _, first, kind = np.unique(code, return_index=True, return_inverse=True)
    return first, kind


def _rate_column(book: Book, name: str) -> Floats:
    securities = book.securities
    if name not in securities.attributes:
        return np.full(len(securities.symbols), np.nan)
    rates = securities.attributes.numbers(name)
    wrong = np.flatnonzero((rates < 0) | (rates > 1))
    if len(wrong):
        advice = "which is not between 0 and 1. Write 20% or 0.2."
        raise BookError(Finding(f"The {name} of {securities.symbols[i]} is {rates[i]:g}, {advice}") for i in wrong)
    return rates
