"""What every regressor does: read, estimate, lay out the table, predict and score."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._core.arrays import Floats, Ints, Mask
from .._inputs.arguments import FitArguments
from .._inputs.fit_inputs import FitInputs
from .._inputs.new_rows import NewRows, read_new_rows
from .._inputs.reading import read_inputs
from .._inputs.sample.covariates import Encoding
from .._inputs.sample.features import warn_if_misaligned
from .._inputs.sample.weights import refuse_negative, refuse_unnamed_weight_column
from .._inputs.tables.numbers import read_vector
from .._results.stored import FORMAT, StoredEstimator
from .._results.summary import Summary
from .._results.table import COLUMNS
from .._survey.direct import meets_totals, warn_of_missing_design_weights
from .._utils.docstrings import fill_docstring
from .._utils.messages import warn
from .._utils.parameters import check_fraction
from ..exceptions import MissingAreaWarning
from .analysis import Analysis

Errors = dict[str, Floats] | None  # a bootstrap's, in place of the model's own


def forget_fit(estimator: BaseEstimator) -> None:
    """Remove an earlier fit, so that a failure leaves the estimator unfitted."""
    for name in [name for name in vars(estimator) if name.endswith("_") or name == "_state"]:
        if not name.startswith("__"):
            delattr(estimator, name)


def r_squared(predicted: Floats, X: Any, y: Any, sample_weight: Any) -> float:
    warn_if_misaligned(X=X, y=y, sample_weight=sample_weight)
    if sample_weight is not None:
        sample_weight = read_vector(sample_weight, "sample_weight", len(predicted))
    y = read_vector(y, "y", len(predicted))
    return float(r2_score(y, predicted, sample_weight=sample_weight))


class AreaEstimator(RegressorMixin, StoredEstimator):
    """Anything that has ``estimates_``: a regressor, or a bootstrap around one."""

    __metadata_request__predict = {"area": True, "return_std": True}
    __metadata_request__score = {"area": True, "sample_weight": True}

    estimates_: pd.DataFrame
    _state: dict[str, Any]

    def _covariance_between(self, weights: Any) -> Floats:
        """Return (R,) what covariances add to the MSE of sums with sparse weights (R, rows)."""
        raise NotImplementedError

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class AreaRegressor(AreaEstimator):
    """Base of the regressors. A subclass supplies ``fit``, ``_analyse`` and ``_evaluate``."""

    area_column: str | int | None
    confidence_level: float
    _uses_cluster_shares = False

    def _fit(
        self, X: Any, y: Any, arguments: FitArguments, admit: Callable[[int], None] | None = None
    ) -> Analysis:
        """Fit, and return the analysis. ``admit`` may refuse the number of areas beforehand."""
        forget_fit(self)
        inputs = self._read(X, y, arguments)
        if admit is not None:
            admit(len(inputs.areas.labels))
        analysis = self._estimate(inputs)
        for name, value in _fitted_attributes(analysis).items():
            setattr(self, name, value)
        return analysis

    def _check_parameters(self) -> None:
        check_fraction("confidence_level", self.confidence_level)

    def _read(self, X: Any, y: Any, arguments: FitArguments) -> FitInputs:
        self._check_parameters()
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None. "
                "Call fit(X, y, area=...)."
            )
        inputs = read_inputs(X, y, arguments, self.area_column, self._uses_cluster_shares)
        if not inputs.has_labels:
            warn(
                MissingAreaWarning,
                "fit got no area labels, so all rows count as one area and there are no area "
                "effects. Pass area=..., or set area_column. In a Pipeline or a search, turn on "
                "metadata routing or use step__area; `groups` goes to the splitter alone.",
            )
        return inputs

    def _estimate(self, inputs: FitInputs) -> Analysis:
        inputs, attributes = self._weigh(inputs)
        return self._analyse(inputs).adding(attributes)

    def _weigh(self, inputs: FitInputs) -> tuple[FitInputs, dict[str, Any]]:
        """Settle the weights; return the survey and any attributes that describe them."""
        if inputs.design_weight is not None:
            refuse_negative(inputs.design_weight, inputs.rows)
        if inputs.weight_column:
            inputs = replace(inputs, calibrated=meets_totals(inputs)[0])
            warn_of_missing_design_weights(inputs)
        else:
            refuse_unnamed_weight_column(inputs)
        return inputs, {}

    def _analyse(self, inputs: FitInputs) -> Analysis:
        raise NotImplementedError

    def _evaluate(self, x: Floats, places: Ints, errors: Errors) -> tuple[Floats, Floats]:
        """Return the prediction and its MSE at ``x`` (q, m); place -1 is an unseen area."""
        raise NotImplementedError

    def _has_batches(self) -> bool:
        """Tell whether ``_estimate_batch`` can stand in for separate fits."""
        return False

    def _estimate_batch(self, inputs: FitInputs, y: Floats) -> dict[str, Floats]:
        """Return (B, A) the columns from ``estimate`` on, for responses (B, n).

        A model adds ``at_zero`` (B,), where a variance was estimated as 0.
        """
        raise NotImplementedError

    def _bounds(self) -> Floats:
        """Return (2,) or (2, rows) the range of what is estimated."""
        return np.array([-np.inf, np.inf])

    def _additive(self) -> Mask:
        """Return (rows,) which estimates are means, and so add up over areas."""
        return np.ones(len(self.estimates_), dtype=bool)

    def _new_rows(self, X: Any, area: Any) -> NewRows:
        check_is_fitted(self)
        state = self._state
        encoding, known = Encoding(**state["encoding"]), state.get("areas", state["labels"])
        return read_new_rows(self, X, area, encoding, state["covariates"], known)

    def _predict(self, X: Any, errors: Errors, *, area: Any = None) -> tuple[Floats, Floats]:
        rows = self._new_rows(X, area)
        return self._evaluate(rows.x, rows.places, errors)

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
        mean, mse = self._predict(X, None, area=area)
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
        return r_squared(self.predict(X, area=area), X, y, sample_weight)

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
        return Summary.of(type(self).__name__, self._state["summary"], self.estimates_)


def _fitted_attributes(analysis: Analysis) -> dict[str, Any]:
    """Make the tables and the stored state."""
    inputs, published, index = analysis.inputs, analysis.published, analysis.index
    table = pd.DataFrame(
        {name: analysis.columns[name][published] for name in COLUMNS}, index, copy=False
    )
    statistics = dict(analysis.state["summary"]["statistics"])
    if not inputs.area_rows:
        unequal = inputs.groups.varies(inputs.start_weight).any()
        statistics["weights_within_areas"] = "unequal" if unequal else "equal"
    if inputs.design is not None and inputs.design.clustered:
        statistics["clusters"] = len(inputs.design.stratum)
    if inputs.design is not None or inputs.replicates is not None:
        effect = table["n"] / table["effective_sample_size"]
        statistics["median_design_effect"] = float(effect.median())
    state = analysis.state | {
        "format": FORMAT,
        "labels": inputs.areas.labels if inputs.has_labels else None,
        "published": published,
        "covariates": (inputs.features.names, len(inputs.features.covariates)),
        "encoding": dict(vars(inputs.encoding)),
        "outside": inputs.outside[published % len(inputs.outside)],
        "summary": analysis.state["summary"] | {"statistics": statistics},
    }
    attributes = analysis.attributes | inputs.features.fitted_attributes()
    if analysis.synthetic is not None:
        attributes["synthetic_"] = pd.Series(analysis.synthetic[published], index, name="synthetic")
    return attributes | {"estimates_": table, "_state": state}
