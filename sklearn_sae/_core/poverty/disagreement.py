"""Whether the poverty model agrees with its own sample.

Under the model an area's observed gap and its simulated ones are exchangeable, so both tests
are permutation tests, and need no gap to be normal. Their null distributions are matched in
three cumulants by a gamma distribution, as in Pearson (1959).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaincc, ndtr, stdtr

from ..arrays import Floats, Mask, divide
from .gaps import Gaps

_FALSE_ALARMS = 0.005  # Over both tests of all the indicators.
_MATTERS = 0.5  # Of the MSE. With so much left out, a 95% interval covers 89%.
_LARGE_SAMPLE = 100  # From this effective size on, an area is also tested alone.


@dataclass(frozen=True)
class SurveyTest:
    """Each indicator's tests (I,), with NaN where no area's sample could show anything."""

    bias: Floats  # the survey less the model, on average over the sampled areas
    bias_error: Floats
    bias_p_value: Floats
    spread: Floats  # the root mean square of the areas' own departures
    spread_p_value: Floats
    disagrees: Mask  # beyond chance, and by much beside the uncorrected estimates' errors
    corrected: bool

    @classmethod
    def of(cls, gaps: Sequence[Gaps], mse: Floats, corrected: bool) -> SurveyTest:
        """Test each indicator's gaps. ``mse`` (I, A) is the model's, and 0 for an exact area."""
        level = _FALSE_ALARMS / (2 * len(gaps))
        results = np.array([_test(*each, level) for each in zip(gaps, mse, strict=True)])
        bias, error, bias_p, spread, spread_p, disagrees = results.T
        return cls(bias, error, bias_p, spread, spread_p, disagrees > 0, corrected)

    def stored(self) -> dict[str, Any]:
        return {
            "bias": self.bias,
            "bias_error": self.bias_error,
            "bias_p_value": self.bias_p_value,
            "spread": self.spread,
            "spread_p_value": self.spread_p_value,
            "disagrees": self.disagrees,
            "corrected": self.corrected,
        }

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> SurveyTest:
        return cls(
            *(stored[key] for key in ("bias", "bias_error", "bias_p_value")),
            *(stored[key] for key in ("spread", "spread_p_value", "disagrees", "corrected")),
        )


def _test(gaps: Gaps, mse: Floats, level: float) -> tuple[float, ...]:
    if not len(gaps.areas):
        return np.nan, np.nan, np.nan, np.nan, np.nan, False
    values, variance = _pooled(gaps, 0.0)
    weight = 1 / variance / np.sum(1 / variance)
    upper = _upper_tail(weight[:, None] * values)
    bias, bias_p = float(weight @ gaps.observed), 2 * min(upper, 1 - upper)
    error = np.sqrt(weight**2 @ gaps.noise)

    values, variance = _pooled(gaps, bias)
    squares = values**2 / variance[:, None]
    excess = (gaps.observed - bias) ** 2 - gaps.noise
    own = max(float(np.average(excess, weights=1 / variance**2)), 0.0)
    spread_p = _upper_tail(squares) if len(gaps.areas) > 1 else 1.0

    unit, mse = gaps.unit[gaps.areas], mse[gaps.areas]
    matters = np.median(divide((bias**2 + own) * unit**2, mse)) > _MATTERS
    alone_p = _least_alone(gaps, (gaps.observed * unit) ** 2 > mse / _MATTERS, mse > 0)
    disagrees = (matters and min(bias_p, 2 * spread_p) < level) or 2 * alone_p < level
    spread_p = min(2 * spread_p, 2 * alone_p, 1.0)
    spread = np.sqrt(own * np.mean(unit**2))
    return bias * unit.mean(), error * unit.mean(), bias_p, spread, spread_p, disagrees


def _pooled(gaps: Gaps, bias: float) -> tuple[Floats, Floats]:
    """Return (m, 1 + S) all of each area's gaps about their mean, and (m,) their variance."""
    values = np.column_stack([gaps.observed - bias, gaps.simulated])
    values -= values.mean(axis=1, keepdims=True)
    return values, (values**2).mean(axis=1) + gaps.least_noise


def _upper_tail(terms: Floats) -> float:
    """Return the chance that one of each row, drawn at random, sums to more than column 0."""
    terms = terms - terms.mean(axis=1, keepdims=True)
    squares = terms**2
    sd = np.sqrt(squares.mean(axis=1).sum())
    if sd == 0:
        return 0.5
    z, skew = terms[:, 0].sum() / sd, (squares * terms).mean(axis=1).sum() / sd**3
    if abs(skew) < 1e-3:
        return float(ndtr(-z))
    shape = 4 / skew**2
    tail = float(gammaincc(shape, max(shape + 2 * z / skew, 0.0)))
    # A gamma's short tail ends too soon, so there the normal one is used.
    tail = max(tail, float(ndtr(-abs(z)))) if z * skew > 0 else float(ndtr(-z * np.sign(skew)))
    return tail if skew > 0 else 1 - tail


def _least_alone(gaps: Gaps, matters: Mask, modelled: Mask) -> float:
    """Return Bonferroni's p-value for the large samples, of which one may be far off alone.

    A sum over areas cannot show that, since no gap can be more than the largest of 1 + S.
    """
    large = (gaps.size >= _LARGE_SAMPLE) & modelled
    size = gaps.simulated.shape[1]
    sd = np.sqrt(np.maximum(gaps.noise, gaps.own_noise) * (1 + 1 / size))
    furthest = (np.abs(gaps.observed) / sd)[large & matters].max(initial=0.0)
    return float(2 * max(large.sum(), 1) * stdtr(size - 1, -furthest))
