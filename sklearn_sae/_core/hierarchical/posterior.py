"""The joint posterior of all areas, for draws and for the errors of sums.

At one point the areas' errors are jointly normal on the link's scale. They are put through each
area's own margin, which is exact for the normal family.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Floats, divide, row_dot
from .effects import Effects, Structure
from .margins import Margins, mix
from .priors import Parameters


@dataclass(frozen=True, eq=False)
class Errors:
    """One model's errors at its K points: those of ``gap'β - keep e``, and some noise."""

    parameters: Parameters
    design: Floats  # (p, A) h
    gap: Floats  # (p, A) the population's columns, less h
    precision: Floats  # (K, A)
    root: Floats  # (K, p, p)
    keep: Floats  # (K, A)
    noise: Floats  # (K, A) a variance that no other area shares


@dataclass(frozen=True, eq=False)
class _Point:
    effects: Effects
    loadings: Floats  # (p, A) on the coefficients' errors
    keep: Floats
    noise: Floats

    @cached_property
    def spread(self) -> Floats:
        shared = row_dot(self.loadings.T, self.loadings.T)
        return np.sqrt(shared + self.keep**2 * self.effects.variance[0] + self.noise)

    def scores(self, rng: np.random.Generator, n_draws: int) -> Floats:
        errors = self.effects.errors(0, rng, n_draws) * self.keep
        errors += rng.standard_normal((n_draws, len(self.loadings))) @ self.loadings
        errors += rng.standard_normal(errors.shape) * np.sqrt(self.noise)
        return divide(errors, self.spread)

    def covariance_times(self, values: Floats, spread: Floats) -> Floats:
        """Multiply (A, B), with each area's error scaled to ``spread``."""
        factor, keep = divide(spread, self.spread)[:, None], self.keep[:, None]
        values = factor * values
        product = self.loadings.T @ (self.loadings @ values) + self.noise[:, None] * values
        return factor * (product + keep * self.effects.covariance_times(0, keep * values))

    def variance_of_sums(self, weights: Any, spread: Floats) -> Floats:
        """Return (R,), with each area's error scaled to ``spread``."""
        weights = sparse.csr_array(weights.multiply(divide(spread, self.spread)))
        shared = weights @ self.loadings.T
        own = self.effects.variance_of_sums(0, sparse.csr_array(weights.multiply(self.keep)))
        return row_dot(shared, shared) + own + weights.power(2) @ self.noise


@dataclass(frozen=True, eq=False)
class Posterior:
    """A mixture over the points of one or more models, which follow one another."""

    structure: Structure
    weight: Floats  # (K,)
    margins: Margins
    errors: list[Errors]

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        """(A,) means and variances."""
        return mix(self.weight, *self.margins.moments)

    def _points(self, wanted: np.ndarray) -> Iterator[tuple[int, _Point]]:
        places = [(own, j) for own in self.errors for j in range(len(own.root))]
        for number in np.flatnonzero(wanted).tolist():
            own, j = places[number]
            one = slice(j, j + 1)
            effects = self.structure.given(own.parameters.take(one), own.precision[one])
            slopes = own.gap + own.keep[j] * effects.unexplained(own.design[None])[0]
            yield number, _Point(effects, own.root[j] @ slopes, own.keep[j], own.noise[j])

    def draws(self, rng: np.random.Generator, n_draws: int) -> Floats:
        """Return (A, n_draws)."""
        chosen = rng.choice(len(self.weight), n_draws, p=self.weight)
        counts, df = np.bincount(chosen, minlength=len(self.weight)), self.margins.df
        result = np.empty((n_draws, self.margins.centre.shape[1]))
        for number, point in self._points(counts):
            scores = point.scores(rng, counts[number])
            if np.isfinite(df):
                scores *= np.sqrt((df - 2) / rng.chisquare(df, (len(scores), 1)))
            result[chosen == number] = self.margins.at(scores, number)
        return result.T

    def times(self, values: Floats) -> Floats:
        """Multiply (A, B) by the covariance matrix, with zeros on its diagonal."""
        (mean, variance), pooled = self.margins.moments, self.moments
        moves = mean - pooled[0]
        product = (moves.T * self.weight) @ (moves @ values) - pooled[1][:, None] * values
        for number, point in self._points(self.weight):
            product += self.weight[number] * point.covariance_times(
                values, np.sqrt(variance[number])
            )
        return product

    def between_domains(self, weights: Any) -> Floats:
        """Return (R,) what covariances add to the variances of sums, for sparse weights (R, A)."""
        (mean, variance), pooled = self.margins.moments, self.moments
        total = (weights @ (mean - pooled[0]).T) ** 2 @ self.weight
        for number, point in self._points(self.weight):
            total += self.weight[number] * point.variance_of_sums(
                weights, np.sqrt(variance[number])
            )
        return total - weights.power(2) @ pooled[1]


def mixture(parts: list[Posterior]) -> Posterior:
    """Give equal weight to normal posteriors of the same areas."""
    if len(parts) == 1:
        return parts[0]
    margins = replace(
        parts[0].margins,
        centre=np.vstack([part.margins.centre for part in parts]),
        spread=np.vstack([part.margins.spread for part in parts]),
    )
    weight = np.concatenate([part.weight for part in parts]) / len(parts)
    return Posterior(parts[0].structure, weight, margins, [part.errors[0] for part in parts])
