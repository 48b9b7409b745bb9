"""A census in partitions, on a real cluster, against the same census in pandas."""

import dask.dataframe as dd
import numpy as np
import pytest
from distributed import Client, LocalCluster
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sklearn_sae import BinomialRegressor, BootstrapMSE, EmpiricalBestRegressor, UnifiedRegressor
from sklearn_sae._inputs.tables import partitions
from tests.by_simulation import INDICATORS, Country
from tests.surveys import assert_same

pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::DeprecationWarning", "ignore:.*estimated as 0"
)
COUNTRY = Country.of([60, 300, 900] * 5, [0, 20, 40, 30, 25] * 3, households=True, area_sd=0.4)
CENSUS, SAMPLE = (
    rows.assign(
        area="zone " + rows["area"].astype(str),
        urban=np.where(rows["urban"], "town", "village"),
        block=rows.index % 4,
    )
    for rows in (COUNTRY.census, COUNTRY.sample)
)
BEST = EmpiricalBestRegressor(indicator=INDICATORS, random_state=0)


def fit(model, population, y=SAMPLE["income"], **params):
    X = SAMPLE[["schooling", "urban"]]
    return clone(model).fit(X, y, area=SAMPLE["area"], population=population, **params)


@pytest.mark.slow
def test_a_parquet_census_on_a_cluster(tmp_path):
    dd.from_pandas(
        CENSUS.sample(frac=1, random_state=0).reset_index(drop=True), npartitions=7
    ).to_parquet(tmp_path)
    encode = make_column_transformer((OneHotEncoder(), ["urban"]), remainder="passthrough")
    jobs = [
        (UnifiedRegressor(), {"cluster": SAMPLE["block"]}),
        (BootstrapMSE(BEST, n_replicates=30, random_state=0), {"household_size": SAMPLE["people"]}),
        (BinomialRegressor(), {"y": SAMPLE["income"] < 800}),
        (
            UnifiedRegressor(learner=make_pipeline(encode, Ridge())),
            {"population_size": dict.fromkeys(CENSUS["area"], 5000)},
        ),
    ]
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        for model, params in jobs:
            assert_same(
                fit(model, dd.read_parquet(tmp_path), **params), fit(model, CENSUS, **params), 1e-6
            )
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert min(done.values()) > 0


def test_partitions_may_be_empty_or_lack_areas_and_levels():
    census = dd.from_pandas(
        CENSUS.sort_values(["urban", "area"], ignore_index=True), npartitions=11
    )
    kept = census[(census["area"] != "zone 2") | (census["urban"] == "town")]
    assert_same(fit(BEST, kept), fit(BEST, kept.compute()), 1e-6)


def test_a_long_pass_shows_its_progress(monkeypatch, capsys):
    census = dd.from_pandas(CENSUS, npartitions=20)
    fit(UnifiedRegressor(), dd.from_pandas(CENSUS, npartitions=2))
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(partitions, "_QUIET_SECONDS", 0.0)
    fit(UnifiedRegressor(), census)
    assert "100% Completed" in capsys.readouterr().err


def test_faults_name_their_partition_and_arrays_are_refused():
    broken = CENSUS.assign(schooling=CENSUS["schooling"].mask(CENSUS.index == len(CENSUS) - 1))
    with pytest.raises(ValueError, match=r"(?s)'schooling' of population has NaN.*partition 2"):
        fit(UnifiedRegressor(), dd.from_pandas(broken, npartitions=3))
    with pytest.raises(TypeError, match="name of one of its columns"):
        fit(
            UnifiedRegressor(),
            dd.from_pandas(CENSUS, npartitions=3),
            population_area=CENSUS["area"],
        )
