"""What the covariances between domains add to the error of a weighted sum of them.

This is the MSE of an aggregate, ``w' M w``, without forming the matrix ``M``.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from scipy.sparse import csr_array

from .arrays import Floats, Ints, divide, row_dot


class JointErrors(Protocol):
    """The covariances between the errors of C estimates."""

    def between_domains(self, weights: Any) -> Floats:
        """Return (R,) what they add to the MSE of sums with sparse weights (R, C)."""


@dataclass(frozen=True)
class SharedErrors:
    """Sparse loadings ``L``: two domains have the covariance ``Σ factor L L'``."""

    domain: Ints
    source: Ints
    loading: Floats
    factor: Floats  # by source

    @classmethod
    def of(cls, domain: Ints, source: Ints, loading: Floats, factor: Floats) -> SharedErrors:
        """Keep only the sources that more than one domain has."""
        kept = (np.bincount(source, loading != 0)[source] > 1) & (loading != 0)
        used, source = np.unique(source[kept], return_inverse=True)
        return cls(domain[kept], source, loading[kept], factor[used])

    def take(self, domains: Ints) -> SharedErrors:
        """Keep these domains, numbered in their order."""
        place = np.full(max(domains.max(), self.domain.max(initial=0)) + 1, -1)
        place[domains] = np.arange(len(domains))
        place = place[self.domain]
        kept = place >= 0
        return replace(
            self, domain=place[kept], source=self.source[kept], loading=self.loading[kept]
        )

    def between_domains(self, weights: Any) -> Floats:
        if not len(self.factor):
            return np.zeros(weights.shape[0])
        shape = weights.shape[1], len(self.factor)
        loadings = csr_array((self.loading, (self.domain, self.source)), shape=shape)
        own = weights.power(2) @ loadings.power(2)
        return ((weights @ loadings).power(2) - own) @ self.factor

    def stored(self) -> dict[str, Any]:
        parts = {"source": self.source, "loading": self.loading, "factor": self.factor}
        return {"domain": self.domain} | parts

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> SharedErrors:
        return cls(stored["domain"], stored["source"], stored["loading"], stored["factor"])


@dataclass(frozen=True)
class Loadings:
    """Dense loadings (C, r), with covariances ``L L'``."""

    values: Floats

    @classmethod
    def of_coefficients(cls, cross: Floats, covariance: Floats, slope: Floats) -> Loadings:
        """For errors that are linear in coefficients, from their covariances, times (C,)."""
        values, vectors = np.linalg.eigh(covariance)
        kept = values > 1e-14 * values.max()
        return cls(cross @ (vectors[:, kept] / np.sqrt(values[kept])) * slope[:, None])

    @classmethod
    def of_replicates(cls, errors: Floats, mse: Floats) -> Loadings:
        """From replicates' errors (b, C), each domain's scaled to ``mse``."""
        squares = np.einsum("bc,bc->c", errors, errors, dtype=float)
        return cls(errors.T * np.sqrt(divide(mse, squares))[:, None])

    def between_domains(self, weights: Any) -> Floats:
        summed = weights @ self.values
        return row_dot(summed, summed) - weights.power(2) @ row_dot(self.values, self.values)


@dataclass(frozen=True)
class CombinedErrors:
    """Independent sources of covariance, added up. With none, the errors are independent."""

    parts: tuple[JointErrors, ...] = ()

    def between_domains(self, weights: Any) -> Floats:
        start = np.zeros(weights.shape[0])
        return sum((part.between_domains(weights) for part in self.parts), start)
