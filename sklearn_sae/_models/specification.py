"""A model before it meets data: its settings, and the functions that fit it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .._core.arrays import Floats
from .._core.selection import Likelihood
from .._inputs.fit_inputs import FitInputs
from .analysis import Analysis


@dataclass(frozen=True, eq=False)
class ModelSettings:
    """The parameters that every model has."""

    method: str
    intercept: bool
    learner: Any
    confidence_level: float


@dataclass(frozen=True, eq=False)
class Specification:
    """What an estimator's parameters come to."""

    fit: Callable[[FitInputs], Analysis]
    # The maximum likelihood as a function of the model columns in use.
    likelihood: Callable[[FitInputs], Likelihood] | None = None
    # For responses (B, n), the columns (B, A) from `estimate` on, as separate fits would give
    # them. A model adds `at_zero` (B,), where a variance was estimated as 0.
    estimate_batch: Callable[[FitInputs, Floats], dict[str, Floats]] | None = None
    uses_cluster_shares: bool = False  # whether it has a use for `population_cluster`
    takes_rates: bool = False  # whether direct estimates must lie in [0, 1]
