"""A census, reduced to what a fitted logit model needs of it.

The estimates are exact sums over the rows. For their errors, the rows of an area are
pooled into ``C`` bins of the fitted logit. The bins' edges are fixed, so chunks add up.
It serves the empirical best predictor of Jiang and Lahiri (2001).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csc_matrix, csr_matrix

from ..arrays import Floats, Ints, divide, row_dot, sum_by
from ..basis import Basis
from .quadrature import normal_rule, odds_of

_BIN_WIDTH = 0.5  # In logits. It moves an MSE by about 1%, and no estimate.
_BINS = 64  # Logits past ±16 share the outermost bins.
_ROWS = 1024


@dataclass(frozen=True)
class CensusSums:
    """Sums over some rows of the census."""

    rates: Floats  # (2, A) of p given the sample, and of p without it
    keys: Ints  # (C,) sorted; the area times the number of bins, plus the bin
    counts: Floats  # (C,) units
    x: Floats  # (C, q) covariates


@dataclass(frozen=True)
class Predictor:
    """A fitted model, as the census sees it. It is sent to workers."""

    intercept: float
    coef: Floats  # (q,)
    sigma: float
    nodes: Floats  # (A, K) values of z given the sample
    mass: Floats  # (A, K) their probabilities

    def summarize(self, area: Ints, x: Floats, count: Floats) -> CensusSums:
        """Reduce rows with areas (m,), covariates (q, m) and numbers of units (m,)."""
        logit = self.intercept + self.coef @ x
        standard, probability = normal_rule(self.nodes.shape[1])
        against, rates = odds_of(-logit), np.empty((2, len(area)))
        # A p is odds / (odds + against), and a matrix product forms such sums fastest.
        own, prior = odds_of(self.sigma * self.nodes), odds_of(self.sigma * standard)
        top, pairs = self.mass * own, np.column_stack([against, np.ones(len(area))])
        both = np.stack([np.ones(len(prior)), prior])
        for start in range(0, len(area), _ROWS):
            rows = slice(start, start + _ROWS)
            work = own.take(area[rows], axis=0)
            work += against[rows, None]
            rates[0, rows] = row_dot(top.take(area[rows], axis=0), np.reciprocal(work, out=work))
            np.matmul(pairs[rows], both, out=work)
            rates[1, rows] = np.reciprocal(work, out=work) @ (probability * prior)
        totals = np.stack([sum_by(area, count * rate, len(own)) for rate in rates])
        place = np.clip(np.floor(logit / _BIN_WIDTH) + _BINS // 2, 0, _BINS - 1).astype(np.int64)
        keys, pool = _pooling(area.astype(np.int64) * _BINS + place, count)
        return CensusSums(totals, keys, pool @ np.ones(len(area)), pool @ x.T)


def _pooling(keys: Ints, weight: Floats) -> tuple[Ints, csc_matrix]:
    """Return the distinct keys, and the matrix that adds up the rows of each under ``weight``."""
    if keys.max(initial=0) < 8 * len(keys):  # Then counting is quicker than sorting.
        present = np.bincount(keys) > 0
        distinct, place = np.flatnonzero(present), (np.cumsum(present) - 1)[keys]
    else:
        distinct, place = np.unique(keys, return_inverse=True)
    shape = (len(distinct), len(keys))
    return distinct, csc_matrix((weight, place, np.arange(len(keys) + 1)), shape=shape)


def combine(left: CensusSums, right: CensusSums) -> CensusSums:
    """Add up the sums of two parts of a census."""
    both = np.concatenate([left.keys, right.keys])
    keys, pool = _pooling(both, np.ones(len(both)))
    counts = pool @ np.concatenate([left.counts, right.counts])
    return CensusSums(left.rates + right.rates, keys, counts, pool @ np.vstack([left.x, right.x]))


@dataclass(frozen=True)
class Bins:
    """The population as the errors see it."""

    area: Ints  # (C,)
    share: Floats  # (C,) of the area's units
    design: Floats  # (C, p) mean model columns
    inverse_size: Floats  # (A,) one over the number of units; 0 if that is not known

    @cached_property
    def _averaging(self) -> csr_matrix:
        shape = (len(self.inverse_size), len(self.area))
        return csr_matrix((self.share, (self.area, np.arange(len(self.area)))), shape=shape)

    def mean(self, values: Floats) -> Floats:
        """Average (C, ...) over each area's units, to (A, ...)."""
        return (self._averaging @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])

    def rates(self, coef: Floats, effects: Floats) -> Floats:
        """Return (C, K, B) p, for coefficients (B, p) and area effects (A, K, B)."""
        work = odds_of(-effects)[self.area]
        work *= odds_of(-self.design @ coef.T)[:, None]
        work += 1
        return np.reciprocal(work, out=work)


def finish(sums: CensusSums, basis: Basis, inverse_size: Floats) -> tuple[Floats, Bins]:
    """Return (2, A) the estimates and the synthetic estimates, and the bins."""
    used = sums.counts > 0
    area, counts = sums.keys[used] // _BINS, sums.counts[used]
    total = np.bincount(area, counts, len(inverse_size))
    design = basis.apply(sums.x[used].T / counts).T
    rates = np.clip(divide(sums.rates, total), 0.0, 1.0)
    return rates, Bins(area, counts / total[area], design, inverse_size)
