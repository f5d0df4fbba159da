"""Tomorrow's book."""

import pytest

import rebal
from tests.books import book, row
from tests.tax.books import TODAY, Lot, ago, listed, read_table, sale, taxed_book, traded_in

HOLDINGS = "symbol,quantity,price,sector\nA,100,10,Tech\nB,50,20,Oil\nCASH,500,1,\n"
MODEL = "symbol,weight\nA,0.2\nB,0.7\nCASH,0.1\n"


def held(path):
    """Quantities by symbol, or by account and symbol, as the new book is read."""
    loaded = rebal.load_book(path)
    return {
        (account.name, symbol) if account.name else symbol: quantity
        for account in loaded.accounts
        for symbol, quantity in zip(loaded.securities.symbols, account.quantity, strict=True)
        if quantity
    }


@pytest.mark.parametrize("name", ["next", "next.xlsx"])
def test_after_its_own_list_a_book_has_nothing_to_trade(name, tmp_path):
    today = book(tmp_path / "today", [row("oil", "sector", "Oil", upper=60)], holdings=HOLDINGS, benchmark=MODEL)
    rebal.rebalance(today).write(tmp_path / "out")
    rebal.apply(today, tmp_path / "out" / "trades.csv", tmp_path / name)
    tomorrow = held(tmp_path / name)
    assert tomorrow["B"] == 75 and 10 * tomorrow["A"] + tomorrow["CASH"] == 1000
    assert rebal.rebalance(tmp_path / name).trades.empty


@pytest.mark.parametrize(("from_cash", "cash"), [(False, 500 + 1000 + 400 - 600), (True, 1300 - 4 - 12 - 2 * 5)])
def test_cash_takes_the_flow_once_and_costs_if_it_pays_them(from_cash, cash, tmp_path):
    settings = {"cash_flow": 1000, "sell_cost": 0.01, "buy_cost": 0.02, "fixed_cost": 5, "costs_from_cash": from_cash}
    today = book(tmp_path / "today", settings=settings, holdings=HOLDINGS)
    rebal.apply(today, listed(tmp_path, {"A": -40, "B": 30}), tmp_path / "next")
    assert held(tmp_path / "next") == {"A": 60, "B": 80, "CASH": cash}
    assert rebal.load_book(tmp_path / "next").settings.cash_flow == 0


def test_each_account_keeps_its_own_cash_and_flow(tmp_path):
    holdings = "account,symbol,quantity,price\nx,A,100,10\ny,A,10,10\ny,CASH,50,1\nz,A,7,10\n"
    today = book(tmp_path / "today", holdings=holdings, accounts="account,cash_flow\nx,-200\ny,100\n")
    rebal.apply(today, listed(tmp_path, {("x", "A"): -21, ("y", "A"): 15}), tmp_path / "next")
    assert held(tmp_path / "next") == {("x", "A"): 79, ("x", "CASH"): 10, ("y", "A"): 25, ("z", "A"): 7}
    assert not any(account.settings.cash_flow for account in rebal.load_book(tmp_path / "next").accounts)


def test_a_book_of_weights_stays_one(tmp_path):
    today = book(
        tmp_path / "today", holdings="symbol,weight\nA,0.5\nB,0.5\n", benchmark="symbol,weight\nA,0.3\nB,0.7\n"
    )
    rebal.rebalance(today).write(tmp_path / "out", xlsx=False)
    rebal.apply(today, tmp_path / "out", tmp_path / "next")
    weights = {line["symbol"]: float(line["weight"]) for line in read_table(tmp_path / "next", "holdings")}
    assert weights == pytest.approx({"A": 0.3, "B": 0.7})


@pytest.mark.parametrize(("trades", "words"), [({"A": -101}, "sells more A"), ({"B": 26}, "spends more cash")])
def test_a_list_that_does_not_fit_writes_nothing(trades, words, tmp_path):
    with pytest.raises(rebal.BookError, match=words):
        rebal.apply(book(tmp_path / "today", holdings=HOLDINGS), listed(tmp_path, trades), tmp_path / "next")
    assert not (tmp_path / "next").exists()


def lots_in(folder):
    return {
        lot["lot"]: (float(lot["quantity"]), float(lot["cost_basis"]), lot["acquired"])
        for lot in read_table(folder, "lots")
    }


def test_lots_sales_and_unused_losses_are_carried(tmp_path):
    lots = [Lot("A", "gain", 10, 60, 900), Lot("A", "loss", 10, 130, 100), Lot("B", "kept", 5, 20, 50, rule="keep")]
    sales = [sale("C", 30, 4, 1), sale("C", 31, 9, 1)]
    today = taxed_book(tmp_path / "today", lots, {"A": 100, "B": 50, "C": 10}, recent_sales=sales)
    said = rebal.apply(today, listed(tmp_path, {"A": -12, "B": 3}), tmp_path / "next")
    expected = {"gain": (8, 60, str(ago(900))), "kept": (5, 20, str(ago(50))), str(TODAY): (3, 50, str(TODAY))}
    assert lots_in(tmp_path / "next") == expected
    recent = {
        (line["symbol"], float(line["quantity"]), float(line["loss_per_share"]))
        for line in read_table(tmp_path / "next", "recent_sales")
    }
    assert recent == {("C", 4, 1), ("A", 10, 30)}
    tomorrow = rebal.load_book(tmp_path / "next")
    assert (tomorrow.settings.short_loss_carryforward, tomorrow.settings.long_loss_carryforward) == (300, -80)
    assert "keep" in tomorrow.accounts[0].lots.rule and any("300.00" in line for line in said)


def test_the_lots_that_a_list_names_are_the_ones_taken(tmp_path):
    today = taxed_book(tmp_path / "today", [Lot("A", "cheap", 10, 10, 900), Lot("A", "dear", 10, 99, 900)], {"A": 100})
    rebal.apply(today, listed(tmp_path, {"A": -10}, {("A", "cheap"): 10}), tmp_path / "next")
    assert set(lots_in(tmp_path / "next")) == {"dear"}


def test_a_loss_that_is_carried_is_not_also_reported_as_a_credit(tmp_path):
    today = taxed_book(tmp_path / "today", [Lot("A", "a", 10, 130, 100)], {"A": 100}, {"loss_benefit": 1})
    said = " ".join(rebal.apply(today, listed(tmp_path, {"A": -5}), tmp_path / "next"))
    assert "owe no tax" in said and "150.00" in said and "-60" not in said


def test_a_short_that_is_opened_gets_a_lot(tmp_path):
    rows = [{"Constraint": "short", "Aggregation": "position", "Type": "A", "lower_weight": -50, "upper_weight": -50}]
    today = taxed_book(tmp_path / "today", [Lot("A", "a", 10, 60, 900)], {"A": 100}, constraints=rows)
    result = rebal.rebalance(today)
    assert (traded_in(result), result.summary["tax"]) == ({"A": -15}, pytest.approx(80))
    rebal.apply(today, listed(tmp_path, {"A": -15}), tmp_path / "next")
    assert lots_in(tmp_path / "next") == {str(TODAY): (-5, 100, str(TODAY))}


def test_a_book_that_sells_every_lot_is_still_taxed_afterwards(tmp_path):
    today = taxed_book(tmp_path / "today", [Lot("A", "a", 10, 60, 900)], {"A": 100})
    rebal.apply(today, listed(tmp_path, {"A": -10}), tmp_path / "cash")
    rebal.apply(tmp_path / "cash", listed(tmp_path, {"A": 4}), tmp_path / "next")
    assert lots_in(tmp_path / "next") == {str(TODAY): (4, 100, str(TODAY))}


def test_a_related_pensions_purchase_is_remembered(tmp_path):
    lots, lines = [Lot("A", "a", 10, 150, 900, "taxed")], [{"account": "pension", "tax_free": True}]
    today = taxed_book(
        tmp_path / "today", lots, {"A": 100}, {"wash_group": "home"}, cash={"pension": 500}, accounts=lines
    )
    rebal.apply(today, listed(tmp_path, {("pension", "A"): 2}), tmp_path / "next")
    assert rebal.check(tmp_path / "next", listed(tmp_path, {("taxed", "A"): -10})).status == "breached"
