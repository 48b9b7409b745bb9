"""Adjusting estimates to a published figure."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_sae import DirectRegressor, UnifiedRegressor, benchmark
from sklearn_sae.exceptions import LabelWarning, SmallAreaWarning

methods = pytest.mark.parametrize("method", ["ratio", "difference", "mse"])


@pytest.fixture(scope="module")
def table(survey):
    return survey.fit(UnifiedRegressor()).estimates_


@pytest.fixture(scope="module")
def sizes(survey):
    return survey.population.set_index("area")["N"]


@methods
def test_the_target_is_met_and_errors_follow(table, sizes, method):
    before = table.copy()
    result = benchmark(table, 8.0, sizes, method=method)
    pd.testing.assert_frame_equal(table, before)
    assert (result["estimate"] * sizes).sum() / sizes.sum() == pytest.approx(8, rel=1e-14)
    change = result["estimate"] - table["estimate"]
    shape = {"ratio": table["estimate"], "difference": 1, "mse": sizes * table["mse"]}[method]
    assert np.ptp(change / shape) < 1e-12
    for end in ("lower", "upper"):
        reach = [(t[end] - t["estimate"]) / np.sqrt(t["mse"]) for t in (result, table)]
        assert_allclose(*reach)
    assert_allclose(result["mse"], table["mse"] + change**2)
    assert_allclose(result["cv"], np.sqrt(result["mse"]) / result["estimate"])
    assert result[["n", "direct", "gamma"]].equals(table[["n", "direct", "gamma"]])


@methods
def test_regions(table, sizes, method):
    region, targets = (
        pd.Series(np.resize(["north", "south"], len(sizes)), sizes.index),
        {"south": 7, "north": 9},
    )
    result = benchmark(table, targets, sizes, method=method, by=region)
    for name, target in targets.items():
        areas = region.index[region == name]
        assert_allclose(
            result.loc[areas], benchmark(table.loc[areas], target, sizes[areas], method=method)
        )
    by_column = benchmark(
        table.assign(region=region, N=sizes), pd.Series(targets), "N", method=method, by="region"
    )
    assert_allclose(by_column["estimate"], result["estimate"])


def test_the_target_may_come_from_aggregate(table, sizes):
    assert benchmark(table, pd.Series({"all": 8.0}), sizes).equals(benchmark(table, 8, sizes))


def test_refusals(survey, table, sizes):
    for arguments, options, message in [
        ((table, 8, sizes.to_numpy()), {}, "never by position"),
        ((table, 8, sizes.drop("Área 03")), {}, "no value for 'Área 03'"),
        ((table, 8, -sizes), {}, "negative"),
        ((table, 8, 0 * sizes), {}, "all zero"),
        ((table, -8, sizes), {}, "method='difference'"),
        ((table, np.nan, sizes), {}, "target has NaN"),
        ((table, {"a": 8}, sizes), {}, "pass `by`"),
        (
            (table, {"a": 8}, sizes),
            {"by": pd.Series("b", sizes.index)},
            "target has no value for 'b'",
        ),
        ((survey.fit(DirectRegressor()).estimates_, 8, sizes), {}, "3 areas"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            benchmark(*arguments, **options)
    with pytest.warns(LabelWarning, match="refers to just those"):
        benchmark(table[:5], 8, sizes)


@pytest.mark.parametrize("labels", [["mean", "gini"], ["mean", "inequality"]])
def test_what_does_not_add_up_is_left_alone(table, sizes, labels):
    both = pd.concat([table, table / 20], keys=labels, names=["indicator"])
    if labels[1] != "gini":  # Otherwise its name must tell, as in a table read from a file.
        both.attrs = {"not_additive": labels[1:], "indicators": labels}
    with pytest.warns(SmallAreaWarning, match=f"{labels[1]}', which does not add up"):
        results = [benchmark(both, dict(zip(labels, [8, 0.4], strict=True)), sizes)]
    for result in [*results, benchmark(both, {"mean": 8}, sizes), benchmark(both, 8, sizes)]:
        assert result.loc[labels[1]].equals(both.loc[labels[1]])
        assert_allclose(result.loc["mean"], benchmark(table, 8, sizes))
    assert_allclose(benchmark(both.loc["mean"], 8, sizes), benchmark(table, 8, sizes))


def test_an_exact_area_gets_an_interval_and_a_positive_one_stays_so():
    table = pd.DataFrame({"estimate": [1, 3], "mse": [0, 1.0], "lower": [1, 1], "upper": [1, 5]})
    result = benchmark(table, 1, {0: 1, 1: 1})
    assert_allclose(result["upper"], [0.5 + 1.959964 * 0.5, 1.5 + 2 * np.hypot(1, 1.5)], 1e-6)
    assert (result["lower"] == 0).all()
