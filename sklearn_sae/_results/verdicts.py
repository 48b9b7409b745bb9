"""A model's diagnostics in plain words: what looks wrong, what that does, and what to try."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._utils.messages import count, in_areas, listing, quote
from .survey import LARGE, LEVEL, CovariateGaps, Disagreement, SurveyChecks

# Several tests are read at once, so each must clear a stricter level than the usual 5%.
_LEVEL = 0.005
_MUCH_TOO_SMALL = 1.5  # An MSE short by this factor takes a 95% interval's coverage to 89%.

CHECK_TARGETS = "The estimates were benchmarked, so check that the targets measure the same thing."
_USE_REGION = "Try HierarchicalBayesRegressor, with region=... in fit, or Benchmarked by region."
_USE_PERIOD = "Add the period to X as a categorical covariate."
_FOR_GROWING_VARIANCE = (
    "Try HierarchicalBayesRegressor or, for incomes, EmpiricalBestRegressor(indicator='mean'), and "
    "for rates BinomialRegressor."
)
_FOR_UNEQUAL_VARIANCE = (
    "Try HierarchicalBayesRegressor or FayHerriotRegressor, which use each area's own variance, or "
    "a transformation."
)
_FOR_THIRDS = {
    True: "Try a learner, a transformation, or HierarchicalBayesRegressor, whose line can bend.",
    False: "Add the variables behind the design as covariates, such as the areas' sizes.",
}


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
    covariates: CovariateGaps | None
    shared: pd.DataFrame | None
    models_regions: bool  # whether the model lets areas share effects already
    first_level: Any  # the name of the first part of the areas' labels
    survey_correction: bool | None  # None unless it is the poverty model
    any_error_shape: bool  # whether the units' errors need not be normal
    finite_ratio: pd.Series | None  # the MSE for an area's actual units, over the reported one


def concerns(found: Findings, of_totals: dict[Any, list[str]]) -> list[str]:
    """Join the verdicts on the model with each indicator's own. A lone indicator is None."""
    first = _of_covariates(found)
    rest = [
        *(*_of_finite_population(found), *_of_shared(found), *_of_variance(found)),
        *(*_of_fit(found), *_of_shape(found), *_of_extrapolation(found)),
    ]
    if None not in of_totals:
        names = list(of_totals)
        every = (
            f"{quote(names[0])} as for every indicator"
            if len(names) == 1
            else f"every indicator ({listing(names)})"
        )
        first, rest = ([_about(every, note) for note in notes] for notes in (first, rest))
    own = [_of_indicator(name, note) for name, notes in of_totals.items() for note in notes]
    return [*first, *own, *rest]


def conclude(concerns: list[str], imprecise: dict[Any, int], threshold: float) -> list[str]:
    """Give the all-clear if there is no concern, and count each indicator's large CVs."""
    subject = "" if None in imprecise else f" with {listing(list(imprecise))}"
    clear = f"Nothing looks wrong{subject}: the data agree with the model in every check below."
    return (concerns or [clear]) + [
        _of_indicator(
            name,
            f"The CV is above {threshold:g} for {number:,} of the estimates. "
            "Flag or withhold those, or try stronger covariates or larger areas.",
        )
        for name, number in imprecise.items()
        if number
    ]


def _about(subject: str, note: str) -> str:
    return f"For {subject}, {note[0].lower()}{note[1:]}"


def _of_indicator(name: Any, note: str) -> str:
    return note if name is None else _about(quote(name), note)


def _of_covariates(found: Findings) -> list[str]:
    message = found.covariates and found.covariates.message()
    return [message] if message else []


def of_totals(totals: pd.DataFrame, checks: SurveyChecks) -> list[str]:
    """Judge one indicator's totals. A gap in all areas is not repeated for their groups."""
    if checks.own is not None and checks.own.matters:
        return [checks.own.message(checks.remedy)]
    notes = []
    totals = totals[totals["model"].notna()]
    for by in totals.index.unique("by"):
        rows = totals[totals.index.get_level_values("by") == by]
        large = rows["difference"].abs() > LARGE * rows["typical_error"]
        off = rows[large & (rows["p_value"] * len(rows) < LEVEL)].sort_values("p_value")
        if off.empty:
            continue
        groups, worst = [key[1] for key in off.index], off.iloc[0]
        figures = f"{worst['model']:.4g} against the survey's {worst['direct']:.4g}"
        if by == "overall":
            return [_of_overall_total(figures, checks)]
        if by in ("region", "period"):
            fix = _USE_REGION if by == "region" else _USE_PERIOD
            notes.append(
                f"The model misses the survey's own figure in {count(len(groups), by)} "
                f"({listing(groups)}): for {quote(groups[0])} it gives {figures}, which is more "
                f"than chance allows. The areas there share that error. {fix}"
            )
        else:
            notes.append(
                f"In the {groups[0]} of areas by {by}, the model gives {figures}, which is more "
                "than chance allows. The estimates of such areas are biased, and the MSE does not "
                f"include that. {_FOR_THIRDS[by == 'synthetic estimate']}"
            )
    return notes


def _of_overall_total(figures: str, checks: SurveyChecks) -> str:
    start = f"Over all sampled areas the model gives {figures}, which is more than chance allows."
    if checks.covariates is not None and checks.covariates.message():
        return f"{start} The covariates that differ from the population's are the likely cause."
    return f"{start} The MSE does not include a bias that all areas share. {checks.remedy}"


def of_poverty(own: Disagreement, spread: float, spread_p_value: float) -> str:
    """Say how a poverty model, which has found that it does, disagrees with its sample."""
    ways = []
    if own.p_value < _LEVEL:
        ways.append(f"on average it is {abs(own.gap):.2g} too {'low' if own.gap > 0 else 'high'}")
    if spread_p_value < _LEVEL or not ways:
        ways.append(
            f"areas depart from it by about {spread:.2g}, as when their incomes differ in spread"
        )
    return (
        f"The model disagrees with its own sample by more than chance allows: "
        f"{', and '.join(ways)}. The intervals then cover too seldom. Use survey_correction=True."
    )


def _of_shared(found: Findings) -> list[str]:
    if found.shared is None:
        return []
    notes, shared = [], found.shared
    for within, row in shared[
        (shared["p_value"] < _LEVEL) & (shared["correlation"] > 0.02)
    ].iterrows():
        size = f"(their correlation is {row['correlation']:.2f})"
        if within == "period":
            notes.append(
                f"The areas rise and fall together from period to period {size}, where the model "
                f"takes them to be independent. The MSE of a period's total is then too small. "
                f"{_USE_PERIOD}"
            )
        elif not found.models_regions:
            name = "region" if within == "region" else "first part of their labels"
            level = (
                "" if within == "region" or found.first_level is None else quote(found.first_level)
            )
            notes.append(
                f"Areas with the same {name} have similar effects {size}, where the model takes "
                "them to be independent. The estimates could be more precise, and the MSE of their "
                f"total is too small. Try HierarchicalBayesRegressor, with region={level or '...'} "
                "in fit."
            )
    return notes


def _of_finite_population(found: Findings) -> list[str]:
    if found.finite_ratio is None:
        return []
    ratio = found.finite_ratio.dropna().sort_values(ascending=False)
    short = ratio[ratio > _MUCH_TOO_SMALL]
    if short.empty or (len(short) < 0.1 * len(ratio) and short.iloc[0] < 2 * _MUCH_TOO_SMALL):
        return []
    return [
        "The MSE is that of the model's expected mean. For the mean of an area's actual units it "
        f"is much too small in {in_areas(short.index)}, which have few units: by a factor of up to "
        f"{short.iloc[0]:.1f}. If that mean is what you publish, use finite_population=True."
    ]


def _of_extrapolation(found: Findings) -> list[str]:
    if not len(found.extrapolated):
        return []
    return [
        f"The covariates lie outside the sample's range in {in_areas(found.extrapolated)}. "
        "Those estimates are extrapolated, and their MSE takes the model on trust. Check the "
        "population's values, or use a logarithm or cap the covariate."
    ]


def _of_variance(found: Findings) -> list[str]:
    if found.variance.empty or found.survey_correction:
        return []
    for_poverty = None if found.survey_correction is None else "Try survey_correction=True."
    notes, (between, trend) = [], (row for _, row in found.variance.iterrows())
    if trend["p_value"] < _LEVEL and not 0.8 < trend["ratio"] < 1.25:
        grows = trend["ratio"] > 1
        notes.append(
            f"The unit variance {'grows' if grows else 'falls'} with the mean, where the model "
            f"takes it to be constant. The MSE is then too small for areas with a "
            f"{'high' if grows else 'low'} mean, perhaps several times. "
            + (for_poverty or _FOR_GROWING_VARIANCE)
        )
    if found.robust_p_value < _LEVEL and between["ratio"] > 1.5:
        notes.append(
            "The unit variance differs between areas, by a factor of about "
            f"{between['ratio']:.2g}. The MSE is then too small where units vary most, and too "
            f"large elsewhere. {for_poverty or _FOR_UNEQUAL_VARIANCE}"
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
    if "unit residuals" in odd and not found.any_error_shape:
        notes.append(
            "The units' residuals are skewed or heavy-tailed. That harms means little, but "
            "intervals in small areas, and poverty rates under errors='normal', may be wrong. Try "
            "EmpiricalBestRegressor with its defaults."
        )
    return notes
