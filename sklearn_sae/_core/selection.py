"""Stepwise search, and the linear models' maximum likelihood for any subset of columns.

Given the variance ratios, a linear model sees its data only through one matrix of
cross-products, and a subset of columns through a submatrix. The matrices are formed once,
on a grid of ratios. A candidate model then costs a few small Cholesky factorizations.
The criteria are those of Akaike (1974) and Schwarz (1978).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.polynomial import polynomial
from scipy.linalg.lapack import dpstrf

from .arrays import Floats, Groups, Ints

_RATIO_STEP = 0.5  # In logarithms. The curves' singularities lie pi off that axis.
_CLUSTER_STEP = 0.25
_STENCIL = 9  # Grid points through which a polynomial is laid.
_COLLINEAR = 1e-12  # The share of a column's sum of squares that the others must leave.
_RIDGE = 1e-14


def stepwise(
    n_terms: int, criterion: Callable[[tuple[int, ...]], float]
) -> dict[tuple[int, ...], float]:
    """Start from no term, and add or drop the one that lowers the criterion most.

    Returns the criterion of every subset tried, in the order of trial.
    """
    current: tuple[int, ...] = ()
    tried = {current: criterion(current)}
    while n_terms:
        moves = [tuple(sorted(set(current) ^ {term})) for term in range(n_terms)]
        tried |= {move: criterion(move) for move in moves if move not in tried}
        best = min(moves, key=tried.__getitem__)
        # A term that the others determine changes the criterion by rounding alone.
        if not tried[best] < tried[current] - 1e-6:
            break
        current = best
    return tried


class Likelihood(Protocol):
    """A model's maximum likelihood as a function of the covariates that it is given."""

    @property
    def n_rows(self) -> int:
        """The sample size that BIC uses."""

    def __call__(self, covariates: Sequence[int]) -> tuple[float, int]:
        """Return -2 log L, infinite if there is no fit, and the number of parameters."""


def _lowest(values: Floats) -> float:
    """Return the place of the minimum of a smooth curve on an even grid."""
    best, half = int(values.argmin()), _STENCIL // 2
    if best in (0, len(values) - 1):
        return best
    first = int(np.clip(best - half, 0, len(values) - _STENCIL))
    places = np.arange(first, first + _STENCIL) - best
    curve = np.linalg.solve(polynomial.polyvander(places, _STENCIL - 1), values[places + best])
    roots = polynomial.polyroots(polynomial.polyder(curve)).real
    near = np.append(roots[np.abs(roots) < 1], 0.0)
    return best + float(near[polynomial.polyval(near, curve).argmin()])


@dataclass(frozen=True)
class _Means:
    """Independent rows of variance ``ratio + k``, and what varies within them.

    The last of the ``P`` columns is the response.
    """

    values: Floats  # (D, P)
    k: Floats  # (D,)
    within: Floats  # (P, P)
    n_rows: int
    known: bool  # the variances are known, not just their shape
    constant: float

    def _matrix(self, ratio: float, values: Floats, within: Floats) -> Floats:
        scaled = values / np.sqrt(ratio + self.k)[:, None]
        return within + scaled.T @ scaled

    @cached_property
    def _grid(self) -> tuple[Floats, Floats, Floats]:
        top = max(np.log(self.k.max()), 0.0) + 16
        ratios = np.exp(np.arange(np.log(self.k.min()) - 12, top, _RATIO_STEP))
        matrices = np.stack([self._matrix(at, self.values, self.within) for at in ratios])
        return ratios, matrices, np.log(ratios[:, None] + self.k).sum(axis=1)

    def _deviance(self, matrices: Floats, log_determinant: Floats) -> Floats:
        diagonal = np.einsum("gii->gi", matrices)
        diagonal += _RIDGE * diagonal + 1e-300
        q, n = np.linalg.cholesky(matrices)[:, -1, -1] ** 2, self.n_rows
        fit = q + n * np.log(2 * np.pi) if self.known else n * (1 + np.log(2 * np.pi * q / n))
        return fit + log_determinant + self.constant

    def least_deviance(self, columns: Ints) -> float:
        """Find the best ratio on the grid, then evaluate there and at zero exactly."""
        ratios, matrices, log_determinant = self._grid
        place = _lowest(self._deviance(matrices[:, columns[:, None], columns], log_determinant))
        final = np.array([ratios[0] * np.exp(place * _RATIO_STEP), 0.0])
        values, within = self.values[:, columns], self.within[columns[:, None], columns]
        matrices = np.stack([self._matrix(at, values, within) for at in final])
        return float(self._deviance(matrices, np.log(final[:, None] + self.k).sum(axis=1)).min())


@dataclass(frozen=True)
class _Columns:
    """How the covariates, an intercept and the response were standardized."""

    gram: Floats  # (P, P) mean products; the intercept comes before the response
    intercept: bool
    scale: float  # of the response

    @classmethod
    def of(cls, x: Floats, y: Floats, intercept: bool) -> tuple[_Columns, Floats]:
        """Return the description, and the standardized values (P, m)."""
        values = np.vstack([x, np.ones_like(y), y])
        if intercept:
            # Going through the first row makes a constant's deviations exactly zero.
            values -= values[:, :1].copy()
            values -= values.mean(axis=1, keepdims=True)
            values[-2] = 1.0
        scale = np.sqrt(np.einsum("pm,pm->p", values, values) / len(y))
        scale[scale == 0] = 1.0
        values /= scale[:, None]
        return cls(values @ values.T / len(y), intercept, float(scale[-1])), values

    def independent(self, covariates: Sequence[int]) -> Ints:
        """Return the places of a basis among some covariates and the intercept, then of y."""
        last = len(self.gram) - 1
        columns = np.array([*covariates, *[last - 1] * self.intercept], dtype=np.intp)
        if len(columns):
            _, order, rank, _ = dpstrf(self.gram[columns[:, None], columns], tol=_COLLINEAR)
            columns = columns[order[:rank] - 1]
        return np.append(columns, last)


def _pool(values: Floats, weight: Floats, groups: Groups) -> tuple[Floats, Floats]:
    """Return the weighted means (G, P) of (P, m), and the products (P, P) about them."""
    means, within = np.empty((len(groups.counts), len(values))), np.zeros((len(values),) * 2)
    for owners, rows, part in groups.chunks(len(values)):
        mean, deviation = part.centre(values[:, rows], part.shares(weight[rows]))
        deviation *= np.sqrt(weight[rows])
        means[owners] = mean.T
        within += deviation @ deviation.T
    return means, within


@dataclass(frozen=True)
class _Clustered:
    """The three-level model: for each ratio of the cluster variance, a model of area means."""

    clusters: _Means
    by_area: Groups
    _levels: dict[float, _Means] = field(default_factory=dict)

    def _at(self, ratio: float) -> _Means:
        if ratio not in self._levels:
            low = self.clusters
            weight = 1 / (ratio + low.k)
            total = self.by_area.sum(weight)
            means, between = _pool(low.values.T, weight, self.by_area)
            constant = low.constant - np.log(weight).sum() + np.log(total).sum()
            level = _Means(means, 1 / total, low.within + between, low.n_rows, False, constant)
            self._levels[ratio] = level
        return self._levels[ratio]

    def least_deviance(self, columns: Ints) -> float:
        """Scan the cluster ratio coarsely, then walk down its fine grid."""
        ratios = np.exp(np.arange(np.log(self.clusters.k.min()) - 10, 10, _CLUSTER_STEP))
        values = np.full(len(ratios), np.inf)
        wanted = np.arange(0, len(ratios), 8)
        while len(wanted):
            values[wanted] = [self._at(ratio).least_deviance(columns) for ratio in ratios[wanted]]
            first = np.clip(values.argmin() - _STENCIL // 2, 0, len(ratios) - _STENCIL)
            wanted = first + np.flatnonzero(np.isinf(values[first : first + _STENCIL]))
        # Interpolation is coarser here: the curve has a kink where the area variance hits zero.
        low, best = self.clusters, ratios[0] * np.exp(_lowest(values) * _CLUSTER_STEP)
        part = replace(low, values=low.values[:, columns], within=low.within[columns][:, columns])
        exact = _Clustered(part, self.by_area)._at(best).least_deviance(np.arange(len(columns)))
        return min(exact, values.min(), self._at(0.0).least_deviance(columns))


@dataclass(frozen=True)
class LinearLikelihood:
    """The `Likelihood` of a linear mixed model. It keeps no unit."""

    model: _Means | _Clustered
    columns: _Columns
    n_rows: int
    n_variances: int

    def __call__(self, covariates: Sequence[int]) -> tuple[float, int]:
        """Return -2 log L, infinite if there is no fit, and the number of parameters."""
        columns = self.columns.independent(covariates)
        n_coef = len(columns) - 1
        deviance = self.model.least_deviance(columns) if n_coef < self.n_rows else np.inf
        return deviance + 2 * self.n_rows * np.log(self.columns.scale), n_coef + self.n_variances


def unit_likelihood(
    x: Floats, y: Floats, groups: Groups, by_area: Groups | None, intercept: bool
) -> LinearLikelihood:
    """Reduce ``x`` (q, n) and ``y`` (n,). ``groups`` are areas, or clusters given ``by_area``."""
    columns, values = _Columns.of(x, y, intercept)
    means, within = _pool(values, np.ones(len(y)), groups)
    level = _Means(means, 1 / groups.counts, within, len(y), False, np.log(groups.counts).sum())
    if by_area is None:
        return LinearLikelihood(level, columns, len(y), 2)
    return LinearLikelihood(_Clustered(level, by_area), columns, len(y), 3)


def area_likelihood(
    x: Floats, y: Floats, c: Floats, known: bool, intercept: bool
) -> LinearLikelihood:
    """Take ``x`` (q, D) and ``y`` (D,); ``c`` > 0 are the sampling variances, or their shape."""
    columns, values = _Columns.of(x, y, intercept)
    k = c / columns.scale**2 if known else c
    level = _Means(values.T, k, np.zeros_like(columns.gram), len(y), known, 0.0)
    return LinearLikelihood(level, columns, len(y), 1 if known else 2)
