"""Several accounts in one book, whatever ties them."""

import cvxpy as cp
import pytest

import rebal
from rebal.engine.standalone_comparison import group_book, groups
from tests.books import book, line, row, run
from tests.engine.firm import FRACTIONAL, accounts, best, firm, long_only, power_cost, utility

FIRM = firm()
MODES = ["separate", "joint", "nash", "household"]


def test_separate_accounts_trade_as_if_each_were_a_book(tmp_path):
    rows = [row("cap", "position", upper=20), row("t", measure="turnover", upper=5, account="b")]
    own = "account,risk_aversion,cash_flow,objective\na,3,50000,\nc,,,closest"
    together = run(tmp_path, rows, {"impact": 0.05}, accounts=own, **FIRM.tables())
    for name, settings in {
        "a": {"risk_aversion": 3, "cash_flow": 50000},
        "b": {},
        "c": {"objective": "closest"},
    }.items():
        tables = FIRM.tables()
        tables["holdings"] = tables["holdings"].query(f"account == '{name}'")
        alone = run(tmp_path, rows[: 1 + (name == "b")], {"impact": 0.05} | settings, **tables)
        own_trades = together.trades.query(f"account == '{name}'")[alone.trades.columns]
        assert alone.trades.to_csv(index=False) == own_trades.to_csv(index=False)


def test_a_row_on_all_ties_separate_accounts_but_each_bears_its_own_impact(tmp_path):
    rows = [row("cap", "position", upper=14, account="all")]
    result = run(tmp_path, rows, FRACTIONAL | {"impact": 0.05}, **FIRM.tables())
    weights = cp.Variable(FIRM.weights.shape)
    own = [
        utility(FIRM.world, weights[a]) - cp.sum(power_cost(0.05)(cp.abs(weights[a] - FIRM.weights[a])))
        for a in range(3)
    ]
    best(FIRM.shares @ cp.hstack(own), [FIRM.shares @ weights <= 0.14, *(r for one in weights for r in long_only(one))])
    assert FIRM.held(result) == pytest.approx(weights.value, abs=2e-5)


def test_all_accounts_are_compared_with_the_blend_of_their_benchmarks(tmp_path):
    tables = {
        "holdings": "account,symbol,market_value\none,A,100\ntwo,A,300\ntwo,B,0",
        "benchmark": "symbol,weight\nA,1",
        "benchmark_bold": "symbol,weight\nB,1",
        "accounts": "account,benchmark\ntwo,bold",
    }
    rows = [row("active", "position", "A", versus="benchmark", upper=100, account="all")]
    assert line(rebal.check(book(tmp_path, rows, **tables)), "active")["after"] == pytest.approx(100 - 25)


@pytest.mark.parametrize("mode", MODES)
def test_a_conflict_names_the_account(tmp_path, mode):
    rows = [row("still", measure="turnover", upper=1, account="b"), row("out", "position", "S001", upper=0)]
    result = run(tmp_path, rows, {"accounts": mode, "impact": 0.05}, **FIRM.tables())
    assert (result.status, sorted(result.summary["conflict"])) == ("infeasible", ["out", "still"])
    assert "account b" in result.summary["verdict"]
    assert "account a" not in result.summary["verdict"]


@pytest.mark.parametrize("mode", MODES)
def test_one_accounts_withdrawal_is_not_met_from_anothers_cash(tmp_path, mode):
    held, flows = "account,symbol,market_value\none,A,100\ntwo,CASH,500", "account,cash_flow\none,-50"
    rows = [row("keep", "position", "A", Sell=0, Buy=100, account="one")]
    assert run(tmp_path, rows, {"accounts": mode}, holdings=held, accounts=flows).status == "infeasible"


@pytest.mark.parametrize("mode", MODES)
def test_an_empty_account_harms_nothing(tmp_path, mode):
    held = "account,symbol,market_value\none,A,100\nnone,A,0\ntwo,A,100"
    result = run(tmp_path, (), {"accounts": mode}, holdings=held, benchmark="symbol,weight\nA,0.5\nB,0.5")
    assert result.trades.groupby("symbol")["value"].sum().tolist() == pytest.approx([100, 100])
    assert accounts(result).loc["none", "verdict"] == "The account is empty."


def test_groups_are_the_accounts_that_tax_or_wash_sales_tie(tmp_path):
    ties = "account,tax_group,wash_group\na,Smith,\nb,,\nc,Smith,kin\nd,,kin"
    rows = [row(name, "position", upper=50, account=name) for name in ("a", "b")] + [row("each", "position", upper=60)]
    whole = rebal.load_book(book(tmp_path, rows, accounts=ties, **firm((1e6,) * 4).tables()))
    assert groups(whole) == [[0, 2, 3], [1]]
    assert [rule.id for rule in group_book(whole, [0, 2, 3]).rules] == ["a", "each"]
