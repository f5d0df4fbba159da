"""Two years of run, orders, partial fills and apply, against a custodian who keeps separate books."""

import random
from collections import Counter, defaultdict
from datetime import date, timedelta
from fractions import Fraction
from itertools import pairwise

import pytest

import rebal
from tests.book.fills.custodian import Custodian, largest_remainders
from tests.tax.books import read_table, write_table

SYMBOLS = ("AAA", "BBB", "CCC", "DDD")
# The joint account follows the list's lots, and the trust sells its dearest. The pension can wash a joint loss.
ACCOUNTS = {
    "joint": {"wash_group": "home", "lot_order": "optimal", "tax_free": False},
    "pension": {"wash_group": "home", "lot_order": "optimal", "tax_free": True},
    "trust": {"wash_group": "trust", "lot_order": "hifo", "tax_free": False},
}
SETTINGS = {"long_term_rate": 0.2, "short_term_rate": 0.4, "wash_sales": "trade_off", "block_account": "F100"}
WORDS = {"buy": ("BOT", "Buy", "YOU BOUGHT"), "sell": ("SLD", "S", "Sold")}
EXACT = {"rel": 0, "abs": 1e-6}


def cents(amount):
    return Fraction(round(amount * 100), 100)


class Desk:
    def __init__(self, folder, seed):
        self.random, self.book, self.day = random.Random(seed), folder / "0", date(2023, 1, 16)
        self.prices = {symbol: cents(self.random.uniform(40, 120)) for symbol in SYMBOLS}
        groups = {name: own["wash_group"] for name, own in ACCOUNTS.items()}
        self.custodian, self.seen = Custodian(dict.fromkeys(ACCOUNTS, Fraction(9000)), groups, {"pension"}), Counter()
        for account in ("joint", "trust"):
            for symbol, price in self.prices.items():
                self.custodian.buy(account, symbol, 15, price, Fraction(0), date(2021, 5, 3))
        lots = [
            {"account": account, "symbol": symbol, "quantity": 15, "cost_basis": float(basis), "acquired": day}
            for (account, symbol), own in self.custodian.lots().items()
            for day, _, basis in own
        ]
        cash = [{"account": one, "symbol": "CASH", "quantity": float(own)} for one, own in self.custodian.cash.items()]
        write_table(self.book, "holdings", [*({key: lot[key] for key in cash[0]} for lot in lots), *cash])
        write_table(self.book, "lots", lots)
        write_table(self.book, "accounts", [{"account": name, **own} for name, own in ACCOUNTS.items()])
        write_table(self.book, "settings", [{"setting": name, "value": value} for name, value in SETTINGS.items()])

    def month(self, number):
        """Some days in the month's first half and some in its second, so that the gaps are on both sides of 30."""
        day = date(2023 + number // 12, number % 12 + 1, self.random.randint(4, 24))
        if day.year > self.day.year:
            self.custodian.close_year()
        self.day, results, tomorrow = day, self.book / "results", self.book.with_name(str(number + 1))
        self._update_book()
        rebal.rebalance(self.book).write(results, xlsx=False)
        shares = {"allocations": self.book / "orders" / "shares.csv"} if number % 3 else {}
        rebal.orders(results, self.book / "orders" / "orders.csv", limit=1, **shares)
        rebal.orders(results, self.book / "orders" / "lots.csv", format="lots")
        self.day += timedelta(self.random.randint(0, 1))
        fills = [fill for order in read_table(self.book / "orders", "orders") for fill in self._execute(order)]
        self.custodian.close_day(self.day)
        write_table(self.book / "orders", "fills", fills or [{"Symbol": "AAA", "Side": "Buy", "Filled": 0}])
        rebal.apply(self.book, self.book / "orders" / "fills.csv", tomorrow, results=results)
        self.book = tomorrow

    def _update_book(self):
        """As a PM does: the day, the prices, the model and the cash flows, and nothing else."""
        self.prices = {one: cents(price * self.random.lognormvariate(0, 0.1)) for one, price in self.prices.items()}
        write_table(self.book, "securities", [{"symbol": one, "price": float(own)} for one, own in self.prices.items()])
        sizes = [self.random.choice((0, 1, 2, 3, 4)) for _ in SYMBOLS]
        weights = zip((*SYMBOLS, "CASH"), (*sizes, 1), strict=True)
        write_table(self.book, "benchmark", [{"symbol": one, "weight": own / (sum(sizes) + 1)} for one, own in weights])
        settings = [line for line in read_table(self.book, "settings") if line["setting"] != "as_of"]
        write_table(self.book, "settings", [*settings, {"setting": "as_of", "value": self.day}])
        flows = {name: self.random.choice((0, 0, 0, -700, 800)) for name in ACCOUNTS}
        accounts = [line | {"cash_flow": flows[line["account"]]} for line in read_table(self.book, "accounts")]
        write_table(self.book, "accounts", accounts)
        for name, flow in flows.items():
            self.custodian.cash[name] += flow
            self.seen["withdrawals"] += flow < 0

    def _execute(self, order):
        """The broker's lines for one order: none, some or all of it, in up to three executions within its limit."""
        symbol, side, size, pick = order["symbol"], order["action"], int(order["quantity"]), self.random
        done = pick.choice((0, size, size, pick.randint(0, size), pick.randint(0, size)))
        cuts = sorted({0, done, pick.randint(0, done), pick.randint(0, done)})
        limit, price = Fraction(order["limit"]), self.prices[symbol]
        executions = [
            (end - start, cents(limit + (price - limit) * pick.uniform(0, 2)), cents(pick.uniform(0, 3)))
            for start, end in pairwise(cuts)
        ]
        wanted = {order["account"]: size}
        if order["block"]:
            shares = [one for one in read_table(self.book / "orders", "shares") if one["block"] == order["block"]]
            wanted = {one["account"]: int(one["quantity"]) for one in shares}
        self.seen["shared blocks"] += len(wanted) > 1 and 0 < done < size
        self.seen["cancelled"] += not done
        for account, units in largest_remainders(done, wanted).items():
            if units:
                mean = sum(part * price for part, price, _ in executions) / done
                self._settle(account, symbol, side, units, mean, sum(fee for *_, fee in executions) * units / done)
        line = {"account": order["account"], "Symbol": symbol, "Side": pick.choice(WORDS[side]), "Quantity": size}
        line |= {"Date": self.day.strftime("%m/%d/%Y")}
        lines = [
            line | {"Filled": part, "Price": float(price), "Commission": float(fee), "Status": "Filled"}
            for part, price, fee in executions
        ]
        return lines or [line | {"Filled": "", "Price": "", "Commission": "", "Status": "Cancelled"}]

    def _settle(self, account, symbol, side, units, price, fee):
        if side == "buy":
            return self.custodian.buy(account, symbol, units, price, fee, self.day)
        held = self.custodian.held(account, symbol)
        if account == "joint":
            lots = [one for one in read_table(self.book / "orders", "lots") if one["account"] == account]
            held = [
                share
                for lot in lots
                if lot["symbol"] == symbol
                for share in [
                    one
                    for one in held
                    if str(one.acquired) == lot["acquired"] and abs(one.basis - Fraction(lot["cost_basis"])) < 1e-7
                ][: int(lot["quantity"])]
            ]
        elif account == "trust":
            held.sort(key=lambda one: -one.basis)
        assert len(held) >= units
        return self.custodian.sell(held[:units], price, fee, self.day)

    def reconcile(self):
        custodian, lots = self.custodian, defaultdict(Counter)
        held = {(one["account"], one["symbol"]): float(one["quantity"]) for one in read_table(self.book, "holdings")}
        for account in ACCOUNTS:
            assert held.pop((account, "CASH"), 0) == pytest.approx(float(custodian.cash[account]), **EXACT)
        assert held == Counter((one.account, one.symbol) for one in custodian.shares if one.sold is None)

        expected = custodian.lots()
        for lot in (lot for lot in read_table(self.book, "lots") if lot["account"] != "pension"):
            key, basis = (lot["account"], lot["symbol"]), Fraction(lot["cost_basis"])
            basis = next((exact for *_, exact in expected[key] if abs(exact - basis) < 1e-9), basis)
            days = (date.fromisoformat(lot[name]) for name in ("acquired", "held_since"))
            lots[key][*days, basis] += float(lot["quantity"])
        assert lots == expected

        for line in read_table(self.book, "accounts"):
            carried = {term: -float(line.get(f"{term}_loss_carryforward") or 0) for term in ("short", "long")}
            gains = custodian.gains[line["account"]]
            assert carried == pytest.approx({term: float(gains[term]) for term in carried}, **EXACT)


def test_shares_cash_basis_and_the_years_gains_stay_exact(tmp_path):
    desk = Desk(tmp_path, seed=1)
    for number in range(24):
        desk.month(number)
        desk.reconcile()
    happened = desk.seen + desk.custodian.washed
    assert happened.keys() == {"withdrawals", "shared blocks", "cancelled", "earlier", "later", "lost"}
