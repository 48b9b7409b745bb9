"""The population, reduced to a label, covariate means and a size for each area."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Floats, Ints
from ..._core.shares import restore_shares
from ..._utils.messages import in_areas, listing
from ..arguments import FitArguments
from ..sample.covariates import Encoding
from ..sample.features import Features
from ..tables.labels import match_labels, read_labels
from ..tables.numbers import check_finite, refuse_empty_rows, to_floats
from ..tables.partitions import header_of, reduce_partitions
from ..tables.table import Table, is_dask
from .census import Census, Translation
from .named_columns import column_named_like, refuse_transformed, warn_if_changed
from .rows import Request, columns_in_use, places_by_name, read_rows
from .totals import Totals, add_up, merge

_NO_ROWS = "population has no rows. Check the filter or the merge that produced it."


@dataclass(frozen=True, eq=False)
class Population:
    """One entry for each area, sorted by label."""

    labels: pd.Index
    means: Floats  # (q, areas)
    size: Floats | None  # None where it is not known
    totals: Totals
    by_position: bool  # whether its columns had to be matched so
    source: Any  # its rows, or a Dask DataFrame
    translation: Translation

    @property
    def variances(self) -> Floats:
        """Each numeric covariate's variance within the areas, pooled."""
        return np.array([each.squares for each in self.totals.covariates]) / self.totals.size.sum()

    @property
    def gaps(self) -> dict[Any, int]:
        """The rows that were imputed, by the title of each covariate that had any."""
        titles = self.translation.request.encoding.columns
        return {title: int(n) for title, n in zip(titles, self.totals.gaps, strict=True) if n}

    def census(self, places: Ints) -> Census:
        """Return the rows, given where the fit has put each of ``labels``."""
        one_row_each = self.totals.n_rows == len(self.labels)
        return Census(self.source, replace(self.translation, places=places), one_row_each)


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


def _request(
    arguments: FitArguments,
    table: Table,
    features: Features,
    encoding: Encoding,
    names: list[Any],
    area_column: Any,
    cluster_shares: bool,
) -> Request:
    cluster, household = arguments.population_cluster, arguments.population_household_size
    if cluster is None and arguments.cluster is not None:
        cluster = column_named_like(arguments.cluster, table)
    if household is None and arguments.household_size is not None:
        household = column_named_like(arguments.household_size, table)
        if household is None:
            raise ValueError(
                "household_size was given without population_household_size, so the sample would "
                "count people and the census households. Pass the census's sizes, or their column."
            )
    return Request(
        encoding=encoding,
        titled=features.table.names is not None,
        area_place=features.area_place,
        area_column=area_column,
        label_names=names,
        population_area=arguments.population_area,
        population_size=arguments.population_size,
        population_cluster=cluster if cluster_shares else None,
        population_household_size=household,
    )


def _add_up_partition(request: Request, part: pd.DataFrame) -> Totals:
    return add_up(read_rows(Table(part, "population"), request))


def _for_partitions(request: Request) -> Request:
    """Refuse arguments by row, which cannot follow the partitions. Keep sizes by label aside."""
    if isinstance(request.population_size, Mapping | pd.Series):
        request = replace(request, population_size=None)
    for name in ("area", "size", "cluster", "household_size"):
        if not isinstance(getattr(request, f"population_{name}"), str | None):
            raise TypeError(
                f"With a Dask population, population_{name} must be the name of one of its "
                "columns. Add the values to it with .assign(), and pass that name."
            )
    return request


def read_population(
    arguments: FitArguments,
    features: Features,
    encoding: Encoding,
    names: list[Any],
    area_column: Any,
    cluster_shares: bool,
) -> Population:
    """Read means, cells or a census. ``names`` is what the sample's labels are called."""
    source, lazy = arguments.population, is_dask(arguments.population)
    table = Table(header_of(source) if lazy else source, "population")
    request = _request(arguments, table, features, encoding, names, area_column, cluster_shares)
    refuse_transformed(arguments, request, features)
    totals: Totals | None = None
    if lazy:
        request = _for_partitions(request)
        source = source[columns_in_use(table, request)]
        join = partial(merge, encoding.columns)
        totals = reduce_partitions(source, partial(_add_up_partition, request), join)
        by_position = not encoding.named
    elif table.n_rows:
        try:
            source = read_rows(table, request)
            totals, by_position = add_up(source), source.by_position
        except ValueError:
            refuse_empty_rows(table)
            raise
    if totals is None:
        raise ValueError(_NO_ROWS)
    sizes = arguments.population_size
    if lazy and isinstance(sizes, pd.Series) and len(sizes) == totals.n_rows:
        # Only the index can say whether these are by row. A table of means is small.
        if totals.n_rows > len(totals.labels):
            raise ValueError(
                "population_size has a value for each row of a Dask population, which it cannot "
                "follow across partitions. Pass the name of a column that holds the sizes or, if "
                "they are by area, their .to_dict()."
            )
        gathered = replace(arguments, population=source.compute())
        return read_population(gathered, features, encoding, names, area_column, cluster_shares)
    warn_if_changed(arguments, table, cluster_shares)

    labels, size, scale = totals.labels, totals.size, None
    if (size == 0).any():
        raise ValueError(
            f"population_size is 0 for {in_areas(labels[size == 0])}. Give each area "
            "its number of units, or leave the area out of population."
        )
    if arguments.population_size is not None and not totals.counted:
        size = sizes_by_label(arguments.population_size, labels, "population")
        scale = None if np.array_equal(size, totals.size) else size / totals.size
    one_row_each = totals.n_rows == len(labels)
    if one_row_each and arguments.population_cluster is None:
        totals = replace(totals, clusters=None)
    means, levels = _encoded_means(totals, encoding, table)
    if one_row_each:
        means = restore_shares(means)
    translation = Translation(request, labels, np.arange(len(labels)), scale, levels)
    unknown = one_row_each and arguments.population_size is None
    return Population(
        labels, means, None if unknown else size, totals, by_position, source, translation
    )


def _encoded_means(
    totals: Totals, encoding: Encoding, table: Table
) -> tuple[Floats, list[tuple[pd.Index, Ints] | None]]:
    """Return (q, areas) the model columns' means, and the codes of the population's levels."""
    blocks: list[Floats] = [np.zeros((0, len(totals.labels)))]
    levels: list[tuple[pd.Index, Ints] | None] = []
    for j, (means, average) in enumerate(zip(totals.covariates, encoding.shares, strict=True)):
        values, known = means.values, None
        if average is not None and means.levels is not None:
            known = means.levels, encoding.match(j, means.levels, "population")
            values = np.column_stack([np.eye(len(average)), average])[:, known[1]] @ values
        elif average is not None:
            absent = np.array([place is None for place in places_by_name(table, encoding)[j]])
            values = encoding.complete_shares(j, values, absent, "population")
        blocks.append(values)
        levels.append(known)
    return np.vstack(blocks), levels
