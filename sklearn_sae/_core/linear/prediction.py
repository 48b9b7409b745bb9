"""The one predictor: a regression, plus a shrunken share of each area's residual.

The pseudo-EBLUP of You and Rao (2002), and the unified predictor of Acero, Molina and Marín
(2025).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints, divide
from ..linalg import AreaMatrix
from .cluster_variance import Clusters
from .likelihood import Profile
from .statistics import Response, UnitDesign
from .variance import Components, estimate_variances


@dataclass(frozen=True)
class Model:
    """An estimator and its fixed data. It holds area statistics only, never units."""

    profile: Profile
    fixed_ratio: float | None  # set where the data cannot part the two variances
    x: AreaMatrix  # (D, p) the means that the residuals are taken at
    c: Floats  # (1, D) or (B, D) sampling variance over the unit variance
    target: Floats  # (A, p) population means
    inverse_size: Floats  # (A,) 1/N if the finite mean is the target, else zeros
    units: UnitDesign | None = None
    unit_coef: bool = False  # coefficients from the units, as You and Rao's
    clusters: Clusters | None = None

    @property
    def n_sampled(self) -> int:
        return self.c.shape[1]

    @cached_property
    def adjusted(self) -> Model:
        """The same model under adjusted REML."""
        clusters = self.clusters and self.clusters.with_method("adjusted_reml")
        return replace(
            self, profile=replace(self.profile, method="adjusted_reml"), clusters=clusters
        )

    @cached_property
    def unseen_share(self) -> Floats:
        """(D,) one minus the effective sampling fraction; 0 for an exact mean."""
        inverse_size = self.inverse_size[: self.n_sampled]
        fraction = divide(inverse_size, self.c[0])
        seen = fraction if self.units is None else inverse_size * self.units.counts
        return np.where(self.profile.exact | (seen > 1 - 1e-9), 0.0, 1 - fraction)

    @cached_property
    def enumerated(self) -> Ints:
        """The places of the areas whose every unit is in the sample."""
        return np.flatnonzero((self.unseen_share == 0) & ~self.profile.exact)


@dataclass(frozen=True)
class GLSFit:
    """A model fitted to a batch of responses."""

    variances: Components
    total: Floats  # (B, D) area variance plus sampling variance
    shrinkage: Floats  # (B, D) one minus gamma
    normal_matrix: Floats  # (B, p, p) of the coefficients' equations
    coef: Floats  # (B, p)
    residual: Floats  # (B, D)


def fit_model(model: Model, response: Response, rough: bool = False) -> GLSFit:
    """Estimate the variance components, then the coefficients; ``rough`` suits replicates."""
    if model.clusters is None:
        variances = estimate_variances(model.profile, response, model.fixed_ratio, rough)
    else:
        variances = model.clusters.estimate(response)
    return fit_given(model, response, variances)


def fit_given(model: Model, response: Response, variances: Components) -> GLSFit:
    """Estimate the coefficients under given variance components."""
    x = model.x.values
    p = x.shape[1]
    shrinkage = variances.unit[:, None] * model.c
    if model.clusters is not None:
        shrinkage += variances.cluster[:, None] * model.clusters.design.concentration
    total = shrinkage + variances.area[:, None]
    shrinkage /= total
    if model.unit_coef and model.units is not None:
        weight: Floats = shrinkage * model.units.weight_sum
        matrix: Floats = model.x.gram(weight) + model.units.gram[p:, :p]
        right = (weight * response.mean) @ x + response.cross[:, p:]
    else:
        weight = 1 / total
        matrix, right = model.x.gram(weight), (weight * response.mean) @ x
    coef = np.linalg.solve(matrix, right[..., None])[..., 0]
    return GLSFit(variances, total, shrinkage, matrix, coef, response.mean - coef @ x.T)


def residual_share(model: Model, fit: GLSFit) -> Floats:
    """Return (B, D) the share of the residual that is predicted: gamma, if N is infinite."""
    if model.clusters is None:
        return 1 - fit.shrinkage * model.unseen_share
    design, variances = model.clusters.design, fit.variances
    missed = variances.unit[:, None] * (model.c * model.unseen_share)
    missed += variances.cluster[:, None] * (design.concentration - design.overlap)
    return 1 - missed / fit.total


def predict_means(model: Model, fit: GLSFit) -> Floats:
    """Return (B, A) the predicted area means."""
    means = fit.coef @ model.target.T
    means[:, : model.n_sampled] += residual_share(model, fit) * fit.residual
    return means
