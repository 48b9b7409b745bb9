"""Which areas border on which: pairs, dicts, libpysal objects or shapes, to a matrix."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._utils.messages import count, in_areas, listing, quote, warn
from ..exceptions import LabelWarning
from .tables.labels import Labels, match_labels, read_labels, with_near_spellings
from .tables.numbers import as_vector
from .tables.table import Table

_FORMS = (
    "Pass a table with two columns of area labels, a dict of each label to its neighbours' "
    "labels, a libpysal W or Graph, or a GeoDataFrame."
)
# The models' precision matrix links every two areas that share a neighbour.
_MAX_LINKS = 50_000_000


def is_geo_frame(value: Any) -> bool:
    """Tell a GeoDataFrame or GeoSeries, without importing GeoPandas."""
    return isinstance(value, pd.DataFrame | pd.Series) and hasattr(type(value), "sindex")


def shape_labels(shapes: Any, areas: pd.Index, name: str, area_column: Any = None) -> Labels:
    """Find the shapes' labels: in a column or index level named like the areas, else the index."""
    frame = shapes.to_frame() if isinstance(shapes, pd.Series) else shapes
    table = Table(frame, name)
    for wanted in ([area_column], list(areas.names)):
        if None in wanted:
            continue
        places = [table.locate(title) for title in wanted]
        parts = [
            table.level(title) if place is None else table.column(place)
            for title, place in zip(wanted, places, strict=True)
        ]
        if all(part is not None for part in parts):
            values = parts[0] if len(parts) == 1 else pd.MultiIndex.from_arrays(parts)
            return read_labels(values, f"The area column of {name}")
    index = frame.index
    if index.name is None and pd.api.types.is_integer_dtype(index.dtype):
        raise ValueError(
            f"The area labels of {name} cannot be found: it has the columns "
            f"{listing(list(frame.columns))}, and an index of row numbers. Index it by area with "
            ".set_index(), or name its column like the `area` Series. Areas are never matched by "
            "position."
        )
    return read_labels(index, f"The index of {name}")


def read_neighbors(neighbors: Any, areas: pd.Index, area_column: Any = None) -> sparse.csr_array:
    """Return the symmetric 0/1 matrix of ``areas``, in their order, with an empty diagonal."""
    if is_geo_frame(neighbors):
        labels = shape_labels(neighbors, areas, "neighbors", area_column)
        # Real boundary files overlap by slivers, which "touches" would miss.
        pairs = labels.codes[neighbors.sindex.query(neighbors.geometry, predicate="intersects")]
    else:
        first, second = _label_pairs(neighbors)
        if not first:
            raise ValueError("neighbors is empty. Pass None for independent area effects.")
        labels = read_labels([*first, *second], "neighbors")
        pairs = labels.codes.reshape(2, -1)

    start, end = _place_among(labels.values, areas)[pairs]
    linked = (start != end) & (start >= 0) & (end >= 0)
    ends = np.array([start[linked], end[linked]], dtype=np.int32)
    rows, columns = np.hstack([ends, ends[::-1]])
    matrix = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(areas),) * 2)
    matrix.data[:] = 1.0
    degree = np.diff(matrix.indptr).astype(float)
    if min(degree @ degree, len(areas) ** 2) > _MAX_LINKS:
        raise ValueError(
            f"neighbors is too dense: {quote(areas[int(degree.argmax())])} has {degree.max():,.0f} "
            f"neighbours, and the average area {degree.mean():,.0f}. Keep the areas that share a "
            "border, or each area's few nearest."
        )
    return matrix


def _label_pairs(neighbors: Any) -> tuple[list[Any], list[Any]]:
    """Return both ends of every link. An island is linked to itself, so that it is mentioned."""
    if isinstance(getattr(neighbors, "neighbors", None), Mapping):
        _warn_of_weights(getattr(neighbors, "weights", {}))
        neighbors = neighbors.neighbors
    if isinstance(neighbors, Mapping | pd.Series):
        links = [
            (label, other)
            for label, others in neighbors.items()
            for other in (label, *_as_labels(others, label))
        ]
        return [link[0] for link in links], [link[1] for link in links]
    if isinstance(neighbors, list | tuple | set):
        if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in neighbors):
            raise ValueError(f"neighbors is a list of something other than pairs. {_FORMS}")
        return [pair[0] for pair in neighbors], [pair[1] for pair in neighbors]

    shape: tuple[int, ...] = getattr(neighbors, "shape", ())
    if len(shape) != 2:
        raise TypeError(f"neighbors is a {type(neighbors).__name__}. {_FORMS}")
    if sparse.issparse(neighbors) or shape[0] == shape[1] > 2:
        raise ValueError(
            "neighbors looks like a matrix, but areas are matched by label, never by position. "
            "With `labels` an array of its rows' labels, pass "
            "numpy.column_stack([labels[ends] for ends in matrix.nonzero()])."
        )
    if shape[1] != 2:
        raise ValueError(f"neighbors has {count(shape[1], 'column')}. {_FORMS}")
    if shape[0] == 0:
        return [], []
    table = Table(neighbors, "neighbors")
    first, second = (pd.Series(as_vector(table.column(j), "neighbors")).tolist() for j in (0, 1))
    return first, second


def _as_labels(others: Any, label: Any) -> Sequence[Any]:
    """Read a dict's value, which may be one bare label."""
    if others is None:
        return []
    if isinstance(label, tuple) and isinstance(others, tuple) and others:
        return others if isinstance(others[0], tuple) else [others]
    bare = isinstance(others, str | bytes) or not isinstance(others, Iterable)
    return [others] if bare else list(others)


def _warn_of_weights(weights: Mapping[Any, Any]) -> None:
    if any(len(row) and max(row) - min(row) > 1e-9 * max(row) for row in weights.values()):
        warn(
            LabelWarning,
            "neighbors has unequal weights, which are ignored: all the neighbours of an area "
            "count alike. Pass its .neighbors to silence this.",
        )


def _place_among(mentioned: pd.Index, areas: pd.Index) -> np.ndarray:
    """Return each mentioned label's place among the areas, or -1, and warn of gaps."""
    places = match_labels(mentioned, areas, "neighbors", "the areas")
    unknown = places < 0
    if unknown.all():
        raise ValueError(
            f"neighbors and the areas have no label in common. neighbors has {listing(mentioned)}; "
            f"the areas are {listing(areas)}. Use the same names or codes in both."
        )
    if unknown.any():
        warn(
            LabelWarning,
            f"neighbors has {count(int(unknown.sum()), 'label')} of no area, whose links are "
            f"ignored: {with_near_spellings(mentioned[unknown], areas)}. Correct the spelling, or "
            "add such an area to population, or as a row with a missing y, to have it estimated.",
        )
    unmentioned = np.bincount(places[~unknown], minlength=len(areas)) == 0
    if unmentioned.any():
        warn(
            LabelWarning,
            f"neighbors never mentions {in_areas(areas[unmentioned])}. Each is taken as an island, "
            "which borrows from no neighbour. Add its links or, if it is one, pair it with itself.",
        )
    return places
