"""The covariances of errors that come from correlated effects."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..._core.arrays import Floats, Ints
from ..._core.panel.model import AREA
from ..._core.panel.problem import PanelSolution


@dataclass(frozen=True, eq=False)
class EffectErrors:
    """The `JointErrors` of the predicted effects, given the coefficients."""

    solution: PanelSolution
    published: Ints  # (rows,) their domains
    slopes: Floats  # (rows,) of the back-transformation

    def between_domains(self, weights: Any) -> Floats:
        weights = weights.multiply(self.slopes[None]).tocoo()
        places = weights.row, self.published[weights.col]
        shape = weights.shape[0], len(self.solution.problem.area)
        return self.solution.between_domains(csr_array((weights.data, places), shape))

    def _places(self, rows: Ints | slice) -> tuple[Ints, Ints, Floats]:
        """Return the rows' areas and periods, and what carries their errors to the table."""
        problem, domains = self.solution.problem, self.published[rows]
        return problem.area[domains], problem.period[domains], problem.scale * self.slopes[rows]

    def times(self, values: Floats) -> Floats:
        solution, covariance = self.solution, self.solution.covariance
        (area, period, slope), loading = self._places(slice(None)), covariance.loading
        grid = np.zeros((*loading.shape, values.shape[1]))
        grid[area, period] = values * slope[:, None]
        of_areas = covariance.factor.solve(np.einsum("dt,dtb->db", loading, grid))
        result = solution.theta[AREA] * loading[..., None] * of_areas[:, None]
        result -= (covariance.area_error[:, None] * loading**2)[..., None] * grid
        if loading.shape[1] > 1:
            blocks = covariance.period_error + solution.added_blocks
            result += (blocks * (1 - np.eye(loading.shape[1]))) @ grid
        return result[area, period] * slope[:, None]

    def draw(
        self, rng: np.random.Generator, n_draws: int, rows: Ints, mse: Floats
    ) -> tuple[Floats, Floats]:
        """Different areas share only the spatial effect, whose error has the covariance σ²K⁻¹.

        As ``K = A'A + σ² diag(h)``, noise of covariance K needs no root, and one solve finishes.
        """
        covariance, variance = self.solution.covariance, self.solution.theta[AREA]
        if not covariance.space.rho or not variance:
            return np.zeros((len(rows), n_draws)), np.zeros(len(rows))
        (area, period, slope), precision = self._places(rows), covariance.sums.sum(axis=1)
        shocks, noise = rng.standard_normal((2, len(precision), n_draws))
        noise *= np.sqrt(variance * np.maximum(precision, 0.0))[:, None]
        noise += shocks - covariance.space.rho * (covariance.panel.graph.weights.T @ shocks)
        reach = slope * covariance.loading[area, period]
        errors = covariance.factor.solve(noise)[area] * (np.sqrt(variance) * reach)[:, None]
        return errors, reach**2 * covariance.area_error[area]
