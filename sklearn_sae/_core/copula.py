"""From correlated standard normals to values with a given mean, variance and range.

This is a Gaussian copula, with margins matched by their moments: normal without bounds, gamma
with one and beta with two. An exact quantile costs a hundred times as much as a draw, so each
domain's quantile function is tabulated, and the draws are looked up.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import betaincinv, expit, gammaincinv, logit, ndtr

from .arrays import Floats, divide

_REACH, _STEPS = 5.0, 200  # The tables run over the normal scores within ±_REACH.
_GRID = np.linspace(-_REACH, _REACH, _STEPS + 1)
# The exact quantiles that a table takes, by the least shape parameter that they serve.
_NODES = ((4.0, 6), (0.7, 10), (0.1, 21), (0.0, _STEPS + 1))
_NORMAL_SHAPE = 1e6
_MOST_SPREAD = 0.98  # of the largest variance that a mean between two bounds allows
_BLOCK_VALUES = 2**15


def with_margins(scores: Floats, mean: Floats, mse: Floats, bounds: Floats) -> Floats:
    """Turn ``scores`` (C, n) into draws, in place, for ``bounds`` (2, C)."""
    low, high = bounds
    sd, flipped = np.sqrt(mse), high - mean < mean - low
    edge, sign = np.where(flipped, high, low), np.where(flipped, -1.0, 1.0)
    distance, width = sign * (mean - edge), high - low
    skewed = np.flatnonzero((distance**2 < _NORMAL_SHAPE * mse) & (width > 0))
    table = _quantile_table(distance[skewed], mse[skewed], width[skewed])
    table = edge[skewed, None] + sign[skewed, None] * table
    table[flipped[skewed]] = table[flipped[skewed], ::-1]
    np.clip(table, low[skewed, None], high[skewed, None], out=table)

    step = max(_BLOCK_VALUES // scores.shape[1], 1)
    for start in range(0, len(skewed), step):
        rows = skewed[start : start + step]
        scores[rows] = _look_up(table[start : start + step], scores[rows])
    if len(skewed) < len(mean):
        factor, shift = sd * (width > 0), mean.copy()
        factor[skewed], shift[skewed] = 1.0, 0.0
        scores *= factor[:, None]
        scores += shift[:, None]
    return scores


def _quantile_table(distance: Floats, mse: Floats, width: Floats) -> Floats:
    """Return (C, grid) the distances from the nearer bound."""
    # Nothing that varies has its mean on a bound. An exponential about it has the right MSE.
    on_edge = distance <= 1e-6 * np.sqrt(mse)
    distance = np.where(on_edge, np.minimum(np.sqrt(mse / 2), width / 2), distance)
    variance = np.where(on_edge, mse / 2, mse)

    two_sided, share = np.isfinite(width), distance / width
    spread = np.minimum(variance / (distance * (width - distance)), _MOST_SPREAD)
    total = divide(1 - spread, spread)
    a, b = np.where(two_sided, share * total, distance**2 / variance), (1 - share) * total
    table, previous = np.empty((len(a), len(_GRID))), np.inf
    for least, n_nodes in _NODES:
        chosen, previous = (a >= least) & (a < previous), least
        beta, gamma = chosen & two_sided, chosen & ~two_sided
        if not chosen.any():
            continue
        levels, spline = _spline(n_nodes)
        exact = np.clip(betaincinv(a[beta, None], b[beta, None], levels), 1e-300, 1 - 1e-16)
        table[beta] = expit(logit(exact) @ spline) * width[beta, None]
        exact = np.maximum(gammaincinv(a[gamma, None], levels), 1e-300)
        table[gamma] = np.exp(np.log(exact) @ spline) * (distance[gamma] / a[gamma])[:, None]
    return np.maximum.accumulate(table, axis=1)  # A spline may ripple where the values level off.


@cache
def _spline(n_nodes: int) -> tuple[Floats, Floats]:
    """Return the nodes' probabilities, and the matrix that carries their values to the grid."""
    nodes = np.linspace(-_REACH, _REACH, n_nodes)
    return ndtr(nodes), make_interp_spline(nodes, np.eye(n_nodes), k=5)(_GRID).T


def _look_up(table: Floats, scores: Floats) -> Floats:
    """Interpolate each row's table (m, grid) at its scores (m, n), which are overwritten."""
    scores *= _STEPS / (2 * _REACH)
    scores += _STEPS / 2
    np.clip(scores, 0, _STEPS - 1e-6, out=scores)
    place = scores.astype(np.intp)
    scores -= place
    place += np.arange(0, table.size, table.shape[1])[:, None]
    scores *= np.diff(table.ravel()).take(place)
    scores += table.take(place)
    return scores
