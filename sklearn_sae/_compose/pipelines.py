"""Looking into Pipelines, searches and other wrappers, for the regressor at their end."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any

from sklearn import preprocessing
from sklearn.base import RegressorMixin
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.feature_selection import SelectorMixin
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.pipeline import FeatureUnion, Pipeline

from .._base.regressor import AreaRegressor
from .._inputs.sample.features import ORDER_RULE
from .._results.stored import StoredEstimator
from .._survey.calibration import Calibrator

# Steps known never to look at y. A subclass might, so types must match exactly.
_BLIND_STEPS = (
    FrozenEstimator,
    SimpleImputer,
    preprocessing.FunctionTransformer,
    preprocessing.KBinsDiscretizer,
    preprocessing.MaxAbsScaler,
    preprocessing.MinMaxScaler,
    preprocessing.OneHotEncoder,
    preprocessing.OrdinalEncoder,
    preprocessing.PolynomialFeatures,
    preprocessing.PowerTransformer,
    preprocessing.RobustScaler,
    preprocessing.SplineTransformer,
    preprocessing.StandardScaler,
)


def is_search(estimator: Any) -> bool:
    return all(hasattr(estimator, name) for name in ("refit", "estimator", "scoring"))


def _active(pipeline: Pipeline) -> list[Any]:
    return [step for _, step in pipeline.steps if step is not None and not isinstance(step, str)]


def steps_of(estimator: Any, thaw: bool = True) -> list[Any]:
    """Flatten Pipelines and fitted searches to their working steps, the regressor last."""
    if isinstance(estimator, FrozenEstimator):
        return steps_of(estimator.estimator) if thaw else [estimator]
    if isinstance(estimator, Pipeline):
        return [part for step in _active(estimator) for part in steps_of(step, thaw)]
    if hasattr(estimator, "best_estimator_"):
        return steps_of(estimator.best_estimator_, thaw)
    return [estimator]


def transform_to_last_step(estimator: Any, X: Any) -> tuple[Any, Any]:
    """Return a fitted estimator's regressor, looking inside wrappers, and X as it sees it."""
    *transformers, last = steps_of(estimator)
    for transformer in transformers:
        X = transformer.transform(X)
    if isinstance(last, AreaRegressor):
        return last, X
    return transform_to_last_step(last.estimator_, X)


def final_step(estimator: Any, name: str = "estimator") -> Any:
    """Return the small area regressor, or its wrapper, that ends an estimator."""
    *earlier, last = steps_of(estimator) or [None]
    if any(isinstance(step, Calibrator) for step in earlier[:-1]):
        raise ValueError(ORDER_RULE)
    if is_search(last):
        if last.refit is False:
            raise ValueError(
                f"{name} is a search with refit=False, so it ends without a model of all the data. "
                "Set refit=True, or the name of the score to choose by."
            )
        return final_step(last.estimator, name)
    if not (isinstance(last, StoredEstimator) and isinstance(last, RegressorMixin)):
        raise TypeError(
            f"{name} must be one of sklearn_sae's regressors, such as UnifiedRegressor(), or a "
            f"Pipeline that ends in one; got {_describe(last)}"
        )
    return last


def _describe(stranger: Any) -> str:
    if inspect.isclass(stranger):
        return f"the class {stranger.__name__}, not an instance."
    advice = ""
    if isinstance(stranger, TransformedTargetRegressor):
        advice = (
            " It leaves estimates_ on the transformed scale, and the inverse of a mean is biased. "
            "Use EmpiricalBestRegressor(indicator='mean'), or "
            "FayHerriotRegressor(transformation='log')."
        )
    elif isinstance(stranger, SelectorMixin):
        advice = " Choose covariates with sklearn_sae.model_selection.select_covariates."
    return f"{type(stranger).__name__}.{advice}"


def regressor_of(estimator: Any, name: str = "estimator") -> Any:
    """Return the regressor at the very end, looking inside wrappers."""
    last = final_step(estimator, name)
    if isinstance(last, AreaRegressor):
        return last
    return regressor_of(getattr(last, "estimator_", last.estimator), name)


def refuse_frozen(estimator: Any) -> None:
    """Refuse to fit what would ignore the data."""
    last = steps_of(estimator, thaw=False)[-1]
    if isinstance(last, FrozenEstimator):
        raise ValueError(
            "The regressor is inside a FrozenEstimator, so it cannot be fitted to new responses. "
            "Pass the regressor itself, as frozen.estimator; earlier steps may stay frozen."
        )
    if is_search(last):
        refuse_frozen(last.estimator)


def _is_ours(estimator: Any) -> bool:
    return type(estimator).__module__.startswith("sklearn_sae.")


def _is_blind(step: Any) -> bool:
    if step is None or isinstance(step, str):
        return True
    if type(step) is ColumnTransformer:
        return all(map(_is_blind, [step.remainder, *(part for _, part, _ in step.transformers)]))
    if type(step) is FeatureUnion:
        return all(_is_blind(part) for _, part in step.transformer_list)
    if type(step) is Pipeline:
        return all(map(_is_blind, _active(step)))
    return type(step) in _BLIND_STEPS or (isinstance(step, Calibrator) and _is_ours(step))


def only_regressor_sees_y(estimator: Any) -> bool:
    """Tell whether new responses would change nothing but the final regressor's fit."""
    if type(estimator) is Pipeline:
        *earlier, last = _active(estimator)
        return all(map(_is_blind, earlier)) and only_regressor_sees_y(last)
    return isinstance(estimator, AreaRegressor)


def has_own_fit(regressor: Any) -> bool:
    """Tell whether a user's subclass does something in ``fit``."""
    return not type(regressor).fit.__module__.startswith("sklearn_sae.")


def has_fast_path(estimator: Any) -> bool:
    return only_regressor_sees_y(estimator) and not has_own_fit(final_step(estimator))


def check_candidates(estimators: Any) -> None:
    """Check a dictionary of named estimators."""
    if not isinstance(estimators, Mapping) or not estimators:
        raise TypeError(
            "estimators must be a dict of names and estimators with at least one entry, such as "
            "{'unified': UnifiedRegressor(), 'direct': DirectRegressor()}."
        )
    for name, estimator in estimators.items():
        regressor_of(estimator, f"estimators[{name!r}]")
