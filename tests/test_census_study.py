"""The study of real censuses draws honest surveys, and measures what it says."""

import numpy as np
import pandas as pd
import pytest

from tests.studies import censuses

SCORES = censuses.CASES["means"][0]


@pytest.mark.parametrize("design", censuses.DESIGNS)
def test_weighted_totals_are_unbiased(design):
    census, rng = SCORES.read(None), np.random.default_rng(0)
    samples = (censuses.survey(census, SCORES.n, design, rng) for _ in range(40))
    totals = pd.Series([sample["weight"] @ sample["y"] for sample in samples])
    assert abs(totals.mean() - census["y"].sum()) < 3.5 * totals.sem()


def test_the_true_gini_is_half_the_relative_mean_difference():
    y = np.random.default_rng(0).lognormal(size=50)
    truth = censuses.truth_of("poverty", pd.DataFrame({"area": 0, "y": y}))
    assert truth["gini", 0] == pytest.approx(np.abs(y - y[:, None]).mean() / y.mean() / 2)


@pytest.mark.slow
def test_on_the_schools_every_model_beats_the_direct_estimates():
    results = censuses.run("means", n_samples=2, cases=[SCORES]).groupby("model").mean()
    assert results.loc[censuses.DIRECT, "rmse"] == pytest.approx(1)
    assert results["rmse"].drop(censuses.DIRECT).max() < 0.9
    assert results.loc["`HierarchicalBayesRegressor()`", "covered"] > 0.88
