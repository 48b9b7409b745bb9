"""The stored state of a model that predicts a plane plus an effect for each domain.

Arrays by domain have one more entry, for any domain that the fit never saw.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._core.arrays import Floats, Ints, divide, row_dot
from .._core.basis import Basis
from .._core.joint import loadings_of
from .._core.replicates import Tally
from .._core.scales import back_mean, back_mse
from .._results.table import bootstrap_columns


def error_state(covariance: Floats, cross: Floats, mse: Floats, unseen: float) -> dict[str, Floats]:
    """Describe the MSE as a quadratic about each domain's anchor.

    ``factor`` and ``floor`` then move it, on the response's scale, to another estimate.
    """
    return {
        "covariance": covariance,
        "cross": np.pad(cross, [(0, 1), (0, 0)]),
        "mse": np.append(mse, unseen),
        "factor": np.ones(len(mse) + 1),
        "floor": np.zeros(len(mse) + 1),
    }


def conclude_bootstrap(
    prediction: tuple[str | None, Floats, Floats],
    analytic: tuple[Floats, Floats, Floats],
    tally: Tally,
    mse: Floats,
    half_width: Floats | None,
    unseen: float,
    level: float,
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Return the columns from ``mse`` on, and errors that give ``mse`` at the anchors.

    ``prediction`` is the transformation, the mean and g1. ``analytic`` stands in for the
    replicates' moments, which whole refits lack since their columns may differ.
    """
    names = "covariance", "cross", "mse"
    covariance, cross, model_mse = map(tally.means.get, names, analytic)
    implied = back_mse(*prediction, model_mse)
    errors = error_state(covariance, cross, model_mse, unseen)
    errors["factor"][:-1], errors["floor"][:-1] = divide(mse, implied, 1.0), mse * (implied == 0)
    return bootstrap_columns(*prediction, model_mse, mse, half_width, level), errors


def on_model_scale(
    state: dict[str, Any], x: Floats, places: Ints, errors: dict[str, Floats]
) -> tuple[Floats, Floats]:
    """Return (m,) the prediction and its MSE at ``x`` (q, m)."""
    design = Basis(**state["basis"]).apply(x).T
    mean = design @ state["coef"] + state["effects"][places]
    design -= state["anchors"][places]
    slope = design @ errors["covariance"] + 2 * errors["cross"][places]
    return mean, np.maximum(errors["mse"][places] + row_dot(slope, design), 0.0)


def evaluate(
    state: dict[str, Any], x: Floats, places: Ints, errors: dict[str, Floats] | None
) -> tuple[Floats, Floats]:
    """Return the same on the response's scale."""
    errors = errors or state["errors"]
    mean, mse = on_model_scale(state, x, places, errors)
    transformation, variance = state["transformation"], state["predictive_variance"][places]
    mse = back_mse(transformation, mean, variance, mse) * errors["factor"][places]
    return back_mean(transformation, mean, variance), mse + errors["floor"][places]


def published_slopes(state: dict[str, Any]) -> Floats:
    """Return (rows,) the back-transformation's mean derivative, for the delta method."""
    rows = state["published"]
    mean = state["anchors"][rows] @ state["coef"] + state["effects"][rows]
    variance = state["predictive_variance"][rows]
    if state["transformation"] == "arcsine":
        return np.sin(2 * mean) * np.exp(-2 * variance)
    return back_mean("log", mean, variance) if state["transformation"] else np.ones(len(rows))


def published_loadings(state: dict[str, Any]) -> Floats:
    """Return (rows, p) how the estimates share the error of the coefficients."""
    errors = state["errors"]
    loadings = loadings_of(errors["cross"][state["published"]], errors["covariance"])
    return loadings * published_slopes(state)[:, None]


def weights_by_domain(state: dict[str, Any], weights: Any) -> Any:
    """Move sparse weights from the table's rows to the fit's domains."""
    weights = weights.tocoo()
    places = weights.row, state["published"][weights.col]
    return csr_array((weights.data, places), (weights.shape[0], len(state["labels"])))
