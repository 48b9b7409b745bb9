"""The condensed sample against sums over its units, and its fits against the whole sample's."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit

from sklearn_sae._core.arrays import Groups
from sklearn_sae._core.logit import fitting, prediction
from sklearn_sae._core.logit.condensed import Points, condense
from sklearn_sae._core.logit.quadrature import integrate

from .test_logit import draw, sample_of


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 6), st.booleans())
def test_points_keep_the_moments_of_the_logits(seed, m, few_values):
    x, _, groups, weight = draw(seed)
    x, coef = (x > 0) * 1.0 if few_values else x, np.array([0.7, -0.4])
    points = Points.of(x, weight, groups, coef, m)
    logit, own = coef @ x, points.logits(coef)
    for power in range(2 * m):
        found = (points.weight * own**power).sum(axis=0)
        assert_allclose(found, groups.sum(weight * logit**power), rtol=1e-6, atol=1e-5)
    for power in range(m):
        found = (points.weight * own**power * points.design).sum(axis=1)
        assert_allclose(found, groups.sum(weight * logit**power * x), rtol=1e-6, atol=1e-3)


# The scores are made to agree at σ = 0. Elsewhere they need only give a good start.
@pytest.mark.parametrize(("sigma", "standard_errors"), [(0.0, 1e-3), (0.7, 0.25)])
def test_the_condensed_likelihood_has_the_samples_derivatives(sigma, standard_errors):
    x, y, groups, weight = draw(0, n_areas=400)
    sample, at = sample_of(x, groups, weight)[0], np.array([[-0.7, 0.6, 0.0, sigma]])
    events, start = sample.events(y[None]), np.zeros((400, 1))
    whole = integrate(sample, events, at, start, 7)
    small = condense(sample, at[0], sigma * whole.mode[:, 0])
    events = small.centred(sample, events, at[0, :-1])
    found = small.integrate(events, at, start, 7)
    error = np.sqrt(np.abs(np.diag(whole.information[0])))
    assert_allclose((found.score - whole.score) / error, 0, atol=standard_errors)
    assert_allclose((found.information - whole.information) / np.outer(error, error), 0, atol=0.06)


@pytest.mark.parametrize("events", [0, 3])
def test_a_level_of_few_events_is_not_condensed(events):
    level = 1.0 * (np.arange(4000) % 20 == 0)
    sample = sample_of(level[None], Groups(np.full(40, 100)))[0]

    def condensed(expected):
        logit = np.where(level == 1, np.log(expected / 200), -1.0)
        return condense(sample, np.append(sample.design @ logit / 4000, 0.5), np.zeros(40))

    assert condensed(events + 0.01) is None
    assert condensed(40) is not None


@pytest.mark.parametrize(("sigma", "adjusted"), [(0.0, False), (0.7, False), (0.3, True)])
def test_the_quick_starts_change_no_result(sigma, adjusted, monkeypatch):
    rng, groups = np.random.default_rng(1), Groups(np.full(60, 40))
    x = rng.normal(size=(2, 2400)) + groups.spread(rng.normal(size=(2, 60)))
    y = 1.0 * (rng.random(2400) < expit(x[0] / 2 - 1 + groups.spread(rng.normal(0, sigma, 60))))
    sample = sample_of(x, groups)[0]

    def results():
        fit = fitting.fit_logit(sample, y, adjusted)
        others, chance = prediction.plausible_fits(sample, y, fit)
        return fit.parameters, others.parameters, chance

    assert condense(sample, np.array([-1, 0.7, 0, 0.6]), np.zeros(60)) is not None
    quick = results()
    monkeypatch.setattr(fitting, "condense", lambda *_: None)
    monkeypatch.setattr(prediction, "_MANY_UNITS", np.inf)
    for found, expected, atol in zip(quick, results(), [1e-9, 2e-6, 2e-6], strict=True):
        assert_allclose(found, expected, atol=atol)


def test_the_log_likelihood_leaves_out_the_penalty():
    x, y, groups, weight = draw(4)
    sample = sample_of(x, groups, weight)[0]
    fit = fitting.fit_logit(sample, y, True)
    plain = integrate(sample, sample.events(y[None]), fit.parameters, fit.integral.mode, 25)
    assert fitting.log_likelihood(sample, y, fit) == pytest.approx(plain.value[0], rel=1e-11)
