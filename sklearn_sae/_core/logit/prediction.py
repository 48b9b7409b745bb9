"""What the sample says of each area's rate: its error, and its interval.

The empirical best predictor of Jiang and Lahiri (2001).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import KroghInterpolator
from scipy.special import softmax

from ..arrays import Floats, divide, row_dot
from ..links import LOGIT
from .census import Bins
from .fitting import LogitFit, climb, has_area_variance, rescaled, rough_nodes
from .quadrature import Events, Integral, Sample, normal_rule, rate_of

_GRID_POINTS = 12
_MANY_UNITS = 2000  # From here on, a better start saves more than it costs.
_TINY = 1e-15
_ANGLES = np.linspace(0, np.pi / 2, 7)
_CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


def all_areas(fit: LogitFit, n_areas: int) -> tuple[Floats, Floats]:
    """Return (A, K, B) z and its probabilities, standard normal where there is no sample."""
    n_sampled, n_nodes, size = fit.integral.nodes.shape
    nodes, mass = np.empty((2, n_areas, n_nodes, size))
    nodes[:n_sampled], mass[:n_sampled] = fit.integral.nodes, fit.integral.mass
    nodes[n_sampled:], mass[n_sampled:] = (part[:, None] for part in normal_rule(n_nodes))
    return nodes, mass


def moments(values: Floats, mass: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the variance along the second axis."""
    mean = (values * mass).sum(axis=1)
    return mean, ((values - mean[:, None]) ** 2 * mass).sum(axis=1)


@dataclass(frozen=True)
class Forecast:
    """The distribution of each area's share of events. The fields have one shape."""

    centre: Floats  # the mean of the logit of the area's mean p
    variance: Floats  # and its variance
    noise: Floats  # the share's variance given the mean p, over p (1 - p)

    def limits(self, z: float) -> tuple[Floats, Floats]:
        """Return the quantiles at ±z standard deviations, not yet cut to [0, 1].

        Two independent errors act: that of the mean p, normal in logits, and the skewed
        binomial one of the units. A limit is the farthest that they reach together on a
        circle of radius z. It passes 0 where an area may well have no event at all.
        """
        return self.limit(-1.0, z), self.limit(1.0, z)

    def limit(self, side: Floats | float, z: float) -> Floats:
        """Return the lower limit where ``side`` is -1, and the upper where it is 1."""
        spread = side * np.sqrt(self.variance)
        farthest = side * rate_of(self.centre)
        for of_rate, of_units in (z * _CIRCLE).tolist():
            rate = rate_of(self.centre + of_rate * spread)
            skew = (of_units**2 - 1) / 6 * (1 - 2 * rate) * self.noise  # The Cornish-Fisher term.
            reach = side * (rate + skew) + of_units * np.sqrt(rate * (1 - rate) * self.noise)
            farthest = np.maximum(farthest, reach)
        return side * farthest


@dataclass(frozen=True)
class Rates:
    """The areas' mean p given the sample, if the parameters were known."""

    mean: Floats  # (A, B)
    variance: Floats  # (A, B)
    forecast: Forecast  # (A, B)
    slopes: Floats  # (C, B) the expected p (1 - p) of each bin


def predict_rates(bins: Bins, fit: LogitFit) -> Rates:
    nodes, mass = all_areas(fit, len(bins.inverse_size))
    by_bin = bins.rates(fit.coef, fit.sigma * nodes)
    by_area = np.clip(bins.mean(by_bin), _TINY, 1 - _TINY)
    by_bin *= 1 - by_bin
    slopes = np.einsum("ckb,ckb->cb", by_bin, mass[bins.area])
    even = (by_area * (1 - by_area) * mass).sum(axis=1)
    noise = bins.mean(slopes) / even * bins.inverse_size[:, None]
    return Rates(
        *moments(by_area, mass), Forecast(*moments(LOGIT.forward(by_area), mass), noise), slopes
    )


def plausible_fits(sample: Sample, y: Floats, fit: LogitFit) -> tuple[LogitFit, Floats]:
    """Refit on a grid of σ; also return (G,) each one's probability under a flat prior.

    The delta method would not do for σ: at an estimate of 0, which is common, every
    derivative in it vanishes. The coefficients are integrated out, as in REML.
    """
    if not has_area_variance(sample):
        return fit, np.ones(1)
    sigma, p, n_areas = float(fit.sigma[0]), len(sample.design), len(sample.trials)
    rate = unit_rates(sample, fit)
    precision = 1 / (sigma**2 + 1 / (sample.groups.sum(sample.weight * rate * (1 - rate)) + _TINY))
    # log(σ² + a typical sampling variance) is nearly normal, with this standard error.
    total, error = precision.sum() / (precision @ precision), np.sqrt(2 * (precision @ precision))
    error /= precision.sum()
    bias = np.log(n_areas / max(n_areas - p, 1))
    low, high = sigma**2 + total * np.expm1([-4 * error, 5 * error + bias])
    edges = np.linspace(np.sqrt(max(low, 0)), min(np.sqrt(high), sigma + 3), _GRID_POINTS + 1)
    grid, copies = (edges[1:] + edges[:-1]) / 2, np.zeros(_GRID_POINTS, dtype=np.intp)
    events, n_nodes = sample.events(y[None]), rough_nodes(sigma + 0.6)
    starts = rescaled(fit.parameters[0], grid)
    if len(y) >= _MANY_UNITS and not fit.separated[0] and np.ptp(grid) < 1:
        starts[:, :p] = _profile(sample, events, fit, grid, n_nodes)
    fits = climb(
        sample,
        events.take(copies),
        replace(fit.penalty.take(copies), adjusted=False),
        starts,
        n_nodes,
        hold_sigma=True,
        tolerance=1e-10,
        modes=fit.integral.mode[:, copies],
    )
    volume = np.linalg.slogdet(fits.integral.information[:, :p, :p])[1]
    return fits, softmax(fits.integral.value - volume / 2)


def _step_and_tangent(integral: Integral) -> tuple[Floats, Floats]:
    """Return (B, p) Newton's step at a fixed σ, and the derivative of its end in σ."""
    sides = np.stack([integral.score[:, :-1], -integral.information[:, :-1, -1]], axis=-1)
    root = inverse_root(integral.information[:, :-1, :-1])
    solved = root @ (root.transpose(0, 2, 1) @ sides)
    return solved[..., 0], solved[..., 1]


def _profile(sample: Sample, events: Events, fit: LogitFit, grid: Floats, n_nodes: int) -> Floats:
    """Interpolate (G, p) the best coefficients at each σ, from the fit and the grid's ends."""
    sigma, tangent = fit.sigma[0], _step_and_tangent(fit.integral)[1][0]
    ends, twice = grid[[0, -1]], np.zeros(2, dtype=np.intp)
    # The coefficients are even in σ, and nearly linear in its square.
    moves = (ends**2 - sigma**2) / (2 * sigma) if sigma > 0 else np.zeros(2)
    coef = fit.coef + moves[:, None] * tangent
    at = np.column_stack([coef, ends])
    integral = sample.integrate(events.take(twice), at, fit.integral.mode[:, twice], n_nodes)
    steps, tangents = _step_and_tangent(integral)
    places, values = [*ends], [*zip(coef + steps, tangents, strict=True)]
    if sigma > grid[1]:
        places.insert(1, sigma)
        values.insert(1, (fit.coef[0], tangent))
    return KroghInterpolator(np.repeat(places, 2), np.concatenate(values))(grid)


def unit_rates(sample: Sample, fit: LogitFit) -> Floats:
    """Return (n,) one fit's p at each area's expected effect."""
    effect = fit.sigma[0] * moments(fit.integral.nodes, fit.integral.mass)[0][:, 0]
    return LOGIT.inverse(fit.coef[0] @ sample.design + sample.groups.spread(effect))


def inverse_root(information: Floats) -> Floats:
    """Return R with R R' the inverse of (..., p, p), which may be all but singular."""
    values, vectors = np.linalg.eigh(information)
    floor = 1e-14 * np.abs(values).max(axis=-1, keepdims=True)
    return vectors / np.sqrt(np.maximum(np.abs(values), floor))[..., None, :]


@dataclass(frozen=True)
class LogitErrors:
    """The analytic errors of one fit."""

    mse: Floats  # (A,)
    loadings: Floats  # (A, r) the areas' errors have covariance L L' off the diagonal
    forecast: Forecast  # (A,)
    # For a single row: its logit errs by (x + drift)' root times standard normals, and by
    # its area's effect, whose variance about the estimate is effect_mse.
    root: Floats  # (p, p)
    drift: Floats  # (A + 1, p); the last is for an area that the fit never saw
    effect_mse: Floats  # (A + 1,)


def analytic_errors(bins: Bins, fit: LogitFit, fits: LogitFit, chance: Floats) -> LogitErrors:
    """Average the errors over ``plausible_fits``, with the delta method for the coefficients."""
    n_areas, p = len(bins.inverse_size), fit.coef.shape[1]
    fitted, rates = predict_rates(bins, fit), predict_rates(bins, fits)
    roots = inverse_root(fits.integral.information[:, :p, :p])
    covariance = np.einsum("g,gij->ij", chance, roots @ roots.transpose(0, 2, 1))
    values, vectors = np.linalg.eigh(covariance)
    root = vectors * np.sqrt(np.maximum(values, 0))

    drift = np.zeros((n_areas + 1, p))
    drift[: len(fits.integral.drift)] = fits.integral.drift @ (chance * fits.sigma)
    slopes = rates.slopes @ chance
    slope = bins.mean(slopes)
    of_coef = (bins.mean(slopes[:, None] * bins.design) + slope[:, None] * drift[:-1]) @ root
    loadings = np.hstack([of_coef, (rates.mean - fitted.mean) * np.sqrt(chance)])
    mse = rates.variance @ chance + row_dot(loadings, loadings) + slope * bins.inverse_size

    centre, between = moments(rates.forecast.centre, chance)
    even = (rates.mean * (1 - rates.mean) - rates.variance) @ chance
    variance = rates.forecast.variance @ chance + between
    variance += divide(row_dot(of_coef, of_coef), even**2)
    forecast = Forecast(centre, variance, rates.forecast.noise @ chance)

    nodes, mass = all_areas(fits, n_areas + 1)
    effects, spread = moments(fits.sigma * nodes, mass)
    effect_mse = spread @ chance + moments(effects, chance)[1]
    return LogitErrors(mse, loadings, forecast, root, drift, effect_mse)


def within_range(lower: Floats, upper: Floats, estimate: Floats) -> tuple[Floats, Floats]:
    """Cut an interval to [0, 1], and stretch it to hold the estimate."""
    return np.clip(lower, 0.0, estimate), np.clip(upper, estimate, 1.0)
