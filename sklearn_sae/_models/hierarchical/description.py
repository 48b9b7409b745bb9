"""What a hierarchical fit tells of itself."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Floats
from ..._core.hierarchical.result import parameter_quantiles
from ..._core.residuals import AreaResiduals, UnitSpread, unit_spread
from ..._inputs.fit_inputs import FitInputs
from ..description import Description, describe_coefficients, explained_share
from ..specification import ModelSettings
from .solved import Solved

_NAMES = {
    "area": "area_variance",
    "region": "region_variance",
    "cluster": "cluster_variance",
    "unit": "unit_variance",
    "correlation": "spatial_correlation",
}


def _coefficients(solved: Solved) -> tuple[Floats, Floats]:
    """Return the mean and covariance, on the orthonormal basis."""
    means, covariances = [], []
    for part in solved.parts:
        own, projection = part.fit.regression, part.projection
        means.append(part.columns.line + projection @ own.coef)
        covariances.append(projection @ own.covariance @ projection.T)
    moves = np.array(means) - np.mean(means, axis=0)
    return np.mean(means, axis=0), np.mean(covariances, axis=0) + moves.T @ moves / len(moves)


def _variances(inputs: FitInputs, solved: Solved, family: str, level: float) -> dict[str, Floats]:
    """Return the median and the limits of each that the model has."""
    probabilities = np.array([0.5, (1 - level) / 2, (1 + level) / 2])
    found = parameter_quantiles([part.fit for part in solved.parts], probabilities)
    if family != "normal" or inputs.area_rows:
        del found["unit"]
    if not inputs.has_labels:
        del found["area"]
    unit = solved.parts[0].columns.unit
    return {
        title: found[name] * (1.0 if name == "correlation" else unit**2)
        for name, title in _NAMES.items()
        if name in found
    }


def _residuals(inputs: FitInputs, solved: Solved, family: str) -> AreaResiduals:
    sampled = slice(0, inputs.areas.n_sampled)
    each = [part.fit.departures for part in solved.parts]
    z, total, noise = np.mean([(own.z, own.total, own.noise) for own in each], axis=0)[:, sampled]
    design = solved.parts[0].fit.posterior.errors[0].design[: len(solved.basis.offset), sampled]
    if family == "normal":
        design = solved.basis.apply(
            inputs.groups.means(inputs.x, inputs.groups.shares(inputs.weight))
        )
    df = len(inputs.y) - sampled.stop if family == "normal" and not inputs.area_rows else np.inf
    return AreaResiduals.of_areas(z, design.T, solved.fixed_part[sampled], total, noise / total, df)


def _unit_spread(inputs: FitInputs, solved: Solved, slopes: Floats) -> UnitSpread | None:
    """Summarize the units' scatter, unless the model lets it vary."""
    design = inputs.design
    if inputs.area_rows or solved.parts[0].columns.shape is not None:
        return None
    if design is not None and design.clustered:
        return unit_spread(inputs.x, inputs.y, slopes, design.clusters, design.by_area)
    return unit_spread(inputs.x, inputs.y, slopes, inputs.groups, None)


def describe(inputs: FitInputs, solved: Solved, family: str, model: ModelSettings) -> Description:
    areas = inputs.areas
    attributes, coefficients = describe_coefficients(
        inputs, solved.basis, *_coefficients(solved), model.intercept
    )
    statistics: dict[str, Any] = {"family": family}
    if inputs.region is not None:
        statistics["regions"] = len(np.unique(inputs.region))
    attributes |= dict.fromkeys(("area_variance_", "region_variance_", "spatial_correlation_"), 0.0)
    for name, (median, lower, upper) in _variances(
        inputs, solved, family, model.confidence_level
    ).items():
        attributes[f"{name}_"] = statistics[name] = float(median)
        statistics |= {f"{name}_lower": float(lower), f"{name}_upper": float(upper)}
    statistics |= solved.statistics
    between = attributes["area_variance_"] + attributes["region_variance_"]
    statistics["explained_share"] = explained_share(solved.fixed_part[areas.published], between)

    residuals = _residuals(inputs, solved, family)
    effects = np.mean([part.effects for part in solved.parts], axis=0) * inputs.has_labels
    attributes |= {
        "area_effects_": areas.series(effects, "area_effect"),
        "standardized_effects_": pd.Series(residuals.z, areas.sampled, name="standardized_effect"),
    }
    spread = _unit_spread(inputs, solved, attributes["coef_"]) if family == "normal" else None
    return Description(attributes, coefficients, statistics, residuals, spread)
