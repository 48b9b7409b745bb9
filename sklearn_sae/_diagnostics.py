"""Checks of a fitted model, and of whether its estimates are fit to publish."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ._compose import access
from ._compose.pipelines import regressor_of, transform_to_last_step
from ._core.model_tests import bias_test, equal_variance_test, fit_test, morans_i, within_groups
from ._core.residuals import UnitSpread
from ._inputs.neighbors import read_neighbors
from ._inputs.sample.design import read_sampling_units
from ._inputs.sample.features import read_area
from ._inputs.tables.labels import read_labels
from ._inputs.tables.numbers import read_vector
from ._inputs.tables.table import Table
from ._results.layout import added_levels, area_labels, one_row_per_area
from ._results.summary import Report
from ._results.table import coefficient_of_variation
from ._results.verdicts import Findings, verdicts
from ._utils.parameters import check_fraction

_SHAPIRO_LIMIT = 5000  # Its p-values are not reliable beyond.
_OUTLIER_LEVEL = 0.05
_OUTSIDE = 0.25  # In lengths of the sample's range.


@dataclass(frozen=True, repr=False, eq=False)
class Diagnostics(Report):
    """What :func:`diagnose` returns."""

    title: str
    areas: pd.DataFrame
    unit_residuals: np.ndarray | None
    normality: pd.DataFrame
    agreement: pd.Series
    explained_share: float
    outliers: pd.DataFrame
    precision: pd.DataFrame
    # Reports that were pickled without these take the defaults.
    verdicts: tuple[str, ...] = ()
    variance: pd.DataFrame | None = None
    extrapolated: pd.DataFrame | None = None
    spatial: pd.Series | None = None

    def _notes(self) -> list[str]:
        return list(self.verdicts)

    def _sections(self) -> dict[str, pd.DataFrame | pd.Series]:
        sections = {
            "Normality": self.normality,
            "Direct against model estimates": self.agreement,
            "Between-area variance": pd.Series(
                {"share_explained_by_covariates": self.explained_share}
            ),
            "Unit variance": self.variance,
            "Neighbours' area effects": self.spatial,
            "Outlying areas": self.outliers,
            "Extrapolated areas": self.extrapolated,
            "Areas within the CV threshold": self.precision,
        }
        return {heading: table for heading, table in sections.items() if table is not None}


def diagnose(
    estimator: Any,
    X: Any = None,
    y: Any = None,
    *,
    area: Any = None,
    cluster: Any = None,
    neighbors: Any = None,
    indicator: Any = None,
    cv_threshold: float = 0.2,
) -> Diagnostics:
    """Check a fitted model's assumptions and the precision of its estimates.

    Parameters
    ----------
    estimator : estimator
        A fitted model-based regressor, a :class:`BootstrapMSE`, or a Pipeline that
        ends in either.
    X : table of shape (n_rows, n_columns), default=None
        The sample's covariates. With ``y``, unit residuals are checked too.
    y : array-like of shape (n_rows,), default=None
        The sample's responses.
    area : array-like of shape (n_rows,), default=None
        The sample's area labels.
    cluster : array-like of shape (n_rows,), default=None
        The sample's clusters. A model with a cluster effect needs them to test the units.
    neighbors : table, dict, libpysal W or Graph, or GeoDataFrame, default=None
        As for :class:`SpatialFayHerriotRegressor`; by default the model's own, if any.
    indicator : str, default=None
        Which of several indicators the tables are of; by default the first.
    cv_threshold : float, default=0.2
        The largest coefficient of variation that is fit to publish.

    Returns
    -------
    Diagnostics
        It prints as text or HTML, and has these attributes:

        - ``verdicts``: what looks wrong, what that does and what to try, in words.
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
    >>> diagnose(model, cv_threshold=0.1).precision["estimated"].to_dict()
    {'direct': 40, 'model': 57}
    """
    check_fraction("cv_threshold", cv_threshold, example=0.2)
    table, regressor = access.estimates_of(estimator), regressor_of(estimator)
    if not access.is_model(regressor):
        raise TypeError(
            f"{type(regressor).__name__} has no model to check. Pass a model such as "
            "UnifiedRegressor; its diagnostics cover the direct estimates too."
        )
    record = access.record_of(regressor)
    residuals, spread, table = (
        record.residuals,
        record.unit_spread,
        table.assign(distance=record.outside),
    )
    assert residuals is not None
    if indicator is not None or "indicator" in added_levels(table.index):
        table = one_row_per_area(table, table.index[0][0] if indicator is None else indicator, None)
    sampled = table[table["direct"].notna()]
    gap = sampled["direct"] - sampled["estimate"]
    areas = sampled[["n", "direct", "estimate"]].assign(
        standardized_effect=regressor.standardized_effects_,
        standardized_residual=gap / np.sqrt(sampled["direct_mse"].replace(0, np.nan)),
        design_effect=sampled["n"] / sampled["effective_sample_size"],
    )
    noisiest = np.argsort(-residuals.noise, kind="stable")[: (len(residuals.z) + 1) // 2]
    shapes = {"area effects": _normality(residuals.z)}
    shapes["area residuals"] = _normality(residuals.z[noisiest])
    unit_residuals = None
    if X is not None or y is not None:
        unit_residuals, shape = _check_units(estimator, X, y, area, cluster)
        shapes |= {} if shape is None else {"unit residuals": shape}

    fit_p_value, fit_score = fit_test(residuals)
    variance, robust_p_value = _unit_variance(spread)
    own = getattr(regressor, "neighbors", None)
    spatial = _moran(regressor, table.index, own if neighbors is None else neighbors)
    limit = stats.norm.isf(_OUTLIER_LEVEL / 2 / len(areas))
    outliers = areas[areas["standardized_effect"].abs() > limit]
    extrapolated = table.loc[table["distance"] > _OUTSIDE, ["n", "estimate", "distance"]]
    found = Findings(
        normality=pd.DataFrame.from_dict(shapes, "index"),
        agreement=_agreement(sampled, bias_test(residuals), fit_p_value),
        overdispersed=fit_score > 0,
        variance=variance,
        robust_p_value=robust_p_value,
        spatial=spatial if own is None else None,
        outliers=outliers.index,
        extrapolated=extrapolated.index,
        imprecise=int((table["cv"] > cv_threshold).sum()),
        cv_threshold=cv_threshold,
    )
    return Diagnostics(
        title=f"Diagnostics of {type(regressor).__name__}",
        areas=areas,
        unit_residuals=unit_residuals,
        normality=found.normality,
        agreement=found.agreement,
        explained_share=regressor.summary().statistics["explained_share"],
        outliers=outliers,
        precision=_precision(table, cv_threshold),
        verdicts=tuple(verdicts(found)),
        variance=None if variance.empty else variance,
        extrapolated=extrapolated,
        spatial=spatial,
    )


def _precision(table: pd.DataFrame, threshold: float) -> pd.DataFrame:
    sampled = table[table["direct"].notna()]
    direct = coefficient_of_variation(
        *(sampled[name].to_numpy() for name in ("direct", "direct_mse"))
    )
    rows = {
        name: {
            "threshold": threshold,
            "within": int((cv <= threshold).sum()),
            "estimated": len(cv),
            "median_cv": np.median(cv),
        }
        for name, cv in {"direct": direct, "model": table["cv"].to_numpy()}.items()
    }
    return pd.DataFrame.from_dict(rows, "index")


def _check_units(
    estimator: Any, X: Any, y: Any, area: Any, cluster: Any
) -> tuple[np.ndarray | None, dict[str, Any] | None]:
    """Return the standardized unit residuals and their normality, if they should be normal."""
    if X is None or y is None:
        raise ValueError("Unit residuals need both X and y. Pass both, or neither.")
    regressor, seen = transform_to_last_step(estimator, X)
    table = Table(seen, "X")
    y = read_vector(y, "y", table.n_rows, gaps_allowed=True)
    residuals = access.unit_residuals(regressor, seen, y, area)
    if residuals is None:
        return None, None
    labels, known = read_area(table, area, regressor.area_column)[1], ~np.isnan(residuals)
    codes = np.zeros(table.n_rows, dtype=np.intp) if labels is None else labels.codes
    if (units := read_sampling_units(cluster, None, codes)) is not None:
        codes = units.psu
    within = within_groups(residuals[known], codes[known])
    shape = _normality(within if len(within) else residuals)
    if cluster is None and getattr(regressor, "cluster_variance_", 0) > 0:
        shape["p_value"] = np.nan  # The test takes the residuals to be independent.
    return residuals / (np.nanstd(residuals) or 1.0), shape


def _unit_variance(spread: UnitSpread | None) -> tuple[pd.DataFrame, float]:
    if spread is None or not spread.df.any():
        return pd.DataFrame(), np.nan
    p_value, robust_p_value, ratio = equal_variance_test(spread)
    rows = {
        "differs between areas": [ratio, p_value],
        "changes with the mean": [np.exp(2 * spread.growth), 2 * stats.norm.sf(abs(spread.trend))],
    }
    return pd.DataFrame.from_dict(rows, "index", columns=["ratio", "p_value"]), robust_p_value


def _moran(regressor: Any, index: pd.Index, neighbors: Any) -> pd.Series | None:
    if neighbors is None:
        return None
    effects = regressor.standardized_effects_
    areas = read_labels(area_labels(index), "The index of estimates_").values
    place = areas.to_flat_index().get_indexer(area_labels(effects.index).to_flat_index())
    counts = np.bincount(place[place >= 0], minlength=len(areas))
    seen = np.flatnonzero(counts)
    means = np.bincount(place[place >= 0], effects[place >= 0])[seen] / counts[seen]
    links = read_neighbors(neighbors, areas, regressor.area_column)
    return pd.Series(morans_i(means, links[seen][:, seen]), ["morans_i", "p_value"])


def _normality(values: Any) -> dict[str, Any]:
    values = np.asarray(values)[np.isfinite(values)]
    name, test = (
        ("Shapiro-Wilk", stats.shapiro)
        if len(values) <= _SHAPIRO_LIMIT
        else ("D'Agostino", stats.normaltest)
    )
    numbers = [np.nan] * 4
    if len(values) >= 3 and np.ptp(values) > 1e-9:
        numbers = [stats.skew(values), stats.kurtosis(values), *test(values)]
    keys = ("skewness", "kurtosis", "statistic", "p_value")
    return {"n": len(values), "test": name, **dict(zip(keys, map(float, numbers), strict=True))}


def _agreement(sampled: pd.DataFrame, bias_p_value: float, fit_p_value: float) -> pd.Series:
    direct, model = sampled["direct"].to_numpy(), sampled["estimate"].to_numpy()
    intercept = slope = np.nan
    if len(direct) > 2 and np.ptp(model) > 1e-12 * np.abs(model).max():
        slope = np.cov(model, direct)[0, 1] / model.var(ddof=1)
        intercept = direct.mean() - slope * model.mean()
    variance = (sampled["direct_mse"] + sampled["mse"]).to_numpy()
    terms = (direct - model)[variance > 0] ** 2 / variance[variance > 0]
    values = {
        "intercept": intercept,
        "slope": slope,
        "identity_p_value": bias_p_value,
        "goodness_of_fit": terms.sum(),
        "degrees_of_freedom": len(terms),
        "goodness_of_fit_p_value": fit_p_value,
    }
    return pd.Series(values, dtype=float)
