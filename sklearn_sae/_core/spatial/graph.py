"""The simultaneous autoregression ``u = ρ W u + ε`` on a graph of neighbours.

With ``A = I − ρW`` and ``C = A'A``, the effects have the covariance ``σ² C⁻¹``.
The process of Whittle (1954), as used for small areas by Pratesi and Salvati (2008).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Floats, Ints
from .dissection import Plan, check_limit, dissect, work_limit
from .factor import Factor, factorize
from .jets import Jet


@dataclass(frozen=True)
class Graph:
    """W, and the parts of C as entries of one sparse pattern."""

    weights: sparse.csr_array  # W; rows add up to 1, or to 0 for an island
    pattern: sparse.csr_array
    diagonal: Ints  # (D,) which entries lie on it
    both_ways: Floats  # W + W'
    two_steps: Floats  # W'W
    plan: Plan

    @property
    def linked(self) -> bool:
        return self.weights.nnz > 0

    def precision(self, rho: float) -> Floats:
        """Return the entries of C."""
        entries = rho * (rho * self.two_steps - self.both_ways)
        entries[self.diagonal] += 1
        return entries

    def slope(self, rho: float) -> Floats:
        """Return the entries of dC/dρ."""
        return 2 * rho * self.two_steps - self.both_ways

    def matrix(self, entries: Floats) -> sparse.csr_array:
        pattern = self.pattern
        return sparse.csr_array((entries, pattern.indices, pattern.indptr), shape=pattern.shape)


def make_graph(starts: Ints, neighbors: Ints, *, limited: bool = True) -> Graph:
    """Build it from a symmetric list: area d borders on ``neighbors[starts[d]:starts[d + 1]]``.

    A graph that would take too long is refused, unless it is not ``limited``: a stored fit's.
    """
    degree = np.diff(starts)
    n = len(degree)
    limit = work_limit(n) if limited else np.inf
    check_limit(float(degree.max()) ** 3, limit)  # An area's neighbours are one dense block.
    links = (1 / np.repeat(degree, degree), neighbors.astype(np.int32), starts.astype(np.int32))
    weights = sparse.csr_array(links, shape=(n, n))
    both_ways, two_steps = weights + weights.T, weights.T @ weights
    check_limit((two_steps.nnz / 2) ** 2 / n, limit)  # The least that any order could cost.
    pattern = sparse.csr_array(both_ways + two_steps + sparse.identity(n, format="csr"))
    pattern.sort_indices()
    plan = dissect(pattern, limit)
    rows = np.repeat(np.arange(n), np.diff(pattern.indptr))
    keys = rows * n + pattern.indices

    def entries(matrix: Any) -> Floats:
        stored = matrix.tocoo()
        result = np.zeros(len(keys))
        result[np.searchsorted(keys, stored.row.astype(np.int64) * n + stored.col)] = stored.data
        return result

    diagonal = np.flatnonzero(rows == pattern.indices)
    parts = entries(both_ways), entries(two_steps)
    return Graph(weights, pattern, diagonal, *parts, plan)


@dataclass(frozen=True)
class Autoregression:
    """C, factored at one ρ."""

    graph: Graph
    rho: float

    @cached_property
    def matrix(self) -> sparse.csr_array:
        return self.graph.matrix(self.graph.precision(self.rho))

    @cached_property
    def slope(self) -> sparse.csr_array:
        return self.graph.matrix(self.graph.slope(self.rho))

    @cached_property
    def factor(self) -> Factor:
        if self.rho == 0:
            n_areas = len(self.graph.diagonal)
            return factorize(Plan(np.arange(n_areas), []), Jet.plain(np.ones(n_areas)))
        return factorize(self.graph.plan, Jet.plain(self.matrix.data))

    @cached_property
    def log_det_slope(self) -> float:
        return float(self.factor.selected_inverse().value @ self.slope.data) if self.rho else 0.0

    def spread(self, shocks: Floats) -> Floats:
        """Return ``A⁻¹ shocks`` for (D, B)."""
        return self.factor.solve(shocks - self.rho * (self.graph.weights.T @ shocks))
