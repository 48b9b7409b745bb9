"""The normal family, whose posterior is exact at each point.

Unit rows follow the nested-error model of Datta and Ghosh (1991). Their likelihood is that of
the contrasts within areas and of each area's weighted mean, as in You and Rao (2003). The unit
variance integrates out, leaving Student's t. Area rows follow Fay and Herriot (1979).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats, Groups, Mask, divide, pad
from ..design import Design
from .effects import Structure
from .gaussian import Solution, batches, solve
from .integration import find_peak, integrate
from .margins import IDENTITY, Margins
from .posterior import Errors, Posterior
from .priors import CORRELATION, NEGLIGIBLE, LogUniform, Parameters, Priors, Uniform, VarianceRatio
from .regression import RegressionSums, joined
from .result import Departures, Fit

_CURVE = LogUniform(0.003, 3.0)
_LEAST_SQUARES = 1e-26  # An exact fit leaves only rounding, of either sign.


@dataclass(frozen=True)
class MeanErrors:
    """(A,) what one variance contributes to the errors of an area's two means."""

    sample: Floats  # to the variance of the weighted mean; 0 without a sample
    shared: Floats  # to its covariance with the mean of the population's units
    population: Floats  # to the variance of that

    def plus(self, other: MeanErrors | None, ratio: Floats) -> MeanErrors:
        """Return (K, A), with ``ratio`` (K,) times another variance's."""
        more = vars(other).values() if other else (0.0, 0.0, 0.0)
        pairs = zip(vars(self).values(), more, strict=True)
        return MeanErrors(*(own + ratio[:, None] * added for own, added in pairs))

    def variance(self, gamma: Floats) -> Floats:
        """Return that of γ times the sample's error, less the population's."""
        return np.maximum(gamma * (gamma * self.sample - 2 * self.shared) + self.population, 0.0)

    @property
    def known(self) -> Floats:
        """The slope of the population's error on the sample's: about the sampled fraction."""
        return np.minimum(divide(self.shared, self.sample), 1.0)

    @property
    def noise(self) -> Floats:
        """The variance of the population's error, given the sample's."""
        left = self.population - self.known * self.shared
        return np.where(left > 1e-12 * self.population, left, 0.0)


@dataclass(frozen=True, eq=False)
class Allowance:
    """What the sample shows beyond the model. It only ever raises the errors.

    Were it to set the shrinkage too, it would bias skewed data, whose low means come with low
    variances.
    """

    excess: Floats  # (A,) by what share an area's unit variance is above the rest
    actual: MeanErrors  # under the variance that the units show along the index
    sample_index: Floats | float = 0.0  # (A,) the areas' mean index, on the scale of its effect
    population_index: Floats | float = 0.0

    def variance(self, assumed: MeanErrors, gamma: Floats, area_variance: Floats) -> Floats:
        """Return (K, A), for estimates that give the weight γ to the area's own mean."""
        own = assumed.variance(gamma)
        # An area's effect on its small units need not be its effect on the large.
        unseen = area_variance[:, None] * (self.population_index - gamma * self.sample_index) ** 2
        return self.excess * own + np.maximum(self.actual.variance(gamma) - own, 0.0) + unseen


def cluster_errors(share: Floats, least: Floats, design: Design) -> MeanErrors:
    """A cluster has ``share`` (n,) of the weight, and at least its own units' of the area."""
    n_areas, by_area = len(design.share_squares), design.by_area
    weight = design.clusters.sum(share)
    size = design.clusters.sum(least)
    in_part = pad(by_area.sum(size), n_areas) < 1 - 1e-9  # Elsewhere every unit is sampled.
    size = np.maximum(design.share * by_area.spread(in_part[: len(by_area.counts)]), size)
    sums = pad(by_area.sum(np.array([weight**2, weight * size, size**2])), n_areas)
    return MeanErrors(sums[0], sums[1], np.maximum(design.share_squares * in_part, sums[2]))


@dataclass(frozen=True, eq=False)
class Within:
    """The contrasts within areas, of the columns and y."""

    gram: Floats  # (p + 1, p + 1) within clusters, if there are any
    design: Design | None = None
    means: Floats | None = None  # (p + 1, clusters) about their areas' means

    @classmethod
    def of(cls, values: Floats, groups: Groups, design: Design | None) -> Within:
        deviation = values - groups.spread(groups.sum(values) / groups.counts)
        if design is None:
            return cls(deviation @ deviation.T)
        means = design.clusters.sum(deviation) / design.clusters.counts
        deviation -= design.clusters.spread(means)
        return cls(deviation @ deviation.T, design, means)

    def at(self, ratio: Floats) -> tuple[Floats, Floats]:
        """Return the quadratic forms and log determinants, for cluster variances (K,)."""
        if self.design is None or self.means is None:
            return self.gram[None], np.zeros(1)
        distinct, place = np.unique(ratio, return_inverse=True)
        grams, log_dets, by_area = [], [], self.design.by_area
        for value in distinct:
            precision = 1 / (value + 1 / self.design.clusters.counts)
            weighted, total = self.means * precision, by_area.sum(precision)
            sums = by_area.sum(weighted)
            grams.append(self.gram + weighted @ self.means.T - (sums / total) @ sums.T)
            log_dets.append(np.log(total).sum() - np.log(precision).sum())
        return np.array(grams)[place], np.array(log_dets)[place]


@dataclass(frozen=True, eq=False)
class NormalModel:
    """The statistics of one model, with y in units that keep them near 1."""

    structure: Structure
    observed: Floats  # (p + 1, A) weighted means of the columns and y; 0 without a sample
    target: Floats  # (p, A) the population's means of the columns
    units: MeanErrors
    sampled: Mask  # (A,)
    n_flat: int  # The first columns have a flat prior,
    n_curve: int = 0  # the next the variance κ, and the last half the area variance.
    within: Within | None = None  # None for area rows, whose variances are known
    clusters: MeanErrors | None = None
    n_units: int = 0
    allowance: Allowance | None = None

    @cached_property
    def priors(self) -> Priors:
        ratio, structure = VarianceRatio(), self.structure
        return Priors(
            correlation=None if structure.graph is None else CORRELATION,
            area=ratio if structure.has_areas else NEGLIGIBLE,
            region=None if structure.region is None else ratio,
            cluster=None if self.clusters is None else ratio,
            curve=_CURVE if self.n_curve else None,
            decay=None if structure.log_size is None else Uniform(0.0, 1.0),
        )

    @property
    def df(self) -> float:
        return np.inf if self.within is None else max(self.n_units - self.n_flat, 3)

    def errors(self, parameters: Parameters) -> MeanErrors:
        return self.units.plus(self.clusters, parameters.cluster)

    def precision(self, parameters: Parameters) -> Floats:
        variance = self.units.sample + parameters.cluster[:, None] * (
            0.0 if self.clusters is None else self.clusters.sample
        )
        # A variance of 0 is raised to one that is negligible, yet leaves some digits.
        return self.sampled / np.where(variance > 0, variance, 1e-8 * parameters.area[:, None])

    def solve(self, parameters: Parameters) -> tuple[Solution, Floats]:
        """Return the solution and (K,) the log likelihood."""
        p, precision = len(self.target), self.precision(parameters)
        prior = np.zeros((len(precision), p + 1))
        curve = slice(self.n_flat, self.n_flat + self.n_curve)
        prior[:, curve] = divide(1.0, parameters.curve)[:, None]
        prior[:, curve.stop : p] = 2 / parameters.area[:, None]
        known = prior[:, None] * np.eye(p + 1)
        log_det = -np.log(prior[:, self.n_flat : p]).sum(axis=1)
        if self.within is not None:
            gram, more = self.within.at(parameters.cluster)
            known, log_det = known + gram, log_det + more
        log_det -= np.log(precision[:, self.sampled]).sum(axis=1)
        effects = self.structure.given(parameters, precision)
        solution = solve(effects, precision, self.observed[None], known)
        misfit = solution.squares
        if self.within is not None:
            misfit = self.df * np.log(np.maximum(misfit, _LEAST_SQUARES))
        return solution, -(solution.log_det + log_det + misfit) / 2

    def log_likelihood(self, scores: Floats) -> Floats:
        parts = batches(len(scores), self.observed.size, self.structure)
        parameters = self.priors.at(scores)
        return np.concatenate([self.solve(parameters.take(part))[1] for part in parts])

    def unit_variance(self, solution: Solution) -> Floats:
        """Return (K,) its posterior mean."""
        if self.within is None:
            return np.ones(len(solution.gram))
        return np.maximum(solution.squares, _LEAST_SQUARES) / (self.df - 2)


@dataclass(frozen=True, eq=False)
class _Batch:
    mean: Floats
    variance: Floats
    precision: Floats
    root: Floats
    keep: Floats
    noise: Floats
    gamma: Floats
    residual: Floats
    effect_variance: Floats
    unit_variance: Floats


def _batch(model: NormalModel, parameters: Parameters, solution: Solution) -> _Batch:
    errors, precision = model.errors(parameters), model.precision(parameters)
    keep, scale = 1 - errors.known, model.unit_variance(solution)
    if model.within is None:
        keep[:, model.sampled & (model.units.sample == 0)] = 0.0
    keep[keep < 1e-12] = 0.0
    gap = model.target - model.observed[:-1]
    mean, variance = solution.moments(gap, keep)
    gamma = 1 - keep * (1 - precision * solution.effects.variance)
    noise = errors.noise
    if model.allowance is not None:
        noise = noise + model.allowance.variance(model.units, gamma, parameters.area) * (keep > 0)
    variance = scale[:, None] * (variance + noise)
    return _Batch(
        *(mean, variance, precision, solution.root, keep, noise, gamma),
        *(solution.residual, solution.effects.variance, scale),
    )


def fit_normal(model: NormalModel, start: Floats | None = None) -> Fit:
    """``start`` is a guess of the parameters' scores."""
    priors, structure = model.priors, model.structure
    if start is None:
        start = np.array([-1.0 if name == "area" else 0.0 for name in priors.present])
    peak = find_peak(lambda _: model.log_likelihood, start)
    points = integrate(model.log_likelihood, peak, structure.large_map)
    parameters, weight = priors.at(points.scores), points.weight
    parts, sums = [], RegressionSums()
    for part in batches(len(weight), model.observed.size, structure):
        solution = model.solve(parameters.take(part))[0]
        parts.append(_batch(model, parameters.take(part), solution))
        sums.add(solution, weight[part], parts[-1].unit_variance)
    every, design = joined(parts), model.observed[:-1]
    errors = Errors(
        *(parameters, design, model.target - design),
        *(every.precision, every.root, every.keep, every.noise),
    )
    margins = Margins(IDENTITY, every.mean, np.sqrt(every.variance), df=model.df)
    unseen = weight @ (every.unit_variance * (parameters.area + parameters.region))
    departures = Departures.of(
        weight, every.residual, every.precision, every.effect_variance, every.unit_variance
    )
    return Fit(
        Posterior(structure, weight, margins, [errors]),
        *(sums.finish(float(unseen)), priors, points.scores),
        *(np.clip(weight @ every.gamma, 0.0, 1.0), departures, every.unit_variance),
    )


def fit_area_means(
    columns: Floats, y: Floats, variance: Floats, structure: Structure
) -> tuple[Fit, Floats, float]:
    """Fit (D,) direct estimates, with columns (p, A) that are orthonormal over the first D.

    Also returns the coefficients that were taken out of y, and what the rest was divided by.
    """
    p, n_areas = columns.shape
    line = columns[:, : len(y)] @ y / len(y)
    rest, positive = y - line @ columns[:, : len(y)], variance[variance > 0]
    unit = float(np.sqrt(np.median(positive)) if len(positive) else rest.std() or 1.0)
    errors = MeanErrors(pad(variance / unit**2, n_areas), *np.zeros((2, n_areas)))
    observed, sampled = np.vstack([columns, pad(rest / unit, n_areas)]), np.arange(n_areas) < len(y)
    model = NormalModel(structure, observed, columns, errors, sampled, p)
    # The areas may differ by far more than their sampling errors.
    guess = VarianceRatio().score(np.array([0.5 + rest.var() / unit**2 / 2]))[0]
    start = np.array(
        [guess if name in ("area", "region") else 0.0 for name in model.priors.present]
    )
    return fit_normal(model, start).rescaled(line @ columns, np.full(n_areas, unit)), line, unit
