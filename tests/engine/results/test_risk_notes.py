import pandas as pd
import pytest

from tests.backtesting.replayed import prices_of, tracker
from tests.books import row, run

PRICES = prices_of()
TABLES = tracker(PRICES)
# The index itself, with every second name far under its cost.
TABLES["holdings"] = TABLES["benchmark"]
TABLES["lots"] = TABLES["benchmark"].assign(cost_basis=[1, 500] * 4, acquired="2023-07-03")
SETTINGS = {"as_of": "2024-02-29", "reprice": True, "short_term_rate": 0.4, "loss_benefit": 1, "lot_size": 0}


@pytest.mark.parametrize(
    ("rows", "settings", "advised"),
    [
        ([], {}, True),
        ([], {"risk_aversion": 1}, False),
        ([], {"loss_benefit": 0, "short_term_rate": 0}, False),
        ([row("tracking", measure="risk", versus="benchmark", upper=3)], {}, False),
    ],
)
def test_a_harvest_that_strays_at_the_default_aversion_gets_advice(rows, settings, advised, tmp_path):
    notes = run(tmp_path, rows, SETTINGS | settings, **TABLES).summary["notes"]
    assert any("risk_aversion" in note for note in notes) == advised


def test_the_report_says_how_risk_was_estimated_and_names_the_sectors(tmp_path):
    result = run(tmp_path / "book", (), {"as_of": "2024-02-29", "reprice": True}, **tracker(PRICES))
    result.write(tmp_path / "out")
    sheets = pd.read_excel(tmp_path / "out/rebalance.xlsx", None, header=None, engine="calamine")
    assert "Risk is estimated from prices.csv: a cross-validated model of the market" in sheets["Summary"].to_csv()
    assert "Energy" in sheets["Risk"].to_csv()
