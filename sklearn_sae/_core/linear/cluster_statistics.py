"""Sufficient statistics of a sample with ``K`` clusters inside its areas.

The likelihood needs the clusters' plain means and the cross-products within
clusters. The weighted coefficients need the same area statistics as without clusters.
The model is the two-fold nested-error model of Stukel and Rao (1999).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array

from ..arrays import Floats, Groups, Ints, row_dot
from ..design import Design
from .statistics import CONSTANT_WITHIN, Response, UnitDesign


@dataclass(frozen=True)
class ClusterDesign:
    """Covariates and weights, reduced to cluster statistics.

    The *contrasts* are those of the area statistics, taken about their clusters' means.
    """

    counts: Ints  # (K,)
    by_area: Groups
    weight_share: Floats  # (K,) of the area's weight
    share: Floats  # (K,) of the area's population
    share_squares: Floats  # (A,) over all of an area's clusters
    area_x: Floats  # (D, p) plain area means, on the likelihood's columns
    deviation_x: Floats  # (K, p) plain cluster means about those
    within: Floats  # (p,) within-cluster sums of squares; their cross-products are 0
    rotation: Floats  # (p, p) from the given columns to the likelihood's
    contrast_sums: Floats  # (K, p) of w (x - weighted area mean), on the model's columns
    weight_spread: Floats  # (D,) sum of squared shares about their clusters' means
    gram: Floats  # (2p, 2p) of the contrasts, on the given columns
    weighting: Floats  # (D, 2p) their products with those shares, likewise
    to_cross: Floats  # (2p, 2p) from the given columns to those of `Response.cross`

    @property
    def error_df(self) -> int:
        """n less the rank of the covariates and the clusters' indicators."""
        return int(self.counts.sum() - len(self.counts) - np.count_nonzero(self.within))

    @cached_property
    def concentration(self) -> Floats:
        """(D,) the cluster variance's factor in the variance of a weighted mean."""
        return self.by_area.sum(self.weight_share**2)

    @cached_property
    def overlap(self) -> Floats:
        """(D,) its factor in that mean's covariance with the true one."""
        return self.by_area.sum(self.weight_share * self.share)

    @cached_property
    def contrast_moments(self) -> tuple[Floats, Floats]:
        """The contrast sums' cross-products (p, p), and their weighted area means (D, p)."""
        sums = self.contrast_sums
        return sums.T @ sums, self.summing(self.weight_share) @ sums

    @cached_property
    def size_table(self) -> tuple[Floats, csr_array]:
        """The distinct cluster sizes (S,), and (D, S) how often each area has them."""
        sizes, kind = np.unique(self.counts, return_inverse=True)
        area = self.by_area.spread(np.arange(len(self.by_area.counts)))
        return sizes.astype(float), csr_array((np.ones(len(kind)), (area, kind)))

    def summing(self, weight: Floats) -> csr_array:
        """Return the (T D, K) matrix of weighted sums by area, for weights (K,) or (T, K)."""
        n_clusters, copies = len(self.counts), weight.size // len(self.counts)
        ends = np.cumsum(np.tile(self.by_area.counts, copies))
        parts = weight.ravel(), np.tile(np.arange(n_clusters), copies), np.append(0, ends)
        return csr_array(parts, shape=(len(ends), n_clusters))


def cluster_statistics(
    columns: Floats,
    y: Floats,
    weight: Floats,
    design: Design,
    units: UnitDesign,
    response: Response,
) -> tuple[ClusterDesign, Response]:
    """Reduce ``columns`` (p, n) and ``y`` (B, n), given their area statistics."""
    (p, n), groups, by_area = columns.shape, design.clusters, design.by_area
    n_clusters, weight = len(groups.counts), weight / weight.mean()
    area_weight = by_area.spread(units.weight_sum)
    weighted_x = by_area.spread(units.rotation @ units.weighted_x.T)
    cluster_weight, spread = np.empty((2, n_clusters))
    means, weighting = np.empty((2, 2 * p, n_clusters))
    plain_y = np.empty((len(y), n_clusters))
    gram, cross, within_ss = np.zeros((2 * p, 2 * p)), np.zeros((len(y), p)), np.zeros(len(y))

    for some, rows, part in groups.chunks(2 * p):
        w, even = weight[rows], part.spread(1 / part.counts)
        mean_weight, excess = part.centre(w, even)
        cluster_weight[some] = mean_weight * part.counts
        excess /= part.spread(area_weight[some])
        spread[some] = part.sum(excess**2)

        x = columns[:, rows]
        both = np.vstack([x, (x - part.spread(weighted_x[:, some])) * w])
        means[:, some], contrasts = part.centre(both, even)
        weighting[:, some] = part.sum(contrasts * excess)
        gram += contrasts @ contrasts.T

        plain_y[:, some], deviation = part.centre(y[:, rows], even)
        cross += deviation @ contrasts[:p].T
        within_ss += row_dot(deviation, deviation)

    # Columns that are constant within areas, or within clusters, get exact zeros there.
    varies = units.within > 0
    basis = units.rotation[:, varies]
    within, turn = np.zeros(p), np.eye(p)
    within[varies], turn[np.ix_(varies, varies)] = np.linalg.eigh(basis.T @ gram[:p, :p] @ basis)
    within[within <= CONSTANT_WITHIN * n] = 0.0
    rotation, area_x = units.rotation @ turn, units.plain_x @ turn
    to_cross = block_diag(rotation * (within > 0), units.rotation * varies)
    summary = ClusterDesign(
        counts=groups.counts,
        by_area=by_area,
        weight_share=cluster_weight / area_weight,
        share=design.share,
        share_squares=design.share_squares,
        area_x=area_x,
        deviation_x=(means[:p].T @ rotation - by_area.spread(area_x.T).T) * varies,
        within=within,
        rotation=rotation,
        contrast_sums=(means[p:] * groups.counts).T @ to_cross[p:, p:],
        weight_spread=by_area.sum(spread),
        gram=gram,
        weighting=by_area.sum(weighting).T,
        to_cross=to_cross,
    )
    cross = np.hstack([cross @ to_cross[:p, :p], response.cross[:, p:]])
    return summary, replace(response, cross=cross, within_ss=within_ss, cluster_mean=plain_y)
