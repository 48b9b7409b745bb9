"""From each stored format to the next. A migration changes an estimator's stored attributes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._core.basis import Basis
from .._core.joint import SharedErrors
from .._core.links import TRANSFORMATIONS
from .._core.residuals import AreaResiduals
from .coefficients import feature_importances
from .layout import added_levels, area_labels
from .table import indicator_attrs


def _from_format_1(stored: dict[str, Any]) -> None:
    """Work out what format 2 adds from what format 1 kept."""
    state = stored["_state"]
    if "estimator_" in stored:  # A bootstrap, which kept no joint errors.
        state["joint"] = None
        return
    if "estimates_" not in stored:  # A calibration.
        state["categorical"] = []
        return
    (names, q), labels, table = state["covariates"], state["labels"], stored["estimates_"]
    published = np.zeros(1, dtype=np.intp)
    if labels is not None:
        published = labels.to_flat_index().get_indexer(table.index.to_flat_index())
    columns, nothing = names or list(range(q)), [None] * q
    state |= {
        "published": published,
        "encoding": {
            "columns": columns,
            "named": bool(names),
            "levels": nothing,
            "shares": nothing,
        },
        "outside": np.zeros(len(table)),
    }
    if "coef_" not in stored:
        state["shared"] = None
        return

    basis, fixed_part = Basis.from_stored(state["basis"]), state["anchors"][:-1] @ state["coef"]
    synthetic = TRANSFORMATIONS[state["transformation"]].mean(fixed_part, stored["area_variance_"])
    stored["synthetic_"] = pd.Series(synthetic[published], table.index, name="synthetic")
    stored["coef_names_"] = np.array(state["summary"]["names"][-q:] if q else [], dtype=object)
    # The basis is orthonormal over the sample, so its inverse gives the columns' spreads.
    spread = np.linalg.norm(np.linalg.pinv(basis.matrix), axis=0) * np.abs(stored["coef_"])
    every = list(stored.get("feature_names_in_", ()))
    n_columns, label = stored["n_features_in_"], stored["area_column"]
    places = [every.index(name) for name in names or ()] or [
        j for j in range(n_columns) if j != label or n_columns == q
    ]
    stored["feature_importances_"] = feature_importances(spread, places[:q], n_columns)
    state |= {"unit_spread": None, "residuals": _residuals(stored, fixed_part, published)}


def _residuals(
    stored: dict[str, Any], fixed_part: np.ndarray, published: np.ndarray
) -> dict[str, Any]:
    table, z = stored["estimates_"], stored["standardized_effects_"].to_numpy()
    sampled = published < len(z)
    gamma, places = table["gamma"].to_numpy()[sampled], published[sampled]
    total = table["direct_mse"].to_numpy()[sampled]
    if gamma.all():
        total = stored["area_variance_"] / gamma
    x = stored["_state"]["anchors"][places]
    total = np.maximum(total, 1e-12 * (total.max() or 1.0))
    return AreaResiduals.of_areas(z[places], x, fixed_part[places], total, 1 - gamma, 0.0).stored()


def _from_format_2(stored: dict[str, Any]) -> None:
    """Name the family, whose keys lay among the regressor's own, and add the new attributes."""
    state = stored["_state"]
    if "estimator_" in stored or "estimates_" not in stored:
        return
    index = stored["estimates_"].index
    stored["population_size_"] = pd.Series(
        np.nan, area_labels(index).unique(), name="population_size"
    )
    if "additive" in state:
        name = getattr(stored["indicator"], "__name__", stored["indicator"])
        labels = list(index.unique("indicator")) if "indicator" in added_levels(index) else name
        stored["_attrs"] = indicator_attrs(labels, state["additive"])
    marks = {"panel": "panel", "mass": "logit", "rule": "poverty", "shared": "direct"}
    family = next((name for key, name in marks.items() if key in state), "linear")
    if state.get("shared"):  # It was by the fit's own order of areas.
        shared = SharedErrors.from_stored(state["shared"] | {"domain": state["shared"]["cell"]})
        state["shared"] = shared.take(state["published"]).stored()
    if "areas" in state and "learner" in state:  # Its folds were by area and period.
        folds = np.full(len(state["areas"]) + 1, -1)
        folds[state["panel"]["problem"]["area"]] = state["learner"]["folds"][:-1]
        state["learner"]["folds"] = folds
    state |= {"family": family, "model": dict(state), "areas": state.get("areas", state["labels"])}


MIGRATIONS: dict[int, Callable[[dict[str, Any]], None]] = {1: _from_format_1, 2: _from_format_2}
