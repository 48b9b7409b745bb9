"""A fitted poverty model."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ..._core.arrays import Floats, Mask
from ..._core.joint import JointErrors, Loadings
from ..._core.poverty.disagreement import SurveyTest
from ..._core.poverty.incomes import IncomeScale
from ..._core.poverty.prediction import expected_income
from ..linear.fitted import LinearModel
from ..protocol import BootstrapErrors, Targets


@dataclass(frozen=True, eq=False)
class PovertyModel:
    """It predicts expected incomes. The indicators are in ``estimates_`` alone."""

    family: ClassVar[str] = "poverty"

    linear: LinearModel  # of the transformed incomes
    scale: IncomeScale
    rule: tuple[Floats, Floats]  # a Gauss rule for the unit errors' shape
    sd: Floats  # (A + 1,) of the unit errors
    loadings: Floats  # (rows, r)
    bounds: Floats  # (2, rows)
    additive: Mask  # (rows,)
    survey_test: SurveyTest | None  # None if the sample could show nothing, and in old pickles

    def predict(self, targets: Targets, errors: BootstrapErrors | None) -> tuple[Floats, Floats]:
        level, mse = self.linear.on_model_scale(targets, errors)
        income = partial(expected_income, self.scale, self.rule)
        variance, sd = self.linear.predictive_variance[targets.places], self.sd[targets.places]
        low, mean, high = (income(level + k * np.sqrt(mse), variance, sd) for k in (-1, 0, 1))
        return mean, ((high - low) / 2) ** 2

    def unit_residuals(self, targets: Targets, y: Floats) -> Floats:
        return self.linear.unit_residuals(
            targets, self.scale.forward(np.maximum(y, self.scale.least))
        )

    def joint_errors(self) -> JointErrors:
        return Loadings(self.loadings)

    def stored(self) -> dict[str, Any]:
        scale = {"power": self.scale.power, "shift": self.scale.shift, "unit": self.scale.unit}
        return self.linear.stored() | {
            "scale": scale | {"power_error": self.scale.power_error, "least": self.scale.least},
            "rule": self.rule,
            "sd": self.sd,
            "loadings": self.loadings,
            "bounds": self.bounds,
            "additive": self.additive,
            "survey_test": self.survey_test and self.survey_test.stored(),
        }

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> PovertyModel:
        scale = {"power_error": 0.0, "least": -np.inf} | stored["scale"]
        test = stored.get("survey_test")
        return cls(
            LinearModel.from_stored(stored),
            IncomeScale(
                *(scale[key] for key in ("power", "shift", "unit", "power_error", "least"))
            ),
            **{key: stored[key] for key in ("rule", "sd", "loadings", "bounds", "additive")},
            survey_test=test and SurveyTest.from_stored(test),
        )
