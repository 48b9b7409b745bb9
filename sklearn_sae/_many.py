"""Many responses on one sample."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils import Bunch

from ._compose.access import estimate_batch, estimates_of, has_batches
from ._compose.fitting import fit_and_analyse, fit_plainly
from ._compose.pipelines import final_step, has_fast_path, regressor_of
from ._core.arrays import Floats
from ._inputs.arguments import AREA_PARAMETERS
from ._inputs.sample.features import warn_if_misaligned
from ._inputs.tables.numbers import read_column
from ._inputs.tables.table import Table
from ._models.analysis import Analysis
from ._utils.messages import collect_warnings, warn, warn_once_each
from .exceptions import VarianceWarning

_COLUMNS = ("estimate", "mse", "lower", "upper")
_BATCH_VALUES = 2**21


def estimate_many(estimator: Any, X: Any, Y: Any, **fit_params: Any) -> Bunch:
    """Fit an estimator to each of many responses that share a sample.

    The results are those of separate fits. But labels are matched and weights
    calibrated once, and the fits run as a batch, which suits simulations and
    surveys with many indicators. That holds for the direct and the linear models.
    Any other, one with a learner, a :class:`BootstrapMSE`, or a Pipeline with a
    step that may look at ``y``, is fitted to one response at a time.

    Parameters
    ----------
    estimator : estimator
        One of this package's regressors, or a Pipeline that ends in one.
    X : table of shape (n_rows, n_columns)
        The covariates of unit rows.
    Y : table of shape (n_rows, n_responses)
        One response in each column.
    **fit_params : dict
        As for the estimator's ``fit``, without step prefixes.

    Returns
    -------
    Bunch
        ``estimate``, ``mse``, ``lower`` and ``upper``: data frames with a row for
        each area and a column for each response.

    See Also
    --------
    sklearn_sae.simulation.model_based_study : Uses it to fit many simulated responses.

    References
    ----------
    Rao, J. N. K. and Molina, I. (2015). *Small Area Estimation*, 2nd edition. Wiley.

    Examples
    --------
    >>> from sklearn_sae import UnifiedRegressor
    >>> from sklearn_sae.datasets import load_schools
    >>> schools = load_schools()
    >>> sample = schools.sample
    >>> result = estimate_many(
    ...     UnifiedRegressor(), sample[["pct_meals"]], sample[["api_1999", "api_2000"]],
    ...     area=sample["county"], sample_weight=sample["weight"], population=schools.census,
    ... )
    >>> result.estimate.shape
    (57, 2)
    """
    if any(fit_params.get(name) is not None for name in AREA_PARAMETERS):
        raise ValueError(
            "estimate_many takes unit rows, since with area rows each response has sampling "
            "variances of its own. Fit those one at a time."
        )
    table = Table(Y, "Y")
    imputing = regressor_of(estimator).missing == "impute"
    responses = np.array([read_column(table, j, imputing) for j in range(table.n_columns)])
    warn_if_misaligned(X=X, Y=Y)
    batched = has_fast_path(estimator) and has_batches(final_step(estimator))
    batched &= not np.isnan(responses).any()  # With gaps, each response has its own rows.
    with collect_warnings() as notes:
        if batched:
            fitted = clone(estimator)
            analysis = fit_and_analyse(fitted, X, responses[0], fit_params)
            index, values = analysis.index, _in_batches(final_step(fitted), analysis, responses)
        else:
            fits = (fit_plainly(clone(estimator), X, y, fit_params) for y in responses)
            tables = [estimates_of(fitted) for fitted in fits]
            index = tables[0].index
            values = np.array([[estimates[name] for estimates in tables] for name in _COLUMNS])
    warn_once_each(notes)
    frames = (pd.DataFrame(part.T, index=index, columns=table.names) for part in values)
    return Bunch(**dict(zip(_COLUMNS, frames, strict=True)))


def _in_batches(regressor: Any, analysis: Analysis, responses: Floats) -> Floats:
    """Return (4, B, published areas)."""
    inputs, parts = analysis.inputs, []
    at_zero: list[bool] = []
    width = len(inputs.x) + 1 + (0 if inputs.replicates is None else len(inputs.replicates.scale))
    size = max(1, _BATCH_VALUES // ((len(inputs.y) + len(inputs.areas.labels)) * width))
    for start in range(0, len(responses), size):
        columns = estimate_batch(regressor, inputs, responses[start : start + size, inputs.rows])
        parts.append([columns[name][:, analysis.published] for name in _COLUMNS])
        at_zero.extend(columns.get("at_zero", []))
    if any(at_zero[1:]):  # The first response has had its own warning.
        warn(
            VarianceWarning,
            f"A variance was estimated as 0 for {sum(at_zero):,} of {len(at_zero):,} responses, "
            "whose estimates are then purely synthetic or direct. method='adjusted_reml' avoids "
            "this.",
        )
    return np.concatenate(parts, axis=1)
