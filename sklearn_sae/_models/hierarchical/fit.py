"""Fitting the hierarchical model: its structure, its family, and its table."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._core.arrays import Floats
from ..._core.hierarchical.effects import Structure
from ..._core.hierarchical.posterior import Posterior, mixture
from ..._core.links import LOGIT
from ..._core.spatial.graph import make_graph
from ..._inputs.fit_inputs import FitInputs
from ..._inputs.neighbors import read_neighbors
from ..._results.table import coefficient_of_variation
from ..._survey.weights import with_given_weights
from ..._utils.messages import count, warn
from ...exceptions import VarianceWarning
from ..analysis import Analysis
from ..fit_warnings import warn_of_collinearity, warn_of_rates_out_of_range
from ..learner import with_learner
from ..specification import ModelSettings, Specification
from .description import describe
from .fitted import HierarchicalModel
from .means import solve_area_means, solve_unit_means
from .rates import solve_area_rates, solve_unit_rates
from .selection import likelihood_of
from .solved import Solved


@dataclass(frozen=True, eq=False)
class HierarchicalSettings:
    model: ModelSettings
    family: str
    adaptive: bool
    neighbors: Any
    area_column: Any


def specify_hierarchical(settings: HierarchicalSettings) -> Specification:
    return Specification(
        partial(fit_hierarchical, settings=settings),
        partial(likelihood_of, family=settings.family, model=settings.model),
        uses_cluster_shares=True,
        takes_rates=settings.family == "binomial",
    )


def fit_hierarchical(inputs: FitInputs, settings: HierarchicalSettings) -> Analysis:
    structure, normal = _structure(inputs, settings), settings.family == "normal"
    target, link = inputs.y, LOGIT.name if settings.family == "binomial" else None
    if inputs.exposure is not None:
        target = np.log((inputs.y + 0.5) / inputs.exposure)
    inputs, learner = with_learner(inputs, settings.model.learner, target, link)
    if not inputs.area_rows:
        inputs = with_given_weights(inputs)
    solved = _solve(inputs, structure, settings)
    warn_of_collinearity(inputs, solved.basis, not inputs.area_rows)
    _warn_of_unknown_variances(inputs)

    fits = [part.fit for part in solved.parts]
    posterior = mixture([fit.posterior for fit in fits])
    columns = solved.direct | _posterior_columns(posterior, inputs, settings.model.confidence_level)
    columns["gamma"] = np.mean([fit.gamma for fit in fits], axis=0)
    if normal:
        warn_of_rates_out_of_range(inputs, columns["estimate"])
    regressions = [(part.columns, part.fit.regression) for part in solved.parts]
    model = HierarchicalModel(posterior, regressions, inputs.areas.published)
    description = describe(inputs, solved, settings.family, settings.model)
    return Analysis(inputs, columns, model, description, solved.synthetic).adding(learner)


def _structure(inputs: FitInputs, settings: HierarchicalSettings) -> Structure:
    if not inputs.has_labels:
        return Structure(has_areas=False)
    graph = None
    if settings.neighbors is not None:
        links = read_neighbors(settings.neighbors, inputs.areas.labels, settings.area_column)
        graph = make_graph(links.indptr, links.indices) if links.nnz else None
    region = None if inputs.region is None else np.unique(inputs.region, return_inverse=True)[1]
    return Structure(region, graph)


def _solve(inputs: FitInputs, structure: Structure, settings: HierarchicalSettings) -> Solved:
    intercept = settings.model.intercept
    if settings.family != "normal":
        solve = solve_area_rates if inputs.area_rows else solve_unit_rates
        return solve(inputs, structure, intercept)
    if inputs.area_rows:
        return solve_area_means(inputs, structure, intercept)
    return solve_unit_means(inputs, structure, intercept, settings.adaptive)


def _posterior_columns(posterior: Posterior, inputs: FitInputs, level: float) -> dict[str, Floats]:
    margins, (estimate, mse) = posterior.margins, posterior.moments
    estimate = np.clip(estimate, *margins.bounds)
    ends = np.array(
        [margins.quantile(posterior.weight, (1 + side * level) / 2) for side in (-1, 1)]
    )
    if margins.link is LOGIT and not inputs.area_rows:
        # The share of N units is a multiple of 1/N, and so are its quantiles.
        size = inputs.areas.size
        whole = (size > 0) & (size == np.round(size))
        ends[:, whole] = np.round(ends[:, whole] * size[whole]) / size[whole]
    lower, upper = np.minimum(ends[0], estimate), np.maximum(ends[1], estimate)
    cv = coefficient_of_variation(estimate, mse)
    return {"estimate": estimate, "mse": mse, "cv": cv, "lower": lower, "upper": upper}


def _warn_of_unknown_variances(inputs: FitInputs) -> None:
    if not inputs.has_labels:
        return
    n_sampled, causes = inputs.areas.n_sampled, []
    if n_sampled < 3:
        causes.append(f"the area variance, with {count(n_sampled, 'sampled area')}")
    elif not inputs.area_rows and inputs.groups.counts.max() == 1:
        causes.append("the area variance, with one unit in every area")
    if inputs.region is not None:
        n_regions = len(np.unique(inputs.region[:n_sampled]))
        if n_regions < 3:
            causes.append(f"the region variance, with {count(n_regions, 'sampled region')}")
    if causes:
        warn(
            VarianceWarning,
            f"The sample says next to nothing of {', or of '.join(causes)}. It rests on its prior, "
            "and so does the MSE wherever there is no sample. Check the labels. A few regions "
            "do better as a categorical column of X.",
        )
