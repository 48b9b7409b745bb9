"""Untidy area labels."""

import datetime
import unicodedata

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone

from sklearn_sae import DirectRegressor, UnifiedRegressor
from sklearn_sae.exceptions import AlignmentWarning, LabelWarning, MissingAreaWarning
from tests.surveys import COVARIATES, assert_same, make_census


def relabel(survey, in_sample, in_population=None):
    def number(frame):
        return frame["area"].str[-2:].astype(int)

    survey = survey.with_sample(area=[in_sample(k) for k in number(survey.sample)])
    return survey.with_population(
        area=[(in_population or in_sample)(k) for k in number(survey.population)]
    )


def test_row_order(survey, run):
    shuffled = type(survey)(
        *(f.sample(frac=1, random_state=1) for f in (survey.sample, survey.population))
    )
    sizes = survey.population.set_index("area")["N"].sample(frac=1, random_state=2)
    for size in ("N", sizes, sizes.to_dict(), survey.population["N"]):
        assert_same(run(shuffled, population_size=size), run(survey))


@pytest.mark.parametrize(
    ("in_sample", "in_population"),
    [
        (lambda k: f"Kern {k:02} ", lambda k: f"Kern {k:02}"),
        (lambda k: f"KERN\u00a0{k:02}", lambda k: f"Kern {k:02}"),
        (lambda k: unicodedata.normalize("NFD", f"Nariño {k:02}"), lambda k: f"Nariño {k:02}"),
        (int, lambda k: f"{k:02}"),
        (lambda k: f"{k}.0", int),
        (lambda k: ("ca", str(k)), lambda k: ("CA", k)),
        (lambda k: f"{1990 + k}-01-01", lambda k: pd.Timestamp(1990 + k, 1, 1)),
    ],
)
def test_other_spellings(survey, run, in_sample, in_population):
    with pytest.warns(LabelWarning, match="spells 30 labels differently") as caught:
        result = run(relabel(survey, in_sample, in_population))
    assert len(caught) == 1
    assert caught[0].filename.startswith(__file__.rpartition("inputs")[0])
    assert_same(result, run(relabel(survey, in_population)))


def test_two_spellings_within_the_sample_are_one_area(survey, run):
    area = survey.sample["area"].mask(
        survey.sample.index % 2 == 0, survey.sample["area"].str.upper()
    )
    with pytest.warns(LabelWarning, match="'ÁREA 00' as 'Área 00'"):
        assert_same(run(survey, area=area), run(survey))


def test_an_exact_match_wins_and_a_doubtful_one_is_refused(survey, run):
    first, second = sorted(survey.sample["area"].unique())[:2]
    names = {first: "Kern", second: "KERN"}
    twins = survey.with_sample(area=survey.sample["area"].replace(names))
    twins = twins.with_population(area=survey.population["area"].replace(names))
    fitted, clean = twins.fit(UnifiedRegressor()), survey.fit(UnifiedRegressor())
    assert_same(
        fitted.estimates_.loc[["Kern", "KERN"]], clean.estimates_.loc[[first, second]], labels=False
    )
    with pytest.raises(ValueError, match="'kern' in area could be any of 'KERN', 'Kern'"):
        run(twins, area=twins.sample["area"].replace("Kern", "kern"))


def test_a_census_that_spells_an_area_twice_is_pointed_out(survey):
    census = make_census(survey)
    census.loc[0, "area"] += " "
    with pytest.warns(LabelWarning, match="differ only in spelling"):
        survey.fit(UnifiedRegressor(), population=census, population_size=None)


@pytest.mark.parametrize(
    "label",
    [
        lambda k: 10**17 + k,
        lambda k: ("CA" if k < 9 else "OR", k),
        lambda k: datetime.date(1990 + k, 1, 1),
        lambda k: pd.Timestamp(1990 + k, 1, 1, tz="UTC"),
        lambda k: pd.Period(str(1990 + k), "Y"),
        lambda k: k if k < 9 else f"z{k:02}",
    ],
)
def test_label_types(survey, run, label):
    assert_same(run(relabel(survey, label)), run(survey), labels=False)


@pytest.mark.parametrize(
    "convert",
    [
        lambda s: s.astype(pd.CategoricalDtype([*sorted(set(s), reverse=True), "unused"])),
        lambda s: s.astype("string[pyarrow]"),
        lambda s: pl.Series("area", list(s)),
        lambda s: pl.Series("area", list(s), pl.Categorical),
        lambda s: pd.Index(s),
        lambda s: s.to_frame(),
    ],
)
def test_label_containers(survey, run, convert):
    assert_same(run(survey, area=convert(survey.sample["area"])), run(survey))


def test_two_label_columns(survey):
    tidy = survey.with_sample(state="CA").with_population(state="CA")
    fitted = tidy.fit(UnifiedRegressor(), area=tidy.sample[["state", "area"]])
    assert_same(fitted.estimates_.loc["CA"], survey.fit(UnifiedRegressor()))


@pytest.mark.parametrize("missing", [np.nan, None, pd.NA, pd.NaT, "", "  ", ("CA", None)])
def test_missing_label(survey, run, missing):
    labels = list(survey.sample["area"])
    labels[7] = missing
    with pytest.raises(ValueError, match=r"missing or blank label in 1 row \(position 7\)"):
        run(survey, area=pd.Series(labels, name="area", dtype=object))
    with pytest.raises(ValueError, match="population_area has a missing"):
        run(survey, population_area=[missing, *survey.population["area"][1:]])


def test_sampled_area_that_the_population_lacks(survey, run):
    area = survey.sample["area"].replace("Área 00", "Aréa 00")
    with pytest.warns(
        LabelWarning, match=r"lacks 1 sampled area: 'Aréa 00' \(did you mean 'Área 00'"
    ):
        assert np.isfinite(run(survey, area=area).iloc[:, 0]).all()


def test_such_an_area_informs_the_fit_but_gets_no_row(survey, model):
    own_means = survey.sample.query("area == 'Área 00'")
    means = np.average(own_means[COVARIATES], axis=0, weights=own_means["w"])
    population = survey.population.set_index("area")[COVARIATES]
    population.loc["Área 00"] = means
    whole = survey.fit(model, population=population, population_size=None)
    with pytest.warns(LabelWarning, match="lacks"):
        fitted = survey.fit(model, population=population.drop("Área 00"), population_size=None)
    assert_same(fitted, whole.estimates_.drop("Área 00"))


@pytest.mark.parametrize("method", ["reml", "ml", "moments", "adjusted_reml"])
def test_area_without_sample(survey, model, method):
    fitted = survey.fit(clone(model).set_params(method=method))
    rows = fitted.estimates_.query("n == 0")
    assert len(rows) == 3
    assert np.allclose(
        rows["estimate"], fitted.intercept_ + survey.means.loc[rows.index] @ fitted.coef_
    )
    assert (rows["mse"] > 0).all()


def test_direct_predicts_the_overall_mean_without_sample(survey):
    fitted = survey.fit(DirectRegressor())
    predicted = fitted.predict(survey.means[:2], area=["new", "Área 00"])
    overall = np.average(survey.sample["y"], weights=survey.sample["w"])
    assert np.allclose(predicted, [overall, fitted.estimates_.loc["Área 00", "direct"]])


def test_no_label_in_common(survey, run):
    with pytest.raises(ValueError, match=r"no label in common.*'x0'.*'Área 00'"):
        run(relabel(survey, lambda k: f"x{k}", lambda k: f"Área {k:02}"))


def test_indexes_in_different_orders_are_taken_by_position(survey, run):
    y = survey.sample["y"].set_axis(survey.sample.index[::-1])
    with pytest.warns(AlignmentWarning, match="y and X.*by position") as caught:
        result = run(survey, y=y)
    assert len(caught) == 1
    assert_same(result, run(survey))


def test_where_population_labels_come_from(survey):
    numbered, model = relabel(survey, int), UnifiedRegressor()
    expected, table, area = numbered.fit(model), numbered.population, numbered.sample["area"]
    bare, renamed = table.drop(columns="area"), table.set_index("area").rename_axis("id")
    for changes in [
        {"population": table.assign(area=0), "population_area": table["area"]},
        {"population": renamed.reset_index(), "population_area": "id"},
        {"population": table.set_index("area")},
        {"population": renamed, "area": area.to_numpy()},
    ]:
        assert_same(numbered.fit(model, **changes), expected)
    for population in (bare, renamed, renamed.rename_axis(None)):
        with pytest.raises(ValueError, match="never matched by position"):
            numbered.fit(model, population=population)


def test_predicting_without_labels_warns(survey, estimator):
    fitted, X = survey.fit(estimator), survey.sample[COVARIATES]
    with pytest.warns(MissingAreaWarning, match="synthetic.*routing.*area_column"):
        predicted = fitted.predict(X)
    assert np.allclose(predicted, fitted.predict(X, area=["new"] * len(X)))
    with pytest.warns(MissingAreaWarning):
        fitted.score(X, survey.sample["y"])


def test_fitting_without_labels_is_a_weighted_regression(survey, model):
    with pytest.warns(MissingAreaWarning, match="no area labels"):
        fitted = survey.fit(model, area=None, population=None, population_size=None)
    root = np.sqrt(survey.sample["w"])
    design = survey.sample[COVARIATES].assign(one=1).mul(root, axis=0)
    expected = np.linalg.lstsq(design, survey.sample["y"] * root, rcond=None)[0]
    assert np.allclose([*fitted.coef_, fitted.intercept_], expected)
    with pytest.raises(ValueError, match="`groups` go to the splitter"):
        survey.fit(model, area=None)


@pytest.mark.parametrize(("label", "with_size"), [("TOTAL ", False), ("Insgesamt", True)])
def test_a_row_of_totals_is_pointed_out(survey, run, label, with_size):
    population = survey.population.set_index("area")
    population.loc[label] = population.sum()
    with pytest.warns(LabelWarning, match=f"'{label}' looks like a row of totals"):
        run(survey, population=population, population_size="N" if with_size else None)
