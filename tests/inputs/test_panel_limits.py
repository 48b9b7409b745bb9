"""Graphs and panels that would take minutes or gigabytes are refused before they are built."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from sklearn_sae import RaoYuRegressor, SpatialFayHerriotRegressor
from sklearn_sae._core.spatial.graph import make_graph
from sklearn_sae.exceptions import LabelWarning
from tests.maps import draw_table, make_map


def fit(model, area, **params):
    y = np.random.default_rng(0).normal(size=len(area))
    return model.fit(y[::-1, None], y, area=area, sampling_variance=y**0, **params)


def refused(message, model, area, **params):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            fit(model, area, **params)
        assert tracemalloc.get_traced_memory()[1] < 10**8
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "others", [np.zeros(5000, int), np.random.default_rng(0).permutation(5000)]
)
def test_a_star_or_a_random_graph(others):
    area = np.arange(5000)
    pairs = np.column_stack([np.tile(area, 2), np.r_[others, np.roll(area, 1)]])
    refused("neighbors links too many.*limit", SpatialFayHerriotRegressor(neighbors=pairs), area)


def test_any_graph_of_a_thousand_areas_is_within_the_limit():
    star = sparse.lil_array((1000, 1000))
    star[0, 1:] = 1
    links = sparse.csr_array(star + star.T)
    assert make_graph(links.indptr, links.indices).pattern.nnz == 1000**2


def test_very_many_periods():
    area, period = np.divmod(np.arange(6000), 2000)
    refused("2,000 distinct.*limit is 873. Keep the latest", RaoYuRegressor(), area, period=period)


def test_many_areas_with_dates_of_their_own():
    area = np.arange(6000) // 3
    dates = pd.Timestamp("2020") + pd.to_timedelta(np.arange(6000) % 900, "D")
    refused(r"no area has more than 3.*period\.dt\.year", RaoYuRegressor(), area, period=dates)


def test_a_few_areas_with_dates_of_their_own_keep_their_correlation():
    rng = np.random.default_rng(0)
    rows = draw_table(make_map(60, rng), rng, 0.0, 6, 1.0, 0.9, noise=0.02)
    day = 365 * (rows["period"] - 2010) + rows["area"] % 5
    data = {"area": rows["area"], "sampling_variance": rows["variance"]}
    yearly = RaoYuRegressor().fit(rows[["x"]], rows["y"], period=rows["period"], **data)
    with pytest.warns(LabelWarning, match="30 distinct.*no area has more than 6"):
        daily = RaoYuRegressor().fit(rows[["x"]], rows["y"], period=day, **data)
    assert yearly.period_correlation_ > 0.999**365  # Beyond what a day's usual bound allows.
    assert daily.period_correlation_**365 == pytest.approx(yearly.period_correlation_, 1e-4)
