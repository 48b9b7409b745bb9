"""The binomial and Poisson families."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..._core.arrays import Floats, Ints, divide, pad, sum_by
from ..._core.basis import Basis, model_basis
from ..._core.hierarchical.counts import fit_area_counts
from ..._core.hierarchical.effects import Structure
from ..._core.hierarchical.margins import LOG, MASS, NODES
from ..._core.hierarchical.normal import MeanErrors, cluster_errors
from ..._core.hierarchical.outcomes import Bins, Outcomes, Tally, explore_outcomes, fit_outcomes
from ..._core.hierarchical.result import Fit
from ..._core.links import LOGIT, Link
from ..._core.logit.clusters import residual_correlation
from ..._inputs.fit_inputs import FitInputs
from ..._survey.direct import direct_columns, direct_estimates
from ..._utils.messages import warn
from ...exceptions import SeparationWarning
from ..population_pass import reduce_population
from .solved import Part, Solved, on_chunk, plain_columns


def _standardizing(x: Floats, basis: Basis, intercept: bool) -> Basis:
    """Keep the same columns, each over its own spread, which is the scale of their prior."""
    spread = np.sqrt(((x - basis.centre[:, None]) ** 2).mean(axis=1))
    matrix = np.diag(divide(1.0, spread))[:, basis.kept]
    return replace(basis, matrix=np.pad(matrix, [(0, 0), (int(intercept), 0)]))


def _part(fit: Fit, inputs: FitInputs, basis: Basis, standard: Basis) -> Part:
    projection = basis.apply(inputs.x) @ standard.apply(inputs.x).T / len(inputs.y)
    return Part(fit, plain_columns(standard, len(inputs.areas.labels)), projection)


def _mean_without_sample(link: Link, fixed: Floats, fit: Fit) -> Floats:
    spread = np.sqrt(fit.regression.effect_variance[-1])
    return MASS @ link.inverse(fixed + spread * NODES[:, None])


def _warn_if_constant(y: Floats, link: Link) -> None:
    if np.ptp(y) == 0 and y[0] in link.bounds:
        warn(
            SeparationWarning,
            f"y is always {y[0]:g}, so the sample only bounds the rates. The estimates rest on "
            "the priors. Check the coding of y, and publish the limits rather than the estimates.",
        )


def solve_area_rates(inputs: FitInputs, structure: Structure, intercept: bool) -> Solved:
    if inputs.exposure is None:
        assert inputs.effective_size is not None
        link, trials, rate, c = LOGIT, inputs.effective_size, inputs.y, 1 / inputs.effective_size
        given = inputs.sampling_variance
        variance = rate * (1 - rate) / trials if given is None else given
    else:
        link, trials, rate, c = LOG, inputs.exposure, inputs.y / inputs.exposure, None
        variance = rate / trials
    _warn_if_constant(inputs.y, link)
    basis = model_basis(inputs.x, intercept)
    standard = _standardizing(inputs.x, basis, intercept)
    columns = standard.apply(inputs.areas.means)
    fit = fit_area_counts(link, columns, rate * trials, trials, structure, intercept)
    fixed = fit.regression.coef @ columns
    return Solved(
        *([_part(fit, inputs, basis, standard)], basis, direct_columns(inputs, rate, variance, c)),
        *(_mean_without_sample(link, fixed, fit), fixed),
    )


def _tally(
    tally: Tally, basis: Basis, area: Ints, x: Floats, count: Floats | None
) -> tuple[Bins, Floats]:
    return tally(area, basis.apply(x), np.ones(len(area)) if count is None else count)


def _mean_errors(inputs: FitInputs, share: Floats, correlation: float) -> MeanErrors:
    """Return the errors of the two rates, in units of one outcome's variance."""
    groups, inverse_size = inputs.groups, np.nan_to_num(divide(1.0, inputs.areas.size))
    n_areas, n_sampled = len(inverse_size), len(groups.counts)
    sums = pad(np.array([groups.sum(share**2), inverse_size[:n_sampled]]), n_areas)
    parts = np.array([*sums, inverse_size])
    if correlation > 0 and inputs.design is not None:
        least = groups.spread(inverse_size[:n_sampled])
        own = cluster_errors(share, least, inputs.design)
        parts += correlation * (np.array([own.sample, own.shared, own.population]) - parts)
    return MeanErrors(*parts)


def solve_unit_rates(inputs: FitInputs, structure: Structure, intercept: bool) -> Solved:
    areas, groups, design, y = inputs.areas, inputs.groups, inputs.design, inputs.y
    _warn_if_constant(y, LOGIT)
    basis, n_areas = model_basis(inputs.x, intercept), len(areas.labels)
    standard = _standardizing(inputs.x, basis, intercept)
    whole = groups.counts >= areas.size[: areas.n_sampled] - 1e-9
    share = groups.shares(np.where(groups.spread(whole), 1.0, inputs.weight))
    columns = standard.apply(inputs.x)

    def sample_of(errors: MeanErrors) -> Outcomes:
        return Outcomes(columns, y, share / groups.spread(errors.sample[: areas.n_sampled]), groups)

    errors, statistics, correlation = _mean_errors(inputs, share, 0.0), {}, 0.0
    if design is not None and design.clustered:
        rough = Tally.of(explore_outcomes(sample_of(errors), Structure(), n_areas, intercept))
        rate = LOGIT.inverse(rough.coef @ columns + groups.spread(rough.effect[: areas.n_sampled]))
        correlation = residual_correlation(y, rate, design.clusters, design.by_area)
        errors = _mean_errors(inputs, share, correlation)
        statistics["cluster_correlation"] = correlation
    sample = sample_of(errors)
    points = explore_outcomes(sample, structure, n_areas, intercept)
    census = reduce_population(
        inputs, partial(on_chunk, partial(_tally, Tally.of(points), standard))
    )
    fit, bins = fit_outcomes(points, sample, census, errors), census[0]

    direct = direct_estimates(inputs, y[None])
    assert direct.variance is not None
    rate = direct.mean[0]
    total = sum_by(bins.area, bins.count, n_areas)
    synthetic = sum_by(
        bins.area, bins.count * _mean_without_sample(LOGIT, bins.logits, fit), n_areas
    )
    return Solved(
        *([_part(fit, inputs, basis, standard)], basis),
        direct_columns(inputs, rate, direct.variance[0], errors.sample[: areas.n_sampled]),
        *(divide(synthetic, total), divide(sum_by(bins.area, bins.total, n_areas), total)),
        statistics,
    )
