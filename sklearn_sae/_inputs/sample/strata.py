"""How many clusters each stratum has in the sample, and what share of all they are."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Floats, Ints, Mask
from ..._utils.messages import at_rows
from ..tables.labels import read_labels
from ..tables.numbers import read_vector
from ..tables.table import Table

_ROUNDING = 1e-6  # A fraction is often 1 / weight, saved as float32.


@dataclass(frozen=True, eq=False)
class Strata:
    """Arrays by the code of a stratum."""

    size: Ints | None = None  # its clusters, where rows of weight zero may add some
    fraction: Floats | None = None


def count_clusters(stratum: Ints, used: Mask, strata: Any, cluster: Any) -> Ints:
    """Count each stratum's clusters, with those whose rows all have weight zero.

    ``stratum`` is known for the ``used`` rows alone. ``strata`` and ``cluster`` are as the
    user gave them, and another row counts only if it has no gap in either.
    """
    given: Ints = np.zeros(len(used), dtype=np.intp)
    if strata is not None:
        given = read_labels(strata, "strata", gaps_allowed=True).codes
    known = np.full(given.max() + 2, -1)
    known[given[used]] = stratum[used]
    own = known[given]
    if cluster is None:
        return np.bincount(own[own >= 0])
    labels = read_labels(cluster, "cluster", gaps_allowed=True)
    keys = (own * len(labels.values) + labels.codes)[(own >= 0) & (labels.codes >= 0)]
    return np.bincount(pd.unique(keys) // len(labels.values))


def read_fractions(values: Any, table: Table, stratum: Ints, used: Mask, named: bool) -> Floats:
    """Read ``sampling_fraction``. ``named`` is False where the areas serve as strata."""
    if isinstance(values, Real):
        values = np.full(table.n_rows, float(values))
    values = read_vector(table.fill(values), "sampling_fraction", table.n_rows)
    outside = used & ((values < 0) | (values > 1 + _ROUNDING))
    if outside.any():
        raise ValueError(
            f"sampling_fraction is not between 0 and 1 in {at_rows(outside)}. Give the share of "
            "the stratum's clusters or units that was drawn: their number in the sample over that "
            "in the population, not that number itself or a percentage."
        )
    fraction = np.zeros(stratum.max() + 1)
    fraction[stratum[used][::-1]] = values[used][::-1]
    varies = used & (np.abs(values - fraction[stratum]) > _ROUNDING)
    if varies.any():
        raise ValueError(
            f"sampling_fraction must be constant in a stratum, but in {at_rows(varies)} it differs "
            "from that of the stratum's first row. "
            + (
                "Give each stratum one value; 1 / weight is one only where its weights are equal."
                if named
                else "Without strata the areas are the strata, so pass strata too."
            )
        )
    return np.where(fraction > 1 - _ROUNDING, 1.0, fraction)
