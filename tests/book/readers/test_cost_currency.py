"""A cost basis may be in the base currency or in the security's own."""

import pytest

from tests.book.helpers import errors, read

TABLES = {
    "holdings": "symbol,quantity,price,currency,multiplier\nJP,200,1500,JPY,\nUK,400,250,GBp,\nEU,10,100,EUR,\n"
    "KR,10,70000,KRW,\nBOND,5000,98,EUR,0.01",
    "fx": "pair,rate\nUSDJPY,150\nGBPUSD,1.25\nEURUSD,1.1\nUSDKRW,1400",
    "settings": "setting,value\nbase_currency,USD\nas_of,2024-06-28\nlong_term_rate,0.2",
}
QUANTITY = {"JP": 200, "UK": 400, "EU": 10, "KR": 10, "BOND": 5000}
IN_DOLLARS = {"JP": 8, "UK": 2.5, "EU": 88, "KR": 40, "BOND": 1.045}


def lots(header, cells):
    lines = [f"{symbol},{QUANTITY[symbol]},2020-01-02,{cell}" for symbol, cell in zip(QUANTITY, cells, strict=True)]
    return "\n".join([f"symbol,quantity,acquired,{header}", *lines])


@pytest.mark.parametrize(
    ("header", "cells", "warns"),
    [
        ("cost_basis", IN_DOLLARS.values(), False),
        ("cost_basis", [8, 2.5, 88, 40, 104.5], False),
        ("cost_basis,currency", [f"{cost},USD" for cost in IN_DOLLARS.values()], False),
        ("cost_basis", [1200, 200, 88, 56000, 1.045], True),
        ("cost_basis,currency", ["1200,JPY", "200,GBp", "80,EUR", "56000,KRW", "95,EUR"], True),
        ("total_cost,currency", ["240000,JPY", "800,GBP", "800,EUR", "560000,KRW", "4750,EUR"], True),
        ("Cost Basis,currency", ["240000,JPY", "800,GBP", "800,EUR", "560000,KRW", "4750,EUR"], True),
    ],
)
def test_each_lot_comes_to_the_same_basis(tmp_path, header, cells, warns):
    book = read(tmp_path, lots=lots(header, cells), **TABLES)
    own = book.accounts[0].lots
    assert dict(zip(book.securities.symbols[own.security], own.cost_basis, strict=True)) == pytest.approx(IN_DOLLARS)
    assert any("converted at today's rate" in one.message for one in book.warnings) == warns


def test_a_cost_in_a_third_currency_is_refused(tmp_path):
    cells = ["8,USD", "2.9,CHF", "88,USD", "40,USD", "1,USD"]
    assert "This cost is in CHF" in errors(tmp_path, lots=lots("cost_basis,currency", cells), **TABLES)
