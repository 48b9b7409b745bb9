"""The few sums of a fit's residuals that its diagnostics need. No unit is kept.

Area residuals are standardized as in Battese, Harter and Fuller (1988).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Floats, Groups, Ints, divide, row_dot

_DEGENERATE = 1e-6  # The share of a direction that the fit must have left free.


@dataclass(frozen=True)
class AreaResiduals:
    """The sampled areas' residuals, each (D,) unless marked."""

    z: Floats  # standardized
    total: Floats  # the variances that z was standardized by
    noise: Floats  # sampling error's share of those
    noise_df: float  # behind the noise's level: infinite if given, 0 if fitted to z alone
    left: Floats  # the variance of z that fitting the coefficients leaves
    patterns: Floats  # (k,) independent standard scores of z along ``bias_patterns``

    @classmethod
    def of(
        cls,
        z: Floats,
        x: Floats,
        dual: Floats,
        fitted: Floats,
        total: Floats,
        noise: Floats,
        noise_df: float,
    ) -> AreaResiduals:
        """Describe ``z`` whose covariance is ``I − x dual' − dual x'``, both (D, p)."""
        patterns = bias_patterns(fitted, total, noise)
        absorbed = (patterns.T @ x) @ (dual.T @ patterns)
        scores = standard_scores(z @ patterns, np.eye(len(absorbed)) - absorbed - absorbed.T)
        return cls(z, total, noise, noise_df, 1 - 2 * row_dot(x, dual), scores)

    @classmethod
    def of_areas(
        cls, z: Floats, x: Floats, fitted: Floats, total: Floats, noise: Floats, noise_df: float
    ) -> AreaResiduals:
        """Describe what a weighted regression on ``x`` (D, p) leaves of ``z``."""
        design = x / np.sqrt(total)[:, None]
        inverse = np.linalg.pinv(design)
        z = z - design @ (inverse @ z)
        return cls.of(z, design, inverse.T / 2, fitted, total, noise, noise_df)

    def stored(self) -> dict[str, Any]:
        variances = {"total": self.total, "noise": self.noise, "noise_df": self.noise_df}
        return {"z": self.z, "left": self.left, "patterns": self.patterns} | variances

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> AreaResiduals:
        return cls(
            *(stored[key] for key in ("z", "total", "noise", "noise_df", "left", "patterns"))
        )


def bias_patterns(fitted: Floats, total: Floats, noise: Floats) -> Floats:
    """Return (D, k) an orthonormal basis for a quadratic in the fit, and a trend in precision."""
    fitted, noise = fitted - fitted.mean(), noise - noise.mean()
    fitted = divide(fitted, fitted.std(keepdims=True))
    shapes = np.column_stack([np.ones_like(fitted), fitted, fitted**2, noise])
    basis, size, _ = np.linalg.svd(shapes / np.sqrt(total)[:, None], full_matrices=False)
    return basis[:, size > 1e-7 * size[0]]


def standard_scores(values: Floats, covariance: Floats) -> Floats:
    variance, turn = np.linalg.eigh(covariance)
    free = variance > _DEGENERATE
    return (values @ turn)[free] / np.sqrt(variance[free])


@dataclass(frozen=True)
class UnitSpread:
    """How unit residuals scatter about the means of their areas, or of their clusters."""

    squares: Floats  # (D,)
    df: Ints  # (D,)
    kurtosis: float  # the excess
    trend: float  # the standard score of the squares' slope on the fitted values
    growth: float  # that slope, for one standard deviation, over the mean square

    def stored(self) -> dict[str, Any]:
        shape = {"kurtosis": self.kurtosis, "trend": self.trend, "growth": self.growth}
        return {"squares": self.squares, "df": self.df} | shape

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> UnitSpread:
        return cls(*(stored[key] for key in ("squares", "df", "kurtosis", "trend", "growth")))


def unit_spread(
    x: Floats, y: Floats, coef: Floats, groups: Groups, by_area: Groups | None
) -> UnitSpread:
    """Reduce ``x`` (q, n) and ``y`` (n,). ``groups`` are areas, or clusters given ``by_area``."""
    squares: Floats = np.empty(len(groups.counts))
    sums = np.zeros((3, 3))
    origin, unit = coef @ x[:, 0], np.abs(y - y[0]).max() or 1.0
    for some, rows, part in groups.chunks(4):
        counts = part.counts
        # Rows: 1, the fitted value and the squared residual, for units that have company.
        terms = np.empty((3, rows.stop - rows.start))
        np.subtract(coef @ x[:, rows], origin, out=terms[1])
        residual = (y[rows] - y[0] - terms[1]) / unit
        residual -= part.spread(part.sum(residual) / counts)
        residual *= residual
        squares[some] = part.sum(residual)
        terms[0] = part.spread(counts > 1)
        terms[1] *= terms[0] / unit
        np.multiply(residual, part.spread(divide(counts, counts - 1)), out=terms[2])
        sums += terms @ terms.T

    mean = sums[0] / max(sums[0, 0], 1)
    covariance = sums / max(sums[0, 0], 1) - np.outer(mean, mean)
    kurtosis = trend = growth = 0.0
    if mean[2] > 1e-24 and covariance[2, 2] > 0:
        kurtosis = covariance[2, 2] / mean[2] ** 2 - 2
        if covariance[1, 1] > 1e-12 * (mean[1] ** 2 + mean[2]):
            slope = covariance[1, 2] / np.sqrt(covariance[1, 1])
            # The squares of a group's residuals are correlated, and in a pair they are equal.
            counts = groups.counts[groups.counts > 1]
            size = counts.sum() ** 2 / (counts**2 / (counts - 1)).sum()
            trend, growth = slope * np.sqrt(size / covariance[2, 2]), slope / mean[2]
    df = groups.counts - 1
    if by_area is not None:
        squares, df = by_area.sum(squares), np.add.reduceat(df, by_area.starts)
    return UnitSpread(squares, df, float(kurtosis), float(trend), float(growth))
