"""How the logit model is bootstrapped."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.arrays import Floats, Mask, divide
from ..._core.logit.census import Bins
from ..._core.logit.clusters import Coupling
from ..._core.logit.fast_simulator import fastest
from ..._core.logit.fitting import LogitFit
from ..._core.logit.prediction import (
    Forecast,
    LogitErrors,
    moments,
    predict_rates,
    within_range,
)
from ..._core.logit.quadrature import Sample
from ..._core.logit.simulator import LogitSimulator, arms
from ..._core.replicates import Simulator, Tally
from ..._inputs.fit_inputs import FitInputs
from ..._results.table import bounded_columns, normal_quantile
from ..analysis import BootstrapOptions, Conclusion, Draw
from ..protocol import BootstrapErrors

_POORLY_DETERMINED = 0.15  # The standard error of σ, over σ.


@dataclass(frozen=True, eq=False)
class SolvedLogit:
    """The fit, and the fits at other plausible values of σ with their probabilities."""

    inputs: FitInputs
    sample: Sample
    by_area: bool  # whether the sample's rows are areas
    correlation: float  # within clusters
    fit: LogitFit
    others: LogitFit
    chance: Floats
    bins: Bins
    estimate: Floats  # (A,)
    errors: LogitErrors  # the model's, even where the share is known
    enumerated: Mask  # (A,) every unit is sampled, so the estimate is the true share

    def columns(self, mse: Floats, lower: Floats, upper: Floats) -> dict[str, Floats]:
        """Return the table's columns from ``mse`` on."""
        estimate, mse = self.estimate, np.where(self.enumerated, 0.0, mse)
        lower, upper = (np.where(self.enumerated, estimate, end) for end in (lower, upper))
        lower, upper = within_range(lower, upper, estimate)
        return bounded_columns(estimate, mse, np.zeros_like(mse)) | {"lower": lower, "upper": upper}


@dataclass(frozen=True, eq=False)
class LogitPlan:
    """The `Plan` of one logit fit."""

    logit: SolvedLogit
    adjusted: bool
    options: BootstrapOptions

    @cached_property
    def separate_intervals(self) -> bool:
        """Replicates from a σ that is too small would give intervals that are too short."""
        variance = moments(self.logit.others.sigma[None], self.logit.chance)[1][0]
        vague = np.sqrt(variance) > _POORLY_DETERMINED * self.logit.fit.sigma[0]
        return self.options.studentize and bool(vague)

    @cached_property
    def _forecast(self) -> tuple[Forecast, Floats]:
        """Return the fit's own forecast with the parameters' error, and (A,) that error."""
        own = predict_rates(self.logit.bins, self.logit.fit).forecast
        added = np.maximum(self.logit.errors.forecast.variance - own.variance[:, 0], 0.0)
        return Forecast(own.centre[:, 0], own.variance[:, 0] + added, own.noise[:, 0]), added

    def simulator(self, for_intervals: bool) -> Simulator:
        return fastest(self.full_simulator(for_intervals), self.logit.fit)

    def full_simulator(self, for_intervals: bool) -> LogitSimulator:
        logit, design = self.logit, self.logit.inputs.design
        coupling = None
        if logit.correlation > 0 and design is not None:
            fixed_part = logit.fit.coef[0] @ logit.sample.design
            coupling = Coupling.of(fixed_part, design.clusters, logit.correlation)
        pivots = self.options.studentize and for_intervals == self.separate_intervals
        simulator = LogitSimulator(
            *(logit.sample, logit.bins, logit.fit.parameters, np.ones(1), self.adjusted),
            *(logit.by_area, coupling, self._forecast[1] if pivots else None),
        )
        if for_intervals:
            return replace(simulator, parameters=logit.others.parameters, chance=logit.chance)
        return simulator

    def draw(self, rng: np.random.Generator, for_intervals: bool) -> Draw:
        inputs, simulator = self.logit.inputs, self.full_simulator(for_intervals)
        drawn = simulator.draw(rng, 1)
        if self.logit.by_area and not inputs.area_rows:
            rate = inputs.groups.spread(drawn.rate[0])
            return Draw((rng.random(len(rate)) < rate).astype(float), drawn.truth[:, 0])
        return Draw(drawn.y[0], drawn.truth[:, 0])

    def pivots(self, truth: Floats, for_intervals: bool) -> Floats:
        middle, below, above = arms(self._forecast[0])
        return divide(np.abs(truth - middle), np.where(truth < middle, below, above))

    def conclude(self, tally: Tally) -> Conclusion:
        estimate, mse = self.logit.estimate, tally.mse
        if tally.quantile is None:
            half_width = normal_quantile(self.options.level) * np.sqrt(mse)
            ends = estimate - half_width, estimate + half_width
        else:
            middle, below, above = arms(self._forecast[0])
            ends = middle - tally.quantile * below, middle + tally.quantile * above
        # In an enumerated area `predict` still uses the model, and keeps its analytic MSE.
        factor = np.where(self.logit.enumerated, 1.0, divide(mse, self.logit.errors.mse, 1.0))
        factor = np.append(factor, 1.0)
        return Conclusion(
            self.logit.columns(mse, *ends), BootstrapErrors(factor, np.zeros_like(factor))
        )
