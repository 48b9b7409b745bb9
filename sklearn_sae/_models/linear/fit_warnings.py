"""What a linear model's fit could not do, and what it did instead."""

from __future__ import annotations

import numpy as np

from ..._inputs.fit_inputs import FitInputs
from ..._utils.messages import in_areas, warn
from ...exceptions import PopulationWarning, VarianceWarning
from ..fit_warnings import (
    warn_of_collinearity,
    warn_of_exact_areas,
    warn_of_stand_in_means,
    zero_variance_message,
)
from .solution import LinearFit

_FEW_CLUSTERS = 10


def warn_about_fit(fit: LinearFit) -> None:
    """Give each warning that applies, once."""
    inputs, problem = fit.inputs, fit.problem
    warn_of_collinearity(inputs, problem.basis, problem.model.units is not None)
    if not inputs.has_labels:
        return
    warn_of_stand_in_means(inputs)
    warn_of_exact_areas(inputs, problem.model.profile.exact & ~fit.direct.enumerated)
    if message := _cluster_message(fit) or _variance_message(fit):
        warn(VarianceWarning, message)
    if problem.model.clusters is not None and fit.solution.cluster_variance[0] > 0:
        _warn_of_large_clusters(inputs)


def _cluster_message(fit: LinearFit) -> str | None:
    model = fit.problem.model
    if model.units is None or not fit.inputs.clustered or model.fixed_ratio is not None:
        return None
    if model.clusters is None:
        return (
            "The cluster variance cannot be told from the unit variance, because no cluster has "
            "units to spare (as when every cluster has one unit). It was set to 0. Check that "
            "cluster is not a row's identifier."
        )
    if model.clusters.levels == "confounded":
        return (
            "The cluster variance cannot be told from the area variance, because no area has "
            "clusters to spare (as when every area is one cluster). Their sum was split evenly, "
            "which is a guess. Use larger areas, or check that cluster is not the area."
        )
    return None


def _warn_of_large_clusters(inputs: FitInputs) -> None:
    """A cluster is at least as large as its sample, so a small area can hold only a few."""
    design, areas = inputs.design, inputs.areas
    assert design is not None
    size = np.nan_to_num(areas.size, nan=np.inf)
    large = (size < _FEW_CLUSTERS * design.clusters.counts.mean()) & (design.share_squares == 0)
    if large.mean() > 0.1:
        warn(
            PopulationWarning,
            "Without population_cluster, clusters are taken to be many and small. But in "
            f"{in_areas(areas.labels[large])} there is room for fewer than {_FEW_CLUSTERS}, so the "
            "intervals are too short. Pass population_cluster, with a census or cells as "
            "population.",
        )


def _variance_message(fit: LinearFit) -> str | None:
    inputs, model, variances = fit.inputs, fit.problem.model, fit.solution.fit.variances
    if model.fixed_ratio == 0:
        single = inputs.areas.n_sampled == 1
        cause = (
            "there is a single sampled area" if single else "the covariates tell all areas apart"
        )
        return (
            f"The area variance cannot be estimated, because {cause}. It was set to 0, so this is "
            "a plain regression. Use more areas, or fewer covariates that are constant within "
            "areas."
        )
    if model.fixed_ratio is not None:
        if model.profile.kind == "units":
            cause = "no area has units to spare (as when every area has one unit)"
            fix = "Use larger areas or, for area rows, FayHerriotRegressor with sampling_variance."
        else:
            cause = "the areas' effective sample sizes are all equal, or the areas too few"
            fix = "Use a unit-level fit, or FayHerriotRegressor(variance='direct')."
        return (
            f"The data cannot tell the area variance from the unit variance, because {cause}. "
            f"Their sum was split evenly, so gamma is about one half. {fix}"
        )
    if fit.problem.scale[0] == 0:
        return (
            "y is constant, or an exact function of X, so both variances and every MSE are 0. "
            "Check that y is the right column and is not also in X."
        )
    if variances.unbounded[0]:
        done = (
            "from the other areas"
            if variances.from_other_areas[0]
            else "at its best interior optimum"
        )
        return (
            "Areas of zero sampling variance make the likelihood unbounded at an area variance "
            f"of 0, so that variance was estimated {done}. Give those areas a positive variance, "
            "for example with variance='smoothed'."
        )
    if variances.area[0] == 0:
        return zero_variance_message(
            "adjusted_reml", model.clusters is not None and bool(fit.solution.gamma.any())
        )
    if variances.unit[0] == 0:
        return (
            "The unit variance was estimated as 0, so the direct estimates are taken as exact. "
            "method='adjusted_reml' avoids this, and so does a unit-level fit."
        )
    return None
