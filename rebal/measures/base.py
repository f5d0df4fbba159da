"""What every measure is given, and what it gives."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from rebal.arrays import Floats, Ints, Mask, Texts, totals
from rebal.portfolio.target import Target
from rebal.portfolio.view import PortfolioView
from rebal.problem.builder import Builder
from rebal.problem.sums import Kind, Sums
from rebal.tolerances import NO_WEIGHT

if TYPE_CHECKING:
    from rebal.tax.accounting.ledger import Ledger
    from rebal.tax.formulation.tax_terms import TaxForm

Unit: TypeAlias = Literal["percent", "number", "count", "currency"]
# Over a denominator of zero, a numerator this small is zero too: it is within what the audit allows a row.
_NO_NUMERATOR = 1e-7


@dataclass(frozen=True)
class Scope:
    """The sets that one row measures, a line each: line `line[i]` includes security `security[i]`. Sorted by line."""

    subjects: Texts
    line: Ints
    security: Ints
    whole: bool = False  # the one set is the whole portfolio
    reference: Floats | None = None  # the weights that `Versus` names
    model: str = ""
    # Of a projection row: each line's factors, and each entry's exposure to them.
    factors: tuple[Ints, ...] | None = None
    exposure: Floats | None = None  # of a model's lines, the share of each entry that counts
    unmet: Floats | None = None  # of a model's lines, what the reference lacks of each one's target

    @staticmethod
    def everything(view: PortfolioView, reference: Floats | None = None, model: str = "") -> Scope:
        present = view.live.copy() if reference is None else view.live | (reference != 0)
        for member in view.members or (view,):
            present[member.cash_line] = True
        security = np.flatnonzero(present)
        return Scope(
            np.array(["portfolio"], object), np.zeros(len(security), np.intp), security, True, reference, model
        )

    @staticmethod
    def of_lines(target: Target, chosen: Mask | None = None, model: str = "") -> Scope:
        """The lines of a model that several securities count towards: all of them, or some."""
        lines = target.lines
        chosen = np.ones(len(lines), bool) if chosen is None else chosen
        kept, place = chosen[lines.line], np.cumsum(chosen) - 1
        entries = (place[lines.line[kept]], lines.security[kept])
        scope = Scope(lines.names[chosen], *entries, reference=target.weights, model=model)
        return replace(scope, exposure=lines.share[kept], unmet=target.unmet[chosen])

    def __len__(self) -> int:
        return len(self.subjects)

    @property
    def at(self) -> Floats:
        """Each entry's weight in the reference."""
        return np.zeros(len(self.security)) if self.reference is None else self.reference[self.security]

    def of_reference(self, coefficients: Floats | float) -> Floats:
        """Each line's total in the reference."""
        return self.total(coefficients * self.at) + (0.0 if self.unmet is None else self.unmet)

    def keep(self, entries: Mask) -> Scope:
        exposure = None if self.exposure is None else self.exposure[entries]
        return replace(self, line=self.line[entries], security=self.security[entries], exposure=exposure)

    def sets(self) -> list[Ints]:
        return np.split(self.security, np.searchsorted(self.line, np.arange(1, len(self))))[: len(self)]

    def total(self, amounts: Floats | Mask) -> Floats:
        """Each line's sum of an amount per entry."""
        return totals(self.line, amounts, len(self))

    def sums(self, kind: Kind, var: Ints, coef: ArrayLike = 1.0, at: ArrayLike = 0.0) -> Sums:
        """A term per entry. `var` gives the variable of every security of the book."""
        return Sums.of(kind, var[self.security], coef, at, row=self.line, count=len(self))


@dataclass(frozen=True)
class Weights:
    """A view's weights at the start and at the end of its period."""

    view: PortfolioView
    before: Floats
    after: Floats
    members: tuple[Weights, ...] = ()
    cost: Floats | None = None  # per security, where accounts share the impact of their trades
    ledger: Ledger | None = None  # of all the accounts that are solved together

    def held(self, scope: Scope) -> Floats:
        """Each entry's weight, less the reference's."""
        return self.after[scope.security] - scope.at

    def traded(self, scope: Scope) -> Floats:
        return self.after[scope.security] - self.before[scope.security]


@dataclass
class Variables:
    """A view's variables, per security: its weight is x[hold], and its trade x[trade] - origin."""

    view: PortfolioView
    builder: Builder
    own: Ints | None  # an account's weights; those of a pooled view are derived, and only when they are needed
    members: tuple[Variables, ...] = ()
    previous: Variables | None = None
    shared_impact: bool = False  # impact and tiers are charged on the pooled trades of several accounts
    tax: TaxForm | None = None  # of all the accounts that are solved together
    made: dict[Any, Any] = field(default_factory=dict)  # derived variables, kept for the next measure that needs them

    @cached_property
    def hold(self) -> Ints:
        if self.own is not None:
            return self.own
        return self._combined([(member.hold, self.view.share(member.view)) for member in self.members])

    @cached_property
    def trade(self) -> Ints:
        if self.previous is None:
            return self.hold
        return self._combined([(self.hold, 1.0), (self.previous.hold, -self.previous.view.base / self.view.base)])

    @property
    def origin(self) -> Floats:
        return self.view.today if self.previous is None else np.zeros(self.view.market.size)

    def _combined(self, parts: list[tuple[Ints, float]]) -> Ints:
        lines = np.arange(self.view.market.size)
        sums = [Sums.of(Kind.LINEAR, var, coef, row=lines, count=len(lines)) for var, coef in parts]
        return self.builder.define(Sums.total(sums))


@dataclass(frozen=True)
class Form:
    """A measure's lines in the problem, in the units of its value."""

    sums: Sums
    root: bool = False  # see `Rows.root`
    per: Sums | None = None  # the measure is sums / per
    # `sums` may be only an upper estimate, exact when pushed down. Then this is the form for a floor.
    for_floor: Sums | None = None


@dataclass(frozen=True)
class Interval:
    """Per line, the bounds of a variable, one unit of which is `slope` of the measure."""

    var: Ints
    lower: Floats
    upper: Floats
    slope: Floats


class Measure(ABC):
    """Scope, slack, priority, penalty, account and period wrap a measure from outside."""

    unit: Unit = "percent"
    in_shares = False  # its unit is a number, of shares
    counts_cash: ClassVar[bool] = False
    never_negative: ClassVar[bool] = False  # so that a floor of 0 needs no row
    takes_versus: ClassVar[bool] = True
    takes_factors: ClassVar[bool] = False  # it has a meaning on a projection row
    adds_up: ClassVar[bool] = True  # its sum over periods has a meaning
    only_totals: ClassVar[bool] = False  # it says nothing of one security alone
    may_skip_futures: ClassVar[bool] = False  # `count_futures` applies to it
    sees_all: ClassVar[bool] = False  # securities count that the account cannot hold itself

    def __init__(self, name: str) -> None:
        self.name = name

    @abstractmethod
    def value(self, weights: Weights, scope: Scope) -> Floats:
        """Each line's value, with percentages as decimals. Raises `Refusal` if the book lacks something."""

    @abstractmethod
    def form(self, variables: Variables, scope: Scope, floor: bool) -> Form:
        """`floor` is whether the value will be bounded from below."""

    def covers(self, view: PortfolioView, scope: Scope) -> Scope:
        """The part of a row's sets that this measure counts."""
        if self.may_skip_futures and scope.whole and not view.settings.count_futures:
            scope = scope.keep(~view.market.future[scope.security])
        return scope if self.counts_cash else scope.keep(~view.market.cash[scope.security])

    def interval(self, variables: Variables, scope: Scope, lower: Floats, upper: Floats) -> Interval | None:
        """Bounds on each security's value of this measure as bounds on one variable, if they come to that."""
        return None

    def per_weight(self, view: PortfolioView, scope: Scope) -> Floats:
        """Per entry, what a weight of 1 is in the measure's unit."""
        if not self.in_shares:
            return np.full(len(scope.security), view.base if self.unit == "currency" else 1.0)
        unit_value = view.market.book.securities.unit_value
        priced = (unit_value > 0) | (np.bincount(scope.security, minlength=len(unit_value)) == 0)
        view.require(priced, f"price to count the shares of {self.name} by", scope.reference)
        return view.base / np.where(unit_value > 0, unit_value, np.inf)[scope.security]

    def cannot_be_negative(self, scope: Scope) -> bool:
        return self.never_negative

    def subjects(self, scope: Scope) -> Texts:
        return scope.subjects

    def magnitude(self, view: PortfolioView) -> float:
        """The size of the value when it is as large as a whole portfolio's weight. Tolerances scale with it."""
        if self.in_shares:
            unit_value = view.market.book.securities.unit_value[view.live & ~view.market.cash]
            return view.base / float(np.median(unit_value[unit_value > 0]) if (unit_value > 0).any() else 1.0)
        return view.base if self.unit == "currency" else 1.0


class TradeMeasure(Measure):
    """A measure of trades. Of pooled accounts it is the sum of each one's, as their trades do not cancel."""

    takes_versus = False
    never_negative = True

    @abstractmethod
    def account_value(self, weights: Weights, scope: Scope) -> Floats: ...

    @abstractmethod
    def account_form(self, variables: Variables, scope: Scope, floor: bool) -> Sums: ...

    def value(self, weights: Weights, scope: Scope) -> Floats:
        parts = [
            self.account_value(w, scope) * self._share(weights.view, w.view) for w in weights.members or (weights,)
        ]
        return sum(parts[1:], parts[0])

    def form(self, variables: Variables, scope: Scope, floor: bool) -> Form:
        accounts = variables.members or (variables,)
        parts = [self.account_form(u, scope, floor).times(self._share(variables.view, u.view)) for u in accounts]
        return Form(Sums.total(parts))

    def _share(self, view: PortfolioView, account: PortfolioView) -> float:
        """A percentage is of the account's own value. Amounts, counts and shares add up as they are."""
        return view.share(account) if self.unit == "percent" else 1.0


def quotient(above: Floats, below: Floats) -> Floats:
    """NaN for nothing over nothing, which no bound is broken by; infinite for something over nothing."""
    some = np.abs(below) > NO_WEIGHT
    unbounded = np.where(np.abs(above) > _NO_NUMERATOR, np.copysign(np.inf, above), np.nan)
    return np.where(some, above / np.where(some, below, 1.0), unbounded)
