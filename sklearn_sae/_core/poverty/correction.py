"""The survey correction: a model of Fay and Herriot (1979) for the gaps.

A gap is ``b + b_d + noise``. The common bias ``b`` and the spread ``τ`` of the areas' own
departures ``b_d`` are integrated out, as in Rao and Molina (2015, section 10.3), with two
additions. An area may have a distribution of its own, and a sample may hold a wild value;
each makes a gap a mixture. ``T`` counts the values of ``τ``.

Two priors are used. The estimate is the posterior mean under one that gives the poverty model
good odds of being right, so that little is lost when it is. The error is that estimate's
expected square under one that gives it none, since a sample can fail to show a fault.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from ..arrays import Floats
from .gaps import Gaps

_SPREADS = np.append(0.0, np.geomspace(0.02, 60, 24))  # τ, over the median noise
_RIGHT = 0.8  # The estimate's prior probability that τ is 0, and again that b is.
_BIAS_VARIANCES = np.array([0, 1, 4, 16, 64, 256, 1e4])  # Of b's prior, over its error's.
_OWN, _OWN_SIZE, _OWN_SD = 0.1, 500.0, 0.3  # An area unlike the rest: how likely, and how far.
_WILD, _WILD_NOISE = 0.005, 6.0  # A sample with a wild value: how likely, and how much noisier.
_CORRELATION = 0.4  # Of the model's error with the correction's, if the model is wrong.
_STEPS = 4


@dataclass(frozen=True)
class Correction:
    """What is added to each estimate (...,) and to its MSE."""

    shift: Floats
    variance: Floats
    loadings: Floats  # (..., 2) the part of the added error that areas share

    @classmethod
    def stack(cls, parts: list[Correction]) -> Correction:
        fields = zip(*((each.shift, each.variance, each.loadings) for each in parts), strict=True)
        return cls(*map(np.stack, fields))


@dataclass(frozen=True)
class _Given:
    """The posterior given each τ, with a flat prior for ``b``."""

    log_likelihood: Floats  # (T,)
    bias: Floats  # (T,)
    bias_variance: Floats  # (T,)
    share: Floats  # (T, A) of its gap less ``b`` that an area keeps; 0 if it has none
    own: Floats  # (T, A) the mean of ``b_d``
    own_variance: Floats  # (T, A)

    @classmethod
    def of(cls, gaps: Gaps, spread: Floats, known: Floats) -> _Given:
        """``known`` (A,) is variance of ``b_d`` that the model itself implies."""
        gap, expected = gaps.observed, known[gaps.areas]
        # The simulations count that variance as noise, but the area's population shares it.
        noise = np.maximum(gaps.noise - expected, 0.1 * gaps.noise)
        usual = spread[:, None] ** 2 + expected
        wide = 9 * usual + _OWN_SD**2
        # The three kinds of gap: a usual one, one with a wild value, and an area's own.
        noises = np.maximum([noise, _WILD_NOISE * noise, noise], [noise, *[gaps.own_noise] * 2])
        prior, noise = np.stack([usual, usual, wide]), noises[:, None]
        total = prior + noise
        # Only a large sample can tell a distribution of its own from a few odd incomes.
        alone = _OWN * gaps.size**2 / (gaps.size**2 + _OWN_SIZE**2)
        odds = np.stack([(1 - alone) * (1 - _WILD), (1 - alone) * _WILD, alone])
        log_odds = np.log(odds)[:, None] - np.log(total) / 2

        weight = 1 / total[0]
        for _ in range(_STEPS):
            bias = weight @ gap / weight.sum(axis=1)
            residual = gap - bias[:, None]
            density = log_odds - residual**2 / (2 * total)
            most = density.max(axis=0)
            chance = np.exp(density - most)
            scaled = chance.sum(axis=0)
            chance /= scaled
            weight = (chance / total).sum(axis=0)

        precision, kept = weight.sum(axis=1), prior / total
        share, own = np.zeros((2, len(spread), len(known)))
        own_variance = spread[:, None] ** 2 + known
        share[:, gaps.areas] = mean_kept = (chance * kept).sum(axis=0)
        own[:, gaps.areas] = mean_kept * residual
        within = kept * noise + ((kept - mean_kept) * residual) ** 2
        own_variance[:, gaps.areas] = (chance * within).sum(axis=0)
        log_likelihood = (most + np.log(scaled)).sum(axis=1) - np.log(precision) / 2
        return cls(log_likelihood, bias, 1 / precision, share, own, own_variance)


def _trusting(given: _Given, spread: Floats, prior: Floats) -> tuple[Floats, float]:
    """Return (A,) the posterior mean if the model may be right, and the chance that it is not."""
    error = given.bias_variance[:, None]
    variance = _BIAS_VARIANCES * error + (spread[:, None] / 2) ** 2
    odds = np.where(_BIAS_VARIANCES == 0, _RIGHT, (1 - _RIGHT) / (len(_BIAS_VARIANCES) - 1))
    total = variance + error
    density = np.log(odds) - (np.log(total) + given.bias[:, None] ** 2 / total) / 2
    prior = np.where(spread == 0, _RIGHT, (1 - _RIGHT) * prior)
    chance = softmax(density + (given.log_likelihood + np.log(prior))[:, None])
    by_spread = chance.sum(axis=1)
    withheld = given.bias * (chance * error / total).sum(axis=1)
    mean = by_spread @ (given.bias[:, None] + given.own) - withheld @ (1 - given.share)
    return mean, float(1 - chance[0, 0])


def correct(gaps: Gaps, estimate: Floats, mse: Floats, cluster_variance: Floats) -> Correction:
    """Return one indicator's correction (A,).

    ``estimate`` and ``mse`` are the model's. ``cluster_variance`` is what that leaves out where
    an area has few clusters, whose effects happen to be more or less spread than is usual.
    """
    unit = gaps.unit
    if not len(gaps.areas):
        return Correction(np.zeros(len(unit)), cluster_variance, np.zeros((len(unit), 2)))
    spread = _SPREADS * np.sqrt(np.median(gaps.noise))
    prior = _SPREADS / (1 + _SPREADS**2)  # Half-Cauchy, on a logarithmic grid.
    prior /= prior.sum()
    given = _Given.of(gaps, spread, cluster_variance / np.where(unit > 0, unit, 1.0) ** 2)
    mean, wrong = _trusting(given, spread, prior)

    chance = np.append(0.0, softmax(given.log_likelihood[1:] + np.log(prior[1:])))
    means = given.bias[:, None] + given.own
    by_bias = (1 - given.share) * np.sqrt(given.bias_variance)[:, None]
    variance = chance @ (given.own_variance + by_bias**2 + (means - mean) ** 2)
    loadings = np.column_stack([chance @ by_bias, chance @ means - mean])

    growth = np.exp(mean) if gaps.logarithmic else np.ones(len(mean))
    shift = unit * (np.expm1(mean) if gaps.logarithmic else mean)
    # A function's range is not known, but for what it has returned.
    low, high = min(gaps.seen[0], estimate.min()), max(gaps.seen[1], estimate.max())
    if gaps.logarithmic:
        low, high = 0.0, 1.0 if high <= 1 + 1e-9 else np.inf
    shift = np.clip(shift, low - estimate, high - estimate)
    unit, moved = unit * growth, mse * growth**2
    variance *= unit**2
    total = moved + variance + 2 * wrong * _CORRELATION * np.sqrt(moved * variance)
    # An estimate that follows the area's own sample is no more precise than that sample.
    kept = (chance @ given.share * unit)[gaps.areas]
    total[gaps.areas] = np.maximum(total[gaps.areas], kept**2 * gaps.own_noise)
    return Correction(shift, np.maximum(total - mse, variance), loadings * unit[:, None])
