"""Poverty maps from surveys as offices have them."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_sae import BootstrapMSE, PseudoEBLUPRegressor, aggregate, diagnose
from sklearn_sae.exceptions import ScaleWarning
from tests import incomes
from tests.by_simulation import INDICATORS
from tests.incomes import best
from tests.test_bootstrap import refitted


def relative_bias(surveys, indicator, **params):
    pairs = [
        (each.fit(best(indicator, **params)).estimates_["estimate"], each.truth()[indicator])
        for each in surveys
    ]
    estimate, truth = np.mean(pairs, axis=(0, 2))
    return estimate / truth - 1


@pytest.mark.parametrize("errors", ["empirical", "normal"])
def test_weights_undo_an_oversample_of_the_rich(errors):
    surveys = map(incomes.rich_oversampled, range(4))
    assert abs(relative_bias(surveys, "gini", errors=errors, transformation="log")) < 0.015


def test_weights_that_differ_only_between_areas_leave_the_errors_alone():
    survey = incomes.plain(0, size=300)
    model = best("mean", transformation="log", errors="normal")
    fitted = survey.fit(model, sample_weight=1.0 + survey.sample["area"])
    variance = fitted.area_variance_ + fitted.unit_variance_
    predicted = fitted.predict(survey.census[["x"]][:1] * 0, area=["new"])
    assert_allclose(predicted, np.exp(fitted.intercept_ + variance / 2), 1e-6)


@pytest.mark.slow
def test_fast_replicates_agree_with_refitting_under_informative_weights():
    survey, model = incomes.rich_oversampled(0), best(["head_count", "gini"], transformation="log")
    fast, slow = (
        survey.fit(BootstrapMSE(each, n_replicates=size, random_state=0)).estimates_["mse"]
        for each, size in [(model, 2000), (refitted(model), 100)]
    )
    assert (slow / fast).groupby("indicator").mean().between(0.85, 1.15).all()


def test_large_households_that_are_poorer():
    surveys = map(incomes.poorer_large_households, range(4))
    assert abs(relative_bias(surveys, "head_count")) < 0.04


def test_a_household_weighs_as_much_as_its_people():
    survey = incomes.poorer_large_households(0)
    weight = np.random.default_rng(0).uniform(1, 3, len(survey.sample))
    people = weight * survey.sample["people"]
    by_size = survey.fit(best(), sample_weight=weight)
    by_weight = survey.fit(best(), sample_weight=people, household_size=None)
    assert_allclose(by_size.coef_, by_weight.coef_)
    assert_allclose(by_size.area_effects_, by_weight.area_effects_)


@pytest.mark.parametrize("transformation", ["log", "box-cox"])
def test_a_loss_is_modelled_as_an_income_of_zero(transformation):
    survey, model = incomes.one_loss(0), best(transformation=transformation)
    with pytest.warns(ScaleWarning, match="1 income below 0, down to -5000") as caught:
        table = survey.fit(model).estimates_
    assert len(caught) == 1
    assert table.loc[("mean", 0), "direct"] == pytest.approx(survey.sample["y"][:10].mean())
    survey.sample.loc[3, "y"] = 0.0
    assert_allclose(table[["estimate", "mse"]], survey.fit(model).estimates_[["estimate", "mse"]])


@pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.SmallAreaWarning")
def test_one_loss_does_not_bend_the_poverty_gap():
    assert abs(relative_bias(map(incomes.one_loss, range(4)), "poverty_gap")) < 0.1


@pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.SmallAreaWarning")
def test_many_losses_are_raised_to_the_weighted_fifth_percentile():
    survey = incomes.plain(0, size=100)
    survey.sample.loc[:, "y"] -= 600
    y, weight = survey.sample["y"], np.where(survey.sample["y"] < 0, 1, 2)
    least = np.quantile(np.repeat(y, weight), 0.05, method="averaged_inverted_cdf")
    with pytest.warns(ScaleWarning, match=f"{(y < least).sum()} incomes below {least:.6g}"):
        survey.fit(best(), sample_weight=weight)
    report = diagnose(survey.fit(best()), survey.sample[["x"]], y, area=survey.sample["area"])
    assert "nan" not in str(report).lower()


def test_nothing_is_raised_without_a_transformation():
    survey = incomes.one_loss(0)
    linear = survey.fit(PseudoEBLUPRegressor())
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert_allclose(survey.fit(best("mean", transformation=None)).coef_, linear.coef_)
    assert ScaleWarning not in [each.category for each in caught]


@pytest.mark.parametrize("wrap", [lambda m: m, lambda m: BootstrapMSE(m, n_replicates=40)])
def test_an_area_sampled_whole_has_its_true_value(wrap):
    survey, rng = incomes.whole_areas(0), np.random.default_rng(0)
    survey.census["people"] = rng.integers(1, 5, len(survey.census))
    fitted = survey.fit(
        wrap(best(INDICATORS)),
        household_size=survey.census["people"][survey.sample.index],
        sample_weight=rng.uniform(1, 2, len(survey.sample)),
    )
    table = fitted.estimates_
    whole = table.index.get_level_values("area") < 4
    for column in ("estimate", "lower", "upper"):
        assert_allclose(table.loc[whole, column], survey.truth()[table.index[whole]])
    assert (table.loc[whole, "mse"] == 0).all() and (table.loc[~whole, "mse"] > 0).all()
    # A known area adds nothing to its region's error.
    pair = {area: float(area in (0, 9)) for area in range(30)}
    both = aggregate(fitted, pair, total=True, indicator="mean")
    assert both["mse"].item() == pytest.approx(table.loc[("mean", 9), "mse"])


@pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.SmallAreaWarning")
def test_a_known_value_may_lie_beyond_the_models_range():
    survey = incomes.whole_areas(0)
    survey.sample.loc[:14, "y"] = -5000.0
    table = survey.fit(best(["poverty_gap", "quintile_share"])).estimates_.xs(0, level="area")
    assert table.loc["poverty_gap", "direct"] > 2
    assert_allclose(
        table.loc["poverty_gap", ["estimate", "lower", "upper"]], table["direct"].iloc[0]
    )
    assert table.loc["quintile_share", "estimate"] == 1000
