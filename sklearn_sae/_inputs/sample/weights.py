"""Design weights and calibrated weights."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._core.arrays import Floats, Mask
from ..._utils.messages import at_rows, in_areas, warn
from ...exceptions import CalibrationWarning
from ..areas import Areas
from ..fit_inputs import FitInputs
from ..tables.numbers import check_finite, read_vector, to_floats
from ..tables.table import Table
from .features import ORDER_RULE, WEIGHT_COLUMN, Features


def unused_rows(table: Table, sample_weight: Any, y: Any = None) -> Mask:
    """Tell which rows may have gaps: those of weight zero, and any that a given ``y`` lacks."""
    if y is not None:
        unused = unused_rows(table, sample_weight)
        response = read_vector(table.ignoring(unused).fill(y), "y", table.n_rows, gaps_allowed=True)
        unused = unused | np.isnan(response)
        if unused.all() and table.n_rows:
            raise ValueError("y is missing (NaN) in every row that has a weight. Check its column.")
        return unused
    if sample_weight is not None:
        unused = read_vector(sample_weight, "sample_weight", table.n_rows) == 0
    elif WEIGHT_COLUMN in (table.names or []):
        unused = to_floats(table.find(WEIGHT_COLUMN), f"Column '{WEIGHT_COLUMN}' of X") == 0
    else:
        return np.zeros(table.n_rows, dtype=bool)
    if unused.all() and table.n_rows:
        raise ValueError("Every weight is zero, which leaves no sample. Check sample_weight.")
    return unused


def read_weights(features: Features, sample_weight: Any) -> tuple[Floats, Floats | None]:
    """Return the weights to estimate with, and the design weights if they were given."""
    table = features.table
    design = None
    if sample_weight is not None:
        design = read_vector(sample_weight, "sample_weight", table.n_rows)
    weight = np.ones(table.n_rows) if design is None else design
    if features.weight_place is not None:
        name = f"Column '{WEIGHT_COLUMN}' of X"
        column = to_floats(table.column(features.weight_place), name)
        if np.isnan(column).all():
            raise ValueError(
                f"{name} is all NaN, as CalibrationTransformer.transform leaves it: weights "
                "belong to the fitted sample. Get them from fit_transform instead."
            )
        check_finite(column, name)
        # After a fit without labels the column is only a placeholder.
        if features.labels is not None or design is None:
            weight = column
        elif (column != 1).any():
            raise ValueError(
                f"X has the column '{WEIGHT_COLUMN}', but the regressor got no area labels. "
                "Pass area to it too, or set its area_column."
            )
    if not weight.any():
        raise ValueError("Every weight is zero, which leaves no sample. Check sample_weight.")
    return weight, design


def check_weight_column(weight: Floats, weight_sum: Floats, areas: Areas) -> None:
    """Refuse calibrated weights that a later step has evidently rescaled."""
    name, empty = f"Column '{WEIGHT_COLUMN}'", weight_sum <= 0
    if empty.any():
        raise ValueError(
            f"{name} adds up to 0 or less in {in_areas(areas.sampled[empty])}. {ORDER_RULE}"
        )
    ratio = weight_sum / areas.size[: areas.n_sampled]
    ratio = ratio[~np.isnan(ratio)]
    if len(ratio) and np.allclose(ratio, 1):
        return
    scaled = abs(weight.std() - 1) < 1e-9 or abs(weight.max() - 1) < 1e-9
    if scaled and np.ptp(weight) > 1e-9:
        raise ValueError(f"{name} has been through a scaler. {ORDER_RULE}")
    if len(ratio) and not np.allclose(ratio, ratio[0], rtol=1e-4):
        warn(
            CalibrationWarning,
            f"{name} does not add up to the areas' sizes, so it was not calibrated to this "
            "population. Give the transformer and the regressor the same population and "
            f"population_size. {ORDER_RULE}",
        )


def refuse_negative(
    weight: Floats, rows: np.ndarray, excused: Mask | bool = False, allowed_elsewhere: bool = True
) -> None:
    """Refuse negative design weights; ``rows`` are their places in X."""
    negative = (weight < 0) & ~np.asarray(excused)
    if negative.any():
        bad = np.bincount(rows[negative]) > 0
        if not allowed_elsewhere:
            raise ValueError(
                f"The weights are negative in {at_rows(bad)}, and this model cannot use such. Pass "
                "the design weights, or calibrate with allow_negative=False."
            )
        raise ValueError(
            f"sample_weight is negative in {at_rows(bad)}. Design weights are 0 or more, so "
            "correct them. Weights calibrated beforehand may be negative: pass them to "
            f"UnifiedRegressor, or as a column '{WEIGHT_COLUMN}' of X."
        )


def refuse_unnamed_weight_column(inputs: FitInputs) -> None:
    """Refuse a last covariate that adds up to every area's size, as weights do."""
    x, groups = inputs.x, inputs.groups
    if inputs.features.names is not None or len(x) < 2 or inputs.area_rows or (x[-1] == 1).all():
        return
    size = inputs.areas.size[: len(groups.counts)]
    size = np.where(np.isnan(size), groups.sum(inputs.weight), size)
    if len(size) > 1 and np.allclose(groups.sum(x[-1]), size, rtol=1e-9, atol=0):
        raise ValueError(f"X's last column holds weights that have lost their name. {ORDER_RULE}")
