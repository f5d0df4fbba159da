"""`solver = cvxpy:NAME` and `rebal.to_cvxpy`, against rebal's own solvers."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import rebal
from tests.books import after, book, line, market, row

WORLD = market(9)
FRACTIONAL = {"lot_size": 0, "buy_cost": 0.001, "sell_cost": 0.001, "risk_aversion": 3, "gap": 1e-5}
CAP = row("cap", "position", "*", upper=16)
SCENARIOS = pd.DataFrame(np.random.default_rng(0).normal(0, 0.05, (60, 9)), columns=WORLD.symbols)
CONVEX = {
    "utility": ([CAP, row("turnover", measure="turnover", upper=10)], {}),
    "a limit on risk": ([row("risk", measure="risk", versus="benchmark", upper=1.5)], {"objective": "max_return"}),
    "impact": ([CAP], {"impact": 0.05}),
    "linear": ([CAP], {"objective": "max_return"}),
    "shortfall": ([CAP, row("cash", "position", "CASH", upper=2)], {"objective": "min_shortfall"}),
    "a penalty": ([row("tech", "sector", "Tech", group=True, upper=10, penalty=0.01)], {}),
    "a missed slack": ([CAP, row("tech", "sector", "Tech", group=True, lower=60, below=20)], {}),
    "periods": ([CAP, row("turnover", measure="turnover", upper=4)], {"periods": 2}),
}
DISCRETE = {
    "names": ([row("names", measure="names", upper=4)], {}),
    "least trades": ([row("least", "position", "*", measure="trade", lower=4)], {}),
    "fees": ([CAP], {"fixed_cost": 300}),
    "fees from cash": ([CAP], {"costs_from_cash": True, "fixed_cost": 100}),
}


def loaded(folder, case, **more):
    rows, settings = (CONVEX | DISCRETE)[case]
    return rebal.load_book(book(folder, rows, FRACTIONAL | settings | more, **WORLD.tables(), scenarios=SCENARIOS))


@pytest.fixture
def solvers_run(monkeypatch):
    """Each solver that cvxpy was asked for, and whether it was given integers."""
    seen, solve = set(), cp.Problem.solve

    def recorded(problem, name, **options):
        seen.add((name if isinstance(name, str) else "SCIP", problem.is_mixed_integer()))
        return solve(problem, name, **options)

    monkeypatch.setattr(cp.Problem, "solve", recorded)
    return seen


@pytest.mark.parametrize("name", ["CLARABEL", "SCIP"])
@pytest.mark.parametrize("case", CONVEX)
def test_a_convex_book_gets_the_same_list_and_prices(tmp_path, solvers_run, case, name):
    ours = rebal.rebalance(loaded(tmp_path, case))
    theirs = rebal.rebalance(loaded(tmp_path, case, solver=f"cvxpy:{name.lower()}"))
    assert solvers_run == {(name, False)}
    assert (theirs.status, theirs.summary["solver"]) == (ours.status, f"cvxpy:{name}")
    assert list(theirs.trades["symbol"]) == list(ours.trades["symbol"])
    np.testing.assert_allclose(after(theirs), after(ours), atol=1e-6)
    prices = [one.compliance.groupby("constraint")["shadow_price"].sum() for one in (theirs, ours)]
    np.testing.assert_allclose(*prices, atol=1e-7)


@pytest.mark.parametrize("case", DISCRETE)
def test_discrete_choices_go_to_the_solver(tmp_path, solvers_run, case):
    ours = rebal.rebalance(loaded(tmp_path, case))
    theirs = rebal.rebalance(loaded(tmp_path, case, solver="cvxpy:SCIP"))
    assert ("SCIP", True) in solvers_run
    assert (theirs.status, theirs.summary["solver"]) == ("optimal", "cvxpy:SCIP")
    assert theirs.summary["objective_value"] == pytest.approx(ours.summary["objective_value"], rel=1e-4)


@pytest.mark.parametrize("cash", [True, False])
@pytest.mark.parametrize("case", ["utility", "a missed slack"])
def test_whole_shares_go_to_the_solver(tmp_path, solvers_run, case, cash):
    rows, settings = (CONVEX | DISCRETE)[case]
    given = book(tmp_path, rows, FRACTIONAL | settings | {"lot_size": 50}, **WORLD.tables(cash=cash))
    ours, theirs = (rebal.rebalance(rebal.load_book(given, {"solver": name})) for name in ("auto", "cvxpy:SCIP"))
    assert ("SCIP", True) in solvers_run
    assert (theirs.exit_code, theirs.summary["solver"]) == (0, "cvxpy:SCIP")
    assert theirs.summary["objective_value"] >= ours.summary["objective_value"] - 1e-6
    assert not (theirs.trades.query("weight_after != 0")["quantity"] % 50).any()


def test_a_solver_without_integers_is_refused_whole_shares(tmp_path):
    with pytest.raises(rebal.BookError, match=r"It has integers, for whole shares \(set lot_size to 0"):
        rebal.rebalance(loaded(tmp_path, "utility", solver="cvxpy:CLARABEL", lot_size=1))


def test_a_conflict_is_explained_as_usual(tmp_path):
    rows = [CAP, row("tech", "sector", "Tech", group=True, lower=60)]
    result = rebal.rebalance(book(tmp_path, rows, FRACTIONAL | {"solver": "cvxpy:CLARABEL"}, **WORLD.tables()))
    assert (result.status, sorted(result.summary["conflict"])) == ("infeasible", ["cap", "tech"])


def test_a_wrong_answer_from_the_solver_is_not_traded(tmp_path, monkeypatch):
    solve = cp.Problem.solve

    def wrongly(problem, name, **options):
        solve(problem, name, **options)
        for variable in problem.variables():
            variable.value = variable.value + 0.05

    monkeypatch.setattr(cp.Problem, "solve", wrongly)
    result = rebal.rebalance(loaded(tmp_path, "utility", solver="cvxpy:CLARABEL"))
    assert line(result, "turnover")["after"] == pytest.approx(10)


@pytest.mark.parametrize(
    ("case", "solver", "message"),
    [
        ("utility", "cvxpy:NONESUCH", "cvxpy:NONESUCH, which is not installed. cvxpy finds .*CLARABEL"),
        ("names", "cvxpy:CLARABEL", "It has integers.* Set solver to auto, or to .*cvxpy:SCIP"),
        ("a limit on risk", "cvxpy:HIGHS", "It has cones.*cvxpy:CLARABEL"),
        ("utility", "cvxpy:SCIPY", "It has a quadratic objective"),
        ("utility", "cvxpy", "will not do for solver.*cvxpy:NAME"),
        ("utility", "cvxpy:", "will not do for solver.*cvxpy:NAME"),
    ],
)
def test_a_missing_or_unfit_solver_is_refused(tmp_path, case, solver, message):
    with pytest.raises(rebal.BookError, match=message):
        rebal.rebalance(loaded(tmp_path, case, solver=solver))


def test_a_solver_without_its_licence_is_named(tmp_path, monkeypatch):
    def unlicensed(*_, **__):
        raise RuntimeError("No licence was found")

    monkeypatch.setattr(cp.Problem, "solve", unlicensed)
    with pytest.raises(rebal.BookError, match="cvxpy:SCIP, which would not run: No licence"):
        rebal.rebalance(loaded(tmp_path, "utility", solver="cvxpy:SCIP"))


@pytest.mark.parametrize("case", CONVEX | DISCRETE)
def test_to_cvxpy_has_the_books_optimum(tmp_path, case):
    given = loaded(tmp_path, case)
    result, (problem, weights) = rebal.rebalance(given), rebal.to_cvxpy(given)
    problem.solve("SCIP" if case in DISCRETE else "CLARABEL")
    assert problem.value == pytest.approx(result.summary["objective_value"], abs=1e-5 if case in DISCRETE else 1e-7)
    np.testing.assert_allclose(weights.value, result.positions["weight_after"], atol=3e-3 if case in DISCRETE else 1e-4)


def test_to_cvxpy_takes_a_constraint_of_ones_own(tmp_path):
    given = loaded(tmp_path, "utility")
    problem, weights = rebal.to_cvxpy(given)
    place = list(rebal.check(given).positions["symbol"]).index("S003")
    cp.Problem(problem.objective, [*problem.constraints, weights[place] == 0.09]).solve("CLARABEL")
    rows = [*CONVEX["utility"][0], row("pin", "position", "S003", lower=9, upper=9)]
    pinned = rebal.rebalance(book(tmp_path, rows, FRACTIONAL, **WORLD.tables()))
    np.testing.assert_allclose(weights.value, pinned.positions["weight_after"], atol=1e-4)


@pytest.mark.parametrize("mode", ["separate", "household"])
def test_to_cvxpy_lists_accounts_as_positions_does(tmp_path, mode):
    holdings = "account,symbol,market_value\nz,A,300\nz,B,700\na,B,1500\na,C,500\n"
    rows, benchmark = [row("cap", "position", "*", upper=60)], "symbol,weight\nA,0.2\nB,0.7\nC,0.1\n"
    given = book(tmp_path, rows, {"accounts": mode}, holdings=holdings, benchmark=benchmark)
    result, (problem, weights) = rebal.rebalance(given), rebal.to_cvxpy(given)
    assert problem.solve("CLARABEL") == pytest.approx(result.summary["objective_value"], abs=1e-7)
    held = result.positions.assign(theirs=weights.value, worth=result.positions["account"].map({"z": 1, "a": 2}))
    apart = ((held["theirs"] - held["weight_after"]) * held["worth"]).groupby(held["symbol"]).sum()
    np.testing.assert_allclose(apart if mode == "household" else held["theirs"] - held["weight_after"], 0, atol=1e-4)


def test_to_cvxpy_keeps_whole_shares(tmp_path):
    holdings, benchmark = "symbol,quantity,price\nA,10.5,70\nB,3,410\nC,4,95\n", "symbol,weight\nB,0.55\nC,0.45\n"
    given = book(tmp_path, settings={"gap": 0}, holdings=holdings, benchmark=benchmark)
    result, (problem, weights) = rebal.rebalance(given), rebal.to_cvxpy(given)
    problem.solve("SCIP")
    np.testing.assert_allclose(weights.value, result.positions["weight_after"], atol=1e-6)


@pytest.mark.parametrize(
    ("rows", "settings", "message"),
    [
        ([], {"objective": "max_sharpe"}, "cannot state the objective max_sharpe"),
        ([row("floor", measure="risk", lower=18)], {}, "a curve that is not convex"),
    ],
)
def test_to_cvxpy_refuses_what_one_problem_cannot_state(tmp_path, rows, settings, message):
    with pytest.raises(rebal.BookError, match=message):
        rebal.to_cvxpy(book(tmp_path, rows, FRACTIONAL | settings, **WORLD.tables()))
