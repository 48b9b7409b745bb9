"""A large sample, condensed to a few weighted points in each area.

Apart from its `Events`, an area enters the likelihood only through sums of smooth functions
of its units' logits. Gauss's rule for the distribution of those logits (Golub and Welsch
1969) gives such sums from ``m`` points, exactly for polynomials of degree below ``2 m``.
The covariates' spread about the points adds a quadratic in the coefficients.

Arrays have the areas last, which keeps NumPy's inner loops long.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Floats, Groups, Mask, divide
from .quadrature import Events, Integral, Sample, normal_rule, odds_of, rate_of

_FEWEST_UNITS = 2000  # Smaller samples are quick as they are.
_POINTS = (1, 2, 3, 4, 6, 8)
_RULE_ERROR = 0.01  # Relative, in the areas' sums of p (1 - p).
_MOST_LEVERAGE = 0.1  # One over the number of events in a rare level.
_MOST_SINGLE_TRIALS = 2000  # A larger area's log-likelihood needs double precision.
_CACHED_VALUES = 2**17
_MODE_TOLERANCE = 0.3  # The last step, in standard deviations. What is left is of its square.
_MAX_MODE_STEPS = 60


def _bend(logit: Floats) -> Floats:
    rate = rate_of(logit)
    return rate * (1 - rate)


@dataclass(frozen=True)
class Points:
    """``m`` points in each of ``D`` areas. An area of few distinct logits has some of weight 0."""

    weight: Floats  # (m, D)
    design: Floats  # (p, m, D)

    @classmethod
    def of(cls, design: Floats, weight: Floats, groups: Groups, coef: Floats, m: int) -> Points:
        """Find Gauss's rule for the logits of rows (p, n), by Stieltjes's recurrence.

        A point's columns are their polynomial regression on the logit, at that point.
        """
        share, n_areas = groups.shares(weight), len(groups.counts)
        logit = groups.centre(coef @ design, share)[1]
        jacobi, terms = np.zeros((n_areas, m, m)), np.empty((len(design), m, n_areas))
        before, polynomial, norm = np.zeros_like(share), np.ones_like(share), np.zeros(n_areas)
        for k in range(m):
            weighted = share * polynomial
            terms[:, k] = groups.sum(design * weighted)
            after = logit * polynomial
            jacobi[:, k, k] = groups.sum(weighted * after)
            if k < m - 1:
                after -= groups.spread(jacobi[:, k, k]) * polynomial + groups.spread(norm) * before
                norm = np.sqrt(groups.sum(share * after**2))
                norm[(norm < 1e-4) | (groups.counts <= k + 1)] = 0.0
                jacobi[:, k + 1, k] = norm
                before, polynomial = polynomial, after * groups.spread(divide(1.0, norm))
        vectors = np.linalg.eigh(jacobi)[1]
        first = vectors[:, 0].T
        used = first**2 > 1e-12
        columns = np.einsum("pkd,dkm->pmd", terms, vectors) / np.where(used, first, 1.0)
        mass = np.ascontiguousarray(used * first**2 * groups.sum(weight))
        return cls(mass, np.ascontiguousarray(np.where(used, columns, terms[:, :1])))

    @classmethod
    def fewest(
        cls, design: Floats, weight: Floats, groups: Groups, parameters: Floats, most: float
    ) -> Points | None:
        """Return the smallest rule that is accurate over the range of the effects, if any."""
        coef, shifts = parameters[:-1], parameters[-1] * np.array([[-2.0], [2.0]])
        exact = groups.sum(weight * _bend(coef @ design + shifts))
        for m in _POINTS:
            if m > most:
                break
            points = cls.of(design, weight, groups, coef, m)
            found = (points.weight * _bend(points.logits(coef) + shifts[:, None])).sum(axis=1)
            if (np.abs(found - exact).sum(axis=1) <= _RULE_ERROR * exact.sum(axis=1)).all():
                return points
        return None

    def logits(self, coef: Floats) -> Floats:
        """Return (..., m, D) for coefficients (..., p)."""
        flat = coef.astype(self.design.dtype) @ self.design.reshape(len(self.design), -1)
        return flat.reshape(*coef.shape[:-1], *self.weight.shape)

    def total(self, values: Floats) -> Floats:
        """Add up (B, m, D) times each column, to (B, p)."""
        return values.reshape(len(values), -1) @ self.design.reshape(len(self.design), -1).T

    def placed(self, areas: Mask) -> Points:
        """Spread the points over the ``areas`` that are true, with weights of 0 in the others."""
        place = np.maximum(np.cumsum(areas) - 1, 0)
        return Points(self.weight.take(place, axis=-1) * areas, self.design.take(place, axis=-1))

    def astype(self, dtype: Any) -> Points:
        return Points(self.weight.astype(dtype), self.design.astype(dtype))


@dataclass(frozen=True)
class Condensed:
    """Stands in for a `Sample` in a search whose coefficients stay near ``events.anchor``."""

    points: Points
    curvature: Floats  # (p, p) the information that the points miss
    information: float  # the sum of w p (1 - p) at which that was found

    @cached_property
    def design(self) -> Floats:
        """(p, m D)"""
        return self.points.design.reshape(len(self.curvature), -1)

    def centred(self, sample: Sample, events: Events, coef: Floats) -> Events:
        """Adapt the sample's events, so that the two have one score at ``coef`` (p,) and σ = 0."""
        expected = sample.events(rate_of(coef @ sample.design)[None])
        own = self.points.weight * rate_of(self.points.logits(coef[None]))
        by_area = events.by_area - expected.by_area + own.sum(axis=1).T
        by_column = events.by_column - expected.by_column + self.points.total(own)
        size = len(by_column)
        anchor = np.tile(coef, (size, 1)), np.full(size, self.information)
        return self.anchored(Events(by_area, by_column, events.mixed), *anchor)

    def anchored(self, events: Events, coef: Floats, information: Floats) -> Events:
        """Attach the quadratic about ``coef`` (B, p), for sums (B,) of w p (1 - p)."""
        curvature = (information / self.information)[:, None, None] * self.curvature
        return Events(events.by_area, events.by_column, events.mixed, (coef, curvature))

    def integrate(
        self, events: Events, parameters: Floats, start: Floats, n_nodes: int
    ) -> Integral:
        """Do as `quadrature.integrate`, without the drift, and with a rougher information."""
        assert events.anchor is not None
        dtype, (m, n_areas), size = self.design.dtype, self.points.weight.shape, len(parameters)
        coef, p = parameters[:, :-1], len(self.curvature)
        seen, mode = (np.array(part.T, dtype, order="C") for part in (events.by_area, start))
        value, score, information = (
            np.empty(size),
            np.empty((size, p + 1)),
            np.empty((size, p + 1, p + 1)),
        )
        nodes, mass = np.empty((2, size, n_nodes, n_areas), dtype)
        step = max(_CACHED_VALUES // (m * n_nodes * n_areas), 1)
        for first in range(0, size, step):
            rows = slice(first, first + step)
            value[rows], score[rows], information[rows], mode[rows], nodes[rows], mass[rows] = (
                _integrate(self.points, seen[rows], parameters[rows], mode[rows], n_nodes)
            )
        anchor, curvature = events.anchor
        curved = np.einsum("bij,bj->bi", curvature, coef - anchor)
        value += (coef * events.by_column - (coef - anchor) * curved / 2).sum(axis=1)
        score[:, :p] += events.by_column - curved
        information[:, :p, :p] += curvature
        return Integral(value, score, information, mode.T, nodes.T, mass.T, np.empty((0, p, size)))


def condense(sample: Sample, parameters: Floats, effects: Floats) -> Condensed | None:
    """Condense about ``parameters`` (p + 1,) and effects (D,), unless that is slow or inexact."""
    design, groups, coef = sample.design, sample.groups, parameters[:-1]
    if len(sample.weight) < _FEWEST_UNITS:
        return None
    points = Points.fewest(design, sample.weight, groups, parameters, groups.counts.mean() / 2)
    if points is None:
        return None
    of_units = sample.weight * _bend(coef @ design + groups.spread(effects))
    of_points = (points.weight * _bend(points.logits(coef) + effects)).ravel()
    x = points.design.reshape(len(design), -1)
    curvature = (design * of_units) @ design.T - (x * of_points) @ x.T
    if _leverage(design, of_units) > _MOST_LEVERAGE:
        return None
    dtype = np.float32 if sample.trials.max() <= _MOST_SINGLE_TRIALS else np.float64
    return Condensed(points.astype(dtype), curvature, float(of_points.sum()))


def _leverage(design: Floats, information: Floats) -> float:
    """Return the variance of a unit's logit, averaged over the worst direction's information.

    A quadratic cannot follow a coefficient that rests on a few events.
    """
    values, vectors = np.linalg.eigh((design * information) @ design.T)
    if values[0] <= 1e-10 * values[-1]:
        return np.inf
    x = (vectors / np.sqrt(values)).T @ design
    return float(np.linalg.eigvalsh((x * (information * np.einsum("pn,pn->n", x, x))) @ x.T)[-1])


def _integrate(
    points: Points, seen: Floats, parameters: Floats, start: Floats, n_nodes: int
) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats]:
    """Return the points' part of the value and its derivatives, and the modes, nodes and masses."""
    weight, dtype, (size, p) = points.weight, seen.dtype, parameters[:, :-1].shape
    sigma = parameters[:, -1:].astype(dtype)
    standard, probability = (part.astype(dtype)[:, None] for part in normal_rule(n_nodes))
    odds = odds_of(points.logits(parameters[:, :-1]))
    mode, width = _find_modes(odds, weight, seen, sigma, start)
    z = mode[:, None] + width[:, None] * standard
    effects = sigma[:, None] * z

    rate = odds[:, :, None] * odds_of(effects)[:, None]
    work = rate + 1
    mass = seen[:, None] * effects - z * z / 2 + (np.log(probability) + standard**2 / 2)
    mass -= np.einsum("md,bmkd->bkd", weight, np.log(work))
    peak = mass.max(axis=1)
    mass = np.exp(mass - peak[:, None])
    total = mass.sum(axis=1)
    mass /= total[:, None]
    value = (peak + np.log(total * width)).sum(axis=1, dtype=float)

    np.reciprocal(work, out=work)
    rate *= work
    variance = np.multiply(rate, work, out=work)
    of_sigma = z * (seen[:, None] - np.einsum("md,bmkd->bkd", weight, rate))
    mean_of_sigma = (of_sigma * mass).sum(axis=1)
    of_sigma -= mean_of_sigma[:, None]

    def expected(values: Floats, under: Floats) -> Floats:
        return np.einsum("bmkd,bkd->bmd", values, under) * weight

    score, information = np.empty((size, p + 1)), np.empty((size, p + 1, p + 1))
    score[:, :p] = -points.total(expected(rate, mass))
    score[:, p] = mean_of_sigma.sum(axis=1)
    # Louis's identity gives the row of σ. The rest is Laplace's, which only sets the step.
    moment, spread = mass * z, mass * of_sigma
    cross = points.total(expected(variance, moment) + expected(rate, spread))
    information[:, p, :p] = information[:, :p, p] = cross
    last = np.einsum("md,bmkd->bkd", weight, variance) * moment * z - spread * of_sigma
    information[:, p, p] = last.sum(axis=(1, 2))
    bend = expected(variance, mass)
    weighted = bend[:, None] * points.design
    absorbed = weighted.sum(axis=2) * (sigma / np.sqrt(1 + sigma**2 * bend.sum(axis=1)))[:, None]
    information[:, :p, :p] = weighted.reshape(size, p, -1) @ points.design.reshape(p, -1).T
    information[:, :p, :p] -= absorbed @ absorbed.transpose(0, 2, 1)
    return value, score, information, mode, z, mass


def _find_modes(
    odds: Floats, weight: Floats, seen: Floats, sigma: Floats, z: Floats
) -> tuple[Floats, Floats]:
    """Return (B, D) each area's likeliest z, and the spread that its curvature implies."""
    reach = 1 / np.maximum(sigma, 1e-3)
    for _ in range(_MAX_MODE_STEPS):
        rate = odds * odds_of(sigma * z)[:, None]
        failure = 1 / (1 + rate)
        rate *= failure
        rate *= weight
        precision = 1 + sigma**2 * (rate * failure).sum(axis=1)
        step = (sigma * (seen - rate.sum(axis=1)) - z) / precision
        z = z + np.minimum(np.maximum(step, -reach), reach)
        if (step**2 * precision).max() < _MODE_TOLERANCE**2:
            break
    return z, 1 / np.sqrt(precision)
