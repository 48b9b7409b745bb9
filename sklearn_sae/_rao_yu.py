"""The Rao-Yu model of areas over time."""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from ._base import plane
from ._base.panel import PanelRegressor, domain_state, stored_solution
from ._base.regressor import Errors, r_squared
from ._core.arrays import Floats
from ._core.panel.model import PERIOD, PHI
from ._inputs.arguments import FitArguments, names_who_takes
from ._inputs.fit_inputs import FitInputs
from ._inputs.sample.features import read_area
from ._inputs.sample.periods import locate_periods
from ._inputs.tables.table import Table
from ._utils.docstrings import fill_docstring


@fill_docstring
class RaoYuRegressor(PanelRegressor):
    """The model ``direct estimate = x'β + u[area] + v[area, period] + sampling error``.

    ``v`` is a first-order autoregression within each area (Rao and Yu, 1994), and
    with ``neighbors`` ``u`` is spatial too, as in R's ``sae::eblupSTFH``. Sampling
    errors are taken as independent across periods, which a rotating panel's are not.
    :func:`period_change` gives the change between two periods with its error.

    Parameters
    ----------
    $neighbors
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

    __metadata_request__fit = {"area": True, "period": True, "sampling_variance": True}
    __metadata_request__predict = {"period": True}
    __metadata_request__score = {"period": True}

    variance, zero_variance, transformation = "direct", "pool", None

    def __init__(
        self,
        *,
        neighbors: Any = None,
        method: str = "reml",
        fit_intercept: bool = True,
        learner: Any = None,
        area_column: str | int | None = None,
        confidence_level: float = 0.95,
    ) -> None:
        self.neighbors = neighbors
        self.method = method
        self.fit_intercept = fit_intercept
        self.learner = learner
        self.area_column = area_column
        self.confidence_level = confidence_level

    @names_who_takes
    @fill_docstring
    def fit(
        self, X: Any, y: Any, *, area: Any = None, period: Any = None, sampling_variance: Any = None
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

        Returns
        -------
        self
            The fitted estimator.
        """
        self._fit(X, y, FitArguments(area, sampling_variance=sampling_variance, period=period))
        return self

    def _read(self, X: Any, y: Any, arguments: FitArguments) -> FitInputs:
        given = {
            "area": read_area(Table(X, "X"), arguments.area, self.area_column)[1],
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
        return super()._read(X, y, arguments)

    def _variances(self, theta: Floats) -> dict[str, float]:
        own = {"period_variance": theta[PERIOD], "period_correlation": theta[PHI]}
        return super()._variances(theta) | own

    def _predict(
        self, X: Any, errors: Errors, *, area: Any = None, period: Any = None
    ) -> tuple[Floats, Floats]:
        rows = self._new_rows(X, area)
        state = self._state
        if "panel" not in state:
            return super()._predict(X, errors, area=area)
        problem, seen = state["panel"]["problem"], rows.places >= 0
        known = problem["panel"]["steps"]
        if period is None and seen.any():
            raise ValueError(
                "RaoYuRegressor needs each row's period to predict. Pass period=..., with metadata "
                "routing on if the call goes through a Pipeline's score or a search."
            )
        steps = np.full(len(seen), known[0])
        if period is not None:
            steps = locate_periods(period, len(seen), state["periods"], known)

        # One more row and column of -1 stand for an unseen area and a new period.
        cells = np.full((len(state["areas"]) + 1, len(known) + 1), -1)
        cells[problem["area"], problem["period"]] = np.arange(len(problem["area"]))
        column = np.where(np.isin(steps, known), np.searchsorted(known, steps), -1)
        places = cells[rows.places, column]
        x = self._model_columns(rows, cells.max(axis=1)[rows.places])
        mean, mse = plane.evaluate(state, x, places, errors)
        new = seen & (places < 0)
        if new.any():
            wider = stored_solution(state, steps[new])
            every = wider.problem.panel.steps
            places = rows.places[new] * len(every) + np.searchsorted(every, steps[new])
            mean[new], mse[new] = plane.evaluate(
                state | domain_state(wider), x[:, new], places, None
            )
        return mean, mse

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
        mean, mse = self._predict(X, None, area=area, period=period)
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

    def _unit_residuals(self, X: Any, y: Floats, area: Any) -> Floats | None:
        return None
