"""The scales on which models are linear, and the way back from each.

The back-transformed means are the exact normal ones: Slud and Maiti (2006) for the logarithm,
and Sugasawa and Kubokawa (2017) for the arcsine.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from .arrays import Floats

_MAX_EXPONENT = 300.0  # Keeps squares of back-transformed values finite.


class Transformation:
    """The scale of a linear model's direct estimates. This one is the identity."""

    name: str | None = None
    bounds = (-np.inf, np.inf)
    stabilizes_variance = False  # whether the sampling variance is 1 / (4 n) on this scale

    def forward(self, values: Floats) -> Floats:
        """Transform, taking a value outside the range to its edge."""
        return values

    def mean(self, mean: Floats, variance: Floats | float = 0.0) -> Floats:
        """Return the mean on the original scale of a normal on the model's scale."""
        return mean

    def slope(self, mean: Floats, variance: Floats) -> Floats:
        """Return the derivative of that in ``mean``, for the delta method."""
        return np.ones_like(mean)

    def variance_ratio(self, values: Floats) -> Floats | float:
        """Return a small variance at ``values`` over the same on the model's scale."""
        return 1.0

    def _variance(self, mean: Floats, variance: Floats) -> Floats:
        return variance

    def mse(self, mean: Floats, variance: Floats, mse: Floats) -> Floats:
        """Return the MSE of ``self.mean(mean, variance)`` for a truth that is N(mean, mse)."""
        return self._variance(mean, mse) + (self.mean(mean, mse) - self.mean(mean, variance)) ** 2

    def interval(self, start: Floats, stop: Floats) -> tuple[Floats, Floats]:
        """Return the image of an interval on the model's scale."""
        return self.mean(start), self.mean(stop)


class _Log(Transformation):
    name = "log"
    bounds = (0.0, np.inf)

    def forward(self, values: Floats) -> Floats:
        return np.log(np.maximum(values, 1e-300))

    def mean(self, mean: Floats, variance: Floats | float = 0.0) -> Floats:
        return np.exp(np.minimum(mean + variance / 2, _MAX_EXPONENT))

    def slope(self, mean: Floats, variance: Floats) -> Floats:
        return self.mean(mean, variance)

    def variance_ratio(self, values: Floats) -> Floats:
        return values**2

    def _variance(self, mean: Floats, variance: Floats) -> Floats:
        return self.mean(mean, variance) ** 2 * np.expm1(np.minimum(variance, 50.0))


class _Arcsine(Transformation):
    name = "arcsine"
    bounds = (0.0, 1.0)
    stabilizes_variance = True

    def forward(self, values: Floats) -> Floats:
        # The root would blow up a rounding error beside 0 or 1.
        values = np.clip(values, 0, 1)
        at_end = np.minimum(values, 1 - values) < 1e-14
        return np.arcsin(np.sqrt(np.where(at_end, values.round(), values)))

    def mean(self, mean: Floats, variance: Floats | float = 0.0) -> Floats:
        return np.clip(np.sin(mean) ** 2 - np.cos(2 * mean) * np.expm1(-2 * variance) / 2, 0, 1)

    def slope(self, mean: Floats, variance: Floats) -> Floats:
        return np.sin(2 * mean) * np.exp(-2 * variance)

    def variance_ratio(self, values: Floats) -> Floats:
        return 4 * values * (1 - values)

    def _variance(self, mean: Floats, variance: Floats) -> Floats:
        return -np.expm1(-4 * variance) * (1 - np.cos(4 * mean) * np.exp(-4 * variance)) / 8

    def interval(self, start: Floats, stop: Floats) -> tuple[Floats, Floats]:
        ends = super().interval(start, stop)
        # sin^2 turns at each multiple of pi/2, which the interval may straddle.
        at_zero = np.floor(start / np.pi) < np.floor(stop / np.pi)
        at_one = np.floor(start / np.pi + 0.5) < np.floor(stop / np.pi + 0.5)
        return np.where(at_zero, 0.0, np.minimum(*ends)), np.where(at_one, 1.0, np.maximum(*ends))


@dataclass(frozen=True)
class Link:
    """The link of a generalized linear model: from a mean to the linear predictor, and back."""

    name: str
    forward: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]
    bounds: tuple[float, float]


IDENTITY, LOG, ARCSINE = Transformation(), _Log(), _Arcsine()
TRANSFORMATIONS = {each.name: each for each in (IDENTITY, LOG, ARCSINE)}
LOGIT = Link("logit", special.logit, special.expit, (0.0, 1.0))
