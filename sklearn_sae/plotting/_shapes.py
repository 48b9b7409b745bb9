"""Shapes matched to areas, and the frame in which to draw them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Ints, Mask
from .._inputs.neighbors import is_geo_frame, shape_labels
from .._inputs.tables.labels import match_labels, with_near_spellings
from .._utils.messages import count, in_areas, listing, warn
from ..exceptions import LabelWarning


@dataclass(frozen=True, eq=False)
class Shapes:
    """The S shapes to draw: not the empty ones, nor those of no area that lie far off."""

    geometry: Any  # (S,) a GeoSeries
    rows: Ints  # (S,) each one's area, or -1
    aspect: float  # the length on paper of a unit of y, in units of x


def read_shapes(geometry: Any, areas: pd.Index, area_column: Any) -> Shapes:
    if not is_geo_frame(geometry):
        raise TypeError(
            f"geometry must be a GeoDataFrame; got a {type(geometry).__name__}. Read one "
            "with geopandas.read_file, after: pip install 'sklearn-sae[maps]'"
        )
    rows, shapes = _rows_of_shapes(geometry, areas, area_column), geometry.geometry
    drawn = np.isfinite(shapes.bounds.to_numpy()).all(axis=1)
    empty = np.setdiff1d(rows[rows >= 0], rows[drawn])
    shapes, rows = shapes[drawn], rows[drawn]
    if (rows < 0).all():
        raise ValueError(f"geometry is missing or empty for all {in_areas(areas[empty])}.")
    if len(empty):
        warn(
            LabelWarning,
            f"geometry is missing or empty for {in_areas(areas[empty])}, which the map leaves out.",
        )
    aspect = 1.0
    if shapes.crs is not None and shapes.crs.is_geographic:
        shapes = _across_the_date_line(shapes, rows >= 0)
        # The median, so that one far island does not stretch the rest.
        latitude = np.median(shapes.bounds.to_numpy()[rows >= 0, 1::2])
        aspect = 1 / max(float(np.cos(np.radians(latitude))), 0.1)
    bounds = shapes.bounds.to_numpy()
    low, high = bounds[rows >= 0, :2].min(axis=0), bounds[rows >= 0, 2:].max(axis=0)
    reach = (high - low).max()
    near = ((bounds[:, :2] >= low - reach) & (bounds[:, 2:] <= high + reach)).all(axis=1)
    return Shapes(shapes[near], rows[near], aspect)


def _across_the_date_line(shapes: Any, of_areas: Mask) -> Any:
    """Count longitude from 0 to 360 where that keeps a country in one piece, as for Fiji."""
    import shapely

    x = shapely.get_coordinates(shapes.to_numpy()[of_areas])[:, 0]
    if np.ptp(x) <= 180 or np.ptp(x % 360) > 180:
        return shapes
    middle = (np.min(x % 360) + np.max(x % 360)) / 2
    moved = shapely.transform(
        shapes.to_numpy(), lambda points: points + [360, 0] * (points[:, :1] < middle - 180)
    )
    return type(shapes)(moved, index=shapes.index, crs=shapes.crs)


def _rows_of_shapes(geometry: Any, areas: pd.Index, area_column: Any) -> np.ndarray:
    """Return each shape's row in the table, or -1."""
    labels = shape_labels(geometry, areas, "geometry", area_column)
    rows = match_labels(labels.values, areas, "geometry", "the estimates")
    if (rows < 0).all():
        raise ValueError(
            f"geometry and the estimates have no label in common. The shapes have "
            f"{listing(labels.values)}; the estimates have {listing(areas)}. Index the shapes by "
            "the same names or codes."
        )
    absent = ~np.isin(np.arange(len(areas)), rows)
    if absent.any():
        warn(
            LabelWarning,
            f"geometry has no shape for {count(int(absent.sum()), 'area')}, which the map leaves "
            f"out: {with_near_spellings(areas[absent], labels.values)}. Correct the labels.",
        )
    return rows[labels.codes]
