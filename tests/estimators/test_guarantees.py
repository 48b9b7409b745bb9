"""Short versions of the studies in docs/validation.md and docs/paper.md."""

import numpy as np
import pandas as pd
import pytest

from sklearn_sae import DirectRegressor, FayHerriotRegressor, UnifiedRegressor
from sklearn_sae.simulation import model_based_study
from tests.studies import clusters, designs, models, poverty, space
from tests.studies.scoring import summarize

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings(
        "ignore::sklearn_sae.exceptions.VarianceWarning",
        # Among hundreds of samples, one may differ from its census by chance.
        "ignore:The sample and the population differ",
    ),
]


def overall(rmse):
    return (rmse**2).mean() ** 0.5


def test_gains_on_the_schools_census():
    estimators = {
        "direct": DirectRegressor(),
        "U": UnifiedRegressor(),
        "raw": FayHerriotRegressor(zero_variance="keep"),
        "smoothed": FayHerriotRegressor(variance="smoothed"),
    }
    rmse = designs.sampled_rmse(estimators, 150)
    assert overall(rmse["U"]) <= 0.55 * overall(rmse["direct"])
    assert rmse["U"].max() < overall(rmse["direct"])  # No sample blows up.
    assert overall(rmse["smoothed"]) < overall(rmse["raw"])


def test_rates_on_the_schools_census():
    estimators = {
        "direct": DirectRegressor(),
        "arcsine": FayHerriotRegressor(transformation="arcsine"),
    }
    rmse = overall(designs.sampled_rmse(estimators, 100, "low"))
    assert rmse["arcsine"] <= 0.85 * rmse["direct"]


def test_log_model_bias_and_mse():
    bias, ratio, _ = designs.log_model_study(n_samples=500, n_replicates=100)
    assert abs(bias.mean()) < 0.01
    assert ratio.mean() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("seed", range(5))
def test_default_u_beats_the_papers_figures(seed):
    frame = model_based_study(
        {"U": UnifiedRegressor()},
        *designs.paper_design(designs.FIRST_SIZES, seed),
        random_state=seed,
    )
    rrmse = 100 * frame.groupby("n")["rrmse"].mean()
    assert (rrmse.iloc[:4] < [1.93, 1.71, 1.36, 1.06]).all()


@pytest.mark.parametrize(("name", "least", "bias"), [("U", 0.935, 0.10), ("UA", 0.915, 0.15)])
def test_coverage_and_bias_of_the_bootstrap(name, least, bias):
    estimators = {
        key[1:]: value for key, value in designs.bootstraps(200).items() if key[0] == name
    }
    frame = model_based_study(
        estimators, *designs.paper_design(designs.SECOND_SIZES), n_replicates=500, random_state=0
    )
    means = frame.groupby("estimator")[["coverage", "width", "true_mse", "estimated_mse"]].mean()
    adjusted, default, normal = (
        means.loc[[key]].iloc[0]
        for key in [("adjusted_reml", "studentized"), ("reml", "studentized"), ("reml", "normal")]
    )
    assert least <= adjusted["coverage"] <= 0.965
    assert adjusted["estimated_mse"] == pytest.approx(adjusted["true_mse"], rel=bias)
    assert default["coverage"] >= normal["coverage"]
    assert default["width"] < 5 * np.sqrt(default["true_mse"])


def test_compare_picks_the_truly_best():
    frame = pd.concat(designs.compare_on_a_sample(seed, 600) for seed in range(20))
    assert (frame.loc[frame["mse"].groupby(level=0).mean().idxmin(), "rank"] == 1).mean() >= 0.9
    assert frame["rank"].groupby(level=0).mean().idxmax() == "direct"


def test_clustered_intervals_cover_and_ignoring_clusters_does_not():
    study = clusters.household_study(40, n_replicates=0)
    assert study.loc[["Unified", "PseudoEBLUP"], "coverage"].between(0.93, 0.97).all()
    assert study.loc[["Unified", "PseudoEBLUP"], "ratio"].between(0.85, 1.15).all()
    assert study.loc[["Direct", "Fay-Herriot, smoothed"], "coverage"].min() >= 0.9
    assert study.loc["Unified, ignoring clusters", "coverage"] < 0.8
    assert study.loc["Unified", "rmse"] <= 0.9 * study.loc["Unified, ignoring clusters", "rmse"]
    assert clusters.rate_study(15).loc["Arcsine, replicate weights", "coverage"] >= 0.9


def test_poverty_rates_on_the_earnings_census():
    study = poverty.earnings_study(20).xs("head_count", level="indicator")
    assert study.loc["analytic", "rmse"] <= 0.5 * study.loc["direct", "rmse"]
    assert abs(study.loc["analytic", "bias"]) < 0.015


def test_the_logit_model_beats_the_arcsine_on_a_rare_rate():
    rmse = models.low_score_study(25)["rmse"]
    assert rmse["`BinomialRegressor`"] <= 0.9 * rmse["Fay-Herriot, arcsine"]


def test_boosting_follows_a_curved_truth():
    study = summarize(models.learner_study(3, ["curved"]))
    assert study.loc["gradient boosting", "rmse"] <= 0.6 * study.loc["none", "rmse"]
    assert study.loc["gradient boosting", "coverage"] >= 0.92


def test_neighbours_help_most_where_there_is_no_sample():
    study = summarize(space.spatial_study(10, 0.8, n_replicates=0), ["name", "target"])
    gain = study.loc["analytic", "rmse"] / study.loc["Fay-Herriot", "rmse"]
    assert gain["areas without sample"] < gain["sampled areas"] < 1
    assert 0.93 <= study.loc[("analytic", "sampled areas"), "coverage"] <= 0.97
