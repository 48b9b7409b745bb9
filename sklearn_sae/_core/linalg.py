"""Many small symmetric systems at once.

Cholesky factorization: Golub and Van Loan (2013), chapter 4.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Floats, Groups, Ints, divide

_MAX_PAIRED_COLUMNS = 24  # Past this, storing all column products costs too much.
_PIVOT_TOLERANCE = 1e-11


@dataclass(frozen=True)
class AreaMatrix:
    """Covariates with one row for each area; ``values`` is (D, p)."""

    values: Floats

    @cached_property
    def columns(self) -> Floats:
        """(p, D), with each column's values together in memory."""
        return np.ascontiguousarray(self.values.T)

    @cached_property
    def _pairs(self) -> tuple[Floats, Ints]:
        p = self.values.shape[1]
        row, column = np.nonzero(np.tri(p))
        place = np.empty((p, p), dtype=np.intp)
        place[row, column] = place[column, row] = np.arange(len(row))
        return np.ascontiguousarray((self.columns[row] * self.columns[column]).T), place

    def gram(self, weight: Floats) -> Floats:
        """Return the sum of ``w x x'`` for each row of weights: (B, D) to (B, p, p)."""
        x = self.values
        if len(weight) == 1:
            return ((x.T * weight) @ x)[None]
        if x.shape[1] > _MAX_PAIRED_COLUMNS:
            return np.stack([(weight * column) @ x for column in x.T], axis=1)
        products, place = self._pairs
        return (weight @ products)[:, place]


def apply(matrices: Floats, vectors: Floats) -> Floats:
    """Multiply (B, p, p) by (B, p)."""
    return np.einsum("...ij,...j->...i", matrices, vectors)


def trace_of_product(left: Floats, right: Floats) -> Floats:
    """Return tr(left right) for stacks of matrices."""
    return np.einsum("...ij,...ji->...", left, right)


def area_grams(x: Floats, weight: Floats, groups: Groups) -> Floats:
    """Return the lower triangles (p, p, D) of each area's sum of ``w x x'``."""
    grams = np.zeros((len(x), len(x), len(groups.counts)))
    for j, column in enumerate(x):
        grams[j:, j] = groups.sum(x[j:] * (weight * column))
    return grams


@dataclass(frozen=True)
class Cholesky:
    """Factors (p, p, D) of semi-definite matrices; a dependent column is all zero."""

    lower: Floats
    rank: Ints

    def solve(self, right: Floats) -> Floats:
        """Solve for (..., p, D), with 0 for the unknowns of dependent columns."""
        lower, result = self.lower, right.copy()
        inverse_pivot = divide(1.0, np.einsum("iid->id", lower))
        for j in range(len(lower)):
            result[..., j, :] *= inverse_pivot[j]
            result[..., j + 1 :, :] -= lower[j + 1 :, j] * result[..., j : j + 1, :]
        for j in reversed(range(len(lower))):
            result[..., j, :] *= inverse_pivot[j]
            result[..., :j, :] -= lower[j, :j] * result[..., j : j + 1, :]
        return result


def cholesky(grams: Floats, max_rank: Ints, scale: Floats | None = None) -> Cholesky:
    """Factor (p, p, D), skipping pivots that are negligible beside ``scale`` (p, D).

    LAPACK has no batched routine that survives a singular matrix, and in small
    areas singular matrices are the rule.
    """
    if scale is None:
        scale = np.einsum("iid->id", grams)
    lower = np.zeros_like(grams)
    rank = np.zeros(grams.shape[-1], dtype=np.intp)
    for j in range(len(grams)):
        column = grams[j:, j] - np.einsum("ikd,kd->id", lower[j:, :j], lower[j, :j])
        usable = (column[0] > _PIVOT_TOLERANCE * scale[j]) & (rank < max_rank)
        lower[j:, j] = column / np.sqrt(np.where(usable, column[0], np.inf))
        rank += usable
    return Cholesky(lower, rank)


def local_design(x: Floats, share: Floats, groups: Groups) -> tuple[Floats, Floats, Floats]:
    """Standardize (q, n) within areas and put an intercept first.

    Returns the design (q + 1, n), the means (q, D) and the multipliers (q, D),
    which are 0 for a column that varies in the area by rounding alone.
    """
    mean, deviation = groups.centre(x, share)
    spread = np.sqrt(groups.sum(deviation**2 * share))
    multiplier = divide(1.0, np.where(spread > 1e-14 * np.abs(mean), spread, 0.0))
    design = np.ones((len(x) + 1, x.shape[1]))
    np.multiply(deviation, groups.spread(multiplier), out=design[1:])
    return design, mean, multiplier
