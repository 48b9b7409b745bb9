"""Every form of ``neighbors`` gives the same matrix, and every gap in it is reported."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from sklearn_sae import FayHerriotRegressor, SpatialFayHerriotRegressor, diagnose
from sklearn_sae._inputs.neighbors import read_neighbors
from sklearn_sae.exceptions import LabelWarning

AREAS = pd.Index(["c", "a", "b", "d"], name="county")
EXPECTED = [[0, 0, 1, 0], [0, 0, 1, 0], [1, 1, 0, 0], [0, 0, 0, 0]]
PAIRS = [("a", "b"), ("b", "c"), ("d", "d")]
LISTS = {"a": ["b"], "b": ["a", "c"], "c": ["b"], "d": []}


def matrix(neighbors, areas=AREAS):
    return read_neighbors(neighbors, areas).toarray().tolist()


def shapes():
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    boxes = [shapely.box(x, 0, x + 1.001, 1) for x in (0, 1, 2, 5)]
    return geopandas.GeoDataFrame({"County": list("abcd")}, geometry=boxes)


@pytest.mark.parametrize(
    "neighbors",
    [
        PAIRS,
        np.array(PAIRS),
        pd.DataFrame(PAIRS),
        pd.DataFrame(PAIRS, dtype="category"),
        pd.DataFrame([*PAIRS, *PAIRS, ("b", "a"), ("a", "a")]),
        LISTS,
        pd.Series(LISTS),
        {"a": "b", "c": {"b"}, "d": None},
    ],
)
def test_forms_directions_and_repeats_agree(neighbors):
    assert matrix(neighbors) == EXPECTED


def test_polars():
    polars = pytest.importorskip("polars")
    assert matrix(polars.DataFrame(PAIRS, orient="row")) == EXPECTED


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_libpysal():
    libpysal = pytest.importorskip("libpysal")
    weights = libpysal.weights.W(LISTS, silence_warnings=True)
    assert matrix(weights) == matrix(libpysal.graph.Graph.from_W(weights)) == EXPECTED
    unequal = {"a": [1], "b": [1, 3], "c": [1], "d": []}
    with pytest.warns(LabelWarning, match="unequal weights"):
        assert matrix(libpysal.weights.W(LISTS, unequal, silence_warnings=True)) == EXPECTED


def test_shapes_are_labelled_by_column_or_index():
    frame = shapes()
    indexed = frame.set_index("County")
    assert matrix(frame) == matrix(indexed) == matrix(indexed.geometry) == EXPECTED
    with pytest.raises(ValueError, match="never matched by position"):
        matrix(frame.rename(columns={"County": "name"}))


def test_tuple_labels():
    areas = pd.MultiIndex.from_product([["x"], AREAS])
    pairs = [(("x", one), ("x", other)) for one, other in PAIRS]
    assert matrix(pairs, areas) == matrix(dict(pairs), areas) == EXPECTED
    assert matrix(pd.DataFrame(pairs), areas) == EXPECTED


def test_codes_match_across_spellings():
    with pytest.warns(LabelWarning, match="1001 as '01001'"):
        assert matrix([(1001, 1003)], pd.Index(["01001", "01003"])) == [[0, 1], [1, 0]]


def test_unknown_and_unmentioned_areas_are_reported():
    with pytest.warns(LabelWarning, match="1 label of no area.*'z'"):
        assert matrix([*PAIRS, ("a", "z")]) == EXPECTED
    with pytest.warns(LabelWarning, match=r"never mentions 1 area \('d'\)"):
        assert matrix(PAIRS[:2]) == EXPECTED


@pytest.mark.parametrize(
    ("neighbors", "message"),
    [
        ([(1, 2)], "no label in common"),
        ([("a", None)], "missing or blank"),
        ({}, "is empty"),
        (np.eye(4), "looks like a matrix"),
        (sparse.csr_array(np.eye(4)), "looks like a matrix"),
        (pd.DataFrame(PAIRS).assign(weight=1).head(2), "3 columns"),
        (["a", "b"], "other than pairs"),
        ("queen", "is a str"),
    ],
)
def test_unreadable_neighbors(neighbors, message):
    with pytest.raises((ValueError, TypeError), match=message):
        matrix(neighbors)


def test_a_hub_of_thousands_is_refused():
    with pytest.raises(ValueError, match="too dense: 0 has 9,999"):
        read_neighbors({0: range(10_000)}, pd.RangeIndex(10_000))


def labelled(values=EXPECTED, labels=AREAS):
    return pd.DataFrame(values, index=list(labels), columns=list(labels))


def test_a_matrix_is_read_by_the_labels_on_each_axis():
    frame = labelled().iloc[[2, 0, 3, 1], [3, 2, 1, 0]]
    forms = [
        frame,
        frame > 0,
        frame.astype("Int64").mask(frame == 0),
        frame.div(frame.sum(axis=1), axis=0),
        frame.reset_index(),
        labelled(np.triu(EXPECTED) + 5 * np.eye(4)),
        pd.DataFrame.sparse.from_spmatrix(sparse.csr_array(EXPECTED), AREAS, AREAS),
        pd.crosstab(*zip(*PAIRS, strict=True)),
    ]
    for form in forms:
        assert matrix(form) == EXPECTED
    assert matrix(labelled([[0, 1], [1, 0]], "ab"), pd.Index(["a", "b"])) == [[0, 1], [1, 0]]


def test_a_matrix_from_a_file_has_numbers_as_text_in_its_header():
    codes = pd.Index([30, 10, 20, 40])
    text = labelled(labels=codes).to_csv()
    for options in ({"index_col": 0}, {}):
        assert matrix(pd.read_csv(io.StringIO(text), **options), codes) == EXPECTED
    polars = pytest.importorskip("polars")
    assert matrix(polars.read_csv(text.encode()), codes) == EXPECTED


def test_row_numbers_are_labels_only_if_they_are_the_areas():
    assert matrix(pd.DataFrame(EXPECTED), pd.RangeIndex(4)) == EXPECTED
    with pytest.raises(ValueError, match="never by position"):
        matrix(pd.DataFrame(EXPECTED), pd.RangeIndex(1, 5))


@pytest.mark.parametrize("bare", [np.array, sparse.csr_array, pd.DataFrame])
def test_the_advice_for_a_bare_matrix_runs(bare):
    with pytest.raises(ValueError, match="looks like a matrix") as caught:
        matrix(bare(EXPECTED))
    names = {"pandas": pd, "numpy": np, "labels": AREAS, "matrix": bare(EXPECTED)}
    assert matrix(eval(str(caught.value).split("pass ")[1][:-1], names)) == EXPECTED


def test_weights_and_distances_in_a_matrix_are_noticed():
    with pytest.warns(LabelWarning, match="unequal weights"):
        assert matrix(labelled(np.multiply(EXPECTED, [1, 2, 3, 4]))) == EXPECTED
    with pytest.raises(ValueError, match="distances"):
        matrix(labelled(np.abs(np.subtract.outer(range(4), range(4)))))


def tiles(gap, unit=1.0):
    """Nine squares, each shrunk so that `gap` widths lie between them, and their links."""
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    corner = np.array(np.divmod(np.arange(9), 3))
    boxes = shapely.box(*unit * (corner + 40), *unit * (corner + 41 - gap))
    apart = np.abs(corner[:, :, None] - corner[:, None]).max(axis=0)
    return geopandas.GeoSeries(boxes, pd.Index(list("abcdefghi"))), 1.0 * (apart == 1)


@given(st.floats(0, 5e-5), st.floats(1e-4, 1e6))
def test_hairline_gaps_are_closed_in_any_unit(gap, unit):
    frame, expected = tiles(gap, unit)
    assert matrix(frame, frame.index) == expected.tolist()


def test_wider_gaps_are_reported_and_not_closed():
    frame, _ = tiles(0.003)
    with pytest.warns(LabelWarning, match=r"9 areas \('a'.*nearly do.*links no two"):
        assert not np.any(matrix(frame, frame.index))


@pytest.mark.parametrize(
    ("text", "message"),
    [(None, "missing or empty"), ("POLYGON EMPTY", "missing or empty"), ("POINT (0 0)", "point")],
)
def test_an_area_without_a_border_is_named(text, message):
    frame, expected = tiles(0)
    frame["e"] = pytest.importorskip("shapely").from_wkt(text)
    expected[4] = expected[:, 4] = 0
    with pytest.warns(LabelWarning, match=rf"{message}.* for 1 area \('e'\)"):
        assert matrix(frame, frame.index) == expected.tolist()


def test_an_enclave_and_an_area_in_several_rows():
    frame, expected = tiles(0)
    more = type(frame)([None, frame["a"].centroid.buffer(0.1)], ["a", "z"])
    found = np.array(matrix(pd.concat([frame, more]), pd.Index([*frame.index, "z"])))
    assert found[:9, :9].tolist() == expected.tolist()
    assert found[9].nonzero()[0].tolist() == [0]


@pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.VarianceWarning")
def test_a_map_without_links_is_reported_by_the_fit_and_by_diagnose():
    points = tiles(0)[0].centroid
    data = {"X": pd.DataFrame(index=range(9)), "y": np.arange(9.0) % 4, "area": points.index}
    with pytest.warns(LabelWarning, match="only a point for 9 areas.*links no two"):
        SpatialFayHerriotRegressor(neighbors=points).fit(**data, sampling_variance=np.ones(9))
    plain = FayHerriotRegressor().fit(**data, sampling_variance=np.ones(9))
    with pytest.warns(LabelWarning, match="links no two"):
        diagnose(plain, neighbors={label: [] for label in points.index})
