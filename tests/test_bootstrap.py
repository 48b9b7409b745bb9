"""The bootstrap: exactness of its draws, its options, and what it returns."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import ks_2samp
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_sae import (
    BootstrapMSE,
    DirectRegressor,
    FayHerriotRegressor,
    PseudoEBLUPRegressor,
    UnifiedRegressor,
)
from sklearn_sae._core.arrays import Groups
from sklearn_sae._core.linear.draws import Superpopulation
from sklearn_sae._core.linear.problem import unit_problem
from sklearn_sae._core.linear.statistics import unit_statistics
from sklearn_sae.exceptions import VarianceWarning
from tests.estimators.test_check_values import fit_milk
from tests.surveys import COVARIATES, MODELS, make_survey


class Opaque(FunctionTransformer):
    """A step that might look at y, for all the bootstrap knows."""


def refitted(model):
    """Put an opaque step ahead, which rules out the fast path."""
    return make_pipeline(Opaque(), model)


@pytest.mark.parametrize("counts", [(1, 2, 3, 9, 20), (1, 2, 2, 3, 3)])
def test_drawn_statistics_have_the_joint_law_of_real_ones(counts):
    rng, groups, size = np.random.default_rng(0), Groups(np.array(counts)), 100_000
    n, n_areas = sum(counts), len(counts)
    x = np.vstack([rng.normal(size=n), groups.spread(rng.normal(size=n_areas))])
    weight = np.where(groups.spread(np.arange(n_areas)) == 2, 1.0, rng.lognormal(size=n))
    problem = unit_problem(
        x, rng.normal(size=(1, n)), weight, groups, np.zeros((2, n_areas)), np.zeros(n_areas),
        intercept=True, method="reml",
    )  # fmt: skip
    drawn = Superpopulation(problem.model, 0.5, 2.0, problem.model.c[0]).draw(rng, size)[0]
    y = groups.spread(rng.normal(0, 0.5**0.5, (size, n_areas))) + rng.normal(0, 2**0.5, (size, n))
    units, real = unit_statistics(problem.basis.apply(x), y, weight, groups)
    undo = np.kron(np.eye(2), units.rotation.T)

    first = np.hstack([drawn.mean, drawn.plain_mean, drawn.cross])
    second = np.hstack([real.mean, real.plain_mean, real.cross @ undo])
    scale = np.outer(*[second.std(axis=0) + 1e-6] * 2)
    assert np.abs((np.cov(first.T) - np.cov(second.T)) / scale).max() < 5 * (4 / size) ** 0.5
    # The sum of squares must be tied to the linear statistics, not only have the right law.
    for mix in rng.normal(size=(5, first.shape[1])):
        ratios = (first @ mix) ** 2 / drawn.within_ss, (second @ mix) ** 2 / real.within_ss
        assert ks_2samp(*ratios).pvalue > 1e-4
    assert ks_2samp(drawn.within_ss, real.within_ss).pvalue > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "method"),
    [
        *((MODELS[name], "parametric") for name in ("FHD", "FHA", "YR", "U", "UA")),
        (UnifiedRegressor(finite_population=True), "parametric"),
        (UnifiedRegressor(level="area", finite_population=True), "parametric"),
        (FayHerriotRegressor(), "corrected"),
        (FayHerriotRegressor(transformation="log"), "parametric"),
    ],
)
def test_fast_path_agrees_with_refitting(model, method):
    survey, size = make_survey(sizes=(3, 6, 12, 30) * 5), 600
    survey = survey.with_population(N=survey.population["N"] // 3)
    bootstrap = BootstrapMSE(model, n_replicates=20_000, method=method, random_state=1)
    fast = survey.fit(bootstrap).estimates_
    slow = survey.fit(bootstrap.set_params(estimator=refitted(model), n_replicates=size)).estimates_
    assert_allclose(slow["estimate"], fast["estimate"])
    # A mean of squared normals has this relative error; areas are nearly independent.
    z = (slow["mse"] / fast["mse"] - 1) / np.sqrt(2 / size)
    assert z.abs().max() < 4.5
    assert abs(z.mean()) < 1
    width = (slow["upper"] - slow["lower"]) / (fast["upper"] - fast["lower"])
    assert width.mean() == pytest.approx(1, abs=0.05)


def test_classic_bootstrap_is_near_the_second_order_formula():
    fitted = fit_milk(
        BootstrapMSE(FayHerriotRegressor(variance="smoothed"), n_replicates=20_000, random_state=0)
    )
    assert_allclose(fitted.estimates_["mse"], fitted.estimator_.estimates_["mse"], rtol=0.1)


def test_corrected_adds_to_the_analytic_mse(survey):
    fitted = survey.fit(BootstrapMSE(FayHerriotRegressor(), method="corrected", random_state=0))
    excess = fitted.estimates_["mse"] - fitted.estimator_.estimates_["mse"]
    assert excess.min() > -1e-12
    assert excess.max() > 0.01


@pytest.mark.parametrize(
    "bootstrap",
    [
        *(BootstrapMSE(model) for model in MODELS.values()),
        BootstrapMSE(FayHerriotRegressor(), method="corrected"),
        BootstrapMSE(FayHerriotRegressor(variance="pooled"), method="corrected"),
        BootstrapMSE(FayHerriotRegressor(transformation="log")),
        BootstrapMSE(refitted(UnifiedRegressor()), n_replicates=10),
        *MODELS.values(),
    ],
)
def test_predict_at_the_population_means_gives_the_table(survey, bootstrap):
    fitted = survey.fit(bootstrap)
    table = fitted.estimates_
    mean, std = fitted.predict(survey.means.loc[table.index], area=table.index, return_std=True)
    assert_allclose(np.column_stack([mean, std**2]), table[["estimate", "mse"]], 1e-9)


def test_std_elsewhere_is_that_of_a_population_placed_there(survey):
    bootstrap = BootstrapMSE(PseudoEBLUPRegressor(), random_state=0)
    moved = survey.with_population(age=survey.population["age"] + 2)
    expected = moved.fit(bootstrap).estimates_
    std = survey.fit(bootstrap).predict(moved.means, area=moved.means.index, return_std=True)[1]
    assert_allclose(std**2, expected.loc[moved.means.index, "mse"], 1e-9)


def test_an_unseen_area_is_predicted_like_an_unsampled_one(survey, model):
    fitted = survey.fit(model)
    row = fitted.estimates_.query("n == 0").iloc[0]
    mean, std = fitted.predict(survey.means.loc[[row.name]], area=["new"], return_std=True)
    assert_allclose([mean[0], std[0] ** 2], row[["estimate", "mse"]].astype(float))


@pytest.mark.parametrize("interval", ["studentized", "normal"])
@pytest.mark.parametrize("name", ["U", "UA", "FHA"])
def test_intervals_have_width_when_the_area_variance_is_zero(survey, interval, name):
    plain = survey.fit(PseudoEBLUPRegressor())
    residual = survey.sample["y"] - survey.sample[COVARIATES] @ plain.coef_
    flat = survey.with_sample(
        y=residual - 0.8 * residual.groupby(survey.sample["area"]).transform("mean")
    )
    with pytest.warns(VarianceWarning, match="synthetic"):
        fitted = flat.fit(BootstrapMSE(MODELS[name], interval=interval, random_state=0))
    table = fitted.estimates_
    assert fitted.estimator_.area_variance_ == 0
    assert ((table["upper"] - table["lower"]) / np.sqrt(table["mse"])).between(2, 12).all()


def test_normal_intervals_and_levels(survey):
    bootstrap = BootstrapMSE(
        UnifiedRegressor(), interval="normal", confidence_level=0.9, random_state=0
    )
    table = survey.fit(bootstrap).estimates_
    assert_allclose(table["upper"] - table["estimate"], 1.6448536269514722 * np.sqrt(table["mse"]))
    assert_allclose(table["cv"], np.sqrt(table["mse"]) / table["estimate"])
    narrow, wide = (
        survey.fit(
            clone(bootstrap).set_params(interval="studentized", confidence_level=level)
        ).estimates_
        for level in (0.5, 0.99)
    )
    assert (narrow["upper"] < table["upper"]).all()
    assert (wide["upper"] > table["upper"]).all()


def test_a_replicate_that_fails_stops_the_fit(survey):
    calls = []

    def flaky(X):
        calls.append(1)
        if len(calls) == 5:
            raise ArithmeticError("fifth call")
        return X

    bootstrap = BootstrapMSE(make_pipeline(Opaque(flaky), UnifiedRegressor()))
    with pytest.raises(ArithmeticError, match=r"(?s)fifth call.*bootstrap replicate"):
        bootstrap.fit(**survey.arguments())
    assert not hasattr(bootstrap, "estimates_")


@pytest.mark.parametrize(
    ("bootstrap", "message"),
    [
        (BootstrapMSE(DirectRegressor()), "no model"),
        (BootstrapMSE(UnifiedRegressor), "not an instance"),
        (BootstrapMSE(FunctionTransformer()), "Pipeline that ends in one"),
        (BootstrapMSE(UnifiedRegressor(), method="corrected"), "FayHerriotRegressor only"),
        (BootstrapMSE(UnifiedRegressor(), n_replicates=0), "n_replicates"),
        (BootstrapMSE(UnifiedRegressor(), random_state="a"), "random_state"),
        (BootstrapMSE(UnifiedRegressor(), confidence_level=95), "such as 0.95"),
    ],
)
def test_refusals(survey, bootstrap, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bootstrap.fit(**survey.arguments())


def test_corrected_needs_sample_sizes():
    rows = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 2)))
    with pytest.raises(ValueError, match="effective_sample_size"):
        BootstrapMSE(FayHerriotRegressor(), method="corrected").fit(
            rows[[0]], 3 * rows[1], sampling_variance=np.ones(20)
        )
