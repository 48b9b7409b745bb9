"""Variances of weighted area means under clusters and strata, or from replicate weights.

Taylor linearization and replication, as in Wolter (2007).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import Floats, Groups, Ints, Mask, divide
from .design import Design, ReplicateWeights
from .joint import SharedErrors
from .linalg import area_grams, cholesky, local_design

_RAKING_STEPS = 12
_MANY_CLUSTERS = 64  # With more, strata of two move a 95% quantile of t by under 2%.


@dataclass(frozen=True)
class DesignVariance:
    """What the design says of a batch of direct estimates."""

    variance: Floats  # (B, D); 0 where the sample shows none
    df: Ints  # (D,)
    shared: SharedErrors  # of the first response


def linearized_variance(terms: Floats, design: Design) -> DesignVariance:
    """Take (B, n) each unit's weight share times its residual."""
    by_area, n_areas = design.by_area, len(design.by_area.counts)
    area, stratum = by_area.spread(np.arange(n_areas)), design.stratum[design.psu]
    totals = design.clusters.sum(terms) * (by_area.counts > 1)[area]
    n_units, undrawn = design.stratum_size, 1 - design.fraction
    # A stratum of one cluster is centred on the grand mean, which is zero.
    factor, centring = undrawn * divide(n_units, n_units - 1, 1.0), divide(undrawn, n_units - 1)

    keys = area * len(n_units) + stratum
    order = np.argsort(keys, kind="stable")
    pairs, counts = np.unique(keys, return_counts=True)
    pair_area, pair_stratum = np.divmod(pairs, len(n_units))
    sums = Groups(counts).sum(totals[:, order])
    squares = by_area.sum(factor[stratum] * totals**2)
    strata = Groups(np.bincount(pair_area))
    variance = squares - strata.sum(centring[pair_stratum] * sums**2)

    # Centring costs a degree of freedom where the area is in all of a stratum's clusters.
    # A stratum that was taken whole adds nothing to the variance, and so none either.
    random = counts * (undrawn[pair_stratum] > 0)
    centred = np.bincount(pair_area, (random == n_units[pair_stratum]) & (random > 1))
    df = np.bincount(pair_area, random) - np.maximum(centred, 1)
    df = np.maximum(df, (by_area.counts > 1) & (df == 0)).astype(np.intp)

    shared = SharedErrors.of(
        np.concatenate([area, pair_area]),
        np.concatenate([design.psu, len(design.stratum) + pair_stratum]),
        np.concatenate([totals[0], sums[0]]),
        np.concatenate([factor[design.stratum], -centring]),
    )
    return DesignVariance(variance * (variance > 1e-13 * squares), df, shared)


def finite_population_factor(share: Floats, design: Design) -> Floats:
    """Return (D,) what the sampling fractions leave of a variance, if clusters vary alike."""
    squares = design.clusters.sum(share) ** 2
    undrawn = 1 - design.fraction[design.stratum[design.psu]]
    return design.by_area.sum(squares * undrawn) / design.by_area.sum(squares)


def replicate_variance(deviations: Floats, scale: Floats, groups: Groups) -> DesignVariance:
    """Take (B, R, D) the replicates' estimates less the full sample's."""
    n_replicates, n_areas = deviations.shape[1:]
    first = np.abs(deviations[0]) * (scale > 0)[:, None]
    # In a jackknife only the replicates that drop one of an area's clusters move it.
    moved = (first > 1e-9 * first.max(axis=0)).sum(axis=0)
    replicate, area = np.divmod(np.arange(n_replicates * n_areas), n_areas)
    return DesignVariance(
        np.einsum("r,brd,brd->bd", scale, deviations, deviations),
        np.maximum(np.minimum(moved, groups.counts) - 1, 0),
        SharedErrors.of(area, replicate, deviations[0].ravel(), scale),
    )


def replicate_rank(replicates: ReplicateWeights, weight: Floats, groups: Groups) -> Ints:
    """Return (D,) a bound on the degrees of freedom, from the design behind the replicates.

    Units whose weights move together are a cluster, and each stratum that lies in an area
    lowers the rank of its clusters' factors by one.
    """
    weights, n_areas = replicates.weights, len(groups.counts)
    in_use, area = replicates.scale > 0, groups.spread(np.arange(n_areas))
    pattern = (np.cos(np.arange(len(weights)) ** 2) * in_use) @ weights / weight
    order = np.lexsort((pattern, area))
    first = np.abs(np.diff(pattern[order], prepend=np.inf)) > 1e-11
    first[groups.starts] = True
    units, clusters = order[first], Groups(np.bincount(area[first]))
    rank = clusters.counts - 1
    patterned = (clusters.counts < groups.counts) | (weights.min() == 0)
    few = patterned & (clusters.counts <= _MANY_CLUSTERS)
    for size in np.unique(clusters.counts[few]):
        areas = np.flatnonzero(few & (clusters.counts == size))
        own = units[clusters.starts[areas, None] + np.arange(size)]
        moves = (weights.T[own] / weight[own, None] - 1) * in_use
        values = np.linalg.eigvalsh(moves @ moves.swapaxes(1, 2))
        rank[areas] = np.minimum(rank[areas], (values > 1e-10 * values[:, -1:]).sum(axis=1))
    return rank


def replicate_deviations(
    residual: Floats, replicates: ReplicateWeights, groups: Groups
) -> tuple[Floats, Mask]:
    """Return (B, R, D) the replicates' means of residuals (B, n), and (R, D) the empty ones."""
    weights = replicates.weights
    total = groups.sum(weights)
    empty = np.abs(total) <= 1e-12 * groups.sum(np.abs(weights))
    sums = np.stack([groups.sum(weights * row) for row in residual])
    return divide(sums, np.where(empty, 0.0, total)), empty


def recalibrated(
    replicates: ReplicateWeights, x: Floats, weight: Floats, design_weight: Floats, groups: Groups
) -> ReplicateWeights:
    """Calibrate each replicate to the means of ``x`` (q, n) that ``weight`` gives.

    The method is read off the weights: linear calibration and raking are repeated exactly,
    and a bounded method to first order. A replicate that has lost too many units to meet
    the means keeps the full sample's adjustment.
    """
    start, ratio = groups.shares(np.abs(design_weight)), weight / design_weight
    design = local_design(x, start, groups)[0]
    totals = groups.sum(design * groups.shares(weight))

    def step(share: Floats, gap: Floats) -> Floats:
        solved = cholesky(area_grams(design, share, groups), groups.counts).solve(gap)
        return np.einsum("pn,pn->n", design, groups.spread(solved))

    def is_linear(values: Floats) -> bool:
        fitted = step(start, groups.sum(design * (start * values)))
        return bool(np.abs(values - fitted).max() <= 1e-7 * np.abs(values).max())

    linear = is_linear(ratio)
    raking = not linear and bool(ratio.min() > 0) and is_linear(np.log(ratio))
    result = replicates.weights * ratio
    for given, adjusted in zip(replicates.weights, result, strict=True):
        share = given if linear else adjusted
        share = divide(share, groups.spread(groups.sum(share)))
        for _ in range(_RAKING_STEPS if raking else 1):
            move = step(share, totals - groups.sum(design * share))
            share = share * (np.exp(np.clip(move, -2, 2)) if raking else 1 + move)
            met = np.abs(totals - groups.sum(design * share)).max(axis=0) < 1e-9
            if met.all():
                break
        np.copyto(adjusted, share, where=groups.spread(met))
    return ReplicateWeights(result, replicates.scale)


def common_design_effect(variance: Floats, c: Floats, residual: Floats, groups: Groups) -> Floats:
    """Return (B,) one factor on every ``c`` (D,) that makes it agree with ``variance`` (B, D)."""
    squares = groups.sum(groups.centre(residual, groups.spread(1 / groups.counts))[1] ** 2)
    effect = divide(variance @ ((groups.counts - 1) / c), squares.sum(axis=1))
    return np.where(effect > 0, effect, 1.0)
