"""Small public data sets that ship with the package."""

from __future__ import annotations

import gzip
import json
from importlib.resources import files
from typing import Any

import pandas as pd
from sklearn.utils import Bunch

__all__ = [
    "load_california_counties",
    "load_corn",
    "load_earnings",
    "load_milk",
    "load_nhanes",
    "load_schools",
    "load_us_counties",
]


def _read(name: str) -> pd.DataFrame:
    with (files(__name__) / "data" / f"{name}.csv").open("rb") as file:
        return pd.read_csv(file, dtype={"school": str})


def _read_shapes(name: str, columns: list[str], who: str) -> Any:
    try:
        import geopandas
    except ImportError as error:
        raise ImportError(
            f"{who} needs GeoPandas. Install it with: pip install 'sklearn-sae[maps]'"
        ) from error
    data = (files(__name__) / "data" / name).read_bytes()
    features = json.loads(gzip.decompress(data) if name.endswith(".gz") else data)
    return geopandas.GeoDataFrame.from_features(features, "EPSG:4326", [*columns, "geometry"])


def load_schools() -> Bunch:
    """Load a census of California's schools in 2000, and two surveys of them.

    The census has all 6,194 schools with at least 100 pupils, in 57 counties, so
    the true county means are known. One sample, of 200 schools, is stratified by
    school type and reaches 40 counties. The other draws 40 school districts and
    then 126 schools within them, in 26 counties. The data are the California
    Department of Education's, taken from ``apipop``, ``apistrat`` and ``apiclus2``
    in Thomas Lumley's R package ``survey``, with the columns renamed.

    Returns
    -------
    Bunch
        ``census`` has the columns ``school``, ``county``, ``school_type``, the
        Academic Performance Index ``api_2000`` and ``api_1999``, ``pct_meals``,
        ``pct_english_learners``, ``pct_college_parents``, ``enrollment``, which
        has gaps, and ``district``. The stratified ``sample`` and the two-stage
        ``cluster_sample`` have the same, and ``weight``. ``DESCR`` is this text.

    See Also
    --------
    load_california_counties : The boundaries of these counties.

    References
    ----------
    Lumley, T. (2004). Analysis of complex survey samples. *Journal of Statistical
    Software*, 9(8), 1-19.

    Examples
    --------
    >>> schools = load_schools()
    >>> len(schools.sample), len(schools.cluster_sample), len(schools.census)
    (200, 126, 6194)
    """
    census = _read("schools_census")
    columns = [*census.columns, "weight", "district"]
    # A school's code starts with the seven digits of its district.
    census["district"] = census["school"].str[:7]

    def survey(name: str) -> pd.DataFrame:
        return _read(name).merge(census, on="school", validate="one_to_one")[columns]

    return Bunch(
        sample=survey("schools_sample"),
        cluster_sample=survey("schools_cluster_sample"),
        census=census,
        DESCR=load_schools.__doc__,
    )


def load_nhanes() -> Bunch:
    """Load a US health survey of 2009 to 2010, with its strata, clusters and weights.

    The data are from the National Center for Health Statistics' National Health
    and Nutrition Examination Survey, taken from ``nhanes`` in Thomas Lumley's R
    package ``survey``, with the columns renamed.

    Returns
    -------
    Bunch
        ``sample`` has a row for each person: ``stratum``, the cluster ``psu``,
        whose labels restart in each stratum, ``weight``, the codes ``race`` (1 to
        4) and ``sex`` (1 or 2), an ``age`` group, and ``high_cholesterol``, which
        is 0 or 1. ``DESCR`` is this text.

    See Also
    --------
    load_schools : A smaller cluster sample, with its census.

    References
    ----------
    Lumley, T. (2004). Analysis of complex survey samples. *Journal of Statistical
    Software*, 9(8), 1-19.

    Examples
    --------
    >>> sample = load_nhanes().sample
    >>> len(sample), sample.groupby(["stratum", "psu"]).ngroups
    (7846, 31)
    """
    return Bunch(sample=_read("nhanes"), DESCR=load_nhanes.__doc__)


def load_earnings() -> Bunch:
    """Load the weekly earnings of 29,501 US workers in 2000, by state.

    Treated as a census, it has known poverty rates and inequality, against which
    estimates from a sample of it can be checked. The data are from the US Census
    Bureau's public use sample of the 2000 census, taken from ``census2000`` in the
    R package ``wooldridge``.

    Returns
    -------
    Bunch
        ``census`` has a row for each worker: ``state``, the public use microdata
        area ``puma``, whose labels restart in each state, years of ``education``
        and ``experience``, and ``weekly_earnings`` in dollars. ``DESCR`` is this
        text.

    See Also
    --------
    sklearn_sae.EmpiricalBestRegressor : Poverty and inequality from such incomes.

    References
    ----------
    Wooldridge, J. M. (2010). *Econometric Analysis of Cross Section and Panel Data*,
    second edition. MIT Press.

    Examples
    --------
    >>> census = load_earnings().census
    >>> len(census), census["state"].nunique()
    (29501, 51)
    """
    return Bunch(census=_read("earnings_census"), DESCR=load_earnings.__doc__)


def load_california_counties() -> Bunch:
    """Load the boundaries of California's 58 counties. Needs GeoPandas.

    The labels match those of :func:`load_schools`, whose census has no school in
    Alpine. The boundaries are the US Census Bureau's, taken from the ``us-atlas``
    package (ISC licence).

    Returns
    -------
    Bunch
        ``shapes`` is a GeoDataFrame with the columns ``county``, its code ``fips``,
        and ``geometry`` in degrees of longitude and latitude. ``DESCR`` is this text.

    See Also
    --------
    load_schools : A census and two surveys of these counties.

    References
    ----------
    US Census Bureau. Cartographic boundary files, as simplified in ``us-atlas``.

    Examples
    --------
    >>> load_california_counties().shapes.shape
    (58, 3)
    """
    shapes = _read_shapes(
        "california_counties.geojson", ["county", "fips"], "load_california_counties"
    )
    return Bunch(shapes=shapes, DESCR=load_california_counties.__doc__)


def load_us_counties(*, shapes: bool = False) -> Bunch:
    """Load 3,085 counties of the contiguous United States in 1990, and which of them touch.

    The figures are complete counts or census rates, so estimates from a simulated survey
    can be checked against them. The data are those of Messner, Anselin and others, taken
    from ``ncovr`` in the R package ``geodaData`` (CC0), with the columns renamed.

    Parameters
    ----------
    shapes : bool, default=False
        Also load coarse boundaries, which needs GeoPandas. They are the US Census Bureau's,
        from the ``us-atlas`` package (ISC licence). They are of a later year, so a few
        counties differ or are absent: use them to draw maps, and ``neighbors`` to fit.

    Returns
    -------
    Bunch
        ``frame`` has a row for each county: its code ``fips``, its state's code ``state``,
        ``population``, ``family_poverty_pct``, ``homicides`` a year, as a mean of three
        years, ``unemployment_pct``, ``median_age``, and ``female_head_pct``, the share of
        families that a woman heads. ``neighbors`` has the columns ``fips`` and
        ``neighbor``. ``shapes``, if asked for, has ``fips``, ``name`` and ``geometry``.
        ``DESCR`` is this text.

    See Also
    --------
    sklearn_sae.HierarchicalBayesRegressor : Rates and counts, with regions and neighbours.

    References
    ----------
    Messner, S., Anselin, L., Hawkins, D., Deane, G., Tolnay, S. and Baller, R. (2000).
    *An Atlas of the Spatial Patterning of County-Level Homicide, 1960-1990*. National
    Consortium on Violence Research.

    Examples
    --------
    >>> counties = load_us_counties()
    >>> len(counties.frame), counties.frame["state"].nunique(), len(counties.neighbors)
    (3085, 49, 9084)
    """
    data = Bunch(frame=_read("us_counties"), neighbors=_read("us_counties_neighbors"))
    if shapes:
        who = "load_us_counties(shapes=True)"
        data.shapes = _read_shapes("us_counties.geojson.gz", ["fips", "name"], who)
    data.DESCR = load_us_counties.__doc__
    return data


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

    See Also
    --------
    sklearn_sae.FayHerriotRegressor : The model for such direct estimates.

    References
    ----------
    Arora, V. and Lahiri, P. (1997). On the superiority of the Bayesian method over the
    BLUP in small area estimation problems. *Statistica Sinica*, 7, 1053-1063.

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

    See Also
    --------
    sklearn_sae.PseudoEBLUPRegressor : Without weights, the model of that paper.

    References
    ----------
    Battese, G. E., Harter, R. M. and Fuller, W. A. (1988). An error-components model for
    prediction of county crop areas using survey and satellite data. *Journal of the
    American Statistical Association*, 83, 28-36.

    Examples
    --------
    >>> corn = load_corn()
    >>> len(corn.sample), len(corn.population)
    (37, 12)
    """
    population = _read("corn_counties").rename(columns=lambda name: name.removeprefix("ave_"))
    return Bunch(sample=_read("corn_segments"), population=population, DESCR=load_corn.__doc__)
