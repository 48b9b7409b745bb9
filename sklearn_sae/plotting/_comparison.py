"""The ranking of candidate models."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from ..model_selection import compare
from ._axes import GUIDE, MODEL, as_text, captioned, new_axes
from ._quantity import one_indicator


class ComparisonDisplay:
    """Each candidate's excess MSE over the best, with two standard errors.

    Parameters
    ----------
    comparison : DataFrame
        The result of :func:`sklearn_sae.model_selection.compare`.
    label : str, default=None
        The name of the quantity, such as "Poverty rate".

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.

    See Also
    --------
    sklearn_sae.model_selection.compare : The table that is drawn.

    References
    ----------
    Rao, J. N. K. and Molina, I. (2015). *Small Area Estimation*, 2nd edition. Wiley.

    Examples
    --------
    >>> import pandas as pd
    >>> comparison = pd.DataFrame({"excess_mse": [0, 5], "se": [0, 1]}, index=["U", "direct"])
    >>> display = ComparisonDisplay(comparison).plot()
    """

    def __init__(self, comparison: pd.DataFrame, *, label: str | None = None) -> None:
        self.comparison = comparison
        self.label = label

    @classmethod
    def from_estimator(
        cls,
        estimators: Mapping[Any, Any],
        X: Any,
        y: Any,
        *,
        label: str | None = None,
        ax: Any = None,
        **params: Any,
    ) -> Self:
        """Compare candidates, and plot the result.

        Parameters
        ----------
        estimators : dict
            Names and unfitted estimators.
        X : table of shape (n_rows, n_columns)
            The covariates.
        y : array-like of shape (n_rows,)
            The responses.
        label : str, default=None
            The name of the quantity.
        ax : matplotlib Axes, default=None
            Where to draw; by default a new figure.
        **params : dict
            As for :func:`~sklearn_sae.model_selection.compare`.

        Returns
        -------
        ComparisonDisplay
            The display.
        """
        return cls(compare(estimators, X, y, **params), label=label).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on ``ax``, or on a new figure, and return the display."""
        table = one_indicator(self.comparison)
        ax = new_axes(ax, (7, 1.2 + 0.4 * len(table)))
        places = np.arange(len(table))
        ax.axvline(0, color=GUIDE, linewidth=1)
        ax.errorbar(
            table["excess_mse"], places, xerr=2 * table["se"], fmt="o", color=MODEL, capsize=3
        )
        ax.set_yticks(places, as_text(table.index), parse_math=False)
        ax.set_ylim(len(table) - 0.5, -0.5)
        name = "MSE in excess of the best, ± 2 standard errors"
        ax.set_xlabel(captioned(name, self.label), parse_math=False)
        ax.grid(axis="x", alpha=0.3)
        self.ax_, self.figure_ = ax, ax.figure
        return self
