"""Each area's posterior: a mixture over the points, of bent normals or of Student's t.

A bent normal is a shifted lognormal (Johnson, 1949), which has any three moments and a
distribution function in closed form. It lives on the scale of the family's link.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy import special

from ..arrays import Floats, divide
from ..links import LOGIT, Link

NODES, MASS = hermegauss(16)
MASS = MASS / MASS.sum()
_MOST_BEND = 0.6
_MATCHING_STEPS = 20
_NORMAL_DF = 150  # Beyond it, a normal with the t's variance has its quantiles to 0.1%.


def _same(values: Floats) -> Floats:
    return values


def _exp(values: Floats) -> Floats:
    return np.exp(np.minimum(values, 200.0))


IDENTITY = Link("identity", _same, _same, (-np.inf, np.inf))
LOG = Link("log", np.log, _exp, (0.0, np.inf))
LINKS = {link.name: link for link in (IDENTITY, LOGIT, LOG)}


def bend_for(skewness: Floats) -> Floats:
    """Return the bend that gives this skewness. It is never exactly 0."""
    variation = 2 * np.sinh(np.arcsinh(np.abs(skewness) / 2) / 3)
    return np.copysign(np.clip(np.sqrt(np.log1p(variation**2)), 1e-6, _MOST_BEND), skewness)


def bent(score: Floats | float, bend: Floats) -> Floats:
    """Skew standard normal scores, keeping their mean and variance."""
    return np.expm1(bend * (score - bend / 2)) / _variation(bend)


def _variation(bend: Floats) -> Floats:
    return np.copysign(np.sqrt(np.expm1(bend**2)), bend)


def three_moments(values: Floats, mass: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the mean, standard deviation and skewness over the first axis."""
    mean = (values * mass).sum(axis=0)
    deviation = values - mean
    squares = deviation**2 * mass
    spread = np.sqrt(squares.sum(axis=0)) + 1e-100
    return mean, spread, (squares * deviation).sum(axis=0) / spread**3


def mix(weight: Floats, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Pool (K, ...) means and variances over the points."""
    pooled = mean[0] + weight @ (mean - mean[0])
    return pooled, weight @ (variance + (mean - pooled) ** 2)


def _censored(centre: Floats, spread: Floats, floor: float) -> tuple[Floats, Floats]:
    """Return the mean and variance of a normal that is raised to ``floor``."""
    mean, variance = centre.copy(), spread**2
    near = centre - floor < 8 * spread
    score = np.maximum(divide(centre[near] - floor, spread[near], -30.0), -30.0)
    above, density = special.ndtr(score), np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
    first = score * above + density
    mean[near] = floor + spread[near] * first
    variance[near] *= np.maximum(above + score * first - first**2, 0.0)
    return mean, variance


@dataclass(frozen=True, eq=False)
class Margins:
    """At each point, ``low + width * link⁻¹(centre + spread * a standardized variable)``."""

    link: Link
    centre: Floats  # (K, A)
    spread: Floats  # (K, A) the standard deviation
    bend: Floats | None = None  # (K, A), unless the link is the identity
    df: float = np.inf  # of Student's t, if it is
    low: Floats | float = 0.0  # (A,) what the sampled units contribute
    width: Floats | float = 1.0
    floor: float = -np.inf
    ceiling: Floats | float = np.inf  # (A,); the values are cut to these two

    @property
    def bounds(self) -> tuple[float, float]:
        return max(self.link.bounds[0], self.floor), self.link.bounds[1]

    def at(self, score: Floats | float, point: int | slice = slice(None)) -> Floats:
        """Return the values at standardized scores."""
        if self.bend is not None:
            score = bent(score, self.bend[point])
        values = self.link.inverse(self.centre[point] + self.spread[point] * score)
        return np.clip(self.low + self.width * values, self.floor, self.ceiling)

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        """(K, A) means and variances."""
        if self.bend is None:
            return _censored(self.centre, self.spread, self.floor)
        middle = self.at(0.0)
        first, second = np.zeros((2, *middle.shape))
        for node, mass in zip(NODES, MASS, strict=True):
            deviation = self.at(float(node)) - middle
            first += mass * deviation
            second += mass * deviation**2
        return middle + first, np.maximum(second - first**2, 0.0)

    def matching(self, mean: Floats, variance: Floats) -> Margins:
        """Move and stretch logit or log margins until they have these moments, if they can."""
        assert self.bend is not None
        link, bend, mean = self.link, self.bend.ravel(), self._inside(mean.ravel())
        centre, spread = self.centre.flatten(), self.spread.flatten()
        # Over the link's slope, the variance hardly depends on the centre.
        wanted = np.log(np.maximum(variance.ravel(), 1e-200) / self._slope(mean) ** 2)
        left, last = np.arange(len(mean)), np.zeros((2, len(mean)))
        for step in range(_MATCHING_STEPS):
            own_mean, own_variance = Margins(link, centre[left], spread[left], bend[left]).moments
            own_mean = self._inside(own_mean)
            slope = self._slope(own_mean)
            miss = wanted[left] - np.log(np.maximum(own_variance, 1e-200) / slope**2)
            move = link.forward(mean[left]) - link.forward(own_mean)
            if link is LOGIT:
                move /= np.maximum(1 - own_variance / slope, 0.2)
            # The secant method, on the logarithms.
            elasticity = np.clip(divide(last[0, left] - miss, last[1, left], 2.0), 1.0, 30.0)
            stretch = np.clip(miss / elasticity, -0.5, 0.5) * (step < _MATCHING_STEPS - 4)
            last[:, left] = miss, stretch
            centre[left] += np.clip(move, -20.0, 20.0)
            spread[left] = np.minimum(spread[left] * np.exp(stretch), 6.0)
            left = left[(np.abs(miss) > 0.02) | (np.abs(move) > 0.01 * spread[left])]
            if not len(left):
                break
        shape = self.centre.shape
        return replace(self, centre=centre.reshape(shape), spread=spread.reshape(shape))

    def _inside(self, mean: Floats) -> Floats:
        return np.clip(mean, 1e-50, self.link.bounds[1] - 1e-15)

    def _slope(self, mean: Floats) -> Floats:
        return mean * (1 - mean) if self.link is LOGIT else mean

    def _distribution(self, value: Floats, areas: np.ndarray) -> tuple[Floats, Floats]:
        """Return the distribution function and the density, on the link's scale."""
        spread = np.maximum(self.spread[:, areas], 1e-150)
        score = np.clip((value - self.centre[:, areas]) / spread, -1e6, 1e6)
        if self.bend is not None:
            bend = self.bend[:, areas]
            inner = np.maximum(1 + score * _variation(bend), 1e-100)
            score, spread = (
                np.log(inner) / bend + bend / 2,
                spread * inner * bend / _variation(bend),
            )
        if self.df > _NORMAL_DF:
            return special.ndtr(score), np.exp(-(score**2) / 2) / (np.sqrt(2 * np.pi) * spread)
        df = self.df
        density = (1 + score**2 / (df - 2)) ** (-(df + 1) / 2) / special.beta(0.5, df / 2)
        return special.stdtr(df, score * np.sqrt(df / (df - 2))), density / spread / np.sqrt(df - 2)

    def quantile(self, weight: Floats, probability: float) -> Floats:
        """Return (A,) the mixture's, by Newton's method inside a bracket."""
        mean, variance = mix(weight, self.centre, self.spread**2)
        spread = np.sqrt(variance)
        reach = spread / np.sqrt(min(probability, 1 - probability))  # Chebyshev's inequality.
        value, low, high = mean + special.ndtri(probability) * spread, mean - reach, mean + reach
        areas = np.flatnonzero(spread > 1e-14 * np.abs(mean))
        for _ in range(60):
            if not len(areas):
                break
            now = value[areas]
            below, density = (weight @ part for part in self._distribution(now, areas))
            low[areas] = np.where(below < probability, now, low[areas])
            high[areas] = np.where(below < probability, high[areas], now)
            new = now + (probability - below) / np.maximum(density, 1e-200)
            inside = (new >= low[areas]) & (new <= high[areas])
            value[areas] = np.where(inside, new, (low[areas] + high[areas]) / 2)
            areas = areas[
                ~inside | (np.abs(below - probability) > 1e-4 * probability * (1 - probability))
            ]
        return np.maximum(self.low + self.width * self.link.inverse(value), self.floor)
