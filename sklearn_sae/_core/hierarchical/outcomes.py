"""The binomial family from unit rows: the logit mixed model of Malec et al. (1997).

An area's units enter through its linear predictor ``η = h'β + v``, whose likelihood is kept whole,
and through their contrasts ``(x - h)'β``, whose likelihood is taken to be normal. The mean h is
weighted so that the two are orthogonal.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from ..arrays import Floats, Groups, Ints, divide, pad, sum_by
from ..links import LOGIT
from .counts import CountModel, CountPoints, Counts, Sites, coefficient_prior, explore, first_sites
from .effects import Structure
from .margins import Margins, bend_for, bent, three_moments
from .normal import MeanErrors
from .priors import Parameters
from .result import Fit

_BIN_WIDTH = 0.25  # In logits. Pooling moves no rate by more than 0.3% of itself.
_BINS = 256
_MAX_STEPS = 25
_NODES, _MASS = np.polynomial.hermite_e.hermegauss(9)
_MASS = _MASS / _MASS.sum()


@dataclass(frozen=True, eq=False)
class Bins:
    """Units pooled by area and logit. The edges are fixed, so the bins of chunks add up."""

    keys: Ints  # (C,) sorted
    count: Floats
    total: Floats  # of the logits

    @classmethod
    def of(cls, area: Ints, logits: Floats, count: Floats) -> Bins:
        place = np.clip(np.floor(logits / _BIN_WIDTH + 0.5) + _BINS // 2, 0, _BINS - 1)
        return cls._pool(
            area.astype(np.int64) * _BINS + place.astype(np.int64), count, count * logits
        )

    @classmethod
    def _pool(cls, keys: Ints, count: Floats, total: Floats) -> Bins:
        distinct, place = np.unique(keys, return_inverse=True)
        return cls(distinct, sum_by(place, count), sum_by(place, total))

    def __add__(self, other: Bins) -> Bins:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return self._pool(*map(np.concatenate, pairs))

    @property
    def area(self) -> Ints:
        return self.keys // _BINS

    @property
    def logits(self) -> Floats:
        place = self.keys % _BINS
        middle = (place - _BINS // 2) * _BIN_WIDTH
        low = np.where(place == 0, -np.inf, middle - _BIN_WIDTH / 2)
        high = np.where(place == _BINS - 1, np.inf, middle + _BIN_WIDTH / 2)
        return np.clip(divide(self.total, self.count), low, high)


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The sample's n units."""

    columns: Floats  # (p, n) standardized
    y: Floats
    trials: Floats  # (n,) adding up to each area's effective sample size
    groups: Groups


@dataclass(frozen=True, eq=False)
class _Expansion:
    """A `Settling`: the model about one value of the coefficients."""

    sample: Outcomes
    prior: Floats
    coef: Floats
    model: CountModel

    def _moved(self, coef: Floats, mean: Floats, spread: Floats, sites: Sites) -> _Expansion:
        """Expand anew, where each area's η has this mean and spread."""
        sample, groups, (p, n_areas) = self.sample, self.sample.groups, self.model.design.shape
        fixed, old = coef @ sample.columns, coef @ self.model.design[:, : len(mean)]
        logits, reach = fixed + groups.spread(mean - old), groups.spread(np.sqrt(3) * spread)
        rates = expit(np.array([logits - reach, logits, logits + reach]))
        mass = np.array([1, 4, 1]) / 6
        weight = sample.trials * (mass @ (rates * (1 - rates)) + 1e-12)
        design = groups.sum(sample.columns * weight) / groups.sum(weight)
        contrasts = sample.columns - groups.spread(design)
        known = np.zeros((p + 1, p + 1))
        known[:p, :p] = information = (contrasts * weight) @ contrasts.T
        slope = contrasts @ (sample.trials * (sample.y - mass @ rates))
        known[p, :p] = known[:p, p] = information @ coef + slope
        area = groups.spread(np.arange(len(mean)))
        bins = Bins.of(area, coef @ contrasts, sample.trials)
        events = self.model.counts.events
        model = CountModel(
            self.model.structure,
            Counts(LOGIT, events, bins.count, bins.logits, Groups(np.bincount(bins.area))),
            *(pad(design, n_areas), self.prior + known),
            Sites(sites.value + coef @ design - old, sites.precision),
        )
        return replace(self, coef=coef, model=model)

    def settled_at(self, parameters: Parameters) -> _Expansion:
        now = self
        for _ in range(_MAX_STEPS):
            found = now.model.propagate(parameters, 0.1)
            step, tilted = found.solution.coef[0] - now.coef, found.tilted
            contrasts = now.model.known - self.prior
            distance = step @ contrasts[:-1, :-1] @ step
            if distance < 0.003 and now.model.counts.bins is not None:
                return replace(now, model=replace(now.model, sites=tilted.sites))
            # Newton's method can overshoot from afar.
            moves = step @ self.sample.columns
            step = step * min(1.0, 1.5 / max(moves.std(), 1e-300))
            now = now._moved(now.coef + step, tilted.mean[0], tilted.spread[0], tilted.sites)
        return now


def explore_outcomes(
    sample: Outcomes, structure: Structure, n_areas: int, intercept: bool
) -> CountPoints:
    groups, p = sample.groups, len(sample.columns)
    events, trials = groups.sum(sample.trials * sample.y), groups.sum(sample.trials)
    sites, pooled = first_sites(LOGIT, events, trials)
    prior = coefficient_prior(p, pooled if intercept else None)
    model = CountModel(
        structure, Counts(LOGIT, events, trials), np.zeros((p, n_areas)), prior, sites
    )
    start, still = _Expansion(sample, prior, np.zeros(p), model), np.zeros(len(events))
    return explore(start._moved(np.zeros(p), still + pooled, still, sites))


@dataclass(frozen=True, eq=False)
class Tally:
    """Sums over rows of the census. It is sent to workers."""

    coef: Floats  # (p,)
    effect: Floats  # (A,)

    @classmethod
    def of(cls, points: CountPoints) -> Tally:
        coef = points.weight @ points.solution.coef
        return cls(coef, points.weight @ points.mean - coef @ points.model.design)

    def __call__(self, area: Ints, columns: Floats, count: Floats) -> tuple[Bins, Floats]:
        """Return the bins, and (p + 1, A) sums of the columns and 1, weighted by ``p (1 - p)``."""
        fixed = self.coef @ columns
        rate = expit(fixed + self.effect[area])
        weight = count * (rate * (1 - rate) + 1e-12)
        rows = *(columns * weight), weight
        sums = np.array([sum_by(area, row, len(self.effect)) for row in rows])
        return Bins.of(area, fixed, count), sums


def fit_outcomes(
    points: CountPoints, sample: Outcomes, census: tuple[Bins, Floats], errors: MeanErrors
) -> Fit:
    """Return the posterior of the share of each area's actual units with the outcome."""
    (bins, sums), groups, design = census, sample.groups, points.model.design
    n_areas, coef = design.shape[1], Tally.of(points).coef
    known = np.where(errors.known > 1 - 1e-9, 1.0, errors.known)
    # The sampled units' outcomes are known, so only the others' are predicted.
    share, area = groups.shares(sample.trials), groups.spread(np.arange(len(groups.counts)))
    taken = (known * sum_by(bins.area, bins.count, n_areas) * (1 - 1e-9))[area] * share
    bins += Bins.of(area, coef @ sample.columns, -taken)
    count = np.maximum(bins.count, 0.0)
    count = divide(count, sum_by(bins.area, count, n_areas)[bins.area])
    averaging = sparse.csr_array((count, (bins.area, np.arange(len(count)))), (n_areas, len(count)))

    target = divide(sums[:-1], sums[-1])
    gap, ones, own = target - design, np.ones_like(points.mean), points.margins
    variance = points.solution.moments(gap, ones)[1]
    spread = own.spread * np.sqrt(variance / points.solution.moments(0 * gap, ones)[1])
    centre = own.centre + points.solution.coef @ gap - coef @ target
    bend, offsets = own.bend, bins.logits[:, None]
    assert bend is not None
    rate, noise = np.empty((2, len(_NODES), *centre.shape))
    for k in range(len(centre)):
        effects = centre[k, :, None] + spread[k, :, None] * bent(_NODES, bend[k, :, None])
        units = expit(offsets + effects[bins.area])
        rate[:, k], noise[:, k] = (averaging @ units).T, (averaging @ (units * (1 - units))).T
    unit_noise = np.tensordot(_MASS, noise, 1) * divide(errors.noise, (1 - known) ** 2)
    margins, ratio = _rate_margins(np.clip(rate, 1e-14, 1 - 1e-14), unit_noise)
    low = known * pad(groups.sum(share * sample.y), n_areas)
    fit = points.fit(replace(margins, low=low, width=1 - known), gap, ratio * variance)
    return replace(fit, gamma=known + (1 - known) * fit.gamma)


def _rate_margins(rate: Floats, noise: Floats) -> tuple[Margins, Floats]:
    """Fit margins to rates at the nodes, plus binomial noise. Also return the variances' ratio."""
    mass = _MASS[:, None, None]
    mean, spread, _ = three_moments(rate, mass)
    centre, width, skewness = three_moments(logit(rate), mass)
    total = np.minimum(spread**2 + noise, 0.999 * mean * (1 - mean))
    # A count's noise is skewed like a beta variable, whose logit has about this skewness.
    beta_skewness = (2 * mean - 1) * np.sqrt(total) / (mean * (1 - mean))
    from_noise = noise / (spread**2 + noise)
    skewness += from_noise * (beta_skewness - skewness)
    width = np.sqrt(width**2 + np.minimum(noise / (mean * (1 - mean)) ** 2, 4.0))
    margins = Margins(LOGIT, centre, width, bend_for(skewness)).matching(mean, total)
    return margins, noise / (spread**2 + 1e-30)
