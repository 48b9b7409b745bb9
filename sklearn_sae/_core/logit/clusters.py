"""Correlation within clusters: measuring it, and drawing outcomes that have it.

The effective sample size is that of Kish (1965).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Groups, divide


def _pair_sums(values: Floats, clusters: Groups) -> Floats:
    """Add up products over each cluster's ordered pairs of distinct units."""
    return clusters.sum(values) ** 2 - clusters.sum(values**2)


def residual_correlation(y: Floats, rate: Floats, clusters: Groups, by_area: Groups) -> float:
    """Return the correlation of Pearson residuals within clusters, in [0, 1].

    A fitted area effect absorbs part of what its few clusters share. So clusters are
    only compared with the others of their area, and the expectation allows for that.
    """
    residual, variance = y - rate, rate * (1 - rate) + 1e-300
    share, total = by_area.shares(clusters.sum(variance)), clusters.sum(residual)
    contrast = total - share * by_area.spread(by_area.sum(total))
    left = 1 - 2 * share + by_area.spread(by_area.sum(share**2))
    excess = contrast @ contrast - left @ clusters.sum(residual**2)
    if_identical = left @ _pair_sums(np.sqrt(variance), clusters)
    if if_identical <= 1e-9 * variance.sum():
        return 0.0
    return float(np.clip(excess / if_identical, 0.0, 1.0))


def inverse_effective_size(
    share: Floats, clusters: Groups, by_area: Groups, correlation: float
) -> Floats:
    """Return (D,) c for weight shares (n,) that add up to 1 in each area."""
    of_units, of_clusters = clusters.sum(share**2), clusters.sum(share) ** 2
    return by_area.sum((1 - correlation) * of_units + correlation * of_clusters)


@dataclass(frozen=True)
class Coupling:
    """Correlates a cluster's outcomes, with no change to any unit's p.

    Each unit uses its cluster's uniform in place of its own, with one probability.
    """

    clusters: Groups
    correlation: float
    n_higher: Floats  # (n,) the units of its cluster with a higher p, ties broken by position

    @classmethod
    def of(cls, logit: Floats, clusters: Groups, correlation: float) -> Coupling:
        """Rank the units by ``logit`` (n,); an area effect does not change their order."""
        order = np.lexsort((-logit, clusters.spread(np.arange(len(clusters.counts)))))
        n_higher = np.empty(len(logit))
        n_higher[order] = np.arange(len(logit)) - clusters.spread(clusters.starts)
        return cls(clusters, correlation, n_higher)

    def covariances(self, rate: Floats) -> tuple[Floats, Floats]:
        """Return (B,) the sum over pairs that is wanted, and the one if all units shared."""
        clusters = self.clusters
        wanted = self.correlation * _pair_sums(np.sqrt(rate * (1 - rate)), clusters).sum(axis=1)
        return wanted, 2 * rate @ self.n_higher - _pair_sums(rate, clusters).sum(axis=1)

    def uniforms(self, rng: np.random.Generator, rate: Floats) -> Floats:
        """Draw (B, n) uniforms for outcomes of probability ``rate`` (B, n)."""
        clusters = self.clusters
        chance = np.sqrt(np.clip(divide(*self.covariances(rate)), 0.0, 1.0))[:, None]
        shared = clusters.spread(rng.random((len(rate), len(clusters.counts))))
        return np.where(rng.random(rate.shape) < chance, shared, rng.random(rate.shape))
