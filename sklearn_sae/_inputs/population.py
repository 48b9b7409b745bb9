"""The population, reduced to a label, covariate means and a size for each area."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Floats, Ints
from .features import ORDER_RULE, WEIGHT_COLUMN, Features, is_permutation, warn_if_misaligned
from .labels import Labels, match_labels, read_labels
from .messages import at_rows, count, in_areas, listing, quote
from .numbers import check_finite, read_column, read_vector, to_floats
from .tables import Table

TRANSFORM_FIX = (
    "If earlier steps transform X, send the population through them too, with "
    "Pipeline(..., transform_input=['population']) and metadata routing on."
)


@dataclass(frozen=True)
class Population:
    """One entry for each area, sorted by label."""

    labels: pd.Index
    means: Floats  # (q, areas)
    size: Floats | None  # None where it is not known
    n_rows: int


def _find_labels(
    table: Table, population_area: Any, names: list[Any], area_column: Any
) -> tuple[Any, list[int]]:
    """Return the labels from the first source that has them, and their columns."""
    if isinstance(population_area, str):
        names = [population_area]
    options = [names] if isinstance(population_area, str) else [[area_column], names]
    for wanted in options:
        if None in wanted:
            continue
        places = [table.locate(name) for name in wanted]
        parts = [
            table.level(name) if place is None else table.column(place)
            for name, place in zip(wanted, places, strict=True)
        ]
        if all(part is not None for part in parts):
            values = parts[0] if len(parts) == 1 else pd.MultiIndex.from_arrays(parts)
            return values, [place for place in places if place is not None]
    if isinstance(population_area, str):
        raise table.missing_column(population_area, "the population_area column", "Correct it.")

    index, unnamed = table.index, area_column is None and None in names
    if index is not None:
        integers = pd.api.types.is_integer_dtype(getattr(index, "categories", index).dtype)
        if not integers or (index.name is not None and unnamed):
            return index, []
    fix = (
        "Pass population_area with one label for each of its rows, or index it by area. "
        "Areas are never matched by position."
    )
    if unnamed or not table.names:
        raise ValueError(f"The area labels of population cannot be found. {fix}")
    raise table.missing_column(area_column or names[0], "the area label column", fix)


def _covariate_places(table: Table, features: Features, taken: list[int]) -> list[int]:
    """Match the population's columns to the covariates: by name, if both have names."""
    names, wanted = features.names, len(features.covariates)
    if names is not None and table.string_names is not None:
        places = [table.locate(name) for name in names]
        if None not in places:
            return [place for place in places if place is not None]
        # Names like these were made up by a transformer that was given an array.
        if any(not name.startswith("x") or not name[1:].isdigit() for name in names):
            absent = names[places.index(None)]
            raise table.missing_column(absent, "X's column", f"Add or rename it. {TRANSFORM_FIX}")
    elif features.table.names is not None and table.names is not None:
        places = [table.locate(title) for title in features.titles]
        if None not in places:
            return [place for place in places if place is not None]

    free = [j for j in range(table.n_columns) if j not in taken and table.title(j) != WEIGHT_COLUMN]
    if len(free) == wanted or wanted == 0:
        return free[:wanted]
    if len(free) == wanted + 1 and features.area_place is not None:
        return [j for j in free if j != features.area_place]
    raise ValueError(
        f"X has {count(wanted, 'covariate')} and population has {len(free)}, and without "
        "column names on both they cannot be matched. Use data frames, or give the population "
        f"exactly X's columns. {TRANSFORM_FIX}"
        + (f" {ORDER_RULE}" if len(free) == wanted - 1 else "")
    )


def sizes_by_label(sizes: Any, labels: pd.Index, owner: str) -> Floats:
    """Read a Series or mapping that gives each area's size."""
    series = pd.Series(dict(sizes)) if isinstance(sizes, Mapping) else sizes
    values = values_by_label(series, labels, "population_size", owner)
    if (values <= 0).any():
        raise ValueError(
            f"population_size is 0 or less for {in_areas(labels[values <= 0])}. "
            "Give each area its number of units, or leave the area out."
        )
    return values


def places_by_label(series: pd.Series, labels: pd.Index, name: str, owner: str) -> Ints:
    """Return where a Series has each of ``labels``; it may have others too."""
    own = read_labels(series.index, f"The index of {name}")
    repeated = np.bincount(own.codes) > 1
    if repeated.any():
        raise ValueError(
            f"{name} lists {listing(own.values[repeated])} more than once. Give one value for each."
        )
    places = match_labels(labels, own.values, owner, name)
    if (places < 0).any():
        raise ValueError(
            f"{name} has no value for {listing(labels[places < 0])}. It is matched by label, and "
            f"its index holds {listing(own.values)}. Index it by the labels of {owner}, and cover "
            "all."
        )
    return np.argsort(own.codes)[places]


def values_by_label(series: pd.Series, labels: pd.Index, name: str, owner: str) -> Floats:
    """Return a Series' number for each of ``labels``."""
    places = places_by_label(series, labels, name, owner)
    return check_finite(to_floats(series, name)[places], name)


def _aligned_with_rows(sizes: pd.Series, table: Table, labels: Labels) -> pd.Series | None:
    """Return sizes in the order of the population's rows, or None if they are by label."""
    index = table.index
    if index is not None and sizes.index.equals(index):
        return sizes
    covers_areas = labels.values.to_flat_index().isin(sizes.index.to_flat_index()).all()
    one_row_each = table.n_rows == len(labels.values)
    if len(sizes) != table.n_rows or (one_row_each and covers_areas):
        return None
    if index is not None and index.is_unique and is_permutation(sizes.index, index):
        return sizes.loc[index]
    if index is None and (not one_row_each or isinstance(sizes.index, pd.RangeIndex)):
        return sizes
    if not one_row_each:
        raise ValueError(
            "population_size has a value for each row of population, but another index, so it "
            "could be meant by row or by area. Pass its .to_numpy() if by row, or its .to_dict() "
            "if by area."
        )
    return None


def _row_sizes(table: Table, sizes: Any, labels: Labels) -> Floats | None:
    """Return how many units each row stands for, or None if ``sizes`` is by label."""
    if isinstance(sizes, Mapping):
        return None
    if isinstance(sizes, str):
        place = table.locate(sizes)
        if place is None:
            raise table.missing_column(
                sizes,
                "the population_size column",
                "Correct the name, or pass the sizes themselves.",
            )
        sizes = table.column(place)
    elif isinstance(sizes, pd.Series):
        sizes = _aligned_with_rows(sizes, table, labels)
        if sizes is None:
            return None
    values = read_vector(sizes, "population_size", table.n_rows, "population")
    if (values < 0).any():
        raise ValueError(
            f"population_size is negative in {at_rows(values < 0)}. Give counts of units."
        )
    return values


def read_population(
    population: Any,
    population_area: Any,
    population_size: Any,
    features: Features,
    names: list[Any],
    area_column: Any,
) -> Population:
    """Read means, cells or a census. ``names`` is what the sample's labels are called."""
    table = Table(population, "population")
    if table.n_rows == 0:
        raise ValueError("population has no rows. Check the filter or the merge that produced it.")
    if population_area is None or isinstance(population_area, str):
        values, taken = _find_labels(table, population_area, names, area_column)
        labels = read_labels(values, "The area column or index of population")
    else:
        warn_if_misaligned(population=population, population_area=population_area)
        labels = read_labels(population_area, "population_area", table.n_rows, "population")
        candidates = [*labels.names, *names, area_column]
        taken = [j for j, title in enumerate(table.names or []) if title in candidates]
    if isinstance(population_size, str) and (place := table.locate(population_size)) is not None:
        taken.append(place)
    places = _covariate_places(table, features, taken)

    codes, n_areas = labels.codes, len(labels.values)
    row_size = None if population_size is None else _row_sizes(table, population_size, labels)
    total = np.bincount(codes, row_size, n_areas).astype(float)
    if (total == 0).any():
        raise ValueError(
            f"population_size is 0 for {in_areas(labels.values[total == 0])}. Give each area "
            "its number of units, or leave the area out of population."
        )
    means = np.empty((len(places), n_areas))
    for mean, place in zip(means, places, strict=True):
        column = _population_column(table, place, last=place == table.n_columns - 1)
        # Sums about one of the area's own values stay exact for columns far from zero.
        mean[codes] = column
        column = column - mean[codes]
        mean += np.bincount(codes, column if row_size is None else column * row_size) / total

    size: Floats | None = total
    if population_size is not None and row_size is None:
        size = sizes_by_label(population_size, labels.values, "population")
    elif population_size is None and table.n_rows == n_areas:
        size = None
    return Population(labels.values, means, size, table.n_rows)


def _population_column(table: Table, place: int, last: bool) -> Floats:
    try:
        return read_column(table, place)
    except ValueError:
        if last and table.names is None and pd.isna(table.column(place)).all():
            raise ValueError(
                f"Column {quote(place)} of population is all NaN, as the weights are that "
                f"CalibrationTransformer.transform adds. {ORDER_RULE}"
            ) from None
        raise
