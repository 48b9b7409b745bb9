"""Every model answers to the survey: in warnings from fit, and in the tables of diagnose."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.pipeline import make_pipeline

import sklearn_sae as sae
from sklearn_sae._models import survey_checks
from sklearn_sae.exceptions import ModelWarning, PopulationWarning
from tests.studies import survey_checks as study
from tests.studies.scoring import repeat
from tests.studies.survey_checks import Survey, area_survey, unit_survey

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_sae.exceptions.VarianceWarning",
    "ignore::sklearn_sae.exceptions.CalibrationWarning",
)
OVERALL, OWN = ("overall", "sampled areas"), ("overall", "own residuals")
REGIONS = {area: f"R{area // 5}" for area in range(study.AREAS)}


def said(report, words):
    return [verdict for verdict in report.verdicts if words in verdict]


def incomes(survey):
    return Survey(survey.X, np.exp(6 + 0.4 * survey.y), survey.params)


@pytest.mark.parametrize(
    "model",
    [
        sae.UnifiedRegressor(),
        sae.PseudoEBLUPRegressor(learner=HistGradientBoostingRegressor(max_iter=15, max_depth=3)),
        sae.FayHerriotRegressor(),
        sae.BinomialRegressor(),
        sae.EmpiricalBestRegressor(random_state=0),
        sae.BootstrapMSE(sae.PseudoEBLUPRegressor(), n_replicates=20, random_state=0),
    ],
    ids=lambda model: type(model).__name__,
)
@pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.CollinearityWarning")
def test_a_census_that_has_drifted_gets_one_warning_that_names_the_covariate(model):
    survey = unit_survey(0, drift=0.45, rate=isinstance(model, sae.BinomialRegressor))
    survey = incomes(survey) if isinstance(model, sae.EmpiricalBestRegressor) else survey
    with pytest.warns(PopulationWarning, match="differ in 'x' by") as caught:
        survey.fit(model)
    assert [w.category for w in caught if w.category in (PopulationWarning, ModelWarning)] == [
        PopulationWarning
    ]
    assert sae.diagnose(pickle.loads(pickle.dumps(model))).verdicts[0].startswith("The sample and")


def test_the_effect_is_what_the_drift_does_to_the_estimates():
    clean = unit_survey(0).fit(sae.PseudoEBLUPRegressor())
    with pytest.warns(PopulationWarning):
        drifted = unit_survey(0, drift=0.4).fit(sae.PseudoEBLUPRegressor())
    before, after = (sae.diagnose(model) for model in (clean, drifted))
    moved = drifted.estimates_["estimate"] - clean.estimates_["estimate"]
    assert_allclose(moved, (before.covariates - after.covariates).loc["x", "effect"])
    assert after.totals.loc[OVERALL, "difference"] == pytest.approx(
        after.covariates["effect"].sum()
    )
    assert after.totals.loc[OWN, "p_value"] > 0.5
    assert said(after, "are the likely cause")


def test_a_level_that_is_coded_otherwise_is_named():
    survey = unit_survey(0)
    recoded = survey.params["population"].copy()
    recoded.loc[::2, "kind"] = "b"
    with pytest.warns(PopulationWarning, match="differ in 'kind' by .*'kind_[ab]' averages"):
        survey.fit(sae.PseudoEBLUPRegressor(), population=recoded)


def test_a_gap_that_moves_nothing_gives_no_warning():
    survey, rng = unit_survey(0), np.random.default_rng(0)
    census = survey.params["population"].assign(noise=lambda t: rng.normal(0.3, 1, len(t)))
    model = sae.PseudoEBLUPRegressor().fit(
        survey.X.assign(noise=rng.normal(size=len(survey.X))),
        survey.y,
        **survey.params | {"population": census},
    )
    assert sae.diagnose(model).covariates.loc["noise", "p_value"] < 1e-4


def test_a_sample_without_weights_gets_a_verdict_but_no_warning():
    model = unit_survey(0, drift=0.4).fit(sae.PseudoEBLUPRegressor(), sample_weight=None)
    assert said(sae.diagnose(model), "The sample has no weights")


def test_the_error_of_a_gap_is_that_of_strata_and_clusters():
    survey = unit_survey(0, "clusters")
    params = survey.params
    means = params["population"].groupby("area")[["x"]].mean()
    model = sae.PseudoEBLUPRegressor().fit(
        survey.X[["x"]],
        survey.y,
        **params | {"population": means.reset_index(), "strata": params["area"] // 20},
    )
    share = params["sample_weight"] / params["sample_weight"].sum()
    deviation = survey.X["x"] - params["area"].map(means["x"])
    terms = share * (deviation - share @ deviation)
    totals = terms.groupby([params["area"] // 20, params["cluster"]]).sum().groupby(level=0)
    row = sae.diagnose(model).covariates.loc["x"]
    assert row["difference"] == pytest.approx(share @ deviation)
    assert row["std_error"] == pytest.approx(np.sqrt((totals.var() * totals.size()).sum()))


def test_a_census_lends_its_variance_in_memory_and_in_partitions():
    dask = pytest.importorskip("dask.dataframe")
    survey = unit_survey(0, "skewed")
    census, weight = survey.params["population"], survey.params["sample_weight"]
    within = (census["x"] - census.groupby("area")["x"].transform("mean")).pow(2).mean()
    capped = Survey(survey.X.assign(x=survey.X["x"].clip(upper=6)), survey.y, survey.params)
    for population in (census, dask.from_pandas(census, npartitions=3)):
        table = sae.diagnose(capped.fit(sae.PseudoEBLUPRegressor(), population=population))
        expected = np.sqrt(within * (weight @ weight)) / weight.sum()
        assert table.covariates.loc["x", "std_error"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("kind", "options", "remedy", "better"),
    [
        ("rare", {"transformation": "arcsine"}, "binomial", sae.BinomialRegressor(level="area")),
        ("skewed", {}, "variance='smoothed'", sae.FayHerriotRegressor(variance="smoothed")),
    ],
)
def test_a_model_that_disagrees_with_its_sample_names_a_remedy_that_works(
    kind, options, remedy, better
):
    survey, model = area_survey(0, kind, 1000), sae.FayHerriotRegressor(**options)
    with pytest.warns(ModelWarning, match=f"too low.*{remedy}"):
        survey.fit(model)
    report = sae.diagnose(model)
    assert said(report, remedy) and report.totals.loc[OWN, "p_value"] < 1e-3
    assert not said(sae.diagnose(survey.fit(better)), "disagrees")


def test_replicates_that_are_refitted_are_not_checked(monkeypatch):
    calls, compare = [], survey_checks.compare_covariates
    monkeypatch.setattr(
        survey_checks, "compare_covariates", lambda *args: calls.append(1) or compare(*args)
    )

    class Own(sae.PseudoEBLUPRegressor):
        fits = []

        def fit(self, X, y, *, area=None, sample_weight=None, population=None):
            self.fits.append(1)
            return super().fit(X, y, area=area, sample_weight=sample_weight, population=population)

    unit_survey(0).fit(sae.BootstrapMSE(Own(), n_replicates=3, random_state=0))
    assert len(Own.fits) > 3 and len(calls) == 1


def test_totals_are_the_surveys_weighted_means():
    survey = unit_survey(0)
    model = survey.fit(sae.PseudoEBLUPRegressor())
    report, area = sae.diagnose(model, region=REGIONS), survey.params["area"]
    weight = pd.Series(survey.params["sample_weight"], area.index)
    for column, values in {
        "direct": survey.y,
        "model": area.map(model.estimates_["estimate"]),
    }.items():
        sums = (
            pd.DataFrame({"top": weight * values, "weight": weight})
            .groupby(area.map(REGIONS))
            .sum()
        )
        assert_allclose(report.totals.loc["region", column], sums["top"] / sums["weight"])
        assert report.totals.loc[OVERALL, column] == pytest.approx(
            np.average(values, weights=weight)
        )
    for by in ("synthetic estimate", "sample size"):
        assert report.totals.loc[by, "areas"].sum() == area.nunique()
    assert report.totals.loc["synthetic estimate", "model"].is_monotonic_increasing
    assert report.concerns == ()
    assert "Model against survey totals" in repr(report)


def test_a_bias_in_one_third_of_the_areas_is_found():
    survey = area_survey(0, "normal", 600)
    bent = Survey(survey.X, survey.y + 1.0 * (survey.X["x"].abs() < 0.43), survey.params)
    report = sae.diagnose(bent.fit(sae.FayHerriotRegressor(variance="smoothed")))
    assert said(report, "In the middle third of areas by synthetic estimate")


def test_one_dict_serves_fit_and_diagnose():
    survey = unit_survey(0, "clusters")
    census = survey.params["population"].assign(zone=lambda t: t["area"].map(REGIONS))
    params = survey.params | {"population": census, "strata": survey.params["area"] // 20}
    model = sae.PseudoEBLUPRegressor().fit(survey.X, survey.y, **params)
    plain = sae.diagnose(model, region=REGIONS)
    for region in ("zone", pd.Series(REGIONS), params["area"].map(REGIONS)):
        report = sae.diagnose(model, survey.X, survey.y, **params, region=region)
        pd.testing.assert_frame_equal(report.totals, plain.totals)
        pd.testing.assert_frame_equal(report.covariates, plain.covariates)
    other = params | {"population": census.assign(x=census["x"] + 1)}
    assert said(sae.diagnose(model, survey.X, survey.y, **other), "differ in 'x'")
    with pytest.raises(TypeError, match=r"'sample_weights' is none.*'sample_weight'"):
        sae.diagnose(model, sample_weights=1)
    with pytest.raises(TypeError, match=r"region is 'zone'.*pass X, y"):
        sae.diagnose(model, region="zone")


def test_a_pipelines_prefixed_parameters_serve_too():
    survey = unit_survey(0)
    params = {f"pseudoeblupregressor__{name}": value for name, value in survey.params.items()}
    model = make_pipeline(sae.PseudoEBLUPRegressor()).fit(survey.X, survey.y, **params)
    given = sae.diagnose(model, survey.X, survey.y, **params)
    pd.testing.assert_frame_equal(given.covariates, sae.diagnose(model).covariates)


def test_rows_of_weight_zero_have_no_residual():
    survey = unit_survey(0)
    unused = np.arange(len(survey.y)) % 10 == 0
    X = survey.X.assign(x=survey.X["x"].mask(unused))
    params = survey.params | {"sample_weight": survey.params["sample_weight"] * ~unused}
    model = sae.PseudoEBLUPRegressor().fit(X, survey.y, **params)
    assert_allclose(np.isnan(sae.diagnose(model, X, survey.y, **params).unit_residuals), unused)


def test_effects_that_regions_share_point_to_the_hierarchical_model():
    model = unit_survey(0, region_sd=0.8).fit(sae.PseudoEBLUPRegressor())
    report = sae.diagnose(model, region=REGIONS)
    assert report.shared.loc["region", "correlation"] > 0.5
    assert said(report, "Try HierarchicalBayesRegressor, with region=")
    assert sae.diagnose(model).shared is None


def test_groups_within_districts_are_found_by_their_labels():
    survey = area_survey(0, "normal")
    labels = pd.DataFrame(dict(zip(["district", "sex"], np.divmod(np.arange(200), 2), strict=True)))
    y = survey.y + np.random.default_rng(0).normal(size=100).repeat(2)
    model = sae.FayHerriotRegressor().fit(survey.X, y, area=labels, **survey.params)
    assert said(sae.diagnose(model), "region='district'")
    assert list(sae.diagnose(model, region="district").shared.index) == ["region"]


@pytest.mark.parametrize("shock", [0.0, 1.0])
def test_shocks_that_all_areas_share_are_found(shock):
    rng, (area, period) = np.random.default_rng(0), np.divmod(np.arange(300), 5)
    y = (
        rng.normal(size=60)[area]
        + rng.normal(size=300)
        + shock * np.array([1, -1, 0, 1, -1])[period]
    )
    X = pd.DataFrame({"x": rng.normal(size=300)})
    years = pd.date_range("2020", periods=5, freq="YS")
    params = {"area": area, "period": years[period], "sampling_variance": np.full(300, 0.5)}
    model = sae.RaoYuRegressor().fit(X, y, **params)
    report = sae.diagnose(model, X, y, **params, region=area // 10)
    assert bool(said(report, "rise and fall together")) == bool(shock)
    assert list(report.totals.loc["period"].index) == list(years)
    assert list(report.totals.loc["region", "areas"]) == [10] * 6


def test_leaving_out_the_finite_population_is_told_where_it_matters():
    survey = unit_survey(0)
    census = survey.params["population"]
    tiny = census.groupby("area").head(3).query("area < 10").assign(area=lambda t: t["area"] + 100)
    small = {"population": pd.concat([census, tiny])}
    plain, finite = (
        survey.fit(sae.PseudoEBLUPRegressor(finite_population=flag), **small)
        for flag in (False, True)
    )
    (verdict,) = said(sae.diagnose(plain), "finite_population=True")
    ratio = (finite.estimates_["mse"] / plain.estimates_["mse"]).max()
    assert float(re.search(r"up to ([\d.]+\d)", verdict)[1]) == pytest.approx(ratio, rel=0.05)
    assert "in 10 areas" in verdict
    assert not said(sae.diagnose(finite), "finite_population")
    assert not said(sae.diagnose(survey.fit(sae.PseudoEBLUPRegressor())), "finite_population")


def test_with_several_indicators_each_verdict_and_table_says_which():
    names = ["head_count", "gini"]
    with pytest.warns(PopulationWarning):
        model = incomes(unit_survey(0, drift=0.45)).fit(
            sae.EmpiricalBestRegressor(indicator=names, random_state=0)
        )
    report = sae.diagnose(model, cv_threshold=1e-3)
    assert all(any(repr(name) in verdict for name in names) for verdict in report.verdicts)
    assert len(said(report, "CV is above")) == 2
    assert "sampled areas" not in report.totals.query("indicator == 'gini'").index.unique("group")
    gini = sae.diagnose(model, indicator="gini", cv_threshold=1e-3)
    assert all("'gini'" in verdict and "head_count" not in verdict for verdict in gini.verdicts)
    assert "CV threshold, for 'gini'" in repr(gini) and "CV threshold, for 'head_count'" in repr(
        report
    )


@pytest.mark.slow
@pytest.mark.parametrize("case", study.clean_cases())
def test_clean_fits_seldom_get_a_warning_or_a_verdict(case, routing):
    n = 20 if "Hierarchical" in case else 60
    found = repeat(study.clean_cases()[case], n)
    assert found[["covariate", "model"]].any(axis=1).sum() <= stats.binom.isf(0.005, n, 0.01)
    assert found[["totals", "shared"]].any(axis=1).sum() <= stats.binom.isf(0.005, n, 0.02)


def test_the_poverty_model_is_pointed_to_its_correction_and_not_to_itself():
    survey = unit_survey(0)
    spread = np.where(survey.params["area"] % 2, 0.15, 0.8)
    noise = np.random.default_rng(0).standard_t(8, len(spread))
    unequal = Survey(survey.X, np.exp(6 + 0.2 * survey.X["x"] + spread * noise), survey.params)
    model = sae.EmpiricalBestRegressor(indicator=["mean", "gini"], random_state=0)
    with pytest.warns(ModelWarning, match="survey_correction"):
        unequal.fit(model)
    report = sae.diagnose(model, unequal.X, unequal.y, **unequal.params)
    (verdict,) = said(report, "For 'gini', the model disagrees")
    assert "survey_correction=True" in verdict and not said(report, "EmpiricalBestRegressor")
    unequal.fit(model.set_params(survey_correction=True))
    assert not said(sae.diagnose(model), "survey_correction")


def test_a_target_that_the_survey_contradicts_is_blamed():
    survey = unit_survey(0)
    model = sae.Benchmarked(sae.PseudoEBLUPRegressor(), method="difference")
    params = survey.params | {"target": survey.y.mean() + 1}
    model.fit(survey.X, survey.y, **params)
    assert said(sae.diagnose(model, survey.X, survey.y, **params), "check that the targets")


def test_rare_counts_are_grouped_by_exposure_and_not_by_their_own_variance():
    rng = np.random.default_rng(0)
    X, exposure = rng.normal(size=(150, 1)), rng.integers(20, 500, 150)
    counts = rng.poisson(0.01 * exposure * np.exp(0.3 * X[:, 0]))
    model = sae.HierarchicalBayesRegressor(family="poisson", random_state=0)
    totals = sae.diagnose(model.fit(X, counts, exposure=exposure)).totals
    assert totals.loc[OVERALL, "direct"] == pytest.approx(counts.sum() / exposure.sum())
    assert len(totals.loc["sample size"]) == 3 and totals["p_value"].min() > 0.01


def test_imputed_gaps_are_not_taken_for_a_drift():
    survey = unit_survey(0)
    X = survey.X.mask(np.random.default_rng(0).random(survey.X.shape) < 0.25)
    model = sae.PseudoEBLUPRegressor(missing="impute").fit(X, survey.y, **survey.params)
    tested = sae.diagnose(model, X, survey.y, **survey.params).covariates["p_value"].dropna()
    assert list(tested.index) == ["x"]


def test_a_model_stored_without_its_checks_is_checked_from_the_data():
    survey = unit_survey(0)
    model = survey.fit(sae.PseudoEBLUPRegressor())
    state = model.__getstate__()
    del state["_state"]["survey_checks"]
    old = sae.PseudoEBLUPRegressor.__new__(sae.PseudoEBLUPRegressor)
    old.__setstate__(state)
    report = sae.diagnose(old)
    assert report.covariates is None
    assert report.totals.loc[OVERALL, "direct"] != sae.diagnose(model).totals.loc[OVERALL, "direct"]
    given = sae.diagnose(old, survey.X, survey.y, **survey.params)
    pd.testing.assert_frame_equal(given.covariates, sae.diagnose(model).covariates)
