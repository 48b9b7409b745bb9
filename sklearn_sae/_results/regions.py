"""The rows of a table of estimates, grouped into regions and weighted within them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Floats, Ints, sum_by
from .._inputs.population.reading import places_by_label, values_by_label
from .._inputs.regions import regions_by_label
from .._inputs.tables.labels import Labels, read_labels
from .._inputs.tables.numbers import read_vector, to_floats
from .._inputs.tables.table import Table
from .._utils.messages import in_areas, listing, warn
from ..exceptions import LabelWarning
from .layout import added_levels, area_labels, join_levels


@dataclass(frozen=True, eq=False)
class Regions:
    """R regions, each within one indicator and one period."""

    codes: Ints  # (rows,)
    index: pd.Index  # (R,) laid out like the table's, with regions in place of areas
    weight: Floats  # (rows,) as given

    @property
    def share(self) -> Floats:
        return self.weight / np.bincount(self.codes, self.weight)[self.codes]

    def sum(self, values: Floats) -> Floats:
        return sum_by(self.codes, values)


def labelled(values: Any, name: str, label: str) -> pd.Series:
    if not isinstance(values, pd.Series | Mapping):
        raise TypeError(
            f"{name} must be a Series or a dict with an entry for each {label}, since they are "
            f"matched by label and never by position; got a {type(values).__name__}."
        )
    return values if isinstance(values, pd.Series) else pd.Series(dict(values))


def _column(table: Table, name: str, role: str) -> Any:
    values = table.find(name)
    if values is None:
        raise table.missing_column(name, role, "Add it, or correct the name.")
    return values


def complete_column(estimates: pd.DataFrame, name: str, needed: Any = True) -> Floats:
    """Return a column that has a number in every ``needed`` row, and 0 in the others."""
    column = _column(Table(estimates, "estimates"), name, "the column")
    values = np.where(needed, to_floats(column, f"Column {name!r} of estimates"), 0.0)
    gaps = ~np.isfinite(values)
    if gaps.any():
        raise ValueError(
            f"estimates has no {name} (NaN) for {in_areas(estimates.index[gaps])}. Use a model, "
            "which covers areas without sample, or leave these areas out."
        )
    return values


def _keys(index: pd.Index, series: pd.Series) -> Labels:
    """Return what a Series has a value for: each area or, if it says so, each area and period."""
    areas = area_labels(index)
    if "period" in added_levels(index) and series.index.nlevels > areas.nlevels:
        return read_labels(join_levels(areas, index.get_level_values("period")), "estimates")
    return read_labels(areas, "The index of estimates")


def _weights(estimates: pd.DataFrame, weights: Any) -> Floats:
    if isinstance(weights, str):
        column = _column(Table(estimates, "estimates"), weights, "the weights column")
        values = read_vector(column, "weights", len(estimates))
    else:
        weights = labelled(weights, "weights", "area")
        keys = _keys(estimates.index, weights)
        by_key = values_by_label(weights, keys.values, "weights", "estimates")
        if (weights != 0).sum() > np.count_nonzero(by_key):
            warn(
                LabelWarning,
                f"weights has {len(weights):,} areas and estimates only {len(by_key):,}. Only the "
                "areas in estimates count; check that a target or a total refers to just those.",
            )
        values = by_key[keys.codes]
    if (values < 0).any():
        raise ValueError(
            f"weights is negative for {in_areas(estimates.index[values < 0])}. "
            "Use population sizes."
        )
    return values


def known_sizes(sizes: pd.Series | None, index: pd.Index, fix: str) -> Floats:
    """Return each row's entry in a fit's ``population_size_``."""
    values = np.full(len(index), np.nan)
    if sizes is not None:
        keys = _keys(index, sizes)
        places = places_by_label(sizes, keys.values, "population_size_", "estimates")
        values = sizes.to_numpy(float)[places][keys.codes]
    if np.isnan(values).any():
        unknown = area_labels(index)[np.isnan(values)].unique()
        raise ValueError(
            f"The fit does not know the size of {in_areas(unknown)}. Fit with population_size, or "
            f"with a census as population{fix}."
        )
    return values


def region_labels(estimates: pd.DataFrame, by: Any) -> Labels:
    if by is None:
        return Labels(np.zeros(len(estimates), dtype=np.intp), pd.Index(["all"]))
    if isinstance(by, str):
        return read_labels(_column(Table(estimates, "estimates"), by, "the region column"), "by")
    keys = _keys(estimates.index, labelled(by, "by", "area"))
    regions = regions_by_label(by, keys.values, "by", "estimates")
    return Labels(regions.codes[keys.codes], regions.values)


def read_regions(estimates: pd.DataFrame, weights: Any, by: Any) -> Regions:
    return group_rows(estimates.index, region_labels(estimates, by), _weights(estimates, weights))


def group_rows(index: pd.Index, regions: Labels, weight: Floats) -> Regions:
    """Part the rows' regions by indicator and period."""
    parts, keys = [regions.values[regions.codes]], [regions.codes]
    for level in added_levels(index):
        values, first = index.get_level_values(level), level == "indicator"
        parts.insert(0 if first else len(parts), values)
        keys.insert(0 if first else len(keys), pd.factorize(values, sort=not first)[0])
    _, rows, codes = np.unique(np.column_stack(keys), True, True, axis=0)
    result = Regions(codes.ravel(), join_levels(*parts)[rows], weight)
    empty = result.sum(result.weight) == 0
    if empty.any():
        raise ValueError(
            f"weights are all zero in region {listing(result.index[empty])}. Correct them."
        )
    return result
