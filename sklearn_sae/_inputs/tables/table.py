"""One view of pandas, polars, Arrow, NumPy and sparse tables."""

from __future__ import annotations

import copy
import os
import unicodedata
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import check_array

from ..._utils.messages import listing, nearest, quote
from ..._utils.parameters import check_table_size
from .arrow import is_arrow, without_dictionary

LARGEST = 1e100  # Squares of squares must not overflow.
_WIDE, _MOST_AT_ONCE = 64, 2**24
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u2060\u00ad"))
_MISREAD_MARK = "\u00ef\u00bb\u00bf"  # A UTF-8 byte-order mark, read as Latin-1.


def tidy_text(text: str) -> str:
    """Remove differences of case, spacing and Unicode form."""
    if not text.isascii():
        text = text.removeprefix(_MISREAD_MARK).translate(_INVISIBLE)
        text = unicodedata.normalize("NFKC", text)
    return " ".join(text.casefold().split())


def find_name(name: Any, names: Sequence[Any], owner: str) -> int | None:
    """Return where ``name`` is: exactly, or else up to case and spacing."""
    found = [place for place, other in enumerate(names) if other == name]
    if not found and name is not None:
        wanted = tidy_text(str(name))
        found = [
            place
            for place, other in enumerate(names)
            if other is not None and tidy_text(str(other)) == wanted
        ]
    if len(found) > 1:
        raise ValueError(
            f"{owner} has {len(found)} columns that could be {quote(name)}: "
            f"{listing([names[place] for place in found])}. Drop or rename all but one."
        )
    return found[0] if found else None


def is_polars(data: Any) -> bool:
    return type(data).__module__.startswith("polars")


def is_dask(data: Any) -> bool:
    return type(data).__module__.startswith("dask")


def _refuse_files(data: Any, name: str) -> None:
    """Show how to read a table that is still on disk."""
    several = isinstance(data, list | tuple) and len(data) > 0
    first, source = data[0] if several else data, "path"
    if isinstance(first, str | os.PathLike):
        path = str(first)
        if several and isinstance(first, str) and not path.endswith((".parquet", ".pq", ".csv")):
            return
        what, source = "a path", repr([str(each) for each in data] if several else path)
        reader = "read_csv" if ".csv" in path.lower() else "read_parquet"
    elif is_arrow(data) and not hasattr(data, "__len__"):
        what, reader = f"an Arrow {type(data).__name__}", "read_parquet"
        source = "dataset.files" if hasattr(data, "files") else source
    else:
        return
    fix = f"Read it first, as in pd.{reader}({source})."
    if name == "population":
        fix = (
            f"Pass dd.{reader}({source}), after `import dask.dataframe as dd`, to have it read in "
            "parts. Or read it whole, with pandas."
        )
    raise TypeError(f"{name} must be a table, but is {what}. {fix}")


class Table:
    """Columns of a table, read one at a time so that unused ones cost nothing."""

    def __init__(self, data: Any, name: str) -> None:
        self.name = name
        self.names: list[Any] | None = None
        self.index: pd.Index | None = None
        self._stand_ins: np.ndarray | None = None
        self._series: dict[int, Any] = {}
        if data is None:
            raise ValueError(
                f"{name} is None, but must be a table with a row for each unit or area. For a "
                "model without covariates, pass one without columns, such as sample[[]]."
            )
        _refuse_files(data, name)
        if is_dask(data):
            raise TypeError(
                f"{name} is a Dask collection, and only population may be a Dask DataFrame. "
                "Call .compute() on it first."
            )
        if is_polars(data) and hasattr(data, "collect"):
            raise TypeError(f"{name} is a polars LazyFrame. Call .collect() on it first.")
        if isinstance(data, pd.Series):
            raise ValueError(
                f"{name} must be a table, but is a Series. Reshape your data by selecting "
                f"with two brackets, as in frame[[{quote(data.name or 'x')}]]."
            )
        if isinstance(data, pd.DataFrame):
            self.names, self.index = list(data.columns), data.index
        elif hasattr(data, "column_names") or (is_polars(data) and hasattr(data, "columns")):
            self.names = list(getattr(data, "column_names", None) or data.columns)
        else:
            data = self._as_array(data)
        self.data = data
        self.n_rows, self.n_columns = data.shape

    def _as_array(self, data: Any) -> Any:
        if sparse.issparse(data) and data.ndim == 2:
            check_table_size(self.name, data.shape[0], data.shape[1], sparse=True)
            return data.toarray()
        if isinstance(data, dict):
            raise TypeError(f"{self.name} is a dict. Make a table of it with pandas.DataFrame().")
        if np.ma.isMaskedArray(data):
            data = np.ma.filled(data.astype(float), np.nan)
        elif isinstance(data, list | tuple) and np.asarray(data[:1]).dtype.kind in "US":
            data = np.array(data, dtype=object)  # Else numbers beside a label become text.
        return check_array(data, dtype=None, ensure_all_finite=False, input_name=self.name)

    @property
    def string_names(self) -> list[str] | None:
        """The column names, if they are what scikit-learn counts as feature names."""
        named = self.names and all(isinstance(name, str) for name in self.names)
        return self.names if named else None

    def title(self, place: int) -> Any:
        return place if self.names is None else self.names[place]

    def ignoring(self, unused: np.ndarray) -> Table:
        """Return a view in which a row in use stands in for each of the ``unused`` ones."""
        if not unused.any():
            return self
        view = copy.copy(self)
        view._stand_ins = np.where(unused, np.argmin(unused), np.arange(self.n_rows))
        return view

    def fill(self, values: Any) -> Any:
        """Treat the values of an argument by row as this table treats its own."""
        if self._stand_ins is None or not hasattr(values, "__len__"):
            return values
        if isinstance(values, str | dict) or len(values) != self.n_rows:
            return values
        return take_rows(values, self._stand_ins)

    def column(self, place: int) -> Any:
        if self.names is None:
            return self.fill(self.data[:, place])
        if place not in self._series:  # pandas takes long to hand one out.
            data = self.data
            own = data.iloc[:, place] if isinstance(data, pd.DataFrame) else data[self.names[place]]
            self._series[place] = without_dictionary(own)
        return self.fill(self._series[place])

    @cached_property
    def _numbers(self) -> dict[int, np.ndarray]:
        """A wide data frame's finite columns, which pandas hands out far faster all at once."""
        wide = isinstance(self.data, pd.DataFrame) and self.n_columns > _WIDE
        if not wide or self.n_rows * self.n_columns > _MOST_AT_ONCE:
            return {}
        kinds = self.data.dtypes.tolist()
        places = [j for j, k in enumerate(kinds) if isinstance(k, np.dtype) and k.kind in "biuf"]
        numeric = self.data if len(places) == self.n_columns else self.data.iloc[:, places]
        # Its rows may lie together in memory, and then every pass over a column would be slow.
        values = np.ascontiguousarray(numeric.to_numpy(np.float64).T)
        with np.errstate(all="ignore"):
            ordinary = np.einsum("jn,jn->j", values, values) < LARGEST**2
        return {place: row for place, row, ok in zip(places, values, ordinary, strict=True) if ok}

    def checked_numbers(self, place: int) -> np.ndarray | None:
        """Return a column as float64, if it is known to need no further look."""
        return self.fill(self._numbers.get(place))

    @cached_property
    def _places(self) -> dict[Any, int]:
        places = {name: place for place, name in enumerate(self.names or [])}
        return places if len(places) == self.n_columns else {}

    def find(self, name: Any) -> Any:
        """Return the column or else the index level called ``name``, or None."""
        place = self.locate(name)
        return self.fill(self.level(name)) if place is None else self.column(place)

    def locate(self, name: Any) -> int | None:
        """Return the place of a column, which for an array is its own number."""
        if isinstance(name, str) and name in self._places:
            return self._places[name]
        if self.names is not None:
            place = find_name(name, self.names, self.name)
            # A transformer calls an array's columns x0, x1 and so on.
            return self.locate(f"x{name}") if place is None and isinstance(name, int) else place
        return name if isinstance(name, int) and 0 <= name < self.n_columns else None

    def level(self, name: Any) -> pd.Index | None:
        """Return the index level called ``name``, if there is one."""
        place = None if self.index is None else find_name(name, self.index.names, self.name)
        return None if place is None or self.index is None else self.index.get_level_values(place)

    def missing_column(self, name: Any, role: str, fix: str) -> ValueError:
        """Build the error for a column that is not there."""
        if not self.names:
            return ValueError(
                f"{self.name} has no column names, so {role} {quote(name)} is not there. {fix}"
            )
        near = f"The nearest is {quote(nearest(name, self.names))}."
        if len(self.names) == 1 and any(mark in str(self.names[0]) for mark in ";\t|,"):
            near += " That looks like a file read with the wrong `sep`."
        elif any(str(other).startswith("Unnamed: ") for other in self.names[1:]):
            near += " Its header may not be the file's first line; see read_csv's `skiprows`."
        return ValueError(f"{self.name} lacks {role} {quote(name)}. {near} {fix}")


def take_rows(data: Any, rows: np.ndarray) -> Any:
    """Select rows by position from any table or vector, keeping its kind."""
    if isinstance(data, pd.DataFrame | pd.Series):
        return data.iloc[rows]
    if isinstance(data, list | tuple | range):
        return [data[row] for row in rows]
    if sparse.issparse(data):
        return data.tocsr()[rows]
    if is_arrow(data):
        return without_dictionary(data.take(rows))
    return data[rows] if hasattr(data, "__getitem__") else np.asarray(data)[rows]
