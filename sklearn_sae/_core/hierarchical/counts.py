"""The binomial and Poisson families, by expectation propagation (Minka, 2001).

Each area's likelihood is replaced by a normal one, its *site*, chosen so that the area's linear
predictor has the same mean and variance under both. Unlike Laplace's method this stays accurate
where most counts are 0. An area's margin is then taken under its true likelihood.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import expit

from ..arrays import Floats, Groups, pad
from ..links import LOGIT, Link
from .effects import Structure
from .gaussian import Solution, batches, solve
from .integration import LogLikelihood, find_peak, integrate
from .margins import MASS, NODES, Margins, bend_for, mix, three_moments
from .posterior import Errors, Posterior
from .priors import CORRELATION, NEGLIGIBLE, HalfCauchy, Parameters, Priors
from .regression import RegressionSums, joined
from .residuals import quantile_residuals
from .result import Departures, Fit

_SLOPE_SPREAD = 2.5
_INTERCEPT_SPREAD = 10.0  # Flat in effect, yet proper where nothing was counted.
_CEILING = 10.0  # An unsampled area's Poisson rate is cut at this multiple of its 97.5% quantile.
_MAX_SWEEPS = 30
_SETTLED = 0.02  # In standard deviations: how far the two sets of moments may differ.


@dataclass(frozen=True, eq=False)
class Counts:
    """The D sampled areas' likelihoods, as functions of their linear predictors η.

    An area's units are pooled in bins, whose predictors are ``η + offset``.
    """

    link: Link
    events: Floats  # (D,)
    trials: Floats  # (C,) or the exposure
    offset: Floats | float = 0.0  # (C,)
    bins: Groups | None = None  # None if each area is one

    def _spread(self, eta: Floats) -> Floats:
        return eta if self.bins is None else self.bins.spread(eta) + self.offset

    def _sum(self, values: Floats) -> Floats:
        values = values * self.trials
        return values if self.bins is None else self.bins.sum(values)

    def log_likelihood(self, eta: Floats) -> Floats:
        each = self._spread(eta)
        if self.link is LOGIT:
            cumulant = np.maximum(each, 0) + np.log1p(np.exp(-np.abs(each)))
        else:
            cumulant = self.link.inverse(each)
        return self.events * eta - self._sum(cumulant)

    def derivatives(self, eta: Floats) -> tuple[Floats, Floats]:
        """Return the slope, and the curvature with its sign turned."""
        each = self._spread(eta)
        mean = self.link.inverse(each)
        variance = mean * expit(-each) if self.link is LOGIT else mean
        return self.events - self._sum(mean), self._sum(variance)


@dataclass(frozen=True, eq=False)
class Sites:
    """(K, D) normal stand-ins for the likelihoods."""

    value: Floats
    precision: Floats

    def repeated(self, n_points: int) -> Sites:
        return Sites(*(np.repeat(part, n_points, axis=0) for part in (self.value, self.precision)))


def first_sites(link: Link, events: Floats, trials: Floats) -> tuple[Sites, float]:
    """Return sites at rates shrunk by one pooled event, and the link of the pooled rate."""
    pooled = (events.sum() + 0.5) / (trials.sum() + (link is LOGIT))
    added = 1 / (min(pooled, 1 - pooled) if link is LOGIT else pooled)
    rate = (events + pooled * added) / (trials + added)
    precision = trials * rate * (1 - rate if link is LOGIT else 1)
    value = link.forward(rate) + (events - trials * rate) / (precision + 1)
    return Sites(value[None], precision[None]), float(link.forward(pooled))


def coefficient_prior(p: int, intercept: float | None) -> Floats:
    """Return its quadratic form, for standardized columns after the intercept, if any."""
    known = np.diag(np.append(np.full(p, _SLOPE_SPREAD**-2), 0.0))
    if intercept is not None:
        ends = np.array([1.0, intercept]) / _INTERCEPT_SPREAD
        known[np.ix_([0, p], [0, p])] = np.outer(ends, ends)
    return known


@dataclass(frozen=True, eq=False)
class Tilted:
    """(K, D) the moments of η with the area's true likelihood in place of its site."""

    mean: Floats
    spread: Floats
    skewness: Floats
    rate: Floats  # the mean of link⁻¹(η)
    rate_spread: Floats
    log_ratio: Floats  # of the two integrals
    sites: Sites  # those that would give these moments
    mismatch: float


def tilted_moments(counts: Counts, sites: Sites, mean: Floats, variance: Floats) -> Tilted:
    """Integrate by Gauss-Hermite about the mode, given η's moments under the sites."""
    # What the other areas say of η: a precision, and a slope at the present mean.
    others = np.maximum(1 / variance - sites.precision, 1e-10 / variance)
    site_slope = sites.precision * (mean - sites.value)
    move = np.zeros_like(mean)
    for _ in range(_MAX_SWEEPS):
        slope, curvature = counts.derivatives(mean + move)
        step = (slope + site_slope - others * move) / (curvature + others)
        move += np.clip(step, -1.0, 1.0)
        if (step**2 * (curvature + others)).max() < 0.1:
            break
    width = (curvature + others) ** -0.5
    nodes = move + width * NODES[:, None, None]
    log_mass = np.array([counts.log_likelihood(mean + node) for node in nodes])
    log_mass += (
        nodes * (site_slope - others * nodes / 2) + (np.log(MASS) + NODES**2 / 2)[:, None, None]
    )
    top = log_mass.max(axis=0)
    mass = np.exp(log_mass - top)
    total = mass.sum(axis=0)
    shift, spread, skewness = three_moments(nodes, mass / total)
    spread = np.maximum(spread, 0.3 * width)
    log_ratio = (
        top + np.log(total * width / np.sqrt(variance)) + site_slope * (mean - sites.value) / 2
    )
    precision = np.maximum(spread**-2 - others, 1e-6 * others)
    value = mean + (shift * (precision + others) - site_slope) / precision
    misses = shift**2 / variance + np.log(spread**2 / variance) ** 2 / 4
    mismatch = float(np.sqrt(misses.mean(axis=1).max()))
    rates = three_moments(counts.link.inverse(mean + nodes), mass / total)[:2]
    return Tilted(
        mean + shift, spread, skewness, *rates, log_ratio, Sites(value, precision), mismatch
    )


@dataclass(frozen=True, eq=False)
class CountModel:
    structure: Structure
    counts: Counts
    design: Floats  # (p, A) h; for an area without sample, anything
    known: Floats  # (p + 1, p + 1)
    sites: Sites  # (1, D) to start from

    @cached_property
    def priors(self) -> Priors:
        return Priors(
            correlation=None if self.structure.graph is None else CORRELATION,
            area=HalfCauchy() if self.structure.has_areas else NEGLIGIBLE,
            region=None if self.structure.region is None else HalfCauchy(),
        )

    def batches(self, n_points: int) -> list[slice]:
        size = max(self.design.size, 4 * len(self.counts.trials))
        return list(batches(n_points, size, self.structure))

    def solve(self, parameters: Parameters, sites: Sites) -> Solution:
        p, n_areas = self.design.shape
        precision, observed = (
            pad(sites.precision, n_areas),
            np.empty((len(sites.value), p + 1, n_areas)),
        )
        observed[:, :-1], observed[:, -1] = self.design, pad(sites.value, n_areas)
        return solve(self.structure.given(parameters, precision), precision, observed, self.known)

    def propagate(self, parameters: Parameters, settled: float = _SETTLED) -> Propagated:
        """Update all sites at once, until they settle."""
        sites, n_sampled = self.sites.repeated(len(parameters.area)), len(self.counts.events)
        last = np.inf
        for _ in range(_MAX_SWEEPS):
            solution = self.solve(parameters, sites)
            mean, variance = solution.moments(0 * self.design, np.ones_like(solution.residual))
            tilted = tilted_moments(
                self.counts, sites, mean[:, :n_sampled], variance[:, :n_sampled]
            )
            result = Propagated(solution, sites, tilted, mean, variance)
            if tilted.mismatch < settled:
                break
            sites = tilted.sites if tilted.mismatch < 0.8 * last else _halfway(sites, tilted.sites)
            last = tilted.mismatch
        return result

    def site_likelihood(self, scores: Floats) -> Floats:
        """Return the log likelihood under the sites: where they have settled, the true slope."""
        values = []
        for part in self.batches(len(scores)):
            own = scores[part]
            solution = self.solve(self.priors.at(own), self.sites.repeated(len(own)))
            values.append(-(solution.log_det + solution.squares) / 2)
        return np.concatenate(values)

    def settled_at(self, parameters: Parameters) -> CountModel:
        return replace(self, sites=self.propagate(parameters, 5 * _SETTLED).tilted.sites)


def _halfway(old: Sites, new: Sites) -> Sites:
    total = old.precision + new.precision
    return Sites((old.precision * old.value + new.precision * new.value) / total, total / 2)


@dataclass(frozen=True, eq=False)
class Propagated:
    solution: Solution
    sites: Sites
    tilted: Tilted
    mean: Floats  # (K, A) of η, under the sites
    variance: Floats

    @property
    def log_likelihood(self) -> Floats:
        gaussian = -(self.solution.log_det + self.solution.squares) / 2
        return gaussian + self.tilted.log_ratio.sum(axis=1)


class Settling(Protocol):
    """A model whose approximations can be renewed at other parameters."""

    @property
    def model(self) -> CountModel: ...

    def settled_at(self, parameters: Parameters) -> Settling: ...


@dataclass(frozen=True, eq=False)
class AreaCounts:
    """The `Settling` of area rows, which have only sites to renew."""

    model: CountModel

    def settled_at(self, parameters: Parameters) -> AreaCounts:
        return AreaCounts(self.model.settled_at(parameters))


@dataclass(frozen=True, eq=False)
class CountPoints:
    """A model at its K points."""

    model: CountModel
    scores: Floats
    weight: Floats
    solution: Solution
    precision: Floats
    mean: Floats  # (K, A) of η
    margins: Margins  # of link⁻¹(η)

    def _departures(self) -> Departures:
        counts, solution, weight = self.model.counts, self.solution, self.weight
        variance, sampled = solution.effects.variance, slice(0, len(counts.events))
        plain = Departures.of(
            weight, solution.residual, self.precision, variance, np.ones(len(weight))
        )
        left = np.maximum(1 - self.precision * variance, 1e-14)
        others = solution.observed[:, -1] - solution.residual / left
        mean, variance = (part[sampled] for part in mix(weight, others, variance / left))
        events, trials = counts.events, counts.trials
        if counts.bins is not None:
            # One binomial, with the mean and the variance of the units' sum.
            slope, curvature = counts.derivatives(mean)
            total = counts.bins.sum(trials)
            rate = np.clip((counts.events - slope) / total, 1e-12, 1 - 1e-12)
            even = np.clip(curvature / (total * rate * (1 - rate)), 0.01, 1.0)
            events, trials = events / even, total / even
            mean, variance = LOGIT.forward(rate), variance * even**2
        z = quantile_residuals(counts.link, events, trials, mean, variance)
        return replace(plain, z=pad(z, len(plain.z)))

    def fit(self, margins: Margins, gap: Floats, noise: Floats) -> Fit:
        model, weight, solution = self.model, self.weight, self.solution
        parameters, ones, sums = (
            model.priors.at(self.scores),
            np.ones(len(weight)),
            RegressionSums(),
        )
        sums.add(solution, weight, ones)
        keep = np.ones_like(self.mean)
        errors = Errors(parameters, model.design, gap, self.precision, solution.root, keep, noise)
        return Fit(
            Posterior(model.structure, weight, margins, [errors]),
            sums.finish(float(weight @ (parameters.area + parameters.region))),
            *(model.priors, self.scores),
            np.clip(weight @ (self.precision * solution.effects.variance), 0.0, 1.0),
            self._departures(),
            ones,
        )


@dataclass(frozen=True, eq=False)
class _Batch:
    """What is kept of some points, once their sparse factors are let go."""

    value: Floats
    rest: Floats
    gram: Floats
    variance: Floats  # of the effects
    log_det: Floats  # likewise
    precision: Floats
    mean: Floats
    spread: Floats
    skewness: Floats
    rate: Floats
    rate_spread: Floats

    @classmethod
    def of(cls, found: Propagated) -> _Batch:
        solution, tilted, n_areas = found.solution, found.tilted, found.mean.shape[1]
        unsampled = slice(tilted.mean.shape[1], None)
        return cls(
            *(solution.observed, solution.rest, solution.gram),
            *(solution.effects.variance, solution.effects.log_det),
            pad(found.sites.precision, n_areas),
            pad(tilted.mean, n_areas, found.mean[:, unsampled]),
            pad(tilted.spread, n_areas, np.sqrt(found.variance[:, unsampled])),
            *(pad(tilted.skewness, n_areas), tilted.rate, tilted.rate_spread),
        )


def _margins(link: Link, every: _Batch) -> Margins:
    """Give sampled areas their rates' exact moments: a count of 0 cuts η's tail off sharply."""
    n_sampled, n_areas, bend = every.rate.shape[1], every.mean.shape[1], bend_for(every.skewness)
    own = Margins(link, every.mean[:, :n_sampled], every.spread[:, :n_sampled], bend[:, :n_sampled])
    # Where that takes a narrower margin, bend it more instead, which spares the other tail.
    narrowing = np.log(own.matching(every.rate, every.rate_spread**2).spread / own.spread)
    bend[:, :n_sampled] = bend_for(
        every.skewness[:, :n_sampled] * (1 - 4 * narrowing.clip(-0.2, 0))
    )
    own = replace(own, bend=bend[:, :n_sampled]).matching(every.rate, every.rate_spread**2)
    centre = pad(own.centre, n_areas, every.mean[:, n_sampled:])
    return Margins(link, centre, pad(own.spread, n_areas, every.spread[:, n_sampled:]), bend)


def explore(problem: Settling) -> CountPoints:
    """Find the points, and the posterior at each."""
    priors = problem.model.priors

    def near(scores: Floats) -> LogLikelihood:
        nonlocal problem
        problem = problem.settled_at(priors.at(scores[None]))
        return problem.model.site_likelihood

    start = np.array([0.5 if name == "correlation" else -0.7 for name in priors.present])
    peak = find_peak(near, start)
    model, parts = problem.settled_at(priors.at(peak.mode[None])).model, []

    def likelihood(scores: Floats) -> Floats:
        values = []
        for part in model.batches(len(scores)):
            found = model.propagate(priors.at(scores[part]))
            parts.append(_Batch.of(found))
            values.append(found.log_likelihood)
        return np.concatenate(values)

    points = integrate(likelihood, peak, model.structure.large_map)
    every = _Batch(*(values[points.asked] for values in vars(joined(parts)).values()))
    solution = Solution(every, every.value, every.rest, every.gram)
    margins = _margins(model.counts.link, every)
    return CountPoints(
        model, points.scores, points.weight, solution, every.precision, every.mean, margins
    )


def fit_area_counts(
    link: Link,
    columns: Floats,
    events: Floats,
    trials: Floats,
    structure: Structure,
    intercept: bool,
) -> Fit:
    """Fit (D,) counts, with standardized columns (p, A)."""
    sites, pooled = first_sites(link, events, trials)
    known = coefficient_prior(len(columns), pooled if intercept else None)
    model = CountModel(structure, Counts(link, events, trials), columns, known, sites)
    points = explore(AreaCounts(model))
    margins = points.margins
    if link is not LOGIT and len(events) < columns.shape[1]:
        # Strictly, a lognormal whose variance is uncertain has no mean.
        ceiling = _CEILING * margins.quantile(points.weight, 0.975)
        ceiling[: len(events)] = np.inf
        margins = replace(margins, ceiling=ceiling)
    return points.fit(margins, np.zeros_like(columns), np.zeros_like(points.mean))
