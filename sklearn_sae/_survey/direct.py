"""Each area's direct estimate and its sampling variance."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._core.arrays import Floats, Mask, pad
from .._core.calibration import check_means, column_scale
from .._core.design_variance import (
    DesignVariance,
    common_design_effect,
    finite_population_factor,
    linearized_variance,
    recalibrated,
    replicate_deviations,
    replicate_variance,
)
from .._core.direct import direct_variance, pooled_variance, regression_residuals
from .._core.linear.correlation import cluster_correlation
from .._core.shares import rounding_slack
from .._inputs.fit_inputs import FitInputs
from .._utils.messages import in_areas, warn
from ..exceptions import CalibrationWarning, VarianceWarning


@dataclass(frozen=True)
class DirectEstimates:
    """Design-based results for a batch of responses."""

    mean: Floats  # (B, D)
    raw_variance: Floats | None  # (B, D); 0 where the sample shows none
    c: Floats | None  # (1, D) or (B, D) one over the effective sample size
    enumerated: Mask  # (D,)
    pooled: Floats | None = None  # (B,) within-area variance, from unit rows
    by_design: DesignVariance | None = None  # given clusters, strata or replicate weights
    correction: Floats | float = 1.0  # (D,) what ``sampling_fraction`` leaves of a variance

    @cached_property
    def variance(self) -> Floats | None:
        """(B, D) with the pooled variance where the sample shows none."""
        if self.pooled is None or self.raw_variance is None or self.c is None:
            return self.raw_variance
        unseen = (self.raw_variance == 0) & ~self.enumerated
        return np.where(unseen, self.pooled[:, None] * self.c * self.correction, self.raw_variance)


def direct_columns(
    inputs: FitInputs, mean: Floats, variance: Floats, c: Floats | None
) -> dict[str, np.ndarray]:
    """Return the table's first four columns (A,), from (D,)."""
    n_areas, unknown = len(inputs.areas.labels), np.full(len(mean), np.nan)
    counts = np.pad(inputs.groups.counts, (0, n_areas - len(mean)))
    return {
        "n": pad(unknown, n_areas) if inputs.area_rows else counts,
        "direct": pad(mean, n_areas, np.nan),
        "direct_mse": pad(variance, n_areas, np.nan),
        "effective_sample_size": pad(unknown if c is None else 1 / c, n_areas),
    }


def meets_totals(inputs: FitInputs) -> tuple[Mask, Floats]:
    """Return (D,) where the weighted means are the population's, and the largest miss."""
    areas, groups, x = inputs.areas, inputs.groups, inputs.calibration_columns
    share, scale, means = groups.shares(inputs.weight), column_scale(x), areas.means[: len(x)]
    slack = rounding_slack(means[:, areas.listed])
    parts = [
        check_means(x[:, units], share[units], means[:, chunk], part, scale, slack)
        for chunk, units, part in groups.chunks(len(x))
    ]
    met, miss = map(np.concatenate, zip(*parts, strict=True))
    return met & areas.listed[: areas.n_sampled], miss


def direct_estimates(
    inputs: FitInputs,
    y: Floats,
    correlation: Floats | None = None,
    model_correlation: Floats | None = None,
) -> DirectEstimates:
    """Aggregate ``y`` (B, n); area rows are direct estimates already.

    Within clusters, ``correlation`` (B,) is that of y and ``model_correlation`` that of
    its residuals given X. Each is estimated if it is needed and not given.
    """
    groups = inputs.groups
    if inputs.area_rows:
        given, size = inputs.sampling_variance, inputs.effective_size
        return DirectEstimates(
            mean=y,
            raw_variance=None if given is None else np.broadcast_to(given, y.shape),
            c=None if size is None else 1 / size[None],
            enumerated=np.zeros(y.shape[1], dtype=bool),
        )

    share = groups.shares(inputs.weight)
    mean, deviation = groups.centre(y, share)
    residual, c = deviation, groups.sum(share**2)[None]
    calibrated = np.zeros(len(groups.counts), dtype=bool)
    if inputs.calibrated is not None and inputs.calibrated.any():
        calibrated, x = inputs.calibrated, inputs.calibration_columns
        own = regression_residuals(x, y, np.abs(inputs.start_weight), groups)
        residual = np.where(groups.spread(calibrated), own, deviation)
    unseen = np.nan_to_num(1 - groups.counts / inputs.areas.size[: len(groups.counts)], nan=1.0)
    enumerated = unseen < 1e-9

    by_design = None
    correction: Floats | float = 1.0
    if inputs.design is not None:
        by_design = linearized_variance(residual * share, inputs.design)
        if inputs.design.fraction.any():
            correction = finite_population_factor(share, inputs.design)
            enumerated |= correction == 0
        if inputs.design.clustered:
            r = _correlations(inputs, y, calibrated, correlation, model_correlation)
            c = (1 - r) * c + r * inputs.design.by_area.sum(inputs.design.clusters.sum(share) ** 2)
    elif inputs.replicates is not None:
        by_design = _from_replicates(inputs, deviation, residual, calibrated)
        c = c * common_design_effect(by_design.variance, c[0], residual, groups)[:, None]
    variance: Floats
    if by_design is None:
        variance = direct_variance(residual, mean, share, groups) * unseen
    else:
        variance = by_design.variance * (by_design.variance > (1e-15 * mean) ** 2)
    variance = np.where(enumerated, 0.0, variance)
    pooled = pooled_variance(y, groups)
    return DirectEstimates(mean, variance, c, enumerated, pooled, by_design, correction)


def plain_correlation(inputs: FitInputs, y: Floats) -> Floats | None:
    """Return (B,) the correlation of y within clusters, if there are any."""
    if inputs.design is None or not inputs.design.clustered:
        return None
    return cluster_correlation(inputs.x[:0], y, inputs.groups, inputs.design)


def _correlations(
    inputs: FitInputs, y: Floats, calibrated: Mask, plain: Floats | None, given_x: Floats | None
) -> Floats:
    """Return (B, D). Without calibration, clustered covariates add to an area's error."""
    assert inputs.design is not None
    if given_x is None and calibrated.any():
        given_x = cluster_correlation(inputs.calibration_columns, y, inputs.groups, inputs.design)
    if plain is None and not calibrated.all():
        plain = plain_correlation(inputs, y)
    given_x, plain = (np.zeros(len(y)) if r is None else r for r in (given_x, plain))
    return np.where(calibrated, given_x[:, None], plain[:, None])


def _from_replicates(
    inputs: FitInputs, deviation: Floats, residual: Floats, calibrated: Mask
) -> DesignVariance:
    groups, replicates = inputs.groups, inputs.replicates
    assert replicates is not None
    deviations, empty = replicate_deviations(deviation, replicates, groups)
    if calibrated.any():
        part, units = groups.select(calibrated)
        weight, start = inputs.weight[units], inputs.start_weight[units]
        own = replace(replicates, weights=replicates.weights[:, units])
        own = recalibrated(own, inputs.calibration_columns[:, units], weight, start, part)
        # Weights that meet the means of X move y's mean only through its residuals.
        centred = part.centre(residual[:, units], part.shares(weight))[1]
        deviations[..., calibrated] = replicate_deviations(centred, own, part)[0]
    lacking = empty.any(axis=0) & (groups.counts > 1)
    if lacking.any():
        warn(
            VarianceWarning,
            "Some columns of replicate_weights have no weight in "
            f"{in_areas(inputs.areas.sampled[lacking])}. They add nothing to the direct variances "
            "there, which may then be too small. Smooth them, with variance='smoothed'.",
        )
    return replicate_variance(deviations, replicates.scale, groups)


def warn_of_missing_design_weights(inputs: FitInputs) -> None:
    if inputs.calibrated is not None and inputs.design_weight is None:
        warn(
            CalibrationWarning,
            "X has calibrated weights, but the regressor got no sample_weight, so the direct "
            "variances use the calibrated weights in place of the design weights. Pass the design "
            "weights to it as sample_weight too, all ones if the sample has none.",
        )


def warn_of_single_units(inputs: FitInputs) -> None:
    if inputs.area_rows:
        return
    if (inputs.groups.counts == 1).all():
        warn(
            VarianceWarning,
            "Every area has one unit, so no sampling variance can be estimated. The variance of "
            "y across areas stands in, which overstates it. If the rows are areas already, fit "
            "FayHerriotRegressor with sampling_variance.",
        )
    elif inputs.design is not None and (inputs.design.by_area.counts == 1).all():
        warn(
            VarianceWarning,
            "Every area lies inside one cluster, so the variance between clusters cannot be told "
            "from that between areas, and no direct variance can be estimated. A pooled one "
            "stands in, which is a guess. Use larger areas, or check that cluster is not the area.",
        )
