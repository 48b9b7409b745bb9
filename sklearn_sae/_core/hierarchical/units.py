"""The normal family from unit rows, as the textbook has it or adapted to the population.

The adaptive model is ``y = x'β + s (g + z'α + r + u + e)``, with the scale s and the curve g of
`shape`, and the area's context z. Divided by s it is a nested-error model again.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Floats, Groups, divide, pad
from ..basis import Basis
from ..design import Design
from .effects import Structure
from .normal import MeanErrors, NormalModel, Within, cluster_errors, fit_normal
from .result import Fit
from .shape import N_RAMPS, Shape, excess_variance, index_of, variance_slope

# One pass over the census: a function of (area, x, count), and how to combine two results.
Reduce = Callable[[Callable[..., Any], Callable[[Any, Any], Any]], Any]

_SLOPE_SHARES = np.array([1.0, 0.6])  # A spread fitted to the sample's bulk overshoots in its tail.


@dataclass(frozen=True, eq=False)
class Units:
    """A sample of n units in D areas, and the population of A areas."""

    x: Floats  # (q, n)
    y: Floats
    weight: Floats
    groups: Groups
    design: Design | None  # if there is a cluster effect
    basis: Basis
    means: Floats  # (q, A)
    size: Floats  # (A,) NaN where it is unknown


@dataclass(frozen=True, eq=False)
class Columns:
    """How one model makes its columns, and what their coefficients mean in the units of y."""

    basis: Basis
    line: Floats  # (p,) the coefficients that were taken out of y
    unit: float  # what the rest was divided by
    context: Floats  # (c, A + 1)
    shape: Shape | None = None  # with one slope

    def at(self, x: Floats, area: np.ndarray) -> tuple[Floats, Floats, Floats]:
        """Return the columns of rows (q, m), and (m,) each row's line and scale."""
        plain, scale = self.basis.apply(x), np.ones(len(area))
        parts = [plain]
        if self.shape is not None:
            index = self.shape.index(x)
            scale = self.shape.scales(index)[0]
            parts = [plain / scale, self.shape.ramps(index)]
        return np.vstack([*parts, self.context[:, area]]), self.line @ plain, scale * self.unit


@dataclass(frozen=True, eq=False)
class UnitFit:
    """One of the models that are mixed."""

    fit: Fit
    columns: Columns
    synthetic: Floats  # (A,)
    projection: Floats  # (basis columns, p) from its coefficients to the nearest plane's
    scale: Floats  # (A,) from its units to those of y


def _residuals(values: Floats, groups: Groups) -> tuple[Floats, Floats]:
    """Fit the last row to the others roughly; return the coefficients and the units' errors."""
    means = groups.sum(values) / groups.counts
    partly = values - groups.spread(means * (1 - (1 + 0.1 * groups.counts) ** -0.5))
    gram = partly @ partly.T
    coef = np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1], rcond=1e-12)[0]
    residual = values[-1] - coef @ values[:-1]
    shrunk = groups.sum(residual) / (groups.counts + 10)
    return coef, residual - groups.spread(shrunk)


def _fit_shape(units: Units, values: Floats, line: Floats, reduce: Reduce) -> Shape | None:
    """Alternate between the line and the spread about it."""
    scale: Floats | float = 1.0
    for _ in range(3):
        coef, residual = _residuals(values / scale, units.groups)
        index = index_of(units.basis.to_original() @ (line + coef), units.x, units.y, units.weight)
        own = index(units.x)
        slope = variance_slope(own, (residual * scale) ** 2, index.positive)
        scale = np.exp(slope / 2 * (own - own.mean()))
    low, high = np.maximum(reduce(index.ends, np.maximum), [-own.min(), own.max()]) * [-1, 1]
    if high - low <= 1e-9 * max(abs(low), abs(high)):
        return None
    return Shape(index, float(own.mean()), slope * _SLOPE_SHARES, low, (high - low) / N_RAMPS)


def _standardized(rows: Floats, known: np.ndarray) -> Floats:
    """Return those rows of (c, A) that vary, with 0 for unknown areas and for an unseen one."""
    if not known.any():
        return np.zeros((0, len(known) + 1))
    own = rows[:, known]
    varies = own.std(axis=1) > 1e-9 * np.abs(own).max(axis=1)
    scores = (rows[varies] - own[varies].mean(axis=1)[:, None]) / own[varies].std(axis=1)[:, None]
    return pad(np.where(known, scores, 0.0), len(known) + 1)


def fit_units(
    units: Units, structure: Structure, adaptive: bool, reduce: Reduce | None
) -> list[UnitFit]:
    """``reduce`` is None where only the population's means are known."""
    groups, n_areas = units.groups, len(units.size)
    plain = units.basis.apply(units.x)
    line = plain @ units.y / len(units.y)
    rest = units.y - line @ plain
    unit = max(float(rest.std()), 1e-13 * float(np.abs(units.y).max()), 1e-150)
    whole = groups.counts >= units.size[: len(groups.counts)] - 1e-9
    units = replace(units, weight=np.where(groups.spread(whole), 1.0, units.weight))
    columns = Columns(units.basis, line, unit, np.zeros((0, n_areas + 1)))
    means = units.basis.apply(units.means)
    even = np.ones((3, n_areas))
    if not adaptive:
        return [_fit_one(units, structure, columns, even, False, None)]

    known = units.size > 0
    log_size = np.log(np.where(known, units.size, 1.0))
    if known.any() and np.ptp(log_size[known]) > 0:
        centred = log_size - log_size[known].mean()
        structure = replace(structure, log_size=np.where(known, centred, 0.0))
    shape = None
    if reduce is not None and len(units.x) and np.ptp(units.y) > 0:
        shape = _fit_shape(units, np.vstack([plain, rest]), line, reduce)
    sums, shapes = even[None], [shape]
    if shape is not None:
        assert reduce is not None
        sums = reduce(partial(shape.sums, n_areas), np.add)
        absent = sums[0, 0] == 0
        if absent.any():
            area = groups.spread(np.arange(len(groups.counts)))
            sums += absent * shape.sums(n_areas, area, units.x, np.abs(units.weight))
        sums = divide(sums, sums[:, :1], 1.0)
        shapes = [replace(shape, slopes=slope[None]) for slope in shape.slopes]
    fits: list[UnitFit] = []
    for one, own in zip(shapes, sums, strict=True):
        slopes = means[np.abs(units.basis.matrix).any(axis=0)]
        context = np.vstack(
            [
                _standardized(log_size[None], known),
                _standardized(slopes / own[2], np.ones(n_areas, dtype=bool)),
            ]
        )
        start = fits[-1].fit.posterior.weight @ fits[-1].fit.scores if fits else None
        adapted = replace(columns, context=context, shape=one)
        fits.append(_fit_one(units, structure, adapted, own, True, start))
    return fits


def _fit_one(
    units: Units,
    structure: Structure,
    columns: Columns,
    averages: Floats,
    adaptive: bool,
    start: Floats | None,
) -> UnitFit:
    """``averages`` (3 + ramps, A) are the population's, of what `Shape.sums` adds up."""
    groups, design, n_areas = units.groups, units.design, len(units.size)
    own, line, scale = columns.at(units.x, groups.spread(np.arange(len(groups.counts))))
    values = np.vstack([own, (units.y - line) / scale])
    share, mean_scale = groups.shares(units.weight * scale), averages[2]
    inverse_size = np.nan_to_num(divide(1.0, units.size))
    least = scale / columns.unit * groups.spread((inverse_size / mean_scale)[: len(groups.counts)])
    sums = pad(groups.sum(np.array([share**2, share * least])), n_areas)
    errors = MeanErrors(sums[0], sums[1], inverse_size * averages[1] / mean_scale**2)

    means, n_curve = units.basis.apply(units.means), 0 if columns.shape is None else N_RAMPS + 1
    target = np.vstack(
        [means / mean_scale, averages[2 : 2 + n_curve] / mean_scale, columns.context[:, :-1]]
    )
    within = Within.of(values, groups, design)
    model = NormalModel(
        *(structure, pad(groups.sum(values * share), n_areas), target, errors),
        *(np.arange(n_areas) < len(groups.counts), len(means), n_curve),
        within=within,
        clusters=None if design is None else cluster_errors(share, least, design),
        n_units=len(units.y),
    )
    if adaptive:
        residual = _residuals(np.vstack([own[: len(means)], values[-1]]), groups)[1]
        residual -= groups.spread(groups.sum(residual) / groups.counts)
        model = replace(model, excess=pad(excess_variance(residual, groups), n_areas))
    shift, factor = columns.line @ means, columns.unit * mean_scale
    fit = fit_normal(model, start).rescaled(shift, factor)
    synthetic = shift + factor * (fit.regression.coef @ target)
    projection = (own[: len(means)] * (scale**2 / columns.unit)) @ own.T / len(scale)
    return UnitFit(fit, columns, synthetic, projection, factor)
