"""How a spatial or a panel model is bootstrapped."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.arrays import Floats
from ..._core.links import Transformation
from ..._core.panel.model import AREA, PERIOD, UNIT
from ..._core.panel.problem import PanelSolution
from ..._core.panel.simulator import PanelSimulator
from ..._core.replicates import Tally
from ..._inputs.fit_inputs import FitInputs
from ..analysis import BootstrapOptions, Conclusion, Draw
from ..linear.plan import area_level_draw, conclude_bootstrap

# The variances and means of the sampled domains' errors, if not those that the model takes.
SamplingErrors = Callable[[], tuple[Floats, Floats] | None]


@dataclass(frozen=True, eq=False)
class PanelPlan:
    """The `Plan` of one such fit."""

    inputs: FitInputs
    direct: Floats
    solution: PanelSolution
    transformation: Transformation
    sampling_errors: SamplingErrors
    options: BootstrapOptions

    @cached_property
    def _lifted(self) -> Floats:
        """θ with each variance at least at its standard error, so that no effect is lacking."""
        theta, error = self.solution.theta.copy(), self.solution.corrections.theta_covariance
        kinds = [AREA, PERIOD]
        theta[kinds] = np.maximum(theta[kinds], np.minimum(np.sqrt(error.diagonal()[kinds]), 0.5))
        return theta

    @cached_property
    def separate_intervals(self) -> bool:
        return self.options.studentize and not np.array_equal(self._lifted, self.solution.theta)

    @cached_property
    def _added(self) -> Floats:
        """(C,) the standardized MSE less g1, which keeps a pivot's scale above 0."""
        solution = self.solution
        mse, g1 = solution.mse, solution.predictive_variance
        return np.maximum(mse - g1, 1e-3 * mse) / solution.problem.scale**2 + 1e-30

    @cached_property
    def _noise(self) -> Floats:
        problem = self.solution.problem
        noise = np.zeros((2, *problem.panel.variance.shape))
        noise[0] = self.solution.theta[UNIT] * problem.panel.variance
        if (given := self.sampling_errors()) is not None:
            domains = problem.area[: len(self.direct)], problem.period[: len(self.direct)]
            noise[0][domains], noise[1][domains] = (
                given[0] / problem.scale**2,
                given[1] / problem.scale,
            )
        return noise

    def simulator(self, for_intervals: bool) -> PanelSimulator:
        solution, (noise, offset) = self.solution, self._noise
        pivots = self.options.studentize and for_intervals == self.separate_intervals
        return PanelSimulator(
            solution.problem,
            self._lifted if for_intervals else solution.theta,
            noise,
            offset,
            solution.problem.at_domains(noise) < 1e-8 * solution.exact,
            solution.x @ solution.coef,
            self.transformation,
            self._added if pivots else None,
        )

    def draw(self, rng: np.random.Generator, for_intervals: bool) -> Draw:
        simulator, problem = self.simulator(for_intervals), self.solution.problem
        y, effects = simulator.draw(rng, 1)
        direct = (simulator.fixed_part + problem.scale * problem.at_domains(y[..., 0]))[
            : len(self.direct)
        ]
        truth = self.transformation.mean(simulator.fixed_part + problem.scale * effects[0])
        return area_level_draw(self.inputs, self.direct, self.transformation, direct, truth)

    @property
    def _pivot_scale(self) -> Floats:
        solution = self.solution
        return np.sqrt(solution.predictive_variance + solution.problem.scale**2 * self._added)

    def pivots(self, truth: Floats, for_intervals: bool) -> Floats:
        error = np.abs(self.solution.mean - self.transformation.forward(truth))
        return error / self._pivot_scale

    def conclude(self, tally: Tally) -> Conclusion:
        solution = self.solution
        return conclude_bootstrap(
            (self.transformation, solution.mean, solution.predictive_variance),
            (solution.coef_covariance, solution.cross, solution.mse),
            tally,
            tally.mse,
            None if tally.quantile is None else tally.quantile * self._pivot_scale,
            float(solution.prior_variance.mean()),
            self.options.level,
        )
