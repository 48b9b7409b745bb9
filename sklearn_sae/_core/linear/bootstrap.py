"""Blocks of bootstrap replicates of a linear model.

PB, PB1 and PB2 of Acero, Molina and Marín (2025); pivots as in Chatterjee, Lahiri and Li (2008).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, pad
from ..links import Transformation
from ..replicates import Replicates
from .draws import Superpopulation
from .mse import predictive_variance, variance_error
from .prediction import GLSFit, Model, fit_model, predict_means
from .statistics import Response

_POORLY_DETERMINED = 0.02  # The ratio of g3 to g1.


def needs_adjusted_reml(model: Model, fit: GLSFit) -> bool:
    """Tell whether intervals should rest on adjusted REML, whatever the estimates do.

    A poorly determined variance often comes out at or near 0. Replicates drawn from
    such a fit lack a whole source of error, and their pivots have no scale.
    """
    if model.profile.method == "adjusted_reml":
        return False
    g1 = predictive_variance(model, fit)[:, : model.n_sampled]
    return bool(variance_error(model, fit).sum() > _POORLY_DETERMINED * g1.sum())


def pivot_scale(model: Model, response: Response, fit: GLSFit, adjusted: bool) -> Floats:
    """Return (B, A) what an error is divided by to make it nearly pivotal.

    This is the root of g1 + g3. The second term fades as areas accumulate, and keeps
    the scale positive in a replicate whose variance estimate is 0.
    """
    if adjusted:
        fit = fit_model(model.adjusted, response, rough=len(response.mean) > 1)
    variance = predictive_variance(model, fit)
    if model.fixed_ratio is None:
        g3 = variance_error(model, fit)
        variance += pad(g3, variance.shape[1], g3.mean(axis=1, keepdims=True))
    else:
        variance += fit.total.mean(axis=1, keepdims=True) / model.n_sampled
    # An area that the model takes as exact has no scale: its errors are used as they are.
    variance[variance <= 0] = 1.0
    return np.sqrt(variance, out=variance)


def error_moments(scale: float, coef: Floats, error: Floats) -> dict[str, Floats]:
    """Sum what gives the MSE at any covariates, from errors (B, p) and (B, A)."""
    return {
        "covariance": scale**2 * coef.T @ coef,
        "cross": scale**2 * (error.T @ coef),
        "mse": scale**2 * np.einsum("ba,ba->a", error, error),
    }


def _refit(model: Model, response: Response, truth: Floats) -> tuple[GLSFit, Floats]:
    fit = fit_model(model, response, rough=True)
    error = predict_means(model, fit) - truth
    error[:, model.enumerated] = 0.0
    return fit, error


@dataclass(frozen=True)
class LinearSimulator:
    """All that a worker needs for a block. It holds area statistics only."""

    superpopulation: Superpopulation
    trend: Floats  # (A,) the fitted regression at the population means, on the model's scale
    scale: float
    transformation: Transformation
    studentize: bool
    oracle: Model | None = None  # the same model, told the true sampling variances
    adjusted: bool = False  # studentize by adjusted REML

    @property
    def block_size(self) -> int:
        return self.superpopulation.block_size

    def __call__(self, rng: np.random.Generator, size: int) -> Replicates:
        model = self.superpopulation.model
        response, truth = self.superpopulation.draw(rng, size)
        fit, error = _refit(model, response, truth)
        pivots = None
        if self.studentize:
            pivots = np.abs(error) / pivot_scale(model, response, fit, self.adjusted)
        sums = error_moments(self.scale, fit.coef, error) | self.oracle_sums(response, truth)
        return Replicates(self._original_errors(model, fit, error, truth), pivots, sums)

    def _original_errors(self, model: Model, fit: GLSFit, error: Floats, truth: Floats) -> Floats:
        scale, transformation = self.scale, self.transformation
        if transformation.name is None:
            return scale * error
        truth = self.trend + scale * truth
        variance = scale**2 * predictive_variance(model, fit)
        estimate = transformation.mean(truth + scale * error, variance)
        return estimate - transformation.mean(truth)

    def oracle_sums(self, response: Response, truth: Floats) -> dict[str, Floats]:
        """Return the oracle's summed squared errors (A,), if there is one."""
        if self.oracle is None:
            return {}
        errors = self._original_errors(self.oracle, *_refit(self.oracle, response, truth), truth)
        return {"oracle": np.einsum("ba,ba->a", errors, errors)}
