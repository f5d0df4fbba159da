"""Small books with a model, and ways to read their results."""

import pandas as pd
import pytest

import rebal
from tests.books import row, run

NINETY_TEN = "symbol,weight,price\nBIG,0.9,10\nSMALL,0.1,10"
LEGACY = "symbol,quantity,price,unmanaged\nLEG,200,100,TRUE\nCASH,80000,1,"
SIXTY_FORTY = "symbol,weight\nIDX,0.6\nBND,0.4"
BY_CLASS = "symbol,weight\nasset_class=equity,0.6\nasset_class=bond,0.4"
CLASSES = """symbol,quantity,price,asset_class,preference
EQ1,400,100,equity,1
EQ2,300,100,equity,2
BD1,200,100,bond,1
BD2,100,100,bond,2
CASH,0,1,,"""
BANDS = row("band", "position", "*", versus="benchmark", lower="x0.8", upper="x1.2")
FOLLOWERS = ("closest", "min_tracking_error", "utility")


def traded(result):
    trades = result.trades
    names = trades["account"] + "/" + trades["symbol"] if "account" in trades else trades["symbol"]
    return dict(zip(names, trades["quantity"].where(trades["side"] == "buy", -trades["quantity"]), strict=True))


def covariance(*symbols):
    """Securities whose names begin alike move together."""
    matrix = [[0.04 if a == b else 0.036 if a[0] == b[0] else 0.004 for a in symbols] for b in symbols]
    return pd.DataFrame(matrix, symbols, symbols).reset_index(names="symbol")


def substitutes(old, idx=200, bnd=300):
    return f"symbol,quantity,price,counts_as\nIDX,{idx},100,\nIOLD,{old},100,IDX\nBND,{bnd},100,\nCASH,0,1,"


def refusal(folder, *given, **tables):
    with pytest.raises(rebal.BookError) as refused:
        run(folder, *given, **tables)
    return str(refused.value)


def notes(result):
    return " ".join(result.summary["notes"])
