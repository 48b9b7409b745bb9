"""Estimates on a map."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import pandas as pd

from .._compose.access import estimates_of
from .._compose.pipelines import regressor_of
from .._inputs.neighbors import is_geo_frame, shape_labels
from .._inputs.tables.labels import match_labels, with_near_spellings
from .._inputs.tables.numbers import to_floats
from .._inputs.tables.table import Table
from .._results.layout import one_row_per_area
from .._utils.messages import count, listing, warn
from .._utils.parameters import check_fraction
from ..exceptions import LabelWarning
from ._axes import new_axes

_MISSING, _EDGE, _HATCH = "0.85", "0.25", "///"
_TITLES = {"mse": "MSE", "direct_mse": "MSE of the direct estimate", "cv": "CV", "n": "Sample size"}


class MapDisplay:
    """A column of the estimates on a map, with a colour bar. Needs GeoPandas.

    A shape without a value is drawn in grey, and says so in the legend.

    Parameters
    ----------
    estimates : DataFrame
        An estimator's ``estimates_``, or any table indexed by area, such as the result of
        :func:`~sklearn_sae.aggregate` or :func:`~sklearn_sae.period_change`.
    geometry : GeoDataFrame
        The shapes. Their labels are in the column named like the areas, or else in the index.
    column : str, default="estimate"
        What to colour by.
    cv_threshold : float, default=None
        Hatch the areas whose coefficient of variation is above it.
    indicator, period : label, default=None
        Which to show, if there are several.
    cmap : str or Colormap, default="viridis"
        The colours.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.
    colorbar_ : matplotlib Colorbar
        The colour bar.

    Examples
    --------
    >>> from sklearn_sae import UnifiedRegressor
    >>> from sklearn_sae.datasets import load_california_counties, load_schools
    >>> schools = load_schools()
    >>> sample = schools.sample
    >>> model = UnifiedRegressor().fit(
    ...     sample[["pct_meals"]], sample["api_2000"], area=sample["county"],
    ...     sample_weight=sample["weight"], population=schools.census,
    ... )
    >>> display = MapDisplay.from_estimator(model, load_california_counties().shapes)
    """

    def __init__(
        self,
        estimates: pd.DataFrame,
        geometry: Any,
        *,
        column: str = "estimate",
        cv_threshold: float | None = None,
        indicator: Any = None,
        period: Any = None,
        cmap: Any = "viridis",
    ) -> None:
        self.estimates = estimates
        self.geometry = geometry
        self.column = column
        self.cv_threshold = cv_threshold
        self.indicator = indicator
        self.period = period
        self.cmap = cmap

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        geometry: Any,
        *,
        column: str = "estimate",
        ax: Any = None,
        **options: Any,
    ) -> Self:
        """Map a fitted estimator's estimates.

        Parameters
        ----------
        estimator : estimator
            A fitted regressor or bootstrap, or a Pipeline that ends in one.
        geometry : GeoDataFrame
            The shapes.
        column : str, default="estimate"
            The column of ``estimates_`` to colour by.
        ax : matplotlib Axes, default=None
            Where to draw; by default a new figure.
        **options : dict
            ``cv_threshold``, ``indicator``, ``period`` and ``cmap``, as for the class.

        Returns
        -------
        MapDisplay
            The display.
        """
        name = regressor_of(estimator).area_column
        return cls(estimates_of(estimator), geometry, column=column, **options)._draw(ax, name)

    def plot(self, ax: Any = None) -> Self:
        """Draw on ``ax``, or on a new figure, and return the display."""
        return self._draw(ax, None)

    def _draw(self, ax: Any, area_column: Any) -> Self:
        if not is_geo_frame(self.geometry):
            raise TypeError(
                f"geometry must be a GeoDataFrame; got a {type(self.geometry).__name__}. Read one "
                "with geopandas.read_file, after: pip install 'sklearn-sae[maps]'"
            )
        if self.cv_threshold is not None:
            check_fraction("cv_threshold", self.cv_threshold, example=0.2)
        table = one_row_per_area(self.estimates, self.indicator, self.period)
        rows = _rows_of_shapes(self.geometry, table.index, area_column)
        values = _values(table, self.column, rows)
        shapes, known = self.geometry.geometry, np.isfinite(values)
        if not known.any():
            raise ValueError(f"Column {self.column!r} has no finite value for any shape.")
        ax = new_axes(ax, (7, 6.5))
        from matplotlib import cm, colors, patches

        scale = cm.ScalarMappable(
            colors.Normalize(values[known].min(), values[known].max()), self.cmap
        )
        self.colorbar_ = ax.figure.colorbar(scale, ax=ax, shrink=0.7)
        title = _TITLES.get(self.column, str(self.column).capitalize().replace("_", " "))
        chosen = [str(part) for part in (self.indicator, self.period) if part is not None]
        self.colorbar_.set_label(", ".join([title, *chosen]), parse_math=False)
        width = float(np.clip(3 / np.sqrt(len(values)), 0.05, 0.5))
        shapes[known].plot(
            ax=ax, color=scale.to_rgba(values[known]), edgecolor=_EDGE, linewidth=width
        )

        layers: list[tuple[np.ndarray, str, dict[str, Any]]]
        layers = [(~known, "No value", {"facecolor": _MISSING, "edgecolor": _EDGE})]
        if self.cv_threshold is not None:
            vague = known & (_values(table, "cv", rows) > self.cv_threshold)
            # White shows on the dark end of the scale, and black on the light one.
            dark = scale.to_rgba(np.where(known, values, 0))[:, :3] @ [0.3, 0.6, 0.1] < 0.45
            name = f"CV above {100 * self.cv_threshold:g}%"
            hatch = {"facecolor": "none", "hatch": _HATCH}
            layers.append((vague, name, hatch | {"edgecolor": "black"}))
            layers.append((vague & dark, "", hatch | {"edgecolor": "white"}))
        handles = []
        for where, name, style in layers:
            if where.any():
                shapes[where].plot(ax=ax, linewidth=width, **style)
                handles += [patches.Patch(label=name, linewidth=0.5, **style)] if name else []
        if handles:
            ax.legend(
                handles=handles, loc="upper left", bbox_to_anchor=(0, 0), ncols=2, frameon=False
            )
        ax.set_axis_off()
        self.ax_, self.figure_ = ax, ax.figure
        return self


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


def _values(estimates: pd.DataFrame, name: str, rows: np.ndarray) -> np.ndarray:
    table = Table(estimates, "estimates")
    if (column := table.find(name)) is None:
        raise table.missing_column(name, "the column", "Correct the name.")
    return np.where(rows < 0, np.nan, to_floats(column, f"Column {name!r} of estimates")[rows])
