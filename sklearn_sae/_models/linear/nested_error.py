"""The nested-error model: the pseudo-EBLUP and, with calibration, the unified predictor."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

from ..._core.arrays import Floats
from ..._core.linear.problem import solve
from ..._core.selection import Likelihood
from ..._inputs.fit_inputs import FitInputs
from ..._inputs.sample.weights import refuse_unnamed_weight_column
from ..._survey.calibration import Settings, calibrate_inputs, describe_given_weights
from ..._survey.direct import DirectEstimates, direct_estimates
from ..._survey.weights import even_where_enumerated, with_given_weights
from ..analysis import Analysis
from ..fit_warnings import stand_in_is_wrong
from ..learner import with_learner
from ..specification import ModelSettings, Specification
from .fit import analyse_linear, estimate_batch
from .solution import (
    AreaData,
    LinearFit,
    likelihood_of_areas,
    likelihood_of_units,
    problem_of_areas,
    problem_of_units,
    solve_units,
)


@dataclass(frozen=True, eq=False)
class NestedErrorSettings:
    model: ModelSettings
    finite_population: bool
    unit_coef: bool = True  # coefficients from the weighted units, not the areas' weighted means
    by_area: bool = False  # every parameter from the areas' means
    calibration: Settings | None = None


def specify_nested_error(settings: NestedErrorSettings) -> Specification:
    batch = partial(
        estimate_batch,
        solve=partial(_solve, settings=settings),
        by_area=settings.by_area,
        level=settings.model.confidence_level,
    )
    return Specification(
        partial(fit_nested_error, settings=settings),
        partial(_likelihood, settings=settings),
        batch if settings.model.learner is None else None,
        uses_cluster_shares=not settings.by_area,
    )


def fit_nested_error(inputs: FitInputs, settings: NestedErrorSettings) -> Analysis:
    inputs, learner = with_learner(inputs, settings.model.learner, inputs.y)
    inputs, attributes = _weigh(inputs, settings)
    fit = _solve(inputs, inputs.y[None], settings)
    return analyse_linear(fit, settings.model).adding(learner, **attributes)


def _solve(inputs: FitInputs, y: Floats, settings: NestedErrorSettings) -> LinearFit:
    model, finite = settings.model, settings.finite_population
    if not settings.by_area or not inputs.has_labels:
        unit_coef = settings.unit_coef or not inputs.has_labels
        return solve_units(inputs, y, problem_of_units(inputs, y, model, finite, unit_coef))
    direct = direct_estimates(inputs, y)
    problem = problem_of_areas(inputs, _area_data(inputs, direct), model, finite)
    return LinearFit(inputs, direct, problem, solve(problem))


def _likelihood(inputs: FitInputs, settings: NestedErrorSettings) -> Likelihood:
    if not settings.by_area or not inputs.has_labels:
        return likelihood_of_units(inputs, inputs.y, settings.model.intercept)
    inputs = _weigh(inputs, settings)[0]
    data = _area_data(inputs, direct_estimates(inputs, inputs.y[None]))
    return likelihood_of_areas(data, settings.model.intercept)


def _weigh(inputs: FitInputs, settings: NestedErrorSettings) -> tuple[FitInputs, dict[str, Any]]:
    """Settle the weights; return the survey and any attributes that describe them."""
    if settings.calibration is None:
        return with_given_weights(inputs), {}
    if inputs.area_rows:
        if not settings.by_area:
            raise ValueError(
                "effective_sample_size says that each row is an area, but level='unit' needs "
                "units. Use UnifiedRegressor(level='area'), or pass unit rows."
            )
        return inputs, {}
    if settings.finite_population and settings.by_area:
        inputs = even_where_enumerated(inputs)
    if inputs.weight_column or not inputs.has_labels:
        inputs = with_given_weights(inputs)
        trusted = inputs.has_population or (inputs.has_labels and not stand_in_is_wrong(inputs))
        return inputs, describe_given_weights(inputs, trusted)
    refuse_unnamed_weight_column(inputs)
    if inputs.has_population or not stand_in_is_wrong(inputs):
        return calibrate_inputs(inputs, settings.calibration, accept_calibrated=True)
    return inputs, describe_given_weights(inputs, trusted=False)


def _area_data(inputs: FitInputs, direct: DirectEstimates) -> AreaData:
    assert direct.c is not None
    x = inputs.groups.centre(inputs.x, inputs.groups.shares(inputs.weight))[0]
    return AreaData(x, direct.mean, direct.c, known=False)
