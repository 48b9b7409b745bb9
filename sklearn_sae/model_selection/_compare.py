"""Ranking candidate models."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._bootstrap import BootstrapMSE
from .._compose.pipelines import check_candidates, regressor_of
from .._core.arrays import Floats, Ints
from .._inputs.arguments import FIT_PARAMETERS
from .._inputs.sample.features import WEIGHT_COLUMN, read_area
from .._inputs.sample.weights import unused_rows
from .._inputs.tables.labels import Labels, read_labels
from .._inputs.tables.table import Table
from .._utils.messages import collect_warnings, listing
from .._utils.parallel import run_blocks
from .._utils.parameters import check_jobs
from ._contest import BENCHMARK_PARAMETERS, Contest, has_area_rows, is_baseline, rates_of
from ._parts import Part
from ._score import estimates_for, squared_gaps


def compare(
    estimators: Mapping[Any, Any],
    X: Any,
    y: Any,
    *,
    cv: Any = 5,
    n_jobs: int | None = None,
    random_state: Any = None,
    **fit_params: Any,
) -> pd.DataFrame:
    """Rank estimators by the mean squared error of their area estimates.

    With unit rows, each area's units, or whole clusters, are split across folds, and the estimates
    from the rest are compared with the held-out means. With area rows, each direct
    estimate is split into independent parts by data thinning, which needs
    ``sampling_variance`` and follows a candidate's ``sampling_correlation``. Counts with
    ``exposure`` are split at random, event by event, and a candidate that takes no
    ``exposure`` is fitted to the rates. All candidates see the same parts.

    If a candidate estimates a poverty indicator, all are scored on that indicator, at
    one line; those without an ``indicator`` are fitted to its unit values, such as
    ``y < line``. Given ``period``, each area is scored in each period, and a model without periods
    takes each row as an area.

    Parameters
    ----------
    estimators : dict
        Names and estimators: this package's regressors, or Pipelines that end in one.
    X : table of shape (n_rows, n_columns)
        The covariates. A Pipeline may use only some of them.
    y : array-like of shape (n_rows,)
        The responses, or the direct estimates.
    cv : int or splitter, default=5
        The number of folds or, for unit rows, a splitter such as :class:`AreaKFold`.
    n_jobs : int, default=None
        The number of joblib workers; -1 means all cores.
    random_state : int, RandomState or Generator, default=None
        The seed of the split.
    **fit_params : dict
        As for the estimators' ``fit``, without step prefixes. ``region``, and ``by``,
        ``target`` and ``target_variance``, reach the candidates that take them.

    Returns
    -------
    DataFrame
        Indexed by name, best first: ``excess_mse`` over the best, and its standard
        error ``se``. An excess within about two of those is no evidence.

    See Also
    --------
    select_covariates : Choose among columns by the likelihood.
    area_scorer : The same score for ``GridSearchCV``.
    AreaKFold : The folds of unit rows.
    sklearn_sae.diagnose : Check one fitted model.

    References
    ----------
    Neufeld, A., Dharamshi, A., Gao, L. L. and Witten, D. (2024). Data thinning for
    convolution-closed distributions. *Journal of Machine Learning Research*, 25(57), 1-35.

    Wieczorek, J., Guerin, C. and McMahon, T. (2022). K-fold cross-validation for complex
    sample surveys. *Stat*, 11, e454.

    Examples
    --------
    >>> from sklearn_sae import DirectRegressor, UnifiedRegressor
    >>> from sklearn_sae.datasets import load_schools
    >>> schools = load_schools()
    >>> sample = schools.sample
    >>> compare(
    ...     {"direct": DirectRegressor(), "unified": UnifiedRegressor()},
    ...     sample[["pct_meals"]], sample["api_2000"], random_state=0,
    ...     area=sample["county"], sample_weight=sample["weight"], population=schools.census,
    ... ).index.tolist()
    ['unified', 'direct']
    """
    check_candidates(estimators)
    check_jobs(n_jobs)
    params = {name: value for name, value in fit_params.items() if value is not None}
    unknown = [name for name in params if name not in (*FIT_PARAMETERS, *BENCHMARK_PARAMETERS)]
    if unknown:
        raise TypeError(
            f"compare got the fit parameter {listing(unknown)}. It takes the regressors' own "
            "names, without step prefixes: area, sample_weight, population and so on."
        )
    # A bootstrap changes the errors, not the estimates.
    candidates = {
        name: estimator.estimator if isinstance(estimator, BootstrapMSE) else estimator
        for name, estimator in estimators.items()
    }
    whole = Part(X, y, params)
    contest = Contest.of(candidates, whole, _labels(whole, candidates))
    blocks = [(part, 1) for part in contest.parts(cv, random_state)]
    gaps = list(run_blocks(partial(_score, contest), blocks, n_jobs=n_jobs, verbose=0, label=""))
    return _rank(np.array(gaps), list(candidates), contest.area_of_domains)


def _labels(whole: Part, candidates: dict[Any, Any]) -> Labels:
    table, params, area_rows = Table(whole.X, "X"), whole.params, has_area_rows(whole.params)
    columns = [regressor_of(estimator).area_column for estimator in candidates.values()]
    column = (
        None if "area" in params else next((name for name in columns if name is not None), None)
    )
    weight = None if area_rows else params.get("sample_weight")
    unused = unused_rows(table, weight, None if area_rows else whole.y)
    labels = read_area(table.ignoring(unused), params.get("area"), column)[1]
    if labels is None and not area_rows:
        raise ValueError(
            "compare got no area labels. Pass area=..., or set the estimators' area_column."
        )
    if "area" not in params and column is not None and None in columns:
        raise ValueError(
            f"Only some of the estimators have an area_column. Set area_column={column!r} on all "
            "of them, or pass area=..."
        )
    if WEIGHT_COLUMN in (table.names or []):
        raise ValueError(
            f"X has the column '{WEIGHT_COLUMN}', but a fold's weights must be calibrated anew. "
            "Pass the design weights, and put CalibrationTransformer in the candidates' Pipelines."
        )
    return labels or read_labels(
        np.arange(table.n_rows) if table.index is None else table.index, "The index of X"
    )


def _score(contest: Contest, part: Part, _: int) -> Floats:
    """Return (candidates, areas) squared gaps, NaN where there is nothing to compare."""
    assert part.held_out is not None
    (rows, y, weight), labels, gaps = part.held_out, contest.labels, []
    for name, estimator in contest.candidates.items():
        if is_baseline(estimator, part.params):
            direct = rates_of(part)[0] if "exposure" in part.params else part.y
            estimate = direct[np.argsort(labels.codes)]
        else:
            with collect_warnings():
                estimate, places = estimates_for(contest.fit(name, part), labels)
            estimate = np.where(places < 0, np.nan, estimate[places])
        gaps.append(squared_gaps(estimate, labels.codes[rows], contest.values(y), weight))
    return np.array(gaps)


def _rank(gaps: Floats, names: list[Any], area: Ints) -> pd.DataFrame:
    """Average (folds, candidates, domains) as the scorer does; areas are the independent units."""
    scored = ~np.isnan(gaps.sum(axis=1))
    gaps, scored = gaps[scored.any(axis=1)], scored[scored.any(axis=1)]
    n_areas = len(np.unique(area[scored.any(axis=0)]))
    if n_areas < 2:
        raise ValueError(
            "Fewer than 2 areas have both an estimate and held-out data, so nothing can be "
            "compared. Use more areas, or pass a population so that held-out areas get estimates."
        )
    share = scored / scored.sum(axis=1, keepdims=True) / len(scored)
    by_area = np.einsum("fa,fca->ca", share, np.nan_to_num(gaps))
    by_area -= by_area[np.argmin(by_area.sum(axis=1))].copy()
    excess = by_area.sum(axis=1)
    scatter = by_area - np.outer(excess, share.sum(axis=0))
    scatter = np.array([np.bincount(area, each) for each in scatter])
    se = np.sqrt((scatter**2).sum(axis=1) * n_areas / (n_areas - 1))
    index = pd.Index(names, name="estimator", tupleize_cols=False)
    return pd.DataFrame({"excess_mse": excess, "se": se}, index=index).sort_values(
        "excess_mse", kind="stable"
    )
