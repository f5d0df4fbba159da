"""The rows of the sheet and the built-in rules, as cells with bounds."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from rebal.arrays import Floats, Ints, Mask
from rebal.audit.implicit_limits import _WHOLE_LOT, _tests
from rebal.audit.plan_audit import Audit
from rebal.audit.post_trade import NO_CASH, NO_CASH_FRACTIONAL
from rebal.audit.row_status import TOLERANCE, Judged
from rebal.engine.results.what_if.formula_builder import NoFormula, addresses
from rebal.engine.results.what_if.portfolio_cells import PortfolioCells
from rebal.live_model import LiveLimit, row_name
from rebal.measures.ratios import Ratio
from rebal.measures.thresholds import Threshold
from rebal.portfolio.min_pieces import min_piece
from rebal.portfolio.view import PortfolioView
from rebal.problem.sums import STEP_TOLERANCE, Kind, Sums
from rebal.resolve.limit import Limit
from rebal.tolerances import ROUNDOFF, SAME_QUANTITY

# A sheet keeps 14 or 15 digits of a price, so a count of billions of shares is whole only to within this share of it.
_LOST_DIGITS = 1e-13


def live_limits(cells: PortfolioCells, audit: Audit) -> tuple[list[LiveLimit], list[str]]:
    """Those of the first period that formulas can follow, and the names of the others."""
    limits, unfollowed = [], []
    place = {rule.id: place for place, rule in enumerate(audit.plan.rules)}
    for row in sorted(audit.rows, key=lambda row: place[row.limit.rule.id]):
        try:
            limits += [_of_row(cells, audit, row)] if row.limit.view.period == 1 and len(row.after) else []
        except NoFormula:
            unfollowed.append(row_name(row.limit.rule.id))
    for view in audit.plan.unit.first:
        tests = _tests(audit.plan, view, audit.orders[view], audit.weights[view])
        words = {name: said for name, _, said in tests}
        unknown = [name for name in words if name not in BUILT_IN_RULES]
        try:
            cells.require_one_balance([view])
        except NoFormula:
            unknown.append("cash")
        for name, which, cell, lower, upper, tolerance in _built_in(cells, audit, view):
            security = np.flatnonzero(which)
            bounds = (np.broadcast_to(side, which.shape)[security] for side in (lower, upper))
            about = (f"({name})", view.name, view.market.symbols[security], cell[security])
            shown = cells.hold(view)[security]
            if name in words and name not in unknown and len(security):
                limits.append(LiveLimit(*about, next(bounds), next(bounds), tolerance, words=words[name], shown=shown))
        unfollowed += [f"the rule ({name})" for name in unknown]
    return limits, unfollowed + ["the tax rules"] * audit.plan.unit.has_lots


def _of_row(cells: PortfolioCells, audit: Audit, row: Judged) -> LiveLimit:
    limit, measure = row.limit, row.limit.measure
    if len(limit.views) > 1:
        raise NoFormula
    if cells.market.cash[limit.scope.security].any():
        cells.require_one_balance(limit.view.members or (limit.view,))
    tolerance = TOLERANCE * measure.magnitude(limit.view)
    value = cells.measured(measure, limit.view, limit.scope, row.after, tolerance / 10)
    exempt = None
    if isinstance(measure, Threshold):
        exempt = cells.builder.define(_exemptions(cells, measure, limit, value))
        if ((cells.builder.start[exempt] > 0) != measure.exempt(audit.weights[limit.view], limit.scope)).any():
            raise NoFormula
    overridden = (limit.owed.lower != limit.written.lower) | (limit.owed.upper != limit.written.upper)
    below, above = ((np.inf if limit.priced else 0.0) if slack is None else slack for slack in limit.slack)
    return LiveLimit(
        *(limit.rule.id, limit.view.name, measure.subjects(limit.scope), value, *limit.owed, tolerance),
        slack=(below, above),
        exempt=exempt,
        resting=np.where(overridden, "overridden", "empty" if limit.empty else "").astype(object),
        may_be_undefined=isinstance(measure, Ratio),
    )


def _exemptions(cells: PortfolioCells, measure: Threshold, limit: Limit, size: Ints) -> Sums:
    """Per line, how many excuses a small size has: it is none, it closes a position, or it is no less than was held."""
    scope, view = limit.scope, limit.view
    hold, spared = cells.hold(view)[scope.security], measure.spared(view, scope)

    def steps(kind: Kind, var: Ints, coef: ArrayLike, at: Floats | float = 0.0) -> Sums:
        return Sums.of(kind, var, coef, at, row=scope.line, count=len(scope))

    nothing = steps(Kind.ABOVE, size, -1.0).plus(1.0)
    if measure.of_trades:
        closed = (steps(Kind.ABOVE, hold, -1.0) + steps(Kind.BELOW, hold, -1.0)).plus(1.0)
        return nothing + closed if view.settings.allow_closeout else nothing
    today = scope.at + np.nan_to_num(spared)
    kept_long = steps(Kind.ABOVE, hold, 1.0 * (spared > 0), today - 2 * STEP_TOLERANCE)
    return nothing + kept_long + steps(Kind.BELOW, hold, 1.0 * (spared < 0), today + 2 * STEP_TOLERANCE)


BUILT_IN_RULES = ("no shorts", "cash", "may not be bought", "no crossing", "fully invested", "whole lots", "min_piece")


def _built_in(
    cells: PortfolioCells, audit: Audit, view: PortfolioView
) -> Iterator[tuple[str, Mask, Ints, Floats | float, Floats | float, float]]:
    """Each rule of `rebal.audit.implicit_limits` as a range: its name, securities, cells, bounds and tolerance."""
    hold, today, floor = cells.hold(view), view.today, audit.plan.floor[view]
    listed, balance = hold != cells.builder.zero, np.arange(len(hold)) == view.cash_line
    risky = listed & ~view.market.cash
    yield "no shorts", risky, hold, floor, np.inf, TOLERANCE
    no_cash = NO_CASH_FRACTIONAL if (risky & (view.lot_size == 0)).any() else NO_CASH
    yield "cash", balance, hold, floor, np.inf, TOLERANCE if floor[view.cash_line] else no_cash
    least = np.where(floor < np.minimum(today, 0), np.minimum(today, 0), -np.inf)
    yield "may not be bought", risky & (~view.buyable | view.barred), hold, least, np.maximum(today, 0), TOLERANCE
    if not view.settings.allow_crossing:
        sides = np.where(today > 0, 0, -np.inf), np.where(today < 0, 0, np.inf)
        yield "no crossing", risky & (today != 0), hold, *sides, TOLERANCE
    yield "fully invested", balance, hold, -np.inf, view.lot[view.live].sum(), TOLERANCE
    in_lots = risky & (view.lot_size > 0)
    yield "whole lots", in_lots, _odd_lots(cells, view, in_lots), -np.inf, 0.0, _WHOLE_LOT
    in_pieces = risky & (min_piece(view) > 0)
    yield "min_piece", in_pieces, _small_pieces(cells, view, in_pieces), -np.inf, 0.0, 0.0


def _odd_lots(cells: PortfolioCells, view: PortfolioView, which: Mask) -> Ints:
    """How far each trade is from a whole number of lots. One that closes a position may be any size."""
    builder, odd = cells.builder, np.full(len(which), cells.builder.zero)
    amount, hold, lot = cells.amount[view][which], cells.hold(view)[which], view.lot[which] * view.base
    lots = (f"{x}/{size:.15G}" for x, size in zip(addresses(amount), lot.tolist(), strict=True))
    formulas = [f"(ABS({n}-ROUND({n},0))-ABS({n})*{_LOST_DIGITS:G})" for n in lots]
    counts = builder.start[amount] / lot
    values = np.abs(counts - np.round(counts)) - np.abs(counts) * _LOST_DIGITS
    if view.settings.allow_closeout:
        formulas = [f"(ABS({x})>{ROUNDOFF:G})*{text}" for x, text in zip(addresses(hold), formulas, strict=True)]
        values *= np.abs(builder.start[hold]) > ROUNDOFF
    odd[which] = builder.cells(formulas, values)
    return odd


def _small_pieces(cells: PortfolioCells, view: PortfolioView, which: Mask) -> Ints:
    """1 where a trade, or the position that it leaves, is under the least piece."""
    builder, small = cells.builder, np.full(len(which), cells.builder.zero)
    amount, hold = cells.amount[view][which], cells.hold(view)[which]
    least = ((min_piece(view) - SAME_QUANTITY) * view.market.book.securities.unit_value)[which]
    strict = not view.settings.allow_closeout  # even a trade that closes a position must be a whole piece
    formulas = [
        f"({x}<>0)*IF(ABS({h})>{ROUNDOFF:G},MIN(ABS({x}),ABS({h})*{view.base:.15G})<{m:.15G},"
        f"{strict:d}*(ABS({x})<{m:.15G}))"
        for x, h, m in zip(addresses(amount), addresses(hold), least.tolist(), strict=True)
    ]
    traded, left = np.abs(builder.start[amount]), np.abs(builder.start[hold])
    short = np.where(left > ROUNDOFF, np.minimum(traded, left * view.base) < least, strict & (traded < least))
    small[which] = builder.cells(formulas, (short & (traded > 0)).astype(float))
    return small
