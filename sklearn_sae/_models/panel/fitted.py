"""A fitted model whose effects are correlated, in space or over time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._core.arrays import Floats, Ints
from ..._core.basis import Basis
from ..._core.joint import CombinedErrors, JointErrors
from ..._core.links import Transformation
from ..._core.panel.problem import PanelProblem, PanelSolution
from ..._inputs.sample.periods import locate_periods
from ..linear.fitted import LinearModel
from ..protocol import BootstrapErrors, QuadraticMSE, Targets
from .covariance import EffectErrors

_NEW_PERIODS = 12


def linear_model_of(
    solution: PanelSolution, transformation: Transformation, basis: Basis, published: Ints
) -> LinearModel:
    """Return what predicts a solution's own domains."""
    prior = float(solution.prior_variance.mean())
    return LinearModel(
        transformation,
        basis,
        solution.coef,
        np.append(solution.effects, 0.0),
        np.append(solution.predictive_variance, prior),
        np.pad(solution.x, [(0, 1), (0, 0)]),
        QuadraticMSE.of(solution.coef_covariance, solution.cross, solution.mse, prior),
        published,
    )


@dataclass(frozen=True, eq=False)
class PanelModel:
    """It keeps its area data, to be factored again for covariances and for new periods."""

    family: ClassVar[str] = "panel"
    additive: ClassVar[bool] = True

    linear: LinearModel
    problem: PanelProblem
    theta: Floats
    periods: pd.Index | None

    @property
    def bounds(self) -> Floats:
        return self.linear.bounds

    def predict(self, targets: Targets, errors: BootstrapErrors | None) -> tuple[Floats, Floats]:
        if self.periods is None:
            return self.linear.predict(targets, errors)
        problem, linear, seen = self.problem, self.linear, targets.places >= 0
        known = problem.panel.steps
        if targets.period is None and seen.any():
            raise ValueError(
                "RaoYuRegressor needs each row's period to predict. Pass period=..., with metadata "
                "routing on if the call goes through a Pipeline's score or a search."
            )
        steps = np.full(len(seen), known[0])
        if targets.period is not None:
            steps = locate_periods(targets.period, len(seen), self.periods, known)

        # One more row and column of -1 stand for an unseen area and a new period.
        domains = np.full((len(problem.y) + 1, len(known) + 1), -1)
        domains[problem.area, problem.period] = np.arange(len(problem.area))
        column = np.where(np.isin(steps, known), np.searchsorted(known, steps), -1)
        places = domains[targets.places, column]
        mean, mse = linear.predict(Targets(targets.x, places), errors)
        new = seen & (places < 0)
        # New periods widen every area's blocks, so a long forecast goes a few at a time.
        wanted, size = np.unique(steps[new]), max(_NEW_PERIODS, len(known) // 8)
        for start in range(0, len(wanted), size):
            rows = new & np.isin(steps, wanted[start : start + size])
            wider = PanelSolution(problem.with_steps(steps[rows]), self.theta)
            every = wider.problem.panel.steps
            places = targets.places[rows] * len(every) + np.searchsorted(every, steps[rows])
            model = linear_model_of(wider, linear.transformation, linear.basis, places)
            mean[rows], mse[rows] = model.predict(Targets(targets.x[:, rows], places), None)
        return mean, mse

    def unit_residuals(self, targets: Targets, y: Floats) -> Floats | None:
        return self.linear.unit_residuals(targets, y) if self.periods is None else None

    def joint_errors(self) -> JointErrors:
        linear, solution = self.linear, PanelSolution(self.problem, self.theta)
        effects = EffectErrors(solution, linear.published, linear.slopes)
        return CombinedErrors((linear.joint_errors(), effects))

    def stored(self) -> dict[str, Any]:
        panel = {"problem": self.problem.stored(), "theta": self.theta}
        return self.linear.stored() | {"panel": panel, "periods": self.periods}

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> PanelModel:
        problem = PanelProblem.from_stored(stored["panel"]["problem"])
        linear = LinearModel.from_stored(stored)
        return cls(linear, problem, stored["panel"]["theta"], stored.get("periods"))
