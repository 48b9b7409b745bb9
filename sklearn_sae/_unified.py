"""The unified predictor of Acero, Molina and Marín."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Self

import numpy as np

from ._base.fit_warnings import stand_in_is_wrong
from ._base.linear import LinearRegressor
from ._base.linear_fit import AreaData
from ._inputs.arguments import UNIT_PARAMETERS, FitArguments, names_who_takes
from ._inputs.fit_inputs import FitInputs
from ._inputs.sample.weights import refuse_unnamed_weight_column
from ._survey.calibration import Calibrator, Settings, calibrate_inputs, describe_given_weights
from ._survey.direct import DirectEstimates
from ._utils.docstrings import fill_docstring
from ._utils.parameters import check_choice


@fill_docstring
class UnifiedRegressor(LinearRegressor):
    """The unified predictor: one model for units and areas, through calibration.

    The weights are calibrated to each area's size and covariate means. The
    unit-level and the area-level model then give the same estimate,
    ``γ ȳ + (1 − γ) X̄'β``. An area that cannot be calibrated keeps its design
    weights, and is predicted as by :class:`PseudoEBLUPRegressor`. Given ``cluster``,
    the unit-level model has a cluster effect too.

    Parameters
    ----------
    level : {"unit", "area"}, default="unit"
        Estimate the parameters from the units (U in the paper) or from the areas'
        means alone (UA), which also works from area rows.
    calibration : str or CalibrationTransformer, default="linear"
        The calibration method, or a transformer whose settings to use. It is not
        applied if ``X`` has a column ``calibrated_weight``, and it leaves alone
        weights that meet the totals.
    $finite_population
    $method
    $learner
    $area_column
    $confidence_level

    Attributes
    ----------
    $estimates
    $model_attributes
    weights_ : ndarray of shape (n_rows,)
        The weights in use, after a fit on unit rows.
    diagnostics_ : DataFrame
        Their calibration by area, as in :class:`CalibrationTransformer`.
    $features_in

    Examples
    --------
    >>> from sklearn_sae.datasets import load_schools
    >>> schools = load_schools()
    >>> sample = schools.sample
    >>> model = UnifiedRegressor().fit(
    ...     sample[["pct_meals"]], sample["api_2000"], area=sample["county"],
    ...     sample_weight=sample["weight"], population=schools.census,
    ... )
    >>> len(model.estimates_), int((model.estimates_["n"] == 0).sum())
    (57, 17)
    """

    __metadata_request__fit = dict.fromkeys((*UNIT_PARAMETERS, "effective_sample_size"), True)

    def __init__(
        self,
        *,
        level: str = "unit",
        calibration: str | Calibrator = "linear",
        finite_population: bool = False,
        method: str = "reml",
        fit_intercept: bool = True,
        learner: Any = None,
        area_column: str | int | None = None,
        confidence_level: float = 0.95,
    ) -> None:
        self.level = level
        self.calibration = calibration
        self.finite_population = finite_population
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
        sample_weight: Any = None,
        population: Any = None,
        population_area: Any = None,
        population_size: Any = None,
        cluster: Any = None,
        strata: Any = None,
        population_cluster: Any = None,
        effective_sample_size: Any = None,
    ) -> Self:
        """Estimate the mean of every area, from unit rows or from area rows.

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
        arguments = FitArguments(
            *(area, sample_weight, population, population_area, population_size),
            *(cluster, strata, population_cluster),
            effective_sample_size=effective_sample_size,
        )
        self._fit(X, y, arguments)
        return self

    @property
    def _uses_cluster_shares(self) -> bool:  # type: ignore[override]
        return self.level == "unit"

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_choice("level", self.level, ("unit", "area"))
        Settings.of(self.calibration)

    def _weigh(self, inputs: FitInputs) -> tuple[FitInputs, dict[str, Any]]:
        if inputs.area_rows:
            if self.level == "unit":
                raise ValueError(
                    "effective_sample_size says that each row is an area, but level='unit' needs "
                    "units. Use UnifiedRegressor(level='area'), or pass unit rows."
                )
            return inputs, {}
        if self.finite_population and self.level == "area":
            inputs = _even_where_enumerated(inputs)
        if inputs.weight_column or not inputs.has_labels:
            inputs = super()._weigh(inputs)[0]
            trusted = inputs.has_population or (inputs.has_labels and not stand_in_is_wrong(inputs))
            return inputs, describe_given_weights(inputs, trusted)
        refuse_unnamed_weight_column(inputs)
        if inputs.has_population or not stand_in_is_wrong(inputs):
            return calibrate_inputs(inputs, Settings.of(self.calibration), accept_calibrated=True)
        return inputs, describe_given_weights(inputs, trusted=False)

    def _by_unit(self, inputs: FitInputs) -> bool:
        return self.level == "unit" or not inputs.has_labels

    def _area_data(self, inputs: FitInputs, direct: DirectEstimates) -> AreaData:
        assert direct.c is not None
        x = inputs.groups.centre(inputs.x, inputs.groups.shares(inputs.weight))[0]
        return AreaData(x, direct.mean, direct.c, known=False)


def _even_where_enumerated(inputs: FitInputs) -> FitInputs:
    """Weigh equally where every unit is sampled, so that the area's mean is the true one."""
    groups = inputs.groups
    whole = groups.spread(groups.counts >= inputs.areas.size[: len(groups.counts)])
    even = groups.spread(groups.sum(inputs.weight) / groups.counts)
    return replace(inputs, weight=np.where(whole, even, inputs.weight))
