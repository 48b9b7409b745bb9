"""A model's diagnostics in plain words: what looks wrong, what that does, and what to try."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from .._utils.messages import in_areas

# Several tests are read at once, so each must clear a stricter level than the usual 5%.
_LEVEL = 0.005


@dataclass(frozen=True, eq=False)
class Findings:
    """The results that verdicts are drawn from."""

    normality: pd.DataFrame
    agreement: pd.Series
    overdispersed: bool  # which way the goodness of fit errs
    variance: pd.DataFrame
    robust_p_value: float  # of unequal variances, with heavy tails allowed for
    spatial: pd.Series | None  # None if it was not measured, or is in the model
    outliers: pd.Index
    extrapolated: pd.Index
    imprecise: int
    cv_threshold: float


def verdicts(found: Findings) -> list[str]:
    notes = [*_of_variance(found), *_of_fit(found), *_of_shape(found)]
    if len(found.extrapolated):
        notes.append(
            f"The covariates lie outside the sample's range in {in_areas(found.extrapolated)}. "
            "Those estimates are extrapolated, and their MSE takes the model on trust. Check the "
            "population's values, or use a logarithm or cap the covariate."
        )
    notes = notes or ["Nothing looks wrong: the data agree with the model in every check below."]
    if found.imprecise:
        notes.append(
            f"The CV is above {found.cv_threshold:g} for {found.imprecise:,} of the estimates. "
            "Flag or withhold those, or try stronger covariates or larger areas."
        )
    return notes


def _of_variance(found: Findings) -> list[str]:
    if found.variance.empty:
        return []
    notes, (between, trend) = [], (row for _, row in found.variance.iterrows())
    if trend["p_value"] < _LEVEL and not 0.8 < trend["ratio"] < 1.25:
        grows = trend["ratio"] > 1
        notes.append(
            f"The unit variance {'grows' if grows else 'falls'} with the mean, where the model "
            f"takes it to be constant. The MSE is then too small for areas with a "
            f"{'high' if grows else 'low'} mean, perhaps several times. For incomes try "
            "EmpiricalBestRegressor(indicator='mean'), and for rates BinomialRegressor."
        )
    if found.robust_p_value < _LEVEL and between["ratio"] > 1.5:
        notes.append(
            "The unit variance differs between areas, by a factor of about "
            f"{between['ratio']:.2g}. The MSE is then too small where units vary most, and too "
            "large elsewhere. Try FayHerriotRegressor, which uses each area's own variance, or a "
            "transformation."
        )
    return notes


def _of_fit(found: Findings) -> list[str]:
    notes = []
    if found.agreement["identity_p_value"] < _LEVEL:
        notes.append(
            "The direct estimates depart from the model in a pattern: along a curve, or by sample "
            "size. Some areas' estimates are then biased. Try a learner, a transformation, the "
            "areas' means of the covariates as covariates, or the variables behind the design."
        )
    if found.agreement["goodness_of_fit_p_value"] < _LEVEL:
        notes.append(
            "Areas with small samples scatter more than their sampling variances allow, so they "
            "are trusted too much and their MSE is too small. Pass cluster and strata if the "
            "sample has them, or try variance='smoothed'."
            if found.overdispersed
            else "Areas with small samples scatter less than their sampling variances say, so they "
            "are shrunk too far. Check that the variances are squared standard errors."
        )
    if found.spatial is not None and found.spatial["p_value"] < _LEVEL:
        notes.append(
            f"Neighbours have similar area effects (Moran's I is {found.spatial['morans_i']:.2f}). "
            "The estimates could be more precise, and a region's MSE is too small. Try "
            "SpatialFayHerriotRegressor, or a covariate for the region."
        )
    return notes


def _of_shape(found: Findings) -> list[str]:
    table, notes = found.normality, []
    large = (table["skewness"].abs() > 0.5) | (table["kurtosis"].abs() > 1)
    odd = table.index[(table["p_value"] < _LEVEL) & large]
    if len(found.outliers) and len(odd):
        notes.append(
            f"The model does not explain {in_areas(found.outliers)}. Such an area is shrunk too "
            "far, and widens all other intervals. Check its data, or find a covariate for it."
        )
    elif odd.str.startswith("area").any():
        notes.append(
            "The areas' residuals are not normal. The estimates stay unbiased on average, but the "
            "intervals of extreme areas cover too seldom. Try a transformation or more covariates."
        )
    if "unit residuals" in odd:
        notes.append(
            "The units' residuals are skewed or heavy-tailed. That harms means little, but "
            "intervals in small areas, and poverty rates under errors='normal', may be wrong. Try "
            "EmpiricalBestRegressor with its defaults."
        )
    return notes
