"""Tests of a population, and of a model's estimates, against the survey.

A weighted mean's variance is the usual one for sampling units drawn with replacement (Wolter
2007, chapter 2). Its degrees of freedom are Satterthwaite's (1946), and skewness is allowed for by
the transformation of Hall (1992). Where two variances are at hand the larger is used, because a
sample that misses a long tail understates the mean and the variance at once.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from .arrays import Floats, Groups, Ints, divide, sum_by
from .design import Design, ReplicateWeights

_ROUNDING = 1e-9  # A gap below this share of what is compared is none.
_GLANCE = 1000  # So many values show the shape of a covariate.


@dataclass(frozen=True)
class Gaps:
    """Differences that chance alone should explain, each (k,)."""

    gap: Floats
    std_error: Floats
    p_value: Floats


@dataclass(frozen=True, eq=False)
class WeightedSample:
    """Units sorted by area, with how they were drawn."""

    weight: Floats  # (n,) 0 for a unit that is left out
    groups: Groups
    design: Design | None = None
    replicates: ReplicateWeights | None = None

    def gaps(self, values: Floats, expected: Floats, unit_variance: Floats | None = None) -> Gaps:
        """Test that ``values`` (k, n) have the area means ``expected`` (k, D), on average.

        ``unit_variance`` (k,) is the population's within areas, or 0 where that is not known.
        """
        share = self.weight / self.weight.sum()
        squares = self.groups.sum(share**2)
        floor = np.zeros(len(values)) if unit_variance is None else unit_variance * squares.sum()
        known, moments = floor > 0, np.empty((5, len(values)))
        for j, row in enumerate(values):
            centre = self.groups.spread(expected[j].astype(float))
            moments[:, j] = self._moments(np.subtract(row, centre, out=centre), share)
            if unit_variance is not None and not known[j]:
                floor[j], known[j] = _implied_variance(row, expected[j], squares)
        gap, variance, design_effect, skewness, df = moments
        error = np.sqrt(np.maximum(variance, floor * np.maximum(design_effect, 1)))
        gap[np.abs(gap) <= _ROUNDING * np.abs(expected).max(axis=1, initial=0.0)] = 0.0
        t = divide(gap, np.maximum(error, _ROUNDING * np.abs(gap)))
        a = np.where(known, 0.0, skewness)
        unskewed = t + a * t**2 / 3 + a**2 * t**3 / 27 + a / 6
        return Gaps(gap, error, 2 * special.stdtr(df, -np.minimum(np.abs(t), np.abs(unskewed))))

    def _moments(self, deviation: Floats, share: Floats) -> tuple[float, ...]:
        """Return the mean, its variance, design effect and skewness, and degrees of freedom.

        ``deviation`` is overwritten.
        """
        terms: Floats = deviation * share
        mean = terms.sum()
        deviation -= mean
        centred: Floats = deviation * share
        independent = float(centred @ centred) * len(terms) / (len(terms) - 1)
        terms, centred = self._by_unit(terms), self._by_unit(centred)
        n_units, df = len(terms), len(terms) - 1
        scale, plain = float(terms @ terms), float(centred @ centred)
        if not scale or not df:
            return mean, 0.0, 1.0, 0.0, np.nan if scale else np.inf
        # In place, since on a large sample new arrays cost more than the arithmetic.
        terms *= terms
        terms /= scale
        own_df = 2 / max(float(terms @ terms) - 1 / n_units, 1e-12)
        np.multiply(centred, centred, out=terms)
        terms /= plain or 1.0
        skewness, variance = float(terms @ centred) / (np.sqrt(plain) or 1.0), plain * n_units / df
        if self.replicates is not None:
            weights = self.replicates.weights * (share != 0)
            means = divide(weights @ deviation, weights.sum(axis=1))
            variance, df = float(self.replicates.scale @ means**2), len(means) - 1
        elif self.design is not None:
            variance, df = _stratified(centred, self.design)
        return mean, variance, variance / (independent or np.inf), skewness, max(min(df, own_df), 1)

    def _by_unit(self, terms: Floats) -> Floats:
        """Add up (n,) by primary sampling unit."""
        if self.design is None:
            return terms
        return sum_by(self.design.psu, self.design.clusters.sum(terms), len(self.design.stratum))

    def overlap(self, y: Floats) -> float:
        """Return the factor by which clusters that span areas raise the variance of a sum."""
        design = self.design
        if design is None or len(design.psu) == np.count_nonzero(np.bincount(design.psu)):
            return 1.0
        deviation = self.groups.centre(y, self.groups.spread(1 / self.groups.counts))[1]
        apart = design.clusters.sum(deviation * self.weight)
        together = sum_by(design.psu, apart)
        return max(float(together @ together / (apart @ apart or np.inf)), 1.0)


def _implied_variance(values: Floats, means: Floats, squares: Floats) -> tuple[float, bool]:
    """Return what the population's means (D,) suggest of a variance, and whether that is exact.

    ``squares`` (D,) are the areas' sums of squared weights. Values of 0 and 1 have a binomial
    variance, and others that are never negative are given a log-normal upper tail.
    """
    some = values[:: max(len(values) // _GLANCE, 1)]
    if some.min() < 0 or means.min() < 0:
        return 0.0, False
    positive = some[some > 0]
    if means.max() <= 1 + _ROUNDING and (positive == 1).all():
        return float(squares @ (means * np.maximum(1 - means, 0))), True
    if not len(positive):
        return 0.0, False
    middle, high = np.log(np.sort(positive)[[len(positive) // 2, int(0.95 * len(positive))]])
    spread = min((high - middle) / special.ndtri(0.95), 4.0)
    relative = np.exp(spread**2) * len(some) / len(positive) - 1
    return float((squares @ means) ** 2 / squares.sum() * relative), False


def _stratified(totals: Floats, design: Design) -> tuple[float, int]:
    """Return the variance of the sum of (P,) totals, and its degrees of freedom."""
    stratum, counts = design.stratum, design.stratum_size
    # A stratum of one unit is centred on the grand mean, which is zero.
    centre = divide(sum_by(stratum, totals, len(counts)), counts) * (counts > 1)
    squares = sum_by(stratum, totals**2, len(counts)) - counts * centre**2
    variance = np.maximum(squares, 0) @ (divide(counts, counts - 1, 1.0) * (1 - design.fraction))
    return float(variance), len(totals) - int((np.bincount(stratum) > 1).sum())


def group_gaps(
    difference: Floats, weight: Floats, variances: Floats, group: Ints, area: Ints
) -> Gaps:
    """Test the weighted mean of ``difference`` (m,) in each group, numbered from 0.

    ``variances`` (k, m) are other views of each difference's variance. One more is their scatter
    between areas, in which the rows of one ``area`` count together.
    """
    share = weight / sum_by(group, weight)[group]
    gap = sum_by(group, share * difference)
    pairs, pair = np.unique(group * (area.max() + 1) + area, return_inverse=True)
    owner = pairs // (area.max() + 1)
    terms, n_areas = sum_by(pair, share * (difference - gap[group])), np.bincount(owner)
    scatter = sum_by(owner, terms**2) * divide(n_areas, n_areas - 1)
    error = np.sqrt(np.max([scatter, *(sum_by(group, share**2 * v) for v in variances)], axis=0))
    return Gaps(gap, error, 2 * special.ndtr(-np.abs(divide(gap, error))))


def _normal_scores(values: Floats) -> Floats:
    """Replace values by the normal quantiles of their ranks, so that no outlier decides a test."""
    _, place, counts = np.unique(values, return_inverse=True, return_counts=True)
    return special.ndtri((np.cumsum(counts) - counts / 2) / len(values))[place]


def agreement_within(values: Floats, group: Ints) -> tuple[float, float]:
    """Return the correlation within groups and its p-value, by analysis of variance."""
    scores, counts = _normal_scores(values), np.bincount(group)
    n, k = len(values), np.count_nonzero(counts)
    if k < 2 or n - k < 2 or not np.ptp(scores):
        return np.nan, np.nan
    means = divide(sum_by(group, scores), counts)
    between = counts @ (means - scores.mean()) ** 2 / (k - 1)
    within = max(np.sum((scores - means[group]) ** 2) / (n - k), 1e-12 * between)
    size = (n - counts @ counts / n) / (k - 1)
    correlation = (between - within) / (between + (size - 1) * within)
    return float(correlation), float(special.fdtrc(k - 1, n - k, between / within))


def agreement_in_periods(values: Floats, area: Ints, period: Ints) -> tuple[float, float]:
    """Return the same for periods, about each area's own mean.

    An area's periods are correlated, so each period has a t test across areas to itself, and
    the least p-value is multiplied by their number.
    """
    counts = np.bincount(area)
    kept = counts[area] > 1
    if not kept.any():
        return np.nan, np.nan
    values = (values - divide(sum_by(area, values), counts)[area])[kept]
    scores, period = _normal_scores(values), period[kept]
    n = np.bincount(period)
    means = divide(sum_by(period, scores), n)
    variance = divide(sum_by(period, (scores - means[period]) ** 2), n * (n - 1))
    tested = (n > 2) & (variance > 0)
    if not tested.any():
        return np.nan, np.nan
    p_values = 2 * special.stdtr(n[tested] - 1, -np.abs(means[tested]) / np.sqrt(variance[tested]))
    return agreement_within(values, period)[0], float(min(p_values.min() * tested.sum(), 1.0))
