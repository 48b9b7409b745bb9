"""Arrow columns, Dask censuses, paths, and populations that pass through a Pipeline."""

from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset
import pytest
from dask.callbacks import Callback
from distributed import Client
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_sae import BootstrapMSE, DirectRegressor, EmpiricalBestRegressor, PseudoEBLUPRegressor
from sklearn_sae._inputs.arguments import FitArguments
from sklearn_sae._inputs.reading import read_inputs
from sklearn_sae._inputs.tables.arrow import without_dictionary
from sklearn_sae.exceptions import PopulationWarning
from tests.surveys import assert_same

_rng, _rows = np.random.default_rng(0), np.arange(4800)
CENSUS = pd.DataFrame({"area": _rows // 400, "block": _rows // 5, "x": _rng.gamma(4, 1, 4800)})
CENSUS = CENSUS.assign(kind=_rng.choice(list("pqr"), 4800), people=_rng.integers(1, 7, 4800))
_noise = [_rng.normal(0, 0.3, 4800)[codes] for codes in (CENSUS["area"], CENSUS["block"], _rows)]
CENSUS["y"] = np.exp(0.1 * CENSUS["x"] + sum(_noise))
SAMPLE = CENSUS[CENSUS["block"] % 10 == 0].reset_index(drop=True)


def fit(model=None, columns=("x", "kind"), **changes):
    arguments = {"X": SAMPLE[list(columns)], "y": SAMPLE["y"], "area": SAMPLE["area"]}
    return (model or PseudoEBLUPRegressor()).fit(**arguments | {"population": CENSUS} | changes)


def with_null(values):
    array = pa.array(values.tolist(), mask=np.arange(len(values)) == 3)
    return pa.chunked_array([part.dictionary_encode() for part in (array[:50], array[50:])])


def table_with_null(frame, column):
    return pa.table({name: with_null(v) if name == column else v for name, v in frame.items()})


@given(
    st.lists(st.lists(st.sampled_from([None, 0, 1, 2]), max_size=4), max_size=3),
    st.sampled_from(["mask", "encode"]),
    st.booleans(),
)
def test_a_dictionary_column_keeps_its_values_and_nulls(chunks, nulls, in_pandas):
    parts = [pa.array(chunk, pa.int64()).dictionary_encode(null_encoding=nulls) for chunk in chunks]
    column = pa.chunked_array(parts, pa.dictionary(pa.int32(), pa.int64()))
    read = without_dictionary(
        pd.Series(pd.arrays.ArrowExtensionArray(column)) if in_pandas else column
    )
    assert [None if pd.isna(value) else value for value in read] == list(chain(*chunks))


@pytest.mark.parametrize(
    ("name", "column"),
    [
        *[("area", "area"), ("cluster", "block"), ("strata", "kind"), ("y", "y")],
        *[("sample_weight", "people"), ("X", "kind"), ("X", "x")],
        *[("population", "area"), ("population", "kind"), ("population", "x")],
    ],
)
def test_a_null_in_a_dictionary_column_is_a_gap(name, column):
    tables = {"X": SAMPLE[["x", "kind"]], "population": CENSUS}
    value = table_with_null(tables[name], column) if name in tables else with_null(SAMPLE[column])
    with pytest.raises(ValueError, match=r"(missing|NaN).* 1 row \(position 3\)"):
        fit(**{name: value})


def test_dictionary_columns_without_nulls_read_as_text_does():
    census = pa.Table.from_pandas(CENSUS.astype({"kind": "category", "area": "category"}))
    assert_same(fit(population=census), fit())


def test_equal_numbers_are_one_spelling():
    assert_same(fit(population=CENSUS.astype({"area": float})), fit())
    assert_same(fit(area=SAMPLE["area"].astype("float32")), fit())


def test_a_table_on_disk_is_refused_with_the_way_to_read_it():
    dataset = pyarrow.dataset.dataset(pa.table({"x": [1]}))
    for source in ["a.parquet", Path("folder"), ["a.parquet", "b.parquet"], dataset]:
        with pytest.raises(TypeError, match=r"population must be a table.*dd\.read_parquet\("):
            fit(population=source)
    with pytest.raises(TypeError, match=r"pd\.read_csv\('sample.csv'\)"):
        fit(X="sample.csv")


def test_sizes_by_row_beside_a_dask_census():
    with pytest.raises(ValueError, match="a value for each row of a Dask population"):
        fit(population=dd.from_pandas(CENSUS, 3), population_size=CENSUS["people"])
    # Row numbers and area codes are the same twelve numbers here, in another order.
    means = CENSUS.groupby("area", as_index=False)["x"].mean()[::-1].reset_index(drop=True)
    sizes = pd.Series(np.arange(50, 650, 50))
    for given_sizes in (sizes, sizes[::-1]):
        lazy, whole = (
            fit(columns=["x"], population=table, population_size=given_sizes)
            for table in (dd.from_pandas(means, 3), means)
        )
        assert_same(lazy, whole)


def test_levels_that_only_add_up_across_partitions_are_refused():
    census = CENSUS.assign(kind=CENSUS["kind"] + CENSUS.index.astype(str))
    with pytest.raises(ValueError, match="a dummy for each 'kind', has 1,200 columns"):
        fit(population=dd.from_pandas(census, 8))


def test_variances_within_areas_add_up_across_partitions():
    census = dd.from_pandas(CENSUS.sample(frac=1, random_state=0, ignore_index=True), 5)
    expected = (CENSUS["x"] - CENSUS.groupby("area")["x"].transform("mean")).var(ddof=0)
    for population in (CENSUS, census):
        arguments = FitArguments(area=SAMPLE["area"], population=population)
        inputs = read_inputs(SAMPLE[["x"]], SAMPLE["y"], arguments, None)
        assert inputs.areas.variances == pytest.approx([expected])


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_a_dask_census_inside_a_task_on_the_only_thread():
    census = dd.from_pandas(CENSUS, 3)
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with Client(n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **options) as c:
        table = c.submit(lambda: fit(population=census).estimates_, pure=False).result(60)
    assert_same(table, fit())


def test_fits_in_threads_leave_the_users_callbacks_as_they_were():
    census, tasks = dd.from_pandas(CENSUS, 3), []
    with Callback(pretask=lambda key, *_: tasks.append(key)), ThreadPoolExecutor(4) as pool:
        before = set(Callback.active)
        list(pool.map(lambda _: fit(DirectRegressor(), population=census), range(6)))
        assert Callback.active == before
    assert len(tasks) >= 18
    assert not Callback.active


def pipeline(step, model):
    return make_pipeline(step, model, transform_input=["population"])


def changing(column, change):
    return FunctionTransformer(lambda rows: rows.assign(**{column: change(rows.get(column, 1))}))


@pytest.mark.usefixtures("routing")
@pytest.mark.parametrize(
    ("name", "column", "change"),
    [("household_size", "people", np.sqrt), ("cluster", "block", lambda code: code + 10)],
)
def test_a_transformed_covariate_cannot_serve_as_it_was(name, column, change):
    def best():
        return EmpiricalBestRegressor(poverty_line=1.2, random_state=0)

    step, own = changing(column, change), {name: SAMPLE[column]}
    with pytest.raises(ValueError, match=rf"population_{name}=population\['{column}'\]"):
        fit(pipeline(step, best()), ["x", column], **own)
    followed = own | {f"population_{name}": CENSUS[column]}
    apart = {"X": SAMPLE[["x"]].assign(z=change(SAMPLE[column]))}
    apart["population"] = CENSUS.assign(z=change(CENSUS[column]))
    assert_same(
        fit(pipeline(step, best()), ["x", column], **followed)[-1], fit(best(), **own, **apart)
    )


@pytest.mark.usefixtures("routing")
def test_a_column_that_a_pipeline_drops_or_changes_is_named():
    keep = make_column_transformer(("passthrough", ["x"]), verbose_feature_names_out=False)
    steps = pipeline(keep.set_output(transform="pandas"), PseudoEBLUPRegressor())
    design = {"cluster": SAMPLE["block"], "population_area": CENSUS["area"]}
    with pytest.warns(PopulationWarning, match="dropped the column 'block'.*population_cluster="):
        fit(steps, **design)
    fit(steps, **design, population=CENSUS.drop(columns="block"))
    fit(steps, **design, population_cluster=CENSUS["block"])

    steps = pipeline(changing("people", np.sqrt), PseudoEBLUPRegressor())
    with pytest.warns(PopulationWarning, match="changed the column 'people'.*population_size="):
        fit(steps, ["x", "people"], population_size="people")


def test_a_wrapper_takes_the_columns_out_before_any_step():
    def bootstrap(model):
        return BootstrapMSE(model, n_replicates=5, random_state=0)

    best = EmpiricalBestRegressor(poverty_line=1.2, random_state=0)
    facts = {"household_size": SAMPLE["people"], "cluster": SAMPLE["block"]}
    step = FunctionTransformer(lambda rows: rows.drop(columns=["people", "block"], errors="ignore"))
    assert_allclose(
        fit(bootstrap(pipeline(step, best)), **facts).estimates_["estimate"],
        fit(best, **facts).estimates_["estimate"],
    )
