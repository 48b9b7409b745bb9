"""The shape of the unit errors, as a discrete distribution of mean 0 and variance 1.

Residuals stand in for the errors, as in Elbers, Lanjouw and Lanjouw (2003).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from ..arrays import Floats

_NORMAL_QUARTILE_RANGE = 1.349
_FEWEST_RESIDUALS = 3
_FEWEST_SLICES, _SLICES_PER_POINT = 2**16, 8


@dataclass(frozen=True)
class ErrorShape:
    """Ascending ``points`` with their probabilities ``mass``."""

    points: Floats
    mass: Floats
    normal: bool

    @classmethod
    def of_normal(cls) -> ErrorShape:
        points = np.linspace(-10, 10, 5121)
        density = np.exp(-(points**2) / 2)
        return cls(points, density / density.sum(), True)

    @classmethod
    def of_residuals(cls, residuals: Floats, weight: Floats | None = None) -> ErrorShape:
        """Standardize (n,); residuals that have no shape give the normal one."""
        spread = residuals.std()
        if len(residuals) < _FEWEST_RESIDUALS or spread <= 1e-12 * np.abs(residuals).max():
            return cls.of_normal()
        if weight is None:
            points = np.sort(residuals - residuals.mean()) / spread
            return cls(points, np.full(len(points), 1 / len(points)), False)
        order = np.argsort(residuals)
        mass = weight[order] / weight.sum()
        points = residuals[order] - mass @ residuals[order]
        return cls(points / np.sqrt(mass @ points**2), mass, False)

    @cached_property
    def excess_kurtosis(self) -> float:
        return 0.0 if self.normal else float(self.mass @ self.points**4 - 3)

    @cached_property
    def bulk(self) -> float:
        """The width of the middle, over a normal's. It sets how fine the grids must be."""
        low, high = self.quantiles(np.array([0.25, 0.75]))
        return float(np.clip((high - low) / _NORMAL_QUARTILE_RANGE, 0.05, 1.0))

    def quantiles(self, levels: Floats) -> Floats:
        """Return the errors at ``levels`` in [0, 1)."""
        if self.normal:
            return ndtri(np.maximum(levels, 1e-17))
        points = self._equally_likely
        return points.take((levels * len(points)).astype(np.intp), mode="clip")

    @cached_property
    def _equally_likely(self) -> Floats:
        """The points, each repeated as its mass says, so that a draw needs no search."""
        if self.mass.min() == self.mass.max():
            return self.points
        slices = max(_FEWEST_SLICES, _SLICES_PER_POINT * len(self.points))
        ends = np.rint(np.cumsum(self.mass) * slices).astype(np.intp)
        return np.repeat(self.points, np.diff(ends, prepend=0))

    @cached_property
    def _overshoots(self) -> tuple[Floats, Floats]:
        gaps = np.diff(self.points)
        below = np.cumsum(np.cumsum(self.mass)[:-1] * gaps)
        above = np.cumsum(np.cumsum(self.mass[::-1])[:-1] * gaps[::-1])
        return np.append(0.0, below), np.append(above[::-1], 0.0)

    def overshoot(self, x: Floats) -> Floats:
        """Return the mean distance by which an error passes ``x``, going away from zero.

        Each tail is summed from its own end, so that tiny probabilities keep their digits.
        """
        below, above = self._overshoots
        return np.where(x < 0, np.interp(x, self.points, below), np.interp(x, self.points, above))

    def gauss_rule(self, size: int) -> tuple[Floats, Floats]:
        """Return at most ``size`` nodes and weights that share its first 2 size - 1 moments."""
        vectors = [np.sqrt(self.mass)]
        while len(vectors) < size:
            known, vector = np.array(vectors), self.points * vectors[-1]
            for _ in range(2):  # A second sweep restores orthogonality lost to rounding.
                vector = vector - (known @ vector) @ known
            length = np.linalg.norm(vector)
            if length < 1e-7:
                break
            vectors.append(vector / length)
        known = np.array(vectors)
        nodes, rotation = np.linalg.eigh((known * self.points) @ known.T)
        return nodes, rotation[0] ** 2
