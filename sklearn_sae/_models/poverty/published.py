"""The estimates as they are published: the model's, but for the areas sampled whole."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Floats, Mask
from ..._core.poverty.direct import indicators_of_whole_areas
from ..._core.poverty.indicators import Indicator
from ..._core.poverty.prediction import Estimates
from ..._inputs.fit_inputs import FitInputs
from ..._results.table import bounded_columns


@dataclass(frozen=True, eq=False)
class Published:
    """Its C domains run through the areas for each indicator."""

    estimate: Floats  # (C,)
    modelled: Mask  # (C,) False where the value is known
    bounds: Floats  # (2, C)

    @classmethod
    def of(
        cls, inputs: FitInputs, indicators: tuple[Indicator, ...], estimates: Estimates
    ) -> Published:
        bounds = np.repeat(estimates.predictor.bounds[..., None], len(inputs.areas.labels), axis=2)
        estimate, whole = estimates.estimate.copy(), sampled_whole(inputs)
        if whole.any():
            groups, units = inputs.groups.select(whole[: inputs.areas.n_sampled])
            # Whatever the weights say, each household then stands for itself alone.
            people = np.ones(len(units)) if inputs.household is None else inputs.household
            known = indicators_of_whole_areas(indicators, inputs.y[units], people[units], groups)
            estimate[:, whole] = known
        # Losses can take a known value beyond the model's range.
        bounds = np.stack([np.minimum(bounds[0], estimate), np.maximum(bounds[1], estimate)])
        return cls(estimate.ravel(), np.tile(~whole, len(indicators)), bounds.reshape(2, -1))

    def loadings(self, estimates: Estimates) -> Floats:
        """Return (C, r) what the domains' errors share."""
        return estimates.loadings.reshape(len(self.estimate), -1) * self.modelled[:, None]

    def columns(self, mse: Floats, half_width: Floats) -> dict[str, Floats]:
        """Return (C,) the columns from ``mse`` on, given the model's own errors."""
        mse, half_width = mse * self.modelled, half_width * self.modelled
        return bounded_columns(self.estimate, mse, half_width, (self.bounds[0], self.bounds[1]))


def sampled_whole(inputs: FitInputs) -> Mask:
    """Return (A,) the areas whose every unit is in the sample."""
    size = inputs.areas.size
    counts = np.pad(inputs.groups.counts, (0, len(size) - inputs.areas.n_sampled))
    return (counts > 0) & (counts > (1 - 1e-9) * size)
