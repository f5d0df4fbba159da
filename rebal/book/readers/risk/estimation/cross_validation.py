"""A factor model whose variances are measured on dates that played no part in choosing its factors.

Principal components are the directions in which a sample happened to vary most, so the sample overstates their
variance and understates that of all others. An optimizer then seeks out the others. Cross-validation removes the bias:
the components are found on two thirds of the dates, and their variances are measured on the remaining third.

1. The market factor is the first principal component. Each series is divided by what that leaves of its deviation,
   so that specific variances are about equal, which is when principal components find factors best.
2. The market and the sectors span the named directions Q. Nothing is selected there, so the sample measures them.
3. The statistical directions U are the principal components of what Q leaves. For finding them each date is scaled to
   the same length (spatial signs), or a few wild days would decide them.
4. A security's held-out residual keeps 1 - h of its specific variance, where its leverage h is the squared length
   of its row in P = [Q U]. So D = sum of residual^2 / sum of (1 - h), and F = Cov(returns x P) - P' D P.
5. The held-out residuals also give the factor of `momentum.py`.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from rebal.arrays import Floats, Ints
from rebal.book.readers.risk.estimation.common_sample import CommonSample
from rebal.book.readers.risk.estimation.estimators import (
    FEWEST_RETURNS,
    FactorCorrelation,
    leading_vectors,
    statistical_names,
)
from rebal.book.readers.risk.estimation.momentum import MOMENTUM, momentum
from rebal.tolerances import ROUNDOFF, TINY

FOLDS = 3  # of adjacent dates, so that what drifts over time counts against a factor too
_MOST_STATISTICAL = 30
_DATES_PER_FACTOR = 6
_LEAST_GAIN = 1.0
_LEAST_SECTOR = 3  # securities; in a smaller one the factor cannot be told from its members' own risk
# No series is scaled up more than a hundredfold, however closely it follows the market.
_LEAST_RESIDUAL = 1e-4
# Specific risk is never less than a thousandth of the total, so that two copies of one series keep an order.
_LEAST_SPECIFIC = 1e-6
_MANY = 20  # securities: enough to measure how noisy their specific variances are
_MARKET_CANDIDATES = 4  # directions iterated together, so that the first is found even if the second is close
_NO_DIRECTION = 1e-10  # of the largest variance; a smaller one is rounding error


def cross_validated(
    sample: CommonSample, volatility: Floats, sector: Ints, sectors: Sequence[str]
) -> FactorCorrelation:
    """`sector` is each security's place in `sectors`, or -1."""
    dates, size = sample.returns.shape
    if size == 1:
        return FactorCorrelation(["Market"], np.zeros((1, 1)), np.ones((1, 1)), np.ones(1))
    beta = _market_loadings(sample.returns)
    scale = np.sqrt(np.maximum(1 - beta**2, _LEAST_RESIDUAL))
    beta = _shrunk(beta, sample.effective_dates) if size >= _MANY else beta
    names, named, contrasts = _named_factors(beta / scale, sector, sectors)
    basis, triangle = np.linalg.qr(named @ contrasts)
    residuals = sample.returns / scale
    named_returns = residuals @ basis
    residuals -= named_returns @ basis.T
    means = sample.means / scale
    means -= basis @ (means @ basis)

    count = min(_MOST_STATISTICAL, size - len(triangle) - 1, int(sample.effective_dates) // _DATES_PER_FACTOR)
    signs = _spatial_signs(residuals, sample.weights)
    free = 1 - (basis**2).sum(axis=1)
    vectors, variances, by_fold, held_out = _held_out(residuals, means, signs, sample.weights, free, count)
    specific = np.maximum(by_fold.mean(axis=0), _LEAST_SPECIFIC / scale**2)
    kept = (variances > _LEAST_GAIN * specific @ vectors**2) & vectors.any(axis=0)
    vectors, variances = vectors[:, kept], variances[kept]

    # The named factors keep their slopes on the statistical ones, whose variances are now the held-out ones.
    returns = residuals @ vectors
    between = named_returns.T @ returns / np.maximum((returns**2).sum(axis=0) / variances, dates)
    moments = np.block([[named_returns.T @ named_returns / dates, between], [between.T, np.diag(variances)]])
    directions = np.hstack([basis, vectors])
    spectrum, axes = np.linalg.eigh(moments - (directions.T * specific) @ directions)
    root = axes * np.sqrt(spectrum.clip(0))
    total = ((directions @ root) ** 2).sum(axis=1) + specific
    trend, excess = momentum(held_out / np.sqrt(specific), sample.weights, sample.per_year)
    trend, excess = trend * np.sqrt(specific), excess * (size >= _MANY)
    total += excess * trend**2
    specific /= total
    if size >= _MANY:
        specific *= _predictive_multiples(specific * volatility**2, _sampling_noise(by_fold, sample))
    root = np.vstack([contrasts @ np.linalg.pinv(triangle) @ root[: len(triangle)], root[len(triangle) :]])
    names, loadings, covariance = [*names, *statistical_names(len(variances))], [named, vectors], root @ root.T
    if excess:
        names, loadings, covariance = [*names, MOMENTUM], [*loadings, trend[:, None]], np.pad(covariance, (0, 1))
        covariance[-1, -1] = excess
    return FactorCorrelation(names, np.hstack(loadings) / np.sqrt(total)[:, None], covariance, specific)


def _market_loadings(returns: Floats) -> Floats:
    """Each security's correlation with the first principal component."""
    market = returns @ leading_vectors(returns, _MARKET_CANDIDATES)[0][:, 0]
    beta: Floats = returns.T @ market / np.sqrt(max(float(market @ market), ROUNDOFF) * len(returns))
    return -beta if beta.sum() < 0 else beta


def _shrunk(correlation: Floats, dates: float) -> Floats:
    """Vasicek's shrinkage towards the mean. Over n dates, a correlation r has a variance of about (1 - r^2)^2 / n."""
    noise = (1 - correlation**2) ** 2 / dates
    signal = max(float(correlation.var() - noise.mean()), 0)
    shrunk: Floats = correlation + (correlation.mean() - correlation) * noise / np.maximum(noise + signal, TINY)
    return shrunk


def _named_factors(market: Floats, sector: Ints, sectors: Sequence[str]) -> tuple[list[str], Floats, Floats]:
    """Their names and loadings, and the matrix that makes independent directions of the loadings.

    Together the sectors are much the same as the market. So, as in commercial models, their returns are made to add up
    to zero, weighted by their sizes, and each is then a sector's return over the market's.
    """
    sizes = np.bincount(sector[sector >= 0], minlength=len(sectors))
    used = np.flatnonzero(sizes >= _LEAST_SECTOR)
    if len(used) < 2:
        return ["Market"], market[:, None], np.ones((1, 1))
    contrasts = np.eye(len(used) + 1)[:, :-1]
    contrasts[-1, 1:] = -sizes[used[:-1]] / sizes[used[-1]]
    return (
        ["Market", *(sectors[one] for one in used.tolist())],
        np.column_stack([market, sector[:, None] == used]),
        contrasts,
    )


def _spatial_signs(residuals: Floats, weights: Floats) -> Floats:
    length = np.sqrt(np.einsum("ij,ij->i", residuals, residuals) / weights)
    signs: Floats = residuals / np.maximum(length, ROUNDOFF)[:, None]
    return signs


def _components(signs: Floats, count: int, gram: Floats | None) -> Floats:
    """Leading vectors, with zeros for those beyond the data's rank, which copies of a series lower."""
    if not count:
        return np.zeros((signs.shape[1], 0))
    vectors, spectrum = leading_vectors(signs, count, gram)
    components: Floats = vectors * (spectrum > _NO_DIRECTION * spectrum[0])
    return components


def _held_out(
    residuals: Floats, means: Floats, signs: Floats, weights: Floats, free: Floats, count: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """The components of all the dates; the held-out variance of the first, second, ...; each fold's specific variances;
    and what the other folds' components leave of each date, unweighted and with its `means` again.

    `free` is 1 less each security's leverage in the named factors.
    """
    edges = np.searchsorted(np.cumsum(weights), np.arange(1, FOLDS) * len(weights) / FOLDS)
    folds = list(pairwise([0, *(edges + 1), len(weights)]))
    # With more dates than securities, it is quicker to multiply each fold out once.
    grams = [signs[start:stop].T @ signs[start:stop] for start, stop in folds if signs.shape[1] <= len(signs)]
    whole = np.sum(grams, axis=0) if grams else None
    variances, by_fold, held_out = np.zeros(count), [], np.empty(residuals.shape)
    for fold, (start, stop) in enumerate(folds):
        vectors = _components(
            np.vstack([signs[:start], signs[stop:]]), count, None if whole is None else whole - grams[fold]
        )
        returns = residuals[start:stop] @ vectors
        left = residuals[start:stop] - returns @ vectors.T
        variances += np.einsum("ij,ij->j", returns, returns) / len(weights)
        share = np.maximum(free - (vectors**2).sum(axis=1), _NO_DIRECTION)
        by_fold.append(np.einsum("ij,ij->j", left, left) / (share * weights[start:stop].sum()))
        held_out[start:stop] = left / np.sqrt(weights[start:stop, None]) + (means - vectors @ (means @ vectors))
    return _components(signs, count, whole), _decreasing(variances), np.array(by_fold), held_out


def _decreasing(values: Floats) -> Floats:
    """Isotonic regression by its formula: the min over j <= i of the max over k >= i of mean(values[j..k])."""
    sums, place = np.r_[0, np.cumsum(values)], np.arange(len(values))
    means = (sums[1:] - sums[:-1, None]) / np.maximum(place - place[:, None] + 1, 1)
    most = np.maximum.accumulate(means[:, ::-1], axis=1)[:, ::-1]
    fitted: Floats = np.where(place >= place[:, None], most, np.inf).min(axis=0, initial=np.inf)
    return fitted


def _sampling_noise(by_fold: Floats, sample: CommonSample) -> Floats:
    """The variance of the logarithm of each measured specific variance.

    For an estimate from the other folds, it is the variance between folds over their number. A history of only n
    returns adds 2 / n.
    """
    folds = np.log(np.maximum(by_fold[:, sample.long], TINY))
    # A storm that raises every variance in one fold misleads nobody about which securities are the safer.
    folds -= folds.mean(axis=1, keepdims=True)
    # With three folds that variance is exponentially distributed, so its median is ln 2 of its mean.
    between = np.median(folds.var(axis=0, ddof=1)) / np.log(2) / (FOLDS - 1)
    own = 2 / np.maximum(sample.counts, FEWEST_RETURNS)
    noise: Floats = between + own - own.min()
    return noise


def _predictive_multiples(specific: Floats, noise: Floats) -> Floats:
    """What turns each measured specific variance into the one to expect of a security that an optimizer has picked.

    It prefers those whose variance came out low by chance. So each logarithm, of variance v, moves towards their mean
    by the share k of their spread that is noise (empirical Bayes), and the multiple is exp(move + v (1 - k / 2)). As in
    Efron and Morris's limited translation, no move exceeds one standard error, so a bond fund among shares stays one.
    """
    logs = np.log(np.maximum(specific, TINY)) + noise / 2
    share = noise / (max(float(logs.var() - noise.mean()), TINY) + noise)
    move = np.clip(share * (logs.mean() - logs), -np.sqrt(noise), np.sqrt(noise))
    multiples: Floats = np.exp(move + noise * (1 - share / 2))
    return multiples
