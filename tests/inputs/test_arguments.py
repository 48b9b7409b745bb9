"""Which fit parameters follow the rows of X, and which say that rows are areas."""

import numpy as np
import pandas as pd
import pytest

from sklearn_sae import FayHerriotRegressor
from sklearn_sae._inputs.arguments import FitArguments, by_row
from sklearn_sae._inputs.reading import read_inputs
from sklearn_sae._inputs.tables.table import Table

X = pd.DataFrame({"x": [1.0, 4, 2, 3]}, index=list("dcba"))


def test_exposure_marks_area_rows_and_is_sorted_with_them():
    def read(exposure):
        return read_inputs(X, [3, np.nan, 0, 7], FitArguments(exposure=exposure), None)

    inputs = read([10, np.nan, 30, 40])
    assert inputs.area_rows
    assert dict(zip(inputs.areas.sampled, inputs.exposure, strict=True)) == {
        "a": 40, "b": 30, "d": 10,
    }  # fmt: skip
    with pytest.raises(ValueError, match=r"exposure is 0 beside a y in 1 area \('b'\)"):
        read([10, 20, 0, 40])


@pytest.mark.parametrize("name", ["region", "exposure"])
def test_another_estimator_says_who_takes_it(name):
    with pytest.raises(TypeError, match="HierarchicalBayesRegressor"):
        FayHerriotRegressor().fit(X, X["x"], **{name: X["x"]})


def test_only_what_has_an_entry_for_each_row_is_by_row():
    def names(**params):
        return list(by_row(params, Table(X, "X")))

    for by_area in ["nuts", dict.fromkeys(range(4), "n"), pd.Series(list("nnss"), list("wxyz"))]:
        assert names(region=by_area, sampling_fraction=0.5, population=X) == []
    for own in [list("nnss"), pd.Series(list("nnss"), X.index)]:
        assert names(region=own, sampling_fraction=[1] * 4) == ["sampling_fraction", "region"]
