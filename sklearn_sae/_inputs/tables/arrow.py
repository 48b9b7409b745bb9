"""Arrow's dictionary columns, whose nulls NumPy would turn into the last label."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd


def is_arrow(data: Any) -> bool:
    return type(data).__module__.startswith("pyarrow")


def without_dictionary(values: Any) -> Any:
    """Return a dictionary column as a pandas categorical, and anything else as it is."""
    in_pandas = isinstance(getattr(values, "dtype", None), pd.ArrowDtype)
    if not in_pandas and not is_arrow(values):
        return values
    import pyarrow as pa

    kind = values.dtype.pyarrow_dtype if in_pandas else getattr(values, "type", None)
    if not isinstance(kind, pa.DictionaryType):
        return values
    array = pa.array(values) if in_pandas else values
    chunks = getattr(array, "chunks", [array]) or [pa.array([], kind)]
    # Each chunk has a dictionary of its own, which may repeat values and hold a null.
    entries = pa.concat_arrays([chunk.dictionary for chunk in chunks])
    known, parts, start = entries.drop_null().unique(), [], 0
    places = pd.Index(known.to_pandas()).get_indexer(entries.to_pandas())
    for chunk in chunks:
        own = np.append(places[start : start + len(chunk.dictionary)], -1)
        parts.append(own[chunk.indices.cast(pa.int64()).fill_null(-1).to_numpy()])
        start += len(chunk.dictionary)
    levels = pd.Categorical(known.to_pandas(), known.to_pandas().dropna(), ordered=kind.ordered)
    return pd.Series(
        levels.take(np.concatenate(parts), allow_fill=True),
        index=values.index if isinstance(values, pd.Series) else None,
        name=getattr(values, "name", None),
    )
