"""Class targets under rows, against a two-stage model written apart in cvxpy."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from tests.books import after, row, run

SIZE = 9
SYMBOLS, CLASS = [f"F{n}" for n in range(SIZE)], np.arange(SIZE) % 3
IN_CLASS = np.eye(3)[CLASS].T


@pytest.mark.parametrize("seed", range(10))
def test_the_lines_come_first_and_then_the_preferences(tmp_path, seed):
    random = np.random.default_rng(seed)
    today, model = random.dirichlet(np.ones(SIZE + 1)), random.dirichlet(np.full(3, 3.0))
    rank, caps = random.permutation(SIZE) // 3, random.uniform(0.1, 0.4, SIZE).round(3)
    columns = {"market_value": 1e6 * today[:-1], "kind": [f"k{n}" for n in CLASS], "preference": rank, "cap": caps}
    holdings = pd.DataFrame({"symbol": SYMBOLS, **columns})
    holdings = pd.concat([holdings, pd.DataFrame({"symbol": ["CASH"], "market_value": [1e6 * today[-1]]})])
    sold = (today[:-1] - caps).clip(0).sum() + 0.05
    rows = [row("caps", "position", "*", upper="x1 cap"), row("sales", measure="sells", upper=100 * sold)]
    benchmark = pd.DataFrame({"kind": ["k0", "k1", "k2"], "weight": model})
    result = run(tmp_path, rows, {"cash_reserve": "3%"}, holdings=holdings, benchmark=benchmark)

    h = cp.Variable(SIZE)
    rules = [h >= 0, h <= caps, cp.sum(h) <= 0.97, cp.sum(cp.neg(h - today[:-1])) <= sold]
    distance = cp.sum_squares(IN_CLASS @ h - 0.97 * model) + cp.square(0.97 - cp.sum(h))
    least = cp.Problem(cp.Minimize(distance), rules).solve(cp.CLARABEL)
    assert result.summary["objective_value"] == pytest.approx(least, abs=1e-7)
    held = after(result)[SYMBOLS].to_numpy()
    steps = np.array([np.unique(rank[CLASS[n] == CLASS]).tolist().index(rank[n]) for n in range(SIZE)])
    last = (IN_CLASS * steps).max(axis=1)[CLASS]
    cost = (steps + 1e-3) @ cp.pos(h - today[:-1]) + (last - steps + 1e-3) @ cp.neg(h - today[:-1])
    cheapest = cp.Problem(cp.Minimize(cost), [*rules, IN_CLASS @ h == IN_CLASS @ held]).solve(cp.HIGHS)
    h.value = held
    assert cost.value == pytest.approx(cheapest, abs=1e-6)
