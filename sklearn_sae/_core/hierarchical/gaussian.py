"""The normal posterior of coefficients and effects, at a batch of points.

Each area gives one observation ``t = h'β + v + e``. All else that is known of β, from within the
areas and from its prior, is a quadratic form. The effects are integrated out first, which leaves
generalized least squares (Rao and Molina, 2015, section 10.3).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats, row_dot
from .effects import Effects, Spreads, Structure

_BATCH_VALUES = 2**18


def batches(n_points: int, values_each: int, structure: Structure) -> Iterator[slice]:
    """Cut the points into runs that stay in the processor's cache."""
    size = 1 if structure.large_map else max(_BATCH_VALUES // values_each, 1)
    return (slice(start, start + size) for start in range(0, n_points, size))


@dataclass(frozen=True, eq=False)
class Solution:
    effects: Spreads
    observed: Floats  # (K or 1, p + 1, A) h, and last t
    rest: Floats  # (K, p + 1, A) what the effects leave of them
    gram: Floats  # (K, p + 1, p + 1)

    @cached_property
    def _lower(self) -> Floats:
        information = self.gram[:, :-1, :-1]
        try:
            return np.linalg.cholesky(information)
        except np.linalg.LinAlgError:
            # Only at absurd variances, where rounding has eaten a direction.
            size, turn = np.linalg.eigh(information)
            size = np.maximum(size, 1e-13 * np.abs(size).max(axis=1, keepdims=True) + 1e-200)
            return np.linalg.cholesky(turn * size[:, None] @ turn.swapaxes(1, 2))

    @cached_property
    def root(self) -> Floats:
        """(K, p, p) the coefficients have the covariance ``root' root``."""
        return np.linalg.inv(self._lower)

    @cached_property
    def _projected(self) -> Floats:
        return np.linalg.solve(self._lower, self.gram[:, :-1, -1:])[..., 0]

    @cached_property
    def coef(self) -> Floats:
        return (self._projected[:, None] @ self.root)[:, 0]

    @property
    def squares(self) -> Floats:
        """(K,) the least value of the whole quadratic form."""
        return self.gram[:, -1, -1] - row_dot(self._projected, self._projected)

    @property
    def log_det(self) -> Floats:
        pivots = np.einsum("kii->ki", self._lower)
        return self.effects.log_det + 2 * np.log(pivots).sum(axis=1)

    @cached_property
    def residual(self) -> Floats:
        """(K, A) the mean of e."""
        return self.rest[:, -1] - (self.coef[:, None] @ self.rest[:, :-1])[:, 0]

    def moments(self, gap: Floats, keep: Floats) -> tuple[Floats, Floats]:
        """Return (K, A) the mean and variance of ``t + gap'β - keep e``, for gaps (p, A)."""
        mean = self.observed[:, -1] + self.coef @ gap - keep * self.residual
        loadings = self.root @ (gap + keep[:, None] * self.rest[:, :-1])
        shared = np.einsum("kpa,kpa->ka", loadings, loadings)
        return mean, shared + keep**2 * self.effects.variance


def solve(effects: Effects, precision: Floats, observed: Floats, known: Floats) -> Solution:
    """``known`` (K or 1, p + 1, p + 1) is the quadratic form in ``(β, -1)``."""
    rest = effects.unexplained(observed)
    gram = (rest * precision[:, None]) @ observed.swapaxes(1, 2) + known
    return Solution(effects, observed, rest, gram)
