"""The form against the ledger and against enumeration, with no solver."""

import numpy as np
import pytest

from rebal.measures.realised_gains import ENTRIES
from rebal.problem.builder import Builder
from rebal.tax.accounting.ledger import compute_tax
from rebal.tax.accounting.tally import Tally
from rebal.tax.formulation.tax_terms import TaxForm
from tests.tax.books import Lot, named, taxed_book, units
from tests.tax.oracle import random_case, random_trades

GAINS = {name: make(name) for name, make, _ in ENTRIES if name in ("gain", "short_gain", "gross_gain", "gross_loss")}
ACCOUNTS = [("",), ("",), ("x", "y")]


class Stated:
    """A book's tax form, to be evaluated at given trades."""

    def __init__(self, book, *, restrict=True, lowest=0.0):
        self.book, builder, self.weights = book, Builder(), {}
        for place, account in enumerate(book.accounts):
            base = np.abs(account.value).sum() + 1000
            self.weights[place] = (builder.variables(account.value / base, lowest), base)
        form = TaxForm(builder, book, self.weights, restrict=restrict)
        whole = Tally.of(form.inventory, form.inventory.accounts, None, None, 1, whole=True)
        self.least, self.most = (
            {"tax": form.tax()},
            {"tax": form.tax_of(whole, form.inventory.accounts, for_floor=True)},
        )
        for name, measure in GAINS.items():
            self.least[name] = form.gains(whole, measure.rate, measure.carried(whole))
            self.most[name] = form.gains(whole, measure.rate, measure.carried(whole), for_floor=True)
        self.problem = builder.problem()

    def at(self, trades):
        x = self.problem.start.copy()
        for account, quantity in units(self.book, trades).items():
            var, base = self.weights[account]
            x[var] += quantity * self.book.securities.unit_value / base
        return self.problem.completed(x)

    def allows(self, x):
        problem, holes = self.problem, self.problem.holes
        in_hole = (x[holes.var] > holes.low + 1e-9) & (x[holes.var] < holes.high - 1e-9)
        outside = (x < problem.lower - 1e-9) | (x > problem.upper + 1e-9)
        return not (in_hole.any() or outside.any() or (problem.rows.misses(problem.rows.values(x)) > 1e-9).any())


@pytest.mark.parametrize("seed", range(24))
def test_a_named_order_is_stated_exactly(seed, tmp_path):
    rng = np.random.default_rng(seed)
    case = random_case(rng, ACCOUNTS[seed % 3], lot_order=str(rng.choice(["fifo", "lifo", "hifo"])))
    stated = Stated(book := case.book(tmp_path))
    for _ in range(12):
        trades = random_trades(rng, case)
        x, ledger = stated.at(trades), compute_tax(book, units(book, trades))
        assert stated.allows(x) == (not ledger.breaches)
        if not ledger.breaches:
            for side in (stated.least, stated.most):
                assert side["tax"].values(x)[0] == pytest.approx(sum(ledger.tax.values()), abs=1e-7)
                assert side["gain"].values(x)[0] == pytest.approx(ledger.net.sum(), abs=1e-7)


@pytest.mark.parametrize("seed", range(24))
def test_optimal_allows_what_some_lots_allow_and_brackets_every_choice(seed, tmp_path):
    rng = np.random.default_rng([1, seed])
    case = random_case(rng, ACCOUNTS[seed % 3], most_lots=3 if seed % 3 == 2 else 4)
    stated = Stated(case.book(tmp_path))
    alone = seed % 3 != 2 and not case.identical and case.settings["wash_sales"] != "trade_off"
    for _ in range(10):
        trades = random_trades(rng, case)
        x, outcomes = stated.at(trades), case.outcomes(trades)
        assert stated.allows(x) == bool(outcomes)
        for name in stated.least if outcomes else ():
            least, most = stated.least[name].values(x)[0], stated.most[name].values(x)[0]
            values = [figures[name] for figures in outcomes]
            assert least <= min(values) + 1e-7 and most >= max(values) - 1e-7
            if alone and name != "tax":
                assert (least, most) == pytest.approx((min(values), max(values)), abs=1e-7)


@pytest.mark.parametrize("seed", range(24))
def test_the_ledger_agrees_with_counting_share_by_share(seed, tmp_path):
    rng = np.random.default_rng([2, seed])
    case = random_case(rng, ACCOUNTS[seed % 3], most_lots=3)
    book = case.book(tmp_path)
    for _ in range(6):
        trades = random_trades(rng, case)
        choices, outcomes = case.choices(trades), case.outcomes(trades)
        sold = choices[rng.integers(len(choices))]
        given, figures = (
            compute_tax(book, units(book, trades), named(book, case.lots, sold)),
            case.figures(trades, sold),
        )
        assert bool(given.breaches) == (figures is None)
        assert figures is None or sum(given.tax.values()) == pytest.approx(figures["tax"])
        chosen = compute_tax(book, units(book, trades))
        assert bool(chosen.breaches) == (not outcomes)
        if outcomes:
            # Whole shares make it a knapsack, which the plain choice may miss by less than the tax on one share.
            assert -1e-9 <= sum(chosen.tax.values()) - min(figures["tax"] for figures in outcomes) < 0.4 * 40


@pytest.mark.parametrize("traded", [-5, 4, 10, 14, 20, 26])
def test_covering_a_short_realizes_gains_up_to_its_size(traded, tmp_path):
    lots = [Lot("A", "won", -10, 130, 900), Lot("A", "lost", -10, 90, 100)]
    book = taxed_book(tmp_path, lots, {"A": 100}, {"loss_benefit": 1}, cash={"": 5000})
    stated, covered = Stated(book, lowest=-np.inf), min(max(traded, 0), 20)
    expected = 0.4 * (-10 * min(covered, 10) + 30 * max(covered - 10, 0))
    assert stated.least["tax"].values(stated.at({"A": traded}))[0] == pytest.approx(expected)
    assert compute_tax(book, units(book, {"A": traded})).tax[0] == pytest.approx(expected)


def test_without_restrict_no_rule_binds(tmp_path):
    lots = [Lot("A", "kept", 5, 50, 900, rule="keep"), Lot("B", "gone", 5, 50, 900, rule="sell_all")]
    book = taxed_book(tmp_path, lots, {"A": 100, "B": 100})
    for restrict in (True, False):
        stated = Stated(book, restrict=restrict)
        assert stated.allows(stated.at({"A": -5})) != restrict
