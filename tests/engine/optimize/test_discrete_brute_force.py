"""Seeded books of four securities, against every portfolio on a grid. The rows are worked out here, in plain NumPy.

In whole lots the grid is all there is, so the optimum must be the grid's. In any amounts the answer must meet the rows
and be no worse than the grid's best. Either way no bound may cut off a point of the grid. Rows on risk are met by a
local method, which in whole lots may stop short if it says so.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

from tests.books import market, row, run

SIZE, STEP, VALUE, PRICE, LOT = 4, 0.05, 1e6, 500.0, 100
SPECK, TOLERANCE = 1e-9, 2e-7
PAIRS = np.array([[1, 1, 0, 0], [0, 0, 1, 1]]).T  # the issuers
LEVELS = ("hard", "high", "low", "slack", "priced")


@dataclass(frozen=True)
class Rule:
    row: dict
    miss: object  # from portfolios, one a line, to how far each is outside the row, in decimals or counts
    level: str = "hard"
    weight: float = 1.0


def outside(values, lower=None, upper=None):
    under = 0.0 if lower is None else np.maximum(lower - values, 0.0)
    over = 0.0 if upper is None else np.maximum(values - upper, 0.0)
    return np.nan_to_num(under + over, posinf=1e3).reshape(len(values), -1).sum(axis=1)


class Case:
    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.short = 0.2 * self.sometimes(0.3)
        self.cap = random.choice([0.5, 0.7])
        today = STEP * random.multinomial(20 - random.integers(0, 2), random.dirichlet(np.ones(SIZE)))
        if self.short and self.sometimes(0.6):
            today += (today[0] + 0.1) * np.array([-1, 0, 1, 0])
        self.today = today.round(2)
        self.world = replace(market(SIZE, seed), weights=self.today, price=np.full(SIZE, PRICE))
        self.settings = {
            "objective": random.choice(["utility", "utility", "closest", "max_return", "min_tracking_error"]),
            "risk_aversion": 2,
            "buy_cost": 0.002,
            "sell_cost": 0.002,
            "fixed_cost": 900 * self.sometimes(0.25),
            "holding_cost": 1500 * self.sometimes(0.2),
            "grandfather": self.sometimes(0.4),
            "allow_closeout": self.sometimes(0.5),
            "allow_crossing": self.sometimes(0.6),
        }
        self.tiered = self.sometimes(0.2)
        makers = [self.count] * 3 + [self.threshold] * 2 + [self.above, self.overlap, self.floor, self.risk]
        makers += [self.ratio] * 3 * bool(self.short)
        rules = [makers[i]() for i in random.choice(len(makers), random.integers(1, 4), replace=False)]
        self.rules = list({rule.row["measure"].split("_")[-1]: rule for rule in rules}.values())

    def sometimes(self, chance):
        return bool(self.random.random() < chance)

    def total(self, measure, values, lower=None, upper=None, *, unit=100, where=(), **cells):
        """A row on a total, which is now and then soft."""
        bounds = {name: unit * x for name, x in (("lower", lower), ("upper", upper)) if x is not None}
        rule = Rule(
            row(measure, *where, measure=measure, group=True, **bounds, **cells),
            lambda h: outside(values(h), lower, upper),
        )
        level = self.random.choice(LEVELS, p=[0.6, 0.1, 0.1, 0.1, 0.1])
        if level == "hard" or "_long" in measure or "_gross" in measure:
            return rule
        if level == "slack":
            return replace(rule, row=rule.row | {"below": 5 * unit, "above": 5 * unit}, level=level, weight=1 / 5)
        if level == "priced":
            price = 0.002 if unit == 1 else 0.03
            return replace(rule, row=rule.row | {"penalty": price}, level=level, weight=price)
        return replace(rule, row=rule.row | {"priority": level}, level=level)

    def count(self):
        today = self.today
        sizes = {
            "names": np.abs,
            "long_names": lambda h: h,
            "trades": lambda h: np.abs(h - today),
            "buy_trades": lambda h: h - today,
            "sell_trades": lambda h: today - h,
        }
        if self.short:
            sizes["short_names"] = lambda h: -h
            sizes["long_trades"] = lambda h: np.abs(h.clip(min=0) - today.clip(min=0))
            sizes["short_trades"] = lambda h: np.abs(h.clip(max=0) - today.clip(max=0))
        measure, by_issuer = str(self.random.choice(list(sizes))), self.sometimes(0.25)
        groups, number = (PAIRS, 1) if by_issuer else (np.ones((SIZE, 1)), int(self.random.integers(1, 4)))
        bounds = [(None, number), (None, number), (number, None), (number, number)][self.random.integers(4)]
        where = ("issuer", "*") if by_issuer else ()
        return self.total(measure, lambda h: (sizes[measure](h) > SPECK) @ groups, *bounds, unit=1, where=where)

    def threshold(self):
        measure = str(self.random.choice(["holding", "long_holding", "trade", "trade", "buy_trade", "sell_trade"]))
        measure = "short_holding" if self.short and self.sometimes(0.3) else measure
        least, most = self.random.choice([0.1, 0.13, 0.22, 0.3]), self.random.choice([0.4, 2.0])
        today, settings = self.today, self.settings

        def miss(h):
            amount = h - today if "trade" in measure else h
            side = {"long": 1, "buy": 1, "short": -1, "sell": -1}.get(measure.split("_")[0])
            size = np.abs(amount) if side is None else (side * amount).clip(min=0)
            if "trade" in measure:
                spared = settings["allow_closeout"] & (np.abs(h) < SPECK)
            else:
                spared = settings["grandfather"] & (h * today > 0) & (np.abs(h) > np.abs(today) - SPECK)
            return outside(np.where((size < SPECK) | spared, np.maximum(size, least), size), least, most)

        return Rule(row(measure, "position", measure=measure, lower=100 * least, upper=100 * most), miss)

    def above(self):
        by_issuer = self.sometimes(0.4)
        groups, level = (PAIRS, 0.45) if by_issuer else (np.eye(SIZE), 0.25)

        def values(h):
            return np.where(h @ groups > level + 1e-7, h @ groups, 0.0).sum(axis=1)

        bounds = (0.8, None) if self.sometimes(0.25) else (None, self.random.choice([0.3, 0.45, 0.6]))
        where = ("issuer" if by_issuer else "position", "*")
        return self.total(f"above:{100 * level:g}", values, *bounds, where=where)

    def overlap(self):
        bounds = (0.8, None) if self.sometimes(0.3) else (None, self.random.choice([0.55, 0.8]))
        return self.total("overlap", lambda h: (np.abs(h) > SPECK) @ self.world.benchmark, *bounds)

    def floor(self):
        today = self.today
        floors = [
            ("turnover", lambda h: (np.abs(h - today).sum(axis=1) + np.abs((h - today).sum(axis=1))) / 2, 0.6, {}),
            ("gross", lambda h: np.abs(h - self.world.benchmark).sum(axis=1), 0.9, {"versus": "benchmark"}),
        ]
        if self.short:
            floors += [("gross", lambda h: np.abs(h).sum(axis=1), 1.6, {})]
            floors += [("short", lambda h: -h.clip(max=0).sum(axis=1), 0.35, {})]
        measure, values, most, cells = floors[self.random.integers(len(floors))]
        return self.total(measure, values, round(most * self.random.uniform(0.7, 1.0), 3), **cells)

    def ratio(self):
        def sides(h):
            return h.clip(min=0).sum(axis=1), -h.clip(max=0).sum(axis=1)

        if self.sometimes(0.5):
            return self.total("short_long", lambda h: sides(h)[1] / sides(h)[0], 0.1, 0.22)
        return self.total("net_gross", lambda h: h.sum(axis=1) / np.add(*sides(h)), 0.55, 0.8)

    def risk(self):
        covariance, benchmark = self.world.covariance, self.world.benchmark

        def parts(h):
            return h * (h @ covariance)

        choice = self.random.integers(3)
        if choice == 0:
            return self.total("risk", lambda h: np.sqrt(parts(h - benchmark).sum(axis=1)), 0.1, versus="benchmark")
        measure, power, most = ("risk_share", 1.0, 0.6) if choice == 1 else ("risk_contribution", 0.5, 0.13)

        def values(h):
            return parts(h) @ PAIRS / parts(h).sum(axis=1, keepdims=True) ** power

        return self.total(measure, values, None, most, where=("issuer", "*"))

    @property
    def is_curved(self):
        return any(rule.row["measure"].startswith("risk") for rule in self.rules)

    def loss(self, h):
        settings, world, traded = self.settings, self.world, np.abs(h - self.today)
        active = h - world.benchmark
        variance = (active * (active @ world.covariance)).sum(axis=1)
        if settings["objective"] == "closest":
            return (active**2).sum(axis=1) + (1 - h.sum(axis=1)) ** 2
        if settings["objective"] == "min_tracking_error":
            return variance
        rates = 0.02 * traded.clip(max=0.1) + 0.001 * (traded - 0.1).clip(min=0) if self.tiered else 0.002 * traded
        fees = settings["fixed_cost"] * (traded > SPECK) + settings["holding_cost"] * (np.abs(h) > SPECK)
        net = h @ world.alpha - (rates + fees / VALUE).sum(axis=1)
        return settings["risk_aversion"] * variance * (settings["objective"] == "utility") - net

    def ranks(self, h):
        """A column per level: the misses, and last the objective with its penalties."""
        ranks = np.zeros((len(h), len(LEVELS)))
        for rule in self.rules:
            ranks[:, LEVELS.index(rule.level)] += rule.weight * rule.miss(h)
        ranks[:, 0] += outside(h, -self.short, self.cap) + outside(h.sum(axis=1), 1.0, 1.0)
        if not self.settings["allow_crossing"]:
            ranks[:, 0] += (h * self.today < -SPECK).any(axis=1)
        ranks[:, -1] += self.loss(h)
        return ranks

    def best_on_grid(self):
        steps = np.arange(-self.short, self.cap + SPECK, STEP)
        free = np.stack(np.meshgrid(*[steps] * (SIZE - 1)), axis=-1).reshape(-1, SIZE - 1)
        ranks = self.ranks(np.column_stack([free, 1 - free.sum(axis=1)]).round(2))
        ranks = ranks[ranks[:, 0] < SPECK]
        for level in range(len(LEVELS) if len(ranks) else 0):
            ranks = ranks[ranks[:, level] <= ranks[:, level].min() + SPECK]
        return ranks[0] if len(ranks) else None

    def solved(self, folder, **settings):
        rows = [
            row("range", "position", lower=-100 * self.short, upper=100 * self.cap),
            row("cash", "position", "CASH", lower=0, upper=0),
            *(rule.row for rule in self.rules),
        ]
        tiers = [
            {"symbol": symbol, "side": side, "up_to": up_to, "rate": rate}
            for symbol in self.world.symbols
            for side in ("buy", "sell")
            for up_to, rate in ((0.1 * VALUE, 0.02), (None, 0.001))
        ]
        tables = self.world.tables(cash=False) | {"cost_tiers": pd.DataFrame(tiers) if self.tiered else None}
        quantity = np.append(self.today * VALUE / PRICE, VALUE * (1 - self.today.sum())).round()
        tables["holdings"] = pd.DataFrame(
            {"symbol": [*self.world.symbols, "CASH"], "quantity": quantity, "price": [PRICE] * SIZE + [1.0]}
        )
        return run(folder, rows, self.settings | settings, **tables)


def compare(case, result, *, whole):
    best, summary = case.best_on_grid(), result.summary
    if result.status in ("infeasible", "failed", "breached"):
        assert best is None
        assert result.status != "infeasible" or summary["conflict"]
        assert whole or case.is_curved or result.status == "infeasible"
        return
    found = case.ranks(case.world.held(result)[None])[0]
    sign = 1 if case.settings["objective"] in ("closest", "min_tracking_error") else -1
    assert found[0] < TOLERANCE
    assert sign * summary["objective_value"] == pytest.approx(found[-1], abs=TOLERANCE)
    assert (result.status == "relaxed") == (found[1:3].sum() > TOLERANCE)
    if best is None:
        assert not whole
        return
    level = int(np.argmax(np.append(np.abs(found - best)[:-1] > TOLERANCE, True)))
    assert found[level] <= best[level] + TOLERANCE or (whole and case.is_curved and summary["gap"] > TOLERANCE)
    if level == len(LEVELS) - 1 and summary["bound"] is not None:
        assert sign * summary["bound"] <= best[-1] + TOLERANCE
    assert case.is_curved or summary["gap"] < 1e-5


@pytest.mark.parametrize("seed", range(30))
def test_in_any_amounts_no_point_of_the_grid_is_better(tmp_path, seed):
    case = Case(seed)
    compare(case, case.solved(tmp_path, lot_size=0), whole=False)


@pytest.mark.parametrize("seed", range(30, 50))
def test_in_whole_lots_the_best_point_of_the_grid_is_found(tmp_path, seed):
    case = Case(seed)
    compare(case, case.solved(tmp_path, lot_size=LOT), whole=True)
