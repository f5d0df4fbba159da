"""The least that a sale can cost where a position's own recent purchases defer its losses."""

import numpy as np
import pytest

from tests.tax.books import Lot
from tests.tax.formulation.test_tax_terms import Stated
from tests.tax.oracle import Case

SETTINGS = {"wash_sales": "trade_off", "cross_netting": True, "loss_benefit": 1}
OTHER = Lot("B", "b", 1, 50, 400)


def estimated_and_true(lots, folder):
    """For each size of sale and each total: the form's least and most, then those of every choice of lots."""
    case = Case([*lots, OTHER], SETTINGS)
    stated = Stated(case.book(folder))
    for units in range(case.held["", "A"] + 1):
        trades = {("", "A"): -units, ("", "B"): 0}
        x, outcomes = stated.at(trades), case.outcomes(trades)
        for name in stated.least:
            values = [figures[name] for figures in outcomes]
            yield units, name, stated.least[name].values(x)[0], stated.most[name].values(x)[0], min(values), max(values)


@pytest.mark.parametrize("seed", range(12))
def test_it_brackets_every_choice_of_lots(seed, tmp_path):
    rng = np.random.default_rng(seed)
    ages = rng.permutation(25)[:5] + rng.choice([1, 100, 500], 5, p=[0.5, 0.3, 0.2])
    lots = [
        Lot("A", f"L{at}", int(rng.integers(1, 4)), 100 + int(rng.integers(-30, 40)), int(age), tax_free=at == seed)
        for at, age in enumerate(ages)
    ]
    for _, _, least, most, lowest, highest in estimated_and_true(lots, tmp_path):
        assert least <= lowest + 1e-7 and most >= highest - 1e-7


@pytest.mark.parametrize(
    ("fresh", "sale"),
    [
        pytest.param([Lot("A", "gain", 2, 95, 5)], 5, id="a loss that is deferred does not also count"),
        pytest.param([Lot("A", "loss", 1, 101, 5), Lot("A", "even", 2, 100, 9)], 4, id="beside a fresh loss"),
    ],
)
def test_it_is_exact_in_the_usual_cases(fresh, sale, tmp_path):
    found = {
        (units, name): rest
        for units, name, *rest in estimated_and_true([Lot("A", "old", 3, 120, 200), *fresh], tmp_path)
    }
    least, _, lowest, _ = found[sale, "gain"]
    assert least == pytest.approx(lowest)
