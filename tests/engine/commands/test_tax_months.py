"""Two years of monthly `run` and `apply`, against books kept here in exact fractions."""

from collections import Counter
from datetime import date, timedelta
from fractions import Fraction

import numpy as np
import pytest

import rebal
from tests.tax.books import read_table, target, write_table

SYMBOLS = list("ABCDEF")
RATES = {"long": Fraction("0.2"), "short": Fraction("0.4")}
SETTINGS = {"risk_aversion": 20, "long_term_rate": 0.2, "short_term_rate": 0.4, "time_limit": 10}


class Broker:
    """Knows only the lists that were sent."""

    def __init__(self):
        self.cash, self.lots, self.losses, self.carried = Fraction(0), {}, [], {"long": 0, "short": 0}

    def fill(self, day, price, trades, lot_sales):
        """Gives the gain of each term."""
        gains, losing = Counter(), []
        for line in lot_sales:
            key, units = (line["symbol"], line["lot"]), Fraction(line["quantity"])
            held, basis, bought = self.lots.pop(key)
            assert 0 < units <= held
            self.lots |= {key: (held - units, basis, bought)} if units < held else {}
            term = "long" if (day.year - 1, day.month, day.day) > (bought.year, bought.month, bought.day) else "short"
            gain = units * (price[key[0]] - basis)
            assert (line["term"], float(line["gain"])) == (term, pytest.approx(float(gain), abs=0.006))
            gains[term] += gain
            losing += [key] if gain < 0 else []
        for line in trades:
            symbol, units = line["symbol"], Fraction(line["quantity"])
            sold = sum(Fraction(one["quantity"]) for one in lot_sales if one["symbol"] == symbol)
            assert sold == (units if line["side"] == "sell" else 0)
            self.cash += units * price[symbol] * (1 if line["side"] == "sell" else -1)
            if line["side"] == "buy":
                assert not any(symbol == other and (day - then).days <= 30 for other, then in self.losses)
                self.lots[symbol, str(day)] = (units, price[symbol], day)
        for key in losing:
            recent = [other for other, (_, _, bought) in self.lots.items() if (day - bought).days <= 30]
            assert not [other for other in recent if other[0] == key[0] and other != key]
            self.losses.append((key[0], day))
        return gains

    def owed(self, gains):
        net = {term: gains[term] - self.carried[term] for term in RATES}
        if net["long"] * net["short"] < 0:
            net = {term: sum(net.values()) if abs(net[term]) == max(map(abs, net.values())) else 0 for term in net}
        self.carried = {term: max(-gain, 0) for term, gain in net.items()}
        return sum(RATES[term] * max(gain, 0) for term, gain in net.items())


def test_24_months_keep_shares_cash_and_basis_and_wash_nothing(tmp_path):
    random, broker, day, folder = np.random.default_rng(4), Broker(), date(2023, 1, 31), tmp_path / "0"
    level, taxes, barred = np.full(len(SYMBOLS), 50.0), [], 0
    write_table(folder, "holdings", [{"symbol": "CASH", "quantity": 0, "price": 1}])
    (folder / "lots.csv").write_text("symbol,quantity,cost_basis,acquired\n")
    write_table(folder, "covariance", [{"symbol": a, **{b: 0.02 + 0.06 * (a == b) for b in SYMBOLS}} for a in SYMBOLS])
    for month in range(1, 25):
        day += timedelta(int(random.choice([28, 30, 31, 33])))
        level *= np.exp(random.normal(0.01, 0.1, len(SYMBOLS)))
        price = {symbol: Fraction(f"{one:.2f}") for symbol, one in zip(SYMBOLS, level, strict=True)}
        flow = 100_000 if month == 1 else int(random.choice([0, 0, 4000, -3000]))
        write_table(folder, "securities", [{"symbol": symbol, "price": float(price[symbol])} for symbol in SYMBOLS])
        write_table(folder, "benchmark", target(**dict(zip(SYMBOLS, random.dirichlet(np.full(6, 20)), strict=True))))
        settings = SETTINGS | {"as_of": day, "cash_flow": flow}
        book, out, folder = rebal.load_book(folder, settings), tmp_path / f"out{month}", tmp_path / str(month)
        result = rebal.rebalance(book)
        assert result.status in ("optimal", "feasible")
        result.write(out, xlsx=False)
        rebal.apply(book, out / "trades.csv", folder)

        barred += any((day - then).days <= 30 for _, then in broker.losses)
        broker.cash += flow
        taxes.append(broker.owed(broker.fill(day, price, read_table(out, "trades"), read_table(out, "lot_sales"))))
        assert result.summary["tax"] == pytest.approx(float(taxes[-1]), abs=1e-6)
        shares = Counter(CASH=broker.cash)
        for (symbol, _), (units, _, _) in broker.lots.items():
            shares[symbol] += units
        assert broker.cash >= 0
        assert (
            Counter({line["symbol"]: Fraction(line["quantity"]) for line in read_table(folder, "holdings")}) == shares
        )
        assert broker.lots == {
            (lot["symbol"], lot["lot"]): (
                Fraction(lot["quantity"]),
                Fraction(lot["cost_basis"]),
                date.fromisoformat(lot["acquired"]),
            )
            for lot in read_table(folder, "lots")
        }
    assert barred >= 5 and any(taxes), "the rules had little to do"
