"""Each measure once more, straight from its definition, on a small book that has every table."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from tests.books import market

WORLD = market(9, seed=3)
VALUE, COST, SHORT_RATE, LONG_RATE = 1e6, 0.002, 0.4, 0.2
_RANDOM = np.random.default_rng(5)
SCENARIOS = _RANDOM.multivariate_normal(WORLD.alpha, WORLD.covariance, 60).round(4)
_ROOT = _RANDOM.normal(size=(9, 3)).round(1)
QUADRATIC = _ROOT @ _ROOT.T + np.eye(9)
# One lot each: gains and losses of both terms, and the last one tax-free.
GAIN = np.array([0.3, -0.2, 0.1, -0.1, 0.2, 0.25, -0.3, 0.15, 0.4])
LONG_TERM, TAXED = np.arange(9) % 2 == 0, np.arange(9) < 8
FUND, INSIDE = 8, {0: 0.5, 1: 0.3, 3: 0.2}


def tables(measure):
    given = WORLD.tables()
    given["scenarios"] = pd.DataFrame(SCENARIOS, columns=WORLD.symbols)
    if measure == "look_through":
        holds = [(WORLD.symbols[FUND], WORLD.symbols[i], share) for i, share in INSIDE.items()]
        given["composites"] = pd.DataFrame(holds, columns=["composite", "symbol", "weight"])
    if measure.startswith("piecewise"):
        given["bends"] = "symbol,weight,value\n*,0,0.05\n*,0.1,0\n*,0.2,0.2"
    if measure.startswith("quadratic"):
        given["crowding"] = pd.DataFrame(QUADRATIC, WORLD.symbols, WORLD.symbols).reset_index(names="symbol")
    if is_tax(measure):
        lots = {"quantity": WORLD.weights * VALUE / WORLD.price, "cost_basis": WORLD.price * (1 - GAIN)}
        lots |= {"acquired": np.where(LONG_TERM, "2020-01-02", "2024-01-02"), "tax_free": ~TAXED}
        given["lots"] = pd.DataFrame({"symbol": WORLD.symbols, **lots})
    return given


SETTINGS = {
    "lot_size": 0,
    "buy_cost": COST,
    "sell_cost": COST,
    "shortfall_level": 0.9,
    "as_of": "2024-06-28",
    "short_term_rate": SHORT_RATE,
    "long_term_rate": LONG_RATE,
}


def is_tax(measure):
    return "tax" in measure or "gain" in measure or "loss" in measure


@dataclass
class Held:
    """Weights after trading, and one set of securities. `whole` is the portfolio, with its cash."""

    all: np.ndarray
    within: np.ndarray
    whole: bool
    start: np.ndarray = field(default_factory=lambda: WORLD.weights)

    def __post_init__(self):
        self.h, self.before = self.all * self.within, self.start * self.within
        self.trade, self.cash = self.h - self.before, (1 - self.all.sum()) * self.whole
        self.long, self.short = self.h.clip(0), (-self.h).clip(0)
        self.long_change, self.short_change = self.long - self.before.clip(0), self.short - (-self.before).clip(0)
        self.buys, self.sells = self.trade.clip(0), (-self.trade).clip(0)
        self.realized = np.minimum(self.sells, self.before) * GAIN * VALUE

    def gains(self, terms, sign=0):
        amounts = self.realized[TAXED & terms]
        return (sign * amounts).clip(0).sum() if sign else amounts.sum()

    def tax(self):
        short, long = self.gains(~LONG_TERM), self.gains(LONG_TERM)
        return SHORT_RATE * max(short + min(long, 0), 0) + LONG_RATE * max(long + min(short, 0), 0)

    def opened(self):
        weights = self.all.copy()
        weights[list(INSIDE)] += weights[FUND] * np.array(list(INSIDE.values()))
        weights[FUND] = 0
        return weights[self.within].sum() + self.cash

    def risk_part(self, power):
        return self.h @ WORLD.covariance @ self.all / (self.all @ WORLD.covariance @ self.all) ** power


def _count(amounts):
    return int((np.abs(amounts) > 1e-9).sum())


def _over(above, below):
    return above / below if abs(below) > 1e-9 else np.nan


_BETAS = WORLD.covariance @ WORLD.benchmark / (WORLD.benchmark @ WORLD.covariance @ WORLD.benchmark)
_FACTOR_COVARIANCE = WORLD.exposures @ WORLD.factor_covariance @ WORLD.exposures.T
_SHARES = VALUE / WORLD.price  # in a weight of 1
_BY_TERM = {"": True, "short_": ~LONG_TERM, "long_": LONG_TERM}

# In decimals. The measures of sizes give each security's own.
DEFINITIONS = {
    "weight": lambda p: p.h.sum() + p.cash,
    "look_through": Held.opened,
    "value": lambda p: p.h.sum() * VALUE,
    "quantity": lambda p: p.h @ _SHARES,
    "long": lambda p: p.long.sum(),
    "short": lambda p: p.short.sum(),
    "gross": lambda p: np.abs(p.h).sum(),
    "long:duration": lambda p: p.long @ WORLD.duration,
    "short:duration": lambda p: p.short @ WORLD.duration,
    "gross:Size": lambda p: np.abs(p.h) @ WORLD.exposures[:, 1],
    "short_long": lambda p: _over(p.short.sum(), p.long.sum()),
    "net_gross": lambda p: _over(p.h.sum(), np.abs(p.h).sum()),
    "sum:duration": lambda p: p.h @ WORLD.duration,
    "average:duration": lambda p: _over(p.h @ WORLD.duration, p.h.sum() + p.cash),
    "ratio:sector=Tech": lambda p: _over(p.h.sum(), p.all[WORLD.sector == "Tech"].sum()),
    "return": lambda p: p.h @ WORLD.alpha,
    "ratio:duration/price": lambda p: _over(p.h @ WORLD.duration, p.h @ WORLD.price + p.cash),
    "net_return": lambda p: p.h @ WORLD.alpha - np.abs(p.trade).sum() * COST,
    "beta": lambda p: p.h @ _BETAS,
    "turnover": lambda p: (np.abs(p.trade).sum() + p.whole * abs(p.trade.sum())) / 2,
    "long_turnover": lambda p: np.abs(p.long_change).sum() / 2,
    "short_turnover": lambda p: np.abs(p.short_change).sum() / 2,
    "buys": lambda p: p.buys.sum(),
    "sells": lambda p: p.sells.sum(),
    "buy_value": lambda p: p.buys.sum() * VALUE,
    "sell_value": lambda p: p.sells.sum() * VALUE,
    "trade_value": lambda p: np.abs(p.trade).sum() * VALUE,
    "buy_quantity": lambda p: p.buys @ _SHARES,
    "sell_quantity": lambda p: p.sells @ _SHARES,
    "trade_quantity": lambda p: np.abs(p.trade) @ _SHARES,
    "cost": lambda p: np.abs(p.trade).sum() * COST,
    "risk": lambda p: np.sqrt(p.h @ WORLD.covariance @ p.h),
    "factor_risk": lambda p: np.sqrt(max(p.h @ _FACTOR_COVARIANCE @ p.h, 0)),
    "specific_risk": lambda p: np.linalg.norm(p.h * WORLD.specific_risk),
    "risk_contribution": lambda p: p.risk_part(0.5),
    "risk_share": lambda p: p.risk_part(1),
    "shortfall": lambda p: -np.sort(SCENARIOS @ p.h)[:6].mean(),
    "mad": lambda p: np.abs((SCENARIOS - SCENARIOS.mean(axis=0)) @ p.h).mean(),
    "top:2": lambda p: np.sort(p.h[p.within])[-2:].sum(),
    "holding": lambda p: np.abs(p.h).sum(),
    "long_holding": lambda p: p.long.sum(),
    "short_holding": lambda p: p.short.sum(),
    "trade": lambda p: np.abs(p.trade).sum(),
    "buy_trade": lambda p: p.buys.sum(),
    "sell_trade": lambda p: p.sells.sum(),
    "holding_amount": lambda p: np.abs(p.h).sum() * VALUE,
    "trade_amount": lambda p: np.abs(p.trade).sum() * VALUE,
    "buy_amount": lambda p: p.buys.sum() * VALUE,
    "sell_amount": lambda p: p.sells.sum() * VALUE,
    "names": lambda p: _count(p.h),
    "long_names": lambda p: _count(p.long),
    "short_names": lambda p: _count(p.short),
    "trades": lambda p: _count(p.trade),
    "buy_trades": lambda p: _count(p.buys),
    "sell_trades": lambda p: _count(p.sells),
    "long_trades": lambda p: _count(p.long_change),
    "short_trades": lambda p: _count(p.short_change),
    "above:12": lambda p: p.h[p.h > 0.1200001].sum(),
    "overlap": lambda p: WORLD.benchmark[np.abs(p.h) > 1e-9].sum(),
    "piecewise:bends": lambda p: np.maximum(0.5 * (0.1 - p.h), 2 * (p.h - 0.1))[p.within].sum(),
    "quadratic:crowding": lambda p: p.h @ QUADRATIC @ p.h,
    "tax": Held.tax,
    "tax_free_gain": lambda p: p.realized[~TAXED].sum(),
    **{f"{term}gain": lambda p, t=t: p.gains(t) for term, t in _BY_TERM.items()},
    **{
        name: lambda p, t=t, sign=sign: p.gains(t, sign)
        for term, t in _BY_TERM.items()
        for word, sign in (("gain", 1), ("loss", -1))
        for name in (f"{term}gross_{word}", f"gross_{term}{word}")
    },
}
