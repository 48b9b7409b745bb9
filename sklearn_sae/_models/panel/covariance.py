"""The covariances of errors that come from correlated effects."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from scipy.sparse import csr_array

from ..._core.arrays import Floats, Ints
from ..._core.panel.problem import PanelSolution


@dataclass(frozen=True, eq=False)
class EffectErrors:
    """The `JointErrors` of the predicted effects, given the coefficients."""

    solution: PanelSolution
    published: Ints  # (rows,) their domains
    slopes: Floats  # (rows,) of the back-transformation

    def between_domains(self, weights: Any) -> Floats:
        weights = weights.multiply(self.slopes[None]).tocoo()
        places = weights.row, self.published[weights.col]
        shape = weights.shape[0], len(self.solution.problem.area)
        return self.solution.between_domains(csr_array((weights.data, places), shape))
