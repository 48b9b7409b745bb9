"""What every regressor does: read, have its model fitted, predict and score."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._core.arrays import Floats
from .._inputs.arguments import FitArguments
from .._inputs.fit_inputs import FitInputs
from .._inputs.new_rows import read_new_rows
from .._inputs.reading import read_inputs
from .._inputs.sample.features import warn_if_misaligned
from .._inputs.tables.numbers import read_vector
from .._models.analysis import Analysis
from .._models.learner import Learner
from .._models.protocol import BootstrapErrors, FittedModel, Targets
from .._models.spanning import spanning_errors
from .._models.specification import ModelSettings, Specification
from .._models.survey_checks import check_against_survey
from .._results.stored import StoredEstimator
from .._results.summary import Summary
from .._results.survey import SurveyChecks
from .._utils.docstrings import fill_docstring
from .._utils.messages import warn
from .._utils.parameters import check_choice, check_flag, check_fraction
from ..exceptions import MissingAreaWarning
from .learners import check_learner, fit_learner, warn_if_frozen
from .record import FitRecord, public_attributes


@dataclass(frozen=True)
class FitRequest:
    """What a wrapper or a tool asks of the fit that it makes."""

    admit: Callable[[int], None] | None = None  # may refuse a number of areas beforehand
    is_replicate: bool = False  # if so, only the estimates are wanted


PLAIN_FIT = FitRequest()
_watching: ContextVar[tuple[Any, FitRequest, list[Analysis]] | None] = ContextVar(
    "watching", default=None
)


@contextmanager
def analyses_of(regressor: AreaRegressor, request: FitRequest) -> Iterator[list[Analysis]]:
    """Collect the analyses of a user's subclass, whose own ``fit`` returns only the estimator.

    This hook is for such subclasses alone. All else gets the analysis as ``_fit``'s result.
    """
    analyses: list[Analysis] = []
    token = _watching.set((regressor, request, analyses))
    try:
        yield analyses
    finally:
        _watching.reset(token)


def r_squared(
    predicted: Floats, X: Any, y: Any, sample_weight: Any, missing: str = "raise"
) -> float:
    warn_if_misaligned(X=X, y=y, sample_weight=sample_weight)
    y = read_vector(y, "y", len(predicted), gaps_allowed=missing == "impute")
    known = ~np.isnan(y)
    if sample_weight is not None:
        sample_weight = read_vector(sample_weight, "sample_weight", len(predicted))[known]
    return float(r2_score(y[known], predicted[known], sample_weight=sample_weight))


class AreaRegressor(RegressorMixin, StoredEstimator):
    """Base of the regressors. A subclass supplies ``fit``, ``_specify`` and ``_fitted_models``."""

    __metadata_request__predict = {"area": True, "return_std": True}
    __metadata_request__score = {"area": True, "sample_weight": True}

    _fitted_models: ClassVar[tuple[type[FittedModel], ...]]  # what its pickles may hold
    _has_model: ClassVar[bool] = True
    _has_posterior: ClassVar[bool] = False  # if so, its fitted model has ``posterior_draws``
    _has_corrected_bootstrap: ClassVar[bool] = False

    area_column: str | int | None
    confidence_level: float
    method: str
    fit_intercept: bool
    learner: Any = None  # A subclass with an __init__ of its own may not set these.
    missing = "raise"
    estimates_: pd.DataFrame
    _record: FitRecord

    def _specify(self) -> Specification:
        """Check the parameters, and return the model that they describe."""
        raise NotImplementedError

    def _model_settings(
        self, methods: tuple[str, ...] = ("reml", "ml", "moments", "adjusted_reml")
    ) -> ModelSettings:
        check_choice("method", self.method, methods)
        check_flag("fit_intercept", self.fit_intercept)
        return ModelSettings(
            self.method, self.fit_intercept, self._learner(), self.confidence_level
        )

    def _learner(self) -> Learner | None:
        check_learner(self.learner)
        return None if self.learner is None else partial(fit_learner, self.learner)

    def _fit(
        self, X: Any, y: Any, arguments: FitArguments, request: FitRequest = PLAIN_FIT
    ) -> Analysis:
        """Fit, and return the analysis, which holds unit records and so is not kept."""
        self._forget_fit()
        watched = _watching.get()
        analyses: list[Analysis] = []
        if watched is not None and watched[0] is self:
            request, analyses = watched[1:]
        check_fraction("confidence_level", self.confidence_level)
        specification = self._specify()
        inputs = self._read(X, y, arguments)
        if request.admit is not None:
            request.admit(len(inputs.areas.labels))
        warn_if_frozen(self.learner)
        analysis = (
            specification.fit(inputs)
            if self.learner is None
            else specification.fit_with_learner(inputs)
        )
        spanning, checks = None, SurveyChecks()
        if not request.is_replicate:
            options = {name: getattr(self, name, None) for name in ("level", "variance")}
            checks = check_against_survey(analysis, **options)
            if self._has_model:
                spanning = spanning_errors(analysis, by_unit=specification.uses_cluster_shares)
        record = FitRecord.of(analysis, spanning, checks)
        self.__dict__.update(public_attributes(analysis), _record=record)
        analyses.append(analysis)
        return analysis

    def _read(self, X: Any, y: Any, arguments: FitArguments) -> FitInputs:
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None. "
                "Call fit(X, y, area=...)."
            )
        cluster_shares = self._specify().uses_cluster_shares
        inputs = read_inputs(
            X, y, arguments, self.area_column, cluster_shares, missing=self.missing
        )
        if not inputs.has_labels:
            warn(
                MissingAreaWarning,
                "fit got no area labels, so all rows count as one area and there are no area "
                "effects. Pass area=..., or set area_column. In a Pipeline or a search, turn on "
                "metadata routing or use step__area; `groups` goes to the splitter alone.",
            )
        return inputs

    def _restore(self, state: dict[str, Any]) -> FitRecord:
        kind = next(each for each in self._fitted_models if each.family == state["family"])
        return FitRecord.from_stored(state, kind, vars(self).get("learners_", []))

    def _targets(self, X: Any, area: Any, period: Any = None) -> Targets:
        check_is_fitted(self)
        record = self._record
        rows = read_new_rows(self, X, area, record.encoding, record.covariates, record.areas)
        if record.learner is None:
            return Targets(rows.x, rows.places, period)
        learnt = record.learner(rows.encoding.frame(rows.columns, slice(None)), rows.places)
        return Targets(np.vstack([rows.x, learnt]), rows.places, period)

    def _predict(
        self, X: Any, errors: BootstrapErrors | None = None, *, area: Any = None, period: Any = None
    ) -> tuple[Floats, Floats]:
        targets = self._targets(X, area, period)
        return self._record.model.predict(targets, errors)

    def _unit_values(self, y: Floats) -> Floats:
        """Return the values whose area means are estimated."""
        return y

    def _indicator_values(self, y: Floats) -> Floats:
        """Return (I, n) the same for each indicator; NaN for one that is no mean."""
        return y[None]

    def _check_comparable(self) -> None:
        """Refuse to be scored against held-out means, if the estimates are no means."""

    def _held_parameters(self) -> dict[str, Any]:
        """Return the parameters under which a fit to other data estimates the same thing."""
        return {}

    def _replicate_parameters(self) -> dict[str, Any]:
        """Return those under which a bootstrap refits it."""
        return self._held_parameters()

    def predict(self, X: Any, *, area: Any = None, return_std: bool = False) -> Any:
        """Predict the mean response at given covariates, in given areas.

        Rows may be units or area means. An area that the fit never saw has no effect.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            The covariates.
        area : array-like of shape (n_rows,), default=None
            Each row's area label.
        return_std : bool, default=False
            Also return the root MSE of that mean. It leaves out a new unit's own noise.

        Returns
        -------
        mean : ndarray of shape (n_rows,)
            The predictions.
        std : ndarray of shape (n_rows,)
            Their root MSE, if asked for.
        """
        mean, mse = self._predict(X, area=area)
        return (mean, np.sqrt(mse)) if return_std else mean

    @fill_docstring
    def score(self, X: Any, y: Any, sample_weight: Any = None, *, area: Any = None) -> float:
        """Return the R² of the predictions.

        $score

        Returns
        -------
        float
            The coefficient of determination.
        """
        return r_squared(self.predict(X, area=area), X, y, sample_weight, self.missing)

    def summary(self) -> Summary:
        """Describe the fit, as text or, in a notebook, as HTML.

        Returns
        -------
        Summary
            Its ``coefficients`` are a data frame with standard errors. Its
            ``statistics`` are a Series with the variance components, the
            log-likelihood, AIC and BIC.
        """
        check_is_fitted(self)
        return self._summary(self.estimates_, mse=self._kind_of_mse)

    @property
    def _kind_of_mse(self) -> str:
        return "posterior" if self._has_posterior else "analytic"

    def _summary(self, estimates: pd.DataFrame, **notes: Any) -> Summary:
        terms, statistics = self._record.coefficients, self._record.statistics | notes
        return Summary.of(type(self).__name__, terms, statistics, estimates)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.missing == "impute"
        return tags
