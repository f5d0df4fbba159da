"""One model and one set of rows across a family's accounts."""

import cvxpy as cp
import pytest

import rebal
from tests.books import book, line, row, run
from tests.engine.firm import FRACTIONAL, best, firm, long_only, power_cost, utility

FIRM = firm()
HOUSEHOLD = {"accounts": "household"}
HALVES = "symbol,weight\nA,0.5\nB,0.5"


def holdings(*lines):
    return "\n".join(["account,symbol,market_value", *lines])


def trades(result):
    signed = result.trades["value"].where(result.trades["side"] == "buy", -result.trades["value"])
    return dict(zip(result.trades["account"] + ":" + result.trades["symbol"], signed.round(4), strict=True))


@pytest.mark.parametrize("impact", [0, 0.05])
def test_the_objective_and_plain_rows_are_the_households_and_named_rows_an_accounts(tmp_path, impact):
    rows = [row("cap", "position", upper=16), row("own", "sector", "Tech", group=True, upper=5, account="b")]
    result = run(tmp_path, rows, HOUSEHOLD | FRACTIONAL | {"impact": impact}, **FIRM.tables())
    weights = cp.Variable(FIRM.weights.shape)
    combined, change, cost = FIRM.shares @ weights, weights - FIRM.weights, power_cost(impact)
    paid = cp.sum(cost(FIRM.shares @ cp.pos(change)) + cost(FIRM.shares @ cp.neg(change)))
    rules = [combined <= 0.16, cp.sum(weights[1, 2::3]) <= 0.05, *(rule for one in weights for rule in long_only(one))]
    assert result.summary["objective_value"] == pytest.approx(best(utility(FIRM.world, combined) - paid, rules))
    assert FIRM.shares @ FIRM.held(result) == pytest.approx(combined.value, abs=2e-5)
    assert line(result, "own")["after"] == pytest.approx(5)
    assert FIRM.held(result).max() > 0.16


def test_no_cash_moves_between_accounts(tmp_path):
    held = holdings("rich,CASH,100", "poor,A,100", "poor,B,0")
    rows = [row("no-b", "position", "B", upper=0, account="rich"), row("keep", "position", "A", Sell=0, Buy=0)]
    result = run(tmp_path, rows, HOUSEHOLD, holdings=held, benchmark=HALVES)
    assert (result.status, trades(result)) == ("optimal", {})


def test_a_deposit_is_invested_where_it_arrives(tmp_path):
    held, flows = holdings("one,A,100", "two,A,100", "two,B,100"), "account,cash_flow\none,100"
    result = run(tmp_path, (), HOUSEHOLD, holdings=held, benchmark=HALVES, accounts=flows)
    assert trades(result) == {"one:B": 100}


def test_one_account_does_not_buy_what_another_sells_for_nothing(tmp_path):
    held = holdings("one,A,60", "one,B,20", "one,C,20", "two,B,50", "two,C,50")
    result = run(tmp_path, (), HOUSEHOLD, holdings=held, benchmark="symbol,weight\nA,0.2\nB,0.45\nC,0.35")
    assert trades(result) == {"one:A": -20, "one:B": 20}


@pytest.mark.parametrize("objective", ["closest", "utility", "max_sharpe"])
@pytest.mark.parametrize(("lot_size", "within"), [(0, 1e-6), (1, 2e-4)])
def test_the_placing_has_the_least_trading(tmp_path, objective, lot_size, within):
    rows = [row("own", "sector", "Tech", group=True, upper=10, account="a")]
    result = run(tmp_path, rows, HOUSEHOLD | {"objective": objective, "lot_size": lot_size}, **FIRM.tables())
    weights, held = cp.Variable(FIRM.weights.shape), FIRM.held(result)
    rules = [FIRM.shares @ weights == FIRM.shares @ held, cp.sum(weights[0, 2::3]) <= 0.1, weights >= 0]
    least = -best(-cp.sum(FIRM.shares @ cp.abs(weights - FIRM.weights)), [*rules, cp.sum(weights, axis=1) <= 1 + 1e-9])
    assert result.trades["value"].sum() / FIRM.worth.sum() == pytest.approx(least, abs=within)


@pytest.mark.parametrize("lot_size", [0, 1])
def test_sales_go_where_they_cost_the_least_tax(tmp_path, lot_size):
    held = "account,symbol,quantity,price\ndear,A,100,10\ncheap,A,100,10\nfree,A,100,10\nfree,B,0,10"
    lots = "account,symbol,quantity,cost_basis,acquired\ndear,A,100,2,2020-01-02\ncheap,A,100,8,2020-01-02"
    settings = HOUSEHOLD | {"long_term_rate": 0.2, "as_of": "2025-06-30", "lot_size": lot_size}
    tables = {"lots": lots + "\nfree,A,100,1,2020-01-02", "accounts": "account,tax_free\nfree,true"}
    result = run(tmp_path, (), settings, holdings=held, benchmark=HALVES, **tables)
    assert trades(result) == {"free:A": -1000, "free:B": 1000, "cheap:A": -500, "cheap:B": 500}
    assert result.summary["tax"] == pytest.approx(50 * (10 - 8) * 0.2)


def test_the_models_cash_is_any_accounts_cash_whatever_it_is_called(tmp_path):
    held = "account,symbol,market_value,asset_type\none,A,94,\none,SWEEP,6,cash\ntwo,A,86,\ntwo,MONEY,14,cash"
    result = run(tmp_path, (), HOUSEHOLD, holdings=held, benchmark="symbol,weight\nA,0.9\nCASH,0.1")
    assert trades(result) == {}
    assert result.summary["objective_value"] == pytest.approx(0, abs=1e-12)


def test_settings_that_all_accounts_share_are_the_households_and_a_difference_is_told(tmp_path):
    tables = {"holdings": holdings("one,A,100", "two,B,100"), "benchmark": HALVES}
    tables["benchmark_bold"] = "symbol,weight\nA,0.75\nB,0.25"
    alike = run(tmp_path, (), HOUSEHOLD, accounts="account,benchmark\none,bold\ntwo,bold", **tables)
    assert (trades(alike), alike.summary["warnings"]) == ({"two:A": 50, "two:B": -50}, [])
    unlike = run(tmp_path, (), HOUSEHOLD, accounts="account,benchmark\none,bold", **tables)
    assert trades(unlike) == {}
    assert "differ in benchmark" in unlike.summary["warnings"][0]


def test_check_judges_the_household_and_each_account(tmp_path):
    rows = [row("cap", "position", "A", upper=60), row("own", "position", "A", upper=90, account="one")]
    folder = book(tmp_path, rows, HOUSEHOLD, holdings=holdings("one,A,100", "two,B,100"))
    result = rebal.check(folder)
    assert [(line(result, id)["account"], line(result, id)["after"]) for id in ("cap", "own")] == [
        ("all", 50),
        ("one", 100),
    ]
    assert result.table("accounts")["status"].tolist() == ["breached", "compliant"]
