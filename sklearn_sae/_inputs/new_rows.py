"""The arguments of ``predict``, read as the fit read its own."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Floats, Ints
from .._utils.messages import warn
from ..exceptions import MissingAreaWarning
from .arguments import FitArguments
from .gaps import with_every_gap
from .population.rows import places_by_name
from .sample.covariates import Encoding, read_as_encoded
from .sample.features import check_same_columns, read_features, warn_if_misaligned
from .tables.labels import match_labels
from .tables.numbers import GapError
from .tables.table import Table


@dataclass(frozen=True, eq=False)
class NewRows:
    """Some m rows to predict for."""

    encoding: Encoding
    columns: list[np.ndarray]
    places: Ints  # (m,) among the fit's areas, or -1

    @cached_property
    def x(self) -> Floats:
        return self.encoding.expand(self.columns, slice(None), len(self.places))


def read_new_rows(
    estimator: Any,
    X: Any,
    area: Any,
    encoding: Encoding,
    fitted_columns: tuple[list[str] | None, int],
    known: pd.Index | None,
) -> NewRows:
    """Read units, or area means with a categorical covariate's shares in its place."""
    table = Table(X, "X")
    features = read_features(table, area, estimator.area_column)
    places: list[Any] = places_by_name(table, encoding) if encoding.dummies.any() else [None]
    if None in places or not any(isinstance(place, list) for place in places):
        check_same_columns(estimator, fitted_columns, (features.names, len(features.covariates)))
        places = features.covariates
    warn_if_misaligned(X=X, area=area)
    try:
        columns, labels = read_as_encoded(encoding, table, places), features.labels
    except GapError as error:
        recipe = hasattr(estimator, "missing")
        listed = with_every_gap(error, table, None, FitArguments(), estimator.area_column, recipe)
        raise listed from None
    if known is None:
        return NewRows(encoding, columns, np.zeros(table.n_rows, dtype=np.intp))
    if labels is None:
        warn(
            MissingAreaWarning,
            "No area labels were given, so the predictions are synthetic: they have no area "
            "effects. Pass area=..., with metadata routing on if the call goes through a "
            "Pipeline's score or a search. Stock scorers and cross_val_predict cannot pass it "
            "on: for them, keep the labels in X and set area_column.",
        )
        return NewRows(encoding, columns, np.full(table.n_rows, -1))
    found = match_labels(labels.values, known, "area", "the fitted areas")
    return NewRows(encoding, columns, found[labels.codes])
