"""A fitted model that predicts a regression plus an effect for each domain."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..._core.arrays import Floats, Ints, row_dot
from ..._core.basis import Basis
from ..._core.joint import JointErrors, Loadings
from ..._core.links import TRANSFORMATIONS, Transformation
from ..protocol import BootstrapErrors, QuadraticMSE, Targets
from .solution import LinearFit


@dataclass(frozen=True, eq=False)
class LinearModel:
    """Arrays by domain have one more entry, for any domain that the fit never saw."""

    family: ClassVar[str] = "linear"
    additive: ClassVar[bool] = True

    transformation: Transformation
    basis: Basis
    coef: Floats  # (p,) in that basis
    effects: Floats  # (C + 1,)
    predictive_variance: Floats  # (C + 1,) g1
    means: Floats  # (C + 1, p) of the model columns
    quadratic: QuadraticMSE
    published: Ints  # (rows,) their domains

    @classmethod
    def of(cls, fit: LinearFit) -> LinearModel:
        solution = fit.solution
        errors = solution.covariance[0], solution.cross[0], solution.mse[0], solution.unseen_mse[0]
        return cls(
            fit.transformation,
            fit.problem.basis,
            solution.coef[0],
            np.append(solution.effects[0], 0.0),
            np.append(solution.predictive_variance[0], solution.area_variance),
            np.pad(fit.problem.model.target, [(0, 1), (0, 0)]),
            QuadraticMSE.of(*errors),
            fit.inputs.areas.published,
        )

    @property
    def bounds(self) -> Floats:
        return np.array(self.transformation.bounds)

    def on_model_scale(
        self, targets: Targets, errors: BootstrapErrors | None
    ) -> tuple[Floats, Floats]:
        """Return (m,) the predictions and their MSE, before any back-transformation."""
        places, own = targets.places, (errors and errors.quadratic) or self.quadratic
        design = self.basis.apply(targets.x).T
        mean = design @ self.coef + self.effects[places]
        design -= self.means[places]
        slope = design @ own.covariance + 2 * own.cross[places]
        return mean, np.maximum(own.mse[places] + row_dot(slope, design), 0.0)

    def predict(self, targets: Targets, errors: BootstrapErrors | None) -> tuple[Floats, Floats]:
        mean, mse = self.on_model_scale(targets, errors)
        variance = self.predictive_variance[targets.places]
        mse = self.transformation.mse(mean, variance, mse)
        if errors is not None:
            mse = mse * errors.factor[targets.places] + errors.floor[targets.places]
        return self.transformation.mean(mean, variance), mse

    def unit_residuals(self, targets: Targets, y: Floats) -> Floats:
        return y - self.predict(targets, None)[0]

    @property
    def slopes(self) -> Floats:
        """(rows,) the back-transformation's mean derivative, for the delta method."""
        rows = self.published
        mean = self.means[rows] @ self.coef + self.effects[rows]
        return self.transformation.slope(mean, self.predictive_variance[rows])

    def joint_errors(self) -> JointErrors:
        own = self.quadratic
        return Loadings.of_coefficients(own.cross[self.published], own.covariance, self.slopes)

    def stored(self) -> dict[str, Any]:
        return {
            "transformation": self.transformation.name,
            "basis": self.basis.stored(),
            "coef": self.coef,
            "effects": self.effects,
            "predictive_variance": self.predictive_variance,
            "anchors": self.means,
            "errors": self.quadratic.stored(),
            "published": self.published,
        }

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> LinearModel:
        return cls(
            transformation=TRANSFORMATIONS[stored["transformation"]],
            basis=Basis.from_stored(stored["basis"]),
            coef=stored["coef"],
            effects=stored["effects"],
            predictive_variance=stored["predictive_variance"],
            means=stored["anchors"],
            quadratic=QuadraticMSE.from_stored(stored["errors"]),
            published=stored["published"],
        )
