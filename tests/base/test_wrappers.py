"""scikit-learn's meta-estimators and routing, around ours and inside the bootstrap."""

import threading
import warnings
from functools import partial

import numpy as np
import pytest
import sklearn
from joblib import parallel_config
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.feature_selection import RFE, SelectFromModel, SequentialFeatureSelector
from sklearn.frozen import FrozenEstimator
from sklearn.inspection import permutation_importance
from sklearn.linear_model import LassoCV, RidgeCV
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.utils.metadata_routing import MetadataRouter

from sklearn_sae import (
    BootstrapMSE,
    FayHerriotRegressor,
    PseudoEBLUPRegressor,
    UnifiedRegressor,
    diagnose,
    estimate_many,
)
from sklearn_sae._utils.parallel import run_blocks
from sklearn_sae.exceptions import PopulationWarning, SmallAreaWarning
from sklearn_sae.model_selection import AreaKFold, area_scorer, compare
from tests.surveys import COVARIATES, assert_same

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.VarianceWarning")
bootstrap = partial(BootstrapMSE, n_replicates=20, random_state=0)
transforming = partial(make_pipeline, transform_input=["population"])


def by_means(survey):
    return {"population": survey.means, "population_size": survey.population["N"].to_numpy()}


def test_the_bootstrap_routes_aliases_in_fit_predict_and_score(survey, routing):
    inner = PseudoEBLUPRegressor().set_fit_request(area="place")
    inner.set_predict_request(area="place").set_score_request(area="place")
    assert isinstance(bootstrap(inner).get_metadata_routing(), MetadataRouter)
    X, y, area, w = (survey.sample[name] for name in (COVARIATES, "y", "area", "w"))
    pipeline = survey.fit(make_pipeline(bootstrap(inner)), area=None, place=area)
    plain = survey.fit(bootstrap(PseudoEBLUPRegressor()))
    assert_same(pipeline[-1], plain)
    assert_allclose(
        pipeline.predict(X, place=area, return_std=True),
        plain.predict(X, area=area, return_std=True),
    )
    assert pipeline.score(X, y, place=area, sample_weight=w) == plain.score(X, y, w, area=area)


def test_what_a_model_declines_it_does_not_get(survey, routing):
    declining = PseudoEBLUPRegressor().set_fit_request(sample_weight=False)
    expected = survey.fit(PseudoEBLUPRegressor(), sample_weight=None).estimates_["estimate"]
    arguments = survey.arguments()
    X, y = arguments.pop("X"), arguments.pop("y")
    for wrapped in (declining, make_pipeline(declining)):
        assert_allclose(survey.fit(bootstrap(wrapped)).estimates_["estimate"], expected)
        assert_allclose(
            estimate_many(wrapped, X, y.to_frame(), **arguments).estimate["y"], expected
        )
    table = compare({"with": PseudoEBLUPRegressor(), "without": declining}, X, y, **arguments)
    assert table["excess_mse"].max() > 0


def test_requests_set_on_the_bootstrap_itself_still_hold(survey, routing):
    own = bootstrap(UnifiedRegressor()).set_fit_request(area="place")
    fitted = survey.fit(make_pipeline(own), area=None, place=survey.sample["area"])
    assert_same(fitted[-1], survey.fit(bootstrap(UnifiedRegressor())))


def test_the_bootstrap_shows_its_models_attributes(survey):
    fitted = survey.fit(bootstrap(make_pipeline(UnifiedRegressor())))
    model = fitted.estimator_[-1]
    for name in ("coef_", "coef_names_", "synthetic_", "area_variance_", "diagnostics_"):
        assert getattr(fitted, name) is getattr(model, name)
    assert not hasattr(bootstrap(model), "coef_")
    assert diagnose(fitted).areas.equals(diagnose(model).areas)


@pytest.mark.parametrize(("inner", "outer"), [(0.8, 0.95), (0.8, 0.9)])
def test_an_inner_confidence_level_is_pointed_out(survey, inner, outer):
    with pytest.warns(SmallAreaWarning, match=f"confidence_level={inner} to BootstrapMSE"):
        survey.fit(bootstrap(UnifiedRegressor(confidence_level=inner), confidence_level=outer))


def search(model, grid, **options):
    options = {"scoring": area_scorer(), "cv": AreaKFold(2, random_state=0)} | options
    return GridSearchCV(model, grid, **options)


@pytest.mark.slow
def test_a_search_over_scales_gives_errors_on_the_responses(survey):
    large = survey.with_sample(y=1000 + 30 * survey.sample["y"])
    model = FayHerriotRegressor(variance="smoothed")
    searched = large.fit(
        bootstrap(search(model, {"transformation": [None, "log"]}), n_replicates=40)
    )
    plain = large.fit(bootstrap(model, n_replicates=2000)).estimates_
    table = searched.estimates_
    assert (table["mse"] / plain["mse"]).mean() == pytest.approx(1, abs=0.2)
    width = (table["upper"] - table["lower"]) / (plain["upper"] - plain["lower"])
    assert width.between(0.5, 2).all()


def test_a_search_without_refit_is_refused(survey):
    with pytest.raises(ValueError, match="refit=False"):
        survey.fit(bootstrap(search(UnifiedRegressor(), {"method": ["ml"]}, refit=False)))


@pytest.mark.parametrize(
    "options",
    [
        {"scoring": None},
        {"scoring": "neg_mean_squared_error"},
        {"scoring": ["r2", "neg_max_error"], "refit": "r2"},
        {"scoring": {"area": area_scorer(area_column="area"), "r2": "r2"}, "refit": "area"},
    ],
)
def test_searches_with_any_scorer_and_routing_off(survey, options):
    model, cv = UnifiedRegressor(area_column="area"), AreaKFold(2, area_column="area")
    changes = {"X": survey.sample[["area", *COVARIATES]], "area": None}
    searching = search(model, {"method": ["reml"]}, cv=cv, error_score="raise", **options)
    fitted = survey.fit(bootstrap(searching, n_replicates=2), **changes)
    assert_same(fitted.estimator_.best_estimator_, survey.fit(model, **changes))


@pytest.mark.parametrize("chooser", [LassoCV(cv=2), RidgeCV(scoring="r2")])
def test_a_selector_with_its_own_search_and_routing_off(survey, chooser):
    select = SelectFromModel(chooser, threshold=0).set_output(transform="pandas")
    wrapped = bootstrap(transforming(select, UnifiedRegressor()), n_replicates=2)
    fitted = survey.fit(wrapped, **by_means(survey))
    assert_same(fitted.estimator_[-1], survey.fit(UnifiedRegressor()))


class OfLogarithms(UnifiedRegressor):
    def fit(self, X, y, **params):
        return super().fit(X, np.log(y), **params)


def test_a_subclass_transforms_y_once(survey):
    expected = survey.fit(bootstrap(UnifiedRegressor()), y=np.log(survey.sample["y"]))
    assert_same(survey.fit(bootstrap(OfLogarithms())), expected)
    select = SelectFromModel(RidgeCV(), threshold=0).set_output(transform="pandas")
    with pytest.raises(ValueError, match="Transform y before the call"):
        survey.fit(bootstrap(transforming(select, OfLogarithms())), **by_means(survey))


def test_steps_that_never_see_y_keep_the_fast_path(survey):
    frozen = FrozenEstimator(FunctionTransformer().fit(survey.means))
    wrapped = bootstrap(make_pipeline(FunctionTransformer(), frozen, UnifiedRegressor()))
    assert_same(survey.fit(wrapped), survey.fit(bootstrap(UnifiedRegressor())))


def test_a_step_that_reorders_columns_alone_is_noticed(survey, routing):
    swap = make_column_transformer(("passthrough", COVARIATES[::-1]))
    with warnings.catch_warnings(record=True, action="always") as caught:
        survey.fit(make_pipeline(swap, UnifiedRegressor()), **by_means(survey))
    assert any(
        each.category is PopulationWarning and "one order" in str(each.message) for each in caught
    )


def test_a_frozen_model_can_be_read_but_not_refitted(survey):
    frozen = FrozenEstimator(survey.fit(UnifiedRegressor()))
    assert diagnose(frozen).areas.equals(diagnose(frozen.estimator).areas)
    with pytest.raises(ValueError, match=r"frozen\.estimator"):
        survey.fit(bootstrap(frozen))
    with pytest.raises(ValueError, match=r"frozen\.estimator"):
        compare({"frozen": frozen}, **survey.arguments())


@pytest.mark.parametrize(
    ("wrapper", "advice"),
    [
        (TransformedTargetRegressor(UnifiedRegressor()), "EmpiricalBestRegressor"),
        (RFE(UnifiedRegressor()), "select_covariates"),
        (SequentialFeatureSelector(UnifiedRegressor()), "select_covariates"),
    ],
)
def test_wrappers_that_hide_the_estimates_are_refused(survey, wrapper, advice):
    with pytest.raises(TypeError, match=advice):
        survey.fit(bootstrap(wrapper))


def test_rfe_keeps_the_labels_and_drops_the_noise(survey):
    noise = np.random.default_rng(0).normal(size=len(survey.sample))
    X = np.column_stack([survey.sample["area"].factorize()[0], noise, survey.sample[COVARIATES]])
    model = PseudoEBLUPRegressor(area_column=0)
    select = RFE(model, n_features_to_select=3, importance_getter="feature_importances_")
    with warnings.catch_warnings(action="ignore", category=PopulationWarning):
        assert select.fit(X, survey.sample["y"]).support_.tolist() == [True, False, True, True]


def test_rfe_matches_a_population_only_if_it_keeps_the_names(survey, routing):
    model, population = PseudoEBLUPRegressor(), by_means(survey)
    select = RFE(model, n_features_to_select=1, importance_getter="feature_importances_")
    if tuple(map(int, sklearn.__version__.split(".")[:2])) < (1, 10):
        with pytest.raises(ValueError, match="select_covariates"):
            survey.fit(select, **population)
        return
    strongest = COVARIATES[survey.fit(model, **population).feature_importances_.argmax()]
    expected = survey.fit(model, X=survey.sample[[strongest]], **population).estimates_
    assert_allclose(survey.fit(select, **population).estimator_.estimates_, expected)


def test_importances_are_shares_of_each_terms_spread(survey):
    X = survey.sample[["rooms", "area", "age"]]
    fitted = survey.fit(UnifiedRegressor(area_column="area"), X=X, area=None)
    spread = np.abs(fitted.coef_) * X[["rooms", "age"]].std()
    assert list(fitted.coef_names_) == ["rooms", "age"]
    assert_allclose(fitted.feature_importances_, np.insert(spread / spread.sum(), 1, 1.0))


def test_the_area_scorer_says_that_it_ignores_x(survey):
    X, y = survey.sample[[*COVARIATES, "area"]], survey.sample["y"]
    model = survey.fit(UnifiedRegressor(area_column="area"), X=X, area=None, sample_weight=None)
    with pytest.warns(SmallAreaWarning, match="permutation importances"):
        permutation_importance(model, X, y, scoring=area_scorer(area_column="area"), n_repeats=1)
    assert permutation_importance(model, X, y, random_state=0).importances_mean.min() > 0


def test_folds_take_a_column_of_y(survey):
    X, y, area = survey.sample[COVARIATES], survey.sample["y"], survey.sample["area"]
    flat, column = (AreaKFold(random_state=0).split(X, v, area=area) for v in (y, y.to_frame()))
    assert all(np.array_equal(a[1], b[1]) for a, b in zip(flat, column, strict=True))


def test_a_scaler_needs_no_request_inside_the_bootstrap_in_a_search(survey):
    scale = StandardScaler().set_output(transform="pandas")
    with config_context(enable_metadata_routing=True):
        inner = transforming(scale.set_fit_request(sample_weight=False), UnifiedRegressor())
        params = survey.arguments(**by_means(survey))
        X, y = params.pop("X"), params.pop("y")
        options = {"cv": AreaKFold(2, random_state=0), "scoring": area_scorer(), "params": params}
        wrapped, plain = (cross_validate(e, X, y, **options) for e in (bootstrap(inner), inner))
    assert_allclose(wrapped["test_score"], plain["test_score"])


@pytest.mark.parametrize("threads", [True, False])
def test_joblibs_configuration_is_honoured(threads):
    meeting = threading.Barrier(2)  # Only two threads of this process can pass it.
    with parallel_config(n_jobs=2, require="sharedmem"):
        options = {"n_jobs": None, "threads": threads, "verbose": 0, "label": ""}
        places = list(run_blocks(lambda *_: meeting.wait(60), [(0, 1), (1, 1)], **options))
    assert sorted(places) == [0, 1]
