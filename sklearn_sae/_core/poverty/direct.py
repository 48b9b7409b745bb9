"""Direct estimates of the indicators, and the linearized values that give their variances.

Linearization by influence functions: Deville (1999).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats, Groups, divide
from .indicators import FIFTH, RATIOS, TIE, Indicator, gini_influence, quintile_influence

_WOODRUFF_WIDTH = 1.96  # In standard errors of the share below a quantile.


@dataclass(frozen=True)
class _Ranked:
    """A sample sorted by income within areas; ``y`` and ``share`` are (n,)."""

    y: Floats
    share: Floats
    groups: Groups

    def running_sum(self, values: Floats) -> Floats:
        # Each area's total is taken out where the next begins, so rounding does not pile up.
        steps = values.copy()
        steps[self.groups.starts[1:]] -= self.groups.sum(values)[:-1]
        return np.cumsum(steps)

    @cached_property
    def cumulative(self) -> Floats:
        return self.running_sum(self.share)

    def quantile(self, level: Floats | float) -> Floats:
        """Return (D,) the first income to reach ``level``; midway to the next at a tie."""
        groups = self.groups
        excess = self.cumulative - groups.spread(np.broadcast_to(level, groups.counts.shape))
        counts = (groups.sum((excess < tie).astype(float)).astype(int) for tie in (-TIE, TIE))
        lower, upper = (self.y[groups.starts + np.minimum(c, groups.counts - 1)] for c in counts)
        return (lower + upper) / 2

    def linearize(self, indicator: Indicator) -> tuple[Floats, Floats]:
        """Return the estimates (D,) and each unit's influence (n,), up to a constant."""
        y, share, groups = self.y, self.share, self.groups
        if indicator.is_mean:
            values = indicator.unit_values(y)
            return groups.centre(values, share)
        if indicator.kind == "quantile":
            level, estimate = indicator.level, self.quantile(indicator.level)
            # The slope of the quantile function, across Woodruff's interval.
            reach = _WOODRUFF_WIDTH * np.sqrt(level * (1 - level) * groups.sum(share**2))
            low, high = np.maximum(level - reach, 0.0), np.minimum(level + reach, 1.0)
            slope = (self.quantile(high) - self.quantile(low)) / (high - low)
            return estimate, groups.spread(slope) * (y > groups.spread(estimate))

        top, bottom = (groups.sum(y * w) for w in indicator.ratio_weights(share, self.cumulative))
        estimate = indicator.ratio(top, bottom)
        ratio = groups.spread(estimate)
        if indicator.kind == "gini":
            influence = gini_influence(y, self.cumulative, self.running_sum(share * y), ratio)
        else:
            low, high = (groups.spread(self.quantile(level)) for level in (FIFTH, 1 - FIFTH))
            influence = quintile_influence(y, low, high, ratio)
        # The sample's own ratio is reported as it is, or not at all.
        estimate = divide(top, np.maximum(bottom, 0.0), np.nan)
        return estimate, divide(influence, groups.spread(np.maximum(bottom, 0.0)), np.nan)


def weighted_median(y: Floats, weight: Floats) -> float:
    return weighted_quantile(y, weight, 0.5)


def weighted_quantile(y: Floats, weight: Floats, level: float) -> float:
    order = np.argsort(y)
    return float(Indicator("quantile", level=level).of_rows(y[order][None], weight[order])[0])


def direct_indicators(
    indicators: tuple[Indicator, ...], y: Floats, weight: Floats, groups: Groups
) -> tuple[Floats, Floats]:
    """Return estimates (I, D) and linearized values (I, n), which are NaN for a function.

    An estimate's error is, to first order, the weighted mean of its area's linearized values.
    """
    order = np.lexsort((y, groups.spread(np.arange(len(groups.counts)))))
    ranked = _Ranked(y[order], groups.shares(weight)[order], groups)
    estimates = np.empty((len(indicators), len(groups.counts)))
    linearized = np.full((len(indicators), len(y)), np.nan)
    for i, indicator in enumerate(indicators):
        if indicator.function is None:
            estimates[i], influence = ranked.linearize(indicator)
            linearized[i, order] = groups.centre(influence, ranked.share)[1]
        else:
            areas = (np.split(values[order], groups.starts[1:]) for values in (y, weight))
            estimates[i] = [indicator.call(*area) for area in zip(*areas, strict=True)]
    return estimates, linearized


def indicators_of_whole_areas(
    indicators: tuple[Indicator, ...], y: Floats, people: Floats, groups: Groups
) -> Floats:
    """Return (I, D) the true values. A ratio to no income is at its cap, as the model's is."""
    values = direct_indicators(indicators, y, people, groups)[0]
    for row, indicator in zip(values, indicators, strict=True):
        if indicator.kind in RATIOS:
            least, most = indicator.bounds(0.0)
            row[:] = np.where(np.isnan(row), np.where(groups.varies(y), most, least), row)
    return values
