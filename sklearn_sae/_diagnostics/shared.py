"""Whether areas that belong together have similar effects, which the model takes as independent."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import sum_by
from .._core.model_tests import morans_i
from .._core.survey_tests import agreement_in_periods, agreement_within
from .._inputs.neighbors import read_neighbors
from .._inputs.tables.labels import Labels, read_labels
from .._results.layout import added_levels, area_labels


def shared_table(effects: pd.Series, regions: Labels | None) -> pd.DataFrame | None:
    """Test standardized ``effects`` within regions, first parts of labels, and periods."""
    known = effects.notna().to_numpy()
    effects, regions = effects[known], None if regions is None else regions.take(known)
    labels = area_labels(effects.index)
    area = read_labels(labels, "The index of estimates_").codes
    values, first = effects.to_numpy(), np.unique(area, return_index=True)[1]
    means = sum_by(area, values) / np.bincount(area)
    groupings = {} if regions is None else {"region": regions.codes[first]}
    if labels.nlevels > 1:
        outer = pd.factorize(labels.get_level_values(0)[first])[0]
        if not any(np.array_equal(pd.factorize(each)[0], outer) for each in groupings.values()):
            groupings["first label"] = outer
    rows = {
        name: (len(np.unique(group)), *agreement_within(means, group))
        for name, group in groupings.items()
    }
    if "period" in added_levels(effects.index):
        period = pd.factorize(effects.index.get_level_values("period"))[0]
        rows["period"] = (period.max() + 1, *agreement_in_periods(values, area, period))
    if not rows:
        return None
    table = pd.DataFrame.from_dict(rows, "index", columns=["groups", "correlation", "p_value"])
    return table.rename_axis("within")


def moran(regressor: Any, index: pd.Index, neighbors: Any) -> pd.Series | None:
    if neighbors is None:
        return None
    effects = regressor.standardized_effects_
    areas = read_labels(area_labels(index), "The index of estimates_").values
    place = areas.to_flat_index().get_indexer(area_labels(effects.index).to_flat_index())
    counts = np.bincount(place[place >= 0], minlength=len(areas))
    seen = np.flatnonzero(counts)
    means = np.bincount(place[place >= 0], effects[place >= 0])[seen] / counts[seen]
    links = read_neighbors(neighbors, areas, regressor.area_column)
    return pd.Series(morans_i(means, links[seen][:, seen]), ["morans_i", "p_value"])
