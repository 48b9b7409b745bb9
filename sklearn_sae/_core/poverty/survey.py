"""Holding the poverty model against its own sample: to test it, and to correct it."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from .gaps import Evidence, Gaps
from .indicators import Indicator
from .prediction import Estimates
from .samples import SampleModel, resampled_variance, simulate_direct

# The incomes to draw in all, and the fewest and most simulations. A large sample has many
# areas, or large ones, and either way the simulations' own noise matters less.
_TO_TEST = 2**19, 16, 64
_TO_CORRECT = 2**22, 50, 200


def survey_gaps(
    model: SampleModel,
    indicators: tuple[Indicator, ...],
    estimates: Estimates,
    direct_variance: Floats,
    to_correct: bool,
    seed: int,
) -> list[Gaps]:
    """Return each indicator's gaps. ``direct_variance`` (I, D) is not read for a function."""
    budget, fewest, most = _TO_CORRECT if to_correct else _TO_TEST
    size = int(np.clip(budget // len(model.y), fewest, most))
    observed, simulated = simulate_direct(model, indicators, size, seed)
    c = model.groups.sum(model.groups.shares(model.weight) ** 2)
    gaps = []
    for i, indicator in enumerate(indicators):
        variance = direct_variance[i]
        if indicator.function is not None:
            variance = resampled_variance(model, indicator, size // 4, seed)
        evidence = Evidence(observed[i], variance, simulated[i], c)
        gaps.append(Gaps.of(indicator, evidence, estimates.estimate[i], estimates.unit_sd[i]))
    return gaps
