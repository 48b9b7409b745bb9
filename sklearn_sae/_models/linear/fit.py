"""From a solved linear model to its table, its fitted model and its description."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Floats
from ..._core.linear.draws import Superpopulation
from ..._core.linear.mse import area_residuals
from ..._core.linear.problem import log_likelihood
from ..._core.residuals import UnitSpread, unit_spread
from ..._inputs.fit_inputs import FitInputs
from ..._survey.direct import direct_columns
from ..analysis import Analysis
from ..description import Description, describe_coefficients, explained_share, information_criteria
from ..fit_warnings import warn_of_rates_out_of_range
from ..specification import ModelSettings
from .fit_warnings import warn_about_fit
from .fitted import LinearModel
from .plan import LinearPlan
from .solution import LinearFit


def analyse_linear(
    fit: LinearFit,
    settings: ModelSettings,
    superpopulation: Callable[[LinearFit, bool], Superpopulation] = LinearFit.superpopulation,
) -> Analysis:
    """Return the results for the first response."""
    warn_about_fit(fit)
    inputs, direct, solution = fit.inputs, fit.direct, fit.solution
    c = None if direct.c is None else direct.c[0]
    columns = direct_columns(inputs, direct.mean[0], fit.direct_mse[0], c)
    columns |= {name: values[0] for name, values in fit.columns(settings.confidence_level).items()}
    warn_of_rates_out_of_range(inputs, columns["estimate"])
    return Analysis(
        inputs,
        columns | {"gamma": solution.gamma[0]},
        LinearModel.of(fit),
        describe_linear_fit(fit, settings),
        synthetic=fit.transformation.mean(fit.fixed_part, solution.area_variance[0]),
        plan=partial(LinearPlan, fit, superpopulation),
    )


def estimate_batch(
    inputs: FitInputs,
    y: Floats,
    solve: Callable[[FitInputs, Floats], LinearFit],
    by_area: bool,
    level: float,
) -> dict[str, Floats]:
    """Do what ``Specification.estimate_batch`` says."""

    def columns(fit: LinearFit) -> dict[str, Floats]:
        at_zero = (fit.solution.area_variance == 0) | (fit.solution.unit_variance == 0)
        return fit.columns(level) | {"at_zero": at_zero & inputs.has_labels}

    # Area-level fits in a batch must share their effective sizes and their exact areas.
    if not by_area or not inputs.has_labels:
        return columns(solve(inputs, y))
    if inputs.design is None and inputs.replicates is None:
        fit = solve(inputs, y)
        zeros = fit.direct_mse == 0
        if (zeros == zeros[0]).all():
            return columns(fit)
    parts = [columns(solve(inputs, row[None])) for row in y]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def describe_linear_fit(linear: LinearFit, settings: ModelSettings) -> Description:
    inputs, problem, solution = linear.inputs, linear.problem, linear.solution
    model, fit, areas = problem.model, solution.fit, inputs.areas
    attributes, coefficients = describe_coefficients(
        inputs, problem.basis, solution.coef[0], solution.covariance[0], settings.intercept
    )
    variances = {"area_variance": float(solution.area_variance[0])}
    if model.units is not None and inputs.design is not None and inputs.design.clustered:
        variances["cluster_variance"] = float(solution.cluster_variance[0])
    if model.profile.kind != "known":
        variances["unit_variance"] = float(solution.unit_variance[0])
    residuals = area_residuals(model, fit, linear.fixed_part[: areas.n_sampled])
    attributes |= {f"{name}_": value for name, value in variances.items()} | {
        "area_effects_": areas.series(solution.effects[0], "area_effect"),
        "standardized_effects_": pd.Series(residuals.z, areas.sampled, name="standardized_effect"),
    }

    statistics: dict[str, Any] = {"method": settings.method}
    if linear.transformation.name is not None:
        statistics["transformation"] = linear.transformation.name
    if inputs.calibrated is not None:
        statistics["calibrated_areas"] = int(inputs.calibrated.sum())
    statistics |= variances
    statistics["explained_share"] = explained_share(linear.fixed_part, variances["area_variance"])
    statistics |= information_criteria(
        float(log_likelihood(problem, fit)[0]),
        len(model.profile.within) + len(variances),
        model.profile.n_rows,
    )
    spread = _unit_spread(linear, attributes["coef_"])
    return Description(attributes, coefficients, statistics, residuals, spread)


def _unit_spread(linear: LinearFit, slopes: Floats) -> UnitSpread | None:
    """Summarize the units' scatter, for the models that take it to be the same everywhere."""
    inputs, design = linear.inputs, linear.inputs.design
    if inputs.area_rows or linear.problem.model.profile.kind == "known":
        return None
    if design is not None and design.clustered:
        return unit_spread(inputs.x, inputs.y, slopes, design.clusters, design.by_area)
    return unit_spread(inputs.x, inputs.y, slopes, inputs.groups, None)
