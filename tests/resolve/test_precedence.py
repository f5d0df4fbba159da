from math import inf

import pytest

import rebal
from tests.books import after, book, line, row, run

HOLDINGS = "symbol,market_value,sector\nA,400,tech\nB,300,tech\nC,200,oil\nCASH,100,"


def bounds(folder, *rows, holdings=HOLDINGS):
    """By symbol: lower, upper, and the rows that set them."""
    positions = rebal.explain(book(folder, rows, holdings=holdings)).positions.set_index("symbol")
    columns = positions[["lower", "upper", "lower_rule", "upper_rule"]].round(9).fillna({"upper": inf})
    return {symbol: tuple(found) for symbol, found in columns.iterrows()}


def test_the_more_specific_row_wins_even_when_it_is_looser(tmp_path):
    rows = [
        row("all", "position", upper=25),
        row("tech", "sector", "tech", upper=35),
        row("a", "position", "A", upper=50),
    ]
    for order in (rows, rows[::-1]):
        found = bounds(tmp_path, *order)
        assert [found[symbol][1::2] for symbol in "ABC"] == [(0.5, "a"), (0.35, "tech"), (0.25, "all")]
        assert found["CASH"][1] == inf


def test_the_rows_that_lost_are_remembered(tmp_path):
    rows = [row("all", "position", upper=25), row("a", "position", "A", upper=50), row("a2", "position", "A", upper=60)]
    table = rebal.explain(book(tmp_path, rows, holdings=HOLDINGS)).table("bounds")
    (lost,) = table.query("symbol == 'A' and side == 'upper'")["lost"]
    assert sorted(lost.split("; ")) == ["a2 (no tighter)", "all (overridden)"]


@pytest.mark.parametrize(("cap", "expected"), [(40, (0.2, 0.4, "tech", "a")), (10, (0.1, 0.1, "tech", "a"))])
def test_a_blank_side_is_inherited_and_gives_way_if_it_crosses(tmp_path, cap, expected):
    found = bounds(tmp_path, row("tech", "sector", "tech", lower=20, upper=30), row("a", "position", "A", upper=cap))
    assert found["A"] == expected


def test_rows_of_one_level_intersect(tmp_path):
    rows = row("x", "position", "A", lower=10, upper=45), row("y", "position", "A;B", lower=20, upper=60)
    assert bounds(tmp_path, *rows)["A"] == (0.2, 0.45, "y", "x")


def test_weight_rows_of_one_level_that_do_not_overlap_are_an_error(tmp_path):
    with pytest.raises(rebal.BookError, match=r"rows floor and cap .* for A"):
        bounds(tmp_path, row("floor", "position", "A", lower=50), row("cap", "position", "A", upper=30))


def test_a_no_trade_row_beats_its_peer_which_is_reported_breached(tmp_path):
    rows = [row("lock", "position", "A", sell=0, buy=0), row("cap", "position", "A", upper=30)]
    result = run(tmp_path, rows, holdings=HOLDINGS)
    assert (result.exit_code, after(result)["A"], line(result, "cap")["status"]) == (4, 0.4, "breached")


def test_overriding_a_no_trade_row_is_warned_of(tmp_path):
    rows = [row("lock", "sector", "tech", sell=0, buy=0), row("cap", "position", "A", upper=30)]
    result = run(tmp_path, rows, holdings=HOLDINGS)
    assert after(result)[["A", "B"]].tolist() == pytest.approx([0.3, 0.3])
    assert "cap overrides the no-trade row lock, so A may be traded" in result.summary["warnings"][0]


def test_a_total_is_never_overridden(tmp_path):
    rows = [row("tech", "sector", "tech", group=True, upper=50), row("a", "position", "A", lower=45)]
    assert after(run(tmp_path, rows, holdings=HOLDINGS))[["A", "B"]].tolist() == pytest.approx([0.45, 0.05])


def test_sell_and_buy_are_shares_of_the_position_before_the_cash_flow(tmp_path):
    result = run(tmp_path, [row("a", "position", "A", sell=25, buy=10)], {"cash_flow": 1000}, holdings=HOLDINGS)
    assert result.positions.set_index("symbol").loc["A", ["lower", "upper"]].tolist() == pytest.approx([0.15, 0.22])


def test_a_short_may_stay_but_not_grow_unless_a_row_allows_it(tmp_path):
    holdings = "symbol,market_value\nA,700\nB,-200\nC,400\nCASH,100"
    found = bounds(tmp_path, row("c", "position", "C", lower=-5), holdings=holdings)
    assert [found[symbol][0] for symbol in "ABC"] == [0, -0.2, -0.05]


def test_a_penalty_never_replaces_a_bound(tmp_path):
    rows = row("all", "position", upper=35), row("a", "position", "A", upper=50, penalty=1)
    assert bounds(tmp_path, *rows)["A"][1::2] == (0.35, "all")


def test_other_measures_settle_by_the_same_levels(tmp_path):
    rows = [row("all", "position", measure="sells", upper=1), row("a", "position", "A", measure="sells", upper=10)]
    result = run(tmp_path, rows, holdings=HOLDINGS, benchmark="symbol,weight\nC,1")
    assert after(result)[["A", "B"]].tolist() == pytest.approx([0.3, 0.29])
