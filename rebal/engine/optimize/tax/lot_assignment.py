"""The lots for trades that are decided: those with the least tax that keep the rows on tax and gains."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rebal.arrays import Floats, Mask, totals
from rebal.problem.definition import FEASIBILITY, Level, Problem
from rebal.problem.ranking import beats, lexicographic_cost
from rebal.problem.solution import Options
from rebal.solve import lexicographic
from rebal.solve.pipeline import in_lots
from rebal.tax.accounting.ledger import Ledger
from rebal.tax.accounting.lot_inventory import DUST
from rebal.tax.accounting.lot_order import ahead, at_rates, is_whole
from rebal.tax.accounting.lot_selection import cheapest_at
from rebal.tax.accounting.wash_sales import Trading
from rebal.tax.formulation.exact_lot_formulation import ExactLotFormulation, as_settled, gains_part, totals_in
from rebal.tax.formulation.tax_terms import TaxForm

_MOST_OPEN = 200  # lots that may each have a variable
_BRIEFLY = 0.1  # the share of a rounding's usual work that whole shares of those lots get
_SAME_SALE = 0.5  # in shares
# With more, a row's gains are priced instead, at each of these rates in turn.
_PRICES = (0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 1.0, 1e3)
# The weight of tax that the objective does not charge. It chooses among lots, but must not outweigh a row's penalty.
_TAX_BESIDE_PENALTY = 1e-3


def best_ledger(form: TaxForm, problem: Problem, x: Floats, trading: Trading, options: Options) -> Ledger:
    """Where no lots keep the rows, those that come nearest."""
    inventory, best = form.inventory, form.cheapest(trading)
    open_ = form.sales.loose & (trading.closed > 0) & (trading.closed < inventory.positions.size)
    if not open_.any() or not totals_in(form, problem):
        return best
    x, closing, sold = x.copy(), form.sales.closing, np.flatnonzero(trading.closed)
    x[closing.var[sold]] = closing.weight(sold, trading.closed[sold])
    part, settled = gains_part(form, problem, x), as_settled(form, problem, x, best)
    if not (part.rows.misses(part.rows.values(settled)) > FEASIBILITY).any():
        return best
    others = [Ledger(trading, sequence.sold(trading.closed)) for sequence in form.pinned]
    if open_[inventory.lots.position].sum() > _MOST_OPEN:
        others += _at_prices(form, problem, trading, settled > problem.completed(x) + FEASIBILITY)
    elif exact := _within_rows(
        form, part, best, open_, replace(options.built_in(), gap=0.0, ties=False, progress=None)
    ):
        others.insert(0, exact)
    least = lexicographic_cost(part, settled)
    for other in others:
        own = lexicographic_cost(part, as_settled(form, problem, x, other))
        if beats(own, least) and len(other.breaches) <= len(best.breaches):
            best, least = other, own
    return best


def _at_prices(form: TaxForm, problem: Problem, trading: Trading, above: Mask) -> Iterator[Ledger]:
    """The cheapest lots when the rows' totals that are `above` what other lots could make them cost something."""
    inventory, extra = form.inventory, np.zeros(len(form.inventory.lots))
    above[form.netting[form.netting < problem.size]] = False
    for total in totals_in(form, problem).values():
        lines = totals(total.tally.position, above[total.outputs][total.tally.line], len(inventory.positions))
        extra += total.rate(inventory, inventory.lots) * lines[inventory.lots.position]
    for price in _PRICES if extra.any() else ():
        yield Ledger(trading, cheapest_at(trading, at_rates(inventory, inventory.lots) + price * extra))


def _within_rows(form: TaxForm, part: Problem, ledger: Ledger, open_: Mask, options: Options) -> Ledger | None:
    """The least tax under the rows of `part`, with a variable for each lot of the `open_` positions."""
    restated = ExactLotFormulation(form, part, form.sales.sequence, open_)
    sales, lots, closed = restated.taxes.sales, form.inventory.lots, ledger.trading.closed
    if not len(part.objective.var):
        weight = _TAX_BESIDE_PENALTY if (part.rows.level == Level.PRICED).any() else 1.0
        restated.builder.charge(restated.taxes.tax().times(weight / sales.base))
    whole = (is_whole(closed) & (form.inventory.by_position(~is_whole(lots.size)) == 0))[lots.position[sales.items]]
    restated.builder.lot[sales.item_var] = sales.item_step * whole
    problem = restated.problem()
    fractional = lexicographic.solve_lexicographic(problem, options)
    if fractional.x is None:
        return None
    units = fractional.x[sales.item_var] / sales.item_step
    if not is_whole(units[whole]).all():
        found = in_lots(problem, fractional, replace(options, gap=0.0, patience=_BRIEFLY * options.patience)).x
        assert found is not None
        rounded, position = found[sales.item_var] / sales.item_step, lots.position[sales.items]
        # Where no whole shares meet the rows, the nearest may sell another number of them.
        units = rounded if np.abs(np.bincount(position, rounded - units)).max() < _SAME_SALE else units
    # Rounding the running total keeps each position's sum.
    before = ahead(lots.position[sales.items], units)
    units = np.where(whole, (before + units).round() - before.round(), units)
    sold, size = ledger.sold.copy(), lots.size[sales.items]
    sold[sales.items] = np.where(size - units < DUST, size, np.where(units < DUST, 0.0, units))
    return Ledger(ledger.trading, sold)
