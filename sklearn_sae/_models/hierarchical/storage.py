"""The posterior as plain arrays. The keys below are the stored format, in each class's order."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._core.basis import Basis
from ..._core.hierarchical.effects import Structure
from ..._core.hierarchical.margins import LINKS, Margins
from ..._core.hierarchical.posterior import Errors, Posterior
from ..._core.hierarchical.priors import Parameters
from ..._core.hierarchical.regression import Regression
from ..._core.hierarchical.shape import Index, Shape
from ..._core.hierarchical.units import Columns
from ..._core.spatial.graph import make_graph

_MARGINS = "centre", "spread", "bend", "df", "low", "width", "floor", "ceiling"
_PARAMETERS = "correlation", "area", "region", "cluster", "curve", "decay"
_ERRORS = "design", "gap", "precision", "root", "keep", "noise"
_REGRESSION = "coef", "covariance", "effect", "effect_variance", "cross"
_COLUMNS = "line", "unit", "context"
_INDEX = "intercept", "coef", "positive", "low", "high"
_SHAPE = "centre", "slopes", "start", "step"


def _fields(value: Any, keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: getattr(value, key) for key in keys}


def _values(stored: dict[str, Any], keys: tuple[str, ...]) -> list[Any]:
    return [stored[key] for key in keys]


def of_posterior(posterior: Posterior) -> dict[str, Any]:
    structure, margins = posterior.structure, posterior.margins
    links = None if structure.graph is None else structure.graph.weights
    return {
        "region": structure.region,
        "neighbors": None if links is None else (np.array(links.indptr), np.array(links.indices)),
        "log_size": structure.log_size,
        "weight": posterior.weight,
        "link": margins.link.name,
        "margins": _fields(margins, _MARGINS),
        "errors": [
            _fields(own, _ERRORS) | {"parameters": _fields(own.parameters, _PARAMETERS)}
            for own in posterior.errors
        ],
    }


def to_posterior(stored: dict[str, Any]) -> Posterior:
    graph = stored["neighbors"] and make_graph(*stored["neighbors"])
    errors = [
        Errors(Parameters(*_values(own["parameters"], _PARAMETERS)), *_values(own, _ERRORS))
        for own in stored["errors"]
    ]
    margins = Margins(LINKS[stored["link"]], *_values(stored["margins"], _MARGINS))
    structure = Structure(stored["region"], graph, stored["log_size"])
    return Posterior(structure, stored["weight"], margins, errors)


def of_regression(columns: Columns, regression: Regression) -> dict[str, Any]:
    shape = columns.shape
    return {
        "basis": columns.basis.stored(),
        "columns": _fields(columns, _COLUMNS),
        "shape": shape and _fields(shape, _SHAPE) | {"index": _fields(shape.index, _INDEX)},
        "regression": _fields(regression, _REGRESSION),
    }


def to_regression(stored: dict[str, Any]) -> tuple[Columns, Regression]:
    shape = stored["shape"]
    shape = shape and Shape(Index(*_values(shape["index"], _INDEX)), *_values(shape, _SHAPE))
    basis, parts = Basis.from_stored(stored["basis"]), _values(stored["columns"], _COLUMNS)
    columns = Columns(basis, parts[0], parts[1], parts[2], shape)
    return columns, Regression(*_values(stored["regression"], _REGRESSION))
