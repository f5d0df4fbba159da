"""What an analyst would write in place of rebal: pandas reads the book, cvxpy solves it, and the trades are saved.

It checks nothing and reports nothing else. Usage: python -m benchmarks.common.script BOOK TRADES.csv
"""

from __future__ import annotations

import sys
from pathlib import Path

import pandas as pd

from benchmarks.common.market import Market
from benchmarks.common.peers import solve_with_cvxpy


def main(book: Path, out: Path) -> None:
    def table(name: str) -> pd.DataFrame:
        return pd.read_csv(book / f"{name}.csv", index_col=0)

    securities = table("securities")
    held, exposures, specific, benchmark = (
        table(name).reindex(securities.index, fill_value=0)
        for name in ("holdings", "exposures", "specific_risk", "benchmark")
    )
    value = held["quantity"] * securities["price"]
    world = Market(
        exposures.to_numpy(float),
        table("factor_covariance").to_numpy(),
        specific["specific_risk"].to_numpy(),
        securities["alpha"].to_numpy(),
        securities["buy_cost"].to_numpy(),
        securities["sector"].factorize()[0],
        securities["price"].to_numpy(),
        benchmark["weight"].to_numpy(),
        (value / value.sum()).to_numpy(),
        table("constraints")["upper_weight"].iloc[0] / 100,
    )
    quantity = (solve_with_cvxpy(world)[0] * value.sum() - value) / securities["price"]
    quantity[quantity.abs() > 0.01].rename("quantity").to_csv(out)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
