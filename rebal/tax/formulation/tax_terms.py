"""Tax and gains as parts of a problem."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rebal.arrays import Floats, Ints
from rebal.book.model import Book
from rebal.problem.builder import Builder
from rebal.problem.sums import Kind, Sums
from rebal.tax.accounting.harvest_hurdle import Hurdle
from rebal.tax.accounting.ledger import Ledger
from rebal.tax.accounting.lot_inventory import LotInventory
from rebal.tax.accounting.lot_order import LotSequence, named_order
from rebal.tax.accounting.lot_selection import select_lots
from rebal.tax.accounting.rates import Marginal, cost_at, rate_of
from rebal.tax.accounting.tally import Rate, Tally
from rebal.tax.accounting.wash_sales import Trading
from rebal.tax.formulation.deferred_losses import Gains
from rebal.tax.formulation.lot_sales import Sales
from rebal.tax.formulation.netting_formulation import NettingFormulation
from rebal.tax.formulation.restrictions import bound_sales, forbid_wash_sales
from rebal.tax.formulation.traded_units import Weights

_NO_ONE = np.empty(0, np.intp)


@dataclass(frozen=True)
class Total:
    """Variables that equal `offset` plus a tally of `rate` over what is sold, as shares of the base value."""

    outputs: Ints
    tally: Tally
    rate: Rate
    offset: Floats


class Taxes:
    """Tax and gains of the lots that `sales` takes. Nothing is added to the problem but what is asked for."""

    def __init__(self, sales: Sales) -> None:
        self.sales, self.inventory = sales, sales.inventory
        self.totals: list[Total] = []
        self.netting = _NO_ONE  # the variables that only `tax` needs, and last the tax as a share of the base value
        self._gains = Gains(sales)
        bound_sales(sales)
        forbid_wash_sales(sales)

    def tax(self) -> Sums:
        """In currency, as one function."""
        return self._whole_tax

    def objective_cost(self) -> Sums:
        """The tax, and what `min_harvest` adds to it."""
        hurdle, closing = Hurdle.of(self.inventory), self.sales.closing
        if not len(hurdle.position):
            return self.tax()
        start, end = (closing.beyond(hurdle.position, units, hurdle.rate, 0, 1) for units in (hurdle.start, hurdle.end))
        return self.tax() + self.sales.within_reach(start - end)

    @cached_property
    def _whole_tax(self) -> Sums:
        accounts, builder, base = self.inventory.accounts, self.sales.builder, self.sales.base
        self._gains.define_washing()
        first = len(builder.start)
        tax = self._tax(Tally.of(self.inventory, accounts, _NO_ONE, _NO_ONE, 1, whole=True), accounts, False)
        if not len(tax.var):
            return tax
        var = builder.define(tax.times(1 / base), at_least=True)
        self.netting = np.arange(first, var[0] + 1)
        return Sums.of(Kind.LINEAR, var, base)

    def at_rates(self, marginal: Marginal) -> Sums:
        """The tax if nothing changed these rates, as a share of the base value."""
        carried = cost_at(marginal, self.inventory.brought_forward)
        return self._gains.realized(rate_of(marginal)).summed().plus(carried).times(1 / self.sales.base)

    def tax_of(self, tally: Tally, carriers: list[int], *, for_floor: bool = False) -> Sums:
        """Each line's tax, with the carryforwards of `carriers`."""
        if carriers == self.inventory.accounts and not for_floor:
            return self.tax()
        return self._tax(tally, carriers, for_floor)

    def gains(self, tally: Tally, rate: Rate, offset: Floats, *, for_floor: bool = False) -> Sums:
        """Each line's total in currency: the least that the trades allow or, for a floor, the most."""
        if not len(tally):
            return Sums.constants([])
        sign = -1.0 if for_floor else 1.0
        total = Total(_NO_ONE, tally, lambda inventory, parcels: sign * rate(inventory, parcels), sign * offset)
        builder = self.sales.builder
        outputs = builder.define(self.defining(total), at_least=True)
        self.totals.append(Total(outputs, tally, total.rate, total.offset))
        return Sums.of(Kind.LINEAR, outputs, sign * self.sales.base, row=np.arange(len(tally)), count=len(tally))

    def defining(self, total: Total) -> Sums:
        tally = total.tally
        sums = self._gains.realized(total.rate).take(tally.position).gather(tally.line, len(tally))
        return sums.plus(total.offset).times(1 / self.sales.base)

    def _tax(self, tally: Tally, carriers: list[int], for_floor: bool) -> Sums:
        parts, line, pool = tally.by_pool(self.inventory, carriers)
        formula = NettingFormulation(self.sales, parts, self.inventory.pools.take(pool), self.gains, for_floor)
        return formula.tax().gather(line, len(tally))


class TaxForm(Taxes):
    """The tax of accounts that are solved together, and unless `restrict` is false, the rules on their lots.

    Under `optimal` each total takes the lots that suit it best. The result never overstates tax and excludes no
    portfolio, so bounds and proofs hold; `optimize.tax.refinement` deals with the cases where it understates.
    """

    def __init__(self, builder: Builder, book: Book, accounts: Weights, *, restrict: bool = True) -> None:
        inventory = LotInventory(book, accounts, rules=restrict)
        contested = (inventory.lot_order == "optimal") & (inventory.by_position(inventory.lots.size > 0) > 1)
        super().__init__(Sales(builder, accounts, named_order(inventory), contested, np.zeros_like(contested)))
        self.pinned: list[LotSequence] = []  # the orders of sale that trades have been solved for
        self._latest: Ledger | None = None

    def cheapest(self, trading: Trading) -> Ledger:
        """The lots with the least tax. The same trades are usually asked about twice."""
        if self._latest is None or not trading.is_like(self._latest.trading):
            self._latest = Ledger(trading, select_lots(trading))
        return self._latest
