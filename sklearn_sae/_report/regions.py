"""The figures of regions and of the whole, wherever they can be given."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._aggregation import aggregate
from .._compose import access
from .._core.arrays import Floats, Mask
from .._inputs.tables.labels import Labels, read_labels
from .._results.layout import added_levels, area_labels
from .._results.regions import read_regions

FIGURES = ["estimate", "lower", "upper", "mse", "cv"]


@dataclass(frozen=True, eq=False)
class Grouping:
    """The rows of ``estimates_`` in regions."""

    regions: Labels
    figures: Floats  # (rows, figures) those of each row's region, or NaN

    @classmethod
    def of(cls, estimator: Any, by: Any, size: Floats) -> Grouping:
        """Group ``by``, or all together. A region has figures only if all its areas do."""
        table = access.estimates_of(estimator)
        found = read_regions(table, pd.Series(1.0, area_labels(table.index).unique()), by)
        regions = read_labels(area_labels(found.index)[found.codes], "by")
        usable = table["mse"].notna().to_numpy()
        gaps = np.isnan(size) | ((size > 0) & ~usable) | ~access.additive_rows(estimator)
        whole = ((found.sum(gaps.astype(float)) == 0) & (found.sum(size) > 0))[found.codes]
        figures = np.full((len(table), len(FIGURES)), np.nan)
        indicators: Any = [None]
        if "indicator" in added_levels(table.index):
            indicators = table.index.get_level_values("indicator")
        for indicator in dict.fromkeys(indicators):
            rows = np.broadcast_to([each == indicator for each in indicators], len(table))
            if whole[rows].any():
                # aggregate wants every area in some region. Those that spoil theirs go to a spare
                # one, or else weigh nothing in a sound one.
                codes = np.where(
                    whole, found.codes, np.where(usable, -1, found.codes[whole & rows][0])
                )
                weights = np.where(whole, size, usable)
                figures[rows] = _sums(
                    estimator, table.index[rows], codes[rows], weights[rows], indicator
                )
        return cls(regions, np.where(whole[:, None], figures, np.nan))

    def table(self, areas: pd.DataFrame, rows: Mask) -> pd.DataFrame:
        """Return a row for each region, given the table of one indicator's and period's rows."""
        codes = self.regions.codes[rows]
        present, first = np.unique(codes, return_index=True)
        groups = areas.groupby(codes)
        result = pd.DataFrame(self.figures[rows][first], present, FIGURES).assign(
            areas=groups.size(), least=groups["estimate"].min(), greatest=groups["estimate"].max()
        )
        for name in ("n", "size"):
            result[name] = groups[name].sum().where(groups[name].count() == groups.size())
        result.loc[groups["mse"].count() == 0, FIGURES[1:]] = np.nan
        return result.set_axis(self.regions.values[present])


def _sums(estimator: Any, index: pd.Index, codes: Any, weights: Any, indicator: Any) -> Floats:
    """Return (rows, figures) for one indicator. No code is in two periods, but the spare one."""
    keys = index if indicator is None else index.droplevel("indicator")
    sums = aggregate(
        estimator, pd.Series(weights, keys), by=pd.Series(codes, keys), indicator=indicator
    )
    sums = sums.set_axis(area_labels(sums.index))
    return sums.loc[sums.index >= 0, FIGURES].reindex(codes).to_numpy(float)
