"""What each fold is fitted to: fractions, gaps, regions, counts and correlated errors."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import toeplitz

from sklearn_sae import DirectRegressor, FayHerriotRegressor, RaoYuRegressor
from sklearn_sae._inputs.sample.domains import read_domains
from sklearn_sae._inputs.tables.labels import read_labels
from sklearn_sae.model_selection import AreaKFold, compare
from sklearn_sae.model_selection._compare import _rank
from sklearn_sae.model_selection._parts import Part, split_counts, split_units, thin_areas
from tests.maps import FIVE_YEARS, draw_table, with_averaged_errors
from tests.surveys import assert_same

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.VarianceWarning")


@given(st.integers(0, 10**6), st.booleans(), st.booleans())
@settings(max_examples=20)
def test_a_folds_fraction_is_its_own_count_over_the_strata(seed, clustered, stratified):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"cluster": np.arange(30).repeat(3 if clustered else 1)})
    rows["area"], rows["strata"] = rng.integers(0, 4, (2, 30))[:, rows["cluster"]]
    stratum = rows["strata" if stratified else "area"]
    drawn = rows["cluster"].groupby(stratum).transform("nunique")
    existing = drawn * np.array([1, 1, 2, 10])[stratum]
    params = {"sampling_fraction": drawn / existing, "area": rows["area"]}
    params |= {name: rows[name] for name in ["cluster"] * clustered + ["strata"] * stratified}
    whole = Part(rows, rng.normal(size=len(rows)), params)
    for part in split_units(whole, read_labels(rows["area"], "area"), 3, seed):
        left = part.X["cluster"].groupby(stratum).transform("nunique")
        assert_allclose(part.params["sampling_fraction"], left / existing[part.X.index])


def test_one_fraction_stands_for_every_row(survey):
    candidates = {"direct": DirectRegressor(), "FH": FayHerriotRegressor()}

    def table(fraction):
        arguments = survey.arguments(sampling_fraction=fraction)
        return compare(candidates, cv=2, random_state=0, **arguments)

    assert_same(table(0.3), table([0.3] * len(survey.sample)))
    assert not np.allclose(table(0.3), table(None))


@pytest.mark.parametrize("clustered", [False, True])
def test_rows_without_y_do_not_move_the_other_rows_folds(survey, clustered):
    rows = survey.sample.assign(cluster=survey.sample.index % 4)
    rows["y"] = rows["y"].mask((rows.index % 3 == 0) | (rows["cluster"] == 0)).astype("Float64")

    def folds(rows):
        cluster = rows["cluster"] if clustered else None
        cv = AreaKFold(3, random_state=0).split(
            rows[["age"]], rows["y"], rows["area"], cluster=cluster
        )
        return pd.concat([pd.Series(k, rows.index[test]) for k, (_, test) in enumerate(cv)])

    every, answered = folds(rows), folds(rows.dropna())
    assert sorted(every.index) == list(rows.index)
    assert every[answered.index].equals(answered)


def test_counts_are_split_into_independent_poisson_parts():
    rng, size = np.random.default_rng(0), 20_000
    counts = np.append(rng.poisson(12.0, size), np.nan)
    whole = Part(None, counts, {"exposure": np.full(size + 1, 100.0)})
    parts = split_counts(whole, read_labels(np.arange(size + 1), "area"), 4, 0)
    assert_allclose(np.mean([part.held_out[1] for part in parts], axis=0), counts[:-1] / 100)
    train, (rows, rate, _) = parts[0].y, parts[0].held_out
    assert np.isnan(train[-1]) and len(rows) == size
    assert_allclose(parts[0].params["exposure"], 75)
    assert_allclose(np.cov(train[:-1], 25 * rate), np.diag([9, 3]), atol=0.25)


def test_counts_score_as_rates_and_must_be_whole():
    rng, size = np.random.default_rng(0), 3000
    x, exposure = rng.normal(size=(size, 1)), rng.uniform(50, 400, size)
    rate = 0.1 + 0.015 * x[:, 0] + rng.normal(0, 0.01, size)
    candidates = {"direct": DirectRegressor(), "FH": FayHerriotRegressor()}
    counts = rng.poisson(rate * exposure)
    table = compare(candidates, x, counts, exposure=exposure, random_state=0)
    psi = 0.1 / (0.8 * exposure)
    excess = np.mean(psi - psi * 1e-4 / (psi + 1e-4))
    assert table.loc["direct", "excess_mse"] == pytest.approx(excess, abs=3 * table["se"].max())
    assert table["se"].max() < 0.1 * excess
    with pytest.raises(ValueError, match=r"not a whole number of events in 3,000 rows"):
        compare(candidates, x, counts + 0.5, exposure=exposure)


def averages(n_areas, seed=0):
    rng = np.random.default_rng(seed)
    rows = draw_table(sparse.csr_array((n_areas, n_areas)), rng, 0.0, 6, 0.4, 0.6)
    return with_averaged_errors(rows, rng)


def test_thinned_parts_are_independent_across_periods_too():
    rows = averages(8000).query("period != 2012").sample(frac=1, random_state=0)
    panel, labels = read_domains(read_labels(rows["area"], "area"), rows["period"])
    whole = Part(None, rows["y"], {"sampling_variance": rows["variance"]})
    part = thin_areas(whole, labels, 2, 0, panel, tuple(FIVE_YEARS))[0]
    errors = [
        (y - rows["truth"]) / np.sqrt(2 * rows["variance"]) for y in (part.y, part.held_out[1])
    ]
    wide = np.hstack([each.sort_index().to_numpy().reshape(-1, 5) for each in errors])
    kept = np.ix_(*[[0, 1, 3, 4, 5]] * 2)
    expected = np.kron(np.eye(2), toeplitz([1, *FIVE_YEARS, 0])[kept])
    assert_allclose(np.cov(wide.T), expected, atol=0.06)


def test_compare_splits_by_the_candidates_sampling_correlation():
    rows = averages(200)
    data = {"area": rows["area"], "period": rows["period"], "sampling_variance": rows["variance"]}
    candidates = {
        "right": RaoYuRegressor(sampling_correlation=FIVE_YEARS),
        "direct": DirectRegressor(),
    }
    table = compare(candidates, rows[["x"]], rows["y"], cv=3, random_state=0, **data)
    # Each fit sees 2/3 of the sample.
    seen = data | {"sampling_variance": 1.5 * rows["variance"]}
    fitted = candidates["right"].fit(rows[["x"]], averages_at(rows, 1.5), **seen)
    excess = seen["sampling_variance"].mean() - fitted.estimates_["mse"].mean()
    assert table.loc["direct", "excess_mse"] == pytest.approx(excess, abs=3 * table["se"].max())
    assert table["se"].max() < 0.2 * excess

    candidates["other"] = RaoYuRegressor(sampling_correlation=[0.4])
    with pytest.raises(ValueError, match="differ in sampling_correlation"):
        compare(candidates, rows[["x"]], rows["y"], **data)


def averages_at(rows, factor):
    return rows["truth"] + np.sqrt(factor) * (rows["y"] - rows["truth"])


def test_an_areas_periods_are_not_taken_as_independent_evidence():
    gaps = np.random.default_rng(0).exponential(size=(2, 3, 40))
    once = _rank(gaps, list("abc"), np.arange(40))
    assert_same(_rank(gaps.repeat(5, axis=2), list("abc"), np.arange(40).repeat(5)), once)
