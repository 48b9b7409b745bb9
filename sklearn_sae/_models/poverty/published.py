"""The estimates as they are published: corrected by the survey, and exact where it is whole."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Floats, Mask, divide, row_dot
from ..._core.poverty.correction import Correction
from ..._core.poverty.direct import indicators_of_whole_areas
from ..._core.poverty.indicators import Indicator
from ..._core.poverty.prediction import Estimates
from ..._inputs.fit_inputs import FitInputs
from ..._results.table import bounded_columns, normal_quantile


@dataclass(frozen=True, eq=False)
class Published:
    """Its C domains run through the areas for each indicator."""

    estimate: Floats  # (C,)
    modelled: Mask  # (C,) False where the value is known
    bounds: Floats  # (2, C)
    added: Floats  # (C,) to the MSE, by the survey correction
    shared: Floats  # (C, r) the loadings of the part of it that areas share

    @classmethod
    def of(
        cls,
        inputs: FitInputs,
        indicators: tuple[Indicator, ...],
        estimates: Estimates,
        correction: Correction | None,
    ) -> Published:
        bounds = np.repeat(estimates.predictor.bounds[..., None], len(inputs.areas.labels), axis=2)
        estimate, whole = estimates.estimate.copy(), sampled_whole(inputs)
        added: Floats = np.zeros(estimate.size)
        shared: Floats = np.zeros((estimate.size, 0))
        if correction is not None:
            estimate = np.clip(estimate + correction.shift, *bounds)
            added, shared = correction.variance.ravel(), correction.loadings.reshape(len(added), -1)
        if whole.any():
            groups, units = inputs.groups.select(whole[: inputs.areas.n_sampled])
            # Whatever the weights say, each household then stands for itself alone.
            people = np.ones(len(units)) if inputs.household is None else inputs.household
            known = indicators_of_whole_areas(indicators, inputs.y[units], people[units], groups)
            estimate[:, whole] = known
        # Losses can take a known value beyond the model's range.
        bounds = np.stack([np.minimum(bounds[0], estimate), np.maximum(bounds[1], estimate)])
        modelled = np.tile(~whole, len(indicators))
        return cls(estimate.ravel(), modelled, bounds.reshape(2, -1), added, shared)

    def loadings(self, estimates: Estimates) -> Floats:
        """Return (C, r) what the domains' errors share."""
        own = estimates.loadings.reshape(len(self.estimate), -1)
        return np.hstack([own, self.shared]) * self.modelled[:, None]

    def columns(self, mse: Floats, half_width: Floats, level: float) -> dict[str, Floats]:
        """Return (C,) the columns from ``mse`` on, given the model's own errors."""
        mse = (mse + self.added) * self.modelled
        half_width = np.hypot(half_width, normal_quantile(level) * np.sqrt(self.added))
        bounds = self.bounds[0], self.bounds[1]
        return bounded_columns(self.estimate, mse, half_width * self.modelled, bounds)

    def with_correction(self, errors: Floats, mse: Floats) -> Floats:
        """Add the correction's errors to replicates' (b, C), which stand for ``mse`` (C,)."""
        if not self.added.any():
            return errors
        rng, size = np.random.default_rng(0), len(errors)
        own = np.maximum(self.added - row_dot(self.shared, self.shared), 0.0)
        result = errors * np.sqrt(divide(mse, np.mean(errors**2, axis=0)))
        result += rng.standard_normal((size, self.shared.shape[1])) @ self.shared.T
        result += rng.standard_normal(errors.shape) * np.sqrt(own)
        return divide(result, np.sqrt(mse + self.added)).astype(np.float32)


def sampled_whole(inputs: FitInputs) -> Mask:
    """Return (A,) the areas whose every unit is in the sample."""
    size = inputs.areas.size
    counts = np.pad(inputs.groups.counts, (0, len(size) - inputs.areas.n_sampled))
    return (counts > 0) & (counts > (1 - 1e-9) * size)
