import pytest

import rebal
from tests.tax.books import (
    Lot,
    ago,
    breaches,
    checked,
    listed,
    read_table,
    row,
    sale,
    sold_in,
    target,
    tax_sheet,
    taxed_book,
    traded_in,
)

WASH = {"(wash sale)"}
# At a price of 100, lots 1 and 2 are losses. Lots 1 and 3 were bought in the last 30 days.
FOUR = [Lot("A", "1", 10, 110, 25), Lot("A", "2", 20, 130, 69), Lot("A", "3", 40, 90, 6), Lot("A", "4", 60, 80, 86)]
THREE = [Lot("A", "1", 30, 41, 20), Lot("A", "2", 50, 42, 60), Lot("A", "3", 270, 18, 5)]
BOTH_LOSSES = {("A", "1"): 10, ("A", "2"): 50}


@pytest.mark.parametrize(
    ("sold", "allowed"),
    [
        ({"3": 15, "4": 60}, True),
        ({"1": 1}, False),
        ({"1": 10, "3": 39}, False),
        ({"1": 4, "3": 40}, True),
        ({"2": 1, "3": 40}, False),
        ({"2": 1, "1": 9, "3": 40}, False),
        ({"2": 20, "1": 10, "3": 40}, True),
    ],
)
def test_a_loss_may_be_taken_only_once_the_recent_lots_are_gone(sold, allowed, tmp_path):
    lots = {("A", lot): units for lot, units in sold.items()}
    result = checked(taxed_book(tmp_path, FOUR, {"A": 100}), tmp_path, {"A": -sum(sold.values())}, lots)
    assert breaches(result) == (set() if allowed else WASH)


def test_a_recent_gain_is_sold_to_reach_the_losses_behind_it(tmp_path):
    rows = [row("harvest", "gross_loss", lower=700)]
    result = rebal.rebalance(taxed_book(tmp_path, FOUR, {"A": 100}, constraints=rows))
    assert sold_in(result) == {"1": 10, "2": 20, "3": 40}


@pytest.mark.parametrize(("policy", "gains"), [("ignore", [-100, -10]), ("trade_off", [0, 0])])
def test_trade_off_does_not_count_a_washed_loss(policy, gains, tmp_path):
    result = checked(taxed_book(tmp_path, THREE, {"A": 40}, {"wash_sales": policy}), tmp_path, {"A": -60}, BOTH_LOSSES)
    assert (result.status, sorted(result.table("lot_sales")["gain"])) == ("compliant", gains)
    assert tax_sheet(result).get("Wash sales incurred: losses deferred", 0) == 110 + sum(gains)


def lots_of(folder):
    return sorted(
        (float(lot["quantity"]), float(lot["cost_basis"]), lot["held_since"]) for lot in read_table(folder, "lots")
    )


def test_washed_losses_and_holding_periods_move_to_the_replacement_shares(tmp_path):
    book = taxed_book(tmp_path / "today", THREE, {"A": 40}, {"wash_sales": "trade_off"})
    rebal.apply(book, listed(tmp_path, {"A": -60}, BOTH_LOSSES), tmp_path / "next")
    expected = [(10, 19, 25), (20, 43, 80), (30, 20, 65), (230, 18, 5)]
    assert lots_of(tmp_path / "next") == [(units, basis, str(ago(age))) for units, basis, age in expected]
    assert not read_table(tmp_path / "next", "recent_sales")


def test_buying_back_under_trade_off_undoes_the_loss_share_for_share(tmp_path):
    sales = [sale("A", 10, 30, 5, acquired=ago(110))]
    lots, settings = [Lot("B", "b", 1, 100, 900)], {"wash_sales": "trade_off"}
    book = taxed_book(tmp_path / "today", lots, {"A": 40, "B": 100}, settings, cash={"": 5000}, recent_sales=sales)
    assert checked(book, tmp_path, {"A": 20}).summary["tax"] == pytest.approx(0.4 * 100)
    rebal.apply(book, listed(tmp_path, {"A": 20}), tmp_path / "next")
    assert (20, 45, str(ago(100))) in lots_of(tmp_path / "next")
    assert [float(line["quantity"]) for line in read_table(tmp_path / "next", "recent_sales")] == [10]


@pytest.mark.parametrize(
    ("days", "loss", "policy", "bought"),
    [(30, 5, "disallow", 0), (31, 5, "disallow", 50), (3, -5, "disallow", 50), (3, 5, "ignore", 50)],
)
def test_a_loss_bars_buying_for_30_days(days, loss, policy, bought, tmp_path):
    tables = {"recent_sales": [sale("A", days, 1, loss)], "benchmark": target(A=0.5, B=0.5)}
    book = taxed_book(tmp_path, [Lot("B", "b", 100, 100, 900)], {"A": 100, "B": 100}, {"wash_sales": policy}, **tables)
    assert traded_in(rebal.rebalance(book)).get("A", 0) == bought
    assert breaches(checked(book, tmp_path, {"A": 1, "B": -1})) == (set() if bought else WASH)


@pytest.mark.parametrize(("age", "broken"), [(30, WASH), (31, set())])
def test_a_purchase_washes_losses_for_30_days(age, broken, tmp_path):
    book = taxed_book(tmp_path, [Lot("A", "old", 10, 150, 400), Lot("A", "new", 10, 90, age)], {"A": 100})
    assert breaches(checked(book, tmp_path, {"A": -5}, {("A", "old"): 5})) == broken


def test_a_short_covered_at_a_loss_bars_selling(tmp_path):
    tables = {"recent_sales": [sale("A", 5, -10, 3)], "benchmark": target(CASH=1)}
    book = taxed_book(tmp_path, [Lot("A", "a", 10, 50, 2)], {"A": 100}, **tables)
    assert traded_in(rebal.rebalance(book)) == {}


@pytest.mark.parametrize("columns", [{"A": {"identical": "B"}}, {"A": {"identical": "x"}, "B": {"identical": "x"}}])
def test_a_loss_is_not_swapped_into_an_identical_security(columns, tmp_path):
    prices, lots = dict.fromkeys("ABC", 100), [Lot("A", "a", 100, 150, 400)]
    book = taxed_book(tmp_path, lots, prices, columns=columns, benchmark=target(B=0.5, C=0.5))
    trades = traded_in(rebal.rebalance(book))
    assert trades["A"] < 0 < trades["C"] and "B" not in trades
    assert breaches(checked(book, tmp_path, {"A": -10, "B": 10})) == WASH


def test_a_list_that_sells_and_buys_one_security_harvests_nothing(tmp_path):
    book = taxed_book(tmp_path, [Lot("A", "a", 100, 150, 400)], {"A": 100}, {"loss_benefit": 1})
    (tmp_path / "list").mkdir()
    (tmp_path / "list" / "trades.csv").write_text("symbol,side,quantity\nA,sell,50\nA,buy,50\n")
    assert rebal.check(book, tmp_path / "list" / "trades.csv").summary["tax"] == 0
