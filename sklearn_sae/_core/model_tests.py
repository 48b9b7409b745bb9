"""Tests of a fitted model, each referred to its distribution when the model holds.

A model's estimates are shrunk towards its own fit, so the textbook tests that compare them
with direct estimates reject correct models. These work on the standardized residuals.
The tests of bias and fit adapt those of Brown, Chambers, Heady and Heasman (2001).
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special, stats

from .arrays import Floats, Groups, Ints, divide
from .residuals import AreaResiduals, UnitSpread


def bias_test(residuals: AreaResiduals) -> float:
    """Test that residuals follow neither the fitted values, their squares nor the precision."""
    scores, df = residuals.patterns, max(residuals.left.sum(), 1.0)
    return float(stats.f.sf(np.mean(scores**2), len(scores), df)) if len(scores) else np.nan


def fit_test(residuals: AreaResiduals) -> tuple[float, float]:
    """Test that imprecise areas scatter as their sampling variances say; also give the score.

    Brown's statistic weighs each squared residual by (1 − γ)/(1 + γ). The part of those weights
    that estimating the variances has used up is taken out.
    """
    noise, df = residuals.noise, residuals.noise_df
    weight = noise / (2 - noise)
    used = np.column_stack([divide(residuals.total.min(), residuals.total), noise * (df == 0)])
    rest = weight - used @ np.linalg.lstsq(used, weight, rcond=1e-9)[0]
    if rest @ rest <= 1e-12 * (weight @ weight):
        return np.nan, 0.0
    expected = residuals.left
    variance = 2 * np.sum((rest * expected) ** 2) + (2 * (rest @ noise) ** 2 / df if df else 0.0)
    score = rest @ (residuals.z**2 - expected) / np.sqrt(variance)
    below = stats.pearson3.cdf(score, 8 * np.sum((rest * expected) ** 3) / variance**1.5)
    return float(2 * min(below, 1 - below)), float(score)


def equal_variance_test(spread: UnitSpread) -> tuple[float, float, float]:
    """Test that all areas share one unit variance, on the cube roots of theirs.

    Returns the p-value; the same with heavy tails allowed for; and the ratio of a high
    area's variance to a low one's, at one standard deviation each way.
    """
    df = spread.df[spread.df > 0]
    roots = np.cbrt(spread.squares[spread.df > 0] / df)
    if len(df) < 2 or not roots.any():
        return np.nan, np.nan, np.nan
    first, second = (special.poch(df / 2, k / 3) / (df / 2) ** (k / 3) for k in (1, 2))
    weight, roots = first**2 / (second - first**2), roots / first
    statistic = weight @ (roots / np.average(roots, weights=weight) - 1) ** 2
    p_values = stats.chi2.sf(
        statistic / np.array([1, 1 + max(spread.kurtosis, 0) / 2]), len(df) - 1
    )
    excess = np.sqrt(max(statistic - len(df) + 1, 0.0) / weight.sum())
    return float(p_values[0]), float(p_values[1]), float(np.exp(6 * excess))


def within_groups(values: Floats, codes: Ints) -> Floats:
    """Return deviations from their groups' means, of equal variance, for groups of 3 or more."""
    counts = np.bincount(codes)
    order = np.argsort(codes, kind="stable")
    groups = Groups(counts[counts > 0])
    size = groups.spread(groups.counts)
    deviation = groups.centre(values[order], 1 / size)[1]
    return (deviation * np.sqrt(divide(size, size - 1)))[size > 2]


def morans_i(values: Floats, links: Any) -> tuple[float, float]:
    """Return Moran's I under rows that add up to 1, and the p-value of so high a one."""
    linked = np.flatnonzero(np.asarray(links.sum(axis=1)).ravel())
    n, values, links = len(linked), values[linked], links[linked][:, linked]
    if n < 4 or not np.ptp(values):
        return np.nan, np.nan
    weights = links.multiply(1 / np.asarray(links.sum(axis=1)).reshape(-1, 1)).tocsr()
    values = values - values.mean()
    statistic = values @ (weights @ values) / (values @ values)
    both = weights + weights.T
    s1, s2 = both.power(2).sum() / 2, np.sum(np.asarray(both.sum(axis=1)) ** 2)
    variance = (n**2 * s1 - n * s2 + 3 * n**2) / (n**2 * (n**2 - 1)) - 1 / (n - 1) ** 2
    score = (statistic + 1 / (n - 1)) / np.sqrt(variance) if variance > 1e-12 else np.nan
    skewness = (both @ both).multiply(both).sum() / s1**1.5
    return float(statistic), float(stats.pearson3.sf(score, skewness))
