"""Columns of anything, to finite float64 or to an error that says why not."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import column_or_1d

from ..._core.arrays import Floats
from ..._utils.messages import at_rows, count, quote
from .arrow import without_dictionary
from .table import LARGEST, Table, is_polars, take_rows

_NUMBER_LIKE = re.compile(r"[\s$€£+\-−(<>]*[.,]?\d[\d\s.,'’_]*([eE][+-]?\d+)?[\s%$€£)\-]*")

_FEW_LEVELS = 20
_PROBED_ROWS = 2000


class GapError(ValueError):
    """A column has gaps. The reader that catches it can then list every other such column."""


def as_vector(values: Any, name: str) -> Any:
    """Return a pandas or NumPy vector, without changing its values."""
    values = without_dictionary(values)
    if isinstance(values, pd.Series | pd.Index):
        return values
    if isinstance(values, pd.Categorical | pd.api.extensions.ExtensionArray):
        return pd.Series(values)
    if sparse.issparse(values):
        values = values.toarray()
    if np.ma.isMaskedArray(values):
        values = values.tolist()  # Masked values become None.
    if isinstance(values, list | tuple):
        values = np.array(values, dtype=object)
    array = np.asarray(values)
    if array.ndim == 2 and array.shape[1] == 1:
        return column_or_1d(array, warn=True) if name == "y" else array[:, 0]
    if array.ndim != 1:
        got = f"has shape {array.shape}" if array.ndim else f"is {quote(values)}"
        fix = " Pass the column itself, not its name." if isinstance(values, str) else ""
        raise ValueError(
            f"{name} should be a 1d array with one value for each row, but {got}.{fix}"
        )
    return array


def to_floats(values: Any, name: str, column: Any = None) -> Floats:
    """Convert a vector, with NaN for gaps. ``column`` marks it as a covariate."""
    if type(values) is pd.Series and values.dtype == np.float64:
        return values.to_numpy()
    declared = _is_categorical_dtype(values)
    values = as_vector(values.to_numpy() if is_polars(values) else values, name)
    if values.dtype.kind == "c":
        raise ValueError(f"Complex data not supported, and {name} is complex. Pass real numbers.")
    if values.dtype.kind in "mM":
        raise TypeError(f"{name} holds dates or durations. Convert them to numbers, such as days.")
    if values.dtype.kind in "biuf":
        if isinstance(values.dtype, np.dtype):
            return np.asarray(values, dtype=np.float64)
        return values.to_numpy(dtype=np.float64, na_value=np.nan)

    objects = np.asarray(values, dtype=object)
    objects = np.where(pd.isna(objects), np.nan, objects)
    if pd.api.types.infer_dtype(objects) not in ("floating", "integer", "mixed-integer-float"):
        _refuse_text(objects, name, column, declared)
    try:
        return objects.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} holds something other than numbers ({error}).") from None


def _is_categorical_dtype(values: Any) -> bool:
    dtype = values.dtype if hasattr(values, "dtype") else getattr(values, "type", "")
    names = "category", "Categorical", "Enum", "dictionary"
    return not isinstance(dtype, np.dtype) and str(dtype).startswith(names)


def _mostly_numbers(objects: np.ndarray) -> bool:
    """Tell whether most values, or most distinct ones, are numbers or read like them."""
    counts = Counter(value for value in objects if isinstance(value, str | bytes | Number))
    like = [not isinstance(v, str) or bool(_NUMBER_LIKE.fullmatch(v)) for v in counts]
    by_row = np.dot(like, list(counts.values()))
    return 2 * sum(like) >= len(like) or 2 * by_row > counts.total()


def holds_categories(values: Any) -> bool:
    """Tell whether a column is categorical or text, rather than numbers in some disguise."""
    declared = _is_categorical_dtype(values)
    if not declared and getattr(getattr(values, "dtype", None), "kind", "O") in "biufcmM":
        return False
    probe = take_rows(values, np.arange(0, len(values), len(values) // _PROBED_ROWS + 1))
    objects = np.asarray(probe.to_list() if is_polars(probe) else probe, dtype=object)
    objects = objects[~pd.isna(objects)]
    kinds = pd.api.types.infer_dtype(getattr(getattr(values, "dtype", 0), "categories", objects))
    if kinds.startswith("mixed"):  # Words among numbers.
        return False
    if declared:
        return kinds != "string" or len(set(objects)) <= _FEW_LEVELS or not _mostly_numbers(objects)
    return kinds == "string" and not _mostly_numbers(objects)


def _refuse_text(objects: np.ndarray, name: str, column: Any, declared: bool) -> None:
    texts = list(dict.fromkeys(v for v in objects if isinstance(v, str | bytes)))
    if not texts:
        return
    beside_numbers = any(not isinstance(v, str | bytes) and v == v for v in objects)
    if column is not None and not beside_numbers and not _mostly_numbers(objects[:_PROBED_ROWS]):
        raise TypeError(
            f"{name} holds text, such as {quote(texts[0])}, where numbers are expected. A text "
            "covariate must be a column of a data frame, and text in the sample and the population "
            "alike. If it holds the area labels, name it in area_column."
        )
    unreadable = pd.to_numeric(pd.Series(texts, dtype=object), errors="coerce").isna()
    first = texts[int(np.argmax(unreadable))]
    fix = (
        "Convert it with pandas.to_numeric, or read the file with the right `decimal`, "
        "`thousands` and `na_values`, and without unit signs."
    )
    if not unreadable.any() and not beside_numbers:
        fix += " One word, even in a row that is not used, makes read_csv take a column as text."
    if declared:
        fix = (
            "If that is a Stata or SPSS value label, read the file with "
            "convert_categoricals=False. Otherwise convert the column with pandas.to_numeric."
        )
    elif column is not None and len(texts) <= _FEW_LEVELS and not beside_numbers:
        fix += " If these are codes of categories, say so with .astype('category')."
    raise ValueError(
        f"{name} holds text where numbers belong: {quote(first)} at position "
        f"{list(objects).index(first)}. {fix}"
    )


def refuse_empty_rows(table: Table, *others: Any) -> None:
    """Name the cause if some rows have no value at all, in a table and the vectors beside it."""
    vectors = [table.column(place) for place in range(table.n_columns)]
    vectors += [v for v in others if np.shape(v)[:1] == (table.n_rows,) and np.ndim(v) == 1]
    empty = np.full(table.n_rows, len(vectors) > 1)
    for values in vectors:
        rows = np.flatnonzero(empty)
        objects = np.asarray(take_rows(values, rows), dtype=object)
        empty[rows] = pd.isna(objects) | (objects.astype(str) == "") if len(rows) else False
    if empty.any():
        raise ValueError(
            f"{table.name} is wholly empty (NaN) in {at_rows(empty)}, as a spreadsheet's blank "
            "rows are. Drop the empty rows where you read the file, with .dropna(how='all')."
        ) from None


def check_finite(values: Floats, name: str, gaps_allowed: bool = False) -> Floats:
    if not len(values) or -LARGEST < values.min() <= values.max() < LARGEST:
        return values
    bad = np.isinf(values) if gaps_allowed else ~np.isfinite(values)
    if bad.any():
        raise (GapError if np.isnan(values[bad]).any() else ValueError)(
            f"{name} has NaN or infinity in {at_rows(bad)}. No row is dropped for you: "
            "fill in these values, or remove the rows from every argument."
        )
    if (np.abs(values) >= LARGEST).any():
        raise ValueError(
            f"{name} is beyond ±{LARGEST:g} in {at_rows(np.abs(values) >= LARGEST)}. "
            "Rescale it, or remove what may be a code for a missing value."
        )
    return values


def check_length(length: int, expected: int, name: str, owner: str = "X") -> None:
    if length != expected:
        raise ValueError(
            f"{name} has {count(length, 'value')}, but {owner} has {count(expected, 'row')}. "
            f"Pass one value for each row of {owner}."
        )


def read_vector(
    values: Any, name: str, length: int, owner: str = "X", gaps_allowed: bool = False
) -> Floats:
    """Read one number for each row of ``owner``."""
    numbers = to_floats(values, name)
    check_length(len(numbers), length, name, owner)
    return check_finite(numbers, name, gaps_allowed)


def read_column(table: Table, place: int, gaps_allowed: bool = False) -> Floats:
    """Read one covariate."""
    if (numbers := table.checked_numbers(place)) is not None:
        return numbers
    title, values = table.title(place), table.column(place)
    name = f"Column {quote(title)} of {table.name}"
    return check_finite(to_floats(values, name, title), name, gaps_allowed)


def read_columns(table: Table, places: Sequence[int]) -> Floats:
    """Read covariates as (q, n)."""
    result = np.empty((len(places), table.n_rows))
    for row, place in zip(result, places, strict=True):
        row[:] = read_column(table, place)
    return result
