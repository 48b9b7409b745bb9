"""Calibration of weights to each area's size and covariate means, all areas at once.

The weights are ``start * F(design' multipliers)``, with ``F`` from Deville and
Särndal (1992). The multipliers minimize a convex function whose gradient is the
miss of the totals.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy.special import expit

from .arrays import Floats, Groups, Ints, Mask, divide
from .linalg import area_grams, cholesky, local_design

_MAX_STEPS = 100
_MAX_HALVINGS = 40
_VANISHING_RATIO = 1e-9


class Outcome(IntEnum):
    """How an area's calibration ended."""

    MET = 0
    TOO_FEW_UNITS = 1
    NO_VARIATION = 2
    OUT_OF_REACH = 3
    NOT_POSITIVE = 4


@dataclass(frozen=True)
class Distance:
    """A calibration method, with its bounds on the weight ratios."""

    method: str
    lower: float = 0.0
    upper: float = np.inf

    @property
    def bounded(self) -> bool:
        return self.method in ("logit", "truncated")

    def evaluate(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the integral of F, F itself and its slope."""
        low, high = self.lower, self.upper
        if self.method == "raking":
            ratio = np.exp(np.minimum(eta, 200.0))
            return ratio, ratio, ratio
        if self.method == "truncated":
            ratio = np.clip(1 + eta, low, high)
            # A little slope at the bounds lets a clipped unit come back.
            slope = np.where(ratio == 1 + eta, 1.0, 1e-7)
            return ratio * (1 + eta) - ratio**2 / 2, ratio, slope
        rate = (high - low) / ((1 - low) * (high - 1))
        logit = rate * eta + np.log((1 - low) / (high - 1))
        share = expit(logit)
        integral = low * eta + (high - low) / rate * np.logaddexp(0.0, logit)
        return integral, low + (high - low) * share, (high - low) * rate * share * expit(-logit)


def column_scale(x: Floats) -> Floats:
    """Return (q, 1) a spread for each covariate, for tolerances."""
    return np.ptp(x, axis=1, keepdims=True) / 4


def check_means(
    x: Floats, share: Floats, target: Floats, groups: Groups, scale: Floats
) -> tuple[Mask, Floats]:
    """Return (D,) whether ``share`` meets ``target`` (q, D), and the largest relative miss."""
    terms = x * share
    miss, magnitude = np.abs(groups.sum(terms) - target), groups.sum(np.abs(terms))
    # The spread caps the tolerance, or a column far from zero would always pass.
    tolerance = 1e-8 * np.minimum(scale, magnitude) + 1e-13 * (magnitude + scale)
    relative = divide(miss, np.where(magnitude > 0, magnitude, np.abs(target)))
    return np.all(miss <= tolerance, axis=0), relative.max(axis=0, initial=0.0)


def calibrate(
    x: Floats,
    start: Floats,
    target: Floats,
    groups: Groups,
    distance: Distance,
    allow_negative: bool,
) -> tuple[Floats, Ints, Floats]:
    """Calibrate ``start`` (n,), the design weights over N, to ``target`` (q, D).

    Returns shares (n,) that add up to 1 in each area, each area's ``Outcome`` and its
    largest relative miss. An area that fails keeps its design weights' shares.
    """
    shares, scale = np.empty_like(start), column_scale(x)
    outcome, miss = np.empty(len(groups.counts), dtype=np.intp), np.empty(len(groups.counts))
    for areas, units, part in groups.chunks(len(x) + 1):
        columns, goal, fallback = x[:, units], target[:, areas], part.shares(start[units])
        design, mean, multiplier = local_design(columns, fallback, part)
        totals = np.vstack([np.ones(len(part.counts)), (goal - mean) * multiplier])

        # What linear calibration cannot meet, no method can.
        share = _linear(design, fallback, totals, part)
        met, miss[areas] = check_means(columns, share, goal, part, scale)
        few = np.where(part.counts < len(design), Outcome.TOO_FEW_UNITS, Outcome.NO_VARIATION)
        result = np.where(met, Outcome.MET, few)
        if distance.method != "linear" and met.any():
            feasible, rows = part.select(met)
            origin = start[units] if distance.bounded else fallback
            share[rows] = _newton(design[:, rows], origin[rows], totals[:, met], feasible, distance)
            reached, miss[areas] = check_means(columns, share, goal, part, scale)
            result[met & ~(reached & (np.abs(part.sum(share) - 1) < 1e-9))] = Outcome.OUT_OF_REACH
        if not allow_negative:
            vanishes = np.minimum.reduceat(share / fallback, part.starts) <= _VANISHING_RATIO
            result[(result == Outcome.MET) & vanishes] = Outcome.NOT_POSITIVE

        if result.any():
            share = np.where(part.spread(result != Outcome.MET), fallback, share)
            met, miss[areas] = check_means(columns, share, goal, part, scale)
            result[met] = Outcome.MET
        shares[units], outcome[areas] = share, result
    return shares, outcome, miss


def _linear(design: Floats, start: Floats, totals: Floats, groups: Groups) -> Floats:
    factor = cholesky(area_grams(design, start, groups), groups.counts)
    share = start
    for _ in range(2):  # The second round removes the first one's rounding.
        step = factor.solve(totals - groups.sum(design * share))
        share = share + start * np.einsum("pn,pn->n", design, groups.spread(step))
    return share


def _newton(
    design: Floats, start: Floats, totals: Floats, groups: Groups, distance: Distance
) -> Floats:
    """Take damped Newton steps in the areas still open; the caller judges the result."""
    shares, rows = start.copy(), np.arange(len(start))
    eta, gain = np.zeros(len(start)), np.zeros(len(groups.counts))
    for _ in range(_MAX_STEPS):
        integral, ratio, slope = distance.evaluate(eta)
        shares[rows] = start * ratio
        gap = totals - groups.sum(design * shares[rows])
        step = cholesky(area_grams(design, start * slope, groups), groups.counts).solve(gap)
        direction = np.einsum("pn,pn->n", design, groups.spread(step))
        decrement, pull = (step * gap).sum(axis=0), (step * totals).sum(axis=0)

        before, length = groups.sum(start * integral), np.ones(len(gain))
        waiting = (decrement > 1e-26) & ~_infeasible(eta, gain, start, groups, distance)
        moving = np.zeros_like(waiting)
        for _ in range(_MAX_HALVINGS):
            if not waiting.any():
                break
            part, units = groups.select(waiting)
            trial = distance.evaluate(eta[units] + part.spread(length[waiting]) * direction[units])
            change = part.sum(start[units] * trial[0]) - (before + length * pull)[waiting]
            slack = 1e-13 * (1 + np.abs(before)) - 1e-4 * length * decrement
            moving[waiting] = change <= slack[waiting]
            waiting &= ~moving
            length[waiting] /= 2
        if not moving.any():
            break
        eta, gain = eta + groups.spread(length) * direction, gain + length * pull
        groups, units = groups.select(moving)
        design, start, eta, rows = design[:, units], start[units], eta[units], rows[units]
        totals, gain = totals[:, moving], gain[moving]
    return shares


def _infeasible(
    eta: Floats, gain: Floats, start: Floats, groups: Groups, distance: Distance
) -> Mask:
    """Mark areas where no allowed weights can bring the sum of ``w eta`` to its total."""
    if distance.bounded:
        low, high = np.clip([distance.lower, distance.upper], -1e100, 1e100)
        reach = groups.sum(start * np.maximum(low * eta, high * eta))
    else:
        reach = np.maximum.reduceat(eta, groups.starts)
    return gain > reach + 1e-9 * (1 + np.abs(reach))
