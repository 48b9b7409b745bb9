"""A response that must be 0 or 1, or a rate."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._utils.messages import listing, quote
from ..fit_inputs import FitInputs
from ..tables.arrow import without_dictionary
from ..tables.numbers import holds_categories

_YES = ("yes", "y", "true", "t", "sí", "si", "oui", "ja")


def refuse_text_outcome(y: Any) -> None:
    """Show how to recode a response such as yes and no."""
    y = without_dictionary(y)
    values = y if hasattr(y, "dtype") else np.asarray(y, dtype=object)
    if np.ndim(values) != 1 or not holds_categories(values):
        return
    levels = pd.Series(np.asarray(values, dtype=object)).dropna().unique().tolist()
    if all(isinstance(level, str) for level in levels):
        event = next((level for level in levels if level.strip().casefold() in _YES), levels[0])
        raise ValueError(
            f"y must be 0 or 1, but holds the text {listing(levels)}. Say which one counts, as in "
            f"y == {quote(event)}."
        )


def with_checked_outcomes(inputs: FitInputs) -> FitInputs:
    """Remove y's rounding errors, if it holds outcomes or, in area rows, rates."""
    y, area_rows = inputs.y, inputs.area_rows
    cleaned = np.clip(y, 0, 1) if area_rows else (y > 0.5).astype(float)
    wrong = np.abs(y - cleaned) > 1e-9
    if not wrong.any():
        return replace(inputs, y=cleaned)
    values = np.unique(y)
    if area_rows:
        fix = "If it is in percent, pass y / 100; if it counts events, divide by the sample size."
        raise ValueError(f"y must be a rate from 0 to 1, but has {listing(y[wrong])}. {fix}")
    if len(values) == 2:
        fix = f"Say which one counts, as in y == {values[0]:g} or y == {values[1]:g}."
    elif 0 <= values[0] <= values[-1] <= 1:
        fix = "If the rows are areas' rates, use level='area' with effective_sample_size."
    else:
        fix = (
            f"Recode it, as in y > {np.median(y):g}. If the rows are areas' rates in percent, pass "
            "y / 100, with level='area' and effective_sample_size."
        )
    raise ValueError(f"y must be 0 or 1, but has {listing(values)}. {fix}")
