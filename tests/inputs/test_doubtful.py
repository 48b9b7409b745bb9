"""Input that is possible but doubtful gets a warning, and clean input none."""

import numpy as np
import pandas as pd
import pytest

from sklearn_sae import CalibrationTransformer, FayHerriotRegressor, UnifiedRegressor, benchmark
from sklearn_sae.exceptions import (
    ExtrapolationWarning,
    LabelWarning,
    MissingCodeWarning,
    ScaleWarning,
)
from tests.studies.checks import false_alarms
from tests.surveys import assert_same, make_census

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.VarianceWarning")


@pytest.mark.parametrize("column", ["y", "rooms"])
@pytest.mark.parametrize("code", [99, 99999, -999, -666666666])
@pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.PopulationWarning")
def test_a_code_for_missing_in_the_sample(survey, run, column, code):
    coded = survey.sample[column].mask(survey.sample.index < 3, code)
    with pytest.warns(MissingCodeWarning, match=f"{column}.* has {code} in 3 rows"):
        run(survey.with_sample(**{column: coded}))


def test_a_code_for_missing_in_the_population(survey, run):
    census = make_census(survey)
    census.loc[[5, 900], "age"] = -666666666
    with pytest.warns(MissingCodeWarning, match="'age' of population has -666666666 in 2 rows"):
        run(survey, population=census, population_size=None)


def area_rows(first, **params):
    rng = np.random.default_rng(0)
    x, n = rng.normal(size=(30, 1)), rng.integers(5, 50, 30)
    variance = np.append(first, 4 / n[len(first) :])
    model = FayHerriotRegressor(**params)
    return model.fit(
        x, x[:, 0] + rng.normal(size=30), sampling_variance=variance, effective_sample_size=n
    )


@pytest.mark.parametrize("code", [99999, 222222222.0**2, (555555555 / 1.645) ** 2])
def test_a_code_for_missing_among_variances(code):
    with pytest.warns(MissingCodeWarning, match="sampling_variance has"):
        area_rows([code, code])


@pytest.mark.parametrize("variance", ["direct", "smoothed"])
def test_the_rounding_error_of_a_zero_variance_is_zero(variance):
    assert_same(
        area_rows([1e-33, -1e-20], variance=variance), area_rows([0, 0], variance=variance), 0
    )


def test_gaps_in_rows_of_weight_zero(survey, run):
    weightless = survey.with_sample(w=survey.sample["w"].mask(survey.sample.index < 2, 0))
    gaps = {
        name: survey.sample[name].mask(survey.sample.index < 2) for name in ("y", "age", "area")
    }
    assert_same(run(weightless.with_sample(**gaps)), run(weightless))


def test_an_area_far_outside_the_sample(survey, run):
    far = survey.population["rooms"].mask(survey.population["area"] == "Área 07", 90)
    with pytest.warns(ExtrapolationWarning, match="'Área 07'.*column 'rooms'"):
        run(survey.with_population(rooms=far))


def fit_counties(schools, census, sample=None):
    sample = schools.sample if sample is None else sample
    UnifiedRegressor().fit(
        sample[["pct_meals"]], sample["api_2000"], area=sample["county"], population=census
    )


@pytest.mark.parametrize(
    ("proper", "slip"),
    [("San Diego", "San Deigo"), ("Sacramento", "Sacremento"), ("Orange", "Orrange")],
)
def test_a_misspelling_within_the_population(schools, proper, slip):
    county = schools.census["county"]
    census = schools.census.assign(
        county=county.mask((county == proper) & (county.index % 3 == 0), slip)
    )
    with pytest.warns(LabelWarning, match=f"'{slip}' beside '{proper}'"):
        fit_counties(schools, census)


def test_real_near_twins_and_numbered_codes_pass(schools, recwarn):
    twins = {"Kern": "North Dakota", "Modoc": "South Dakota", "Mono": "Zone 11", "Orange": "Zone 1"}
    fit_counties(
        schools, *(frame.replace({"county": twins}) for frame in (schools.census, schools.sample))
    )
    assert [each for each in recwarn if each.category is LabelWarning] == []


@pytest.mark.parametrize("label", ["Total", "ALL"])
def test_a_row_of_totals_in_area_rows(label):
    rng = np.random.default_rng(0)
    with pytest.warns(LabelWarning, match=f"'{label}' looks like a row of totals"):
        FayHerriotRegressor().fit(
            rng.normal(size=(9, 1)),
            rng.normal(size=9),
            area=[*"abcdefgh", label],
            sampling_variance=np.ones(9),
        )


@pytest.mark.parametrize("factor", [100, 0.01, 6000])
def test_a_benchmark_on_another_scale(survey, factor):
    table = survey.fit(UnifiedRegressor()).estimates_
    with pytest.warns(ScaleWarning, match="must be a mean"):
        benchmark(table, factor * table["estimate"].mean(), "n")


def test_messages_name_the_cause(survey):
    with pytest.raises(ValueError, match="method='logit', which is raking within bounds"):
        survey.fit(CalibrationTransformer(method="raking", bounds=(0.5, 2)))
    with pytest.raises(ValueError, match=r"X is None.*sample\[\[\]\]"):
        UnifiedRegressor().fit(None, [1, 2, 3])
    padded = pd.concat(
        [survey.sample, survey.sample[:2].mask(lambda rows: rows.notna())], ignore_index=True
    )
    with pytest.raises(ValueError, match=r"wholly empty .* 2 rows.*dropna\(how='all'\)"):
        type(survey)(padded, survey.population).fit(UnifiedRegressor())


@pytest.mark.slow
def test_clean_data_raise_no_alarm():
    assert pd.concat(false_alarms(8)).dropna().tolist() == []
