"""Residuals of the logit model that are standard normal if it holds.

They are quantile residuals, after Dunn and Smyth (1996).
"""

from __future__ import annotations

import numpy as np
from scipy.special import betainc, ndtri

from ..arrays import Floats
from ..links import LOGIT
from ..residuals import AreaResiduals
from .fitting import LogitFit
from .quadrature import Sample, normal_rule, odds_of

_NODES = 21


def area_residuals(sample: Sample, y: Floats, fit: LogitFit) -> AreaResiduals:
    """Place each area's count in its distribution under the model.

    A count takes up a whole step of that distribution, so a point is drawn on the step
    (Dunn and Smyth's quantile residuals), from a seed that is always the same.
    """
    groups, sigma, logit = sample.groups, float(fit.sigma[0]), fit.coef[0] @ sample.design
    share = groups.shares(sample.weight)
    observed, steps = groups.sum(share * y), np.zeros((2, len(sample.trials)))
    # Coarse nodes would show through where an area's own sample is precise.
    tight = sigma**2 * sample.trials.max() > 16
    nodes, weights = normal_rule(_NODES if not tight else 3 * _NODES)
    against = odds_of(-logit)
    for node, weight in zip(nodes[weights > 1e-9], weights[weights > 1e-9], strict=True):
        rate = (1 / (1 + against * np.exp(-sigma * node))).clip(1e-12, 1 - 1e-12)
        weighted = share * rate
        mean = groups.sum(weighted)
        # The binomial of the same mean and variance.
        trials = sample.trials * mean * (1 - mean) / groups.sum(weighted * (1 - rate))
        events = observed * trials
        failures = np.maximum(trials - events, 1e-12)
        steps[0] += weight * betainc(failures + 1, np.maximum(events, 1e-300), 1 - mean)
        steps[1] += weight * betainc(failures, events + 1, 1 - mean)
    place = steps[0] + (steps[1] - steps[0]) * np.random.default_rng(0).random(len(observed))
    z = ndtri(np.clip(place, 1e-9, 1 - 1e-9))

    rate = LOGIT.inverse(logit)
    information = sample.weight * rate * (1 - rate) + 1e-300
    x = groups.sum(sample.design * groups.shares(information)).T
    noise = np.minimum(1 / groups.sum(information), 1e12)
    total = sigma**2 + noise
    return AreaResiduals.of_areas(z, x, x @ fit.coef[0], total, noise / total, np.inf)
