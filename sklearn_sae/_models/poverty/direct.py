"""The indicators' direct estimates, with the variances of their linearized values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Floats, Mask
from ..._core.poverty.direct import direct_indicators
from ..._core.poverty.indicators import Indicator
from ..._inputs.fit_inputs import FitInputs
from ..._survey.direct import DirectEstimates, direct_columns, direct_estimates


@dataclass(frozen=True)
class DirectIndicators:
    """The indicators' direct estimates (I, D), and those of their linearized values."""

    estimates: Floats
    has_variance: Mask  # (I, D)
    of_linearized: DirectEstimates

    @classmethod
    def of(cls, inputs: FitInputs, indicators: tuple[Indicator, ...]) -> DirectIndicators:
        """``inputs.weight`` counts people."""
        estimates, values = direct_indicators(indicators, inputs.y, inputs.weight, inputs.groups)
        known = np.isfinite(inputs.groups.sum(values))
        return cls(estimates, known, direct_estimates(inputs, np.nan_to_num(values)))

    def columns(self, inputs: FitInputs) -> dict[str, Floats]:
        variance, c = self.of_linearized.variance, self.of_linearized.c
        assert variance is not None and c is not None
        variance = np.where(self.has_variance, variance, np.nan)
        rows = zip(self.estimates, variance, np.broadcast_to(c, variance.shape), strict=True)
        parts = [direct_columns(inputs, *row) for row in rows]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
