"""Bootstrap replicates of a large sample, refitted on its condensed form.

Every sampled unit is still drawn. A refit sees the units' residuals from their true p, added
to the points' own expected events, so the condensing leaves the score without any bias.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Floats, Groups, Mask, divide
from ..replicates import Replicates
from .condensed import Condensed, Points, condense
from .fitting import LogitFit, climb_condensed, has_area_variance
from .prediction import Forecast
from .quadrature import Events, normal_rule, odds_of, rate_of
from .simulator import LogitSimulator

_CACHED_VALUES = 2**16
_BLOCK_VALUES = 2**20
_TINY = 1e-15


@dataclass(frozen=True)
class _Piece:
    """``m`` consecutive units in single precision, of whole clusters."""

    units: slice
    area: np.ndarray  # (m,)
    cluster: np.ndarray | None  # (m,) counted from the piece's first
    x: Floats  # (m, p)
    weighted: Floats  # (p, m)
    by_area: csr_array  # (d, m) the weights, for the areas from the piece's first to its last


@dataclass(frozen=True)
class Batch:
    """A batch of samples, and what they were drawn from."""

    parameters: Floats  # (B, p + 1)
    z: Floats  # (B, A)
    y: Mask  # (n, B)
    events: Events  # as the condensed sample sees them
    truth: Floats  # (B, A)


@dataclass(frozen=True)
class FastSimulator:
    """Stands in for ``full``, and leaves to it any replicate that nears separation."""

    full: LogitSimulator
    sample: Condensed
    census: Points  # with weights that add up to 1 in each area

    @property
    def block_size(self) -> int:
        """Replicates in a block. It depends on the data alone, so results do too."""
        widest = max(
            self.census.weight.shape[1] * self.full.n_nodes, len(self.full.sample.weight) // 16
        )
        return int(np.clip(_BLOCK_VALUES // widest, 1, 50))

    def __call__(self, rng: np.random.Generator, size: int) -> Replicates:
        """Draw ``size`` replicates, refit, and return their errors."""
        return self.errors(self.draw(rng, size))

    def draw(self, rng: np.random.Generator, size: int) -> Batch:
        full, points, n_sampled = self.full, self.sample.points, len(self.full.sample.trials)
        true = full.parameters[rng.choice(len(full.chance), size, p=full.chance)]
        z = rng.standard_normal((size, self.census.weight.shape[1]))
        coef, effects = true[:, :-1], true[:, -1:] * z
        y, by_area, by_column = self._draw_sample(rng, coef, effects[:, :n_sampled])
        rate = rate_of(points.logits(coef) + effects[:, None, :n_sampled])
        expected = rate * points.weight
        by_area += expected.sum(axis=1).T
        # Half an event from either end, which no error of condensing reaches.
        mixed = np.minimum(by_area, full.sample.trials[:, None] - by_area).max(axis=0) > 0.5
        events = Events(by_area, by_column + points.total(expected), mixed)
        events = self.sample.anchored(events, coef, (expected * (1 - rate)).sum(axis=(1, 2)))
        return Batch(true, z, y, events, self._draw_shares(rng, coef, effects))

    def errors(self, batch: Batch) -> Replicates:
        full, modes = self.full, batch.z[:, : len(batch.events.by_area)].T
        fit, doubtful = climb_condensed(
            *(self.sample, batch.events, full.starts(batch.parameters), full.n_nodes),
            adjusted=full.adjusted,
            # The fewer the areas, the more of their errors is the parameters'.
            tolerance=float(np.clip(2e-6 * len(modes), 1e-4, 4e-3)),
            modes=modes,
        )
        mean, forecast = self._predict(fit)
        if doubtful.any():
            y = batch.y[:, doubtful].T.astype(float)
            exact = full.refit(y, batch.parameters[doubtful], modes[:, doubtful])
            mean[doubtful], other = self._predict(exact)
            for name, values in vars(forecast).items():
                values[doubtful] = getattr(other, name)
        return full.compare(mean, forecast, batch.truth)

    @cached_property
    def _pieces(self) -> list[_Piece]:
        sample, coupling = self.full.sample, self.full.coupling
        area = sample.groups.spread(np.arange(len(sample.trials)))
        runs = Groups(np.ones(len(area), dtype=np.intp)) if coupling is None else coupling.clusters
        run = runs.spread(np.arange(len(runs.counts)))
        cuts = np.unique(runs.starts[run[:: _CACHED_VALUES // self.block_size]])
        pieces = []
        for units in map(slice, cuts, [*cuts[1:], len(area)]):
            x, weight = (
                part[..., units].astype(np.float32) for part in (sample.design, sample.weight)
            )
            own = area[units]
            by_area = csr_array((weight, (own - own[0], np.arange(len(own)))))
            cluster = None if coupling is None else run[units] - run[units.start]
            pieces.append(_Piece(units, own, cluster, x.T.copy(), x * weight, by_area))
        return pieces

    @cached_property
    def _sharing(self) -> float:
        """The chance that a unit uses its cluster's uniform, over the effects' distribution."""
        full, (nodes, probability) = self.full, normal_rule(3)
        assert full.coupling is not None
        mean = full.chance @ full.parameters
        rate = rate_of(mean[:-1] @ full.sample.design + mean[-1] * nodes[:, None])
        wanted, most = (probability @ part for part in full.coupling.covariances(rate))
        return float(np.sqrt(np.clip(divide(wanted, most), 0.0, 1.0)))

    def _draw_sample(
        self, rng: np.random.Generator, coef: Floats, effects: Floats
    ) -> tuple[Mask, Floats, Floats]:
        """Return (n, B) outcomes, and their residuals' sums by area (D, B) and column (B, p)."""
        y = np.empty((len(self.full.sample.weight), len(coef)), dtype=bool)
        by_area, by_column = np.zeros(effects.T.shape), np.zeros(coef.T.shape)
        coef, effects = (np.array(-part.T, np.float32, order="C") for part in (coef, effects))
        for piece in self._pieces:
            rate = piece.x @ coef  # Less the logit, and then in place the rate.
            rate += effects.take(piece.area, axis=0, mode="clip")
            with np.errstate(over="ignore"):
                np.exp(rate, out=rate)
            rate += 1
            np.reciprocal(rate, out=rate)
            uniforms = rng.random(rate.shape, np.float32)
            if piece.cluster is None:
                np.less(uniforms, rate, out=y[piece.units])
            else:
                # A uniform above the chance of sharing is, rescaled, the unit's own.
                shared = rng.random((piece.cluster[-1] + 1, rate.shape[1]), np.float32)
                follows = (uniforms < self._sharing) & (shared.take(piece.cluster, axis=0) < rate)
                y[piece.units] = follows | (1 - uniforms <= (1 - self._sharing) * rate)
            residual = np.subtract(y[piece.units], rate, out=rate)
            by_area[piece.area[0] : piece.area[-1] + 1] += piece.by_area @ residual
            by_column += piece.weighted @ residual
        return y, by_area, by_column.T

    def _draw_shares(self, rng: np.random.Generator, coef: Floats, effects: Floats) -> Floats:
        """Return (B, A) the share of events among the actual units.

        Their count is drawn from the binomial with its mean and its variance.
        """
        census, inverse_size = self.census, self.full.bins.inverse_size
        rate = rate_of(census.logits(coef) + effects[:, None])
        weighted = rate * census.weight
        mean = weighted.sum(axis=1).clip(_TINY, 1 - _TINY)
        # Counting the rarer outcome keeps the skewness too.
        rare = np.minimum(mean, 1 - mean)
        variance = (weighted * (1 - rate)).sum(axis=1)
        events = divide(rare, inverse_size)
        trials = np.ceil(events / np.maximum(1 - variance / rare, rare) - 1e-3).clip(1)
        chance = np.minimum(events / trials, 1.0)
        # Whole trials give a little too much variance. The factor is 0 if the size is not known.
        factor = np.sqrt(divide(variance * inverse_size, trials * chance * (1 - chance)))
        noise = (rng.binomial(trials.astype(np.int64), chance) - events) * factor
        return np.clip(mean + np.where(mean < 0.5, noise, -noise), 0.0, 1.0)

    def _predict(self, fit: LogitFit) -> tuple[Floats, Forecast]:
        """Return (B, A) the mean and the forecast that `predict_rates` would."""
        weight, dtype = self.census.weight, self.census.weight.dtype
        (n_sampled, n_nodes, size), n_areas = fit.integral.nodes.shape, weight.shape[1]
        z, mass = np.empty((2, n_nodes, n_areas), dtype)
        z[:], mass[:] = (part[:, None] for part in normal_rule(n_nodes))
        z, mass = z[None], mass[None]
        results = np.empty((4, size, n_areas), dtype)
        step = max(_CACHED_VALUES // (n_nodes * weight.size), 1)
        z, mass = (np.repeat(part, min(step, size), axis=0) for part in (z, mass))
        for first in range(0, size, step):
            rows = slice(first, first + step)
            z, mass = z[: size - first], mass[: size - first]
            z[..., :n_sampled] = fit.integral.nodes.T[rows]
            mass[..., :n_sampled] = fit.integral.mass.T[rows]
            effects = fit.sigma[rows, None, None].astype(dtype) * z
            odds = (
                odds_of(self.census.logits(fit.coef[rows]))[:, :, None] * odds_of(effects)[:, None]
            )
            failure = 1 / (1 + odds)
            rate = np.multiply(odds, failure, out=odds)
            events, others = (
                np.einsum("ma,bmka->bka", weight, part) + _TINY for part in (rate, failure)
            )
            slope = np.einsum("ma,bmka->bka", weight, np.multiply(rate, failure, out=rate))
            logit = np.log(events / others)
            centre = (logit * mass).sum(axis=1)
            results[0, rows], results[1, rows] = (events * mass).sum(axis=1), centre
            results[2, rows] = ((logit - centre[:, None]) ** 2 * mass).sum(axis=1)
            results[3, rows] = (slope * mass).sum(axis=1) / (events * others * mass).sum(axis=1)
        results[3] *= self.full.bins.inverse_size
        return results[0], Forecast(*results[1:])


def fastest(full: LogitSimulator, fit: LogitFit) -> FastSimulator | LogitSimulator:
    """Return the fast simulator if it is accurate about this fit, and otherwise ``full``."""
    if full.area_rows or fit.separated[0] or not has_area_variance(full.sample):
        return full
    parameters = np.append(fit.coef[0], full.chance @ full.parameters[:, -1])
    sample = condense(full.sample, parameters, fit.sigma[0] * fit.integral.mode[:, 0])
    bins = full.bins
    counts = np.bincount(bins.area, minlength=len(bins.inverse_size))
    census = Points.fewest(
        bins.design.T, bins.share, Groups(counts[counts > 0]), parameters, np.inf
    )
    if sample is None or census is None:
        return full
    return FastSimulator(full, sample, census.placed(counts > 0).astype(np.float32))
