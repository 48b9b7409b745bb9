"""The errors of benchmarked estimates. Domain d moves by ``k_d`` for a unit move of its region R.

A target from the survey itself is a function of the sample, so the move is uncorrelated with a
best predictor's error ``e``, and the new error is ``e_d + k_d δ_R``. A
target from outside has an independent error ε, and the new error is ``e_d − k_d (e_R − ε_R)``.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .arrays import Floats, Ints, row_dot
from .benchmarking import RegionMeans
from .joint import JointErrors

_BLOCK_VALUES = 2**21


@dataclass(frozen=True)
class Adjustment:
    """How C domains were moved. A region that was left alone has the direction 0."""

    regions: RegionMeans
    direction: Floats  # (C,) k
    target: Floats  # (R,)
    move: Floats  # (R,) of the regions' means
    noise: Floats  # (R,) the variance of δ or of ε
    outside: bool
    bounds: Floats  # (2, C)

    def carry(self, rng: np.random.Generator, draws: Floats, rows: Ints) -> Floats:
        """Benchmark the model's draws (m, n) of ``rows``, which make up whole regions."""
        used, codes = np.unique(self.regions.codes[rows], return_inverse=True)
        regions = RegionMeans(codes, self.regions.share[rows])
        goal = rng.standard_normal((len(used), draws.shape[1])) * np.sqrt(self.noise[used, None])
        if self.outside:
            goal += self.target[used, None]
        else:
            goal += regions.matrix @ draws + self.move[used, None]
        return regions.meet(draws, goal, self.direction[rows], self.bounds[:, rows])

    def stored(self) -> dict[str, Any]:
        return {
            "codes": self.regions.codes,
            "share": self.regions.share,
            "direction": self.direction,
            "target": self.target,
            "move": self.move,
            "noise": self.noise,
            "outside": self.outside,
            "bounds": self.bounds,
        }

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> Adjustment:
        names = "direction", "target", "move", "noise", "outside", "bounds"
        return cls(RegionMeans(stored["codes"], stored["share"]), *(stored[name] for name in names))


@dataclass(frozen=True)
class BenchmarkedErrors:
    """The errors after an adjustment, given the model's ``errors`` and ``mse`` (C,) before."""

    errors: JointErrors
    mse: Floats
    adjustment: Adjustment

    def _with_regions(self, wanted: Ints, height: int) -> Iterator[tuple[Ints, Floats]]:
        """Yield B regions at a time, and (C, B) the covariances of ``e`` with their ``e_R``."""
        step = max(_BLOCK_VALUES // max(height, len(self.mse)), 1)
        for start in range(0, len(wanted), step):
            some = wanted[start : start + step]
            shares = self.adjustment.regions.matrix[some].T.toarray()
            yield some, self.errors.times(shares) + self.mse[:, None] * shares

    @cached_property
    def new_mse(self) -> Floats:
        """(C,) after the adjustment."""
        regions, k, noise = (
            self.adjustment.regions,
            self.adjustment.direction,
            self.adjustment.noise,
        )
        added = k**2 * noise[regions.codes]
        if not self.adjustment.outside:
            return self.mse + added
        own = np.zeros(len(k))
        for some, covariance in self._with_regions(np.arange(len(noise)), 0):
            inside = np.flatnonzero((regions.codes >= some[0]) & (regions.codes <= some[-1]))
            own[inside] = covariance[inside, regions.codes[inside] - some[0]]
        left = self.mse - 2 * k * own + k**2 * (regions.matrix @ own)[regions.codes]
        return np.where(left > 1e-12 * self.mse, left, 0.0) + added

    def between_domains(self, weights: Any) -> Floats:
        """Return (S,) what covariances add to the MSE of sums with sparse weights (S, C)."""
        regions, k = self.adjustment.regions, self.adjustment.direction
        # How far each sum moves with each region.
        reach = weights @ csr_array((k, (np.arange(len(k)), regions.codes)))
        before = weights.power(2) @ self.mse + self.errors.between_domains(weights)
        left = before.copy()
        if self.adjustment.outside:
            for some, covariance in self._with_regions(np.unique(reach.indices), len(left)):
                change = reach @ (regions.matrix @ covariance) - 2 * (weights @ covariance)
                left += row_dot(reach[:, some].toarray(), change)
        left = np.where(left > 1e-10 * before, left, 0.0)
        return left + reach.power(2) @ self.adjustment.noise - weights.power(2) @ self.new_mse
