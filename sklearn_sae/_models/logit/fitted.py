"""A fitted logit model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..._core.arrays import Floats, row_dot
from ..._core.basis import Basis
from ..._core.joint import JointErrors, Loadings
from ..._core.links import LOGIT
from ..protocol import BootstrapErrors, Targets

_ROWS = 2**14


@dataclass(frozen=True, eq=False)
class LogitModel:
    """Arrays by area have one more entry, for any area that the fit never saw."""

    family: ClassVar[str] = "logit"
    additive: ClassVar[bool] = True
    bounds: ClassVar[Floats] = np.array(LOGIT.bounds)

    basis: Basis
    coef: Floats  # (p,) in that basis
    effects: Floats  # (A + 1, K) the quadrature's nodes
    mass: Floats  # (A + 1, K) their probabilities given the sample
    root: Floats  # of the coefficients' covariance
    drift: Floats  # (A + 1, p) how each predicted effect moves with the coefficients
    effect_mse: Floats  # (A + 1,)
    loadings: Floats  # (rows, r)

    def predict(self, targets: Targets, errors: BootstrapErrors | None) -> tuple[Floats, Floats]:
        design, places = self.basis.apply(targets.x).T, targets.places
        fixed_part, (mean, slope) = design @ self.coef, np.empty((2, len(places)))
        for start in range(0, len(places), _ROWS):
            rows = slice(start, start + _ROWS)
            rate = LOGIT.inverse(fixed_part[rows, None] + self.effects[places[rows]])
            mass = self.mass[places[rows]]
            mean[rows], slope[rows] = (rate * mass).sum(1), (rate * (1 - rate) * mass).sum(1)
        loadings = (design + self.drift[places]) @ self.root
        mse = slope**2 * (row_dot(loadings, loadings) + self.effect_mse[places])
        return np.clip(mean, 0, 1), mse if errors is None else mse * errors.factor[places]

    def unit_residuals(self, targets: Targets, y: Floats) -> None:
        return None

    def joint_errors(self) -> JointErrors:
        return Loadings(self.loadings)

    def stored(self) -> dict[str, Any]:
        return {
            "basis": self.basis.stored(),
            "coef": self.coef,
            "effects": self.effects,
            "mass": self.mass,
            "root": self.root,
            "drift": self.drift,
            "effect_mse": self.effect_mse,
            "loadings": self.loadings,
        }

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> LogitModel:
        keys = "coef", "effects", "mass", "root", "drift", "effect_mse", "loadings"
        return cls(Basis.from_stored(stored["basis"]), *(stored[key] for key in keys))
