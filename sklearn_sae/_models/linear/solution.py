"""Solving a linear model for a batch of responses, from units or from area data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Floats
from ..._core.linear.draws import Superpopulation
from ..._core.linear.prediction import fit_model
from ..._core.linear.problem import Problem, Solution, area_problem, solve, unit_problem
from ..._core.links import IDENTITY, Transformation
from ..._core.selection import Likelihood, area_likelihood, unit_likelihood
from ..._inputs.fit_inputs import FitInputs
from ..._results.table import analytic_columns
from ..._survey.direct import DirectEstimates, direct_estimates
from ..specification import ModelSettings


@dataclass(frozen=True, eq=False)
class AreaData:
    """What an area-level model is fitted to, on its own scale."""

    x: Floats  # (q, D)
    y: Floats  # (B, D)
    c: Floats  # (1, D) or (B, D) the sampling variances if ``known``, else their shape
    known: bool
    transformation: Transformation = IDENTITY


@dataclass(frozen=True, eq=False)
class LinearFit:
    """The fit of a batch of responses."""

    inputs: FitInputs
    direct: DirectEstimates
    problem: Problem
    solution: Solution
    transformation: Transformation = IDENTITY
    reported_variance: Floats | None = None  # (B, D) if not the direct estimates' own

    @property
    def fixed_part(self) -> Floats:
        """(A,) the first response's regression at the population means."""
        return self.problem.model.target @ self.solution.coef[0]

    @property
    def modelled_variance(self) -> Floats:
        """(B, D) the model's view of the sampling variances."""
        return self.solution.unit_variance[:, None] * self.problem.model.c

    @property
    def direct_mse(self) -> Floats:
        """(B, D) the direct estimates' variance, as the table shows it."""
        known = self.direct.variance if self.reported_variance is None else self.reported_variance
        return self.modelled_variance if known is None else known

    def superpopulation(self, adjusted: bool) -> Superpopulation:
        """Return what bootstrap samples are drawn from; adjusted REML's if ``adjusted``."""
        model, variances = self.problem.model, self.solution.fit.variances
        if adjusted:
            variances = fit_model(model.adjusted, self.problem.response).variances
        return Superpopulation.of(model, variances)

    def columns(self, level: float) -> dict[str, Floats]:
        """Return (B, A) the table's columns from ``estimate`` on."""
        solution = self.solution
        moments = solution.mean, solution.predictive_variance, solution.mse
        return analytic_columns(self.transformation, *moments, level)


def _inverse_size(inputs: FitInputs, finite_population: bool) -> Floats:
    size = inputs.areas.size
    if not finite_population or not inputs.has_labels:
        return np.zeros(len(size))
    if np.isnan(size).all():
        raise ValueError(
            "finite_population=True needs the number of units in each area, and it is not "
            "known. Pass population_size, or a census as population."
        )
    return np.nan_to_num(1 / size)


def problem_of_units(
    inputs: FitInputs,
    y: Floats,
    settings: ModelSettings,
    finite_population: bool = False,
    unit_coef: bool = True,
) -> Problem:
    size = _inverse_size(inputs, finite_population)
    return unit_problem(
        *(inputs.x, y, inputs.weight, inputs.groups, inputs.areas.means, size),
        intercept=settings.intercept,
        method=settings.method,
        unit_coef=unit_coef,
        design=inputs.design,
    )


def problem_of_areas(
    inputs: FitInputs, data: AreaData, settings: ModelSettings, finite_population: bool = False
) -> Problem:
    return area_problem(
        *(data.x, data.y, data.c, inputs.areas.means, _inverse_size(inputs, finite_population)),
        known=data.known,
        intercept=settings.intercept,
        method=settings.method,
    )


def solve_units(inputs: FitInputs, y: Floats, problem: Problem) -> LinearFit:
    solution = solve(problem)
    direct = direct_estimates(inputs, y, model_correlation=solution.cluster_correlation)
    return LinearFit(inputs, direct, problem, solution)


def likelihood_of_units(inputs: FitInputs, y: Floats, intercept: bool) -> Likelihood:
    design = inputs.design
    if design is not None and design.clustered and len(design.share) < len(y):
        return unit_likelihood(inputs.x, y, design.clusters, design.by_area, intercept)
    return unit_likelihood(inputs.x, y, inputs.groups, None, intercept)


def likelihood_of_areas(data: AreaData, intercept: bool) -> Likelihood:
    c = np.maximum(data.c[0], 1e-10 * data.c[0].max())
    return area_likelihood(data.x, data.y[0], c, data.known, intercept)
