"""Calibration of weights to each area's size and covariate means, all areas at once.

The weights are ``start * F(design' multipliers)``, with ``F`` from Deville and
Särndal (1992). The multipliers minimize a convex function whose gradient is the
miss of the totals.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
from scipy.special import expit

from .arrays import Floats, Groups, Ints, Mask, divide
from .constraints import Batched, Constraints, Solver, Wide
from .shares import rounding_slack

_MAX_STEPS = 100
_MAX_HALVINGS = 40
_VANISHING_RATIO = 1e-9
_STALE = 0.5  # The change in a unit's curvature that calls for a new factor.
# Past both of these, an area is worth a factorization of its own.
_WIDE_COLUMNS, _WIDE_PRODUCTS = 24, 500_000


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
    x: Floats,
    share: Floats,
    target: Floats,
    groups: Groups,
    scale: Floats,
    slack: Floats | float = 0.0,
) -> tuple[Mask, Floats]:
    """Return (D,) whether ``share`` meets ``target`` (q, D), and the largest relative miss.

    ``slack`` (q, 1) is how far rounding may have moved the target.
    """
    terms = x * share
    return _judge(groups.sum(terms), groups.sum(np.abs(terms)), target, scale, slack)


def _judge(
    mean: Floats, magnitude: Floats, target: Floats, scale: Floats, slack: Floats | float = 0.0
) -> tuple[Mask, Floats]:
    miss = np.abs(mean - target)
    # The spread caps the tolerance, or a column far from zero would always pass.
    tolerance = 1e-8 * np.minimum(scale, magnitude) + 1e-13 * (magnitude + scale)
    # Rounding never turns a zero into something else.
    tolerance += slack * (magnitude > 0)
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
    shares, scale, slack = np.empty_like(start), column_scale(x), rounding_slack(target)
    outcome, miss = np.empty(len(groups.counts), dtype=np.intp), np.empty(len(groups.counts))
    q = len(x)
    wide = q > _WIDE_COLUMNS and q**2 * max(groups.counts.mean(), q) > _WIDE_PRODUCTS
    for areas, units, part in _each_area(groups) if wide else groups.chunks(q + 1):
        goal, fallback = target[:, areas], part.shares(start[units])
        form = Wide.of if wide else Batched.of
        system: Batched | Wide = form(x[:, units], fallback, goal, part)

        # What linear calibration cannot meet, no method can.
        solve = system.solver(fallback)
        share = _linear(system, fallback, solve)
        reached, magnitude = system.means(share)
        met, miss[areas] = _judge(reached, magnitude, goal, scale, slack)
        few = np.where(part.counts <= q, Outcome.TOO_FEW_UNITS, Outcome.NO_VARIATION)
        result = np.where(met, Outcome.MET, few)
        if distance.method != "linear" and met.any():
            # Rounded totals may contradict each other; those that were just reached cannot.
            feasible, rows = replace(system, totals=system.sums(share)).select(met)
            origin = start[units] if distance.bounded else fallback
            same = met.all() and not distance.bounded  # Then the first step has that factor too.
            share[rows] = _newton(feasible, origin[rows], distance, solve if same else None)
            mean, magnitude = system.means(share)
            closer = _judge(mean, magnitude, reached, scale)[0]
            miss[areas] = _judge(mean, magnitude, goal, scale)[1]
            result[met & ~(closer & (np.abs(part.sum(share) - 1) < 1e-9))] = Outcome.OUT_OF_REACH
        if not allow_negative:
            vanishes = np.minimum.reduceat(share / fallback, part.starts) <= _VANISHING_RATIO
            result[(result == Outcome.MET) & vanishes] = Outcome.NOT_POSITIVE

        if result.any():
            share = np.where(part.spread(result != Outcome.MET), fallback, share)
            met, miss[areas] = _judge(*system.means(share), goal, scale)
            result[met] = Outcome.MET
        shares[units], outcome[areas] = share, result
    return shares, outcome, miss


def _each_area(groups: Groups) -> Iterator[tuple[slice, slice, Groups]]:
    for d, (first, count) in enumerate(zip(groups.starts, groups.counts, strict=True)):
        yield slice(d, d + 1), slice(first, first + count), Groups(groups.counts[d : d + 1])


def _linear(system: Constraints, start: Floats, solve: Solver) -> Floats:
    share = start
    for _ in range(2):  # The second round removes the first one's rounding.
        share = share + start * system.times(solve(system.totals - system.sums(share)))
    return share


def _newton(system: Constraints, start: Floats, distance: Distance, solve: Solver | None) -> Floats:
    """Take damped Newton steps in the areas still open; the caller judges the result."""
    shares, rows, groups = start.copy(), np.arange(len(start)), system.groups
    eta, gain = np.zeros(len(start)), np.zeros(len(groups.counts))
    wide = isinstance(system, Wide)
    factored, stale = start, _STALE if wide else 0.0
    last: tuple[Floats, Floats] | None = None
    for _ in range(_MAX_STEPS):
        integral, ratio, slope = distance.evaluate(eta)
        shares[rows], curvature = start * ratio, start * slope
        gap = system.totals - system.sums(shares[rows])
        # Factoring is the dear part, and near the solution the last factor serves as well.
        if solve is None or (np.abs(curvature - factored) > stale * factored).any():
            solve, factored, last = system.solver(curvature), curvature, None
        step = solve(gap)
        direction = system.times(step)
        if wide:
            step, direction = last = _conjugate(step, direction, gap, curvature, last)
        decrement, along_totals = (step * gap).sum(axis=0), (step * system.totals).sum(axis=0)

        before, length = groups.sum(start * integral), np.ones(len(gain))
        waiting = (decrement > 1e-26) & ~_infeasible(eta, gain, start, groups, distance)
        moving = np.zeros_like(waiting)
        for _ in range(_MAX_HALVINGS):
            if not waiting.any():
                break
            part, units = groups.select(waiting)
            trial = distance.evaluate(eta[units] + part.spread(length[waiting]) * direction[units])
            change = part.sum(start[units] * trial[0]) - (before + length * along_totals)[waiting]
            slack = 1e-13 * (1 + np.abs(before)) - 1e-4 * length * decrement
            moving[waiting] = change <= slack[waiting]
            waiting &= ~moving
            length[waiting] /= 2
        if not moving.any():
            break
        eta, gain = eta + groups.spread(length) * direction, gain + length * along_totals
        if not moving.all():
            system, units = system.select(moving)
            groups, start, eta, rows = system.groups, start[units], eta[units], rows[units]
            gain, solve = gain[moving], None
    return shares


def _conjugate(
    step: Floats,
    direction: Floats,
    gap: Floats,
    curvature: Floats,
    last: tuple[Floats, Floats] | None,
) -> tuple[Floats, Floats]:
    """Make up for one area's old factor: spare the last step's gain, and find the best length."""
    if last is not None:
        last_step, last_direction = last
        bent = curvature * last_direction
        overlap = divide(direction @ bent, last_direction @ bent)
        step, direction = step - overlap * last_step, direction - overlap * last_direction
    length = divide(float(np.vdot(step, gap)), direction @ (curvature * direction))
    return length * step, length * direction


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
