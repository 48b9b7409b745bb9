"""The columns of ``estimates_`` that describe uncertainty."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import ndtri

from .._core.arrays import Floats, Mask, divide
from .._core.links import IDENTITY, Transformation

COLUMNS = (
    *("n", "direct", "direct_mse", "effective_sample_size", "gamma"),
    *("estimate", "mse", "cv", "lower", "upper"),
)


def indicator_attrs(indicators: Any, additive: Mask | bool) -> dict[str, list[Any]]:
    """Return the ``attrs`` of a table of a list of indicators, a lone one, or None."""
    if indicators is None:
        return {}
    labels = indicators if isinstance(indicators, list) else [indicators]
    adds_up = np.reshape(additive, (len(labels), -1))[:, 0]
    others = [label for label, adds in zip(labels, adds_up, strict=True) if not adds]
    return {"indicators": labels, "not_additive": others}


def normal_quantile(confidence_level: float) -> float:
    return float(ndtri((1 + confidence_level) / 2))


def coefficient_of_variation(estimate: Floats, mse: Floats) -> Floats:
    return np.where(mse == 0, 0.0, divide(np.sqrt(mse), np.abs(estimate), np.inf))


def uncertainty_columns(
    transformation: Transformation, mean: Floats, estimate: Floats, mse: Floats, half_width: Floats
) -> dict[str, Floats]:
    """Return the table's last columns. ``mean`` and ``half_width`` are on the model's scale."""
    lower, upper = transformation.interval(mean - half_width, mean + half_width)
    lower, upper = np.minimum(lower, estimate), np.maximum(upper, estimate)
    cv = coefficient_of_variation(estimate, mse)
    return {"mse": mse, "cv": cv, "lower": lower, "upper": upper}


def analytic_columns(
    transformation: Transformation, mean: Floats, variance: Floats, mse: Floats, level: float
) -> dict[str, Floats]:
    """Return the columns from ``estimate`` on, given the model scale's mean, g1 and MSE."""
    estimate = transformation.mean(mean, variance)
    half_width = normal_quantile(level) * np.sqrt(mse)
    mse = transformation.mse(mean, variance, mse)
    return {"estimate": estimate} | uncertainty_columns(
        transformation, mean, estimate, mse, half_width
    )


def bootstrap_columns(
    transformation: Transformation,
    mean: Floats,
    variance: Floats,
    model_mse: Floats,
    mse: Floats,
    half_width: Floats | None,
    level: float,
) -> dict[str, Floats]:
    """Return those from ``mse`` on. Without ``half_width``, ``model_mse`` is scaled to give one."""
    if half_width is None:
        implied = transformation.mse(mean, variance, model_mse)
        scaled = mse if transformation is IDENTITY else model_mse * divide(mse, implied)
        half_width = normal_quantile(level) * np.sqrt(scaled)
    estimate = transformation.mean(mean, variance)
    return uncertainty_columns(transformation, mean, estimate, mse, half_width)


def bounded_columns(
    estimate: Floats,
    mse: Floats,
    half_width: Floats,
    bounds: tuple[Floats | float, Floats | float] = (-np.inf, np.inf),
) -> dict[str, Floats]:
    """Return the same for a symmetric interval, cut to the quantity's range."""
    columns = uncertainty_columns(IDENTITY, estimate, estimate, mse, half_width)
    return columns | {end: np.clip(columns[end], *bounds) for end in ("lower", "upper")}
