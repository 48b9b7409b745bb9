"""What the covariances between domains add to the error of a weighted sum of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .arrays import Floats, Ints, divide, row_dot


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

    def between_domains(self, weights: Any) -> Floats:
        """Return (R,) for sparse weights (R, C)."""
        if not len(self.factor):
            return np.zeros(weights.shape[0])
        shape = weights.shape[1], len(self.factor)
        loadings = csr_array((self.loading, (self.domain, self.source)), shape=shape)
        own = weights.power(2) @ loadings.power(2)
        return ((weights @ loadings).power(2) - own) @ self.factor


def between_domains(weights: Any, loadings: Floats) -> Floats:
    """Return (R,) the same for dense loadings (C, r), with covariances ``L L'``."""
    summed = weights @ loadings
    return row_dot(summed, summed) - weights.power(2) @ row_dot(loadings, loadings)


def loadings_of(cross: Floats, covariance: Floats) -> Floats:
    """Return (C, p) for errors that are linear in coefficients, from their covariances."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-14 * values.max()
    return cross @ (vectors[:, kept] / np.sqrt(values[kept]))


def between_replicated_domains(weights: Any, errors: Floats, mse: Floats) -> Floats:
    """Return (R,) the same from replicates' errors (b, C), each domain's scaled to ``mse``."""
    squares = np.einsum("bc,bc->c", errors, errors, dtype=float)
    return between_domains(weights, errors.T * np.sqrt(divide(mse, squares))[:, None])
