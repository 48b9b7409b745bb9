"""Simulation, for the areas too small for an expansion and for users' functions.

This is the Monte Carlo of Molina and Rao (2010).
"""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from .bins import Profiles
from .incomes import IncomeScale
from .indicators import Indicator
from .shapes import ErrorShape

_DRAWS = 2**15  # Units drawn for an area, over all its simulations.
_FEWEST_SIMULATIONS, _MOST_SIMULATIONS = 256, 2048
_LARGEST_STAND_IN = 500


def _stratified(rng: np.random.Generator, n_rows: int, n_units: int) -> Floats:
    """Return (R, N) uniforms that are independent within a row, and even over all rows.

    Each unit meets each of R strata once, and the N units split each stratum between
    them. The part of an indicator that is a sum over units then has almost no noise.
    """
    stratum = rng.permuted(np.broadcast_to(np.arange(n_rows), (n_units, n_rows)), axis=1).T
    part = rng.permutation(n_units) + rng.integers(n_units, size=n_rows).take(stratum)
    return (stratum + (part % n_units + rng.random(part.shape)) / n_units) / n_rows


def draw_area(
    profiles: Profiles, area: int, shape: ErrorShape, sd: float, seed: int
) -> tuple[Floats, Floats, float]:
    """Draw an area about its level: sorted values (R, N), and weights (R, N) or (N,).

    An area whose units were not kept is stood in for by equal ones. The last result
    scales the stand-in's bias and variance to the area's own size.
    """
    rng = np.random.default_rng([seed, area])
    units = slice(*profiles.unit_start[area : area + 2])
    offset, size, shrink = profiles.unit_offset[units], profiles.unit_size[units], 1.0
    _, bins = profiles.bins_of(np.array([area]))
    concentration = profiles.square[bins].sum()
    n_units = len(offset) or int(np.clip(np.rint(1 / concentration), 1, _LARGEST_STAND_IN))
    n_rows = int(np.clip(_DRAWS // n_units, _FEWEST_SIMULATIONS, _MOST_SIMULATIONS))
    if not len(offset):
        ranks = (np.arange(n_units) + _stratified(rng, n_rows, n_units)) / n_units
        chosen = np.searchsorted(np.cumsum(profiles.share[bins])[:-1], ranks)
        offset, shrink = profiles.offset[bins][chosen], n_units * concentration
        size = np.full(n_units, profiles.people[area] / n_units)

    z = np.add(offset, sd * shape.quantiles(_stratified(rng, n_rows, n_units)), order="C")
    if size.min() == size.max():
        return np.sort(z), size, shrink
    order = np.argsort(z)
    return np.take_along_axis(z, order, 1), size[order], shrink


def simulate(
    indicators: list[Indicator], scale: IncomeScale, z: Floats, weight: Floats, levels: Floats
) -> tuple[Floats, Floats]:
    """Return the indicators' means and standard deviations (I, H) at ``levels`` (H,)."""
    incomes = scale.inverse(z + levels[:, None, None])
    values = np.array([indicator.of_rows(incomes, weight) for indicator in indicators])
    return values.mean(axis=-1), values.std(axis=-1)
