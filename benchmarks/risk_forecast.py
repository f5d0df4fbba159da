"""Tracking error out of sample: what each estimator predicts of the trackers optimized with it, and what they realise.

The index holds every name of a history, in seeded weights as uneven as market values. A tracker is long only. It may
buy a random fifth or half of the names, or, as after a harvest, all but the fourth that did worst in the last 13 weeks.
Risk is estimated from one year of daily returns, from two, or from two years of weekly returns. The weights of least
tracking error are then held for 13 weeks, and the window moves on. The figures are root mean squares over all those
quarters. The peer is Ledoit and Wolf's shrinkage towards constant correlation.
"""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import nnls

import rebal
from benchmarks.common.measure import print_table
from benchmarks.common.price_files import histories

# The days from one price to the next, and the returns in the window.
WINDOWS = {"252 days": (1, 252), "504 days": (1, 504), "104 weeks": (5, 104)}
SHARES, DRAWS, QUARTER = (0.2, 0.5), 3, 65
TRACKERS = ("random", "no losers")
ESTIMATORS = ("cross_validated", "Ledoit-Wolf", "principal_components")


def ledoit_wolf(returns: np.ndarray) -> np.ndarray:
    """The intensity is (pi - rho) / gamma / dates, as in "Honey, I Shrunk the Sample Covariance Matrix" (2004)."""
    (dates, size), centred = returns.shape, returns - returns.mean(axis=0)
    sample = centred.T @ centred / dates
    deviation, apart = np.sqrt(np.diag(sample)), ~np.eye(size, dtype=bool)
    scale = np.outer(deviation, deviation)
    correlation = (sample / scale)[apart].mean()
    target = np.where(apart, correlation * scale, sample)
    pi = (centred**2).T @ centred**2 / dates - sample**2
    theta = (centred**3).T @ centred / dates - deviation[:, None] ** 2 * sample
    rho = np.trace(pi) + correlation * (theta * deviation / deviation[:, None])[apart].sum()
    intensity = np.clip((pi.sum() - rho) / ((target - sample) ** 2).sum() / dates, 0, 1)
    return intensity * target + (1 - intensity) * sample


def covariances(window: pd.DataFrame, per_year: float, folder: Path) -> Iterator[np.ndarray]:
    """Annual, by each of ESTIMATORS. rebal's are those of a book with no more than these prices."""
    window.to_csv(folder / "prices.csv")
    pd.DataFrame({"symbol": window.columns, "market_value": 1}).to_csv(folder / "holdings.csv", index=False)
    for estimator in ESTIMATORS:
        if estimator == "Ledoit-Wolf":
            yield ledoit_wolf(window.pct_change().to_numpy()[1:]) * per_year
            continue
        book = rebal.load_book(folder, {"risk_estimator": estimator, "as_of": window.index[-1].date()})
        model, order = book.risk_models[""], pd.Index(book.securities.symbols).get_indexer(window.columns)
        exposures = model.exposures[order]
        yield exposures @ model.factor_covariance @ exposures.T + np.diag(model.specific_variance[order])


def active_weights(covariance: np.ndarray, index: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Of the tracker, by non-negative least squares, with the budget as one heavy equation."""
    root = np.linalg.cholesky(covariance + 1e-12 * np.eye(len(index))).T
    weights = np.zeros(len(index))
    weights[allowed] = nnls(np.vstack([root[:, allowed], np.full(len(allowed), 100.0)]), np.r_[root @ index, 100.0])[0]
    return weights - index


def tracking_errors(prices: pd.DataFrame, step: int, length: int, draws: int, folder: Path) -> np.ndarray:
    """TRACKERS x ESTIMATORS x (predicted, realised)."""
    prices, rng, size = prices.iloc[::step], np.random.default_rng(0), prices.shape[1]
    returns, per_year, held = prices.pct_change().to_numpy(), 252 if step == 1 else 52, QUARTER // step
    variances = []
    for end in range(length + 1, len(prices) - held + 1, held):
        models = list(covariances(prices.iloc[end - length - 1 : end], per_year, folder))
        winners = np.argsort((prices.iloc[end - 1] / prices.iloc[end - 1 - held]).to_numpy())[size // 4 :]
        for share in SHARES * draws:
            index = rng.lognormal(0, 1, size)
            for allowed in (rng.choice(size, round(share * size), replace=False), winners):
                actives = [active_weights(model, index / index.sum(), allowed) for model in models]
                predicted = [active @ model @ active for active, model in zip(actives, models, strict=True)]
                realised = (returns[end : end + held] @ np.transpose(actives)).var(axis=0, ddof=1) * per_year
                variances.append(np.c_[predicted, realised])
    return np.sqrt(np.reshape(variances, (-1, len(TRACKERS), len(ESTIMATORS), 2)).mean(axis=0))


def run(args: argparse.Namespace) -> None:
    def lines(folder: Path) -> Iterator[list[object]]:
        for name, prices in histories(args.histories).items():
            for window, (step, length) in list(WINDOWS.items())[: 1 if args.quick else None]:
                if (quarters := (len(prices) - 1 - step * length) // QUARTER) < 1:
                    continue
                found = tracking_errors(prices, step, length, 1 if args.quick else DRAWS, folder)
                for tracker, errors in zip(TRACKERS, found, strict=True):
                    cells = (f"{realised:.2%} ({realised / predicted:.2f})" for predicted, realised in errors)
                    yield [name, prices.shape[1], window, quarters, tracker, *cells]

    print("Each cell is the realised tracking error, and in brackets realised over predicted.\n")
    with tempfile.TemporaryDirectory() as folder:
        print_table(("history", "names", "window", "quarters", "tracker", *ESTIMATORS), lines(Path(folder)))
