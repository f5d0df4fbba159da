"""Holds docs/combinations.md to the product."""

import itertools
from pathlib import Path

import pandas as pd
import pytest

import rebal
from tests.books import market, row, run

WORLD = market(6, seed=2)
ENERGY = {"over": "sector", "type": "Energy", "group": True}
FEATURES = {
    "whole shares": ([], {"lot_size": 1}),
    "slack, priority and penalty": (
        [
            row("slack", **ENERGY, lower=30, upper=30, below=9, above=9),
            row("priority", measure="turnover", upper=40, priority="low"),
            row("penalty", "position", "S001", upper=5, penalty=0.001),
        ],
        {},
    ),
    "risk limits": ([row("tracking", measure="risk", versus="benchmark", upper=8)], {}),
    "shortfall limits": ([row("tail", measure="shortfall", versus="benchmark", upper=15)], {}),
    "name limits and least sizes": (
        [row("names", measure="names", upper=5), row("size", "position", measure="holding", lower=5)],
        {},
    ),
    "shares of risk": ([row("share", **ENERGY, measure="risk_share", upper=30)], {}),
    "shorts": ([row("shorts", "position", lower=-10), row("gross", measure="gross", upper=115)], {}),
    "market impact": ([], {"impact": 0.01}),
    "fixed costs": ([], {"fixed_cost": 20}),
    "costs from cash": ([], {"costs_from_cash": True}),
    "a model with classes, unmanaged holdings and a reserve": (
        [row("bands", "position", "*", versus="benchmark", lower=-15, upper=15)],
        {"benchmark": "sectors", "unmanaged": "S003", "cash_reserve": "1%"},
    ),
    "trading only what has drifted": ([row("floor", "position", "S002", lower=38)], {"trade_only_drifted": True}),
    "tax lots": ([], {"long_term_rate": 0.2, "as_of": "2024-06-28"}),
    "Sharpe or information ratio": ([], {"objective": "max_sharpe"}),
    "risk parity": ([], {"objective": "risk_parity"}),
    "household": ([], {"accounts": "household"}),
    "joint": ([], {"accounts": "joint"}),
    "nash": ([], {"accounts": "nash"}),
    "periods": ([], {"periods": 2}),
}


def documented():
    page = (Path(__file__).parents[1] / "docs" / "combinations.md").read_text(encoding="utf-8")
    page = page.partition("\n## ")[0]
    header, _, *lines = ([cell.strip() for cell in one.split("|")[1:-1]] for one in page.splitlines() if one[:1] == "|")
    assert [name for name, *_ in lines] == list(FEATURES)
    return {(name, other): cell for name, *cells in lines for other, cell in zip(header[1:], cells, strict=True)}


@pytest.mark.parametrize(("one", "other"), list(itertools.combinations(FEATURES, 2)))
def test_a_pair_of_features_does_as_the_table_says(tmp_path, one, other):
    table = documented()
    said = table.get((one, other), "yes")
    assert table.get((other, one), said) == said
    (rows, settings), (more_rows, more_settings) = FEATURES[one], FEATURES[other]
    assert (said == "-") == bool(settings.keys() & more_settings.keys())
    if said == "-":
        return
    rows = [row("cap", "position", upper=45), row("cash", "position", "CASH", upper=5), *rows, *more_rows]
    settings = {"lot_size": 0, "buy_cost": 0.001, "sell_cost": 0.001, "shortfall_level": 0.8} | settings | more_settings
    tables = WORLD.tables()
    tables["scenarios"] = "Market,Size,Value\n" + "\n".join(
        f"{n / 25 - 0.2},{n % 3 / 50},{n % 2 / 40}" for n in range(10)
    )
    tables["benchmark_sectors"] = "sector,weight\nEnergy,0.3\nHealth,0.3\nTech,0.4"
    if "accounts" in settings:
        held = tables["holdings"]
        tables["holdings"] = pd.concat([held.assign(account="his"), held[2:].assign(account="hers")])
    if "tax lots" in (one, other):
        held = tables["holdings"].query("symbol != 'CASH'")
        basis = held["price"] * (0.8 + 0.1 * held.index)
        tables["lots"] = held.assign(cost_basis=basis, acquired="2020-01-02").drop(columns="price")

    if said == "no":
        with pytest.raises(rebal.BookError, match=r"cannot be combined|does not add up|Set accounts to joint"):
            run(tmp_path, rows, settings, **tables)
    else:
        result = run(tmp_path, rows, settings, **tables)
        assert result.exit_code == 0 and len(result.trades), result.summary["verdict"]
