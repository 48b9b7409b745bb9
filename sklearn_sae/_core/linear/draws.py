"""Bootstrap samples, drawn as sufficient statistics.

A refit sees the unit errors only along a few directions: the plain mean of each area,
or of each cluster if there are any; each area's weights' departure from equal; and
the contrasts. Normal errors stay independent normals in an orthonormal basis of those,
and all that lies outside it adds one chi-square to the sum of squares. So the draws
are exact, at a cost that does not depend on the number of units.
They have the distribution of the parametric bootstrap of González-Manteiga and others (2008).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Floats, Groups, Mask, divide, pad, row_dot
from ..linalg import cholesky
from .cluster_statistics import ClusterDesign
from .prediction import Model
from .statistics import Response, UnitDesign
from .variance import Components

_BLOCK_VALUES = 2**18  # In smaller blocks, threads spend their time waiting for the GIL.
_BLOCK_CLUSTERS = 2**21


@dataclass(frozen=True)
class Directions:
    """Where a unit-level refit looks, beyond the plain means."""

    unequal: Mask  # (D,) areas whose weights vary
    weighting_length: Floats  # (D,) length of the shares' departure from their plain means, or 0
    weighting_cross: Floats  # (D, 2p) of that unit vector with the contrasts
    rest_cross: Floats  # (m, 2p) of the remaining m <= 2p directions
    spare_df: int

    @classmethod
    def of(cls, units: UnitDesign, clusters: ClusterDesign | None = None) -> Directions:
        inner = clusters or units
        unequal = inner.weight_spread * units.counts > 1e-20
        length = np.sqrt(inner.weight_spread) * unequal
        weighting_cross = divide(inner.weighting, length[:, None])
        df = int(units.counts.sum() - len(inner.counts) - unequal.sum())
        # Factoring in the covariates' own order, rather than on eigenvectors of
        # arbitrary sign, gives a seed the same draws whatever the order of the rows.
        undo = np.eye(len(inner.gram)) if clusters else np.kron(np.eye(2), units.rotation)
        rest = undo @ (inner.gram - weighting_cross.T @ weighting_cross) @ undo.T
        size = np.diag(undo @ inner.gram @ undo.T) + 1e-6 * units.counts.sum()
        lower = cholesky(rest[..., None], np.array([df]), size[:, None]).lower[..., 0]
        rest_cross = lower.T[np.diag(lower) > 0]
        if clusters:
            weighting_cross, rest_cross = (
                weighting_cross @ clusters.to_cross,
                rest_cross @ clusters.to_cross,
            )
        else:
            rest_cross = rest_cross @ undo * np.tile(units.within > 0, 2)
        return cls(unequal, length, weighting_cross, rest_cross, df - len(rest_cross))


@dataclass(frozen=True)
class Superpopulation:
    """The model that replicates are drawn from, standardized and with coefficients 0."""

    model: Model
    area_variance: float
    unit_variance: float
    c: Floats  # (D,) sampling variance over the unit variance
    cluster_variance: float = 0.0
    offset: Floats | None = None  # (D,) a fixed error of an area-level model's direct estimates
    kurtosis: float = 0.0  # the unit errors' excess, which widens their sum of squares

    @classmethod
    def of(cls, model: Model, variances: Components, kurtosis: float = 0.0) -> Superpopulation:
        """Return the superpopulation of a fit's first response. Refit with its ``model``."""
        if model.clusters is not None:
            model = replace(model, clusters=model.clusters.near(variances))
        area, unit, cluster = (
            float(v[0]) for v in (variances.area, variances.unit, variances.cluster)
        )
        c = np.where(model.profile.exact, 0.0, model.c[0])
        return cls(model, area, unit, c, cluster, kurtosis=kurtosis)

    @property
    def block_size(self) -> int:
        """Replicates in a block. It depends on the data alone, so results do too."""
        (n_areas, p), clusters = self.model.target.shape, self._clusters
        fitting = _BLOCK_CLUSTERS // len(clusters.counts) if clusters else 500
        return max(1, min(max(_BLOCK_VALUES // n_areas, 32), 2**21 // p**2, fitting, 500))

    @property
    def _clusters(self) -> ClusterDesign | None:
        return self.model.clusters.design if self.model.clusters else None

    @cached_property
    def directions(self) -> Directions | None:
        return None if self.model.units is None else Directions.of(self.model.units, self._clusters)

    def draw(self, rng: np.random.Generator, size: int) -> tuple[Response, Floats]:
        """Return ``size`` responses and their true means (size, A)."""
        model, n_sampled = self.model, self.model.n_sampled
        effects = rng.standard_normal((size, len(model.target))) * np.sqrt(self.area_variance)
        if self._clusters is not None:
            return self._draw_clusters(rng, effects, self._clusters)
        error = rng.standard_normal((size, n_sampled))
        error *= np.sqrt(self.unit_variance * self._observed_c)
        plain = effects[:, :n_sampled] + error
        truth = self.true_means(rng, effects, error)
        if self.directions is None:
            direct = plain if self.offset is None else plain + self.offset
            return Response.of_areas(direct, model.target.shape[1]), truth
        weighting, cross, squares = self._draw_within(rng, size, self.directions)
        return Response(
            plain if weighting is None else plain + weighting, plain, cross, squares
        ), truth

    def draw_units(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return a response for every unit (n,), less the regression, and true means (1, A)."""
        assert self.model.units is not None
        areas, clusters = Groups(self.model.units.counts), self._clusters
        effects = np.sqrt(self.area_variance) * rng.standard_normal((1, len(self.model.target)))
        noise = np.sqrt(self.unit_variance) * rng.standard_normal((1, areas.counts.sum()))
        if clusters is None:
            truth = self.true_means(rng, effects, areas.sum(noise) / areas.counts)
        else:
            groups = Groups(clusters.counts)
            noise += groups.spread(
                rng.normal(0, np.sqrt(self.cluster_variance), len(groups.counts))
            )
            seen = self._cluster_terms[1] @ (groups.sum(noise) / groups.counts).T
            truth = self._clustered_truth(rng, effects, seen[2 * len(areas.counts) :].T)
        return areas.spread(effects[0, : len(areas.counts)]) + noise[0], truth

    def _draw_within(
        self, rng: np.random.Generator, size: int, directions: Directions
    ) -> tuple[Floats | None, Floats, Floats]:
        """Return what unequal weights add to the means, the contrasts and the sum of squares."""
        sd, shift = np.sqrt(self.unit_variance), None
        cross: Floats = np.zeros(1)
        squares: Floats = np.zeros(1)
        if directions.unequal.any():
            weighting = rng.standard_normal((size, len(directions.unequal)))
            weighting *= sd * directions.unequal
            shift = weighting * directions.weighting_length
            cross, squares = weighting @ directions.weighting_cross, row_dot(weighting, weighting)
        rest = sd * rng.standard_normal((size, len(directions.rest_cross)))
        spread = max(2 + self.kurtosis, 1e-3)
        spare = spread * self.unit_variance * rng.standard_gamma(directions.spare_df / spread, size)
        return shift, cross + rest @ directions.rest_cross, squares + row_dot(rest, rest) + spare

    @property
    def _observed_c(self) -> Floats:
        """The variance factor of the mean error that ``true_means`` is given."""
        return self.c if self.model.units is None else 1 / self.model.units.counts

    def true_means(self, rng: np.random.Generator, effects: Floats, error: Floats) -> Floats:
        """Add to the effects (B, A) the population's mean error, given the sample's (B, D)."""
        inverse_size = self.model.inverse_size
        if not inverse_size.any():
            return effects
        seen = np.minimum(inverse_size[: self.model.n_sampled] / self._observed_c, 1.0)
        unseen = self.unit_variance * inverse_size * (1 - pad(seen, len(inverse_size)))
        truth = effects + np.sqrt(unseen) * rng.standard_normal(effects.shape)
        truth[:, : self.model.n_sampled] += seen * error
        return truth

    @cached_property
    def _cluster_terms(self) -> tuple[Floats, csr_array, Floats]:
        """Describe the clusters' errors: each one's effect plus its units' plain mean error.

        Returns their standard deviations (K,); the (3D, K) map to an area's plain mean, its
        weighted mean and the expectation of its true mean; and (A,) the standard deviation
        that the true mean has left.
        """
        clusters, inverse_size = self._clusters, self.model.inverse_size
        assert clusters is not None
        by_area, counts = clusters.by_area, clusters.counts.astype(float)
        variance = self.cluster_variance + self.unit_variance / counts
        shared = self.cluster_variance * clusters.share
        shared = shared + self.unit_variance * by_area.spread(inverse_size[: self.model.n_sampled])
        left = self.cluster_variance * clusters.share_squares + self.unit_variance * inverse_size
        left -= pad(by_area.sum(shared**2 / variance), len(left))
        weights = np.array([by_area.shares(counts), clusters.weight_share, shared / variance])
        return np.sqrt(variance), clusters.summing(weights), np.sqrt(np.maximum(left, 0.0))

    def _clustered_truth(self, rng: np.random.Generator, effects: Floats, seen: Floats) -> Floats:
        left = self._cluster_terms[2]
        truth = effects + pad(seen, len(left))
        return truth + left * rng.standard_normal(effects.shape) if left.any() else truth

    def _draw_clusters(
        self, rng: np.random.Generator, effects: Floats, clusters: ClusterDesign
    ) -> tuple[Response, Floats]:
        assert self.directions is not None
        size, sampled = len(effects), effects[:, : self.model.n_sampled]
        sd, summing, _ = self._cluster_terms
        means = rng.standard_normal((len(sd), size))  # Sparse products want the batch last.
        means *= sd[:, None]
        plain, weighted, seen = (summing @ means).reshape(3, -1, size).transpose(0, 2, 1)
        truth = self._clustered_truth(rng, effects, seen)
        means += np.repeat(np.ascontiguousarray(sampled.T), clusters.by_area.counts, axis=0)

        weighting, cross, squares = self._draw_within(rng, size, self.directions)
        cross[:, len(clusters.within) :] += means.T @ clusters.contrast_sums
        mean = sampled + weighted if weighting is None else sampled + weighted + weighting
        return Response(mean, sampled + plain, cross, squares, means.T), truth
