"""The figures and tables of a backtest.

Returns are time-weighted. A date's cash flow arrives at its closing prices, and its costs are paid after that:

    1 + r = (value + cost - cash flow) / the value of the date before  x  value / (value + cost)
"""

from __future__ import annotations

from collections import Counter
from functools import cached_property

import numpy as np
import pandas as pd

from rebal.arrays import Floats
from rebal.backtesting.simulation import Trajectory
from rebal.backtesting.trading_day import ROW_EVENTS, TRADE_COLUMNS
from rebal.book.readers.risk.estimation.return_series import DAYS_A_YEAR
from rebal.book.readers.risk.history import periods_per_year
from rebal.outcome import EXIT_CODES

BacktestFigures = dict[str, float | None]
_TRAILING = 12  # the fewest returns in a trailing tracking error, which otherwise covers a quarter of a year
_SUMMED = ("turnover", "cost", "tax", "gains", "harvested")


class Performance:
    def __init__(self, path: Trajectory) -> None:
        self._path, self._per_year = path, periods_per_year(path.dates)
        self._amounts = {name: self._of_days(name, 0.0) for name in _SUMMED}
        before_costs = path.value + self._amounts["cost"]
        self._opening = float(before_costs[0])
        market = _ratio((before_costs - path.cash_flow)[1:], path.value[:-1])
        self._growth = np.r_[1.0, market] * _ratio(path.value, before_costs)
        self._has_benchmark = not np.isnan(path.benchmark_growth).all()
        self._benchmark_growth = np.nan_to_num(path.benchmark_growth, nan=1.0 if self._has_benchmark else np.nan)
        self._active = self._growth - self._benchmark_growth

    @cached_property
    def figures(self) -> BacktestFigures:
        path, whole = self._path, self._over(slice(None))
        years = float((path.dates[-1] - path.dates[0]).astype(int)) / DAYS_A_YEAR
        figures = {
            "initial_value": self._opening,
            "final_value": path.value[-1],
            "cash_flow": path.cash_flow[1:].sum(),
            **whole,
            "annual_return": max(1 + whole["total_return"], 0) ** (1 / years) - 1 if years >= 1 else np.nan,
            "max_drawdown": self._drawdown.max(),
            "turnover": whole["turnover"] / years,
        }
        return {name: None if np.isnan(value) else float(value) for name, value in figures.items()}

    @cached_property
    def index(self) -> Floats:
        """What 1 has grown to, time-weighted."""
        return np.cumprod(self._growth)

    def history(self) -> pd.DataFrame:
        """A line per date. The benchmark starts with the same value, and takes the same cash flows."""
        path, index = self._path, np.cumprod(self._benchmark_growth)
        flows = np.r_[self._opening, path.cash_flow[1:]]
        window = max(self._per_year // 4, _TRAILING)
        trailing = pd.Series(np.r_[np.nan, self._active[1:]]).rolling(window).std() * np.sqrt(self._per_year)
        columns = {
            "date": path.dates,
            "value": path.value,
            "benchmark": index * np.cumsum(flows / index),
            **{name: self._amounts[name] for name in ("turnover", "cost", "tax")},
            "status": self._of_days("status", ""),
            "cash_flow": path.cash_flow,
            "total_return": self.index - 1,
            "benchmark_return": index - 1,
            "drawdown": self._drawdown,
            "predicted_tracking_error": self._in_force("tracking_error"),
            "realised_tracking_error": trailing.to_numpy(),
            "names": self._in_force("names"),
            "note": self._of_days("note", ""),
        }
        return pd.DataFrame(columns)

    def years(self) -> pd.DataFrame:
        year = self._path.dates.astype("datetime64[Y]").astype(int) + 1970
        spans = {int(one): slice(*np.searchsorted(year, [one, one + 1])) for one in np.unique(year)}
        return pd.DataFrame([{"year": one, **self._over(span)} for one, span in spans.items()])

    def trades(self, *, accounts: bool) -> pd.DataFrame:
        days = self._path.days.items()
        blocks = [{"date": self._path.dates[place]} | block for place, day in days for block in day.trades]
        names = ["date", *TRADE_COLUMNS[not accounts :]]
        if not blocks:
            return pd.DataFrame(columns=names)
        sizes = [len(block["symbol"]) for block in blocks]
        return pd.DataFrame({name: _stacked([block[name] for block in blocks], sizes) for name in names})

    def rows(self) -> pd.DataFrame:
        """On how many dates each row bound, gave way or left no list."""
        counts = Counter(event for day in self._path.days.values() for event in day.row_events)
        words = self._path.rows | {row: "" for row, _ in sorted(counts) if row not in self._path.rows}
        lines = [(row, self.runs, *(counts[row, one] for one in ROW_EVENTS), said) for row, said in words.items()]
        return pd.DataFrame(lines, columns=["constraint", "dates", *ROW_EVENTS, "rule"])

    @cached_property
    def statuses(self) -> Counter[str]:
        return Counter(day.status for day in self._path.days.values() if day.status)

    @property
    def runs(self) -> int:
        return self.statuses.total()

    @property
    def without_list(self) -> int:
        return sum(count for status, count in self.statuses.items() if EXIT_CODES[status] not in (0, 4))

    @property
    def _drawdown(self) -> Floats:
        drawdown: Floats = 1 - self.index / np.maximum.accumulate(np.maximum(self.index, 1))
        return drawdown

    def _over(self, span: slice) -> dict[str, float]:
        """A prediction is compared with the returns that follow it, so the first date has neither."""
        moves = np.arange(len(self._growth))[span]
        moves = moves[moves > 0]

        def realised(returns: Floats) -> float:
            return float(returns[moves].std(ddof=1) * np.sqrt(self._per_year)) if len(moves) > 1 else np.nan

        def predicted(name: str) -> float:
            known = self._in_force(name)[moves - 1]
            return np.nan if np.isnan(known).all() else float(np.sqrt(np.nanmean(known**2)))

        return {
            "total_return": float(self._growth[span].prod() - 1),
            "benchmark_return": float(self._benchmark_growth[span].prod() - 1),
            "realised_risk": realised(self._growth),
            "predicted_risk": predicted("risk"),
            "realised_tracking_error": realised(self._active),
            "predicted_tracking_error": predicted("tracking_error"),
            **{name: float(amounts[span].sum()) for name, amounts in self._amounts.items()},
        }

    def _of_days(self, name: str, blank: object) -> np.ndarray:
        column = np.full(len(self._path.dates), blank, dtype=object if blank == "" else float)
        column[list(self._path.days)] = [getattr(day, name) for day in self._path.days.values()]
        return column

    def _in_force(self, name: str) -> Floats:
        """On each date, the figure of the latest step."""
        days = self._path.days
        latest = np.searchsorted(list(days), np.arange(len(self._path.dates)), "right") - 1
        figures: Floats = np.array([day.figures.get(name) for day in days.values()], float)[latest]
        return figures


def _ratio(above: Floats, below: Floats) -> Floats:
    """An account that is worth nothing has no return."""
    ratio: Floats = np.divide(above, below, out=np.ones(len(above)), where=below > 0)
    return ratio


def _stacked(parts: list[object], sizes: list[int]) -> np.ndarray:
    """Arrays end to end, or one value for each of them."""
    if isinstance(parts[0], np.ndarray):
        return np.concatenate(parts)  # type: ignore[arg-type]
    return np.repeat(np.array(parts, object if isinstance(parts[0], str) else None), sizes)
