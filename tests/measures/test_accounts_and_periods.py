"""Every measure on the sum of two unequal accounts, and over two periods, against its definition."""

import numpy as np
import pandas as pd
import pytest

from rebal.measures.base import TradeMeasure
from rebal.measures.catalog import measure_of
from rebal.measures.thresholds import Threshold
from tests.books import line, row, run
from tests.measures.definitions import DEFINITIONS, SETTINGS, WORLD, Held, is_tax, tables
from tests.measures.test_every_measure import witness_of

SHARES = {"small": 0.2, "large": 0.8}
EVERY = np.ones(9, bool)
TOTALS = [name for name in DEFINITIONS if not isinstance(measure_of(name), Threshold)]


def of(measure, weights, start=WORLD.weights):
    return DEFINITIONS[measure](Held(weights, EVERY, True, start))


def in_two_accounts(given):
    """Each has the same weights as the one account had."""
    for name in {"holdings", "lots"} & given.keys():
        parts = [given[name].assign(account=key, quantity=given[name]["quantity"] * x) for key, x in SHARES.items()]
        given[name] = pd.concat(parts)
    return given


def of_both(measure, weights):
    """Trades and their gains are each account's own, and never cancel. Positions are those of the sum."""
    made = measure_of(measure)
    if isinstance(made, TradeMeasure) or is_tax(measure) or measure in ("cost", "net_return"):
        return sum((1 if made.unit == "count" else x) * of(measure, weights[key]) for key, x in SHARES.items())
    return of(measure, sum(x * weights[key] for key, x in SHARES.items()))


def held(result, key):
    groups = result.positions.groupby(key)
    return {name: one.set_index("symbol")["weight_after"].reindex(WORLD.symbols).to_numpy() for name, one in groups}


def solved(folder, measure, known, cells, settings, given):
    """The result of holding the measure near a value that is known to be within reach; and the value reported."""
    made = measure_of(measure)
    percent, room = 100 if made.unit == "percent" else 1, 1e-3 * max(abs(known), 0.01) * (made.unit != "count")
    rows = [
        row("tested", measure=measure, lower=(known - room) * percent, upper=(known + room) * percent, **cells),
        row("names", "position", lower=-10 if witness_of(measure)[1] else None, upper=40),
    ]
    result = run(folder, rows, SETTINGS | {"objective": "closest"} | settings, **given)
    assert result.exit_code == 0, result.summary["verdict"]
    return result, line(result, "tested")["after"] / percent


@pytest.mark.parametrize("measure", TOTALS)
def test_on_the_sum_of_accounts(tmp_path, measure):
    known = of_both(measure, dict.fromkeys(SHARES, witness_of(measure)[0]))
    result, reported = solved(tmp_path, measure, known, {"account": "all"}, {}, in_two_accounts(tables(measure)))
    assert reported == pytest.approx(of_both(measure, held(result, "account")), rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("measure", [name for name in TOTALS if not is_tax(name)])
def test_over_periods(tmp_path, measure):
    """Over both where the measure adds up, and otherwise in the second."""
    witness, adds_up = witness_of(measure)[0], measure_of(measure).adds_up
    known = of(measure, witness) * adds_up + of(measure, witness, witness)
    result, reported = solved(
        tmp_path, measure, known, {"period": "all" if adds_up else 2}, {"periods": 2}, tables(measure)
    )
    first, second = held(result, "period").values()
    assert reported == pytest.approx(of(measure, first) * adds_up + of(measure, second, first), rel=1e-6, abs=1e-7)


def test_a_least_trade_in_currency_is_of_each_account_and_a_cap_in_shares_of_their_sum(tmp_path):
    holdings = "account,symbol,quantity,price\nsmall,CASH,1000,1\nlarge,CASH,100000,1"
    model = "symbol,weight,price,adv\nA,0.9,10,50000\nB,0.1,20,1000"
    rows = [
        row("least", "position", "*", measure="trade_amount", lower=500, account="all"),
        row("volume", "position", "*", measure="trade_quantity", upper="x0.1 adv", account="all"),
    ]
    result = run(tmp_path, rows, {"lot_size": 0}, holdings=holdings, benchmark=model)
    assert result.trades.groupby("symbol")["quantity"].sum().to_dict() == pytest.approx({"A": 5000, "B": 100})
    assert result.trades["value"].min() >= 500
