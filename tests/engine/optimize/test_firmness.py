"""Slack, priority and penalty, on books small enough to solve by hand."""

import pytest

from tests.books import after, line, row, run

THREE = {"holdings": "symbol,market_value,kind,flavour\nA,500,x,p\nB,300,y,p\nC,200,z,q"}


def total(id, symbol, **cells):
    return row(id, "position", symbol, group=True, **cells)


def weights(result):
    return pytest.approx(after(result)[["A", "B", "C"]].tolist(), abs=1e-7)


def test_a_target_is_met_whatever_it_costs_the_objective(tmp_path):
    result = run(tmp_path, [total("a", "A", lower=10, upper=10, below=50, above=50)], **THREE)
    assert weights(result) == [0.1, 0.5, 0.4]


def test_the_target_with_the_widest_slack_gives_way(tmp_path):
    rows = [total("a", "A", lower=60, below=5), total("b", "B", lower=50, below=20)]
    result = run(tmp_path, rows, **THREE)
    assert weights(result) == [0.6, 0.4, 0.0]
    assert (result.exit_code, line(result, "b")["status"], line(result, "b")["miss"]) == (0, "slack", pytest.approx(10))
    assert "Row b is off target, but within the slack" in result.summary["verdict"]


def test_the_objective_decides_among_equal_misses(tmp_path):
    result = run(tmp_path, [total("a", "A", lower=60, below=30), total("b", "B", lower=60, below=30)], **THREE)
    assert weights(result) == [0.6, 0.4, 0.0]


def test_a_slack_is_hard(tmp_path):
    result = run(tmp_path, [total("a", "A", lower=60, below=2), total("b", "B", lower=50, below=2)], **THREE)
    assert (result.exit_code, sorted(result.summary["conflict"])) == (3, ["a", "b"])


def test_priorities_give_way_from_the_lowest_and_by_no_more_than_is_needed(tmp_path):
    floors = zip("ABC", (70, 50, 20), ("high", "medium", "low"), strict=True)
    result = run(tmp_path, [total(name, name, lower=floor, priority=level) for name, floor, level in floors], **THREE)
    assert weights(result) == [0.7, 0.3, 0.0]
    assert result.status == "relaxed"
    assert result.compliance["status"].tolist() == ["binding", "relaxed", "relaxed"]
    assert result.compliance["miss"].tolist()[1:] == pytest.approx([20, 20])


def test_a_low_priority_comes_before_a_slack_target(tmp_path):
    result = run(tmp_path, [total("a", "A", lower=70, priority="low"), total("b", "B", lower=50, below=40)], **THREE)
    assert (weights(result), result.exit_code) == ([0.7, 0.3, 0.0], 0)


def test_a_per_security_row_with_a_priority_gives_way_to_the_budget(tmp_path):
    result = run(tmp_path, [row("cap", "position", upper=30, priority="low")], **THREE)
    assert (weights(result), result.status) == ([0.4, 0.3, 0.3], "relaxed")


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        # Selling s of A and spreading it costs 1.5 s^2, and leaves a miss of 0.2 - s.
        ({"penalty": 0.3}, 0.4),
        ({"penalty": 5}, 0.3),
        ({"penalty_squared": 1.5}, 0.4),
        ({"penalty": 0.03, "above": 5}, 0.35),
    ],
)
def test_a_penalty_is_a_price(tmp_path, cells, expected):
    result = run(tmp_path, [total("a", "A", upper=30, **cells)], **THREE)
    assert (after(result)["A"], result.exit_code) == (pytest.approx(expected), 0)
    miss = expected - 0.3
    penalty = cells.get("penalty", 0) * miss + cells.get("penalty_squared", 0) * miss**2
    assert result.summary["objective_value"] == pytest.approx(1.5 * (0.5 - expected) ** 2 + penalty)


def test_a_ratio_that_must_give_way_misses_by_the_least(tmp_path):
    rows = [row("r", "position", "A", group=True, measure="ratio:kind=y", upper=50, priority="low")]
    result = run(tmp_path, [*rows, total("a", "A", lower=45), total("c", "C", lower=10)], **THREE)
    assert (weights(result), line(result, "r")["after"]) == ([0.45, 0.45, 0.1], pytest.approx(100))


def test_a_target_that_only_whole_shares_miss_is_not_in_the_verdict(tmp_path):
    holdings = "symbol,quantity,price\nA,10,7\nCASH,930,1"
    result = run(tmp_path, [total("a", "A", lower=50, upper=50, below=2, above=2)], holdings=holdings)
    assert (line(result, "a")["status"], line(result, "a")["after"]) == ("slack", pytest.approx(49.7))
    assert "rounding" in line(result, "a")["note"] and "target" not in result.summary["verdict"]
