"""The linear algebra of calibration, in two forms.

``Batched`` serves many areas with few totals. ``Wide`` serves one area with many, which
are then mostly indicators: it keeps those sparse, so a step costs the pairs of margins
that a unit belongs to, and not the square of their number.
These are the Newton equations of Deville and Särndal (1992).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, lapack

from .arrays import Floats, Groups, Mask, divide
from .linalg import area_grams, cholesky, local_design

Solver = Callable[[Floats], Floats]

_PIVOT_TOLERANCE = 1e-11
_SPARSE_SHARE = 0.2  # Of a column's values that may differ from zero.


class Constraints(Protocol):
    """The columns (p, n) whose weighted sums must reach ``totals``; the first is all ones."""

    @property
    def groups(self) -> Groups:
        """The areas of the units."""

    @property
    def totals(self) -> Floats:
        """(p, D) what the sums must come to."""

    def sums(self, share: Floats) -> Floats:
        """Return (p, D) the columns' sums under ``share`` (n,)."""

    def times(self, step: Floats) -> Floats:
        """Return (n,) the columns combined by their area's ``step`` (p, D)."""

    def solver(self, weight: Floats) -> Solver:
        """Factor each area's sum of ``w x x'``; dependent columns get a step of 0."""

    def select(self, areas: Mask) -> tuple[Self, Mask]:
        """Keep some areas, and return the mask of their units too."""

    def means(self, share: Floats) -> tuple[Floats, Floats]:
        """Return (q, D) the weighted sums of the original covariates, and of their sizes."""


@dataclass(frozen=True)
class Batched:
    """Dense columns, standardized within each of several areas."""

    x: Floats  # (q, n), of all the areas that it began with
    design: Floats
    totals: Floats
    groups: Groups

    @classmethod
    def of(cls, x: Floats, share: Floats, target: Floats, groups: Groups) -> Batched:
        design, mean, multiplier = local_design(x, share, groups)
        totals = np.vstack([np.ones(len(groups.counts)), (target - mean) * multiplier])
        return cls(x, design, totals, groups)

    def sums(self, share: Floats) -> Floats:
        return self.groups.sum(self.design * share)

    def times(self, step: Floats) -> Floats:
        return np.einsum("pn,pn->n", self.design, self.groups.spread(step))

    def solver(self, weight: Floats) -> Solver:
        return cholesky(area_grams(self.design, weight, self.groups), self.groups.counts).solve

    def select(self, areas: Mask) -> tuple[Batched, Mask]:
        groups, units = self.groups.select(areas)
        return Batched(self.x, self.design[:, units], self.totals[:, areas], groups), units

    def means(self, share: Floats) -> tuple[Floats, Floats]:
        terms = self.x * share
        return self.groups.sum(terms), self.groups.sum(np.abs(terms))


@dataclass(frozen=True)
class Wide:
    """One area's columns: the dense ones standardized, then the sparse ones as they are."""

    dense: Batched
    thin: Any  # (s, n) a sparse array
    is_thin: Mask  # (q,)
    totals: Floats

    @classmethod
    def of(cls, x: Floats, share: Floats, target: Floats, groups: Groups) -> Wide:
        filled = x != 0
        counts = np.array([np.count_nonzero(row) for row in filled])
        is_thin = counts <= _SPARSE_SHARE * x.shape[1]
        filled[~is_thin] = False
        row, unit = np.divmod(np.flatnonzero(filled), x.shape[1])
        ends = np.concatenate([[0], np.cumsum(counts[is_thin])])
        thin = sparse.csr_array((x[row, unit], unit, ends), shape=(is_thin.sum(), x.shape[1]))
        dense = Batched.of(x[~is_thin], share, target[~is_thin], groups)
        return cls(dense, thin, is_thin, np.vstack([dense.totals, target[is_thin]]))

    @property
    def groups(self) -> Groups:
        return self.dense.groups

    @cached_property
    def _by_unit(self) -> Any:
        return self.thin.T.tocsr()

    def sums(self, share: Floats) -> Floats:
        return np.concatenate([self.dense.design @ share, self.thin @ share])[:, None]

    def times(self, step: Floats) -> Floats:
        k = len(self.dense.design)
        return step[:k, 0] @ self.dense.design + self._by_unit @ step[k:, 0]

    def _gram(self, weight: Floats) -> Floats:
        design, k = self.dense.design, len(self.dense.design)
        weighted, thin = design * weight, self.thin.copy()
        thin.data *= weight[thin.indices]
        gram = np.empty((len(self.totals),) * 2)
        gram[:k, :k] = weighted @ design.T
        gram[k:, :k] = self.thin @ weighted.T
        gram[:k, k:] = gram[k:, :k].T
        gram[k:, k:] = (thin @ self._by_unit).toarray()
        return gram

    def solver(self, weight: Floats) -> Solver:
        gram = self._gram(weight)
        unit = divide(1.0, np.sqrt(np.diag(gram)))
        gram *= unit
        gram *= unit[:, None]
        # The area's size is the first pivot, so that it is met whatever else is not.
        gram[0] *= 2
        gram[:, 0] *= 2
        unit[0] *= 2
        factor, pivots, rank, _ = lapack.dpstrf(gram.T, _PIVOT_TOLERANCE, lower=1, overwrite_a=1)
        rank = min(rank, len(weight))
        used, factor = pivots[:rank] - 1, np.asfortranarray(factor[:rank, :rank])

        def solve(gap: Floats) -> Floats:
            step = np.zeros_like(gap)
            if rank:
                step[used, 0] = cho_solve((factor, True), (gap[:, 0] * unit)[used], False, False)
            return step * unit[:, None]

        return solve

    def select(self, areas: Mask) -> tuple[Wide, Mask]:
        return self, self.groups.spread(areas)

    def means(self, share: Floats) -> tuple[Floats, Floats]:
        mean, size = np.empty((2, len(self.is_thin), 1))
        mean[~self.is_thin], size[~self.is_thin] = self.dense.means(share)
        mean[self.is_thin, 0] = self.thin @ share
        size[self.is_thin, 0] = abs(self.thin) @ np.abs(share)
        return mean, size
