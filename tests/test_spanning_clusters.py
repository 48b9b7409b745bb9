"""Clusters that lie in several areas tie those areas' errors together."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_sae import aggregate
from tests.studies.spanning import MODELS, districts, grouped_sample

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.VarianceWarning")


@pytest.mark.parametrize("name", ["Pseudo-EBLUP", "Pseudo-EBLUP, bootstrap"])
def test_a_region_gains_the_covariance_of_its_clusters(name):
    sample, means, _ = grouped_sample(np.random.default_rng(0))
    areas = means.index.to_series()

    def fit(cluster):
        design = {"area": sample["area"], "cluster": cluster, "population": means}
        design["strata"] = sample["area"] // 5
        fitted = pickle.loads(pickle.dumps(MODELS[name].fit(sample[["x"]], sample["y"], **design)))
        return fitted, aggregate(fitted, areas * 0 + 1, by=areas // 5)["mse"]

    fitted, spanning = fit(sample["village"])
    apart, nested = fit(sample["village"] * 1000 + sample["area"])
    assert_allclose(fitted.estimates_["mse"], apart.estimates_["mse"])
    gamma = fitted.estimates_["gamma"].iloc[0]
    # Twenty ordered pairs of five groups share ten villages, each a tenth of a group's weight.
    expected = 20 / 25 * gamma**2 * fitted.cluster_variance_ * 10 / 100
    # They also move the intercept, by a twentieth of that over all the districts.
    expected *= 1 + (1 - gamma**2) / gamma**2 / 20
    # It is scaled to the whole MSE, which is a little above the leading term.
    assert_allclose(spanning - nested, 1.08 * expected, rtol=0.08)


@pytest.mark.slow
@pytest.mark.parametrize("per_group", [5, 1])
@pytest.mark.parametrize("name", ["Pseudo-EBLUP", "Fay-Herriot"])
def test_regions_report_most_of_their_error(name, per_group):
    ratio, coverage, _, nation = districts(MODELS[name], 60, per_group)
    assert 0.75 < ratio < 1.25
    assert coverage > 0.9
    assert nation > 0.85
