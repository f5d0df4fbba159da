"""`optimal` means one thing, whatever the method: the reported gap is within the setting `gap`."""

from pathlib import Path

import pytest

import rebal

SAMPLES = Path(__file__).parents[2] / "sample_books"


@pytest.mark.parametrize("name", ["name_limited", "index_tracker", "direct_indexing"])
@pytest.mark.parametrize("gap", [0.00001, 0.05])
def test_the_status_follows_the_reported_gap(name, gap):
    result = rebal.rebalance(rebal.load_book(SAMPLES / name, {"gap": gap, "time_limit": 3}))
    assert result.status == ("optimal" if result.summary["gap"] <= gap else "feasible")
