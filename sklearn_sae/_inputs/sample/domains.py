"""Area rows in several periods, each of which is then a domain to estimate."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Ints
from ..._utils.messages import count, listing
from ..tables.labels import Labels
from .periods import read_periods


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


def read_domains(areas: Labels, period: Any) -> tuple[PanelDomains, Labels]:
    """Return each row's domain, and its label: the area's, with the period as a last level."""
    periods = read_periods(period, len(areas.codes))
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
