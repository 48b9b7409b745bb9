"""The nested-error model, with or without survey weights."""

from __future__ import annotations

from typing import Any, Self

from ._base.regressor import AreaRegressor
from ._inputs.arguments import (
    UNIT_PARAMETERS,
    FitArguments,
    names_who_takes,
)
from ._models.linear.fitted import LinearModel
from ._models.linear.nested_error import NestedErrorSettings, specify_nested_error
from ._models.specification import Specification
from ._utils.docstrings import fill_docstring
from ._utils.parameters import check_choice, check_flag


@fill_docstring
class PseudoEBLUPRegressor(AreaRegressor):
    """The unit-level model ``y = x'β + u[area] + e``, with survey weights.

    An area's estimate is ``X̄'β + γ (ȳ − x̄'β)``, with ``X̄`` the population's means
    and ``x̄``, ``ȳ`` the sample's weighted ones. The variances come from the
    unweighted units. Without weights this is the EBLUP of Battese, Harter and
    Fuller, ``sae::eblupBHF`` in R, which corresponds to ``finite_population=True``.
    Given ``cluster``, the model has a cluster effect too.

    Parameters
    ----------
    coef_level : {"unit", "area"}, default="unit"
        Estimate the coefficients from the weighted units, as You and Rao (2002),
        or from the areas' weighted means, as Prasad and Rao (1999).
    $finite_population
    $method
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
    UnifiedRegressor : The same model, with weights calibrated in each area.
    BootstrapMSE : Errors and intervals by the bootstrap.

    References
    ----------
    Battese, G. E., Harter, R. M. and Fuller, W. A. (1988). An error-components model for
    prediction of county crop areas using survey and satellite data. *Journal of the American
    Statistical Association*, 83, 28-36.

    You, Y. and Rao, J. N. K. (2002). A pseudo-empirical best linear unbiased prediction approach
    to small area estimation using survey weights. *Canadian Journal of Statistics*, 30, 431-439.

    Examples
    --------
    >>> from sklearn_sae.datasets import load_corn
    >>> corn = load_corn()
    >>> model = PseudoEBLUPRegressor(finite_population=True).fit(
    ...     corn.sample[["corn_pixel", "soybeans_pixel"]], corn.sample["corn_area"],
    ...     area=corn.sample["county_id"],
    ...     population=corn.population, population_size="pop_segments",
    ... )
    >>> round(model.area_variance_, 4), round(float(model.estimates_.loc[1, "estimate"]), 4)
    (63.3149, 122.5825)
    """

    __metadata_request__fit = dict.fromkeys(UNIT_PARAMETERS, True)

    _fitted_models = (LinearModel,)

    def __init__(
        self,
        *,
        coef_level: str = "unit",
        finite_population: bool = False,
        method: str = "reml",
        fit_intercept: bool = True,
        learner: Any = None,
        missing: str = "raise",
        area_column: str | int | None = None,
        confidence_level: float = 0.95,
    ) -> None:
        self.coef_level = coef_level
        self.finite_population = finite_population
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
    ) -> Self:
        """Estimate the mean of every area from unit rows.

        Parameters
        ----------
        $training_data
        $fit_parameters

        Returns
        -------
        self
            The fitted estimator.
        """
        self._fit(X, y, FitArguments.among(locals()))
        return self

    def _specify(self) -> Specification:
        model = self._model_settings()
        check_flag("finite_population", self.finite_population)
        check_choice("coef_level", self.coef_level, ("unit", "area"))
        return specify_nested_error(
            NestedErrorSettings(model, self.finite_population, unit_coef=self.coef_level == "unit")
        )
