"""How a linear model is bootstrapped."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.arrays import Floats, divide
from ..._core.linear.bootstrap import LinearSimulator, needs_adjusted_reml, pivot_scale
from ..._core.linear.draws import Superpopulation
from ..._core.linear.problem import known_variance_model, plug_in_mse
from ..._core.links import LOG, Transformation
from ..._core.replicates import Tally
from ..._inputs.fit_inputs import FitInputs
from ..._results.table import bootstrap_columns
from ..analysis import BootstrapOptions, Conclusion, Draw
from ..protocol import BootstrapErrors, QuadraticMSE
from .solution import LinearFit


@dataclass(frozen=True, eq=False)
class LinearPlan:
    """The `Plan` of one linear fit. ``superpopulation`` gives what replicates come from."""

    fit: LinearFit
    superpopulation: Callable[[LinearFit, bool], Superpopulation]
    options: BootstrapOptions

    @cached_property
    def separate_intervals(self) -> bool:
        fit = self.fit
        return self.options.studentize and needs_adjusted_reml(fit.problem.model, fit.solution.fit)

    @cached_property
    def _for_errors(self) -> LinearSimulator:
        fit, superpopulation, oracle = self.fit, self.superpopulation(self.fit, False), None
        if self.options.corrected and fit.inputs.has_labels:
            if fit.direct.c is None:
                raise ValueError(
                    "method='corrected' measures the error in the sampling variances, so it needs "
                    "unit rows, or effective_sample_size beside sampling_variance. Pass that, or "
                    "use method='parametric'."
                )
            oracle = known_variance_model(
                superpopulation.model, superpopulation.unit_variance * superpopulation.c
            )
        studentize = self.options.studentize and not self.separate_intervals
        scale = float(fit.problem.scale[0])
        return LinearSimulator(
            superpopulation, fit.fixed_part, scale, fit.transformation, studentize, oracle
        )

    @cached_property
    def _for_intervals(self) -> LinearSimulator:
        superpopulation = self.superpopulation(self.fit, True)
        return replace(
            self._for_errors,
            superpopulation=superpopulation,
            studentize=True,
            oracle=None,
            adjusted=True,
        )

    def simulator(self, for_intervals: bool) -> LinearSimulator:
        return self._for_intervals if for_intervals else self._for_errors

    def draw(self, rng: np.random.Generator, for_intervals: bool) -> Draw:
        fit, simulator = self.fit, self.simulator(for_intervals)
        superpopulation, scale, coef = (
            simulator.superpopulation,
            simulator.scale,
            fit.solution.coef[0],
        )
        if superpopulation.model.units is not None:
            noise, effects = superpopulation.draw_units(rng)
            y = coef @ fit.problem.basis.apply(fit.inputs.x) + scale * noise
            return Draw(y, fit.fixed_part + scale * effects[0])
        response, effects = superpopulation.draw(rng, 1)
        direct = superpopulation.model.x.values @ coef + scale * response.mean[0]
        truth = fit.transformation.mean(fit.fixed_part + scale * effects[0])
        draw = area_level_draw(fit.inputs, fit.direct.mean[0], fit.transformation, direct, truth)
        return replace(draw, sums=simulator.oracle_sums(response, effects))

    def _pivot_scale(self, adjusted: bool) -> Floats:
        problem = self.fit.problem
        scale = pivot_scale(problem.model, problem.response, self.fit.solution.fit, adjusted)[0]
        return scale * (problem.scale[0] or 1.0)

    def pivots(self, truth: Floats, for_intervals: bool) -> Floats:
        fit = self.fit
        error = np.abs(fit.solution.mean[0] - fit.transformation.forward(truth))
        error[fit.problem.model.enumerated] = 0.0
        return error / self._pivot_scale(for_intervals)

    def conclude(self, tally: Tally) -> Conclusion:
        problem, solution, simulator = self.fit.problem, self.fit.solution, self._for_errors
        given = self.fit.transformation, solution.mean[0], solution.predictive_variance[0]
        mse = tally.mse.copy()
        mse[problem.model.enumerated] = 0.0
        if "oracle" in tally.means:
            analytic = given[0].mse(*given[1:], plug_in_mse(problem, solution)[0])
            mse = analytic + np.maximum(mse - tally.means["oracle"], 0.0)
        half_width = None
        if tally.quantile is not None:
            half_width = tally.quantile * self._pivot_scale(self.separate_intervals)
        own = solution.covariance[0], solution.cross[0], solution.mse[0]
        unseen = simulator.scale**2 * simulator.superpopulation.area_variance
        return conclude_bootstrap(given, own, tally, mse, half_width, unseen, self.options.level)


def area_level_draw(
    inputs: FitInputs,
    observed: Floats,
    transformation: Transformation,
    direct: Floats,
    truth: Floats,
) -> Draw:
    """Move each area's rows to ``direct`` (D,), on the model's scale, keeping its variance."""
    groups, mean = inputs.groups, transformation.mean(direct)
    if transformation is not LOG:
        return Draw(inputs.y - groups.spread(observed) + groups.spread(mean), truth)
    growth, variance = groups.spread(mean / observed), inputs.sampling_variance
    changes = {} if variance is None else {"sampling_variance": variance * growth**2}
    return Draw(inputs.y * growth, truth, changes)


def conclude_bootstrap(
    prediction: tuple[Transformation, Floats, Floats],
    analytic: tuple[Floats, Floats, Floats],
    tally: Tally,
    mse: Floats,
    half_width: Floats | None,
    unseen: float,
    level: float,
) -> Conclusion:
    """Return the columns from ``mse`` on, and errors that give ``mse`` at the anchors.

    ``prediction`` is the transformation, the mean and g1. ``analytic`` stands in for the
    replicates' moments, which whole refits lack since their columns may differ.
    """
    names = "covariance", "cross", "mse"
    covariance, cross, model_mse = map(tally.means.get, names, analytic)
    implied = prediction[0].mse(*prediction[1:], model_mse)
    errors = BootstrapErrors(
        np.append(divide(mse, implied, 1.0), 1.0),
        np.append(mse * (implied == 0), 0.0),
        QuadraticMSE.of(covariance, cross, model_mse, unseen),
    )
    return Conclusion(bootstrap_columns(*prediction, model_mse, mse, half_width, level), errors)
