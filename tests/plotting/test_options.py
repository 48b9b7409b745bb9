"""Labels, percentages, order and colour limits; and tables other than one fit's estimates."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

from sklearn_sae import (
    BinomialRegressor,
    DirectRegressor,
    EmpiricalBestRegressor,
    UnifiedRegressor,
    aggregate,
)
from sklearn_sae.exceptions import LabelWarning
from sklearn_sae.plotting import (
    ComparisonDisplay,
    EstimatesDisplay,
    MapDisplay,
    PrecisionDisplay,
    ResidualDisplay,
    WeightRatioDisplay,
)
from tests.plotting.test_displays import drawn
from tests.plotting.test_map import SHAPES, fit
from tests.results.test_reports import ODD

TABLE = pd.DataFrame({"estimate": [0.1, 0.2, 0.4]}, pd.Index(list("abc"), name="area"))


def boxes(*corners):
    shapes = [shapely.box(*at, at[0] + 1, at[1] + 1) if type(at) is tuple else at for at in corners]
    return geopandas.GeoDataFrame({"area": list("abcd")[: len(shapes)]}, geometry=shapes, crs=4326)


def in_percent(axis):
    return axis.get_major_formatter()(0.25, 0) == "25%"


@pytest.fixture(scope="module")
def poverty(schools):
    indicators = {"poor": "head_count", "gap": "poverty_gap", "gini": "gini", "mean": "mean"}
    return fit(schools, EmpiricalBestRegressor(indicator=indicators, poverty_line=600))


def test_rates_and_only_rates_are_percentages(schools, poverty):
    for name, expected in {"poor": True, "gap": True, "gini": False, "mean": False}.items():
        display = EstimatesDisplay.from_estimator(poverty, indicator=name)
        assert in_percent(display.ax_.yaxis) == expected
    sample = schools.sample
    rate = BinomialRegressor().fit(
        sample[["pct_meals"]],
        sample["api_2000"] < 600,
        area=sample["county"],
        population=schools.census,
    )
    assert not in_percent(EstimatesDisplay.from_estimator(rate, percent=False).ax_.yaxis)
    for column, expected in {"estimate": True, "cv": True, "n": False}.items():
        bar = MapDisplay.from_estimator(rate, SHAPES, column=column).colorbar_
        assert in_percent(bar.ax.yaxis) == expected


def test_a_linear_model_of_zeros_and_ones_gives_percentages(survey):
    for y, expected in [(survey.sample["y"] > 7, True), (survey.sample["y"] / 20, False)]:
        display = EstimatesDisplay.from_estimator(survey.fit(DirectRegressor(), y=y))
        assert in_percent(display.ax_.yaxis) == expected


def test_every_display_takes_a_label_as_typed(survey):
    fitted = survey.fit(UnifiedRegressor())
    kinds = EstimatesDisplay, PrecisionDisplay, ResidualDisplay, WeightRatioDisplay
    for display in [
        *(kind.from_estimator(fitted, label=ODD) for kind in kinds),
        ComparisonDisplay(pd.DataFrame({"excess_mse": [0], "se": [0]}), label=ODD).plot(),
        MapDisplay(TABLE, boxes((0, 0), (1, 0), (2, 0)), label=ODD).plot(),
    ]:
        names = [a.label for ax in display.figure_.axes for a in (ax.xaxis, ax.yaxis)]
        (name,) = (each for each in names if ODD in each.get_text())
        assert not name.get_parse_math()


def test_sorting_by_estimate(survey):
    fitted = survey.fit(UnifiedRegressor())
    table = fitted.estimates_.sort_values("estimate")
    display = EstimatesDisplay.from_estimator(fitted, sort_by="estimate")
    assert_allclose(drawn(display, "Direct"), table["direct"])
    assert [text.get_text() for text in display.ax_.get_xticklabels()] == list(table.index)
    display = PrecisionDisplay.from_estimator(fitted, sort_by="estimate")
    assert_allclose(drawn(display, "Model"), table["cv"])
    with pytest.raises(ValueError, match="sort_by"):
        EstimatesDisplay.from_estimator(fitted, sort_by="size")


@pytest.mark.parametrize("without", [[], ["n"]])
def test_a_table_of_regions(survey, without):
    sizes = survey.population.set_index("area")["N"]
    table = aggregate(survey.fit(UnifiedRegressor()), sizes, by=sizes % 3).drop(columns=without)
    expected = table if without else table.sort_values("n")
    assert_allclose(drawn(EstimatesDisplay(table).plot(), "Model"), expected["estimate"])
    assert_allclose(drawn(PrecisionDisplay(table).plot(), "Model"), expected["cv"])
    many = EstimatesDisplay(table.iloc[np.arange(400) % 3]).plot()
    assert not any("Direct" in text.get_text() for text in many.ax_.get_legend().get_texts())


def test_several_indicators_are_never_mixed(poverty):
    table = poverty.estimates_
    for display in [
        *(kind(table) for kind in (EstimatesDisplay, PrecisionDisplay, WeightRatioDisplay)),
        ComparisonDisplay(table),
        MapDisplay(table, SHAPES),
        ResidualDisplay(table["estimate"]),
    ]:
        with pytest.raises(ValueError, match="several indicators"):
            display.plot()
    display = EstimatesDisplay(table, indicator="gini", sort_by="estimate").plot()
    assert_allclose(drawn(display, "Model"), np.sort(table.loc["gini", "estimate"]))


def test_several_periods_get_a_warning():
    table = pd.concat({2020: TABLE, 2021: 2 * TABLE}, names=["period"]).swaplevel()
    with pytest.warns(LabelWarning, match="period=2021"):
        assert len(drawn(EstimatesDisplay(table).plot(), "Model")) == 6
    assert_allclose(drawn(EstimatesDisplay(table, period=2021).plot(), "Model"), [0.2, 0.4, 0.8])


def test_colour_limits():
    shapes = boxes((0, 0), (1, 0), (2, 0))
    display = MapDisplay(TABLE, shapes, vmin=0, vmax=0.3, cmap="gray").plot()
    assert_allclose(display.ax_.collections[0].get_facecolor()[:, 0], [1 / 3, 2 / 3, 1], atol=0.01)
    assert display.colorbar_.extend == "max"
    for limits in [{"vmin": 10}, {"vmin": 1, "vmax": 0}, {"vmax": np.nan}]:
        with pytest.raises(ValueError, match=r"vmin|vmax"):
            MapDisplay(TABLE, shapes, **limits).plot()


@pytest.mark.parametrize("odd", [None, shapely.Polygon(), (-150, 80)])
def test_an_empty_or_far_shape_of_no_area_leaves_the_map_as_it_is(odd):
    corners = (10, 59.5), (11, 59.5), (12, 59.5)
    plain, ax = (MapDisplay(TABLE, boxes(*corners, *more)).plot().ax_ for more in ([], [odd]))
    assert ax.get_aspect() == pytest.approx(2)  # A degree of longitude is half as long at 60°.
    assert ax.axis() == plain.axis()


def test_a_far_area_is_drawn_and_stretches_nothing():
    table = TABLE.assign(cv=[0, 0, 1])
    ax = MapDisplay(table, boxes((0, -1), (1, -1), (2, 80)), cv_threshold=0.2).plot().ax_
    assert ax.get_aspect() == pytest.approx(1, abs=0.01)
    assert ax.get_ylim()[1] > 81


def test_an_area_with_an_empty_shape_is_named():
    with pytest.warns(LabelWarning, match=r"empty for 1 area \('b'\)"):
        MapDisplay(TABLE, boxes((0, 0), None, (2, 0))).plot()
    with pytest.raises(ValueError, match="empty for all"):
        MapDisplay(TABLE, boxes(None, None, None)).plot()


def test_a_country_across_the_date_line_stays_in_one_piece():
    ax = MapDisplay(TABLE, boxes((178, -17), (179, -17), (-180, -17))).plot().ax_
    assert np.ptp(ax.get_xlim()) < 4
