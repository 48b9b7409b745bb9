"""One pass over the population's rows, for the models that are not linear in X."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from .._inputs.fit_inputs import FitInputs
from .._inputs.population.census import Chunk, add
from .._utils.messages import warn
from ..exceptions import PopulationWarning

_Result = TypeVar("_Result")

_ENDLESS = 1e9  # The units in an area of unknown size.


def _endless(summarize: Callable[[Chunk], _Result], chunk: Chunk) -> _Result:
    return summarize(replace(chunk, count=np.full(len(chunk.area), _ENDLESS)))


def reduce_population(
    inputs: FitInputs,
    summarize: Callable[[Chunk], _Result],
    combine: Callable[[_Result, _Result], _Result] = add,
) -> _Result:
    """Summarize the census. Without one the sample's rows stand in, under their weights."""
    groups, size = inputs.groups, inputs.areas.size
    if inputs.census is not None:
        unknown = np.isnan(size).all()
        return inputs.census.reduce(partial(_endless, summarize) if unknown else summarize, combine)
    if inputs.has_labels and groups.varies(inputs.x).any():
        warn(
            PopulationWarning,
            "No population was given, so each area's sampled rows stand in for its census, and "
            "the MSE is too small. Pass population; in a Pipeline, to the regressor as well.",
        )
    count = groups.shares(inputs.weight) * groups.spread(np.nan_to_num(size, nan=_ENDLESS))
    return summarize(Chunk(groups.spread(np.arange(len(size))), inputs.x, count, inputs.household))
