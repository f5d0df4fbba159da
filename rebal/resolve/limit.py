"""One row of the sheet, applied to one portfolio."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from rebal.arrays import Floats, Ints, Texts
from rebal.book.model import Rule
from rebal.measures.base import Measure, Scope, Weights
from rebal.portfolio.view import PortfolioView

# The precedence of a per-security row: the smaller wins. A total has none.
TOTAL, BY_POSITION, BY_LABEL, BY_WILDCARD, BY_DEFAULT = range(5)
LOWER, UPPER = 0, 1


class Range(NamedTuple):
    """Per line, in the units of the measure's value; infinite where there is no bound."""

    lower: Floats
    upper: Floats


@dataclass(eq=False)
class Limit:
    rule: Rule
    measure: Measure
    views: tuple[PortfolioView, ...]  # several when the row is on the sum over periods
    scope: Scope
    level: int
    written: Range
    owed: Range  # what is left of it after precedence: the audit holds the portfolio to this
    enforced: Range  # what the solver is given: less than is owed where a Sell/Buy row forbids the rest
    slack: tuple[float | None, float | None] = (None, None)
    per_cell: Range | None = None  # how far each bound moves per unit typed, where that is not `unit`
    empty: bool = False  # its Type matches nothing
    before: Floats = field(default_factory=lambda: np.empty(0))
    model_line: Ints | None = None  # of a per-security row that bounds a model's shared lines instead: which ones
    lost_to: tuple[Texts, Texts] | None = None  # per side and line, the id of the row that prevailed; '' if none

    @property
    def view(self) -> PortfolioView:
        return self.views[0]

    @property
    def unit(self) -> float:
        """What 1 in the sheet is, as a value of the measure."""
        return 0.01 if self.measure.unit == "percent" else 1.0

    @property
    def priced(self) -> bool:
        return self.rule.penalty is not None or self.rule.penalty_squared is not None

    @property
    def firm(self) -> bool:
        """Whether its range holds whatever happens."""
        return not self.rule.priority and not self.priced

    @property
    def sets_weights(self) -> bool:
        """Whether it bounds single securities' weights in one portfolio."""
        singly = self.level != TOTAL and self.model_line is None
        return singly and self.measure.name == "weight" and len(self.views) == 1

    @property
    def bounded(self) -> Ints:
        """What each line of a per-security row bounds: a security, or a line of the model."""
        return self.scope.security if self.model_line is None else self.model_line

    def value(self, weights: Mapping[PortfolioView, Weights]) -> Floats:
        first, *later = (self.measure.value(weights[view], self.scope) for view in self.views)
        return sum(later, first)

    def widened(self, target: Range) -> Range:
        """The hard range around a target."""
        below, above = ((np.inf if self.priced else 0.0) if slack is None else slack for slack in self.slack)
        return Range(target.lower - below, target.upper + above)

    def hardened(self) -> Limit | None:
        """Only what can never give way, if anything."""
        hard = self.widened(self.enforced)
        if self.rule.priority or not (np.isfinite(hard.lower).any() or np.isfinite(hard.upper).any()):
            return None
        rule = replace(self.rule, penalty=None, penalty_squared=None)
        return replace(self, rule=rule, enforced=hard, slack=(None, None))
