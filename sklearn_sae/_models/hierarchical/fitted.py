"""A fitted hierarchical model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.sparse import csr_array

from ..._core.arrays import Floats, Ints
from ..._core.hierarchical.margins import IDENTITY, Margins, mix
from ..._core.hierarchical.posterior import Posterior
from ..._core.hierarchical.regression import Regression
from ..._core.hierarchical.units import Columns
from ..._core.joint import JointErrors
from ..protocol import BootstrapErrors, Targets
from .storage import of_posterior, of_regression, to_posterior, to_regression


@dataclass(frozen=True, eq=False)
class PosteriorErrors:
    """The `JointErrors` of the published areas."""

    posterior: Posterior
    published: Ints

    @property
    def _placing(self) -> csr_array:
        """(rows, A) a 1 at each row's area."""
        rows, n_areas = len(self.published), len(self.posterior.moments[0])
        return csr_array((np.ones(rows), (np.arange(rows), self.published)), (rows, n_areas))

    def between_domains(self, weights: Any) -> Floats:
        return self.posterior.between_domains(csr_array(weights @ self._placing))

    def times(self, values: Floats) -> Floats:
        return self.posterior.times(self._placing.T @ values)[self.published]

    def draw(
        self, rng: np.random.Generator, n_draws: int, rows: Ints, mse: Floats
    ) -> tuple[Floats, Floats]:
        areas, (mean, variance) = self.published[rows], self.posterior.moments
        return self.posterior.draws(rng, n_draws)[areas] - mean[areas, None], variance[areas]


@dataclass(frozen=True, eq=False)
class HierarchicalModel:
    """The areas' joint posterior, and the regression of each model in its mixture."""

    family: ClassVar[str] = "hierarchical"
    additive: ClassVar[bool] = True

    posterior: Posterior
    regressions: list[tuple[Columns, Regression]]
    published: Ints  # (rows,) their areas

    @property
    def bounds(self) -> Floats:
        return np.array(self.posterior.margins.bounds)

    def predict(self, targets: Targets, errors: BootstrapErrors | None) -> tuple[Floats, Floats]:
        link, moments = self.posterior.margins.link, []
        for columns, regression in self.regressions:
            own, line, scale = columns.at(targets.x, targets.places)
            mean, variance = regression.at(own, targets.places)
            moments.append((line + scale * mean, scale**2 * variance))
        means, variances = np.array(moments).swapaxes(0, 1)
        if link is not IDENTITY:
            margins = Margins(link, means, np.sqrt(variances), np.full((1, 1), 1e-6))
            means, variances = margins.moments
        mean, mse = mix(np.full(len(means), 1 / len(means)), means, variances)
        return np.clip(mean, *link.bounds), mse

    def unit_residuals(self, targets: Targets, y: Floats) -> Floats | None:
        if self.posterior.margins.link is not IDENTITY:
            return None
        columns = self.regressions[0][0]
        scale = columns.at(targets.x, targets.places)[2] / columns.unit
        return (y - self.predict(targets, None)[0]) / scale

    def joint_errors(self) -> JointErrors:
        return PosteriorErrors(self.posterior, self.published)

    def posterior_draws(self, rng: np.random.Generator, n_draws: int) -> Floats:
        """Return (rows, n_draws) true values, joint over the areas."""
        return self.posterior.draws(rng, n_draws)[self.published]

    def stored(self) -> dict[str, Any]:
        return {
            "posterior": of_posterior(self.posterior),
            "regressions": [of_regression(*each) for each in self.regressions],
            "published": self.published,
        }

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> HierarchicalModel:
        return cls(
            to_posterior(stored["posterior"]),
            [to_regression(each) for each in stored["regressions"]],
            stored["published"],
        )
