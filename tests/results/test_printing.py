"""Summaries and diagnostics print numbers that a person can read, and keep the exact ones."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sklearn_sae import EmpiricalBestRegressor, UnifiedRegressor, diagnose
from sklearn_sae._results.summary import as_words


@pytest.fixture(scope="module")
def fitted(schools):
    sample = schools.sample
    return UnifiedRegressor().fit(
        sample[["pct_meals", "school_type"]],
        1000 * sample["api_2000"],
        area=sample["county"],
        sample_weight=sample["weight"],
        population=schools.census,
    )


def test_no_exponent_and_no_nan_is_printed(fitted):
    for result in (fitted.summary(), diagnose(fitted)):
        for text in (repr(result), result._repr_html_()):
            assert not re.search(r"(?i)\de[-+]\d|\bnan\b", text)
    assert "<0.0001" in repr(fitted.summary())
    assert "&lt;0.0001" in fitted.summary()._repr_html_()


def test_the_reference_level_is_named_once_and_stays_in_the_data_frame(fitted):
    summary = fitted.summary()
    (reference,) = summary.coefficients.index[summary.coefficients["std_error"].isna()]
    assert repr(summary).count(reference) == 1
    assert re.search(rf"reference level[^:]*:\s+{reference}\.", repr(summary))
    assert 0 < summary.coefficients.loc["pct_meals", "p_value"] < 1e-20


@given(st.floats(1e-9, 1e14), st.sampled_from([-1, 1]))
def test_printed_numbers_keep_six_digits(size, sign):
    text = as_words(pd.DataFrame({"estimate": [sign * size, np.nan]}))["estimate"]
    assert "e" not in text[0]
    assert float(text[0]) == pytest.approx(sign * size, rel=5.1e-6, abs=0)
    assert text[1] == "-"


def test_each_indicator_has_its_own_median_cv(schools):
    sample = schools.sample
    model = EmpiricalBestRegressor(indicator=["mean", "head_count"], poverty_line=600).fit(
        sample[["pct_meals"]], sample["api_2000"], area=sample["county"], population=schools.census
    )
    summary, cv = model.summary(), model.estimates_["cv"]
    assert summary.statistics["median_cv (mean)"] == cv["mean"].median()
    assert re.findall(r"Median CV (\S*)", repr(summary)) == ["(mean)", "(head"]
