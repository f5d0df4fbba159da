"""Whole runs on small random books, against every portfolio and every choice of lots."""

from itertools import product

import numpy as np
import pytest

import rebal
from tests.tax.books import row, sold_in, target, traded_in
from tests.tax.oracle import PRICES, random_case

CASH = 100
RISK_AVERSION, VARIANCE = 10, {"A": 0.04, "B": 0.09}
COVARIANCE = [{"symbol": one, **{other: VARIANCE[one] * (one == other) for other in PRICES}} for one in PRICES]


def lists(case):
    """Every list in whole shares that the cash pays for, with its active weights."""
    held = case.held
    worth = {a: CASH + sum(n * PRICES[s] for (b, s), n in held.items() if a == b) for a in case.accounts}
    for after in product(*(range(worth[account] // PRICES[symbol] + 1) for account, symbol in held)):
        after = dict(zip(held, after, strict=True))
        if all(sum(n * PRICES[s] for (b, s), n in after.items() if a == b) <= worth[a] for a in worth):
            weights = {s: sum(after[a, s] for a in worth) * PRICES[s] / sum(worth.values()) for s in PRICES}
            yield {key: after[key] - held[key] for key in held}, weights, sum(worth.values())


def best_utility(case, model, limits):
    best = None
    for trades, weights, worth in lists(case):
        risk = RISK_AVERSION * sum(VARIANCE[s] * (weights[s] - model[s]) ** 2 for s in PRICES)
        for figures in case.outcomes(trades):
            if all(low - 1e-9 <= figures[name] <= high + 1e-9 for name, low, high in limits):
                utility = -risk - figures["tax"] / worth
                best = utility if best is None else max(best, utility)
    return best


def random_limits(rng):
    names = rng.choice(["tax", "gain", "short_gain", "long_gain", "gross_gain", "gross_loss"], rng.integers(3), False)
    bounds = [
        (-np.inf, int(rng.integers(0, 30))) if rng.random() < 0.7 else (int(rng.integers(1, 15)), np.inf) for _ in names
    ]
    return [(str(name), *bound) for name, bound in zip(names, bounds, strict=True)]


def run_case(seed, folder):
    rng = np.random.default_rng([3, seed])
    accounts = ("x", "y") if seed % 5 == 4 else ("",)
    case = random_case(rng, accounts, 3 if len(accounts) == 1 else 1, lot_order="optimal")
    share, limits = float(rng.choice([0.1, 0.3, 0.6, 0.8])), random_limits(rng)
    model = {"A": share, "B": 0.9 - share}
    rows = [row(name, name, *(b if np.isfinite(b) else None for b in bounds)) for name, *bounds in limits]
    settings = {"risk_aversion": RISK_AVERSION, "accounts": "household", "gap": 0}
    book = case.book(
        folder, settings, CASH, benchmark=target(**model, CASH=0.1), covariance=COVARIANCE, constraints=rows
    )
    return case, limits, rebal.rebalance(book), best_utility(case, model, limits)


def judged(seed, folder):
    """The run's utility and bound, and the best utility there is. All None if no list meets the rows."""
    case, limits, result, best = run_case(seed, folder)
    if best is None:
        assert result.status in ("infeasible", "breached")
        return None, None, None
    assert result.status in ("optimal", "feasible")
    listed, named = traded_in(result), sold_in(result)
    trades = {key: round(listed.get(key if key[0] else key[1], 0)) for key in case.held}
    figures = case.figures(trades, {lot.lot: round(named.get(lot.lot, 0)) for lot in case.lots})
    assert figures["tax"] == pytest.approx(result.summary["tax"], abs=1e-7)
    assert all(low - 1e-7 <= figures[name] <= high + 1e-7 for name, low, high in limits)
    return result.summary["objective_value"], result.summary["bound"], best


@pytest.mark.parametrize("seed", range(1, 11))
def test_a_run_finds_the_best_list_and_lots(seed, tmp_path):
    value, bound, best = judged(seed, tmp_path)
    assert value == pytest.approx(best, abs=1e-7)
    assert bound is None or bound >= best - 1e-7
