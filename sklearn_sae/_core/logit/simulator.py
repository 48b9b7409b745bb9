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
from .fitting import has_area_variance, refit, rough_nodes
from .prediction import Forecast, predict_rates
from .quadrature import Sample

_BLOCK_VALUES = 2**22
_REFERENCE_Z = 2.0  # Pivots are errors in units of the interval's arms at this z.


def arms(forecast: Forecast) -> tuple[Floats, Floats, Floats]:
    """Return the middle of a forecast, and its scale below and above."""
    middle, (lower, upper) = LOGIT.inverse(forecast.centre), forecast.limits(_REFERENCE_Z)
    return middle, (middle - lower) / _REFERENCE_Z, (upper - middle) / _REFERENCE_Z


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
    def _n_nodes(self) -> int:
        return rough_nodes(float(self.chance @ self.parameters[:, -1]))

    @property
    def block_size(self) -> int:
        """Replicates in a block. It depends on the data alone, so results do too."""
        (p, n), counts = self.sample.design.shape, self.sample.groups.counts
        widest = max(len(self.bins.area), int(counts.max())) * self._n_nodes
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
        sample, drawn = self.sample, self.draw(rng, size)
        true, truth, events = drawn.parameters, drawn.truth, sample.events(drawn.y)
        free = has_area_variance(sample)
        if free:  # The slope in σ is zero at zero, so a search that starts there never leaves.
            true[:, -1] = np.maximum(true[:, -1], min(1 / np.sqrt(sample.trials.mean()), 0.3))
        fit = refit(
            sample,
            events,
            true,
            self._n_nodes,
            adjusted=self.adjusted and free,
            hold_sigma=not free,
            modes=drawn.z,
        )
        rates = predict_rates(self.bins, fit)
        errors = np.ascontiguousarray((rates.mean - truth).T)
        if self.added_variance is None:
            return Replicates(errors)
        variance = rates.forecast.variance + self.added_variance[:, None]
        middle, below, above = arms(replace(rates.forecast, variance=variance))
        pivots = divide(np.abs(truth - middle), np.where(truth < middle, below, above))
        return Replicates(errors, pivots.T)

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
