"""Adjusting estimates to agree with a published figure."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ._core.arrays import Floats, divide
from ._inputs.population.reading import values_by_label
from ._inputs.tables.numbers import read_vector
from ._results.layout import added_levels
from ._results.regions import complete_column, labelled, read_regions
from ._results.table import coefficient_of_variation
from ._utils.messages import warn
from ._utils.parameters import check_choice
from .exceptions import ScaleWarning

_OTHER_SCALE = 10.0


def benchmark(
    estimates: pd.DataFrame, target: Any, weights: Any, *, method: str = "ratio", by: Any = None
) -> pd.DataFrame:
    """Adjust area estimates so that their weighted mean meets a target.

    The intervals are scaled or moved as the estimates are, and the squared adjustment
    is added to the MSE. That is an approximation: it takes the target as free of error, and
    ignores how the adjustment varies with the model's own errors.

    Parameters
    ----------
    estimates : DataFrame
        An estimator's ``estimates_``.
    target : float, or Series or dict by region
        The mean to meet: one overall, or one for each region of ``by``. With several
        indicators or periods, one for each of those: indexed by them alone or, with
        ``by``, as the result of :func:`aggregate` is.
    weights : Series or dict by area, or str
        Each area's weight in that mean, usually its population size, or the column
        of ``estimates`` that has it. The weights need not add up to 1.
    method : {"ratio", "difference", "mse"}, default="ratio"
        Multiply all estimates by one factor; add one constant; or adjust each in
        proportion to its weight times its MSE, which spares the precise ones.
    by : Series or dict by area, or str, default=None
        Each area's region, or the column or index level of ``estimates`` that has it.

    Returns
    -------
    DataFrame
        A copy of ``estimates`` with new ``estimate``, ``mse``, ``cv``, ``lower``
        and ``upper``.

    Examples
    --------
    >>> import pandas as pd
    >>> estimates = pd.DataFrame({"estimate": [10.0, 20.0], "mse": 1.0}, index=["a", "b"])
    >>> benchmark(estimates, 15, {"a": 300, "b": 100}, method="difference")
       estimate   mse
    a      12.5  7.25
    b      22.5  7.25
    """
    check_choice("method", method, ("ratio", "difference", "mse"))
    if not isinstance(estimates, pd.DataFrame):
        raise TypeError(
            f"estimates must be a data frame, not a {type(estimates).__name__}. Pass a fitted "
            "estimator's estimates_."
        )
    estimate, mse = complete_column(estimates, "estimate"), complete_column(estimates, "mse")
    regions = read_regions(estimates, weights, by)
    codes, share = regions.codes, regions.share
    goal, mean = _targets(target, regions.index, by is not None), regions.sum(share * estimate)

    if method == "ratio" and (goal * mean <= 0).any():
        raise ValueError(
            "method='ratio' needs the target and the estimates' weighted mean to have one sign, "
            "and neither to be 0. Use method='difference'."
        )
    _warn_of_other_scale(goal, mean, regions.sum(share * np.sqrt(mse)))
    direction = {"ratio": estimate, "difference": np.ones(len(codes)), "mse": share * mse}[method]
    leverage = np.bincount(codes, share * direction)
    if ((leverage == 0) & ~np.isclose(goal, mean, rtol=1e-12, atol=0)).any():
        raise ValueError(
            "method='mse' cannot move estimates whose MSE is all 0. Use method='difference'."
        )
    adjustment = direction * divide(goal - mean, leverage)[codes]

    estimate, mse = estimate + adjustment, mse + adjustment**2
    changed = {"estimate": estimate, "mse": mse, "cv": coefficient_of_variation(estimate, mse)}
    for name in {"lower", "upper"} & set(estimates.columns):
        end = estimates[name]
        changed[name] = end * (goal / mean)[codes] if method == "ratio" else end + adjustment
    return estimates.assign(**{name: changed[name] for name in changed if name in estimates})


def _targets(target: Any, index: pd.Index, regional: bool) -> Floats:
    """Return each region's target. Without regions, it may be keyed by indicator or period."""
    added = added_levels(index)
    if (
        not regional
        and len(index) == 1
        and np.ndim(target) == 0
        and not isinstance(target, Mapping)
    ):
        return read_vector([target], "target", 1)
    if not regional and not added:
        raise ValueError("target must be one number. For one in each region, pass `by` as well.")
    target = labelled(target, "target", " and ".join(["region"] * regional + added))
    if not regional and target.index.nlevels == 1:
        index = index.get_level_values(added[0])
    return values_by_label(target, index, "target", "by" if regional else "estimates")


def _warn_of_other_scale(goal: Floats, mean: Floats, error: Floats) -> None:
    larger, smaller = np.maximum(abs(goal), abs(mean)), np.minimum(abs(goal), abs(mean))
    odd = np.flatnonzero((larger > _OTHER_SCALE * smaller) & (abs(goal - mean) > 2 * error))
    if len(odd):
        warn(
            ScaleWarning,
            f"target is {goal[odd[0]]:.6g} where the estimates' weighted mean is "
            f"{mean[odd[0]]:.6g}, so it seems to be on another scale. It must be a mean: divide a "
            "total by the sum of the weights, and a percentage by 100.",
        )
