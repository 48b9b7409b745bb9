"""The empirical best predictor of poverty and inequality."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ._base.regressor import AreaRegressor
from ._core.arrays import Floats
from ._inputs.arguments import (
    UNIT_PARAMETERS,
    FitArguments,
    names_who_takes,
)
from ._inputs.doubts.plausibility import require_census
from ._inputs.fit_inputs import FitInputs
from ._inputs.indicators import check_line, read_indicators
from ._inputs.sample.weights import refuse_negative
from ._models.poverty.fit import PovertySettings, specify_poverty
from ._models.poverty.fitted import PovertyModel
from ._models.specification import Specification
from ._utils.docstrings import fill_docstring
from ._utils.parameters import check_choice, check_flag


@fill_docstring
class EmpiricalBestRegressor(AreaRegressor):
    """Poverty and inequality by area, from a survey of incomes and a census.

    It fits ``T(y) = x'β + u[area] + e`` and gives each indicator's expectation over
    the census, given the sample: the empirical best predictor of Molina and Rao
    (2010) in its census form, as ``emdi::ebp`` in R. It simulates no census, so
    neither the fit nor :class:`BootstrapMSE` has to wait for one.

    Parameters
    ----------
    indicator : str, callable, list or dict, default="head_count"
        One of ``"mean"``, ``"head_count"``, ``"poverty_gap"``, ``"poverty_severity"``,
        ``"gini"``, ``"quintile_share"``, ``"median"`` and ``"quantile_NN"``; a list of
        them; or a dict of labels to such names or to functions ``f(values, weights)``.
        With a list or a dict, ``estimates_`` has the index (indicator, area).
    poverty_line : float, default=None
        In the unit of ``y``. None is 0.6 of the sample's weighted median.
    transformation : {"box-cox", "log", None}, default="box-cox"
        The scale on which the model is linear. The Box-Cox power is the likeliest in [0, 2].
    errors : {"empirical", "normal"}, default="empirical"
        The shape of the unit errors: that of the fitted residuals, or normal.
    survey_correction : bool, default=False
        Correct each indicator by how far the areas' direct estimates lie from what the
        model expects of them, and widen the errors to match. Real areas differ in more
        than the model allows, so use this for tables that you publish. Without it,
        ``fit`` warns if the sample shows the model to be wrong.
    method : {"reml", "ml", "adjusted_reml"}, default="reml"
        How the variance components are estimated.
    fit_intercept : bool, default=True
        Whether the model has an intercept.
    $learner
    $missing
    $area_column
    $confidence_level
    random_state : int, RandomState or Generator, default=None
        The seed for the little that is simulated: the survey correction, functions, and
        the Gini, the quintile share and quantiles of areas of at most 200 units.

    Attributes
    ----------
    $estimates
    poverty_line_ : float
        The line in use.
    lambda_ : float
        The Box-Cox power: 0 for the logarithm, and 1 without a transformation.
    shift_ : float
        What is added to ``y`` first; 0 unless some income is 0 or less.
    $model_attributes
    $features_in

    See Also
    --------
    BootstrapMSE : Its errors from replicates.
    aggregate : Head counts, gaps and means of regions.
    BinomialRegressor : A rate, from a survey that records only who is poor.

    References
    ----------
    Molina, I. and Rao, J. N. K. (2010). Small area estimation of poverty indicators.
    *Canadian Journal of Statistics*, 38, 369-385.

    Examples
    --------
    >>> from sklearn_sae.datasets import load_earnings
    >>> census = load_earnings().census
    >>> sample = census.iloc[::10]
    >>> model = EmpiricalBestRegressor(
    ...     indicator=["head_count", "gini"], survey_correction=True, random_state=0
    ... ).fit(
    ...     sample[["education", "experience"]], sample["weekly_earnings"],
    ...     area=sample["state"], population=census,
    ... )
    >>> model.estimates_.loc["gini"].shape
    (51, 10)
    """

    __metadata_request__fit = dict.fromkeys(
        (*UNIT_PARAMETERS, "household_size", "population_household_size"), True
    )

    survey_correction = False  # A subclass with an __init__ of its own may not set it.
    poverty_line_: float

    _fitted_models = (PovertyModel,)

    def __init__(
        self,
        *,
        indicator: str | Callable[..., float] | Sequence[Any] | dict[Any, Any] = "head_count",
        poverty_line: float | None = None,
        transformation: str | None = "box-cox",
        errors: str = "empirical",
        survey_correction: bool = False,
        method: str = "reml",
        fit_intercept: bool = True,
        learner: Any = None,
        missing: str = "raise",
        area_column: str | int | None = None,
        confidence_level: float = 0.95,
        random_state: Any = None,
    ) -> None:
        self.indicator = indicator
        self.poverty_line = poverty_line
        self.transformation = transformation
        self.errors = errors
        self.survey_correction = survey_correction
        self.method = method
        self.fit_intercept = fit_intercept
        self.learner = learner
        self.missing = missing
        self.area_column = area_column
        self.confidence_level = confidence_level
        self.random_state = random_state

    @names_who_takes
    @fill_docstring
    def fit(
        self,
        X: Any,
        y: Any,
        *,
        area: Any = None,
        sample_weight: Any = None,
        population: Any = None,
        population_area: Any = None,
        population_size: Any = None,
        cluster: Any = None,
        strata: Any = None,
        sampling_fraction: Any = None,
        population_cluster: Any = None,
        household_size: Any = None,
        population_household_size: Any = None,
    ) -> Self:
        """Estimate the indicators of every area, from each unit's income or spending.

        Parameters
        ----------
        $training_data
        $fit_parameters
        $households

        Returns
        -------
        self
            The fitted estimator.
        """
        self._fit(X, y, FitArguments.among(locals()))
        return self

    def _specify(self) -> Specification:
        model = self._model_settings(("reml", "ml", "adjusted_reml"))
        labels, indicators = read_indicators(self.indicator)
        check_line(self.poverty_line)
        check_choice("transformation", self.transformation, ("box-cox", "log", None))
        check_choice("errors", self.errors, ("empirical", "normal"))
        check_flag("survey_correction", self.survey_correction)
        settings = PovertySettings(
            model=model,
            labels=labels,
            lone_name=getattr(self.indicator, "__name__", self.indicator),
            indicators=indicators,
            poverty_line=self.poverty_line,
            transformation=self.transformation,
            errors=self.errors,
            survey_correction=bool(self.survey_correction),
            random_state=self.random_state,
        )
        return specify_poverty(settings)

    def _read(self, X: Any, y: Any, arguments: FitArguments) -> FitInputs:
        inputs = super()._read(X, y, arguments)
        refuse_negative(inputs.weight, inputs.rows, allowed_elsewhere=False)
        require_census(inputs, type(self).__name__)
        return inputs

    def _held_parameters(self) -> dict[str, Any]:
        return {"poverty_line": self.poverty_line_}

    def _replicate_parameters(self) -> dict[str, Any]:
        return self._held_parameters() | {"survey_correction": False}

    def _check_comparable(self) -> None:
        labels, indicators = read_indicators(self.indicator)
        if labels is not None or not indicators[0].is_mean:
            raise ValueError(
                f"indicator={self.indicator!r} cannot be scored against held-out units, which "
                "takes one indicator that is a mean of unit values. Choose the model by "
                "indicator='head_count', 'poverty_gap', 'poverty_severity' or 'mean'."
            )

    def _unit_values(self, y: Floats) -> Floats:
        indicator = read_indicators(self.indicator)[1][0]
        return replace(indicator, line=self.poverty_line_).unit_values(y)

    def _indicator_values(self, y: Floats) -> Floats:
        indicators = (
            replace(each, line=self.poverty_line_) for each in read_indicators(self.indicator)[1]
        )
        return np.array(
            [
                each.unit_values(y) if each.is_mean else np.full(len(y), np.nan)
                for each in indicators
            ]
        )
