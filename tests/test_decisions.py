"""Joint draws, ranks, exceedances and differences."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.sparse import csr_array
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from sklearn_sae import (
    BinomialRegressor,
    BootstrapMSE,
    DirectRegressor,
    EmpiricalBestRegressor,
    FayHerriotRegressor,
    HierarchicalBayesRegressor,
    PseudoEBLUPRegressor,
    RaoYuRegressor,
    SpatialFayHerriotRegressor,
    UnifiedRegressor,
    aggregate,
    difference,
    exceedance,
    joint_draws,
    rank,
)
from sklearn_sae._compose.access import joint_errors_of
from sklearn_sae.exceptions import ScaleWarning
from tests.maps import as_pairs, draw_table, make_map
from tests.results.test_stored import load
from tests.studies.decisions import WORLDS, simulate
from tests.surveys import make_census


def on_a_map(periods=1):
    rng = np.random.default_rng(1)
    links = make_map(40, rng)
    rows = draw_table(links, rng, 0.8, periods, 0.5 * (periods > 1), 0.5, missing=0.2)
    kind = SpatialFayHerriotRegressor if periods == 1 else RaoYuRegressor
    params = {"area": rows["area"], "sampling_variance": rows["variance"]}
    params |= {"period": rows["period"]} if periods > 1 else {}
    return kind(neighbors=as_pairs(links)).fit(rows[["x"]], rows["y"], **params)


@pytest.fixture(scope="module")
def fits(survey):
    sample, census = survey.sample, {"population": make_census(survey), "population_size": None}
    best = EmpiricalBestRegressor(indicator=["head_count", "gini"], poverty_line=7, random_state=0)
    design = {"cluster": sample.index % 12, "strata": sample.index % 3}
    return {
        "linear": (survey.fit(UnifiedRegressor()), {}),
        "log": (survey.fit(FayHerriotRegressor(variance="smoothed", transformation="log")), {}),
        "bootstrap": (survey.fit(BootstrapMSE(UnifiedRegressor(), random_state=0)), {}),
        "direct": (
            survey.fit(DirectRegressor(), population=None, population_size=None, **design),
            {},
        ),
        "logit": (survey.fit(BinomialRegressor(), y=sample["y"] > 7, **census), {}),
        "poverty": (
            survey.fit(best, y=np.exp(sample["y"] / 3.5), **census),
            {"indicator": "head_count"},
        ),
        "spatial": (on_a_map(), {}),
        "panel": (on_a_map(4), {"period": 2012}),
    }


@pytest.mark.parametrize(
    "name", ["linear", "log", "bootstrap", "direct", "logit", "poverty", "spatial", "panel"]
)
def test_draws_have_the_errors_of_areas_differences_and_regions(fits, name):
    model, which = fits[name]
    table = model.estimates_
    for level, value in which.items():
        table = table.xs(value, level=level)
    draws = joint_draws(model, 20_000, random_state=0, **which)
    assert draws.index.equals(table.index)
    assert (abs(draws.mean(axis=1) - table["estimate"]) <= 0.03 * np.sqrt(table["mse"])).all()
    assert_allclose(draws.var(axis=1), table["mse"], 0.07)
    if name in ("logit", "poverty"):
        assert draws.min(axis=None) >= 0 and draws.max(axis=None) <= 1

    first, second = list(table.index[1:]), list(table.index[:-1])
    pairs = difference(model, first, second, **which)
    assert_allclose(pairs["estimate"], np.diff(table["estimate"]))
    assert_allclose(np.diff(draws, axis=0).var(axis=1), pairs["mse"], 0.07)
    whole = aggregate(model, pd.Series(1, table.index), indicator=which.get("indicator"))
    assert draws.mean().var() == pytest.approx(whole["mse"].iloc[2 * (name == "panel")], rel=0.07)


@pytest.mark.parametrize("name", ["spatial", "panel"])
def test_the_effects_matrix_is_the_one_behind_sums(fits, name):
    model = fits[name][0]
    errors, size = joint_errors_of(model), len(model.estimates_)
    weights = np.random.default_rng(0).normal(size=(5, size))
    expected = errors.between_domains(csr_array(weights))
    assert_allclose(np.diag(weights @ errors.times(weights.T)), expected, 1e-9)


@pytest.mark.parametrize(
    "model",
    [
        PseudoEBLUPRegressor(),
        BootstrapMSE(PseudoEBLUPRegressor(), random_state=0),
        HierarchicalBayesRegressor(adaptive=False, random_state=0),
    ],
)
def test_draws_share_the_clusters_that_span_areas(model):
    rng, cluster = np.random.default_rng(0), np.arange(60).repeat(16)
    area = cluster // 6 * 4 + np.arange(len(cluster)) % 4
    y = rng.normal(0, 0.5, 40)[area] + rng.normal(0, 0.5, 60)[cluster] + rng.normal(0, 0.7, 960)
    design = {"area": area, "cluster": cluster, "strata": cluster // 6}
    fitted, by = (
        clone(model).fit(pd.DataFrame(index=range(960)), y, **design),
        pd.Series(np.arange(40) // 4),
    )
    regions = aggregate(fitted, pd.Series(1, by.index), by=by)["mse"]
    assert regions.mean() > 1.5 * fitted.estimates_["mse"].mean() / 4
    draws = joint_draws(fitted, 4000, random_state=0)
    assert_allclose(draws.var(axis=1), fitted.estimates_["mse"], 0.1)
    assert_allclose(draws.groupby(by).mean().var(axis=1), regions, 0.15)


def test_the_seed_decides_and_wrappers_do_not(fits):
    model = fits["bootstrap"][0]
    draws = joint_draws(model, 5, random_state=3)
    for same in (make_pipeline(model), pickle.loads(pickle.dumps(model))):
        assert joint_draws(same, 5, random_state=3).equals(draws)
    assert not joint_draws(model, 5).equals(joint_draws(model, 5))


@pytest.mark.parametrize("version", [1, 2])
def test_earlier_pickles_can_be_drawn_from(version):
    for fitted, _ in load(version)[1]:
        if hasattr(fitted, "estimates_") and fitted.estimates_.index.nlevels == 1:
            draws = joint_draws(fitted, 2000, random_state=0)
            assert_allclose(draws.var(axis=1), fitted.estimates_["mse"], 0.25)


def test_exceedance_is_the_normal_tail(fits):
    model = fits["linear"][0]
    estimate, sd = model.estimates_["estimate"], np.sqrt(model.estimates_["mse"])
    found = exceedance(model, 7.5, random_state=0)
    assert_allclose(found, stats.norm.sf(7.5, estimate, sd), atol=0.02)
    assert_allclose(exceedance(model, (estimate + sd)[::-1], random_state=0), 0.1587, atol=0.02)
    with pytest.warns(ScaleWarning, match="0.2 for a rate"):
        assert (exceedance(fits["logit"][0], 20) == 0).all()


@pytest.mark.parametrize("ascending", [False, True])
def test_rank_intervals_are_quantiles_of_the_draws_ranks(fits, ascending):
    model = fits["linear"][0]
    found = rank(model, ascending=ascending, random_state=0)
    assert_allclose(found["rank"], model.estimates_["estimate"].rank(ascending=ascending))
    ranks = joint_draws(model, 20_000, random_state=1).rank(ascending=ascending)
    assert_allclose(found[["lower", "upper"]], ranks.quantile([0.025, 0.975], axis=1).T, atol=1)


def test_exact_ties_share_their_places():
    rows = {"y": [5, 5, 5, 5, 1, 1, 7, 7], "area": list("aabbccdd")}
    model = DirectRegressor().fit(
        np.zeros((8, 1)), **rows, population_size=dict.fromkeys("abcd", 2)
    )
    assert rank(model).to_numpy().tolist() == [[2, 2, 3], [2, 2, 3], [4, 4, 4], [1, 1, 1]]


def test_areas_without_an_estimate_have_no_answer(survey):
    model = survey.fit(DirectRegressor())
    lacking = model.estimates_["estimate"].isna()
    for result in (joint_draws(model, 3)[0], rank(model)["upper"], exceedance(model, 7)):
        assert (result.isna() == lacking).all() and lacking.sum() == 3
    assert rank(model)["rank"].max() == 30
    with pytest.raises(ValueError, match="Use a model"):
        difference(model, lacking.idxmax(), lacking.idxmin())


def test_difference_takes_labels_of_any_kind(survey):
    area = survey.sample[["area"]].assign(old=survey.sample["age"] > 40)
    model = survey.fit(DirectRegressor(), area=area, population=None, population_size=None)
    (a, b, c), table = model.estimates_.index[:3], model.estimates_
    one = difference(model, a, b)
    assert list(one.index) == [(a, b)] and list(one) == ["estimate", "mse", "cv", "lower", "upper"]
    assert one["mse"].iloc[0] == pytest.approx(table["mse"].iloc[:2].sum())
    against = difference(model, [a, b, c], b)
    assert against.equals(difference(model, table.index[:3], [b] * 3))
    assert against.iloc[1].tolist() == [0] * 5


def test_a_difference_of_rates_gets_newcombes_interval():
    y, area = np.r_[np.zeros(20), np.ones(10)], ["a"] * 20 + ["b"] * 10
    model = DirectRegressor().fit(np.zeros((30, 1)), y, area=area)
    found = difference(model, "b", "a").iloc[0]
    assert found["upper"] == 1
    assert found["lower"] == pytest.approx(1 - np.hypot(1 - 0.025**0.05, 1 - 0.025**0.1))


def test_the_same_area_less_itself_is_exactly_nothing(fits):
    for model, which in fits.values():
        area = joint_draws(model, 1, **which).index[3]
        assert (difference(model, area, area, **which) == 0).all(axis=None)


def test_refusals(fits):
    model, (a, b) = fits["linear"][0], ["Área 01", "Área 02"]
    for call, message in [
        (lambda: joint_draws(model, 0), "n_draws"),
        (lambda: joint_draws(model, 10**9), "past the limit"),
        (lambda: joint_draws(fits["poverty"][0]), "indicator='gini'"),
        (lambda: rank(fits["panel"][0]), "period=2013"),
        (lambda: rank(model, period=2020), "no periods"),
        (lambda: rank(model.estimates_), "not its estimates_"),
        (lambda: rank(model, ascending="yes"), "ascending"),
        (lambda: exceedance(model, "7"), "must be a number"),
        (lambda: exceedance(model, np.nan), "NaN"),
        (lambda: exceedance(model, {a: 7}), "threshold has no value"),
        (lambda: difference(model, [a], [a, b]), "equal length"),
        (lambda: difference(model, [], []), "empty"),
        (lambda: difference(model, a, "Área 2"), "second has 'Área 2' .did you mean"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()
    with pytest.raises(NotFittedError):
        rank(UnifiedRegressor())


@pytest.mark.slow
@pytest.mark.parametrize("name", list(WORLDS)[:5])
def test_decisions_and_benchmarks_hold_up_against_the_truth(name):
    """So few samples catch gross faults only; the study has the close figures."""
    figures, bands, errors = simulate(WORLDS[name], 6 if name == "Spatial" else 12)
    assert figures["shift"].max() < 0.15 and not figures["outside"].any()
    assert_allclose(figures[["variance", "region"]].median(), 1, atol=0.15)
    assert figures["rank"].mean() > 0.92
    assert figures["difference"].mean() == pytest.approx(0.95, abs=0.04)
    assert_allclose(bands["above"], bands["chance"], atol=0.15)
    errors = errors.loc[["own", "exact", "noisy"]]
    assert errors["missed"].max() < 1e-12
    assert_allclose(errors["ratio"], 1, atol=0.25)
    assert_allclose(errors["covered"], 0.95, atol=0.04)
