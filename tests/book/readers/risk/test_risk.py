import numpy as np
import pytest

from tests.book.helpers import by_symbol, errors, read, warnings
from tests.book.readers.risk.histories import history, total

MODEL = {
    "exposures": "symbol,market,Size\nB,1,\nA,1,1",
    "factor_covariance": "factor,size,market\nsize,0.01,\nmarket,0.005,0.04",
    "specific_risk": "symbol,specific_risk\nA,0.2\nB,0.3",
}
TOTAL = np.array([[0.1, 0.045], [0.045, 0.13]])


@pytest.fixture
def market():
    rng = np.random.default_rng(1)
    dates = np.busday_offset("2020-01-01", np.arange(800))
    factors = rng.normal(0, 0.01, (800, 2))
    return dates, factors, factors @ np.array([[1, 0.5], [0, -1]]) + rng.normal(0, 0.005, (800, 2))


@pytest.mark.parametrize(
    "tables",
    [
        MODEL,
        MODEL | {"specific_risk": "Ticker,Specific Risk (%)\nA,20\nB,30"},
        {
            "exposures": "!Model data\n!Barrid|Factor|Exposure\nA|MKT|1\nA|SIZE|1\nB|MKT|1\n[End of File]",
            "factor_covariance": "!Factor1|Factor2|VarCovar\nMKT|MKT|400\nMKT|SIZE|50\nSIZE|SIZE|100\n[End of File]",
            "specific_risk": "!Barrid|TotalRisk%|SpecRisk%\nA|31|20\nB|36|30\n[End of File]",
        },
        {
            "exposures": "#DataDate: 2024-01-02\n#Columns: ID|MKT|SIZE\n#Type: ID|Exposure|Exposure\nA|1|1\nB|1|0",
            "factor_covariance": "#Columns: Factor|MKT|SIZE\nMKT|0.04|0.005\nSIZE|0.005|0.01",
            "specific_risk": "#Columns: AxiomaID|Specific Risk\nA|0.2\nB|0.3",
        },
        {"covariance": ",B,Z,A\nA,0.045,0,0.1\nB,0.13,0,0.045\nZ,0,0.2,0"},
        {"covariance": "symbol,A,B,Z\nA,0.1,0,0\nB,0.045,0.13,0\nZ,0.01,0.01,0.1"},
        {"covariance": "symbol1,symbol2,covariance\nA,A,0.1\nB,A,0.045\nB,B,0.13"},
    ],
)
def test_every_form_gives_the_same_risk(tmp_path, tables):
    book = read(tmp_path, **tables)
    np.testing.assert_allclose(total(book), np.pad(TOTAL, (0, 1)))
    assert book.risk_models[""].has_risk.all() and warnings(book) == ""


def test_what_can_only_be_percent_is_read_so_and_told(tmp_path):
    tables = {
        "specific_risk": "symbol,specific_risk\nA,20\nB,30",
        "factor_covariance": ",market,size\nmarket,400,50\nsize,50,100",
    }
    book = read(tmp_path, **MODEL | tables)
    np.testing.assert_allclose(total(book)[:2, :2], TOTAL)
    assert warnings(book).count("can only be") == 2


def test_a_second_model_and_exposures_alone(tmp_path):
    book = read(tmp_path, exposures="symbol,rates\nA,3", **{f"{name}_Long Term": text for name, text in MODEL.items()})
    np.testing.assert_allclose(total(book, "long_term")[:2, :2], TOTAL)
    alone = book.risk_models[""]
    assert (alone.has_exposures.tolist(), alone.has_risk.tolist()) == ([True, False, True], [False, False, True])


def test_rounding_is_repaired(tmp_path):
    book = read(tmp_path, covariance="symbol,A,B\nA,0.04,0.0601\nB,0.0601,0.09")
    assert np.linalg.eigvalsh(total(book)).min() > -1e-15
    assert "slightly indefinite" in warnings(book)


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        ({"covariance": "symbol,A,B\nA,0.04,0.09\nB,0.09,0.09"}, "covariance.csv: This is no possible covariance"),
        ({"covariance": "symbol,A,B\nA,0.04,0.01\nB,0.02,0.09"}, "not symmetric"),
        ({"covariance": "symbol,A,B\nA,0.04,\nB,,0.09"}, "no number for A with B"),
        ({"covariance": "symbol,A,C\nA,0.04,0\nB,0,0.09"}, "both a row and a column; these do not: B, C"),
        (MODEL | {"covariance": "symbol,A\nA,0.1"}, "both covariance and factor_covariance"),
        (MODEL | {"exposures": "symbol,markt\nA,1"}, "Did you mean 'market'?"),
        (MODEL | {"exposures": "symbol,market\nA,1\nA,2"}, "A has another line"),
        (MODEL | {"exposures": "symbol,market,size\nA,1,#REF!"}, "cell C2"),
        (MODEL | {"specific_risk": ""}, "needs a specific_risk table"),
        (MODEL | {"specific_covariance": "symbol1,symbol2,covariance\nA,B,0.1"}, "too large"),
        ({"prices": "date,A\n2024-01-02,1\n2024-01-02,2"}, "An earlier line has the date"),
        ({"prices": "date,A\n2024-01-02,1\n2024-01-03,-2"}, "is negative"),
        ({"returns": "date,A,B\n2024-01-02,50,9\n2024-01-03,51,9\n2024-01-04,52,9"}, "like prices"),
    ],
)
def test_impossible_models(tmp_path, tables, expected):
    assert expected in errors(tmp_path, **tables)


def test_share_classes_are_linked(tmp_path):
    book = read(tmp_path, **MODEL, specific_covariance="symbol1,symbol2,covariance\nB,A,0.05\nA,B,0.05\nA,Z,1")
    assert [part.tolist() for part in book.risk_models[""].specific_links] == [[0], [1], [0.05]]


def test_a_gap_names_its_cause(tmp_path):
    model = read(tmp_path, holdings="symbol,market_value\nA,1\nB.,1", **MODEL).risk_models[""]
    assert model.gaps == {1: "it is not in exposures.csv, which has 'B'"}


def test_exposures_are_slopes_over_each_securitys_own_dates(tmp_path, market):
    dates, factors, returns = market
    prices = 100 * np.cumprod(1 + returns, axis=0)
    prices[:300, 1] = np.nan
    tables = {"prices": history("AB", dates[::-1], prices[::-1]), "factor_returns": history("fg", dates, factors)}
    model = read(tmp_path, **tables).risk_models[""]
    for security, start in ((0, 1), (1, 301)):
        design = np.column_stack([factors[start:], np.ones(800 - start)])
        slopes, residual, *_ = np.linalg.lstsq(design, returns[start:, security], rcond=None)
        np.testing.assert_allclose(model.exposures[security], slopes[:2], atol=1e-10)
        assert model.specific_variance[security] == pytest.approx(252 * residual[0] / (797 - start))
    np.testing.assert_allclose(model.factor_covariance, 252 * np.cov(factors[1:].T))


def test_monthly_factors_in_frenchs_layout_meet_daily_returns(tmp_path, market):
    dates, _, returns = market
    months, starts = np.unique(dates.astype("datetime64[M]"), return_index=True)
    monthly = 100 * (np.multiply.reduceat(1 + returns[:, :1], starts) - 1)
    monthly[5] = -99.99
    table = history(
        ["Mkt-RF", "RF"], [str(month).replace("-", "") for month in months], np.c_[monthly, [0.1] * len(months)], ""
    )
    french = (
        f"Made from a database, in part.\n\n{table}\n\n Annual Factors: January-December \n"
        ",Mkt-RF,RF\n2020,20,1\n\nCopyright"
    )
    book = read(tmp_path, returns=history("AB", dates, returns), factor_returns=french)
    model = book.risk_models[""]
    assert model.factors == ("Mkt-RF",) and model.exposures[0, 0] == pytest.approx(1)
    assert len(book.warnings) == 1 and "can only be percent" in warnings(book)


def test_a_history_alone_gives_a_covariance_and_a_short_one_is_named(tmp_path, market):
    dates, _, returns = market
    short = np.where(np.arange(800) < 5, 0.01, np.nan)
    book = read(
        tmp_path, holdings="symbol,market_value\nA,1\nB,1\nC,1", returns=history("ABC", dates, np.c_[returns, short])
    )
    np.testing.assert_allclose(total(book)[:2, :2], 252 * np.cov(returns.T), rtol=1e-3)
    assert "too short: 5 returns" in book.risk_models[""].gaps[2]


@pytest.mark.parametrize("tables", [MODEL, {"covariance": "symbol,A,B\nA,0.1,0.045\nB,0.045,0.13"}])
def test_a_fund_is_covered_through_what_it_holds(tmp_path, tables):
    composites = "composite,symbol,weight\nFUND,A,50\nFUND,INNER,50\nINNER,B,1\nOTHER,Z,1"
    book = read(tmp_path, holdings="symbol,market_value\nFUND,1", composites=composites, **tables)
    model = book.risk_models[""]
    assert list(book.securities.symbols) == ["A", "B", "CASH", "FUND"] and model.has_risk.all()
    assert (book.composites.security.tolist(), book.composites.weight.tolist()) == ([0, 1], [0.5, 0.5])
    if model.covariance is None:
        assert by_symbol(book, model.exposures[:, 1]) == {"A": 1, "FUND": 0.5}
    else:
        assert model.covariance[3, 3] == pytest.approx(TOTAL.mean())


def test_prices_as_data_services_give_them(tmp_path, market):
    dates, _, returns = market
    prices = 100 * np.cumprod(1 + returns[:60], axis=0)
    prices[5, 0] = np.nan
    plain = history("AB", dates[:60], prices)
    lines = history("ABAB", dates[:60], np.c_[prices, 0 * prices + 9], "Ticker").replace("\n", "\nDate,,,,\n", 1)
    expected = total(read(tmp_path, prices=plain))
    for download in (
        f"Price,Close,Close,Volume,Volume\n{lines}",
        *(plain.replace(",,", x) for x in (",.,", ",#N/A N/A,")),
    ):
        book = read(tmp_path, prices=download)
        np.testing.assert_array_equal(total(book), expected)
        assert warnings(book) == ""
    prices[30:, 1] /= 4
    assert f"B -75% on {dates[30]}" in warnings(read(tmp_path, prices=history("AB", dates[:60], prices)))


def test_doubtful_units_and_holes_are_told(tmp_path, market):
    assert "must be annual" in warnings(read(tmp_path / "a", covariance="symbol,A,B\nA,0.0002,0\nB,0,0.0003"))
    months = np.arange("2020-01", "2024-01", dtype="datetime64[M]")
    percent = history("AB", months, np.clip(market[2][:48] * 50, -0.45, 0.45))
    assert "If they are percent" in warnings(read(tmp_path / "b", returns=percent))
    exposures = "symbol,market,size\nA,1,\n" + "\n".join(f"S{n},1,1" for n in range(20))
    assert "count as zero: A to size" in warnings(read(tmp_path / "c", exposures=exposures))
