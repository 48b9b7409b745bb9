"""The Fay-Herriot model."""

from __future__ import annotations

from typing import Any

from ._base.area_level import FayHerriotInputs
from ._utils.docstrings import fill_docstring


@fill_docstring
class FayHerriotRegressor(FayHerriotInputs):
    """The area-level model ``direct estimate = X̄'β + u + sampling error``.

    An area's estimate is ``γ ȳ + (1 − γ) X̄'β``, where ``γ`` is the area variance's
    share of the direct estimate's total variance. It works from area rows, as
    ``sae::mseFH`` and ``emdi::fh`` do in R, or aggregates unit rows by itself.

    Parameters
    ----------
    $area_level
    $method
    $learner
    $area_column
    $confidence_level

    Attributes
    ----------
    $estimates
    $model_attributes
    $features_in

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
        area_column: str | int | None = None,
        confidence_level: float = 0.95,
    ) -> None:
        self.variance = variance
        self.zero_variance = zero_variance
        self.transformation = transformation
        self.method = method
        self.fit_intercept = fit_intercept
        self.learner = learner
        self.area_column = area_column
        self.confidence_level = confidence_level
