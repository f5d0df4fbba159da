import numpy as np
import pytest

import rebal
from tests.book.helpers import by_symbol, read, warnings, write
from tests.book.readers.risk.histories import history, total, weekdays

# Three calm utilities and three wild miners have a history. NEWGAS, NEWCOAL and NEWAPP have none.
BENCHMARK = "symbol,weight,price,sector\n" + "\n".join(
    f"{name},{weight},10,{sector}"
    for names, weight, sector in (
        (("U1", "U2", "U3", "NEWGAS"), 10, "Utilities"),
        (("M1", "M2", "M3", "NEWCOAL"), 12.5, "Mining"),
        (("NEWAPP",), 10, "Software"),
    )
    for name in names
)


def tables(missing_risk, holdings="CASH,1000,1", **settings):
    rng = np.random.default_rng(0)
    returns = (np.repeat(rng.normal(size=(500, 2)), 3, axis=1) + rng.normal(size=(500, 6))) * np.repeat([4e-3, 0.02], 3)
    settings |= {"missing_risk": missing_risk, "objective": "min_tracking_error", "lot_size": 0}
    return {
        "holdings": f"symbol,quantity,price\n{holdings}",
        "benchmark": BENCHMARK,
        "returns": history(["U1", "U2", "U3", "M1", "M2", "M3"], weekdays(500), returns),
        "settings": "setting,value\n" + "\n".join(f"{name},{value}" for name, value in settings.items()),
    }


@pytest.mark.parametrize("estimator", ["cross_validated", "shrinkage"])
def test_a_proxy_is_typical_of_its_sector_or_else_of_the_market(tmp_path, estimator):
    book = read(tmp_path, **tables("proxy", risk_estimator=estimator))
    covariance, place = total(book), book.securities.symbols.tolist().index
    risk = by_symbol(book, np.sqrt(np.diag(covariance)))
    assert risk["NEWGAS"] == pytest.approx(np.median([risk["U1"], risk["U2"], risk["U3"]]))
    assert risk["NEWCOAL"] == pytest.approx(np.median([risk["M1"], risk["M2"], risk["M3"]]))
    assert risk["NEWGAS"] < risk["NEWAPP"] < risk["NEWCOAL"]
    assert 0.3 < covariance[place("NEWCOAL"), place("M1")] / (risk["NEWCOAL"] * risk["M1"]) < 0.8
    assert np.linalg.eigvalsh(covariance)[0] > -1e-12
    assert "together 32.50% of the benchmark" in warnings(book)
    assert "NEWCOAL (12.50% of the benchmark, like Mining); NEWAPP (10.00% of the benchmark, like the m" in warnings(
        book
    )


def test_a_given_model_keeps_the_exposures_that_it_has(tmp_path):
    book = read(
        tmp_path,
        exposures="symbol,market\nA,1\nB,2",
        factor_covariance="factor,market\nmarket,0.04",
        specific_risk="symbol,specific_risk\nA,0.2",
        settings="setting,value\nmissing_risk,proxy",
    )
    assert book.risk_models[""].has_risk.all() and total(book)[1, :2] == pytest.approx([0.08, 0.168])


def test_dropped_names_leave_the_benchmark(tmp_path):
    result = rebal.rebalance(write(tmp_path, **tables("drop")))
    after = dict(zip(result.positions.symbol, result.positions.weight_after, strict=True))
    assert after["U1"] == pytest.approx(10 / 67.5, abs=1e-5) and after["NEWGAS"] == 0
    assert result.summary["ready"] and "NEWGAS (10.00% of the benchmark)" in "".join(result.summary["warnings"])


@pytest.mark.parametrize(("missing_risk", "holdings"), [("error", "CASH,1000,1"), ("drop", "NEWGAS,10,10")])
def test_nothing_is_assumed_otherwise(tmp_path, missing_risk, holdings):
    with pytest.raises(rebal.BookError, match=r"no risk data.*NEWGAS"):
        rebal.rebalance(write(tmp_path, **tables(missing_risk, holdings)))
