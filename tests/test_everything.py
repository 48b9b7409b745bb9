"""Every estimator with every feature. Each pair gives a result that is checked, or says why not.

Run `python -m tests.test_everything` to write the table into the manual.
"""

import pickle
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path

import dask.dataframe as dd
import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import skops.io
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, PolynomialFeatures

import sklearn_sae as sae
from sklearn_sae import plotting
from sklearn_sae.model_selection import AreaKFold, area_scorer, compare, select_covariates
from tests.studies.pages import DOCS, publish, table
from tests.surveys import assert_same

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_sae.exceptions.VarianceWarning",
    "ignore::sklearn_sae.exceptions.ModelWarning",  # The truth is curved, for the learner's sake.
)
LABELS = pd.Index([f"zone {d:02}" for d in range(36)], name="area")
SHAPES = geopandas.GeoDataFrame(
    index=LABELS, geometry=[shapely.box(d % 6, d // 6, d % 6 + 1, d // 6 + 1) for d in range(36)]
)
PAIRS = pd.DataFrame(
    LABELS.to_numpy()[SHAPES.sindex.query(SHAPES.geometry, "touches").T], columns=["a", "b"]
)
SIZES, REGIONS = pd.Series(600, LABELS), pd.Series(np.arange(36) // 18, LABELS)


def make_census():
    rng, area = np.random.default_rng(0), np.arange(36 * 600) // 600
    cluster = np.arange(len(area)) // 15
    x = np.linspace(-1.5, 1.5, 36)[rng.permutation(36)][area] + rng.normal(0, 0.4, len(area))
    kind = np.where(rng.random(len(area)) < rng.uniform(0.2, 0.8, 36)[area], "town", "farm")
    effects = rng.normal(0, 0.25, 36)[area] + rng.normal(0, 0.3, cluster[-1] + 1)[cluster]
    y = 8 + 0.5 * x + 0.6 * x**2 + 0.3 * (kind == "town") + effects + rng.normal(0, 0.5, len(x))
    return pd.DataFrame(
        {"area": LABELS[area], "cluster": cluster, "x": x, "square": x**2, "kind": kind, "y": y}
    )


CENSUS = make_census()
SAMPLE = CENSUS[CENSUS["cluster"] % 40 < 5]


def make_panel():
    rng = np.random.default_rng(0)
    means = CENSUS.groupby("area")[["x", "y"]].mean()
    rows = (
        means.loc[LABELS.repeat(4)].reset_index().assign(period=np.tile(np.arange(2020, 2024), 36))
    )
    rows["truth"] = rows["y"] + rng.normal(0, 0.1, (36, 4)).cumsum(axis=1).ravel()
    noise, kind = rng.normal(0, 0.4, len(rows)), rng.choice(["town", "farm"], len(rows))
    return rows.assign(y=rows["truth"] + noise, kind=kind)


PANEL = make_panel()


@dataclass
class Case:
    model: object
    response: object = lambda y: y

    @property
    def over_time(self):
        return isinstance(self.model, sae.RaoYuRegressor)

    @property
    def rows(self):
        return PANEL if self.over_time else SAMPLE

    @property
    def which(self):
        return {"period": 2022} if self.over_time else {}

    @property
    def truth(self):
        return (
            PANEL["truth"].to_numpy()
            if self.over_time
            else self.of_units(CENSUS).groupby(CENSUS["area"]).mean()
        )

    def of_units(self, rows):
        y = self.response(rows["y"])
        return y < LINE if isinstance(self.model, sae.EmpiricalBestRegressor) else y

    def arguments(self, **changes):
        own = {"population": CENSUS}
        if self.over_time:
            own = {"period": PANEL["period"], "sampling_variance": np.full(len(PANEL), 0.16)}
        data = {
            "X": self.rows[["x"]],
            "y": self.response(self.rows["y"]),
            "area": self.rows["area"],
        }
        return data | own | changes

    def fit(self, model=None, **changes):
        return clone(self.model if model is None else model).fit(**self.arguments(**changes))

    @property
    def straight(self):
        """The model, kept from following the truth's curve by itself."""
        model = clone(self.model)
        return model.set_params(adaptive=False) if hasattr(model, "adaptive") else model

    def shown(self, fitted):
        return fitted.estimates_.xs(2022, level="period") if self.over_time else fitted.estimates_


LINE = float(np.exp(8.5))
CASES = {
    "Direct": Case(sae.DirectRegressor()),
    "FayHerriot": Case(sae.FayHerriotRegressor(variance="smoothed")),
    "PseudoEBLUP": Case(sae.PseudoEBLUPRegressor()),
    "Unified": Case(sae.UnifiedRegressor()),
    "Binomial": Case(sae.BinomialRegressor(), lambda y: y < 8.5),
    "EmpiricalBest": Case(sae.EmpiricalBestRegressor(poverty_line=LINE, random_state=0), np.exp),
    "SpatialFayHerriot": Case(sae.SpatialFayHerriotRegressor(neighbors=PAIRS, variance="smoothed")),
    "RaoYu": Case(sae.RaoYuRegressor(neighbors=PAIRS)),
    "HierarchicalBayes": Case(sae.HierarchicalBayesRegressor(random_state=0)),
}


def clusters(case):
    X = case.rows.filter(["x", "square", "kind"])
    plain, clustered = (
        case.fit(X=X, cluster=c).estimates_ for c in (None, case.rows.get("cluster"))
    )
    assert clustered["mse"].mean() > 1.3 * plain["mse"].mean()
    assert ((clustered["lower"] <= case.truth) & (case.truth <= clustered["upper"])).mean() > 0.8


def categories(case):
    def dummy(rows):
        return rows.assign(kind=rows["kind"] == "town")

    X, population = (
        case.rows[["x", "kind"]],
        {} if case.over_time else {"population": dummy(CENSUS)},
    )
    assert_same(case.fit(X=X), case.fit(X=dummy(X), **population), 1e-5)


def learner(case):
    curved = case.straight.set_params(
        learner=make_pipeline(PolynomialFeatures(), LinearRegression())
    )
    learned, plain = case.fit(curved), case.fit(case.straight)
    assert learned.coef_names_[-1] == "learner"
    assert ((learned.synthetic_ - case.truth) ** 2).mean() < 0.9 * (
        (plain.synthetic_ - case.truth) ** 2
    ).mean()


def dask_census(case):
    assert_same(case.fit(population=dd.from_pandas(CENSUS, npartitions=3)), case.fit(), 1e-6)


def pipeline(case):
    steps = make_pipeline(
        FunctionTransformer(lambda rows: 3 * rows[["x"]]),
        case.model,
        transform_input=["population"],
    )
    labels = {} if case.over_time else {"population_area": CENSUS["area"]}
    with config_context(enable_metadata_routing=True):
        assert_same(case.fit(steps, **labels)[-1], case.fit(), 1e-5)


def grid_search(case):
    options = {"cv": KFold(2, shuffle=True, random_state=0)}
    if not case.over_time:
        options = {"cv": AreaKFold(2, random_state=0), "scoring": area_scorer()}
    search = GridSearchCV(case.model, {"confidence_level": [0.9]}, error_score="raise", **options)
    with config_context(enable_metadata_routing=True), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "neighbors has")  # A fold may lack a whole area.
        search = case.fit(search)
    assert np.isfinite(search.best_score_)
    assert_same(
        search.best_estimator_, case.fit(clone(case.model).set_params(confidence_level=0.9))
    )


def bootstrap(case):
    fitted = case.fit(sae.BootstrapMSE(case.model, n_replicates=100, random_state=0))
    own = fitted.estimator_.estimates_
    assert_frame_equal(fitted.estimates_.iloc[:, :6], own.iloc[:, :6])
    assert fitted.estimates_["mse"].mean() / own["mse"].mean() == pytest.approx(1, abs=0.2)
    assert fitted.synthetic_.index.equals(own.index)


def comparison(case):
    candidates = {"model": case.model, "same": case.model, "direct": sae.DirectRegressor()}
    ranked = compare(candidates, cv=2, random_state=0, **case.arguments())
    assert ranked.loc["model"].equals(ranked.loc["same"])
    assert (ranked["excess_mse"].max() > 0) == (case is not CASES["Direct"])


def selection(case):
    arguments = case.arguments(X=case.rows[["x", "kind"]])
    assert "x" in select_covariates(case.model, **arguments).loc[0, "covariates"]


def diagnosis(case):
    report = sae.diagnose(case.fit(case.straight), neighbors=SHAPES)
    assert report.agreement["identity_p_value"] < 0.05  # The truth is curved.
    assert report.areas["standardized_effect"].std() == pytest.approx(1, abs=0.2)
    assert -1 < report.spatial["morans_i"] < 1


def benchmarking(case):
    estimates = case.fit().estimates_
    target = 1.1 * estimates["estimate"].groupby("period" if case.over_time else lambda _: 0).mean()
    moved = sae.benchmark(estimates, target if case.over_time else target[0], SIZES)
    assert_allclose(moved["estimate"], 1.1 * estimates["estimate"])
    reach = ((t["upper"] - t["estimate"]) / t["mse"] ** 0.5 for t in (moved, estimates))
    assert_allclose(*reach)


def aggregation(case):
    fitted = case.fit()
    regions, areas = sae.aggregate(fitted, SIZES, by=REGIONS), case.shown(fitted).groupby(REGIONS)
    regions = regions.xs(2022, level="period") if case.over_time else regions
    assert_allclose(regions["estimate"], areas["estimate"].mean())
    assert regions["mse"].between(0.99 * areas["mse"].mean() / 18, areas["mse"].max()).all()


def drawn(ax, label):
    return np.sort(
        next(line for line in ax.lines if line.get_label().startswith(label)).get_ydata()
    )


def estimates_display(case):
    fitted = case.fit()
    ax = plotting.EstimatesDisplay.from_estimator(fitted, **case.which).ax_
    assert_allclose(drawn(ax, "Model"), np.sort(case.shown(fitted)["estimate"]))


def precision_display(case):
    fitted = case.fit()
    ax = plotting.PrecisionDisplay.from_estimator(fitted, **case.which).ax_
    assert_allclose(drawn(ax, "Model"), np.sort(case.shown(fitted)["cv"]))


def residual_display(case):
    fitted = case.fit()
    display = plotting.ResidualDisplay.from_estimator(fitted, kind="effects", **case.which)
    assert len(display.values) == 36
    assert np.isin(display.ax_[1].lines[-1].get_ydata(), fitted.standardized_effects_).all()


def weight_display(case):
    fitted = case.fit()
    ax = plotting.WeightRatioDisplay.from_estimator(fitted).ax_
    ratios = fitted.diagnostics_.query("calibrated")["max_ratio"]
    assert drawn(ax, "Calibrated")[-1] == ratios.max()


def weight_display_of_pipeline(case):
    calibrating = make_pipeline(sae.CalibrationTransformer(), case.model)
    with config_context(enable_metadata_routing=True):
        fitted = (
            case.fit()
            if case.over_time
            else case.fit(calibrating, sample_weight=np.full(len(SAMPLE), 8))
        )
    ax = plotting.WeightRatioDisplay.from_estimator(fitted).ax_
    assert (
        drawn(ax, "Calibrated")[-1] == fitted[0].diagnostics_.query("calibrated")["max_ratio"].max()
    )


def comparison_display(case):
    candidates = {"model": case.model, "direct": sae.DirectRegressor()}
    display = plotting.ComparisonDisplay.from_estimator(candidates, cv=2, **case.arguments())
    assert [text.get_text() for text in display.ax_.get_yticklabels()] == list(
        display.comparison.index
    )


def map_display(case):
    fitted = case.fit()
    scale = plotting.MapDisplay.from_estimator(fitted, SHAPES, **case.which).colorbar_.norm
    assert_allclose([scale.vmin, scale.vmax], case.shown(fitted)["estimate"].agg(["min", "max"]))


def storage(case):
    fitted = case.fit(X=case.rows[["x", "kind"]])
    by_pickle, by_skops = pickle.dumps(fitted), skops.io.dumps(fitted)
    assert b"pyarrow" not in by_pickle
    assert b"pandas.core" not in by_pickle
    trusted = skops.io.get_untrusted_types(data=by_skops)
    params = {name: case.rows[name] for name in ("area", *case.which)} | {"return_std": True}
    for restored in (pickle.loads(by_pickle), skops.io.loads(by_skops, trusted=trusted)):
        assert_frame_equal(restored.estimates_, fitted.estimates_, check_exact=True)
        assert_allclose(
            *(e.predict(case.rows[["x", "kind"]], **params) for e in (restored, fitted))
        )
        assert_frame_equal(*(sae.aggregate(e, SIZES) for e in (restored, fitted)))


def gaps(case):
    imputing = clone(case.model).set_params(missing="impute")
    lost = np.arange(len(SAMPLE)) % 10 == 3
    y = case.response(SAMPLE["y"]).astype(float)
    kept = SAMPLE[~lost]
    assert_same(
        case.fit(imputing, y=y.mask(lost)),
        case.fit(X=kept[["x"]], y=y[~lost], area=kept["area"]),
        1e-6,
    )
    census = CENSUS.assign(x=CENSUS["x"].mask(CENSUS.index % 20 == 3))
    filled = case.fit(imputing, X=census.loc[SAMPLE.index, ["x"]], population=census)
    assert np.corrcoef(filled.estimates_["estimate"], case.truth)[0, 1] > 0.8


def fractions(case):
    design = {"strata": case.rows["area"], "sampling_fraction": 0.125}
    corrected, plain = case.fit(**design), case.fit(strata=design["strata"])
    assert_allclose(corrected.estimates_["direct_mse"], 0.875 * plain.estimates_["direct_mse"])


def regions(case):
    fitted = case.fit(region=REGIONS)
    assert fitted.region_variance_ > 0
    assert not np.allclose(fitted.estimates_["estimate"], case.fit().estimates_["estimate"])


def sized(case, model=None, **changes):
    own = {"population_size": SIZES} if case.over_time else {}
    return case.fit(model, **own, **changes)


def benchmarked(case):
    nation = sae.aggregate(sized(case))["estimate"]
    target = 1.01 * (nation.droplevel(0) if case.over_time else nation.iloc[0])
    moved = sized(case, sae.Benchmarked(case.model), target=target)
    assert_allclose(sae.aggregate(moved)["estimate"], 1.01 * nation)


def draws(case):
    fitted = case.fit()
    values, shown = sae.joint_draws(fitted, 2000, random_state=0, **case.which), case.shown(fitted)
    assert ((values.mean(axis=1) - shown["estimate"]).abs() <= 0.15 * shown["mse"] ** 0.5).all()
    assert (values.var(axis=1) / shown["mse"]).median() == pytest.approx(1, abs=0.1)


def decisions(case):
    fitted, seeded = case.fit(), {"random_state": 0} | case.which
    estimate = case.shown(fitted)["estimate"]
    top, bottom = estimate.idxmax(), estimate.idxmin()
    assert sae.rank(fitted, **seeded).loc[top, "rank"] == 1
    above = sae.exceedance(fitted, estimate.median(), **seeded)
    assert above[bottom] < 0.05 < 0.95 < above[top]
    assert_allclose(sae.difference(fitted, top, bottom, **case.which)["estimate"], np.ptp(estimate))


def reporting(case):
    with tempfile.TemporaryDirectory() as folder:
        written = sae.report(sized(case), geometry=SHAPES, by=REGIONS)
        written.to_html(page := Path(folder, "report.html"))
        written.to_excel(book := Path(folder, "report.xlsx"))
        assert all(label in page.read_text("utf-8") for label in LABELS)
        assert set(pd.read_excel(book).iloc[:, 0]) == set(LABELS)


FEATURES = {
    "Clusters": clusters,
    "`sampling_fraction`": fractions,
    '`missing="impute"`': gaps,
    "`region`": regions,
    "Categorical covariates": categories,
    "Learner": learner,
    "Dask census": dask_census,
    "Pipeline": pipeline,
    "Grid search": grid_search,
    "`BootstrapMSE`": bootstrap,
    "`compare`": comparison,
    "`select_covariates`": selection,
    "`diagnose`": diagnosis,
    "`benchmark`": benchmarking,
    "`aggregate`": aggregation,
    "`Benchmarked`": benchmarked,
    "`joint_draws`": draws,
    "`rank`, `exceedance`, `difference`": decisions,
    "`report`": reporting,
    "`EstimatesDisplay`": estimates_display,
    "`PrecisionDisplay`": precision_display,
    "`ResidualDisplay`": residual_display,
    "`WeightRatioDisplay`": weight_display,
    "The same after a `CalibrationTransformer`": weight_display_of_pipeline,
    "`ComparisonDisplay`": comparison_display,
    "`MapDisplay`": map_display,
    "pickle and skops": storage,
}
# The note in the manual's table, and what the error must say.
REFUSED = {
    ("Direct", learner): ("no model", "no model.*UnifiedRegressor"),
    ("Direct", bootstrap): ("no model", "no model.*UnifiedRegressor"),
    ("Direct", selection): ("no model", "no model.*UnifiedRegressor"),
    ("Direct", diagnosis): ("no model", "no model.*UnifiedRegressor"),
    ("Direct", residual_display): ("no model", "no model.*UnifiedRegressor"),
    ("RaoYu", clusters): ("area rows", "belongs to unit rows.*DirectRegressor"),
    ("RaoYu", dask_census): ("area rows", "belongs to unit rows.*DirectRegressor"),
    ("RaoYu", weight_display_of_pipeline): ("area rows", "no calibration.*unit rows"),
    ("RaoYu", fractions): ("area rows", "belongs to unit rows.*DirectRegressor"),
    ("RaoYu", gaps): ("area rows", "Invalid parameter 'missing'"),
    ("HierarchicalBayes", bootstrap): ("not needed", "complete as they stand"),
}
for other in CASES:
    if other != "Unified":
        REFUSED[other, weight_display] = ("no calibration", "no calibration.*unit rows")
    if other != "HierarchicalBayes":
        REFUSED[other, regions] = ("no regions", "for HierarchicalBayesRegressor")


@pytest.mark.slow
@pytest.mark.parametrize("feature", FEATURES.values())
@pytest.mark.parametrize("name", CASES)
def test_pair(name, feature):
    if (name, feature) in REFUSED:
        with pytest.raises((TypeError, ValueError), match=REFUSED[name, feature][1]):
            feature(CASES[name])
    else:
        feature(CASES[name])


def as_table():
    return table(
        [
            {"": title} | {name: REFUSED.get((name, feature), "✓")[0] for name in CASES}
            for title, feature in FEATURES.items()
        ]
    )


def test_every_regressor_is_crossed_and_the_manual_has_the_table():
    assert {f"{name}Regressor" for name in CASES} == {n for n in sae.__all__ if "Regressor" in n}
    assert as_table() in (DOCS / "guide.md").read_text("utf-8")


if __name__ == "__main__":
    publish("guide", "everything", as_table())
