"""Makes sure that lots exist for the gains that a solution counts on, and chooses them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from rebal.arrays import Floats, Mask, totals
from rebal.engine.tax_harvest import allowed_gap, solve_at_rates, within
from rebal.engine.tax_tables import tax_tables
from rebal.problem.model import FEASIBILITY, Level, Problem, Rows
from rebal.problem.solution import Options, Solution
from rebal.solve import levels, search
from rebal.tax.estate import DUST
from rebal.tax.form import Taxes, TaxForm
from rebal.tax.ledger import Ledger, LotSales
from rebal.tax.restated import Restated, as_settled, gains_part, totals_in
from rebal.tax.sequence import Sequence, ahead, is_whole
from rebal.tax.wash import Trading

__all__ = ["choose_lots", "exactly", "solve_taxed", "tax_tables"]

# With a variable for each lot the search is exact, but quick only up to about this many.
_MOST_ITEMIZED = 40
_WHOLE_SHARE_NODES = 300
_SAME = 1e-9  # of the objective


def choose_lots(
    form: TaxForm, problem: Problem, x: Floats, quantity: Mapping[int, Floats], options: Options
) -> LotSales | None:
    """The lots with the least tax that keep the problem's rows on tax and gains, or come nearest to."""
    return _best_ledger(form, problem, x, Trading(form.estate, quantity), options).lot_sales or None


def exactly(form: TaxForm, problem: Problem) -> Problem:
    """The problem with a variable for each lot, after its own, if that makes a difference and they are few."""
    loose = form.sales.loose
    if not totals_in(form, problem) or not 0 < loose[form.estate.lots.position].sum() <= _MOST_ITEMIZED:
        return problem
    return Restated(form, problem, form.sales.sequence, loose).problem()


def solve_taxed(form: TaxForm, problem: Problem, options: Options, solve: Callable[[Problem], Solution]) -> Solution:
    """Solves on the form's lower estimate, and again on real lots if they cannot give what it promised."""
    first = _quickly(form, form, problem, options, solve)
    if first.x is None or not form.sales.loose.any() or not totals_in(form, problem):
        return first
    promised, best = _standing(problem, first.x), _Answer.of(form, problem, first, options)
    bound = first.bound
    if _beats(promised, best.standing) and (itemized := exactly(form, problem)) is not problem:
        second = within(solve(itemized), problem)
        if second.status == "infeasible":
            return second
        if second.x is not None:
            promised, best = _standing(problem, second.x), best.or_else(_Answer.of(form, problem, second, options))
            bound = second.bound
    near = best.standing.copy()
    near[-1] -= allowed_gap(near[-1], options)
    if _beats(promised, near):
        pinned = _pinned(form, problem, best.ledger)
        third = within(_quickly(form, pinned.taxes, pinned.problem(), options, solve), problem)
        if third.x is not None:
            best = best.or_else(_Answer.of(form, problem, replace(third, status="feasible"), options))
    status = "feasible" if _beats(promised, best.standing) else best.solution.status
    return replace(best.solution, status=status, bound=bound)


def _quickly(
    form: TaxForm, taxes: Taxes, problem: Problem, options: Options, solve: Callable[[Problem], Solution]
) -> Solution:
    """At marginal rates, and by the full search as well if that leaves too wide a gap."""
    quick = solve_at_rates(taxes, form.netting, problem, options)
    if quick is None or quick.x is None or quick.bound is None:
        return solve(problem)
    standing = _standing(problem, quick.x)
    if not standing[:-1].any() and quick.objective - quick.bound <= allowed_gap(quick.objective, options):
        return quick
    full = solve(problem)
    if full.x is None or _beats(standing, _standing(problem, full.x)):
        return quick
    return full


@dataclass(frozen=True)
class _Answer:
    """A solution, judged on the best lots for its trades."""

    solution: Solution
    ledger: Ledger
    standing: Floats

    @staticmethod
    def of(form: TaxForm, problem: Problem, solution: Solution, options: Options) -> _Answer:
        assert solution.x is not None
        ledger = _best_ledger(form, problem, solution.x, form.sales.trading(solution.x), options)
        standing = _standing(problem, as_settled(form, problem, solution.x, ledger))
        return _Answer(replace(solution, objective=float(standing[-1])), ledger, standing)

    def or_else(self, other: _Answer) -> _Answer:
        return self if _beats(self.standing, other.standing) else other


def _standing(problem: Problem, x: Floats) -> Floats:
    """How far the hard ranges are missed, then the targets of each level, then the cost. Less is better."""
    rows = problem.rows
    values = rows.values(x)
    outside = np.maximum(np.maximum(rows.floor - values, values - rows.ceiling), 0.0)
    missed = np.maximum(rows.lower - values, values - rows.upper) > FEASIBILITY
    by_level = totals(rows.level, rows.misses(values) * missed, len(Level))[Level.HIGH : Level.PRICED]
    return np.array([outside[outside > FEASIBILITY].sum(), *by_level, problem.cost(x)])


def _beats(one: Floats, other: Floats) -> bool:
    differs = np.flatnonzero(np.abs(one - other) > _SAME + 1e-7 * np.abs(other))
    return bool(len(differs) and one[differs[0]] < other[differs[0]])


def _pinned(form: TaxForm, problem: Problem, ledger: Ledger) -> Restated:
    """Each position sells in one order, beginning with the lots of this ledger."""
    estate, named = form.estate, form.sales.sequence
    taken = ledger.sold / np.maximum(estate.lots.size, DUST) * form.sales.loose[estate.lots.position]
    sequence = Sequence.by(estate, -taken, named.before).cleared()
    return Restated(form, problem, sequence, np.zeros_like(form.sales.loose))


def _best_ledger(form: TaxForm, problem: Problem, x: Floats, trading: Trading, options: Options) -> Ledger:
    estate = form.estate
    ledger = form.cheapest(trading)
    open_ = form.sales.loose & (trading.closed > 0) & (trading.closed < estate.positions.size)
    if not open_.any() or not totals_in(form, problem):
        return ledger
    x, closing, sold = x.copy(), form.sales.closing, np.flatnonzero(trading.closed)
    x[closing.var[sold]] = closing.weight(sold, trading.closed[sold])
    part = gains_part(form, problem, x)
    settled = as_settled(form, problem, x, ledger)
    if not (part.rows.misses(part.rows.values(settled)) > FEASIBILITY).any():
        return ledger
    other = _within_rows(form, part, ledger, open_, replace(options, gap=0.0, ties=False, progress=None))
    if other is None or len(other.breaches) > len(ledger.breaches):
        return ledger
    better = _beats(_standing(part, as_settled(form, problem, x, other)), _standing(part, settled))
    return other if better else ledger


def _within_rows(form: TaxForm, part: Problem, ledger: Ledger, open_: Mask, options: Options) -> Ledger | None:
    """The least tax under the rows of `part`, with a variable for each lot of the `open_` positions."""
    restated = Restated(form, part, form.sales.sequence, open_)
    sales, lots, closed = restated.taxes.sales, form.estate.lots, ledger.trading.closed
    if not len(part.objective.var):
        # Tax is not charged, so it must not outweigh a penalty.
        weight = 1e-3 if (part.rows.level == Level.PRICED).any() else 1.0
        restated.builder.charge(restated.taxes.tax().times(weight / sales.base))
    whole = (is_whole(closed) & (form.estate.by_position(~is_whole(lots.size)) == 0))[lots.position[sales.items]]
    restated.builder.lot[sales.item_var] = sales.item_step * whole
    problem = restated.problem()
    fractional = levels.settle(problem, options)
    if fractional.x is None:
        return None
    units = fractional.x[sales.item_var] / sales.item_step
    if not is_whole(units[whole]).all():
        kept = replace(problem, rows=_as_met(problem.rows, fractional.x))
        found = search.minimize_in_lots(kept, options, fractional.x, _WHOLE_SHARE_NODES)
        units = units if found.x is None else found.x[sales.item_var] / sales.item_step
    # Rounding the running total keeps each position's sum.
    before = ahead(lots.position[sales.items], units)
    units = np.where(whole, (before + units).round() - before.round(), units)
    sold, size = ledger.sold.copy(), lots.size[sales.items]
    sold[sales.items] = np.where(size - units < DUST, size, np.where(units < DUST, 0.0, units))
    return Ledger(ledger.trading, sold)


def _as_met(rows: Rows, x: Floats) -> Rows:
    """Hard rows. A target that `x` misses may be missed by a little more, for whole shares to fit."""
    values = rows.values(x)
    short, over = np.maximum(rows.lower - values, 0.0), np.maximum(values - rows.upper, 0.0)
    return rows.between(
        np.maximum(rows.lower - 1.01 * short, rows.floor), np.minimum(rows.upper + 1.01 * over, rows.ceiling)
    )
