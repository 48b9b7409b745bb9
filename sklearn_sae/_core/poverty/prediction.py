"""Expected indicators given the sample, and their mean squared errors.

The census form of the empirical best predictor of Molina and Rao (2010).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from ..arrays import Floats, Mask, pad
from ..linear.mse import variance_error
from ..linear.prediction import residual_share
from ..linear.problem import Problem, Solution
from .bins import Binning, Profiles
from .curves import Curves, Population, tabulate
from .errors import UnitErrors
from .incomes import IncomeScale
from .indicators import Indicator

_BINS_PER_SD = 16  # Of the unit error. Each bin keeps its mean, so little else is lost.
_MOST_BINS_PER_SD = 64  # Of the fitted values.
_REACH = 6.0  # Of the curves, in standard deviations of an area's effect.
_ROW_VALUES = 2**18


@cache
def normal_rule(size: int) -> tuple[Floats, Floats]:
    """Return Gauss-Hermite nodes and weights for the standard normal."""
    nodes, weights = hermegauss(size)
    return nodes, weights / weights.sum()


def binning_for(problem: Problem, solution: Solution, x: Floats, errors: UnitErrors) -> Binning:
    """Return the rule by which to reduce the census, given the sample's ``x`` (q, n)."""
    centre, slopes = x.mean(axis=1), problem.basis.matrix @ solution.coef[0]
    width = errors.sd.min() * errors.shape.bulk / _BINS_PER_SD
    width = max(width, np.std(slopes @ x) / _MOST_BINS_PER_SD)
    return Binning(len(errors.sd), centre, slopes, float(width))


@dataclass(frozen=True)
class PerturbedFit:
    """The fit on a scale whose power is off by its standard error."""

    scale: IncomeScale
    solution: Solution

    def step(self, fitted: Solution, moves: Floats, errors: UnitErrors, listed: Mask) -> Floats:
        """Return (A, DEGREE + 2) the way there from the fit, in the slopes' directions."""
        other = self.solution
        moved = moves @ (other.coef - fitted.coef)[0]
        moved[:, 0] += (other.effects - fitted.effects)[0, listed]
        variance = other.unit_variance + other.cluster_variance * errors.cluster_part[listed]
        sd = errors.reweighting * np.sqrt(variance)
        return np.column_stack([moved, sd / errors.sd[listed] - 1])


@dataclass(frozen=True)
class Predictor:
    """All that estimates and replicates are read from, for the ``A`` areas of the census."""

    listed: Mask  # which of all the model's areas those are
    curves: Curves
    bounds: Floats  # (2, I)
    n_nodes: int
    fixed_part: Floats  # (A,) the level without an area effect
    moves: Floats  # (A, DEGREE + 1, p) what the coefficients do to the level and the patterns
    # The covariance of the errors that estimating the parameters causes in the curves' slopes'
    # directions.
    uncertainty: Floats  # (A, DEGREE + 2, DEGREE + 2)
    by_power: Floats | float = 0.0  # (A, I) what one standard error of the power changes

    def expect(self, level: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """Return the indicators' means and variances (B, A, I), for normal levels (B, A)."""
        sd, curves = np.sqrt(variance), self.curves
        # Moments are taken about a value near the mean, to spare them cancellation.
        near = curves.reader(level)(curves.mean)
        first, second = np.zeros((2, *near.shape))
        for node, weight in zip(*normal_rule(self.n_nodes), strict=True):
            read = curves.reader(level + node * sd)
            deviation = read(curves.mean) - near
            first += weight * deviation
            second += weight * (deviation**2 + read(curves.noise))
        return near + first, np.maximum(second - first**2, 0.0)

    def slopes(self, level: Floats, variance: Floats, n_nodes: int) -> Floats:
        """Return (B, A, I, DEGREE + 2) the slopes of the means."""
        return self.average(self.curves.slopes, level, variance, n_nodes)

    def average(self, table: Floats, level: Floats, variance: Floats, n_nodes: int) -> Floats:
        """Return (B, A, ...) the mean of one of the curves' tables, for normal levels."""
        sd, rule = np.sqrt(variance), zip(*normal_rule(n_nodes), strict=True)
        return np.asarray(sum(w * self.curves.reader(level + z * sd)(table) for z, w in rule))

    def parameter_error(self, slopes: Floats) -> Floats:
        """Return (B, A, I) the delta method's variance for the estimated parameters."""
        variance = np.einsum("baij,baij->bai", slopes @ self.uncertainty, slopes)
        return np.maximum(variance, 0.0) + self.by_power**2

    def clip(self, values: Floats) -> Floats:
        return np.clip(values, *self.bounds)

    def by_domain(self, values: Floats) -> Floats:
        """Turn (B, A, I) into (B, I, all areas), with 0 for the areas that the census lacks."""
        result = np.zeros((len(values), values.shape[2], len(self.listed)))
        result[..., self.listed] = values.transpose(0, 2, 1)
        return result


@dataclass(frozen=True)
class Estimates:
    """Results for each indicator and each of the model's areas."""

    predictor: Predictor
    estimate: Floats  # (I, A)
    mse: Floats  # (I, A)
    synthetic: Floats  # (I, A)
    # Two areas' errors have the covariance that is the product of their loadings.
    loadings: Floats  # (I, A, p + 2)
    unit_sd: Floats  # (I, A) of what one unit adds to the indicator, times the number of units
    by_spread: Floats  # (I, A) the slope in the log of the errors' spread
    people: Floats  # (A,) 0 for an area that the census lacks


def estimate_indicators(
    problem: Problem,
    solution: Solution,
    errors: UnitErrors,
    binning: Binning,
    profiles: Profiles,
    scale: IncomeScale,
    perturbed: PerturbedFit | None,
    indicators: tuple[Indicator, ...],
    seed: int,
) -> Estimates:
    """Predict the indicators of a census that ``binning`` has reduced to ``profiles``."""
    model, basis, fit, listed = problem.model, problem.basis, solution.fit, profiles.listed
    n_areas, covariance = len(listed), solution.covariance[0]
    means = basis.apply((profiles.mean_x + binning.centre).T).T
    moves = np.concatenate([means[:, None], profiles.coef_gradients @ basis.matrix], axis=1)
    # The area's predicted effect takes back a part of the coefficients' error.
    coef_gradients = moves.copy()
    coef_gradients[:, 0] -= pad(residual_share(model, fit) * model.x.values.T, n_areas).T[listed]
    g3 = problem.scale[0] ** 2 * pad(variance_error(model, fit)[0], n_areas)[listed]
    uncertainty = np.pad(
        coef_gradients @ covariance @ coef_gradients.transpose(0, 2, 1), [(0, 0), (0, 1), (0, 1)]
    )
    uncertainty[:, 0, 0] += 2 * g3
    uncertainty[:, -1, -1] = errors.log_sd_variance[listed]

    fixed_part, effect = means @ solution.coef[0], solution.effects[0, listed]
    posterior = solution.predictive_variance[0, listed]
    prior = solution.area_variance + solution.cluster_variance * (1 - errors.cluster_part[listed])
    population = Population(
        profiles, scale, errors.shape, errors.sd[listed], perturbed.scale if perturbed else None
    )
    reach = max(
        _REACH * np.sqrt(prior.max() + np.median(uncertainty[:, 0, 0])),
        np.max(np.abs(effect) + _REACH * np.sqrt(posterior)),
    )
    curves = tabulate(population, indicators, fixed_part, float(reach), seed)

    bounds = np.transpose([indicator.bounds(scale.floor) for indicator in indicators])
    detail = population.sd.min() * errors.shape.bulk
    predictor = Predictor(
        listed, curves, bounds, _n_nodes(posterior, detail), fixed_part, moves, uncertainty
    )
    level, variance = (fixed_part + effect)[None], posterior[None]
    estimate, spread = predictor.expect(level, variance)
    slopes = predictor.slopes(level, variance, predictor.n_nodes)
    if perturbed:
        by_power = predictor.average(curves.perturbed, level, variance, predictor.n_nodes)[0]
        by_power += np.einsum(
            "aij,aj->ai", slopes[0], perturbed.step(solution, moves, errors, listed)
        )
        predictor = replace(predictor, by_power=by_power)
    synthetic = replace(predictor, n_nodes=max(_n_nodes(prior, detail), predictor.n_nodes)).expect(
        fixed_part[None], prior[None]
    )[0]

    values, vectors = np.linalg.eigh(covariance)
    loadings = np.zeros((len(indicators), n_areas, len(covariance) + 2))
    by_coef = slopes[0, ..., :-1] @ coef_gradients @ (vectors * np.sqrt(np.maximum(values, 0.0)))
    loadings[:, listed, :-2] = by_coef.transpose(1, 0, 2)
    loadings[:, listed, -2] = slopes[0, ..., -1].T * np.sqrt(uncertainty[:, -1, -1])
    loadings[:, listed, -1] = np.transpose(predictor.by_power)
    noise = np.maximum(predictor.average(curves.noise, level, variance, 2), 0.0)
    unit_sd = np.sqrt(noise / profiles.groups.sum(profiles.square)[:, None])
    return Estimates(
        predictor,
        predictor.by_domain(predictor.clip(estimate))[0],
        predictor.by_domain(spread + predictor.parameter_error(slopes))[0],
        predictor.by_domain(predictor.clip(synthetic))[0],
        loadings,
        predictor.by_domain(unit_sd)[0],
        predictor.by_domain(slopes[..., -1])[0],
        predictor.by_domain(profiles.people[None, :, None])[0, 0],
    )


def _n_nodes(variance: Floats, detail: float) -> int:
    """Return how many nodes integrate a curve that turns within ``detail``."""
    return int(min(6 + 12 * variance.max() / detail**2, 96))


def expected_income(
    scale: IncomeScale, rule: tuple[Floats, Floats], level: Floats, variance: Floats, sd: Floats
) -> Floats:
    """Return (m,) units' mean incomes, for normal levels and errors ``sd`` times ``rule``'s."""
    (errors, error_weights), (effects, effect_weights) = rule, normal_rule(7)
    weights = np.outer(effect_weights, error_weights).ravel()
    result, size = np.empty(len(level)), _ROW_VALUES // len(weights)
    for start in range(0, len(level), size):
        rows = slice(start, start + size)
        centres = level[rows, None] + np.sqrt(variance[rows, None]) * effects
        z = centres[..., None] + sd[rows, None, None] * errors
        result[rows] = scale.inverse(z).reshape(len(z), -1) @ weights
    return result
