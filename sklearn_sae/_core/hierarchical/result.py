"""One model's posterior, of any family, and the quantiles of its variance parameters.

Areas' residuals are the cross-validatory ones of Rao and Molina (2015, section 10.2.6), given β.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ..arrays import Floats, divide
from .margins import bend_for, bent, three_moments
from .posterior import Posterior
from .priors import Priors
from .regression import Regression

_NODES, _MASS = np.sqrt(3) * np.array([-1.0, 0.0, 1.0]), np.array([1, 4, 1]) / 6


@dataclass(frozen=True, eq=False)
class Departures:
    """(A,) how far each area's own data lie from what all the others predict."""

    z: Floats
    total: Floats  # the variance of that distance
    noise: Floats  # the sampling error's part of it

    @classmethod
    def of(
        cls, weight: Floats, residual: Floats, precision: Floats, variance: Floats, scale: Floats
    ) -> Departures:
        """Pool (K, A) the errors' means, their precisions and the effects' variances."""
        left = np.maximum(1 - precision * variance, 1e-14)
        noise = divide(scale[:, None], precision)
        z = divide(residual, np.sqrt(noise * left))
        return cls(weight @ z, weight @ (noise / left), weight @ noise)


@dataclass(frozen=True, eq=False)
class Fit:
    posterior: Posterior
    regression: Regression
    priors: Priors
    scores: Floats  # (K, k)
    gamma: Floats  # (A,) the weight of an area's own data in its estimate
    departures: Departures
    unit_variance: Floats  # (K,) what the variance parameters are ratios to

    def rescaled(self, shift: Floats, factor: Floats, floor: float = -np.inf) -> Fit:
        """Return it with normal margins in other units, (A,) each."""
        old, own = self.posterior.margins, self.departures
        margins = replace(
            old, centre=shift + factor * old.centre, spread=factor * old.spread, floor=floor
        )
        departures = Departures(own.z, own.total * factor**2, own.noise * factor**2)
        posterior = replace(self.posterior, margins=margins)
        return replace(self, posterior=posterior, departures=departures)


def parameter_quantiles(fits: Sequence[Fit], probabilities: Floats) -> dict[str, Floats]:
    """Return the quantiles of each parameter, and of ``"unit"``, the variance of the units.

    The points are too few to count along, but their moments are accurate. So a smooth
    distribution is fitted to those, on the scale of the prior's scores.
    """
    weight = np.concatenate([fit.posterior.weight for fit in fits]) / len(fits)
    mass, priors = np.outer(weight, _MASS).ravel(), fits[0].priors

    def quantiles(values: Floats) -> Floats:
        mean, spread, skewness = three_moments(values.ravel(), mass)
        return mean + spread * bent(ndtri(probabilities), bend_for(skewness))

    # At each point the unit variance is inverse gamma, and so about lognormal.
    noise = 2 / (fits[0].posterior.margins.df - 1)
    log_unit = np.log(np.concatenate([fit.unit_variance for fit in fits]))[:, None]
    log_unit = log_unit - noise / 2 + np.sqrt(noise) * _NODES
    typical, result = mass @ log_unit.ravel(), {"unit": np.exp(quantiles(log_unit))}
    parameters = priors.at(np.vstack([fit.scores for fit in fits]))
    for name, prior in priors.present.items():
        is_ratio = name in ("area", "region", "cluster")
        values = getattr(parameters, name)[:, None] * np.exp(is_ratio * (log_unit - typical))
        scores = np.clip(quantiles(prior.score(values)), -8.0, 8.0)
        result[name] = prior.value(scores) * np.exp(is_ratio * typical)
    return result
