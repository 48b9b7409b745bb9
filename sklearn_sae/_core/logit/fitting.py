"""Maximum likelihood for a batch of responses, kept finite under separation.

The penalty under separation is in the spirit of Firth (1993).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints, Mask, row_dot
from ..linalg import apply
from ..links import LOGIT
from .condensed import Condensed, condense
from .quadrature import Events, Integral, Sample, integrate

_MAX_STEPS = 100
_ROUGH, _FINE = 1e-4, 1e-17  # The squared distance left, in standard errors.
_QUADRATURE_NOISE = 0.02  # A fall of the log-likelihood that does not discredit a step.
_LONGEST_STEP = 4.0  # In logits, as a root mean square over the sample.
_STARTS = (0.1, 0.6, 2.0)  # Values of σ. The likelihood can have more than one peak.
_RUNAWAY_SIGMA = 7.0
_SIGMA_PRIOR = 2.0  # The scale of the normal penalty on a σ that has no finite optimum.
_STILL_MOVING = 0.2  # In logits. Under separation Newton's steps stay near 1 for ever.
_NEAR = 2.0  # In logits. A condensed sample is trusted no farther from its anchor.


@dataclass(frozen=True)
class Penalty:
    """What is added to the log-likelihood of each response."""

    adjusted: bool  # log σ
    restrained: Mask  # (B,) a normal penalty on σ
    pseudo_trials: Floats | None = None  # (B, n) trials, half of them events, at σ = 0

    def take(self, rows: Ints | Mask) -> Penalty:
        trials = None if self.pseudo_trials is None else self.pseudo_trials[rows]
        return Penalty(self.adjusted, self.restrained[rows], trials)

    def added_to(self, integral: Integral, design: Floats, parameters: Floats) -> Integral:
        value, score = integral.value.copy(), integral.score.copy()
        information, sigma = integral.information.copy(), parameters[:, -1]
        precision = self.restrained / _SIGMA_PRIOR**2
        value -= precision * sigma**2 / 2
        score[:, -1] -= precision * sigma
        information[:, -1, -1] += precision
        if self.adjusted:
            value += np.log(sigma)
            score[:, -1] += 1 / sigma
            information[:, -1, -1] += 1 / sigma**2
        if self.pseudo_trials is not None:
            units = self.pseudo_trials.any(axis=0)
            trials, x = self.pseudo_trials[:, units], design[:, units]
            logit = parameters[:, :-1] @ x
            rate = LOGIT.inverse(logit)
            value += row_dot(trials, logit / 2 - np.logaddexp(0, logit))
            score[:, :-1] += (trials * (0.5 - rate)) @ x.T
            information[:, :-1, :-1] += ((trials * rate * (1 - rate))[:, None] * x) @ x.T
        return replace(integral, value=value, score=score, information=information)


@dataclass(frozen=True)
class LogitFit:
    """Estimates for a batch of responses."""

    parameters: Floats  # (B, p + 1) the coefficients, then σ
    integral: Integral  # at them, with the penalty
    penalty: Penalty

    @property
    def coef(self) -> Floats:
        return self.parameters[:, :-1]

    @property
    def sigma(self) -> Floats:
        return self.parameters[:, -1]

    @property
    def separated(self) -> Mask:
        """(B,) where the plain likelihood has no finite maximum."""
        trials = self.penalty.pseudo_trials
        return self.penalty.restrained | (False if trials is None else trials.any(axis=1))


def rough_nodes(sigma: float) -> int:
    """Return a number of nodes whose error is far below the sampling error at this σ."""
    return 5 if sigma < 0.6 else 7 if sigma < 1.2 else 11 if sigma < 2.5 else 25


def fine_nodes(sigma: float) -> int:
    """Return the number for a published fit. A large σ skews an area without events."""
    return 25 if sigma < 1.5 else 101


def _newton_step(integral: Integral, free: int) -> tuple[Floats, Floats]:
    """Return an uphill step in the first ``free`` parameters, and the distance left (B,)."""
    values, vectors = np.linalg.eigh(integral.information[:, :free, :free])
    floor = 1e-14 * np.abs(values).max(axis=1, keepdims=True) + 1e-300
    along = apply(vectors.transpose(0, 2, 1), integral.score[:, :free])
    step = np.zeros_like(integral.score)
    step[:, :free] = apply(vectors, along / np.maximum(np.abs(values), floor))
    # Next to σ = 0 the slope vanishes even if that is the bottom of a valley.
    valley = values[:, 0] < -1e-6
    return step, np.where(valley, np.inf, row_dot(step, integral.score))


def _store(target: Integral, rows: Ints, source: Integral, chosen: Mask) -> None:
    for name in ("value", "score", "information"):
        getattr(target, name)[rows] = getattr(source, name)[chosen]
    for name in ("mode", "nodes", "mass", "drift"):
        getattr(target, name)[..., rows] = getattr(source, name)[..., chosen]


def climb(
    sample: Sample | Condensed,
    events: Events,
    penalty: Penalty,
    start: Floats,
    n_nodes: int,
    *,
    hold_sigma: bool,
    tolerance: float = _ROUGH,
    modes: Floats | None = None,
) -> LogitFit:
    """Take Newton's steps from ``start`` (B, p + 1), shortening those that lead downhill."""

    def evaluate(rows: Ints, at: Floats, near: Floats) -> Integral:
        integral = sample.integrate(events.take(rows), at, near, n_nodes)
        return penalty.take(rows).added_to(integral, sample.design, at)

    parameters, free = start.copy(), start.shape[1] - hold_sigma
    modes = np.zeros_like(events.by_area) if modes is None else modes
    best = evaluate(np.arange(len(start)), parameters, modes)
    reach = np.full(len(start), _LONGEST_STEP)
    for _ in range(_MAX_STEPS):
        step, left = _newton_step(best, free)
        length = np.linalg.norm(step, axis=1)
        runaway = (parameters[:, -1] > _RUNAWAY_SIGMA) & ~penalty.restrained & (not hold_sigma)
        rows = np.flatnonzero((left > tolerance) & (np.minimum(length, reach) > 1e-11) & ~runaway)
        if not len(rows):
            break
        length, sigma = length[rows], parameters[rows, -1]
        taken = np.minimum(length, reach[rows])
        proposal = parameters[rows] + step[rows] * (taken / length)[:, None]
        # A step that crosses zero is cut short: its mirror image could be the point it left.
        lowest = sigma / 4 if penalty.adjusted else sigma / 100
        proposal[:, -1] = np.clip(proposal[:, -1], lowest, 2 * sigma + 0.5)
        trial = evaluate(rows, proposal, best.mode[:, rows])
        gain = trial.value - best.value[rows]
        better = gain > -_QUADRATURE_NOISE
        parameters[rows[better]] = proposal[better]
        if better.sum() == len(start):
            best = trial
        else:
            _store(best, rows[better], trial, better)
        wider = np.minimum(2 * reach[rows], _LONGEST_STEP)
        reach[rows] = np.where(gain > -1e-12 * np.abs(trial.value), wider, taken / 2)
    return LogitFit(parameters, best, penalty)


def refit(
    sample: Sample,
    events: Events,
    start: Floats,
    n_nodes: int,
    *,
    adjusted: bool,
    hold_sigma: bool,
    modes: Floats | None = None,
) -> LogitFit:
    """Fit from ``start`` (B, p + 1), and again under a penalty where no maximum is finite.

    The units whose logits run away share half an event and half a non-event for each
    coefficient, by their leverage. For a level without events that is Jeffreys's prior.
    """
    penalty = Penalty(adjusted, ~events.mixed & (not hold_sigma))
    fit = climb(sample, events, penalty, start, n_nodes, hold_sigma=hold_sigma, modes=modes)
    p, n = sample.design.shape
    for _ in range(3):  # Holding one direction back can reveal another.
        runaway = (fit.sigma > _RUNAWAY_SIGMA) & ~penalty.restrained & (not hold_sigma)
        moving = np.abs(_newton_step(fit.integral, p)[0][:, :p] @ sample.design) > _STILL_MOVING
        moving |= runaway[:, None]
        rows = np.flatnonzero(moving.any(axis=1))
        if not len(rows):
            break
        if penalty.pseudo_trials is not None:
            moving |= penalty.pseudo_trials > 0
        leverage = np.einsum("pn,pn->n", sample.design, sample.design) / n
        penalty = Penalty(adjusted, penalty.restrained | runaway, moving * leverage)
        part = penalty.take(rows)
        again = climb(sample, events.take(rows), part, start[rows], n_nodes, hold_sigma=hold_sigma)
        fit.parameters[rows] = again.parameters
        _store(fit.integral, rows, again.integral, np.ones(len(rows), dtype=bool))
    return replace(fit, penalty=penalty)


def climb_condensed(
    sample: Condensed,
    events: Events,
    start: Floats,
    n_nodes: int,
    *,
    adjusted: bool,
    tolerance: float,
    modes: Floats | None = None,
) -> tuple[LogitFit, Mask]:
    """Also return (B,) the fits that went too far to be trusted, as under separation."""
    assert events.anchor is not None
    penalty = Penalty(adjusted, np.zeros(len(start), dtype=bool))
    fit = climb(
        sample, events, penalty, start, n_nodes, hold_sigma=False, tolerance=tolerance, modes=modes
    )
    moves = np.abs(sample.points.logits(fit.coef - events.anchor[0])).max(axis=(1, 2))
    return fit, ~(moves < _NEAR) | (fit.sigma > _RUNAWAY_SIGMA) | ~events.mixed


def _condensed_peaks(
    sample: Sample, events: Events, flat: LogitFit, starts: Floats, adjusted: bool
) -> LogitFit | None:
    """Find a large sample's peaks quickly, if they are ordinary ones."""
    if flat.separated[0]:
        return None
    small = condense(sample, np.append(flat.coef[0], _STARTS[1]), np.zeros(len(sample.trials)))
    if small is None:
        return None
    events = small.centred(sample, events, flat.coef[0])
    peaks, doubtful = climb_condensed(small, events, starts, 7, adjusted=adjusted, tolerance=1e-3)
    # Only the sample itself can choose between two peaks.
    distinct = np.ptp(peaks.sigma) > 0.05
    return None if doubtful.any() or distinct or peaks.sigma.max() > 2 else peaks


def has_area_variance(sample: Sample) -> bool:
    """Tell whether σ can be estimated: it takes two areas, and two trials in some area."""
    return len(sample.trials) > 1 and bool(sample.trials.max() > 1 + 1e-9)


def fit_logit(sample: Sample, y: Floats, adjusted: bool) -> LogitFit:
    """Find the global maximum for one response (n,), to full precision.

    The model columns must be orthogonal, with mean square 1.
    """
    events, p = sample.events(y[None]), len(sample.design)
    flat = refit(sample, events, np.zeros((1, p + 1)), 1, adjusted=False, hold_sigma=True)

    def polish(fit: LogitFit, hold_sigma: bool) -> LogitFit:
        rows = np.array([fit.integral.value.argmax()])
        return climb(
            sample,
            events,
            fit.penalty.take(rows),
            fit.parameters[rows],
            fine_nodes(fit.sigma[rows[0]]),
            hold_sigma=hold_sigma,
            tolerance=_FINE,
            modes=fit.integral.mode[:, rows],
        )

    if has_area_variance(sample):
        starts = rescaled(flat.parameters[0], np.array(_STARTS))
        copies = events.take(np.zeros(len(starts), dtype=np.intp))
        peaks = _condensed_peaks(sample, copies, flat, starts, adjusted)
        peaks = peaks or refit(sample, copies, starts, 7, adjusted=adjusted, hold_sigma=False)
        if peaks.sigma.max() > 2:
            peaks = refit(sample, copies, starts, 25, adjusted=adjusted, hold_sigma=False)
        fit = polish(peaks, hold_sigma=False)
        if adjusted or fit.sigma[0] ** 2 * sample.trials.max() > 1e-9:
            return fit
    return polish(flat, hold_sigma=True)


def rescaled(parameters: Floats, sigma: Floats) -> Floats:
    """Return (G, p + 1) parameters at each σ (G,) that imply nearly the same overall rates."""
    attenuation = (16 * np.sqrt(3) / (15 * np.pi)) ** 2  # From the logistic curve's probit twin.
    factor = np.sqrt((1 + attenuation * sigma**2) / (1 + attenuation * parameters[-1] ** 2))
    return np.column_stack([factor[:, None] * parameters[:-1], sigma])


def log_likelihood(sample: Sample, y: Floats, fit: LogitFit) -> float:
    """Return the log-likelihood of one fit, without penalty or binomial coefficients."""
    if not fit.separated[0] and fit.integral.nodes.shape[1] == fine_nodes(fit.sigma[0]):
        return float(fit.integral.value[0] - (np.log(fit.sigma[0]) if fit.penalty.adjusted else 0))
    events, n_nodes = sample.events(y[None]), fine_nodes(fit.sigma[0])
    return float(integrate(sample, events, fit.parameters, fit.integral.mode, n_nodes).value[0])
