"""Fitting anything that ends in one of our regressors, and getting that one's analysis."""

from __future__ import annotations

from typing import Any

from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object, process_routing

from .._base.regressor import PLAIN_FIT, AreaRegressor, FitRequest, analyses_of
from .._inputs.arguments import FitArguments
from .._models.analysis import Analysis
from .._utils.messages import collect_warnings, warn_once_each
from .pipelines import has_own_fit, is_search
from .routing import plain_names, routing_is_on


def fit_plainly(estimator: Any, X: Any, y: Any, params: dict[str, Any]) -> Any:
    """Fit a clone of one's own, whether or not the user has turned routing on."""
    with plain_names(estimator, params) as routed:
        return estimator.fit(X, y, **routed)


def fit_and_analyse(
    estimator: Any, X: Any, y: Any, params: dict[str, Any], request: FitRequest = PLAIN_FIT
) -> Analysis:
    """Do the same, and return the final regressor's analysis."""
    with plain_names(estimator, params) as routed:
        return _analyse(estimator, X, y, routed, request)


class _Receiver(BaseEstimator):
    """Stands in for a Pipeline's last step, and keeps what that would have been given."""

    def __init__(self, step: Any) -> None:
        self.step = step

    def fit(self, X: Any, y: Any, **params: Any) -> _Receiver:
        self.received_ = X, y, params
        return self

    def get_metadata_routing(self) -> Any:
        return get_routing_for_object(self.step)


def _fit_head(pipeline: Pipeline, X: Any, y: Any, params: dict[str, Any]) -> tuple[Any, Any, Any]:
    """Fit all steps but the last, and return that one's X, y and parameters."""
    name, last = pipeline.steps[-1]
    receiver = _Receiver(last)
    pipeline.steps = [*pipeline.steps[:-1], (name, receiver)]
    try:
        pipeline.fit(X, y, **params)
    finally:
        pipeline.steps[-1] = name, last
    return receiver.received_


def _analyse(
    estimator: Any, X: Any, y: Any, params: dict[str, Any], request: FitRequest
) -> Analysis:
    if isinstance(estimator, Pipeline):
        return _analyse(estimator.steps[-1][1], *_fit_head(estimator, X, y, params), request)
    if is_search(estimator):
        return _analyse_search(estimator, X, y, params, request)
    if not isinstance(estimator, AreaRegressor):
        if has_own_fit(estimator):
            raise TypeError(
                f"{type(estimator).__name__} is a wrapper with a fit of its own, which cannot be "
                "wrapped again. Subclass the regressor inside it instead."
            )
        return estimator._fit_and_analyse(X, y, params)
    if not has_own_fit(estimator):
        return estimator._fit(X, y, FitArguments(**params), request)
    with analyses_of(estimator, request) as analyses:
        estimator.fit(X, y, **params)
    return analyses[-1]


def _analyse_search(
    search: Any, X: Any, y: Any, params: dict[str, Any], request: FitRequest
) -> Analysis:
    """Search, then repeat the winner's fit, whose analysis the search does not hand out."""
    with collect_warnings() as notes:
        search.fit(X, y, **params)
        if routing_is_on():
            params = process_routing(search, "fit", **params)["estimator"]["fit"]
        own = {name: value for name, value in params.items() if name != "groups"}
        search.best_estimator_ = clone(search.best_estimator_)
        analysis = _analyse(search.best_estimator_, X, y, own, request)
    warn_once_each(notes)
    return analysis
