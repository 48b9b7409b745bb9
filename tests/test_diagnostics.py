"""The diagnostics accept correct models, and name what is wrong with others."""

import numpy as np
import pytest
from scipy import stats

from sklearn_sae import PseudoEBLUPRegressor, UnifiedRegressor, diagnose
from tests.maps import as_pairs, make_map
from tests.studies import checks

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_sae.exceptions.VarianceWarning")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Unified", "Fay-Herriot"])
def test_correct_models_are_seldom_rejected(name):
    rejected = checks.rejections(150, name, 57)
    assert rejected.max() <= stats.binom.isf(0.001, 150, 0.06) / 150
    assert 0.03 < rejected.mean() < 0.07


def report_of(fault, n_areas=300):
    sample, population = checks.unit_sample(0, n_areas, fault)
    X, y, area = sample[["x"]], sample["y"], sample["area"]
    fitted = UnifiedRegressor().fit(
        X, y, area=area, sample_weight=sample["weight"], population=population
    )
    neighbors = as_pairs(make_map(n_areas, np.random.default_rng(0)))
    return diagnose(fitted, X, y, area=area, neighbors=neighbors)


VERDICTS = {
    "skewed effects": "does not explain",
    "gross errors in small areas": "does not explain",
    "skewed units": "units' residuals are skewed",
    "curved truth": "along a curve",
    "clusters ignored": "Pass cluster",
    "unequal variances": "differs between areas",
    "variance grows": "grows with the mean",
    "spatial effects": "SpatialFayHerriotRegressor",
}


@pytest.mark.parametrize(("test", "fault"), checks.TESTS.items())
def test_each_fault_is_found_and_put_in_words(test, fault):
    report = report_of(fault)
    assert checks.p_values(report).loc[0, test] < 0.005
    assert any(VERDICTS[fault] in verdict for verdict in report.verdicts)


def test_the_report_starts_with_its_verdicts():
    report = report_of(None)
    assert report.verdicts[0].startswith("Nothing looks wrong")
    for text in (repr(report), report._repr_html_()):
        assert text.index("Nothing looks wrong") < text.index("Normality")


def test_heavy_tails_are_not_called_unequal_variances():
    assert not any("differs between" in verdict for verdict in report_of("skewed units").verdicts)


def test_extrapolated_areas_are_listed(survey):
    far = survey.population["rooms"].mask(survey.population["area"] == "Área 07", 12)
    report = diagnose(survey.with_population(rooms=far).fit(PseudoEBLUPRegressor()))
    assert list(report.extrapolated.index) == ["Área 07"]
    assert any("are extrapolated" in verdict for verdict in report.verdicts)


def test_morans_i_is_the_textbooks():
    links = make_map(300, np.random.default_rng(0)).toarray()
    report = report_of("spatial effects")
    z = report.areas["standardized_effect"].to_numpy()
    z = z - z.mean()
    assert report.spatial["morans_i"] == pytest.approx(
        z @ (links @ z / links.sum(axis=1)) / (z @ z)
    )
