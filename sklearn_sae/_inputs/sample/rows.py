"""The rows of X with their response, weights, labels and sampling units."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Floats, Ints, Mask
from ..arguments import FitArguments
from ..tables.labels import Labels, read_labels
from ..tables.numbers import read_vector
from ..tables.table import Table
from .design import (
    SamplingUnits,
    read_sampling_units,
)
from .features import Features, area_as_given, read_features
from .strata import Strata, count_clusters, read_fractions
from .weights import read_weights, unused_rows


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows of X, still in its order."""

    features: Features
    y: Floats
    weight: Floats
    design_weight: Floats | None
    observed: Mask  # the rows that the model is fitted to
    kept: Ints  # those, and area rows without sample
    labels: Labels  # of the kept rows
    rows_without_y: int  # that had a weight


def read_sample(
    table: Table, y: Any, arguments: FitArguments, area_column: Any, impute: bool
) -> Sample:
    n_rows, area_rows = table.n_rows, arguments.area_rows
    unused = unused_rows(table, None if area_rows else arguments.sample_weight)
    weightless = unused.sum()
    if impute and not area_rows:
        unused = unused_rows(table, arguments.sample_weight, y)
    table = table.ignoring(unused)
    features = read_features(table, arguments.area, area_column)
    response: Floats = np.zeros(n_rows)
    if y is not None:
        response = read_vector(table.fill(y), "y", n_rows, gaps_allowed=area_rows)

    labels, sizes = features.labels, arguments.population_size
    if area_rows:
        if arguments.sample_weight is not None or features.weight_place is not None:
            raise ValueError(
                f"Weights belong to unit rows, but {arguments.area_row_mark} says that each row "
                "is an area. Drop one or the other."
            )
        weight, design_weight = np.ones(n_rows), None
        observed, kept = ~np.isnan(response), np.arange(n_rows)
        if labels is None:
            labels = read_labels(kept if table.index is None else table.index, "The index of X")
    else:
        weight, design_weight = read_weights(features, arguments.sample_weight)
        observed, kept = ~unused, np.flatnonzero(~unused)
        if labels is None:
            labels = _one_area(n_rows, arguments.population, sizes)
        elif arguments.population is None and not isinstance(sizes, pd.Series | Mapping | None):
            raise ValueError(
                "Without population, population_size must be a Series indexed by area. "
                "Pass such a Series, or the population whose rows it describes."
            )
        if len(kept) < n_rows:
            labels = labels.take(kept)
    if observed.sum() < 2:
        raise ValueError(
            f"At least 2 rows with data are needed, and there is {observed.sum()} sample. "
            "Check the filter that produced X, and for gaps in y or weights of zero."
        )
    without_y = int(unused.sum() - weightless)
    return Sample(features, response, weight, design_weight, observed, kept, labels, without_y)


def _one_area(n_rows: int, population: Any, population_size: Any) -> Labels:
    if population is not None or population_size is not None:
        raise ValueError(
            "A population was given, but no area labels for the sample. Pass area=..., or set "
            "area_column. Labels passed as `groups` go to the splitter, not to the estimator."
        )
    return Labels(np.zeros(n_rows, dtype=np.intp), pd.Index(["all"]))


def read_units(
    arguments: FitArguments, given: Table, sample: Sample, place: Ints, area_column: Any
) -> tuple[SamplingUnits | None, Strata]:
    """Read the design of all rows, whose areas are ``place``. ``given`` is X with its gaps."""
    table, used, fractions = sample.features.table, sample.observed, arguments.sampling_fraction
    units = read_sampling_units(table.fill(arguments.cluster), table.fill(arguments.strata), place)
    if units is None and fractions is None:
        return None, Strata()
    units = units or SamplingUnits(np.arange(len(place)), place, None)
    named, size = arguments.strata is not None, None
    if not used.all():
        strata = arguments.strata if named else area_as_given(given, arguments.area, area_column)
        size = count_clusters(units.stratum, used, strata, arguments.cluster)
    if fractions is not None:
        fractions = read_fractions(fractions, table, units.stratum, used, named)
    return units, Strata(size, fractions)


def sorted_rows(place: Ints, psu: Ints | None) -> Ints:
    """Order rows by area, and by sampling unit within it."""

    def stable_order(codes: Ints) -> Ints:
        # Sixteen-bit codes get NumPy's radix sort, which is linear in the rows.
        return np.argsort(codes.astype(np.min_scalar_type(codes.max())), kind="stable")

    if psu is None:
        return stable_order(place)
    order = stable_order(psu)
    return order[stable_order(place[order])]
