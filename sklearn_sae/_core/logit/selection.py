"""The logit model's maximum likelihood for any subset of columns.

It serves the criteria of Akaike (1974) and Schwarz (1978).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Groups
from ..basis import orthonormal_basis
from .fitting import fit_logit, log_likelihood
from .quadrature import Sample


@dataclass(frozen=True)
class LogitLikelihood:
    """A `Likelihood`. The model has no sufficient statistics, so each subset is a fit."""

    x: Floats
    y: Floats
    weight: Floats
    groups: Groups
    intercept: bool

    @property
    def n_rows(self) -> int:
        return len(self.y)

    def __call__(self, covariates: Sequence[int]) -> tuple[float, int]:
        x = self.x[list(covariates)]
        sample = Sample(orthonormal_basis(x, self.intercept).apply(x), self.weight, self.groups)
        p = len(sample.design)
        if not 0 < p < self.n_rows:
            return np.inf, p + 1
        return -2 * log_likelihood(sample, self.y, fit_logit(sample, self.y, False)), p + 1
