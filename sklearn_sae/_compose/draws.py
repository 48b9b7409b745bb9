"""Joint draws of the true values, from any regressor or wrapper."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.arrays import Floats, Ints, divide
from .._core.benchmark_errors import BenchmarkedErrors
from .._core.copula import with_margins
from .._core.joint import draw_scores
from . import access
from .pipelines import final_step, regressor_of


def draw_values(
    estimator: Any, rng: np.random.Generator, n_draws: int, rows: Ints, bounds: Floats | None = None
) -> Floats:
    """Return (m, n_draws) for the ``rows`` (m,) of ``estimates_`` of one indicator and period.

    ``bounds`` (2, all rows) stands in for the model's own range.
    """
    last = final_step(estimator)
    if access.has_posterior(last):
        return _from_posterior(last, rng, n_draws, rows)
    errors: Any = access.joint_errors_of(last)
    if isinstance(errors, BenchmarkedErrors):
        before = draw_values(last.estimator_, rng, n_draws, rows, errors.adjustment.bounds)
        return errors.adjustment.carry(rng, before, rows)
    source = last
    if access.record_of(last).spanning is not None:
        # Replicates use up each MSE, and leave no room for what clusters add between areas.
        source = regressor_of(last)
        errors = access.joint_errors_of(source)
    scores = draw_scores(errors, rng, n_draws, rows, _column(source, "mse", rows))
    bounds = (access.bounds_of(last) if bounds is None else bounds)[:, rows]
    estimate = np.clip(_column(last, "estimate", rows), *bounds)
    return with_margins(scores, estimate, _column(last, "mse", rows), bounds)


def _column(estimator: Any, name: str, rows: Ints) -> Floats:
    return estimator.estimates_[name].to_numpy()[rows]


def _from_posterior(regressor: Any, rng: np.random.Generator, n_draws: int, rows: Ints) -> Floats:
    record = access.record_of(regressor)
    draws = record.model.posterior_draws(rng, n_draws)[rows]  # type: ignore[attr-defined]
    if record.spanning is None:
        return draws
    # The posterior knows no cluster that spans areas. Reordering each area's draws adds their
    # correlation, and keeps its margin (Iman and Conover 1982).
    estimate, mse = _column(regressor, "estimate", rows), _column(regressor, "mse", rows)
    scores = divide(draws - estimate[:, None], np.sqrt(mse)[:, None])
    order = record.spanning.mix_into(rng, scores, rows, mse)[0].argsort(axis=1)
    np.put_along_axis(draws, order, np.sort(draws, axis=1), axis=1)
    return draws
