"""The profiled criterion of the three-level model, as a surface over two ratios.

``tau`` is the cluster variance over the unit variance, and ``ratio`` the area variance
over it. For a fixed ``tau``, an area's clusters average to one mean whose variance
factor is ``k``, and the criterion is that of the two-level model.
It is REML or ML for the two-fold model of Stukel and Rao (1999).
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Floats, Ints, divide
from .cluster_statistics import ClusterDesign
from .likelihood import NEGLIGIBLE
from .statistics import Response
from .surface import Tile

_CACHED_VALUES = 2**19
_ADJUSTED_DEPTH = 16  # How far, in logarithms, adjusted REML looks below the smallest k.
_TAIL = np.array([2.0, 5.0, 9.0, 15.0, 23.0, 33.0, 45.0])


@dataclass(frozen=True)
class Slab:
    """What all responses share at ``T`` values of tau and ``L`` of the ratio."""

    precision: Floats  # (T, K) of the cluster means
    total: Floats  # (T, D) of the area means, 1 / k
    averaging: csr_array  # (T D, K)
    shift: Floats  # (T, D, p) the areas' means under that, about the plain ones
    weight: Floats  # (T, L, D)
    whitener: Floats  # (T, L, p, p) inverse Cholesky factors of the normal equations
    log_determinant: Floats  # (T, L) of the covariance matrix
    correction: Floats  # (T, L) REML's term, and adjusted REML's


@dataclass(frozen=True)
class ClusterProfile:
    """What the criterion needs besides the responses.

    The search runs on ``log(1 + tau / offset)``, and likewise for the ratio, so that a
    variance of 0 is an ordinary point. Adjusted REML never gets there, and has a pole
    instead, so it uses the ratio's plain logarithm.
    """

    design: ClusterDesign
    method: str
    likely: Floats | None = None  # (2, 2) lower and upper (tau, ratio), to be searched first

    @cached_property
    def n_rows(self) -> int:
        return int(self.design.counts.sum())

    @property
    def df(self) -> int:
        return self.n_rows - (0 if self.method == "ml" else len(self.design.within))

    @cached_property
    def _offset(self) -> Floats:
        counts = self.design.counts
        return 0.5 / np.array([counts.max(), self.design.by_area.sum(counts.astype(float)).max()])

    @property
    def _adjusted(self) -> bool:
        return self.method == "adjusted_reml"

    def to_ratios(self, first: Floats, second: Floats) -> tuple[Floats, Floats]:
        """Return tau and the ratio at the search's coordinates."""
        ratio = np.exp(second - _ADJUSTED_DEPTH) if self._adjusted else np.expm1(second)
        return self._offset[0] * np.expm1(first), self._offset[1] * ratio

    @cached_property
    def grid(self) -> tuple[Floats, Floats]:
        """Whole coordinates where the surface can bend, and ever sparser ones in the tails."""
        within = self.design.within
        least_share = (within[within > 0] / self.n_rows).min(initial=1.0)
        ends = np.ceil(3 - np.log(self._offset * least_share))
        first, second = (np.append(np.arange(end + 1), end + _TAIL) for end in ends)
        if self._adjusted:
            second = np.append([0.0, 5.0, 9.0, 12.0, 14.0, 15.0], second + _ADJUSTED_DEPTH)
        return first, second

    @cached_property
    def likely_tile(self) -> tuple[Tile, list[Slab]] | None:
        """The tile over ``likely`` with its slabs, if it is small enough to be worth it."""
        if self.likely is None or (self._adjusted and self.likely[0, 1] == 0):
            return None
        corners = np.log1p(self.likely / self._offset)
        if self._adjusted:
            corners[:, 1] = np.log(self.likely[:, 1] / self._offset[1]) + _ADJUSTED_DEPTH
        if np.ptp(corners, axis=0).max() > 4:
            return None
        tile = Tile(*corners)
        return tile, list(self.slabs(*self.to_ratios(tile.nodes(0), tile.nodes(1))))

    def slabs(self, tau: Floats, ratio: Floats) -> Iterator[Slab]:
        """Yield the slabs of a grid, in runs of ``tau`` that take bounded memory."""
        (n_areas, p), n_clusters = self.design.area_x.shape, len(self.design.counts)
        size = max(len(ratio) * p * max(n_areas, p, 256), n_clusters * p, 256 * n_areas)
        step = max(_CACHED_VALUES // size, 1)
        for start in range(0, len(tau), step):
            yield self._slab(tau[start : start + step], ratio)

    def _slab(self, tau: Floats, ratio: Floats) -> Slab:
        design, by_area = self.design, self.design.by_area
        p = len(design.within)
        precision = 1 / (tau[:, None] + 1 / design.counts)
        total = by_area.sum(precision)
        averaging = design.summing(precision / by_area.spread(total))
        shift = (averaging @ design.deviation_x).reshape(len(tau), -1, p)
        between = design.deviation_x - np.repeat(shift, by_area.counts, axis=1)
        between *= np.sqrt(precision)[..., None]
        inside = between.transpose(0, 2, 1) @ between + np.diag(design.within)

        weight, x = 1 / (ratio[:, None] + 1 / total[:, None]), design.area_x + shift
        gram = (_weighted_columns(weight, x) @ x).reshape(len(tau), len(ratio), p, p)
        lower = np.linalg.cholesky(gram + inside[:, None])
        log_determinant = np.log1p(ratio[:, None] * total[:, None]).sum(axis=2)
        log_determinant += np.log1p(tau[:, None] * design.counts).sum(axis=1, keepdims=True)
        correction = np.zeros_like(log_determinant)
        if self.method != "ml":
            correction += 2 * np.log(np.einsum("tlii->tli", lower)).sum(axis=2)
        if self._adjusted:
            correction -= np.log(ratio * weight.sum(axis=2))
        whitener = np.linalg.inv(lower)
        return Slab(
            precision, total, averaging, shift, weight, whitener, log_determinant, correction
        )


def _weighted_columns(weight: Floats, x: Floats) -> Floats:
    """Multiply (T, L, D) and (T, D, p) to (T, L p, D)."""
    columns = np.ascontiguousarray(x.transpose(0, 2, 1))
    return (weight[:, :, None] * columns[:, None]).reshape(len(x), -1, x.shape[1])


@dataclass(frozen=True)
class ClusterSurfaces:
    """The criterion of each response in a batch, which here runs along the last axis."""

    profile: ClusterProfile
    area_mean: Floats  # (D, B) plain
    deviation: Floats  # (K, B) the clusters' plain means about those
    cross: Floats  # (p, B) within clusters
    within_rss: Floats  # (B,) left by the regression within clusters
    trend: Floats  # (p, B) a regression that was taken out of all these

    @classmethod
    def of(cls, profile: ClusterProfile, response: Response) -> ClusterSurfaces:
        design, within = profile.design, profile.design.within
        assert response.cluster_mean is not None
        cross, area_mean = response.cross[:, : len(within)].T, response.plain_mean.T
        rss = response.within_ss - divide(1.0, within) @ cross**2
        deviation = np.repeat(area_mean, design.by_area.counts, axis=0)
        np.subtract(response.cluster_mean.T, deviation, out=deviation)
        trend = np.zeros_like(cross)
        if rss.min() < 1e-3 * profile.n_rows:
            # A nearly exact fit within clusters would drown in the regression's sum of squares.
            trend = cross * divide(1.0, within * (within > 1e-4 * profile.n_rows))[:, None]
            cross, area_mean = cross - within[:, None] * trend, area_mean - design.area_x @ trend
            deviation -= design.deviation_x @ trend
        rss = np.maximum(rss, NEGLIGIBLE * profile.n_rows)
        return cls(profile, np.ascontiguousarray(area_mean), deviation, cross, rss, trend)

    def take(self, rows: Ints) -> ClusterSurfaces:
        names = ("area_mean", "deviation", "cross", "within_rss", "trend")
        return replace(self, **{name: getattr(self, name).take(rows, axis=-1) for name in names})

    @cached_property
    def _squares(self) -> Floats:
        return self.deviation**2

    def regress(self, slab: Slab) -> tuple[Floats, Floats]:
        """Return the whitened GLS coefficients (T, L, p, B), and the sum q (T, L, B)."""
        design = self.profile.design
        n_taus, n_ratios, p = slab.whitener.shape[:3]
        y = (slab.averaging @ self.deviation).reshape(n_taus, *self.area_mean.shape)
        columns = (slab.precision[..., None] * design.deviation_x).transpose(0, 2, 1)
        right = columns @ self.deviation + self.cross
        right -= (slab.total[..., None] * slab.shift).transpose(0, 2, 1) @ y
        between = slab.precision @ self._squares - (slab.total[:, None] @ y**2)[:, 0]

        y += self.area_mean
        sums = _weighted_columns(slab.weight, design.area_x + slab.shift) @ y
        white = slab.whitener @ (sums.reshape(n_taus, n_ratios, p, -1) + right[:, None])
        q = slab.weight @ np.square(y, out=y) + between[:, None]
        q += divide(1.0, design.within) @ self.cross**2 - np.einsum("tlpb,tlpb->tlb", white, white)
        return white, np.maximum(q, 0) + self.within_rss

    def values_on(self, slabs: Iterable[Slab]) -> Floats:
        """Return (2, B, T, L) the criterion, up to a constant, and the logarithm of q."""
        parts = []
        for slab in slabs:
            log_q = np.log(self.regress(slab)[1])
            rest = slab.log_determinant + slab.correction
            parts.append([self.profile.df * log_q + rest[..., None], log_q])
        return np.concatenate(parts, axis=1).transpose(0, 3, 1, 2)

    def values(self, first: Floats, second: Floats) -> Floats:
        return self.values_on(self.profile.slabs(*self.profile.to_ratios(first, second)))

    def deviance(self, area: Floats, cluster: Floats, unit: Floats) -> Floats:
        """Return (B,) minus twice the log-likelihood, less ``n log(2 pi unit)``."""
        result = np.empty(len(unit))
        for row in range(len(unit)):
            (slab,) = self.profile.slabs(cluster[[row]] / unit[row], area[[row]] / unit[row])
            q = self.take(np.array([row])).regress(slab)[1]
            result[row] = q.item() / unit[row] + slab.log_determinant.item()
        return result
