"""The logit mixed model for rates."""

from __future__ import annotations

from typing import Any, Self

from sklearn.utils import Tags

from ._base.regressor import AreaRegressor
from ._inputs.arguments import (
    UNIT_PARAMETERS,
    FitArguments,
    names_who_takes,
)
from ._inputs.doubts.plausibility import require_census
from ._inputs.fit_inputs import FitInputs
from ._inputs.sample.outcomes import refuse_text_outcome, with_checked_outcomes
from ._inputs.sample.weights import refuse_negative
from ._models.logit.fit import LogitSettings, specify_logit
from ._models.logit.fitted import LogitModel
from ._models.specification import Specification
from ._utils.docstrings import fill_docstring
from ._utils.parameters import check_choice


@fill_docstring
class BinomialRegressor(AreaRegressor):
    """The model ``logit p = x'β + u[area]``, for the share of units with an outcome.

    An area's estimate is the mean of ``p`` over its census, averaged over its
    effect given the sample, so no estimate or limit leaves [0, 1]. The likelihood
    is that of ``lme4::glmer`` with adaptive quadrature. Each area's weights are
    scaled to its effective sample size, which allows for clusters.

    Parameters
    ----------
    level : {"unit", "area"}, default="unit"
        Model each unit's outcome, which needs a census or cells as ``population``;
        or each area's rate from its covariate means, which also works from area rows.
    method : {"ml", "adjusted_ml"}, default="ml"
        Maximum likelihood, or the same with a penalty that keeps the area variance off 0.
    fit_intercept : bool, default=True
        Whether the model has an intercept.
    $learner
    $missing
    $area_column
    $confidence_level

    Attributes
    ----------
    $estimates
    $model_attributes
    $features_in

    See Also
    --------
    HierarchicalBayesRegressor : Rates with regions or neighbours, and counts.
    BootstrapMSE : Errors and intervals by the bootstrap.

    References
    ----------
    Jiang, J. and Lahiri, P. (2001). Empirical best prediction for small area inference with
    binary data. *Annals of the Institute of Statistical Mathematics*, 53, 217-243.

    Examples
    --------
    >>> from sklearn_sae.datasets import load_schools
    >>> schools = load_schools()
    >>> sample = schools.sample
    >>> model = BinomialRegressor(method="adjusted_ml").fit(
    ...     sample[["pct_meals"]], sample["api_2000"] < 600, area=sample["county"],
    ...     sample_weight=sample["weight"], population=schools.census,
    ... )
    >>> round(float(model.estimates_.loc["Los Angeles", "estimate"]), 1)
    0.5
    """

    __metadata_request__fit = dict.fromkeys((*UNIT_PARAMETERS, "effective_sample_size"), True)

    _fitted_models = (LogitModel,)

    def __init__(
        self,
        *,
        level: str = "unit",
        method: str = "ml",
        fit_intercept: bool = True,
        learner: Any = None,
        missing: str = "raise",
        area_column: str | int | None = None,
        confidence_level: float = 0.95,
    ) -> None:
        self.level = level
        self.method = method
        self.fit_intercept = fit_intercept
        self.learner = learner
        self.missing = missing
        self.area_column = area_column
        self.confidence_level = confidence_level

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
        effective_sample_size: Any = None,
    ) -> Self:
        """Estimate the rate of every area, from outcomes of 0 and 1 or from areas' rates.

        Parameters
        ----------
        $training_data
        $fit_parameters
        $effective_sample_size

        Returns
        -------
        self
            The fitted estimator.
        """
        self._fit(X, y, FitArguments.among(locals()))
        return self

    def _specify(self) -> Specification:
        model = self._model_settings(("ml", "adjusted_ml"))
        check_choice("level", self.level, ("unit", "area"))
        return specify_logit(LogitSettings(model, by_area=self.level == "area"))

    def _read(self, X: Any, y: Any, arguments: FitArguments) -> FitInputs:
        if arguments.area_rows and self.level == "unit":
            raise ValueError(
                "effective_sample_size says that each row is an area, but level='unit' needs "
                "units. Use BinomialRegressor(level='area'), or pass unit rows."
            )
        refuse_text_outcome(y)
        inputs = with_checked_outcomes(super()._read(X, y, arguments))
        refuse_negative(inputs.weight, inputs.rows, allowed_elsewhere=False)
        if self.level == "unit":
            require_census(inputs, "BinomialRegressor(level='unit')")
        return inputs

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True
        return tags
