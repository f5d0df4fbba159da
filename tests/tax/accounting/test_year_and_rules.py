"""What is carried from list to list, and the rules that a security can have for itself."""

import pytest

import rebal
from tests.tax.books import Lot, breaches, checked, listed, sold_in, target, taxed_book, traded_in


def carried(folder):
    settings = rebal.load_book(folder).settings
    return settings.short_loss_carryforward, settings.long_loss_carryforward


@pytest.mark.parametrize(("day", "saved"), [("2024-12-31", 0.4 * 300), ("2025-01-02", 0)])
def test_a_later_loss_offsets_this_years_gains_only(day, saved, tmp_path):
    lots = [Lot("A", "a", 10, 60, 10), Lot("B", "b", 10, 130, 40)]
    book = taxed_book(tmp_path / "today", lots, {"A": 100, "B": 100})
    rebal.apply(book, listed(tmp_path, {"A": -10}), tmp_path / "next")
    assert carried(tmp_path / "next") == (-400, 0)
    later = checked(rebal.load_book(tmp_path / "next", {"as_of": day}), tmp_path, {"B": -10})
    assert later.summary["tax_caused"] == pytest.approx(-saved)


def test_a_loss_at_a_securitys_own_rates_is_carried_forward(tmp_path):
    lots, rates = [Lot("GOLD", "g", 10, 130, 900), Lot("A", "a", 10, 60, 900)], {"GOLD": {"long_term_rate": 0.28}}
    book = taxed_book(tmp_path / "today", lots, {"GOLD": 100, "A": 100}, columns=rates)
    rebal.apply(book, listed(tmp_path, {"GOLD": -10}), tmp_path / "next")
    assert carried(tmp_path / "next") == (0, 300)


def test_the_tax_that_a_list_causes_leaves_out_what_was_due_anyway(tmp_path):
    book = taxed_book(tmp_path / "today", [Lot("A", "a", 10, 60, 900)], {"A": 100}, {"long_loss_carryforward": -1000})
    summary = checked(book, tmp_path, {"A": -5}).summary
    assert (summary["tax"], summary["tax_caused"]) == pytest.approx((240, 40))


def test_a_security_has_its_own_lot_order(tmp_path):
    lots = [Lot(one, f"{one}{n}", 10, basis, age) for one in "AB" for n, basis, age in ((1, 50, 900), (2, 90, 800))]
    book = taxed_book(tmp_path / "today", lots, {"A": 100, "B": 100}, columns={"A": {"lot_order": "FIFO"}})
    assert sold_in(checked(book, tmp_path, {"A": -10, "B": -10})) == {"A1": 10, "B2": 10}


def test_a_security_has_its_own_least_holding_period(tmp_path):
    lots, days = [Lot(one, one, 10, 90, 179) for one in "AB"], {"A": {"min_holding_days": 180}}
    book = taxed_book(tmp_path / "today", lots, {"A": 100, "B": 100}, columns=days, benchmark=target(CASH=1))
    assert traded_in(rebal.rebalance(book)) == {"B": -10}
    assert breaches(checked(book, tmp_path, {"A": -1})) == {"(min_holding_days)"}


@pytest.mark.parametrize(
    ("settings", "columns", "harvested"),
    [({}, {}, {"A", "B"}), ({"min_harvest": 25}, {}, {"B"}), ({}, {"B": {"min_harvest": 500}}, {"A"})],
)
def test_a_small_loss_is_not_worth_harvesting(settings, columns, harvested, tmp_path):
    lots = [Lot("A", "a", 10, 102, 100), Lot("B", "b", 10, 140, 100)]
    settings = settings | {"objective": "utility", "risk_aversion": 0, "alpha": 0, "loss_benefit": 1}
    book = taxed_book(tmp_path / "today", lots, {"A": 100, "B": 100}, settings, columns=columns)
    assert {symbol for symbol, units in traded_in(rebal.rebalance(book)).items() if units < 0} == harvested


def test_a_small_loss_is_still_taken_where_a_row_needs_the_sale(tmp_path):
    rows = [{"Aggregation": "position", "Type": "A", "upper_weight": 90}]
    settings = {"objective": "utility", "risk_aversion": 0, "alpha": 0, "loss_benefit": 1, "min_harvest": 25}
    book = taxed_book(tmp_path / "today", [Lot("A", "a", 10, 102, 100)], {"A": 100}, settings, constraints=rows)
    assert traded_in(rebal.rebalance(book)) == {"A": -1}


@pytest.mark.parametrize("name", ["next", "next.xlsx"])
@pytest.mark.parametrize("accounts", [("",), ("x", "y")])
def test_a_carried_amount_with_three_decimals_reads_back(accounts, name, tmp_path):
    book = taxed_book(tmp_path / "today", [Lot("A", "a", 1, 112.627, 100, one) for one in accounts], {"A": 100})
    rebal.apply(book, listed(tmp_path, {(one, "A"): -1 for one in accounts}), tmp_path / name)
    assert {one.settings.short_loss_carryforward for one in rebal.load_book(tmp_path / name).accounts} == {12.627}
