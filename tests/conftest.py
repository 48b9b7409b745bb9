import os

import pytest
from hypothesis import HealthCheck, settings
from sklearn import config_context

from sklearn_sae.datasets import load_schools

from .surveys import ESTIMATORS, MODELS, make_survey

os.environ["MPLBACKEND"] = "Agg"
_COMMON = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=40, derandomize=True, **_COMMON)
settings.register_profile("long", max_examples=2500, **_COMMON)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.fixture(scope="session")
def survey():
    return make_survey()


@pytest.fixture(scope="session")
def schools():
    return load_schools()


@pytest.fixture(params=ESTIMATORS)
def estimator(request):
    return ESTIMATORS[request.param]


@pytest.fixture(params=MODELS)
def model(request):
    return MODELS[request.param]


@pytest.fixture
def routing():
    with config_context(enable_metadata_routing=True):
        yield
