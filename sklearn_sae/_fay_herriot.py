"""The Fay-Herriot model."""

from __future__ import annotations

from typing import Any, Self

from ._base.regressor import AreaRegressor
from ._inputs.arguments import (
    AREA_PARAMETERS,
    REPLICATE_PARAMETERS,
    UNIT_PARAMETERS,
    FitArguments,
    names_who_takes,
)
from ._models.linear.fay_herriot import FayHerriotSettings, specify_fay_herriot
from ._models.linear.fitted import LinearModel
from ._models.specification import Specification
from ._utils.docstrings import fill_docstring


@fill_docstring
class FayHerriotRegressor(AreaRegressor):
    """The area-level model ``direct estimate = X̄'β + u + sampling error``.

    An area's estimate is ``γ ȳ + (1 − γ) X̄'β``, where ``γ`` is the area variance's
    share of the direct estimate's total variance. It works from area rows, as
    ``sae::mseFH`` and ``emdi::fh`` do in R, or aggregates unit rows by itself.

    Parameters
    ----------
    $area_level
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
    SpatialFayHerriotRegressor : With areas that resemble their neighbours.
    RaoYuRegressor : With several periods.
    BootstrapMSE : Errors and intervals by the bootstrap.

    References
    ----------
    Fay, R. E. and Herriot, R. A. (1979). Estimates of income for small places: an application of
    James-Stein procedures to census data. *Journal of the American Statistical Association*, 74,
    269-277.

    $rao_molina

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_sae.datasets import load_milk
    >>> milk = load_milk().frame
    >>> model = FayHerriotRegressor().fit(
    ...     pd.get_dummies(milk["major_area"], prefix="region", drop_first=True),
    ...     milk["direct_est"], area=milk["small_area"],
    ...     sampling_variance=milk["std_error"] ** 2,
    ... )
    >>> round(model.area_variance_, 6)
    0.01855
    """

    __metadata_request__fit = dict.fromkeys(
        (*UNIT_PARAMETERS, *REPLICATE_PARAMETERS, *AREA_PARAMETERS), True
    )

    _fitted_models = (LinearModel,)
    _has_corrected_bootstrap = True

    def __init__(
        self,
        *,
        variance: str = "direct",
        zero_variance: str = "pool",
        transformation: str | None = None,
        method: str = "reml",
        fit_intercept: bool = True,
        learner: Any = None,
        missing: str = "raise",
        area_column: str | int | None = None,
        confidence_level: float = 0.95,
    ) -> None:
        self.variance = variance
        self.zero_variance = zero_variance
        self.transformation = transformation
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
        replicate_weights: Any = None,
        replicate_scale: Any = None,
        sampling_variance: Any = None,
        effective_sample_size: Any = None,
    ) -> Self:
        """Estimate the mean of every area, from unit rows or from area rows.

        Parameters
        ----------
        $training_data
        $fit_parameters
        $replicates
        $sampling_variance
        $effective_sample_size

        Returns
        -------
        self
            The fitted estimator.
        """
        self._fit(X, y, FitArguments.among(locals()))
        return self

    def _specify(self) -> Specification:
        settings = FayHerriotSettings.checked(
            self._model_settings(),
            variance=self.variance,
            zero_variance=self.zero_variance,
            transformation=self.transformation,
        )
        return specify_fay_herriot(settings)
