"""Estimates on a map."""

from __future__ import annotations

from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from .._compose.access import estimates_of
from .._compose.pipelines import regressor_of
from .._inputs.tables.numbers import to_floats
from .._inputs.tables.table import Table
from .._results.layout import one_row_per_area
from .._utils.parameters import check_flag, check_fraction
from ._axes import new_axes, percent_formatter
from ._quantity import as_percent
from ._shapes import read_shapes

_MISSING, _EDGE, _HATCH = "0.85", "0.25", "///"
_TITLES = {"mse": "MSE", "direct_mse": "MSE of the direct estimate", "cv": "CV", "n": "Sample size"}
_IN_UNITS_OF_Y = ("estimate", "direct", "lower", "upper")


class MapDisplay:
    """A column of the estimates on a map, with a colour bar. Needs GeoPandas.

    A shape without a value is drawn in grey, and says so in the legend. A shape of no
    area that lies far from the areas is left out.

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
    vmin, vmax : float, default=None
        The values at the two ends of the colours, as in the table: 0.3 for 30%. By default
        the least and the greatest. Give two maps the same limits to compare them.
    label : str, default=None
        The colour bar's text; by default the column's name.
    percent : bool, default=False
        Show 0.25 as 25%. :meth:`from_estimator` does so for rates unless told otherwise.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.
    colorbar_ : matplotlib Colorbar
        The colour bar.

    See Also
    --------
    EstimatesDisplay : The same estimates with their intervals.
    sklearn_sae.report : A page to hand over, with a map in it.

    References
    ----------
    Tzavidis, N., Zhang, L.-C., Luna, A., Schmid, T. and Rojas-Perilla, N. (2018). From start
    to finish: a framework for the production of small area official statistics. *Journal of
    the Royal Statistical Society A*, 181, 927-979.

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
        vmin: float | None = None,
        vmax: float | None = None,
        label: str | None = None,
        percent: bool = False,
    ) -> None:
        self.estimates = estimates
        self.geometry = geometry
        self.column = column
        self.cv_threshold = cv_threshold
        self.indicator = indicator
        self.period = period
        self.cmap = cmap
        self.vmin = vmin
        self.vmax = vmax
        self.label = label
        self.percent = percent

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        geometry: Any,
        *,
        column: str = "estimate",
        percent: bool | None = None,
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
        percent : bool, default=None
            Show 0.25 as 25%; by default if the estimates are rates.
        ax : matplotlib Axes, default=None
            Where to draw; by default a new figure.
        **options : dict
            ``cv_threshold``, ``indicator``, ``period``, ``cmap``, ``vmin``, ``vmax`` and
            ``label``, as for the class.

        Returns
        -------
        MapDisplay
            The display.
        """
        name, table = regressor_of(estimator).area_column, estimates_of(estimator)
        if percent is not None or column in _IN_UNITS_OF_Y:
            percent = as_percent(percent, estimator, options.get("indicator"))
        return cls(table, geometry, column=column, percent=bool(percent), **options)._draw(ax, name)

    def plot(self, ax: Any = None) -> Self:
        """Draw on ``ax``, or on a new figure, and return the display."""
        return self._draw(ax, None)

    def _draw(self, ax: Any, area_column: Any) -> Self:
        check_flag("percent", self.percent)
        if self.cv_threshold is not None:
            check_fraction("cv_threshold", self.cv_threshold, example=0.2)
        table = one_row_per_area(self.estimates, self.indicator, self.period)
        shapes = read_shapes(self.geometry, table.index, area_column)
        values = _values(table, self.column, shapes.rows)
        known = np.isfinite(values)
        if not known.any():
            raise ValueError(f"Column {self.column!r} has no finite value for any shape.")
        limits = self._limits(values[known])
        ax = new_axes(ax, (7, 6.5))
        from matplotlib import cm, colors, patches

        scale = cm.ScalarMappable(colors.Normalize(*limits), self.cmap)
        self.colorbar_ = self._colour_bar(ax, scale, values[known])
        width = float(np.clip(3 / np.sqrt(len(values)), 0.05, 0.5))
        # GeoPandas would set the aspect anew from each layer's own latitude.
        common = {"ax": ax, "linewidth": width, "aspect": shapes.aspect}
        shapes.geometry[known].plot(color=scale.to_rgba(values[known]), edgecolor=_EDGE, **common)

        layers: list[tuple[np.ndarray, str, dict[str, Any]]]
        layers = [(~known, "No value", {"facecolor": _MISSING, "edgecolor": _EDGE})]
        if self.cv_threshold is not None:
            vague = known & (_values(table, "cv", shapes.rows) > self.cv_threshold)
            # White shows on the dark end of the scale, and black on the light one.
            dark = scale.to_rgba(np.where(known, values, 0))[:, :3] @ [0.3, 0.6, 0.1] < 0.45
            name = f"CV above {100 * self.cv_threshold:g}%"
            hatch = {"facecolor": "none", "hatch": _HATCH}
            layers.append((vague, name, hatch | {"edgecolor": "black"}))
            layers.append((vague & dark, "", hatch | {"edgecolor": "white"}))
        handles = []
        for where, name, style in layers:
            if where.any():
                shapes.geometry[where].plot(**common, **style)
                handles += [patches.Patch(label=name, linewidth=0.5, **style)] if name else []
        if handles:
            ax.legend(
                handles=handles, loc="upper left", bbox_to_anchor=(0, 0), ncols=2, frameon=False
            )
        ax.set_axis_off()
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def _limits(self, values: np.ndarray) -> tuple[float, float]:
        for name, limit in {"vmin": self.vmin, "vmax": self.vmax}.items():
            if limit is not None and not (isinstance(limit, Real) and np.isfinite(limit)):
                raise ValueError(f"{name} must be a finite number or None; got {limit!r}.")
        low = values.min() if self.vmin is None else self.vmin
        high = values.max() if self.vmax is None else self.vmax
        if low >= high and (self.vmin, self.vmax) != (None, None):
            raise ValueError(
                f"vmin must lie below vmax; they are {low:g} and {high:g}. Give them as in the "
                f"table, whose values run from {values.min():g} to {values.max():g}."
            )
        return low, high

    def _colour_bar(self, ax: Any, scale: Any, values: np.ndarray) -> Any:
        below, above = values.min() < scale.norm.vmin, values.max() > scale.norm.vmax
        extend = ("neither", "min", "max", "both")[int(below) + 2 * int(above)]
        ticks = percent_formatter() if self.percent or self.column == "cv" else None
        bar = ax.figure.colorbar(scale, ax=ax, shrink=0.7, extend=extend, format=ticks)
        title = _TITLES.get(self.column, str(self.column).capitalize().replace("_", " "))
        chosen = [str(part) for part in (self.indicator, self.period) if part is not None]
        text = ", ".join([title, *chosen]) if self.label is None else self.label
        bar.set_label(text, parse_math=False)
        return bar


def _values(estimates: pd.DataFrame, name: str, rows: np.ndarray) -> np.ndarray:
    table = Table(estimates, "estimates")
    if (column := table.find(name)) is None:
        raise table.missing_column(name, "the column", "Correct the name.")
    return np.where(rows < 0, np.nan, to_floats(column, f"Column {name!r} of estimates")[rows])
