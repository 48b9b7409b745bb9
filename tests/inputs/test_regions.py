"""Every way to say which region an area lies in."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

from sklearn_sae import DirectRegressor, aggregate, benchmark
from sklearn_sae._inputs.arguments import FitArguments
from sklearn_sae._inputs.reading import read_inputs
from sklearn_sae._inputs.regions import read_region
from sklearn_sae.exceptions import LabelWarning

NAMES = np.array(["north", "east", "south"])
rng = np.random.default_rng(0)
CENSUS = pd.DataFrame({"code": rng.permutation(np.arange(480) % 12), "x": rng.normal(size=480)})
CENSUS = CENSUS.assign(zone=NAMES[CENSUS["code"] // 4], y=rng.normal(size=480))
SAMPLE = CENSUS[CENSUS["code"] != 5].iloc[::4]
BY_AREA = CENSUS.groupby("code")["zone"].first()


def read(region, sample=SAMPLE, X=None, **params):
    arguments = FitArguments(**{"area": sample["code"], "population": CENSUS} | params)
    inputs = read_inputs(sample[["x"]] if X is None else X, sample["y"], arguments, None)
    regions = read_region(region, inputs, arguments)
    return dict(zip(inputs.areas.labels, regions.values[regions.codes], strict=True))


@pytest.mark.parametrize("region", ["zone", SAMPLE["zone"]], ids=["name", "by row"])
@pytest.mark.parametrize(
    "convert",
    [pd.DataFrame, lambda t: pl.DataFrame(t.to_dict("list")), lambda t: dd.from_pandas(t, 7)],
)
def test_a_column_of_any_population_places_the_areas_without_sample(region, convert):
    assert read(region, population=convert(CENSUS)) == BY_AREA.to_dict()


@pytest.mark.parametrize("region", [BY_AREA[::-1], BY_AREA.to_dict(), CENSUS["zone"]])
def test_by_area_or_by_row_of_the_population(region):
    assert read(region) == BY_AREA.to_dict()


@pytest.mark.parametrize("X", [None, SAMPLE[["x"]].to_numpy()])
@pytest.mark.parametrize("convert", [pd.Series, np.array, list])
def test_by_row_of_the_sample(convert, X):
    assert read(convert(SAMPLE["zone"]), X=X, population=None) == BY_AREA.drop(5).to_dict()


def test_a_level_of_the_labels():
    found = read("zone", area=SAMPLE[["zone", "code"]])
    assert len(found) == 12 and all(label[0] == zone for label, zone in found.items())


def test_rows_without_weight_need_no_region():
    weight = np.arange(len(SAMPLE)) > 2
    assert read(SAMPLE["zone"].where(weight), sample_weight=weight) == BY_AREA.to_dict()


def test_area_rows_in_several_periods():
    rows = CENSUS.groupby("code").head(2).assign(year=lambda t: t.groupby("code").cumcount())
    rows.loc[rows["code"] == 3, "y"] = np.nan
    params = {"population": None, "sampling_variance": np.ones(24), "period": rows["year"]}
    expected = {(code, year): BY_AREA[code] for code in range(12) for year in (0, 1)}
    assert read(rows["zone"], rows, **params) == read(BY_AREA, rows, **params) == expected


def test_row_numbers_that_are_also_the_labels_are_pointed_out():
    rows = CENSUS.drop_duplicates("code").reset_index(drop=True)
    with pytest.warns(LabelWarning, match="read by row"):
        found = read(rows["zone"], rows, population=None, sampling_variance=np.ones(12))
    assert found == BY_AREA.to_dict()


@pytest.mark.parametrize(
    ("region", "params", "message"),
    [
        ("zones", {}, "The nearest is 'zone'"),
        ("zone", {"population": None}, "no level"),
        (SAMPLE["zone"].to_numpy(), {}, r"1 area \(5\)"),
        (SAMPLE["x"].gt(0).to_numpy(), {}, "differs within"),
        (SAMPLE["zone"].str.upper(), {}, "spelt alike"),
        (SAMPLE["code"] // 4, {}, "Series or dict with an entry for every area"),
        (SAMPLE["code"].map(BY_AREA), {}, "Series or dict with an entry for every area"),
        (BY_AREA.drop(7), {}, "no value for 7"),
        (BY_AREA.where(BY_AREA.index != 7), {}, r"missing \(NaN\) for 1 area \(7\)"),
        (["north"] * 12, {}, "12"),
        (3, {}, "got a int"),
    ],
)
def test_refusals(region, params, message):
    with pytest.raises((TypeError, ValueError), match=message):
        read(region, **params)


def test_outside_fit_a_series_by_row_is_pointed_out():
    model = DirectRegressor().fit(CENSUS[["x"]], CENSUS["y"], area=CENSUS["code"])
    sizes = CENSUS["code"].value_counts()
    for by in (CENSUS["zone"], CENSUS["zone"].sample(frac=1, random_state=0)):
        with pytest.warns(LabelWarning, match="row numbers"):
            aggregate(model, sizes, by=by)
        with pytest.warns(LabelWarning, match="row numbers"):
            benchmark(model.estimates_, dict.fromkeys(NAMES, 0.1), sizes, by=by, method="mse")
    wider = pd.Series(np.resize(NAMES, 40)).rename_axis("code")
    for by in (wider, wider.to_dict(), BY_AREA.reset_index(drop=True)):
        assert len(aggregate(model, sizes, by=by)) == 3


def test_outside_fit_a_level_may_be_named():
    model = DirectRegressor().fit(CENSUS[["x"]], CENSUS["y"], area=CENSUS[["zone", "code"]])
    expected = CENSUS.groupby("zone")["y"].mean()
    found = aggregate(model, "n", by="zone")["estimate"]
    assert found.to_dict() == pytest.approx(expected.to_dict())
