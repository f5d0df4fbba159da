"""The least and the most that each row, and each weight, can be under the other rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.engine.diagnose.iis import NOTHING, hard_limits
from rebal.engine.optimize.plan_solution import exact_problem, options_of
from rebal.engine.results.table_builder import TableBuilder
from rebal.formulate.formulation import formulate
from rebal.measures.base import Form, quotient
from rebal.problem.definition import Problem, Rows
from rebal.problem.solution import Options
from rebal.problem.sums import Kind, Sums
from rebal.resolve.limit import TOTAL, Limit
from rebal.resolve.plan import Plan
from rebal.solve import nonconvex
from rebal.tolerances import SAME_NUMBER

# A ratio has no meaning as its denominator vanishes, so its extremes are sought above one basis point.
_LEAST_DENOMINATOR = 1e-4


def add_ranges(frames: TableBuilder, plan: Plan) -> None:
    """Blank where there is no end, or where none was found."""
    limits = hard_limits(plan)
    for limit in plan.limits:
        if limit.level == TOTAL:
            others = [other for other in limits if other.rule.id != limit.rule.id]
            least, most = (row_extremes(plan, limit, others, sign) / limit.unit for sign in (1.0, -1.0))
            subjects = limit.measure.subjects(limit.scope)
            columns = {"constraint": limit.rule.id, "subject": subjects, "unit": limit.measure.unit}
            frames.add("ranges", limit.view, len(subjects), least=least, most=most, **columns)
    formulation = formulate(plan, NOTHING, limits)
    for view in plan.unit.first:
        security = np.flatnonzero(view.live)
        weights = Sums.of(
            Kind.LINEAR, formulation.portfolios[view].hold[security], row=np.arange(len(security)), count=len(security)
        )
        least, most = (100 * _extremes(plan, exact_problem(formulation), Form(weights), sign) for sign in (1.0, -1.0))
        columns = {"constraint": "(weight)", "subject": view.market.symbols[security], "unit": "percent"}
        frames.add("ranges", view, len(security), least=least, most=most, **columns)


def row_extremes(plan: Plan, limit: Limit, others: list[Limit], sign: float) -> np.ndarray:
    """Each line's least value if `sign` is 1, its most if -1."""
    formulation = formulate(plan, NOTHING, others)
    forms = [limit.measure.form(formulation.portfolios[view], limit.scope, sign < 0) for view in limit.views]
    scale = 1 / limit.measure.magnitude(limit.view)
    sums = Sums.total([form.sums if form.for_floor is None else form.for_floor for form in forms]).times(scale)
    extremes = _extremes(plan, formulation.with_parts({}).problem, replace(forms[0], sums=sums), sign)
    return np.asarray(extremes / scale)


def _extremes(plan: Plan, problem: Problem, form: Form, sign: float) -> np.ndarray:
    values = []
    for line in np.arange(len(form.sums))[:, None]:
        options = replace(options_of(plan.unit.pooled[0].settings), ties=False, gap=0.0)
        own = Form(form.sums.take(line), form.root, None if form.per is None else form.per.take(line))
        values.append(_extreme(problem, own, sign, options))
    return np.round(values, 10)


def _extreme(problem: Problem, form: Form, sign: float, options: Options) -> float:
    if form.per is not None:
        return _extreme_ratio(problem, form.sums, form.per, sign, options)
    objective = form.sums
    if form.root or (sign < 0 and (form.sums.kind == Kind.SQUARE).any()):
        objective = Sums.of(Kind.LINEAR, [problem.size])
        tied = Rows.hard(form.sums - objective, *((-np.inf, 0.0) if sign > 0 else (0.0, np.inf)), root=form.root)
        problem = replace(
            problem.widened(np.full(1, -np.inf), np.full(1, np.inf)), rows=Rows.stack([problem.rows, tied])
        )
    found = nonconvex.minimize(replace(problem, objective=objective.times(sign)), options)
    return np.nan if found.x is None else float(objective.values(found.x)[0])


def _extreme_ratio(problem: Problem, above: Sums, below: Sums, sign: float, options: Options) -> float:
    """Dinkelbach's method, among the portfolios whose denominator is not next to nothing."""
    problem = replace(problem, rows=Rows.stack([problem.rows, Rows.hard(below, lower=_LEAST_DENOMINATOR)]))
    ratio = 0.0
    for _ in range(30):
        found = nonconvex.minimize(replace(problem, objective=(above - below.times(ratio)).times(sign)), options)
        if found.x is None:
            return np.nan
        earlier, ratio = ratio, float(quotient(above.values(found.x), below.values(found.x))[0])
        if abs(ratio - earlier) < SAME_NUMBER:
            break
    return ratio
