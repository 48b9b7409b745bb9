"""The paper's population, and stratified or two-stage samples from any census."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Floats, Groups
from .._inputs.population.reading import values_by_label
from .._inputs.sample.design import read_sampling_units
from .._inputs.tables.labels import Labels, read_labels
from .._inputs.tables.numbers import read_vector
from .._inputs.tables.table import Table
from .._utils.messages import listing
from .._utils.parameters import check_count, seed_sequence

PAPER_COEF = (4.0, 0.5, -0.4)
PAPER_AREA_VARIANCE = 0.1**2
PAPER_UNIT_VARIANCE = 0.3**2


def check_model(coef: Any, n_covariates: int, area_variance: float, unit_variance: float) -> Floats:
    """Check a true model's parameters, and return the coefficients."""
    if not (area_variance >= 0 and unit_variance >= 0):
        raise ValueError("area_variance and unit_variance must be 0 or more.")
    if np.shape(coef) != (n_covariates + 1,):
        raise ValueError(
            f"coef must hold an intercept and a slope for each of the {n_covariates} covariates."
        )
    return read_vector(coef, "coef", n_covariates + 1)


def check_cluster_variance(variance: float, clusters: Any, name: str) -> None:
    if not variance >= 0 or (variance > 0 and clusters is None):
        raise ValueError(f"cluster_variance must be 0 or more, and above 0 it needs {name}.")


def column(frame: pd.DataFrame, name: Any, owner: str) -> pd.Series:
    """Return a column that must be there."""
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"{owner} must be a pandas data frame; got a {type(frame).__name__}.")
    if name not in frame.columns:
        raise Table(frame, owner).missing_column(name, "the column", "Correct the name.")
    return frame[name]


def make_population(
    n_areas: int = 25,
    area_size: int = 10_000,
    *,
    coef: Sequence[float] = PAPER_COEF,
    area_variance: float = PAPER_AREA_VARIANCE,
    unit_variance: float = PAPER_UNIT_VARIANCE,
    cluster_size: int | None = None,
    cluster_variance: float = 0.0,
    random_state: Any = None,
) -> pd.DataFrame:
    """Draw the artificial population of Acero, Molina and Marín.

    In area ``d`` of ``D``, ``x1`` is gamma with shape ``5 + 3 d / D`` and ``x2`` is
    gamma with shape 2. ``y`` follows the nested-error model. The defaults are the paper's.

    Parameters
    ----------
    n_areas : int, default=25
        The number of areas.
    area_size : int, default=10_000
        The number of units in each.
    coef : sequence of 3 floats, default=(4.0, 0.5, -0.4)
        The intercept and the two slopes.
    area_variance : float, default=0.01
        The variance of the area effects.
    unit_variance : float, default=0.09
        The variance of the unit errors.
    cluster_size : int, default=None
        Part each area into clusters of so many units, numbered in a column ``cluster``.
    cluster_variance : float, default=0.0
        The variance of their effects.
    random_state : int, RandomState or Generator, default=None
        The seed.

    Returns
    -------
    DataFrame
        A row for each unit, with ``area`` (from 1), ``x1``, ``x2`` and ``y``.

    See Also
    --------
    draw_sample : Draws a sample from it.
    model_based_study : Scores estimators on it.

    References
    ----------
    Acero, W., Molina, I. and Marín, J. M. Unifying small area estimators based on area-level and
    unit-level models through calibration. *Journal of Survey Statistics and Methodology*.
    doi:10.1093/jssam/smaf005.

    Examples
    --------
    >>> make_population(4, 100, random_state=0).shape
    (400, 4)
    """
    check_count("n_areas", n_areas, 1)
    check_count("area_size", area_size, 1)
    intercept, first, second = check_model(coef, 2, area_variance, unit_variance)
    rng = np.random.default_rng(seed_sequence(random_state))
    area = np.repeat(np.arange(1, n_areas + 1), area_size)
    x1, x2 = rng.gamma(5 + 3 * area / n_areas), rng.gamma(2.0, size=len(area))
    effects = rng.normal(0, area_variance**0.5, n_areas)[area - 1]
    y = (
        intercept
        + first * x1
        + second * x2
        + effects
        + rng.normal(0, unit_variance**0.5, len(area))
    )
    census = pd.DataFrame({"area": area, "x1": x1, "x2": x2, "y": y})
    check_cluster_variance(cluster_variance, cluster_size, "cluster_size")
    if cluster_size is None:
        return census
    check_count("cluster_size", cluster_size, 1)
    cluster = np.cumsum(np.tile(np.arange(area_size) % cluster_size == 0, n_areas))
    effects = rng.normal(0, cluster_variance**0.5, cluster[-1])[cluster - 1]
    return census.assign(y=y + effects, cluster=cluster)


def _sample_sizes(size: Any, strata: Labels, counts: np.ndarray) -> np.ndarray:
    if isinstance(size, pd.Series | Mapping):
        sizes = values_by_label(pd.Series(size), strata.values, "size", "census")
    elif isinstance(size, Real) and not isinstance(size, Integral) and 0 < float(size) < 1:
        sizes = np.maximum(np.round(float(size) * counts), 1)
    else:
        pattern = read_vector(np.atleast_1d(size), "size", np.size(size))
        sizes = pattern[np.arange(len(counts)) * len(pattern) // len(counts)]
    bad = (sizes < 0) | (sizes > counts) | (sizes % 1 != 0)
    if bad.any():
        raise ValueError(
            f"size asks for {listing(sizes[bad])} units from {listing(strata.values[bad])}, which "
            f"have {listing(counts[bad])}. Ask for whole numbers up to those, or for a fraction "
            "below 1."
        )
    return sizes


def draw_sample(
    census: pd.DataFrame,
    size: Any = (3, 5, 10, 15, 50),
    *,
    strata: Any = "area",
    cluster: Any = None,
    units_per_cluster: int | None = None,
    random_state: Any = None,
) -> pd.DataFrame:
    """Draw a simple random sample without replacement from each stratum.

    With ``cluster`` it draws whole clusters that way, and then units within them.

    Parameters
    ----------
    census : DataFrame
        A row for each unit.
    size : int, float, sequence, dict or Series, default=(3, 5, 10, 15, 50)
        The number of units from each stratum; a fraction of each, rounded and at least
        one unit; numbers for equally long runs of the sorted strata, as in the paper; or
        a number for each stratum by label.
    strata : str or None, default="area"
        The column to stratify by. None takes one sample from the whole census.
    cluster : str, default=None
        The column of primary sampling units. ``size`` then counts those.
    units_per_cluster : int, default=None
        The most units to draw from a cluster; by default all.
    random_state : int, RandomState or Generator, default=None
        The seed.

    Returns
    -------
    DataFrame
        The sampled rows, with their design weights in a new column ``weight``.

    See Also
    --------
    make_population : Makes a census to draw from.
    design_based_study : Scores estimators over many samples.

    References
    ----------
    Rao, J. N. K. and Molina, I. (2015). *Small Area Estimation*, 2nd edition. Wiley.

    Examples
    --------
    >>> sample = draw_sample(make_population(4, 100), size=(2, 5))
    >>> sample.groupby("area").size().tolist()
    [2, 2, 5, 5]
    """
    values = (
        np.zeros(len(census), dtype=int) if strata is None else column(census, strata, "census")
    )
    if "weight" in census.columns:
        raise ValueError(
            "census has a column 'weight', which the design weights would replace. Rename it."
        )
    labels = read_labels(values, "strata")
    rng = np.random.default_rng(seed_sequence(random_state))
    if cluster is None:
        if units_per_cluster is not None:
            raise ValueError("units_per_cluster was given without cluster. Pass both, or neither.")
        sizes = _sample_sizes(size, labels, np.bincount(labels.codes))
        weight = _draw(rng, labels.codes, sizes)
    else:
        units = read_sampling_units(column(census, cluster, "census"), None, labels.codes)
        assert units is not None
        stratum = labels.codes[np.unique(units.psu, return_index=True)[1]]
        weight = _draw(rng, stratum, _sample_sizes(size, labels, np.bincount(stratum)))[units.psu]
        if units_per_cluster is not None:
            check_count("units_per_cluster", units_per_cluster, 1)
            weight *= _draw(rng, units.psu, np.minimum(np.bincount(units.psu), units_per_cluster))
    rows = np.flatnonzero(weight)
    return census.iloc[rows].assign(weight=weight[rows])


def _draw(rng: np.random.Generator, codes: np.ndarray, sizes: np.ndarray) -> Floats:
    """Draw so many items from each group, and return their weights; 0 for the others."""
    groups, order = Groups(np.bincount(codes)), rng.permutation(len(codes))
    order = order[np.argsort(codes[order], kind="stable")]
    drawn = order[np.arange(len(order)) < groups.spread(groups.starts + sizes)]
    weight = np.zeros(len(codes))
    weight[drawn] = groups.counts[codes[drawn]] / sizes[codes[drawn]]
    return weight
