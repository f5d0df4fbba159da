"""The lines of many kinks and steps on many intervals."""

import tracemalloc

import numpy as np
import pytest

from rebal.problem.sums import Kind, Sums
from rebal.solve.nonconvex.disjunctive.disjuncts import LinearPieces


@pytest.mark.parametrize("seed", range(5))
def test_each_line_has_the_functions_value_at_and_between_the_kinks(seed):
    rng, places = np.random.default_rng(seed), np.arange(-3, 4, 0.5)
    parts = [
        Sums.of(
            kind, rng.integers(0, 5, 9), rng.normal(size=9), rng.integers(-2, 3, 9), row=rng.integers(0, 3, 9), count=3
        )
        for kind in (Kind.RISE, Kind.FALL, Kind.ABOVE, Kind.BELOW)
    ]
    sums, var, inside = Sums.total(parts), np.repeat([0, 1, 3], len(places)), np.tile(places, 3)
    lines, found = LinearPieces.of(sums, var, inside), np.zeros((len(var), 3))
    found[lines.interval, lines.function] = lines.slope * inside[lines.interval] + lines.intercept
    expected = [sums.keep_terms(sums.var == one).values(np.full(5, x)) for one, x in zip(var, inside, strict=True)]
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_memory_does_not_grow_with_the_square_of_a_positions_lots():
    at, var = np.arange(2000.0), np.zeros(2000, np.intp)
    tracemalloc.start()
    LinearPieces.of(Sums.of(Kind.FALL, var, 1.0, at), var, at + 0.5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1000 * len(at)
