"""What holds for any sample. `make fuzz` runs these on many more."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.base import clone

from sklearn_sae import (
    BootstrapMSE,
    CalibrationTransformer,
    FayHerriotRegressor,
    PseudoEBLUPRegressor,
    UnifiedRegressor,
)
from tests import dense
from tests.refusals import most_examples_fit, unless_refused
from tests.surveys import COVARIATES, MODELS, Survey

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.SmallAreaWarning")
seeds = st.integers(0, 2**32)
methods = st.sampled_from(["reml", "ml", "moments", "adjusted_reml"])


@st.composite
def surveys(draw, least_areas=1):
    """Tiny areas, wild weights, heavy tails, ties, dummies and area-level covariates."""
    sizes = np.array(
        draw(st.lists(st.sampled_from([1, 1, 2, 3, 4, 9, 30]), min_size=least_areas, max_size=14))
    )
    sizes[0] += sizes.sum() == 1
    rng, codes = np.random.default_rng(draw(seeds)), np.repeat(np.arange(len(sizes)), sizes)
    n_areas = len(sizes) + draw(st.integers(0, 2))
    means = np.column_stack([rng.normal(size=n_areas), rng.uniform(0.1, 0.9, n_areas)])
    age = means[codes, 0] + draw(st.sampled_from([0, 0.01, 1, 5])) * rng.standard_t(3, len(codes))
    rooms = means[codes, 1] + rng.normal(size=len(codes))
    if draw(st.booleans()):
        rooms = (rng.random(len(codes)) < means[codes, 1]).astype(float)
    y = age - rooms + draw(st.sampled_from([0, 0.1, 1, 100])) * rng.standard_t(2, n_areas)[codes]
    y += draw(st.sampled_from([1e-3, 1, 1, 30])) * rng.standard_t(2, len(codes))
    y = draw(st.sampled_from([y, y, y.round(), (y > 1) * 1.0]))
    w = 5 * rng.lognormal(0, draw(st.sampled_from([0, 0.3, 2])), len(codes))
    size = np.append(sizes, [1] * (n_areas - len(sizes))) * rng.choice([1, 2, 50], n_areas)
    return Survey(
        pd.DataFrame({"age": age, "rooms": rooms, "area": codes, "y": y, "w": w}),
        pd.DataFrame(means, columns=COVARIATES).assign(area=range(n_areas), N=size),
    )


@st.composite
def models(draw):
    others = [
        FayHerriotRegressor(variance="smoothed"),
        FayHerriotRegressor(zero_variance="keep"),
        UnifiedRegressor(finite_population=True, calibration="raking"),
        UnifiedRegressor(finite_population=True, level="area"),
    ]
    return clone(draw(st.sampled_from([*MODELS.values(), *others]))).set_params(
        method=draw(methods)
    )


def table_or_none(survey, model):
    """A refusal is a right answer too, if it says what cannot be done."""
    return unless_refused(lambda: survey.fit(model).estimates_)


def assert_equivalent(first, second, survey, shift=0.0, scale=1.0):
    assert (first is None) == (second is None)
    if first is not None:
        size = np.abs(survey.sample["y"]).max() + np.abs(first["estimate"]).max() + 1
        assert_allclose((second["estimate"] - shift) / scale, first["estimate"], 0, 1e-6 * size)
        assert_allclose(
            np.sqrt(second["mse"]) / abs(scale), np.sqrt(first["mse"]), 1e-4, 1e-5 * size
        )


@most_examples_fit
@given(surveys(), models(), seeds)
def test_row_order_labels_and_weight_scale_do_not_matter(survey, model, seed):
    rng = np.random.default_rng(seed)
    names = rng.permutation([f"area {k}" for k in range(len(survey.population))])
    frames = (
        f.assign(area=names[f["area"]]).sample(frac=1, random_state=rng)
        for f in vars(survey).values()
    )
    other = Survey(*frames).with_sample(w=lambda f: f["w"] * 10 ** rng.uniform(-6, 6))
    second = table_or_none(other, model)
    assert_equivalent(
        table_or_none(survey, model), second if second is None else second.loc[names], survey
    )


@most_examples_fit
@given(surveys(least_areas=5), models(), seeds)
def test_an_affine_change_of_x_does_not_matter(survey, model, seed):
    rng = np.random.default_rng(seed)
    scale, mix, shift = 10 ** rng.uniform(-4, 4, 2), rng.normal(), rng.normal(0, 30, 2)

    def move(frame):
        age, rooms = frame["age"] + shift[0], frame["rooms"] + mix * frame["age"] + shift[1]
        return frame.assign(age=-age * scale[0], rooms=rooms * scale[1])

    other = Survey(move(survey.sample), move(survey.population))
    assert_equivalent(table_or_none(survey, model), table_or_none(other, model), survey)


@most_examples_fit
@given(surveys(), models(), st.floats(-1e3, 1e3), st.sampled_from([-1e6, -0.3, 1e-6, 7.0]))
def test_results_follow_an_affine_change_of_y(survey, model, shift, scale):
    other = survey.with_sample(y=(survey.sample["y"] + shift) * scale)
    assert_equivalent(
        table_or_none(survey, model), table_or_none(other, model), survey, shift * scale, scale
    )


@most_examples_fit
@given(surveys(), models(), st.booleans())
def test_results_are_in_range(survey, model, bootstrap):
    table = table_or_none(
        survey, BootstrapMSE(model, n_replicates=30, random_state=0) if bootstrap else model
    )
    if table is not None:
        assert np.isfinite(table[["estimate", "mse", "lower", "upper"]]).all().all()
        assert table["gamma"].between(0, 1).all()
        assert (table["mse"] >= 0).all()
        assert table["estimate"].between(table["lower"], table["upper"]).all()


@most_examples_fit
@given(surveys(least_areas=2), methods, st.booleans())
def test_rates_stay_between_zero_and_one(survey, method, bootstrap):
    model = FayHerriotRegressor(transformation="arcsine", method=method)
    rates = survey.with_sample(y=survey.sample["y"] > 0.5)
    table = table_or_none(rates, BootstrapMSE(model, n_replicates=30) if bootstrap else model)
    if table is not None:
        assert (np.diff(table[["lower", "estimate", "upper"]].assign(one=1), prepend=0) >= 0).all()
        assert table["mse"].between(0, 1).all()


def assert_beats_grid(curve, ratio):
    assert curve(ratio) <= min(map(curve, np.geomspace(1e-6, 1e6, 150))) + 1e-5


@given(surveys(least_areas=5), st.sampled_from(["reml", "ml"]))
def test_the_unit_level_optimum_is_global(survey, method):
    survey = Survey(survey.sample.groupby("area").head(5), survey.population)
    data = dense.Data(survey)
    if np.linalg.matrix_rank(data.X) < 3 or np.linalg.matrix_rank(
        np.column_stack([data.X, data.Z, data.y])
    ) == np.linalg.matrix_rank(np.hstack([data.X, data.Z])):
        return  # The likelihood has no maximum.
    fitted = survey.fit(PseudoEBLUPRegressor(method=method))
    eye, G = np.eye(len(data.y)), data.Z @ data.Z.T
    ratio = fitted.area_variance_ / fitted.unit_variance_
    if ratio < 1e6:
        assert_beats_grid(
            lambda r: dense.criterion(data.X, data.y, r * G + eye, method != "ml", True)[0], ratio
        )


@given(st.integers(5, 25), seeds, st.floats(0.1, 4), st.sampled_from(["reml", "ml"]), st.booleans())
def test_the_area_level_optimum_is_global(n_areas, seed, spread, method, pooled):
    rng = np.random.default_rng(seed)
    x, k = rng.normal(size=(n_areas, 1)), rng.lognormal(0, spread, n_areas)
    y = rng.standard_t(1.5, n_areas) * np.sqrt(k + rng.choice([0, 1]))
    model = FayHerriotRegressor(method=method, variance="pooled" if pooled else "direct")
    model.fit(x, y, sampling_variance=k, effective_sample_size=1 / k)
    ratio = model.area_variance_
    if pooled:
        ratio = ratio / model.unit_variance_ if model.unit_variance_ else 1e14
    design = np.column_stack([np.ones(n_areas), x])
    assert_beats_grid(
        lambda r: dense.criterion(design, y, np.diag(r + k), method != "ml", pooled)[0], ratio
    )


@given(surveys(), st.sampled_from(["linear", "raking", "logit", "truncated"]), st.booleans())
def test_calibration_meets_its_totals_or_says_so(survey, method, allow_negative):
    fitted = survey.fit(CalibrationTransformer(method=method, allow_negative=allow_negative))
    population = survey.population.set_index("area").loc[fitted.diagnostics_.index].assign(one=1)
    columns = ["one", *COVARIATES]
    terms = survey.sample.assign(one=1)[columns].mul(fitted.weights_, axis=0)
    totals, size = (part.groupby(survey.sample["area"]).sum() for part in (terms, terms.abs()))
    miss = ((totals - population[columns].mul(population["N"], axis=0)).abs() / size).max(axis=1)
    met = fitted.diagnostics_["calibrated"]
    assert (miss[met] < 1e-7).all()
    assert (miss[~met] > 1e-12).all()
    assert ((fitted.diagnostics_["reason"] == "") == met).all()
    assert_allclose(totals["one"], population["N"], 1e-7)
    assert allow_negative or (fitted.weights_ > 0).all()
