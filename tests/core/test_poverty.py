"""The parts of the empirical best predictor, each against a slow and plain computation."""

from functools import reduce
from operator import add

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_sae._core.arrays import Groups
from sklearn_sae._core.poverty.bins import Binning, Profiles
from sklearn_sae._core.poverty.direct import direct_indicators, weighted_median
from sklearn_sae._core.poverty.incomes import IncomeScale, choose_scale, positive_shift
from sklearn_sae._core.poverty.indicators import Indicator
from sklearn_sae._core.poverty.lattice import Lattice
from sklearn_sae._core.poverty.shapes import ErrorShape
from tests.by_simulation import INDICATORS, indicators

LINE = 0.7
ALL = (
    *(Indicator(kind, LINE) for kind in INDICATORS[:6]),
    *(Indicator("quantile", level=level) for level in (0.5, 0.1)),
)
quick = settings(max_examples=25, deadline=None, derandomize=True, database=None)
seeds = st.integers(0, 2**32 - 1)


@quick
@given(seeds, st.lists(st.integers(1, 30), min_size=1, max_size=5), st.booleans())
def test_indicators_of_a_sample_are_those_of_its_lorenz_curve(seed, counts, weighted):
    rng, groups = np.random.default_rng(seed), Groups(np.array(counts))
    y = rng.lognormal(0, 0.7, sum(counts)).round(1) + 0.05
    weight = 1.0 + weighted * rng.integers(0, 4, len(y))
    estimates = direct_indicators(ALL, y, weight, groups)[0]
    for area, rows in enumerate(np.split(np.arange(len(y)), groups.starts[1:])):
        expected = indicators(y[rows], weight[rows], LINE)
        assert_allclose(estimates[:, area], expected, atol=1e-12)
        rows = rows[np.argsort(y[rows])]
        by_row = [indicator.of_rows(y[rows][None], weight[rows])[0] for indicator in ALL]
        assert_allclose(by_row, expected, atol=1e-12)
        distances = np.abs(y[rows, None] - y[rows])
        gini = (
            weight[rows]
            @ distances
            @ weight[rows]
            / (2 * weight[rows].sum() * weight[rows] @ y[rows])
        )
        assert estimates[4, area] == pytest.approx(gini, abs=1e-12)


def test_the_weighted_median_is_that_of_repeated_values():
    y, weight = np.array([5.0, 1.0, 9.0, 3.0]), np.array([1, 2, 3, 2])
    assert weighted_median(y, weight.astype(float)) == np.median(np.repeat(y, weight)) == 4


def test_linearized_values_are_derivatives_in_the_weights():
    rng, groups = np.random.default_rng(0), Groups(np.array([40]))
    y, weight = rng.lognormal(0, 0.7, 40), rng.uniform(1, 3, 40)
    linearized = direct_indicators(ALL[:6], y, weight, groups)[1]
    steps = 1e-6 * np.eye(40)
    slopes = [indicators(y, weight + h, LINE) - indicators(y, weight - h, LINE) for h in steps]
    assert_allclose(linearized, np.transpose(slopes)[:6] * weight.sum() / 2e-6, atol=1e-5)


def test_linearized_variances_match_the_spread_of_repeated_samples():
    rng, groups = np.random.default_rng(0), Groups(np.full(1500, 300))
    y, weight = rng.lognormal(0, 0.6, 450_000), rng.uniform(1, 3, 450_000)
    estimates, linearized = direct_indicators(ALL, y, weight, groups)
    variance = groups.sum((linearized * groups.shares(weight)) ** 2)
    assert_allclose(variance.mean(axis=1), estimates.var(axis=1), rtol=0.12)


def plain_scale(y):
    return choose_scale(y, "box-cox", lambda z: -len(y) / 2 * np.log(z.var(axis=1)), intercept=True)


@pytest.mark.parametrize("true_power", [-0.5, 0.0, 0.37, 1.0, 1.6])
def test_the_power_is_scipys_for_a_plain_normal_model(true_power):
    y = IncomeScale(true_power).inverse(np.random.default_rng(0).normal(0, 0.15, 5000))
    scale = plain_scale(y)
    expected = np.clip(stats.boxcox_normmax(y, method="mle"), 0, 2)
    assert scale.power == pytest.approx(expected, abs=1e-5)


def test_the_powers_error_is_its_spread_over_samples():
    samples = IncomeScale(0.6).inverse(np.random.default_rng(0).normal(0, 0.35, (400, 1000)))
    power, error = np.transpose([(s.power, s.power_error) for s in map(plain_scale, samples)])
    assert error.mean() == pytest.approx(power.std(), rel=0.1)


def test_a_power_that_presses_against_its_bound_is_all_but_known():
    scale = plain_scale(IncomeScale(-0.5).inverse(np.random.default_rng(0).normal(0, 0.35, 5000)))
    assert scale.power == 0
    assert 0 < scale.power_error < 0.002


@pytest.mark.parametrize("power", [None, 0.0, 1e-9, 0.4, 2.0])
def test_the_inverse_undoes_the_transformation_and_stops_at_its_domain(power):
    y = np.array([-3.0, 0.0, 2.0, 4000.0])
    scale = IncomeScale(power, positive_shift(y), 7.0)
    assert_allclose(scale.inverse(scale.forward(y)), y, atol=1e-9)
    assert scale.inverse(np.array([-1e12]))[0] == (-1e12 if power is None else -scale.shift)
    assert positive_shift(100 * y) == pytest.approx(100 * scale.shift)
    assert positive_shift(y[2:]) == 0


def test_a_gauss_rule_has_the_shapes_moments():
    shape = ErrorShape.of_residuals(np.random.default_rng(0).gamma(2, size=500))
    nodes, weights = shape.gauss_rule(6)
    for order in range(12):
        assert weights @ nodes**order == pytest.approx(np.mean(shape.points**order), abs=1e-9)
    assert len(ErrorShape.of_residuals(np.array([0.0, 0, 1, 1])).gauss_rule(6)[0]) == 2


def test_the_kernel_keeps_the_far_tail_that_a_lognormal_variance_needs():
    shape, sd = ErrorShape.of_normal(), 2.0
    lattice = Lattice.covering(-1.0, 1.0, sd, shape)
    kernel, origins = lattice.kernel(shape, sd), lattice.points[lattice.inner]
    assert_allclose(kernel.sum(axis=1), 1, atol=1e-10)
    assert_allclose(kernel @ lattice.points, origins, atol=1e-9)
    assert_allclose(kernel @ np.exp(2 * lattice.points), np.exp(2 * origins + 2 * sd**2), rtol=5e-3)


def _census(rng):
    area = rng.permutation(np.repeat([0, 1, 3, 4], [1, 150, 260, 900]))
    x = rng.normal(size=(3, len(area))) + 1e4
    x[0, :2] += [1e3, -50]
    binning = Binning(5, np.full(3, 1e4), np.array([0.3, -0.2, 0.1]), 0.03)
    return binning, area, x, rng.integers(1, 6, len(area)).astype(float)


@quick
@given(seeds, st.integers(2, 12))
def test_bins_do_not_depend_on_the_order_or_the_partition_of_the_rows(seed, n_parts):
    rng = np.random.default_rng(seed)
    binning, area, x, size = _census(rng)
    parts = np.split(rng.permutation(len(area)), np.sort(rng.integers(0, len(area), n_parts)))
    pieces = [binning(area[rows], x[:, rows], None, size[rows]) for rows in [*parts, parts[0][:0]]]
    whole, pieced = Profiles.of(binning(area, x, None, size)), Profiles.of(reduce(add, pieces))
    assert whole.listed.tolist() == [True, True, False, True, True]
    assert np.diff(whole.unit_start).tolist() == [1, 150, 0, 0]
    for name in vars(whole).keys() - {"groups"}:
        assert_allclose(getattr(pieced, name), getattr(whole, name), atol=1e-7, err_msg=name)


def test_coef_gradients_give_the_quadratic_regression_of_a_change_in_the_coefficients():
    rng = np.random.default_rng(0)
    binning, area, x, size = _census(rng)
    profiles = Profiles.of(binning(area, x, None, size))
    rows, change = area == 4, np.array([1.0, 2.0, -1.0])
    centred = x[:, rows].T - binning.centre
    number = np.rint(centred @ binning.slopes / binning.width)
    curve = np.polyfit(number, centred @ change, 2, w=np.sqrt(size[rows]))
    bins = profiles.bins_of(np.array([3]))[1]
    moved = (
        profiles.mean_x[3] @ change
        + profiles.coef_gradients[3] @ change @ profiles.patterns[:, bins]
    )
    assert_allclose(moved, np.polyval(curve, np.unique(number)), atol=1e-9)
