"""The survey's own estimate of each region, as a weighted mean of its areas' direct ones."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._core.arrays import Floats, divide, pad, sum_by
from .._core.benchmarking import RegionMeans
from .._inputs.fit_inputs import FitInputs
from .._utils.messages import collect_warnings
from .direct import direct_estimates

_SYSTEMATIC = 3.0  # standard deviations


@dataclass(frozen=True)
class RegionalEstimates:
    """The direct estimates of R regions, which are NaN where there is no sample."""

    mean: Floats  # (R,)
    within: Floats  # (R,) their variance, given how much each area weighs in the sample
    share: Floats  # (C,) those weights, adding up to 1 in each region

    def variance(self, regions: RegionMeans, estimate: Floats, mse: Floats) -> Floats:
        """Add what comes of the sample weighing the areas otherwise than the population does.

        That is nothing where the areas are strata, and the variance between areas over the sample
        size under simple random sampling. The model's ``estimate`` and ``mse`` (C,) measure it.
        """
        gap = self.share - regions.share
        terms = gap * (estimate - (regions.matrix @ estimate)[regions.codes])
        by_chance = sum_by(regions.codes, terms**2)
        seen = sum_by(regions.codes, terms) ** 2  # as when the weights were left out
        between = np.where(seen > _SYSTEMATIC**2 * by_chance, seen, by_chance)
        return self.within + between + sum_by(regions.codes, gap**2 * mse)


def _means(regions: RegionMeans, weight: Floats, direct: Floats) -> tuple[Floats, Floats]:
    total = sum_by(regions.codes, weight)
    sums = sum_by(regions.codes, np.where(weight != 0, weight * direct, 0.0))
    return divide(sums, total, np.nan), divide(weight, total[regions.codes])


def from_area_rows(regions: RegionMeans, direct: Floats, variance: Floats) -> RegionalEstimates:
    """Weigh the direct estimates (C,) that are not NaN by their areas' sizes."""
    mean, share = _means(regions, np.where(np.isnan(direct), 0.0, regions.share), direct)
    within = sum_by(regions.codes, np.where(share > 0, share**2 * variance, 0.0))
    return RegionalEstimates(mean, within, share)


def from_unit_rows(regions: RegionMeans, inputs: FitInputs, values: Floats) -> RegionalEstimates:
    """Take the Hájek means of ``values`` (I, n). The C rows run through the areas for each."""
    areas, groups = inputs.areas, inputs.groups
    people = inputs.start_weight * (1.0 if inputs.household is None else inputs.household)
    plain = replace(inputs, weight=people, calibrated=None)
    with collect_warnings():  # The fit has given them.
        directs = [direct_estimates(plain, row[None]) for row in values]

    def by_row(parts: list[Any]) -> Floats:
        return pad(np.array(parts), len(areas.labels))[:, areas.published].ravel()

    weight = by_row([groups.sum(people)] * len(values))
    mean, share = _means(regions, weight, by_row([each.mean[0] for each in directs]))
    # A variance of 0 is as unbiased as any other, unless one sampling unit is all there is.
    lone = (groups if inputs.design is None else inputs.design.by_area).counts == 1
    pooled = by_row([np.ravel(each.variance) for each in directs])  # type: ignore[arg-type]
    raw = by_row([np.ravel(each.raw_variance) for each in directs])  # type: ignore[arg-type]
    unseen = (by_row([lone] * len(values)) > 0) | (regions.matrix @ raw == 0)[regions.codes]
    within = sum_by(regions.codes, share**2 * np.where(unseen, pooled, raw))

    weights = csr_array((share, (regions.codes, np.arange(len(share)))))
    for first, direct in zip(range(0, len(share), len(areas.published)), directs, strict=True):
        if direct.by_design is not None:
            shared = direct.by_design.shared.take(areas.published)
            within += shared.between_domains(weights[:, first : first + len(areas.published)])
    return RegionalEstimates(mean, np.maximum(within, 0.0), share)
