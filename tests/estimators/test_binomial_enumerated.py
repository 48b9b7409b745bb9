"""Areas whose every unit is sampled: their share is known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from sklearn_sae import BinomialRegressor, BootstrapMSE, aggregate
from tests.studies.models import nested_census
from tests.test_bootstrap import refitted

RNG = np.random.default_rng(0)
CENSUS, ROWS, EFFECTS = nested_census(RNG, n_areas=16, size=100, unsampled=2)
CENSUS["y"] = RNG.random(len(CENSUS)) < expit(-1 + CENSUS["x0"] + 0.8 * EFFECTS)
CENSUS.loc[CENSUS["area"] == 9, "y"] = False
WHOLE = [2, 5, 9]
SAMPLE = CENSUS[ROWS | CENSUS["area"].isin(WHOLE)]
TRUTH = CENSUS.groupby("area")["y"].mean()


def bootstrap(model, **options):
    return BootstrapMSE(model, n_replicates=20, random_state=0, **options)


MODELS = {
    "unit": BinomialRegressor(),
    "area": BinomialRegressor(level="area"),
    "bootstrap": bootstrap(BinomialRegressor()),
    "normal": bootstrap(BinomialRegressor(level="area"), interval="normal"),
    "refitted": bootstrap(refitted(BinomialRegressor()), interval="normal"),
}


def fit(model, **changes):
    params = {"area": SAMPLE["area"], "population": CENSUS} | changes
    return model.fit(SAMPLE[["x0"]], SAMPLE["y"], **params)


def assert_known(table, areas):
    for column in ("direct", "estimate", "lower", "upper"):
        assert_allclose(table.loc[areas, column], TRUTH[areas], atol=1e-14)
    assert (table.loc[areas, ["mse", "cv", "direct_mse"]] == 0).all(axis=None)
    assert (table.loc[areas, "gamma"] == 1).all()
    assert (table["mse"].drop(areas) > 0).all()


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name == "refitted")) for name in MODELS]
)
def test_the_share_is_known_and_adds_no_error_to_a_region(name):
    model = fit(MODELS[name])
    table = model.estimates_
    assert_known(table, WHOLE)
    by = pd.Series("rest", table.index)
    by[[2, 5]], by[[9, 3]] = "known", "half"
    regions = aggregate(model, pd.Series(100, table.index), by=by)
    assert regions.loc["known", "estimate"] == pytest.approx(TRUTH[[2, 5]].mean())
    assert regions.loc["known", "mse"] == 0
    assert regions.loc["half", "mse"] == pytest.approx(table.loc[3, "mse"] / 4)
    assert (model.predict(SAMPLE[["x0"]], area=SAMPLE["area"], return_std=True)[1] > 0).all()


def test_unequal_weights_do_not_bend_a_known_share():
    weight = np.random.default_rng(1).uniform(0.5, 1.5, len(SAMPLE))
    assert_known(fit(BinomialRegressor(), sample_weight=weight).estimates_, WHOLE)


def test_a_stratum_taken_whole_is_known_without_sizes():
    fraction = SAMPLE.groupby("area")["y"].transform("size") / 100
    means = CENSUS.groupby("area", as_index=False)["x0"].mean()
    params = {"strata": SAMPLE["area"], "sampling_fraction": fraction, "population": means}
    assert_known(fit(BinomialRegressor(level="area"), **params).estimates_, WHOLE)


def test_area_rows_are_never_taken_for_a_census():
    rows = SAMPLE.groupby("area").agg(x0=("x0", "mean"), y=("y", "mean"), n=("y", "size"))
    model = BinomialRegressor(level="area").fit(
        rows[["x0"]], rows["y"], effective_sample_size=rows["n"]
    )
    assert (model.estimates_["mse"] > 0).all()
