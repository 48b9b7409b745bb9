"""Residuals of counts that are standard normal under the model (Dunn and Smyth, 1996)."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..arrays import Floats
from ..links import LOGIT, Link
from .margins import MASS, NODES


def quantile_residuals(
    link: Link, events: Floats, trials: Floats, mean: Floats, variance: Floats
) -> Floats:
    """Place each count in its distribution, where the link of its rate is N(mean, variance).

    A count takes up a whole step of that distribution, so a point is drawn on the step, from a
    seed that is always the same.
    """
    spread, nodes = np.sqrt(variance), NODES[:, None]
    rate, chance, steps = link.inverse(mean + spread * nodes), special.ndtr(nodes), []
    for first in (np.maximum(events, 1e-9), events + 1):
        # A count is below `first` when the rate is below a beta or gamma variable.
        if link is LOGIT:
            second = np.maximum(trials - first + 1, 1e-9)
            given_rate = special.betainc(second, first, 1 - rate)
            bound, noise = special.betaincinv(first, second, chance), 1 / first + 1 / second
        else:
            given_rate = special.gammaincc(first, trials * rate)
            bound, noise = special.gammaincinv(first, chance) / trials, 1 / first
        given_bound = special.ndtr((link.forward(np.maximum(bound, 1e-300)) - mean) / spread)
        # The quadrature runs over the narrower of the two.
        steps.append(MASS @ np.where(variance < noise, given_rate, given_bound))
    place = steps[0] + (steps[1] - steps[0]) * np.random.default_rng(0).random(len(events))
    return special.ndtri(np.clip(place, 1e-12, 1 - 1e-12))
