"""Which shapes touch."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.arrays import Ints, Mask
from .tables.labels import Labels

# Distances, as shares of the typical area's width. Rounded coordinates leave gaps of the first
# size. One of the second may as well be a river, so it is reported and not closed.
_HAIRLINE, _NARROW = 1e-4, 2e-2


@dataclass(frozen=True)
class Contacts:
    """Which labels' shapes touch, and the labels (masks) whose shapes cannot tell."""

    pairs: Ints  # (2, m)
    absent: Mask  # missing or empty
    points: Mask
    stranded: Mask  # touching none, though another lies very near


def find_contacts(geometry: Any, labels: Labels) -> Contacts:
    """Link shapes that touch, overlap or are a hairline apart. A label may have several."""
    import shapely

    shapes, codes = np.asarray(geometry, dtype=object), labels.codes

    def any_of(rows: Any) -> Mask:
        return np.bincount(codes[rows], minlength=len(labels.values)) > 0

    present = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    extended = any_of(present & (shapely.get_dimensions(shapes) > 0))
    size = np.bincount(codes, np.nan_to_num(shapely.area(shapes), posinf=0.0))
    width = float(np.sqrt(np.median(size[size > 0]))) if size.any() else 0.0
    tree = shapely.STRtree(shapes)

    def within(share: float, rows: Ints) -> Ints:
        start, end = tree.query(shapes[rows], predicate="dwithin", distance=share * width)
        pairs = codes[np.array([rows[start], end])]
        return pairs[:, pairs[0] != pairs[1]]

    pairs = within(_HAIRLINE, np.flatnonzero(present))
    near = within(_NARROW, np.flatnonzero(present & extended[codes] & ~np.isin(codes, pairs)))
    stranded = np.isin(np.arange(len(extended)), near[0])
    return Contacts(pairs, ~any_of(present), any_of(present) & ~extended, stranded)
