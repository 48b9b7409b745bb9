"""The model's estimates against the direct ones, added up over groups of sampled areas."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Floats, Ints
from .._inputs.tables.labels import Labels, read_labels
from .._results import verdicts
from .._results.layout import added_levels, area_labels, join_levels
from .._results.survey import Comparison, Disagreement, SurveyChecks
from .._results.table import COLUMNS

_THIRDS = pd.Index(["lowest third", "middle third", "highest third"])
_LEAST_FOR_THIRDS = 6
_NUMBERS = ["areas", "direct", "model", "difference", "std_error", "p_value", "typical_error"]


def weights_of(regressor: Any, checks: SurveyChecks) -> Floats:
    """Return (rows,) the weights of totals. An earlier release kept none, so samples' sizes do."""
    if checks.weight is not None:
        return checks.weight
    return np.nan_to_num(regressor.estimates_["n"].to_numpy(dtype=float), nan=1.0)


def check_totals(
    by_indicator: dict[Any, tuple[int, pd.DataFrame]],
    checks: SurveyChecks,
    test: Any,
    regions: Labels | None,
) -> tuple[pd.DataFrame, dict[Any, list[str]]]:
    """Return the table, and each indicator's verdicts. ``test`` is a poverty model's own."""
    tables, notes = {}, {}
    for name, (place, rows) in by_indicator.items():
        known = rows["direct"].notna().to_numpy()
        sampled, own = rows[known], checks.own
        if test is not None:
            numbers = test.bias[place], test.bias_error[place], test.bias_p_value[place]
            own = Disagreement(*numbers, np.sqrt(sampled["mse"]).mean())
        # A small sample's direct Gini or quantile is biased, and they do not add up anyway.
        parts = []
        if rows["additive"].all() and known.any():
            parts = _totals(
                sampled, checks.overlap, None if regions is None else regions.take(known)
            )
        if own is not None:
            parts.insert(1, _own_row(own, area_labels(sampled.index).nunique()))
        table = tables[name] = pd.concat(parts or [_own_row(Disagreement(0, 0, 0, 0), 0)[:0]])
        if test is not None and test.disagrees[place] and not test.corrected:
            assert own is not None
            notes[name] = [verdicts.of_poverty(own, test.spread[place], test.spread_p_value[place])]
        else:
            notes[name] = verdicts.of_totals(table, checks)
    return tables[None] if None in tables else _stacked(tables), notes


def _stacked(tables: dict[Any, pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat(tables.values())
    names = pd.Index(list(tables), tupleize_cols=False).repeat(list(map(len, tables.values())))
    return table.set_axis(join_levels(names.rename("indicator"), table.index))


def _totals(sampled: pd.DataFrame, overlap: float, regions: Labels | None) -> list[pd.DataFrame]:
    """Take one indicator's sampled rows, with the further columns ``synthetic`` and ``weight``."""
    area = read_labels(area_labels(sampled.index), "The index of estimates_").codes
    columns = {name: sampled[name].to_numpy(dtype=float) for name in COLUMNS}
    comparison, weight = Comparison.of(columns, area, overlap), sampled["weight"].to_numpy()
    parts = []
    for by, (codes, names) in _groupings(sampled, regions).items():
        used, codes = np.unique(codes, return_inverse=True)
        if by == "overall" or len(used) > 1 or by == "region":
            counts = {"areas": pd.Series(area).groupby(codes).nunique().to_numpy()}
            rows = _index(by, names.to_flat_index()[used])
            parts.append(pd.DataFrame(counts | comparison.totals(weight, codes), rows))
    return parts


def _own_row(own: Disagreement, n_areas: int) -> pd.DataFrame:
    numbers = [n_areas, np.nan, np.nan, own.gap, own.std_error, own.p_value, own.typical_error]
    return pd.DataFrame([numbers], _index("overall", ["own residuals"]), _NUMBERS)


def _index(by: str, groups: Any) -> pd.MultiIndex:
    # As objects, since regions, periods and thirds share the level.
    labels = pd.Index(list(groups), dtype=object, tupleize_cols=False)
    codes = [np.zeros(len(labels), dtype=int), np.arange(len(labels))]
    return pd.MultiIndex([[by], labels], codes, names=["by", "group"])


def _groupings(sampled: pd.DataFrame, regions: Labels | None) -> dict[str, tuple[Ints, pd.Index]]:
    groupings = {"overall": (np.zeros(len(sampled), dtype=np.intp), pd.Index(["sampled areas"]))}
    if regions is not None:
        groupings["region"] = regions.codes, regions.values
    if "period" in added_levels(sampled.index):
        periods = read_labels(sampled.index.get_level_values("period"), "period")
        groupings["period"] = periods.codes, periods.values
    if len(sampled) < _LEAST_FOR_THIRDS:
        return groupings
    groupings["synthetic estimate"] = _thirds(sampled["synthetic"].to_numpy()), _THIRDS
    size = next(
        (sampled[name] for name in ("n", "effective_sample_size") if sampled[name].notna().all()),
        None,
    )
    if size is not None:
        groupings["sample size"] = _thirds(size.to_numpy()), _THIRDS
    else:
        groupings["precision"] = _thirds(-sampled["direct_mse"].to_numpy()), _THIRDS
    return groupings


def _thirds(values: Floats) -> Ints:
    """Cut by rank. Values that are equal but for rounding stay together."""
    values = np.round(values / (np.abs(values).max() or 1.0), 10)
    rank = pd.Series(values).rank().to_numpy()
    return np.nan_to_num(3 * (rank - 0.5) / len(values)).astype(np.intp)
