"""The figures of a report: for each indicator and period, its areas, regions and whole."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._compose import access
from .._compose.pipelines import final_step, regressor_of
from .._core.arrays import Ints, Mask
from .._decisions import rank
from .._inputs.tables.labels import Labels, read_labels
from .._results.layout import added_levels, area_labels
from .._utils.messages import listing, quote
from ..plotting._quantity import as_percent
from .formats import NumberFormat, heading_of, text_of
from .regions import FIGURES, Grouping

FLAGS = ("Reliable", "Use with care", "Unreliable", "Not rated", "No estimate")
RELIABLE, CARE, UNRELIABLE, NOT_RATED, NO_ESTIMATE = FLAGS
_FEWEST_TO_RATE = 10  # A survey's variance from fewer records is often far too small.
_INDICATORS = {
    "head_count": "Poverty rate",
    "poverty_gap": "Poverty gap",
    "poverty_severity": "Poverty severity",
    "gini": "Gini coefficient",
    "quintile_share": "Quintile share ratio",
}


@dataclass(frozen=True, eq=False)
class Section:
    """One indicator in one period. Its tables have the figures, ``n``, ``size`` and ``flag``."""

    label: str
    period: str | None
    write: NumberFormat
    places: Ints  # each row's place among all the areas
    areas: pd.DataFrame  # also the direct estimate, the rank with its interval, and any region
    regions: pd.DataFrame | None  # also the number of areas, and their least and greatest estimate
    overall: pd.Series | None
    note: str | None  # why there is no overall figure

    @property
    def heading(self) -> str:
        return self.label if self.period is None else f"{self.label}, {self.period}"

    @property
    def write_overall(self) -> NumberFormat:
        return self.write if self.overall is None else self.write.finer(self.overall.to_frame().T)


@dataclass(frozen=True, eq=False)
class Content:
    title: str
    areas: pd.Index
    region_heading: str | None
    sections: tuple[Section, ...]  # the latest period first
    confidence_level: float
    cv_thresholds: tuple[float, float]

    @property
    def area_headings(self) -> list[str]:
        several = self.areas.nlevels > 1
        return [
            heading_of(name, f"Area, part {j + 1}" if several else "Area")
            for j, name in enumerate(self.areas.names)
        ]

    @property
    def regions(self) -> pd.Series | None:
        """Return each area's region, in its latest period."""
        if self.region_heading is None:
            return None
        found = pd.concat([each.areas["region"].set_axis(each.places) for each in self.sections])
        return found[~found.index.duplicated()].sort_index().set_axis(self.areas)


def gather(
    estimator: Any, by: Any, title: Any, label: Any, percent: Any, cv_thresholds: Any
) -> Content:
    thresholds, last = _read_thresholds(cv_thresholds), final_step(estimator)
    table = last.estimates_
    parts = _parts_of(table.index)
    indicators = list(dict.fromkeys(indicator for indicator, _, _ in parts))
    _check_options(indicators, title, label, percent)
    areas = read_labels(area_labels(table.index), "The index of estimates_")
    table = _flagged(_with_sizes(table, last.population_size_, areas), thresholds)
    if not access.is_model(regressor_of(estimator)):
        few = (table["n"] < _FEWEST_TO_RATE) & ~(table["n"] >= table["size"])
        table.loc[few & table["flag"].isin([RELIABLE, CARE]), "flag"] = NOT_RATED
    size, additive = table["size"].to_numpy(), access.additive_rows(estimator)
    whole = Grouping.of(estimator, None, size)
    grouping = None if by is None else Grouping.of(estimator, by, size)
    if grouping is not None:
        table["region"] = grouping.regions.values.to_flat_index()[grouping.regions.codes]

    sections = []
    for indicator, period, rows in parts:
        own = table[rows].set_axis(areas.values[areas.codes[rows]])
        overall, note = _flagged(whole.table(own, rows), thresholds).iloc[0], None
        if np.isnan(overall["estimate"]):
            overall, note = None, _why_no_sum(own, bool(additive[rows].all()))
        in_percent = as_percent(_for(percent, indicator), estimator, indicator)
        sections.append(
            Section(
                label=_label(estimator, label, indicator, len(indicators) > 1),
                period=None if period is None else text_of(period),
                write=NumberFormat.of(own if period is None else table, in_percent),
                places=areas.codes[rows],
                areas=_with_ranks(estimator, own, indicator, period),
                regions=grouping and _flagged(grouping.table(own, rows), thresholds),
                overall=overall,
                note=note,
            )
        )
    if title is None:
        title = _title(sections, label, areas.values)
    region_name = by if isinstance(by, str) else getattr(by, "name", None)
    return Content(
        title=title,
        areas=areas.values,
        region_heading=None if by is None else heading_of(region_name, "Region"),
        sections=tuple(sections),
        confidence_level=last.confidence_level,
        cv_thresholds=thresholds,
    )


def _read_thresholds(value: Any) -> tuple[float, float]:
    pair = tuple(value) if isinstance(value, tuple | list | np.ndarray) else ()
    if len(pair) == 2 and all(isinstance(each, Real) for each in pair):
        low, high = map(float, pair)
        if 0 < low <= high <= 1:
            return low, high
    raise ValueError(
        "cv_thresholds must be two fractions above 0 and at most 1, the smaller first, such as "
        f"(0.2, 0.3) for 20% and 30%; got {quote(value)}."
    )


def _check_options(indicators: list[Any], title: Any, label: Any, percent: Any) -> None:
    for name, option in {"label": label, "percent": percent}.items():
        if isinstance(option, Mapping) and (odd := [k for k in option if k not in indicators]):
            known = "no indicators" if indicators == [None] else listing(indicators)
            raise ValueError(
                f"{name} has the key {listing(odd)}, but estimates_ has {known}. Pass one value, "
                "or a dict by indicator."
            )
    for name, text in [("title", title), *(("label", _for(label, each)) for each in indicators)]:
        if text is not None and not isinstance(text, str):
            raise TypeError(f"{name} must be text or None; got {quote(text)}.")


def _for(option: Any, indicator: Any) -> Any:
    return option.get(indicator) if isinstance(option, Mapping) else option


def _parts_of(index: pd.Index) -> list[tuple[Any, Any, Mask]]:
    """Return each indicator and period, None where there is no such level, with its rows."""
    everything = [(None, np.ones(len(index), dtype=bool))]
    choices = dict.fromkeys(("indicator", "period"), everything)
    for level in added_levels(index):
        codes, values = pd.factorize(index.get_level_values(level), sort=level == "period")
        choices[level] = [(value, codes == code) for code, value in enumerate(values)]
    return [
        (indicator, period, first & second)
        for indicator, first in choices["indicator"]
        for period, second in reversed(choices["period"])
    ]


def _label(estimator: Any, label: Any, indicator: Any, several: bool) -> str:
    given = _for(label, indicator)
    if given is not None and not (several and isinstance(label, str)):
        return given
    name = getattr(regressor_of(estimator), "indicator", None) if indicator is None else indicator
    own = "Estimate" if name is None or callable(name) else heading_of(name, "")
    own = _INDICATORS.get(str(name), own)
    return own if given is None else f"{given}: {own}"


def _title(sections: list[Section], label: Any, areas: pd.Index) -> str:
    labels = list(dict.fromkeys(section.label for section in sections))
    what = labels[0] if len(labels) == 1 and labels != ["Estimate"] else "Estimates"
    names = ["area"] if None in areas.names else [str(n).replace("_", " ") for n in areas.names]
    return f"{label if isinstance(label, str) else what} by {' and '.join(names)}"


def _with_sizes(table: pd.DataFrame, sizes: pd.Series, areas: Labels) -> pd.DataFrame:
    by_period = sizes.index.nlevels > areas.values.nlevels
    keys = table.index if by_period else areas.values[areas.codes]
    size = sizes.set_axis(sizes.index.to_flat_index()).reindex(keys.to_flat_index())
    table = table.astype(float).assign(size=size.to_numpy(float))
    # Equal answers can give a variance of 0, which is no sign of a precise estimate.
    unknown = (table["mse"] == 0) & (table["estimate"] == table["direct"])
    table.loc[unknown & ~(table["n"] >= table["size"]), FIGURES[1:]] = np.nan
    return table


def _flagged(table: pd.DataFrame, thresholds: tuple[float, float]) -> pd.DataFrame:
    cv = table["cv"]
    cases = [table["estimate"].isna(), cv.isna(), cv <= thresholds[0], cv <= thresholds[1]]
    return table.assign(flag=np.select(cases, [NO_ESTIMATE, NOT_RATED, RELIABLE, CARE], UNRELIABLE))


def _with_ranks(estimator: Any, table: pd.DataFrame, indicator: Any, period: Any) -> pd.DataFrame:
    ranks = rank(estimator, indicator=indicator, period=period, random_state=0)
    own, best, worst = ranks.to_numpy(float, na_value=np.nan).T
    unknown = np.where(table["mse"].isna(), np.nan, 0)
    return table.assign(rank=own, best=best + unknown, worst=worst + unknown)


def _why_no_sum(table: pd.DataFrame, additive: bool) -> str:
    if not additive:
        return (
            "There is no figure for regions or for all areas together, because this measure "
            "cannot be worked out from the areas' own."
        )
    reason = "estimate" if table["size"].notna().all() else "known population"
    return (
        f"There is no overall figure, because some areas have no {reason}. The same goes for any "
        "region with such an area."
    )
