"""Every line of a portfolio's model, with its target and the band that the rows put around it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rebal.arrays import Floats, Ints, Mask, Texts, totals
from rebal.findings import name_key
from rebal.portfolio.target import Target
from rebal.portfolio.view import PortfolioView
from rebal.resolve.limit import LOWER, TOTAL, UPPER, Limit, Range
from rebal.resolve.plan import Plan
from rebal.tolerances import NO_WEIGHT


@dataclass(frozen=True)
class Bands:
    """The model's shared lines, and then a line per other security. Weights leave out what is set aside."""

    target: Target
    names: Texts
    own: Ints  # the securities that are lines of their own
    aim: Floats
    band: Range

    def held(self, weights: Floats) -> Floats:
        managed = weights - self.target.investable.aside
        return np.append(self.target.lines.total(managed), managed[self.own])

    def outside(self, weights: Floats) -> Mask:
        held = self.held(weights)
        return np.asarray((held < self.band.lower - NO_WEIGHT) | (held > self.band.upper + NO_WEIGHT))

    def securities(self, chosen: Mask) -> Mask:
        """Those that count towards the chosen lines."""
        lines = self.target.lines
        found = totals(lines.security, chosen[lines.line], len(self.target.weights)) > 0
        found[self.own] = chosen[len(lines) :]
        return found


def bands_of(plan: Plan, view: PortfolioView) -> Bands:
    target, aside = view.goal, view.investable.aside
    own = np.flatnonzero((view.live | (target.weights != 0)) & ~target.grouped & ~view.unmanaged)
    names, aim = np.append(target.lines.names, view.market.symbols[own]), target.weights[own] - aside[own]
    aim = np.append(target.lines.weights, aim)
    band = Range(np.full(len(aim), -np.inf), np.full(len(aim), np.inf))
    place = np.full(view.market.size, -1)
    place[own] = len(target.lines) + np.arange(len(own))
    for limit in plan.limits:
        if limit.views == (view,) and limit.measure.name == "weight" and not limit.rule.projection:
            scope, line = limit.scope, _lines_bounded(limit, target, place, names)
            shares = 1.0 if scope.exposure is None else scope.exposure
            shift = scope.of_reference(shares) - scope.total(shares * aside[scope.security])
            for side, tighten in ((LOWER, np.maximum), (UPPER, np.minimum)):
                tighten.at(band[side], line[line >= 0], (limit.owed[side] + shift)[line >= 0])
    return Bands(target, names, own, aim, band)


def _lines_bounded(limit: Limit, target: Target, place: Ints, names: Texts) -> Ints:
    """Per line of a limit, the line of the model whose weight it bounds; -1 for none."""
    rule, scope = limit.rule, limit.scope
    if limit.model_line is not None:
        return limit.model_line if limit.view.versus(rule.versus) is target else np.full(len(scope), -1)
    if limit.level != TOTAL:
        return place[scope.security]
    column = name_key(rule.aggregation)
    if column == "position":  # Group is set, though each line is one security with any that count as it
        symbols = {name: n for n, name in enumerate(names)}
        return np.array([symbols.get(subject, -1) for subject in scope.subjects], np.intp)
    classes = {name_key(one.value): n for n, one in enumerate(target.classes) if name_key(one.column) == column}
    lines = np.array([classes.get(name_key(subject), -1) for subject in scope.subjects], np.intp)
    # A class's total is its line only if nothing else, such as a security with a line of its own, is in it.
    others = scope.total((place[scope.security] >= 0) & limit.view.live[scope.security]) > 0
    return np.where(others, -1, lines)
