"""Finding the labels, covariates and counts in a population, or in one partition of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Floats
from ..._utils.messages import at_rows, count, listing, quote
from ..sample.covariates import Encoding, dummy_names, read_levels, read_shares, share_places
from ..sample.features import (
    ORDER_RULE,
    TRANSFORM_FIX,
    WEIGHT_COLUMN,
    is_permutation,
    warn_if_misaligned,
)
from ..tables.labels import Labels, read_labels
from ..tables.numbers import read_column, read_vector
from ..tables.table import Table

Place = int | list[int | None]  # a covariate's column, or those of its levels' shares
_IF_DROPPED = "Correct the name or, if a Pipeline's step drops the column, pass its values."


@dataclass(frozen=True, eq=False)
class Request:
    """What to look for in a population. It holds no sample rows, so workers may get it."""

    encoding: Encoding
    titled: bool  # whether X's columns have titles of any kind
    area_place: int | None  # of the labels in X
    area_column: Any
    label_names: list[Any]  # what the sample's labels are called
    population_area: Any
    population_size: Any
    population_cluster: Any = None
    population_household_size: Any = None


@dataclass(frozen=True, eq=False)
class PopulationRows:
    """The m rows of a table. Covariates are read on demand, one at a time."""

    table: Table
    request: Request
    labels: Labels
    places: list[Place]
    by_position: bool  # whether the covariates had to be matched so
    count: Floats | None  # (m,) the units that each row stands for

    def covariate(self, j: int) -> Floats | Labels:
        """Return (m,) numbers, (L, m) shares as given, or levels."""
        place, table, gaps_allowed = self.places[j], self.table, self.request.encoding.imputes
        if isinstance(place, list):
            return read_shares(table, place, gaps_allowed)
        if self.request.encoding.levels[j] is not None:
            return read_levels(table, place, gaps_allowed)
        try:
            return read_column(table, place, gaps_allowed)
        except ValueError:
            unnamed_last = table.names is None and place == table.n_columns - 1
            if unnamed_last and pd.isna(table.column(place)).all():
                raise ValueError(
                    f"Column {quote(place)} of population is all NaN, as the weights are that "
                    f"CalibrationTransformer.transform adds. {ORDER_RULE}"
                ) from None
            raise

    def clusters(self) -> Labels | None:
        values = self._named("population_cluster")
        if values is None:
            return None
        return read_design_labels(values, "population_cluster", self.table.n_rows, "population")

    def households(self) -> Floats | None:
        name = "population_household_size"
        values = self._named(name)
        if values is None:
            return None
        return read_household_size(values, name, self.table.n_rows, "population")

    def _named(self, name: str) -> Any:
        values = getattr(self.request, name)
        if not isinstance(values, str):
            return values
        found = self.table.find(values)
        if found is None:
            raise self.table.missing_column(values, f"the {name} column", _IF_DROPPED)
        return found


def read_design_labels(values: Any, name: str, length: int, owner: str = "X") -> Labels:
    """Read a cluster or a stratum for each row."""
    try:
        return read_labels(values, name, length, owner)
    except ValueError as error:
        noun = "stratum" if name == "strata" else "cluster"
        raise type(error)(str(error).replace("their area", f"their {noun}")) from None


def read_household_size(values: Any, name: str, length: int, owner: str = "X") -> Floats:
    sizes = read_vector(values, name, length, owner)
    if (sizes <= 0).any():
        raise ValueError(
            f"{name} is 0 or less in {at_rows(sizes <= 0)}. Give the number of people who share "
            "each row's y, or remove empty households."
        )
    return sizes


def _find_labels(table: Table, request: Request) -> tuple[Any, list[int]]:
    """Return the labels from the first source that has them, and their columns."""
    named, names, area_column = request.population_area, request.label_names, request.area_column
    if named is not None and not isinstance(named, str):
        candidates = [getattr(named, "name", None), *getattr(named, "columns", ()), *names]
        candidates.append(area_column)
        return named, [j for j, title in enumerate(table.names or []) if title in candidates]
    for wanted in [[area_column], names] if named is None else [[named]]:
        parts = [None if name is None else table.find(name) for name in wanted]
        if all(part is not None for part in parts):
            values = parts[0] if len(parts) == 1 else pd.MultiIndex.from_arrays(parts)
            return values, [place for place in map(table.locate, wanted) if place is not None]
    if named is not None:
        raise table.missing_column(named, "the population_area column", "Correct it.")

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


def places_by_name(table: Table, encoding: Encoding) -> list[Any]:
    """Return each covariate's place, or None."""
    places: list[Any] = [table.locate(title) for title in encoding.columns]
    for j, levels in enumerate(encoding.levels):
        if places[j] is None and levels is not None:
            places[j] = share_places(table, encoding.columns[j], levels)
    return places


def _places_of_covariates(
    table: Table, request: Request, taken: list[int], labels: Any
) -> tuple[list[Any], bool]:
    """Match the columns to the covariates: by name, if both have names, or by position."""
    encoding, wanted = request.encoding, len(request.encoding.columns)
    if request.titled and table.names is not None:
        places = places_by_name(table, encoding)
        if None not in places:
            return places, False
        # Names like these were made up by a transformer that was given an array.
        made_up = all(name[:1] == "x" and name[1:].isdigit() for name in map(str, encoding.columns))
        if encoding.named and table.string_names is not None and not made_up:
            absent, levels = (
                encoding.columns[places.index(None)],
                encoding.levels[places.index(None)],
            )
            fix = "Add or rename it."
            if levels is not None:
                fix = f"Add it or, in a table of means, {listing(dummy_names(absent, levels))}."
            raise table.missing_column(absent, "X's column", f"{fix} {TRANSFORM_FIX}")

    free = [j for j in range(table.n_columns) if j not in taken and table.title(j) != WEIGHT_COLUMN]
    if len(free) == wanted + 1 and request.area_place in free:
        column = pd.factorize(np.asarray(table.column(request.area_place)))[0]
        if np.array_equal(column, pd.factorize(read_labels(labels, "population_area").codes)[0]):
            free.remove(request.area_place)
    if len(free) == wanted or wanted == 0:
        return free[:wanted], True
    fewer = (
        " RFE and SequentialFeatureSelector pass on some of X's columns without their names: "
        "choose covariates with sklearn_sae.model_selection.select_covariates."
    )
    raise ValueError(
        f"X has {count(wanted, 'covariate')} and population has {len(free)}, and without "
        "column names on both they cannot be matched. Use data frames, or give the population "
        f"exactly X's columns. {TRANSFORM_FIX}"
        + (f" {ORDER_RULE}" if len(free) == wanted - 1 else fewer * (len(free) > wanted))
    )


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
    """Return how many units each row stands for, or None unless ``sizes`` is by row."""
    if isinstance(sizes, str):
        place = table.locate(sizes)
        if place is None:
            raise table.missing_column(sizes, "the population_size column", _IF_DROPPED)
        sizes = table.column(place)
    elif isinstance(sizes, pd.Series):
        sizes = _aligned_with_rows(sizes, table, labels)
    if sizes is None or isinstance(sizes, Mapping):
        return None
    values = read_vector(sizes, "population_size", table.n_rows, "population")
    if (values < 0).any():
        raise ValueError(
            f"population_size is negative in {at_rows(values < 0)}. Give counts of units."
        )
    return values


def _find_columns(table: Table, request: Request) -> tuple[Any, list[int], list[Any], bool]:
    labels, taken = _find_labels(table, request)
    extras = request.population_size, request.population_cluster, request.population_household_size
    named = [table.locate(name) for name in extras if isinstance(name, str)]
    taken += [place for place in named if place is not None]
    return labels, taken, *_places_of_covariates(table, request, taken, labels)


def columns_in_use(header: Table, request: Request) -> list[Any]:
    """Return the titles of the columns that will be read, given the table without its rows."""
    _, taken, places, _ = _find_columns(header, request)
    for place in places:
        taken += [j for j in place if j is not None] if isinstance(place, list) else [place]
    return [header.title(place) for place in sorted(set(taken))]


def read_rows(table: Table, request: Request) -> PopulationRows:
    """Find the parts of a table of means, cells or units."""
    values, _, places, by_position = _find_columns(table, request)
    if values is request.population_area:
        labels = read_labels(values, "population_area", table.n_rows, "population")
    else:
        labels = read_labels(values, "The area column or index of population")
    warn_if_misaligned(
        population=table.data,
        population_area=request.population_area,
        population_cluster=request.population_cluster,
        population_household_size=request.population_household_size,
    )
    sizes = _row_sizes(table, request.population_size, labels)
    return PopulationRows(table, request, labels, places, by_position, sizes)
