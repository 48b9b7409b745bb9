"""What clusters that lie in several areas add to the errors, through the coefficients.

The likelihood takes areas as independent. This is the rest of the sandwich covariance of
Liang and Zeger (1986): the products of scores from one cluster and different areas.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Groups, sum_by
from ..design import Design
from .census import Bins
from .fitting import LogitFit
from .prediction import analytic_errors, predict_rates, unit_rates
from .quadrature import Sample


@dataclass(frozen=True)
class Spanning:
    """Added errors. Those that pass from area to area directly are left to the caller."""

    loadings: Floats  # (A, r) of the areas' estimates
    covariance: Floats  # (p, p) of the coefficients


def _elsewhere(values: Floats, design: Design) -> Floats:
    """Add up (j, K) over the other areas that each cluster's sampling unit lies in."""
    return np.stack([sum_by(design.psu, row)[design.psu] - row for row in values])


def correlation_across(y: Floats, rate: Floats, design: Design) -> float:
    """Return the correlation of Pearson residuals of one cluster and different areas, in [0, 1].

    Clusters are compared with the others of their area, as in `residual_correlation`.
    """
    clusters, by_area, variance = design.clusters, design.by_area, rate * (1 - rate) + 1e-300
    share, total = by_area.shares(clusters.sum(variance)), clusters.sum(y - rate)
    contrast = total - share * by_area.spread(by_area.sum(total))
    left = np.maximum(1 - 2 * share + by_area.spread(by_area.sum(share**2)), 0)
    both = np.stack([contrast, np.sqrt(left) * clusters.sum(np.sqrt(variance))])
    found, if_identical = (both * _elsewhere(both, design)).sum(axis=1)
    if if_identical <= 1e-9 * variance.sum():
        return 0.0
    return float(np.clip(found / if_identical, 0.0, 1.0))


def _root(matrix: Floats) -> Floats:
    """Return R, with R R' the positive part of a symmetric matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors[:, values > 0] * np.sqrt(values[values > 0])


def spanning_errors(
    sample: Sample,
    fit: LogitFit,
    bins: Bins,
    units: Groups,
    y: Floats,
    weight: Floats,
    design: Design | None,
) -> Spanning:
    """Return them for the units' outcomes and weights (n,). Sample rows may be areas."""
    none = Spanning(np.zeros((len(bins.inverse_size), 0)), np.zeros((len(sample.design),) * 2))
    if design is None or not design.clustered or np.bincount(design.psu).max() < 2:
        return none
    x, rate, n_sampled = sample.design, unit_rates(sample, fit), len(sample.trials)
    if len(rate) < len(y):
        x, rate = units.spread(x), units.spread(rate)
    correlation = correlation_across(y, rate, design)
    if correlation == 0:
        return none

    # How each cluster's shock moves its area's count, and the standardized coefficients.
    errors = analytic_errors(bins, fit, fit, np.ones(1))
    shock = units.shares(weight) * units.spread(sample.trials)
    shock *= np.sqrt(correlation * rate * (1 - rate))
    counts = design.clusters.sum(shock)
    scores = design.clusters.sum(x * shock)
    scores += design.by_area.spread(errors.drift[:n_sampled].T) * counts
    scores = errors.root.T @ scores
    others = _elsewhere(scores, design)
    sandwich = scores @ others.T

    # An estimate moves with its own count too, which the coefficients' error goes with.
    gain = np.sqrt(predict_rates(bins, fit).variance[:, 0] * errors.effect_mse[:-1])[:n_sampled]
    loadings = errors.loadings[:, : len(x)]
    own = design.by_area.sum(others * counts) * gain
    cross = np.linalg.lstsq(loadings[:n_sampled], own.T, rcond=1e-8)[0]
    added = errors.root @ _root(sandwich)
    return Spanning(loadings @ _root(sandwich + cross + cross.T), added @ added.T)
