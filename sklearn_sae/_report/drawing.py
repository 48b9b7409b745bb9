"""The map and the chart as SVG coordinates, which stay sharp and need no plotting library."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core.arrays import Floats, Ints
from ..plotting._shapes import Shapes
from .formats import NumberFormat

_SIDE = 2000  # The map's longer side, in whole steps.
# From light to dark in one hue, which survives grey print and colour blindness.
_SHADES = ("#e3eef7", "#b5d3ea", "#7db1d8", "#448bc0", "#1d629c", "#0b3a66")


@dataclass(frozen=True, eq=False)
class Outlines:
    paths: list[str]
    rows: Ints  # each path's area, or -1
    width: int
    height: int

    @property
    def key(self) -> str:
        """Return a prefix for ids that two different maps in one notebook do not share."""
        return "m" + hashlib.sha256("".join(self.paths).encode()).hexdigest()[:6]


def outlines_of(shapes: Shapes) -> Outlines:
    import shapely

    left, bottom, right, top = shapes.geometry.total_bounds
    stretch = np.array([1.0, -shapes.aspect])
    extent = np.abs(stretch * [right - left, top - bottom])
    scale, margin = _SIDE / (extent.max() or 1.0), 20
    drawn = shapely.transform(
        shapes.geometry.to_numpy(), lambda xy: (xy - [left, top]) * stretch * scale + margin
    )
    thin = shapely.get_dimensions(drawn) < 2  # Points and lines need some width to be seen.
    drawn[thin] = shapely.buffer(drawn[thin], 0.8 * margin)
    parts, owners = shapely.get_parts(shapely.simplify(drawn, 0.7), return_index=True)
    rings, of_part = shapely.get_rings(parts, return_index=True)
    paths = [""] * len(drawn)
    for ring, owner in zip(rings, owners[of_part], strict=True):
        points = np.rint(shapely.get_coordinates(ring)).astype(int)
        steps = " ".join(map(str, np.diff(points, axis=0).ravel().tolist()))
        paths[owner] += f"M{points[0, 0]} {points[0, 1]}l{steps}z"
    width, height = np.ceil(extent * scale).astype(int) + 2 * margin
    return Outlines(paths, shapes.rows, int(width), int(height))


@dataclass(frozen=True, eq=False)
class Classes:
    """Colour classes with about equally many areas, cut where the printed figures are."""

    cuts: Floats
    legend: list[tuple[str, str]]
    write: NumberFormat

    @classmethod
    def of(cls, values: Floats, write: NumberFormat) -> Classes:
        values = np.sort(write.rounded(values[np.isfinite(values)]))
        if not len(values):
            return cls(values, [], write)
        cuts = np.unique(values[np.arange(len(_SHADES)) * len(values) // len(_SHADES)])
        ends = values[np.append(np.searchsorted(values, cuts[1:]), len(values)) - 1]
        shades = np.linspace(0, len(_SHADES) - 1, len(cuts)).round().astype(int)
        legend = [
            (_SHADES[shade], write.range(low, high))
            for shade, low, high in zip(shades, cuts, ends, strict=True)
        ]
        return cls(cuts, legend, write)

    def shade(self, value: float) -> str:
        return self.legend[np.searchsorted(self.cuts, self.write.rounded(value), "right") - 1][0]


@dataclass(frozen=True)
class Axis:
    """A scale from 0 to 100 for estimates and their intervals."""

    low: float
    high: float

    @classmethod
    def of(cls, table: pd.DataFrame) -> Axis:
        """Cover the intervals, but let no wild one squeeze the estimates together."""
        values = table[["estimate", "lower", "upper"]].to_numpy(float)
        values = np.where(np.isfinite(values), values, np.nan)
        if np.isnan(values[:, 0]).all():
            return cls(0.0, 1.0)
        widths = values[:, 2] - values[:, 1]
        reach = 0.0 if np.isnan(widths).all() else 2 * np.nanmedian(widths)
        low = max(np.nanmin(values), np.nanmin(values[:, 0]) - reach)
        high = min(np.nanmax(values), np.nanmax(values[:, 0]) + reach)
        pad = 0.0 if high > low else abs(low) / 10 or 1.0
        return cls(float(low - pad), float(high + pad))

    def __call__(self, values: Floats | float) -> Floats:
        return np.clip(100 * (values - self.low) / (self.high - self.low), 0, 100).round(1)

    def ticks(self, write: NumberFormat) -> list[tuple[float, str]]:
        """Return the places and texts of a few round numbers."""
        span = self.high - self.low
        steps = 10 ** np.floor(np.log10(span / 4)) * np.array([1, 2, 5, 10])
        step = steps[span / steps <= 4.5][0]
        values = step * np.arange(np.ceil(self.low / step), np.floor(self.high / step) + 1)
        decimals = -int(np.floor(np.log10(step * (100 if write.percent else 1)) + 1e-9))
        short = NumberFormat(write.percent, decimals)
        return [(float(self(value)), short(value)) for value in values]


def overview(ranked: pd.DataFrame, axis: Axis) -> tuple[str, str]:
    """Return the paths of all areas' intervals and estimates, on a square of side 100."""
    known = ranked[ranked["estimate"].notna()]
    x = (100 * (np.arange(len(known)) + 0.5) / max(len(known), 1)).round(2)
    middle, low, high = (100 - axis(known[n].to_numpy()) for n in ("estimate", "lower", "upper"))
    bars = (f"M{a:g} {b:g}V{c:g}" for a, b, c in zip(x, low, high, strict=True) if b >= c)
    return "".join(bars), " ".join(f"{a:g},{b:g}" for a, b in zip(x, middle, strict=True))
