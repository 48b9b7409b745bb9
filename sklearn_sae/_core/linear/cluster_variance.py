"""The three variance components, and how well they are known.

The model is the two-fold nested-error model of Stukel and Rao (1999).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from ..arrays import Floats
from ..linalg import AreaMatrix
from .cluster_likelihood import ClusterProfile, ClusterSurfaces
from .cluster_statistics import ClusterDesign
from .likelihood import Profile
from .statistics import Response
from .surface import minimize, minimize_on_tile
from .variance import Components, estimate_variances

# What the sample can tell apart above the units: areas from clusters; nothing, as when
# every area is one cluster; or only clusters, since the covariates absorb the areas.
Levels: TypeAlias = Literal["both", "confounded", "clusters"]

_WELL_DETERMINED = 0.1  # A standard error, relative to the variance of a group's mean.
_REACH = 5.0  # Standard errors. An optimum beyond them gets the global search.


@dataclass(frozen=True)
class Clusters:
    """The cluster level of a model."""

    profile: ClusterProfile
    levels: Levels

    @property
    def design(self) -> ClusterDesign:
        return self.profile.design

    @cached_property
    def _as_areas(self) -> Profile:
        """The two-level model whose areas are the clusters."""
        design, method = self.design, self.profile.method
        x = AreaMatrix(design.deviation_x + design.by_area.spread(design.area_x.T).T)
        exact = np.zeros(len(design.counts), dtype=bool)
        k = 1 / design.counts[None]
        return Profile("units", method, x, k, design.within, self.profile.n_rows, exact)

    def with_method(self, method: str) -> Clusters:
        return replace(self, profile=replace(self.profile, method=method))

    def near(self, variances: Components) -> Clusters:
        """Return the same level, to be fitted to samples drawn under these variances.

        Where they are well determined, the likelihood of such a sample has one sharp
        peak close by, and the search starts there.
        """
        if self.levels != "both":
            return self
        ratios = np.array([variances.cluster[0], variances.area[0]]) / variances.unit[0]
        gradient = np.column_stack([[0, 1], [1, 0], -ratios]) / variances.unit[0]
        error = np.sqrt(np.diag(gradient @ self.covariance(variances)[0] @ gradient.T))
        mean_variance = ratios[0] + 1 / self.design.counts
        k = np.median(mean_variance), np.median(1 / self.design.by_area.sum(1 / mean_variance))
        if not np.all((error > 0) & (error < _WELL_DETERMINED * (ratios + k))):
            return self
        likely = np.maximum([ratios - _REACH * error, ratios + _REACH * error], 0.0)
        return replace(self, profile=replace(self.profile, likely=likely))

    def estimate(self, response: Response) -> Components:
        """Estimate the variances of a batch of responses."""
        assert response.cluster_mean is not None
        if self.levels != "both":
            means = replace(response, plain_mean=response.cluster_mean)
            found = estimate_variances(self._as_areas, means)
            area = found.area * (0.5 if self.levels == "confounded" else 0.0)
            return replace(found, area=area, cluster=found.area - area)

        profile, size = self.profile, len(response.mean)
        surfaces = ClusterSurfaces.of(profile, response)
        point: Floats = np.empty((size, 2))
        log_q: Floats = np.empty(size)
        rows = np.arange(size)
        if profile.likely_tile is not None:
            tile, slabs = profile.likely_tile
            minima = minimize_on_tile(tile, surfaces.values_on(slabs))
            point, log_q = minima.point, minima.by_product
            rows = np.flatnonzero(minima.open_ended(tile, np.full(2, np.inf)))
            surfaces = surfaces.take(rows)
        if len(rows):
            minima = minimize(surfaces, *profile.grid)
            point[rows], log_q[rows] = minima.point, minima.by_product
        (tau, ratio), unit = profile.to_ratios(*point.T), np.exp(log_q) / profile.df
        never = np.zeros(size, dtype=bool)
        return Components(ratio * unit, unit, never, never, tau * unit)

    def covariance(self, variances: Components) -> Floats:
        """Return (B, 3, 3) the inverse information of the area, cluster and unit variances."""
        information = _information(self.design, variances)
        # The estimates move together, or not at all, where the data cannot part them.
        tie = {"both": [[1, 0], [0, 1]], "confounded": [[1], [1]], "clusters": [[0], [1]]}
        free = np.pad(np.array(tie[self.levels], dtype=float), [(0, 1), (0, 1)])
        free[-1, -1] = 1.0
        information = free.T @ information @ free
        size = np.sqrt(np.einsum("bii->bi", information))
        scale = size[:, :, None] * size[:, None]
        inverse = np.linalg.inv(information / scale + 1e-13 * np.eye(len(free.T)))
        return free @ (inverse / scale) @ free.T


def _information(design: ClusterDesign, variances: Components) -> Floats:
    """Return (B, 3, 3) half of tr(V⁻¹ V_i V⁻¹ V_j), which sees clusters only by their sizes."""
    area, unit = variances.area, variances.unit
    sizes, table = design.size_table
    slopes = np.array([np.ones(len(sizes)), 1 / sizes])  # of a cluster mean's variance
    precision = 1 / (variances.cluster + unit / sizes[:, None])
    total = table @ precision
    damping = 1 / (1 + area * total)
    squares = [damping * (table @ (slope[:, None] * precision**2)) for slope in slopes]
    by_size = precision**2 * (
        table.sum(axis=0)[:, None] - 2 * precision * (table.T @ (area * damping))
    )

    information = np.empty((len(unit), 3, 3))
    information[:, 0, 0] = np.einsum("db,db,db,db->b", total, total, damping, damping)
    for i in range(2):
        information[:, 0, i + 1] = np.einsum("db,db->b", squares[i], damping)
        for j in range(i, 2):
            shared = area**2 * np.einsum("db,db->b", squares[i], squares[j])
            information[:, i + 1, j + 1] = slopes[i] * slopes[j] @ by_size + shared
    information[:, 2, 2] += (design.counts.sum() - len(design.counts)) / unit**2
    lower = np.tril_indices(3, -1)
    information[:, *lower] = information[:, *lower[::-1]]
    return information / 2


def cluster_level(
    design: ClusterDesign, method: str, area_df: int, error_df: int
) -> Clusters | None:
    """Return the cluster level, or None if its variance cannot be told from the units'.

    ``area_df`` and ``error_df`` are the two-level model's degrees of freedom between and
    within areas.
    """
    cluster_df = error_df - design.error_df
    if design.error_df == 0 or cluster_df == area_df == 0:
        return None
    levels: Levels = "confounded" if cluster_df == 0 else "clusters" if area_df == 0 else "both"
    return Clusters(ClusterProfile(design, method), levels)
