"""Cash is one balance, however many lines and currencies it has."""

import pytest

import rebal
from tests.books import line, row, run

ALL_IN = "symbol,weight\nA,1"
SWEEP = "symbol,quantity,price,market_value\nA,500,100,50000\nSPAXX**,,,50500\nPending activity,,,-500"
FX = {"fx": "currency,rate\nEUR,1.25\nJPY,0.01"}
USD = {"base_currency": "USD"}


def held(result, column="quantity_after"):
    return result.positions.set_index("symbol")[column].to_dict()


def fx_trades(result):
    return {one.currency: (one.side, one.amount) for one in result.table("fx_trades").itertuples()}


def test_a_pending_debit_is_not_spent_and_netting_it_is_no_turnover(tmp_path):
    holdings = (
        "symbol,quantity,price,market_value\nA,70,100,7000\nB,30,100,3000\nSPAXX**,,,3000\nPending activity,,,-3000"
    )
    result = run(
        tmp_path, [row("s", measure="sells", upper=0)], holdings=holdings, benchmark="symbol,weight\nA,.5\nB,.5"
    )
    assert [result.summary[key] for key in ("trades", "turnover", "cash_after")] == [0, 0, 0]
    assert held(result) == {"A": 70, "B": 30, "SPAXX**": 3000, "Pending activity": -3000}


@pytest.mark.parametrize(
    "reaching",
    [
        ("position", "CASH"),
        ("position", "SPAXX**"),
        ("position", "Pending activity"),
        ("aggregation_label", "cash"),
        ("asset_type", "cash"),
    ],
)
def test_a_row_that_reaches_cash_bounds_the_balance_once(tmp_path, reaching):
    result = run(tmp_path, [row("reserve", *reaching, lower=2)], holdings=SWEEP, benchmark=ALL_IN)
    assert (result.summary["cash_after"], line(result, "reserve")["after"]) == pytest.approx((2000, 2))
    assert held(result) == pytest.approx({"A": 980, "SPAXX**": 2500, "Pending activity": -500})
    assert held(result, "lower")["SPAXX**"] == pytest.approx(0.025)


def test_the_largest_line_is_not_overdrawn_while_another_has_money(tmp_path):
    holdings = "symbol,quantity,price,market_value\nA,0,100,0\nSPAXX**,,,950\nPending activity,,,70"
    assert held(run(tmp_path, holdings=holdings, benchmark=ALL_IN)) == {"A": 10, "SPAXX**": 0, "Pending activity": 20}


def test_a_net_debit_may_stay_but_not_grow(tmp_path):
    holdings = "symbol,quantity,price,market_value,alpha\nA,20,100,2000,0.1\nSPAXX**,,,500,\nMargin balance,,,-800,"
    result = run(tmp_path, (), {"objective": "max_return"}, holdings=holdings)
    assert (result.summary["trades"], result.summary["cash_after"]) == (0, pytest.approx(-300))


def test_a_households_reserve_is_kept_once_whatever_each_broker_calls_cash(tmp_path):
    holdings = "account,symbol,quantity,price,market_value\nx,A,0,1,0\nx,SPAXX**,,,600\ny,FDRXX**,,,400"
    rows = [row("reserve", "position", "CASH", lower=10)]
    result = run(tmp_path, rows, {"accounts": "household"}, holdings=holdings, benchmark=ALL_IN)
    assert result.summary["cash_after"] == pytest.approx(100)
    cash = result.positions.query("symbol != 'A'")
    assert list(zip(cash["account"], cash["symbol"], cash["value_before"], strict=True)) == [
        ("x", "SPAXX**", 600),
        ("y", "FDRXX**", 400),
    ]


WORLD = "symbol,quantity,price,currency\nUS,0,10,USD\nEU,{},8,EUR\nCASH,{},1,USD\nCASH,{},1,EUR"


@pytest.mark.parametrize(
    ("start", "model", "cash", "exchanged"),
    [
        ((0, 500, 400), "EU,0.8\nCASH,0.2", (200, 0), {"EUR": ("buy", 240)}),  # its own euros go first
        ((0, 500, 400), "EU,0.3\nUS,0.3\nCASH,0.4", (200, 160), {}),
        ((0, 500, 400), "US,0.8\nCASH,0.2", (0, 160), {"EUR": ("sell", 240)}),  # only what the dollars leave short
        ((100, 0, 0), "US,0.5\nCASH,0.5", (500, 0), {"EUR": ("sell", 800)}),
        ((100, 500, -400), "EU,0.4\nCASH,0.6", (600, 0), {"EUR": ("sell", 80)}),  # a sale repays the loan
    ],
)
def test_foreign_cash_is_exchanged_only_as_far_as_the_list_needs(tmp_path, start, model, cash, exchanged):
    result = run(tmp_path, (), USD, holdings=WORLD.format(*start), benchmark=f"symbol,weight\n{model}", **FX)
    assert (held(result)["CASH"], held(result)["CASH (EUR)"]) == pytest.approx(cash)
    assert fx_trades(result) == exchanged


def test_a_reserve_counts_cash_in_every_currency_once(tmp_path):
    rows = [row("reserve", "position", "CASH", lower=10)]
    result = run(tmp_path, rows, USD, holdings=WORLD.format(0, 500, 400), benchmark="symbol,weight\nUS,1", **FX)
    assert result.summary["cash_after"] == pytest.approx(100)


@pytest.mark.parametrize(
    "keep",
    [
        row("keep", "position", "CASH (EUR)", sell=0, buy=0),
        row("keep", "currency", "EUR", group=True, lower=60),
    ],
)
def test_a_row_can_single_out_a_foreign_balance(tmp_path, keep):
    rows = [keep, row("no", "position", "EU", upper=0)]
    result = run(tmp_path, rows, USD, holdings=WORLD.format(0, 400, 480), benchmark="symbol,weight\nUS,1", **FX)
    assert held(result) == pytest.approx({"US": 40, "EU": 0, "CASH": 0, "CASH (EUR)": 480})
    assert (result.exit_code, fx_trades(result)) == (0, {})


@pytest.mark.parametrize("debit", ["Margin debit", "Margin loan", "Debit balance", "Unsettled trades", "Net payables"])
def test_a_debit_under_any_of_its_names_is_cash(tmp_path, debit):
    holdings = f"symbol,quantity,price,market_value\nA,70,100,7000\nSPAXX**,,,3000\n{debit},,,-2500"
    result = run(tmp_path, holdings=holdings, benchmark=ALL_IN)
    assert (held(result)["A"], result.summary["ready"]) == (75, True)


@pytest.mark.parametrize(
    "rows",
    [
        [row("euros", "position", "EUR CASH", lower=10), row("margin", "position", "CASH", lower=-10)],
        [row("euros", "position", "EUR CASH", lower=40)],
        [row("euros", "position", "EUR CASH", upper=5), row("reserve", "position", "CASH", lower=20)],
    ],
)
def test_a_list_brings_the_conversions_that_its_rows_need(tmp_path, rows):
    holdings = "symbol,quantity,price,currency\nA,60,100,USD\nCASH,1500,1,USD\nEUR CASH,2000,1,EUR"
    result = run(tmp_path / "book", rows, USD, holdings=holdings, benchmark=ALL_IN, **FX)
    result.write(tmp_path / "out", xlsx=False)
    checked = rebal.check(tmp_path / "book", tmp_path / "out" / "trades.csv")
    assert (checked.summary["status"], fx_trades(checked)) == ("compliant", fx_trades(result))
    rebal.apply(tmp_path / "book", tmp_path / "out" / "trades.csv", tmp_path / "next")
    assert held(rebal.check(tmp_path / "next")) == pytest.approx(held(result))


@pytest.mark.parametrize(("currency", "expected"), [("GBP", 60), ("GBX", 60), ("USD", 40)])
def test_a_row_on_a_currency_reaches_its_pence_its_cash_and_its_blanks(tmp_path, currency, expected):
    holdings = "symbol,quantity,price,currency\nA,40,100,\nB,100,1600,GBX\nC,100,16,GBP\nGBP CASH,1600,1,"
    rows = [row("r", "currency", currency, group=True, upper=100)]
    result = run(tmp_path, rows, USD, holdings=holdings, fx="currency,rate\nGBP,1.25")
    assert line(result, "r")["before"] == pytest.approx(expected)
