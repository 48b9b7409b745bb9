"""What the model gains over the direct estimates."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import pandas as pd

from .._compose.access import estimates_of
from .._results.layout import one_row_per_area
from .._utils.parameters import check_choice
from ._axes import (
    DIRECT,
    GUIDE,
    MODEL,
    add_legend,
    arrange_areas,
    captioned,
    marker_style,
    new_axes,
    percent_formatter,
)
from ._quantity import rows_to_plot


class PrecisionDisplay:
    """The CV or MSE of the model's estimates against the direct ones'.

    Parameters
    ----------
    estimates : DataFrame
        An estimator's ``estimates_``, or the result of :func:`~sklearn_sae.aggregate`.
    kind : {"cv", "mse"}, default="cv"
        The coefficient of variation, or the MSE on a logarithmic axis.
    threshold : float, default=None
        A level to mark, such as 0.2 for the largest CV fit to publish.
    label : str, default=None
        The name of the quantity, such as "Poverty rate".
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
    EstimatesDisplay : The estimates themselves.
    sklearn_sae.diagnose : How many estimates meet a threshold, and other checks.

    References
    ----------
    Tzavidis, N., Zhang, L.-C., Luna, A., Schmid, T. and Rojas-Perilla, N. (2018). From start
    to finish: a framework for the production of small area official statistics. *Journal of
    the Royal Statistical Society A*, 181, 927-979.

    Examples
    --------
    >>> import pandas as pd
    >>> estimates = pd.DataFrame(
    ...     {"n": [3, 9], "direct": 10.0, "direct_mse": [9, 2], "mse": [2, 1], "cv": [0.14, 0.1]}
    ... )
    >>> display = PrecisionDisplay(estimates, threshold=0.2).plot()
    """

    def __init__(
        self,
        estimates: pd.DataFrame,
        *,
        kind: str = "cv",
        threshold: float | None = None,
        label: str | None = None,
        sort_by: str = "sample_size",
        indicator: Any = None,
        period: Any = None,
    ) -> None:
        self.estimates = estimates
        self.kind = kind
        self.threshold = threshold
        self.label = label
        self.sort_by = sort_by
        self.indicator = indicator
        self.period = period

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        kind: str = "cv",
        threshold: float | None = None,
        label: str | None = None,
        sort_by: str = "sample_size",
        indicator: Any = None,
        period: Any = None,
        ax: Any = None,
    ) -> Self:
        """Plot a fitted estimator's precision.

        Parameters
        ----------
        estimator : estimator
            A fitted regressor or bootstrap, or a Pipeline that ends in one.
        kind : {"cv", "mse"}, default="cv"
            What to show.
        threshold : float, default=None
            A level to mark.
        label : str, default=None
            The name of the quantity.
        sort_by : {"sample_size", "estimate"}, default="sample_size"
            The order of the areas, from the least to the greatest.
        indicator, period : label, default=None
            Which to show, if there are several.
        ax : matplotlib Axes, default=None
            Where to draw; by default a new figure.

        Returns
        -------
        PrecisionDisplay
            The display.
        """
        table = one_row_per_area(estimates_of(estimator), indicator, period)
        return cls(table, kind=kind, threshold=threshold, label=label, sort_by=sort_by).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on ``ax``, or on a new figure, and return the display."""
        check_choice("kind", self.kind, ("cv", "mse"))
        table = rows_to_plot(self.estimates, self.indicator, self.period, self.kind)
        ax = new_axes(ax, (10, 5))
        table = arrange_areas(table, ax, self.sort_by)
        places, style = np.arange(len(table)), marker_style(len(table))
        if "direct_mse" in table:
            direct = table["direct_mse"]
            if self.kind == "cv":
                direct = np.sqrt(direct) / table["direct"].abs()
            ax.plot(places, direct, "x", color=DIRECT, label="Direct", **style)
        ax.plot(places, table[self.kind], "o", color=MODEL, label="Model", **style)
        if self.threshold is not None:
            ax.axhline(self.threshold, color=GUIDE, linestyle="--", label="Threshold")
        if self.kind == "cv":
            ax.set_ylim(bottom=0)
            ax.yaxis.set_major_formatter(percent_formatter())
        elif (table["mse"] > 0).any():
            ax.set_yscale("log")
        name = "Coefficient of variation" if self.kind == "cv" else "Mean squared error"
        ax.set_ylabel(captioned(name, self.label), parse_math=False)
        add_legend(ax, len(table))
        self.ax_, self.figure_ = ax, ax.figure
        return self
