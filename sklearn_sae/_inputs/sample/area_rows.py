"""What is particular to rows that are each one area."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Floats, Ints
from ..._utils.messages import in_areas
from ..areas import Areas
from ..doubts.codes import (
    without_rounding_noise,
)
from ..fit_inputs import FitInputs
from ..tables.labels import Labels
from ..tables.numbers import read_vector
from .features import Features


def sizes_of_rows(sizes: Any, features: Features, labels: Labels) -> Any:
    """Index by area the sizes that come with area rows, which are their own population."""
    index = features.table.index
    by_row = not isinstance(sizes, pd.Series) or (index is not None and sizes.index.equals(index))
    if sizes is None or isinstance(sizes, Mapping) or not by_row:
        return sizes
    values = read_vector(sizes, "population_size", len(labels.codes))
    return pd.Series(values, index=labels.values[labels.codes])


def refuse_repeats(codes: Ints, areas: Areas, mark: str) -> None:
    repeated = np.flatnonzero(np.bincount(codes) > 1)
    if len(repeated):
        raise ValueError(
            f"area repeats {in_areas(areas.labels[repeated])}, but {mark} says that each row is "
            "one area. Remove the repeats or, if the rows are units, drop that argument."
        )


def read_by_area(values: Any, name: str, inputs: FitInputs) -> Floats | None:
    if values is None:
        return None
    numbers = read_vector(values, name, inputs.features.table.n_rows, gaps_allowed=True)[
        inputs.rows
    ]
    zero_allowed = name == "sampling_variance"
    if zero_allowed:
        numbers = without_rounding_noise(numbers, inputs.y)
    for bad, fault, fix in [
        (np.isnan(numbers), "missing (NaN)", "Give it, or set y to NaN to mark no sample."),
        (numbers < 0, "negative", "Correct these values."),
        ((numbers == 0) & (not zero_allowed), "0", "Set y to NaN to mark no sample."),
    ]:
        if bad.any():
            raise ValueError(
                f"{name} is {fault} beside a y in {in_areas(inputs.areas.sampled[bad])}. {fix}"
            )
    return numbers
