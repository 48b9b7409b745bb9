"""How the units' spread and the regression's curve depend on the linear prediction ``m = x'β``.

The spread is a power of the mean (Carroll and Ruppert, 1988), and the curve a random walk of
straight pieces (Lang and Brezger, 2004). Both are functions of one *index* of m.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Groups, Ints, divide, sum_by

N_RAMPS = 8
_FLOOR = 0.1  # Of the mean of y. It keeps the spread off 0 where the line runs below it.
_RIDGE = 2.0
_VARIANCE_STEP = 0.5  # How far the log variance may stray from the power, from piece to piece.


@dataclass(frozen=True, eq=False)
class Index:
    """The logarithm of m for a response that is never negative, and otherwise m itself."""

    intercept: float
    coef: Floats  # (q,) on the covariates as given
    positive: bool
    low: float  # what is added before the logarithm, or the least value
    high: float

    def __call__(self, x: Floats) -> Floats:
        line = self.intercept + self.coef @ x
        if self.positive:
            return np.log(self.low + np.maximum(line, 0.0))
        return np.clip(line, self.low, self.high)

    def ends(self, area: Ints, x: Floats, count: Floats | None) -> Floats:
        """Return minus the least value in some of the census, and the greatest."""
        index = self(x) if count is None else self(x)[count > 0]
        return np.array([-index.min(initial=np.inf), index.max(initial=-np.inf)])


def index_of(coef: Floats, x: Floats, y: Floats, weight: Floats) -> Index:
    """``coef`` is the intercept and the slopes."""
    if y.min() >= 0:
        return Index(
            float(coef[0]), coef[1:], True, _FLOOR * float(weight @ y / weight.sum()), np.inf
        )
    line = coef[0] + coef[1:] @ x
    return Index(float(coef[0]), coef[1:], False, float(line.min()), float(line.max()))


def variance_slope(index: Floats, squares: Floats, bounded: bool) -> float:
    """Regress squared residuals on the index, as gamma variables with a log link."""
    spread = index.std()
    if spread <= 1e-9 * np.abs(index).max() or not squares.any():
        return 0.0
    score, slope = (index - index.mean()) / spread, 0.0
    for _ in range(30):
        ratio = squares * np.exp(-slope * score)
        ratio /= ratio.sum()
        mean = ratio @ score
        # With the intercept profiled out, the likelihood is concave in the slope.
        curvature = ratio @ (score - mean) ** 2 + _RIDGE / len(score)
        step = np.clip((mean - _RIDGE * slope / len(score)) / curvature, -0.5, 0.5)
        slope += step
        if abs(step) < 1e-3:
            break
    most = 2.0 if bounded else 6.0 / np.ptp(index)
    return float(np.clip(slope / spread, -most, most))


@dataclass(frozen=True, eq=False)
class Shape:
    """The units' scale ``s``, and ramps that rise from 0 to 1 in turn across the index's range."""

    index: Index
    centre: float  # the index at which s is 1
    slopes: Floats  # (M,) of log s², one for each of the models that are mixed
    start: float
    step: float

    def _place(self, index: Floats) -> Floats:
        return np.clip((index - self.start) / self.step, 0.0, N_RAMPS)

    def scales(self, index: Floats) -> Floats:
        """Return (M, m)."""
        inside = self.start + self.step * self._place(index)
        return np.exp(self.slopes[:, None] / 2 * (inside - self.centre))

    def ramps(self, index: Floats) -> Floats:
        """Return (1 + ramps, m), with a constant first."""
        return np.clip(self._place(index) - np.arange(-1, N_RAMPS)[:, None], 0.0, 1.0)

    def pieces(self, index: Floats) -> Ints:
        """Return which ramp is rising at each."""
        return np.minimum(self._place(index).astype(np.intp), N_RAMPS - 1)

    def sums(self, n_areas: int, area: Ints, x: Floats, count: Floats | None) -> Floats:
        """Return (M, 2 + 2 ramps, A) the areas' sums of 1, of s times each of `ramps`, and of s²
        within each of the `pieces`."""
        index = self.index(x)
        piece = self.pieces(index)
        key, risen, result = piece * n_areas + area, self._place(index) - piece, []
        for scale in self.scales(index):
            weight = scale if count is None else scale * count
            on, part, squares = (
                sum_by(key, values, N_RAMPS * n_areas).reshape(N_RAMPS, n_areas)
                for values in (weight, weight * risen, weight * scale)
            )
            beyond = np.cumsum(on[::-1], axis=0)[::-1]
            units = sum_by(area, count, n_areas)
            result.append(np.vstack([units, beyond[0], part + beyond - on, squares]))
        return np.array(result)


def variance_by_piece(piece: Ints, squares: Floats) -> Floats:
    """Return (ramps,) the units' variance over its mean, smoothed as a random walk in logs."""
    if not squares.any():
        return np.ones(N_RAMPS)
    squares = squares / squares.mean()
    count, total = sum_by(piece, None, N_RAMPS), sum_by(piece, squares, N_RAMPS)
    relative = divide(squares, divide(total, count)[piece], 1.0)
    dispersion = max(float(np.mean((relative - 1) ** 2)), 2.0)
    steps, log = np.diff(np.eye(N_RAMPS), axis=0), np.zeros(N_RAMPS)
    penalty = steps.T @ steps * dispersion / _VARIANCE_STEP**2
    for _ in range(12):
        own = total * np.exp(-log)
        log += np.linalg.solve(
            penalty + np.diag(np.maximum(own, count)), own - count - penalty @ log
        )
    return np.exp(log)


def excess_variance(residual: Floats, groups: Groups) -> Floats:
    """Return (D,) by what share each area's unit variance is above the pooled one, or 0.

    Each is shrunk by credibility (Bühlmann and Straub, 1970), with noise from fourth moments.
    """
    df = groups.counts - 1.0
    squares = residual**2 * groups.spread(groups.counts / np.maximum(df, 1))
    used = df > 0
    if used.sum() < 3 or not squares.any():
        return np.zeros(len(df))
    squares /= squares[groups.spread(used)].mean()
    own = groups.sum(squares) / groups.counts
    noise = ((squares - groups.spread(own)) ** 2).sum() / np.maximum(df[used] - 1, 0).sum().clip(1)
    noise = max(noise, 2.0)
    total = df.sum()
    between = (df @ (own - 1) ** 2 - (used.sum() - 1) * noise) / (total - df @ df / total)
    between = max(between, 0.0)
    return np.maximum(own - 1, 0.0) * df * between / (df * between + noise)
