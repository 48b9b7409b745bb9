"""Joint draws of the true values, from any regressor or wrapper."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.arrays import Floats, Ints
from .._core.benchmark_errors import BenchmarkedErrors
from .._core.copula import with_margins
from .._core.joint import draw_scores
from . import access
from .pipelines import final_step


def draw_values(
    estimator: Any, rng: np.random.Generator, n_draws: int, rows: Ints, bounds: Floats | None = None
) -> Floats:
    """Return (m, n_draws) for the ``rows`` (m,) of ``estimates_`` of one indicator and period.

    ``bounds`` (2, all rows) stands in for the model's own range.
    """
    last = final_step(estimator)
    if access.has_posterior(last):
        model: Any = access.record_of(last).model
        return model.posterior_draws(rng, n_draws)[rows]
    errors: Any = access.joint_errors_of(last)
    if isinstance(errors, BenchmarkedErrors):
        before = draw_values(last.estimator_, rng, n_draws, rows, errors.adjustment.bounds)
        return errors.adjustment.carry(rng, before, rows)
    estimate, mse = (last.estimates_[name].to_numpy()[rows] for name in ("estimate", "mse"))
    scores = draw_scores(errors, rng, n_draws, rows, mse)
    bounds = (access.bounds_of(last) if bounds is None else bounds)[:, rows]
    return with_margins(scores, np.clip(estimate, *bounds), mse, bounds)
