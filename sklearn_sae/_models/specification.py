"""A model before it meets data: its settings, and the functions that fit it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from .._core.arrays import Floats
from .._core.selection import Likelihood
from .._inputs.fit_inputs import FitInputs
from .._utils.messages import collect_warnings, warn_once_each
from ..exceptions import SmallAreaWarning
from .analysis import Analysis
from .learner import Learner, with_idle_learner


@dataclass(frozen=True, eq=False)
class ModelSettings:
    """The parameters that every model has."""

    method: str
    intercept: bool
    learner: Learner | None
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

    def fit_with_learner(self, inputs: FitInputs) -> Analysis:
        """Fit, and again without the learner's column if its coefficient is negative.

        A learner that finds nothing predicts each fold from the others, and so against that
        fold's own residuals. A negative coefficient would read those back out, and the MSE
        would be too small. As in stacking (Breiman, 1996), it is held at 0.
        """
        with collect_warnings() as notes:
            analysis = self.fit(inputs)
        if analysis.description.coefficients.estimate[-1] >= 0:
            warn_once_each(notes)
            return analysis
        with collect_warnings() as others:
            idle = self.fit(with_idle_learner(inputs))
        warn_once_each([*(note for note in notes if note[0] is SmallAreaWarning), *others])
        return idle.adding(analysis.learner)
