"""One order for many accounts, and its fills shared out."""

import numpy as np
import pytest

import rebal
from rebal.book.fills.block_allocation import pro_rata
from tests.batch.conftest import night  # noqa: F401
from tests.batch.night import RELAXED
from tests.book.fills.desk import Desk, held
from tests.books import row
from tests.cli import running
from tests.tax.books import read_table

# The model makes them buy 100, 200 and 400 of AAA.
THREE = {
    "holdings": "account,symbol,quantity,price\nx,CASH,1000,1\ny,CASH,2000,1\nz,CASH,4000,1",
    "securities": "symbol,price\nAAA,10",
    "benchmark": "symbol,weight\nAAA,1",
}


def test_every_part_is_whole_and_within_one_step_of_its_share():
    random = np.random.default_rng(0)
    for step in (1, 100) * 100:
        wanted = random.integers(1, 50, random.integers(1, 9)) * float(step)
        total = float(random.integers(0, wanted.sum() / step + 1) * step)
        parts = pro_rata(total, wanted, step)
        assert parts.sum() == total and not (parts % step).any() and (parts <= wanted).all()
        assert (np.abs(parts - total * wanted / wanted.sum()) < step).all()


@pytest.mark.parametrize("account", ["", "F100"])
def test_a_partial_fill_is_shared_at_its_average_price(account, tmp_path):
    desk = Desk(tmp_path, settings={"block_account": account} if account else None, **THREE).run()
    assert desk.orders("account", "quantity", allocations=tmp_path / "parts.csv") == [(account, "700")]
    parts = [(line["block"], line["account"], line["quantity"]) for line in read_table(tmp_path, "parts")]
    assert parts == [("B1", "x", "100"), ("B1", "y", "200"), ("B1", "z", "400")]
    fills = f"Account,Symbol,Side,Quantity,Price,Fee\n{account},AAA,BOT,75,10,4\n{account},AAA,BOT,25,10.4,6"
    after = desk.apply(fills, results=desk.results)
    for name, cash, units in (("x", 1000, 14), ("y", 2000, 29), ("z", 4000, 57)):
        assert (after[name, "AAA"], after[name, "CASH"]) == (units, pytest.approx(cash - units * 10.2))
    assert "x: buy 86 of 100 AAA" in desk.said


def test_a_block_that_is_filled_over_several_days_ends_at_each_accounts_order(tmp_path):
    desk = Desk(tmp_path, settings={"as_of": "2024-06-03"}, **THREE).run()
    days = "\n".join(f"AAA,buy,100,2024-06-{day:02}" for day in range(3, 10))
    after = desk.apply(f"Symbol,Side,Quantity,Date\n{days}", results=desk.results)
    assert [after[name, "AAA"] for name in "xyz"] == [100, 200, 400]


@pytest.mark.parametrize(("line", "words"), [("AAA,buy,701", "only 700 left"), ("AAA,sell,1", "no such trade")])
def test_a_block_that_nobody_ordered_is_refused(line, words, tmp_path):
    desk = Desk(tmp_path, **THREE).run()
    with pytest.raises(rebal.BookError, match=words):
        desk.apply(f"Symbol,Side,Quantity\n{line}", results=desk.results)


def test_a_short_sale_goes_only_to_the_accounts_that_ordered_one(tmp_path):
    holdings = "account,symbol,quantity,price\nx,AAA,100,10\nx,CASH,0,1\ny,AAA,0,10\ny,CASH,1000,1"
    rows = [row("short", "position", "AAA", lower=-50, upper=-50, account="y")]
    desk = Desk(tmp_path, rows, holdings=holdings, benchmark="symbol,weight\nCASH,1").run()
    after = desk.apply("Symbol,Side,Quantity\nAAA,SS,30\nAAA,S,6", results=desk.results)
    assert (after["x", "AAA"], after["y", "AAA"]) == (94, -30)


def test_a_batch_is_ordered_and_booked_as_a_whole(night, tmp_path):  # noqa: F811
    """The list of `late` is not ready, so it is in no block and gets no part of one."""
    night.book("small", 100, settings="setting,value\nbroker_account,U-1\n")
    night.book("large", 300)
    night.book("late", 400, constraints=RELAXED, settings="setting,value\ncash_flow,-100\n")
    night.run("--no-xlsx")
    orders = ("orders", night.out, "--out", tmp_path / "blocks.csv", "--allocations", tmp_path / "parts.csv")
    assert "late" in running.rebal(*orders, code=2) and not (tmp_path / "blocks.csv").exists()
    running.rebal(*orders, "--ready-only")
    assert [line["quantity"] for line in read_table(tmp_path, "blocks")] == ["200", "100"]
    assert {line["account"] for line in read_table(tmp_path, "parts")} == {"U-1", "large"}

    (tmp_path / "fills.csv").write_text("Account,Symbol,Side,Quantity,Price\n,A,SLD,100,10\nU1,B,BOT,10,20\n")
    booking = ("--trades", tmp_path / "fills.csv", "--results", night.out, "--out")
    running.rebal("apply", night.books, *booking, tmp_path / "next")
    assert held(tmp_path / "next" / "small") == {"A": 75, "B": 10, "CASH": 50}
    assert held(tmp_path / "next" / "large") == {"A": 225, "CASH": 750}
    assert held(tmp_path / "next" / "late") == {"A": 400} and read_table(tmp_path / "next" / "late", "settings")
    assert "booked already" in running.rebal("apply", tmp_path / "next", *booking, tmp_path / "again", code=2)
    assert not (tmp_path / "again").exists()

    night.run("--no-xlsx")
    assert not (night.out / "not_ordered.csv").exists()


def test_one_symbol_at_two_prices_makes_no_block(night, tmp_path):  # noqa: F811
    night.book("usual")
    night.write("other", holdings="symbol,quantity,price\nA,100,90\n", securities="symbol,price\nB,20\n")
    night.run("--no-xlsx")
    with pytest.raises(rebal.BookError, match="A from 10 to 90"):
        rebal.orders(night.out, tmp_path / "blocks.csv", allocations=tmp_path / "parts.csv", force=True)
