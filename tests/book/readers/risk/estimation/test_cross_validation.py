"""The estimate against the covariance that its returns were drawn from."""

import numpy as np
import pytest
from scipy.optimize import isotonic_regression

from rebal.book.readers.risk.estimation import cross_validation
from rebal.book.readers.risk.estimation.common_sample import common_sample
from rebal.book.readers.risk.estimation.estimators import principal_components, shrunk_correlation
from rebal.book.readers.risk.estimation.return_series import ReturnSeries
from tests.book.readers.risk.histories import correlations, covariance, estimated, grown, names_of, weekdays

SIZE, SECTORS = 200, [f"sector {n}" for n in range(10)]
SECTOR = np.arange(SIZE) % 10


def drawn(seed, dates, wild=False, jumps=False):
    """Returns with a market, ten sectors and five styles, and their true annual covariance."""
    rng = np.random.default_rng(seed)
    styles = rng.normal(0, 0.003, (SIZE, 5))
    loadings = np.c_[rng.normal(0.01, 0.003, SIZE), 0.005 * np.eye(10)[SECTOR], styles]
    specific = 0.012 * rng.lognormal(0, 0.25, SIZE)
    returns = rng.normal(size=(dates, 16)) @ loadings.T + rng.normal(size=(dates, SIZE)) * specific
    if jumps:
        returns += rng.normal(0, 0.1, returns.shape) * (rng.uniform(size=returns.shape) < 0.01)
        specific = np.hypot(specific, 0.01)
    if wild:
        returns *= np.sqrt(1 / rng.chisquare(3, (dates, 1)))
    return returns, 252 * (loadings @ loadings.T + np.diag(specific**2))


def estimate(returns, method="cross_validated", sectors=False):
    prices = grown(np.nan_to_num(np.r_[0 * returns[:1], returns])) + 0 * np.r_[returns, returns[-1:]]
    series = ReturnSeries(weekdays(len(prices)), prices, True, None)
    sample, volatility = common_sample(series), series.volatilities()
    if method == "shrinkage":
        return shrunk_correlation(sample.returns, len(returns)) * np.outer(volatility, volatility)
    if method == "principal_components":
        model = principal_components(sample.returns)
    else:
        model = cross_validation.cross_validated(sample, volatility, SECTOR if sectors else 0 * SECTOR - 1, SECTORS)
    return (model.loadings @ model.covariance @ model.loadings.T + np.diag(model.specific)) * np.outer(
        *[volatility] * 2
    )


def tracked(dates, wild=False, jumps=False, **how):
    """The true and the predicted tracking error of the best portfolios of a third of the names, over several draws."""
    variances = []
    for seed in range(6):
        returns, truth = drawn(seed, dates, wild, jumps)
        model, held = estimate(returns, **how), np.arange(SIZE) % 3 == 0
        active = np.full(SIZE, -1 / SIZE)
        active[held] += np.linalg.solve(model[np.ix_(held, held)], model[held].mean(axis=1))
        variances.append([active @ truth @ active, active @ model @ active])
    return np.sqrt(np.mean(variances, axis=0))


@pytest.mark.parametrize("dates", [40, 150, 600])
def test_an_optimized_tracker_has_the_tracking_error_that_was_predicted(dates):
    true, predicted = tracked(dates)
    assert 0.93 < true / predicted < 1.1
    assert true < tracked(dates, method="shrinkage")[0]


def test_in_sample_components_flatter_more():
    assert np.divide(*tracked(150, method="principal_components")) > np.divide(*tracked(150)) + 0.05


def test_sectors_help_a_short_history():
    assert tracked(40, sectors=True)[0] < 0.995 * tracked(40)[0]


def test_shrunk_betas_help_a_short_history(monkeypatch):
    true = tracked(24)[0]
    monkeypatch.setattr(cross_validation, "_shrunk", lambda correlation, dates: correlation)
    assert true < 0.97 * tracked(24)[0]


def test_chance_does_not_make_a_security_look_safe():
    """True over estimated variance averages 1 among securities with only 14 returns, as it does among the rest."""
    ratios = []
    for seed in range(10):
        returns = np.random.default_rng(seed).normal(0, 0.01, (150, SIZE))
        returns[:-14, :40] = np.nan
        ratios.append(252e-4 / np.diag(estimate(returns))[:40])
    assert np.mean(ratios) == pytest.approx(1, abs=0.08)


def test_a_few_wild_days_do_not_choose_the_factors(monkeypatch):
    true = tracked(150, wild=True)[0]
    monkeypatch.setattr(cross_validation, "_spatial_signs", lambda residuals, weights: residuals)
    assert true < tracked(150, wild=True)[0]


def test_total_risk_is_the_samples():
    returns, _ = drawn(0, 250)
    assert estimate(returns).sum() == pytest.approx(252 * returns.sum(axis=1).var(), rel=0.04)


def test_the_order_of_the_securities_does_not_matter():
    returns, order = drawn(0, 100)[0], np.random.default_rng(0).permutation(SIZE)
    np.testing.assert_allclose(estimate(returns[:, order]), estimate(returns)[np.ix_(order, order)], atol=1e-9)


def test_isotonic_regression():
    values = np.random.default_rng(0).normal(np.linspace(2, 0, 30))
    np.testing.assert_allclose(cross_validation._decreasing(values), isotonic_regression(values, increasing=False).x)


def test_the_books_sectors_are_named_factors(tmp_path):
    sectors = [SECTORS[one] for one in SECTOR]
    book = estimated(tmp_path, names_of(SIZE), weekdays(250), grown(drawn(0, 250)[0]), sectors=sectors)
    model = book.risk_models[""]
    assert model.factors[:11] == ("Market", *SECTORS) and model.covariance is None
    assert "the market, 10 sectors" in model.origin


@pytest.mark.parametrize("size", [2, 3, 6, 25])
def test_copies_and_opposites(tmp_path, size):
    returns = np.random.default_rng(size).normal(0, 0.01, (100, size))
    returns[:, -1] = -returns[:, 0]
    returns[:, 1:-1:2] = returns[:, :1]
    book = estimated(tmp_path, names_of(size), weekdays(100), returns, kind="returns")
    assert correlations(book)[0, -1] < -0.999 and np.linalg.eigvalsh(covariance(book))[0] > 0


def test_pulling_specific_variances_together_helps_with_jumps_and_leaves_a_bond_fund_alone(monkeypatch):
    returns = drawn(0, 40)[0]
    returns[:, 0] = np.random.default_rng(1).normal(0, 0.0002, 40)
    assert estimate(returns)[0, 0] < 1.6 * 252 * returns[:, 0].var()
    true = tracked(100, jumps=True)[0]
    monkeypatch.setattr(cross_validation, "_predictive_multiples", lambda specific, noise: np.exp(noise))
    assert true < 0.99 * tracked(100, jumps=True)[0]
