"""Residuals and area effects against the normal distribution."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from scipy import stats

from .._diagnostics import diagnose
from .._results.layout import one_row_per_area
from .._utils.parameters import check_choice
from ._axes import GUIDE, MODEL, captioned, marker_style, new_axes
from ._quantity import one_indicator

_MAX_POINTS = 5000


class ResidualDisplay:
    """A histogram and a normal Q-Q plot of standardized residuals or area effects.

    Parameters
    ----------
    values : array-like
        The standardized values. NaN is not drawn.
    name : str, default="Standardized residual"
        What they are.
    label : str, default=None
        The name of the quantity, such as "Poverty rate".

    Attributes
    ----------
    ax_ : ndarray of 2 matplotlib Axes
        The histogram's and the Q-Q plot's.
    figure_ : matplotlib Figure
        Their figure.

    See Also
    --------
    sklearn_sae.diagnose : Tests of the same residuals, and what to do if they fail.

    References
    ----------
    Rao, J. N. K. and Molina, I. (2015). *Small Area Estimation*, 2nd edition. Wiley.

    Examples
    --------
    >>> display = ResidualDisplay([-1.2, -0.3, 0.1, 0.4, 1.5]).plot()
    """

    def __init__(
        self, values: Any, *, name: str = "Standardized residual", label: str | None = None
    ) -> None:
        self.values = values
        self.name = name
        self.label = label

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any = None,
        y: Any = None,
        *,
        area: Any = None,
        kind: str = "residuals",
        label: str | None = None,
        indicator: Any = None,
        period: Any = None,
        ax: Any = None,
    ) -> Self:
        """Plot a fitted model's residuals or area effects.

        Parameters
        ----------
        estimator : estimator
            A fitted model or bootstrap, or a Pipeline that ends in one.
        X : table of shape (n_rows, n_columns), default=None
            The sample's covariates. With ``y``, the residuals are the units';
            without, they are the direct estimates'.
        y : array-like of shape (n_rows,), default=None
            The sample's responses.
        area : array-like of shape (n_rows,), default=None
            The sample's area labels.
        kind : {"residuals", "effects"}, default="residuals"
            What to show.
        label : str, default=None
            The name of the quantity.
        indicator, period : label, default=None
            Which to show: by default the first indicator, and all periods.
        ax : pair of matplotlib Axes, default=None
            Where to draw; by default a new figure.

        Returns
        -------
        ResidualDisplay
            The display.
        """
        check_choice("kind", kind, ("residuals", "effects"))
        report = diagnose(estimator, X, y, area=area, indicator=indicator)
        areas = report.areas if period is None else one_row_per_area(report.areas, None, period)
        if kind == "effects":
            values, name = areas["standardized_effect"], "area effect"
        elif report.unit_residuals is None:
            values, name = areas["standardized_residual"], "area residual"
        else:
            values, name = report.unit_residuals, "unit residual"
        return cls(values, name=f"Standardized {name}", label=label).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on a pair of axes, or on a new figure, and return the display."""
        values = np.sort(np.asarray(one_indicator(self.values), dtype=float))
        values = values[np.isfinite(values)]
        if not len(values):
            raise ValueError("There is no finite value to plot. Every area may be taken as exact.")
        axes = np.ravel(new_axes(ax, (9, 4), columns=2))
        if len(axes) != 2:
            raise ValueError("ax must be a pair of axes, as from plt.subplots(1, 2).")
        histogram, quantiles = axes
        bins = int(np.clip(np.sqrt(len(values)) * 1.5, 5, 60))
        histogram.hist(values, bins, density=True, color=MODEL, alpha=0.6)
        grid = np.linspace(min(values[0], -3), max(values[-1], 3), 200)
        histogram.plot(grid, stats.norm.pdf(grid), color=GUIDE)
        histogram.set_ylabel("Density, with the standard normal's")

        normal = stats.norm.ppf((np.arange(len(values)) + 0.5) / len(values))
        shown = np.arange(len(values))
        if len(values) > _MAX_POINTS:  # Thin the crowded middle, and keep the tails.
            shown = np.unique(
                np.searchsorted(normal, np.linspace(normal[0], normal[-1], _MAX_POINTS))
            )
        quantiles.axline((0, 0), slope=1, color=GUIDE, linewidth=1)
        quantiles.plot(normal[shown], values[shown], "o", color=MODEL, **marker_style(len(shown)))
        quantiles.set_xlabel("Normal quantile")
        histogram.set_xlabel(captioned(self.name, self.label), parse_math=False)
        quantiles.set_ylabel(self.name, parse_math=False)
        self.ax_, self.figure_ = axes, histogram.figure
        return self
