"""Indicators of distributions on the lattice, and what a finite number of units adds.

An area's *level* is its mean on the model's scale, area effect included.
Our own expansion, in place of the simulated censuses of Molina and Rao (2010).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints, divide, row_dot
from .incomes import IncomeScale
from .indicators import FIFTH, RATIOS, TIE, Indicator, gini_influence, quintile_influence
from .lattice import Lattice

_FUNCTION_POINTS = 2048
_PLATEAU = 1e-8  # A share of the people that is far above rounding, and too small to matter.


@dataclass(frozen=True)
class Distributions:
    """Some areas' units about their level. ``V`` counts variants; the first is as fitted."""

    scale: IncomeScale
    lattice: Lattice
    kernel: Floats  # (K, L)
    mass: Floats  # (V, A, L) of the people
    square: Floats  # (A, K) the units' squared shares of the people, by fitted value
    units: Floats  # (A,)
    people: Floats  # (A,)
    levels: Floats  # (T,) all those that any of the areas is evaluated at
    places: Ints  # (A, G) each area's own among them

    @cached_property
    def cumulative(self) -> Floats:
        return np.cumsum(self.mass, axis=-1)

    @cached_property
    def incomes(self) -> Floats:
        """(L, T) at each point, for each level."""
        return self.scale.inverse(self.lattice.points[:, None] + self.levels)

    @cached_property
    def spread_square(self) -> Floats:
        """(A, L) the squared shares, by value with the error."""
        return self.square @ self.kernel

    def _total(self, weights: Floats, values: Floats) -> Floats:
        """Sum (..., A, L) times (L, T), at each area's own levels: (..., A, G)."""
        return (weights @ values)[..., np.arange(len(self.places))[:, None], self.places]

    def _unit_values(self, indicator: Indicator) -> Floats:
        if indicator.kind != "head_count":
            return indicator.unit_values(self.incomes)
        # A line at or under the lowest possible income has nobody below it.
        reachable = indicator.line > self.scale.floor
        line = self.scale.forward(np.array(indicator.line)) if reachable else -np.inf
        return self.lattice.share_below(line - self.levels)

    def values(self, indicator: Indicator) -> Floats:
        """Return (V, A, G) the indicator in an endless population."""
        if indicator.is_mean:
            return self._total(self.mass, self._unit_values(indicator))
        if indicator.kind in RATIOS:
            weights = indicator.ratio_weights(self.mass, self.cumulative)
            return indicator.ratio(*(self._total(w, self.incomes) for w in weights))
        if indicator.kind == "quantile":
            # Between two units that lie far apart, the share below can stay at the level itself.
            # Rounding would then pick either end, and the slopes would see a jump.
            ends = (indicator.level + step for step in (-_PLATEAU, _PLATEAU))
            offset = np.mean([self.lattice.quantiles(self.cumulative, end) for end in ends], axis=0)
            return self.scale.inverse(offset[..., None] + self.levels[self.places])
        return self._function_values(indicator)

    def _function_values(self, indicator: Indicator) -> Floats:
        """Call a function on the mean incomes of equal slices of the people."""
        cuts = np.linspace(0.0, 1.0, _FUNCTION_POINTS + 1)
        result = np.empty((len(self.mass), *self.places.shape))
        for variant, area, g in np.ndindex(result.shape):
            mass, level = self.mass[variant, area], self.places[area, g]
            reached = np.append(0.0, self.cumulative[variant, area])
            income = np.append(0.0, np.cumsum(mass * self.incomes[:, level]))
            y = np.diff(np.interp(cuts * reached[-1], reached, income)) * _FUNCTION_POINTS
            weight = np.full(_FUNCTION_POINTS, self.people[area] / _FUNCTION_POINTS)
            result[variant, area, g] = indicator.call(np.maximum.accumulate(y), weight)
        return result

    def noise_of_mean(self, indicator: Indicator) -> Floats:
        """Return (A, G) the exact variance of a finite area's mean of unit values."""
        values = self._unit_values(indicator)
        squares = values if indicator.kind == "head_count" else values**2
        variance = np.maximum(self.kernel @ squares - (self.kernel @ values) ** 2, 0.0)
        return self._total(self.square, variance)

    @cached_property
    def _share_variance(self) -> Floats:
        """(A, L) of the share of a finite area's people at or below each point."""
        below = np.cumsum(self.kernel, axis=1)
        above = np.cumsum(self.kernel[:, ::-1], axis=1)[:, ::-1] - self.kernel
        return self.square @ (below * above)

    def _quantile(self, level: Floats | float, area_levels: Floats) -> Floats:
        offset = self.lattice.quantiles(self.cumulative[0], level)
        return self.scale.inverse(offset[:, None] + area_levels)

    def _share_sd(self, level: float) -> Floats:
        """Return (A,) the standard deviation of the share below a quantile."""
        segment = (self.cumulative[0, :, :-1] < level).sum(axis=1)
        return np.sqrt(self._share_variance[np.arange(len(segment)), segment])

    def _rank(self, level: float) -> Floats:
        """Return (A,) the middle of the unit that a quantile picks, where units weigh alike."""
        units = self.units
        picked = (np.ceil(units * (level - TIE)) + np.ceil(units * (level + TIE)) - 1) / 2
        return np.where(self.square.sum(axis=1) * units < 1 + 1e-9, picked / units, level)

    def _covariance(self, left: Floats, right: Floats) -> Floats:
        """Return (A, H) that of two weighted means of independent units' values (A, H, L)."""
        left_mean, right_mean = (
            (values.reshape(-1, values.shape[-1]) @ self.kernel.T).reshape(*values.shape[:2], -1)
            for values in (left, right)
        )
        products = row_dot(left * right, self.spread_square[:, None])
        return products - row_dot(left_mean * right_mean, self.square[:, None])

    def expansion(self, indicator: Indicator, area_levels: Floats) -> tuple[Floats, Floats]:
        """Return a finite area's bias and standard deviation at (A, H), to order 1/N."""
        if indicator.kind == "quantile":
            level = indicator.level
            sd = self._share_sd(level)
            centre = self._rank(level) + (0.5 - level) * sd**2 / (level * (1 - level))
            low, high = (self._quantile(centre + step, area_levels) for step in (-sd, sd))
            return (low + high) / 2 - self._quantile(level, area_levels), (high - low) / 2

        mass, cumulative = self.mass[0, :, None], self.cumulative[0, :, None]
        y = self.scale.inverse(self.lattice.points + area_levels[..., None])
        top, bottom = (row_dot(y, w) for w in indicator.ratio_weights(mass, cumulative))
        ratio = indicator.ratio(top, bottom)
        if indicator.kind == "gini":
            income_below = np.cumsum(mass * y, axis=-1)
            influence, of_bottom = gini_influence(y, cumulative, income_below, ratio[..., None]), y
            # A unit's distance from itself is 0, where the endless population has a draw's.
            curvature = -row_dot(np.diff(y), self._share_variance[:, None, :-1])
        else:
            low, high = (self._quantile(p, area_levels)[..., None] for p in (FIFTH, 1 - FIFTH))
            influence = quintile_influence(y, low, high, ratio[..., None])
            of_bottom = np.minimum(y - low, 0.0)
            # Sampling blurs the edges of the fifths, which brings them nearer each other.
            curvature = -self._blur(1 - FIFTH, area_levels) - ratio * self._blur(FIFTH, area_levels)
        # At its cap the ratio does not move.
        inverse = divide(ratio < indicator.bounds(0.0)[1] * (1 - 1e-9), np.maximum(bottom, 0.0))
        bias = (curvature - self._covariance(influence, of_bottom) * inverse) * inverse
        return bias, np.sqrt(np.maximum(self._covariance(influence, influence), 0.0)) * inverse

    def _blur(self, level: float, area_levels: Floats) -> Floats:
        """Return (A, H) the bias of the income below a quantile: half its variance times Q'."""
        sd = self._share_sd(level)
        low, high = (self._quantile(level + step, area_levels) for step in (-sd, sd))
        return sd[:, None] * (high - low) / 4
