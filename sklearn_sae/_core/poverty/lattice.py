"""Distributions on one lattice of the model's scale, about each area's mean.

Mass between two points is shared between them so that its mean stays. Adding the unit
errors to all areas is then one product with a kernel matrix.
Our own quadrature, in place of the simulated censuses of Molina and Rao (2010).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats, Groups, divide, sum_by
from .shapes import ErrorShape

_POINTS_PER_SD = 32  # Sharing then adds 1/6000 to a variance.
_EVEN_REACH = 3.0  # In standard deviations. Further out the spacing grows with the distance.


@dataclass(frozen=True)
class Lattice:
    """Ascending ``points`` (L,), of which ``inner`` (K of them) hold the fitted values."""

    points: Floats
    inner: slice

    @classmethod
    def covering(cls, low: float, high: float, sd: float, shape: ErrorShape) -> Lattice:
        """Cover fitted values in [low, high], plus errors of standard deviation up to ``sd``."""
        ends = np.array([low + sd * shape.points[0], high + sd * shape.points[-1]])
        reach = max(_EVEN_REACH * sd * shape.bulk, 1e-3 * min(-low, high), 1e-6 * (high - low))
        density = _POINTS_PER_SD * _EVEN_REACH
        first, last = np.arcsinh(ends / reach) * density
        points = reach * np.sinh(np.arange(np.floor(first) - 3, np.ceil(last) + 4) / density)
        start, stop = np.searchsorted(points, [low, high])
        return cls(points, slice(start - 1, stop + 1))

    @cached_property
    def edges(self) -> Floats:
        """(L + 1,) the ends of the segments over which each point's mass is taken to be spread."""
        points = self.points
        return np.concatenate([points[:1], (points[1:] + points[:-1]) / 2, points[-1:]])

    def deposit(self, offset: Floats, masses: Floats, groups: Groups) -> Floats:
        """Share out each area's ``masses`` at ``offset``, both (M,), to give (A, K)."""
        points = self.points[self.inner]
        n_areas, size = len(groups.counts), len(points)
        place = np.interp(offset, points, np.arange(size))
        left = np.minimum(place.astype(np.intp), size - 2)
        right_part = masses * (place - left)
        left += groups.spread(np.arange(n_areas) * size)
        result = sum_by(left, masses - right_part, n_areas * size)
        return (result + sum_by(left + 1, right_part, n_areas * size)).reshape(n_areas, size)

    def kernel(self, shape: ErrorShape, sd: float) -> Floats:
        """Return (K, L) the distribution of each inner point plus an error."""
        origins = self.points[self.inner]
        # Shared mass is the second difference of the twice-integrated density.
        overshoot = sd * shape.overshoot((self.points - origins[:, None]) / sd)
        kernel = np.diff(np.diff(overshoot) / np.diff(self.points), prepend=0.0, append=0.0)
        kernel[:, self.inner] += np.eye(len(origins))
        return np.maximum(kernel, 0.0, out=kernel)

    def quantiles(self, cumulative: Floats, level: Floats | float) -> Floats:
        """Return (..., A) where running sums (..., A, L) reach ``level``, one or (A,)."""
        level = np.clip(level, 1e-12, 1 - 1e-9)[..., None]
        segment = (cumulative[..., :-1] < level).sum(axis=-1, keepdims=True)
        after = np.take_along_axis(cumulative, segment, -1)
        before = np.take_along_axis(cumulative, np.maximum(segment - 1, 0), -1) * (segment > 0)
        within = divide(level - before, after - before)
        return (self.edges[segment] + within * np.diff(self.edges)[segment])[..., 0]

    def share_below(self, limits: Floats) -> Floats:
        """Return (L, T) the part of each segment that lies below each of ``limits`` (T,)."""
        return np.clip((limits - self.edges[:-1, None]) / np.diff(self.edges)[:, None], 0.0, 1.0)
