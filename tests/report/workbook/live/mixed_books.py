"""Small books in which several features meet: currencies, bonds, classes, reserves, accounts and concerns."""

from tests.books import book, row

FX = "currency,rate\nEUR,1.1\nGBP,1.25\nJPY,0.007\n"
ABROAD = """symbol,quantity,price,currency,asset_type,lot_size
US,500,100,USD,,
DE,200,50,EUR,,
UK,1000,800,GBp,,
JP,300,3000,JPY,,100
SWEEP,3000,1,USD,cash,
PENDING,-500,1,USD,cash,
EUROS,9000,1,EUR,cash,
"""
WORLD = "symbol,weight\nUS,0.3\nDE,0.3\nUK,0.2\nJP,0.2\n"
BONDS = """symbol,quantity,price,accrued,multiplier,min_piece,lot_size,duration,yield
T30,900000,98.5,1.2,0.01,100000,1000,5.1,0.04
T40,300000,91.25,0.4,0.01,100000,1000,11.5,0.045
CORP,200000,102,2.1,0.01,200000,1000,3.2,0.05
DEFAULTED,0,0.000123456789012345,0,0.01,,1,0,0
MUNI,0,100.5,0.9,0.01,5000,5000,6,0.03
CASH,60000,1,,,,,,
"""
FUNDS = """account,symbol,quantity,price,asset_class,unmanaged,counts_as,adv
joint,STOCKS,600,100,equity,,,4000
joint,OLD,100,50,equity,,STOCKS,300
joint,ACME,200,40,equity,true,,
joint,BONDS,100,80,bonds,,,9000
joint,CASH,1000,1,,,,
ira,STOCKS,50,100,equity,,,4000
ira,BONDS,400,80,bonds,,,9000
ira,CASH,3000,1,,,,
"""
CLASSES = "asset_class,weight\nequity,0.6\nbonds,0.4\n"
BANDS = [
    row("bands", "asset_class", "*", group=True, versus="benchmark", lower=-5, upper=5),
    row("volume", "position", "*", measure="trade_quantity", upper="x0.1 adv"),
]


def _abroad(folder, *rows, **settings):
    rows = [row("cap", "position", "*", upper=35), *rows]
    return book(folder, rows, {"base_currency": "USD", **settings}, holdings=ABROAD, fx=FX, benchmark=WORLD)


def _bonds(folder):
    rows = [row("duration", measure="average:duration", upper=7)]
    model = "symbol,weight\nT30,0.4\nT40,0.3\nCORP,0.2\nMUNI,0.1\n"
    return book(folder, rows, holdings=BONDS, benchmark=model)


def _funds(folder, *rows, **settings):
    return book(folder, [*BANDS, *rows], {"cash_reserve": 1500, **settings}, holdings=FUNDS, benchmark=CLASSES)


MIXED = {
    "currencies": lambda folder: _abroad(folder, cash_reserve="2%", buy_cost=0.001, costs_from_cash=True),
    "euros apart": lambda folder: _abroad(
        folder, row("euros", "position", "EUROS", lower=3), row("margin", "position", "SWEEP", lower=-10)
    ),
    "bonds": _bonds,
    "classes": lambda folder: _funds(folder, cash_flow=2000),
    "pooled": lambda folder: _funds(
        folder, row("both", "position", "BONDS", upper=40, account="all"), accounts="joint"
    ),
    "concern": lambda folder: book(
        folder,
        [row("cap", "position", "*", upper=60)],
        holdings="symbol,quantity,price\nA,70,10\nB,30,10\nCASH,50,1\n",
        securities="symbol,price\nA,10\nB,17\n",
    ),
}
