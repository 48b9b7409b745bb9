"""How far calibration moved the weights."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import pandas as pd

from .._compose.pipelines import steps_of
from ._axes import DIRECT, GUIDE, MODEL, add_legend, by_sample_size, marker_style, new_axes


class WeightRatioDisplay:
    """Each area's range of calibrated over design weights, by sample size.

    Parameters
    ----------
    diagnostics : DataFrame
        The ``diagnostics_`` of a calibration.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.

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

    def __init__(self, diagnostics: pd.DataFrame) -> None:
        self.diagnostics = diagnostics

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Plot a fitted calibration.

        Parameters
        ----------
        estimator : estimator
            A fitted :class:`~sklearn_sae.CalibrationTransformer` or
            :class:`~sklearn_sae.UnifiedRegressor`, or a Pipeline or bootstrap around one.
        ax : matplotlib Axes, default=None
            Where to draw; by default a new figure.

        Returns
        -------
        WeightRatioDisplay
            The display.
        """
        for step in steps_of(estimator):
            for part in steps_of(getattr(step, "estimator_", step)):
                if hasattr(part, "diagnostics_"):
                    return cls(part.diagnostics_).plot(ax)
        raise ValueError(
            "estimator has no calibration to show. Pass a fitted CalibrationTransformer, or a "
            "UnifiedRegressor that was fitted on unit rows."
        )

    def plot(self, ax: Any = None) -> Self:
        """Draw on ``ax``, or on a new figure, and return the display."""
        ax = new_axes(ax, (10, 5))
        table = by_sample_size(self.diagnostics, ax)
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
        ax.set_ylabel("Calibrated / design weight: least and greatest")
        add_legend(ax, len(table))
        self.ax_, self.figure_ = ax, ax.figure
        return self
