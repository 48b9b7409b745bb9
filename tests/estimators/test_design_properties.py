"""What holds for any clusters, strata, categories, neighbours and periods."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.base import clone

import sklearn_sae as sae
from tests.refusals import most_examples_fit, unless_refused

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.SmallAreaWarning")
MODELS = {
    "direct": sae.DirectRegressor(),
    "smoothed": sae.FayHerriotRegressor(variance="smoothed"),
    "pooled": sae.FayHerriotRegressor(variance="pooled"),
    "unified": sae.UnifiedRegressor(),
    "finite": sae.PseudoEBLUPRegressor(finite_population=True, method="adjusted_reml"),
    "rate": sae.BinomialRegressor(),
    "poverty": sae.EmpiricalBestRegressor(
        indicator=["head_count", "gini", "median"], random_state=0
    ),
}
SEEDS = st.integers(0, 2**32)
fewer = settings(max_examples=max(settings().max_examples // 4, 1), phases=[Phase.generate])


@st.composite
def censuses(draw):
    """Tiny areas and clusters, clusters that span areas, rare levels and heavy tails."""
    rng = np.random.default_rng(draw(SEEDS))
    sizes = draw(st.lists(st.sampled_from([2, 6, 20, 60]), min_size=3, max_size=12))
    area = np.repeat(np.arange(len(sizes)), sizes)
    cluster = np.arange(len(area)) // draw(st.sampled_from([1, 3, 10, 40]))
    kind = rng.choice(
        ["a", "b", "c"], len(area), p=draw(st.sampled_from([None, [0.9, 0.07, 0.03]]))
    )
    x, scales = rng.normal(size=len(area)), st.sampled_from([0, 0.3, 2])
    y = (
        x
        + draw(scales) * rng.normal(size=99)[area]
        + draw(scales) * rng.normal(size=len(area))[cluster]
    )
    y += draw(st.sampled_from([0.1, 1])) * rng.standard_t(4, len(area))
    weight = rng.lognormal(1, draw(st.sampled_from([0, 1])), len(area))
    columns = {
        "area": area,
        "cluster": cluster,
        "stratum": cluster // draw(st.sampled_from([1, 4, 99])),
    }
    census = pd.DataFrame(columns | {"kind": kind, "x": x, "y": y, "weight": weight})
    sampled = rng.random(len(area)) < draw(st.sampled_from([0.3, 0.6, 1.0]))
    return census, census[sampled | (np.arange(len(area)) < 6)]


def fit(model, census, sample):
    y, kind = sample["y"], getattr(model, "estimator", model)
    if isinstance(kind, sae.BinomialRegressor):
        y = y > 0.5
    elif isinstance(kind, sae.EmpiricalBestRegressor):
        y = np.exp(y / 3)
    params = {"area": sample["area"], "sample_weight": sample["weight"], "population": census}
    params |= {"cluster": sample["cluster"], "strata": sample["stratum"]}
    return unless_refused(lambda: clone(model).fit(sample[["x", "kind"]], y, **params))


def assert_sane(table):
    assert np.isfinite(table[["estimate", "mse", "lower", "upper"]]).all().all()
    assert (table["mse"] >= 0).all()
    assert table["estimate"].between(table["lower"], table["upper"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
@most_examples_fit
@fewer
@given(censuses(), SEEDS)
def test_results_are_sane_and_free_of_order_and_spelling(name, data, seed):
    census, sample = data
    fitted = fit(MODELS[name], census, sample)
    if fitted is None:
        return
    table = fitted.estimates_.query("n > 0") if name == "direct" else fitted.estimates_
    assert_sane(table)
    if name == "rate":
        assert table[["lower", "upper"]].stack().between(0, 1).all()
    if name != "direct":
        assert_sane(
            fit(sae.BootstrapMSE(MODELS[name], n_replicates=8, random_state=0), *data).estimates_
        )
        assert sae.diagnose(fitted).verdicts

    def disguised(rows):
        labels = {"cluster": "c" + (-rows["cluster"]).astype(str), "stratum": -rows["stratum"]}
        return rows.assign(**labels).sample(frac=1, random_state=seed % 2**31)

    again = fit(MODELS[name], disguised(census), disguised(sample)).estimates_.loc[table.index]
    assert (
        np.abs(again["estimate"] - table["estimate"]) <= 1e-3 * table["mse"] ** 0.5 + 1e-7
    ).all()
    # After a perfect fit, the median of two units sits on a jump.
    if name != "poverty" or len(sample) > sample["area"].nunique() + 3:
        assert_allclose(again["mse"], table["mse"], 1e-2, 1e-9)


@pytest.mark.slow
@fewer
@given(
    SEEDS,
    st.integers(4, 14),
    st.integers(1, 4),
    st.sampled_from([0, 0.1, 0.5]),
    st.sampled_from([0, 1, 30]),
)
def test_any_graph_and_any_panel(seed, n_areas, n_periods, density, spread):
    rng = np.random.default_rng(seed)
    pairs = np.argwhere((rng.random((n_areas, n_areas)) < density) | np.eye(n_areas, dtype=bool))
    area, period = np.divmod(np.arange(n_areas * n_periods), n_periods)
    rows = pd.DataFrame({"area": area, "period": period**2, "x": rng.normal(size=len(area))})
    rows["variance"] = rng.lognormal(0, 1.5, len(rows))
    rows["y"] = spread * rng.normal(size=n_areas)[area] + rng.normal(0, rows["variance"] ** 0.5)
    rows["y"] = rows["y"].mask((rng.random(len(rows)) < 0.2) & (rows.index > 3))

    def fit_rows(model, rows, unit=1.0):
        params = {
            "area": rows["area"],
            "period": rows["period"],
            "sampling_variance": unit**2 * rows["variance"],
        }
        return model.fit(rows[["x"]], unit * rows["y"], **params)

    model = sae.RaoYuRegressor(neighbors=pairs)
    fitted = fit_rows(sae.BootstrapMSE(model, n_replicates=8, random_state=0), rows)
    table = fitted.estimator_.estimates_
    for each in (fitted, fitted.estimator_):
        assert_sane(each.estimates_)
        assert_sane(sae.aggregate(each, dict.fromkeys(area, 1)))
    again = fit_rows(model, rows.sample(frac=1, random_state=0), 1000.0).estimates_
    assert (
        np.abs(again["estimate"] / 1000 - table["estimate"]) <= 1e-2 * table["mse"] ** 0.5
    ).all()
