"""The keys of `summary.json`, and what each holds. Every value is of one of JSON's own types."""

from __future__ import annotations

from typing import TypedDict


class InputFile(TypedDict):
    table: str
    file: str
    sheet: str
    sha256: str


class Concern(TypedDict):
    code: str
    message: str
    acknowledge: str  # what to write in the setting of that name once it has been looked into


class Summary(TypedDict, total=False):
    """Weights, returns and risks are decimals, and amounts are in currency. None means that there is no such figure."""

    format: int
    version: str
    status: str
    verdict: str  # the status in plain words
    as_of: str | None
    prices_as_of: str | None  # the date of the oldest price in use, where a table states it
    base_currency: str | None
    inputs: list[InputFile]
    trade_settings: dict[str, dict[str, float | str]]  # by account, what `orders` and `apply` need to know of the run
    errors: list[str]
    warnings: list[str]
    warning_codes: list[str]  # of each of the warnings, in turn
    concerns: list[Concern]  # those of the warnings that could make the trades wrong
    ready: bool  # the exit code is 0 and there is no concern
    notes: list[str]

    objective: str | None
    objective_value: float | None
    bound: float | None  # proven: no list has a better objective value
    gap: float | None  # |objective_value - bound| / |objective_value|
    breach_proven: bool | None  # of a run that is `breached`: true if no list meets every row, false if one may
    solver: str | None
    seconds: float | None
    conflict: list[str]  # the ids of the rows of the first conflict
    conflicts: list[list[str]]

    value: float | None
    cash_flow: float | None
    cash_before: float | None
    cash_after: float | None
    turnover: float | None
    cost: float | None
    tax: float | None
    tax_caused: float | None  # `tax`, less the tax with no trades
    realised_gain: float | None  # of the sales: by their lots, or else at the holdings' average cost
    return_before: float | None
    expected_return: float | None
    risk_before: float | None
    risk: float | None
    tracking_error_before: float | None
    tracking_error: float | None
    beta_before: float | None
    beta: float | None
    names_before: int | None
    names: int | None
    trades: int | None

    # Where the book has such a column. Each also comes with `_before` and `_benchmark`.
    duration: float
    coupon: float
    years_to_maturity: float

    # Of some objectives and modes only.
    implied_risk_aversion: float
    parity_miss: float
    nash_converged: bool

    # Of a frontier: what was varied, in which unit, and its value today.
    vary: str
    vary_unit: str
    vary_before: float | None

    risk_models: dict[str, str]  # how each was given or estimated, by its NAME; '' is the plain one

    # Of a backtest. There `turnover` is that of a year, and `cost`, `tax` and `trades` are totals.
    start: str  # `as_of` is the last date
    every: str
    statuses: dict[str, int]  # on how many dates the run ended in each
    initial_value: float | None
    final_value: float | None
    total_return: float | None  # time-weighted
    annual_return: float | None
    benchmark_return: float | None
    max_drawdown: float | None
    realised_risk: float | None
    predicted_risk: float | None
    realised_tracking_error: float | None
    predicted_tracking_error: float | None
    gains: float | None
    harvested: float | None
