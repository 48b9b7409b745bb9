"""The stored format of estimators, and the migration of older ones."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import MetadataRequest

from .._core.basis import Basis
from .._core.residuals import AreaResiduals
from .._core.scales import back_mean
from .importance import feature_importances
from .plain import pack, unpack

FORMAT = 2
_REQUESTS = "_metadata_request"  # Where scikit-learn keeps what set_fit_request was told.


class StoredEstimator(BaseEstimator):
    """An estimator whose pickles hold plain arrays, and open in every later release."""

    def __getstate__(self) -> dict[str, Any]:
        return pack(dict(super().__getstate__()))

    def __setstate__(self, stored: dict[str, Any]) -> None:
        stored = unpack(stored)
        version = stored.get("_state", {}).get("format", FORMAT)
        if version > FORMAT:
            raise ValueError(
                f"This {type(self).__name__} was stored in format {version} by a newer "
                f"sklearn-sae, and this one reads formats up to {FORMAT}. Upgrade it with: "
                "pip install --upgrade sklearn-sae"
            )
        for older in range(version, FORMAT):
            _MIGRATIONS[older](stored)
            stored["_state"]["format"] = older + 1
        requests = stored.pop(_REQUESTS, None)
        super().__setstate__(_defaults(type(self)) | stored)
        if requests is not None:
            _add_new_requests(requests, BaseEstimator.get_metadata_routing(self))
            setattr(self, _REQUESTS, requests)


def _defaults(kind: type) -> dict[str, Any]:
    """Return the parameters' defaults, for those that a class has gained since."""
    return {
        name: parameter.default
        for base in reversed(kind.__mro__)
        if "__init__" in vars(base)
        for name, parameter in inspect.signature(vars(base)["__init__"]).parameters.items()
        if parameter.default is not parameter.empty
    }


def _add_new_requests(stored: MetadataRequest, default: MetadataRequest) -> None:
    for method in ("fit", "predict", "score"):
        known = getattr(stored, method)
        for name, alias in getattr(default, method).requests.items():
            if name not in known.requests:
                known.add_request(param=name, alias=alias)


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

    basis, fixed_part = Basis(**state["basis"]), state["anchors"][:-1] @ state["coef"]
    synthetic = back_mean(state["transformation"], fixed_part, stored["area_variance_"])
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
    state |= {"unit_spread": None, "residuals": vars(_residuals(stored, fixed_part, published))}


def _residuals(
    stored: dict[str, Any], fixed_part: np.ndarray, published: np.ndarray
) -> AreaResiduals:
    table, z = stored["estimates_"], stored["standardized_effects_"].to_numpy()
    sampled = published < len(z)
    gamma, places = table["gamma"].to_numpy()[sampled], published[sampled]
    total = table["direct_mse"].to_numpy()[sampled]
    if gamma.all():
        total = stored["area_variance_"] / gamma
    x = stored["_state"]["anchors"][places]
    total = np.maximum(total, 1e-12 * (total.max() or 1.0))
    return AreaResiduals.of_areas(z[places], x, fixed_part[places], total, 1 - gamma, 0.0)


_MIGRATIONS: dict[int, Callable[[dict[str, Any]], None]] = {1: _from_format_1}
