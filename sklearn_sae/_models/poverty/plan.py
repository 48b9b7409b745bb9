"""How the poverty model is bootstrapped."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.arrays import Floats, divide
from ..._core.linear.bootstrap import needs_adjusted_reml
from ..._core.linear.draws import Superpopulation
from ..._core.linear.prediction import fit_model
from ..._core.poverty.bootstrap import PovertySimulator
from ..._core.poverty.errors import UnitErrors
from ..._core.poverty.incomes import IncomeScale
from ..._core.poverty.prediction import Estimates
from ..._core.replicates import Tally
from ..._results.table import normal_quantile
from ..analysis import BootstrapOptions, Conclusion, Draw
from ..linear.solution import LinearFit
from ..protocol import BootstrapErrors, QuadraticMSE
from .published import Published


@dataclass(frozen=True, eq=False)
class PovertyPlan:
    """The `Plan` of one fit. The line, the errors' shape and any correction stay fixed."""

    linear: LinearFit
    scale: IncomeScale
    errors: UnitErrors
    estimates: Estimates
    published: Published
    options: BootstrapOptions

    @cached_property
    def separate_intervals(self) -> bool:
        linear = self.linear
        return self.options.studentize and needs_adjusted_reml(
            linear.problem.model, linear.solution.fit
        )

    def simulator(self, for_intervals: bool) -> PovertySimulator:
        problem, variances = self.linear.problem, self.linear.solution.fit.variances
        if for_intervals:
            variances = fit_model(problem.model.adjusted, problem.response).variances
        superpopulation = Superpopulation.of(problem.model, variances, self.errors.kurtosis)
        pivots = self.options.studentize and for_intervals == self.separate_intervals
        predictor = self.estimates.predictor
        return PovertySimulator.of(
            superpopulation, float(problem.scale[0]), predictor, self.errors, pivots
        )

    def draw(self, rng: np.random.Generator, for_intervals: bool) -> Draw:
        linear, simulator = self.linear, self.simulator(for_intervals)
        superpopulation = simulator.superpopulation
        # The superpopulation's own unit errors are normal, so they are all but switched off.
        shared, effects = replace(superpopulation, unit_variance=1e-20).draw_units(rng)
        own = np.sqrt(superpopulation.unit_variance) * self.errors.shape.quantiles(
            rng.random(len(shared))
        )
        z = linear.solution.coef[0] @ linear.problem.basis.apply(linear.inputs.x)
        truth = simulator.predictor.by_domain(simulator.true_values(rng, effects))
        # The drawn errors owe nothing to the weights, so they need the population's spread.
        effect = linear.inputs.groups.spread(effects[0, : linear.inputs.areas.n_sampled])
        z += simulator.scale * (effect + self.errors.reweighting * (shared - effect + own))
        return Draw(self.scale.inverse(z), truth.ravel())

    def pivots(self, truth: Floats, for_intervals: bool) -> Floats:
        estimates = self.estimates
        return divide(np.abs(estimates.estimate.ravel() - truth), np.sqrt(estimates.mse.ravel()))

    def conclude(self, tally: Tally) -> Conclusion:
        half_width: Floats = normal_quantile(self.options.level) * np.sqrt(tally.mse)
        if tally.quantile is not None:
            half_width = tally.quantile * np.sqrt(self.estimates.mse.ravel())
        solution = self.linear.solution
        own = {"covariance": solution.covariance, "cross": solution.cross, "mse": solution.mse}
        moments = {name: tally.means.get(name, values[0]) for name, values in own.items()}
        quadratic = QuadraticMSE.of(**moments, unseen=float(solution.area_variance[0]))
        errors = BootstrapErrors(
            np.ones_like(quadratic.mse), np.zeros_like(quadratic.mse), quadratic
        )
        columns = self.published.columns(tally.mse, half_width, self.options.level)
        return Conclusion(columns, errors, self.published.with_correction(tally.joint, tally.mse))
