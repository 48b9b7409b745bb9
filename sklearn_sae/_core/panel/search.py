"""The variance parameters of highest likelihood, for a response of about unit variance.

It maximizes the likelihood of Marhuenda, Molina and Morales (2013).
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints, Mask, row_dot
from ..linalg import apply
from ..spatial.graph import make_graph
from .likelihood import PanelFit, fit_given, slope_and_curvature
from .model import AREA, PERIOD, PHI, RHO, UNIT, Covariance, Panel

MAX_CORRELATION = 0.999
LEAST_VARIANCE = 1e-9
_IS_CORRELATION = np.isin(np.arange(5), [RHO, PHI])
_HELD = np.array([0.0, 0.0, 0.0, 0.0, 1.0])  # θ where it is not free
_SHARP = 0.25  # A standard error, in the search's coordinates.
_CORRELATIONS = (-MAX_CORRELATION, -0.9, -0.5, 0.0, 0.5, 0.9, 0.98, MAX_CORRELATION)


@dataclass(frozen=True)
class Coordinates:
    """The free parameters on scales of about even precision: log(1 + σ²/κ) and artanh."""

    free: Mask  # (5,)
    knee: Floats  # (k,) κ
    lag: float  # the typical gap between periods
    lower: Floats  # (k,)
    upper: Floats

    @classmethod
    def of(cls, panel: Panel) -> Coordinates:
        typical = 0.2 if panel.free[UNIT] else np.quantile(panel.variance[panel.observed], 0.25)
        lag = _typical_gap(panel)
        knee = max(0.1 * typical, 1e-5) / np.array([1, 1, lag, 1, 1])
        edge = np.arctanh(MAX_CORRELATION ** np.array([1, 1, 1, 1 / lag, 1]))
        lower, upper = np.where(_IS_CORRELATION, -edge, 0.0), np.where(_IS_CORRELATION, edge, 30.0)
        lower[UNIT] = LEAST_VARIANCE / knee[UNIT]
        return cls(panel.free, knee[panel.free], lag, lower[panel.free], upper[panel.free])

    @property
    def is_correlation(self) -> Mask:
        return _IS_CORRELATION[self.free]

    def point(self, theta: Floats) -> Floats:
        values, chosen = theta[self.free], self.is_correlation
        point = np.log1p(np.abs(values) / self.knee)
        point[chosen] = np.arctanh(values[chosen])
        return np.clip(point, self.lower, self.upper)

    def theta(self, point: Floats) -> Floats:
        theta = _HELD.copy()
        theta[self.free] = np.where(
            self.is_correlation, np.tanh(point), self.knee * np.expm1(point)
        )
        return theta

    def stretch(self, point: Floats) -> Floats:
        """Return (k,) the derivative of each parameter by its coordinate."""
        return np.where(self.is_correlation, np.cosh(point) ** -2, self.knee * np.exp(point))

    def derivatives(self, fit: PanelFit, point: Floats) -> tuple[Floats, Floats]:
        """Return the deviance's slope (B, k) and curvature (B, k, k) in these coordinates."""
        (slope, curvature), stretch = slope_and_curvature(fit), self.stretch(point)
        return slope * stretch, curvature * np.outer(stretch, stretch)

    def step(self, point: Floats, slope: Floats, curvature: Floats) -> Floats:
        """Return (B, k) where a damped Newton step leads, sliding along the bounds it meets."""
        identity = np.eye(slope.shape[1])
        held = ((point <= self.lower) & (slope >= 0)) | ((point >= self.upper) & (slope <= 0))
        # Damping by the slope's size bounds the step where the likelihood is flat.
        damping = 0.5 * np.abs(slope * ~held).max(axis=1) + 1e-9
        curvature = curvature + damping[:, None, None] * identity
        end = np.broadcast_to(point, slope.shape)
        for _ in identity:
            matrix = np.where(held[:, :, None] | held[:, None, :], identity, curvature)
            force = (slope + apply(curvature, end - point)) * ~held
            move = -np.linalg.solve(matrix, force[..., None])[..., 0]
            bound = np.where(move < 0, self.lower, self.upper)
            room = np.divide(bound - end, move, out=np.full(move.shape, 2.0), where=move != 0)
            reach = np.minimum(room.min(axis=1, keepdims=True), 1.0)
            met = room <= reach
            end, held = np.where(met, bound, end + reach * move), held | met
            if not met.any():
                break
        return end


def _typical_gap(panel: Panel) -> float:
    """Return the steps between periods or, if each area has dates of its own, between those."""
    common = float(np.median(np.diff(panel.steps))) if len(panel.steps) > 1 else 1.0
    area, period = np.nonzero(panel.observed)
    gaps = np.diff(panel.steps[period])[np.diff(area) == 0]
    own = float(np.median(gaps)) if len(gaps) else common
    return own if own > 4 * common else common


@dataclass(frozen=True)
class _Peak:
    point: Floats
    deviance: float
    curvature: Floats


def _climb(
    panel: Panel, y: Floats, axes: Coordinates, point: Floats, tolerance: float = 1e-15
) -> _Peak:
    """Go to a local optimum, until a step would gain less than ``tolerance``."""
    fit = fit_given(Covariance.at(panel, axes.theta(point)), y)
    rounding = 1e-13 * (panel.observed.sum() + abs(fit.deviance[0]))
    history: list[tuple[Floats, Floats]] = []
    stalled = 0
    for _ in range(200):
        slope, information = (part[0] for part in axes.derivatives(fit, point))
        history = [*history[-len(point) :], (point, slope)]
        end = axes.step(point, slope[None], _with_secants(information, history)[None])[0]
        if slope @ (point - end) < tolerance or stalled > 3:
            break
        for _ in range(12):
            trial = fit_given(Covariance.at(panel, axes.theta(end), fit.covariance.space), y)
            if trial.deviance[0] < fit.deviance[0] + rounding:
                break
            end = point + (end - point) / 3
        else:
            break
        stalled += trial.deviance[0] > fit.deviance[0] - rounding
        point, fit = end, trial
    return _Peak(point, float(fit.deviance[0]), information)


def _with_secants(curvature: Floats, history: list[tuple[Floats, Floats]]) -> Floats:
    """Correct the average information by how the slope really changed over short steps (BFGS)."""
    for (start, before), (end, after) in itertools.pairwise(history):
        move, change = end - start, after - before
        expected = curvature @ move
        if 0 < move @ expected < 1 and move @ change > 0.02 * (move @ expected):
            curvature = curvature - np.outer(expected, expected) / (move @ expected)
            curvature += np.outer(change, change) / (move @ change)
    return curvature


def _uncorrelated_starts(panel: Panel, y: Floats) -> list[Floats]:
    """Scan the effects' total variance, which is cheap without the graph, for every dip."""
    no_links: Ints = np.zeros(len(y) + 1, dtype=np.intp)
    plain = replace(panel, graph=make_graph(no_links, no_links[:0]))
    thetas = np.tile(_HELD, (12, 1))
    total = np.logspace(-4.5, 1, len(thetas))
    thetas[:, AREA], thetas[:, PERIOD] = total, total * panel.free[PERIOD]
    if panel.free[UNIT]:
        share = 1 / (1 + np.logspace(2, -2, len(thetas)))
        thetas[:, AREA], thetas[:, UNIT] = share, 1 - share
    deviance = np.array([fit_given(Covariance.at(plain, theta), y).deviance[0] for theta in thetas])
    padded = np.pad(deviance, 1, constant_values=np.inf)
    dips = np.flatnonzero((deviance <= padded[:-2]) & (deviance <= padded[2:]))
    return list(thetas[dips[np.argsort(deviance[dips])][:3]])


def _other_starts(panel: Panel, axes: Coordinates, best: Floats, vague: Mask) -> list[Floats]:
    """Vary one kind of effect at a time: its correlation, with some variance and with none."""
    starts = []
    some = max(best[AREA] + best[PERIOD], 0.1) / 2
    for variance, correlation in ((AREA, RHO), (PERIOD, PHI)):
        if not panel.free[correlation] or not (vague[variance] or vague[correlation]):
            continue
        for value in _CORRELATIONS:
            theta = best.copy()
            theta[correlation] = np.sign(value) * abs(value) ** (
                1 / axes.lag if correlation == PHI else 1
            )
            theta[variance] = some * (1 - theta[correlation] ** 2)
            starts.append(theta)
    return starts


def _standard_errors(axes: Coordinates, peak: _Peak) -> Floats:
    """Return (5,), infinite on a bound."""
    values, vectors = np.linalg.eigh(peak.curvature)
    errors = np.sqrt(2 * row_dot(vectors, vectors / np.maximum(values, 1e-12)))
    errors[(peak.point <= axes.lower) | (peak.point >= axes.upper)] = np.inf
    result = np.zeros(5)
    result[axes.free] = errors
    return result


def estimate(panel: Panel, y: Floats) -> Floats:
    """Return θ (5,) for one response (D, T, 1)."""
    axes = Coordinates.of(panel)

    def highest(starts: list[Floats], *known: _Peak) -> _Peak:
        peaks = [_climb(panel, y, axes, axes.point(theta), 1e-5) for theta in starts]
        # Of peaks that are one to rounding, the first is kept, so that results are stable.
        return min([*known, *peaks], key=lambda peak: round(peak.deviance, 4))

    best = highest(_uncorrelated_starts(panel, y))
    vague = _standard_errors(axes, best) > _SHARP
    best = highest(_other_starts(panel, axes, axes.theta(best.point), vague), best)
    theta = axes.theta(_climb(panel, y, axes, best.point).point)
    # Effects without variance have no correlation.
    theta[[RHO, PHI]] *= theta[[AREA, PERIOD]] > 0
    return theta + 0.0
