"""The quick way through a book of many lots: tax at marginal rates, and a search by prices.

Within a branch of `accounting.rates`, tax is at least its value at any of the branch's rates. So each branch is solved
with a few of its rates, usually one or two, and the least of the branches' bounds is a bound on the whole.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from rebal.arrays import Floats, Ints
from rebal.problem.definition import Level, Problem, Rows
from rebal.problem.elastic import elastic
from rebal.problem.solution import Options, Solution, restricted_to
from rebal.problem.sums import Kind, Sums
from rebal.solve.nonconvex.lagrangian_search import Priced, lagrangian_search
from rebal.solve.nonconvex.verification import graded, true_answer
from rebal.solve.pipeline import in_lots
from rebal.stages import stage
from rebal.tax.accounting.lot_selection import net_gains
from rebal.tax.accounting.rates import Marginal, branches, cost_at
from rebal.tax.accounting.wash_sales import Trading
from rebal.tax.formulation.tax_terms import Taxes
from rebal.tolerances import NO_WEIGHT

_Cuts: TypeAlias = frozenset[Marginal]

FEWEST_LOTS = 100  # with fewer, the full search is quick and often ends in a proof
_MOST_PROBLEMS = 8
# Tax can cancel the rest of an objective, so the gap is taken of at least this much: 10 basis points.
_LEAST_SCALE = 1e-3
_NO_GAP = 1e-10  # what a convex solve leaves between its objective and its bound


def allowed_gap(cost: float, options: Options) -> float:
    return options.gap * max(abs(cost), _LEAST_SCALE)


def solve_at_rates(taxes: Taxes, netting: Ints, problem: Problem, options: Options) -> Solution | None:
    """`netting` is `Taxes.netting` of the problem's form. None unless an answer meets every target."""
    taxed, curved = len(netting) and netting[-1] < problem.size, (problem.objective.kind == Kind.SQUARE).any()
    if not (taxed and curved) or len(taxes.inventory.lots) < FEWEST_LOTS or options.external:
        return None
    search = _BranchSearch(taxes, netting, elastic(problem, problem.rows.level == Level.PRICED).problem, options)
    with stage("tax at marginal rates") as done:
        proofs = search.run()
        done.gain = f"cost {search.best.objective:.6g}" if proofs and search.best else "no answer"
    if not proofs or search.best is None:
        return None
    best = graded(search.best, min(proof.bound for proof in proofs), options)
    found = in_lots(problem, replace(restricted_to(best, problem), bound=None), options)
    assert found.x is not None
    bound = min(proof.bound - _overstep(problem, proof.proof, found.x) for proof in proofs)
    near = found.objective - bound <= options.gap * abs(found.objective) + _NO_GAP
    return replace(found, status=best.status if near else "feasible", bound=min(bound, found.objective))


def _overstep(problem: Problem, proof: Solution, x: Floats) -> float:
    """What the bound loses by holding also for lists that overstep as far as `x`, as leftover cash does."""
    assert proof.row_duals is not None and proof.bound_duals is not None
    rows, values = problem.rows, problem.rows.values(x)
    past_rows = (values - np.clip(values, rows.lower, rows.upper)) * (rows.level != Level.PRICED)
    past_bounds = x - np.clip(x, problem.lower, problem.upper)
    gained = np.append(proof.row_duals[: len(rows)] * past_rows, proof.bound_duals[: len(x)] * past_bounds)
    return float(np.maximum(gained, 0.0).sum())


@dataclass
class _BranchSearch:
    taxes: Taxes
    netting: Ints
    problem: Problem  # its rows are all hard
    options: Options
    best: Solution | None = None

    def __post_init__(self) -> None:
        self._branches = branches(self.taxes.inventory.pools)
        self._solved: dict[_Cuts, Priced | None] = {}
        self._curves: dict[Marginal, Sums] = {}
        self._latest: Floats | None = None
        self._best_cuts: _Cuts = frozenset()

    def run(self) -> list[Priced]:
        """A bound for each branch; or none."""
        inventory, proofs = self.taxes.inventory, list[Priced]()
        idle = Trading(inventory, {})
        gains = net_gains(idle, inventory.lots.size * inventory.lots.loss * ~inventory.locked)
        for branch in sorted(self._branches, key=lambda branch: max(cost_at(one, gains) for one in branch)):
            cuts = self._best_cuts.intersection(branch) or {max(branch, key=lambda one: cost_at(one, gains))}
            enough = min((proof.bound for proof in proofs), default=np.inf)
            if (proof := self._bound(branch, frozenset(cuts), enough)) is None:
                return []
            proofs.append(proof)
        return proofs

    def _bound(self, branch: list[Marginal], cuts: _Cuts, enough: float) -> Priced | None:
        """Adds the rates that the answer needs, first those that most branches share, until the bound is `enough`."""
        strongest = None
        while (found := self._solve(cuts)) is not None:
            assert found.best.x is not None
            strongest = found if strongest is None or found.bound > strongest.bound else strongest
            if found.bound >= enough or (self.best and found.bound >= self.best.objective - self._tolerance()):
                break
            gains = self._gains(found.best.x)
            counted = max(cost_at(one, gains) for one in cuts) + NO_WEIGHT * self.taxes.sales.base
            wanted = [one for one in branch if cost_at(one, gains) > counted]
            if not wanted or len(self._solved) >= _MOST_PROBLEMS:
                break
            cuts |= {max(wanted, key=lambda one: (sum(one in other for other in self._branches), cost_at(one, gains)))}
        return strongest

    def _tolerance(self) -> float:
        return allowed_gap(0.0, self.options)

    def _solve(self, cuts: _Cuts) -> Priced | None:
        if cuts not in self._solved:
            cutoff = np.inf if self.best is None else self.best.objective
            guess = self._latest if len(cuts) > 1 else None
            found = lagrangian_search(self._at_rates(cuts), self.options, self._tolerance(), guess, cutoff)
            self._solved[cuts] = found
            if found is not None:
                self._latest, answer = found.best.x, true_answer(self.problem, found.best)
                if answer is not None and answer.objective < cutoff:
                    self.best, self._best_cuts = answer, cuts
        return self._solved[cuts]

    def _gains(self, x: Floats) -> Floats:
        sales = self.taxes.sales
        trading = sales.trading(x)
        return net_gains(trading, sales.sequence.sold(trading.closed))

    def _at_rates(self, cuts: _Cuts) -> Problem:
        """The problem with tax only held above its value at these rates. Its own rows come first."""
        problem, var = self.problem, self.netting[-1]
        for one in cuts - self._curves.keys():
            self._curves[one] = self.taxes.at_rates(one)
        curves, own = Sums.stack([self._curves[one] for one in sorted(cuts)]), problem.objective.var == var
        if len(cuts) == 1 and var not in problem.rows.sums.var:
            objective = problem.objective.keep_terms(~own) + curves.times(float(problem.objective.coef[own].sum()))
            problem = replace(problem, objective=objective)
        else:
            tax = Sums.of(Kind.LINEAR, np.full(len(cuts), var), row=np.arange(len(cuts)), count=len(cuts))
            problem = replace(problem, rows=Rows.stack([problem.rows, Rows.hard(curves - tax, upper=0.0)]))
        return _without_netting(problem, self.netting)


def _without_netting(problem: Problem, netting: Ints) -> Problem:
    """Drops the definitions of these variables. The last is tax itself, which stays free if anything uses it."""
    dropped = np.zeros(problem.size, bool)
    dropped[netting] = True
    derived = tuple(block for block in problem.derived if not dropped[block.outputs].any())
    dropped[np.append(problem.objective.var, problem.rows.sums.var)] = False
    lower, upper = (np.where(dropped, problem.start, bound) for bound in (problem.lower, problem.upper))
    return replace(problem, lower=lower, upper=upper, derived=derived)
