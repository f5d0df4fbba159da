"""Running, ordering and booking as a user does, on books that are typed on the spot."""

from itertools import count

import rebal
from tests.book.helpers import write
from tests.books import book
from tests.tax.books import read_table

HOLDINGS = "symbol,quantity,price\nAAA,600,100\nBBB,400,100\nCASH,1000,1"
HALVES = "symbol,weight\nAAA,0.5\nBBB,0.5"
# A unit of LON is worth 5, one of TOK 20 and one of PAR 55. 1,000 of the bond's face are worth 1,000.
ABROAD = {
    "holdings": """
        symbol,quantity,price,currency,accrued,multiplier
        LON,1000,400,GBp,,
        TOK,1000,3000,JPY,,
        PAR,1000,50,EUR,,
        BOND,25000,98,USD,2,0.01
        CASH,5000,1,USD,,
    """,
    "fx": "pair,rate\nGBPUSD,1.25\nUSDJPY,150\nEURUSD,1.1",
}


def held(folder, column="quantity"):
    """By symbol, or by account and symbol, as the book's file has them."""
    return {
        (line["account"], line["symbol"]) if "account" in line else line["symbol"]: round(float(line[column] or 0), 6)
        for line in read_table(folder, "holdings")
    }


class Desk:
    def __init__(self, folder, rows=(), settings=None, **tables):
        self.folder, self.results, self._names = folder, folder / "run", count(1)
        self.book = book(folder / "book", rows, settings, **({"holdings": HOLDINGS, "benchmark": HALVES} | tables))

    def run(self, **settings):
        rebal.rebalance(rebal.load_book(self.book, settings)).write(self.results, xlsx=False)
        return self

    def orders(self, *columns, **options):
        """These columns of each line. What the command said is left in `said`."""
        self.said = "\n".join(rebal.orders(self.results, self.folder / "orders.csv", **options))
        return [tuple(line[name] for name in columns) for line in read_table(self.folder, "orders")]

    def apply(self, fills, book=None, **options):
        """Tomorrow's holdings, after a file or the text of one. The new book is left in `tomorrow`."""
        path = write(self.folder, fills=fills) / "fills.csv" if isinstance(fills, str) else fills
        target = self.folder / f"day{next(self._names)}"
        self.said, self.tomorrow = "\n".join(rebal.apply(book or self.book, path, target, **options)), target
        return held(target)
