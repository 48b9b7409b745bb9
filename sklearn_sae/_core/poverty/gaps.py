"""How far each area's direct indicator lies from what the model expects of its sample.

The gaps are put on a scale on which areas are comparable, and on which a departure of the
area's population from the model shows at its full size. ``m`` areas have one to show.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints, divide
from .indicators import Indicator

_LEAST_RATE = 1e-3
# What one poor unit is taken to add, over its share of the weight. Where the model expects
# nobody below the line, it keeps the first who is from being decisive.
_STEPS = {"head_count": 1 / 2, "poverty_gap": 1 / 7, "poverty_severity": 1 / 10}
_MOST_LOST = 0.05  # Of the effective sample, for the sake of taking logarithms.
_NO_NOISE = 1e-9  # Of the values' size.


@dataclass(frozen=True)
class Evidence:
    """What the sample and the model say of one indicator in the ``D`` sampled areas."""

    observed: Floats  # (D,) the direct estimate
    variance: Floats  # (D,) and its own variance
    simulated: Floats  # (D, S)
    c: Floats  # (D,) the sum of the weights' squared shares


@dataclass(frozen=True)
class Gaps:
    """One indicator's gaps. A gap of g stands for a change of ``unit`` times g, to first order."""

    areas: Ints  # (m,)
    observed: Floats  # (m,)
    simulated: Floats  # (m, S) with means of 0
    least_noise: Floats  # (m,) a variance that is added to the simulations'
    own_noise: Floats  # (m,) the direct estimate's variance
    size: Floats  # (m,) the effective sample size
    unit: Floats  # (A,)
    logarithmic: bool
    seen: tuple[float, float]  # the range of the direct values, observed and simulated

    @property
    def noise(self) -> Floats:
        """(m,) a gap's variance under the model."""
        return self.simulated.var(axis=1, ddof=1) + self.least_noise

    @classmethod
    def of(
        cls, indicator: Indicator, evidence: Evidence, estimate: Floats, unit_sd: Floats
    ) -> Gaps:
        """Compare, given (A,) the estimates and one unit's spread, which are 0 where unknown."""
        values, c = np.column_stack([evidence.observed, evidence.simulated]), evidence.c
        sampled, known = slice(0, len(c)), (estimate != 0) | (unit_sd > 0)
        with np.errstate(invalid="ignore"):
            varies = evidence.simulated.std(axis=1) > _NO_NOISE * np.abs(values).max(axis=1)
        usable = (c < 1 - 1e-6) & (varies | indicator.uses_line) & known[sampled]
        positive = usable & (values.min(axis=1) > 0)
        logarithmic = bool(
            not indicator.uses_line
            and (estimate[known] > 0).all()
            and (1 / c) @ positive > (1 - _MOST_LOST) * ((1 / c) @ usable)
        )
        areas = np.flatnonzero(positive if logarithmic else usable)
        values, c, own = values[areas], c[areas], np.nan_to_num(evidence.variance[areas])
        seen = values.min(initial=np.inf), values.max(initial=-np.inf)
        least: Floats = np.zeros(len(areas))
        if logarithmic:
            unit, own = estimate, own / values[:, 0] ** 2
            values = np.log(values)
        else:
            unit = _linear_unit(indicator, estimate, unit_sd) * known
            # Holding the mean residual takes one unit's worth from each area's sample.
            divisor = unit[areas] * (1 - c)
            values, own = values / divisor[:, None], own / unit[areas] ** 2
            step = _STEPS[indicator.kind] * c / divisor if indicator.uses_line else _step(values)
            least = step**2
        values -= values[:, 1:].mean(axis=1, keepdims=True)
        return cls(areas, values[:, 0], values[:, 1:], least, own, 1 / c, unit, logarithmic, seen)


def _linear_unit(indicator: Indicator, estimate: Floats, unit_sd: Floats) -> Floats:
    if indicator.uses_line:
        rate = np.clip(estimate, _LEAST_RATE, 1 - _LEAST_RATE)
        return np.sqrt(rate * (1 - rate))
    typical = np.median(unit_sd[unit_sd > 0]) if unit_sd.any() else 1.0
    return np.maximum(unit_sd, 0.1 * typical)


def _step(values: Floats) -> Floats:
    """Return half the third moment over the second. For a rare count that is half of one case."""
    deviation = values[:, 1:] - values[:, 1:].mean(axis=1, keepdims=True)
    squares = deviation**2
    return divide((squares * deviation).sum(axis=1), 2 * squares.sum(axis=1))
