"""What is estimated: whether it is a rate, and which rows of a table to show."""

from __future__ import annotations

from typing import Any

import pandas as pd

from .._compose import access
from .._compose.pipelines import regressor_of
from .._inputs.indicators import read_indicators
from .._results.layout import added_levels, one_row_per_area, rows_at
from .._utils.messages import listing, quote, warn
from .._utils.parameters import check_flag
from ..exceptions import LabelWarning


def is_rate(estimator: Any, indicator: Any = None) -> bool:
    """Tell whether the estimates are shares. A Gini lies in [0, 1] too, but is no share."""
    index, row = access.estimates_of(estimator).index, 0
    if indicator is not None:
        row = int(rows_at(index, "indicator", indicator).argmax())
    if (asked := getattr(regressor_of(estimator), "indicator", None)) is not None:
        labels, indicators = read_indicators(asked)
        return indicators[0 if labels is None else labels.index(index[row][0])].uses_line
    bounded = tuple(access.bounds_of(estimator)[:, row]) == (0, 1)
    return bounded or access.record_of(estimator).binary_response


def as_percent(percent: Any, estimator: Any, indicator: Any) -> bool:
    """Settle a ``percent`` whose default is None."""
    if percent is None:
        return is_rate(estimator, indicator)
    check_flag("percent", percent)
    return bool(percent)


def one_indicator(table: Any) -> Any:
    """Refuse several indicators, for a Display that has no parameter to choose one by."""
    if isinstance(table, pd.DataFrame | pd.Series) and "indicator" in added_levels(table.index):
        found = table.index.unique("indicator")
        if len(found) > 1:
            raise ValueError(
                f"The table has several indicators: {listing(found)}. Choose one, as in "
                f"table.xs({quote(found[0])}, level='indicator')."
            )
    return table


def rows_to_plot(table: Any, indicator: Any, period: Any, needed: str) -> pd.DataFrame:
    """Pick one indicator and period. Several periods share a scale, so they only get a warning."""
    if not isinstance(table, pd.DataFrame):
        raise TypeError(
            f"estimates must be a data frame; got a {type(table).__name__}. For a fitted "
            "estimator, call the Display's from_estimator."
        )
    if needed not in table:
        raise ValueError(
            f"estimates has no column {needed!r}; it has {listing(table.columns)}. Pass an "
            "estimator's estimates_, or the result of aggregate or benchmark."
        )
    if period is None and "period" in added_levels(table.index):
        periods = table.index.unique("period")
        if len(periods) > 1:
            warn(
                LabelWarning,
                f"The plot mixes several periods: {listing(periods)}. Choose one, as in "
                f"period={quote(periods[-1])}.",
            )
            names = [*table.index.names[:-1], None]
            table = table.rename_axis(names)
    return one_row_per_area(table, indicator, period)
