"""Which shares replace which loss: IRC 1091, Reg. 1.1091-1, Rev. Rul. 56-602 and Rev. Rul. 2008-5."""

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
    tax_sheet,
    taxed_book,
    write_table,
)

TRADE_OFF = {"wash_sales": "trade_off", "loss_benefit": 1}
PENSION = [{"account": "ira", "tax_free": True}]


def bases(folder):
    return sorted(
        (lot["acquired"], float(lot["quantity"]), float(lot["cost_basis"])) for lot in read_table(folder, "lots")
    )


def test_the_earliest_purchase_takes_the_loss(tmp_path):
    lots = [Lot("A", "old", 10, 150, 900), Lot("A", "first", 6, 90, 20), Lot("A", "second", 10, 95, 5)]
    book = taxed_book(tmp_path / "today", lots, {"A": 100}, TRADE_OFF)
    rebal.apply(book, listed(tmp_path, {"A": -10}, {("A", "old"): 10}), tmp_path / "next")
    assert bases(tmp_path / "next") == [(str(ago(20)), 6, 140), (str(ago(5)), 4, 145), (str(ago(5)), 6, 95)]


def test_shares_that_washed_one_loss_wash_no_other(tmp_path):
    lots = [Lot("A", "old", 20, 150, 900), Lot("A", "new", 10, 90, 20)]
    book = taxed_book(tmp_path / "today", lots, {"A": 100}, TRADE_OFF)
    rebal.apply(book, listed(tmp_path, {"A": -10}, {("A", "old"): 10}), tmp_path / "next")
    again = checked(rebal.load_book(tmp_path / "next"), tmp_path, {"A": -10}, {("A", "old"): 10})
    assert again.summary["tax_caused"] == pytest.approx(-0.2 * 500)


@pytest.mark.parametrize(("earlier", "washed"), [(10, 0), (4, 6 * 50)])
def test_a_purchase_goes_first_to_the_loss_before_it(earlier, washed, tmp_path):
    lots, sales = [Lot("A", "old", 10, 150, 900), Lot("A", "new", 10, 90, 8)], [sale("A", 18, earlier, 5)]
    book = taxed_book(tmp_path / "today", lots, {"A": 100}, TRADE_OFF, recent_sales=sales)
    result = checked(book, tmp_path, {"A": -10}, {("A", "old"): 10})
    assert result.table("lot_sales")["deferred_loss"].sum() == washed


def test_the_rest_of_a_purchase_does_not_wash_the_part_that_took_on_a_loss(tmp_path):
    lots = [Lot("A", "old", 4, 150, 900), Lot("A", "new", 10, 100, 20)]
    book = taxed_book(tmp_path / "today", lots, {"A": 100}, TRADE_OFF)
    rebal.apply(book, listed(tmp_path, {"A": -4}, {("A", "old"): 4}), tmp_path / "split")
    rebal.apply(tmp_path / "split", listed(tmp_path, {"A": -3}, {("A", "new wash"): 3}), tmp_path / "next")
    assert bases(tmp_path / "next") == [(str(ago(20)), 1, 150), (str(ago(20)), 6, 100)]
    # That loss is long-term, as the old shares were, and a new purchase still washes it.
    assert checked(rebal.load_book(tmp_path / "next"), tmp_path, {"A": 3}).summary["tax_caused"] == pytest.approx(30)


def test_a_loss_that_a_pension_washes_is_lost_for_good(tmp_path):
    lots = [Lot("A", "old", 10, 150, 900, "own"), Lot("A", "new", 4, 90, 8, "ira")]
    book = taxed_book(tmp_path / "today", lots, {"A": 100}, TRADE_OFF | {"wash_group": "home"}, accounts=PENSION)
    together = checked(book, tmp_path, {("own", "A"): -10, ("ira", "A"): -4})
    assert tax_sheet(together)["Wash sales incurred: losses lost for good"] == 200
    rebal.apply(book, listed(tmp_path, {("own", "A"): -10}), tmp_path / "kept")
    assert bases(tmp_path / "kept") == [(str(ago(8)), 4, 90)]
    rebal.apply(book, listed(tmp_path, {("ira", "A"): -4}), tmp_path / "sold")
    later = checked(rebal.load_book(tmp_path / "sold"), tmp_path, {("own", "A"): -10})
    assert later.summary["tax"] == together.summary["tax"] == pytest.approx(-0.2 * 300)


def test_a_purchase_washes_though_the_account_was_barred_from_it(tmp_path):
    rows = [row("never", upper=0, symbol="A", Account="ira")]
    book = taxed_book(
        tmp_path / "today",
        [Lot("A", "old", 10, 150, 900, "own")],
        {"A": 100},
        {"wash_group": "home"},
        cash={"ira": 1000},
        accounts=[{"account": "ira", "tax_free": True, "menu": "CASH"}],
        constraints=rows,
    )
    said = " ".join(rebal.apply(book, listed(tmp_path, {("own", "A"): -10, ("ira", "A"): 3}), tmp_path / "next"))
    assert "150.00 are lost for good" in said and "losses of 350.00" in said


def test_one_taxpayers_accounts_wash_each_other(tmp_path):
    lots = [Lot("A", "old", 10, 150, 900, "one")]
    book = taxed_book(tmp_path / "today", lots, {"A": 100}, {"tax_group": "me"}, cash={"two": 1000})
    assert breaches(checked(book, tmp_path, {("one", "A"): -10, ("two", "A"): 3})) == {"(wash sale)"}


@pytest.mark.parametrize("same_day", [True, False])
def test_selling_identical_stock_washes_a_shorts_loss(same_day, tmp_path):
    lots, twins = [Lot("A", "short", -10, 80, 100), Lot("B", "long", 10, 90, 900)], {"A": {"identical": "B"}}
    book = taxed_book(tmp_path / "today", lots, {"A": 100, "B": 100}, TRADE_OFF, cash={"": 5000}, columns=twins)
    if not same_day:
        rebal.apply(book, listed(tmp_path, {"B": -4}), tmp_path / "next")
        book = rebal.load_book(tmp_path / "next", strict=True)
    result = checked(book, tmp_path, {"A": 10, "B": -4} if same_day else {"A": 10})
    assert result.table("lot_sales")["deferred_loss"].sum() == 4 * 20


def test_a_brokers_sale_is_long_term_by_its_holding_period(tmp_path):
    folder, sales = tmp_path / "today", [sale("A", 10, 5, 10, acquired=ago(40), held_since=ago(800))]
    taxed_book(folder, [Lot("B", "b", 1, 100, 900)], {"A": 40, "B": 100}, {"wash_sales": "trade_off"}, cash={"": 500})
    write_table(folder, "recent_sales", sales)
    assert checked(rebal.load_book(folder, strict=True), tmp_path, {"A": 5}).summary["tax"] == pytest.approx(0.2 * 50)
