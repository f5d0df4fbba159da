from math import nan

from rebal.outcome import ROUNDED_OFF
from rebal.report.formatting import in_sheet_units, shown
from rebal.report.terminal import summary_lines
from tests.report.outcomes import CONFLICTS, outcome, with_symbol


def text(result):
    return "\n".join(line.text for line in summary_lines(result))


def test_the_verdict_comes_first_and_then_the_worst_row():
    assert text(outcome()).splitlines()[:5] == [
        "Two trades.",
        "Status: breached  |  Objective: closest  |  Rows: 1 breached, 1 relaxed, 1 binding, 1 ok",
        "",
        "Breached: row tech: weight of tech is 40%; the row asks for 10% to 30%",
        "Relaxed: row turn: turnover of the portfolio is 10%; the row asks for at most 5%",
    ]


def test_every_warning_is_shown_whole():
    warnings = [f"warning {number} " + "long " * 60 for number in range(40)]
    said = text(outcome(summary={"warnings": warnings}))
    assert all(warning in said for warning in warnings)


def test_a_conflict_comes_with_its_advice_and_no_trades():
    said = text(outcome("infeasible", conflicts=CONFLICTS))
    assert "row cap: each at most 30%\n    raise row cap to 33.34" in said
    assert "BBB" not in said


def test_a_row_that_many_securities_breach_shows_the_worst_and_counts_the_rest():
    lines = [
        ("cap", f"S{n}", "weight", nan, 1.0, 0.0, 1.0 + n, "breached", nan, n, "percent", "", "") for n in range(1, 31)
    ]
    said = text(outcome(compliance=lines))
    assert "S30 is 31%" in said
    assert "S25" not in said
    assert "row cap: 25 more" in said


def missed(status, after, note=""):
    return [("cap", "AAA", "weight", nan, 30.0, 36.0, after, status, nan, abs(after - 30), "percent", "", note)]


def test_a_hair_of_a_breach_does_not_read_as_the_limit_itself():
    assert "is 30.00002%; the row asks for at most 30%" in text(outcome(compliance=missed("breached", 30.00002)))


def test_a_target_missed_by_rounding_alone_is_no_news():
    assert "Slack:" in text(outcome("optimal", compliance=missed("slack", 30.001)))
    assert "Slack:" not in text(outcome("optimal", compliance=missed("slack", 30.001, ROUNDED_OFF)))


def test_without_a_trade_list_a_breach_is_todays():
    assert "is 36% today" in text(outcome("infeasible", compliance=missed("breached", nan)))


def test_control_characters_are_spelt_out_and_markup_is_kept():
    assert r"[red]\x1b[2J\n" in text(with_symbol("[red]\x1b[2J\n"))


def test_a_concern_stands_at_the_top_with_how_to_acknowledge_it_and_takes_the_green_away():
    concern = {"code": "price", "message": "ACME is at 100 times its history.", "acknowledge": "price:ACME"}
    doubted = outcome("optimal", summary={"concerns": [concern], "warnings": ["Other.", concern["message"]]})
    lines = summary_lines(doubted)
    assert (summary_lines(outcome("optimal"))[0].tone, lines[0].tone) == ("good", "warn")
    assert (
        lines[3].text.startswith("Warning (concern): [price] ACME") and "add price:ACME to the setting" in lines[3].text
    )
    assert [line.text for line in lines if line.text.startswith("Warning:")] == ["Warning: Other."]


def test_a_small_number_is_written_out():
    assert (shown(2.94e-05, "number"), in_sheet_units(2e-05, "percent", 8)) == ("0.0000294", "0.00002%")


def test_currencies_to_trade_and_a_short_models_drift_are_shown():
    tables = {
        "fx_trades": [("JPY", "sell", 1e6, 7000.0)],
        "drift": [("equity", 0.6, 0.55, 0.65, 0.7, 0.61, 0.1, 0.01, "brought back")],
    }
    lines = [" ".join(line.split()) for line in text(outcome(**tables)).splitlines()]
    assert {"sell JPY 1,000,000.00 7,000.00", "equity 60.00% 70.00% 61.00% brought back"} <= set(lines)
