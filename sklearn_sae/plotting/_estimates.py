"""Model estimates beside direct ones."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import pandas as pd

from .._compose.access import estimates_of
from .._results.layout import one_row_per_area
from .._utils.parameters import check_flag
from ._axes import (
    DIRECT,
    MODEL,
    add_legend,
    arrange_areas,
    marker_style,
    new_axes,
    percent_formatter,
)
from ._quantity import as_percent, rows_to_plot

_MOST_POINTS, _RUNS = 300, 20


class EstimatesDisplay:
    """Each area's estimate and interval beside its direct estimate.

    Past 300 areas in order of sample size, bands show the middle 80% of each run of areas.

    Parameters
    ----------
    estimates : DataFrame
        An estimator's ``estimates_``, or the result of :func:`~sklearn_sae.aggregate`,
        :func:`~sklearn_sae.benchmark` or :func:`~sklearn_sae.period_change`.
    label : str, default=None
        The name of the quantity, such as "Poverty rate".
    percent : bool, default=False
        Show 0.25 as 25%. :meth:`from_estimator` does so for rates unless told otherwise.
    sort_by : {"sample_size", "estimate"}, default="sample_size"
        The order of the areas, from the least to the greatest.
    indicator, period : label, default=None
        Which to show, if there are several.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.

    See Also
    --------
    PrecisionDisplay : What the model gains in precision.
    MapDisplay : The same estimates on a map.
    sklearn_sae.report : A page or a workbook to hand over.

    References
    ----------
    Tzavidis, N., Zhang, L.-C., Luna, A., Schmid, T. and Rojas-Perilla, N. (2018). From start
    to finish: a framework for the production of small area official statistics. *Journal of
    the Royal Statistical Society A*, 181, 927-979.

    Examples
    --------
    >>> from sklearn_sae import UnifiedRegressor
    >>> from sklearn_sae.simulation import draw_sample, make_population
    >>> census = make_population(area_size=100, area_variance=0.1, random_state=0)
    >>> sample = draw_sample(census, random_state=0)
    >>> model = UnifiedRegressor().fit(
    ...     sample[["x1", "x2"]], sample["y"], area=sample["area"], population=census
    ... )
    >>> display = EstimatesDisplay.from_estimator(model)
    """

    def __init__(
        self,
        estimates: pd.DataFrame,
        *,
        label: str | None = None,
        percent: bool = False,
        sort_by: str = "sample_size",
        indicator: Any = None,
        period: Any = None,
    ) -> None:
        self.estimates = estimates
        self.label = label
        self.percent = percent
        self.sort_by = sort_by
        self.indicator = indicator
        self.period = period

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        label: str | None = None,
        percent: bool | None = None,
        sort_by: str = "sample_size",
        indicator: Any = None,
        period: Any = None,
        ax: Any = None,
    ) -> Self:
        """Plot a fitted estimator's estimates.

        Parameters
        ----------
        estimator : estimator
            A fitted regressor or bootstrap, or a Pipeline that ends in one.
        label : str, default=None
            The name of the quantity.
        percent : bool, default=None
            Show 0.25 as 25%; by default if the estimates are rates.
        sort_by : {"sample_size", "estimate"}, default="sample_size"
            The order of the areas, from the least to the greatest.
        indicator, period : label, default=None
            Which to show, if there are several.
        ax : matplotlib Axes, default=None
            Where to draw; by default a new figure.

        Returns
        -------
        EstimatesDisplay
            The display.
        """
        table = one_row_per_area(estimates_of(estimator), indicator, period)
        percent = as_percent(percent, estimator, indicator)
        return cls(table, label=label, percent=percent, sort_by=sort_by).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on ``ax``, or on a new figure, and return the display."""
        check_flag("percent", self.percent)
        table = rows_to_plot(self.estimates, self.indicator, self.period, "estimate")
        ax = new_axes(ax, (10, 5))
        table = arrange_areas(table, ax, self.sort_by)
        table = table.reindex(columns=["direct", "estimate", "lower", "upper"]).astype(float)
        crowded = len(table) > _MOST_POINTS and self.sort_by == "sample_size"
        (_draw_bands if crowded else _draw_areas)(table, ax)
        ax.set_ylabel("Estimate" if self.label is None else self.label, parse_math=False)
        if self.percent:
            ax.yaxis.set_major_formatter(percent_formatter())
        add_legend(ax, 1)
        self.ax_, self.figure_ = ax, ax.figure
        return self


def _draw_areas(table: pd.DataFrame, ax: Any) -> None:
    places, style = np.arange(len(table)), marker_style(len(table))
    width = float(np.clip(300 / len(table), 0.3, 4))
    ax.vlines(places, table["lower"], table["upper"], MODEL, alpha=0.3, linewidth=width)
    if table["direct"].notna().any():
        ax.plot(places, table["direct"], "x", color=DIRECT, label="Direct", **style)
    name = "Model, with interval" if table["lower"].notna().any() else "Model"
    ax.plot(places, table["estimate"], "o", color=MODEL, label=name, **style)


def _draw_bands(table: pd.DataFrame, ax: Any) -> None:
    places = np.arange(len(table))
    table = table.assign(place=places, arm=(table["upper"] - table["lower"]) / 2)
    runs = table[["place", "direct", "estimate", "arm"]].groupby(places * _RUNS // len(table))
    low, middle, high = (runs.quantile(level) for level in (0.1, 0.5, 0.9))
    for column, colour, name in [("direct", DIRECT, "Direct"), ("estimate", MODEL, "Model")]:
        if table[column].isna().all():
            continue
        band = middle["place"], low[column], high[column]
        ax.fill_between(*band, color=colour, alpha=0.25, linewidth=0, label=f"{name}, middle 80%")
    centre = middle["place"], middle["estimate"], middle["arm"]
    ax.errorbar(*centre, fmt="o", color=MODEL, capsize=3, label="Median estimate and interval")
