"""What holds for any book."""

import numpy as np
import pandas as pd
import pytest

import rebal
from tests.books import book
from tests.engine.random_books import mandate

OBJECTIVES = ("closest", "utility", "min_tracking_error", "max_return", "min_turnover")


def drawn(seed):
    world, rows = mandate(seed)
    settings = {"objective": OBJECTIVES[seed % 5], "buy_cost": 0.001, "sell_cost": 0.002}
    settings |= {"lot_size": (1, 0, 10)[seed % 3], "costs_from_cash": seed % 4 == 0, "cash_flow": 5000 * (seed % 2)}
    return rows, settings, world.tables()


@pytest.mark.parametrize("seed", range(15))
def test_the_order_of_rows_columns_and_securities_never_changes_the_trades(tmp_path, seed):
    rows, settings, tables = drawn(seed)
    first = rebal.rebalance(book(tmp_path / "first", rows, settings, **tables))
    random = np.random.default_rng(seed)

    def shuffled(table):
        lines = table.sample(frac=1, random_state=random)
        return lines[[lines.columns[0], *random.permutation(lines.columns[1:])]]

    folder = book(tmp_path / "second", rows, settings, **{name: shuffled(table) for name, table in tables.items()})
    sheet = pd.read_csv(folder / "constraints.csv", dtype=str).sample(frac=1, random_state=random)
    sheet[random.permutation(sheet.columns)].to_csv(folder / "constraints.csv", index=False)

    assert first.exit_code == 0 and len(first.trades)
    pd.testing.assert_frame_equal(rebal.rebalance(folder).trades, first.trades, rtol=1e-9)


@pytest.mark.parametrize("seed", range(100, 130))
def test_a_list_with_exit_0_passes_the_audit_when_read_back_and_meets_the_sheet(tmp_path, seed):
    rows, settings, tables = drawn(seed)
    folder = book(tmp_path / "book", rows, settings, **tables)
    result = rebal.rebalance(folder)
    assert result.exit_code == 0
    result.write(tmp_path / "out", xlsx=False)
    assert rebal.check(folder, tmp_path / "out" / "trades.csv").status == "compliant"

    trades, holdings = pd.read_csv(tmp_path / "out" / "trades.csv"), tables["holdings"].set_index("symbol")
    bought = (trades["quantity"] * trades["price"]).where(trades["side"] == "buy", lambda value: -value)
    value = (holdings["quantity"] * holdings["price"]).add(bought.set_axis(trades["symbol"]), fill_value=0)
    value["CASH"] += settings["cash_flow"] - bought.sum() - settings["costs_from_cash"] * trades["cost"].sum()
    weights = 100 * value / (1e6 + settings["cash_flow"])
    assert weights.min() > -1e-6 and weights.drop("CASH")[1:].max() < rows[0]["upper"] + 1e-6
    sectors = weights.groupby(tables["securities"].set_index("symbol")["sector"]).sum()
    for one in (one for one in rows if one["aggregation"] == "sector"):
        assert one["lower"] - 1e-6 < sectors[one["type"]] < one["upper"] + 1e-6
    assert (
        not settings["lot_size"] or (trades["quantity"] % settings["lot_size"] == 0)[trades["weight_after"] != 0].all()
    )
