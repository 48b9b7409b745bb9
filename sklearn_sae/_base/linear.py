"""What the regressors on the linear mixed model share."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from .._core.arrays import Floats, Ints
from .._core.joint import between_domains
from .._core.linear.draws import Superpopulation
from .._core.linear.prediction import fit_model
from .._core.linear.problem import Problem, area_problem, solve, unit_problem
from .._core.scales import back_mean
from .._core.selection import Likelihood, area_likelihood, unit_likelihood
from .._inputs.fit_inputs import FitInputs
from .._survey.direct import DirectEstimates, direct_columns, direct_estimates
from .._utils.parameters import check_flag
from . import plane
from .analysis import Analysis
from .fit_warnings import warn_about_fit, warn_of_rates_out_of_range
from .linear_fit import AreaData, LinearFit, describe_linear_fit
from .linear_plan import LinearPlan
from .model import ModelRegressor
from .regressor import Errors


class LinearRegressor(ModelRegressor):
    """Base of the regressors that predict a plane plus an independent area effect."""

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_flag("finite_population", getattr(self, "finite_population", False))

    def _by_unit(self, inputs: FitInputs) -> bool:
        """Tell whether the model is fitted to the units, rather than to ``_area_data``."""
        return True

    def _area_data(self, inputs: FitInputs, direct: DirectEstimates) -> AreaData:
        raise NotImplementedError

    def _solve(self, inputs: FitInputs, y: Floats) -> LinearFit:
        """Fit a batch of responses (B, n)."""
        if self._by_unit(inputs):
            problem = self._unit_problem(inputs, y)
            solution = solve(problem)
            direct = direct_estimates(inputs, y, model_correlation=solution.cluster_correlation)
            return LinearFit(inputs, direct, problem, solution, None)
        direct = direct_estimates(inputs, y)
        data = self._area_data(inputs, direct)
        problem = self._area_problem(inputs, data)
        return LinearFit(inputs, direct, problem, solve(problem), data.transformation)

    def _inverse_size(self, inputs: FitInputs) -> Floats:
        size = inputs.areas.size
        if not getattr(self, "finite_population", False) or not inputs.has_labels:
            return np.zeros(len(size))
        if np.isnan(size).all():
            raise ValueError(
                "finite_population=True needs the number of units in each area, and it is not "
                "known. Pass population_size, or a census as population."
            )
        return np.nan_to_num(1 / size)

    def _unit_problem(self, inputs: FitInputs, y: Floats, unit_coef: bool = True) -> Problem:
        size = self._inverse_size(inputs)
        return nested_error_problem(inputs, y, self.fit_intercept, self.method, size, unit_coef)

    def _area_problem(self, inputs: FitInputs, data: AreaData) -> Problem:
        return area_problem(
            data.x,
            data.y,
            data.c,
            inputs.areas.means,
            self._inverse_size(inputs),
            known=data.known,
            intercept=self.fit_intercept,
            method=self.method,
        )

    def _direct_mse(self, fit: LinearFit) -> Floats:
        """Return (B, D) the direct estimates' variance."""
        return fit.modelled_variance if fit.direct.variance is None else fit.direct.variance

    def _superpopulation(self, fit: LinearFit, adjusted: bool) -> Superpopulation:
        """Return what bootstrap samples are drawn from; adjusted REML's if ``adjusted``."""
        model, variances = fit.problem.model, fit.solution.fit.variances
        if adjusted:
            variances = fit_model(model.adjusted, fit.problem.response).variances
        return Superpopulation.of(model, variances)

    def _analyse(self, inputs: FitInputs) -> Analysis:
        fit = self._solve(inputs, inputs.y[None])
        warn_about_fit(fit)
        direct, solution = fit.direct, fit.solution
        c = None if direct.c is None else direct.c[0]
        columns = direct_columns(inputs, direct.mean[0], self._direct_mse(fit)[0], c)
        columns |= {name: values[0] for name, values in fit.columns(self.confidence_level).items()}
        warn_of_rates_out_of_range(inputs, columns["estimate"])
        attributes, state = describe_linear_fit(fit, self.method, self.fit_intercept)
        return Analysis(
            inputs,
            columns | {"gamma": solution.gamma[0]},
            state,
            attributes,
            synthetic=back_mean(fit.transformation, fit.fixed_part, solution.area_variance[0]),
            plan=partial(LinearPlan, fit, self._superpopulation),
        )

    def _has_batches(self) -> bool:
        return self.learner is None

    def _estimate_batch(self, inputs: FitInputs, y: Floats) -> dict[str, Floats]:
        def columns(fit: LinearFit) -> dict[str, Floats]:
            at_zero = (fit.solution.area_variance == 0) | (fit.solution.unit_variance == 0)
            return fit.columns(self.confidence_level) | {"at_zero": at_zero & inputs.has_labels}

        # Area-level fits in a batch must share their effective sizes and their exact areas.
        if self._by_unit(inputs):
            return columns(self._solve(inputs, y))
        if inputs.design is None and inputs.replicates is None:
            fit = self._solve(inputs, y)
            zeros = self._direct_mse(fit) == 0
            if (zeros == zeros[0]).all():
                return columns(fit)
        parts = [columns(self._solve(inputs, row[None])) for row in y]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _likelihood(self, inputs: FitInputs) -> Likelihood:
        if self._by_unit(inputs):
            return nested_error_likelihood(inputs, inputs.y, self.fit_intercept)
        inputs = self._weigh(inputs)[0]
        data = self._area_data(inputs, direct_estimates(inputs, inputs.y[None]))
        c = np.maximum(data.c[0], 1e-10 * data.c[0].max())
        return area_likelihood(data.x, data.y[0], c, data.known, self.fit_intercept)

    def _evaluate(self, x: Floats, places: Ints, errors: Errors) -> tuple[Floats, Floats]:
        return plane.evaluate(self._state, x, places, errors)

    def _covariance_between(self, weights: Any) -> Floats:
        return between_domains(weights, plane.published_loadings(self._state))

    def _bounds(self) -> Floats:
        ranges = {None: [-np.inf, np.inf], "log": [0.0, np.inf], "arcsine": [0.0, 1.0]}
        return np.array(ranges[self._state["transformation"]])


def nested_error_problem(
    inputs: FitInputs,
    y: Floats,
    intercept: bool,
    method: str,
    inverse_size: Floats | None = None,
    unit_coef: bool = True,
) -> Problem:
    return unit_problem(
        *(inputs.x, y, inputs.weight, inputs.groups, inputs.areas.means),
        np.zeros(len(inputs.areas.labels)) if inverse_size is None else inverse_size,
        intercept=intercept,
        method=method,
        unit_coef=unit_coef,
        design=inputs.design,
    )


def nested_error_likelihood(inputs: FitInputs, y: Floats, intercept: bool) -> Likelihood:
    design = inputs.design
    if design is not None and design.clustered and len(design.share) < len(y):
        return unit_likelihood(inputs.x, y, design.clusters, design.by_area, intercept)
    return unit_likelihood(inputs.x, y, inputs.groups, None, intercept)
