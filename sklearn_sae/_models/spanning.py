"""The errors that areas share through clusters that lie in several of them.

Every model counts such a cluster once in each area, which is right for the areas' own MSEs.
Between two areas it leaves out ``γ_d γ_e σv² Σ ω_dk ω_ek``, where ``ω`` is a cluster's share
of an area's weight. Sampling error makes up about ``γ`` of an estimate's MSE, so in that
form the term needs no scale, and serves rates and indicators too.
"""

from __future__ import annotations

import numpy as np

from .._core.arrays import Floats, divide
from .._core.joint import SharedErrors
from .analysis import Analysis
from .protocol import Targets


def spanning_errors(analysis: Analysis, by_unit: bool) -> SharedErrors | None:
    """Return those of the table's rows, if any. ``by_unit`` says that X explains units' errors."""
    inputs, design = analysis.inputs, analysis.inputs.design
    if design is None or not design.clustered or np.bincount(design.psu).max() < 2:
        return None
    correlation = _correlation(analysis, by_unit)
    if correlation == 0:
        return None
    groups, n_areas = inputs.groups, len(inputs.areas.labels)
    share = groups.shares(inputs.weight * (1.0 if inputs.household is None else inputs.household))
    cluster_share = design.clusters.sum(share)
    c = (1 - correlation) * groups.sum(share**2) + correlation * design.by_area.sum(
        cluster_share**2
    )
    area = design.by_area.spread(np.arange(len(c)))
    sampling_part = np.sqrt(analysis.columns["gamma"] * analysis.columns["mse"]).reshape(
        -1, n_areas
    )
    loading = sampling_part[:, area] * cluster_share * np.sqrt(correlation / c[area])
    indicator, n_units = np.arange(len(loading))[:, None], len(design.stratum)
    domain, source = indicator * n_areas + area, indicator * n_units + design.psu
    factor = np.ones(len(loading) * n_units)
    shared = SharedErrors.of(domain.ravel(), source.ravel(), loading.ravel(), factor)
    return shared.take(analysis.published)


def _correlation(analysis: Analysis, by_unit: bool) -> float:
    """Return the correlation of two units of one cluster."""
    inputs, attributes = analysis.inputs, analysis.description.attributes
    between = attributes.get("cluster_variance_", 0.0)
    if between > 0 and "unit_variance_" in attributes:
        return float(between / (between + attributes["unit_variance_"]))

    # Pairs from different areas show it, even where a cluster has one unit in each.
    design, groups = inputs.design, inputs.groups
    assert design is not None
    residual = None
    if by_unit:
        targets = Targets(inputs.x, groups.spread(np.arange(len(groups.counts))))
        residual = analysis.model.unit_residuals(targets, inputs.y)
    residual = inputs.y if residual is None else residual
    residual = groups.centre(residual, groups.shares(np.ones(len(residual))))[1]

    def across_areas(by_cluster: Floats) -> Floats:
        return np.square(np.bincount(design.psu, by_cluster)).sum() - by_cluster @ by_cluster

    pairs = across_areas(design.clusters.counts.astype(float))
    covariance = across_areas(design.clusters.sum(residual)) / pairs
    return float(
        np.clip(divide(np.array([covariance]), np.mean(residual**2, keepdims=True))[0], 0, 1)
    )
