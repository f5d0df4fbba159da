from itertools import product

import numpy as np
import pytest

import rebal
from tests.books import book, run


def allowed(before, after, piece, closeout):
    if after == 0:
        return closeout or before == 0 or before >= piece
    return after == before or (after >= piece and abs(after - before) >= piece)


@pytest.mark.parametrize("seed", range(12))
def test_the_nearest_list_in_pieces_is_that_of_brute_force(tmp_path, seed):
    random, piece, closeout = np.random.default_rng(seed), 5, bool(seed % 2)
    before, price = random.choice([0, 3, 7, 12], 3), random.uniform(90, 110, 3).round(2)
    cash, target = float(random.integers(100, 900)), random.dirichlet(np.ones(3)).round(6)
    target /= target.sum()
    worth = before @ price + cash
    holdings = "".join(f"B{n},{1000 * before[n]},{price[n]},0.01\n" for n in range(3))
    result = run(
        tmp_path,
        settings={"lot_size": 1000, "min_piece": 1000 * piece, "gap": 0, "allow_closeout": closeout},
        holdings=f"symbol,quantity,price,multiplier\n{holdings}CASH,{10 * cash},1,",
        benchmark="symbol,weight\n" + "\n".join(f"B{n},{target[n]}" for n in range(3)),
    )
    options = [[q for q in range(50) if allowed(held, q, piece, closeout)] for held in before]
    weights = np.array(list(product(*options))) * price / worth
    left = 1 - weights.sum(axis=1)
    best = (((weights - target) ** 2).sum(axis=1) + left**2)[left >= 0].min()
    assert (result.exit_code, result.summary["objective_value"]) == (0, pytest.approx(best))


@pytest.mark.parametrize(
    ("trade", "fine"),
    [("buy,5", True), ("buy,4", False), ("sell,5", True), ("sell,8", False), ("sell,12", True), ("sell,2", False)],
)
def test_the_audit_holds_an_edited_list_to_the_least_piece(tmp_path, trade, fine):
    folder = book(tmp_path / "book", holdings="symbol,quantity,price,min_piece\nB,12,10,5\nCASH,100,1,")
    (tmp_path / "list.csv").write_text(f"symbol,side,quantity\nB,{trade}\n")
    result = rebal.check(folder, tmp_path / "list.csv")
    assert result.compliance.query("status == 'breached'")["constraint"].tolist() == ([] if fine else ["(min_piece)"])
