"""From data to a standardized model, and from its fit back to the data's units.

The models are those of Fay and Herriot (1979) and Battese, Harter and Fuller (1988).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import qr

from ..arrays import Floats, Groups, divide, pad
from ..basis import Basis, detrend, model_basis
from ..design import Design
from ..linalg import AreaMatrix
from .cluster_likelihood import ClusterSurfaces
from .cluster_statistics import cluster_statistics
from .cluster_variance import cluster_level
from .likelihood import Curves, Profile
from .moments import size_contrast
from .mse import analytic_errors, predictive_variance
from .prediction import GLSFit, Model, fit_given, fit_model, predict_means, residual_share
from .statistics import Response, unit_statistics

_VARIANCE_FLOOR = 1e-10  # A sampling variance this far below the typical one is zero.


@dataclass(frozen=True)
class Problem:
    """A model and responses from which ``trend`` is taken out, in units of ``scale``."""

    model: Model
    response: Response
    basis: Basis
    trend: Floats  # (B, p)
    scale: Floats  # (B,), 0 where the covariates determine the response


def unit_problem(
    x: Floats,
    y: Floats,
    weight: Floats,
    groups: Groups,
    target: Floats,
    inverse_size: Floats,
    *,
    intercept: bool,
    method: str,
    unit_coef: bool = True,
    design: Design | None = None,
) -> Problem:
    """Set up the nested-error model for ``x`` (q, n), ``y`` (B, n), ``target`` (q, A).

    A clustered ``design`` adds a cluster effect, if the data can tell it from the unit errors.
    """
    clustered = design is not None and design.clustered
    if clustered and method == "moments":
        raise ValueError(
            "method='moments' cannot estimate a cluster variance. With cluster, use "
            "method='reml', 'ml' or 'adjusted_reml'."
        )
    basis = model_basis(x, intercept)
    columns = basis.apply(x)
    trend, residual, scale = detrend(columns, y)
    residual *= divide(1.0, scale)[:, None]
    units, response = unit_statistics(columns, residual, weight, groups)
    basis = basis.rotated(units.rotation)
    (p, n), n_sampled = columns.shape, len(groups.counts)
    if not unit_coef and np.linalg.matrix_rank(units.weighted_x, 1e-7) < p:
        raise ValueError(
            f"coef_level='area' cannot estimate {p} coefficients from the means of "
            f"{n_sampled} sampled area(s): there are too few, or the means are collinear. "
            "Use coef_level='unit', or fewer covariates."
        )

    k, exact = 1 / groups.counts[None], np.zeros(n_sampled, dtype=bool)
    profile = Profile("units", method, AreaMatrix(units.plain_x), k, units.within, n, exact)
    fixed_ratio = None
    if n_sampled == 1 or n - p == units.error_df:
        fixed_ratio = 0.0
    elif units.error_df == 0:
        fixed_ratio = profile.typical_k
    means, target = AreaMatrix(units.weighted_x), basis.apply(target).T
    model = Model(
        profile, fixed_ratio, means, units.c[None], target, inverse_size, units, unit_coef
    )
    if design is not None and clustered and len(design.share) < n:
        by_cluster, reduced = cluster_statistics(columns, residual, weight, design, units, response)
        area_df = 0 if fixed_ratio == 0 else n - p - units.error_df
        if clusters := cluster_level(by_cluster, method, area_df, units.error_df):
            model, response = replace(model, clusters=clusters), reduced
    return Problem(model, response, basis, trend @ units.rotation, scale)


def area_problem(
    x: Floats,
    y: Floats,
    c: Floats,
    target: Floats,
    inverse_size: Floats,
    *,
    known: bool,
    intercept: bool,
    method: str,
) -> Problem:
    """Set up an area-level model for ``x`` (q, D), ``y`` (B, D) and ``target`` (q, A).

    ``c`` is (1, D) or (B, D): the sampling variances if ``known``, else their shape.
    """
    basis = model_basis(x, intercept, more_rows=True)
    design = basis.apply(x)
    trend, residual, scale = detrend(design, y)
    if known:
        scale = np.sqrt(scale**2 + np.median(c, axis=1))
        c = divide(c, scale[:, None] ** 2)
    residual *= divide(1.0, scale)[:, None]
    model, rotation = area_model(design.T, c, basis.apply(target).T, inverse_size, known, method)
    response = Response.of_areas(residual, len(design))
    return Problem(model, response, basis.rotated(rotation), trend @ rotation, scale)


def area_model(
    x: Floats, c: Floats, target: Floats, inverse_size: Floats, known: bool, method: str
) -> tuple[Model, Floats]:
    """Build the model on standardized ``x`` (D, p); also return the rotation it applied."""
    n_sampled, p = x.shape
    exact = np.zeros(n_sampled, dtype=bool)
    if known:
        positive = c[c > _VARIANCE_FLOOR * c.max() * np.finfo(float).eps]
        floor = _VARIANCE_FLOOR * (np.median(positive) if len(positive) else 1.0)
        exact, c = c.max(axis=0) <= floor, np.maximum(c, floor)
    # With the most precise areas on the first axes, the normal equations stay
    # accurate however unequal the variances are.
    rotation = qr(x.T / np.sqrt(c[0]), mode="economic", pivoting=True, check_finite=False)[0]
    means = AreaMatrix(x @ rotation)
    profile = Profile(
        "known" if known else "pooled", method, means, c, np.zeros(p), n_sampled, exact
    )
    fixed_ratio = None
    if not known:
        _, typical, contrast = size_contrast(profile)
        # With gamma at one half the MSE is the same however the variance is split.
        fixed_ratio = typical if contrast < 1e-12 * (c**2).sum() else None
    return Model(profile, fixed_ratio, means, c, target @ rotation, inverse_size), rotation


def known_variance_model(model: Model, variance: Floats) -> Model:
    """Return an area-level model's twin that is told the sampling variances (D,)."""
    x, method = model.x.values, model.profile.method
    return area_model(x, variance[None], model.target, model.inverse_size, True, method)[0]


@dataclass(frozen=True)
class Solution:
    """A fit in the response's own units, but for ``fit``, which is standardized."""

    fit: GLSFit
    coef: Floats  # (B, p) on the problem's basis
    area_variance: Floats  # (B,)
    unit_variance: Floats  # (B,)
    cluster_variance: Floats  # (B,); zeros without clusters
    gamma: Floats  # (B, A)
    effects: Floats  # (B, A)
    mean: Floats  # (B, A)
    predictive_variance: Floats  # (B, A)
    mse: Floats  # (B, A)
    covariance: Floats  # (B, p, p)
    cross: Floats  # (B, A, p)
    unseen_mse: Floats  # (B,)

    @property
    def cluster_correlation(self) -> Floats:
        """(B,) the cluster variance's share of the variance within areas."""
        return divide(self.cluster_variance, self.cluster_variance + self.unit_variance)


def solve(problem: Problem) -> Solution:
    """Fit, predict and estimate the errors."""
    model, scale = problem.model, problem.scale[:, None]
    n_sampled, n_areas = model.n_sampled, len(model.target)
    fit = fit_model(model, problem.response)
    errors = analytic_errors(model, fit)
    coef = problem.trend + scale * fit.coef
    effects = pad(scale * residual_share(model, fit) * fit.residual, n_areas)
    mean = problem.trend @ model.target.T + scale * predict_means(model, fit)
    mse, cross = scale**2 * errors.mse, scale[..., None] ** 2 * errors.cross

    # Where the area's mean is known, it is the estimate, whatever the weights say.
    exact = np.flatnonzero(model.unseen_share == 0)
    known_mean = problem.trend @ model.profile.x.values[exact].T
    known_mean += scale * problem.response.plain_mean[:, exact]
    effects[:, exact] += known_mean - mean[:, exact]
    mean[:, exact], mse[:, exact], cross[:, exact] = known_mean, 0.0, 0.0
    gamma = fit.variances.area[:, None] / fit.total
    if model.clusters is not None:
        gamma += fit.variances.cluster[:, None] * model.clusters.design.overlap / fit.total
    gamma[:, model.profile.exact[:n_sampled]] = 1.0
    return Solution(
        fit=fit,
        coef=coef,
        area_variance=problem.scale**2 * fit.variances.area,
        unit_variance=problem.scale**2 * fit.variances.unit,
        cluster_variance=problem.scale**2 * fit.variances.cluster,
        gamma=pad(gamma, n_areas),
        effects=effects,
        mean=mean,
        predictive_variance=scale**2 * predictive_variance(model, fit),
        mse=mse,
        covariance=scale[..., None] ** 2 * errors.covariance,
        cross=cross,
        unseen_mse=problem.scale**2 * errors.unseen,
    )


def plug_in_mse(problem: Problem, solution: Solution) -> Floats:
    """Return (1, A) the analytic MSE that takes the fitted sampling variances as known."""
    model, variances = problem.model, solution.fit.variances
    if model.profile.kind == "known":
        return solution.mse
    twin = known_variance_model(model, variances.unit * model.c[0])
    fit = fit_given(twin, problem.response, replace(variances, unit=np.ones(1)))
    return problem.scale**2 * analytic_errors(twin, fit).mse


def log_likelihood(problem: Problem, fit: GLSFit) -> Floats:
    """Return (B,) the full normal log-likelihood at the estimated variances."""
    profile, area, unit = problem.model.profile, fit.variances.area, fit.variances.unit
    unit = np.maximum(unit, 1e-14 * area) if profile.kind == "pooled" else unit
    if problem.model.clusters is not None:
        surfaces = ClusterSurfaces.of(problem.model.clusters.profile, problem.response)
        deviance = surfaces.deviance(area, fit.variances.cluster, unit)
    else:
        weight, _, _, q = Curves.of(profile, problem.response).regress(area / unit)
        deviance = q / unit - np.log(weight).sum(axis=1)
        if profile.kind == "units":
            deviance -= np.log(profile.k).sum()
    with np.errstate(divide="ignore"):  # A perfect fit has infinite likelihood.
        return -0.5 * (deviance + profile.n_rows * np.log(2 * np.pi * unit * problem.scale**2))
