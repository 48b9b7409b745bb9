"""The spatial and the Rao-Yu model, against dense formulas and metafor."""

import pickle
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse

from sklearn_sae import (
    BootstrapMSE,
    DirectRegressor,
    FayHerriotRegressor,
    RaoYuRegressor,
    SpatialFayHerriotRegressor,
    aggregate,
    benchmark,
    period_change,
)
from sklearn_sae._core.panel.problem import PanelSolution
from sklearn_sae.exceptions import VarianceWarning
from sklearn_sae.model_selection import compare
from tests.maps import FIVE_YEARS, as_pairs, draw_table, make_map, with_averaged_errors
from tests.surveys import assert_same
from tests.test_bootstrap import refitted

REFERENCE = Path(__file__).parents[1] / "reference"
NAMES = ["area_variance_", "spatial_correlation_", "period_variance_", "period_correlation_"]
LINKS = make_map(190, np.random.default_rng(0), pieces=2, islands=3)
MAP = draw_table(LINKS, np.random.default_rng(1), 0.7, missing=0.15)
FEW = make_map(50, np.random.default_rng(0), islands=1)
PANEL = draw_table(FEW, np.random.default_rng(1), 0.6, 5, 0.8, 0.5, missing=0.15, noise=0.1)
PANEL = PANEL[PANEL["period"] != 2012].sample(frac=0.95, random_state=0).sort_index()
AVERAGES = with_averaged_errors(PANEL, np.random.default_rng(2))


def fit(model, rows, **changes):
    params = {"area": rows["area"], "sampling_variance": rows["variance"]}
    params |= {"period": rows["period"]} if rows["period"].nunique() > 1 else {}
    return model.fit(rows[["x"]], rows["y"], **params | changes)


@dataclass
class Dense:
    """The model as matrices over all rows."""

    rows: pd.DataFrame
    links: np.ndarray
    by_lag: tuple = ()

    def __post_init__(self):
        self.seen = self.rows["y"].notna().to_numpy()
        self.X = np.column_stack([np.ones(len(self.rows)), self.rows["x"]])
        self.y = self.rows["y"].to_numpy()[self.seen]
        area, period, psi = self.rows[["area", "period", "variance"]].to_numpy()[self.seen].T
        lag = np.abs(period[:, None] - period)
        correlation = sum(r * (lag == k) for k, r in enumerate([1, *self.by_lag]))
        self.noise = np.sqrt(np.outer(psi, psi)) * correlation * (area[:, None] == area)

    def G(self, theta):
        area, period = self.rows["area"].to_numpy(), self.rows["period"].to_numpy()
        A = (
            np.eye(len(self.links))
            - theta[1] * self.links / np.maximum(self.links.sum(axis=1), 1)[:, None]
        )
        in_time = theta[3] ** np.abs(period[:, None] - period) / (1 - theta[3] ** 2)
        return theta[0] * np.linalg.inv(A.T @ A)[np.ix_(area, area)] + theta[2] * in_time * (
            area[:, None] == area
        )

    def V(self, theta):
        return self.G(theta)[np.ix_(self.seen, self.seen)] + self.noise

    def parts(self, theta):
        inverse, X = np.linalg.inv(self.V(theta)), self.X[self.seen]
        cov = np.linalg.inv(X.T @ inverse @ X)
        return inverse, cov, inverse - inverse @ X @ cov @ X.T @ inverse

    def deviance(self, theta, reml):
        inverse, cov, P = self.parts(theta)
        return (
            self.y @ P @ self.y - np.linalg.slogdet(inverse)[1] - reml * np.linalg.slogdet(cov)[1]
        )

    def gain(self, theta):
        return self.G(theta)[:, self.seen] @ self.parts(theta)[0]

    def predict(self, theta):
        """Return the estimates, and the covariance of their errors for known θ."""
        (inverse, cov, _), gain, G = self.parts(theta), self.gain(theta), self.G(theta)
        lever = self.X - gain @ self.X[self.seen]
        coef = cov @ self.X[self.seen].T @ inverse @ self.y
        return lever @ coef + gain @ self.y, G - gain @ G[self.seen] + lever @ cov @ lever.T

    def second_order(self, theta, free):
        """Return g3 as a matrix, and g4 of Singh, Shukla and Kundu."""
        steps, V, P = 1e-4 * np.eye(4)[free], self.V(theta), self.parts(theta)[2]

        def slopes(f, at=theta):
            return np.array([(f(at + h) - f(at - h)) / 2e-4 for h in steps])

        turned = P @ slopes(self.V)
        spread = np.linalg.inv(np.einsum("iab,jba->ij", turned, turned) / 2)
        moved = slopes(self.gain)
        g3 = sum(spread[i, j] * moved[i] @ V @ moved[j].T for i, j in np.ndindex(spread.shape))
        bend = np.tensordot(spread, slopes(lambda at: slopes(self.G, at)), 2)
        rest = np.eye(len(self.rows))
        rest[:, self.seen] -= self.gain(theta)
        return g3, np.diag(rest @ bend @ rest.T) / 2


CASES = {
    "space": (SpatialFayHerriotRegressor, LINKS, MAP, [0, 1]),
    "time": (RaoYuRegressor, None, PANEL, [0, 2, 3]),
    "both": (RaoYuRegressor, FEW, PANEL, [0, 1, 2, 3]),
    "averages": (
        partial(RaoYuRegressor, sampling_correlation=FIVE_YEARS),
        FEW,
        AVERAGES,
        [0, 1, 2, 3],
    ),
}


def solved(case, method="reml"):
    kind, links, rows, free = CASES[case]
    fitted = fit(kind(neighbors=None if links is None else as_pairs(links), method=method), rows)
    theta = np.array([getattr(fitted, name, 0.0) for name in NAMES])
    by_lag = getattr(fitted, "sampling_correlation", None) or ()
    return fitted, Dense(rows, (FEW if links is None else links).toarray(), by_lag), theta, free


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize("case", CASES)
def test_the_fit_is_the_dense_optimum(case, method):
    fitted, dense, theta, free = solved(case, method)
    steps = 1e-5 * np.eye(4)[free]

    def slope(shift):
        at = theta + shift @ np.eye(4)[free]
        return [
            dense.deviance(at + h, method == "reml") - dense.deviance(at - h, method == "reml")
            for h in steps
        ]

    curvature = optimize.approx_fprime(np.zeros(len(free)), slope, 1e-3)
    assert np.linalg.eigvalsh(curvature).min() > 0
    assert np.abs(np.linalg.solve(curvature, slope(np.zeros(len(free))))).max() < 1e-6
    assert_allclose(fitted.estimates_["estimate"], dense.predict(theta)[0], 1e-10)
    likelihood = -(dense.deviance(theta, False) + len(dense.y) * np.log(2 * np.pi)) / 2
    assert fitted.summary().statistics["log_likelihood"] == pytest.approx(likelihood)


@pytest.mark.parametrize("case", CASES)
def test_the_mse_and_that_of_regions_are_the_dense_ones(case):
    fitted, dense, theta, free = solved(case)
    errors, (g3, g4), mse = (
        dense.predict(theta)[1],
        dense.second_order(theta, free),
        fitted.estimates_["mse"],
    )
    assert_allclose(mse, np.diag(errors + 2 * g3) - (case == "space") * g4, 1e-6)
    own_weight = np.diag(dense.gain(theta)[dense.seen])
    assert_allclose(fitted.estimates_["gamma"][dense.seen], own_weight.clip(0, 1), 1e-8)

    areas = pd.Index(dense.rows["area"].unique())
    regions = aggregate(
        fitted, pd.Series(areas + 1.0, areas), by=pd.Series(areas % 3, areas), total=True
    )
    member = pd.get_dummies(dense.rows["area"] % 3 * 10_000 + dense.rows["period"]).to_numpy()
    a = member.T * (dense.rows["area"].to_numpy() + 1.0)
    np.fill_diagonal(errors, mse)
    assert_allclose(regions["mse"], np.diag(a @ errors @ a.T), 1e-8)


@pytest.mark.parametrize("case", ["both", "averages"])
def test_a_change_has_the_dense_error(case):
    fitted, dense, theta, free = solved(case)
    change, rows = period_change(fitted, 2013, 2014), dense.rows
    signs = (rows["period"] == 2014) * 1.0 - (rows["period"] == 2013)
    a = (change.index.to_numpy()[:, None] == rows["area"].to_numpy()) * signs.to_numpy()
    estimate, errors = dense.predict(theta)
    assert_allclose(change["estimate"], a @ estimate)
    assert_allclose(
        change["mse"], np.diag(a @ (errors + 2 * dense.second_order(theta, free)[0]) @ a.T), 1e-6
    )


def test_at_the_bound_of_the_spatial_correlation_five_digits_remain():
    chain = np.eye(15, k=1) + np.eye(15, k=-1)
    rows = draw_table(sparse.csr_array(chain), np.random.default_rng(0), 0.0, noise=0.05)
    model = SpatialFayHerriotRegressor(neighbors=as_pairs(sparse.csr_array(chain)))
    problem = fit(model, rows)._record.model.problem
    solution = PanelSolution(problem, np.array([0.002, 0.999, 0, 0, 1]))
    variance, rho = 0.002 * problem.scale**2, 0.999
    # These go through I − ρW, whose condition is the square root of the sparse algebra's.
    W = chain / chain.sum(axis=1, keepdims=True)
    root = np.linalg.inv(np.eye(15) - rho * W)
    shape, psi = root @ root.T, np.diag(rows["variance"])
    slopes = np.array([shape, variance * (root @ W @ shape + shape @ W.T @ root.T)])
    inverse, _, P = Dense(rows, chain).parts([variance, rho, 0, 0])
    spread = np.linalg.inv(np.einsum("iab,jba->ij", P @ slopes, P @ slopes) / 2)
    moved = psi @ inverse @ slopes
    g3 = np.einsum("ij,iab,jab->a", spread, moved @ inverse, moved)
    assert_allclose(solution.problem.scale**2 * solution.corrections.g3.ravel(), g3, 1e-5)


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_rao_yu_agrees_with_metafor(method):
    fitted = fit(RaoYuRegressor(method=method), pd.read_csv(REFERENCE / "panel.csv"))
    found = [getattr(fitted, NAMES[j]) for j in (0, 2, 3)]
    found += [fitted.intercept_, *fitted.summary().coefficients.loc["x", ["estimate", "std_error"]]]
    assert_allclose(found, pd.read_csv(REFERENCE / "panel_fits.csv", index_col=0).loc[method], 1e-4)


@pytest.mark.parametrize("by_lag", [None, [0.4, 0.1]])
def test_predicting_ahead_is_fitting_with_empty_rows(by_lag):
    ahead = pd.DataFrame({"area": [0, *[7] * 14], "period": [2015, 2012, *range(2017, 2030)]})
    ahead["x"] = np.linspace(-1, 2, len(ahead))
    model = RaoYuRegressor(neighbors=as_pairs(FEW), sampling_correlation=by_lag)
    table = fit(model, pd.concat([PANEL, ahead], ignore_index=True)).estimates_
    rows = pd.concat([ahead, PANEL[:9]])
    mean, std = pickle.loads(pickle.dumps(fit(model, PANEL))).predict(
        rows[["x"]], area=rows["area"], period=rows["period"], return_std=True
    )
    expected = table.loc[list(zip(rows["area"], rows["period"], strict=True))]
    assert_allclose(np.column_stack([mean, std**2]), expected[["estimate", "mse"]], 1e-6)
    with pytest.raises(ValueError, match="needs each row's period"):
        model.predict(rows[["x"]], area=rows["area"])


def test_periods_and_areas_in_any_form_and_order():
    expected, rows = fit(RaoYuRegressor(), PANEL), PANEL.sample(frac=1, random_state=0)
    for period in (
        rows["period"].astype(str),
        pd.to_datetime(rows["period"].astype(str), format="%Y"),
    ):
        assert_same(fit(RaoYuRegressor(), rows, period=period), expected, 1e-6, labels=False)
    pairs = pd.DataFrame({"state": rows["area"] // 10, "county": rows["area"] % 10})
    nested = fit(RaoYuRegressor(), rows, area=pairs)
    assert nested.estimates_.index.names == ["state", "county", "period"]
    assert_same(period_change(nested, 2010, 2014), period_change(expected, 2010, 2014), 1e-6, False)
    assert aggregate(nested, "mse", by="state").index.names == ["state", "period"]


@pytest.mark.parametrize("case", ["space", "time"])
@pytest.mark.slow
def test_fast_replicates_agree_with_refitting(case):
    kind, links, rows, _ = CASES[case]
    model = kind(neighbors=None if links is None else as_pairs(links))
    fast, slow = (
        fit(
            BootstrapMSE(each, n_replicates=size, interval="normal", random_state=0), rows
        ).estimates_
        for each, size in [(model, 1000), (refitted(model), 30)]
    )
    assert (slow["mse"] / fast["mse"]).mean() == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize(
    "options", [{}, {"variance": "smoothed"}, {"variance": "pooled"}, {"transformation": "log"}]
)
@pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.VarianceWarning")
def test_unit_rows_are_their_area_rows_and_no_neighbours_is_fay_herriot(survey, options):
    assert_same(
        survey.fit(SpatialFayHerriotRegressor(**options)),
        survey.fit(FayHerriotRegressor(**options)),
    )
    labels = survey.means.index
    model = SpatialFayHerriotRegressor(
        neighbors=np.column_stack([labels[1:], labels[:-1]]), **options
    )
    direct = survey.fit(DirectRegressor()).estimates_
    by_unit = survey.fit(model)
    by_area = model.fit(
        survey.means.loc[direct.index], direct["estimate"], sampling_variance=direct["mse"],
        effective_sample_size=direct["effective_sample_size"],
    )  # fmt: skip
    assert_same(by_unit.estimates_.iloc[:, 1:], by_area.estimates_.iloc[:, 1:], 1e-5)
    mean, std = by_unit.predict(survey.means.loc[direct.index], area=direct.index, return_std=True)
    assert_allclose(np.column_stack([mean, std**2]), by_unit.estimates_[["estimate", "mse"]])


def test_an_exact_area_keeps_its_direct_estimate():
    rows = MAP.assign(variance=MAP["variance"].mask(MAP.index == MAP["y"].first_valid_index(), 0))
    with pytest.warns(VarianceWarning, match="taken as exact"):
        table = fit(SpatialFayHerriotRegressor(neighbors=as_pairs(LINKS)), rows).estimates_
    row = table.loc[MAP["y"].first_valid_index()]
    assert_allclose(row[["estimate", "gamma", "mse"]], [row["direct"], 1, 0], 1e-7)


@pytest.mark.slow
def test_compare_scores_cells_and_benchmark_works_by_period():
    candidates = {
        "panel": RaoYuRegressor(),
        "plain": FayHerriotRegressor(),
        "direct": DirectRegressor(),
    }
    rows = draw_table(LINKS, np.random.default_rng(0), 0.0, 5, 0.2, 0.5, missing=0.1)
    params = {name: rows[name] for name in ("area", "period")} | {
        "sampling_variance": rows["variance"]
    }
    assert list(
        compare(candidates, rows[["x"]], rows["y"], random_state=0, **params).index
    ) == list(candidates)
    target = dict.fromkeys(PANEL["period"], 20.0) | {2014: 21.0}
    moved = benchmark(fit(RaoYuRegressor(), PANEL).estimates_, target, dict.fromkeys(range(50), 1))
    assert_allclose(moved["estimate"].groupby("period").mean(), [20, 20, 20, 21])


def test_what_a_panel_lacks_is_said():
    with pytest.raises(ValueError, match="got no period"):
        fit(RaoYuRegressor(), PANEL, period=None)
    with pytest.raises(ValueError, match=r"repeat 1 pair: \(0, 2010\)"):
        fit(RaoYuRegressor(), pd.concat([PANEL, PANEL[:1]]))
    with pytest.warns(VarianceWarning, match="period_correlation_ cannot be estimated"):
        fit(RaoYuRegressor(), PANEL[PANEL["period"] < 2012])
    with pytest.raises(ValueError, match="several periods"):
        period_change(fit(FayHerriotRegressor(), MAP), 1, 2)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.VarianceWarning")
@pytest.mark.slow
def test_a_flat_likelihood_gets_its_global_optimum(seed):
    rng = np.random.default_rng(seed)
    links = make_map(12, rng)
    rows = draw_table(links, rng, 0.3, 4, 0.3, 0.3, missing=0.1)
    fitted, dense = (
        fit(RaoYuRegressor(neighbors=as_pairs(links)), rows),
        Dense(rows, links.toarray()),
    )
    bounds = [(0, 20), (-0.999, 0.999)] * 2
    rivals = [
        optimize.minimize(dense.deviance, start, args=(True,), bounds=bounds).fun
        for start in rng.uniform([0, -0.99, 0, -0.99], [1, 0.99, 1, 0.99], (8, 4))
    ]
    assert dense.deviance([getattr(fitted, name) for name in NAMES], True) < min(rivals) + 1e-5


def test_a_panels_sizes_are_by_row_by_area_or_by_domain():
    sizes = pd.Series(100.0 + np.arange(50))[::-1]
    by_row = sizes[PANEL["area"]].set_axis(PANEL.index)
    growing = (by_row + PANEL["period"]).set_axis(
        pd.MultiIndex.from_frame(PANEL[["area", "period"]])
    )
    plain = fit(RaoYuRegressor(), PANEL)
    for given, expected in [(sizes, sizes), (by_row, sizes), (growing[::-1].to_dict(), growing)]:
        fitted = fit(RaoYuRegressor(), PANEL, population_size=given)
        assert fitted.population_size_.to_dict() == expected.to_dict()
        assert_same(fitted, plain, 0)
