"""Closed-form moment estimators of the two variances.

Fitting of constants (Henderson, 1953), as used by Prasad and Rao (1990).
"""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, row_dot
from ..linalg import apply
from .likelihood import NEGLIGIBLE, Curves, Profile


def _residual_traces(profile: Profile, weight: Floats, diagonal: Floats) -> tuple[float, float]:
    """Return tr(MC) and tr(MCMC), M the residual maker under ``weight``, C diagonal."""
    inverse = profile.inverse_gram(weight[None])[0]
    first = inverse @ profile.x.gram((weight * diagonal)[None])[0]
    second = inverse @ profile.x.gram((weight * diagonal**2)[None])[0]
    return (
        float(diagonal.sum() - np.trace(first)),
        float(diagonal @ diagonal - 2 * np.trace(second) + np.trace(first @ first)),
    )


def _henderson_terms(profile: Profile) -> tuple[int, float, float]:
    """Return n - rank[X Z], tr(Z'MZ) and tr((Z'MZ)^2)."""
    counts = 1 / profile.k[0]
    error_df = profile.n_rows - len(counts) - int(np.count_nonzero(profile.within))
    return error_df, *_residual_traces(profile, counts, counts)


def henderson(curves: Curves) -> tuple[Floats, Floats]:
    """Return the area and unit variances (B,) by Henderson's method III."""
    error_df, trace, _ = _henderson_terms(curves.profile)
    unit = curves.within_rss / error_df
    ols_rss = curves.regress(np.zeros(len(unit)))[3]
    return np.maximum(0.0, (ols_rss - curves.profile.df * unit) / trace), unit


def henderson_contrast_variance(profile: Profile, area: Floats, unit: Floats) -> Floats:
    """Return the variance of ``unit * area_hat - area * unit_hat`` under that method."""
    error_df, trace, trace_of_square = _henderson_terms(profile)
    between_df = profile.df - error_df
    v_unit = 2 * unit**2 / error_df
    v_both = -between_df * v_unit / trace
    v_area = profile.df * between_df * unit**2 / error_df
    v_area = 2 * (v_area + 2 * trace * unit * area + trace_of_square * area**2) / trace**2
    return unit**2 * v_area + area**2 * v_unit - 2 * unit * area * v_both


def size_contrast(profile: Profile) -> tuple[Floats, float, float]:
    """Return ``k`` about its residual-space mean, that mean, and tr(MCMC) of the former.

    The trace is zero exactly where area rows cannot tell the two variances apart.
    """
    k, ones = profile.k[0], np.ones(profile.n_rows)
    df = profile.n_rows - len(profile.within)
    mean = k.mean() + _residual_traces(profile, ones, k - k.mean())[0] / df
    return k - mean, float(mean), _residual_traces(profile, ones, k - mean)[1]


def pooled_moments(curves: Curves) -> tuple[Floats, Floats]:
    """Return both variances (B,) from two quadratic forms of the OLS residuals."""
    profile, x = curves.profile, curves.profile.x.values
    contrast, mean, trace = size_contrast(profile)
    inverse = profile.inverse_gram(np.ones((1, len(x))))
    residual = curves.y - apply(inverse, curves.y @ x) @ x.T
    total = np.maximum(row_dot(residual, residual), NEGLIGIBLE**2) / profile.df
    unit = residual**2 @ contrast / trace
    area = np.where(unit < total / mean, total - np.maximum(unit, 0) * mean, 0.0)
    return area, np.clip(unit, 0.0, total / mean)
