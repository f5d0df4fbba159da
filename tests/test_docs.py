import re
import runpy
from pathlib import Path

import numpy as np
import pytest

from tests.books import after, market, run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "sample_books" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(path):
    return path.read_text(encoding="utf-8")


def test_the_generated_tables_are_current():
    for page, wanted in runpy.run_path(str(ROOT / "docs" / "generate.py"))["pages"]().items():
        assert text(page) == wanted, "run `make generated`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings]


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[2:] if f"docs/{page.name}" not in text(PAGES[0])] == []


WORLD = market(40, seed=1)
ESG = np.random.default_rng(0).uniform(20, 90, 40).round()
RECIPES = {
    title: (sheet, dict(re.findall(r"`(\w+)=(\S+)`", settings)))
    for title, sheet, settings in re.findall(
        r"## (.*?)\n.*?```csv\n(.*?)```\nSettings: (.*?)\n", text(ROOT / "docs" / "cookbook.md"), re.DOTALL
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
