"""How far calibration moved the weights."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import pandas as pd

from .._compose.pipelines import steps_of
from ._axes import (
    DIRECT,
    GUIDE,
    MODEL,
    add_legend,
    arrange_areas,
    captioned,
    marker_style,
    new_axes,
)
from ._quantity import one_indicator


class WeightRatioDisplay:
    """Each area's range of calibrated over design weights, by sample size.

    Parameters
    ----------
    diagnostics : DataFrame
        The ``diagnostics_`` of a calibration.
    label : str, default=None
        The name of the survey or of its weights.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.

    See Also
    --------
    sklearn_sae.CalibrationTransformer : Calibrates the weights for any model.
    sklearn_sae.UnifiedRegressor : Calibrates them as part of its fit.

    References
    ----------
    Deville, J.-C. and Särndal, C.-E. (1992). Calibration estimators in survey sampling.
    *Journal of the American Statistical Association*, 87, 376-382.

    Examples
    --------
    >>> from sklearn_sae import CalibrationTransformer
    >>> from sklearn_sae.simulation import draw_sample, make_population
    >>> census = make_population(area_size=100, random_state=0)
    >>> sample = draw_sample(census, random_state=0)
    >>> calibration = CalibrationTransformer().fit(
    ...     sample[["x1"]], area=sample["area"], sample_weight=sample["weight"], population=census
    ... )
    >>> display = WeightRatioDisplay.from_estimator(calibration)
    """

    def __init__(self, diagnostics: pd.DataFrame, *, label: str | None = None) -> None:
        self.diagnostics = diagnostics
        self.label = label

    @classmethod
    def from_estimator(cls, estimator: Any, *, label: str | None = None, ax: Any = None) -> Self:
        """Plot a fitted calibration.

        Parameters
        ----------
        estimator : estimator
            A fitted :class:`~sklearn_sae.CalibrationTransformer` or
            :class:`~sklearn_sae.UnifiedRegressor`, or a Pipeline or bootstrap around one.
        label : str, default=None
            The name of the survey or of its weights.
        ax : matplotlib Axes, default=None
            Where to draw; by default a new figure.

        Returns
        -------
        WeightRatioDisplay
            The display.
        """
        if (diagnostics := _calibration_in(estimator)) is None:
            raise ValueError(
                "estimator has no calibration to show. Pass a UnifiedRegressor that was fitted on "
                "unit rows, a fitted CalibrationTransformer, or a Pipeline that has one. Other "
                "models use the weights as they are given."
            )
        return cls(diagnostics, label=label).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on ``ax``, or on a new figure, and return the display."""
        table = one_indicator(self.diagnostics)
        ax = new_axes(ax, (10, 5))
        table = arrange_areas(table, ax)
        style, met = marker_style(len(table)), table["calibrated"].to_numpy()
        ax.axhline(1, color=GUIDE, linewidth=1)
        for chosen, colour, marker, name in [
            (met, MODEL, "o", "Calibrated"),
            (~met, DIRECT, "x", "Fell back"),
        ]:
            places, ends = (
                np.flatnonzero(chosen),
                table.loc[chosen, ["min_ratio", "max_ratio"]].to_numpy(),
            )
            ax.vlines(
                places,
                *ends.T,
                colour,
                alpha=0.3,
                linewidth=float(np.clip(300 / len(table), 0.3, 4)),
            )
            ax.plot(
                places.repeat(2),
                ends.ravel(),
                marker,
                color=colour,
                label=f"{name} ({len(places):,})",
                **style,
            )
        name = "Calibrated / design weight: least and greatest"
        ax.set_ylabel(captioned(name, self.label), parse_math=False)
        add_legend(ax, len(table))
        self.ax_, self.figure_ = ax, ax.figure
        return self


def _calibration_in(estimator: Any) -> pd.DataFrame | None:
    """Find the first calibration's table, however deep the wrappers go."""
    for step in steps_of(estimator):
        if hasattr(step, "estimator_") and (found := _calibration_in(step.estimator_)) is not None:
            return found
        if hasattr(step, "diagnostics_"):
            return step.diagnostics_
    return None
