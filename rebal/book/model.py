"""The book, typed and immutable. Every per-security array follows the order of `Securities.symbols`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Protocol

import numpy as np

from rebal.arrays import Dates, Floats, Ints, Mask, Texts
from rebal.book.quotes import MarketData, Quotes
from rebal.book.settings import Settings
from rebal.findings import Finding, Place, name_key

CASH = "CASH"


@dataclass(frozen=True)
class Labels:
    """Who carries which label of one column: security `security[i]` carries `names[label[i]]`."""

    names: tuple[str, ...]  # one spelling per `name_key`, sorted by it
    label: Ints
    security: Ints


class Attributes(Protocol):
    """The securities' other columns. A column may be named in any spelling that `name_key` treats alike."""

    @property
    def names(self) -> tuple[str, ...]: ...

    def __contains__(self, column: str) -> bool: ...

    def labels(self, column: str) -> Labels:
        """Cells split at `;`. A blank cell carries no label."""

    def numbers(self, column: str) -> Floats:
        """Decimals, NaN where blank. Raises `BookError` at each cell that is not a number."""

    def dates(self, column: str) -> Dates:
        """NaT where blank. Raises `BookError` at each cell that is not a date."""

    def texts(self, column: str) -> Texts:
        """Cells as written, '' where blank."""


@dataclass(frozen=True)
class Securities:
    """Every security that the book holds, may buy or measures, sorted by `symbol_key`. `CASH` is always one."""

    symbols: Texts
    asset_type: Texts  # one of ASSET_TYPES
    price: Floats  # as quoted; NaN if unknown
    unit_value: Floats  # the base value of one unit (a future's notional); NaN if unknown; 1 for cash
    attributes: Attributes
    quotes: Quotes


@dataclass(frozen=True)
class Lots:
    """Tax lots, sorted by security, date and id. Short lots have negative quantities."""

    security: Ints
    id: Texts
    quantity: Floats
    cost_basis: Floats  # per unit, on the scale of `Securities.unit_value`
    acquired: Dates
    held_since: Dates  # the start of the holding period: before `acquired` after a wash sale
    tax_free: Mask
    rule: Texts  # '', 'keep' or 'sell_all'
    replacement: Mask  # these shares have washed a loss already, and cannot wash another


@dataclass(frozen=True)
class RecentSales:
    """Earlier sales. A negative quantity is a short that was covered."""

    security: Ints
    date: Dates
    quantity: Floats
    loss_per_share: Floats  # positive for a loss
    acquired: Dates  # NaT if not given
    held_since: Dates  # as for a lot


@dataclass(frozen=True)
class Account:
    name: str  # '' in a book without an account column
    value: Floats  # currency; a future's notional; the weights themselves in a book of weights
    quantity: Floats  # 0 if not held; NaN where only a value is known; for cash, its value
    buyable: Mask  # what this account may buy, its own cash lines included; no cash here means fully invested
    settings: Settings  # the book's, with this account's line of `accounts` laid over them
    lots: Lots | None = None  # None without a lots table
    recent_sales: RecentSales | None = None
    unmanaged: Mask | None = None  # None without a column of that name
    average_cost: Floats | None = None  # per unit, NaN where blank; None if the holdings give no cost basis
    offered: Mask | None = None  # what it could buy if everything had a price


@dataclass(frozen=True)
class Bound:
    """A number of the constraint sheet as the PM sees it: 7 for `7`, for `7%` and for a cell that shows 7%."""

    value: float
    percent: bool = False  # it carried a percent sign or format
    multiple: bool = False  # it was written `x1.5`
    column: str = ""  # it was written `x0.1 adv`: a multiple of this column, not of the portfolio under Versus


@dataclass(frozen=True)
class Rule:
    """One row of the constraint sheet. Of a disabled row, only `id`, `place` and `enabled` can be relied on."""

    id: str
    place: Place
    enabled: bool = True
    projection: str = ""
    aggregation: str = ""
    type: str = ""
    group: bool = False
    sell: float | None = None  # percent
    buy: float | None = None
    lower: Bound | None = None
    upper: Bound | None = None
    slack_below: Bound | None = None
    slack_above: Bound | None = None
    measure: str = ""
    versus: str = ""
    model: str = ""
    priority: str = ""  # '', 'low', 'medium' or 'high'
    penalty: float | None = None
    penalty_squared: float | None = None
    account: str = ""
    period: str = ""  # '', 'all' or a number
    note: str = ""
    columns: Mapping[str, int] = field(default_factory=dict, compare=False)  # `name_key` of a header -> its column

    def at(self, header: str) -> Place:
        """This row's cell under a header, such as 'Type'."""
        return replace(self.place, column=self.columns.get(name_key(header), 0), header=header)


@dataclass(frozen=True)
class ClassTarget:
    """A line of a benchmark such as `asset_class=equity`, which every security with that label counts towards."""

    column: str
    value: str
    weight: float
    place: Place

    @property
    def name(self) -> str:
        return f"{self.column}={self.value}"


@dataclass(frozen=True)
class RiskModel:
    """Annual risk in decimals, as a factor model or as one covariance. Cash has zeros and counts as covered."""

    origin: str  # in words, for the report
    place: Place
    factors: tuple[str, ...]  # sorted by `name_key`
    exposures: Floats  # securities x factors
    has_exposures: Mask
    has_risk: Mask  # who has everything that their risk needs
    factor_covariance: Floats | None = None  # positive semidefinite
    specific_variance: Floats | None = None
    specific_links: tuple[Ints, Ints, Floats] | None = None  # i < j and their specific covariance
    covariance: Floats | None = None  # securities x securities, positive semidefinite, in place of the two above
    statistical: bool = False  # the factors were estimated and have no names of the PM's
    gaps: Mapping[int, str] = field(default_factory=dict)  # why a security is not covered, where that is known


@dataclass(frozen=True)
class RiskTerm:
    """A line of `risk_terms`: one more variance that `utility` pays for."""

    place: Place
    model: str
    versus: str
    factor_aversion: float
    specific_aversion: float


@dataclass(frozen=True)
class Scenarios:
    """Returns by scenario: of securities, or of the factors of the main risk model."""

    place: Place
    returns: Floats  # scenarios x securities, or x factors
    by_factor: bool
    covered: Mask  # per security or per factor


@dataclass(frozen=True)
class Composites:
    """What funds hold, with funds of funds opened all the way down."""

    composite: Ints
    security: Ints
    weight: Floats


@dataclass(frozen=True)
class CostTiers:
    """Marginal cost rates, sorted by security, side and `up_to`. The last rate of a side goes on without end."""

    security: Ints
    buy: Mask
    up_to: Floats  # currency
    rate: Floats


@dataclass(frozen=True)
class Piecewise:
    """Points of one function of weight per security, sorted by security and weight; the end slopes go on."""

    security: Ints
    weight: Floats
    value: Floats


@dataclass(frozen=True)
class Quadratic:
    """h'Qh + linear'h, with Q positive semidefinite, over the securities named."""

    security: Ints
    matrix: Floats
    linear: Floats


@dataclass(frozen=True)
class Source:
    """Where one table came from and how it was read."""

    table: str
    path: Path
    sheet: str
    checksum: str  # SHA-256 of the file
    rows: int
    columns: Mapping[str, str] = field(default_factory=dict)  # header as written -> what it was read as
    dated: date | None = None  # the date that the table gives for itself


@dataclass(frozen=True)
class Book:
    path: Path
    securities: Securities
    accounts: tuple[Account, ...]  # sorted by name
    settings: Settings
    rules: tuple[Rule, ...] = ()
    # Keyed by the `name_key` of the table's suffix; '' is the plain table.
    benchmarks: Mapping[str, Floats] = field(default_factory=dict)
    risk_models: Mapping[str, RiskModel] = field(default_factory=dict)
    risk_terms: tuple[RiskTerm, ...] = ()
    factor_budgets: Mapping[str, float] = field(default_factory=dict)  # by the factor's `name_key`
    scenarios: Scenarios | None = None
    composites: Composites | None = None
    cost_tiers: CostTiers | None = None
    # Keyed by the `name_key` of TABLE in the measures `piecewise:TABLE` and `quadratic:TABLE`.
    piecewise: Mapping[str, Piecewise] = field(default_factory=dict)
    quadratic: Mapping[str, Quadratic] = field(default_factory=dict)
    # Keyed as `benchmarks` is. A benchmark's weights and its classes' add up to 1.
    class_targets: Mapping[str, tuple[ClassTarget, ...]] = field(default_factory=dict)
    market_data: MarketData | None = field(default=None, repr=False, compare=False)
    in_currency: bool = True  # false when the holdings are only weights
    sources: tuple[Source, ...] = ()
    warnings: tuple[Finding, ...] = ()
    # The tables as read, for writing the book out again. Only `rebal.book` looks inside.
    tables: object = field(default=None, repr=False, compare=False)


@dataclass(frozen=True)
class TradeList:
    """Trades read back from a file, one line per account and security. Buys are positive."""

    account: Ints  # index into `Book.accounts`
    security: Ints
    quantity: Floats  # NaN where the security has no unit value
    value: Floats  # currency; quantity x unit value wherever there is a quantity
    # (account, security, lot id) -> units sold, where the list came with its lot sales.
    lots: Mapping[tuple[int, int, str], float] = field(default_factory=dict)
    warnings: tuple[Finding, ...] = ()


def held_or_buyable(book: Book) -> Mask:
    """The securities that some account holds or may buy."""
    return np.asarray(np.logical_or.reduce([(one.value != 0) | one.buyable for one in book.accounts]))
