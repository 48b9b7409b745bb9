"""The index of a table of estimates: an area, perhaps after an indicator or before a period."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Ints, Mask
from .._inputs.tables.labels import match_labels, read_labels
from .._utils.messages import listing, quote


def added_levels(index: pd.Index) -> list[str]:
    """Return which of "indicator" and "period" the index has beside its areas."""
    if index.nlevels == 1:
        return []
    ends = {"indicator": index.names[0], "period": index.names[-1]}
    return [name for name, found in ends.items() if found == name]


def area_labels(index: pd.Index) -> pd.Index:
    """Return each row's area."""
    added = added_levels(index)
    return index.droplevel(added) if added else index


def join_levels(*parts: pd.Index) -> pd.Index:
    """Put indexes of one length side by side."""
    levels = [part.get_level_values(j) for part in parts for j in range(part.nlevels)]
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)


def rows_at(index: pd.Index, level: str, value: Any) -> Mask:
    """Mark the rows of one indicator or period."""
    if level not in added_levels(index):
        raise ValueError(f"{level}={quote(value)} was given, but the estimates have no {level}s.")
    labels = read_labels(index.get_level_values(level), level)
    if isinstance(labels.values, pd.DatetimeIndex | pd.PeriodIndex) and isinstance(value, str):
        value = pd.Index([value]).astype(labels.values.dtype)[0]
    place = match_labels(read_labels([value], level).values, labels.values, level, "estimates_")[0]
    if place < 0:
        raise ValueError(
            f"{level}={quote(value)} is not in estimates_, which has {listing(labels.values)}."
        )
    return np.asarray(labels.codes == place)


def one_area_each(index: pd.Index, indicator: Any, period: Any) -> Ints:
    """Return the rows of one indicator and one period, which must be named if there are several."""
    rows = np.arange(len(index))
    for level, value in {"indicator": indicator, "period": period}.items():
        if value is not None:
            rows = rows[rows_at(index[rows], level, value)]
        elif level in added_levels(index):
            values = index[rows].unique(level)
            if len(values) > 1:
                raise ValueError(
                    f"The estimates have several {level}s: {listing(values)}. Choose one, as in "
                    f"{level}={quote(values[-1])}."
                )
    return rows


def one_row_per_area(table: pd.DataFrame, indicator: Any, period: Any) -> pd.DataFrame:
    """Pick one indicator and one period, and index the rows by area."""
    table = table.iloc[one_area_each(table.index, indicator, period)]
    return table.set_axis(area_labels(table.index))
