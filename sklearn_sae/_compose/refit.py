"""The plain bootstrap: draw a response for every row, then clone and refit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone

from .._base.regressor import FitRequest
from .._core.replicates import Replicates
from .._inputs.tables.numbers import as_vector, to_floats
from .._models.analysis import Analysis, BootstrapOptions, Draw, Plan
from .._utils.messages import collect_warnings
from .fitting import fit_and_analyse
from .pipelines import regressor_of


@dataclass(frozen=True, eq=False)
class RefitSimulator:
    """A `Simulator` for any estimator. Unlike a model's own, it holds the units."""

    estimator: Any
    X: Any
    y: Any
    params: dict[str, Any]
    held: dict[str, Any]  # the regressor's parameters that define what is estimated
    analysis: Analysis
    plan: Plan
    options: BootstrapOptions
    for_intervals: bool
    block_size: int = 10

    def __call__(self, rng: np.random.Generator, size: int) -> Replicates:
        errors, pivots = np.zeros((2, size, len(self.analysis.columns["estimate"])))
        separate = self.plan.separate_intervals
        studentize = self.options.studentize and self.for_intervals == separate
        sums: dict[str, Any] = {}
        for replicate in range(size):
            draw = self.plan.draw(rng, self.for_intervals)
            refitted = self._refit(draw)
            errors[replicate] = refitted.columns["estimate"] - draw.truth
            sums = {name: sums.get(name, 0.0) + value for name, value in draw.sums.items()}
            if studentize:
                # On the refit's own scale, which a search may have changed.
                assert refitted.plan is not None
                pivots[replicate] = refitted.plan(self.options).pivots(draw.truth, separate)
        return Replicates(errors, pivots if studentize else None, sums)

    def _refit(self, draw: Draw) -> Analysis:
        inputs, params = self.analysis.inputs, dict(self.params)
        y = to_floats(as_vector(self.y, "y"), "y").copy()
        y[inputs.rows] = draw.y
        for name, values in draw.changes.items():
            params |= {key: inputs.in_row_order(values) for key in params if key.endswith(name)}
        estimator = clone(self.estimator)
        regressor_of(estimator).set_params(**self.held)
        try:
            with collect_warnings():
                return fit_and_analyse(estimator, self.X, y, params, FitRequest(is_replicate=True))
        except Exception as error:
            error.add_note(
                "This happened in a bootstrap replicate. None is dropped, since that would bias "
                "the MSE: the estimator must be able to fit any response drawn from the model."
            )
            raise
