"""Model estimates beside direct ones."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import pandas as pd

from .._compose.access import estimates_of
from .._results.layout import one_row_per_area
from ._axes import DIRECT, MODEL, add_legend, by_sample_size, marker_style, new_axes

_MOST_POINTS, _RUNS = 300, 20


class EstimatesDisplay:
    """Each area's estimate and interval beside its direct estimate, by sample size.

    Past 300 areas, bands show the middle 80% of each run of areas of like sample size.

    Parameters
    ----------
    estimates : DataFrame
        An estimator's ``estimates_``, or the result of :func:`sklearn_sae.benchmark`.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.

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

    def __init__(self, estimates: pd.DataFrame) -> None:
        self.estimates = estimates

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, indicator: Any = None, period: Any = None, ax: Any = None
    ) -> Self:
        """Plot a fitted estimator's estimates.

        Parameters
        ----------
        estimator : estimator
            A fitted regressor or bootstrap, or a Pipeline that ends in one.
        indicator, period : label, default=None
            Which to show, if there are several.
        ax : matplotlib Axes, default=None
            Where to draw; by default a new figure.

        Returns
        -------
        EstimatesDisplay
            The display.
        """
        return cls(one_row_per_area(estimates_of(estimator), indicator, period)).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on ``ax``, or on a new figure, and return the display."""
        ax = new_axes(ax, (10, 5))
        table = by_sample_size(self.estimates, ax)
        (_draw_areas if len(table) <= _MOST_POINTS else _draw_bands)(table, ax)
        ax.set_ylabel("Estimate")
        add_legend(ax, 1)
        self.ax_, self.figure_ = ax, ax.figure
        return self


def _draw_areas(table: pd.DataFrame, ax: Any) -> None:
    places, style = np.arange(len(table)), marker_style(len(table))
    width = float(np.clip(300 / len(table), 0.3, 4))
    ax.vlines(places, table["lower"], table["upper"], MODEL, alpha=0.3, linewidth=width)
    ax.plot(places, table["direct"], "x", color=DIRECT, label="Direct", **style)
    ax.plot(places, table["estimate"], "o", color=MODEL, label="Model, with interval", **style)


def _draw_bands(table: pd.DataFrame, ax: Any) -> None:
    places = np.arange(len(table))
    table = table.assign(place=places, arm=(table["upper"] - table["lower"]) / 2)
    runs = table[["place", "direct", "estimate", "arm"]].groupby(places * _RUNS // len(table))
    low, middle, high = (runs.quantile(level) for level in (0.1, 0.5, 0.9))
    for column, colour, name in [("direct", DIRECT, "Direct"), ("estimate", MODEL, "Model")]:
        band = middle["place"], low[column], high[column]
        ax.fill_between(*band, color=colour, alpha=0.25, linewidth=0, label=f"{name}, middle 80%")
    centre = middle["place"], middle["estimate"], middle["arm"]
    ax.errorbar(*centre, fmt="o", color=MODEL, capsize=3, label="Median estimate and interval")
