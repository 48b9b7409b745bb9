"""Whether the rows, and their y, suit the family."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.arrays import pad
from ..._inputs.arguments import FitArguments
from ..._inputs.doubts.plausibility import require_census
from ..._inputs.fit_inputs import FitInputs
from ..._inputs.sample.outcomes import with_checked_outcomes
from ..._inputs.sample.weights import refuse_negative
from ..._inputs.tables.labels import match_labels, read_labels
from ..._inputs.tables.numbers import read_vector
from ..._utils.messages import collect_warnings, in_areas, warn
from ...exceptions import ScaleWarning

_MARKS = {"normal": "sampling_variance", "binomial": "effective_sample_size", "poisson": "exposure"}


def check_rows(family: str, arguments: FitArguments) -> None:
    given = list(arguments.given(tuple(_MARKS.values())))
    if family == "poisson" and not given:
        raise ValueError(
            "family='poisson' takes a row for each area: its count as y, and as exposure its "
            "people at risk or its expected count. For unit rows use family='normal'."
        )
    # Tables of direct estimates often have both a variance and an effective sample size.
    spare = family != "poisson" and _MARKS[family] in given
    for name in given:
        if name != _MARKS[family] and (name == "exposure" or not spare):
            fitting = next(other for other, mark in _MARKS.items() if mark == name)
            raise ValueError(
                f"{name} belongs to family={fitting!r}, and the area rows of family={family!r} "
                f"take {_MARKS[family]}. Change the family, or drop {name}."
            )


def with_exposure_as_size(inputs: FitInputs, exposure: Any) -> FitInputs:
    """Let the exposure stand for the areas' sizes, since rates add up under it."""
    areas, table = inputs.areas, inputs.features.table
    if inputs.exposure is None or not np.isnan(areas.size).all():
        return inputs
    size = pad(inputs.exposure, len(areas.labels), np.nan)
    if table.n_rows > areas.n_sampled:
        # A row without a count may still have its exposure.
        values = read_vector(exposure, "exposure", table.n_rows, gaps_allowed=True)
        labels = (
            inputs.features.labels
            if inputs.features.labels is not None
            else read_labels(
                np.arange(table.n_rows) if table.index is None else table.index, "The index of X"
            )
        )
        with collect_warnings():  # These spellings have had theirs.
            places = match_labels(labels.values, areas.labels, "area", "area")[labels.codes]
        size[places] = np.where(values >= 0, values, np.nan)
    return replace(inputs, areas=replace(areas, size=size))


def with_checked_response(family: str, inputs: FitInputs) -> FitInputs:
    if family == "binomial":
        try:
            inputs = with_checked_outcomes(inputs)
        except ValueError as error:
            advice = str(error).replace("use level='area' with", "pass")
            raise ValueError(advice.replace("level='area' and ", "")) from None
        refuse_negative(inputs.weight, inputs.rows, allowed_elsewhere=False)
        require_census(inputs, "HierarchicalBayesRegressor(family='binomial')")
    if family == "poisson":
        y, sampled = inputs.y, inputs.areas.sampled
        if (y < 0).any():
            raise ValueError(
                f"y must be a count, but is negative in {in_areas(sampled[y < 0])}. Correct it, or "
                "set it to NaN where the count is missing or suppressed."
            )
        if (broken := np.abs(y - np.round(y)) > 1e-6).any():
            warn(
                ScaleWarning,
                f"y is no whole number in {in_areas(sampled[broken])}, but family='poisson' takes "
                "its noise to be a count's. If y is a rate, pass y * exposure. If it is a survey's "
                "weighted total, use family='normal' with sampling_variance.",
            )
    return inputs
