import os

import matplotlib.pyplot as plt
import pytest
from hypothesis import HealthCheck, settings
from sklearn import config_context

from sklearn_sae.datasets import load_schools
from sklearn_sae.model_selection import compare

from .surveys import ESTIMATORS, MODELS, make_survey

plt.switch_backend("Agg")
_COMMON = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=40, derandomize=True, **_COMMON)
settings.register_profile("long", max_examples=2600, **_COMMON)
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


@pytest.fixture(params=[*ESTIMATORS, "compare"])
def run(request):
    """Run each entry point on a survey, with some arguments changed, and return its table."""

    def run(survey, **changes):
        if request.param != "compare":
            return survey.fit(ESTIMATORS[request.param], **changes).estimates_
        candidates = {name: ESTIMATORS[name] for name in ("U", "FHD", "direct")}
        return compare(candidates, cv=2, random_state=0, **survey.arguments(**changes))

    return run


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
