"""The likelihood for choosing covariates: that of the nearest classical model."""

from __future__ import annotations

import numpy as np

from ..._core.logit.selection import LogitLikelihood
from ..._core.selection import Likelihood
from ..._inputs.fit_inputs import FitInputs
from ..linear.solution import AreaData, likelihood_of_areas, likelihood_of_units
from ..specification import ModelSettings


def likelihood_of(inputs: FitInputs, family: str, model: ModelSettings) -> Likelihood:
    """It has independent area effects, and none of the adaptive parts."""
    x, y, groups, intercept = inputs.x, inputs.y, inputs.groups, model.intercept
    if family == "binomial":
        share = groups.shares(inputs.weight)
        size = inputs.effective_size
        trials = share / groups.spread(groups.sum(share**2)) if size is None else size
        return LogitLikelihood(x, y, trials, groups, intercept)
    if not inputs.area_rows:
        return likelihood_of_units(inputs, y, intercept)
    variance = inputs.sampling_variance
    if inputs.exposure is not None:
        y, variance = np.log((y + 0.5) / inputs.exposure), 1 / (y + 0.5)
    assert variance is not None
    return likelihood_of_areas(AreaData(x, y[None], variance[None], known=True), intercept)
