"""Clusters that span areas, which move the coefficients and so the nation's rate."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from sklearn_sae import BinomialRegressor, BootstrapMSE, DirectRegressor, aggregate

CLUSTER = np.arange(100).repeat(40)
AREA = pd.Series(CLUSTER // 20 * 8 + np.arange(4000) % 8, name="area")
CELLS = pd.DataFrame({"area": range(40), "x": np.linspace(-1, 1, 40), "N": 1e6})


@pytest.mark.parametrize("bootstrap", [False, True])
@pytest.mark.parametrize("level", ["unit", "area"])
def test_the_nation_has_the_variance_of_its_direct_estimate(level, bootstrap):
    """With equal samples in equal areas, the two estimates are all but the same."""
    rng = np.random.default_rng(1)
    X = CELLS.loc[AREA, ["x"]].reset_index(drop=True)
    logit = X["x"] / 2 - 1 + rng.normal(0, 0.3, 40)[AREA] + rng.normal(0, 0.7, 100)[CLUSTER]
    y, design = rng.random(4000) < expit(logit), {"cluster": CLUSTER, "strata": CLUSTER // 20}
    model = BinomialRegressor(level=level, method="adjusted_ml")
    if bootstrap:
        model = BootstrapMSE(model, n_replicates=300, interval="normal", random_state=0)
    model.fit(X, y, area=AREA, population=CELLS, population_size="N", **design)
    nation = aggregate(model, CELLS["N"], by=pd.Series(0, CELLS["area"])).iloc[0]
    direct = DirectRegressor().fit(X, y * 1, area=[0] * 4000, **design).estimates_.iloc[0]
    assert nation["estimate"] == pytest.approx(direct["estimate"], abs=0.002)
    assert nation["mse"] == pytest.approx(direct["mse"], rel=0.2)
