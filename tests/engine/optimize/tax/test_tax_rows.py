"""Rows on tax and gains: their values, how they give way, their conflicts and their frontier."""

import numpy as np
import pytest

import rebal
from tests.books import line
from tests.tax.books import Lot, breaches, checked, row, sale, sold_in, target, taxed_book, traded_in

PRICES = dict.fromkeys("ABC", 100)
SECTORS = {"A": {"sector": "Tech"}, "B": {"sector": "Tech"}, "C": {"sector": "Oil"}}
LOTS = [
    Lot("A", "long gain", 100, 40, 900),
    Lot("A", "short gain", 100, 90, 100),
    Lot("B", "long loss", 100, 120, 900),
    Lot("B", "short loss", 100, 105, 100),
    Lot("C", "oil gain", 100, 70, 100),
    Lot("C", "oil loss", 100, 108, 900),
]
# Of selling everything: Tech, Oil and the portfolio.
VALUES = {
    "tax": (800 + 200, 880, 640 + 1400),
    "gain": (4500, 2200, 6700),
    "short_gain": (500, 3000, 3500),
    "long_gain": (4000, -800, 3200),
    "gross_gain": (7000, 3000, 10000),
    "short_gross_gain": (1000, 3000, 4000),
    "long_gross_gain": (6000, 0, 6000),
    "gross_loss": (2500, 800, 3300),
    "short_gross_loss": (500, 0, 500),
    "long_gross_loss": (2000, 800, 2800),
}
ONE_GAIN = [Lot("A", "a", 100, 50, 900)]  # each share sold pays 10


def book(folder, *rows, lots=LOTS, settings=None, **tables):
    return taxed_book(folder, lots, PRICES, settings, columns=SECTORS, constraints=list(rows), **tables)


def by_sector(name, measure, sector="*", **more):
    return row(name, measure, **more) | {"Aggregation": "sector", "Type": sector, "Group": True}


def test_each_measure_by_group_and_for_the_portfolio(tmp_path):
    rows = [one for name in VALUES for one in (by_sector(name, name, upper=1e6), row(f"all {name}", name, upper=1e6))]
    result = checked(book(tmp_path, *rows), tmp_path, dict.fromkeys("ABC", -200))
    for name, expected in VALUES.items():
        groups = result.compliance.query("constraint == @name").set_index("subject")["after"]
        assert (groups["Tech"], groups["Oil"], line(result, f"all {name}")["after"]) == pytest.approx(expected)


@pytest.mark.parametrize("measure", VALUES)
@pytest.mark.parametrize("firmness", [{}, {"slack+": 1e4}, {"Priority": "low"}, {"Penalty": 1}])
def test_each_measure_caps_a_group_however_firm_the_row(measure, firmness, tmp_path):
    cap = VALUES[measure][0] / 2
    rows = by_sector("cap", measure, "Tech", upper=cap, **firmness)
    result = rebal.rebalance(book(tmp_path, rows, settings={"lot_size": 0}, benchmark=target(CASH=1)))
    assert line(result, "cap")["after"] == pytest.approx(cap, abs=0.01)
    assert result.status in ("optimal", "feasible") and traded_in(result)["C"] == -200


@pytest.mark.parametrize(
    ("firmness", "status", "shown"),
    [({"slack+": 500}, "optimal", "slack"), ({"Priority": "high"}, "relaxed", "relaxed")],
)
def test_a_tax_cap_gives_way_by_no_more_than_it_must(firmness, status, shown, tmp_path):
    rows = row("trim", upper=60, symbol="A"), row("cap", "tax", upper=100, **firmness)
    result = rebal.rebalance(book(tmp_path, *rows, lots=ONE_GAIN, benchmark=target(CASH=1)))
    assert (result.status, line(result, "cap")["status"], result.summary["tax"]) == (status, shown, pytest.approx(400))


def test_a_penalty_on_tax_is_traded_against_the_objective(tmp_path):
    # Selling a share s of A leaves a distance of 2 (1 - s)^2 and pays 1,000 s, so the best s is 1 - 250 x Penalty.
    rows = row("cap", "tax", upper=0, Penalty=0.001)
    result = rebal.rebalance(book(tmp_path, rows, lots=ONE_GAIN, benchmark=target(B=1)))
    assert traded_in(result) == {"A": -75, "B": 75}


def test_no_short_term_gains_is_one_row(tmp_path):
    rows = row("none", "short_gross_gain", upper=0), row("trim", upper=25, symbol="A")
    assert sold_in(rebal.rebalance(book(tmp_path, *rows)))["long gain"] == 50


@pytest.mark.parametrize("harvest", [row("harvest", "gross_loss", lower=3000), row("harvest", "gain", upper=-3000)])
def test_harvest_3000_is_one_row(harvest, tmp_path):
    result = rebal.rebalance(book(tmp_path, harvest))
    assert not breaches(result) and -3020 < result.table("lot_sales")["gain"].sum() <= -3000


def test_a_floor_on_gains_takes_the_lots_that_reach_it(tmp_path):
    result = rebal.rebalance(book(tmp_path, row("use the allowance", "long_gain", lower=3000)))
    assert sold_in(result) == {"long gain": 50}


def test_a_harvest_out_of_reach_takes_every_loss(tmp_path):
    result = rebal.rebalance(book(tmp_path, row("harvest", "gross_loss", lower=5000, Priority="low")))
    assert (result.status, line(result, "harvest")["after"]) == ("relaxed", pytest.approx(3300))


SPLIT = [Lot("A", "long", 50, 50, 900), Lot("A", "short", 50, 80, 100)]
CONFLICTS = {
    "a cap on tax": (ONE_GAIN, [row("trim", upper=60, symbol="A"), row("cap", "tax", upper=100)]),
    "too few losses": (LOTS, [row("harvest", "gross_loss", lower=5000)]),
    "each row wants the other's lots": (
        SPLIT,
        [row("trim", upper=60, symbol="A"), row("l", "long_gain", upper=500), row("s", "short_gain", upper=200)],
    ),
    "a kept lot": (
        [Lot("A", "a", 70, 50, 900, rule="keep"), Lot("B", "b", 30, 50, 900)],
        [row("trim", upper=60, symbol="A")],
    ),
    "a wash sale": ([Lot("A", "a", 100, 50, 900)], [row("own", lower=10, symbol="C")]),
}


@pytest.mark.parametrize("name", CONFLICTS)
def test_a_conflict_names_its_rows_and_values_that_mend_it(name, tmp_path):
    (lots, rows), idle = CONFLICTS[name], row("idle", "gross_gain", upper=1e6)
    tables = {"lots": lots, "recent_sales": [sale("C", 5, 10, 1)]}
    result = rebal.rebalance(book(tmp_path, idle, *rows, **tables))
    assert (result.status, set(result.summary["conflict"])) == ("infeasible", {one["Constraint"] for one in rows})
    remedies = result.table("conflicts").dropna(subset="value").to_dict("records")
    assert {remedy["constraint"] for remedy in remedies} == set(result.summary["conflict"])
    for remedy in remedies:
        typed = [
            one | {remedy["column"]: remedy["value"]} if one["Constraint"] == remedy["constraint"] else one
            for one in rows
        ]
        assert rebal.rebalance(book(tmp_path, *typed, **tables)).status in ("optimal", "feasible")


def test_the_frontier_of_tax(tmp_path):
    ours = book(tmp_path, row("cap", "tax", upper=100), lots=ONE_GAIN, benchmark=target(B=1))
    points = rebal.frontier(ours, vary="cap", points=5).table("frontier").sort_values("tax")
    assert list(points["tax"]) == pytest.approx([0, 250, 500, 750, 1000], abs=0.01)
    assert list(points["objective_value"]) == pytest.approx(2 * np.linspace(1, 0, 5) ** 2, abs=1e-5)


def test_a_row_on_tax_needs_lots(tmp_path):
    book(tmp_path, row("cap", "tax", upper=100))
    (tmp_path / "lots.csv").unlink()
    with pytest.raises(rebal.BookError, match="needs tax lots"):
        rebal.rebalance(tmp_path)
