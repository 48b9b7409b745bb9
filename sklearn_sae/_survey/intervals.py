"""Intervals about the direct estimates."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri, stdtrit

from .._core.arrays import Floats, Ints, Mask, divide
from .._core.design_variance import replicate_rank
from .._core.direct import korn_graubard
from .._inputs.fit_inputs import FitInputs
from .direct import DirectEstimates


def is_rate(y: Floats) -> Mask:
    """Tell for responses (B, n) which hold nothing but 0 and 1."""
    return ((y == 0) | (y == 1)).all(axis=-1)


def _degrees_of_freedom(inputs: FitInputs, direct: DirectEstimates) -> Ints | None:
    if direct.by_design is None:
        return None
    df = direct.by_design.df
    if inputs.replicates is None:
        return df
    rank = replicate_rank(inputs.replicates, inputs.start_weight, inputs.groups)
    return np.minimum(df, np.maximum(rank, 1))


def direct_limits(
    inputs: FitInputs, y: Floats, direct: DirectEstimates, level: float
) -> tuple[Floats, Floats]:
    """Return (B, D) the lower and upper limits for the unit responses ``y`` (B, n)."""
    variance, raw, mean = direct.variance, direct.raw_variance, direct.mean
    assert variance is not None and raw is not None and direct.c is not None
    tail, df = (1 + level) / 2, _degrees_of_freedom(inputs, direct)
    quantile = ndtri(tail)
    if df is not None:
        pool = df.sum() or max(len(df) - 1, 1)
        quantile = stdtrit(np.where((raw > 0) & (df > 0), df, pool), tail)
    half_width = quantile * np.sqrt(variance)
    lower, upper = mean - half_width, mean + half_width

    # Negative weights can put a rate outside [0, 1], where it is no binomial share.
    rates = is_rate(y)[:, None] & (np.abs(mean - 0.5) < 0.5 + 1e-12) & ~direct.enumerated
    if rates.any():
        rate = np.clip(mean, 0, 1)
        size = divide(rate * (1 - rate), raw)
        if df is not None:
            size = size * (stdtrit(np.maximum(inputs.groups.counts - 1, 1), tail) / quantile) ** 2
        size = np.where(size > 0, size, 1 / direct.c)
        lower[rates], upper[rates] = korn_graubard(rate[rates], size[rates], level)
    return lower, upper
