"""What every model has beyond a direct estimator: coefficients, a learner and a bootstrap."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.arrays import Floats, Ints, row_dot
from .._core.basis import Basis
from .._core.selection import Likelihood
from .._inputs.fit_inputs import FitInputs
from .._inputs.new_rows import NewRows
from .._results.importance import feature_importances
from .._utils.messages import count, listing, warn
from .._utils.parameters import check_choice, check_flag
from ..exceptions import CollinearityWarning
from .analysis import Analysis
from .learner import CrossFitted, check_learner, with_learner
from .regressor import AreaRegressor, Errors


class ModelRegressor(AreaRegressor):
    """Base of the models. Their analyses have a ``plan`` and ``synthetic`` estimates."""

    method: str
    fit_intercept: bool
    learner: Any = None  # A subclass with an __init__ of its own may not set it.
    learners_: list[Any]
    _methods: tuple[str, ...] = ("reml", "ml", "moments", "adjusted_reml")
    _has_corrected_bootstrap = False

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_choice("method", self.method, self._methods)
        check_flag("fit_intercept", self.fit_intercept)
        check_learner(self.learner)

    def _estimate(self, inputs: FitInputs) -> Analysis:
        if self.learner is None:
            return super()._estimate(inputs)
        inputs, fitted = with_learner(inputs, self.learner, *self._learner_target(inputs))
        return super()._estimate(inputs).adding(*describe_learner(fitted))

    def _learner_target(self, inputs: FitInputs) -> tuple[Floats, str | None]:
        """Return (n,) what a learner is fitted to, and the link of its predictions."""
        return inputs.y, None

    def _likelihood(self, inputs: FitInputs) -> Likelihood:
        """Return the maximum likelihood as a function of the model columns in use."""
        raise NotImplementedError

    def _model_columns(self, rows: NewRows, places: Ints) -> Floats:
        if "learner" not in self._state:
            return rows.x
        predict = CrossFitted(self.learners_, **self._state["learner"])
        return np.vstack([rows.x, predict(rows.encoding.frame(rows.columns, slice(None)), places)])

    def _predict(self, X: Any, errors: Errors, *, area: Any = None) -> tuple[Floats, Floats]:
        rows = self._new_rows(X, area)
        return self._evaluate(self._model_columns(rows, rows.places), rows.places, errors)

    def _unit_residuals(self, X: Any, y: Floats, area: Any) -> Floats | None:
        """Return y less its prediction, on the scale where that should be normal, if any."""
        return y - self.predict(X, area=area)

    def _unit_values(self, y: Floats) -> Floats:
        """Return the values whose area means are estimated."""
        return y

    def _takes_rates(self) -> bool:
        return False

    def _check_comparable(self) -> None:
        """Refuse to be scored against held-out means, if the estimates are no means."""

    def _held_parameters(self) -> dict[str, Any]:
        """Return the parameters under which a fit to other data estimates the same thing."""
        return {}


def describe_learner(fitted: CrossFitted) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the attributes and the state that ``predict`` needs."""
    return {"learners_": fitted.learners}, {"learner": {"folds": fitted.folds, "link": fitted.link}}


def describe_coefficients(
    inputs: FitInputs, basis: Basis, coef: Floats, covariance: Floats, intercept: bool
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return their attributes and their part of the summary, from the basis's own."""
    to_original = basis.to_original()
    coef = to_original @ coef
    std_error = np.sqrt(np.maximum(row_dot(to_original @ covariance, to_original), 0))
    std_error[1:][~basis.kept] = np.nan
    names, first = ["intercept", *inputs.coef_names], 0 if intercept else 1
    attributes = {
        "coef_": coef[1:],
        "intercept_": float(coef[0]),
        "coef_names_": np.array(names[1:], dtype=object),
        "feature_importances_": _importances(inputs, basis, coef[1:]),
    }
    return attributes, {
        "names": names[first:],
        "coef": coef[first:],
        "std_error": std_error[first:],
    }


def _importances(inputs: FitInputs, basis: Basis, slopes: Floats) -> Floats:
    # The basis is orthonormal over the sample, so its inverse gives each term's spread.
    matrix, terms = basis.matrix[basis.kept], np.zeros((basis.matrix.shape[1], len(slopes)))
    if len(matrix):
        square = np.vstack([matrix, basis.offset])[: len(basis.offset)]
        terms[:, basis.kept] = np.linalg.inv(square)[:, : len(matrix)] * slopes[basis.kept]
    sources, features = inputs.encoding.sources, inputs.features
    members = sources[:, None] == np.arange(len(features.covariates))
    spread = np.linalg.norm(terms[:, : len(sources)] @ members, axis=0)
    return feature_importances(spread, features.covariates, features.table.n_columns)


def information_criteria(likelihood: float, n_parameters: int, n_rows: int) -> dict[str, float]:
    return {
        "log_likelihood": likelihood,
        "aic": 2 * (n_parameters - likelihood),
        "bic": float(n_parameters * np.log(n_rows) - 2 * likelihood),
    }


def explained_share(plane: Floats, area_variance: float) -> float:
    explained = float(np.var(plane))
    return explained / (explained + area_variance or np.nan)


def warn_of_collinearity(inputs: FitInputs, basis: Basis, by_unit: bool) -> None:
    expected = np.append(inputs.encoding.implied, np.zeros(int(inputs.has_learner), dtype=bool))
    dropped = [inputs.titles[j] for j in np.flatnonzero(~basis.kept & ~expected)]
    if dropped:
        rows = "the sample" if by_unit else "the sampled areas' means"
        warn(
            CollinearityWarning,
            f"X has {count(len(dropped), 'column')} constant or collinear with earlier ones in "
            f"{rows}: {listing(dropped)}. The model is fitted without, and coef_ is 0 there. "
            "Drop them from X; in place of dummies, pass the categorical column itself.",
        )
