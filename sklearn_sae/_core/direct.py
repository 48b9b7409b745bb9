"""Design-based variances of weighted area means, ways to smooth them, and a rate's interval.

The Hájek and GREG variances of Särndal, Swensson and Wretman (1992).
"""

from __future__ import annotations

import numpy as np
from scipy.special import betaincinv

from .arrays import Floats, Groups, Mask, divide, row_dot
from .linalg import area_grams, cholesky, local_design


def regression_residuals(x: Floats, y: Floats, weight: Floats, groups: Groups) -> Floats:
    """Return (B, n) the residuals of each area's own regression on ``x`` (q, n)."""
    residuals = np.empty_like(y)
    for _, units, part in groups.chunks(len(x) + 1):
        share = part.shares(weight[units])
        design = local_design(x[:, units], share, part)[0]
        factor = cholesky(area_grams(design, share, part), part.counts)
        deviation = part.centre(y[:, units], share)[1]
        coef = factor.solve(part.sum((deviation * share)[:, None] * design))
        residual = deviation - np.einsum("bpn,pn->bn", part.spread(coef), design)
        varies = part.sum(residual**2) > 1e-18 * part.sum(deviation**2)
        residuals[:, units] = residual * part.spread(varies & (factor.rank < part.counts))
    return residuals


def direct_variance(residual: Floats, mean: Floats, share: Floats, groups: Groups) -> Floats:
    """Return (B, D) the with-replacement variance; 0 where the sample shows none."""
    counts = groups.counts
    terms = groups.centre(residual * share, groups.spread(1 / counts))[1]
    variance = groups.sum(terms**2) * divide(counts.astype(float), counts - 1)
    return np.where(variance > (1e-15 * mean) ** 2, variance, 0.0)


def korn_graubard(rate: Floats, size: Floats, level: float) -> tuple[Floats, Floats]:
    """Return Clopper and Pearson's limits at an effective size (Korn and Graubard 1998)."""
    tail, events, others = (1 - level) / 2, rate * size, (1 - rate) * size
    lower = np.where(events > 0, betaincinv(events, others + 1, tail), 0.0)
    upper = np.where(others > 0, betaincinv(events + 1, others, 1 - tail), 1.0)
    return np.fmin(lower, rate), np.fmax(upper, rate)


def pooled_variance(y: Floats, groups: Groups) -> Floats:
    """Return (B,) the within-area variance, or the overall one if no area has two units."""
    df = y.shape[1] - len(groups.counts)
    if df == 0:
        return y.var(axis=1, ddof=1)
    deviation = groups.centre(y, groups.spread(1 / groups.counts))[1]
    return row_dot(deviation, deviation) / df


def smooth_variances(variance: Floats, c: Floats, exact: Mask) -> Floats:
    """Regress log variance (B, D) on log effective size, and keep the positive ones' sum."""
    used = (variance > 0).astype(float)
    share = used / used.sum(axis=1, keepdims=True)
    log_size = -np.log(c) + (share @ np.log(c))[:, None]
    spread = row_dot(share, log_size**2)
    covariance = row_dot(share * log_size, np.log(np.where(variance > 0, variance, 1.0)))
    slope = divide(covariance, np.where(spread > 1e-12, spread, 0.0))
    shape = np.exp(np.clip(slope[:, None] * log_size, -50, 50))
    level = variance.sum(axis=1) / row_dot(used, shape)
    return np.where(exact, 0.0, level[:, None] * shape)
