"""The Fay-Herriot model: direct estimates and their variances, on the model's scale."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._core.arrays import Floats, divide
from ..._core.direct import smooth_variances
from ..._core.linear.draws import Superpopulation
from ..._core.linear.prediction import fit_model
from ..._core.linear.problem import solve
from ..._core.links import ARCSINE, IDENTITY, LOG, TRANSFORMATIONS, Transformation
from ..._core.poverty.incomes import positive_shift
from ..._core.selection import Likelihood
from ..._inputs.fit_inputs import FitInputs
from ..._survey.direct import DirectEstimates, direct_estimates, warn_of_single_units
from ..._survey.weights import with_given_weights
from ..._utils.messages import in_areas
from ..._utils.parameters import check_choice
from ..analysis import Analysis
from ..learner import CrossFitted, with_learner
from ..specification import ModelSettings, Specification
from .fit import analyse_linear, estimate_batch
from .solution import (
    AreaData,
    LinearFit,
    likelihood_of_areas,
    likelihood_of_units,
    problem_of_areas,
    problem_of_units,
    solve_units,
)


@dataclass(frozen=True, eq=False)
class FayHerriotSettings:
    model: ModelSettings
    variance: str = "direct"
    zero_variance: str = "pool"
    transformation: Transformation = IDENTITY

    @classmethod
    def checked(
        cls, model: ModelSettings, *, variance: str, zero_variance: str, transformation: str | None
    ) -> FayHerriotSettings:
        check_choice("variance", variance, ("direct", "pooled", "smoothed"))
        check_choice("zero_variance", zero_variance, ("pool", "keep"))
        check_choice("transformation", transformation, tuple(TRANSFORMATIONS))
        return cls(model, variance, zero_variance, TRANSFORMATIONS[transformation])

    @property
    def uses_direct_variances(self) -> bool:
        return self.variance != "pooled" and not self.transformation.stabilizes_variance


def specify_fay_herriot(settings: FayHerriotSettings) -> Specification:
    solver, level = partial(solve_fay_herriot, settings=settings), settings.model.confidence_level
    batch = partial(estimate_batch, solve=solver, by_area=True, level=level)
    return Specification(
        partial(fit_fay_herriot, settings=settings),
        partial(fay_herriot_likelihood, settings=settings),
        batch if settings.model.learner is None else None,
        takes_rates=settings.transformation is ARCSINE,
    )


def fit_fay_herriot(inputs: FitInputs, settings: FayHerriotSettings) -> Analysis:
    inputs, learner = prepare(inputs, settings)
    fit = solve_fay_herriot(inputs, inputs.y[None], settings)
    source = partial(superpopulation_of, settings=settings)
    return analyse_linear(fit, settings.model, source).adding(learner)


def prepare(
    inputs: FitInputs, settings: FayHerriotSettings
) -> tuple[FitInputs, CrossFitted | None]:
    """Add the learner's column, and check the weights and the variances' basis."""
    learner, target, link = settings.model.learner, inputs.y, settings.transformation.name
    if learner is not None and settings.transformation is LOG:
        target, link = np.log(target + positive_shift(target)), None
    inputs, fitted = with_learner(inputs, learner, target, link)
    inputs = with_given_weights(inputs)
    if settings.uses_direct_variances:
        warn_of_single_units(inputs)
    return inputs, fitted


def solve_fay_herriot(inputs: FitInputs, y: Floats, settings: FayHerriotSettings) -> LinearFit:
    if inputs.has_labels:
        direct = direct_estimates(inputs, y)
        problem = problem_of_areas(inputs, area_data(inputs, direct, settings), settings.model)
        fit = LinearFit(inputs, direct, problem, solve(problem), settings.transformation)
    else:
        fit = solve_units(inputs, y, problem_of_units(inputs, y, settings.model))
    reported = reported_variance(inputs, fit.direct, fit.modelled_variance, settings)
    return replace(fit, reported_variance=reported)


def fay_herriot_likelihood(inputs: FitInputs, settings: FayHerriotSettings) -> Likelihood:
    if not inputs.has_labels:
        return likelihood_of_units(inputs, inputs.y, settings.model.intercept)
    inputs = with_given_weights(inputs)
    data = area_data(inputs, direct_estimates(inputs, inputs.y[None]), settings)
    return likelihood_of_areas(data, settings.model.intercept)


def area_data(inputs: FitInputs, direct: DirectEstimates, settings: FayHerriotSettings) -> AreaData:
    x = inputs.x if inputs.area_rows else inputs.areas.means[:, : inputs.areas.n_sampled]
    y = _to_model_scale(inputs, direct.mean, settings.transformation)
    known = settings.variance != "pooled"
    c = (
        _sampling_variance(direct, settings)
        if known
        else _inverse_size(direct, "variance='pooled'")
    )
    return AreaData(x, y, c, known, settings.transformation)


def _to_model_scale(inputs: FitInputs, mean: Floats, transformation: Transformation) -> Floats:
    if transformation is IDENTITY:
        return mean
    if transformation is LOG:
        bad, allowed = mean <= 0, "above 0"
        fix = "Leave the transformation out, merge these areas with others, or shift y."
    else:
        bad, allowed = (mean < -1e-12) | (mean > 1 + 1e-12), "between 0 and 1"
        fix = (
            "Give shares, not percentages (y / 100), code an outcome as 0 and 1 (y == 1), and "
            "use no negative weights."
        )
    if bad.any():
        raise ValueError(
            f"transformation={transformation.name!r} needs direct estimates {allowed}, and y "
            f"gives others in {in_areas(inputs.areas.sampled[bad.any(axis=0)])}. {fix}"
        )
    return transformation.forward(mean)


def _sampling_variance(direct: DirectEstimates, settings: FayHerriotSettings) -> Floats:
    """Return (1, D) or (B, D) the variances that are taken as known, on the model's scale."""
    if settings.transformation.stabilizes_variance:
        return _inverse_size(direct, "transformation='arcsine'") / 4
    raw = settings.variance == "smoothed" or settings.zero_variance == "keep"
    variance = direct.raw_variance if raw else direct.variance
    if variance is None or direct.variance is None:
        raise ValueError(
            f"With area rows, variance={settings.variance!r} needs sampling_variance. Pass the "
            "squared standard errors, or use variance='pooled'."
        )
    if settings.variance == "smoothed":
        c = _inverse_size(direct, "variance='smoothed'")
        variance = np.where(variance.any(axis=1, keepdims=True), variance, direct.variance)
        if not variance.any(axis=1).all():
            raise ValueError(
                "variance='smoothed' has nothing to smooth: every direct variance is zero. "
                "Use variance='pooled', or check y and sampling_variance."
            )
    variance = variance / settings.transformation.variance_ratio(direct.mean)
    if settings.variance == "smoothed":
        correction = np.broadcast_to(direct.correction, variance.shape)
        variance = (
            smooth_variances(divide(variance, correction), c[0], direct.enumerated) * correction
        )
    return variance


def reported_variance(
    inputs: FitInputs, direct: DirectEstimates, modelled: Floats, settings: FayHerriotSettings
) -> Floats:
    """Return (B, D) ``direct_mse``; ``modelled`` is the model's view, on its own scale."""
    if settings.uses_direct_variances and inputs.has_labels:
        modelled = _sampling_variance(direct, settings)
    elif direct.variance is not None:
        return direct.variance
    return settings.transformation.variance_ratio(direct.mean) * modelled


def superpopulation_of(
    fit: LinearFit, adjusted: bool, settings: FayHerriotSettings
) -> Superpopulation:
    """Draw with steadier variances than the direct ones, which each refit still uses."""
    superpopulation, inputs, direct = (
        fit.superpopulation(adjusted),
        fit.inputs,
        fit.direct,
    )
    noisy = settings.variance == "direct" and settings.uses_direct_variances and inputs.has_labels
    if not noisy or direct.c is None:
        return superpopulation
    c, source = np.where(direct.enumerated, 0.0, direct.c[0] * direct.correction), None
    if inputs.area_rows or inputs.replicates is not None:
        data = replace(area_data(inputs, direct, settings), c=direct.c, known=False)
        source = problem_of_areas(inputs, data, settings.model)
    elif settings.transformation is IDENTITY and not (
        inputs.clustered and settings.model.method == "moments"
    ):
        source = problem_of_units(inputs, inputs.y[None], settings.model)
    if source is None or source.model.fixed_ratio is not None:
        # No such fit is to be had, so the direct variances are pooled instead.
        pooled = divide(superpopulation.c, direct.c[0] ** 2 * direct.correction)
        unit_variance = pooled.sum() / (1 / direct.c[0]).sum()
        return replace(superpopulation, unit_variance=float(unit_variance), c=c)

    fitted = fit_model(source.model.adjusted if adjusted else source.model, source.response)
    ratio = float(divide(source.scale, fit.problem.scale)[0])
    area_variance = float(fitted.variances.area[0]) * ratio**2
    if source.model.units is None:
        return Superpopulation(
            superpopulation.model, area_variance, float(fitted.variances.unit[0]) * ratio**2, c
        )
    # Without calibration a direct estimate also errs through its sample's covariates.
    gap = source.model.x.values - source.model.target[: len(c)]
    offset = divide(gap @ (source.trend + source.scale * fitted.coef)[0], fit.problem.scale)
    noise = np.where(direct.enumerated, 0.0, (fitted.shrinkage * fitted.total)[0] * ratio**2)
    noise *= direct.correction
    return Superpopulation(
        superpopulation.model, area_variance, 1.0, noise, offset=offset * ~direct.enumerated
    )


def _inverse_size(direct: DirectEstimates, option: str) -> Floats:
    if direct.c is None:
        raise ValueError(
            f"With area rows, {option} needs effective_sample_size. Pass each area's "
            "sum(w)**2 / sum(w**2), or its sample size if the weights are equal."
        )
    return direct.c
