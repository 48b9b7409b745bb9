"""A solved linear model, and what an estimator keeps of it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Floats
from .._core.linear.mse import area_residuals
from .._core.linear.problem import Problem, Solution, log_likelihood
from .._core.residuals import unit_spread
from .._inputs.fit_inputs import FitInputs
from .._results.table import analytic_columns
from .._survey.direct import DirectEstimates
from .model import describe_coefficients, explained_share, information_criteria
from .plane import error_state


@dataclass(frozen=True, eq=False)
class AreaData:
    """What an area-level model is fitted to, on its own scale."""

    x: Floats  # (q, D)
    y: Floats  # (B, D)
    c: Floats  # (1, D) or (B, D) the sampling variances if ``known``, else their shape
    known: bool
    transformation: str | None = None


@dataclass(frozen=True, eq=False)
class LinearFit:
    """The fit of a batch of responses."""

    inputs: FitInputs
    direct: DirectEstimates
    problem: Problem
    solution: Solution
    transformation: str | None

    @property
    def fixed_part(self) -> Floats:
        """(A,) the first response's regression at the population means."""
        return self.problem.model.target @ self.solution.coef[0]

    @property
    def modelled_variance(self) -> Floats:
        """(B, D) the model's view of the sampling variances."""
        return self.solution.unit_variance[:, None] * self.problem.model.c

    def columns(self, level: float) -> dict[str, Floats]:
        """Return (B, A) the table's columns from ``estimate`` on."""
        solution = self.solution
        moments = solution.mean, solution.predictive_variance, solution.mse
        return analytic_columns(self.transformation, *moments, level)


def describe_linear_fit(
    linear: LinearFit, method: str, intercept: bool
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the public attributes and the stored state of the first response."""
    inputs, problem, solution = linear.inputs, linear.problem, linear.solution
    model, fit, areas = problem.model, solution.fit, inputs.areas
    attributes, summary = describe_coefficients(
        inputs, problem.basis, solution.coef[0], solution.covariance[0], intercept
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

    statistics: dict[str, Any] = {"method": method}
    if linear.transformation is not None:
        statistics["transformation"] = linear.transformation
    if inputs.calibrated is not None:
        statistics["calibrated_areas"] = int(inputs.calibrated.sum())
    statistics |= variances
    statistics["explained_share"] = explained_share(linear.fixed_part, variances["area_variance"])
    statistics |= information_criteria(
        float(log_likelihood(problem, fit)[0]),
        len(model.profile.within) + len(variances),
        model.profile.n_rows,
    )
    errors = solution.covariance[0], solution.cross[0], solution.mse[0], solution.unseen_mse[0]
    state = {
        "transformation": linear.transformation,
        "basis": dict(vars(problem.basis)),
        "coef": solution.coef[0],
        "effects": np.append(solution.effects[0], 0.0),
        "predictive_variance": np.append(solution.predictive_variance[0], solution.area_variance),
        "anchors": np.pad(model.target, [(0, 1), (0, 0)]),
        "errors": error_state(*errors),
        "summary": summary | {"statistics": statistics},
        "residuals": dict(vars(residuals)),
        "unit_spread": _unit_spread(linear, attributes["coef_"]),
    }
    return attributes, state


def _unit_spread(linear: LinearFit, slopes: Floats) -> dict[str, Any] | None:
    """Summarize the units' scatter, for the models that take it to be the same everywhere."""
    inputs, design = linear.inputs, linear.inputs.design
    if inputs.area_rows or linear.problem.model.profile.kind == "known":
        return None
    if design is not None and design.clustered:
        return dict(vars(unit_spread(inputs.x, inputs.y, slopes, design.clusters, design.by_area)))
    return dict(vars(unit_spread(inputs.x, inputs.y, slopes, inputs.groups, None)))
