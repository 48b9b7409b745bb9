"""Second-order analytic mean squared errors, g1 + g2 + 2 g3 less a bias term.

Prasad and Rao (1990), with the bias term of Datta and Lahiri (2000).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, pad, row_dot
from ..linalg import trace_of_product
from ..residuals import AreaResiduals
from .cluster_variance import Clusters
from .moments import henderson_contrast_variance
from .prediction import GLSFit, Model, residual_share


@dataclass(frozen=True)
class AnalyticErrors:
    """Errors of a batch of fits."""

    covariance: Floats  # (B, p, p) of the coefficients
    cross: Floats  # (B, A, p) covariance of the coefficients with each area's error
    mse: Floats  # (B, A)
    unseen: Floats  # (B,) of a new area, the coefficients' error aside


def predictive_variance(model: Model, fit: GLSFit) -> Floats:
    """Return g1 (B, A): the error that is left when all parameters are known."""
    if model.clusters is not None:
        return _clustered_predictive_variance(model, model.clusters, fit)
    area, unit = fit.variances.area[:, None], fit.variances.unit[:, None]
    n_areas, unseen = len(model.target), model.unseen_share
    g1 = pad(fit.shrinkage * area * unseen**2, n_areas, area)
    if model.inverse_size.any():
        g1 += unit * (pad(unseen, n_areas, 1.0) * model.inverse_size)
    return g1


def _loadings(model: Model, clusters: Clusters) -> tuple[Floats, Floats]:
    """Return (3, D) each variance's factor in a weighted mean's variance, and in its
    covariance with the true mean."""
    design, ones = clusters.design, np.ones(model.n_sampled)
    own = np.array([ones, design.concentration, model.c[0]])
    return own, np.array([ones, design.overlap, model.c[0] * (1 - model.unseen_share)])


def _clustered_predictive_variance(model: Model, clusters: Clusters, fit: GLSFit) -> Floats:
    variances, n_sampled = fit.variances, model.n_sampled
    lower = np.column_stack([variances.cluster, variances.unit])
    true = np.array([clusters.design.share_squares, model.inverse_size])
    g1 = lower @ true
    g1[:, n_sampled:] += variances.area[:, None]
    # The direct estimate's error less what shrinking saves: neither holds the area variance.
    own, shared = _loadings(model, clusters)
    g1[:, :n_sampled] += (
        lower @ (own - 2 * shared)[1:] - (lower @ (own - shared)[1:]) ** 2 / fit.total
    )
    g1[:, model.enumerated] = 0.0
    return np.maximum(g1, 0.0, out=g1)


def _clustered_variance_error(model: Model, clusters: Clusters, fit: GLSFit) -> Floats:
    """The variance of the estimated residual share, times that of the residual."""
    own, shared = _loadings(model, clusters)
    covariance = clusters.covariance(fit.variances).reshape(-1, 9)

    def form(left: Floats, right: Floats) -> Floats:
        return covariance @ (left[:, None] * right).reshape(9, -1)

    rest, gap = 1 - residual_share(model, fit), own - shared
    g3 = form(gap, gap) + rest * (rest * form(own, own) - 2 * form(gap, own))
    return np.maximum(g3, 0.0, out=g3) / fit.total


def variance_error(model: Model, fit: GLSFit) -> Floats:
    """Return g3 (B, D): the error from estimating the variance components."""
    if model.clusters is not None:
        return _clustered_variance_error(model, model.clusters, fit)
    scaled = model.c * model.unseen_share / fit.total
    return scaled * scaled / fit.total * _contrast_variance(model, fit)[:, None]


def _precision(model: Model, fit: GLSFit) -> Floats:
    """Return (B, D) inverse total variances of the areas that inform the estimate."""
    precision, exact = 1 / fit.total, model.profile.exact
    if exact.any() and not exact.all():
        # At zero, exact areas would claim to know the area variance perfectly.
        uninformed = fit.variances.from_other_areas | (fit.variances.area == 0)
        precision[np.ix_(uninformed, exact)] = 0.0
    return precision


def _contrast_variance(model: Model, fit: GLSFit) -> Floats:
    """Return (B,) the asymptotic variance of ``unit * area_hat - area * unit_hat``."""
    profile, area, unit = model.profile, fit.variances.area, fit.variances.unit
    if model.fixed_ratio is not None:
        return np.zeros_like(area)
    if profile.kind == "known":
        precision = _precision(model, fit)
        if profile.method == "moments":
            return 2 * np.count_nonzero(precision, axis=1) / precision.sum(axis=1) ** 2
        return 2 / row_dot(precision, precision)
    if profile.kind == "units" and profile.method == "moments":
        return henderson_contrast_variance(profile, area, unit)

    # Inverting the 2 x 2 information matrix leaves n / 2 over its determinant.
    k = profile.k[0]
    weight = 1 / np.square(area[:, None] + unit[:, None] * k)
    total = weight.sum(axis=1)
    spread = row_dot(weight, np.square(k - (weight @ k / total)[:, None]))
    if profile.kind == "units":
        spread += (profile.n_rows - len(k)) / unit**2
    return 2 * profile.n_rows / (total * spread)


def _area_variance_bias(model: Model, fit: GLSFit, covariance: Floats) -> Floats:
    """Return (B,) the first-order bias of a Fay-Herriot area variance."""
    profile = model.profile
    if profile.kind != "known" or profile.method not in ("ml", "moments"):
        return np.zeros(len(covariance))
    precision = _precision(model, fit)
    first, second = precision.sum(axis=1), row_dot(precision, precision)
    if profile.method == "ml":
        return -trace_of_product(covariance, model.x.gram(precision**2)) / second
    return 2 * (np.count_nonzero(precision, axis=1) * second - first**2) / first**3


def _coef_covariance(model: Model, fit: GLSFit) -> Floats:
    inverse, units = np.linalg.inv(fit.normal_matrix), model.units
    if not model.unit_coef or units is None:
        return inverse
    x = model.x.values
    p = x.shape[1]
    weight = fit.shrinkage * units.weight_sum
    mixed = (weight[:, None, :] * units.weighting[:, p:].T) @ x
    within = units.gram[p:, p:] + mixed + mixed.transpose(0, 2, 1)
    middle = fit.variances.unit[:, None, None] * within + model.x.gram(weight**2 * fit.total)
    if model.clusters is not None:
        products, means = model.clusters.design.contrast_moments
        mixed = (weight[:, None, :] * means.T) @ x
        between = products + mixed + mixed.transpose(0, 2, 1)
        middle += fit.variances.cluster[:, None, None] * between
    return inverse @ middle @ inverse.transpose(0, 2, 1)


def analytic_errors(model: Model, fit: GLSFit) -> AnalyticErrors:
    """Estimate the MSE of every area's prediction."""
    n_sampled, n_areas = model.n_sampled, len(model.target)
    covariance = _coef_covariance(model, fit)
    coef_gradient = np.repeat(model.target[None], len(covariance), axis=0)
    coef_gradient[:, :n_sampled] -= residual_share(model, fit)[..., None] * model.x.values
    cross = coef_gradient @ covariance

    bias = _area_variance_bias(model, fit, covariance)
    rest = predictive_variance(model, fit)
    rest[:, :n_sampled] += 2 * variance_error(model, fit)
    rest -= bias[:, None] * pad((fit.shrinkage * model.unseen_share) ** 2, n_areas, 1.0)
    # The bias term can overshoot near zero, but no MSE is below g2.
    mse = np.maximum(rest, 0.0) + np.maximum(row_dot(cross, coef_gradient), 0.0)
    return AnalyticErrors(covariance, cross, mse, np.maximum(fit.variances.area - bias, 0.0))


def area_residuals(model: Model, fit: GLSFit, fitted: Floats) -> AreaResiduals:
    """Describe the first response's residuals; ``fitted`` (D,) are its synthetic values."""
    x, total, noise, units = model.x.values, fit.total[0], fit.shrinkage[0], model.units
    sd, p = np.sqrt(total)[:, None], x.shape[1]
    noise_df = {"known": np.inf, "pooled": 0.0}.get(model.profile.kind, 0.0)
    # How each mean covaries with the right-hand side of the coefficients' equations.
    with_score = x
    if units is not None:
        clusters = model.clusters and model.clusters.design
        noise_df = len(clusters.counts) - len(x) if clusters else units.error_df
        if model.unit_coef:
            with_score = (noise * units.weight_sum * total)[:, None] * x
            with_score += fit.variances.unit[0] * units.weighting[:, p:]
            if clusters:
                with_score += fit.variances.cluster[0] * clusters.contrast_moments[1]
    dual = (
        with_score @ np.linalg.inv(fit.normal_matrix[0]).T - x @ _coef_covariance(model, fit)[0] / 2
    )
    z = fit.residual[0] / sd[:, 0]
    return AreaResiduals.of(z, x / sd, dual / sd, fitted, total, noise, float(noise_df))
