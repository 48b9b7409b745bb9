"""Rao-Yu's correlated sampling errors. test_space_and_time.py has the dense formulas."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz

from sklearn_sae import BootstrapMSE, RaoYuRegressor, period_change
from sklearn_sae._inputs.sample.correlation import check_sampling_correlation
from sklearn_sae._inputs.sample.domains import PanelDomains
from sklearn_sae.exceptions import LabelWarning, ModelWarning
from tests.maps import FIVE_YEARS, draw_table, make_map, with_averaged_errors
from tests.studies import overlap
from tests.surveys import assert_same
from tests.test_bootstrap import refitted

from .test_space_and_time import fit

RNG = np.random.default_rng(0)
ROWS = with_averaged_errors(draw_table(make_map(80, RNG), RNG, 0.0, 6, 0.5, 0.5, 0.1), RNG)
MODEL = RaoYuRegressor(sampling_correlation=FIVE_YEARS)


def test_zeros_are_independence():
    plain = fit(RaoYuRegressor(), ROWS)
    for by_lag in ([], [0], np.zeros(3)):
        assert_same(fit(RaoYuRegressor(sampling_correlation=by_lag), ROWS), plain, 0)


def test_the_bootstrap_draws_correlated_errors():
    fitted = fit(BootstrapMSE(MODEL, n_replicates=1000, random_state=0), ROWS)
    for table in (lambda each: each.estimates_, lambda each: period_change(each, 2013, 2014)):
        ratio = table(fitted)["mse"] / table(fitted.estimator_)["mse"]
        assert ratio.mean() == pytest.approx(1, abs=0.04)


@pytest.mark.slow
def test_so_does_one_that_refits():
    model = BootstrapMSE(refitted(MODEL), n_replicates=25, interval="normal", random_state=0)
    ratio = fit(model, ROWS).estimates_["mse"] / fit(MODEL, ROWS).estimates_["mse"]
    assert ratio.mean() == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize(
    "by_lag", [0.5, "0.5", {1: 0.5}, [[0.5]], [1, 0.5], [np.nan], [80, 60], ["high"], [None]]
)
def test_what_is_no_list_of_correlations(by_lag):
    with pytest.raises((TypeError, ValueError), match="sampling_correlation must be a list"):
        fit(RaoYuRegressor(sampling_correlation=by_lag), ROWS)


def test_an_invalid_covariance_is_an_error():
    with pytest.raises(
        ValueError, match=r"sampling_correlation=\[0.8\] gives no valid.* 6 periods"
    ):
        fit(RaoYuRegressor(sampling_correlation=[0.8]), ROWS)


@given(st.floats(0.05, 0.99), st.integers(2, 12))
@settings(max_examples=30)
def test_one_lag_is_valid_up_to_the_known_bound(r, n_periods):
    steps = np.arange(n_periods)
    domains = PanelDomains(0 * steps, steps, pd.Index(["a"]), pd.Index(steps), steps)
    margin = 1 - 2 * r * np.cos(np.pi / (n_periods + 1))  # A tridiagonal matrix's least eigenvalue.
    if margin > 1e-6:
        check_sampling_correlation((r,), domains, n_periods)
    elif margin <= 0:
        with pytest.raises(ValueError, match="no valid covariance"):
            check_sampling_correlation((r,), domains, n_periods)


def test_periods_without_data_do_not_decide_validity():
    rows = ROWS.assign(y=ROWS["y"].where(ROWS["period"] < 2013))
    assert np.linalg.eigvalsh(toeplitz([1, 0.65, 0, 0, 0, 0]))[0] < 0
    model = RaoYuRegressor(sampling_correlation=[0.65])
    model = BootstrapMSE(model, n_replicates=5, interval="normal", random_state=0)
    table = fit(model, rows).estimator_.estimates_
    short = fit(model.estimator, rows[rows["period"] < 2013]).estimates_
    assert_allclose(table.loc[short.index, "mse"], short["mse"], 1e-6)


def test_overlapping_labels_are_warned_of_with_the_setting_to_use():
    spans = ROWS["period"].map(lambda year: f"{year}-{year + 4}")
    with pytest.warns(LabelWarning, match=r"overlap.*sampling_correlation=\[0.8, 0.6, 0.4, 0.2\]"):
        fit(RaoYuRegressor(), ROWS, period=spans)
    fit(RaoYuRegressor(sampling_correlation=[0]), ROWS, period=spans)
    by_year = fit(MODEL, ROWS).estimates_
    assert_same(fit(MODEL, ROWS, period=spans).estimates_, by_year, labels=False)


def test_lags_that_no_two_periods_have_are_warned_of():
    years = np.array([0, 2, 5, 7, 9, 12])[ROWS["period"] - 2010]
    with pytest.warns(LabelWarning, match="no effect.*are 2 apart"):
        fit(RaoYuRegressor(sampling_correlation=[0.4]), ROWS, period=years)


@pytest.mark.slow
def test_intervals_on_five_year_averages_cover():
    coverage = overlap.study(overlap.the_model, 15)["coverage"]
    assert coverage["given"].between(0.93, 0.97).all()
    assert coverage["None", "levels"] < 0.85


@pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.VarianceWarning")
def test_variances_that_rise_with_skewed_estimates_do_not_bias_in_silence():
    with pytest.warns(ModelWarning, match="too low"):
        fit(MODEL, overlap.real_earnings(np.random.default_rng(0)))
