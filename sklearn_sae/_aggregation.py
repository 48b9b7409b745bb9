"""Sums and differences of estimates, with errors that allow for what the estimates share."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from ._compose import access
from ._compose.pipelines import final_step
from ._core.arrays import Floats, Ints
from ._inputs.tables.labels import read_labels
from ._results.layout import added_levels, area_labels, rows_at
from ._results.regions import complete_column, read_regions
from ._results.table import bounded_columns, normal_quantile
from ._utils.messages import listing
from ._utils.parameters import check_flag


def aggregate(
    estimator: Any, weights: Any, *, by: Any = None, total: bool = False, indicator: Any = None
) -> pd.DataFrame:
    """Roll a fitted estimator's areas up into regions, as means or as totals.

    Areas share the error of the coefficients, and perhaps clusters or neighbours, so
    a region's MSE is not a weighted sum of theirs. This allows for it, by formula or
    from a bootstrap's replicates. Each indicator and period is rolled up on its own.

    Parameters
    ----------
    estimator : estimator
        A fitted regressor or :class:`BootstrapMSE`, or a Pipeline that ends in one.
    weights : Series or dict by area, or str
        Each area's weight, usually its population size, or the column of ``estimates_``
        that has it. Over time they may be given by (area, period).
    by : Series or dict by area, or str, default=None
        Each area's region, or the index level of ``estimates_`` that has it. By default
        all areas make one region, ``"all"``.
    total : bool, default=False
        Give the weighted sum, such as the number of poor people, and not the mean.
    indicator : str, default=None
        Roll up only this one of several indicators.

    Returns
    -------
    DataFrame
        A row for each region: ``n``, ``estimate``, ``mse``, ``cv``, and the normal
        interval ``lower`` to ``upper``, cut to the quantity's range.

    Examples
    --------
    >>> from sklearn_sae import UnifiedRegressor
    >>> from sklearn_sae.datasets import load_schools
    >>> schools = load_schools()
    >>> sample = schools.sample
    >>> model = UnifiedRegressor().fit(
    ...     sample[["pct_meals"]], sample["api_2000"], area=sample["county"],
    ...     sample_weight=sample["weight"], population=schools.census,
    ... )
    >>> state = aggregate(model, schools.census["county"].value_counts())
    >>> round(float(state.loc["all", "estimate"]))
    657
    """
    check_flag("total", total)
    table = _estimates(estimator)
    rows = np.arange(len(table))
    if indicator is not None:
        rows = rows[rows_at(table.index, "indicator", indicator)]
    _refuse_what_does_not_add_up(table.index[rows], ~access.additive_rows(estimator)[rows])
    regions = read_regions(table.iloc[rows], weights, by)
    factor = regions.weight if total else regions.share
    counted = factor > 0
    low, high = (
        regions.sum(factor * np.where(counted, end[rows], 0.0))
        for end in access.bounds_of(estimator)
    )
    columns = _combine(
        estimator, regions.codes[counted], rows[counted], factor[counted], (low, high)
    )
    n = regions.sum(table["n"].to_numpy(float)[rows]).astype(table["n"].dtype)
    return pd.DataFrame({"n": n} | columns, regions.index)


def period_change(estimator: Any, start: Any, end: Any) -> pd.DataFrame:
    """Give each area's change between two periods, with its error.

    The two estimates share their area's effect and much else, so the change's MSE is
    far from the sum of theirs.

    Parameters
    ----------
    estimator : estimator
        A fitted :class:`RaoYuRegressor`, or a :class:`BootstrapMSE` or a Pipeline around one.
    start, end : label
        Two periods of ``estimates_``.

    Returns
    -------
    DataFrame
        A row for each area that has both: ``estimate``, the later less the earlier, its
        ``mse`` and ``cv``, and the normal interval ``lower`` to ``upper``.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_sae import RaoYuRegressor
    >>> rng = np.random.default_rng(0)
    >>> area, year = np.divmod(np.arange(200), 5)
    >>> y = rng.normal(size=(40, 5)).cumsum(axis=1).ravel() + rng.normal(size=200)
    >>> model = RaoYuRegressor().fit(
    ...     year[:, None], y, area=area, period=2020 + year, sampling_variance=np.ones(200)
    ... )
    >>> period_change(model, 2023, 2024).shape
    (40, 5)
    """
    index = _estimates(estimator).index
    if "period" not in added_levels(index):
        raise ValueError(
            "period_change needs a model of several periods. Fit RaoYuRegressor to all of them."
        )
    areas = read_labels(area_labels(index), "The index of estimates_")
    rows = np.full((2, len(areas.values)), -1)
    for own, period in zip(rows, (start, end), strict=True):
        chosen = np.flatnonzero(rows_at(index, "period", period))
        own[areas.codes[chosen]] = chosen
    both = np.flatnonzero((rows >= 0).all(axis=0) & (rows[0] != rows[1]))
    if not len(both):
        raise ValueError(
            "start and end must be two different periods that some area has rows for. For a "
            "period without data, fit with rows whose y is NaN."
        )
    sign, pairs = np.repeat([-1.0, 1.0], len(both)), np.tile(np.arange(len(both)), 2)
    columns = _combine(estimator, pairs, rows[:, both].ravel(), sign, (-np.inf, np.inf))
    return pd.DataFrame(columns, areas.values[both])


def _estimates(estimator: Any) -> pd.DataFrame:
    if isinstance(estimator, pd.DataFrame):
        raise TypeError(
            "estimator must be the fitted estimator, not its estimates_: the table does not say "
            "what the areas' errors share."
        )
    return access.estimates_of(estimator)


def _refuse_what_does_not_add_up(index: pd.Index, refused: Any) -> None:
    if not refused.any():
        return
    which, fix = "The indicator", "Fit with the regions as areas"
    if "indicator" in added_levels(index):
        which += " " + listing(index[refused].unique("indicator"))
        if not refused.all():
            fix += f", or choose another, as in indicator={index[~refused][0][0]!r}"
    raise ValueError(
        f"{which} does not add up: a region's value is no weighted mean of its areas', as it is "
        f"for the mean, the head count, the gap and the severity. {fix}."
    )


def _combine(
    estimator: Any, group: Ints, rows: Ints, factor: Floats, bounds: tuple[Any, Any]
) -> dict[str, Floats]:
    """Return the columns of the sums, by ``group``, of ``factor`` times some rows' estimates."""
    last = final_step(estimator)
    table = last.estimates_
    needed = np.bincount(rows, minlength=len(table)) > 0
    weights = csr_array((factor, (group, rows)), shape=(group.max() + 1, len(table)))
    estimate = weights @ complete_column(table, "estimate", needed)
    mse = weights.power(2) @ complete_column(table, "mse", needed)
    between = access.joint_errors_of(estimator).between_domains(weights) * (np.bincount(group) > 1)
    mse = np.maximum(mse + between, 0.0)
    half_width = normal_quantile(last.confidence_level) * np.sqrt(mse)
    return {"estimate": estimate} | bounded_columns(estimate, mse, half_width, bounds)
