"""The poverty model answering to its sample: the correction, and the warning without it."""

import pickle
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_sae import BootstrapMSE, aggregate
from sklearn_sae._compose.access import record_of
from sklearn_sae.exceptions import ModelWarning
from tests import incomes
from tests.by_simulation import INDICATORS, indicators
from tests.incomes import FOUR, LINE, Survey, best
from tests.studies import poverty_surveys as study
from tests.surveys import assert_same
from tests.test_bootstrap import refitted

corrected = partial(best, survey_correction=True)
UNEQUAL = incomes.unequal_spreads(0)


def uncorrected(survey, model, **params):
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        return survey.fit(model, **params)


@pytest.mark.parametrize("own", [{"slope": 0.8}, {"spread": 0.9}])
def test_a_city_unlike_the_rest_gets_about_its_direct_estimate(own):
    survey, chosen = incomes.city(0, **own), [name for name in INDICATORS if name != "median"]
    with pytest.warns(ModelWarning, match="'gini'.*survey_correction=True"):
        before = survey.fit(best(chosen)).estimates_.xs(0, level="area")
    after = survey.fit(corrected(chosen)).estimates_.xs(0, level="area")
    error = np.sqrt(after["direct_mse"])
    assert (abs(before["estimate"] - before["direct"]) > 3 * error).all()
    assert (abs(after["estimate"] - after["direct"]) < 1.5 * error).all()
    assert np.sqrt(after["mse"]).between(0.8 * error, 1.8 * error).all()


def test_a_bias_in_all_areas_moves_the_unsampled_too():
    """Normal errors are assumed, and the true ones have a long lower tail."""
    survey, rng = incomes.plain(0), np.random.default_rng(0)
    census = survey.census
    census["y"] = np.exp(7.6 + 0.2 * census["x"] - rng.exponential(0.6, len(census)))
    survey.sample = census[(census["area"] > 4) & (census.index % 10 == 0)]
    params = {
        "indicator": "gini",
        "transformation": "log",
        "errors": "normal",
        "method": "adjusted_reml",
    }
    truth = survey.truth()["gini"][:5]
    before = uncorrected(survey, best(**params)).estimates_[:5]
    after = survey.fit(corrected(**params)).estimates_[:5]
    assert (before["estimate"] - truth).min() > 0.05
    assert abs(after["estimate"] - truth).max() < 0.02


def test_one_huge_income_is_no_area_effect():
    survey = incomes.plain(1)
    survey.sample.loc[1000, "y"] *= 300
    before, after = (uncorrected(survey, m("mean")).estimates_.loc[1] for m in (best, corrected))
    assert after["direct"] > 4 * before["estimate"]
    assert after["estimate"] < 1.3 * before["estimate"]


def test_the_warning_names_only_the_indicators_that_are_off():
    with pytest.warns(ModelWarning) as caught:
        fitted = UNEQUAL.fit(best(["median", "gini"], random_state=None))
    assert len(caught) == 1 and "about 'gini':" in str(caught[0].message)
    test = record_of(pickle.loads(pickle.dumps(fitted))).model.survey_test
    assert test.disagrees.tolist() == [False, True] and not test.corrected
    left = fitted.estimates_.loc["gini", "estimate"] - UNEQUAL.truth()["gini"]
    assert test.spread[1] == pytest.approx(left.std(), rel=0.3)


@pytest.mark.slow
def test_a_function_is_corrected_like_its_built_in_twin():
    def twin(place):
        return lambda values, weights: indicators(values, weights, LINE)[place]

    def poor(values, weights):
        return weights @ (values < LINE)

    survey = Survey(*(table[table["area"] % 4 == 3] for table in (UNEQUAL.census, UNEQUAL.sample)))
    chosen = {"gini": "gini", "head_count": "head_count", "my_gini": twin(4), "poor": poor}
    table = survey.fit(corrected(chosen)).estimates_
    for mine, theirs, unit in [("my_gini", "gini", 1), ("poor", "head_count", 1000)]:
        mine, theirs = table.loc[mine], table.loc[theirs]
        assert (
            abs(mine["estimate"] / unit - theirs["estimate"]) < 0.7 * theirs["mse"] ** 0.5
        ).all()
        assert (mine["mse"] / unit**2 / theirs["mse"]).mean() == pytest.approx(1, abs=0.35)


def test_results_depend_on_neither_the_list_nor_the_rows_order_nor_the_currency():
    survey = incomes.dozen_clusters(0)
    weight = pd.Series(np.random.default_rng(0).uniform(1, 3, len(survey.census)))
    sample = survey.sample
    table = survey.fit(corrected(), sample_weight=weight[sample.index]).estimates_
    sample = sample.sample(frac=1, random_state=0).assign(y=lambda rows: 7 * rows["y"])
    other = Survey(survey.census, sample, survey.params | {"cluster": sample["village"]})
    for name in ("poverty_gap", "gini"):
        alone = other.fit(
            corrected(name, poverty_line=7 * LINE), sample_weight=weight[sample.index]
        )
        assert_same(table.loc[name], alone, 1e-4)


def test_a_dask_census_gives_the_same():
    dd = pytest.importorskip("dask.dataframe")
    parts = dd.from_pandas(UNEQUAL.census, npartitions=3)
    assert_same(UNEQUAL.fit(corrected(), population=parts), UNEQUAL.fit(corrected()), 1e-6)


def test_an_area_sampled_whole_is_not_corrected():
    survey = incomes.whole_areas(0)
    table = survey.fit(BootstrapMSE(corrected(), n_replicates=20)).estimates_.xs(2, level="area")
    assert_allclose(table["estimate"], survey.truth().xs(2, level="area")[FOUR])
    assert (table["mse"] == 0).all() and (table["lower"] == table["upper"]).all()


@pytest.mark.parametrize("wrap", [lambda model: model, refitted])
def test_the_bootstrap_holds_the_correction_and_adds_its_variance(wrap):
    before, after = (
        uncorrected(
            UNEQUAL, BootstrapMSE(wrap(m(["head_count", "mean"])), n_replicates=4, random_state=0)
        )
        for m in (best, corrected)
    )
    plain = uncorrected(UNEQUAL, best(["head_count", "mean"])).estimates_
    own = UNEQUAL.fit(corrected(["head_count", "mean"])).estimates_
    assert_allclose(after.estimates_["estimate"], own["estimate"])
    assert_allclose(after.estimates_["mse"] - before.estimates_["mse"], own["mse"] - plain["mse"])


def test_regions_share_the_error_of_the_common_bias():
    sizes, model = UNEQUAL.census["area"].value_counts(), corrected("head_count")
    analytic, replicated = (
        UNEQUAL.fit(m) for m in (model, BootstrapMSE(model, n_replicates=2000, random_state=0))
    )
    plain = uncorrected(UNEQUAL, best("head_count"))
    nation = [aggregate(each, sizes)["mse"].item() for each in (plain, analytic, replicated)]
    if_independent = (analytic.estimates_["mse"] - plain.estimates_["mse"]).mean() / 40
    assert nation[1] - nation[0] > 1.2 * if_independent
    assert nation[2] == pytest.approx(nation[1], rel=0.15)


@pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.SmallAreaWarning")
@pytest.mark.parametrize(
    "change",
    [
        lambda rows: rows.groupby("area").head(1),
        lambda rows: rows.groupby("area").head(2),
        lambda rows: rows[rows["area"] == 3],
        lambda rows: rows.assign(y=900.0),
        lambda rows: rows.assign(y=np.exp(7 + rows["x"])),
        lambda rows: rows.assign(y=rows["y"].round(-3)),
        lambda rows: rows.assign(y=rows["y"] * (rows["area"] % 2)),
        lambda rows: rows.assign(y=rows["y"] - 1500),
        lambda rows: rows.assign(y=rows["y"] + 1e5),
        lambda rows: rows.assign(area=rows["area"] + 20),
    ],
)
@pytest.mark.parametrize("transformation", ["box-cox", None])
def test_odd_samples_give_a_proper_table(change, transformation):
    survey = incomes.plain(0, size=250, n_areas=24)
    survey.sample = change(survey.sample)
    table = survey.fit(corrected(INDICATORS, transformation=transformation)).estimates_
    assert np.isfinite(table[["estimate", "mse", "lower", "upper"]]).all(axis=None)
    assert table["estimate"].between(table["lower"], table["upper"]).all()
    assert table.loc[["head_count", "gini"], "estimate"].between(0, 1).all()


def test_the_flag_is_checked():
    with pytest.raises((TypeError, ValueError), match="survey_correction"):
        UNEQUAL.fit(best(survey_correction="yes"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "draw", [incomes.unequal_spreads, incomes.zeros, partial(incomes.dozen_clusters, drawn=12)]
)
def test_corrected_intervals_cover_where_the_model_is_wrong(draw):
    found = study.correction(draw, 16)[0]
    assert found.loc["corrected", "coverage"].min() > 0.9
    assert found.loc["plain", "coverage"].min() < 0.87


@pytest.mark.slow
def test_under_the_model_the_correction_costs_little_and_nothing_warns():
    found, warned = study.correction(incomes.plain, 25)
    assert (found.loc["corrected", "rmse"] / found.loc["plain", "rmse"]).max() < 1.05
    assert warned == 0
