import numpy as np

from rebal.book.readers.risk.estimation import cross_validation
from tests.book.readers.risk.estimation.test_cross_validation import SIZE, drawn, estimate
from tests.book.readers.risk.histories import estimated, grown, names_of, weekdays


def themed(seed):
    """Returns with a new theme every four months, which its members drift and swing with. Also 20 later days."""
    rng, returns = np.random.default_rng(seed), drawn(seed, 420)[0]
    themes = rng.normal(0, 0.003, (5, SIZE))[np.arange(420) // 84]
    return np.split(returns + themes * rng.normal(0.6, 1, (420, 1)), [400])


def harvested():
    """Realised and predicted tracking error of the best portfolios without the quarter's losers."""
    variances = []
    for past, later in map(themed, range(8)):
        model, held = estimate(past), np.argsort(past[-63:].sum(axis=0))[SIZE // 4 :]
        active = np.full(SIZE, -1 / SIZE)
        active[held] += np.linalg.solve(model[np.ix_(held, held)], model[held].mean(axis=1))
        variances.append([252 * np.mean((later @ active) ** 2), active @ model @ active])
    return np.sqrt(np.mean(variances, axis=0))


def test_a_portfolio_without_losers_realises_less_and_is_promised_less_falsely(monkeypatch):
    realised, predicted = harvested()
    monkeypatch.setattr(cross_validation, "momentum", lambda residuals, *_: (residuals[0], 0.0))
    without = harvested()
    assert realised < 0.95 * without[0] and realised / predicted < 0.9 * without[0] / without[1]


def test_the_factor_has_a_name_and_is_slight_where_nothing_trends(tmp_path):
    for returns, least, most in ((themed(0)[0], 1, np.inf), (drawn(0, 400)[0], 0, 0.3)):
        model = estimated(tmp_path, names_of(SIZE), weekdays(400), grown(returns)).risk_models[""]
        assert least <= model.factor_covariance[-1, -1] * (model.factors[-1] == "Momentum") < most
        assert ("and momentum" in model.origin) == (model.factors[-1] == "Momentum")
