"""Weighted points that stand for the posterior of k variance parameters.

The grid and the composite design are those of Rue, Martino and Chopin (2009, sections 3.1 and
6.5). All is on the scale of normal scores, whose prior is added here.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
from scipy.special import ndtri, softmax
from scipy.stats import qmc

from ..arrays import Floats, Ints, row_dot

LogLikelihood = Callable[[Floats], Floats]  # (K, k) to (K,)

_MAX_STEPS = 40
_GRID_STEP = {1: 0.75, 2: 1.2, 3: 1.5}  # In standard deviations.
_GRID_DEPTH = {1: 9.0, 2: 6.5, 3: 5.0}  # The grid grows until the log density falls so far.
_MAX_GRID = 1500
_SCATTERED = 128
_NEGLIGIBLE = 1e-4  # The lightest points are dropped, up to this weight in all.


@dataclass(frozen=True)
class Peak:
    """A normal approximation: the scores are about ``mode + root @ N(0, I)``."""

    mode: Floats
    root: Floats  # lower triangular, so that points share values of the first parameter


@dataclass(frozen=True)
class Points:
    scores: Floats  # (K, k)
    weight: Floats  # (K,) adding up to 1
    asked: Ints  # (K,) their places among all the rows that the likelihood was given


def _log_density(likelihood: LogLikelihood, scores: Floats) -> Floats:
    return np.nan_to_num(likelihood(scores), nan=-1e300) - row_dot(scores, scores) / 2


def find_peak(near: Callable[[Floats], LogLikelihood], start: Floats) -> Peak:
    """Climb by Newton's method. ``near(z)`` need only have the likelihood's slope at z."""
    k = len(start)
    axes, pairs = np.eye(k), list(combinations(range(k), 2))
    stencil = np.vstack([np.zeros(k), axes, -axes, *(axes[i] + axes[j] for i, j in pairs)])
    mode, width, reach, last = start, np.full(k, 0.05), 1.0, np.zeros(k)
    for _ in range(_MAX_STEPS):
        values = _log_density(near(mode), mode + stencil * width)
        up, down, both = np.split(values[1:] - values[0], [k, 2 * k])
        curvature = np.diag(-up - down)
        for (i, j), value in zip(pairs, both, strict=True):
            curvature[i, j] = curvature[j, i] = up[i] + up[j] - value
        size, turn = np.linalg.eigh(curvature / np.outer(width, width))
        # The prior alone has a curvature of 1.
        covariance = turn / np.maximum(np.abs(size), 0.7) @ turn.T
        slope = (up - down) / (2 * width)
        step = covariance @ slope
        if step @ last < -0.5 * (last @ last):
            reach /= 2  # It overshot.
        last = step * min(1.0, reach / max(np.abs(step).max(), 1e-300))
        mode = mode + last
        if step @ slope < 0.2:
            break
        width = np.clip(0.2 * np.sqrt(np.diag(covariance)), 1e-3, 0.05)
    return Peak(mode, np.linalg.cholesky(covariance))


def integrate(likelihood: LogLikelihood, peak: Peak, frugal: bool = False) -> Points:
    """Place the points. ``frugal`` is for large maps, where each is dear and the peak is sharp."""
    if frugal:
        scores, log_weight = _composite(likelihood, peak)
    elif len(peak.mode) in _GRID_STEP:
        scores, log_weight = _grid(likelihood, peak)
    else:
        scores, log_weight = _scatter(likelihood, peak)
    weight = softmax(log_weight)
    order = np.argsort(weight, kind="stable")
    # On a line the far points cost little, and an unsampled area's variance rests on them.
    negligible = _NEGLIGIBLE ** (2 if len(peak.mode) == 1 else 1)
    kept = np.sort(order[np.cumsum(weight[order]) > negligible])
    return Points(scores[kept], weight[kept] / weight[kept].sum(), kept)


def _grid(likelihood: LogLikelihood, peak: Peak) -> tuple[Floats, Floats]:
    """Grow a lattice outwards, so that it follows a skewed or bent posterior."""
    k = len(peak.mode)
    moves = np.vstack([np.eye(k, dtype=int), -np.eye(k, dtype=int)])
    edge = list(product(range(-1, 2), repeat=k))
    seen, scores, values = set(edge), [], []
    while edge and len(seen) < _MAX_GRID:
        nodes = np.array(edge)
        scores.append(peak.mode + _GRID_STEP[k] * nodes @ peak.root.T)
        values.append(_log_density(likelihood, scores[-1]))
        high = nodes[values[-1] > max(map(np.max, values)) - _GRID_DEPTH[k]]
        edge = sorted(set(map(tuple, (high[:, None] + moves).reshape(-1, k).tolist())) - seen)
        seen.update(edge)
    return np.vstack(scores), np.concatenate(values)


def _composite(likelihood: LogLikelihood, peak: Peak) -> tuple[Floats, Floats]:
    """Take the mode, and points on a sphere that have a normal's moments."""
    k = len(peak.mode)
    corners = np.array(list(product((-1.0, 1.0), repeat=k))) / np.sqrt(k)
    radius = np.sqrt(k + 2)
    nodes = radius * np.vstack([np.zeros(k), np.eye(k), -np.eye(k), corners])
    rule = np.repeat([2 * (k + 2), 1, k * k / 2**k], [1, 2 * k, len(corners)])
    scores = peak.mode + nodes @ peak.root.T
    return scores, _log_density(likelihood, scores) + row_dot(nodes, nodes) / 2 + np.log(rule)


def _scatter(likelihood: LogLikelihood, peak: Peak) -> tuple[Floats, Floats]:
    """Weight Sobol points by importance, after a first round that finds the moments."""
    k = len(peak.mode)
    size = _SCATTERED * (1 if k < 5 else 2)
    # Unshifted, the first point would lie far out in every direction at once.
    shift = (np.floor(size * np.arange(1, k + 1) * (np.sqrt(5) - 1) / 2) + 0.5) / size
    nodes = ndtri((qmc.Sobol(k, scramble=False).random(size) + shift) % 1)
    proposal = -row_dot(nodes, nodes) / 2
    first = peak.mode + 1.3 * nodes @ peak.root.T
    weight = softmax(_log_density(likelihood, first) - proposal)
    mean, trust = weight @ first, 1 / (1 + 2 * k * weight @ weight)
    covariance = trust * ((first - mean).T * weight) @ (first - mean)
    covariance += (1 - trust) * peak.root @ peak.root.T
    second = mean + 1.15 * nodes @ np.linalg.cholesky(covariance).T
    log_weight = _log_density(likelihood, second) - proposal
    return np.vstack([first, second]), np.append(np.full(len(first), -np.inf), log_weight)
