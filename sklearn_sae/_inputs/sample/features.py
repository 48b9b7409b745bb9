"""X, parted into covariates, area labels and calibrated weights."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import validate_data

from ..._utils.messages import quote, warn
from ..._utils.parameters import check_table_size
from ...exceptions import AlignmentWarning
from ..tables.labels import Labels, read_labels
from ..tables.table import Table

WEIGHT_COLUMN = "calibrated_weight"
ORDER_RULE = (
    "CalibrationTransformer must come directly before the regressor, since a step between "
    f"them rescales or renames the column '{WEIGHT_COLUMN}'. Move other steps ahead of it."
)
TRANSFORM_FIX = (
    "If earlier steps transform X, send the population through them too, with "
    "Pipeline(..., transform_input=['population']) and metadata routing on."
)


@dataclass(frozen=True)
class Features:
    """Where the parts of X are."""

    table: Table
    covariates: list[int]
    area_place: int | None
    weight_place: int | None
    labels: Labels | None

    @property
    def names(self) -> list[str] | None:
        """The covariates' feature names, if X has such."""
        names = self.table.string_names
        return None if names is None else [names[place] for place in self.covariates]

    def fitted_attributes(self) -> dict[str, Any]:
        """Return what scikit-learn expects an estimator to remember of X."""
        attributes: dict[str, Any] = {"n_features_in_": self.table.n_columns}
        if self.table.string_names is not None:
            attributes["feature_names_in_"] = np.array(self.table.names, dtype=object)
        return attributes


def _area_in_table(table: Table, area_column: Any, required: bool) -> tuple[int | None, Any]:
    if area_column is None:
        return None, None
    if isinstance(area_column, bool) or not isinstance(area_column, str | int):
        raise TypeError(
            "area_column must be the name of one column or index level of X, or a column "
            f"number for an array; got a {type(area_column).__name__}. Labels themselves go "
            "in fit(..., area=...)."
        )
    place, values = table.locate(area_column), table.find(area_column)
    if values is None and required:
        raise table.missing_column(
            area_column,
            "the area_column",
            "Steps ahead of the estimator must keep it: put it in X's index, and use "
            "set_output(transform='pandas').",
        )
    return place, values


def area_as_given(table: Table, area: Any, area_column: Any) -> Any:
    """Return the labels of every row, unchecked, or None."""
    inside = _area_in_table(table, area_column, required=False)[1]
    return area if inside is None else inside


def read_area(table: Table, area: Any, area_column: Any) -> tuple[int | None, Labels | None]:
    """Return the labels from either source, and the column of X that holds them."""
    place, inside = _area_in_table(table, area_column, required=area is None)
    if isinstance(area, str):
        raise TypeError(
            f"area must hold one label for each row, but is the text {area!r}. Pass the column "
            f"itself, or give the estimator area_column={area!r}."
        )
    given = None if area is None else read_labels(table.fill(area), "area", table.n_rows)
    if inside is None:
        return place, given
    labels = read_labels(inside, f"Column {quote(area_column)} of X")
    if given is not None and not np.array_equal(
        pd.factorize(given.codes)[0], pd.factorize(labels.codes)[0]
    ):
        raise ValueError(
            f"area and area_column={area_column!r} put the rows in different areas. "
            "Pass only one of them."
        )
    return place, labels


def read_features(table: Table, area: Any, area_column: Any) -> Features:
    """Find the parts of X, without reading the covariates yet."""
    if table.n_rows == 0:
        raise ValueError("X has no rows. Check the filter or the merge that produced it.")
    area_place, labels = read_area(table, area, area_column)
    names = table.names or []
    for name in names:
        if isinstance(name, str) and name != WEIGHT_COLUMN and WEIGHT_COLUMN in name:
            raise ValueError(f"X has a column {quote(name)}. {ORDER_RULE}")
    weight_place = names.index(WEIGHT_COLUMN) if WEIGHT_COLUMN in names else None
    covariates = [j for j in range(table.n_columns) if j not in (area_place, weight_place)]
    check_table_size("X", table.n_rows, len(covariates))
    if len(set(names)) < len(names):
        repeated = pd.Index(names, tupleize_cols=False)
        raise ValueError(
            f"X has more than one column called {quote(repeated[repeated.duplicated()][0])}. "
            "Drop or rename the extra ones."
        )
    return Features(table, covariates, area_place, weight_place, labels)


def check_same_columns(
    estimator: Any, fitted: tuple[list[str] | None, int], given: tuple[list[str] | None, int]
) -> None:
    """Give scikit-learn's own errors and warnings if (names, count) are not the fit's."""
    if given == fitted or given[1] == fitted[1] == 0:
        return
    probe = copy.copy(estimator)
    vars(probe).pop("feature_names_in_", None)
    names, probe.n_features_in_ = fitted
    if names:
        probe.feature_names_in_ = np.array(names, dtype=object)
    header = pd.DataFrame(np.zeros((1, given[1])), columns=given[0])
    validate_data(probe, header, reset=False, skip_check_array=True)


def warn_if_misaligned(**arguments: Any) -> None:
    """Warn where pandas arguments hold the same index labels in different orders."""
    indexes = [
        (name, value.index)
        for name, value in arguments.items()
        if isinstance(value, pd.Series | pd.DataFrame)
    ]
    for position, (name, index) in enumerate(indexes):
        for earlier, first in indexes[:position]:
            if is_permutation(index, first):
                warn(
                    AlignmentWarning,
                    f"{name} and {earlier} have the same index labels in different orders. "
                    "Rows are taken by position, as in scikit-learn. If they should match by "
                    f"index, pass {name}.loc[{earlier}.index].",
                )
                return


def is_permutation(index: pd.Index, other: pd.Index) -> bool:
    """Tell whether two indexes differ in order alone."""
    if len(index) != len(other) or index.nlevels != other.nlevels or index.equals(other):
        return False
    return bool(index.isin(other).all() and other.isin(index).all())
