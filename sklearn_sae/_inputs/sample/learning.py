"""Learning from the sample how its covariates are encoded, and what their gaps take."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Floats, Ints
from ..._utils.messages import listing, quote
from ..._utils.parameters import check_table_size
from ..tables.labels import (
    Labels,
    warn_of_lookalikes,
)
from ..tables.numbers import holds_categories, read_column
from ..tables.table import Table
from .covariates import Encoding, count_gaps, read_levels


def learn_encoding(
    table: Table, places: list[int], rows: Ints, weight: Floats, area: Ints | None, impute: bool
) -> tuple[Encoding, list[np.ndarray], dict[Any, int]]:
    """Read the covariates of X, with the levels that its ``rows`` have.

    ``weight`` and ``area`` belong to those rows. The last result counts their gaps, by title.
    """
    columns: list[Any] = []
    levels: list[pd.Index | None] = []
    shares: list[Floats | None] = []
    fills, flagged, gaps = np.full(len(places), np.nan), [], {}
    for j, place in enumerate(places):
        title = table.title(place)
        categorical = (
            table.names is not None
            and table.checked_numbers(place) is None
            and holds_categories(table.column(place))
        )
        columns.append((read_levels if categorical else read_column)(table, place, impute))
        seen = columns[-1].take(rows) if categorical else None
        if impute and (found := count_gaps(seen or columns[-1][rows])):
            gaps[title] = found
            flagged += [j] * (not categorical)
            if found == len(rows):
                raise ValueError(
                    f"Column {quote(title)} of X is missing (NaN) in every row with data, so there "
                    "is nothing to impute from. Drop it from X."
                )
        if seen is not None:
            _check_levels(f"Column {quote(title)} of X", seen, area)
        elif impute:
            fills[j] = _mean_of_known(columns[-1][rows], weight)
        levels.append(None if seen is None else seen.values)
        shares.append(None if seen is None else np.bincount(seen.codes, weight) / weight.sum())
    titles = [table.title(place) for place in places]
    named = table.string_names is not None
    encoding = Encoding(titles, named, levels, shares, fills if impute else None, tuple(flagged))
    if taken := [titles[j] for j in flagged if f"{titles[j]}_missing" in titles]:
        raise ValueError(
            f"X has a column {quote(f'{taken[0]}_missing')}, the name that missing='impute' gives "
            f"to its indicator of the gaps in {quote(taken[0])}. Drop or rename it."
        )
    check_table_size("X, with a dummy for each level,", table.n_rows, sum(encoding.widths))
    coded = [
        encoding.match(j, column.values, "X")[column.codes]
        if isinstance(column, Labels)
        else column
        for j, column in enumerate(columns)
    ]
    return encoding, coded, gaps


def _mean_of_known(numbers: Floats, weight: Floats) -> float:
    known = ~np.isnan(numbers)
    first = numbers[np.argmax(known)]  # Going through it keeps a constant column constant.
    return float(first + np.average(numbers[known] - first, weights=weight[known]))


def _check_levels(name: str, seen: Labels, area: Ints | None) -> None:
    n_levels, n_rows = len(seen.values), len(seen.codes)
    if area is not None and n_levels == area.max() + 1 > 1:
        level_of_area = np.empty(n_levels, dtype=np.intp)
        level_of_area[area] = seen.codes
        if (level_of_area[area] == seen.codes).all():
            raise ValueError(
                f"{name} only repeats the area: it is text or categorical, with one level for each "
                f"({listing(seen.values)}). Drop it from X, or name it in area_column."
            )
    if n_levels > max(2, (0.5 if n_levels > 50 else 0.8) * n_rows):
        raise ValueError(
            f"{name} is text or categorical, with {n_levels:,} levels in {n_rows:,} rows "
            f"({listing(seen.values)}), so it looks like an identifier. Drop it from X, or merge "
            "its levels into a few. If it holds the area labels, name it in area_column."
        )
    warn_of_lookalikes(seen.values, np.ones(n_levels, dtype=bool), name)
