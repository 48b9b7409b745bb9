"""However periods are written, they keep their order and their gaps."""

import datetime

import numpy as np
import pandas as pd
import pytest

from sklearn_sae._inputs.sample.periods import locate_periods, read_periods
from sklearn_sae.exceptions import LabelWarning

SEASONS = ["spring", "summer", "autumn", "winter"]


@pytest.mark.parametrize(
    "values",
    [
        [2013, 2010, 2011],
        np.array([2015.0, 2000.0, 2005.0], dtype=np.float32),
        [2020.25, 2020.0, 2020.083],
        ["11", "8", " 9"],
        pd.Categorical(["11", "8", "9"]),
        pd.array([3, 0, 1], dtype="Int64"),
        pd.to_datetime(["2022-01-01", "2019-01-01", "2020-01-01"]),
        pd.to_datetime(["2020-04-30", "2020-01-31", "2020-02-29"]),
        pd.to_datetime(["2020-04-05", "2020-03-15", "2020-03-22"]).tz_localize("UTC"),
        np.array(["2020-04", "2020-01", "2020-02"], dtype="datetime64[ns]"),
        [datetime.date(year, 7, 1) for year in (2022, 2019, 2020)],
        pd.PeriodIndex(["2020Q3", "2019Q4", "2020Q1"], freq="Q"),
        ["2020Q3", "2019-q4", "2020 Q1"],
        ["2020-02", "2019-11", "2019-12"],
        ["2013/14", "2010/11", "2011/12"],
        pd.Categorical(["winter", "spring", "summer"], SEASONS, ordered=True),
    ],
)
def test_gaps_are_counted_in_the_common_step(values):
    periods = read_periods(values, 3)
    assert periods.steps[periods.codes].tolist() == [3, 0, 1]
    assert locate_periods(values, 3, periods.labels, periods.steps).tolist() == [3, 0, 1]


def test_polars_dates_and_enums():
    polars = pytest.importorskip("polars")
    dates = polars.Series([datetime.date(year, 1, 1) for year in (2022, 2019, 2020)])
    seasons = polars.Series(["winter", "spring", "summer"], dtype=polars.Enum(SEASONS))
    for values in (dates, seasons):
        assert read_periods(values, 3).steps.tolist() == [0, 1, 3]


def test_the_step_may_be_shorter_than_every_gap():
    assert read_periods([2000, 2004, 2010], 3).steps.tolist() == [0, 2, 5]


def test_two_spellings_are_one_period():
    assert read_periods([2020, "2020", "2021.0"], 3).codes.tolist() == [0, 0, 1]


def test_new_periods_extend_the_axis():
    periods = read_periods([2010, 2012, 2016], 3)
    assert locate_periods(["2020", 2008], 2, periods.labels, periods.steps).tolist() == [5, -1]
    with pytest.raises(ValueError, match="not a whole number of steps"):
        locate_periods([2011], 1, periods.labels, periods.steps)
    with pytest.raises(ValueError, match="cannot be placed"):
        locate_periods(["soon"], 1, periods.labels, periods.steps)


def test_dates_packed_into_numbers_are_doubted():
    with pytest.warns(LabelWarning, match="look like dates"):
        read_periods([201911, 201912, 202001], 3)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (SEASONS[:3], "no evident order"),
        (pd.Categorical(SEASONS[:3]), "no evident order"),
        (["01/02/2020", "02/02/2020", "03/02/2020"], "no evident order"),
        ([1, 2, np.inf], "no evident order"),
        ([1, None, 3], "missing in 1 row"),
        (["1", " ", "3"], "missing in 1 row"),
        ([0, 1, 99999999], "no common step"),
        ([1, 2], "has 2 values"),
    ],
)
def test_unreadable_periods(values, message):
    with pytest.raises(ValueError, match=message):
        read_periods(values, 3)
