"""Ranking candidate models."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._bootstrap import BootstrapMSE
from .._compose import access
from .._compose.fitting import fit_plainly
from .._compose.pipelines import check_candidates, regressor_of
from .._compose.routing import accepts
from .._core.arrays import Floats
from .._inputs.arguments import AREA_PARAMETERS, FIT_PARAMETERS
from .._inputs.sample.domains import read_domains
from .._inputs.sample.features import WEIGHT_COLUMN, read_area
from .._inputs.sample.weights import unused_rows
from .._inputs.tables.labels import Labels, match_labels, read_labels
from .._inputs.tables.numbers import read_vector
from .._inputs.tables.table import Table
from .._utils.messages import collect_warnings, listing, warn_once_each
from .._utils.parallel import run_blocks
from .._utils.parameters import check_jobs
from ._parts import Part, split_units, thin_areas
from ._score import estimates_for, squared_gaps

# These reach the candidates that take them, and the others do without.
_OPTIONAL = ("replicate_weights", "replicate_scale", "household_size", "population_household_size")


def compare(
    estimators: Mapping[Any, Any],
    X: Any,
    y: Any,
    *,
    cv: Any = 5,
    n_jobs: int | None = None,
    random_state: Any = None,
    **fit_params: Any,
) -> pd.DataFrame:
    """Rank estimators by the mean squared error of their area estimates.

    With unit rows, each area's units, or whole clusters, are split across folds, and the estimates
    from the rest are compared with the held-out means. With area rows, each direct
    estimate is split into independent parts by data thinning, which needs
    ``sampling_variance``. All candidates see the same parts.

    If a candidate estimates a poverty indicator, all are scored on that indicator, at
    one line; those without an ``indicator`` are fitted to its unit values, such as
    ``y < line``. Given ``period``, each area is scored in each period, and a model without periods
    takes each row as an area.

    Parameters
    ----------
    estimators : dict
        Names and estimators: this package's regressors, or Pipelines that end in one.
    X : table of shape (n_rows, n_columns)
        The covariates. A Pipeline may use only some of them.
    y : array-like of shape (n_rows,)
        The responses, or the direct estimates.
    cv : int or splitter, default=5
        The number of folds or, for unit rows, a splitter such as :class:`AreaKFold`.
    n_jobs : int, default=None
        The number of joblib workers; -1 means all cores.
    random_state : int, RandomState or Generator, default=None
        The seed of the split.
    **fit_params : dict
        As for the estimators' ``fit``, without step prefixes.

    Returns
    -------
    DataFrame
        Indexed by name, best first: ``excess_mse`` over the best, and its standard
        error ``se``. An excess within about two of those is no evidence.

    Examples
    --------
    >>> from sklearn_sae import DirectRegressor, UnifiedRegressor
    >>> from sklearn_sae.datasets import load_schools
    >>> schools = load_schools()
    >>> sample = schools.sample
    >>> compare(
    ...     {"direct": DirectRegressor(), "unified": UnifiedRegressor()},
    ...     sample[["pct_meals"]], sample["api_2000"], random_state=0,
    ...     area=sample["county"], sample_weight=sample["weight"], population=schools.census,
    ... ).index.tolist()
    ['unified', 'direct']
    """
    check_candidates(estimators)
    check_jobs(n_jobs)
    params = {name: value for name, value in fit_params.items() if value is not None}
    unknown = [name for name in params if name not in FIT_PARAMETERS]
    if unknown:
        raise TypeError(
            f"compare got the fit parameter {listing(unknown)}. It takes the regressors' own "
            "names, without step prefixes: area, sample_weight, population and so on."
        )
    # A bootstrap changes the errors, not the estimates.
    candidates = {
        name: estimator.estimator if isinstance(estimator, BootstrapMSE) else estimator
        for name, estimator in estimators.items()
    }
    area_rows = any(name in params for name in AREA_PARAMETERS)
    table = Table(X, "X")
    labels = _labels(table, params, candidates, area_rows)
    contest = _Contest.of(candidates, Part(X, y, params), labels, area_rows)
    divide = thin_areas if area_rows else split_units
    parts = divide(Part(X, y, params), contest.labels, cv, random_state)
    blocks = [(part, 1) for part in parts]
    gaps = list(run_blocks(partial(_score, contest), blocks, n_jobs=n_jobs, verbose=0, label=""))
    return _rank(np.array(gaps), list(candidates))


@dataclass(frozen=True, eq=False)
class _Contest:
    """The candidates, and what they all estimate."""

    candidates: dict[Any, Any]
    labels: Labels  # of each row's area or domain
    referee: Any = None  # a fitted candidate, if what it estimates is not the mean of y

    @classmethod
    def of(
        cls, candidates: dict[Any, Any], whole: Part, labels: Labels, area_rows: bool
    ) -> _Contest:
        """Let the whole data raise each error and warning once, and spell labels as the fits do."""
        if "period" in whole.params:
            labels = read_domains(labels, whole.params["period"])[1]
        contest, spelling = cls(candidates, labels), labels.values
        names = [name for name in candidates if not _is_baseline(candidates[name], area_rows)]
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

    def _refereed_by(self, name: Any, fitted: Any) -> _Contest:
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


def _is_baseline(estimator: Any, area_rows: bool) -> bool:
    """Area rows are direct estimates already, so an estimator without a model needs no fit."""
    return area_rows and not access.is_model(regressor_of(estimator))


def _labels(
    table: Table, params: dict[str, Any], candidates: dict[Any, Any], area_rows: bool
) -> Labels:
    columns = [regressor_of(estimator).area_column for estimator in candidates.values()]
    column = (
        None if "area" in params else next((name for name in columns if name is not None), None)
    )
    weight = None if area_rows else params.get("sample_weight")
    labels = read_area(table.ignoring(unused_rows(table, weight)), params.get("area"), column)[1]
    if labels is None and not area_rows:
        raise ValueError(
            "compare got no area labels. Pass area=..., or set the estimators' area_column."
        )
    if "area" not in params and column is not None and None in columns:
        raise ValueError(
            f"Only some of the estimators have an area_column. Set area_column={column!r} on all "
            "of them, or pass area=..."
        )
    if WEIGHT_COLUMN in (table.names or []):
        raise ValueError(
            f"X has the column '{WEIGHT_COLUMN}', but a fold's weights must be calibrated anew. "
            "Pass the design weights, and put CalibrationTransformer in the candidates' Pipelines."
        )
    return labels or read_labels(
        np.arange(table.n_rows) if table.index is None else table.index, "The index of X"
    )


def _score(contest: _Contest, part: Part, _: int) -> Floats:
    """Return (candidates, areas) squared gaps, NaN where there is nothing to compare."""
    assert part.held_out is not None
    (rows, y, weight), labels, gaps = part.held_out, contest.labels, []
    for name, estimator in contest.candidates.items():
        if _is_baseline(estimator, "sampling_variance" in part.params):
            estimate = part.y[np.argsort(labels.codes)]
        else:
            with collect_warnings():
                estimate, places = estimates_for(contest.fit(name, part), labels)
            estimate = np.where(places < 0, np.nan, estimate[places])
        gaps.append(squared_gaps(estimate, labels.codes[rows], contest.values(y), weight))
    return np.array(gaps)


def _rank(gaps: Floats, names: list[Any]) -> pd.DataFrame:
    """Average (folds, candidates, areas) as the scorer does; areas are the independent units."""
    scored = ~np.isnan(gaps.sum(axis=1))
    gaps, scored = gaps[scored.any(axis=1)], scored[scored.any(axis=1)]
    n_areas = np.count_nonzero(scored.any(axis=0))
    if n_areas < 2:
        raise ValueError(
            "Fewer than 2 areas have both an estimate and held-out data, so nothing can be "
            "compared. Use more areas, or pass a population so that held-out areas get estimates."
        )
    share = scored / scored.sum(axis=1, keepdims=True) / len(scored)
    by_area = np.einsum("fa,fca->ca", share, np.nan_to_num(gaps))
    by_area -= by_area[np.argmin(by_area.sum(axis=1))].copy()
    excess = by_area.sum(axis=1)
    scatter = by_area - np.outer(excess, share.sum(axis=0))
    se = np.sqrt((scatter**2).sum(axis=1) * n_areas / (n_areas - 1))
    index = pd.Index(names, name="estimator", tupleize_cols=False)
    return pd.DataFrame({"excess_mse": excess, "se": se}, index=index).sort_values(
        "excess_mse", kind="stable"
    )
