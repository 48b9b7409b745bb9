"""The normal family from unit rows, as the textbook has it or adapted to the population.

The adaptive model is ``y = x'β + s (g + z'α + r + u + e)``, with the scale s and the curve g of
`shape`, and the area's context z. Divided by s it is a nested-error model again.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..arrays import Floats, Groups, Ints, Mask, divide, pad
from ..basis import Basis
from ..design import Design
from .effects import Structure
from .normal import Allowance, MeanErrors, NormalModel, Within, cluster_errors, fit_normal
from .result import Fit
from .shape import N_RAMPS, Shape, excess_variance, index_of, variance_by_piece, variance_slope

# One pass over the census: a function of (area, x, count), and how to combine two results.
Reduce = Callable[[Callable[..., Any], Callable[[Any, Any], Any]], Any]

# A spread that is fitted to the bulk of the sample may overshoot in its tail.
_SLOPE_SHARES = np.array([1.0, 0.6])
_TILT = 0.5  # An effect's slope on the standardized index, over the effect's own size.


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

    @cached_property
    def area(self) -> Ints:
        return self.groups.spread(np.arange(len(self.groups.counts)))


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
    projection: Floats  # (basis columns, p) from its coefficients to the nearest linear fit's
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


def _standardized(rows: Floats, known: Mask) -> Floats:
    """Return those rows of (c, A) that vary, with 0 for unknown areas and for an unseen one."""
    if not known.any():
        return np.zeros((0, len(known) + 1))
    own = rows[:, known]
    varies = own.std(axis=1) > 1e-9 * np.abs(own).max(axis=1)
    scores = (rows[varies] - own[varies].mean(axis=1)[:, None]) / own[varies].std(axis=1)[:, None]
    return pad(np.where(known, scores, 0.0), len(known) + 1)


@dataclass(frozen=True, eq=False)
class _Averages:
    """Over each area's population, under one `Shape` or none."""

    scale: Floats  # (A,) of s
    ramps: Floats  # (1 + ramps, A) of s times each ramp; no rows without a shape
    squares: Floats  # (pieces, A) of s², with 0 outside the piece

    @classmethod
    def plain(cls, n_areas: int) -> _Averages:
        return cls(np.ones(n_areas), np.zeros((0, n_areas)), np.ones((1, n_areas)))


def _under_each_slope(
    units: Units, shape: Shape, reduce: Reduce
) -> list[tuple[Shape | None, _Averages]]:
    n_areas = len(units.size)
    sums = reduce(partial(shape.sums, n_areas), np.add)
    if (absent := sums[0, 0] == 0).any():  # There the sample stands in for the census.
        sums += absent * shape.sums(n_areas, units.area, units.x, np.abs(units.weight))
    means = divide(sums, sums[:, :1], 1.0)
    return [
        (replace(shape, slopes=slope[None]), _Averages(own[1], own[1:-N_RAMPS], own[-N_RAMPS:]))
        for slope, own in zip(shape.slopes, means, strict=True)
    ]


def fit_units(
    units: Units, structure: Structure, adaptive: bool, reduce: Reduce | None
) -> list[UnitFit]:
    """``reduce`` is None where only the population's means are known."""
    groups, n_areas = units.groups, len(units.size)
    plain = units.basis.apply(units.x)
    line = plain @ units.y / len(units.y)
    rest = units.y - line @ plain
    unit = max(float(rest.std()), 1e-13 * float(np.abs(units.y).max()), 1e-100)
    whole = groups.counts >= units.size[: len(groups.counts)] - 1e-9
    units = replace(units, weight=np.where(groups.spread(whole), 1.0, units.weight))
    columns = Columns(units.basis, line, unit, np.zeros((0, n_areas + 1)))
    if not adaptive:
        return [_fit_one(units, structure, columns, _Averages.plain(n_areas), False, None)]

    known = units.size > 0
    log_size = np.log(np.where(known, units.size, 1.0))
    if known.any() and np.ptp(log_size[known]) > 0:
        centred = log_size - log_size[known].mean()
        structure = replace(structure, log_size=np.where(known, centred, 0.0))
    shapes: list[tuple[Shape | None, _Averages]] = [(None, _Averages.plain(n_areas))]
    if reduce is not None and len(units.x) and np.ptp(units.y) > 0:
        shape = _fit_shape(units, np.vstack([plain, rest]), line, reduce)
        shapes = shapes if shape is None else _under_each_slope(units, shape, reduce)
    means = units.basis.apply(units.means)[units.basis.matrix.any(axis=0)]
    fits: list[UnitFit] = []
    for shape, averages in shapes:
        of_covariates = _standardized(means / averages.scale, np.ones(n_areas, dtype=bool))
        context = np.vstack([_standardized(log_size[None], known), of_covariates])
        start = fits[-1].fit.posterior.weight @ fits[-1].fit.scores if fits else None
        adapted = replace(columns, context=context, shape=shape)
        fits.append(_fit_one(units, structure, adapted, averages, True, start))
    return fits


@dataclass(frozen=True, eq=False)
class _Shares:
    """(n,) each unit's share of its area's two means, once y is divided by s."""

    groups: Groups
    of_sample: Floats
    of_population: Floats
    squares: Floats  # (pieces, A) the latter's squares, added over the population

    def errors(self, variance: Floats, piece: Ints | int = 0) -> MeanErrors:
        """Return them where the units have a variance (pieces,) that depends on their piece."""
        weighted, n_areas = self.of_sample * variance[piece], self.squares.shape[1]
        sums = self.groups.sum(weighted * np.array([self.of_sample, self.of_population]))
        return MeanErrors(pad(sums[0], n_areas), pad(sums[1], n_areas), variance @ self.squares)


def _allowance(
    units: Units, shape: Shape | None, residual: Floats, shares: _Shares, model: NormalModel
) -> Allowance:
    groups, n_areas = units.groups, len(units.size)
    within = residual - groups.spread(groups.sum(residual) / groups.counts)
    excess = pad(excess_variance(within, groups), n_areas)
    if shape is None:
        return Allowance(excess, model.units)
    index = shape.index(units.x)
    piece, ramps = shape.pieces(index), slice(model.n_flat + 1, model.n_flat + model.n_curve)
    actual = shares.errors(variance_by_piece(piece, residual**2), piece)
    # The ramps add up to the index, in steps from the start of its range.
    place, weight = (index - shape.start) / shape.step, units.weight * shape.scales(index)[0]
    means = np.array([model.observed[ramps].sum(axis=0), model.target[ramps].sum(axis=0)])
    means = divide(means - weight @ place / weight.sum(), place.std(keepdims=True)) * _TILT
    return Allowance(excess, actual, means[0] * model.sampled, means[1])


def _fit_one(
    units: Units,
    structure: Structure,
    columns: Columns,
    averages: _Averages,
    adaptive: bool,
    start: Floats | None,
) -> UnitFit:
    groups, design, n_areas = units.groups, units.design, len(units.size)
    own, line, scale = columns.at(units.x, units.area)
    values = np.vstack([own, (units.y - line) / scale])
    inverse_size, factor = np.nan_to_num(divide(1.0, units.size)), columns.unit * averages.scale
    shares = _Shares(
        groups,
        groups.shares(units.weight * scale),
        scale * (inverse_size / factor)[units.area],
        averages.squares * inverse_size / averages.scale**2,
    )
    means = units.basis.apply(units.means)
    target = np.vstack(
        [np.vstack([means, averages.ramps]) / averages.scale, columns.context[:, :-1]]
    )
    model = NormalModel(
        structure,
        observed=pad(groups.sum(values * shares.of_sample), n_areas),
        target=target,
        units=shares.errors(np.ones(len(averages.squares))),
        sampled=np.arange(n_areas) < len(groups.counts),
        n_flat=len(means),
        n_curve=len(averages.ramps),
        within=Within.of(values, groups, design),
        clusters=None
        if design is None
        else cluster_errors(shares.of_sample, shares.of_population, design),
        n_units=len(units.y),
    )
    floor = -np.inf
    if adaptive:
        residual = _residuals(np.vstack([own[: len(means)], values[-1]]), groups)[1]
        model = replace(model, allowance=_allowance(units, columns.shape, residual, shares, model))
        floor = 0.0 if units.y.min() >= 0 else floor
    shift = columns.line @ means
    fit = fit_normal(model, start).rescaled(shift, factor, floor)
    synthetic = np.maximum(shift + factor * (fit.regression.coef @ target), floor)
    projection = (own[: len(means)] * (scale**2 / columns.unit)) @ own.T / len(scale)
    return UnitFit(fit, columns, synthetic, projection, factor)
