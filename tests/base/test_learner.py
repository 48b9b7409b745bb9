"""A learner in the fixed part."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import (
    AdaBoostRegressor,
    HistGradientBoostingClassifier,
    HistGradientBoostingRegressor,
    RandomForestRegressor,
    StackingRegressor,
    VotingRegressor,
)
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from sklearn_sae import (
    BinomialRegressor,
    BootstrapMSE,
    EmpiricalBestRegressor,
    FayHerriotRegressor,
    PseudoEBLUPRegressor,
    UnifiedRegressor,
)
from sklearn_sae.exceptions import SmallAreaWarning
from tests.studies.models import nested_census
from tests.surveys import assert_same

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.VarianceWarning")
RNG = np.random.default_rng(0)
CENSUS, ROWS, EFFECTS = nested_census(RNG, n_areas=24, size=100, unsampled=3)
CENSUS["kind"] = RNG.choice(["a", "b", "c"], len(CENSUS))
SAMPLE = CENSUS[ROWS].assign(w=RNG.uniform(1, 3, ROWS.sum()))
SAMPLE["y"] = 6 + SAMPLE["x0"] ** 2 / 2 + 0.4 * EFFECTS[ROWS] + RNG.normal(0, 0.5, len(SAMPLE))
SQUARES = make_pipeline(PolynomialFeatures(), Ridge())


def fit(model, X=SAMPLE[["x0", "z"]], y=SAMPLE["y"], **changes):
    params = {"area": SAMPLE["area"], "sample_weight": SAMPLE["w"], "population": CENSUS}
    return model.fit(X, y, **params | changes)


class Spy(RegressorMixin, BaseEstimator):
    calls = []

    def fit(self, X, y, sample_weight=None):
        self.seen_, self.y_, self.weight_ = X, y, sample_weight
        self.calls.append("fit")
        return self

    def predict(self, X):
        self.calls.append(len(X))
        return wave(X)


def wave(X):
    return np.sin(X["x0"].to_numpy()) ** 2


@pytest.mark.parametrize("kind", [UnifiedRegressor, PseudoEBLUPRegressor, FayHerriotRegressor])
def test_it_is_the_model_with_the_cross_fitted_column_added(kind):
    counts = SAMPLE["area"].value_counts().sort_index().sort_values(ascending=False, kind="stable")
    fold = CENSUS["area"].map(pd.Series(np.arange(21) % 5, counts.index))
    predictions = []
    for number in range(5):
        rows = SAMPLE[fold[SAMPLE.index] != number]
        weight = rows["w"] / rows["w"].mean()
        predictions.append(
            SQUARES.fit(rows[["x0", "z"]], rows["y"], ridge__sample_weight=weight).predict(
                CENSUS[["x0", "z"]]
            )
        )
    own = np.choose(fold.fillna(0).astype(int), predictions)
    census = CENSUS.assign(learner=np.where(fold.isna(), np.mean(predictions, axis=0), own))
    columns = ["x0", "z", "learner"]
    by_hand = fit(kind(), census.loc[SAMPLE.index, columns], population=census)
    fitted = fit(kind(learner=SQUARES))
    assert_same(fitted, by_hand)
    assert list(fitted.coef_names_) == columns
    assert_allclose(
        fitted.predict(CENSUS[["x0", "z"]], area=CENSUS["area"], return_std=True),
        by_hand.predict(census[columns], area=CENSUS["area"], return_std=True),
    )


def test_what_it_is_given_and_how_often():
    Spy.calls.clear()
    model = BootstrapMSE(UnifiedRegressor(learner=Spy(), area_column="area"), n_replicates=50)
    learners = fit(model, SAMPLE[["area", "x0", "z", "kind"]], area=None).learners_
    assert Spy.calls.count("fit") == 5
    assert sum(n for n in Spy.calls if n != "fit") == len(SAMPLE) + 21 * 100 + 5 * 3 * 100
    areas = [set(each.seen_["z"]) for each in learners]
    assert all(sum(z in seen for seen in areas) == 4 for z in set(SAMPLE["z"]))
    assert learners[0].seen_.dtypes.astype(str).to_dict() == {
        "x0": "float64",
        "z": "float64",
        "kind": "category",
    }
    assert np.ptp(learners[0].weight_) > 0


def test_its_target_is_on_the_models_scale():
    incomes = fit(
        EmpiricalBestRegressor(transformation="log", learner=Spy()), y=np.exp(SAMPLE["y"])
    )
    assert np.isin(incomes.learners_[0].y_.round(9), SAMPLE["y"].round(9)).all()
    rate = fit(BinomialRegressor(learner=Spy()), y=SAMPLE["y"] > 6.5)
    assert set(rate.learners_[0].y_) == {0, 1}
    clipped = np.clip(wave(CENSUS), 1e-3, 1 - 1e-3)
    census = CENSUS.assign(learner=np.log(clipped / (1 - clipped)))
    X = census.loc[SAMPLE.index, ["x0", "z", "learner"]]
    assert_same(rate, fit(BinomialRegressor(), X, SAMPLE["y"] > 6.5, population=census), 1e-6)


def test_memorizing_does_not_shrink_the_mse():
    y = 6 + SAMPLE["x0"] + SAMPLE["y"] - SAMPLE["x0"] ** 2 / 2
    plain, nearest = (
        fit(PseudoEBLUPRegressor(learner=each), y=y) for each in (None, KNeighborsRegressor(1))
    )
    assert (nearest.estimates_["mse"] / plain.estimates_["mse"]).min() > 0.95


@pytest.mark.parametrize(
    ("learner", "changes", "message"),
    [
        (Ridge, {}, "an instance"),
        (HistGradientBoostingClassifier(), {}, "regressor"),
        (Ridge(), {"population": CENSUS.groupby("area")[["x0", "z"]].mean()}, "needs a census"),
        (Ridge(), {"X": SAMPLE[[]]}, "nothing to learn from"),
        (Ridge(), {"area": np.zeros(len(SAMPLE)), "population": None}, "at least 2 sampled areas"),
    ],
)
def test_refusals(learner, changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit(UnifiedRegressor(learner=learner), **changes)


class Contrary(RegressorMixin, BaseEstimator):
    def fit(self, X, y):
        self.fitted_ = True
        return self

    def predict(self, X):
        return -(X["x0"].to_numpy() ** 2)


@pytest.mark.parametrize(
    "model",
    [
        UnifiedRegressor(),
        PseudoEBLUPRegressor(),
        FayHerriotRegressor(variance="smoothed"),
        EmpiricalBestRegressor(indicator="mean", transformation="log"),
    ],
    ids=type,
)
@pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.ModelWarning")
def test_a_learner_with_a_negative_coefficient_is_left_out(model):
    plain, fitted = fit(clone(model)), fit(clone(model).set_params(learner=Contrary()))
    assert_same(fitted, plain)
    assert (fitted.coef_[-1], fitted.coef_names_[-1], len(fitted.learners_)) == (0, "learner", 5)
    rows = {"X": CENSUS[["x0", "z"]], "area": CENSUS["area"], "return_std": True}
    assert_allclose(fitted.predict(**rows), plain.predict(**rows))


@pytest.mark.parametrize("levels", [["a", "b", "c"], [7, 1, 3]])
@pytest.mark.parametrize(
    "learner",
    [
        Ridge(),
        RandomForestRegressor(3, max_depth=3, random_state=0),
        VotingRegressor([("r", Ridge())]),
    ],
    ids=type,
)
def test_categories_are_encoded_for_a_learner_that_takes_none(learner, levels):
    kind = CENSUS["kind"].map(dict(zip("abc", levels, strict=True))).astype("category")
    census = CENSUS.assign(kind=kind)
    X = census.loc[SAMPLE.index, ["kind", "x0"]]
    fitted = fit(PseudoEBLUPRegressor(learner=learner), X, population=census).learners_[0]
    dummies = pd.get_dummies(X, dtype=float)
    dummies = dummies[[*dummies.columns[1:], "x0"]]
    census = census.join(pd.get_dummies(census[["kind"]], dtype=float))
    with warnings.catch_warnings(action="ignore"):
        by_hand = fit(PseudoEBLUPRegressor(learner=learner), dummies, population=census)
    assert_allclose(fitted.predict(X), by_hand.learners_[0].predict(dummies))


def test_only_learners_that_need_it_get_an_encoder():
    def last(learner):
        return fit(PseudoEBLUPRegressor(learner=learner), SAMPLE[["x0", "kind"]]).learners_[0]

    assert last(HistGradientBoostingRegressor(max_iter=2)).is_categorical_.tolist() == [False, True]
    assert last(make_pipeline(StandardScaler(), Ridge()))[-1][-1].n_features_in_ == 4


NEAREST = KNeighborsRegressor(1)


def swapping(first, *grids):
    return GridSearchCV(
        Pipeline([("scale", StandardScaler()), ("model", first)]),
        list(grids),
        cv=2,
        error_score="raise",
    )


@pytest.mark.parametrize(
    ("learner", "member"),
    [
        (VotingRegressor([("a", Spy()), ("b", NEAREST)]), lambda e: e.estimators_[0]),
        (
            StackingRegressor([("a", make_pipeline(Spy())), ("b", NEAREST)], cv=2),
            lambda e: e.estimators_[0][-1],
        ),
        (
            TransformedTargetRegressor(Spy(), func=np.log, inverse_func=np.exp),
            lambda e: e.regressor_,
        ),
        (
            GridSearchCV(Pipeline([("m", "passthrough")]), {"m": [Spy()]}, cv=2),
            lambda e: e.best_estimator_[-1],
        ),
    ],
    ids=["voter", "stack", "target", "search"],
)
@pytest.mark.parametrize("routing_on", [False, True])
def test_weights_reach_the_members_that_take_them(learner, member, routing_on):
    with config_context(enable_metadata_routing=routing_on):
        fitted = member(fit(PseudoEBLUPRegressor(learner=learner)).learners_[0])
    weight = SAMPLE.set_index("x0")["w"][fitted.seen_["x0"]]
    assert_allclose(fitted.weight_, weight / weight.mean())


@pytest.mark.parametrize(
    "search",
    [
        swapping(Ridge(), {"model": [NEAREST, DummyRegressor()]}),
        swapping(NEAREST, {"model__n_neighbors": [1]}, {"model": [DummyRegressor()]}),
    ],
)
def test_a_search_may_swap_in_steps_that_take_no_weights(search):
    before = repr(search)
    noise = 6 + np.random.default_rng(1).normal(size=len(SAMPLE))
    fitted = fit(PseudoEBLUPRegressor(learner=search), y=noise).learners_[0]
    spy = fit(PseudoEBLUPRegressor(learner=Spy()), y=noise).learners_[0]
    assert np.isfinite(fitted.cv_results_["mean_test_score"]).sum() == 2
    assert_allclose(fitted.best_estimator_[-1].constant_, np.average(spy.y_, weights=spy.weight_))
    assert repr(search) == before


def test_weights_that_cannot_be_routed_get_a_warning():
    learner = VotingRegressor([("a", AdaBoostRegressor(n_estimators=2, random_state=0))])
    with pytest.warns(SmallAreaWarning, match="fitted without them") as caught:
        fit(PseudoEBLUPRegressor(learner=learner))
    assert len(caught) == 1


@pytest.mark.parametrize("wrap", [lambda e: e, make_pipeline])
def test_a_frozen_learner_gets_a_warning(wrap):
    frozen = FrozenEstimator(clone(SQUARES).fit(SAMPLE[["x0", "z"]], SAMPLE["y"]))
    with pytest.warns(SmallAreaWarning, match="frozen.*as a covariate"):
        fit(PseudoEBLUPRegressor(learner=wrap(frozen)))
