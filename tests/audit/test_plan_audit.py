"""The audit is given wrong answers that a solver calls optimal."""

from dataclasses import replace

import numpy as np
import pytest

import rebal
from rebal.engine import audited_result
from rebal.portfolio.cash_balances import CashBalances
from tests.books import book, line, row, run

HOLDINGS = "symbol,quantity,price\nA,50,10\nB,30,10\nCASH,200,1"


@pytest.fixture
def claim(monkeypatch):
    """Makes the solver claim that some weights of A, B and cash are optimal."""
    honest = audited_result.optimize

    def claiming(*weights):
        def lying(plan, *arguments):
            solved = honest(plan, *arguments)
            x = np.concatenate([weights, solved.solution.x[3:]])
            return replace(solved, solution=replace(solved.solution, status="optimal", x=x, fractional=None))

        monkeypatch.setattr(audited_result, "optimize", lying)

    return claiming


@pytest.mark.parametrize(
    ("weights", "breached"),
    [
        ((0.41, 0.3, 0.29), ["cap"]),
        ((0.4, -0.1, 0.7), ["(no shorts)"]),
        ((0.4, 0.7, 0.0), ["(cash)"]),  # the claimed cash is ignored: the trades cost more than there is
        ((0.395, 0.3, 0.305), ["(whole lots)"]),
        ((0.4, 0.35, 0.25), []),
    ],
)
def test_only_the_audit_sets_the_status(tmp_path, claim, weights, breached):
    claim(*weights)
    result = run(tmp_path, [row("cap", "position", "A", upper=40)], holdings=HOLDINGS)
    assert result.compliance.query("status == 'breached'")["constraint"].tolist() == breached
    assert result.exit_code == (4 if breached else 0)
    assert all(name in result.summary["verdict"] for name in breached)


def test_a_miss_of_a_hundredth_of_a_basis_point_is_a_breach(tmp_path, claim):
    claim(0.400001, 0.3, 0.299999)
    assert (
        run(tmp_path, [row("cap", "position", "A", upper=40)], {"lot_size": 0}, holdings=HOLDINGS).status == "breached"
    )


@pytest.mark.parametrize(
    ("cells", "status", "code"),
    [
        ({"upper": 60}, "ok", 0),
        ({"upper": 50}, "binding", 0),
        ({"upper": 45, "above": 5}, "slack", 0),
        ({"upper": 45, "above": 4}, "breached", 4),
        ({"upper": 45, "penalty": 1}, "slack", 0),
        ({"upper": 45, "penalty": 1, "above": 4}, "breached", 4),
        ({"upper": 45, "priority": "low"}, "breached", 4),
    ],
)
def test_the_statuses_of_todays_holdings(tmp_path, cells, status, code):
    result = rebal.check(book(tmp_path, [row("r", "position", "A", group=True, **cells)], holdings=HOLDINGS))
    assert (line(result, "r")["status"], result.exit_code) == (status, code)


def test_an_edited_list_is_audited_with_its_costs(tmp_path):
    folder = book(tmp_path / "book", (), {"buy_cost": 0.01, "costs_from_cash": True}, holdings=HOLDINGS)
    for quantity, status in ((19, "compliant"), (20, "breached")):
        (tmp_path / "trades.csv").write_text(f"symbol,side,quantity\nB,buy,{quantity}")
        assert rebal.check(folder, tmp_path / "trades.csv").status == status


def test_the_audit_adds_up_the_cash_lines_itself(tmp_path, monkeypatch):
    honest = CashBalances._folded

    def without_debits(self, account, carriers):
        return honest(self, replace(account, value=account.value.clip(0)), carriers)

    monkeypatch.setattr(CashBalances, "_folded", without_debits)
    holdings = "symbol,quantity,price,market_value\nA,10,100,1000\nSPAXX**,,,3000\nPending activity,,,-2000"
    result = run(tmp_path, holdings=holdings, benchmark="symbol,weight\nA,1")
    assert result.compliance.query("status == 'breached'")["constraint"].tolist() == ["(cash)"]
