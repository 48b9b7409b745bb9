"""What the estimators share that wrap a regressor and improve on its table."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, MetaEstimatorMixin, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping
from sklearn.utils.validation import check_is_fitted

from .._base.regressor import r_squared
from .._core.arrays import Floats
from .._core.joint import JointErrors
from .._models.analysis import Analysis
from .._models.protocol import BootstrapErrors
from .._results.stored import StoredEstimator
from .._results.summary import Summary
from .._utils.docstrings import fill_docstring
from .access import joint_errors_of
from .pipelines import final_step, regressor_of, transform_to_last_step
from .routing import requested

_OF_X = ("n_features_in_", "feature_names_in_")


class AreaWrapper(MetaEstimatorMixin, RegressorMixin, StoredEstimator):
    """Base of the wrappers. What a subclass does not override is the wrapped estimator's."""

    __metadata_request__predict = {"area": True, "period": True, "return_std": True}
    __metadata_request__score = {"area": True, "period": True, "sample_weight": True}

    estimator: Any
    estimator_: Any
    estimates_: pd.DataFrame

    def _fit_and_analyse(self, X: Any, y: Any, params: dict[str, Any]) -> Analysis:
        """Fit, and return the regressor's analysis."""
        raise NotImplementedError

    def _keep(self, estimator: Any, estimates: pd.DataFrame, record: Any) -> None:
        """End a fit."""
        self.estimator_, self.estimates_, self._record = estimator, estimates, record
        for name in _OF_X:
            if hasattr(estimator, name):
                setattr(self, name, getattr(estimator, name))

    def _joint_errors(self) -> JointErrors:
        return joint_errors_of(self.estimator_)

    def _prediction_errors(self) -> BootstrapErrors | None:
        inner = final_step(self.estimator_)
        return inner._prediction_errors() if isinstance(inner, AreaWrapper) else None

    def _summary_notes(self) -> dict[str, Any]:
        inner = final_step(self.estimator_)
        return (
            inner._summary_notes()
            if isinstance(inner, AreaWrapper)
            else {"mse": inner._kind_of_mse}
        )

    def __setstate__(self, stored: dict[str, Any]) -> None:
        super().__setstate__(stored)
        if "estimator_" in stored and "_attrs" not in stored:  # Earlier formats had none.
            self.estimates_.attrs = final_step(self.estimator_).estimates_.attrs

    def __getattr__(self, name: str) -> Any:
        fitted = name.endswith("_") and not name.startswith("_") and name not in _OF_X
        if fitted and "estimator_" in vars(self):
            return getattr(final_step(self.estimator_), name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def get_metadata_routing(self) -> Any:
        """Return what the wrapped estimator requests, unless requests were set on this one.

        Returns
        -------
        MetadataRouter or MetadataRequest
            The routing.
        """
        own = super().get_metadata_routing()
        if str(own) != str(BaseEstimator.get_metadata_routing(self._with_default_requests())):
            return own
        of_model = MethodMapping().add(caller="predict", callee="predict")
        return (
            MetadataRouter(owner=type(self).__name__)
            .add(
                estimator=self.estimator,
                method_mapping=MethodMapping().add(caller="fit", callee="fit"),
            )
            .add(
                regressor=regressor_of(self.estimator),
                method_mapping=of_model.add(caller="score", callee="score"),
            )
        )

    def _with_default_requests(self) -> AreaWrapper:
        """Return a bare instance of the package's own class, whatever a user has subclassed."""
        kind = next(each for each in type(self).__mro__ if AreaWrapper in each.__bases__)
        return kind(None)

    def _routed(self, method: str, params: dict[str, Any]) -> dict[str, Any]:
        check_is_fitted(self)
        given = {name: value for name, value in params.items() if value is not None}
        return requested(final_step(self.estimator_), method, given)

    def predict(
        self,
        X: Any,
        *,
        area: Any = None,
        period: Any = None,
        return_std: bool = False,
        **params: Any,
    ) -> Any:
        """Predict with the fitted estimator.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            The covariates.
        area : array-like of shape (n_rows,), default=None
            Each row's area label.
        period : array-like of shape (n_rows,), default=None
            Each row's period, for a model of several.
        return_std : bool, default=False
            Also return the root MSE of that mean: the bootstrap's, if there is one. For a
            linear model, at an area's population means, its square is the bootstrap's ``mse``.
        **params : dict
            The same under the aliases that the model requested.

        Returns
        -------
        mean : ndarray of shape (n_rows,)
            The predictions.
        std : ndarray of shape (n_rows,)
            Their root MSE, if asked for.
        """
        routed = self._routed("predict", {"area": area, "period": period} | params)
        if not routed.pop("return_std", return_std):
            return self._plain_prediction(X, routed)
        regressor, X = transform_to_last_step(self.estimator_, X)
        mean, mse = regressor._predict(X, self._prediction_errors(), **routed)
        return mean, np.sqrt(mse)

    def _plain_prediction(self, X: Any, params: dict[str, Any]) -> Floats:
        regressor, X = transform_to_last_step(self.estimator_, X)
        return regressor.predict(X, **params)

    @fill_docstring
    def score(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        area: Any = None,
        period: Any = None,
        **params: Any,
    ) -> float:
        """Return the R² of the predictions.

        $score
        $period
        **params : dict
            The same under the aliases that the model requested.

        Returns
        -------
        float
            The coefficient of determination.
        """
        given = {"area": area, "period": period, "sample_weight": sample_weight}
        routed = self._routed("score", given | params)
        weight = routed.pop("sample_weight", None)
        return r_squared(
            self._plain_prediction(X, routed), X, y, weight, regressor_of(self).missing
        )

    def summary(self) -> Summary:
        """Describe the fit, as the estimator's own ``summary`` does.

        Returns
        -------
        Summary
            Its ``coefficients`` and ``statistics``, with this table's median CV.
        """
        check_is_fitted(self)
        return regressor_of(self)._summary(self.estimates_, **self._summary_notes())

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        with suppress(TypeError, ValueError):  # `fit` says what is wrong with the estimator.
            tags.input_tags.allow_nan = regressor_of(self).missing == "impute"
        return tags
