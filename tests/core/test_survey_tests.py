"""The tests against the survey agree with textbook formulas, and keep their size."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sklearn_sae._core.arrays import Groups
from sklearn_sae._core.design import ReplicateWeights
from sklearn_sae._core.survey_tests import (
    WeightedSample,
    agreement_in_periods,
    agreement_within,
    group_gaps,
)

AREAS, EACH = 20, 15
GROUPS, CODES = Groups(np.full(AREAS, EACH)), np.repeat(np.arange(AREAS), EACH)


def test_with_equal_weights_the_error_is_that_of_a_mean():
    rng = np.random.default_rng(0)
    means = rng.normal(size=(1, AREAS))
    x = means[:, CODES] + rng.normal(0.1, 1, len(CODES))
    gaps = WeightedSample(np.full(len(CODES), 7.0), GROUPS).gaps(x, means)
    deviation = (x - means[:, CODES])[0]
    assert gaps.gap == pytest.approx(deviation.mean())
    assert gaps.std_error == pytest.approx(stats.sem(deviation))
    assert gaps.p_value == pytest.approx(stats.ttest_1samp(deviation, 0).pvalue, abs=0.01)


def test_the_jackknife_gives_the_same_error():
    n = len(CODES)
    x, weight = np.random.default_rng(0).normal(size=(1, n)), np.ones(n)
    jackknife = ReplicateWeights(1 - np.eye(n), np.full(n, (n - 1) / n))
    gaps = WeightedSample(weight, GROUPS, None, jackknife).gaps(x, np.zeros((1, AREAS)))
    assert gaps.std_error == pytest.approx(stats.sem(x[0]))


@given(st.floats(1e-6, 1e6), st.floats(-1e3, 1e3), st.floats(1e-3, 1e3))
def test_no_unit_of_measurement_matters(scale, shift, weight_scale):
    rng = np.random.default_rng(0)
    x, weight = rng.normal(0.2, 1, (1, len(CODES))), rng.uniform(1, 3, len(CODES))
    means, variance = np.zeros((1, AREAS)), np.ones(1)
    plain = WeightedSample(weight, GROUPS).gaps(x, means, variance)
    other = WeightedSample(weight * weight_scale, GROUPS).gaps(
        (x + shift) * scale, (means + shift) * scale, variance * scale**2
    )
    assert other.p_value == pytest.approx(plain.p_value, rel=1e-6)


SHAPES = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "very skewed": lambda rng, shape: rng.lognormal(0, 2.5, shape),
    "rare": lambda rng, shape: (rng.random(shape) < 0.005).astype(float),
}


@pytest.mark.parametrize("census", [True, False])
@pytest.mark.parametrize("shape", SHAPES)
def test_clean_samples_seldom_differ_from_their_population(shape, census):
    rng, repeats = np.random.default_rng(0), 600
    population = SHAPES[shape](rng, (AREAS, 2000))
    x = population[CODES, rng.integers(2000, size=(repeats, len(CODES)))]
    means = np.tile(population.mean(axis=1), (repeats, 1))
    variance = np.full(repeats, population.var(axis=1).mean() * census)
    gaps = WeightedSample(rng.uniform(1, 3, len(CODES)), GROUPS).gaps(x, means, variance)
    assert (gaps.p_value < 0.001).sum() <= stats.binom.isf(0.001, repeats, 0.001)


def test_a_group_takes_the_largest_variance():
    rng = np.random.default_rng(0)
    difference, group = rng.normal(size=30), np.repeat([0, 1], 15)
    variances = np.array([np.where(group, 9.0, 0.0)])
    gaps = group_gaps(difference, np.ones(30), variances, group, np.arange(30))
    assert gaps.gap == pytest.approx(pd.Series(difference).groupby(group).mean().to_numpy())
    assert gaps.std_error == pytest.approx([stats.sem(difference[:15]), 3 / 15**0.5])


def test_agreement_is_the_analysis_of_variance_of_normal_scores():
    rng = np.random.default_rng(0)
    values = rng.normal(size=len(CODES)) + rng.normal(0, 0.3, AREAS)[CODES]
    scores = stats.norm.ppf((stats.rankdata(values) - 0.5) / len(values)).reshape(AREAS, EACH)
    f, p_value = stats.f_oneway(*scores)
    assert agreement_within(values, CODES) == pytest.approx([(f - 1) / (f + EACH - 1), p_value])


def test_persistent_effects_are_not_taken_for_common_shocks():
    rng, (area, period) = np.random.default_rng(0), np.divmod(np.arange(400), 8)
    walks = rng.normal(size=(400, 50, 8)).cumsum(axis=2).reshape(400, -1)
    p_values = np.array([agreement_in_periods(walk, area, period)[1] for walk in walks])
    assert (p_values < 0.05).mean() < 0.07
    assert agreement_in_periods(walks[0] + 2 * (period == 3), area, period)[1] < 1e-4
