"""Bootstrap replicates that share their factorizations.

Factoring V is the dear part of a fit. So θ moves on a lattice about its true value, and all
the replicates at a node take their Newton step together. What is left of the last step, under
a third of a unit in the logarithm of a variance, acts on the predictions to first order.
The parametric bootstrap of Molina, Salvati and Pratesi (2009).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Mask
from ..linear.bootstrap import error_moments
from ..links import Transformation
from ..replicates import Replicates
from ..spatial.graph import Autoregression
from .likelihood import fit_given, sensitivities
from .model import AREA, PERIOD, RHO, Covariance
from .problem import PanelProblem
from .search import Coordinates

_SPACING = 0.4
_ROUNDS = 8
_BLOCK_VALUES = 2**20


@dataclass(frozen=True)
class PanelSimulator:
    """Draws from the panel model with coefficients 0, and refits."""

    problem: PanelProblem
    theta: Floats
    noise: Floats  # (D, T) the variance of the drawn sampling errors
    offset: Floats  # (D, T) and their mean
    exact: Mask  # (C,) the domains whose estimate is their direct one, without error
    fixed_part: Floats  # (C,) on the model's scale
    transformation: Transformation
    added: Floats | None  # (C,) what the parameters add to g1, standardized; for pivots

    @property
    def block_size(self) -> int:
        return int(np.clip(_BLOCK_VALUES // self.noise.size, 1, 500))

    def draw(self, rng: np.random.Generator, size: int) -> tuple[Floats, Floats]:
        """Return standardized direct estimates (D, T, B), and the true effects (B, C)."""
        panel, theta, shape = self.problem.panel, self.theta, (*self.noise.shape, size)
        shocks = np.sqrt(theta[AREA]) * rng.standard_normal((len(self.noise), size))
        effects = Autoregression(panel.graph, float(theta[RHO])).spread(shocks)[:, None]
        if theta[PERIOD]:
            root = np.linalg.cholesky(panel.period_covariance(theta))
            effects = effects + root @ rng.standard_normal(shape)
        effects = np.broadcast_to(effects, shape)
        normals = panel.correlated(rng.standard_normal(shape))
        errors = self.offset[..., None] + np.sqrt(self.noise)[..., None] * normals
        return (effects + errors) * panel.observed[..., None], self.problem.at_domains(effects).T

    def refit(self, y: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the predictions (B, C), their g1, and the coefficients (B, p)."""
        problem, size = self.problem, y.shape[2]
        axes = Coordinates.of(problem.panel)
        centre = axes.point(self.theta)
        mean, g1 = np.empty((2, size, len(problem.area)))
        coef, nodes = np.empty((size, len(problem.trend))), np.zeros((size, len(centre)))
        moving = np.arange(size)
        spaces: dict[float, Autoregression] = {}
        for _ in range(_ROUNDS):
            keys, member = np.unique(nodes[moving], axis=0, return_inverse=True)
            again = np.zeros(len(moving), dtype=bool)
            for number, key in enumerate(keys):
                chosen = member.ravel() == number
                point, rows = (
                    np.clip(centre + _SPACING * key, axes.lower, axes.upper),
                    moving[chosen],
                )
                theta = axes.theta(point)
                covariance = Covariance.at(problem.panel, theta, spaces.get(theta[RHO]))
                spaces[theta[RHO]] = covariance.space
                fit, stretch = fit_given(covariance, y[..., rows]), axes.stretch(point)
                slope, curvature, shifts = sensitivities(fit)
                end = axes.step(point, slope * stretch, curvature * np.outer(stretch, stretch))
                move = np.clip(end - point, -_SPACING, _SPACING)
                predicted = fit.mean + np.einsum("dtkb,bk->dtb", shifts, move * stretch)
                mean[rows], coef[rows] = problem.at_domains(predicted).T, fit.coef.T
                g1[rows] = problem.at_domains(covariance.predictive_variance)
                nodes[rows] = np.rint((end - centre) / _SPACING)
                again[chosen] = np.abs(move).max(axis=1) > 0.75 * _SPACING
            moving = moving[again]
            if not len(moving):
                break
        return mean, g1, coef

    def __call__(self, rng: np.random.Generator, size: int) -> Replicates:
        scale, transformation = self.problem.scale, self.transformation
        y, truth = self.draw(rng, size)
        mean, g1, coef = self.refit(y)
        error = (mean - truth) * ~self.exact
        pivots = None if self.added is None else np.abs(error) / np.sqrt(g1 + self.added)
        errors = scale * error
        if transformation.name is not None:
            truth = self.fixed_part + scale * truth
            estimate = transformation.mean(truth + errors, scale**2 * g1)
            errors = estimate - transformation.mean(truth)
        return Replicates(errors, pivots, error_moments(scale, coef, error))
