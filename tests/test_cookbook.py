"""Each recipe of the cookbook gives what it promises."""

import re

import numpy as np
import pytest

from tests.books import after, market, run
from tests.cli.running import ROOT

ESG = np.random.default_rng(0).uniform(20, 90, 40).round()
ADV = np.random.default_rng(1).integers(500, 5000, 40)
VALUE = 1e6
RECIPES = {
    title: (sheet, dict(re.findall(r"`(\w+)=(\S+)`", settings)))
    for title, sheet, settings in re.findall(
        r"## (.*?)\n.*?```csv\n(.*?)```\nSettings: (.*?)\n",
        (ROOT / "docs" / "cookbook.md").read_text(encoding="utf-8"),
        re.DOTALL,
    )
}


class Followed:
    """A recipe, run on a market."""

    def __init__(self, folder, title, seed, **changes):
        sheet, settings = RECIPES[title]
        self.world = world = market(40, seed)
        self.result = run(folder, (), settings | changes, constraints=sheet, **world.tables(esg=ESG, adv=ADV))
        assert self.result.exit_code == 0 and not self.result.summary["warnings"]
        self.held, self.cash = world.held(self.result), after(self.result)["CASH"]
        self.active, self.drift = self.held - world.benchmark, world.weights - world.benchmark
        self.traded = self.held * self.result.summary["value"] - world.weights * VALUE  # in currency

    def volatility(self, weights):
        return (weights @ self.world.covariance @ weights) ** 0.5


def long_short(r):
    covariances = r.world.covariance @ r.world.benchmark
    assert 0.29 < -r.held[r.held < 0].sum() <= 0.3 and r.held[r.held > 0].sum() > 1.28
    assert 0.95 <= r.held @ covariances / (r.world.benchmark @ covariances) <= 1.05


def enhanced_index(r):
    assert 0.0149 < r.volatility(r.active) <= 0.015 and r.active @ r.world.alpha > 0.002
    assert np.abs(r.active).max() <= 0.02 and abs(r.active @ r.world.exposures[:, 1]) <= 0.05
    assert max(abs(r.active[r.world.sector == name].sum()) for name in set(r.world.sector)) <= 0.01


def duration_band(r):
    """No list can close the gap with less turnover than one that swaps the two extremes."""
    gap, spread = abs(r.drift @ r.world.duration) - 0.25, r.world.duration.max()
    assert 0.245 < abs(r.active @ r.world.duration) <= 0.25
    assert gap / spread <= r.result.summary["turnover"] <= 1.3 * gap / spread


def esg_floor(r):
    assert 5 <= r.active @ ESG < 5.1 and not r.held[r.world.sector == "Energy"].any()
    assert r.cash < 0.05


def buy_only(r):
    """Whatever is bought ends no further under its target than whatever is not."""
    bought = r.traded > 1
    assert r.traded.min() > -1e-6 and r.cash <= 0.005
    assert r.active[bought].max() <= r.active[~bought].min() + 1e-4


def raise_cash(r, withdrawal=150_000):
    sales = -r.traded[r.traded < -1e-6]
    needed = max(withdrawal - (1 - r.world.weights.sum()) * VALUE, 0)
    assert r.traded.max() < 1e-6 and len(sales) <= 8 and sales.min(initial=np.inf) >= 1000
    assert needed <= sales.sum() + 1e-6 <= needed + r.world.price.max()


def tolerance_bands(r):
    target = 0.98 * r.world.benchmark
    drifted = np.abs(r.world.weights - target) > 0.02
    assert drifted.any() and np.abs(r.held - target)[drifted].max() < 0.005 and r.cash >= 0.02
    assert np.abs(r.traded[~drifted]).sum() <= abs((r.world.weights - target)[drifted].sum()) * VALUE + 100


def within_volume(r):
    shares = np.abs(r.traded) / r.world.price
    assert (shares <= 0.1 * ADV + 1e-6).all() and (shares > 0.1 * ADV - 1).any()
    assert r.volatility(r.active) < r.volatility(r.drift)


def five_ten_forty(r):
    issuers = r.held.reshape(-1, 2).sum(axis=1)
    assert issuers.max() <= 0.1 and 0.3 < issuers[issuers > 0.05 + 1e-9].sum() <= 0.4 and r.cash <= 0.01


def market_neutral(r):
    assert abs(r.held.sum()) <= 0.005 and abs(r.held @ r.world.exposures[:, 0]) <= 0.01
    assert 0.049 < r.volatility(r.held) <= 0.05 and r.held @ r.world.alpha > 0.01


PROMISES = {
    "130/30": long_short,
    "Enhanced index": enhanced_index,
    "Duration band": duration_band,
    "ESG floor": esg_floor,
    "Buy only": buy_only,
    "Raise cash": raise_cash,
    "Tolerance bands": tolerance_bands,
    "Within the day's volume": within_volume,
    "5/10/40": five_ten_forty,
    "Market neutral": market_neutral,
}


@pytest.mark.parametrize("title", RECIPES | PROMISES)
def test_a_mandate_of_the_cookbook_keeps_its_promise(tmp_path, title):
    PROMISES[title](Followed(tmp_path, title, seed=0))


@pytest.mark.parametrize("withdrawal", [5000, 25_000])
def test_a_small_withdrawal_sells_no_more_than_it_needs(tmp_path, withdrawal):
    raise_cash(Followed(tmp_path, "Raise cash", seed=2, cash_flow=-withdrawal), withdrawal)
