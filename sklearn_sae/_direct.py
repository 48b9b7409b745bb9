"""The direct estimator."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from scipy.special import stdtrit
from sklearn.utils import Tags

from ._base.analysis import Analysis
from ._base.plane import weights_by_domain
from ._base.regressor import AreaRegressor, Errors
from ._core.arrays import Floats, Ints, pad
from ._core.joint import SharedErrors
from ._inputs.arguments import REPLICATE_PARAMETERS, UNIT_PARAMETERS, FitArguments, names_who_takes
from ._inputs.fit_inputs import FitInputs
from ._results.table import normal_quantile, uncertainty_columns
from ._survey.direct import (
    DirectEstimates,
    direct_columns,
    direct_estimates,
    plain_correlation,
    warn_of_single_units,
)
from ._utils.docstrings import fill_docstring


@fill_docstring
class DirectRegressor(AreaRegressor):
    """Each area's weighted sample mean, with its design-based variance.

    This is the Hájek estimator, as ``survey::svyby`` gives it in R. After a
    :class:`CalibrationTransformer` it is the GREG estimator. It has no model: an
    area without sample has NaN in ``estimates_``, and ``predict`` gives it the
    overall weighted mean, with the areas' spread about that as its error. Given
    clusters, strata or replicate weights, the variances follow that design and the
    intervals use Student's t.

    Parameters
    ----------
    $area_column
    $confidence_level

    Attributes
    ----------
    $estimates
    $features_in

    Examples
    --------
    >>> direct = DirectRegressor().fit(
    ...     [[0], [0], [0], [0]], [1, 3, 10, 20],
    ...     area=["a", "a", "b", "b"], sample_weight=[1, 1, 3, 1],
    ... )
    >>> direct.estimates_["estimate"].tolist()
    [2.0, 12.5]
    """

    __metadata_request__fit = dict.fromkeys((*UNIT_PARAMETERS, *REPLICATE_PARAMETERS), True)

    def __init__(
        self, *, area_column: str | int | None = None, confidence_level: float = 0.95
    ) -> None:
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
        population_cluster: Any = None,
        replicate_weights: Any = None,
        replicate_scale: Any = None,
    ) -> Self:
        """Estimate the mean of every sampled area from unit rows.

        Parameters
        ----------
        $training_data
        $fit_parameters
        $replicates

        Returns
        -------
        self
            The fitted estimator.
        """
        arguments = FitArguments(
            *(area, sample_weight, population, population_area, population_size),
            *(cluster, strata, population_cluster, replicate_weights, replicate_scale),
        )
        self._fit(X, y, arguments)
        return self

    def set_params(self, **params: Any) -> Self:
        """Set parameters, as for any estimator.

        Parameters
        ----------
        **params : dict
            The parameters.

        Returns
        -------
        self
            The estimator.
        """
        if "learner" in params:
            raise ValueError(
                "DirectRegressor has no model for a learner to be part of. Use one such as "
                "UnifiedRegressor(learner=...)."
            )
        return super().set_params(**params)

    def _columns(self, inputs: FitInputs, direct: DirectEstimates) -> dict[str, Floats]:
        """Return (B, A) the table's columns from ``gamma`` on."""
        assert direct.variance is not None and direct.raw_variance is not None
        quantile = normal_quantile(self.confidence_level)
        if direct.by_design is not None:
            df = direct.by_design.df
            pool = df.sum() or max(len(df) - 1, 1)
            df = np.where((direct.raw_variance > 0) & (df > 0), df, pool)
            quantile = stdtrit(df, (1 + self.confidence_level) / 2)
        half_width = quantile * np.sqrt(direct.variance)
        columns = uncertainty_columns(None, direct.mean, direct.mean, direct.variance, half_width)
        columns |= {"gamma": np.ones_like(direct.mean), "estimate": direct.mean}
        return {name: pad(v, len(inputs.areas.labels), np.nan) for name, v in columns.items()}

    def _analyse(self, inputs: FitInputs) -> Analysis:
        warn_of_single_units(inputs)
        direct = _estimate(inputs, inputs.y[None])
        assert direct.variance is not None and direct.c is not None
        mean, mse = direct.mean[0], direct.variance[0]
        columns = direct_columns(inputs, mean, mse, direct.c[0])
        columns |= {name: values[0] for name, values in self._columns(inputs, direct).items()}

        overall = float(np.average(inputs.y, weights=inputs.weight))
        spread = max(np.mean((mean - overall) ** 2), mse.mean())
        length = len(inputs.areas.labels) + 1
        nothing = {"names": [], "coef": np.zeros(0), "std_error": np.zeros(0)}
        state = {
            "mean": pad(mean, length, overall),
            "mse": pad(mse, length, spread),
            "summary": {**nothing, "statistics": {"overall_mean": overall}},
            "shared": direct.by_design and dict(vars(direct.by_design.shared)),
        }
        return Analysis(inputs, columns, state)

    def _has_batches(self) -> bool:
        return True

    def _estimate_batch(self, inputs: FitInputs, y: Floats) -> dict[str, Floats]:
        return self._columns(inputs, _estimate(inputs, y))

    def _evaluate(self, x: Floats, places: Ints, errors: Errors) -> tuple[Floats, Floats]:
        return self._state["mean"][places], self._state["mse"][places]

    def _covariance_between(self, weights: Any) -> Floats:
        state = self._state
        if state["shared"] is None or state["labels"] is None:
            return np.zeros(weights.shape[0])
        return SharedErrors(*state["shared"].values()).between_domains(
            weights_by_domain(state, weights)
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True
        return tags


def _estimate(inputs: FitInputs, y: Floats) -> DirectEstimates:
    """Without a model, the correlation within clusters is that of y itself."""
    correlation = plain_correlation(inputs, y)
    return direct_estimates(inputs, y, correlation, correlation)
