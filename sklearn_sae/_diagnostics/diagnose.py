"""The function that runs every check, and puts the results into words."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._compose import access
from .._compose.pipelines import regressor_of
from .._core.model_tests import bias_test, fit_test
from .._results import verdicts
from .._results.layout import added_levels, one_row_per_area, rows_at
from .._utils.parameters import check_fraction
from . import tables
from .data import Data, read_arguments, read_regions
from .report import Diagnostics
from .shared import moran, shared_table
from .totals import IndicatorRows, check_totals, weights_of

_OUTLIER_LEVEL = 0.05
_OUTSIDE = 0.25  # In lengths of the sample's range.


def diagnose(
    estimator: Any,
    X: Any = None,
    y: Any = None,
    *,
    area: Any = None,
    cluster: Any = None,
    region: Any = None,
    neighbors: Any = None,
    indicator: Any = None,
    cv_threshold: float = 0.2,
    **fit_params: Any,
) -> Diagnostics:
    """Check a fitted model's assumptions and the precision of its estimates.

    Parameters
    ----------
    estimator : estimator
        A fitted model-based regressor, a wrapper such as :class:`BootstrapMSE`, or a
        Pipeline that ends in either.
    X : table of shape (n_rows, n_columns), default=None
        The sample's covariates. With ``y``, unit residuals are checked too.
    y : array-like of shape (n_rows,), default=None
        The sample's responses.
    area : array-like of shape (n_rows,), default=None
        The sample's area labels.
    cluster : array-like of shape (n_rows,), default=None
        The sample's clusters. A model with a cluster effect needs them to test the units.
    region : Series, dict, str or array-like, default=None
        Each area's region: by area, or the name of a level of the areas' labels. With
        ``X`` and ``y`` it may also be by row, or the name of a column of ``population``.
    neighbors : table, dict, libpysal W or Graph, or GeoDataFrame, default=None
        As for :class:`SpatialFayHerriotRegressor`; by default the model's own, if any.
    indicator : str, default=None
        One of several indicators. By default the verdicts and ``totals`` cover all,
        and the tables by area are of the first.
    cv_threshold : float, default=0.2
        The largest coefficient of variation that is fit to publish.
    **fit_params : dict
        Any other parameters of ``fit``, so that one dict serves both. Given ``X``,
        ``y`` and ``population``, ``covariates`` compares those, unless the model has a
        learner. Otherwise it compares the ones that ``fit`` was given.

    Returns
    -------
    Diagnostics
        It prints as text or HTML, and has these attributes:

        - ``verdicts``: what looks wrong, what that does and what to try, in words.
        - ``concerns``: the same without the all-clear and the count of large CVs.
        - ``covariates``: each covariate's weighted mean in the ``sample`` against the
          ``population``'s, and the ``effect`` of the difference on y; or None.
        - ``totals``: ``direct`` against ``model`` estimates over the sampled areas:
          overall, by region and period, and by thirds of the synthetic estimate and of
          the sample size. The row "own residuals" leaves the population out of it.
        - ``shared``: the correlation of area effects within regions, within the first
          part of the areas' labels, and within periods; or None.
        - ``indicator``: the one of several that the tables by area are of, or None.
        - ``areas``: for each sampled area its ``standardized_effect``; its
          ``standardized_residual``, direct less model over the direct standard error;
          and its ``design_effect``.
        - ``unit_residuals``: those over their standard deviation, or None.
        - ``normality``: skewness, excess kurtosis and a test, for all areas' standardized
          residuals from the regression, for those of the half with the most sampling
          error, and for the units' residuals within areas.
        - ``agreement``: the regression of direct on model estimates, and the
          goodness-of-fit statistic of Brown et al. (2001). The p-values allow for
          shrinkage: ``identity_p_value`` tests for bias along a curve or by precision,
          and ``goodness_of_fit_p_value`` for wrong sampling variances.
        - ``variance``: tests that the unit variance differs between areas or changes
          with the mean, each with the ``ratio`` of a high to a low one; or None.
        - ``spatial``: Moran's I of the area effects and its test, given neighbours.
        - ``extrapolated``: areas whose covariates lie outside the sample's range.
        - ``explained_share``: the covariates' share of the between-area variance.
        - ``outliers``: areas whose effect is beyond the Bonferroni limit at 5%.
        - ``precision``: how many direct and model estimates meet ``cv_threshold``.

    See Also
    --------
    sklearn_sae.plotting.ResidualDisplay : The residuals as plots.
    sklearn_sae.model_selection.compare : Models' errors on held-out data.

    References
    ----------
    Brown, G., Chambers, R., Heady, P. and Heasman, D. (2001). Evaluation of small area
    estimation methods: an application to unemployment estimates from the UK LFS.
    Proceedings of Statistics Canada Symposium 2001.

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
    >>> report = diagnose(model, cv_threshold=0.1)
    >>> report.precision["estimated"].to_dict()
    {'direct': 40, 'model': 57}
    >>> bool(report.covariates.loc["pct_meals", "p_value"] > 0.05)
    True
    """
    check_fraction("cv_threshold", cv_threshold, example=0.2)
    table, regressor = access.estimates_of(estimator), regressor_of(estimator)
    if not access.is_model(regressor):
        raise TypeError(
            f"{type(regressor).__name__} has no model to check. Pass a model such as "
            "UnifiedRegressor; its diagnostics cover the direct estimates too."
        )
    record, named = (
        access.record_of(regressor),
        {"area": area, "cluster": cluster, "region": region},
    )
    arguments = read_arguments(estimator, fit_params | named)
    data, checks = Data.of(estimator, X, y, arguments), record.survey_checks
    checks = replace(checks, covariates=(data and data.covariates()) or checks.covariates)
    if not table["estimate"].equals(regressor.estimates_["estimate"]):
        checks = replace(checks, own=None, remedy=verdicts.CHECK_TARGETS)
    residuals = record.residuals
    assert residuals is not None

    indicators = _by_indicator(
        table.assign(
            distance=record.outside,
            synthetic=regressor.synthetic_.to_numpy(),
            weight=weights_of(regressor, checks),
            additive=access.additive_rows(estimator),
        ),
        indicator,
    )
    table = indicators[0].table
    sampled = table[table["direct"].notna()]
    regions = read_regions(arguments.region, table, data)
    gap = sampled["direct"] - sampled["estimate"]
    areas = sampled[["n", "direct", "estimate"]].assign(
        standardized_effect=regressor.standardized_effects_,
        standardized_residual=gap / np.sqrt(sampled["direct_mse"].replace(0, np.nan)),
        design_effect=sampled["n"] / sampled["effective_sample_size"],
    )
    noisiest = np.argsort(-residuals.noise, kind="stable")[: (len(residuals.z) + 1) // 2]
    shapes = {"area effects": tables.normality(residuals.z)}
    shapes["area residuals"] = tables.normality(residuals.z[noisiest])
    unit_residuals, shape = (None, None) if data is None else data.unit_residuals()
    shapes |= {} if shape is None else {"unit residuals": shape}

    fit_p_value, fit_score = fit_test(residuals)
    variance, robust_p_value = tables.unit_variance(record.unit_spread)
    own = getattr(regressor, "neighbors", None)
    spatial = moran(regressor, table.index, own if neighbors is None else neighbors)
    limit = stats.norm.isf(_OUTLIER_LEVEL / 2 / len(areas))
    outliers = areas[areas["standardized_effect"].abs() > limit]
    extrapolated = table.loc[table["distance"] > _OUTSIDE, ["n", "estimate", "distance"]]
    found = verdicts.Findings(
        normality=pd.DataFrame.from_dict(shapes, "index"),
        agreement=tables.agreement(sampled, bias_test(residuals), fit_p_value),
        overdispersed=fit_score > 0,
        variance=variance,
        robust_p_value=robust_p_value,
        spatial=spatial if own is None else None,
        outliers=outliers.index,
        extrapolated=extrapolated.index,
        covariates=checks.covariates,
        shared=shared_table(regressor.standardized_effects_.reindex(table.index), regions),
        models_regions=own is not None or getattr(regressor, "region_variance_", 0) > 0,
        first_level=table.index.names[0],
        survey_correction=getattr(regressor, "survey_correction", None),
        any_error_shape=getattr(regressor, "errors", None) == "empirical",
        finite_ratio=tables.finite_population_ratio(regressor, table),
    )
    test = getattr(record.model, "survey_test", None)
    totals, of_totals = check_totals(indicators, checks, test, regions)
    imprecise = {each.name: int((each.table["cv"] > cv_threshold).sum()) for each in indicators}
    concerns = verdicts.concerns(found, of_totals)
    return Diagnostics(
        title=f"Diagnostics of {type(regressor).__name__}",
        areas=areas,
        unit_residuals=unit_residuals,
        normality=found.normality,
        agreement=found.agreement,
        explained_share=record.statistics["explained_share"],
        outliers=outliers,
        precision=tables.precision(table, cv_threshold),
        verdicts=tuple(verdicts.conclude(concerns, imprecise, cv_threshold)),
        variance=None if variance.empty else variance,
        extrapolated=extrapolated,
        spatial=spatial,
        concerns=tuple(concerns),
        covariates=None if checks.covariates is None else checks.covariates.table(),
        totals=totals,
        shared=found.shared,
        indicator=indicators[0].name,
    )


def _by_indicator(table: pd.DataFrame, chosen: Any) -> list[IndicatorRows]:
    """Return the rows of the chosen indicator, or of each."""
    index = table.index
    if chosen is None and "indicator" not in added_levels(index):
        return [IndicatorRows(None, 0, table)]
    wanted = index if chosen is None else index[rows_at(index, "indicator", chosen)]
    return [
        IndicatorRows(name, place, one_row_per_area(table, name, None))
        for place, name in enumerate(index.unique("indicator"))
        if name in wanted.unique("indicator")
    ]
