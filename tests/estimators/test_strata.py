"""Sampling fractions, rows of weight zero and direct intervals, against R and by hand."""

from functools import partial
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_sae import (
    BootstrapMSE,
    DirectRegressor,
    EmpiricalBestRegressor,
    FayHerriotRegressor,
    PseudoEBLUPRegressor,
    UnifiedRegressor,
    aggregate,
    estimate_many,
)
from sklearn_sae.datasets import load_nhanes
from sklearn_sae.exceptions import VarianceWarning
from tests.studies import strata_and_gaps as study
from tests.studies.clusters import jackknife
from tests.surveys import assert_same, make_census

R = pd.read_csv(Path(__file__).parents[1] / "reference/strata.csv").groupby("case")["value"]
NHANES = load_nhanes().sample
NHANES = NHANES.assign(f=(NHANES["stratum"] % 5 + 1) / 5)
INSIDE = (NHANES["stratum"] + NHANES["psu"]) % 3 > 0
LONELY = NHANES[(NHANES["stratum"] > NHANES["stratum"].min()) | (NHANES["psu"] > 1)]


def direct(y, **facts):
    return DirectRegressor().fit(pd.DataFrame(index=range(len(y))), np.asarray(y), **facts)


def of_nhanes(rows=NHANES, **changes):
    facts = {"area": rows["race"], "sample_weight": rows["weight"]}
    facts |= {"cluster": rows["psu"], "strata": rows["stratum"]}
    return direct(rows["high_cholesterol"], **facts | changes)


def assert_like_r(fitted, case):
    table = fitted.estimates_
    assert_allclose(table["estimate"], R.get_group(f"{case} mean"), 1e-9)
    assert_allclose(table["mse"], R.get_group(f"{case} variance"), 1e-8)
    sizes = pd.Series(np.arange(len(table)) + 1, table.index)
    assert_allclose(aggregate(fitted, sizes)["mse"], R.get_group(f"{case} region"), 1e-8)


def test_fractions_of_units_are_those_of_survey(schools):
    rows = schools.sample
    facts = {"sample_weight": rows["weight"], "strata": rows["school_type"]}
    facts["sampling_fraction"] = 1 / rows["weight"]
    state = direct(rows["api_2000"], area=["state"] * len(rows), **facts).estimates_
    assert_allclose(state["mse"] ** 0.5, R.get_group("schools error"), 1e-9)
    assert_like_r(direct(rows["api_2000"], area=rows["pct_meals"] // 34, **facts), "schools")


def test_fractions_of_clusters_are_those_of_survey():
    assert_like_r(of_nhanes(sampling_fraction=NHANES["f"]), "clusters")
    assert_like_r(of_nhanes(LONELY, sampling_fraction=LONELY["f"]), "lonely")


def test_rows_of_weight_zero_are_a_subset_of_the_design():
    part = {"sample_weight": NHANES["weight"] * INSIDE, "area": NHANES["race"].where(INSIDE)}
    assert_like_r(of_nhanes(**part), "subset")
    assert_like_r(of_nhanes(**part, sampling_fraction=NHANES["f"]), "subset fraction")
    assert_like_r(of_nhanes(**part, cluster=None), "subset units")
    # Without its cluster or its stratum, such a row cannot be placed.
    for name, column in [("cluster", "psu"), ("strata", "stratum")]:
        assert_same(
            of_nhanes(**part, **{name: NHANES[column].where(INSIDE)}), of_nhanes(NHANES[INSIDE])
        )


def test_without_strata_an_area_keeps_its_clusters_of_weight_zero():
    facts = {"area": NHANES["race"], "cluster": NHANES["stratum"] * 10 + NHANES["psu"]}
    facts["sample_weight"] = NHANES["weight"] * INSIDE
    assert_same(of_nhanes(**facts, strata=None), of_nhanes(**facts, strata=NHANES["race"]))


@given(st.lists(st.integers(0, 50), min_size=9, max_size=9, unique=True), st.integers(2, 4))
def test_the_variance_is_unbiased_over_all_samples(values, n_second):
    strata = np.array(values[:5]) + 2.0, np.array(values[5:]) + 2.0
    fraction = np.repeat([4 / 5, n_second / 4], [4, n_second])
    facts = {"area": np.zeros(len(fraction)), "strata": np.arange(len(fraction)) > 3}
    facts |= {"sample_weight": 1 / fraction, "sampling_fraction": fraction}
    samples = product(combinations(strata[0], 4), combinations(strata[1], n_second))
    Y = np.array([np.concatenate(sample) for sample in samples]).T
    result = estimate_many(DirectRegressor(), np.zeros((len(Y), 1)), Y, **facts)
    assert result.mse.mean(axis=None) == pytest.approx(result.estimate.to_numpy().var())


@pytest.mark.parametrize(
    "model",
    [
        *(FayHerriotRegressor(variance=variance) for variance in ("direct", "smoothed")),
        PseudoEBLUPRegressor(),
        UnifiedRegressor(),
        EmpiricalBestRegressor(indicator="mean", transformation=None),
    ],
)
@pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.VarianceWarning")
def test_every_estimator_corrects_its_direct_variances(survey, model):
    facts = {"population": make_census(survey), "population_size": None}
    fraction = survey.sample["area"].str[-2:].astype(int) / 40
    plain = survey.fit(model, strata=survey.sample["area"], **facts).estimates_.dropna()
    table = survey.fit(model, sampling_fraction=fraction, **facts).estimates_.dropna()
    left = 1 - fraction.groupby(survey.sample["area"]).first()
    assert_allclose(table["direct_mse"], plain["direct_mse"] * left, 1e-7)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.SmallAreaWarning")
def test_the_bootstrap_draws_the_corrected_variances():
    def mse(model):
        fits = study.fay_herriot(np.random.default_rng(1), 10, model)[0]
        return np.array([estimates["mse"].iloc[3::4].mean() for estimates in fits])

    # These areas have four fifths of their units in the sample.
    analytic = mse(FayHerriotRegressor())
    drawn = mse(BootstrapMSE(FayHerriotRegressor(), n_replicates=200, random_state=0))
    assert analytic[1] < 0.3 * analytic[0]
    assert_allclose(drawn, analytic, 0.15)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "highest"),
    [
        (study.subpopulation, 0.965),
        (study.paired_clusters, 0.965),
        (partial(study.half_of_the_clusters, within=30), 0.965),
        (partial(study.rates, n=200, rate=0.02), 0.99),
    ],
)
def test_intervals_cover_in_repeated_samples(design, highest):
    fits, truth = design(np.random.default_rng(1), 2000)
    without, coverage = (study.scores(estimates, truth)[3] for estimates in fits)
    assert 0.93 < coverage < highest
    assert not 0.93 < without < highest


def test_an_area_taken_whole_is_exact_unless_its_weights_deny_it():
    y, area = [3.0, 9, 4, 1, 5, 8, 7], list("aaabbbc")
    fraction = np.array([1, 1, 1, 0.5, 0.5, 0.5, 0.2])
    table = direct(y, area=area, sample_weight=1 / fraction, sampling_fraction=fraction).estimates_
    pooled = (np.var(y[:3]) + np.var(y[3:6])) * 3 / 4
    assert_allclose(table["mse"], [0, 0.5 * np.var(y[3:6], ddof=1) / 3, 0.8 * pooled])
    assert table.loc["a", "lower"] == table.loc["a", "upper"]
    with pytest.warns(VarianceWarning, match=r"1 throughout 1 area \('a'\)"):
        direct(y, area=area, sample_weight=2 / fraction, sampling_fraction=fraction)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sampling_fraction": NHANES["f"] * 100}, "not between 0 and 1"),
        ({"sampling_fraction": 1 / NHANES["weight"]}, "constant in a stratum"),
        ({"sampling_fraction": NHANES["f"], "strata": None}, "pass strata too"),
        ({"sampling_fraction": NHANES["f"].where(INSIDE)}, "sampling_fraction has NaN"),
        ({"sampling_fraction": [0.1, 0.2]}, "sampling_fraction has 2 values"),
        (
            {"sampling_fraction": 0.1, "cluster": None, "strata": None, "replicate_weights": [[1]]},
            "multiply replicate_scale",
        ),
    ],
)
def test_a_fraction_that_cannot_be_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        of_nhanes(**changes)


@pytest.mark.filterwarnings("ignore:Some columns of replicate_weights")
def test_degrees_of_freedom_with_strata_and_their_replicates():
    # Area a has three whole strata, b one and part of another, and c two parts.
    rows = pd.DataFrame({"area": list("aaaaaabbbbcccd"), "stratum": list("11223344455666")})
    rows = rows.assign(cluster=rows.index, weight=1.0).loc[rows.index.repeat(3)]
    y = np.random.default_rng(0).normal(size=len(rows))

    def assert_df(expected, **design):
        table = direct(y, area=rows["area"], sample_weight=rows["weight"], **design).estimates_[:3]
        quantile = (table["upper"] - table["estimate"]) / table["mse"] ** 0.5
        assert_allclose(quantile, stats.t.ppf(0.975, expected))

    design = {"cluster": rows["cluster"], "strata": rows["stratum"]}
    assert_df([3, 3, 2], **design)
    assert_df([2, 3, 2], **design, sampling_fraction=rows["stratum"] == "1")
    assert_df([5, 3, 2], cluster=rows["cluster"])
    assert_df([3, 3, 2], **jackknife(rows, strata="stratum"))


def test_a_rate_has_the_limits_of_svyciprop():
    table = of_nhanes(area=NHANES["sex"]).estimates_
    assert_allclose(table[["lower", "upper"]].to_numpy().ravel(), R.get_group("rate limits"), 1e-8)


@given(st.integers(2, 40), st.floats(0, 1))
def test_a_simple_sample_has_the_limits_of_clopper_and_pearson(n, rate):
    events = round(n * rate)
    y = np.r_[np.arange(n) < events, 0, 1]
    row = direct(y, area=["a"] * n + ["b"] * 2).estimates_.loc["a"]
    size = n - (0 < events < n)  # The variance divides by n - 1.
    share = events / n
    lower = stats.beta.ppf(0.025, size * share, size * (1 - share) + 1) if events else 0
    upper = stats.beta.ppf(0.975, size * share + 1, size * (1 - share)) if events < n else 1
    assert_allclose(row[["lower", "upper"]], [lower, upper], 1e-7)


def test_each_of_many_responses_gets_its_own_kind_of_interval():
    Y, facts = NHANES[["high_cholesterol", "sex"]], {"area": NHANES["age"]}
    result = estimate_many(DirectRegressor(), NHANES[[]], Y, **facts)
    for name in Y:
        assert_allclose(result.lower[name], direct(Y[name], **facts).estimates_["lower"])


def test_a_region_of_rates_stays_in_range():
    fitted = direct(np.arange(60) < 1, area=np.arange(60) // 20)
    assert aggregate(fitted, {0: 1, 1: 1, 2: 1})["lower"].item() >= 0
