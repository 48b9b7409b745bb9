"""The hierarchical model against known truths."""

import numpy as np
import pandas as pd
import pytest

from sklearn_sae import HierarchicalBayesRegressor
from tests.studies.hierarchical import outcome, under_the_model

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.SmallAreaWarning"),
]


@pytest.mark.parametrize("family, clustered", [("normal", True), ("binomial", False)])
def test_intervals_cover_under_the_model(family, clustered):
    areas, regions = under_the_model(family, 300, clustered, False, 6)
    assert 0.93 < areas[0] < 0.975
    assert 0.85 < areas[2] / areas[1] < 1.15
    assert 0.7 < regions[2] / regions[1] < 1.4


def test_adapting_pays_where_the_spread_grows_with_the_mean():
    rng, found = np.random.default_rng(0), {True: [], False: []}
    area = np.repeat(np.arange(40), 150)
    for _ in range(8):
        x = rng.lognormal(rng.normal(0, 0.7, 40)[area], 0.6)
        y = x**1.2 * rng.lognormal(rng.normal(0, 0.2, 40)[area], 0.4)
        census = pd.DataFrame({"area": area, "x": x, "y": y})
        s, truth = census.sample(400, random_state=rng), census.groupby("area")["y"].mean()
        for adaptive, own in found.items():
            model = HierarchicalBayesRegressor(adaptive=adaptive)
            table = model.fit(s[["x"]], s["y"], area=s["area"], population=census).estimates_
            low = table.loc[truth.nsmallest(20).index]
            own.append([*outcome(table, truth), outcome(low, truth)[2]])
            assert not adaptive or (table["lower"] >= 0).all()
    adapted, textbook = np.mean(found[True], axis=0), np.mean(found[False], axis=0)
    assert 0.92 < adapted[0] < 0.99
    assert adapted[1] < textbook[1]
    # Areas of small units have small errors, which one unit variance cannot say.
    assert adapted[3] < 0.3 * textbook[3]
