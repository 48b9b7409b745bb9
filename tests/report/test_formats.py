"""Digits stop where the error begins, and colours follow the printed figures."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sklearn_sae._report.drawing import Axis, Classes
from sklearn_sae._report.formats import NumberFormat


def written(value, error, percent=False):
    return NumberFormat.of(pd.DataFrame({"estimate": [value], "mse": [error**2]}), percent)(value)


@pytest.mark.parametrize(
    ("value", "error", "percent", "text"),
    [
        (0.23456, 0.02, True, "23.5%"),
        (0.23456, 0.06, True, "23%"),
        (0.00123456, 0.0001, True, "0.123%"),
        (23456.78, 800, False, "23,500"),
        (-0.001, 1, False, "0.0"),
        (-1.2345, 0, False, "−1.23"),
        (np.nan, np.nan, False, "–"),
    ],
)
def test_digits(value, error, percent, text):
    assert written(value, error, percent) == text


@given(st.floats(-1e4, 1e4), st.floats(1e-9, 1e9))
def test_rounding_is_small_beside_the_error(ratio, error):
    shown = float(written(ratio * error, error).replace(",", "").replace("−", "-"))
    assert abs(shown - ratio * error) <= error / 5.99


@given(st.lists(st.floats(0, 1), min_size=1, max_size=30))
def test_each_value_has_the_shade_whose_legend_holds_it(values):
    write = NumberFormat(percent=True, decimals=0)
    classes = Classes.of(np.array(values), write)
    legend = dict(classes.legend)
    assert len(legend) == len(classes.legend)
    for value in values:
        ends = [float(end[:-1]) for end in legend[classes.shade(value)].split(" to ")]
        assert ends[0] <= float(write(value)[:-1]) <= ends[-1]


def test_ticks_are_round_and_where_they_belong():
    assert Axis(0.05, 0.45).ticks(NumberFormat(True, 1)) == [
        (12.5, "10%"), (37.5, "20%"), (62.5, "30%"), (87.5, "40%"),
    ]  # fmt: skip
