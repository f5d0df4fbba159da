"""The classical estimators. Each takes returns of mean 0 and variance 1, as dates x securities, with no gaps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rebal.arrays import Floats
from rebal.tolerances import TINY

FEWEST_RETURNS = 12
_PRINCIPAL_COMPONENTS = 20
_POWER_STEPS = 4


@dataclass(frozen=True, eq=False)
class FactorCorrelation:
    """Correlation = loadings x covariance x loadings' + diag(specific)."""

    factors: list[str]
    loadings: Floats
    covariance: Floats
    specific: Floats


def statistical_names(count: int) -> list[str]:
    return [f"statistical_{number:02}" for number in range(1, count + 1)]


def shrunk_correlation(sample: Floats, dates: float) -> Floats:
    """Constant-correlation shrinkage, after Ledoit and Wolf: C = (1 - s) R + s mean(R), for sample correlations R.

    The intensity s = sum Var(R_ij) / sum (R_ij - mean(R))^2 is the share of their spread that is sampling noise. Over
    n dates, Var(R_ij) is about (1 - R_ij^2)^2 / n.
    """
    correlation = np.clip(sample.T @ sample / len(sample), -1, 1)
    if (pairs := correlation[~np.eye(len(correlation), dtype=bool)]).size:
        noise, spread = ((1 - pairs**2) ** 2).sum() / dates, ((pairs - pairs.mean()) ** 2).sum()
        share = 1.0 if noise >= spread else noise / spread
        correlation = (1 - share) * correlation + share * pairs.mean()
    np.fill_diagonal(correlation, 1)
    return correlation


def principal_components(sample: Floats) -> FactorCorrelation:
    """Up to 20 principal components, one for every 12 dates, with their variances as the sample has them.

    With fewer dates than securities they come from the smaller Gram matrix of the dates.
    """
    dates, size = sample.shape
    count = max(1, min(_PRINCIPAL_COMPONENTS, dates // FEWEST_RETURNS, size // 2))
    if dates <= size:
        components = np.linalg.eigh(sample @ sample.T)[1][:, ::-1][:, :count]
    else:
        components = sample @ np.linalg.eigh(sample.T @ sample)[1][:, ::-1][:, :count]
    loadings = sample.T @ (components / np.maximum(np.linalg.norm(components, axis=0), TINY)) / np.sqrt(dates)
    loadings *= np.where(loadings.sum(axis=0) < 0, -1, 1)
    specific = np.maximum(1 - (loadings**2).sum(axis=1), 0) * (dates - 1) / max(dates - count - 1, 1)
    return FactorCorrelation(statistical_names(count), loadings, np.eye(count), specific)


def leading_vectors(sample: Floats, count: int, gram: Floats | None = None) -> tuple[Floats, Floats]:
    """The leading eigenvectors and eigenvalues of gram = sample' x sample, by subspace iteration and Rayleigh-Ritz.

    Four steps find a direction that stands out from the rest. Those that do not stay mixed among themselves, at no
    loss, as their variances are alike. The start is made of the data, so the securities' order does not matter.
    """
    dates, size = sample.shape

    def times_gram(vectors: Floats) -> Floats:
        return sample.T @ (sample @ vectors) if gram is None else gram @ vectors

    # All the dates together add up to nothing, so one at least is left out.
    count = max(min(count, size, dates - 1), 1)
    vectors = sample[: max((dates - 1) // count * count, 1)].reshape(-1, count, size).sum(axis=0).T
    for _ in range(_POWER_STEPS // 2):
        vectors = np.linalg.qr(times_gram(times_gram(vectors)))[0]
    spectrum, axes = np.linalg.eigh(vectors.T @ times_gram(vectors))
    return vectors @ axes[:, ::-1], spectrum[::-1]
