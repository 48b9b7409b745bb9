"""The hierarchical model as users meet it."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse, stats
from scipy.special import expit
from sklearn.linear_model import LinearRegression
from sklearn.utils import estimator_checks

from sklearn_sae import BootstrapMSE, HierarchicalBayesRegressor, aggregate, diagnose
from sklearn_sae.exceptions import ScaleWarning, SeparationWarning, VarianceWarning
from sklearn_sae.model_selection import compare, select_covariates
from tests.maps import as_pairs, make_map

POSTERIOR = ["estimate", "mse", "lower", "upper"]


def make_census():
    rng, area = np.random.default_rng(0), np.repeat(np.arange(24), np.arange(24) * 4 + 40)
    x, kind = rng.lognormal(0, 0.6, len(area)), rng.choice(["farm", "town"], len(area))
    effect = rng.normal(0, 0.2, 24)[area] + rng.normal(0, 0.3, 6)[area // 4]
    return pd.DataFrame(
        {
            "area": area,
            "state": area // 4,
            "x": x,
            "kind": kind,
            "y": (1 + 3 * x + (kind == "town")) * rng.lognormal(effect, 0.4),
            "ill": rng.random(len(area)) < expit(x - 2 + 2 * effect),
            "cluster": np.arange(len(area)) // 4,
        }
    )


CENSUS = make_census()
SAMPLE = CENSUS[(CENSUS["cluster"] % 5 == 0) & (CENSUS["area"] != 3)]
AREAS = CENSUS.groupby("area").agg(x=("x", "mean"), state=("state", "first"))
AREAS = AREAS.join(
    SAMPLE.groupby("area").agg(
        mean=("y", "mean"), se=("y", "sem"), cases=("ill", "sum"), n=("ill", "size")
    )
)
PAIRS = as_pairs(make_map(24, np.random.default_rng(0)))
UNITS = {"X": SAMPLE[["x", "kind"]], "area": SAMPLE["area"], "population": CENSUS}
ROWS = {"X": AREAS[["x"]], "area": AREAS.index}
CALLS = {
    "unit means": ("normal", UNITS | {"y": SAMPLE["y"]}),
    "unit rates": ("binomial", UNITS | {"y": SAMPLE["ill"]}),
    "area means": ("normal", ROWS | {"y": AREAS["mean"], "sampling_variance": AREAS["se"] ** 2}),
    "area rates": (
        "binomial",
        ROWS | {"y": AREAS["cases"] / AREAS["n"], "effective_sample_size": AREAS["n"]},
    ),
    "area counts": ("poisson", ROWS | {"y": AREAS["cases"], "exposure": AREAS["n"]}),
}
BY_UNIT = ["unit means", "unit rates"]


def fit(call, options=None, **changes):
    family, arguments = CALLS[call]
    model = HierarchicalBayesRegressor(**{"family": family} | (options or {}))
    return model.fit(**arguments | changes)


def assert_close(model, other, rtol=1e-6):
    assert_allclose(model.estimates_[POSTERIOR], other.estimates_[POSTERIOR], rtol=rtol)


@pytest.fixture(scope="module", params=CALLS)
def fitted(request):
    neighbors = PAIRS if request.param == "area means" else None
    model = fit(request.param, {"neighbors": neighbors}, region=AREAS["state"])
    return model, CALLS[request.param][1]


@estimator_checks.parametrize_with_checks([HierarchicalBayesRegressor()])
@pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.SmallAreaWarning")
def test_conformance(estimator, check):
    check(estimator)


def test_draws_have_the_moments_limits_and_covariances_of_the_table(fitted):
    model = fitted[0]._record.model
    table, draws = fitted[0].estimates_, model.posterior_draws(np.random.default_rng(0), 20_000)
    spread = np.sqrt(table["mse"].to_numpy())
    assert np.abs((draws.mean(axis=1) - table["estimate"]) / spread).max() < 0.03
    assert_allclose(draws.std(axis=1), spread, rtol=0.08)
    assert np.abs((np.quantile(draws, 0.975, axis=1) - table["upper"]) / spread).max() < 0.2
    between = model.joint_errors().times(np.eye(24))
    assert_allclose(between / np.outer(spread, spread) + np.eye(24), np.corrcoef(draws), atol=0.05)
    weights = np.random.default_rng(0).random((3, 24))
    found = model.joint_errors().between_domains(sparse.csr_array(weights))
    assert_allclose(found, np.diag(weights @ between @ weights.T), rtol=1e-8)


def test_a_pickle_is_whole_and_holds_no_private_class(fitted):
    model, arguments = fitted
    data = pickle.dumps(model)
    assert b"sklearn_sae._core" not in data and b"sklearn_sae._models" not in data
    copy, rows = pickle.loads(data), {"X": arguments["X"], "area": arguments["area"]}
    assert_allclose(copy.predict(**rows, return_std=True), model.predict(**rows, return_std=True))
    by = {"by": AREAS["state"], "weights": CENSUS.groupby("area").size()}
    assert_frame_equal(aggregate(copy, **by), aggregate(model, **by))


def test_the_summary_brackets_each_variance(fitted):
    model, statistics = fitted[0], fitted[0].summary().statistics
    for name in ("area_variance", "region_variance"):
        median = getattr(model, f"{name}_")
        assert 0 < statistics[f"{name}_lower"] < median < statistics[f"{name}_upper"]
    assert 0.6 < diagnose(model).areas["standardized_effect"].std() < 1.3


def test_predictions_average_to_about_the_estimates(fitted):
    model, arguments = fitted
    rows = arguments.get("population", AREAS.reset_index())
    X, table = rows[arguments["X"].columns], model.estimates_
    means = pd.Series(model.predict(X, area=rows["area"])).groupby(rows["area"]).mean()
    assert (np.abs(means - table["estimate"]) / np.sqrt(table["mse"])).max() < 0.6


def test_the_textbook_prediction_at_an_areas_means_is_its_estimate():
    model = fit("area means", region=AREAS["state"])
    mean, std = model.predict(AREAS[["x"]], area=AREAS.index, return_std=True)
    assert_allclose(np.c_[mean, std**2], model.estimates_[["estimate", "mse"]], rtol=1e-9)


def test_every_form_of_region_gives_one_result():
    first = fit("unit means", {"adaptive": False}, region=AREAS["state"])
    for region in ("state", SAMPLE["state"], AREAS["state"].to_dict()):
        assert_close(fit("unit means", {"adaptive": False}, region=region), first)
    labels = SAMPLE[["state", "area"]]
    assert_close(fit("unit means", {"adaptive": False}, area=labels, region="state"), first)
    # The area without sample follows the others of its region.
    assert 0.2 < first.area_effects_[3] / first.area_effects_[:3].mean() < 1


@pytest.mark.parametrize("call", BY_UNIT)
def test_a_census_its_cells_and_dask_agree(call):
    census = CENSUS.assign(x=CENSUS["x"].round(1))
    X, cells = census.loc[SAMPLE.index, ["x", "kind"]], census[["area", "x", "kind"]].value_counts()
    model = fit(call, X=X, population=census)
    assert_close(fit(call, X=X, population=dd.from_pandas(census, npartitions=3)), model)
    assert_close(fit(call, X=X, population=cells.reset_index(), population_size="count"), model)


@pytest.mark.parametrize("call", BY_UNIT)
@pytest.mark.parametrize("clustered", [False, True])
def test_an_area_sampled_whole_is_exact(call, clustered):
    s = pd.concat([SAMPLE, CENSUS[CENSUS["area"] == 3]])
    y, weight = s["y" if call == "unit means" else "ill"], 1.0 + s["cluster"] % 2
    more = {"cluster": s["cluster"].to_numpy()} if clustered else {}
    row = fit(call, X=s[["x"]], y=y, area=s["area"], sample_weight=weight, **more).estimates_.loc[3]
    truth = y[s["area"] == 3].mean()
    assert_allclose(row[POSTERIOR], [truth, 0, truth, truth], atol=1e-7)


def test_a_sampling_variance_of_zero_is_exact():
    with pytest.warns(VarianceWarning, match="taken as exact"):
        model = fit("area means", sampling_variance=AREAS["se"] ** 2 * (AREAS.index != 5))
    assert_allclose(model.estimates_.loc[5, ["estimate", "mse"]], [AREAS["mean"][5], 0], atol=1e-9)


@settings(max_examples=3)
@given(st.integers(-9, 9), st.integers(-9, 9), st.integers(0, 99))
def test_units_and_row_order_do_not_matter(power, other, seed):
    s, factor = SAMPLE.sample(frac=1, random_state=seed), 10.0**power
    model = fit(
        "unit means", X=s[["x"]] * 10.0**other, y=factor * s["y"], area=s["area"],
        population=CENSUS.assign(x=CENSUS["x"] * 10.0**other),
    )  # fmt: skip
    plain = fit("unit means", X=SAMPLE[["x"]])
    expected = plain.estimates_[POSTERIOR] * [factor, factor**2, factor, factor]
    assert_allclose(model.estimates_[POSTERIOR], expected, rtol=1e-6)
    assert model.area_variance_ == pytest.approx(plain.area_variance_ * factor**2, rel=1e-6)


def test_poisson_rates_add_up_under_their_exposure():
    exposure = AREAS["n"].fillna(50)
    rows = AREAS.index[::-1]
    model = fit(
        "area counts",
        X=AREAS.loc[rows, ["x"]],
        y=AREAS["cases"][rows],
        area=rows,
        exposure=exposure[rows],
    )
    assert_allclose(model.population_size_, exposure)
    expected = np.average(model.estimates_["estimate"], weights=exposure)
    assert aggregate(model)["estimate"].iloc[0] == pytest.approx(expected)


@pytest.mark.parametrize("family, level", [("poisson", -5), ("binomial", -5), ("binomial", 0)])
def test_the_residuals_of_counts_are_standard_normal(family, level):
    rng = np.random.default_rng(0)
    x, n = rng.normal(size=800), rng.integers(20, 500, 800)
    events = rng.binomial(n, expit(level + 0.3 * x + rng.normal(0, 0.4, 800)))
    own = (
        {"y": events, "exposure": n}
        if family == "poisson"
        else {"y": events / n, "effective_sample_size": n}
    )
    z = HierarchicalBayesRegressor(family=family).fit(x[:, None], **own).standardized_effects_
    assert stats.kstest(z, "norm").pvalue > 0.01


def test_the_unit_of_exposure_does_not_matter():
    scaled = fit("area counts", exposure=AREAS["n"] * 1e6).estimates_[POSTERIOR]
    assert_allclose(scaled * [1e6, 1e12, 1e6, 1e6], fit("area counts").estimates_[POSTERIOR], 1e-3)


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.floats(-9, 6), st.floats(0, 4), st.floats(0, 14), st.booleans())
@pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.SmallAreaWarning")
def test_rates_stay_in_range_whatever_the_counts(seed, level, spread, log_size, poisson):
    rng = np.random.default_rng(seed)
    x, n = rng.normal(size=(12, 1)), np.ceil(np.exp(log_size * rng.random(12)))
    events = rng.binomial(n.astype(int), expit(level + x[:, 0] + spread * rng.normal(size=12)))
    y = np.append(events if poisson else events / n, np.nan)
    size = {"exposure" if poisson else "effective_sample_size": np.append(n, 1)}
    model = HierarchicalBayesRegressor(family="poisson" if poisson else "binomial")
    table = model.fit(np.vstack([x, [[0.0]]]), y, **size).estimates_
    assert model.area_variance_ > 0 and np.isfinite(table["mse"]).all() and (table["mse"] > 0).all()
    assert (table["lower"] >= 0).all() and (poisson or (table["upper"] <= 1).all())
    # Many events leave the prior nothing to say.
    plenty = np.flatnonzero(np.minimum(events, n - events) > 2000)
    assert_allclose(table["estimate"].iloc[plenty], (events / n)[plenty], rtol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("call", CALLS)
def test_it_takes_a_learner_and_is_compared_and_selected(call):
    family, arguments = CALLS[call]
    options = {"learner": LinearRegression(), "adaptive": False}
    learnt = fit(call, options, X=arguments["X"][["x"]])
    assert learnt.coef_names_[-1] == "learner"
    if call == "area rates":
        arguments = arguments | {"sampling_variance": 0.2 / AREAS["n"]}
    model = HierarchicalBayesRegressor(family=family, adaptive=False)
    scores = compare({"bayes": model}, cv=2, random_state=0, **arguments)
    assert np.isfinite(scores.loc["bayes"].iloc[0])
    best = select_covariates(model, **arguments).iloc[0, 0]
    assert ("x" in best) or call not in BY_UNIT


def test_gaps_are_imputed_on_request():
    X = SAMPLE[["x", "kind"]].assign(x=SAMPLE["x"].mask(np.arange(len(SAMPLE)) % 40 == 0))
    with pytest.raises(ValueError, match="impute"):
        fit("unit means", X=X)
    assert_close(fit("unit means", {"missing": "impute"}, X=X), fit("unit means"), rtol=0.5)


@pytest.mark.parametrize(
    "call, options, changes, message",
    [
        ("unit means", {"family": "poisson"}, {}, "For unit rows use family='normal'"),
        ("unit means", {"family": "gamma"}, {}, "family"),
        ("unit means", {"family": "binomial"}, {}, "y must be 0 or 1"),
        ("area counts", {"family": "normal"}, {}, "exposure belongs to family='poisson'"),
        ("area rates", {"family": "normal"}, {}, "take sampling_variance"),
        ("area means", {"family": "binomial"}, {}, "take effective_sample_size"),
        ("area counts", {}, {"y": -AREAS["cases"]}, "must be a count"),
        ("unit rates", {}, {"X": SAMPLE[["x"]], "population": AREAS}, "needs a census"),
        ("unit means", {}, {"region": SAMPLE["kind"]}, "region differs within"),
    ],
)
def test_bad_input_is_refused(call, options, changes, message):
    with pytest.raises(ValueError, match=message):
        fit(call, options, **changes)


def test_doubtful_input_gets_a_warning():
    with pytest.warns(ScaleWarning, match=r"y \* exposure"):
        fit("area counts", y=AREAS["cases"] / AREAS["n"])
    with pytest.warns(SeparationWarning, match="always 0"):
        none = fit("area counts", y=AREAS["cases"] * 0)
    assert none.estimates_["upper"].median() < 3 / AREAS["n"].mean()
    with pytest.warns(VarianceWarning, match="2 sampled regions"):
        fit("area means", region=AREAS["state"] // 3)


def test_the_bootstrap_refuses_it():
    with pytest.raises((TypeError, ValueError), match="complete"):
        BootstrapMSE(HierarchicalBayesRegressor()).fit(**CALLS["unit means"][1])
