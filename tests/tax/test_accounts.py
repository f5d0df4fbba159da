"""Tax across accounts: groups that net, related accounts, and where a household trades."""

import pytest

import rebal
from tests.tax.books import Lot, breaches, checked, row, sale, sold_in, target, taxed_book, traded_in

FAMILY = [
    Lot("A", "father's", 100, 90, 900, "father"),  # a gain of 1,000
    Lot("B", "mother's", 100, 105, 900, "mother"),  # a loss of 500
    Lot("C", "child's", 100, 110, 900, "child"),  # a loss of 1,000
]
PRICES = dict.fromkeys("ABC", 100)


def accounts(setting, **values):
    return [{"account": name, setting: value} for name, value in values.items()]


@pytest.mark.parametrize("mode", ["separate", "joint", "household"])
@pytest.mark.parametrize(
    ("together", "tax"), [((), 200), (("father", "mother"), 100), (("father", "mother", "child"), 0)]
)
def test_a_tax_group_nets_its_accounts_gains(together, tax, mode, tmp_path):
    groups = accounts("tax_group", **dict.fromkeys(together, "family"))
    book = taxed_book(tmp_path, FAMILY, PRICES, {"accounts": mode}, accounts=groups, benchmark=target(CASH=1))
    result = rebal.rebalance(book)
    assert set(sold_in(result).values()) == {100}
    assert result.summary["tax"] == pytest.approx(tax)
    by_account = result.table("tax").query("item == 'Tax'").set_index("account")["amount"]
    assert by_account.to_dict() == pytest.approx({"father": tax, "mother": 0, "child": 0})


def test_a_group_with_two_rates_is_an_error(tmp_path):
    lines = [{"account": "father", "long_term_rate": 0.15}]
    with pytest.raises(rebal.BookError, match="differ in long_term_rate"):
        rebal.rebalance(taxed_book(tmp_path, FAMILY, PRICES, {"tax_group": "family"}, accounts=lines))


def test_a_group_has_the_books_carryforward_once(tmp_path):
    book = taxed_book(tmp_path, FAMILY, PRICES, {"tax_group": "family", "long_loss_carryforward": 300})
    assert checked(book, tmp_path, {("father", "A"): -100}).summary["tax"] == pytest.approx(0.2 * 700)


@pytest.mark.parametrize("mode", ["separate", "joint", "household"])
def test_a_row_for_all_accounts_caps_their_total_tax(mode, tmp_path):
    lots = [Lot("A", "x", 100, 50, 900, "x"), Lot("A", "y", 100, 50, 900, "y")]
    tables = {"benchmark": target(CASH=1), "constraints": [row("cap", "tax", upper=600, Account="all")]}
    result = rebal.rebalance(taxed_book(tmp_path, lots, {"A": 100}, {"accounts": mode}, **tables))
    assert (sum(sold_in(result).values()), result.summary["tax"]) == (60, pytest.approx(600))
    assert list(result.compliance.query("constraint == 'cap'")["after"]) == [pytest.approx(600)]


def test_one_accounts_loss_makes_room_under_its_groups_cap(tmp_path):
    rows = [row("cap", "tax", upper=0, Account="all"), row("out", upper=0, symbol="A", Account="father")]
    result = rebal.rebalance(taxed_book(tmp_path, FAMILY, PRICES, {"tax_group": "family"}, constraints=rows))
    sold = sold_in(result)
    assert sold["father's"] == 100 and 1000 <= 5 * sold.get("mother's", 0) + 10 * sold["child's"] < 1020


@pytest.mark.parametrize(("group", "bought"), [("", 50), ("couple", 0)])
def test_one_accounts_loss_bars_buying_in_a_related_one(group, bought, tmp_path):
    lots = [Lot("B", "his", 100, 100, 900, "he"), Lot("B", "hers", 100, 100, 900, "she")]
    tables = {"recent_sales": [sale("A", 3, 10, 5, account="he")], "benchmark": target(A=0.5, B=0.5)}
    trades = traded_in(rebal.rebalance(taxed_book(tmp_path, lots, PRICES, {"wash_group": group}, **tables)))
    assert (trades.get(("he", "A"), 0), trades.get(("she", "A"), 0)) == (0, bought)


def test_a_related_pension_does_not_buy_what_is_sold_at_a_loss(tmp_path):
    rows = [row("out", upper=0, symbol="A", Account="taxed")]
    tables = {"accounts": accounts("tax_free", pension=True), "benchmark": target(A=0.5, B=0.5), "constraints": rows}
    settings, lots = {"accounts": "household", "wash_group": "home"}, [Lot("A", "a", 100, 150, 900, "taxed")]
    book = taxed_book(tmp_path, lots, PRICES, settings, cash={"pension": 10000}, **tables)
    result = rebal.rebalance(book)
    assert not breaches(result) and ("pension", "A") not in traded_in(result)
    assert breaches(checked(book, tmp_path, {("taxed", "A"): -100, ("pension", "A"): 1})) == {"(wash sale)"}


def test_a_related_accounts_recent_purchase_keeps_a_loss_from_being_taken(tmp_path):
    lots = [Lot("A", "old", 100, 150, 900, "he"), Lot("A", "new", 5, 90, 10, "she", rule="keep")]
    book = taxed_book(tmp_path, lots, {"A": 100}, {"wash_group": "couple"}, benchmark=target(CASH=1))
    assert traded_in(rebal.rebalance(book)) == {}


@pytest.mark.parametrize(
    ("sheltered", "sold", "tax"),
    [(False, {"dear": 100, "middling": 50}, 0.2 * (500 + 1000)), (True, {"cheap": 100, "dear": 50}, 0.2 * 250)],
)
def test_a_household_sells_where_the_tax_is_least(sheltered, sold, tax, tmp_path):
    lots = [
        Lot("A", "cheap", 100, 10, 900, "x"),
        Lot("A", "middling", 100, 80, 900, "y"),
        Lot("A", "dear", 100, 95, 900, "z"),
    ]
    tables = {"accounts": accounts("tax_free", x=sheltered), "benchmark": target(A=0.5, B=0.5)}
    result = rebal.rebalance(taxed_book(tmp_path, lots, PRICES, {"accounts": "household"}, **tables))
    assert (sold_in(result), result.summary["tax"]) == (sold, pytest.approx(tax))
    trades = traded_in(result)
    assert all(trades.get((name, "A"), 0) + trades.get((name, "B"), 0) == 0 for name in "xyz")
