"""Model estimates beside direct ones."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import pandas as pd

from ._axes import DIRECT, MODEL, add_legend, by_sample_size, estimates_of, marker_style, new_axes


class EstimatesDisplay:
    """Each area's estimate and interval beside its direct estimate, by sample size.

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
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Plot a fitted estimator's estimates.

        Parameters
        ----------
        estimator : estimator
            A fitted regressor or bootstrap, or a Pipeline that ends in one.
        ax : matplotlib Axes, default=None
            Where to draw; by default a new figure.

        Returns
        -------
        EstimatesDisplay
            The display.
        """
        return cls(estimates_of(estimator)).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on ``ax``, or on a new figure, and return the display."""
        ax = new_axes(ax, (10, 5))
        table = by_sample_size(self.estimates, ax)
        places, style = np.arange(len(table)), marker_style(len(table))
        width = float(np.clip(300 / len(table), 0.3, 4))
        ax.vlines(places, table["lower"], table["upper"], MODEL, alpha=0.3, linewidth=width)
        ax.plot(places, table["direct"], "x", color=DIRECT, label="Direct", **style)
        ax.plot(places, table["estimate"], "o", color=MODEL, label="Model, with interval", **style)
        ax.set_ylabel("Area mean")
        add_legend(ax, len(table))
        self.ax_, self.figure_ = ax, ax.figure
        return self
