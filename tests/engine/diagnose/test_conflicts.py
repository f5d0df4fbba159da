import numpy as np
import pytest

from rebal.engine import audited_result
from rebal.problem.solution import Solution
from tests.books import SECTORS, market, row, run
from tests.engine.random_books import mandate

THREE = {"holdings": "symbol,market_value,sector\nA,500,tech\nB,300,tech\nC,200,oil"}
_CELLS = {"lower_weight": "lower", "upper_weight": "upper", "Sell": "sell", "Buy": "buy"}


def planted(seed):
    world, rows = mandate(seed)
    random = np.random.default_rng(seed)
    sector = SECTORS[seed % 3]
    held = 100 * world.weights[world.sector == sector].sum()
    floor = row("floor", "sector", sector, group=True, lower=round(held + random.uniform(5, 15), 1))
    plants = [
        [floor, row("each", "sector", sector, upper=round(held / 4, 1))],
        [floor, row("slow", measure="buys", upper=3)],
        [floor, row("lock", "sector", sector, sell=50, buy=5)],
        [row(name + "-floor", "sector", name, group=True, lower=38, below=2) for name in SECTORS],
        [floor, row("still", measure="risk", versus="current", upper=0.2)],
        [row("few", measure="names", upper=3), row("invested", "position", "CASH", upper=2.5)],
        [row("long", measure="average:duration", lower=round(world.duration.max() + 0.5, 1))],
    ]
    return world, rows + plants[seed % len(plants)]


@pytest.mark.parametrize("seed", range(21))
def test_a_planted_conflict_is_irreducible_and_each_suggested_value_ends_it(tmp_path, seed):
    world, rows = planted(seed)

    def outcome(rows):
        return run(tmp_path, rows, {"objective": "closest", "lot_size": seed % 2}, **world.tables())

    result = outcome(rows)
    assert result.exit_code == 3 and not result.has_trade_list
    culprits = [one for one in rows if one["id"] in result.summary["conflict"]]
    assert outcome(culprits).exit_code == 3
    for dropped in culprits:
        assert outcome([one for one in culprits if one is not dropped]).exit_code in (0, 4)

    advice = result.table("conflicts").query("conflict == 1 and column != ''")
    assert len(advice)
    for found in advice.itertuples():
        cell = {_CELLS[found.column]: found.value}
        sheet = culprits if "Other conflicts" in found.advice else rows
        mended = outcome([one | cell if one["id"] == found.constraint else one for one in sheet])
        assert mended.exit_code == 0 or (mended.exit_code == 4 and sheet is culprits and seed % 2), found.advice


def test_the_budget_is_named_and_the_value_is_rounded_to_the_side_that_works(tmp_path):
    result = run(tmp_path, [row("cap", "position", upper=30)], **THREE)
    assert "Row cap cannot hold, given the budget" in result.summary["verdict"]
    assert result.table("conflicts")["advice"][0].startswith("Raise row cap to 33.34 (upper_weight, now 30).")


def test_the_no_shorts_default_is_named(tmp_path):
    result = run(tmp_path, [row("tech", "sector", "tech", group=True, lower=110)], **THREE)
    assert result.table("conflicts")["constraint"].tolist() == ["tech", "(budget)", "(no shorts)"]


def test_a_suggested_value_leaves_room_for_whole_shares(tmp_path):
    rows = [row("cap", "position", upper=40), row("cash", "position", "CASH", upper=2)]
    holdings = "symbol,quantity,price\nA,30,17\nB,20,23\nCASH,30,1"
    value = run(tmp_path, rows, holdings=holdings).table("conflicts").set_index("constraint")["value"]["cap"]
    assert value > 49
    assert run(tmp_path, [rows[0] | {"upper": value}, rows[1]], holdings=holdings).exit_code == 0


def test_a_floor_that_must_go_altogether_is_lowered_to_zero(tmp_path):
    result = run(tmp_path, [row("shorts", measure="short_long", lower=10)], **THREE)
    assert result.table("conflicts")["advice"][0].startswith("Lower row shorts to 0 (")


def test_conflicts_behind_the_first_are_listed(tmp_path):
    rows = [
        *(row("a", "position", "A", lower=40), row("tech", "sector", "tech", group=True, upper=30)),
        *(row("c", "position", "C", upper=10), row("oil", "sector", "oil", group=True, lower=15)),
    ]
    found = run(tmp_path, rows, **THREE).summary["conflicts"]
    assert sorted(map(sorted, found)) == [["a", "tech"], ["c", "oil"], ["c", "tech"]]


def test_a_withdrawal_that_no_row_allows_names_the_lock(tmp_path):
    result = run(tmp_path, [row("lock", "position", sell=10, buy=0)], {"cash_flow": -250}, **THREE)
    assert result.table("conflicts").iloc[0][["constraint", "column", "value"]].tolist() == ["lock", "Sell", 25]


def test_the_four_ways_to_have_no_answer_are_told_apart(tmp_path, monkeypatch):
    tables, said = market().tables(), []
    shorts = row("shorts", "position", lower=-1e30)
    tables["securities"]["asset_type"] = ["future"] + ["regular"] * 8
    said.append(run(tmp_path, [shorts | {"lower": 0}], {"objective": "max_return"}, **tables))
    said.append(run(tmp_path, [row("cap", "position", upper=30)], **THREE))
    said.append(run(tmp_path, [row("few", measure="names", upper=4)], {"time_limit": 0}, **market(60).tables()))
    honest = audited_result.optimize
    monkeypatch.setattr(
        audited_result,
        "optimize",
        lambda *given: audited_result.PlanSolution(honest(*given).formulation, Solution("numerical")),
    )
    said.append(run(tmp_path, **THREE))
    assert [result.exit_code for result in said] == [1, 3, 1, 1]
    for result, words in zip(said, ("unbounded", "cannot hold", "time limit", "numerically"), strict=True):
        assert words in result.summary["verdict"]


@pytest.mark.parametrize("seed", [1, 3, 7])
def test_the_advice_in_whole_shares_is_the_same_in_any_order_of_the_rows(tmp_path, seed):
    world, rows = planted(seed)
    first, second = (
        run(tmp_path, each, {"objective": "closest"}, **world.tables()).table("conflicts")
        for each in (rows, rows[::-1])
    )
    assert first["value"].notna().any()
    assert first.equals(second)


def test_few_conflicts_are_listed_where_one_cell_mends_them_all(tmp_path):
    world, rows = planted(5)
    table = run(tmp_path, rows, {"objective": "closest", "lot_size": 0}, **world.tables()).table("conflicts")
    assert table["conflict"].max() == 3
    assert "Other conflicts" not in table.query("constraint == 'few'")["advice"].iloc[0]
