"""The paper's population, and stratified samples from any census."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Floats, Groups
from .._inputs.labels import Labels, read_labels
from .._inputs.messages import listing
from .._inputs.numbers import read_vector
from .._inputs.parameters import check_count, seed_sequence
from .._inputs.population import values_by_label
from .._inputs.tables import Table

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
    random_state : int, RandomState or Generator, default=None
        The seed.

    Returns
    -------
    DataFrame
        A row for each unit, with ``area`` (from 1), ``x1``, ``x2`` and ``y``.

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
    return pd.DataFrame({"area": area, "x1": x1, "x2": x2, "y": y})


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
    random_state: Any = None,
) -> pd.DataFrame:
    """Draw a simple random sample without replacement from each stratum.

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
    random_state : int, RandomState or Generator, default=None
        The seed.

    Returns
    -------
    DataFrame
        The sampled rows, with their design weights in a new column ``weight``.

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
    groups = Groups(np.bincount(labels.codes))
    sizes = _sample_sizes(size, labels, groups.counts)
    order = np.random.default_rng(seed_sequence(random_state)).permutation(len(census))
    order = order[np.argsort(labels.codes[order], kind="stable")]
    rows = np.sort(order[np.arange(len(order)) < groups.spread(groups.starts + sizes)])
    stratum = labels.codes[rows]
    return census.iloc[rows].assign(weight=groups.counts[stratum] / sizes[stratum])
