"""What a fit records for the functions that add its estimates up."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_series_equal

from sklearn_sae import BootstrapMSE, DirectRegressor, EmpiricalBestRegressor
from tests.surveys import make_census

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.SmallAreaWarning")


def test_sizes_are_the_populations(survey, estimator):
    expected = survey.population.set_index("area")["N"].sort_index()
    assert_series_equal(
        survey.fit(estimator).population_size_, expected, check_dtype=False, check_names=False
    )


def test_unknown_sizes_are_nan(survey):
    fitted = survey.fit(DirectRegressor(), population=None, population_size=None)
    assert fitted.population_size_.isna().all()
    assert fitted.population_size_.index.equals(fitted.estimates_.index)


@pytest.mark.parametrize(
    ("indicator", "labels", "others"),
    [
        ("gini", ["gini"], ["gini"]),
        ("mean", ["mean"], []),
        ({"a": "mean", "b": "median"}, ["a", "b"], ["b"]),
    ],
)
def test_people_and_what_adds_up(survey, indicator, labels, others):
    census = make_census(survey)
    members = 1 + np.arange(len(census)) % 4
    fitted = survey.fit(
        BootstrapMSE(EmpiricalBestRegressor(indicator=indicator, poverty_line=7), n_replicates=5),
        population=census,
        population_size=None,
        household_size=np.full(len(survey.sample), 2),
        population_household_size=members,
    )
    people = census.assign(members=members).groupby("area")["members"].sum()
    for each in (fitted, pickle.loads(pickle.dumps(fitted))):
        assert_allclose(each.population_size_, people)
        assert each.estimates_.attrs == {"indicators": labels, "not_additive": others}
