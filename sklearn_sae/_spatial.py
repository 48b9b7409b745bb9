"""The spatial Fay-Herriot model."""

from __future__ import annotations

from typing import Any

from ._base.area_level import FayHerriotInputs
from ._base.panel import PanelRegressor
from ._utils.docstrings import fill_docstring


@fill_docstring
class SpatialFayHerriotRegressor(PanelRegressor, FayHerriotInputs):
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
    $area_column
    $confidence_level

    Attributes
    ----------
    $estimates
    spatial_correlation_ : float
        ``ρ``. ``area_variance_`` is the variance of ``ε``.
    $model_attributes
    $features_in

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
        self.area_column = area_column
        self.confidence_level = confidence_level
