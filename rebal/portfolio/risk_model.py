"""The arithmetic of one risk model. A factor model is never multiplied out to securities x securities."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property

import numpy as np

from rebal.arrays import Floats, Ints, Mask, Sparse, totals
from rebal.book.model import Composites, RiskModel

# A fund whose listed holdings add up to within this of 1 is made of them alone. Files give six places at most.
_WHOLE_FUND = 1e-6
# A Cholesky pivot below this share of its variance has lost half its digits, so the matrix counts as singular.
_LEAST_PIVOT = 1e-8
# A smaller eigenvalue of a correlation matrix is the rounding error of its decomposition.
_NO_EIGENVALUE = 1e-13


class Risk:
    """Covariance = exposures x factor_covariance x exposures' + diag(own) + mixed' mixed.

    `mixed` holds the specific risk that securities share: linked share classes, and funds with what they hold. A plain
    covariance is brought to the same shape, with unnamed factors.
    """

    def __init__(self, model: RiskModel, composites: Composites | None) -> None:
        self.model = model
        self.has_factors = model.covariance is None
        self.covered: Mask = model.has_risk
        self.mixed: Sparse | None = None
        if model.covariance is not None:
            self.exposures, self.own = _split(model.covariance)
            self.factor_covariance = np.eye(self.exposures.shape[1])
        else:
            assert model.factor_covariance is not None and model.specific_variance is not None
            self.exposures, self.own = model.exposures, model.specific_variance
            self.factor_covariance = model.factor_covariance
        if model.specific_links is not None and len(model.specific_links[0]):
            self._link(*model.specific_links)
        if composites is not None:
            self._look_through(composites)

    @cached_property
    def root(self) -> Floats:
        return square_root(self.factor_covariance)

    @cached_property
    def specific_variances(self) -> Floats:
        return self.own if self.mixed is None else self.own + self.mixed.power(2).sum(axis=0)

    def factor_variances(self, security: Ints) -> Floats:
        whitened = self.exposures[security] @ self.root
        variances: Floats = np.einsum("ij,ij->i", whitened, whitened)
        return variances

    def specific_covariances(self, weights: Floats) -> Floats:
        own = self.own * weights
        return own if self.mixed is None else own + self.mixed.T @ (self.mixed @ weights)

    def covariances(self, weights: Floats) -> Floats:
        """Each security's covariance with a portfolio."""
        through_factors = self.exposures @ (self.factor_covariance @ (weights @ self.exposures))
        return through_factors + self.specific_covariances(weights)

    def between(self, portfolios: Floats) -> Floats:
        """The covariance matrix of a few portfolios, a row of weights each."""
        loadings, specific = portfolios @ self.exposures, [self.specific_covariances(one) for one in portfolios]
        return loadings @ self.factor_covariance @ loadings.T + portfolios @ np.transpose(specific)

    def variances(self, line: Ints, security: Ints, weights: Floats, count: int) -> tuple[Floats, Floats]:
        """The factor and the specific variance of `count` portfolios, given as (line, security, weight) entries."""
        specific = totals(line, self.own[security] * weights**2, count)
        if count == 1 and self.mixed is None:
            loadings = (totals(security, weights, len(self.own)) @ self.exposures)[None, :]
        else:
            from scipy import sparse

            portfolios = sparse.csr_array((weights, (line, security)), shape=(count, len(self.own)))
            loadings = portfolios @ self.exposures
            if self.mixed is not None:
                specific += (portfolios @ self.mixed.T).power(2).sum(axis=1)
        return np.maximum(((loadings @ self.factor_covariance) * loadings).sum(axis=1), 0.0), specific

    def _link(self, first: Ints, second: Ints, covariance: Floats) -> None:
        from scipy import sparse
        from scipy.sparse.csgraph import connected_components

        linked, place = np.unique(np.concatenate([first, second]), return_inverse=True)
        half = sparse.coo_array((covariance, tuple(np.split(place, 2))), shape=(len(linked), len(linked)))
        links = (half + half.T).tocsr()
        count, family = connected_components(links, directed=False)
        self.own = self.own.copy()
        blocks, members = [], []
        for one in range(count):
            among = np.flatnonzero(family == one)
            block = links[among][:, among].toarray() + np.diag(self.own[linked[among]])
            shared, self.own[linked[among]] = _split(block)
            blocks.append(shared.T)
            members.append(linked[among])
        stacked = sparse.block_diag(blocks, format="coo")
        columns = np.concatenate(members)[stacked.col]
        self.mixed = sparse.csr_array((stacked.data, (stacked.row, columns)), shape=(stacked.shape[0], len(self.own)))

    def _look_through(self, composites: Composites) -> None:
        """A fund takes the risk of its holdings, if they make up all of it or the model knows nothing else of it."""
        from scipy import sparse

        size = len(self.own)
        whole = np.abs(totals(composites.composite, composites.weight, size) - 1) < _WHOLE_FUND
        known = totals(composites.composite, ~self.covered[composites.security], size) == 0
        listed = totals(composites.composite, np.ones(len(composites.composite)), size) > 0
        opened = listed & known & (whole | (self.own == 0))
        kept = opened[composites.composite]
        if not kept.any():
            return
        entries = (composites.weight[kept], (composites.security[kept], composites.composite[kept]))
        through = sparse.csr_array(entries, shape=(size, size)) + sparse.diags_array(1.0 * ~opened)
        inside = np.unique(composites.security[kept])
        shared = sparse.csr_array((np.sqrt(self.own[inside]), (np.arange(len(inside)), inside)), (len(inside), size))
        self.mixed = (sparse.vstack([shared] if self.mixed is None else [self.mixed, shared]) @ through).tocsr()
        self.exposures = through.T @ self.exposures
        self.own = np.where(opened, 0.0, self.own)
        self.own[inside] = 0.0
        self.covered = self.covered | opened


def square_root(matrix: Floats) -> Floats:
    """R with R R' = matrix, and no more columns than its rank."""
    with suppress(np.linalg.LinAlgError):
        triangle = np.linalg.cholesky(matrix).astype(float, copy=False)
        if (np.diag(triangle) ** 2 > _LEAST_PIVOT * np.diag(matrix)).all():
            return triangle
    scale = np.sqrt(np.diag(matrix).clip(0))
    safe = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(matrix / np.outer(safe, safe))
    kept = values > _NO_EIGENVALUE * values.max(initial=0.0)
    root: Floats = scale[:, None] * vectors[:, kept] * np.sqrt(values[kept])
    return root


def _split(covariance: Floats) -> tuple[Floats, Floats]:
    """R and d with covariance = R R' + diag(d). A large d makes solving quick, and bounds on name limits tight.

    With the correlations C and their least eigenvalue m, C - m I is still semidefinite, so d = m x variance.
    """
    risky = np.flatnonzero(np.diag(covariance) > 0)
    scale = np.sqrt(np.diag(covariance)[risky])
    values, vectors = np.linalg.eigh(covariance[np.ix_(risky, risky)] / np.outer(scale, scale))
    least = max(float(values[0]), 0.0) if len(values) else 0.0
    kept = values - least > _NO_EIGENVALUE
    root, own = np.zeros((len(covariance), int(kept.sum()))), np.zeros(len(covariance))
    root[risky] = scale[:, None] * vectors[:, kept] * np.sqrt(values[kept] - least)
    own[risky] = least * scale**2
    return root, own
