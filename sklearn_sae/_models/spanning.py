"""The errors that areas share through clusters that lie in several of them.

Every model counts such a cluster once in each area, which is right for the areas' own MSEs.
Between two areas it leaves out ``γ_d γ_e σv² Σ ω_dk ω_ek``, where ``ω`` is a cluster's share
of an area's weight. Sampling error makes up about ``γ`` of an estimate's MSE, so in that
form the term needs no scale, and serves rates and indicators too. The clusters also
move the intercept, which every area follows by ``1 − γ``.
"""

from __future__ import annotations

import numpy as np

from .._core.arrays import Floats
from .._core.design import Design
from .._core.joint import SharedErrors
from .analysis import Analysis
from .protocol import Targets


def spanning_errors(analysis: Analysis, by_unit: bool) -> SharedErrors | None:
    """Return those of the table's rows, if any. ``by_unit`` says that X explains units' errors."""
    inputs, design = analysis.inputs, analysis.inputs.design
    if design is None or not design.clustered or np.bincount(design.psu).max() < 2:
        return None
    variance, correlation = _within_areas(analysis, design, by_unit)
    if correlation == 0:
        return None
    groups, n_areas, n_units = inputs.groups, len(inputs.areas.labels), len(design.stratum)
    share = groups.shares(inputs.weight * (1.0 if inputs.household is None else inputs.household))
    omega = design.clusters.sum(share)
    c = (1 - correlation) * groups.sum(share**2) + correlation * design.by_area.sum(omega**2)
    area = design.by_area.spread(np.arange(len(c)))
    gamma, mse, direct_mse = (
        analysis.columns[name].reshape(-1, n_areas) for name in ("gamma", "mse", "direct_mse")
    )
    loading = np.sqrt(gamma * mse)[:, area] * omega * np.sqrt(correlation / c[area])
    variances = np.array([variance])
    if analysis.lone_indicator is not None:  # The residuals are on another scale.
        variances = np.nansum(direct_mse, axis=1) / c.sum()
    shocks = np.sqrt(correlation * variances)[:, None] * omega
    follows = (1 - gamma) * (mse > 0)
    spread = np.array(
        [
            _through_intercept(*parts, c, design)
            for parts in zip(loading, shocks, follows, strict=True)
        ]
    )

    # Each indicator has a source for every sampling unit, and one for its intercept.
    indicator = np.arange(len(loading))[:, None]
    domain = indicator * n_areas + np.append(area, np.arange(n_areas))
    source = indicator * (n_units + 1) + np.append(design.psu, np.full(n_areas, n_units))
    loading = np.hstack([loading, follows * spread[:, None]])
    factor = np.ones(len(loading) * (n_units + 1))
    shared = SharedErrors.of(domain.ravel(), source.ravel(), loading.ravel(), factor)
    return shared.take(analysis.published)


def _through_intercept(
    loading: Floats, shocks: Floats, follows: Floats, c: Floats, design: Design
) -> float:
    """Return the standard deviation of what the intercept's error gains.

    By cluster, ``shocks`` (K,) move the direct estimates and ``loading`` (K,) the model's. The
    intercept's covariance with the latter is counted as if it were more of its variance.
    """
    follows = follows[: len(c)]
    if not follows.any():
        return 0.0
    precision = follows / c  # in proportion to 1 / (σu² + ψ)
    own = design.by_area.spread(precision / precision.sum()) * shocks
    others = np.bincount(design.psu, own)[design.psu] - own
    return float(np.sqrt(max(others @ own + 2 * (others @ loading) / follows.sum(), 0.0)))


def _within_areas(analysis: Analysis, design: Design, by_unit: bool) -> tuple[float, float]:
    """Return the variance of the units' errors, and the correlation of two in one cluster."""
    inputs, attributes = analysis.inputs, analysis.description.attributes
    between = attributes.get("cluster_variance_", 0.0)
    if between > 0 and "unit_variance_" in attributes:
        variance = float(between + attributes["unit_variance_"])
        return variance, between / variance

    # Pairs from different areas show it, even where a cluster has one unit in each.
    groups, residual = inputs.groups, None
    if by_unit:
        targets = Targets(inputs.x, groups.spread(np.arange(len(groups.counts))))
        residual = analysis.model.unit_residuals(targets, inputs.y)
    residual = inputs.y if residual is None else residual
    residual = groups.centre(residual, groups.shares(np.ones(len(residual))))[1]

    def across_areas(by_cluster: Floats) -> Floats:
        return np.square(np.bincount(design.psu, by_cluster)).sum() - by_cluster @ by_cluster

    variance = float(np.mean(residual**2))
    pairs = across_areas(design.clusters.counts.astype(float))
    covariance = across_areas(design.clusters.sum(residual)) / pairs
    return variance, float(np.clip(covariance / (variance or 1.0), 0, 1))
