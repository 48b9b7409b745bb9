"""Variance components: one search for the global optimum, for every model.

REML and ML as in Rao and Molina (2015), chapter 5; the adjusted form follows Li and Lahiri (2010).
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Floats, Mask
from ..basis import orthonormal_basis
from ..linalg import AreaMatrix
from .likelihood import NEGLIGIBLE, Curves, Profile
from .moments import henderson, pooled_moments
from .statistics import Response

_MAX_STEPS = 100  # Bisection alone exhausts any bracket in fewer.
_LAST_NEWTON_STEP = 1e-6  # Relative. Convergence is quadratic, so 1e-12 is left.
_LAST_ROUGH_STEP = 1e-2  # For a replicate, in which 1e-4 is far below the Monte Carlo error.


@dataclass(frozen=True)
class Components:
    """Variance estimates, each (B,). ``unit`` is 1 where sampling variances are known."""

    area: Floats
    unit: Floats
    unbounded: Mask  # the likelihood had no maximum, only a pole at zero
    from_other_areas: Mask  # and no interior optimum either
    cluster: Floats = field(default_factory=lambda: np.zeros(1))  # one 0 without clusters


def estimate_variances(
    profile: Profile, response: Response, fixed_ratio: float | None = None, rough: bool = False
) -> Components:
    """Estimate both variances, or only their scale if the data cannot part them."""
    curves = Curves.of(profile, response)
    unbounded = stuck = np.zeros(len(curves.y), dtype=bool)
    if fixed_ratio is not None:
        ratio = np.full(len(curves.y), fixed_ratio)
    elif profile.method == "moments" and profile.kind != "known":
        solve = henderson if profile.kind == "units" else pooled_moments
        return Components(*solve(curves), unbounded, stuck)
    else:
        ratio, unbounded, stuck = _search(curves, _LAST_ROUGH_STEP if rough else _LAST_NEWTON_STEP)

    if profile.kind == "known":
        if stuck.any():
            ratio[stuck] = _from_inexact_areas(curves.take(stuck))
        return Components(ratio, np.ones_like(ratio), unbounded, stuck)

    unit = curves.regress(ratio)[3] / max(profile.df, 1)
    unit = np.maximum(unit, NEGLIGIBLE**2 / (1 + ratio))
    at_top = (ratio == profile.grid[-1]) & (profile.kind == "pooled")
    return Components(ratio * unit, np.where(at_top, 0.0, unit), unbounded, stuck)


def _search(curves: Curves, last_step: float) -> tuple[Floats, Mask, Mask]:
    """Refine every local minimum that the grid brackets, and keep the best."""
    profile, grid = curves.profile, curves.profile.grid
    slopes = curves.grid_slopes()
    size = len(slopes)
    # Walls beyond both ends turn an optimum at an end into one more sign change.
    rising = np.hstack([np.zeros((size, 1), bool), slopes >= 0, np.ones((size, 1), bool)])
    owner, bracket = np.nonzero(rising[:, 1:] & ~rising[:, :-1])
    floor = grid[0] if profile.method == "adjusted_reml" else 0.0
    ratio = np.where(bracket == 0, floor, grid[-1])

    inside = (bracket > 0) & (bracket < len(grid))
    rows, upper = owner[inside], bracket[inside]
    if len(rows):
        low, high = grid[upper - 1], grid[upper]
        # (ratio + k)^2 times the slope is close to linear in the ratio.
        left = slopes[rows, upper - 1] * (low + profile.typical_k) ** 2
        right = slopes[rows, upper] * (high + profile.typical_k) ** 2
        start = low + (high - low) * left / (left - right)
        ratio[inside] = _newton(curves.take(rows), start, low, high, last_step)

    pole = _at_pole(curves, ratio, owner)
    unbounded = np.bincount(owner, pole, size) > 0
    if len(owner) > size:
        value = np.zeros(len(owner))
        competing = np.bincount(owner)[owner] > 1
        value[competing] = curves.take(owner[competing]).value(ratio[competing])
        best = np.lexsort((value, pole, owner))[np.searchsorted(owner, np.arange(size))]
        ratio, pole = ratio[best], pole[best]
    return ratio, unbounded, pole


def _newton(curves: Curves, ratio: Floats, low: Floats, high: Floats, last_step: float) -> Floats:
    """Find the slope's root in each bracket, bisecting where Newton would leave it."""
    result, active = ratio.copy(), np.arange(len(ratio))
    for _ in range(_MAX_STEPS):
        slope, curvature = curves.derivatives(ratio)
        low, high = np.where(slope < 0, ratio, low), np.where(slope < 0, high, ratio)
        bend = curvature + 2 * slope / (ratio + curves.profile.typical_k)
        proposal = ratio - slope / np.where(bend > 0, bend, np.nan)
        trusted = (proposal >= low) & (proposal <= high)
        done = trusted & (np.abs(proposal - ratio) <= last_step * ratio)
        done |= high - low <= 1e-11 * high
        result[active] = ratio = np.where(trusted, proposal, np.sqrt(low * high))
        if done.all():
            break
        if done.any():
            curves = curves.take(~done)
            active, ratio, low, high = active[~done], ratio[~done], low[~done], high[~done]
    return result


def _at_pole(curves: Curves, ratio: Floats, owner: np.ndarray) -> Mask:
    """Mark optima that exist only because zero variances were given a floor."""
    profile = curves.profile
    exact = profile.exact
    if profile.method == "moments" or not exact.any():
        return np.zeros(len(ratio), dtype=bool)
    absorbed = np.linalg.matrix_rank(profile.x.values[exact], 1e-9) if profile.restricted else 0
    floor = np.broadcast_to(curves.k[:, exact].max(axis=1), len(curves.y))[owner]
    return (ratio < 100 * floor) & (exact.sum() > absorbed)


def _from_inexact_areas(curves: Curves) -> Floats:
    """Estimate the area variance from the areas of positive sampling variance."""
    profile, rest = curves.profile, ~curves.profile.exact
    x = profile.x.values[rest].T
    if rest.any():
        x = orthonormal_basis(np.where(np.abs(x) > 1e-12, x, 0.0), intercept=False).apply(x)
    if not 0 < len(x) < rest.sum():
        return np.zeros(len(curves.y))
    reduced = replace(
        profile,
        x=AreaMatrix(x.T),
        k=curves.k[:, rest],
        within=np.zeros(len(x)),
        n_rows=x.shape[1],
        exact=profile.exact[rest],
    )
    return estimate_variances(reduced, Response.of_areas(curves.y[:, rest], len(x))).area
