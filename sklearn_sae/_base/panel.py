"""What the models share whose effects are correlated, in space or over time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Floats, Ints, divide, pad
from .._core.basis import Basis
from .._core.panel.model import AREA, PERIOD, PHI, RHO, UNIT
from .._core.panel.problem import PanelProblem, PanelSolution, panel_problem
from .._core.panel.search import MAX_CORRELATION
from .._core.scales import back_mean
from .._core.selection import Likelihood
from .._core.spatial.graph import Graph, make_graph
from .._inputs.fit_inputs import FitInputs
from .._inputs.neighbors import read_neighbors
from .._inputs.sample.domains import PanelDomains
from .._results.table import analytic_columns
from .._survey.direct import direct_columns, direct_estimates, warn_of_single_units
from .._utils.messages import warn
from .._utils.parallel import one_blas_thread
from ..exceptions import VarianceWarning
from . import plane
from .analysis import Analysis
from .area_level import AreaLevelRegressor
from .fit_warnings import warn_of_exact_areas, warn_of_rates_out_of_range, warn_of_stand_in_means
from .linear_fit import AreaData
from .model import (
    describe_coefficients,
    explained_share,
    information_criteria,
    warn_of_collinearity,
)
from .panel_plan import PanelPlan


class PanelRegressor(AreaLevelRegressor):
    """Base of those models. With no correlation to estimate, they are Fay-Herriot's."""

    neighbors: Any
    _methods = ("reml", "ml")

    def _is_correlated(self, inputs: FitInputs) -> bool:
        return inputs.has_labels and (self.neighbors is not None or inputs.panel is not None)

    def _variances(self, theta: Floats) -> dict[str, float]:
        """Name θ, which is in the response's units."""
        return {"area_variance": theta[AREA], "spatial_correlation": theta[RHO]}

    def _has_batches(self) -> bool:
        return False

    def _layout(self, inputs: FitInputs) -> tuple[PanelDomains, Graph]:
        labels = inputs.areas.labels
        first = np.zeros(len(labels), dtype=np.intp)
        domains = inputs.panel or PanelDomains(
            np.arange(len(labels)), first, labels, pd.Index([0]), first[:1]
        )
        if self.neighbors is None:
            return domains, make_graph(np.zeros(len(domains.areas) + 1, dtype=np.intp), first[:0])
        links = read_neighbors(self.neighbors, domains.areas, self.area_column)
        return domains, make_graph(links.indptr, links.indices)

    def _panel(
        self, inputs: FitInputs, data: AreaData, method: str
    ) -> tuple[_Subsets, PanelDomains]:
        domains, graph = self._layout(inputs)
        x = np.hstack([data.x, inputs.areas.means[:, data.x.shape[1] :]])
        return _Subsets(x, data, domains, graph, self.fit_intercept, method == "reml"), domains

    def _likelihood(self, inputs: FitInputs) -> Likelihood:
        if not self._is_correlated(inputs):
            return super()._likelihood(inputs)
        inputs = self._weigh(inputs)[0]
        data = self._area_data(inputs, direct_estimates(inputs, inputs.y[None]))
        return self._panel(inputs, data, "ml")[0]

    def _sampling_errors(self, inputs: FitInputs) -> tuple[Floats, Floats] | None:
        """Return what Fay-Herriot's bootstrap draws them with, where that is not the model's."""
        if self.variance != "direct" or (inputs.area_rows and inputs.effective_size is None):
            return None
        fit = self._solve(inputs, inputs.y[None])
        superpopulation, scale = self._superpopulation(fit, False), fit.problem.scale[0]
        offset = (
            np.zeros_like(superpopulation.c)
            if superpopulation.offset is None
            else superpopulation.offset
        )
        return scale**2 * superpopulation.unit_variance * superpopulation.c, scale * offset

    def _analyse(self, inputs: FitInputs) -> Analysis:
        if not self._is_correlated(inputs):
            analysis = super()._analyse(inputs)
            absent = {f"{name}_": 0.0 for name in self._variances(np.zeros(5))}
            return analysis.adding(absent | analysis.attributes)
        with one_blas_thread:  # The blocks are so small that more threads only wait.
            return self._analyse_correlated(inputs)

    def _analyse_correlated(self, inputs: FitInputs) -> Analysis:
        if self._uses_direct_variances:
            warn_of_single_units(inputs)
        direct = direct_estimates(inputs, inputs.y[None])
        data = self._area_data(inputs, direct)
        subsets, domains = self._panel(inputs, data, self.method)
        problem, basis = subsets.problem(range(len(data.x)))
        solution = PanelSolution.of(problem)

        n_domains, n_sampled = len(problem.area), inputs.areas.n_sampled
        noise = problem.scale**2 * solution.theta[UNIT] * problem.at_domains(problem.panel.variance)
        noise, g1 = noise[:n_sampled], solution.predictive_variance
        reported = self._reported_variance(inputs, direct, noise[None])[0]
        c = None if direct.c is None else direct.c[0]
        columns = direct_columns(inputs, direct.mean[0], reported, c)
        # The weight that a domain's own direct estimate has in its estimate, given β.
        gamma = np.where(solution.exact[:n_sampled], 1.0, divide(g1[:n_sampled], noise, 1.0))
        columns["gamma"] = pad(np.clip(gamma, 0, 1), n_domains)
        moments = solution.mean, g1, solution.mse
        columns |= analytic_columns(self.transformation, *moments, self.confidence_level)

        warn_of_collinearity(inputs, basis, by_unit=False)
        warn_of_stand_in_means(inputs)
        warn_of_exact_areas(inputs, solution.exact[:n_sampled] & ~direct.enumerated)
        warn_of_rates_out_of_range(inputs, columns["estimate"])
        _warn_of_variances(solution, over_time=inputs.panel is not None)
        prior = solution.prior_variance[problem.area]
        synthetic = back_mean(self.transformation, solution.x @ solution.coef, prior)
        errors = partial(self._sampling_errors, inputs)
        plan = partial(PanelPlan, inputs, direct.mean[0], solution, self.transformation, errors)
        attributes, state = self._describe(inputs, domains, data, basis, solution, noise)
        return Analysis(inputs, columns, state, attributes, synthetic, plan)

    def _describe(
        self,
        inputs: FitInputs,
        domains: PanelDomains,
        data: AreaData,
        basis: Basis,
        solution: PanelSolution,
        noise: Floats,
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        problem, areas, regression = solution.problem, inputs.areas, solution.x @ solution.coef
        attributes, summary = describe_coefficients(
            inputs, basis, solution.coef, solution.coef_covariance, self.fit_intercept
        )
        theta = solution.theta * problem.scale ** np.array([2, 0, 2, 0, 2])
        variances = {name: float(value) for name, value in self._variances(theta).items()}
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

        statistics: dict[str, Any] = {"method": self.method}
        if self.transformation is not None:
            statistics["transformation"] = self.transformation
        prior = float(solution.prior_variance.mean())
        statistics |= variances | {"explained_share": explained_share(regression, prior)}
        n_parameters = len(solution.coef) + int(problem.panel.free.sum())
        statistics |= information_criteria(solution.log_likelihood, n_parameters, len(noise))
        state = domain_state(solution) | {
            "transformation": self.transformation,
            "basis": dict(vars(basis)),
            "summary": summary | {"statistics": statistics},
            "residuals": dict(vars(solution.residuals())),
            "unit_spread": None,
            "panel": {"problem": problem.stored(), "theta": solution.theta},
        }
        if inputs.panel is not None:
            state |= {"areas": domains.areas, "periods": domains.periods}
        return attributes, state

    def _covariance_between(self, weights: Any) -> Floats:
        state, result = self._state, super()._covariance_between(weights)
        if "panel" not in state:
            return result
        by_domain = plane.weights_by_domain(
            state, weights.multiply(plane.published_slopes(state)[None])
        )
        return result + stored_solution(state).between_domains(by_domain)


def domain_state(solution: PanelSolution) -> dict[str, Any]:
    """Return what ``plane.evaluate`` needs of a solution."""
    prior = float(solution.prior_variance.mean())
    return {
        "coef": solution.coef,
        "effects": np.append(solution.effects, 0.0),
        "predictive_variance": np.append(solution.predictive_variance, prior),
        "anchors": np.pad(solution.x, [(0, 1), (0, 0)]),
        "errors": plane.error_state(solution.coef_covariance, solution.cross, solution.mse, prior),
    }


def stored_solution(state: dict[str, Any], steps: Ints | None = None) -> PanelSolution:
    """Factor a fit again; given ``steps``, for every area in those periods too."""
    problem = PanelProblem.from_stored(state["panel"]["problem"])
    problem = problem if steps is None else problem.with_steps(steps)
    return PanelSolution(problem, state["panel"]["theta"])


@dataclass(frozen=True, eq=False)
class _Subsets:
    """The panel on any subset of its columns. It is a `Likelihood`."""

    x: Floats  # (q, C)
    data: AreaData
    domains: PanelDomains
    graph: Graph
    intercept: bool
    reml: bool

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
