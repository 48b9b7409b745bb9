"""Area rows in several periods, each of which is then a domain to estimate."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Ints
from ..._utils.messages import count, listing, warn
from ...exceptions import LabelWarning
from ..population.reading import sizes_by_label
from ..tables.labels import Labels
from ..tables.table import Table
from .periods import Periods, read_periods

# A fit holds some T x T matrices for each of D areas, and inverts them hundreds of times. Up to
# `_FEW_PERIODS` that grows only as the rows do.
_MAX_VALUES, _MAX_OPERATIONS, _FEW_PERIODS = 15 * 10**6, 2 * 10**9, 24
_COARSER = (
    "Give each wave one label for all areas, such as period.dt.year or "
    "period.dt.to_period('Q') for dates"
)


@dataclass(frozen=True, eq=False)
class PanelDomains:
    """Where each of C domains lies among the areas and the periods."""

    area: Ints  # (C,)
    period: Ints  # (C,)
    areas: pd.Index
    periods: pd.Index
    steps: Ints  # (T,) each period's place in time

    def take(self, order: Ints) -> PanelDomains:
        return replace(self, area=self.area[order], period=self.period[order])


def most_periods(n_areas: int) -> int:
    """Return how many distinct periods a panel may have."""
    limit = min((_MAX_VALUES / n_areas) ** (1 / 2), (_MAX_OPERATIONS / n_areas) ** (1 / 3))
    return max(int(limit), _FEW_PERIODS)


def _check_size(areas: Labels, periods: Periods) -> None:
    n_areas, n_periods = len(areas.values), len(periods.labels)
    longest = int(np.bincount(areas.codes).max())
    scattered = n_periods > max(4 * longest, _FEW_PERIODS)
    found = f"period has {n_periods:,} distinct values ({listing(periods.labels)})"
    if scattered:
        found += f", though no area has more than {longest:,}"
    if n_periods > most_periods(n_areas):
        advice = _COARSER if scattered else "Keep the latest periods, or use longer ones"
        raise ValueError(
            f"{found}. With {count(n_areas, 'area')} the limit is {most_periods(n_areas):,}. "
            f"{advice}."
        )
    if scattered:
        warn(
            LabelWarning,
            f"{found}. Each counts as a period of its own, so period_correlation_ is that of "
            f"their common step, and areas cannot be added up by period. {_COARSER}.",
        )


def read_domains(areas: Labels, period: Any) -> tuple[PanelDomains, Labels]:
    """Return each row's domain, and its label: the area's, with the period as a last level."""
    periods = read_periods(period, len(areas.codes))
    _check_size(areas, periods)
    keys, codes, counts = np.unique(
        areas.codes * len(periods.labels) + periods.codes, return_inverse=True, return_counts=True
    )
    area, time = np.divmod(keys, len(periods.labels))
    of_area = areas.values[area]
    levels = [*map(of_area.get_level_values, range(of_area.nlevels)), periods.labels[time]]
    labels = pd.MultiIndex.from_arrays(levels, names=[*of_area.names, "period"])
    if (counts > 1).any():
        raise ValueError(
            f"area and period repeat {count(int((counts > 1).sum()), 'pair')}: "
            f"{listing(labels[counts > 1])}. Each row must be one area's direct estimate in one "
            "period. Remove the repeats or, if the rows are units, estimate each period with "
            "DirectRegressor first."
        )
    domains = PanelDomains(areas.codes, periods.codes, areas.values, periods.labels, periods.steps)
    return domains, Labels(codes, labels)


def sizes_by_row(sizes: Any, areas: Labels, table: Table) -> Any:
    """Repeat sizes that are by area for each period. Those by domain stay as they are."""
    if not isinstance(sizes, pd.Series | Mapping):
        return sizes
    series = pd.Series(sizes)
    if series.index.nlevels > areas.values.nlevels:
        return series
    own_index = table.index is None or series.index.equals(table.index)
    if (
        not isinstance(sizes, Mapping)
        and own_index
        and len(sizes) == table.n_rows > len(areas.values)
    ):
        return series.to_numpy()
    return sizes_by_label(series, areas.values, "area")[areas.codes]
