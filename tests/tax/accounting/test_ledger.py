"""The tax on a typed list, with figures worked by hand. Long-term gains pay 20% and short-term gains 40%."""

from datetime import date

import pytest

import rebal
from tests.tax.books import TODAY, Lot, breaches, checked, row, sold_in, target, tax_sheet, taxed_book, traded_in

LONG, SHORT = 800, 100  # days
FOUR_LOTS = [
    Lot("A", "oldest", 10, 40, 900),
    Lot("A", "dear long", 10, 85, 500),
    Lot("A", "dearest", 10, 90, 200),
    Lot("A", "newest", 10, 70, 100),
]


@pytest.mark.parametrize(
    ("short", "long", "settings", "tax"),
    [
        (300, 500, {}, 120 + 100),
        (-300, 500, {}, 40),
        (500, -300, {}, 80),
        (-500, 300, {}, 0),
        (-300, 500, {"cross_netting": False}, 100),
        (500, -300, {"cross_netting": False}, 200),
        (-300, -500, {"loss_benefit": 1}, -120 - 100),
        (-500, 300, {"loss_benefit": 0.5}, -40),
        (300, -500, {"loss_benefit": 1}, -40),
        (300, -500, {"loss_benefit": 0.5, "cross_netting": False}, 120 - 50),
        (300, 500, {"long_loss_carryforward": 600}, 80),
        (300, 500, {"short_loss_carryforward": 400}, 80),
        (300, 500, {"short_loss_carryforward": 400, "cross_netting": False}, 100),
        (-300, 0, {"long_loss_carryforward": -1000}, 140),
    ],
)
def test_netting(short, long, settings, tax, tmp_path):
    lots = [Lot("A", "a", 10, 100 - short / 10, SHORT), Lot("B", "b", 10, 100 - long / 10, LONG)]
    book = taxed_book(tmp_path, lots, {"A": 100, "B": 100}, settings)
    assert checked(book, tmp_path, {"A": -10, "B": -10}).summary["tax"] == pytest.approx(tax)


@pytest.mark.parametrize(
    ("acquired", "sold", "term"),
    [
        ("2023-06-28", "2024-06-28", "short"),  # 366 days
        ("2023-06-27", "2024-06-28", "long"),
        ("2022-06-27", "2023-06-28", "long"),  # 366 days
        ("2023-02-28", "2024-02-28", "short"),
        ("2023-02-28", "2024-02-29", "short"),  # held from 1 March, so the year ends with February
        ("2023-02-28", "2024-03-01", "long"),
        ("2023-02-27", "2024-02-28", "long"),
        ("2024-02-29", "2025-02-28", "short"),
        ("2024-02-29", "2025-03-01", "long"),
        ("2023-12-31", "2024-12-31", "short"),
        ("2023-12-31", "2025-01-01", "long"),
    ],
)
def test_long_term_is_more_than_a_calendar_year(acquired, sold, term, tmp_path):
    lot = Lot("A", "a", 10, 90, (TODAY - date.fromisoformat(acquired)).days)
    result = checked(taxed_book(tmp_path, [lot], {"A": 100}, {"as_of": sold}), tmp_path, {"A": -10})
    assert list(result.table("lot_sales")["term"]) == [term]
    assert result.summary["tax"] == pytest.approx(20 if term == "long" else 40)


@pytest.mark.parametrize(
    ("order", "sold", "tax"),
    [
        ("fifo", {"oldest": 10, "dear long": 5}, 120 + 15),
        ("lifo", {"newest": 10, "dearest": 5}, 120 + 20),
        ("hifo", {"dearest": 10, "dear long": 5}, 40 + 15),
        ("optimal", {"dear long": 10, "dearest": 5}, 30 + 20),
    ],
)
@pytest.mark.parametrize("objective", ["closest", "min_turnover"])
def test_lot_order_under_objectives_that_ignore_tax(order, sold, tax, objective, tmp_path):
    settings = {"lot_order": order, "objective": objective}
    book = taxed_book(tmp_path, FOUR_LOTS, {"A": 100}, settings, constraints=[row("cap", upper=62.5, symbol="A")])
    result = rebal.rebalance(book)
    assert (sold_in(result), result.summary["tax"]) == (sold, pytest.approx(tax))


def test_optimal_spends_a_carryforward_on_the_term_it_covers(tmp_path):
    settings = {"short_loss_carryforward": 400, "cross_netting": False}
    result = checked(taxed_book(tmp_path, FOUR_LOTS, {"A": 100}, settings), tmp_path, {"A": -20})
    assert (sold_in(result), result.summary["tax"]) == ({"dearest": 10, "newest": 10}, 0)


def test_securities_with_other_rates_net_only_among_themselves(tmp_path):
    lots = [Lot("A", "a", 10, 130, LONG), Lot("GOLD", "g", 10, 50, LONG), Lot("SILVER", "s", 10, 110, LONG)]
    metals = {symbol: {"long_term_rate": 0.28} for symbol in ("GOLD", "SILVER")}
    book = taxed_book(tmp_path, lots, dict.fromkeys(("A", "GOLD", "SILVER"), 100), columns=metals)
    assert checked(book, tmp_path, {"A": -10, "GOLD": -10, "SILVER": -10}).summary["tax"] == pytest.approx(0.28 * 400)


def test_a_tax_free_lot_goes_before_a_taxed_gain_and_after_a_useful_loss(tmp_path):
    lots = [
        Lot("A", "gain", 10, 99, LONG),
        Lot("A", "free", 10, 10, LONG, tax_free=True),
        Lot("A", "loss", 10, 120, 90),
    ]
    result = checked(taxed_book(tmp_path, lots, {"A": 100}, {"loss_benefit": 1}), tmp_path, {"A": -15})
    assert (sold_in(result), result.summary["tax"]) == ({"loss": 10, "free": 5}, pytest.approx(-80))
    assert tax_sheet(result)["Gains in tax-free lots"] == 450


def test_a_covered_short_is_short_term_however_old(tmp_path):
    book = taxed_book(tmp_path, [Lot("A", "a", -10, 130, 2000)], {"A": 100}, cash={"": 3000}, benchmark=target(CASH=1))
    result = rebal.rebalance(book)
    (line,) = result.table("lot_sales").to_dict("records")
    assert (line["quantity"], line["gain"], line["term"], result.summary["tax"]) == (10, 300, "short", 120)


RULED = [Lot("A", "kept", 10, 99, LONG, rule="keep"), Lot("A", "young", 10, 98, 45), Lot("A", "free", 10, 10, LONG)]


def test_a_run_leaves_kept_and_young_lots_and_clears_those_to_sell(tmp_path):
    lots = [*RULED, Lot("B", "out", 10, 10, 5, rule="sell_all"), Lot("B", "stays", 10, 99, LONG)]
    book = taxed_book(tmp_path, lots, {"A": 100, "B": 100}, {"min_holding_days": 46}, benchmark=target(B=1))
    result = rebal.rebalance(book)
    assert (traded_in(result), sold_in(result)) == ({"A": -10, "B": -10}, {"free": 10, "out": 10})
    assert result.status == "optimal"


@pytest.mark.parametrize(
    ("sold", "lots", "days", "broken"),
    [
        (10, None, 46, set()),
        (20, None, 45, set()),
        (20, None, 46, {"(min_holding_days)"}),
        (30, None, 45, {"(keep)"}),
        (5, {("A", "kept"): 5}, 0, {"(keep)"}),
        (5, {("A", "young"): 5}, 46, {"(min_holding_days)"}),
    ],
)
def test_check_audits_the_rules_on_lots(sold, lots, days, broken, tmp_path):
    result = checked(taxed_book(tmp_path, RULED, {"A": 100}, {"min_holding_days": days}), tmp_path, {"A": -sold}, lots)
    assert (result.status, breaches(result)) == ("breached" if broken else "compliant", broken)


def test_check_taxes_the_lots_that_the_list_names_against_the_sheet(tmp_path):
    book = taxed_book(tmp_path, FOUR_LOTS, {"A": 100}, constraints=[row("cap", "tax", upper=100)])
    assert checked(book, tmp_path, {"A": -10}).status == "compliant"
    result = checked(book, tmp_path, {"A": -10}, {("A", "oldest"): 10})
    assert (result.summary["tax"], breaches(result)) == (pytest.approx(120), {"cap"})


def test_check_wants_a_lot_marked_sell_all_gone(tmp_path):
    book = taxed_book(tmp_path, [Lot("A", "a", 10, 50, LONG, rule="sell_all")], {"A": 100})
    assert breaches(checked(book, tmp_path, {"A": -9})) == {"(sell_all)"}


def test_lots_with_no_rates_are_not_taxed_in_silence(tmp_path):
    book = taxed_book(tmp_path, FOUR_LOTS, {"A": 100}, {"long_term_rate": "", "short_term_rate": ""})
    assert any("long_term_rate" in warning for warning in rebal.rebalance(book).summary["warnings"])
