"""The variance parameters and their priors (Gelman, 2006).

Each parameter is its prior's quantile at a standard normal score. On that scale all priors are
the same, no range has an end, and no posterior has heavier tails than a normal.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from ..arrays import Floats

_LARGEST_SCORE = 7.0


class Prior(Protocol):
    def value(self, score: Floats) -> Floats: ...

    def score(self, value: Floats) -> Floats: ...


class VarianceRatio:
    """The density ``(1 + λ)^(-3/2) / 2``."""

    def value(self, score: Floats) -> Floats:
        return ndtr(score) * (1 + ndtr(-score)) / ndtr(-score) ** 2

    def score(self, value: Floats) -> Floats:
        return -ndtri(np.minimum((1 + value) ** -0.5, 1 - 1e-15))


class HalfCauchy:
    """A variance whose root is half-Cauchy, with a scale of 1."""

    def value(self, score: Floats) -> Floats:
        return (np.sin(np.pi / 2 * ndtr(score)) / np.sin(np.pi / 2 * ndtr(-score))) ** 2

    def score(self, value: Floats) -> Floats:
        return ndtri(np.minimum(2 / np.pi * np.arctan(np.sqrt(value)), 1 - 1e-15))


@dataclass(frozen=True)
class Uniform:
    low: float
    high: float

    def value(self, score: Floats) -> Floats:
        return self.low + (self.high - self.low) * ndtr(score)

    def score(self, value: Floats) -> Floats:
        return ndtri(np.clip((value - self.low) / (self.high - self.low), 1e-15, 1 - 1e-15))


class LogUniform(Uniform):
    def value(self, score: Floats) -> Floats:
        return self.low * (self.high / self.low) ** ndtr(score)

    def score(self, value: Floats) -> Floats:
        return Uniform(np.log(self.low), np.log(self.high)).score(np.log(value))


CORRELATION = Uniform(-0.999, 0.999)
NEGLIGIBLE = LogUniform(1e-13, 1e-12)  # For a plain regression, which has no areas.


@dataclass(frozen=True)
class Parameters:
    """(K,) each, and 0 where the model has no such part.

    For normal unit rows the variances are ratios to the unit variance.
    """

    correlation: Floats  # ρ, between neighbours
    area: Floats
    region: Floats
    cluster: Floats
    curve: Floats  # κ, the variance of each step in the regression's curve
    decay: Floats  # b, where the area variance goes with N^-b

    def take(self, points: slice | np.ndarray) -> Parameters:
        return Parameters(*(values[points] for values in vars(self).values()))


@dataclass(frozen=True)
class Priors:
    """The prior of each of the `Parameters` that the model has."""

    correlation: Prior | None = None
    area: Prior | None = None
    region: Prior | None = None
    cluster: Prior | None = None
    curve: Prior | None = None
    decay: Prior | None = None

    @property
    def present(self) -> dict[str, Prior]:
        return {name: prior for name, prior in vars(self).items() if prior is not None}

    def at(self, scores: Floats) -> Parameters:
        """Turn (K, k) scores into parameters."""
        columns = iter(np.clip(scores, -_LARGEST_SCORE, _LARGEST_SCORE).T)
        absent = np.zeros(len(scores))
        return Parameters(
            *(absent if p is None else p.value(next(columns)) for p in vars(self).values())
        )
