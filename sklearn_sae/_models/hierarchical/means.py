"""The normal family."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._core.basis import model_basis
from ..._core.hierarchical.effects import Structure
from ..._core.hierarchical.normal import fit_area_means
from ..._core.hierarchical.units import Units, fit_units
from ..._inputs.fit_inputs import FitInputs
from ..._inputs.population.census import Census
from ..._survey.direct import direct_columns, direct_estimates
from ..._utils.messages import count, in_areas, warn
from ...exceptions import VarianceWarning
from ..fit_warnings import warn_of_stand_in_means
from .solved import Part, Solved, on_chunk, plain_columns


def _direct(inputs: FitInputs) -> dict[str, np.ndarray]:
    direct = direct_estimates(inputs, inputs.y[None])
    assert direct.variance is not None
    c = None if direct.c is None else direct.c[0]
    return direct_columns(inputs, direct.mean[0], direct.variance[0], c)


def solve_area_means(inputs: FitInputs, structure: Structure, intercept: bool) -> Solved:
    variance, areas = inputs.sampling_variance, inputs.areas
    assert variance is not None
    if (variance == 0).any():
        warn(
            VarianceWarning,
            f"sampling_variance is zero in {in_areas(areas.sampled[variance == 0])}, so their "
            "direct estimates are taken as exact: gamma is 1 and the MSE is 0. Unless they are "
            "fully enumerated, smooth the variances, or use family='binomial' for rates.",
        )
    basis = model_basis(inputs.x, intercept, more_rows=True)
    columns = basis.apply(areas.means)
    fit, line, unit = fit_area_means(columns, inputs.y, variance, structure)
    part = Part(
        fit, plain_columns(basis, len(areas.labels), line, unit), unit * np.eye(len(line)), unit
    )
    synthetic = (line + unit * fit.regression.coef) @ columns
    return Solved([part], basis, _direct(inputs), synthetic, synthetic)


def _reduce(census: Census, summarize: Callable[..., Any], combine: Callable[..., Any]) -> Any:
    return census.reduce(partial(on_chunk, summarize), combine)


def solve_unit_means(
    inputs: FitInputs, structure: Structure, intercept: bool, adaptive: bool
) -> Solved:
    areas, groups, census, design = inputs.areas, inputs.groups, inputs.census, inputs.design
    warn_of_stand_in_means(inputs)
    basis = model_basis(inputs.x, intercept)
    if inputs.has_labels and len(inputs.y) < len(basis.offset) + 3:
        raise ValueError(
            f"The variances cannot be estimated from {count(len(inputs.y), 'row')} and "
            f"{count(len(basis.offset), 'coefficient')}: it takes 3 more rows than coefficients. "
            "Use fewer covariates."
        )
    # Clusters of one unit each have no effect of their own that could be told.
    if design is None or not design.clustered or design.clusters.counts.max() == 1:
        design = None
    by_unit = census is not None and not census.one_row_each
    units = Units(inputs.x, inputs.y, inputs.weight, groups, design, basis, areas.means, areas.size)
    reduce = partial(_reduce, census) if census is not None and by_unit else None
    fits = fit_units(units, structure, adaptive and inputs.has_labels, reduce)
    parts = [Part(own.fit, own.columns, own.projection, own.scale) for own in fits]
    synthetic = np.mean([own.synthetic for own in fits], axis=0)
    shapes = [own.columns.shape for own in fits if own.columns.shape is not None]
    statistics = {}
    if shapes and shapes[0].index.positive:
        statistics["variance_power"] = float(shapes[0].slopes[0])
    return Solved(parts, basis, _direct(inputs), synthetic, synthetic, statistics)
