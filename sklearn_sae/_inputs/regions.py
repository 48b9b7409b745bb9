"""Each area's region, however it was given."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._utils.messages import collect_warnings, in_areas, listing, quote, warn
from ..exceptions import LabelWarning
from .arguments import FitArguments
from .fit_inputs import FitInputs
from .population.reading import places_by_label
from .population.rows import Request, columns_in_use, read_rows
from .tables.labels import Labels, label_names, make_index, match_labels, read_labels
from .tables.partitions import header_of, reduce_partitions
from .tables.table import Table, find_name, is_dask

Pairs = tuple[pd.Index, pd.Index]  # areas, and a region in which each was seen


def read_region(
    region: Any, inputs: FitInputs, arguments: FitArguments, name: str = "region"
) -> Labels:
    """Return the region (A,) of each of ``inputs.areas.labels``.

    ``region`` is a Series or dict by area, the name of a level of the areas' labels or of a
    column of the population, or a label for each row of X or of the population.
    """
    if inputs.panel is None:
        return _of_areas(region, inputs.areas.labels, inputs, arguments.population, name)
    regions = _of_areas(region, inputs.panel.areas, inputs, arguments.population, name)
    return regions.take(inputs.panel.area)


def regions_by_label(region: Any, areas: pd.Index, name: str, owner: str) -> Labels:
    """Return each of the areas' region, from a Series or dict by area."""
    series = region if isinstance(region, pd.Series) else pd.Series(dict(region))
    chosen = series.iloc[places_by_label(series, areas, name, owner)]
    if chosen.isna().any():
        raise ValueError(
            f"{name} is missing (NaN) for {in_areas(areas[chosen.isna().to_numpy()])}. Give every "
            "area its region."
        )
    regions = _read(chosen, name)
    if isinstance(region, pd.Series) and _looks_like_rows(region.index, areas):
        warn(
            LabelWarning,
            f"{name} has {len(series):,} entries for {len(areas):,} areas, and its index looks "
            "like row numbers, but it is read by area label. If it has an entry for each row of "
            f"a table, pass {name}.groupby(area).first(), where area is that table's column of "
            f"labels. If it is by area, pass {name}.to_dict() to silence this.",
        )
    return regions


def _looks_like_rows(index: pd.Index, areas: pd.Index) -> bool:
    """Row numbers are unnamed integers. They outnumber the areas, if areas have several rows."""
    numbered = index.name is None and index.dtype.kind in "iu" and len(index) > len(areas)
    if not numbered:
        return False
    # A filter or a shuffle leaves row numbers in another kind of index, but still dense.
    dense = index.min() >= 0 and index.max() < 20 * len(index)
    return isinstance(index, pd.RangeIndex) or bool(dense and len(index) >= 2 * len(areas))


def _of_areas(
    region: Any, areas: pd.Index, inputs: FitInputs, population: Any, name: str
) -> Labels:
    table = inputs.features.table
    if isinstance(region, Mapping):
        return regions_by_label(region, areas, name, "area")
    if isinstance(region, str):
        level = find_name(region, areas.names, "area")
        if level is not None:
            return _read(areas.get_level_values(level), name)
        found = [_named_column(region, areas, inputs, population, name)]
        return _settle(found, areas, name, [region])
    if is_dask(region) or not hasattr(region, "__len__"):
        raise TypeError(
            f"{name} must be a Series or dict by area, a label for each row of X, or the name of "
            f"a column of population; got a {type(region).__name__}."
        )

    if not isinstance(region, pd.Series) or has_rows_of(region, table.index, table.n_rows, areas):
        found = [_pairs(_row_areas(inputs), _read(table.fill(region), name, table.n_rows))]
        title = label_names(region)[0]
        unseen = len(found[0][0].unique()) < len(areas)
        if unseen and isinstance(title, str) and _has_column(population, title):
            listed = _population_pairs(title, inputs, population, name)
            # A Series keeps the name of the column that it was mapped from.
            found += [listed] if _agree(found[0], listed) else []
    elif isinstance(population, pd.DataFrame) and region.index.equals(population.index):
        found = [_population_pairs(region, inputs, population, name)]
    else:
        return regions_by_label(region, areas, name, "area")
    regions = _settle(found, areas, name, label_names(region))
    _warn_if_ambiguous(region, regions, areas, name)
    return regions


def has_rows_of(region: pd.Series, index: pd.Index | None, n_rows: int, areas: pd.Index) -> bool:
    """Tell whether a Series is by row of X, whose index a Pipeline may have dropped."""
    if index is not None and region.index.equals(index):
        return True
    if len(region) != n_rows:
        return False
    covers_areas = areas.to_flat_index().isin(region.index.to_flat_index()).all()
    return n_rows >= 2 * len(areas) or not (covers_areas or index is not None)


def _warn_if_ambiguous(region: Any, regions: Labels, areas: pd.Index, name: str) -> None:
    """With a row for each area, row numbers may also be the areas' labels, in another order."""
    if not isinstance(region, pd.Series) or len(region) != len(areas) or areas.nlevels > 1:
        return
    if not areas.isin(region.index).all():
        return
    differ = region.loc[areas].to_numpy() != regions.values[regions.codes].to_numpy()
    if differ.any():
        warn(
            LabelWarning,
            f"{name} has the index of the table's rows, so it is read by row, but its index also "
            f"holds the areas' labels, and by those {in_areas(areas[differ])} would lie elsewhere. "
            f"Pass {name}.to_numpy() if it is by row of X, or {name}.to_dict() if it is by area.",
        )


def _read(values: Any, name: str, length: int | None = None, owner: str = "X") -> Labels:
    try:
        return read_labels(values, name, length, owner)
    except ValueError as error:
        raise ValueError(str(error).replace("their area", "their region")) from None


def _row_areas(inputs: FitInputs) -> Labels:
    table, labels = inputs.features.table, inputs.features.labels
    if labels is not None:
        return labels
    if not inputs.area_rows:
        return Labels(np.zeros(table.n_rows, dtype=np.intp), inputs.areas.labels)
    index = np.arange(table.n_rows) if table.index is None else table.index
    return read_labels(index, "The index of X")


def _pairs(areas: Labels, regions: Labels) -> Pairs:
    width = len(regions.values)
    area, region = np.divmod(pd.unique(areas.codes.astype(np.int64) * width + regions.codes), width)
    return areas.values.to_flat_index()[area], regions.values.to_flat_index()[region]


def _merge(first: Pairs, second: Pairs) -> Pairs:
    areas, regions = first[0].append(second[0]), first[1].append(second[1])
    new = ~pd.DataFrame({"area": areas, "region": regions}).duplicated().to_numpy()
    return areas[new], regions[new]


def _agree(sampled: Pairs, listed: Pairs) -> bool:
    """Tell whether the population's column holds regions at all: those of the sample."""
    with collect_warnings():
        ours, theirs = (read_labels(pairs[1], "region").values for pairs in (sampled, listed))
        known = match_labels(ours, theirs, "region", "population") >= 0
    return bool(known.all()) and len(theirs) < len(listed[0])


def _header(population: Any) -> Table:
    return Table(header_of(population) if is_dask(population) else population, "population")


def _has_column(population: Any, title: str) -> bool:
    return population is not None and _header(population).find(title) is not None


def _named_column(
    title: str, areas: pd.Index, inputs: FitInputs, population: Any, name: str
) -> Pairs:
    if _has_column(population, title):
        return _population_pairs(title, inputs, population, name)
    fix = f"Correct it, or pass the regions themselves as {name}: a Series by area, or by row of X."
    if population is not None:
        raise _header(population).missing_column(title, f"the {name} column", fix)
    raise ValueError(
        f"{name}={quote(title)} is no level of the areas' labels, which are called "
        f"{listing(list(areas.names))}, and there is no population to have such a column. {fix}"
    )


def _population_pairs(region: Any, inputs: FitInputs, population: Any, name: str) -> Pairs:
    """Take a column's name, or its values."""
    census, table = inputs.census, _header(population)
    assert census is not None and census.translation is not None
    if not is_dask(population):
        areas = census.source.labels
        values = table.find(region) if isinstance(region, str) else region
        return _pairs(areas, _read(values, name, len(areas.codes), "population"))
    request, place = census.translation.request, table.locate(region)
    used = columns_in_use(table, request)
    wanted = list(dict.fromkeys(used if place is None else [*used, table.title(place)]))
    visit = partial(_partition_pairs, request, used, region, name)
    pairs = reduce_partitions(population[wanted], visit, _merge)
    assert pairs is not None
    return pairs


def _partition_pairs(
    request: Request, used: list[Any], title: str, name: str, part: pd.DataFrame
) -> Pairs:
    areas = read_rows(Table(part[used], "population"), request).labels
    return _pairs(areas, _read(Table(part, "population").find(title), name))


def _settle(found: list[Pairs], areas: pd.Index, name: str, names: list[Any]) -> Labels:
    """Give every area the one region that it was seen in."""
    with collect_warnings():  # The fit has said all that there is to say of these spellings.
        seen = [read_labels(labels, "area") for labels, _ in found]
        places = [match_labels(each.values, areas, "area", "area")[each.codes] for each in seen]
    place = np.concatenate(places)
    labels = [label for _, regions in found for label in regions.tolist()]
    regions = read_labels(make_index(labels, names), name).take(place >= 0)
    place, codes = place[place >= 0], np.full(len(areas), -1)
    codes[place] = regions.codes
    split = np.unique(place[codes[place] != regions.codes])
    if len(split):
        both = regions.values[np.unique(regions.codes[place == split[0]])]
        raise ValueError(
            f"{name} differs within {in_areas(areas[split])}: {quote(areas[split[0]])} lies in "
            f"{listing(both)}. Each area must lie in one region, spelt alike in the sample and "
            "the population. Correct the labels, or split such areas, with "
            "area=sample[['region', 'area']]."
        )
    if (codes < 0).any():
        raise ValueError(
            f"{name} does not say where {in_areas(areas[codes < 0])} lie, since it has no row "
            f"for them. Pass {name} as a Series or dict with an entry for every area, or as the "
            "name of a column of a population that lists them all."
        )
    return Labels(codes, regions.values, regions.names)
