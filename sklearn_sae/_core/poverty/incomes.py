"""The scale on which incomes follow a linear model, and the choice of its power.

Box and Cox (1964), with the power chosen as by Rojas-Perilla and others (2020).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Chebyshev

from ..arrays import Floats, geometric_mean
from .direct import weighted_median, weighted_quantile

_MAX_EXPONENT = 300.0  # Keeps squares of incomes finite.
_POWERS = np.linspace(0.0, 2.0, 9)
_MOST_POWER_ERROR = 0.5  # About the spread of a flat likelihood on [0, 2].
_LOWEST_SHIFTED = 0.1  # The lowest income after a shift, over the median one's lead on it.
_MOST_RAISED = 0.05  # Of the people.


@dataclass(frozen=True)
class IncomeScale:
    """The Box-Cox transformation of ``(y + shift) / unit``; none if ``power`` is None."""

    power: float | None
    shift: float = 0.0
    unit: float = 1.0
    power_error: float = 0.0  # The standard error of a power that was estimated.
    least: float = -np.inf  # What lower incomes were raised to before the fit.

    @property
    def floor(self) -> float:
        """The lowest income that the inverse gives."""
        return -np.inf if self.power is None else -self.shift

    def forward(self, y: Floats) -> Floats:
        if self.power is None:
            return y
        logs = np.log((y + self.shift) / self.unit)
        return np.expm1(self.power * logs) / self.power if self.power else logs

    def inverse(self, z: Floats) -> Floats:
        """Return incomes, cut off where ``z`` is below the transformation's range."""
        if self.power is None:
            return z
        if self.power:
            logs = np.maximum(self.power * z, -1.0)
            with np.errstate(divide="ignore"):
                np.log1p(logs, out=logs)
            logs /= self.power
            z = logs
        y = np.minimum(z, _MAX_EXPONENT)
        np.exp(y, out=y)
        if self.unit != 1:
            y *= self.unit
        if self.shift:
            y -= self.shift
        return y


@dataclass(frozen=True)
class PerturbedScale(IncomeScale):
    """A scale one standard error from the fitted one, moved and stretched to lie close to it."""

    origin: float = 0.0
    stretch: float = 1.0

    @classmethod
    def of(cls, scale: IncomeScale, y: Floats, intercept: bool) -> PerturbedScale:
        assert scale.power is not None
        power = scale.power + np.copysign(scale.power_error, 1 - scale.power)
        unit = geometric_mean(y + scale.shift)
        fitted, other = scale.forward(y), IncomeScale(power, scale.shift, unit).forward(y)
        here, there = (fitted.mean(), other.mean()) if intercept else (0.0, 0.0)
        stretch = np.linalg.norm(fitted - here) / np.linalg.norm(other - there)
        return cls(power, scale.shift, unit, origin=here - stretch * there, stretch=float(stretch))

    def forward(self, y: Floats) -> Floats:
        return self.origin + self.stretch * super().forward(y)

    def inverse(self, z: Floats) -> Floats:
        return super().inverse((z - self.origin) / self.stretch)


def least_income(y: Floats, weight: Floats) -> float:
    """Return what the lowest incomes are raised to, so that no single loss sets the shift."""
    return 0.0 if y.min() >= 0 else min(0.0, weighted_quantile(y, weight, _MOST_RAISED))


def positive_shift(y: Floats, weight: Floats | None = None) -> float:
    """Return what to add to make (n,) positive, in proportion to the currency's unit."""
    lowest = y.min()
    if lowest > 0:
        return 0.0
    lead = y[y > lowest] - lowest
    weight = np.ones(len(lead)) if weight is None else np.abs(weight[y > lowest])
    typical = weighted_median(lead, weight) if len(lead) else -lowest or 1.0
    return float(_LOWEST_SHIFTED * typical - lowest)


def choose_scale(
    y: Floats,
    transformation: str | None,
    log_likelihood: Callable[[Floats], Floats],
    intercept: bool,
    weight: Floats | None = None,
) -> IncomeScale:
    """Choose the scale for (n,). ``log_likelihood`` maps responses (B, n) to (B,)."""
    if transformation is None:
        return IncomeScale(None)
    shift = positive_shift(y, weight)
    if transformation == "log":
        return IncomeScale(0.0, shift)

    # In units of the geometric mean the Jacobian is 1, whatever the power.
    unit = geometric_mean(y + shift)

    def profile(powers: Floats) -> Floats:
        return log_likelihood(np.stack([IncomeScale(p, shift, unit).forward(y) for p in powers]))

    power, error = _best_power(profile)
    # An intercept absorbs the unit, so the coefficients can be those of the usual formula,
    # unless its "- 1" would swamp the incomes.
    return IncomeScale(power, shift, 1.0 if intercept and unit**power > 1e-4 else unit, error)


def _best_power(profile: Callable[[Floats], Floats]) -> tuple[float, float]:
    """Maximize over [0, 2] in two batches: a grid, then a polynomial about its best point.

    Also returns the step that lowers the log-likelihood by a half. That is the standard
    error, and less where the likelihood presses against an end of the range.
    """
    values = profile(_POWERS)
    if np.isinf(values).all():  # Every power fits perfectly.
        return 1.0, 0.0
    best = int(np.argmax(values))
    ends = _POWERS[max(best - 1, 0)], _POWERS[min(best + 1, len(_POWERS) - 1)]
    if np.isinf(values[best]):
        return float(_POWERS[best]), 0.0
    curve = Chebyshev.interpolate(profile, 7, domain=ends)
    if not np.isfinite(curve.coef).all():
        return float(_POWERS[best]), 0.0
    candidates = np.clip(np.append(curve.deriv().roots().real, ends), *ends)
    power = float(candidates[np.argmax(curve(candidates))])
    slope, bend = abs(curve.deriv()(power)), abs(curve.deriv(2)(power))
    return power, float(1 / max(slope + np.sqrt(slope**2 + bend), 1 / _MOST_POWER_ERROR))
