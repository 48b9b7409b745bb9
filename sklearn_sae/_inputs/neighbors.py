"""Which areas border on which: pairs, dicts, matrices, libpysal objects or shapes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.arrays import Ints
from .._utils.messages import count, in_areas, listing, quote, warn
from ..exceptions import LabelWarning
from .shapes import Contacts, find_contacts
from .tables.labels import Labels, match_labels, read_labels, spelling_key, with_near_spellings
from .tables.numbers import as_vector
from .tables.table import Table, is_polars

_FORMS = (
    "Pass a table with two columns of area labels, a dict of each label to its neighbours' "
    "labels, a 0/1 DataFrame with the labels on both axes, a libpysal W or Graph, or a "
    "GeoDataFrame."
)
_UNEQUAL = "neighbors has unequal weights, which are ignored: an area's neighbours count alike."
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
    contacts = None
    if is_geo_frame(neighbors):
        labels = shape_labels(neighbors, areas, "neighbors", area_column)
        contacts = find_contacts(neighbors.geometry, labels)
        pairs = contacts.pairs
    else:
        table = _as_matrix(neighbors, areas)
        first, second = _label_pairs(neighbors) if table is None else _matrix_pairs(table)
        if not first:
            raise ValueError("neighbors is empty. Pass None for independent area effects.")
        labels = read_labels([*first, *second], "neighbors")
        pairs = labels.codes.reshape(2, -1)

    places = _place_among(labels.values, areas)
    start, end = places[pairs]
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
    doubts = [] if contacts is None else _shape_doubts(contacts, labels.values, places >= 0)
    if not matrix.nnz:
        doubts.append(
            "neighbors links no two of the areas, so there is no spatial correlation to estimate "
            "or to test. Add the links, or leave neighbors out."
        )
    if doubts:
        warn(LabelWarning, " ".join(doubts))
    return matrix


def _label_pairs(neighbors: Any) -> tuple[list[Any], list[Any]]:
    """Return both ends of every link. An island is linked to itself, so that it is mentioned."""
    if isinstance(getattr(neighbors, "neighbors", None), Mapping):
        rows = getattr(neighbors, "weights", {}).values()
        if any(len(row) and max(row) - min(row) > 1e-9 * max(row) for row in rows):
            warn(LabelWarning, f"{_UNEQUAL} Pass its .neighbors to silence this.")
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
            f"With `labels` the areas of its rows, pass {_labelled(neighbors)}."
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


def _labelled(matrix: Any) -> str:
    """Return the code that puts labels on a matrix."""
    if sparse.issparse(matrix):
        return "pandas.DataFrame.sparse.from_spmatrix(matrix, index=labels, columns=labels)"
    return "pandas.DataFrame(numpy.asarray(matrix), index=labels, columns=labels)"


def _as_matrix(neighbors: Any, areas: pd.Index) -> pd.DataFrame | None:
    """Return a table whose rows and columns are both named for areas, or None."""
    if is_polars(neighbors) and len(neighbors.shape) == 2 and neighbors.shape[1] > 2:
        neighbors = pd.DataFrame(neighbors.to_dict(as_series=False))
    if not isinstance(neighbors, pd.DataFrame) or neighbors.shape[1] < 2:
        return None

    def keys(labels: Any) -> set[Any]:
        return set(map(spelling_key, labels.tolist()))

    frame, (n_rows, n_columns) = neighbors, neighbors.shape
    # A file that was read without index_col has the rows' labels in its first column.
    if n_columns == n_rows + 1 > 2 and keys(frame.iloc[:, 0]) == keys(frame.columns[1:]):
        return frame.set_index(frame.columns[0])
    rows, columns = keys(frame.index), keys(frame.columns)
    if any(axis.equals(pd.RangeIndex(len(axis))) for axis in frame.axes):
        # These may be mere positions, so they must be exactly the areas' labels.
        named = rows == columns == keys(areas) and n_columns > 2
    elif n_columns == 2:
        named = rows == columns
    else:
        named = 2 * len(columns & (rows | keys(areas))) > n_columns
    return frame if named else None


def _matrix_pairs(matrix: pd.DataFrame) -> tuple[list[Any], list[Any]]:
    """Return both ends of every link. An empty cell, as a pivot leaves, is no link."""
    try:
        if all(isinstance(dtype, pd.SparseDtype) for dtype in matrix.dtypes):
            cells = sparse.coo_array(matrix.sparse.to_coo(), dtype=float)
        else:
            cells = sparse.coo_array(matrix.fillna(0).to_numpy(dtype=float))
    except (TypeError, ValueError):
        raise ValueError(
            f"neighbors is a matrix of something other than numbers. {_FORMS}"
        ) from None
    rows, columns = matrix.index.tolist(), matrix.columns.tolist()
    # A file's header is text, even where the labels are numbers.
    spelling = {spelling_key(label): label for label in rows}
    exact = set(rows)
    columns = [c if c in exact else spelling.get(spelling_key(c), c) for c in columns]
    place = {label: j for j, label in enumerate(rows)}
    own_row = np.array([place.get(label, -1) for label in columns])
    linked = (np.nan_to_num(cells.data) != 0) & (cells.row != own_row[cells.col])
    start, end, weight = cells.row[linked], cells.col[linked], cells.data[linked]

    largest = np.zeros(len(rows))
    np.maximum.at(largest, start, weight)
    unequal = (weight < (1 - 1e-9) * largest[start]).any()
    if (weight < 0).any() or (unequal and len(weight) >= len(rows) * (len(columns) - 1)):
        raise ValueError(
            "neighbors has negative entries or links every pair, as a matrix of distances or "
            "correlations does. Pass one that is 1 for neighbours and 0 elsewhere, such as "
            "distances < limit."
        )
    if unequal:
        warn(LabelWarning, f"{_UNEQUAL} Pass neighbors > 0 to silence this.")
    every = [*rows, *columns]
    return [*every, *(rows[j] for j in start)], [*every, *(columns[j] for j in end)]


def _shape_doubts(contacts: Contacts, labels: pd.Index, is_area: np.ndarray) -> list[str]:
    kinds = [
        (
            contacts.absent,
            "neighbors has a missing or empty shape for {}. Each is taken as an island, which "
            "borrows from no neighbour. Add its shape, or pass pairs of labels.",
        ),
        (
            contacts.points,
            "neighbors has only a point for {}, and a point has no border. Pass polygons, or link "
            "each point to its nearest with libpysal.weights.KNN.from_dataframe(points, k=5), "
            "where points is indexed by area.",
        ),
        (
            contacts.stranded,
            "In neighbors, the shapes of {} touch no other, but nearly do. Each is taken as an "
            "island. If the gaps are faults, close them with shapes.buffer(distance); otherwise "
            "pass pairs of labels.",
        ),
    ]
    return [
        text.format(in_areas(labels[mask & is_area])) for mask, text in kinds if mask[is_area].any()
    ]


def _place_among(mentioned: pd.Index, areas: pd.Index) -> Ints:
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
