"""One `time_limit` covers every solve that a run makes for the same accounts."""

import pytest

from rebal.solve.convex import prepared
from tests.books import market, row, run

WORLD = market(9)
CAP = row("cap", "position", "*", upper=13)
JOINT = "account,symbol,market_value\n" + "".join(
    f"{account},{symbol},{1000 * (1 + place % size)}\n"
    for account, size in (("A", 3), ("B", 4))
    for place, symbol in enumerate(WORLD.symbols)
)
CASES = {
    "a conflict": ([CAP, row("tech", "sector", "Tech", group=True, lower=60)], {}, {}),
    "the reasons for trades": ([CAP], {}, {}),
    "each account alone": ([], {"accounts": "joint", "impact": 0.05}, {"holdings": JOINT}),
}


@pytest.mark.parametrize("case", CASES)
def test_later_solves_get_no_later_deadline(tmp_path, monkeypatch, case):
    deadlines, solve = [], prepared.solve_form

    def recorded(form, solver, deadline, *more):
        deadlines.append(deadline)
        return solve(form, solver, deadline, *more)

    monkeypatch.setattr(prepared, "solve_form", recorded)
    rows, settings, tables = CASES[case]
    run(tmp_path, rows, {"lot_size": 0} | settings, **WORLD.tables() | tables)
    assert len(deadlines) > 1
    assert max(deadlines) == deadlines[0]
