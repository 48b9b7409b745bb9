"""The covariances between domains' errors: sums, products and draws.

They give the MSE of an aggregate, ``w' M w``, and errors of covariance ``M``, without forming
that matrix. Its diagonal is the table's ``mse``, so these objects answer only for the rest.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import splu

from .arrays import Floats, Ints, divide, row_dot

_HIGH_RANK = 32  # Beyond it, the product with the loadings is most of a draw's cost.


class JointErrors(Protocol):
    """The covariances between the errors of C estimates."""

    def between_domains(self, weights: Any) -> Floats:
        """Return (R,) what they add to the MSE of sums with sparse weights (R, C)."""

    def times(self, values: Floats) -> Floats:
        """Multiply (C, B) by their matrix, with zeros on its diagonal."""

    def draw(
        self, rng: np.random.Generator, n_draws: int, rows: Ints, mse: Floats
    ) -> tuple[Floats, Floats]:
        """Return normal errors (m, n_draws) with these covariances, and their variances (m,).

        ``rows`` (m,) are different areas, and the variances should not exceed their ``mse`` (m,).
        """


def draw_scores(
    errors: JointErrors, rng: np.random.Generator, n_draws: int, rows: Ints, mse: Floats
) -> Floats:
    """Return (m, n_draws) errors over their root MSE. What is not shared is independent."""
    scores, variance = errors.draw(rng, n_draws, rows, mse)
    total = np.maximum(variance, mse)
    scores *= divide(1.0, np.sqrt(total))[:, None]
    _add_noise(scores, rng, divide(total - variance, total))
    return scores


def _add_noise(values: Floats, rng: np.random.Generator, variance: Floats) -> None:
    """Add independent normals in place, in blocks that stay in the processor's cache."""
    step, sd = max(2**15 // values.shape[1], 1), np.sqrt(variance)[:, None]
    for start in range(0, len(values) if variance.max() > 1e-9 else 0, step):
        block = values[start : start + step]
        block += rng.standard_normal(block.shape) * sd[start : start + step]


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
        loadings = self._matrix(weights.shape[1])
        own = weights.power(2) @ loadings.power(2)
        return ((weights @ loadings).power(2) - own) @ self.factor

    def _matrix(self, n_domains: int) -> Any:
        shape = n_domains, len(self.factor)
        return csr_array((self.loading, (self.domain, self.source)), shape=shape)

    def times(self, values: Floats) -> Floats:
        loadings = self._matrix(len(values))
        own = loadings.power(2) @ self.factor
        return loadings @ (self.factor[:, None] * (loadings.T @ values)) - own[:, None] * values

    def draw(
        self, rng: np.random.Generator, n_draws: int, rows: Ints, mse: Floats
    ) -> tuple[Floats, Floats]:
        scores, variance = self.mix_into(rng, rng.standard_normal((len(rows), n_draws)), rows, mse)
        return scores * np.sqrt(mse)[:, None], variance * mse

    def mix_into(
        self, rng: np.random.Generator, scores: Floats, rows: Ints, mse: Floats
    ) -> tuple[Floats, Floats]:
        """Give standardized errors (m, n) these correlations too; also return their variances.

        They are first given the covariance ``A = diag + PP'``, and then ``NN'`` is taken out.
        ``P`` has the sources with a positive factor, which are clusters or replicates. ``N`` has
        those with a negative one: strata, whose clusters are centred on their mean.
        """
        scaled = self.take(rows)._matrix(len(rows)).multiply(divide(1.0, np.sqrt(mse))[:, None])
        scaled = csc_array(scaled.multiply(np.sqrt(np.abs(self.factor))[None]))
        matters = scaled.power(2).sum(axis=0) > 1e-12
        plus, minus = (scaled[:, np.flatnonzero(matters & (s * self.factor > 0))] for s in (1, -1))
        shared = plus.power(2).sum(axis=1) - minus.power(2).sum(axis=1)
        own = np.maximum(1 - shared, 1e-8)
        scores = scores * np.sqrt(own)[:, None]
        scores += plus @ rng.standard_normal((plus.shape[1], scores.shape[1]))
        if minus.shape[1]:
            diagonal = csc_array((own, (np.arange(len(rows)),) * 2))
            solved = splu(csc_array(plus @ plus.T + diagonal)).solve(minus.toarray())
            # With G = N'A⁻¹N, the map I − N (I + √(I − G))⁻¹ N'A⁻¹ turns A into A − NN'.
            values, vectors = np.linalg.eigh(minus.T @ solved)
            middle = vectors / (1 + np.sqrt(np.maximum(1 - values, 0.0))) @ vectors.T
            scores -= minus @ (middle @ (solved.T @ scores))
        return scores, shared + own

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

    def times(self, values: Floats) -> Floats:
        own = row_dot(self.values, self.values)
        return self.values @ (self.values.T @ values) - own[:, None] * values

    def draw(
        self, rng: np.random.Generator, n_draws: int, rows: Ints, mse: Floats
    ) -> tuple[Floats, Floats]:
        loadings = self.values[rows]
        variance, normals = row_dot(loadings, loadings), (loadings.shape[1], n_draws)
        if loadings.shape[1] <= _HIGH_RANK:
            return loadings @ rng.standard_normal(normals), variance
        sd = np.sqrt(variance)[:, None]  # Single precision needs numbers of ordinary size.
        units = (loadings * divide(1.0, sd)).astype(np.float32)
        return units @ rng.standard_normal(normals, dtype=np.float32) * sd, variance


@dataclass(frozen=True)
class CombinedErrors:
    """Independent sources of covariance, added up. With none, the errors are independent."""

    parts: tuple[JointErrors, ...] = ()

    def between_domains(self, weights: Any) -> Floats:
        start = np.zeros(weights.shape[0])
        return sum((part.between_domains(weights) for part in self.parts), start)

    def times(self, values: Floats) -> Floats:
        return sum((part.times(values) for part in self.parts), np.zeros(values.shape))

    def draw(
        self, rng: np.random.Generator, n_draws: int, rows: Ints, mse: Floats
    ) -> tuple[Floats, Floats]:
        errors: Floats = np.zeros((len(rows), n_draws))
        variance: Floats = np.zeros(len(rows))
        for part in self.parts:
            more, added = part.draw(rng, n_draws, rows, np.maximum(mse - variance, 0.0))
            errors += more
            variance += added
        return errors, variance
