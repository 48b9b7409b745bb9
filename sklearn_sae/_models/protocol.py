"""What a fitted model answers, whatever its family."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from .._core.arrays import Floats, Ints, Mask
from .._core.joint import JointErrors


@dataclass(frozen=True, eq=False)
class Targets:
    """Some m rows to predict for."""

    x: Floats  # (q, m) the encoded covariates, and last a learner's prediction if any
    places: Ints  # (m,) among the fit's areas; -1 for one that it never saw
    period: Any = None  # as the user gave it


@dataclass(frozen=True, eq=False)
class QuadraticMSE:
    """The MSE of a linear predictor, as a quadratic in x about each domain's own means."""

    covariance: Floats  # (p, p) of the coefficients
    cross: Floats  # (C + 1, p) of those with each domain's error; last, an unseen domain's
    mse: Floats  # (C + 1,)

    @classmethod
    def of(cls, covariance: Floats, cross: Floats, mse: Floats, unseen: float) -> QuadraticMSE:
        return cls(covariance, np.pad(cross, [(0, 1), (0, 0)]), np.append(mse, unseen))

    def stored(self) -> dict[str, Any]:
        return {"covariance": self.covariance, "cross": self.cross, "mse": self.mse}

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> QuadraticMSE:
        return cls(stored["covariance"], stored["cross"], stored["mse"])


@dataclass(frozen=True, eq=False)
class BootstrapErrors:
    """What moves a prediction's analytic MSE to a bootstrap's: ``factor`` × MSE + ``floor``."""

    factor: Floats  # (C + 1,)
    floor: Floats  # (C + 1,)
    quadratic: QuadraticMSE | None = None  # in place of the model's own

    def stored(self) -> dict[str, Any]:
        quadratic = {} if self.quadratic is None else self.quadratic.stored()
        return {"factor": self.factor, "floor": self.floor} | quadratic

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> BootstrapErrors:
        quadratic = QuadraticMSE.from_stored(stored) if "mse" in stored else None
        factor = stored["factor"]
        return cls(factor, stored.get("floor", np.zeros_like(factor)), quadratic)


class FittedModel(Protocol):
    """A frozen fit without unit records. "Rows" are those of ``estimates_``."""

    family: ClassVar[str]  # Its name in pickles.

    @property
    def bounds(self) -> Floats:
        """(2,) or (2, rows) the range of what is estimated."""

    @property
    def additive(self) -> Mask | bool:
        """Which rows are means, and so add up over areas."""

    def predict(self, targets: Targets, errors: BootstrapErrors | None) -> tuple[Floats, Floats]:
        """Return (m,) the predictions and their MSE."""

    def unit_residuals(self, targets: Targets, y: Floats) -> Floats | None:
        """Return y less its prediction, on the scale where that should be normal, if any."""

    def joint_errors(self) -> JointErrors:
        """Return the covariances between the rows' errors."""

    def stored(self) -> dict[str, Any]:
        """Return it as arrays, numbers and labels, key by key."""

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> Self:
        """Undo that. A key that an earlier format lacks needs a default."""
