"""The Rao-Yu model of areas over time."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Self

import numpy as np

from ._base.regressor import AreaRegressor, r_squared
from ._inputs.arguments import FitArguments, names_who_takes
from ._inputs.fit_inputs import FitInputs
from ._inputs.sample.correlation import read_sampling_correlation
from ._inputs.sample.domains import sizes_by_row
from ._inputs.sample.features import read_area
from ._inputs.tables.table import Table
from ._models.linear.fay_herriot import FayHerriotSettings
from ._models.linear.fitted import LinearModel
from ._models.panel.fit import PanelSettings, specify_panel
from ._models.panel.fitted import PanelModel
from ._models.specification import Specification
from ._utils.docstrings import fill_docstring


@fill_docstring
class RaoYuRegressor(AreaRegressor):
    """The model ``direct estimate = x'β + u[area] + v[area, period] + sampling error``.

    ``v`` is a first-order autoregression within each area (Rao and Yu, 1994), and
    with ``neighbors`` ``u`` is spatial too, as in R's ``sae::eblupSTFH``. If the periods
    share sample, as in a rotating panel or in averages of several years, set
    ``sampling_correlation``.

    Parameters
    ----------
    $neighbors
    sampling_correlation : array-like of shape (n_lags,), default=None
        The correlation of an area's sampling errors at lags 1, 2 and so on; it is 0
        beyond. Yearly five-year averages have ``[0.8, 0.6, 0.4, 0.2]``. A lag is one of
        the periods' common steps. With None the errors are independent.
    $likelihood_method
    $learner
    $area_column
    $confidence_level

    Attributes
    ----------
    $estimates
        The index is (area, period), with a row for each row of ``X``.
    period_variance_ : float
        The variance of the innovations of ``v``.
    period_correlation_ : float
        The correlation of ``v`` between periods that are one step apart.
    spatial_correlation_ : float
        As in :class:`SpatialFayHerriotRegressor`; 0 without neighbours.
    $model_attributes
    $features_in

    See Also
    --------
    period_change : The change between two periods, with its error.
    SpatialFayHerriotRegressor : Neighbours in a single period.
    FayHerriotRegressor : One period, and independent areas.

    References
    ----------
    Rao, J. N. K. and Yu, M. (1994). Small-area estimation by combining time-series and
    cross-sectional data. *Canadian Journal of Statistics*, 22, 511-528.

    Marhuenda, Y., Molina, I. and Morales, D. (2013). Small area estimation with
    spatio-temporal Fay-Herriot models. *Computational Statistics & Data Analysis*, 58, 308-325.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> area, year = np.divmod(np.arange(200), 5)
    >>> y = rng.normal(size=(40, 5)).cumsum(axis=1).ravel() + rng.normal(size=200)
    >>> model = RaoYuRegressor().fit(
    ...     year[:, None], y, area=area, period=2020 + year, sampling_variance=np.ones(200)
    ... )
    >>> model.estimates_.loc[7].index.tolist()
    [2020, 2021, 2022, 2023, 2024]
    """

    __metadata_request__fit = dict.fromkeys(
        ("area", "period", "sampling_variance", "population_size"), True
    )
    __metadata_request__predict = {"period": True}
    __metadata_request__score = {"period": True}

    _fitted_models = (PanelModel, LinearModel)
    sampling_correlation: Any = None  # A subclass with an __init__ of its own may not set it.

    def __init__(
        self,
        *,
        neighbors: Any = None,
        sampling_correlation: Any = None,
        method: str = "reml",
        fit_intercept: bool = True,
        learner: Any = None,
        area_column: str | int | None = None,
        confidence_level: float = 0.95,
    ) -> None:
        self.neighbors = neighbors
        self.sampling_correlation = sampling_correlation
        self.method = method
        self.fit_intercept = fit_intercept
        self.learner = learner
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
        period: Any = None,
        sampling_variance: Any = None,
        population_size: Any = None,
    ) -> Self:
        """Estimate every area in every period that has a row.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            The covariates, with a row for each area and period.
        y : array-like of shape (n_rows,)
            The direct estimates, or NaN for a row to predict, such as next year's.
        area : array-like of shape (n_rows,), default=None
            Each row's area label, of any type.
        $period
        sampling_variance : array-like of shape (n_rows,), default=None
            The variance of each direct estimate.
        population_size : array-like of shape (n_rows,), Series or dict, default=None
            The sizes by row, by area, or by area and period. They change no estimate,
            and are the weights of :func:`aggregate` and :class:`Benchmarked`.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._fit(X, y, FitArguments.among(locals()))
        return self

    def _specify(self) -> Specification:
        settings = FayHerriotSettings(self._model_settings(("reml", "ml")))
        by_lag = read_sampling_correlation(self.sampling_correlation)
        return specify_panel(
            PanelSettings(
                settings,
                self.neighbors,
                self.area_column,
                over_time=True,
                sampling_correlation=by_lag,
            )
        )

    def _read(self, X: Any, y: Any, arguments: FitArguments) -> FitInputs:
        table = Table(X, "X")
        areas = read_area(table, arguments.area, self.area_column)[1]
        given = {
            "area": areas,
            "period": arguments.period,
            "sampling_variance": arguments.sampling_variance,
        }
        missing = [name for name, value in given.items() if value is None]
        if 0 < len(missing) < len(given):
            raise ValueError(
                f"RaoYuRegressor got no {' and no '.join(missing)}. It takes a direct estimate for "
                "each area and period: fit(X, y, area=..., period=..., sampling_variance=...). Get "
                "those from unit rows with DirectRegressor, or for one period use "
                "FayHerriotRegressor."
            )
        if areas is not None:
            sizes = sizes_by_row(arguments.population_size, areas, table)
            arguments = replace(arguments, population_size=sizes)
        return super()._read(X, y, arguments)

    @fill_docstring
    def predict(
        self, X: Any, *, area: Any = None, period: Any = None, return_std: bool = False
    ) -> Any:
        """Predict at given covariates, in given areas and periods, which may lie ahead.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            The covariates.
        area : array-like of shape (n_rows,), default=None
            Each row's area label.
        $period
        return_std : bool, default=False
            Also return the root MSE.

        Returns
        -------
        mean : ndarray of shape (n_rows,)
            The predictions.
        std : ndarray of shape (n_rows,)
            Their root MSE, if asked for.
        """
        mean, mse = self._predict(X, area=area, period=period)
        return (mean, np.sqrt(mse)) if return_std else mean

    @fill_docstring
    def score(
        self, X: Any, y: Any, sample_weight: Any = None, *, area: Any = None, period: Any = None
    ) -> float:
        """Return the R² of the predictions.

        $score
        $period

        Returns
        -------
        float
            The coefficient of determination.
        """
        return r_squared(self.predict(X, area=area, period=period), X, y, sample_weight)
