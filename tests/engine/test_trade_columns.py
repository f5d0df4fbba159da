"""What the trade list tells a desk beyond side and quantity."""

import pytest

from tests.books import row, run


def test_actions(tmp_path):
    start, end = (10, 10, 0, -10, -10, 0), (5, -5, -5, -5, 5, 5)
    holdings = "symbol,quantity,price\n" + "".join(f"S{n},{held},1\n" for n, held in enumerate(start)) + "CASH,100,1"
    rows = [row(f"r{n}", "position", f"S{n}", lower=weight, upper=weight) for n, weight in enumerate(end)]
    actions = run(tmp_path, rows, holdings=holdings).trades.set_index("symbol")["action"].sort_index()
    assert actions.tolist() == ["sell", "sell;sell_short", "sell_short", "buy_to_cover", "buy_to_cover;buy", "buy"]


def test_a_download_gives_each_order_its_ticker_market_and_local_price(tmp_path):
    benchmark = (
        "Ticker,Name,Market Value,Shares,Price,Exchange,Currency,FX Rate,Market Currency\n"
        "SAN,SANOFI,6000,60,100.00,Paris,USD,0.80,EUR\nSAN,SANTANDER,3125,1000,3.13,Madrid,USD,0.80,EUR"
    )
    result = run(tmp_path, holdings="symbol,quantity,price\nCASH,9125,1", benchmark=benchmark)
    shown = result.trades[["symbol", "ticker", "exchange", "currency", "local_price", "price"]].to_numpy().tolist()
    assert shown == [["SAN", "SAN", "Paris", "EUR", 80, 100], ["SAN (SANTANDER)", "SAN", "Madrid", "EUR", 2.5, 3.125]]
    assert result.table("fx_trades").to_numpy().tolist() == [["EUR", "buy", 7300, 9125]]


def test_bonds_show_their_terms_and_the_portfolios_averages(tmp_path):
    securities = (
        "symbol,price,accrued,multiplier,Coupon,Maturity Date,YTM (%),Duration\n"
        'A,98,2,0.01,4,"Jun 28, 2026",5,2\nB,99,1,0.01,6,"Jun 28, 2034",6,8'
    )
    tables = {"holdings": "symbol,quantity\nA,5000\nCASH,5000", "benchmark": "symbol,weight\nA,0.25\nB,0.75"}
    result = run(tmp_path, (), {"as_of": "2024-06-28"}, securities=securities, **tables)
    terms = result.trades[["price", "local_price", "accrued", "coupon", "maturity", "yield", "duration"]]
    assert terms.to_numpy().tolist() == [
        [1, 98, 2, 0.04, "2026-06-28", 0.05, 2],
        [1, 99, 1, 0.06, "2034-06-28", 0.06, 8],
    ]
    keys = ("duration_before", "duration", "duration_benchmark", "yield_before", "coupon", "years_to_maturity")
    assert [result.summary[key] for key in keys] == pytest.approx([1, 6.5, 6.5, 0.05, 0.055, 8], rel=1e-3)


def test_a_cusip_that_excel_has_damaged_is_taken_from_the_isin(tmp_path):
    benchmark = "symbol,weight,price,CUSIP,ISIN\nA,0.5,1,3.45E+30,US345397E250\nB,0.5,1,0774May1,US00774MAY12"
    result = run(tmp_path, holdings="symbol,quantity\nCASH,10", benchmark=benchmark)
    assert result.trades["cusip"].tolist() == ["345397E25", "00774MAY1"]


def test_a_funds_cash_gives_the_digits_that_its_rates_lack(tmp_path):
    benchmark = (
        "Ticker,Name,Asset Class,Market Value,Shares,Price,Currency,FX Rate,Market Currency\n"
        "2330,TSMC,Equity,20706197.75,1000000,20.71,USD,28.35,TWD\nA,A,Equity,100,1,100,USD,1.00,USD\n"
        "TWD,TWD CASH,Cash,1000000,28349000,3.53,USD,28.35,TWD"
    )
    result = run(tmp_path, holdings="symbol,quantity\nCASH,1000", benchmark=benchmark)
    assert result.trades.set_index("symbol")["local_price"]["2330"] == 587
