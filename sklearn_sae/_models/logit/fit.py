"""Fitting the logit model to units or to areas' rates."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Floats, Groups, pad
from ..._core.basis import Basis, model_basis
from ..._core.links import LOGIT
from ..._core.logit.census import CensusSums, Predictor, combine, finish
from ..._core.logit.checks import area_residuals
from ..._core.logit.clusters import inverse_effective_size, residual_correlation
from ..._core.logit.fitting import fit_logit, has_area_variance, log_likelihood
from ..._core.logit.prediction import (
    all_areas,
    analytic_errors,
    moments,
    plausible_fits,
    unit_rates,
)
from ..._core.logit.quadrature import Sample
from ..._core.logit.selection import LogitLikelihood
from ..._core.selection import Likelihood
from ..._inputs.fit_inputs import FitInputs
from ..._inputs.population.census import Chunk
from ..._results.table import normal_quantile
from ..._survey.direct import DirectEstimates, direct_columns, direct_estimates
from ..._survey.weights import even_where_enumerated, with_given_weights
from ..._utils.messages import warn
from ...exceptions import SeparationWarning, VarianceWarning
from ..analysis import Analysis
from ..description import Description, describe_coefficients, explained_share, information_criteria
from ..fit_warnings import warn_of_collinearity, warn_of_stand_in_means, zero_variance_message
from ..learner import with_learner
from ..population_pass import reduce_population
from ..specification import ModelSettings, Specification
from .fitted import LogitModel
from .plan import LogitPlan, SolvedLogit


@dataclass(frozen=True, eq=False)
class LogitSettings:
    model: ModelSettings
    by_area: bool

    def fits_areas(self, inputs: FitInputs) -> bool:
        return self.by_area and inputs.has_labels


def specify_logit(settings: LogitSettings) -> Specification:
    return Specification(
        partial(fit_rates, settings=settings),
        partial(_likelihood, settings=settings),
        takes_rates=True,
    )


def fit_rates(inputs: FitInputs, settings: LogitSettings) -> Analysis:
    inputs, learner = with_learner(inputs, settings.model.learner, inputs.y, LOGIT.name)
    return _analyse(even_where_enumerated(with_given_weights(inputs)), settings).adding(learner)


def _rows(settings: LogitSettings, inputs: FitInputs, direct: DirectEstimates) -> LogitLikelihood:
    """Return the rows that the model is fitted to, with the trials that each counts as."""
    groups, areas, intercept = inputs.groups, inputs.areas, settings.model.intercept
    assert direct.c is not None
    if not settings.fits_areas(inputs):
        share = groups.shares(inputs.weight)
        trials = share / groups.spread(groups.sum(share**2))
        return LogitLikelihood(inputs.x, inputs.y, trials, groups, intercept)
    x = inputs.x if inputs.area_rows else areas.means[:, : areas.n_sampled]
    each = Groups(np.ones(areas.n_sampled, dtype=np.intp))
    return LogitLikelihood(x, np.clip(direct.mean[0], 0, 1), 1 / direct.c[0], each, intercept)


def _likelihood(inputs: FitInputs, settings: LogitSettings) -> Likelihood:
    rows = _rows(settings, inputs, direct_estimates(inputs, inputs.y[None]))
    sample = _sample(settings, inputs, rows, model_basis(rows.x, settings.model.intercept))[0]
    return LogitLikelihood(rows.x, rows.y, sample.weight, rows.groups, settings.model.intercept)


def _sample(
    settings: LogitSettings, inputs: FitInputs, rows: LogitLikelihood, basis: Basis
) -> tuple[Sample, float]:
    """Return the sample with trials that allow for clusters, and the correlation in those."""
    sample, design = Sample(basis.apply(rows.x), rows.weight, rows.groups), inputs.design
    if design is None or not design.clustered or settings.fits_areas(inputs):
        return sample, 0.0
    rate = unit_rates(sample, fit_logit(sample, rows.y, False))
    correlation = residual_correlation(rows.y, rate, design.clusters, design.by_area)
    share = rows.groups.shares(rows.weight)
    c = inverse_effective_size(share, design.clusters, design.by_area, correlation)
    return Sample(sample.design, share / rows.groups.spread(c), rows.groups), correlation


def _analyse(inputs: FitInputs, settings: LogitSettings) -> Analysis:
    areas, by_area = inputs.areas, settings.fits_areas(inputs)
    direct = direct_estimates(inputs, inputs.y[None])
    rows = _rows(settings, inputs, direct)
    basis = model_basis(rows.x, settings.model.intercept, more_rows=by_area)
    sample, correlation = _sample(settings, inputs, rows, basis)
    adjusted = settings.model.method == "adjusted_ml"
    fit = fit_logit(sample, rows.y, adjusted)
    if fit.separated[0] and not inputs.has_labels:
        # A plain regression's penalty is weighed against the weights, as in scikit-learn.
        sample = Sample(sample.design, inputs.weight, sample.groups)
        fit = fit_logit(sample, rows.y, adjusted)
    n_areas, sigma = len(areas.labels), float(fit.sigma[0])
    nodes, mass = (part[..., 0] for part in all_areas(fit, n_areas + 1))

    coef = basis.to_original() @ fit.coef[0]
    predictor = Predictor(float(coef[0]), coef[1:], sigma, nodes[:-1], mass[:-1])
    if by_area:
        warn_of_stand_in_means(inputs)
        sums = predictor.summarize(np.arange(n_areas), areas.means, np.ones(n_areas))
    else:
        sums = reduce_population(inputs, partial(_summarize, predictor), combine)
    (estimate, synthetic), bins = finish(sums, basis, np.nan_to_num(1 / areas.size))
    others, chance = plausible_fits(sample, rows.y, fit)
    errors = analytic_errors(bins, fit, others, chance)
    rate, enumerated = direct.mean[0], pad(direct.enumerated.astype(float), n_areas) > 0
    estimate = np.where(enumerated, pad(rate.clip(0, 1), n_areas), estimate)
    logit = SolvedLogit(
        inputs,
        sample,
        by_area,
        correlation,
        fit,
        others,
        chance,
        bins,
        estimate,
        errors,
        enumerated,
    )
    _warn(logit, basis, rows.y)

    effects = moments(nodes[:-1], mass[:-1])
    variance = rate * (1 - rate) / sample.trials
    variance = variance if direct.variance is None else direct.variance[0]
    limits = errors.forecast.limits(normal_quantile(settings.model.confidence_level))
    columns = direct_columns(inputs, rate, variance, 1 / sample.trials)
    gamma = np.clip(1 - effects[1][: areas.n_sampled], 0, 1) * (sigma > 0)
    columns |= {"gamma": np.where(enumerated, 1.0, pad(gamma, n_areas)), "estimate": estimate}
    columns |= logit.columns(errors.mse, *limits)

    covariance = errors.root @ errors.root.T
    attributes, coefficients = describe_coefficients(
        inputs, basis, fit.coef[0], covariance, settings.model.intercept
    )
    residuals, effect = area_residuals(sample, rows.y, fit), sigma * effects[0]
    attributes |= {
        "area_variance_": sigma**2,
        "area_effects_": areas.series(pad(effect[: len(rate)], n_areas), "area_effect"),
        "standardized_effects_": pd.Series(residuals.z, areas.sampled, name="standardized_effect"),
    }
    statistics: dict[str, Any] = {"method": settings.model.method, "area_variance": sigma**2}
    if inputs.clustered and not by_area:
        statistics["cluster_correlation"] = correlation
    fixed_part = (bins.mean(bins.design) @ fit.coef[0])[areas.published]
    statistics["explained_share"] = explained_share(fixed_part, sigma**2)
    likelihood = log_likelihood(sample, rows.y, fit)
    statistics |= information_criteria(likelihood, fit.parameters.shape[1], len(rows.y))
    description = Description(attributes, coefficients, statistics, residuals)
    model = LogitModel(
        *(basis, fit.coef[0], sigma * nodes, mass, errors.root, errors.drift),
        *(errors.effect_mse, (errors.loadings * ~enumerated[:, None])[areas.published]),
    )
    plan = partial(LogitPlan, logit, adjusted)
    return Analysis(inputs, columns, model, description, synthetic, plan)


def _summarize(predictor: Predictor, chunk: Chunk) -> CensusSums:
    count = np.ones(len(chunk.area)) if chunk.count is None else chunk.count
    return predictor.summarize(chunk.area, chunk.x, count)


def _warn(logit: SolvedLogit, basis: Basis, y: Floats) -> None:
    warn_of_collinearity(logit.inputs, basis, not logit.by_area)
    if logit.fit.separated[0]:
        cause = (
            f"y is always {y[0]:g}"
            if np.ptp(y) == 0
            else "the covariates or the areas part some rows with the outcome from those without"
        )
        warn(
            SeparationWarning,
            f"The likelihood has no finite maximum, because {cause}. A weak penalty keeps the "
            "estimates finite, and those near 0 or 1 rest on it. Merge rare levels, or use fewer "
            "covariates.",
        )
    if not logit.inputs.has_labels:
        return
    if not has_area_variance(logit.sample):
        warn(
            VarianceWarning,
            "The area variance cannot be estimated, because there is a single sampled area or "
            "every area has one unit. It was set to 0, so this is a plain logistic regression.",
        )
    elif logit.fit.sigma[0] == 0:
        warn(VarianceWarning, zero_variance_message("adjusted_ml"))
