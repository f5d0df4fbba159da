"""Each series keeps its own calendar, and series with different ones are still correlated rightly."""

import numpy as np
import pytest

from tests.book.helpers import errors, read, warnings
from tests.book.readers.risk.histories import (
    correlations,
    covariance,
    estimated,
    grown,
    history,
    names_of,
    total,
    volatilities,
    weekdays,
)

DAYS = 1000
DATES = weekdays(DAYS)


@pytest.fixture
def prices():
    """A and B are nearly one fund, C and D another; each has a volatility of about 16%."""
    rng = np.random.default_rng(3)
    return grown(np.repeat(rng.normal(0, 0.01, (DAYS, 2)), 2, axis=1) + rng.normal(0, 0.002, (DAYS, 4)))


def own_volatility(prices, per_year=252):
    prices = prices[~np.isnan(prices)]
    return np.std(prices[1:] / prices[:-1], ddof=1) * np.sqrt(per_year)


@pytest.mark.parametrize("kind", ["prices", "returns"])
@pytest.mark.parametrize("estimator", ["cross_validated", "shrinkage"])
def test_a_coin_changes_nothing_of_a_shares_risk(tmp_path, kind, estimator):
    dates = np.arange("2022-01-03", "2024-01-01", dtype="datetime64[D]")
    coin = grown(np.random.default_rng(0).normal(0, 0.02, len(dates)))
    share = np.where(np.is_busday(dates), coin, np.nan)
    table = np.c_[share, coin]
    if kind == "returns":
        for column in table.T:
            known = ~np.isnan(column)
            column[known] = np.r_[np.nan, column[known][1:] / column[known][:-1] - 1]
    book = estimated(tmp_path, ["A", "B"], dates, table, kind=kind, risk_estimator=estimator)
    np.testing.assert_allclose(volatilities(book), [own_volatility(share), own_volatility(coin, 365)], rtol=1e-5)
    assert correlations(book)[0, 1] > 0.99


@pytest.mark.parametrize("filled_forward", [False, True])
@pytest.mark.parametrize("step", [5, 21])
def test_slower_funds_beside_daily_shares(tmp_path, prices, step, filled_forward):
    prices = np.c_[prices, prices[:, 0] * grown(np.random.default_rng(1).normal(0, 0.01, DAYS))]
    slow = prices[2::step, 1].copy()
    prices[:, 1] = np.nan
    prices[2::step, 1] = slow
    if filled_forward:
        prices[2:, 1] = np.repeat(slow, step)[: DAYS - 2]
    book = estimated(tmp_path, "ABCDE", DATES, prices)
    assert volatilities(book)[1] == pytest.approx(own_volatility(slow, 52 if step == 5 else 12), rel=1e-5)
    assert correlations(book)[0, 1] > 0.9 and abs(correlations(book)[1, 2]) < 0.25
    assert step > 5 or warnings(book) == ""


def test_weekly_funds_that_only_follow_each_other(tmp_path, prices):
    prices = np.c_[prices, prices[:, 0] * grown(np.random.default_rng(1).normal(0, 0.01, DAYS))]
    prices[np.arange(DAYS) % 5 > 0, 2:4] = np.nan
    assert correlations(estimated(tmp_path, "ABCDE", DATES, prices))[2, 3] == pytest.approx(0.96, abs=0.03)


def test_a_young_fund_is_as_near_its_twin_as_an_old_one(tmp_path, prices):
    prices[:800, 1] = np.nan
    assert correlations(estimated(tmp_path, "ABCD", DATES, prices))[0, 1] == pytest.approx(0.96, abs=0.02)


def test_holes_here_and_there_do_not_loosen_correlations(tmp_path):
    rng = np.random.default_rng(4)
    whole = grown(rng.normal(0, 0.01, (500, 1)) + rng.normal(0, 0.003, (500, 40)))
    holed = np.where(rng.random(whole.shape) < 0.08, np.nan, whole)
    books = [estimated(tmp_path, names_of(40), DATES[:500], one) for one in (whole, holed)]
    assert correlations(books[1]).mean() == pytest.approx(correlations(books[0]).mean(), abs=0.02)
    assert volatilities(books[1]).mean() == pytest.approx(volatilities(books[0]).mean(), rel=0.02)


def test_a_market_open_from_sunday_to_thursday(tmp_path, prices):
    book = estimated(tmp_path, "ABCD", DATES - np.timedelta64(1, "D"), prices)
    assert volatilities(book)[0] == pytest.approx(own_volatility(prices[:, 0]), rel=1e-5)


@pytest.mark.parametrize("mark", ["blank", "repeated"])
def test_a_fall_across_a_halt_counts(tmp_path, prices, mark):
    calm = own_volatility(prices[:, 0])
    prices[500:, 0] *= 0.55
    prices[492:500, 0] = np.nan if mark == "blank" else prices[491, 0]
    fall = prices[500, 0] / prices[491, 0] - 1
    expected = np.sqrt(calm**2 + fall**2 / 9 * 252 / DAYS)
    assert volatilities(estimated(tmp_path, "ABCD", DATES, prices))[0] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("frozen", [slice(None, 700), slice(300, None), slice(200, 900)])
def test_frozen_stretches_are_left_out_and_are_a_concern(tmp_path, prices, frozen):
    prices[frozen, 0] = prices[700 if frozen.start is None else frozen.start, 0]
    book = estimated(tmp_path, "ABCD", DATES, prices)
    assert volatilities(book)[0] == pytest.approx(0.162, rel=0.12) and correlations(book)[0, 1] > 0.9
    assert [(one.code, one.symbol) for one in book.warnings] == [("price", "A")]


def test_a_price_that_never_moves_gets_a_typical_risk_unless_it_is_a_money_fund(tmp_path, prices):
    prices[:, 2:] = [41.5, 1]
    book = estimated(tmp_path, "ABCD", DATES, prices)
    assert volatilities(book)[2:] == pytest.approx([0.162, 0], abs=0.01)
    assert [one.symbol for one in book.warnings if one.code == "price"] == ["C"]


@pytest.mark.parametrize("estimator", ["cross_validated", "shrinkage", "principal_components"])
def test_twelve_returns_are_enough_in_a_universe_of_any_size(tmp_path, estimator):
    prices = grown(np.random.default_rng(5).normal(0, 0.01, (260, 420)))
    prices[:-13, 0] = prices[:-12, 1] = np.nan
    model = estimated(tmp_path, names_of(420), DATES[:260], prices, risk_estimator=estimator).risk_models[""]
    assert model.gaps == {2: "its history in prices.csv is too short: 11 returns, and 12 are needed"}
    assert model.has_risk.sum() == 420


def test_dates_after_as_of_and_before_the_window_are_not_used(tmp_path, prices):
    expected = covariance(estimated(tmp_path, "ABCD", DATES[300:601], prices[300:601]))
    prices[:300] *= 3
    prices[601:] /= 3
    book = estimated(tmp_path, "ABCD", DATES, prices, as_of=DATES[600], risk_window_days=420)
    np.testing.assert_array_equal(covariance(book), expected)
    assert warnings(book) == "" and f"300 daily returns up to {DATES[600]}" in book.risk_models[""].origin


def test_a_half_life_weighs_recent_returns(tmp_path):
    returns = np.random.default_rng(6).normal(0, 1, (DAYS, 1)) * np.linspace(0.02, 0.005, DAYS)[:, None]
    book = estimated(tmp_path, "A", DATES, returns, kind="returns", risk_half_life_days=90)
    weights = 0.5 ** ((DATES[-1] - DATES).astype(int) / 90)
    assert covariance(book)[0, 0] == pytest.approx(252 * np.cov(returns[:, 0], aweights=weights))


def test_dates_across_the_columns(tmp_path, prices):
    rows = [["Name", "Ticker", *DATES[:60]], *(["Fund", name, *prices[:60, n]] for n, name in enumerate("AB"))]
    across = "\n".join(",".join(map(str, row)) for row in rows)
    down = total(read(tmp_path, prices=history("AB", DATES[:60], prices[:60, :2])))
    np.testing.assert_array_equal(total(read(tmp_path, prices=across)), down)
    assert "cell E3" in errors(tmp_path, prices=across.replace(str(prices[2, 1]), "oops"))


def test_a_weekly_fund_and_a_coin_are_regressed_on_daily_factors(tmp_path):
    dates = np.arange("2021-01-04", "2024-01-01", dtype="datetime64[D]")
    rng, weekday = np.random.default_rng(7), np.is_busday(dates)
    factor = rng.normal(0, 0.01, len(dates)) * weekday
    prices = grown(factor[:, None] * [0.5, 2] + rng.normal(0, 0.002, (len(dates), 2)))
    prices[np.arange(len(dates)) % 7 != 4, 0] = np.nan
    factors = history("f", dates[weekday], factor[weekday, None])
    model = read(tmp_path, prices=history("AB", dates, prices), factor_returns=factors).risk_models[""]
    assert model.exposures[:2, 0] == pytest.approx([0.5, 2], abs=0.04)
    assert np.sqrt(model.specific_variance[:2]) == pytest.approx(0.002 * np.sqrt(365), rel=0.12)
