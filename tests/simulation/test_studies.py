"""The studies against closed forms, and batches against single fits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from sklearn_sae import (
    BootstrapMSE,
    CalibrationTransformer,
    DirectRegressor,
    FayHerriotRegressor,
    UnifiedRegressor,
    estimate_many,
)
from sklearn_sae.simulation import (
    design_based_study,
    draw_sample,
    make_population,
    model_based_study,
)
from tests.surveys import ESTIMATORS, make_survey
from tests.test_bootstrap import refitted

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.VarianceWarning")


@pytest.mark.parametrize(
    "estimator",
    [
        *ESTIMATORS.values(),
        *(FayHerriotRegressor(zero_variance="keep", method=m) for m in ("reml", "ml", "moments")),
        FayHerriotRegressor(variance="smoothed", transformation="log"),
        UnifiedRegressor(method="moments", finite_population=True),
        make_pipeline(
            CalibrationTransformer(allow_negative=True), FayHerriotRegressor(zero_variance="keep")
        ),
        refitted(UnifiedRegressor()),
    ],
)
@pytest.mark.parametrize("ties", [False, True])
def test_many_responses_give_what_single_fits_give(estimator, routing, ties):
    survey = make_survey(sizes=(1, 3, 8, 20) * 5)
    noise = np.random.default_rng(0).normal(size=(len(survey.sample), 4)) * [0, 1, 5, 2]
    Y = pd.DataFrame(
        (survey.sample[["y"]].to_numpy() + 100 + noise) * [1, 1e-3, 1e4, 1], columns=list("abcd")
    )
    if ties:
        Y["d"] = (Y["d"] / 15).round()
    arguments = survey.arguments(y=None)
    result = estimate_many(estimator, arguments.pop("X"), Y, **arguments)
    for name, y in Y.items():
        fitted = survey.fit(clone(estimator), y=y)
        table = (fitted[-1] if hasattr(fitted, "steps") else fitted).estimates_
        for column, frame in result.items():
            assert_allclose(frame[name], table[column], 1e-6, 1e-9 * table[column].abs().max())


def test_the_papers_population_and_sample():
    census = make_population(random_state=0)
    assert_allclose(census.groupby("area")["x1"].mean(), 5 + 3 * np.arange(1, 26) / 25, atol=0.12)
    residual = census["y"] - 4 - 0.5 * census["x1"] + 0.4 * census["x2"]
    assert residual.groupby(census["area"]).var().mean() == pytest.approx(0.09, rel=0.02)
    sample = draw_sample(census, random_state=0)
    assert sample.index.is_unique
    assert list(sample.groupby("area").size()) == list(np.repeat([3, 5, 10, 15, 50], 5))
    assert_allclose(sample.groupby("area")["weight"].sum(), 10_000)
    assert len(draw_sample(census, 0.015)) == 25 * 150
    with pytest.raises(ValueError, match="asks for 20000"):
        draw_sample(census, 20_000)


@pytest.mark.slow
@pytest.mark.parametrize("skewness", [0, 2])
def test_model_based_study_matches_the_sample_means_known_error(skewness):
    census = make_population(10, 12, random_state=0)
    sample = draw_sample(census, (4, 8), random_state=0)
    frame = model_based_study(
        {"direct": DirectRegressor()},
        sample,
        census,
        coef=(4, 0, 0),
        skewness=skewness,
        n_replicates=20_000,
        random_state=0,
    )
    n = frame["n"]
    truths = {
        "relative_bias": 0,
        "true_mse": 0.09 * (1 / n - 1 / 12),
        "estimated_mse": 0.09 * (1 / n - 1 / 12),
    }
    truths["rrmse"] = np.sqrt(truths["true_mse"]) / 4
    if skewness == 0:
        truths["coverage"] = 1 - 2 * stats.t.sf(stats.norm.ppf(0.975), n - 1)
    for name, truth in truths.items():
        z = (frame[name] - truth) / frame[f"{name}_se"]
        assert 0.3 < np.sqrt(np.mean(z**2)) < 2, name


@pytest.mark.slow
def test_design_based_study_matches_sampling_theory():
    census = make_population(4, 30, random_state=0)
    frame = design_based_study(
        {"direct": DirectRegressor()},
        census,
        covariates=["x1"],
        response="y",
        area="area",
        size=6,
        strata="area",
        n_replicates=400,
        random_state=0,
    ).set_index("area")
    assert_allclose(frame["true_mean"], census.groupby("area")["y"].mean())
    variance = census.groupby("area")["y"].var() * (1 / 6 - 1 / 30)
    assert (np.abs(frame["true_mse"] - variance) < 4 * frame["true_mse_se"]).all()


@pytest.mark.slow
def test_studies_do_not_depend_on_workers():
    census = make_population(10, 50, area_variance=0.1, random_state=0)
    estimators = {"U": BootstrapMSE(UnifiedRegressor(), n_replicates=10, interval="normal")}
    options = {"n_replicates": 30, "random_state": 0}
    design = {
        "covariates": ["x1"],
        "response": "y",
        "area": "area",
        "sampler": lambda c, random_state: draw_sample(c, 9, random_state=random_state),
    }
    for study in (
        lambda n_jobs: model_based_study(
            estimators, draw_sample(census, 9, random_state=0), census, n_jobs=n_jobs, **options
        ),
        lambda n_jobs: design_based_study(estimators, census, n_jobs=n_jobs, **design, **options),
    ):
        pd.testing.assert_frame_equal(study(1), study(2), check_exact=True)
