"""What a run found, as plain tables. The reports render these and compute nothing."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import pandas as pd

from rebal.book.model import Book
from rebal.live_model import LiveModel
from rebal.summary_schema import Summary

EXIT_CODES = {
    "optimal": 0,
    "feasible": 0,
    "compliant": 0,
    "completed": 0,  # a backtest, whatever the statuses of its dates
    "relaxed": 4,
    "breached": 4,
    "infeasible": 3,
    "invalid": 2,
    "failed": 1,
}
# From the most serious status to the least.
SEVERITY = ("failed", "invalid", "infeasible", "breached", "relaxed", "feasible", "optimal", "compliant")

# How the note begins on a `slack` line whose target the answer met before it was rounded.
ROUNDED_OFF = "Off target only by rounding to whole lots"

# The columns of each table. Any table may begin with `account` and `period`, where the book has them, and `trades`
# and `positions` go on with what describes the order and the security.
# Weights, returns and risks are decimals, except in a table with a `unit` column (percent, number, count or
# currency): there the bounds and values are in the sheet's units. NaN means none.
COLUMNS = {
    "trades": ("symbol", "side", "quantity", "price", "value", "cost", "weight_before", "weight_after", "reason"),
    # The net amount of each foreign currency that the trades need or free, and its base value.
    "fx_trades": ("currency", "side", "amount", "value"),
    "positions": (
        *("symbol", "weight_before", "weight_after", "quantity_before", "quantity_after"),
        *("lower", "upper", "lower_rule", "upper_rule", "target", "value_before", "value_after"),
    ),
    # `miss` is the distance from the target range, and `rule` is the row in words.
    "compliance": (
        *("constraint", "subject", "measure", "lower", "upper", "before", "after", "status", "shadow_price"),
        *("miss", "unit", "rule", "note", "reference"),
    ),
    # A line per security and side (lower, upper) that a row bounds. `lost` names the other rows and why they lost.
    "bounds": ("symbol", "measure", "side", "bound", "unit", "rule", "level", "lost"),
    # `kind` is 'factor' or the name of a label column, such as 'sector'.
    "exposures": ("kind", "name", "before", "after", "target"),
    # Binding rows, the dearest first.
    "shadow_prices": ("constraint", "subject", "shadow_price", "meaning"),
    # A line per row of each conflict (1, 2, ...). `value` is what to type in the sheet's `column`.
    "conflicts": ("conflict", "constraint", "rule", "column", "value", "advice"),
    # `section` is 'Portfolio' (risks and beta), or 'Factor', 'Group' or 'Security' (additive parts of the risk).
    # A security also has, after the trades, what one more unit of it adds to each risk, and its beta to the benchmark.
    "risk": (
        *("section", "name", "before", "after", "active_before", "active_after"),
        *("marginal", "active_marginal", "beta"),
    ),
    # A line per line of the model. `status` is inside, outside or 'brought back', where a row gives it a band.
    "drift": (
        *("name", "target", "lower", "upper", "before", "after", "drift_before", "drift_after", "status", "note"),
    ),
    # Each trade's cost in currency: by its rate, its fee, and its impact with any tiers.
    "costs": ("symbol", "value", "linear", "fixed", "impact", "cost"),
    "lot_sales": ("symbol", "lot", "quantity", "gain", "term", "acquired", "cost_basis", "proceeds", "deferred_loss"),
    "tax": ("item", "amount"),
    # Every period's trades; `trades` holds the first period's.
    "schedule": ("symbol", "side", "quantity", "value", "weight_after"),
    # A line per account. `alone` is its objective were it the only trader, `apart` had every account optimized on
    # its own, and `gain` what trading together adds to that.
    "accounts": (
        *("status", "value", "trades", "turnover", "cost", "tax", "tracking_error"),
        *("objective_value", "alone", "apart", "gain", "verdict"),
    ),
    # `limit` is the varied bound, in the sheet's units. The summary has its `vary_unit`, and today's `vary_before`.
    "frontier": (
        *("point", "limit", "return", "risk", "objective_value", "turnover", "tracking_error", "tax", "status"),
        *("net_return", "implied_risk_aversion"),
    ),
    "frontier_weights": ("point", "symbol", "weight"),
    # What one more unit of a security's weight does to the objective. At the optimum the amounts add up to zero.
    "marginal": ("part", "amount", "meaning"),
    # What each row or weight can reach under all the other rows.
    "ranges": ("constraint", "subject", "least", "most", "unit"),
}


def empty_table(name: str) -> pd.DataFrame:
    return pd.DataFrame(columns=list(COLUMNS[name]))


@dataclass(frozen=True)
class Outcome:
    """The answer of one command. `tables` holds those of COLUMNS that apply."""

    command: str  # 'run', 'check', 'explain' or 'frontier'
    summary: Summary
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    book: Book | None = None  # None when the book could not be read
    # Works out the formulas of the workbook's what-if, or gives None for a book that gets none.
    live: Callable[[], LiveModel | None] | None = field(default=None, kw_only=True, repr=False, compare=False)

    @property
    def status(self) -> str:
        return self.summary["status"]

    @property
    def exit_code(self) -> int:
        return EXIT_CODES[self.status]

    @property
    def has_trade_list(self) -> bool:
        return self.exit_code in (0, 4) and "trades" in self.tables

    @property
    def trades(self) -> pd.DataFrame:
        return self.table("trades")

    @property
    def positions(self) -> pd.DataFrame:
        return self.table("positions")

    @property
    def compliance(self) -> pd.DataFrame:
        return self.table("compliance")

    def table(self, name: str) -> pd.DataFrame:
        return self.tables[name] if name in self.tables else empty_table(name)
