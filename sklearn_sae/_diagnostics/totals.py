"""The model's estimates against the direct ones, added up over groups of sampled areas."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Floats, Ints
from .._core.poverty.disagreement import SurveyTest
from .._inputs.tables.labels import Labels, read_labels
from .._results import verdicts
from .._results.layout import added_levels, area_labels
from .._results.survey import Comparison, Disagreement, SurveyChecks
from .._results.table import COLUMNS

_THIRDS = pd.Index(["lowest third", "middle third", "highest third"])
_LEAST_FOR_THIRDS = 6
_NUMBERS = ["areas", "direct", "model", "difference", "std_error", "p_value", "typical_error"]

Row = tuple[Any, ...]  # the grouping, the group, and then the numbers


@dataclass(frozen=True, eq=False)
class IndicatorRows:
    """One indicator's estimates, with the columns ``synthetic``, ``weight`` and ``additive``."""

    name: Any  # None if the model has no other
    place: int  # among the model's
    table: pd.DataFrame


def weights_of(regressor: Any, checks: SurveyChecks) -> Floats:
    """Return (rows,) the weights of totals. An earlier release kept none, so samples' sizes do."""
    if checks.weight is not None:
        return checks.weight
    return np.nan_to_num(regressor.estimates_["n"].to_numpy(dtype=float), nan=1.0)


def check_totals(
    indicators: list[IndicatorRows],
    checks: SurveyChecks,
    test: SurveyTest | None,
    regions: Labels | None,
) -> tuple[pd.DataFrame, dict[Any, list[str]]]:
    """Return the table, and each indicator's verdicts. ``test`` is a poverty model's own."""
    every: list[Row] = []
    notes = {}
    for each in indicators:
        known, place = each.table["direct"].notna().to_numpy(), each.place
        sampled, own, rows = each.table[known], checks.own, []
        # A small sample's direct Gini or quantile is biased, and they do not add up anyway.
        if each.table["additive"].all() and known.any():
            rows = _grouped(sampled, checks, None if regions is None else regions.take(known))
        if test is not None:
            error = np.sqrt(sampled["mse"]).mean()
            own = Disagreement(
                test.bias[place], test.bias_error[place], test.bias_p_value[place], error
            )
        if own is not None:
            numbers = np.nan, np.nan, own.gap, own.std_error, own.p_value, own.typical_error
            n_areas = len(area_labels(sampled.index).unique())
            rows.insert(1, ("overall", "own residuals", n_areas, *numbers))
        if test and own and test.disagrees[place] and not test.corrected:
            found = [verdicts.of_poverty(own, test.spread[place], test.spread_p_value[place])]
        else:
            found = verdicts.of_totals(_table(rows, ["by", "group"]), checks)
        notes[each.name] = found
        every += rows if each.name is None else [(each.name, *row) for row in rows]
    return _table(every, ["indicator"] * (None not in notes) + ["by", "group"]), notes


def _table(rows: list[Row], levels: list[str]) -> pd.DataFrame:
    # Regions, periods and thirds share a level, so it holds objects and is never sorted.
    keys = [pd.Series([row[j] for row in rows], dtype=object) for j in range(len(levels))]
    codes, values = zip(*(pd.factorize(key.to_numpy()) for key in keys), strict=True)
    labels = [pd.Index(each, dtype=object, tupleize_cols=False) for each in values]
    numbers = np.reshape([row[len(levels) :] for row in rows], (-1, len(_NUMBERS)))
    table = pd.DataFrame(numbers, pd.MultiIndex(labels, codes, names=levels), _NUMBERS)
    return table.astype({"areas": int})


def _grouped(sampled: pd.DataFrame, checks: SurveyChecks, regions: Labels | None) -> list[Row]:
    if checks.by_exposure:
        sampled = sampled.assign(effective_sample_size=sampled["weight"])
    area = read_labels(area_labels(sampled.index), "The index of estimates_").codes
    columns = {name: sampled[name].to_numpy(dtype=float) for name in COLUMNS}
    comparison, weight = Comparison.of(columns, area, checks.overlap), sampled["weight"].to_numpy()
    rows: list[Row] = []
    for by, (codes, names) in _groupings(sampled, regions).items():
        used, codes = np.unique(codes, return_inverse=True)
        if len(used) > 1 or by in ("overall", "region"):
            n_areas = np.bincount(np.unique(codes * len(area) + area) // len(area))
            totals = comparison.totals(weight, codes).values()
            rows += [(by, *row) for row in zip(names[used], n_areas, *totals, strict=True)]
    return rows


def _groupings(sampled: pd.DataFrame, regions: Labels | None) -> dict[str, tuple[Ints, pd.Index]]:
    everything: Ints = np.zeros(len(sampled), dtype=np.intp)
    groupings = {"overall": (everything, pd.Index(["sampled areas"]))}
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
