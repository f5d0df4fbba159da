"""Each recipe of the cookbook gives what it promises."""

import re

import numpy as np
import pytest

from tests.books import after, market, run
from tests.cli.running import ROOT

WORLD = market(40, seed=1)
ESG = np.random.default_rng(0).uniform(20, 90, 40).round()
RECIPES = {
    title: (sheet, dict(re.findall(r"`(\w+)=(\S+)`", settings)))
    for title, sheet, settings in re.findall(
        r"## (.*?)\n.*?```csv\n(.*?)```\nSettings: (.*?)\n",
        (ROOT / "docs" / "cookbook.md").read_text(encoding="utf-8"),
        re.DOTALL,
    )
}


def volatility(weights):
    return (weights @ WORLD.covariance @ weights) ** 0.5


def issuers(weights):
    return weights.reshape(-1, 2).sum(axis=1)


# What each mandate promises, from the weights and the result.
PROMISES = {
    "130/30": lambda h, _: 0.29 < -h[h < 0].sum() <= 0.3 and h[h > 0].sum() > 1.28,
    "Enhanced index": lambda h, _: 0.0149 < volatility(h - WORLD.benchmark) <= 0.015,
    "Duration band": lambda h, _: abs((h - WORLD.benchmark) @ WORLD.duration) <= 0.25,
    "ESG floor": lambda h, _: (h - WORLD.benchmark) @ ESG >= 5 and not h[WORLD.sector == "Energy"].any(),
    "Buy only": lambda _, result: set(result.trades["side"]) == {"buy"} and after(result)["CASH"] <= 0.005,
    "Raise cash": lambda _, result: result.trades["side"].tolist() in [["sell"] * count for count in range(1, 9)],
    "5/10/40": lambda h, _: issuers(h).max() <= 0.1 and issuers(h)[issuers(h) > 0.05 + 1e-9].sum() <= 0.4,
    "Market neutral": lambda h, _: abs(h.sum()) <= 0.005 and 0.049 < volatility(h) <= 0.05,
}


@pytest.mark.parametrize("title", RECIPES | PROMISES)
def test_a_mandate_of_the_cookbook_keeps_its_promise(tmp_path, title):
    sheet, settings = RECIPES[title]
    result = run(tmp_path, (), settings, constraints=sheet, **WORLD.tables(esg=ESG))
    assert result.exit_code == 0 and not result.summary["warnings"]
    assert PROMISES[title](WORLD.held(result), result)
