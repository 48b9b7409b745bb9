"""The spatial Fay-Herriot and Rao-Yu models. With nothing to correlate, they are Fay-Herriot's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Floats, pad
from ..._core.basis import Basis
from ..._core.links import ARCSINE
from ..._core.panel.model import AREA, PERIOD, PHI, RHO, UNIT
from ..._core.panel.problem import PanelProblem, PanelSolution, panel_problem
from ..._core.panel.search import MAX_CORRELATION
from ..._core.selection import Likelihood
from ..._core.spatial.graph import Graph, make_graph
from ..._inputs.fit_inputs import FitInputs
from ..._inputs.neighbors import read_neighbors
from ..._inputs.sample.correlation import check_sampling_correlation
from ..._inputs.sample.domains import PanelDomains
from ..._results.table import analytic_columns
from ..._survey.direct import direct_columns, direct_estimates
from ..._survey.weights import with_given_weights
from ..._utils.messages import warn
from ..._utils.parallel import one_blas_thread
from ...exceptions import VarianceWarning
from ..analysis import Analysis
from ..description import Description, describe_coefficients, explained_share, information_criteria
from ..fit_warnings import (
    warn_of_collinearity,
    warn_of_exact_areas,
    warn_of_rates_out_of_range,
    warn_of_stand_in_means,
)
from ..linear import fay_herriot
from ..linear.fay_herriot import FayHerriotSettings
from ..linear.solution import AreaData
from ..specification import Specification
from .fitted import PanelModel, linear_model_of
from .plan import PanelPlan


@dataclass(frozen=True, eq=False)
class PanelSettings:
    area_level: FayHerriotSettings
    neighbors: Any
    area_column: str | int | None
    over_time: bool
    sampling_correlation: tuple[float, ...] | None = None

    def are_correlated(self, inputs: FitInputs) -> bool:
        return inputs.has_labels and (self.neighbors is not None or inputs.panel is not None)

    def name(self, theta: Floats) -> dict[str, float]:
        """Name the variance parameters that this model has."""
        places = {"area_variance": AREA, "spatial_correlation": RHO}
        if self.over_time:
            places |= {"period_variance": PERIOD, "period_correlation": PHI}
        return {name: float(theta[place]) for name, place in places.items()}


def specify_panel(settings: PanelSettings) -> Specification:
    return Specification(
        partial(fit_panel, settings=settings),
        partial(_likelihood, settings=settings),
        takes_rates=settings.area_level.transformation is ARCSINE,
    )


def fit_panel(inputs: FitInputs, settings: PanelSettings) -> Analysis:
    if not settings.are_correlated(inputs):
        analysis = fay_herriot.fit_fay_herriot(inputs, settings.area_level)
        absent = {f"{name}_": value for name, value in settings.name(np.zeros(5)).items()}
        return analysis.adding(analysis.learner, **absent | analysis.description.attributes)
    inputs, learner = fay_herriot.prepare(inputs, settings.area_level)
    with one_blas_thread:  # The blocks are so small that more threads only wait.
        return _analyse(inputs, settings).adding(learner)


def _layout(inputs: FitInputs, settings: PanelSettings) -> tuple[PanelDomains, Graph]:
    labels = inputs.areas.labels
    first = np.zeros(len(labels), dtype=np.intp)
    domains = inputs.panel or PanelDomains(
        np.arange(len(labels)), first, labels, pd.Index([0]), first[:1]
    )
    if settings.neighbors is None:
        return domains, make_graph(np.zeros(len(domains.areas) + 1, dtype=np.intp), first[:0])
    links = read_neighbors(settings.neighbors, domains.areas, settings.area_column)
    return domains, make_graph(links.indptr, links.indices)


def _panel(inputs: FitInputs, data: AreaData, settings: PanelSettings) -> _Subsets:
    model, x = settings.area_level.model, inputs.areas.means[:, data.x.shape[1] :]
    (domains, graph), by_lag = _layout(inputs, settings), settings.sampling_correlation
    check_sampling_correlation(by_lag, domains, inputs.areas.n_sampled)
    x, reml = np.hstack([data.x, x]), model.method == "reml"
    return _Subsets(x, data, domains, graph, model.intercept, reml, by_lag or ())


def _likelihood(inputs: FitInputs, settings: PanelSettings) -> Likelihood:
    if not settings.are_correlated(inputs):
        return fay_herriot.fay_herriot_likelihood(inputs, settings.area_level)
    inputs = with_given_weights(inputs)
    direct = direct_estimates(inputs, inputs.y[None])
    data = fay_herriot.area_data(inputs, direct, settings.area_level)
    return replace(_panel(inputs, data, settings), reml=False)


def _sampling_errors(
    inputs: FitInputs, settings: FayHerriotSettings
) -> tuple[Floats, Floats] | None:
    """Return what Fay-Herriot's bootstrap draws them with, where that is not the model's."""
    if settings.variance != "direct" or (inputs.area_rows and inputs.effective_size is None):
        return None
    fit = fay_herriot.solve_fay_herriot(inputs, inputs.y[None], settings)
    superpopulation = fay_herriot.superpopulation_of(fit, False, settings)
    scale = fit.problem.scale[0]
    offset = (
        np.zeros_like(superpopulation.c)
        if superpopulation.offset is None
        else superpopulation.offset
    )
    return scale**2 * superpopulation.unit_variance * superpopulation.c, scale * offset


def _analyse(inputs: FitInputs, settings: PanelSettings) -> Analysis:
    area_level, transformation = settings.area_level, settings.area_level.transformation
    direct = direct_estimates(inputs, inputs.y[None])
    data = fay_herriot.area_data(inputs, direct, area_level)
    subsets = _panel(inputs, data, settings)
    problem, basis = subsets.problem(range(len(data.x)))
    solution = PanelSolution.of(problem)

    n_domains, n_sampled = len(problem.area), inputs.areas.n_sampled
    noise = problem.scale**2 * solution.theta[UNIT] * problem.at_domains(problem.panel.variance)
    noise, g1 = noise[:n_sampled], solution.predictive_variance
    reported = fay_herriot.reported_variance(inputs, direct, noise[None], area_level)[0]
    c = None if direct.c is None else direct.c[0]
    columns = direct_columns(inputs, direct.mean[0], reported, c)
    columns["gamma"] = pad(np.clip(solution.own_weight[:n_sampled], 0, 1), n_domains)
    moments = solution.mean, g1, solution.mse
    columns |= analytic_columns(transformation, *moments, area_level.model.confidence_level)

    warn_of_collinearity(inputs, basis, by_unit=False)
    warn_of_stand_in_means(inputs)
    warn_of_exact_areas(inputs, solution.exact[:n_sampled] & ~direct.enumerated)
    warn_of_rates_out_of_range(inputs, columns["estimate"])
    _warn_of_variances(solution, over_time=inputs.panel is not None)
    prior = solution.prior_variance[problem.area]
    synthetic = transformation.mean(solution.x @ solution.coef, prior)
    errors = partial(_sampling_errors, inputs, area_level)
    plan = partial(PanelPlan, inputs, direct.mean[0], solution, transformation, errors)
    linear = linear_model_of(solution, transformation, basis, inputs.areas.published)
    model = PanelModel(linear, problem, solution.theta, inputs.panel and inputs.panel.periods)
    description = _describe(inputs, settings, subsets, basis, solution, noise)
    return Analysis(inputs, columns, model, description, synthetic, plan)


def _describe(
    inputs: FitInputs,
    settings: PanelSettings,
    subsets: _Subsets,
    basis: Basis,
    solution: PanelSolution,
    noise: Floats,
) -> Description:
    data, domains, model = subsets.data, subsets.domains, settings.area_level.model
    problem, areas, regression = solution.problem, inputs.areas, solution.x @ solution.coef
    attributes, coefficients = describe_coefficients(
        inputs, basis, solution.coef, solution.coef_covariance, model.intercept
    )
    theta = solution.theta * problem.scale ** np.array([2, 0, 2, 0, 2])
    variances = settings.name(theta)
    if not data.known:
        variances["unit_variance"] = float(theta[UNIT] / data.c[0].mean())
    effects = problem.scale * solution.theta[AREA] * solution.fit.scaled_effects[:, 0]
    shown = areas.published if inputs.panel is None else slice(None)
    total = solution.prior_variance[problem.area[: len(noise)]] + noise
    z = (data.y[0] - regression[: len(noise)]) / np.sqrt(total)
    attributes |= {f"{name}_": value for name, value in variances.items()} | {
        "area_effects_": pd.Series(effects[shown], domains.areas[shown], name="area_effect"),
        "standardized_effects_": pd.Series(z, areas.sampled, name="standardized_effect"),
    }

    statistics: dict[str, Any] = {"method": model.method}
    if data.transformation.name is not None:
        statistics["transformation"] = data.transformation.name
    if by_lag := settings.sampling_correlation:
        statistics["sampling_correlation"] = ", ".join(f"{value:g}" for value in by_lag)
    prior = float(solution.prior_variance.mean())
    statistics |= variances | {"explained_share": explained_share(regression, prior)}
    n_parameters = len(solution.coef) + int(problem.panel.free.sum())
    statistics |= information_criteria(solution.log_likelihood, n_parameters, len(noise))
    return Description(attributes, coefficients, statistics, solution.residuals())


@dataclass(frozen=True, eq=False)
class _Subsets:
    """The panel on any subset of its columns. It is a `Likelihood`."""

    x: Floats  # (q, C)
    data: AreaData
    domains: PanelDomains
    graph: Graph
    intercept: bool
    reml: bool
    error_correlation: tuple[float, ...]

    @property
    def n_rows(self) -> int:
        return self.data.y.shape[1]

    def problem(self, covariates: Sequence[int]) -> tuple[PanelProblem, Basis]:
        data, domains = self.data, self.domains
        return panel_problem(
            *(self.x[list(covariates)], data.y[0], data.c[0]),
            *((domains.area, domains.period), domains.steps, self.graph),
            known=data.known,
            intercept=self.intercept,
            reml=self.reml,
            error_correlation=self.error_correlation,
        )

    def __call__(self, covariates: Sequence[int]) -> tuple[float, int]:
        if not 0 < len(covariates) + self.intercept < self.n_rows:
            return np.inf, 0
        problem = self.problem(covariates)[0]
        n_parameters = len(problem.trend) + int(problem.panel.free.sum())
        with one_blas_thread:
            return -2 * PanelSolution.of(problem).log_likelihood, n_parameters


def _warn_of_variances(solution: PanelSolution, over_time: bool) -> None:
    theta, free = solution.theta, solution.problem.panel.free
    notes = []
    if over_time and not free[PHI]:
        lost = "period_correlation_" if free[PERIOD] else "period_variance_ and period_correlation_"
        notes.append(
            f"No area has a direct estimate in {2 + free[PERIOD]} periods, so {lost} cannot be "
            "estimated, and 0 is used. Add periods."
        )
    if theta[AREA] == theta[PERIOD] == 0:
        notes.append(
            "The effects' variance was estimated as 0, so every estimate is synthetic. "
            "FayHerriotRegressor(method='adjusted_reml') avoids this."
        )
    elif free[PERIOD] and theta[PERIOD] == 0:
        notes.append(
            "The period variance was estimated as 0, so an area's estimates change only with its "
            "covariates, and the errors of those changes may be too small."
        )
    if abs(theta[RHO]) >= MAX_CORRELATION - 1e-9:
        notes.append(
            f"The spatial correlation was estimated at its bound of {theta[RHO]:.3f}, so the "
            "analytic MSE is doubtful. Use BootstrapMSE, or add a covariate for a trend on the map."
        )
    if notes:
        warn(VarianceWarning, " ".join(notes))
