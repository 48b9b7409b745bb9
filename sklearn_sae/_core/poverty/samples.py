"""The sample's own incomes, drawn again from the fitted model.

Each area's weighted mean residual is held at its observed value. The estimate has used
that already, so what the direct indicators then show is evidence that it has not used.
``S`` counts the simulations.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from ..arrays import Floats, Groups, Ints, row_dot, sum_by
from ..design import Design
from .errors import UnitErrors
from .incomes import IncomeScale
from .indicators import Indicator, SortedRows
from .shapes import ErrorShape

_BLOCK_VALUES = 2**15  # Small enough to stay in the processor's cache.
_FEWEST_AT_ONCE = 4  # Simulations in a block, unless one area fills it.
_SIZE_STEP = 1.1  # Areas whose sample sizes are this close are padded to one.


@dataclass(frozen=True)
class SampleModel:
    """What the fitted model says of the n sampled units, which are sorted by area."""

    groups: Groups
    y: Floats  # (n,) the observed incomes
    weight: Floats  # (n,) the people that each stands for
    centre: Floats  # (n,) the regression plus the area's weighted mean residual
    cluster: Ints | None  # (n,) ascending codes
    correlation: float  # of two errors in one cluster
    sd: float
    shape: ErrorShape
    scale: IncomeScale

    @classmethod
    def of(
        cls,
        groups: Groups,
        y: Floats,
        weight: Floats,
        z: Floats,
        regression: Floats,
        design: Design | None,
        correlation: float,
        errors: UnitErrors,
        scale: IncomeScale,
    ) -> SampleModel:
        """``z`` is ``y`` as the model saw it, and ``regression`` its fixed part; all are (n,)."""
        residual = groups.centre(z - regression, groups.shares(weight))[0]
        cluster = None
        if design is not None and design.clustered:
            cluster = design.clusters.spread(np.arange(len(design.share)))
        centre, sd = regression + groups.spread(residual), errors.pooled_sd
        return cls(groups, y, weight, centre, cluster, correlation, sd, errors.shape, scale)

    def restoring_shares(self) -> Floats:
        """Return (n,) each error's regression on its area's weighted mean error."""
        groups = self.groups
        covariance = share = groups.shares(self.weight)
        if self.cluster is not None:
            of_cluster = sum_by(self.cluster, share)[self.cluster]
            covariance = share + self.correlation * (of_cluster - share)
        return covariance / groups.spread(groups.sum(share * covariance))

    @cached_property
    def order(self) -> Ints:
        """An order within areas that the order of the user's rows does not affect."""
        area = self.groups.spread(np.arange(len(self.groups.counts)))
        outer = area if self.cluster is None else self.cluster
        order = np.argsort(self.y)
        if (np.diff(self.y[order]) == 0).any():
            order = np.lexsort((self.centre, self.weight, self.y))
        return order[np.argsort(outer[order], kind="stable")]

    def cluster_codes(self, units: Ints) -> Ints:
        """Number the clusters of the units (R, N) from 0. Without any, each unit is one."""
        labels = units if self.cluster is None else self.cluster[units]
        return (np.cumsum(np.diff(labels.ravel(), prepend=-1) != 0) - 1).reshape(units.shape)

    def errors(self, rng: np.random.Generator, size: int, units: Ints) -> Floats:
        """Draw (size, R, N) standardized errors of the units (R, N)."""
        shape = (size, *units.shape)
        if self.cluster is None or self.correlation == 0:
            if self.shape.normal:
                return rng.standard_normal(shape)
            return self.shape.quantiles(rng.random(shape))
        # A normal copula, so that the sum of the two parts has exactly the fitted shape.
        codes = self.cluster_codes(units)
        shared = np.sqrt(self.correlation) * rng.standard_normal((size, codes.max() + 1))
        normal = np.sqrt(1 - self.correlation) * rng.standard_normal(shape)
        normal += shared.take(codes, axis=1)
        return normal if self.shape.normal else self.shape.quantiles(ndtr(normal))


def _padded_areas(groups: Groups) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Yield areas (R,) of like size, their units (R, N), and 0 where the last is repeated."""
    classes = np.floor(np.log(groups.counts) / np.log(_SIZE_STEP))
    for number in np.unique(classes):
        members = np.flatnonzero(classes == number)
        size = int(groups.counts[members].max())
        step = max(_BLOCK_VALUES // (size * _FEWEST_AT_ONCE), 1)
        for areas in np.split(members, range(step, len(members), step)):
            counts, places = groups.counts[areas, None], np.arange(size)
            units = groups.starts[areas, None] + np.minimum(places, counts - 1)
            yield areas, units, (places < counts).astype(float)


def simulate_direct(
    model: SampleModel, indicators: tuple[Indicator, ...], size: int, seed: int
) -> tuple[Floats, Floats]:
    """Return the direct indicators as observed (I, D), and in ``size`` simulations (I, D, S)."""
    rng, order, restoring = (
        np.random.default_rng([seed, 2**32]),
        model.order,
        model.restoring_shares(),
    )
    observed = np.empty((len(indicators), len(model.groups.counts)))
    simulated = np.empty((*observed.shape, size))
    for areas, places, real in _padded_areas(model.groups):
        units = order[places]
        weight = model.weight[units] * real
        share = weight / weight.sum(axis=1, keepdims=True)
        observed[:, areas] = _evaluate(indicators, model.y[units][None], weight)[:, 0]
        centre, own_restoring = model.centre[units], restoring[units]
        step = max(_BLOCK_VALUES // units.size, 1)
        for start in range(0, size, step):
            z = model.errors(rng, min(step, size - start), units)
            z -= row_dot(z, share)[..., None] * own_restoring
            z *= model.sd
            z += centre
            values = _evaluate(indicators, model.scale.inverse(z), weight)
            simulated[:, areas, start : start + step] = values.transpose(0, 2, 1)
    return observed, simulated


def resampled_variance(model: SampleModel, indicator: Indicator, size: int, seed: int) -> Floats:
    """Return (D,) a function's direct variance, by the Bayesian bootstrap of Rubin (1981)."""
    rng, variance = np.random.default_rng([seed, 2**32 + 1]), np.empty(len(model.groups.counts))
    for areas, places, real in _padded_areas(model.groups):
        units = model.order[places]
        weight, codes = model.weight[units] * real, model.cluster_codes(units)
        values = np.empty((size, len(areas)))
        for row in values:
            drawn = weight * rng.standard_exponential(codes.max() + 1)[codes]
            drawn *= (weight.sum(axis=1) / drawn.sum(axis=1))[:, None]
            row[:] = _evaluate((indicator,), model.y[units][None], drawn)[0, 0]
        with np.errstate(invalid="ignore"):
            variance[areas] = values.var(axis=0, ddof=1)
    return variance


def _evaluate(indicators: tuple[Indicator, ...], y: Floats, weight: Floats) -> Floats:
    """Return (I, B, R) for incomes (B, R, N) in any order, with ``weight`` (R, N)."""
    share = weight / weight.sum(axis=1, keepdims=True)
    if not all(indicator.is_mean for indicator in indicators):
        rows = SortedRows.of(y, share)
    return np.array(
        [
            row_dot(indicator.unit_values(y), share)
            if indicator.is_mean
            else indicator.of_sorted(rows, weight.sum(axis=1))
            for indicator in indicators
        ]
    )
