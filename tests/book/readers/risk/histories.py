"""Histories written on the spot, and the covariance that a book makes of them."""

import numpy as np

from tests.book.helpers import read


def total(book, name=""):
    model = book.risk_models[name]
    if model.covariance is not None:
        return model.covariance
    return model.exposures @ model.factor_covariance @ model.exposures.T + np.diag(model.specific_variance)


def history(names, dates, values, corner="date"):
    lines = (
        ",".join([str(day), *("" if x != x else repr(x) for x in row)])
        for day, row in zip(dates, values.tolist(), strict=True)
    )
    return "\n".join([",".join([corner, *names]), *lines])


def weekdays(count, start="2020-01-01"):
    return np.busday_offset(start, np.arange(count))


def grown(returns):
    return 100 * np.cumprod(1 + returns, axis=0)


def names_of(count):
    return [f"S{n:03}" for n in range(count)]


def estimated(folder, names, dates, prices, held=None, sectors=None, kind="prices", **settings):
    """A book that holds these names alike, with their history. CASH is not among the rows of its `covariance`."""
    lines = [f"{name},1,{sectors[n] if sectors else ''}" for n, name in enumerate(held or names)]
    tables = {"holdings": "\n".join(["symbol,market_value,sector", *lines]), kind: history(names, dates, prices)}
    return read(
        folder, **tables, settings="\n".join(["setting,value\ngap,0.01", *(f"{k},{v}" for k, v in settings.items())])
    )


def covariance(book):
    risky = book.securities.asset_type != "cash"
    return total(book)[np.ix_(risky, risky)]


def volatilities(book):
    return np.sqrt(np.diag(covariance(book)))


def correlations(book):
    return covariance(book) / np.outer(volatilities(book), volatilities(book))
