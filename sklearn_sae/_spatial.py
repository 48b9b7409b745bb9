"""The spatial Fay-Herriot model."""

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
from ._models.linear.fay_herriot import FayHerriotSettings
from ._models.linear.fitted import LinearModel
from ._models.panel.fit import PanelSettings, specify_panel
from ._models.panel.fitted import PanelModel
from ._models.specification import Specification
from ._utils.docstrings import fill_docstring


@fill_docstring
class SpatialFayHerriotRegressor(AreaRegressor):
    """The Fay-Herriot model, with area effects that resemble their neighbours'.

    The effects follow ``u = ρ W u + ε``, with ``W`` the neighbour matrix scaled to
    rows of sum 1. An area without sample borrows from its neighbours. The fit and
    the MSE are those of ``sae::mseSFH`` in R, by sparse algebra.

    Parameters
    ----------
    $neighbors
    $area_level
    $likelihood_method
    $learner
    $missing
    $area_column
    $confidence_level

    Attributes
    ----------
    $estimates
    spatial_correlation_ : float
        ``ρ``. ``area_variance_`` is the variance of ``ε``.
    $model_attributes
    $features_in

    See Also
    --------
    FayHerriotRegressor : With independent areas.
    RaoYuRegressor : With neighbours and several periods.
    HierarchicalBayesRegressor : Neighbours for unit rows, rates and counts.

    References
    ----------
    Pratesi, M. and Salvati, N. (2008). Small area estimation: the EBLUP estimator based on
    spatially correlated random area effects. *Statistical Methods and Applications*, 17, 113-141.

    Examples
    --------
    >>> from sklearn_sae.datasets import load_california_counties, load_schools
    >>> schools, shapes = load_schools(), load_california_counties().shapes
    >>> sample, shapes = schools.sample, shapes[shapes["county"] != "Alpine"]
    >>> model = SpatialFayHerriotRegressor(neighbors=shapes, variance="smoothed").fit(
    ...     sample[[]], sample["api_2000"], area=sample["county"],
    ...     sample_weight=sample["weight"], population=schools.census,
    ... )
    >>> model.spatial_correlation_ > 0
    True
    """

    __metadata_request__fit = dict.fromkeys(
        (*UNIT_PARAMETERS, *REPLICATE_PARAMETERS, *AREA_PARAMETERS), True
    )

    _fitted_models = (PanelModel, LinearModel)

    def __init__(
        self,
        *,
        neighbors: Any = None,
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
        self.neighbors = neighbors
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
            self._model_settings(("reml", "ml")),
            variance=self.variance,
            zero_variance=self.zero_variance,
            transformation=self.transformation,
        )
        return specify_panel(
            PanelSettings(settings, self.neighbors, self.area_column, over_time=False)
        )
