"""However periods are written, they keep their order and their gaps."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sklearn_sae._inputs.sample.periods import locate_periods, overlap_correlation, read_periods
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


def in_utc(freq, zone, start="2021"):
    return pd.date_range(start, periods=14, freq=freq, tz=zone).tz_convert("UTC")


REGULAR = {
    "business month ends": pd.date_range("2021", periods=14, freq=pd.offsets.BMonthEnd()),
    "business quarter starts": pd.date_range("2021", periods=14, freq=pd.offsets.BQuarterBegin()),
    "business year ends": pd.date_range("2010", periods=14, freq=pd.offsets.BYearEnd()),
    "second Tuesdays": pd.date_range("2021", periods=14, freq="WOM-2TUE"),
    "London months": in_utc("MS", "Europe/London"),
    "Sydney quarters": in_utc("QS", "Australia/Sydney"),
    "days over a clock change": in_utc("D", "Europe/Berlin", "2021-03-20"),
    "weeks over a clock change": in_utc("W", "America/New_York"),
    "every four weeks": pd.date_range("2021", periods=14, freq="28D"),
    "a repeated hour": pd.date_range("2021-10-31", periods=14, freq="60min", tz="Europe/Berlin"),
    "intervals": pd.interval_range(2000, 2014),
}


@pytest.mark.parametrize("name", REGULAR)
@given(st.sets(st.integers(5, 12)))
@settings(max_examples=8)
def test_regular_dates_are_whole_steps_apart_whichever_are_skipped(name, later):
    kept = [*range(5), *sorted(later)]
    periods = read_periods(REGULAR[name][kept], len(kept))
    assert periods.steps.tolist() == kept
    assert locate_periods(REGULAR[name], 14, periods.labels, periods.steps).tolist() == [*range(14)]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([2019.3, 2019.4, 2020.1, 2020.2], "look like dates"),
        (np.float32([2019.3, 2019.4, 2020.1, 2020.2]), "look like dates"),
        (["2019.1", "2019.2", "2020.1", "2020.2"], "look like dates"),
        ([2019.11, 2019.12, 2020.01, 2020.02], "look like dates"),
        ([201951, 201952, 202001, 202002], "look like dates"),
        (["2015-03-02", "2016-04-20", "2017-03-13", "2018-05-01"], "unevenly spaced"),
        (["2021-01-01", "2021-01-15", "2021-02-01", "2021-02-15"], "unevenly spaced"),
        (pd.bdate_range("2021-01-07", periods=4), "business days"),
    ],
)
def test_doubtful_spacing_gets_one_warning_whose_advice_works(values, message):
    with pytest.warns(LabelWarning, match=message) as caught:
        read_periods(values, 4)
    assert len(caught) == 1
    assert read_periods(pd.Categorical(values, ordered=True), 4).steps.tolist() == [0, 1, 2, 3]


def test_fractions_of_a_year_and_uneven_years_are_not_doubted():
    assert read_periods([2019.25, 2019.5, 2020.25], 3).steps.tolist() == [0, 1, 4]
    assert read_periods([1991, 2001, 2012], 3).steps.tolist() == [0, 10, 21]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (["2010-2014", "2011-2015", "2013-2017"], [0.8, 0.6, 0.4]),
        (["2010–12", "2011–13", "2015–17"], [0.67, 0.33]),
        (["2010 to 2014", "2012 to 2016", "2016 to 2020"], [0.6, 0.2]),
        (
            pd.Categorical([f"ACS {y}-{y + 4}" for y in (2010, 2011, 2012)], ordered=True),
            [0.8, 0.6],
        ),
        (pd.IntervalIndex.from_arrays([0, 1, 5], [4, 5, 9]), [0.75, 0.5, 0.25]),
        (["2005-2009", "2010-2014", "2015-2019"], []),
        (["2005-2010", "2010-2015", "2015-2020"], []),
        (["2010/11", "2011/12", "2012/13"], []),
        (["2001-03", "2002-06", "2002-09"], []),
        (["2001-06-01", "2002-06-01", "2003-06-01"], []),
        (pd.period_range("2020", periods=3, freq="Q"), []),
        ([2010, 2011, 2012], []),
    ],
)
def test_overlapping_spans_share_part_of_their_sample(values, expected):
    periods = read_periods(values, 3)
    assert overlap_correlation(periods.labels, periods.steps) == expected
