"""Tax, and the gains that cause it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rebal.arrays import Floats, totals
from rebal.measures.base import Form, Measure, Scope, Variables, Weights
from rebal.portfolio.market import Refusal
from rebal.portfolio.view import PortfolioView
from rebal.problem.sums import Sums
from rebal.tax.accounting.ledger import Ledger, compute_tax
from rebal.tax.accounting.lot_inventory import LotInventory, OpenLots, Parcels
from rebal.tax.accounting.tally import Tally, long_gain, short_gain

if TYPE_CHECKING:
    from rebal.tax.formulation.tax_terms import TaxForm


class OfLots(Measure):
    unit = "currency"
    takes_versus = False

    def _accounts(self, view: PortfolioView) -> list[int]:
        members = view.members or (view,)
        if all(member.holder.lots is None and not member.settings.tax_free for member in members):
            raise Refusal(f"`{self.name}` needs tax lots. Add a table `lots`: symbol, quantity, cost_basis, acquired.")
        return sorted(member.account for member in members if member.account is not None)

    def _ledger(self, weights: Weights) -> Ledger:
        """Of no trades, for today's portfolio."""
        if weights.ledger is not None:
            return weights.ledger
        book, accounts = weights.view.market.book, self._accounts(weights.view)
        grouped = [index for index, account in enumerate(book.accounts) if account.settings.tax_group]
        return compute_tax(book, dict.fromkeys(accounts + grouped, np.zeros(weights.view.market.size)))

    def form(self, variables: Variables, scope: Scope, floor: bool) -> Form:
        accounts = self._accounts(variables.view)
        if variables.tax is None:
            return Form(Sums.constants(np.zeros(len(scope))))
        line = partial(self._sums, variables.tax, accounts, scope)
        return Form(line(False), for_floor=line(True) if floor else None)

    def _sums(self, form: TaxForm, accounts: list[int], scope: Scope, for_floor: bool) -> Sums:
        raise NotImplementedError


def _tally(inventory: LotInventory, accounts: list[int], scope: Scope) -> Tally:
    return Tally.of(inventory, accounts, scope.line, scope.security, len(scope), scope.whole)


class Tax(OfLots):
    """Of an account in a tax group, it is the group's."""

    def value(self, weights: Weights, scope: Scope) -> Floats:
        accounts, ledger = self._accounts(weights.view), self._ledger(weights)
        inventory = ledger.inventory
        accounts = _with_groups(inventory, accounts)
        parts, line, pool = _tally(inventory, accounts, scope).by_pool(inventory, accounts if scope.whole else [])
        gains = np.array([parts.total(ledger.realized(rate)) for rate in (short_gain, long_gain)]) + parts.carried.T
        return totals(line, inventory.pools.take(pool).tax(*gains), len(scope))

    def _sums(self, form: TaxForm, accounts: list[int], scope: Scope, for_floor: bool) -> Sums:
        accounts = _with_groups(form.inventory, accounts)
        return form.tax_of(
            _tally(form.inventory, accounts, scope), accounts if scope.whole else [], for_floor=for_floor
        )


def _with_groups(inventory: LotInventory, accounts: list[int]) -> list[int]:
    payers = set(inventory.payer[accounts].tolist())
    return [account for account in inventory.accounts if inventory.payer[account] in payers]


class Gain(OfLots):
    """`sign` is 1 for the gains alone, -1 for the losses alone, and 0 for the net. Without a term, tax-free lots."""

    def __init__(self, name: str, short: bool, long: bool, sign: int = 0) -> None:
        super().__init__(name)
        self.short, self.long, self.sign = short, long, sign

    def value(self, weights: Weights, scope: Scope) -> Floats:
        accounts, ledger = self._accounts(weights.view), self._ledger(weights)
        tally = _tally(ledger.inventory, accounts, scope)
        return tally.total(ledger.realized(self.rate)) + self.carried(tally)

    def _sums(self, form: TaxForm, accounts: list[int], scope: Scope, for_floor: bool) -> Sums:
        tally = _tally(form.inventory, accounts, scope)
        return form.gains(tally, self.rate, self.carried(tally), for_floor=for_floor)

    def rate(self, _: LotInventory, parcels: Parcels) -> Floats:
        counts = parcels.taxed & np.where(parcels.long, self.long, self.short)
        gain: Floats = parcels.gain * (counts if self.short or self.long else ~parcels.taxed)
        # Gross figures are of today's sales; a past loss that is washed changes only the net.
        return np.maximum(self.sign * gain, 0.0) * isinstance(parcels, OpenLots) if self.sign else gain

    def carried(self, tally: Tally) -> Floats:
        return tally.carried @ np.where([self.short, self.long], float(self.sign == 0), 0.0)


def gains_of_lots(weights: Weights) -> Floats:
    """Per security, what an account's sales gain in taxable and tax-free lots, before any carryforward."""
    view, ledger, every = weights.view, weights.ledger, np.arange(len(weights.after))
    assert ledger is not None and view.account is not None
    tally = _tally(ledger.inventory, [view.account], Scope(view.market.symbols, every, every))
    return tally.total(ledger.realized(lambda _, parcels: parcels.gain * isinstance(parcels, OpenLots)))


def _gain(short: bool, long: bool, sign: int = 0) -> Callable[[str], Measure]:
    return partial(Gain, short=short, long=long, sign=sign)


ENTRIES: tuple[tuple[str, Callable[[str], Measure], str], ...] = (
    ("tax", Tax, "The tax on realised gains, after netting. With `loss_benefit`, a net loss makes it negative."),
    ("gain", _gain(True, True), "Taxable gains less losses. For the whole portfolio, carryforwards count too."),
    ("short_gain", _gain(True, False), "The short-term part of `gain`."),
    ("long_gain", _gain(False, True), "The long-term part of `gain`."),
    ("tax_free_gain", _gain(False, False), "Gains less losses in tax-free lots."),
    ("gross_gain", _gain(True, True, 1), "The gains of the lots sold at a gain."),
    ("short_gross_gain", _gain(True, False, 1), "The short-term part of `gross_gain`."),
    ("long_gross_gain", _gain(False, True, 1), "The long-term part of `gross_gain`."),
    ("gross_loss", _gain(True, True, -1), "The losses of the lots sold at a loss, as a positive amount."),
    ("short_gross_loss", _gain(True, False, -1), "The short-term part of `gross_loss`."),
    ("long_gross_loss", _gain(False, True, -1), "The long-term part of `gross_loss`."),
    ("gross_short_gain", _gain(True, False, 1), "The same as `short_gross_gain`."),
    ("gross_long_gain", _gain(False, True, 1), "The same as `long_gross_gain`."),
    ("gross_short_loss", _gain(True, False, -1), "The same as `short_gross_loss`."),
    ("gross_long_loss", _gain(False, True, -1), "The same as `long_gross_loss`."),
)
