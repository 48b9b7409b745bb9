"""The effects ``v = r[region] + u``, given a noisy observation of each and the parameters.

This is the normal linear model of Lindley and Smith (1972). Area d's observation has the precision
``w``, which is 0 without a sample. Arrays have the K points first and the A areas last.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import linalg, sparse

from ..arrays import Floats, Ints, row_dot
from ..spatial.factor import Factor, factorize
from ..spatial.graph import Graph
from ..spatial.jets import Jet
from .priors import Parameters

_LARGE_MAP = 1000
_SOLVED_AT_ONCE = 256


class Spreads(Protocol):
    @property
    def log_det(self) -> Floats:
        """(K,) ``log |I + W Σ|``, for the prior covariance Σ."""

    @property
    def variance(self) -> Floats:
        """(K, A) of the effects."""


class Effects(Spreads, Protocol):
    def unexplained(self, observed: Floats) -> Floats:
        """Return (K, m, A) observations less the effects' means, for (K or 1, m, A)."""

    def errors(self, point: int, rng: np.random.Generator, n_draws: int) -> Floats:
        """Draw (n_draws, A) effects about their means."""

    def covariance_times(self, point: int, values: Floats) -> Floats:
        """Multiply (A, B) by the effects' covariance."""

    def variance_of_sums(self, point: int, weights: Any) -> Floats:
        """Return (R,) for sparse weights (R, A)."""


@dataclass(frozen=True, eq=False)
class Structure:
    """How the areas are related."""

    region: Ints | None = None  # (A,)
    graph: Graph | None = None
    log_size: Floats | None = None  # (A,) centred, if the area variance depends on it
    has_areas: bool = True  # False for a plain regression
    _log_dets: dict[float, float] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def members(self) -> sparse.csr_array:
        """(G, A) which areas each region has."""
        assert self.region is not None
        n = len(self.region)
        return sparse.csr_array((np.ones(n), (self.region, np.arange(n))))

    @property
    def large_map(self) -> bool:
        return self.graph is not None and len(self.graph.diagonal) > _LARGE_MAP

    def area_variances(self, parameters: Parameters) -> Floats:
        """Return (K, A) or (K, 1)."""
        if self.log_size is None:
            return parameters.area[:, None]
        return parameters.area[:, None] * np.exp(-parameters.decay[:, None] * self.log_size)

    def map_log_det(self, rho: float) -> float:
        """Return ``log |C|``, which many points share."""
        assert self.graph is not None
        if rho not in self._log_dets:
            factor = factorize(self.graph.plan, Jet.plain(self.graph.precision(rho)))
            self._log_dets[rho] = float(factor.log_det[0])
        return self._log_dets[rho]

    def given(self, parameters: Parameters, precision: Floats) -> Effects:
        """Condition on observations with precisions (K, A)."""
        area = self.area_variances(parameters)
        if self.graph is None:
            return _Nested(self, area, parameters.region, precision)
        each = zip(area, parameters.region, parameters.correlation, precision, strict=True)
        return _Spatial([_Map(self, *point) for point in each])


@dataclass(frozen=True, eq=False)
class _Nested:
    """Independent areas within independent regions, where all is in closed form."""

    structure: Structure
    area: Floats
    region: Floats
    precision: Floats

    @cached_property
    def _left(self) -> Floats:
        """(K, A) one less the shrinkage factor γ."""
        return 1 / (1 + self.precision * self.area)

    def _by_region(self, values: Floats) -> Floats:
        sums = self.structure.members @ values.reshape(-1, values.shape[-1]).T
        return sums.T.reshape(*values.shape[:-1], -1)

    @cached_property
    def _region_variance(self) -> Floats:
        return 1 / (1 / self.region[:, None] + self._by_region(self.precision * self._left))

    @property
    def log_det(self) -> Floats:
        total = -np.log(self._left).sum(axis=1)
        if self.structure.region is None:
            return total
        return total + np.log(self.region[:, None] / self._region_variance).sum(axis=1)

    @cached_property
    def variance(self) -> Floats:
        own = self.area * self._left
        if self.structure.region is None:
            return own
        return own + self._left**2 * self._region_variance[:, self.structure.region]

    def unexplained(self, observed: Floats) -> Floats:
        if self.structure.region is not None:
            sums = self._by_region(observed * (self.precision * self._left)[:, None])
            shared = sums * self._region_variance[:, None]
            observed = observed - shared.take(self.structure.region, axis=2)
        return observed * self._left[:, None]

    def errors(self, point: int, rng: np.random.Generator, n_draws: int) -> Floats:
        left = self._left[point]
        errors = rng.standard_normal((n_draws, len(left))) * np.sqrt(self.area[point] * left)
        if self.structure.region is not None:
            spread = np.sqrt(self._region_variance[point])
            shared = rng.standard_normal((n_draws, len(spread))) * spread
            errors += shared[:, self.structure.region] * left
        return errors

    def covariance_times(self, point: int, values: Floats) -> Floats:
        left = self._left[point][:, None]
        product = self.area[point][:, None] * left * values
        if self.structure.region is None:
            return product
        shared = self._region_variance[point][:, None] * (self.structure.members @ (left * values))
        return product + left * shared[self.structure.region]

    def variance_of_sums(self, point: int, weights: Any) -> Floats:
        left = self._left[point]
        total = weights.power(2) @ (self.area[point] * left)
        if self.structure.region is None:
            return total
        shared = weights @ self.structure.members.multiply(left).T
        return total + shared.power(2) @ self._region_variance[point]


@dataclass(frozen=True, eq=False)
class _Map:
    """One point's autoregression. Its effects are eliminated first, and then the regions'."""

    structure: Structure
    area: Floats  # (A,) or (1,)
    region: float
    rho: float
    precision: Floats  # (A,)

    @cached_property
    def _graph(self) -> Graph:
        assert self.structure.graph is not None
        return self.structure.graph

    @cached_property
    def _spread(self) -> Floats:
        return np.broadcast_to(np.sqrt(self.area), self.precision.shape)[:, None]

    @cached_property
    def _factor(self) -> Factor:
        entries = self._graph.precision(self.rho)
        entries[self._graph.diagonal] += self.precision * self.area
        return factorize(self._graph.plan, Jet.plain(entries))

    def _solve(self, right: Floats) -> Floats:
        """Multiply (A, m) by the covariance of u given the regions' effects."""
        return self._spread * self._factor.solve(self._spread * right)

    @cached_property
    def _regions(self) -> tuple[Floats, float]:
        """Return the effects' loadings (A, G) on the regions' errors, and a log determinant."""
        if self.structure.region is None:
            return np.zeros((len(self.precision), 0)), 0.0
        members, precision = self.structure.members, self.precision[:, None]
        left = members.T.toarray()
        left -= self._solve(precision * left)
        information = self.region * (members @ (precision * left)) + np.eye(left.shape[1])
        lower = np.linalg.cholesky(information)
        root = linalg.solve_triangular(lower, np.eye(len(lower)), lower=True).T
        return left @ (root * np.sqrt(self.region)), 2 * float(np.log(lower.diagonal()).sum())

    @property
    def log_det(self) -> float:
        return self._factor.log_det[0] - self.structure.map_log_det(self.rho) + self._regions[1]

    @property
    def variance(self) -> Floats:
        own = self._factor.selected_inverse().value[self._graph.diagonal] * self.area
        return own + row_dot(self._regions[0], self._regions[0])

    def covariance_times(self, right: Floats) -> Floats:
        loadings = self._regions[0]
        return self._solve(right) + loadings @ (loadings.T @ right)

    def errors(self, rng: np.random.Generator, n_draws: int) -> Floats:
        # Solving for noise that has the precision matrix as its covariance needs no square root.
        prior, data = rng.standard_normal((2, len(self.precision), n_draws))
        prior -= self.rho * (self._graph.weights.T @ prior)
        own = self._solve(prior / self._spread + np.sqrt(self.precision)[:, None] * data)
        loadings = self._regions[0]
        return (own + loadings @ rng.standard_normal((loadings.shape[1], n_draws))).T


@dataclass(frozen=True, eq=False)
class _Spatial:
    maps: list[_Map]

    @property
    def log_det(self) -> Floats:
        return np.array([one.log_det for one in self.maps])

    @cached_property
    def variance(self) -> Floats:
        return np.array([one.variance for one in self.maps])

    def unexplained(self, observed: Floats) -> Floats:
        each = np.broadcast_to(observed, (len(self.maps), *observed.shape[1:]))
        means = [
            one.covariance_times((own * one.precision).T).T
            for one, own in zip(self.maps, each, strict=True)
        ]
        return each - np.array(means)

    def errors(self, point: int, rng: np.random.Generator, n_draws: int) -> Floats:
        return self.maps[point].errors(rng, n_draws)

    def covariance_times(self, point: int, values: Floats) -> Floats:
        return self.maps[point].covariance_times(values)

    def variance_of_sums(self, point: int, weights: Any) -> Floats:
        parts = []
        for start in range(0, weights.shape[0], _SOLVED_AT_ONCE):
            block = weights[start : start + _SOLVED_AT_ONCE].toarray()
            parts.append(row_dot(block, self.maps[point].covariance_times(block.T).T))
        return np.concatenate(parts)
