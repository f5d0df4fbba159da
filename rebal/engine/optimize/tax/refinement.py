"""Makes sure that lots exist for the gains that a solution counts on, and chooses them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from rebal.arrays import Floats
from rebal.engine.optimize.tax.decomposition import allowed_gap, solve_at_rates
from rebal.engine.optimize.tax.lot_assignment import best_ledger
from rebal.problem.definition import Problem
from rebal.problem.ranking import beats, lexicographic_cost
from rebal.problem.solution import Options, Solution, restricted_to
from rebal.stages import stage
from rebal.tax.accounting.ledger import Ledger, LotSales
from rebal.tax.accounting.lot_inventory import DUST
from rebal.tax.accounting.lot_order import LotSequence
from rebal.tax.accounting.wash_sales import Trading
from rebal.tax.formulation.exact_lot_formulation import ExactLotFormulation, as_settled, totals_in
from rebal.tax.formulation.tax_terms import Taxes, TaxForm

# With a variable for each lot the search is exact, but quick only up to about this many.
_MOST_ITEMIZED = 40


def choose_lots(
    form: TaxForm, problem: Problem, x: Floats, quantity: Mapping[int, Floats], options: Options
) -> LotSales | None:
    """The lots with the least tax that keep the problem's rows on tax and gains, or come nearest to."""
    return best_ledger(form, problem, x, Trading(form.inventory, quantity), options).lot_sales or None


def exactly(form: TaxForm, problem: Problem) -> Problem:
    """The problem with a variable for each lot, after its own, if that makes a difference and they are few."""
    loose = form.sales.loose
    if not totals_in(form, problem) or not 0 < loose[form.inventory.lots.position].sum() <= _MOST_ITEMIZED:
        return problem
    return ExactLotFormulation(form, problem, form.sales.sequence, loose).problem()


def solve_taxed(form: TaxForm, problem: Problem, options: Options, solve: Callable[[Problem], Solution]) -> Solution:
    """Solves on the form's lower estimate, and again on real lots if they cannot give what it promised.

    A book of many lots is first tried at marginal rates. `solve` then runs only if that leaves too wide a gap.
    """
    refinement = _Refinement(form, problem, options, solve)
    quick = refinement.at_marginal_rates(form, problem)
    if quick is None:
        return refinement.on_real_lots(solve(problem)).solution
    assert quick.x is not None and quick.bound is not None
    best = refinement.on_real_lots(quick)
    if refinement.is_near(quick.bound, lexicographic_cost(problem, quick.x)) or options.seconds_left <= 0:
        return best.solution
    full = refinement.on_real_lots(solve(problem))
    if full.solution.x is None:
        return best.solution
    best = best.better_of(full)
    # A bound is on the lists that meet every target.
    bounds = [one for one in (quick.bound, full.solution.bound) if one is not None]
    return best.solution if best.ranking[:-1].any() else replace(best.solution, bound=max(bounds))


@dataclass(frozen=True)
class _OnLots:
    """A solution, judged on the best lots for its trades."""

    solution: Solution
    ranking: Floats  # its lexicographic cost
    ledger: Ledger | None = None

    def better_of(self, other: _OnLots) -> _OnLots:
        return self if beats(self.ranking, other.ranking) else other


@dataclass(frozen=True)
class _Refinement:
    form: TaxForm
    problem: Problem
    options: Options
    solve: Callable[[Problem], Solution]

    def at_marginal_rates(self, taxes: Taxes, problem: Problem) -> Solution | None:
        inventory = self.form.inventory
        # A household's `solve` also places the trades, by an aim that is not the problem's objective.
        if inventory.book.settings.accounts == "household" and len(inventory.accounts) > 1:
            return None
        return solve_at_rates(taxes, self.form.netting, problem, self.options)

    def is_near(self, bound: float, reached: Floats) -> bool:
        return not reached[:-1].any() and reached[-1] - bound <= allowed_gap(reached[-1], self.options)

    def on_real_lots(self, first: Solution) -> _OnLots:
        form, problem = self.form, self.problem
        if first.x is None:
            return _OnLots(first, np.empty(0))
        promised, bound = lexicographic_cost(problem, first.x), first.bound
        if not form.sales.loose.any() or not totals_in(form, problem):
            return _OnLots(first, promised)
        best = self._judged(first)
        if beats(promised, best.ranking) and (itemized := exactly(form, problem)) is not problem:
            with stage("tax with a variable for each lot") as done:
                second = restricted_to(self.solve(itemized), problem)
                done.gain = f"cost {second.objective:.6g}"
            if second.status == "infeasible":
                return _OnLots(second, np.empty(0))
            if second.x is not None:
                promised, best, bound = (
                    lexicographic_cost(problem, second.x),
                    best.better_of(self._judged(second)),
                    second.bound,
                )
        for sequence in self._orders(best):
            near = np.append(best.ranking[:-1], best.ranking[-1] - allowed_gap(best.ranking[-1], self.options))
            if not beats(promised, near):
                break
            with stage("tax with the lots in a fixed order") as done:
                third = self._pinned(sequence)
                done.gain = f"cost {third.objective:.6g}"
            if third.x is not None:
                best = best.better_of(self._judged(replace(third, status="feasible")))
        status = "feasible" if beats(promised, best.ranking) else best.solution.status
        return replace(best, solution=replace(best.solution, status=status, bound=bound))

    def _judged(self, solution: Solution) -> _OnLots:
        form, problem, x = self.form, self.problem, solution.x
        assert x is not None
        with stage("lots for the trades") as done:
            ledger = best_ledger(form, problem, x, form.sales.trading(x), self.options)
            reached = lexicographic_cost(problem, as_settled(form, problem, x, ledger))
            done.gain = f"cost {reached[-1]:.6g}"
        return _OnLots(replace(solution, objective=float(reached[-1])), reached, ledger)

    def _orders(self, best: _OnLots) -> Iterator[LotSequence]:
        """The order that begins with the lots of this answer; then the least tax first, whatever the rows."""
        inventory, named = self.form.inventory, self.form.sales.sequence
        assert best.ledger is not None
        taken = (
            best.ledger.sold / np.maximum(inventory.lots.size, DUST) * self.form.sales.loose[inventory.lots.position]
        )
        yield (own := LotSequence.by(inventory, -taken, named.before).cleared())
        if not np.array_equal(own.order, named.order):
            yield named

    def _pinned(self, sequence: LotSequence) -> Solution:
        """The best trades if each position sells in this order."""
        self.form.pinned.append(sequence)
        restated = ExactLotFormulation(self.form, self.problem, sequence, np.zeros_like(self.form.sales.loose))
        problem = restated.problem()
        quick = self.at_marginal_rates(restated.taxes, problem)
        if quick is None or quick.x is None or quick.bound is None:
            return restricted_to(self.solve(problem), self.problem)
        reached = lexicographic_cost(problem, quick.x)
        full = quick if self.is_near(quick.bound, reached) else self.solve(problem)
        better = full.x is not None and beats(lexicographic_cost(problem, full.x), reached)
        return restricted_to(full if better else quick, self.problem)
