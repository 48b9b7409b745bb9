"""The sample's areas and the population's, joined by label."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Floats, Ints, Mask
from .._utils.messages import count, listing, warn
from ..exceptions import LabelWarning
from .population.reading import Population, sizes_by_label
from .tables.labels import (
    Labels,
    make_index,
    match_labels,
    sort_order,
    warn_of_lookalikes,
    with_near_spellings,
)


@dataclass(frozen=True)
class Areas:
    """All A areas in the core's order: the D sampled ones first, each part by label."""

    labels: pd.Index
    n_sampled: int
    listed: Mask  # (A,) in the population, so to be published
    published: Ints  # places of those, sorted by label
    means: Floats  # (q, A); NaN where the population says nothing
    size: Floats  # (A,); NaN where it is not known
    variances: Floats | None = None  # by covariate, within the population's areas; 0 from means

    @property
    def sampled(self) -> pd.Index:
        return self.labels[: self.n_sampled]

    @cached_property
    def published_labels(self) -> pd.Index:
        return self.labels[self.published]

    def series(self, values: Floats, name: str) -> pd.Series:
        """Lay out (A,) as the published table is."""
        return pd.Series(values[self.published], self.published_labels, name=name)


def _append(first: pd.Index, second: pd.Index) -> pd.Index:
    return make_index([*first.tolist(), *second.tolist()], first.names) if len(second) else first


def join_areas(
    labels: Labels, observed: Mask, population: Population | None, sizes: Any, q: int
) -> tuple[Areas, Ints]:
    """Return the areas, and each row's place among them. ``observed`` rows are sample."""
    if population is None:
        everything, codes = labels.values, labels.codes
        warn_of_lookalikes(everything, np.ones(len(everything), dtype=bool), "area")
        n_listed = len(everything)
        means, size = np.full((q, n_listed), np.nan), np.full(n_listed, np.nan)
        if isinstance(sizes, pd.Series | Mapping):
            size = sizes_by_label(sizes, everything, "area")
    else:
        places = _match(labels.values, population.labels)
        n_listed, extra = len(population.labels), places < 0
        places[extra] = n_listed + np.arange(extra.sum())
        everything, codes = _append(population.labels, labels.values[extra]), places[labels.codes]
        means = np.hstack([population.means, np.full((q, extra.sum()), np.nan)])
        size = np.full(len(everything), np.nan)
        if population.size is not None:
            size[:n_listed] = population.size
        if (
            everything.names == [None] * everything.nlevels
            and labels.values.nlevels == everything.nlevels
        ):
            everything = everything.set_names(labels.values.names)

    sampled = np.bincount(codes[observed], minlength=len(everything)) > 0
    if population is not None:
        warn_of_lookalikes(population.labels, ~sampled[:n_listed], "population")
    order = np.arange(n_listed) if n_listed == len(everything) else sort_order(everything)
    order = order[np.argsort(~sampled[order], kind="stable")]
    place = np.argsort(order)
    areas = Areas(
        labels=everything[order],
        n_sampled=int(sampled.sum()),
        listed=order < n_listed,
        published=place[:n_listed],
        means=means[:, order],
        size=size[order],
        variances=None if population is None else population.variances,
    )
    return areas, place[codes]


def _match(sampled: pd.Index, known: pd.Index) -> Ints:
    places = match_labels(sampled, known, "area", "population")
    absent = places < 0
    if absent.all():
        raise ValueError(
            f"area and population have no label in common. The sample has {listing(sampled)}; "
            f"the population has {listing(known)}. Use the same names or codes in both, and "
            "pass population_area if the population's labels are in another column."
        )
    if absent.any():
        warn(
            LabelWarning,
            f"population lacks {count(int(absent.sum()), 'sampled area')}: "
            f"{with_near_spellings(sampled[absent], known)}. Their data inform the fit, but they "
            "get no row in estimates_. Correct the labels, or add the areas to population.",
        )
    return places
