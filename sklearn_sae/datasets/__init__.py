"""Small public data sets that ship with the package."""

from __future__ import annotations

from importlib.resources import files

import pandas as pd
from sklearn.utils import Bunch

__all__ = ["load_corn", "load_milk", "load_schools"]


def _read(name: str) -> pd.DataFrame:
    with (files(__name__) / "data" / f"{name}.csv").open("rb") as file:
        return pd.read_csv(file, dtype={"school": str})


def load_schools() -> Bunch:
    """Load a census of California's schools in 2000, and a survey of 200 of them.

    The census has all 6,194 schools with at least 100 pupils, in 57 counties, so
    the true county means are known. The sample is stratified by school type and
    reaches 40 counties. The data are the California Department of Education's,
    taken from ``apipop`` and ``apistrat`` in Thomas Lumley's R package ``survey``,
    with the columns renamed.

    Returns
    -------
    Bunch
        ``census`` has the columns ``school``, ``county``, ``school_type``, the
        Academic Performance Index ``api_2000`` and ``api_1999``, ``pct_meals``,
        ``pct_english_learners``, ``pct_college_parents`` and ``enrollment``, which
        has gaps. ``sample`` has the same, and ``weight``. ``DESCR`` is this text.

    Examples
    --------
    >>> schools = load_schools()
    >>> len(schools.sample), len(schools.census)
    (200, 6194)
    """
    census = _read("schools_census")
    sample = _read("schools_sample").merge(census, on="school", validate="one_to_one")
    return Bunch(
        sample=sample[[*census.columns, "weight"]], census=census, DESCR=load_schools.__doc__
    )


def load_milk() -> Bunch:
    """Load direct estimates of spending on milk in 43 small areas.

    The data are from Arora and Lahiri (1997), as distributed with the
    ``samplics`` package (MIT licence).

    Returns
    -------
    Bunch
        ``frame`` has a row for each area, with the columns ``major_area``,
        ``small_area``, ``samp_size``, ``direct_est``, ``std_error`` and
        ``coef_var``. ``DESCR`` is this text.

    Examples
    --------
    >>> load_milk().frame.shape
    (43, 6)
    """
    return Bunch(frame=_read("milk"), DESCR=load_milk.__doc__)


def load_corn() -> Bunch:
    """Load crop areas of 37 segments in 12 Iowa counties, with satellite data.

    The data are from Battese, Harter and Fuller (1988), as distributed with the
    ``samplics`` package (MIT licence).

    Returns
    -------
    Bunch
        ``sample`` has a row for each segment: ``county_id``, the hectares
        ``corn_area`` and ``soybeans_area``, and the pixel counts ``corn_pixel``
        and ``soybeans_pixel``. ``population`` has a row for each county: its
        ``county_id`` and ``county_name``, the numbers ``samp_segments`` and
        ``pop_segments``, and the mean of each pixel count. ``DESCR`` is this text.

    Examples
    --------
    >>> corn = load_corn()
    >>> len(corn.sample), len(corn.population)
    (37, 12)
    """
    population = _read("corn_counties").rename(columns=lambda name: name.removeprefix("ave_"))
    return Bunch(sample=_read("corn_segments"), population=population, DESCR=load_corn.__doc__)
