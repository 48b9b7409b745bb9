"""The shipped data sets are what their docstrings say."""

import sys

import pytest

from sklearn_sae.datasets import (
    load_california_counties,
    load_earnings,
    load_nhanes,
    load_us_counties,
)


def test_both_school_samples_are_rows_of_the_census(schools):
    assert list(schools.cluster_sample.columns) == list(schools.sample.columns)
    assert schools.sample.columns[-1] == schools.census.columns[-1] == "district"
    for sample in (schools.sample, schools.cluster_sample):
        assert len(sample.drop(columns="weight").merge(schools.census)) == len(sample)


def test_the_cluster_sample_has_forty_districts(schools):
    sample = schools.cluster_sample
    assert (sample["district"].nunique(), sample["county"].nunique()) == (40, 26)
    assert schools.census["district"].iloc[0] == "0161119"


def test_nhanes_gives_the_means_of_the_survey_package():
    sample = load_nhanes().sample
    totals = (sample["weight"] * sample["high_cholesterol"]).groupby(sample["race"]).sum()
    means = totals / sample.groupby("race")["weight"].sum()
    assert means.tolist() == pytest.approx([0.10149167, 0.12164921, 0.07864006, 0.09967861])


def test_earnings_are_complete_and_positive():
    census = load_earnings().census
    assert census.notna().all(axis=None)
    assert (census["weekly_earnings"] > 0).all()


def test_county_shapes_match_the_schools(schools):
    shapes = load_california_counties().shapes
    assert set(shapes["county"]) ^ set(schools.census["county"]) == {"Alpine"}
    assert shapes.is_valid.all()
    assert shapes["fips"].iloc[0] == "06001"


def test_us_counties_have_their_neighbours_and_nearly_all_their_shapes():
    counties = load_us_counties(shapes=True)
    frame, shapes = counties.frame, counties.shapes
    assert set(counties.neighbors.to_numpy().ravel()) == set(frame["fips"])
    assert (frame["fips"] // 1000 == frame["state"]).all()
    assert shapes["fips"].isin(frame["fips"]).all() and len(shapes) > 3080
    assert shapes.set_index("fips").loc[6037, "name"] == "Los Angeles"


def test_shapes_without_geopandas_name_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "geopandas", None)
    with pytest.raises(ImportError, match=r"sklearn-sae\[maps\]"):
        load_california_counties()
