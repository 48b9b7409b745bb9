"""The candidates of a comparison, and what each is fitted to."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._compose import access
from .._compose.fitting import fit_plainly
from .._compose.pipelines import final_step, regressor_of
from .._compose.routing import accepts
from .._core.arrays import Floats, Ints
from .._inputs.arguments import AREA_ROW_MARKS
from .._inputs.regions import has_rows_of, regions_by_label
from .._inputs.sample.correlation import read_sampling_correlation
from .._inputs.sample.domains import PanelDomains, read_domains
from .._inputs.sample.weights import unused_rows
from .._inputs.tables.labels import Labels, match_labels, read_labels
from .._inputs.tables.numbers import read_vector
from .._inputs.tables.table import Table
from .._utils.messages import collect_warnings, listing, warn_once_each
from ._parts import Part, split_counts, split_units, thin_areas

BENCHMARK_PARAMETERS = ("by", "target", "target_variance")
_REGIONS = ("region", "by")
# These reach the candidates that take them, and the others do without.
_OPTIONAL = (
    *("replicate_weights", "replicate_scale", "household_size", "population_household_size"),
    *("region", *BENCHMARK_PARAMETERS),
)


def has_area_rows(params: Mapping[str, Any]) -> bool:
    return any(name in params for name in AREA_ROW_MARKS)


@dataclass(frozen=True, eq=False)
class Contest:
    """The candidates, and what they all estimate."""

    candidates: dict[Any, Any]
    whole: Part
    labels: Labels  # of each row's area or domain
    panel: PanelDomains | None = None
    referee: Any = None  # a fitted candidate, if what it estimates is not the mean of y
    all_sampled: bool = True  # whether every area that is estimated has a row

    @classmethod
    def of(cls, candidates: dict[Any, Any], whole: Part, labels: Labels) -> Contest:
        """Let the whole data raise each error and warning once, and spell labels as the fits do."""
        _refuse_unused(candidates, whole.params)
        names = [name for name in candidates if not is_baseline(candidates[name], whole.params)]
        names.sort(key=lambda name: not _has_indicator(candidates[name]))
        with collect_warnings() as notes:
            panel = None
            if "period" in whole.params:
                whole = _with_regions_by_row(whole, labels)
                panel, labels = read_domains(labels, whole.params["period"])
            contest, spelling = cls(candidates, whole, labels, panel), labels.values
            for name in names:
                access.check_comparable(candidates[name])
                fitted = contest.fit(name, whole)
                spelling = access.estimates_of(fitted).index
                if _has_indicator(fitted):
                    contest = contest._refereed_by(name, fitted)
        warn_once_each(notes)
        if panel is not None:
            return contest
        with collect_warnings():
            places = match_labels(labels.values, spelling, "area", "estimates_")
        ours, theirs = labels.values.tolist(), spelling.tolist()
        merged = read_labels(
            [ours[j] if place < 0 else theirs[place] for j, place in enumerate(places)], "area"
        )
        all_sampled = len(np.unique(places[places >= 0])) == len(spelling)
        labels = Labels(merged.codes[labels.codes], merged.values)
        return replace(contest, labels=labels, all_sampled=all_sampled)

    @property
    def area_of_domains(self) -> Ints:
        """The area of each of ``labels.values``, several of which may be its periods."""
        if self.panel is None:
            return np.arange(len(self.labels.values))
        return self.panel.area[np.argsort(self.labels.codes)]

    def parts(self, cv: Any, random_state: Any) -> list[Part]:
        """Split the data in the way that suits their kind."""
        whole, labels = self.whole, self.labels
        if "exposure" in whole.params:
            return split_counts(whole, labels, cv, random_state)
        if has_area_rows(whole.params):
            by_lag = self._sampling_correlation()
            return thin_areas(whole, labels, cv, random_state, self.panel, by_lag)
        rowwise = [name for name in _REGIONS if _is_by_row(whole, name, labels)]
        if not self.all_sampled:  # Then the population says where every area lies.
            return split_units(whole, labels, cv, random_state, rowwise)
        # An area whose rows are all held out must keep its region.
        by_area = {name: self._by_area(whole.params[name]) for name in rowwise}
        return split_units(replace(whole, params=whole.params | by_area), labels, cv, random_state)

    def _by_area(self, region: Any) -> dict[Any, Any]:
        regions = read_labels(region, "region", gaps_allowed=True)
        whole = self.whole
        unused = unused_rows(Table(whole.X, "X"), whole.params.get("sample_weight"), whole.y)
        rows = np.flatnonzero(~unused)
        areas, first = np.unique(self.labels.codes[rows], return_index=True)
        found = regions.values[regions.codes[rows[first]]]
        return dict(zip(self.labels.values[areas].tolist(), found.tolist(), strict=True))

    def _sampling_correlation(self) -> tuple[float, ...]:
        """It is a fact about the survey, so what one candidate states holds for the split."""
        stated = (
            getattr(regressor_of(each), "sampling_correlation", None)
            for each in self.candidates.values()
        )
        distinct = sorted(set(filter(None, map(read_sampling_correlation, stated))))
        if len(distinct) > 1:
            raise ValueError(
                f"The estimators differ in sampling_correlation: {listing(distinct)}. The data are "
                "split by it, so compare cannot choose between two. Take it from the survey's "
                "design, and give each candidate that one or None."
            )
        return distinct[0] if distinct else ()

    def _refereed_by(self, name: Any, fitted: Any) -> Contest:
        if self.referee is None:
            return replace(self, referee=fitted)
        ours, theirs = (
            (regressor_of(each).indicator, access.held_parameters(each))
            for each in (fitted, self.referee)
        )
        if ours != theirs:
            raise ValueError(
                f"estimators[{name!r}] estimates {ours}, and another {theirs}, so their errors "
                "cannot be compared. Give all candidates one indicator and one poverty_line."
            )
        return self

    def values(self, y: Any) -> Floats:
        if self.referee is None:
            return y
        return np.where(np.isnan(y), np.nan, access.unit_values(self.referee, np.nan_to_num(y)))

    def fit(self, name: Any, part: Part) -> Any:
        estimator, params, y = clone(self.candidates[name]), dict(part.params), part.y
        regressor, n_rows = regressor_of(estimator), Table(part.X, "X").n_rows
        if self.referee is not None and not _has_indicator(estimator):
            y = self.values(read_vector(y, "y", n_rows, gaps_allowed=True))
            if "household_size" in params:
                people = read_vector(params["household_size"], "household_size", n_rows, "X", True)
                weight = params.get("sample_weight", np.ones(n_rows))
                params["sample_weight"] = read_vector(weight, "sample_weight", n_rows) * people
        elif self.referee is not None:
            unset = access.held_parameters(self.referee).items()
            regressor.set_params(**{k: v for k, v in unset if getattr(regressor, k) is None})
        if "period" in params and not accepts(regressor, "period"):
            if regressor.area_column is not None:
                raise ValueError(
                    f"estimators[{name!r}] has no periods, so it takes each row as an area, and "
                    "cannot have an area_column. Pass area=... in place of that."
                )
            params["area"] = self.labels.values[self.labels.codes]
            del params["period"]
        if "exposure" in params and not accepts(regressor, "exposure"):
            y, params["sampling_variance"] = rates_of(part)
            del params["exposure"]
        spare = (
            [*_OPTIONAL, "sampling_variance"] if "effective_sample_size" in params else _OPTIONAL
        )
        params = {k: v for k, v in params.items() if k not in spare or _takes(estimator, k)}
        if part.held_out is not None and "sampling_variance" in part.params:
            y = np.clip(y, *access.response_range(regressor))  # Thinning can overshoot.
        try:
            return fit_plainly(estimator, part.X, y, params)
        except (TypeError, ValueError) as error:
            where = "all the data" if part.held_out is None else "one fold's part of the data"
            error.add_note(f"This happened as compare fitted {name!r} to {where}.")
            raise


def _has_indicator(estimator: Any) -> bool:
    return hasattr(regressor_of(estimator), "indicator")


def _takes(estimator: Any, name: str) -> bool:
    """Tell whether the regressor takes a fit parameter, or a wrapper around it does."""
    last = final_step(estimator)
    return accepts(last, name) or (last is not regressor_of(last) and _takes(last.estimator, name))


def _refuse_unused(candidates: dict[Any, Any], params: dict[str, Any]) -> None:
    takers = {"region": "HierarchicalBayesRegressor"} | dict.fromkeys(
        BENCHMARK_PARAMETERS, "Benchmarked"
    )
    for name, taker in takers.items():
        if name in params and not any(_takes(each, name) for each in candidates.values()):
            raise TypeError(
                f"compare got {name}, but none of the estimators takes it. It is for {taker}. "
                "Add one, or leave it out."
            )


def is_baseline(estimator: Any, params: Mapping[str, Any]) -> bool:
    """Area rows are direct estimates already, so an estimator without a model needs no fit."""
    regressor = regressor_of(estimator)
    return (
        has_area_rows(params)
        and not access.is_model(regressor)
        and final_step(estimator) is regressor
    )


def rates_of(part: Part) -> tuple[Floats, Floats]:
    """Return counts as direct estimates, and their Poisson variance at the overall rate."""
    n_rows = Table(part.X, "X").n_rows
    counts = read_vector(part.y, "y", n_rows, gaps_allowed=True)
    exposure = read_vector(part.params["exposure"], "exposure", n_rows, gaps_allowed=True)
    exposure = np.where(np.isnan(counts) | (exposure == 0), np.nan, exposure)
    return counts / exposure, np.nansum(counts) / np.nansum(exposure) / exposure


def _is_by_row(whole: Part, name: str, areas: Labels) -> bool:
    value, table = whole.params.get(name), Table(whole.X, "X")
    if isinstance(value, pd.Series):
        return has_rows_of(value, table.index, table.n_rows, areas.values)
    return hasattr(value, "__len__") and not isinstance(value, str | Mapping)


def _with_regions_by_row(whole: Part, areas: Labels) -> Part:
    """A model without periods takes each row as an area, so it cannot match regions by area."""
    params = dict(whole.params)
    for name in _REGIONS:
        if isinstance(params.get(name), pd.Series | Mapping) and not _is_by_row(whole, name, areas):
            regions = regions_by_label(params[name], areas.values, name, "area")
            params[name] = regions.values[regions.codes[areas.codes]]
    return replace(whole, params=params)
