"""Calibration's failures, bounds and output."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from sklearn_sae import CalibrationTransformer, UnifiedRegressor
from sklearn_sae.exceptions import CalibrationWarning, PopulationWarning
from tests.surveys import COVARIATES, make_survey

methods = pytest.mark.parametrize("method", ["linear", "raking", "logit", "truncated"])


def calibrate(x, means, weight=None, **options):
    """Calibrate area 'a' of size 100, beside an area 'b' that is met already."""
    x = np.reshape(x, (len(x), -1)).astype(float)
    weight = np.full(len(x), 100 / len(x)) if weight is None else np.array(weight, float)
    return CalibrationTransformer(**options).fit(
        np.vstack([x, x]),
        area=np.repeat(["a", "b"], len(x)),
        sample_weight=np.tile(weight, 2),
        population=np.array([np.atleast_1d(means), weight @ x / weight.sum()]),
        population_area=["a", "b"],
        population_size=[100, 100],
    )


@pytest.mark.parametrize(
    ("x", "means", "options", "reason"),
    [
        ([[1, 2], [2, 5]], [1.5, 3], {}, "fewer units"),
        ([[0, 1], [0, 2], [0, 3], [0, 4]], [0.2, 2.5], {}, "constant"),
        ([1, 2, 3, 4], 3.9, {}, "zero or negative"),
        ([0, 0, 1, 1], 0.0, {}, "zero or negative"),
        ([1, 2, 3, 4], 4.1, {"method": "raking"}, "bounds"),
        ([1, 2, 3, 4], 3.0, {"method": "logit", "bounds": (0.9, 1.1)}, "bounds"),
        ([1, 2, 3, 4], 3.0, {"method": "truncated", "bounds": (0.9, 1.1)}, "bounds"),
    ],
)
def test_fallback(x, means, options, reason):
    weight = np.linspace(20, 28, len(x))
    fitted = calibrate(x, means, weight, **options)
    row = fitted.diagnostics_.loc["a"]
    assert not row["calibrated"]
    assert reason in row["reason"]
    assert row["max_miss"] > 1e-3
    assert_allclose(fitted.weights_[: len(x)], 100 * weight / weight.sum())
    with pytest.raises(ValueError, match=rf"1 area \('a'\).*{reason}"):
        calibrate(x, means, weight, on_failure="raise", **options)


@methods
@pytest.mark.parametrize(
    ("x", "means"),
    [
        ([-3, -1, 2, 4], [0.0]),
        ([-3, -1, 2, -4], [-2.0]),
        ([[1, 0, 0], [0, 1, 0], [1, 0, 0], [0, 1, 0]], [0.6, 0.4, 0.0]),
        (1e9 + np.array([1, 2, 3, 4]), [1e9 + 2.75]),
    ],
)
def test_zero_negative_redundant_and_far_totals(method, x, means):
    fitted = calibrate(x, means, [20, 30, 35, 15], method=method, on_failure="raise")
    assert_allclose(fitted.weights_[:4] @ np.array(x) / 100, means, rtol=1e-14, atol=1e-10)
    assert_allclose(fitted.weights_[4:], [20, 30, 35, 15])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["raking", "logit", "truncated"])
def test_an_area_falls_back_only_if_a_linear_program_finds_no_weights(method):
    survey, bounds = (
        make_survey(sizes=(4, 5, 8, 15) * 40),
        None if method == "raking" else (0.4, 2.0),
    )
    fitted = survey.fit(CalibrationTransformer(method=method, bounds=bounds))
    population, feasible = survey.population.set_index("area").assign(one=1), {}
    for area, rows in survey.sample.assign(one=1).groupby("area"):
        columns = ["one", *COVARIATES]
        totals = population.loc[area, "N"] * population.loc[area, columns]
        A = rows[columns].mul(rows["w"], axis=0).T
        feasible[area] = linprog(np.zeros(len(rows)), A_eq=A, b_eq=totals, bounds=bounds).success
    assert 20 < sum(feasible.values()) < 140
    assert fitted.diagnostics_["calibrated"].to_dict() == feasible


def test_bounds_refer_to_the_populations_scale_if_weights_are_relative():
    options = {"method": "truncated", "bounds": (0.8, 1.3), "on_failure": "raise"}
    plain, scaled = (calibrate([1, 2, 3, 4], 2.7, [w] * 4, **options) for w in (25, 1))
    assert_allclose(scaled.weights_, plain.weights_)
    assert plain.diagnostics_.loc["a", "min_ratio"] == pytest.approx(0.8)


@pytest.mark.parametrize(
    "options",
    [
        {"bounds": (0.5, 2)},
        {"method": "raking", "bounds": (0.5, 2)},
        {"method": "logit", "bounds": (1.1, 2)},
        {"method": "logit", "bounds": (0.5, np.inf)},
        {"method": "truncated", "bounds": (2, 0.5)},
        {"method": "truncated", "bounds": 3},
    ],
)
def test_bad_bounds(survey, options):
    for estimator in (
        CalibrationTransformer(**options),
        UnifiedRegressor(calibration=CalibrationTransformer(**options)),
    ):
        with pytest.raises(ValueError, match="bounds"):
            survey.fit(estimator)


def test_output_and_diagnostics(survey):
    transformer, X = CalibrationTransformer(), survey.sample[COVARIATES]
    output = transformer.fit_transform(**survey.arguments())
    pd.testing.assert_frame_equal(output, X.assign(calibrated_weight=transformer.weights_))
    pd.testing.assert_frame_equal(transformer.transform(X), X.assign(calibrated_weight=np.nan))
    weight, area = output["calibrated_weight"], survey.sample["area"]
    ratio = (weight / survey.sample["w"]).groupby(area)
    kish = (weight**2).groupby(area).mean() / weight.groupby(area).mean() ** 2
    expected = np.column_stack([ratio.size(), ratio.min(), ratio.max(), kish])
    assert_allclose(
        transformer.diagnostics_[["n", "min_ratio", "max_ratio", "design_effect"]], expected
    )


def test_it_says_when_nothing_was_calibrated(survey):
    with pytest.warns(CalibrationWarning, match="No area could be calibrated"):
        survey.fit(CalibrationTransformer(method="logit", bounds=(0.999, 1.001)))
    with pytest.warns(PopulationWarning, match="no population"):
        fitted = survey.fit(CalibrationTransformer(), population=None, population_size=None)
    assert not fitted.diagnostics_["calibrated"].any()
    assert_allclose(fitted.weights_, survey.sample["w"])
