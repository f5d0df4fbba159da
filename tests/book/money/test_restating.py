"""However one account is written down, its trades are the same, and they are paid for."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

import rebal
from tests.books import book, row

ROWS = [row("reserve", "position", "CASH", lower=2), row("turnover", measure="turnover", upper=30)]
CURRENCIES = ("USD", "EUR", "JPY", "GBP")


@dataclass(frozen=True)
class Wording:
    base: str = "USD"
    pence: bool = False
    per_hundred: bool = True
    pairs: bool = False
    values: bool = False  # the holdings give market values, and neither multipliers nor interest
    cash_lines: int = 1


class Account:
    """Four shares and two bonds, of which one each is not held, and cash in two currencies."""

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        self.dollars = dict(zip(CURRENCIES, [1, *([1.2, 0.007, 1.4] * random.uniform(0.95, 1.05, 3))], strict=True))
        self.symbols = ["US", "EU", "JP", "UK", "BOND1", "BOND2"]
        self.currency = [*CURRENCIES, "USD", random.choice(["USD", "EUR"])]
        self.rate = np.array([self.dollars[code] for code in self.currency])
        self.price = np.r_[random.uniform(30, 300, 4) / self.rate[:4], random.uniform(85, 110, 2)].round(2)
        self.accrued = np.r_[np.zeros(4), random.uniform(0, 3, 2).round(3)]
        self.multiplier = np.r_[np.ones(4), 0.01, 0.01]
        self.quantity = np.r_[random.integers(20, 200, 4), 1000 * random.integers(5, 20), 0]
        self.quantity[random.integers(4)] = 0
        self.cash = {"USD": random.uniform(1000, 5000), "EUR": random.uniform(0, 3000)}
        self.flow, self.target = random.uniform(-2000, 5000), random.dirichlet(np.full(6, 3.0))
        self.unit = (self.price + self.accrued) * self.multiplier * self.rate

    def write(self, folder, wording):
        base = self.dollars[wording.base]
        lines = pd.DataFrame({"symbol": self.symbols, "price": self.price, "currency": self.currency})
        lines = lines.assign(accrued=self.accrued, multiplier=self.multiplier, lot_size=[1] * 4 + [1000] * 2)
        lines["min_piece"] = [0] * 4 + [3000] * 2
        if wording.pence:
            lines.loc[3, ["price", "currency"]] = 100 * self.price[3], "GBp"
        if not wording.per_hundred:
            lines.loc[4:, ["price", "accrued"]] /= 100
            lines["multiplier"] = 1.0
        holdings = lines.assign(quantity=self.quantity)[self.quantity > 0]
        if wording.values:
            value = (self.quantity * self.unit / base)[self.quantity > 0]
            holdings = holdings.drop(columns=["accrued", "multiplier"]).assign(market_value=value)
        parts = {1: [1.0], 2: [0.25, 0.75], 3: [2.0, 0.5, -1.5]}[wording.cash_lines]
        cash = [
            {"symbol": f"{name} {code}", "quantity": part * amount, "price": 1, "currency": code, "asset_type": "cash"}
            for code, amount in self.cash.items()
            for name, part in zip(("Sweep", "Deposit", "Pending"), parts, strict=False)
        ]
        fx = pd.DataFrame({"currency": CURRENCIES, "rate": [self.dollars[code] / base for code in CURRENCIES]})
        if wording.pairs:
            pairs = [("JPY", "EUR"), ("EUR", "USD"), ("USD", "GBP")]
            fx = pd.DataFrame([(a + b, self.dollars[a] / self.dollars[b]) for a, b in pairs], columns=["pair", "rate"])
        settings = {"base_currency": wording.base, "cash_flow": f"{self.flow / base:.8f}", "gap": 0}
        settings |= {"buy_cost": 0.001, "sell_cost": 0.001, "costs_from_cash": True}
        return book(
            folder,
            ROWS,
            settings,
            holdings=pd.concat([holdings, pd.DataFrame(cash)]),
            securities=lines,
            benchmark=pd.DataFrame({"symbol": self.symbols, "weight": self.target}),
            fx=fx,
        )


def signed(result):
    return {one.symbol: one.quantity * (1 if one.side == "buy" else -1) for one in result.trades.itertuples()}


@pytest.mark.parametrize("seed", range(10))
def test_another_currency_unit_or_split_of_cash_changes_no_trade(tmp_path, seed):
    account, plain = Account(seed), Wording()
    wordings = [
        replace(plain, base=CURRENCIES[1 + seed % 3], pairs=bool(seed % 2)),
        replace(plain, pence=True, per_hundred=False),
        replace(plain, cash_lines=2 + seed % 2),
        Wording(CURRENCIES[seed % 4], pence=True, pairs=True, values=True, cash_lines=3),
    ]
    first = rebal.rebalance(account.write(tmp_path, plain))
    assert signed(first) and first.summary["ready"]
    for wording in wordings:
        result = rebal.rebalance(account.write(tmp_path, wording))
        assert (signed(result), result.summary["warnings"]) == (signed(first), []), wording
        assert result.summary["turnover"] == pytest.approx(first.summary["turnover"])
        assert result.summary["cash_after"] * account.dollars[wording.base] == pytest.approx(
            first.summary["cash_after"]
        )


@pytest.mark.parametrize("seed", range(4))
def test_each_currency_adds_up_and_tomorrows_book_has_it(tmp_path, seed):
    account = Account(seed)
    folder = account.write(tmp_path / "book", Wording(pence=True, values=bool(seed % 2), cash_lines=1 + seed % 3))
    result = rebal.rebalance(folder)
    traded = np.array([signed(result).get(symbol, 0) for symbol in account.symbols])
    cash = dict.fromkeys(CURRENCIES, 0.0) | account.cash
    cash["USD"] += account.flow - 0.001 * np.abs(traded) @ account.unit
    for code, paid in zip(account.currency, traded * account.unit / account.rate, strict=True):
        cash[code] -= paid
    for one in result.table("fx_trades").itertuples():
        sign = 1 if one.side == "buy" else -1
        cash[one.currency] += sign * one.amount
        cash["USD"] -= sign * one.value
    assert [cash["JPY"], cash["GBP"]] == pytest.approx([0, 0], abs=0.01)

    result.write(tmp_path / "out", xlsx=False)
    rebal.apply(folder, tmp_path / "out" / "trades.csv", tmp_path / "next")
    tomorrow = rebal.check(tmp_path / "next")
    positions = tomorrow.positions.set_index("symbol")
    assert tomorrow.summary["warnings"] == []
    for code in account.cash:
        assert positions["quantity_before"].filter(like=f" {code}").sum() == pytest.approx(cash[code], abs=0.01)
    values = positions["value_before"].reindex(account.symbols, fill_value=0).to_numpy()
    assert values == pytest.approx((account.quantity + traded) * account.unit)
