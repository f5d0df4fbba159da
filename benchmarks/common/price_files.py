"""Daily price histories from a folder of the user's, or made up where there is none."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

_SPLIT = 0.45  # a larger move in a day is taken for a split or a slip of the file


def histories(folder: Path | None) -> dict[str, pd.DataFrame]:
    """Each .csv file that has a column of dates and a column of prices per symbol, without its faulty columns."""
    if folder is None:
        return {"made up": made_up(100, 1260)}
    return {path.stem: _clean(pd.read_csv(path, index_col=0)) for path in sorted(folder.glob("*.csv"))}


def _clean(prices: pd.DataFrame) -> pd.DataFrame:
    """Rivals need a table without gaps, so all get the same one."""
    prices = prices.set_axis(pd.to_datetime(prices.index, format="mixed")).sort_index().rename_axis("date")
    prices = prices.loc[:, prices.isna().mean() < 0.05]
    prices = prices[prices.isna().mean(axis=1) < 0.5].ffill().dropna(axis=1)
    returns = prices.pct_change()
    return prices.loc[:, (returns.abs().max() < _SPLIT) & (returns.std() > 0)].copy()  # in one block, which is quicker


def made_up(names: int, days: int, seed: int = 0) -> pd.DataFrame:
    """Shares with a market, ten sectors, five styles and fat tails. The sector is the symbol's last digit."""
    rng = np.random.default_rng(seed)
    sectors = 0.005 * np.eye(10)[np.arange(names) % 10]
    loadings = np.c_[rng.normal(0.01, 0.003, names), sectors, rng.normal(0, 0.002, (names, 5))]
    specific = rng.standard_t(5, (days, names)) * 0.011 * rng.lognormal(0, 0.3, names)
    returns = 0.0003 + rng.normal(size=(days, 16)) @ loadings.T + specific
    prices = rng.lognormal(4.2, 0.6, names) * np.cumprod(1 + returns.clip(-0.4, 0.4), axis=0)
    dates = pd.bdate_range("2018-01-01", periods=days, name="date")
    return pd.DataFrame(prices.round(4), dates, [f"S{n:04}" for n in range(names)])
