"""Bootstrap replicates of the logit model. They draw every sampled unit, but no census row.

The parametric bootstrap of González-Manteiga and others (2007).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, divide
from ..links import LOGIT
from ..replicates import Replicates
from .census import Bins
from .clusters import Coupling
from .fitting import LogitFit, has_area_variance, refit, rough_nodes
from .prediction import Forecast, predict_rates
from .quadrature import Sample, rate_of

_BLOCK_VALUES = 2**22
_REFERENCE_Z = 2.0  # Pivots are errors in units of the interval's arms at this z.


def arms(forecast: Forecast) -> tuple[Floats, Floats, Floats]:
    """Return the middle of a forecast, and its scale below and above."""
    middle, (lower, upper) = LOGIT.inverse(forecast.centre), forecast.limits(_REFERENCE_Z)
    return middle, (middle - lower) / _REFERENCE_Z, (upper - middle) / _REFERENCE_Z


def pivots(forecast: Forecast, truth: Floats) -> Floats:
    """Return the errors in units of the arm on the truth's side."""
    middle = rate_of(forecast.centre)
    side = 1 - 2 * (truth < middle).astype(middle.dtype)
    arm = np.abs(forecast.limit(side, _REFERENCE_Z) - middle) / _REFERENCE_Z
    return divide(np.abs(truth - middle), arm)


@dataclass(frozen=True)
class Drawn:
    """A batch of samples, and what they were drawn from."""

    parameters: Floats  # (B, p + 1)
    z: Floats  # (D, B)
    rate: Floats  # (B, n)
    y: Floats  # (B, n)
    truth: Floats  # (A, B)


@dataclass(frozen=True)
class LogitSimulator:
    """Draws a sample and the areas' true shares, and refits from the fitted values."""

    sample: Sample
    bins: Bins
    parameters: Floats  # (G, p + 1) each replicate is drawn from one of these
    chance: Floats  # (G,)
    adjusted: bool
    area_rows: bool  # each row is the rate among as many trials as its weight
    coupling: Coupling | None
    added_variance: Floats | None  # (A,) what the parameters add to a forecast; for pivots

    @property
    def n_nodes(self) -> int:
        return rough_nodes(float(self.chance @ self.parameters[:, -1]))

    @property
    def block_size(self) -> int:
        """Replicates in a block. It depends on the data alone, so results do too."""
        (p, n), counts = self.sample.design.shape, self.sample.groups.counts
        widest = max(len(self.bins.area), int(counts.max())) * self.n_nodes
        largest = max(widest, n, p * max(p, len(counts), int(counts.max())))
        return int(np.clip(_BLOCK_VALUES // largest, 1, 50))

    def draw(self, rng: np.random.Generator, size: int) -> Drawn:
        sample, n_sampled = self.sample, len(self.sample.trials)
        true = self.parameters[rng.choice(len(self.chance), size, p=self.chance)]
        z = rng.standard_normal((len(self.bins.inverse_size), size))
        effects = true[:, -1] * z
        rate = LOGIT.inverse(
            true[:, :-1] @ sample.design + sample.groups.spread(effects[:n_sampled].T)
        )
        y = self._draw_sample(rng, rate)
        truth = self._draw_shares(rng, self.bins.rates(true[:, :-1], effects[:, None])[:, 0])
        return Drawn(true, z[:n_sampled], rate, y, truth)

    def __call__(self, rng: np.random.Generator, size: int) -> Replicates:
        """Draw ``size`` replicates, refit, and return their errors."""
        drawn = self.draw(rng, size)
        rates = predict_rates(self.bins, self.refit(drawn.y, drawn.parameters, drawn.z))
        forecast = Forecast(*(part.T for part in vars(rates.forecast).values()))
        return self.compare(rates.mean.T, forecast, drawn.truth.T)

    def starts(self, true: Floats) -> Floats:
        """The slope in σ is zero at zero, so a search that starts there would never leave."""
        lowest = min(1 / np.sqrt(self.sample.trials.mean()), 0.3)
        return np.column_stack([true[:, :-1], np.maximum(true[:, -1], lowest)])

    def refit(self, y: Floats, true: Floats, z: Floats) -> LogitFit:
        """Fit outcomes (B, n), from the parameters (B, p + 1) and z (D, B) that gave them."""
        free = has_area_variance(self.sample)
        return refit(
            self.sample,
            self.sample.events(y),
            self.starts(true) if free else true,
            self.n_nodes,
            adjusted=self.adjusted and free,
            hold_sigma=not free,
            modes=z,
        )

    def compare(self, mean: Floats, forecast: Forecast, truth: Floats) -> Replicates:
        """Return the errors and pivots of estimates and forecasts (B, A)."""
        errors = np.ascontiguousarray(mean - truth)
        if self.added_variance is None:
            return Replicates(errors)
        added = self.added_variance.astype(forecast.variance.dtype)
        forecast = replace(forecast, variance=forecast.variance + added)
        return Replicates(errors, pivots(forecast, truth))

    def _draw_sample(self, rng: np.random.Generator, rate: Floats) -> Floats:
        if self.area_rows:
            # A fractional size is rounded at random, so that the variance is p (1 - p) / size.
            size = np.maximum(self.sample.weight, 1.0)
            whole = np.floor(size)
            up = rng.random(rate.shape) < (size - whole) * (whole + 1) / size
            trials = (whole + up).astype(np.int64)
            return rng.binomial(trials, rate) / trials
        coupling = self.coupling
        uniforms = rng.random(rate.shape) if coupling is None else coupling.uniforms(rng, rate)
        return (uniforms < rate).astype(float)

    def _draw_shares(self, rng: np.random.Generator, rate: Floats) -> Floats:
        """Return (A, B) the share of events among the actual units, for bins' p (C, B)."""
        bins = self.bins
        units = divide(bins.share, bins.inverse_size[bins.area])[:, None]
        trials = np.maximum(np.rint(units), 1).astype(np.int64)
        # The factor is 1 for a whole number of units, and 0 if their number is not known.
        factor = np.sqrt(divide(trials, units))
        shares = rate + (rng.binomial(trials, rate) / trials - rate) * factor
        return np.clip(bins.mean(shares), 0.0, 1.0)
