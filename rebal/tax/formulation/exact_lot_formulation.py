"""A problem whose lower estimates of gains are replaced by the gains of lots that can really be sold."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.arrays import Floats, Mask
from rebal.problem.builder import Builder
from rebal.problem.definition import Definition, ExcludedIntervals, Problem, Rows
from rebal.tax.accounting.ledger import Ledger
from rebal.tax.accounting.lot_order import LotSequence
from rebal.tax.formulation.lot_sales import Sales
from rebal.tax.formulation.tax_terms import Taxes, TaxForm, Total


def totals_in(form: TaxForm, problem: Problem) -> dict[int, Total]:
    """By first output. A problem that was built before a total was asked for does not have it."""
    return {int(total.outputs[0]): total for total in form.totals if total.outputs[0] < problem.size}


def as_settled(form: TaxForm, problem: Problem, x: Floats, ledger: Ledger) -> Floats:
    """`x` with the gains of the ledger's lots, and all that follows from them."""
    x, totals = x.copy(), totals_in(form, problem)
    for block in problem.derived:
        if len(block.outputs) and (total := totals.get(int(block.outputs[0]))):
            x[block.outputs] = (total.tally.total(ledger.realized(total.rate)) + total.offset) / form.sales.base
        else:
            x[block.outputs] = block.values(x)
    return x


class ExactLotFormulation:
    """The positions that are not `itemized` sell in `sequence`. New variables and rows come after the old."""

    def __init__(self, form: TaxForm, problem: Problem, sequence: LotSequence, itemized: Mask) -> None:
        self._original, self.builder = problem, Builder()
        self.builder.variables(problem.start, problem.lower, problem.upper, problem.tie)
        if problem.lot is not None and problem.closeout is not None:
            self.builder.lot[:], self.builder.closeout[:] = problem.lot, problem.closeout
        self.taxes = Taxes(Sales(self.builder, form.sales.weights, sequence, np.zeros_like(itemized), itemized))
        totals = totals_in(form, problem)
        self._derived = tuple(
            Definition(block.outputs, self.taxes.defining(totals[int(block.outputs[0])]), at_least=True)
            if len(block.outputs) and int(block.outputs[0]) in totals
            else block
            for block in problem.derived
        )

    def problem(self) -> Problem:
        old, new = self._original, self.builder.problem()
        holes = (np.concatenate([getattr(old.holes, name), getattr(new.holes, name)]) for name in vars(old.holes))
        return replace(
            new,
            objective=old.objective + new.objective,
            rows=Rows.stack([old.rows, new.rows]),
            derived=new.derived + self._derived,
            holes=ExcludedIntervals(*holes),
            budgets=old.budgets,
        )


def gains_part(form: TaxForm, problem: Problem, x: Floats) -> Problem:
    """What of a problem depends on the lots sold, with everything else held at `x`."""
    moves = np.zeros(problem.size, bool)
    for total in totals_in(form, problem).values():
        moves[total.outputs] = True
    derived = []
    for block in problem.derived:
        if isinstance(block, Definition) and (moves[block.outputs].any() or moves[block.sums.var].any()):
            moves[block.outputs] = True
            derived.append(block)
    rows = problem.rows.take(np.unique(problem.rows.sums.row[moves[problem.rows.sums.var]]))
    objective = problem.objective.keep_terms(moves[problem.objective.var])
    lower, upper = np.where(moves, problem.lower, x), np.where(moves, problem.upper, x)
    return Problem(lower, upper, problem.start, np.zeros(problem.size), objective, rows, tuple(derived))
