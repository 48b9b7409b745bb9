"""Scoring area estimates against held-out units."""

from __future__ import annotations

from typing import Any

import joblib
import numpy as np
from sklearn.utils.metadata_routing import MetadataRequest
from sklearn.utils.validation import check_is_fitted

from .._compose import access
from .._compose.pipelines import final_step, regressor_of
from .._core.arrays import Floats, Ints, divide
from .._inputs.sample.features import warn_if_misaligned
from .._inputs.sample.weights import refuse_negative, unused_rows
from .._inputs.tables.labels import Labels, match_labels
from .._inputs.tables.numbers import read_vector
from .._inputs.tables.table import Table, take_rows
from .._results.layout import added_levels
from .._utils.messages import warn
from ..exceptions import SmallAreaWarning
from ._split import required_labels

_PROBED_ROWS = 200


def estimates_for(estimator: Any, labels: Labels) -> tuple[Floats, Ints]:
    """Return a fit's area estimates, and the place of each label among them, or -1."""
    last = final_step(estimator)
    check_is_fitted(last)
    estimate = last.estimates_["estimate"]
    if estimate.isna().any():  # Without sample, a direct estimator predicts the overall mean.
        estimate = estimate.fillna(last.summary().statistics["overall_mean"])
    return estimate.to_numpy(), match_labels(labels.values, estimate.index, "area", "estimates_")


def squared_gaps(estimate: Floats, places: Ints, y: Floats, weight: Floats) -> Floats:
    """Return each area's squared gap to its held-out mean; NaN if it has no rows."""
    known, n_areas = places >= 0, len(estimate)
    total = np.bincount(places[known], weight[known], n_areas)
    direct = divide(np.bincount(places[known], (weight * y)[known], n_areas), total, np.nan)
    return (estimate - direct) ** 2


class _AreaScorer:
    _last_call: tuple[str, str] | None = None

    def __init__(self, area_column: str | int | None) -> None:
        self.area_column = area_column

    def _warn_if_only_x_changed(self, estimate: Floats, X: Any, y: Any, labels: Labels) -> None:
        """A caller that shuffles X looks like any other, but for the call before."""
        rows = np.arange(min(len(labels.codes), _PROBED_ROWS))
        rest = joblib.hash((estimate, np.asarray(take_rows(y, rows)), labels.codes[rows]))
        last, self._last_call = self._last_call, (rest, joblib.hash(take_rows(X, rows)))
        if last is not None and last[0] == rest and last != self._last_call:
            warn(
                SmallAreaWarning,
                "area_scorer reads the fitted estimates_, and nothing of X but its labels, so "
                "changing X cannot change the score: permutation importances are all 0. Use the "
                "model's feature_importances_, select_covariates, or scoring='r2' with "
                "area_column.",
            )

    def __call__(
        self,
        estimator: Any,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        area: Any = None,
        household_size: Any = None,
    ) -> float:
        table = Table(X, "X")
        regressor = regressor_of(estimator)
        labels = required_labels(table, area, self.area_column, "area_scorer")
        warn_if_misaligned(X=X, y=y, area=area, sample_weight=sample_weight)
        access.check_comparable(estimator)
        if "period" in added_levels(access.estimates_of(estimator).index):
            raise ValueError(
                "area_scorer needs held-out units, and a model over time has only direct "
                "estimates. Use compare, which splits each of those, or score held-out rows by "
                "the estimator's own score."
            )
        if getattr(regressor, "family", None) == "poisson":
            raise ValueError(
                "area_scorer needs held-out units, and a model of counts has only areas. Use "
                "compare, which splits each count."
            )
        estimate, places = estimates_for(estimator, labels)
        self._warn_if_only_x_changed(estimate, table.data, y, labels)
        weight: Floats = np.ones(table.n_rows)
        if sample_weight is not None:
            weight = read_vector(sample_weight, "sample_weight", table.n_rows)
            refuse_negative(weight, np.arange(table.n_rows))
        elif final_step(estimator).summary().statistics.get("weights_within_areas") == "unequal":
            warn(
                SmallAreaWarning,
                "The model was fitted with weights, but area_scorer got none, so the held-out "
                "means are unweighted. Turn on metadata routing to pass sample_weight on, or use "
                "compare.",
            )
        if getattr(regressor, "missing", None) == "impute":
            weight = weight * ~unused_rows(table, weight, y)
        used = table.ignoring(weight == 0)
        if household_size is not None:
            weight = weight * read_vector(used.fill(household_size), "household_size", table.n_rows)
        values = access.unit_values(estimator, read_vector(used.fill(y), "y", table.n_rows))
        gaps = squared_gaps(estimate, places[labels.codes], values, weight)
        if np.isnan(gaps).all():
            raise ValueError(
                "None of the held-out rows' areas is in the model's estimates_. Give the model the "
                "area labels too, and either split with AreaKFold or fit with a population."
            )
        return -float(np.nanmean(gaps))

    def get_metadata_routing(self) -> MetadataRequest:
        request = MetadataRequest(owner="area_scorer")
        for name in ("area", "sample_weight", "household_size"):
            request.score.add_request(param=name, alias=True)
        return request

    def __repr__(self) -> str:
        return f"area_scorer(area_column={self.area_column!r})"


def area_scorer(*, area_column: str | int | None = None) -> Any:
    """Make a scorer of area estimates, for ``GridSearchCV`` and ``cross_validate``.

    The score is minus the mean, over areas, of the squared gap between the
    estimate and the held-out units' weighted mean. That mean's own noise is the
    same for every candidate, so differences of scores estimate differences of MSE.
    Use it with :class:`AreaKFold`. A poverty indicator is scored against its own
    held-out estimate; set ``poverty_line``, or each fold has a line of its own.
    Rows without ``y`` are left out if the model has ``missing="impute"``. A search does
    not scale ``sampling_fraction`` to its folds, as :func:`compare` does.

    Parameters
    ----------
    area_column : str or int, default=None
        The column or index level of ``X`` with the labels. Otherwise they come from
        a routed ``area``.

    Returns
    -------
    callable
        ``scorer(estimator, X, y, sample_weight=None, *, area=None, household_size=None)``;
        greater is better. It requests these parameters from metadata routing.

    See Also
    --------
    AreaKFold : The folds to use it with.
    compare : The same score with standard errors, for area rows too.

    References
    ----------
    Wieczorek, J., Guerin, C. and McMahon, T. (2022). K-fold cross-validation for complex
    sample surveys. *Stat*, 11, e454.

    Examples
    --------
    >>> from sklearn_sae import DirectRegressor
    >>> X, area = [[0]] * 4, ["a", "a", "b", "b"]
    >>> model = DirectRegressor().fit(X, [1, 3, 5, 7], area=area)
    >>> area_scorer()(model, X, [3, 3, 9, 9], area=area)
    -5.0
    """
    return _AreaScorer(area_column)
