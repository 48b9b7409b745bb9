"""The candidates of a comparison, and what each is fitted to."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import clone

from .._compose import access
from .._compose.fitting import fit_plainly
from .._compose.pipelines import regressor_of
from .._compose.routing import accepts
from .._core.arrays import Floats
from .._inputs.sample.domains import read_domains
from .._inputs.tables.labels import Labels, match_labels, read_labels
from .._inputs.tables.numbers import read_vector
from .._inputs.tables.table import Table
from .._utils.messages import collect_warnings, warn_once_each
from ._parts import Part

# These reach the candidates that take them, and the others do without.
_OPTIONAL = ("replicate_weights", "replicate_scale", "household_size", "population_household_size")


@dataclass(frozen=True, eq=False)
class Contest:
    """The candidates, and what they all estimate."""

    candidates: dict[Any, Any]
    labels: Labels  # of each row's area or domain
    referee: Any = None  # a fitted candidate, if what it estimates is not the mean of y

    @classmethod
    def of(
        cls, candidates: dict[Any, Any], whole: Part, labels: Labels, area_rows: bool
    ) -> Contest:
        """Let the whole data raise each error and warning once, and spell labels as the fits do."""
        if "period" in whole.params:
            labels = read_domains(labels, whole.params["period"])[1]
        contest, spelling = cls(candidates, labels), labels.values
        names = [name for name in candidates if not is_baseline(candidates[name], area_rows)]
        names.sort(key=lambda name: not _has_indicator(candidates[name]))
        with collect_warnings() as notes:
            for name in names:
                access.check_comparable(candidates[name])
                fitted = contest.fit(name, whole)
                spelling = access.estimates_of(fitted).index
                if _has_indicator(fitted):
                    contest = contest._refereed_by(name, fitted)
        warn_once_each(notes)
        with collect_warnings():
            places = match_labels(labels.values, spelling, "area", "estimates_")
        if "period" in whole.params:
            return contest
        ours, theirs = labels.values.tolist(), spelling.tolist()
        merged = read_labels(
            [ours[j] if place < 0 else theirs[place] for j, place in enumerate(places)], "area"
        )
        return replace(contest, labels=Labels(merged.codes[labels.codes], merged.values))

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
        return y if self.referee is None else access.unit_values(self.referee, y)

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
        spare = (
            [*_OPTIONAL, "sampling_variance"] if "effective_sample_size" in params else _OPTIONAL
        )
        params = {k: v for k, v in params.items() if k not in spare or accepts(regressor, k)}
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


def is_baseline(estimator: Any, area_rows: bool) -> bool:
    """Area rows are direct estimates already, so an estimator without a model needs no fit."""
    return area_rows and not access.is_model(regressor_of(estimator))
