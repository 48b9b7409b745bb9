"""The likelihood at one θ, with its slope and curvature, for a batch of responses.

REML or ML, with the average information of Gilmour, Thompson and Cullis (1995).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from .model import AREA, PERIOD, PHI, RHO, UNIT, Covariance, cross_product


@dataclass(frozen=True)
class PanelFit:
    """Generalized least squares for B responses, whose residuals are r."""

    covariance: Covariance
    coef: Floats  # (p, B)
    solved: Floats  # V⁻¹r (D, T, B)
    scaled_effects: Floats  # û/σu² (D, B)
    deviance: Floats  # (B,) minus twice the log-likelihood or its restricted form, less a constant

    @property
    def effects(self) -> Floats:
        return self.covariance.effects(self.solved, self.scaled_effects)

    @property
    def mean(self) -> Floats:
        return _fixed_part(self.covariance.panel.x, self.coef) + self.effects


def _fixed_part(x: Floats, coef: Floats) -> Floats:
    return (x.reshape(-1, len(coef)) @ coef).reshape(*x.shape[:2], -1)


def _dot(left: Floats, right: Floats) -> Floats:
    return np.einsum("dtb,dtb->b", left, right)


def fit_given(covariance: Covariance, y: Floats) -> PanelFit:
    """Fit ``y`` (D, T, B)."""
    panel, (phi, gram_log_det) = covariance.panel, covariance.coef_covariance
    coef = phi @ cross_product(covariance.solved_x[0], y)
    residual = y - _fixed_part(panel.observed_x, coef)
    solved, scaled_effects = covariance.solve(residual)
    deviance = covariance.log_det + panel.reml * gram_log_det + _dot(residual, solved)
    return PanelFit(covariance, coef, solved, scaled_effects, deviance)


def _times_derivative(
    covariance: Covariance, parameter: int, solved: Floats, scaled_effects: Floats
) -> Floats:
    """Multiply the results of a solve by V's derivative. Unobserved domains hold anything."""
    panel, theta, space = covariance.panel, covariance.theta, covariance.space
    if parameter == UNIT:
        return panel.variance[..., None] * solved
    if parameter in (PERIOD, PHI):
        return panel.period_slope(theta, parameter) @ solved
    if parameter == RHO:
        scaled_effects = -theta[AREA] * space.factor.solve(space.slope @ scaled_effects)
    return np.broadcast_to(scaled_effects[:, None], solved.shape)


def determinant_slopes(covariance: Covariance) -> tuple[Floats, Floats]:
    """Return the slopes (k,) of log|V| and of log|X'V⁻¹X| by the free parameters."""
    panel, space, sums = covariance.panel, covariance.space, covariance.sums
    inverse, error = covariance.selected_inverse, covariance.area_error
    (solved, scaled_effects), phi = covariance.solved_x, covariance.coef_covariance[0]
    whole, gram = [], []
    for parameter in np.flatnonzero(panel.free).tolist():
        if parameter == AREA:
            whole.append(inverse[panel.graph.diagonal] @ sums.sum(axis=1))
        elif parameter == RHO:
            trace = inverse @ space.slope.data - space.log_det_slope
            whole.append(trace if covariance.theta[AREA] else 0.0)
        elif parameter == UNIT:
            own = np.einsum("dtt->dt", covariance.block_inverse) - error[:, None] * sums**2
            whole.append(np.vdot(own, panel.variance))
        else:
            pooled = covariance.block_inverse.sum(axis=0) - (sums.T * error) @ sums
            whole.append(np.vdot(pooled, panel.period_slope(covariance.theta, parameter)))
        if parameter == RHO:
            product = -covariance.theta[AREA] * scaled_effects.T @ (space.slope @ scaled_effects)
        else:
            product = cross_product(
                solved, _times_derivative(covariance, parameter, solved, scaled_effects)
            )
        gram.append(-np.vdot(phi, product))
    return np.array(whole), np.array(gram)


def slope_and_curvature(fit: PanelFit) -> tuple[Floats, Floats]:
    """Return the deviance's gradient (B, k), and twice the average information (B, k, k).

    The latter has the Hessian's expectation and, unlike it, needs only solves.
    """
    return _derivatives(fit)[:2]


def sensitivities(fit: PanelFit) -> tuple[Floats, Floats, Floats]:
    """Return the same, and the predictions' derivatives (D, T, k, B)."""
    slope, curvature, product, absorbed = _derivatives(fit)
    # A change in the sampling variances moves V, but not the effects' own covariance.
    moved = np.stack(product, axis=2) * (np.flatnonzero(fit.covariance.panel.free) != UNIT)[:, None]
    return slope, curvature, moved - absorbed.mean.reshape(moved.shape)


def _derivatives(fit: PanelFit) -> tuple[Floats, Floats, list[Floats], PanelFit]:
    covariance, panel = fit.covariance, fit.covariance.panel
    whole, gram = determinant_slopes(covariance)
    product = [
        _times_derivative(covariance, j, fit.solved, fit.scaled_effects)
        for j in np.flatnonzero(panel.free).tolist()
    ]
    slope = whole + panel.reml * gram - np.column_stack([_dot(fit.solved, one) for one in product])
    absorbed = fit_given(covariance, np.concatenate(product, 2))
    projected = np.split(absorbed.solved, len(product), 2)
    curvature = np.array([[_dot(one, other) for one in product] for other in projected]).T
    return slope, (curvature + curvature.swapaxes(1, 2)) / 2, product, absorbed
