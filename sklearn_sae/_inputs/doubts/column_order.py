"""Noticing that columns which were matched by position are in different orders."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..._core.arrays import Floats, divide
from ..._utils.messages import quote, warn
from ...exceptions import PopulationWarning
from ..sample.features import TRANSFORM_FIX

_CLEAR_GAIN = 30.0  # in a sum of squared standard scores


def warn_if_reordered(
    titles: list[Any], x: Floats, sample_means: Floats, means: Floats, c: Floats
) -> None:
    """Warn if the population's (q, D) means fit the sample's far better in another order."""
    listed = ~np.isnan(means).any(axis=0)
    if len(x) < 2 or not listed.any():
        return
    ours, theirs = (part[:, listed] / np.sqrt(c[listed]) for part in (sample_means, means))
    gaps = (ours**2).sum(axis=1)[:, None] - 2 * ours @ theirs.T + (theirs**2).sum(axis=1)
    misfit = divide(gaps, np.array([column.var() for column in x])[:, None])
    if not np.isfinite(misfit).all():
        return
    best = linear_sum_assignment(misfit)[1]
    moved = np.flatnonzero(best != np.arange(len(x)))
    now, then = misfit[moved, moved].sum(), misfit[moved, best[moved]].sum()
    if now > 1.5 * then + _CLEAR_GAIN:
        warn(
            PopulationWarning,
            "Without names on both, the population's columns were matched to X's by position. But "
            f"column {quote(titles[moved[0]])} of X looks like the one matched to column "
            f"{quote(titles[best[moved[0]]])}. Put them in one order, or use data frames. "
            f"{TRANSFORM_FIX}",
        )
