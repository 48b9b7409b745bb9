"""What the fitted linear model says of a census unit's own error.

The conditional distribution in Molina and Rao (2010).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Groups
from ..design import Design
from ..linear.problem import Problem, Solution
from .shapes import ErrorShape

_LEAST_SD = 1e-9  # Of the response's size. It gives a perfect fit's lattice a width.


@dataclass(frozen=True)
class UnitErrors:
    """A unit's error, which includes the part of its cluster's effect that the area's lacks."""

    shape: ErrorShape
    sd: Floats  # (A,)
    pooled_sd: float  # with all of the cluster effect
    cluster_part: Floats  # (A,) the share of the cluster variance that is in ``sd``
    log_sd_variance: Floats  # (A,) of the estimate of log ``sd``
    # (A,) of the log of the spread that an area's clusters happen to give it, if they are few
    realized_sd_variance: Floats
    kurtosis: float  # the excess that the unit error alone needs to give the sum its own
    reweighting: float  # what the weights multiply the fitted standard deviations by
    reweighting_variance: float  # of its logarithm; a part of ``log_sd_variance``

    @classmethod
    def of(
        cls,
        problem: Problem,
        solution: Solution,
        x: Floats,
        z: Floats,
        weight: Floats,
        groups: Groups,
        design: Design | None,
        empirical: bool,
    ) -> UnitErrors:
        """Describe the errors of the fit to ``x`` (q, n) and ``z`` (n,).

        The variance components ignore the weights, so they describe the sample's errors. The
        population's differ if units were drawn by their incomes, and the weights say how.
        """
        shape, ratio, unevenness = ErrorShape.of_normal(), 1.0, 0.0
        unequal = groups.varies(weight).any()
        if (empirical or unequal) and problem.scale[0] > 0:
            residuals = z - solution.coef[0] @ problem.basis.apply(x)
            residuals -= groups.spread(solution.effects[0, : len(groups.counts)])
            relative = None
            if unequal:
                # Weights that differ only between areas say nothing of errors within them.
                share = groups.shares(weight)
                relative = share * groups.spread(groups.counts)
                ratio = _weighted_variance_ratio(residuals, share, groups, solution.gamma[0])
                unevenness = float(relative.var())
            if empirical:
                shape = ErrorShape.of_residuals(residuals, relative)

        unit = max(solution.unit_variance[0], (_LEAST_SD * (np.abs(z).max() or 1.0)) ** 2)
        cluster = solution.cluster_variance[0]
        part = np.ones(solution.mean.shape[1])
        if design is None or problem.model.clusters is None:
            profile = problem.model.profile
            within_df = len(z) - len(groups.counts) - int(np.count_nonzero(profile.within))
            df = within_df if problem.model.fixed_ratio is None else profile.df
            normal_variance = np.full(len(part), 2 * unit**2 / max(df, 1))
        else:
            part = np.clip(1 - design.share_squares, 0.0, 1.0)
            mixes = np.stack([part, np.ones(len(part))], axis=1)
            covariance = unit**2 * _variance_covariance(cluster / unit, design)
            normal_variance = np.einsum("ai,ij,aj->a", mixes, covariance, mixes)

        variance, pooled = unit + part * cluster, unit + cluster
        estimation = normal_variance + shape.excess_kurtosis * pooled**2 / len(z)
        from_weights = (2 + shape.excess_kurtosis) * unevenness / (4 * len(z))
        return cls(
            shape=shape,
            sd=np.sqrt(ratio * variance),
            pooled_sd=float(np.sqrt(ratio * pooled)),
            cluster_part=part,
            log_sd_variance=np.maximum(estimation, 0.0) / (4 * variance**2) + from_weights,
            realized_sd_variance=part * (1 - part) * (cluster / variance) ** 2 / 2,
            kurtosis=max(shape.excess_kurtosis * (pooled / unit) ** 2, -1.99),
            reweighting=float(np.sqrt(ratio)),
            reweighting_variance=max(from_weights, 0.0),
        )


def _weighted_variance_ratio(
    residuals: Floats, share: Floats, groups: Groups, gamma: Floats
) -> float:
    """Return the residuals' weighted variance over their plain one; 1 if weights tell nothing."""
    gamma = np.minimum(gamma[: len(groups.counts)], 1.0)
    # A unit of much weight draws its area's effect toward itself, which shortens its residual.
    expected = 1 + groups.spread(gamma * groups.sum(share**2)) - 2 * groups.spread(gamma) * share
    weighted, plain = (
        w @ (residuals - np.average(residuals, weights=w)) ** 2 / (w @ expected)
        for w in (share * groups.spread(groups.counts), np.ones(len(share)))
    )
    return float(weighted / plain) if weighted > 0 and plain > 0 else 1.0


def _variance_covariance(ratio: float, design: Design) -> Floats:
    """Return (2, 2) that of the cluster and unit variances' estimates, if the latter is 1."""
    counts = design.clusters.counts
    # An area's own effect takes one degree of freedom from its clusters.
    free = design.by_area.spread(1 - 1 / design.by_area.counts)
    slopes = np.stack([np.ones(len(counts)), 1 / counts]) / (ratio + 1 / counts)
    information = (slopes * free) @ slopes.T + np.diag([0.0, counts.sum() - len(counts)])
    return 2 * np.linalg.pinv(information, hermitian=True)
