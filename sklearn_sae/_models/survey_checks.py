"""Every fit answers to the survey: its population's covariates do, and so do its estimates."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._core.arrays import Floats, Ints, pad
from .._core.survey_tests import WeightedSample
from .._inputs.fit_inputs import FitInputs
from .._results.survey import Comparison, CovariateGaps, Disagreement, SurveyChecks
from .._survey.intervals import is_rate
from .._utils.messages import warn
from ..exceptions import ModelWarning, PopulationWarning
from .analysis import Analysis
from .protocol import FittedModel, Targets

_SOME_AREAS = 100  # So many show how a prediction responds, and how precise it is.
_WORTH_A_LOOK = 0.05  # The p-value of the totals below which every unit is predicted.


def check_against_survey(
    analysis: Analysis, *, level: str | None = None, variance: str | None = None
) -> SurveyChecks:
    """Run the checks, and warn of a gap that is both beyond chance and large.

    ``level`` and ``variance`` are the estimator's parameters of those names, if it has them.
    """
    inputs = analysis.inputs
    if not inputs.has_labels or analysis.synthetic is None:
        return SurveyChecks()
    coef, places = analysis.description.attributes["coef_"], np.arange(len(inputs.areas.labels))
    covariates = compare_covariates(inputs, analysis.model, coef, places)
    message = covariates.message() if covariates is not None and covariates.weighted else None
    if message and not inputs.doubted:
        warn(PopulationWarning, message)

    weight = _area_weights(inputs)
    overlap = 1.0 if inputs.area_rows else _sample(inputs, inputs.weight).overlap(inputs.y)
    rows = pad(weight, len(places))[analysis.published % len(places)]
    checks = SurveyChecks(
        covariates, rows, overlap, None, inputs.exposure is not None, _remedy(analysis, variance)
    )
    if hasattr(analysis.model, "survey_test"):  # It simulates its own sample, and warns itself.
        return checks
    by_area = inputs.area_rows or level == "area" or variance is not None
    own = _own_residuals(analysis, weight, overlap, by_area)
    if own is not None and own.matters and not inputs.doubted:
        warn(ModelWarning, own.message(checks.remedy))
    return replace(checks, own=own)


def _sample(inputs: FitInputs, weight: Floats) -> WeightedSample:
    return WeightedSample(weight, inputs.groups, inputs.design, inputs.replicates)


def _is_weighted(inputs: FitInputs) -> bool:
    """Beside a column of calibrated weights, design weights of 1 stand for none."""
    weight = inputs.design_weight
    if inputs.weight_column:
        return weight is None or bool((weight != 1).any())
    return weight is not None


def compare_covariates(
    inputs: FitInputs, model: FittedModel, coef: Floats, places: Ints
) -> CovariateGaps | None:
    """Compare the sample with the population. ``places`` (A,) are its areas' in the model."""
    areas, encoding, x = inputs.areas, inputs.encoding, inputs.x
    if inputs.area_rows or not inputs.has_population or not len(x):
        return None
    weight, listed = inputs.start_weight, areas.listed[: areas.n_sampled]
    if not listed.all():
        weight = weight * inputs.groups.spread(listed)
    sources = np.append(encoding.sources, [len(encoding.columns)] * inputs.has_learner).astype(int)
    variance, numeric = np.zeros(len(x)), np.flatnonzero(~encoding.dummies & ~encoding.gap_marks)
    if areas.variances is not None:
        variance[numeric] = areas.variances[sources[numeric]]
    means = areas.means[:, : areas.n_sampled]
    gaps = _sample(inputs, weight).gaps(x, means, variance)
    # The marks of gaps, and the levels beside one, differ from a complete census by construction.
    marked = np.isin(encoding.sources, encoding.sources[encoding.gap_marks])
    p_value = gaps.p_value.copy()
    p_value[np.flatnonzero(encoding.gap_marks | (marked & encoding.dummies))] = np.nan
    slope, error = _response(inputs, model, coef, places, np.abs(gaps.gap * coef).max())
    return CovariateGaps(
        names=list(inputs.coef_names),
        sources=sources,
        covariates=list(encoding.columns),
        population=means @ inputs.groups.sum(weight) / weight.sum(),
        gap=gaps.gap,
        std_error=gaps.std_error,
        p_value=p_value,
        effect=gaps.gap * coef * slope,
        typical_error=error,
        weighted=_is_weighted(inputs),
    )


def _response(
    inputs: FitInputs, model: FittedModel, coef: Floats, places: Ints, step: float
) -> tuple[float, float]:
    """Return a typical area's slope of the prediction on x'β, and its root MSE."""
    published = inputs.areas.published
    some = published[:: -(-len(published) // _SOME_AREAS)]
    x, move = inputs.areas.means[:, some], coef[:, None] * step / 2 / (coef @ coef or 1.0)
    mean, mse = model.predict(
        Targets(np.hstack([x - move, x + move]), np.tile(places[some], 2)), None
    )
    slope = np.median(mean[len(some) :] - mean[: len(some)]) / step if step else 0.0
    return float(slope), float(np.sqrt(np.median(mse)))


def _area_weights(inputs: FitInputs) -> Floats:
    """Return (D,) the areas' weights in the survey's estimate for all of them.

    Sums of unit weights make that a plain weighted mean, free of small areas' ratio bias.
    """
    if inputs.exposure is not None:
        return inputs.exposure
    size = inputs.areas.size[: inputs.areas.n_sampled]
    unweighted = inputs.design_weight is None and not inputs.weight_column
    if unweighted and inputs.household is None and np.isfinite(size).all():
        return size
    people = inputs.weight if inputs.household is None else inputs.weight * inputs.household
    return inputs.groups.sum(people)


def _own_residuals(
    analysis: Analysis, weight: Floats, overlap: float, by_area: bool
) -> Disagreement | None:
    """Test the residuals of the rows that the model was fitted to."""
    inputs, n_sampled = analysis.inputs, len(weight)
    columns = {name: values[:n_sampled] for name, values in analysis.columns.items()}
    if inputs.exposure is not None:
        columns["effective_sample_size"] = inputs.exposure
    area = np.arange(n_sampled) if inputs.panel is None else inputs.panel.area[:n_sampled]
    comparison = Comparison.of(columns, area, overlap)
    overall = comparison.overall(weight)
    if by_area:
        # A few large areas, whose estimates are all but direct, can hide the others' bias.
        alike = comparison.overall(np.ones(n_sampled))
        return overall if overall.matters and not alike.matters else alike
    if not overall.p_value < _WORTH_A_LOOK:
        return None
    targets = Targets(inputs.x, inputs.groups.spread(area))
    residuals = inputs.y - analysis.model.predict(targets, None)[0]
    gaps = _sample(inputs, inputs.weight).gaps(residuals[None], np.zeros((1, n_sampled)))
    gap, std_error, p_value = (float(each[0]) for each in (gaps.gap, gaps.std_error, gaps.p_value))
    return Disagreement(gap, std_error, p_value, overall.typical_error)


def _remedy(analysis: Analysis, variance: str | None) -> str:
    inputs = analysis.inputs
    transformation = analysis.description.statistics.get("transformation")
    if hasattr(analysis.model, "survey_test"):
        corrected = getattr(analysis.model.survey_test, "corrected", False)
        return SurveyChecks.remedy if corrected else "Try survey_correction=True."
    if inputs.area_rows:
        rates = inputs.y.min() >= 0 and inputs.y.max() <= 1
    else:
        rates = bool(is_rate(inputs.y))
    sizes = (
        " and effective_sample_size" if inputs.area_rows and inputs.effective_size is None else ""
    )
    binomial = f"use a binomial model: BinomialRegressor(level='area'){sizes}"
    if transformation == "arcsine":
        return f"The arcsine scale is biased for rates near 0 or 1, so {binomial}."
    if variance == "direct":
        return (
            "This happens where the direct variances rise or fall with the direct estimates, so "
            f"that one side is trusted more. Use variance='smoothed'{sizes}"
            + (f" or, if y is a rate, {binomial}." if rates else ".")
        )
    if transformation == "log":
        return "The logarithm of a noisy direct estimate is biased. Try transformation=None."
    if rates and np.isinf(analysis.model.bounds).all():
        return f"If y is a rate, {binomial}."
    return (
        "Add the variables behind the design as covariates, such as the areas' sizes, or benchmark "
        "the estimates to the survey's totals."
    )
