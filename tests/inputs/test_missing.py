"""``missing="impute"``, against the same steps taken by hand in pandas."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sklearn_sae import (
    BinomialRegressor,
    BootstrapMSE,
    CalibrationTransformer,
    DirectRegressor,
    EmpiricalBestRegressor,
    FayHerriotRegressor,
    PseudoEBLUPRegressor,
    UnifiedRegressor,
)
from sklearn_sae.exceptions import CalibrationWarning, PopulationWarning
from sklearn_sae.model_selection import compare, select_covariates
from tests.surveys import assert_same

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.VarianceWarning")
COLUMNS = ["age", "rooms", "tenure"]


def with_gaps(rows, rng, *columns):
    return rows.assign(**{name: rows[name].mask(rng.random(len(rows)) < 0.12) for name in columns})


_rng, _area = np.random.default_rng(0), np.repeat(np.arange(24), 150)
WHOLE = pd.DataFrame(_rng.normal(size=(3600, 2)), columns=COLUMNS[:2])
WHOLE = WHOLE.assign(area=_area, tenure=_rng.choice(["own", "rent", "share"], 3600))
WHOLE["y"] = 12 + WHOLE["age"] + (WHOLE["tenure"] == "own") + _rng.normal(size=24)[_area]
WHOLE["y"] += _rng.normal(size=3600)
# Rooms has gaps in the census alone, and so gets no indicator.
CENSUS = with_gaps(WHOLE, _rng, *COLUMNS).drop(columns="y")
SAMPLE = with_gaps(WHOLE[:3300:5], _rng, "age", "tenure", "y").assign(w=_rng.uniform(2, 8, 660))
SAMPLE["block"] = np.arange(660) // 3


def by_hand(rows, sample=SAMPLE):
    used = sample[sample["y"].notna()]
    result = rows.assign(age_missing=rows["age"].isna() * 1.0)
    for name in COLUMNS[:2]:
        known = used[used[name].notna()]
        result[name] = rows[name].fillna(np.average(known[name], weights=known["w"]))
    return result.assign(tenure=rows["tenure"].fillna("(missing)"))


def arguments(sample=SAMPLE, columns=COLUMNS, **changes):
    given = {"X": sample[columns], "y": sample["y"], "area": sample["area"]}
    return given | {"sample_weight": sample["w"], "population": CENSUS} | changes


HAND_COLUMNS = ["age", "age_missing", "rooms", "tenure"]


def hand_arguments(sample=SAMPLE, census=CENSUS, **changes):
    mended = by_hand(sample, sample).assign(w=sample["w"] * sample["y"].notna())
    return arguments(mended, HAND_COLUMNS, population=by_hand(census, sample)) | changes


def imputing(model=None):
    return clone(model or PseudoEBLUPRegressor()).set_params(missing="impute")


_ENCODE = make_column_transformer((OneHotEncoder(), ["tenure"]), remainder="passthrough")
MODELS = {
    "direct": DirectRegressor(),
    "fay-herriot": FayHerriotRegressor(),
    "pseudo-eblup": PseudoEBLUPRegressor(),
    "unified": UnifiedRegressor(),
    "learner": PseudoEBLUPRegressor(learner=make_pipeline(_ENCODE, Ridge(300.0))),
    "poverty": EmpiricalBestRegressor(poverty_line=11.0, random_state=0),
    "rate": BinomialRegressor(),
}


@pytest.mark.parametrize("name", MODELS)
def test_it_is_the_recipe_in_fit_predict_and_pickles(name):
    sample = SAMPLE.assign(y=(SAMPLE["y"] > 12).where(SAMPLE["y"].notna()).astype(float))
    sample = sample if name == "rate" else SAMPLE
    fitted = imputing(MODELS[name]).fit(**arguments(sample, cluster=SAMPLE["block"]))
    expected = clone(MODELS[name]).fit(**hand_arguments(sample, cluster=SAMPLE["block"]))
    assert_same(fitted, expected, 1e-5)
    rows = CENSUS[::40]
    assert_allclose(
        pickle.loads(pickle.dumps(fitted)).predict(rows[COLUMNS], area=rows["area"]),
        expected.predict(by_hand(rows)[HAND_COLUMNS], area=rows["area"]),
        1e-5,
    )


@pytest.mark.parametrize("name", ["pseudo-eblup", "poverty"])
def test_every_kind_of_table_gives_the_same(name):
    model, categories = imputing(MODELS[name]), {"tenure": "category"}
    expected = clone(model).fit(**arguments())
    # Sorted so, some partitions have no gap in tenure and one has nothing else.
    parts = dd.from_pandas(CENSUS.sort_values("tenure", ignore_index=True), 12)
    fits = [clone(model).fit(**arguments(population=parts))]
    for convert in (pl.from_pandas, pa.Table.from_pandas, pd.DataFrame.convert_dtypes):
        census, sample = (convert(rows.astype(categories)) for rows in (CENSUS, SAMPLE))
        X = convert(SAMPLE[COLUMNS].reset_index(drop=True))
        fits.append(clone(model).fit(**arguments(X=X, y=sample["y"], population=census)))
    for fitted in fits:
        assert_same(fitted, expected, 1e-6)
        assert fitted.summary().statistics["imputed_in_population"] == CENSUS.isna().sum().sum()


def test_the_summary_counts_and_the_coefficients_are_named():
    fitted = imputing().fit(**arguments())
    statistics, used = fitted.summary().statistics, SAMPLE[SAMPLE["y"].notna()]
    assert statistics["rows_without_y"] == SAMPLE["y"].isna().sum()
    assert statistics["imputed_in_sample"] == used.isna().sum().sum()
    assert statistics["imputed_columns"] == "age, tenure, rooms"
    assert list(fitted.coef_names_[:4]) == ["age", "age_missing", "rooms", "tenure_(missing)"]
    assert len(fitted.feature_importances_) == 3


def test_without_gaps_it_changes_nothing():
    complete = arguments(SAMPLE.dropna(), population=WHOLE)
    assert_same(imputing().fit(**complete), PseudoEBLUPRegressor().fit(**complete), 1e-12)


@pytest.mark.filterwarnings("ignore:No population was given")
@settings(max_examples=12)
@given(st.lists(st.booleans(), min_size=8, max_size=8), st.sampled_from([0, 1, 2]))
def test_arrays_and_numeric_codes_with_any_pattern_of_gaps(pattern, column):
    gaps = np.resize([*pattern, False], len(SAMPLE))
    X = SAMPLE[["rooms"]].assign(other=SAMPLE["w"] ** 2, code=pd.Categorical(SAMPLE["block"] % 3))
    X.loc[gaps, X.columns[column]] = np.nan
    given_x = X if column == 2 else X.iloc[:, :2].to_numpy()
    y, area = WHOLE["y"][SAMPLE.index], SAMPLE["area"]
    if column == 2:
        mended = X.assign(code=X["code"].astype(float).fillna(-1).astype("category"))
    else:
        mended = X.iloc[:, :2].fillna(X.iloc[:, :2].mean())
        mended = mended.assign(flag=gaps) if gaps.any() else mended
    fitted = imputing().fit(given_x, y, area=area, population=None)
    expected = PseudoEBLUPRegressor().fit(mended, y, area=area)
    assert_allclose(fitted.predict(given_x, area=area), expected.predict(mended, area=area), 1e-6)


def test_gaps_that_only_the_population_has_get_the_average_effect():
    sample = SAMPLE.dropna()
    fitted = imputing().fit(**arguments(sample))
    shares = sample.groupby("tenure")["w"].sum() / sample["w"].sum()
    rows = pd.get_dummies(by_hand(CENSUS, sample), dtype=float)
    for level, share in shares.items():
        rows[f"tenure_{level}"] += share * rows["tenure_(missing)"]
    means = rows.groupby("area").mean().assign(N=150)
    expected = PseudoEBLUPRegressor().fit(
        **arguments(sample, population=means, population_size="N")
    )
    assert_same(fitted, expected)


@pytest.mark.parametrize("drop_first", [False, True])
def test_a_table_of_means_needs_no_share_for_the_gaps(drop_first):
    means = pd.get_dummies(WHOLE, drop_first=drop_first, dtype=float).groupby("area").mean()
    fitted = imputing().fit(**arguments(population=means.assign(N=150), population_size="N"))
    assert_same(fitted, imputing().fit(**arguments(population=WHOLE)))


def test_area_rows_keep_an_area_without_y():
    rows = WHOLE.groupby("area")[["age", "y"]].mean()
    rows.loc[[2, 3, 4], "age"], rows.loc[[4, 5], "y"] = np.nan, np.nan
    mended = rows[["age"]].fillna(rows.dropna()["age"].mean()).assign(flag=rows["age"].isna())
    facts = {"y": rows["y"], "sampling_variance": np.full(24, 0.2)}
    fitted = FayHerriotRegressor(missing="impute").fit(rows[["age"]], **facts)
    assert_same(fitted, FayHerriotRegressor().fit(mended, **facts))
    counts = fitted.summary().statistics[["imputed_in_sample", "imputed_in_population"]]
    assert counts.tolist() == [2, 1]


def test_the_tools_see_the_mended_data():
    def bootstrap(model):
        return BootstrapMSE(model, n_replicates=20, random_state=0)

    plain = PseudoEBLUPRegressor()
    assert_same(bootstrap(imputing()).fit(**arguments()), bootstrap(plain).fit(**hand_arguments()))
    best = select_covariates(imputing(), **arguments()).iloc[0]
    assert best["covariates"] == ["age", "tenure"]
    models = {"model": imputing(), "direct": imputing(DirectRegressor())}
    sample = SAMPLE.assign(w=SAMPLE["w"] * SAMPLE["y"].notna(), y=SAMPLE["y"].fillna(0))
    pd.testing.assert_frame_equal(
        compare(models, cv=2, random_state=0, **arguments()),
        compare(models, cv=2, random_state=0, **arguments(sample)),
    )


@pytest.mark.parametrize("lazy", [False, True])
def test_one_error_lists_every_column_with_gaps(lazy):
    census = CENSUS.assign(area=CENSUS["area"].mask(CENSUS.index < 2))
    with pytest.raises(ValueError, match="missing='impute'") as error:
        PseudoEBLUPRegressor().fit(
            **arguments(population=dd.from_pandas(census, 3) if lazy else census)
        )
    expected = [f"y ({SAMPLE['y'].isna().sum()} rows)", "'area' of population (2 rows)"]
    expected += [f"'{name}' of X ({SAMPLE[name].isna().sum()} rows)" for name in ("age", "tenure")]
    expected += [f"'{name}' of population ({CENSUS[name].isna().sum()} rows)" for name in COLUMNS]
    assert [text for text in expected if text not in str(error.value)] == []
    assert "'rooms' of X" not in str(error.value)


def test_the_recipe_is_offered_only_where_it_works():
    fitted = PseudoEBLUPRegressor().fit(**arguments(SAMPLE.dropna(), population=WHOLE))
    with pytest.raises(ValueError, match=r"(?s)'age' of X.*'tenure' of X.*missing='impute'"):
        fitted.predict(SAMPLE[COLUMNS], area=SAMPLE["area"])
    with pytest.raises(ValueError, match="'tenure' of X") as error:
        CalibrationTransformer().fit(**arguments())
    assert "impute" not in str(error.value)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"area": SAMPLE["area"].mask(SAMPLE["block"] == 3)}, "area has a missing"),
        ({"sample_weight": SAMPLE["w"].mask(SAMPLE["block"] == 3)}, "sample_weight has NaN"),
        ({"X": SAMPLE[COLUMNS].assign(rooms=np.inf)}, "'rooms' of X has NaN or infinity"),
        ({"X": SAMPLE[COLUMNS].assign(rooms=np.nan)}, "nothing to impute from"),
        ({"X": SAMPLE[COLUMNS].assign(age_missing=1)}, "Drop or rename it"),
        ({"y": SAMPLE["y"] * np.nan}, "y is missing"),
    ],
)
def test_what_cannot_be_imputed_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        imputing().fit(**arguments(**changes))


def test_a_census_column_that_is_mostly_gaps_gets_a_warning():
    census = CENSUS.assign(rooms=CENSUS["rooms"].where(CENSUS.index % 3 == 0))
    with pytest.warns(PopulationWarning, match="most rows of column 'rooms'"):
        imputing().fit(**arguments(population=census))


def test_calibration_to_a_complete_census_says_why_it_fails():
    with pytest.warns(CalibrationWarning, match="share of imputed gaps"):
        imputing(UnifiedRegressor()).fit(**arguments(population=WHOLE))


def test_a_word_in_a_row_without_y_is_named_as_a_cause():
    rooms = SAMPLE["rooms"].astype(str).where(SAMPLE["y"].notna(), "n/a")
    with pytest.raises(ValueError, match="even in a row that is not used"):
        imputing().fit(**arguments(X=SAMPLE[COLUMNS].assign(rooms=rooms)))
