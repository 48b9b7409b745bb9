"""Estimators that were pickled by released versions still open, whole.

To add the current format, run `python -m tests.results.test_stored` on the oldest dependencies.
"""

import gzip
import io
import pickle
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import InconsistentVersionWarning
from sklearn.pipeline import make_pipeline

from sklearn_sae import (
    Benchmarked,
    BinomialRegressor,
    BootstrapMSE,
    CalibrationTransformer,
    DirectRegressor,
    EmpiricalBestRegressor,
    FayHerriotRegressor,
    HierarchicalBayesRegressor,
    PseudoEBLUPRegressor,
    RaoYuRegressor,
    SpatialFayHerriotRegressor,
    UnifiedRegressor,
    aggregate,
    diagnose,
)
from sklearn_sae._results.stored import FORMAT
from tests.surveys import COVARIATES, ESTIMATORS, assert_same, make_census, make_survey

FOLDER = Path(__file__).parents[1] / "stored"
ALL = ESTIMATORS | {
    "log": BootstrapMSE(FayHerriotRegressor(transformation="log"), n_replicates=40, random_state=0),
    "calibration": CalibrationTransformer(method="logit"),
}


def fit_all(survey):
    """Fit one of everything that has a stored state."""
    rng, sample, census = np.random.default_rng(0), survey.sample, make_census(survey)
    by_unit = {"population": census, "population_size": None}
    labels = survey.means.index
    pairs = list(zip(labels[1:], labels[:-1], strict=True))
    best = EmpiricalBestRegressor(indicator=["mean", "poverty_gap"], poverty_line=7, random_state=0)
    regions = pd.Series(np.arange(len(labels)) % 3, labels)
    rows = survey.means.loc[labels.repeat(4)]
    return [
        *(survey.fit(estimator) for estimator in ALL.values()),
        survey.fit(UnifiedRegressor(), cluster=sample.index % 3),
        survey.fit(DirectRegressor(), cluster=sample.index % 9, strata=sample.index % 2),
        survey.fit(BinomialRegressor(), y=sample["y"] > 7, **by_unit),
        survey.fit(BootstrapMSE(best, n_replicates=40, random_state=0), **by_unit),
        survey.fit(SpatialFayHerriotRegressor(neighbors=pairs)),
        RaoYuRegressor(neighbors=pairs).fit(
            rows, rng.normal(size=(len(labels), 4)).cumsum(axis=1).ravel(), area=rows.index,
            period=np.arange(len(rows)) % 4, sampling_variance=np.full(len(rows), 0.2),
        ),
        survey.fit(HierarchicalBayesRegressor(random_state=0), region=regions, **by_unit),
        survey.fit(
            HierarchicalBayesRegressor(family="binomial", neighbors=pairs, random_state=0),
            y=sample["y"] > 7, **by_unit,
        ),
        survey.fit(clone(best).set_params(survey_correction=True), **by_unit),
        survey.fit(Benchmarked(BootstrapMSE(UnifiedRegressor(), n_replicates=40, random_state=0))),
        survey.fit(
            PseudoEBLUPRegressor(missing="impute"), y=sample["y"].mask(sample.index % 11 == 0),
            cluster=sample.index % 9, strata=np.zeros(len(sample)),
        ),
        RaoYuRegressor(sampling_correlation=[0.5]).fit(
            rows, rng.normal(size=(len(labels), 4)).cumsum(axis=1).ravel(), area=rows.index,
            period=np.arange(len(rows)) % 4, sampling_variance=np.full(len(rows), 0.2),
        ),
    ]  # fmt: skip


def behaviour(fitted, survey):
    """Return what a user can get out of a fit, as arrays. New items go last."""
    if isinstance(fitted, CalibrationTransformer):
        transformed = fitted.transform(survey.means).to_numpy()
        return [fitted.weights_, fitted.diagnostics_["max_ratio"].to_numpy(), transformed]
    params = {"area": ["new", *survey.means.index[1:]]}
    if isinstance(fitted, RaoYuRegressor):
        params["period"] = np.arange(len(survey.means)) % 6
    predictions = np.array(fitted.predict(survey.means + 1, return_std=True, **params))
    region = aggregate(
        fitted, survey.sample["area"].value_counts().reindex(survey.means.index, fill_value=0)
    )
    return [
        fitted.estimates_.to_numpy(),
        predictions,
        fitted.summary().coefficients.to_numpy(),
        region.to_numpy(),
    ]


def load(version):
    with warnings.catch_warnings(action="ignore", category=InconsistentVersionWarning):
        warnings.filterwarnings("ignore", "numpy.core")
        return pickle.loads(gzip.decompress((FOLDER / f"format_{version}.pickle.gz").read_bytes()))


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_stored_estimators_open(version):
    survey, stored = load(version)
    assert len(stored) >= 10
    for fitted, expected in stored:
        results = behaviour(fitted, survey)[: len(expected)]
        if isinstance(fitted, RaoYuRegressor) and abs(fitted.spatial_correlation_) > 0.998:
            # Errors at new periods are computed afresh. With ρ on its bound, the last bit of a
            # parameter moves them by 2e-6, and the pinned ones are 3e-7 from their true values.
            ahead = np.arange(len(survey.means)) % 6 >= 4
            assert_allclose(results[1][1, ahead], expected[1][1, ahead], 1e-5)
            results[1][1, ahead] = expected[1][1, ahead]
        for result, value in zip(results, expected, strict=True):
            assert_allclose(result, value, 1e-12 if version == 1 else 1e-9)
        assert repr(clone(fitted)) == repr(fitted)


@pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.VarianceWarning")
def test_format_1_gains_what_a_new_fit_has():
    survey, stored = load(1)
    sizes = survey.population.set_index("area")["N"]
    for old, _ in stored:
        new = survey.fit(old)
        assert set(vars(new)) == set(vars(old))
        if hasattr(new, "coef_"):
            old, new = (getattr(each, "estimator_", each) for each in (old, new))
            assert_same(old, new)
            assert list(old.coef_names_) == COVARIATES
            assert_allclose(old.synthetic_, new.synthetic_)
            assert_allclose(old.feature_importances_, new.feature_importances_)
            assert_same(aggregate(old, sizes), aggregate(new, sizes))
            assert_same(diagnose(old).areas, diagnose(new).areas)


def test_requests_stored_before_a_parameter_existed_gain_it(survey):
    with config_context(enable_metadata_routing=True):
        model = UnifiedRegressor().set_fit_request(sample_weight=False)
        state = model.__getstate__()
        del state["learner"], state["_metadata_request"].fit.requests["cluster"]
        restored = UnifiedRegressor.__new__(UnifiedRegressor)
        restored.__setstate__(state)
        routing = make_pipeline(clone(restored)).get_metadata_routing()
        assert routing.consumes("fit", ["cluster", "sample_weight"]) == {"cluster"}


def test_a_newer_format_is_refused(survey):
    state = survey.fit(UnifiedRegressor()).__getstate__()
    state["_state"]["format"] += 1
    with pytest.raises(ValueError, match=r"newer sklearn-sae.*--upgrade"):
        UnifiedRegressor().__setstate__(state)


@pytest.mark.parametrize(
    "labels",
    [
        pd.Index(list("abc"), dtype="string[pyarrow]", name="county"),
        pd.Index([1, "b", (2, 3)], dtype=object),
        pd.MultiIndex.from_arrays([list("aab"), [1, 2, 1]], names=["state", None]),
        pd.date_range("2020", periods=3, tz="Europe/Madrid"),
        pd.period_range("2020", periods=3, freq="M"),
        pd.interval_range(0, 3),
    ],
)
def test_labels_of_every_kind_survive(labels):
    fitted = DirectRegressor().fit(np.zeros((6, 1)), np.arange(6) ** 2, area=labels.repeat(2))
    content = pickle.dumps(fitted)
    assert b"pyarrow" not in content
    assert_frame_equal(pickle.loads(content).estimates_, fitted.estimates_, check_freq=False)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.SmallAreaWarning")
def test_pickles_open_without_pyarrow(survey):
    program = (
        "import pickle, sys; sys.modules['pyarrow'] = None\n"
        "print(sum(len(getattr(fit, 'estimates_', [])) for fit in pickle.load(sys.stdin.buffer)))"
    )
    fits = fit_all(survey)
    done = subprocess.run(
        [sys.executable, "-c", program], input=pickle.dumps(fits), capture_output=True
    )
    assert int(done.stdout or -1) == sum(len(getattr(fit, "estimates_", [])) for fit in fits), (
        done.stderr
    )


@pytest.mark.parametrize("name", ALL)
def test_a_pickle_names_no_class_of_ours_but_estimators(survey, name):
    ours = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, attribute):
            if module.startswith("sklearn_sae"):
                ours.add(attribute)
            return super().find_class(module, attribute)

    with warnings.catch_warnings(action="ignore"):
        Recorder(io.BytesIO(pickle.dumps(survey.fit(ALL[name])))).load()
    assert ours
    assert all(name.endswith(("Regressor", "Transformer", "MSE")) for name in ours)


if __name__ == "__main__":
    survey = make_survey(sizes=(4, 9, 20) * 4)
    fits = fit_all(survey)
    content = pickle.dumps((survey, [(fitted, behaviour(fitted, survey)) for fitted in fits]))
    with (FOLDER / f"format_{FORMAT}.pickle.gz").open("xb") as file:
        file.write(gzip.compress(content))
