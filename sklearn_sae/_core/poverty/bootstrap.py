"""Bootstrap replicates, read off the curves: they touch neither census nor sample rows.

They stand in for the parametric bootstrap of Molina and Rao (2010).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, divide, pad
from ..linear.bootstrap import error_moments
from ..linear.draws import Superpopulation
from ..linear.mse import predictive_variance
from ..linear.prediction import fit_model, predict_means, residual_share
from ..replicates import Replicates
from .errors import UnitErrors
from .prediction import Predictor

_BLOCK_VALUES = 2**16


@dataclass(frozen=True)
class PovertySimulator:
    """Refits the linear model to drawn statistics, and compares indicators with the truth.

    A refit's coefficients and error variance act on the curves to first order; its area
    effects and their variances act exactly. The power is not refitted: its error is drawn.
    """

    superpopulation: Superpopulation
    scale: float  # of the superpopulation's standardized responses
    predictor: Predictor
    cluster_part: Floats  # (A,) as in ``UnitErrors``, like the next
    reweighting_variance: float
    sd: Floats  # (A,) of the errors, before the weights have their say
    studentize: bool

    @classmethod
    def of(
        cls,
        superpopulation: Superpopulation,
        scale: float,
        predictor: Predictor,
        errors: UnitErrors,
        studentize: bool,
    ) -> PovertySimulator:
        part, sd = errors.cluster_part[predictor.listed], errors.sd[predictor.listed]
        extra, sd = errors.reweighting_variance, sd / errors.reweighting
        return cls(superpopulation, scale, predictor, part, extra, sd, studentize)

    @property
    def block_size(self) -> int:
        n_areas, _, n_indicators = self.predictor.curves.mean.shape
        return max(
            1, min(self.superpopulation.block_size, _BLOCK_VALUES // (n_areas * n_indicators))
        )

    def true_values(self, rng: np.random.Generator, effects: Floats) -> Floats:
        """Draw (B, A, I) the indicators of finite areas, given standardized effects."""
        predictor, curves = self.predictor, self.predictor.curves
        read = curves.reader(predictor.fixed_part + self.scale * effects[:, predictor.listed])
        # An area's indicators share a draw, so that each is the same alone as in a list.
        noise = rng.standard_normal((len(effects), len(self.sd), 1))
        return read(curves.mean) + noise * np.sqrt(np.maximum(read(curves.noise), 0.0))

    def __call__(self, rng: np.random.Generator, size: int) -> Replicates:
        model, scale, predictor = self.superpopulation.model, self.scale, self.predictor
        listed = predictor.listed
        response, true_effects = self.superpopulation.draw(rng, size)
        fit = fit_model(model, response, rough=True)

        truth = self.true_values(rng, true_effects)

        moved = scale * np.tensordot(fit.coef, predictor.moves, (1, 2))
        effects = pad(residual_share(model, fit) * fit.residual, len(listed))[:, listed]
        level = predictor.fixed_part + moved[..., 0] + scale * effects
        variance = scale**2 * predictive_variance(model, fit)[:, listed]
        sd = scale * np.sqrt(
            fit.variances.unit[:, None] + fit.variances.cluster[:, None] * self.cluster_part
        )
        if self.reweighting_variance:
            sd *= 1 + np.sqrt(self.reweighting_variance) * rng.standard_normal((size, 1))
        change = np.concatenate([moved[..., 1:], (sd / self.sd - 1)[..., None]], axis=-1)
        estimate, spread = predictor.expect(level, variance)
        slopes = predictor.slopes(level, variance, 2)
        estimate += np.einsum("baij,baj->bai", slopes[..., 1:], change)
        estimate += rng.standard_normal((size, 1, 1)) * predictor.by_power

        error = predictor.clip(estimate) - truth
        errors = predictor.by_domain(error).reshape(size, -1)
        sums = error_moments(scale, fit.coef, predict_means(model, fit) - true_effects)
        if not self.studentize:
            return Replicates(errors, None, sums)
        pivots = divide(np.abs(error), np.sqrt(spread + predictor.parameter_error(slopes)))
        return Replicates(errors, predictor.by_domain(pivots).reshape(size, -1), sums)
