"""Every setting: its default, the values it may take and its line in the manual."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from math import inf
from typing import Any

from rebal.findings import name_key

OBJECTIVES = (
    "closest",
    "utility",
    "min_risk",
    "min_tracking_error",
    "min_shortfall",
    "min_mad",
    "min_turnover",
    "max_return",
    "max_sharpe",
    "max_information_ratio",
    "risk_parity",
)
ASSET_TYPES = ("regular", "cash", "currency", "future", "composite")
# These may also be given for one period, as `cash_flow_2`.
BY_PERIOD = (
    *("cash_flow", "alpha", "buy_cost", "sell_cost", "impact", "fixed_cost", "short_cost", "risk_aversion"),
    *("alpha_multiplier", "cost_multiplier"),
)


def _setting(default: Any, kind: str, about: str, low: float = -inf, high: float = inf, *choices: str) -> Any:
    """`kind` is number, whole, flag, date, text or choice; numbers must lie within [low, high]."""
    return field(default=default, metadata={"kind": kind, "about": about, "low": low, "high": high, "choices": choices})


def _choice(default: str | None, about: str, *choices: str) -> Any:
    return _setting(default, "choice", about, -inf, inf, *choices)


@dataclass(frozen=True)
class Settings:
    objective: str | None = _choice(
        None, "What to optimize. Blank: utility with a risk model and a benchmark or alphas, else closest.", *OBJECTIVES
    )
    benchmark: str | None = _setting(None, "text", "The NAME of the `benchmark_NAME` table to follow.")
    cash_reserve: float = _setting(0.0, "number", "Stays in cash, outside the model: currency, or a share with %.", 0)
    unmanaged: str | None = _setting(None, "text", "Never traded, and outside the model: `AAPL;MSFT`, or `COL=VALUE`.")
    menu: str | None = _setting(None, "text", "All that an account may buy: `FXAIX;FXNAX`, or `COL=VALUE`.")
    trade_only_drifted: bool = _setting(False, "flag", "Trade what is inside its bounds only as cash or a row needs.")
    risk_aversion: float = _setting(0.75, "number", "The price of variance in `utility`.", 0)
    factor_risk_aversion: float | None = _setting(None, "number", "Replaces `risk_aversion` for factor variance.", 0)
    specific_risk_aversion: float | None = _setting(None, "number", "Replaces it for specific variance.", 0)
    alpha_multiplier: float = _setting(1.0, "number", "Scales alphas in `utility`.")
    cost_multiplier: float = _setting(1.0, "number", "Scales transaction costs in the objective.", 0)
    impact_multiplier: float | None = _setting(None, "number", "Replaces it for the impact that accounts share.", 0)
    tax_multiplier: float = _setting(1.0, "number", "Scales tax in the objective.", 0)
    after_tax: bool = _setting(False, "flag", "Whether `max_return`, the ratios and frontiers are net of tax too.")
    shortfall_aversion: float = _setting(0.0, "number", "The price of expected shortfall in `utility`.", 0)
    shortfall_level: float = _setting(0.95, "number", "The confidence level of expected shortfall.", 0, 1)
    residual_alpha_aversion: float = _setting(0.0, "number", "The price of alpha that no factor explains.", 0)
    risk_free_rate: float = _setting(0.0, "number", "Subtracted from the return in `max_sharpe`.", -1, 1)
    parity: str = _choice("asset", "Whose risk `risk_parity` evens out.", "asset", "factor")
    parity_versus: str | None = _setting(None, "text", "A benchmark: `risk_parity` then evens out active risk.")
    cash_flow: float = _setting(0.0, "number", "A deposit, or if negative a withdrawal, in currency.")
    base_currency: str | None = _setting(None, "text", "The currency of values and results, such as USD.")
    base_value: float | None = _setting(None, "number", "What weights are shares of. Blank: holdings + cash flow.", 0)
    turnover_base: str = _choice("base_value", "What turnover is a share of.", "base_value", "gross")
    turnover_cash: bool = _setting(True, "flag", "Whether changes in cash count as turnover.")
    count_futures: bool = _setting(True, "flag", "Whether futures count in turnover, counts, long, short and gross.")

    lot_size: float | None = _setting(None, "number", "Trades come in these units. Blank: 1 with prices. 0: any.", 0)
    min_piece: float = _setting(0.0, "number", "The default least quantity of a trade, and of what it leaves.", 0)
    asset_type: str | None = _choice(None, "The default `asset_type`.", "regular", "currency", "future", "composite")
    alpha: float | None = _setting(None, "number", "The default expected return.", -1, 1)
    buy_cost: float = _setting(0.0, "number", "The default cost of buying, as a share of the value traded.", 0, 1)
    sell_cost: float = _setting(0.0, "number", "The default cost of selling, as a share of the value traded.", 0, 1)
    impact: float = _setting(0.0, "number", "The default market impact: cost = impact x weight traded ^ power.", 0)
    impact_power: float = _setting(1.5, "number", "The default power of market impact.", 1, 4)
    fixed_cost: float = _setting(0.0, "number", "The default fee per trade, in currency.", 0)
    fixed_buy_cost: float | None = _setting(None, "number", "Replaces `fixed_cost` for buys.", 0)
    fixed_sell_cost: float | None = _setting(None, "number", "Replaces `fixed_cost` for sales.", 0)
    holding_cost: float = _setting(0.0, "number", "The default fee per name held, in currency.", 0)
    short_cost: float = _setting(0.0, "number", "The default cost of a short's value; negative is a rebate.", -1, 1)
    costs_from_cash: bool = _setting(False, "flag", "Whether transaction costs are paid from the portfolio.")
    allow_closeout: bool = _setting(True, "flag", "A whole position may be sold, whatever its lot or minimum trade.")
    allow_crossing: bool = _setting(True, "flag", "A position may go from long to short, or back, in one list.")
    grandfather: bool = _setting(False, "flag", "A position already under its minimum `holding` may stay or grow.")

    missing_risk: str = _choice(
        "error", "What becomes of held or benchmark names without risk data.", "error", "proxy", "drop"
    )
    risk_estimator: str = _choice(
        "cross_validated",
        "How risk is estimated from a history alone.",
        *("cross_validated", "shrinkage", "principal_components"),
    )
    risk_window_days: int | None = _setting(None, "whole", "Risk is estimated from this many days. Blank: all.", 1)
    risk_half_life_days: float | None = _setting(None, "number", "A return this old counts half. Blank: in full.", 1)

    solver: str = _choice("auto", "Forces a [solver](solvers.md).", "auto", "kernel", "clarabel", "cvxpy:NAME")
    time_limit: float = _setting(60.0, "number", "Seconds allowed for solving.", 0)
    gap: float = _setting(0.01, "number", "A search may stop within this share of its proven bound.", 0, 1)

    periods: int = _setting(1, "whole", "How many periods to plan.", 1, 1000)
    accounts: str = _choice("separate", "How accounts are optimized.", "separate", "joint", "nash", "household")
    as_of: date | None = _setting(None, "date", "The trade date. Blank: today.")  # noqa: RUF009
    acknowledge: str | None = _setting(None, "text", "Codes of warnings that you have looked into: `total;price:ACME`.")
    what_if: bool = _setting(True, "flag", "Give the report formulas that follow edits to its trades.")
    embed_tables: bool = _setting(False, "flag", "Copy even large tables into the report, so that it runs alone.")
    reprice: bool = _setting(False, "flag", "Value the book at the last prices in `prices`, or else in its lists.")
    history_currency: str = _choice(
        "quoted",
        "What histories are in: the currency of each price, of each market, or base.",
        "quoted",
        "market",
        "base",
    )
    only_if_breached: bool = _setting(False, "flag", "Trade only an account that is outside its rows.")
    max_price_age_days: int | None = _setting(None, "whole", "Refuse holdings and prices older than this.", 0)
    max_model_age_days: int | None = _setting(None, "whole", "Refuse a risk model or benchmark older than this.", 0)

    long_term_rate: float = _setting(0.0, "number", "The tax rate on long-term gains.", 0, 1)
    short_term_rate: float = _setting(0.0, "number", "The tax rate on short-term gains.", 0, 1)
    lot_order: str = _choice("optimal", "Which lots are sold first.", "optimal", "fifo", "lifo", "hifo")
    cross_netting: bool = _setting(True, "flag", "Whether losses of one term offset gains of the other.")
    long_loss_carryforward: float = _setting(0.0, "number", "Long-term losses brought forward; negative for gains.")
    short_loss_carryforward: float = _setting(0.0, "number", "Short-term losses brought forward; negative for gains.")
    tax_year: int | None = _setting(None, "whole", "The carryforwards' year. In a later one, gains drop out.", 1)
    min_harvest: float = _setting(0.0, "number", "The least loss on one security that is worth harvesting.", 0)
    loss_benefit: float = _setting(0.0, "number", "What a net loss is worth, as a share of its tax rate.", 0, 1)
    wash_sales: str = _choice("disallow", "What to do about wash sales.", "disallow", "ignore", "trade_off")
    min_holding_days: int = _setting(0, "whole", "Lots held for fewer days are not sold.", 0)
    tax_free: bool = _setting(False, "flag", "The account pays no tax.")
    tax_group: str | None = _setting(None, "text", "Accounts of one group net their gains together.")
    wash_group: str | None = _setting(None, "text", "Accounts of one group are related for wash sales.")

    broker_account: str | None = _setting(None, "text", "The account's number in orders and fills. Blank: its name.")
    block_account: str | None = _setting(None, "text", "The broker's account in which block orders are placed.")
    booked: str | None = _setting(None, "text", "Marks of the lists that `apply` has booked, so none is booked twice.")

    cash_reserve_share: float = 0.0  # `cash_reserve`, where it is written with %
    # (setting, period) -> value, for the settings in BY_PERIOD.
    by_period: Mapping[tuple[str, int], float] = field(default_factory=dict)


def followed(settings: Settings) -> str:
    """The key in `Book.benchmarks` of the benchmark that these settings follow."""
    key = name_key(settings.benchmark or "")
    return "" if key == "benchmark" else key.removeprefix("benchmark_")


def is_taxed(settings: Settings) -> bool:
    return bool(settings.long_term_rate or settings.short_term_rate) and not settings.tax_free
