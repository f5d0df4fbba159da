"""Estimates risk from returns. Each security uses the dates that it has; all results are per period."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats, Ints
from rebal.tolerances import TINY

FEWEST_RETURNS = 12
STATISTICAL_FACTORS = 20
# The floor that makes a matrix of pairwise correlations positive definite, and is far below its sampling noise.
_LEAST_EIGENVALUE = 1e-8


def counts(returns: Floats) -> Ints:
    present: Ints = (~np.isnan(returns)).sum(axis=0)
    return present


def _centred(returns: Floats) -> Floats:
    """Less each column's mean, and 0 in a gap."""
    centred: Floats = np.nan_to_num(returns - np.nansum(returns, axis=0) / np.maximum(counts(returns), 1))
    return centred


def variances(returns: Floats, fitted: int = 1) -> Floats:
    variance: Floats = (_centred(returns) ** 2).sum(axis=0) / np.maximum(counts(returns) - fitted, 1)
    return variance


def sample_covariance(returns: Floats) -> Floats:
    centred = _centred(returns)
    return centred.T @ centred / max(len(returns) - 1, 1)


def regression_slopes(returns: Floats, factors: Floats) -> Floats:
    """Time-series regression by ordinary least squares, with an intercept: the slopes, securities x factors."""
    design = np.column_stack([np.ones(len(factors)), factors])
    present = ~np.isnan(returns)
    fit = np.zeros((returns.shape[1], design.shape[1]))
    # Securities with the same gaps share one fit.
    _, first, pattern = np.unique(np.packbits(present, axis=0), axis=1, return_index=True, return_inverse=True)
    for number, column in enumerate(first):
        dates, members = present[:, column], pattern.ravel() == number
        if dates.any():
            fit[members] = np.linalg.lstsq(design[dates], returns[np.ix_(dates, members)], rcond=None)[0].T
    return fit[:, 1:]


def _standardised(returns: Floats) -> tuple[Floats, Floats]:
    deviation = np.sqrt(variances(returns))
    return _centred(returns) / np.where(deviation > 0, deviation, 1), deviation


def shrunk_covariance(returns: Floats) -> Floats:
    """Constant-correlation shrinkage, after Ledoit and Wolf: C = (1 - s) R + s mean(R), scaled by the deviations.

    R holds the pairwise sample correlations. The intensity s = sum Var(R_ij) / sum (R_ij - mean(R))^2 is the share of
    their spread that is sampling noise.
    """
    z, deviation = _standardised(returns)
    present = (~np.isnan(returns)).astype(float)
    shared = np.maximum(present.T @ present, 2)
    correlation = np.clip(z.T @ z / (shared - 1), -1, 1)
    moving = deviation > 0
    pairs = np.outer(moving, moving) & ~np.eye(len(deviation), dtype=bool)
    if pairs.any():
        # The variance of a sample correlation r over n dates is about (1 - r^2)^2 / n.
        mean, noise = correlation[pairs].mean(), ((1 - correlation**2) ** 2 / shared)[pairs].sum()
        share = min(1.0, noise / max(((correlation[pairs] - mean) ** 2).sum(), TINY))
        correlation = np.where(shared < FEWEST_RETURNS, mean, (1 - share) * correlation + share * mean) * pairs
    np.fill_diagonal(correlation, 1)
    spectrum, vectors = np.linalg.eigh(correlation)
    if spectrum.size and spectrum[0] < 0:  # pairs measured over different dates need not agree
        correlation = (vectors * np.maximum(spectrum, _LEAST_EIGENVALUE)) @ vectors.T
        deviation = deviation / np.sqrt(np.diag(correlation))
    covariance: Floats = correlation * np.outer(deviation, deviation)
    return (covariance + covariance.T) / 2


def principal_factors(returns: Floats) -> Floats:
    """Principal component analysis of the correlations: the leading components' returns, dates x factors.

    Each has variance 1. With fewer dates than securities they come from the smaller Gram matrix of the dates.
    """
    z, _ = _standardised(returns)
    count = max(1, min(STATISTICAL_FACTORS, len(z) // FEWEST_RETURNS))
    if len(z) <= z.shape[1]:
        leading = np.linalg.eigh(z @ z.T)[1][:, ::-1][:, :count]
    else:
        leading = z @ np.linalg.eigh(z.T @ z)[1][:, ::-1][:, :count]
    factors: Floats = leading / np.maximum(leading.std(axis=0, ddof=1), TINY)
    return factors * np.where(factors.T @ z.sum(axis=1) < 0, -1, 1)
