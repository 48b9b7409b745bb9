"""The targets of benchmarking: which rows need one, reading them, and doubts about them."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Floats, Mask
from .._core.benchmarking import RegionMeans
from .._inputs.population.reading import values_by_label
from .._inputs.tables.numbers import read_vector
from .._utils.messages import listing, warn
from ..exceptions import ScaleWarning, SmallAreaWarning
from .layout import added_levels
from .regions import labelled

_OTHER_SCALE = 10.0
_NOT_MEANS = re.compile(r"gini|quintile_share|median|quantile_[\d.]+")


def rows_that_add_up(estimates: pd.DataFrame) -> Mask:
    """Mark the rows that are means, by the table's ``attrs`` or, once those are lost, by name."""
    others = estimates.attrs.get("not_additive")
    if "indicator" not in added_levels(estimates.index):
        # A slice of several indicators keeps their attrs, and does not say which one it is.
        alone = bool(others) and len(others) == len(estimates.attrs.get("indicators", others))
        return np.full(len(estimates), not alone)
    labels = estimates.index.get_level_values("indicator")
    if others is None:
        others = [label for label in labels.unique() if _NOT_MEANS.fullmatch(str(label))]
    return ~labels.isin(others)


def warn_of_unused_targets(target: Any, index: pd.Index, additive: Mask) -> None:
    """Warn if ``target`` has a value for rows of ``index`` that do not add up."""
    if additive.all() or target is None:
        return
    which = "the indicator"
    if "indicator" in added_levels(index):
        unused = index[~additive].unique("indicator")
        if isinstance(target, pd.Series | Mapping):
            given = labelled(target, "target", "indicator").dropna().index.get_level_values(0)
            unused = unused[unused.isin(given)]
        elif additive.any():
            return
        if unused.empty:
            return
        which += " " + listing(unused)
    warn(
        SmallAreaWarning,
        f"target has a value for {which}, which does not add up: a region's Gini or quantile is no "
        "weighted mean of its areas'. Those rows are left as they are. Leave them out of target.",
    )


def read_targets(target: Any, index: pd.Index, regional: bool, name: str = "target") -> Floats:
    """Return each region's value. Without regions, it may be keyed by indicator or period."""
    added, number = added_levels(index), np.ndim(target) == 0 and not isinstance(target, Mapping)
    if not regional and len(index) == 1 and number:
        return read_vector([target], name, 1)
    whole = hasattr(target, "keys") and list(target.keys()) == ["all"]  # as aggregate gives it
    if not regional and not added and not whole:
        raise ValueError(f"{name} must be one number. For one in each region, pass `by` as well.")
    target = labelled(target, name, " and ".join(["region"] * regional + added))
    if not regional and added and target.index.nlevels == 1:
        index = index.get_level_values(added[0])
    return values_by_label(target, index, name, "by" if regional else "estimates")


def checked_direction(
    method: str, regions: RegionMeans, estimate: Floats, mse: Floats, target: Floats, given: bool
) -> Floats:
    """Return each row's move for a unit move of its region, if ``method`` can reach ``target``.

    A survey's own rate may well be 0, but a ``given`` one is taken for a mistake.
    """
    mean = regions.matrix @ estimate
    direction = regions.direction(method, estimate, mse)
    stuck = (regions.matrix @ direction == 0) & (np.abs(target - mean) > 1e-12 * np.abs(mean))
    opposed = target * mean <= 0 if given else target * mean < 0
    if method == "ratio" and (stuck | opposed).any():
        raise ValueError(
            "method='ratio' needs the target and the estimates' weighted mean to have one sign, "
            "and neither to be 0. Use method='difference'."
        )
    if stuck.any():
        raise ValueError(
            "method='mse' cannot move estimates whose MSE is all 0. Use method='difference'."
        )
    return direction


def warn_of_other_scale(goal: Floats, mean: Floats, error: Floats) -> None:
    larger, smaller = np.maximum(abs(goal), abs(mean)), np.minimum(abs(goal), abs(mean))
    odd = np.flatnonzero((larger > _OTHER_SCALE * smaller) & (abs(goal - mean) > 2 * error))
    if len(odd):
        warn(
            ScaleWarning,
            f"target is {goal[odd[0]]:.6g} where the estimates' weighted mean is "
            f"{mean[odd[0]]:.6g}, so it seems to be on another scale. It must be a mean: divide a "
            "total by the sum of the weights, and a percentage by 100.",
        )
