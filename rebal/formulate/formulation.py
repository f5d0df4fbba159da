"""A plan as a problem."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

from rebal.findings import BookError, Finding
from rebal.formulate.limit_rows import Anchors, Bounded, LeastSize, Placed, Placer
from rebal.formulate.undrifted import spare_undrifted
from rebal.formulate.variables import Portfolios
from rebal.measures.costs import market_cost_sums
from rebal.measures.objectives import Objective
from rebal.portfolio.market import Refusal
from rebal.problem.builder import Builder
from rebal.problem.definition import Problem
from rebal.problem.sums import Sums
from rebal.resolve.limit import Limit
from rebal.resolve.plan import Plan, table_place


@dataclass(frozen=True)
class Formulation:
    plan: Plan
    problem: Problem
    portfolios: Portfolios
    parts: dict[str, Sums]  # the objective by name: alpha, risk, cost ...
    placed: list[Placed]
    bounded: list[Bounded]
    least_sizes: list[LeastSize]

    def with_parts(self, parts: dict[str, Sums]) -> Formulation:
        """With these parts of the objective in place of those so named, and any variables made for them."""
        parts = self.parts | parts
        return replace(self, parts=parts, problem=self.portfolios.builder.problem(*parts.values()))


def formulate(
    plan: Plan,
    objective: Objective | None = None,
    limits: Iterable[Limit] | None = None,
    *,
    lifted: frozenset[str] = frozenset(),
    as_rows: str | None = None,
    anchors: Anchors | None = None,
    in_lots: bool = True,
) -> Formulation:
    """`objective` and `limits` replace the plan's. The row `as_rows` gets rows even where bounds would do."""
    builder = Builder()
    try:
        portfolios = Portfolios(plan, builder, lifted)
    except Refusal as refusal:
        raise BookError(
            [Finding(f"costs_from_cash: {refusal}", table_place(plan.unit.market.book, "settings"))]
        ) from None
    placer, errors = Placer(portfolios, anchors or {}), []
    # Bounds first, since some forms depend on whether a weight can be negative.
    for limit in sorted(plan.limits if limits is None else limits, key=lambda limit: not limit.sets_weights):
        try:
            placer.place(limit, as_rows=limit.rule.id == as_rows)
        except Refusal as refusal:
            errors.append(Finding(f"row {limit.rule.id}: {refusal}", limit.rule.at(refusal.column)))
    if errors:
        raise BookError(errors)
    if limits is None:
        spare_undrifted(portfolios)
    parts = objective_parts(portfolios, objective or plan.objective)
    builder.lot *= in_lots
    problem = builder.problem(*parts.values())
    return Formulation(plan, problem, portfolios, parts, placer.placed, placer.bounded, placer.least_sizes)


def objective_parts(portfolios: Portfolios, objective: Objective) -> dict[str, Sums]:
    unit, parts = portfolios.plan.unit, defaultdict(list)
    for term in objective.terms:
        sums = term.measure.form(portfolios[term.view], term.scope, term.weight < 0).sums
        parts[term.measure.name].append(sums.summed().times(term.weight * unit.share(term.view)))
    for view, weight in zip(unit.pooled, objective.impact_weights, strict=False):
        parts["impact"].append(market_cost_sums(portfolios[view]).summed().times(weight))
    if objective.tax_weight and portfolios.tax is not None:
        parts["tax"].append(portfolios.tax.objective_cost().times(objective.tax_weight / unit.pooled[0].base))
    return {name: Sums.total(sums) for name, sums in parts.items()}
