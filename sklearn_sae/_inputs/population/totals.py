"""What one pass over a population's rows leaves. It adds up across partitions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..._core.arrays import Floats, Ints, divide, sum_by
from ..._utils.messages import quote
from ..._utils.parameters import check_table_size
from ..doubts.codes import Extremes, summarize
from ..tables.labels import Labels, make_index, read_labels
from .rows import PopulationRows


@dataclass(frozen=True, eq=False)
class Means:
    """One covariate's means by area: of itself, or of its levels' dummies."""

    values: Floats  # (k, A)
    levels: pd.Index | None = None  # as the population spells them
    extremes: Extremes = field(default_factory=Extremes)


@dataclass(frozen=True, eq=False)
class ClusterSizes:
    """The population's K clusters. One that spans areas counts once in each."""

    area: Ints  # (K,) places among the population's labels
    labels: Labels  # (K,)
    size: Floats  # (K,)


@dataclass(frozen=True, eq=False)
class Totals:
    """Sums over the rows of A areas."""

    labels: pd.Index
    rows: Ints  # (A,)
    size: Floats  # (A,) units, or rows where they have no counts
    counted: bool  # whether they have
    covariates: list[Means]
    clusters: ClusterSizes | None

    @property
    def n_rows(self) -> int:
        return int(self.rows.sum())


def _area_means(column: Floats, codes: Ints, weight: Floats | None, size: Floats) -> Floats:
    # Sums about one of the area's own values stay exact for columns far from zero.
    anchor = np.zeros(len(size))
    anchor[codes] = column
    column = column - anchor[codes]
    total = np.bincount(codes, column if weight is None else column * weight, len(size))
    return anchor + divide(total, size)


def _cluster_sizes(area: Ints, labels: Labels, size: Floats | None) -> ClusterSizes:
    codes, pairs = pd.factorize(area * len(labels.values) + labels.codes)
    area, label = np.divmod(pairs, len(labels.values))
    return ClusterSizes(area, Labels(label, labels.values), np.bincount(codes, size).astype(float))


def add_up(rows: PopulationRows) -> Totals:
    """Reduce rows to their areas, with no dummy ever formed."""
    codes, n_areas, weight = rows.labels.codes, len(rows.labels.values), rows.count
    n_rows = np.bincount(codes, minlength=n_areas)
    size = sum_by(codes, weight, n_areas)
    covariates, order = [], np.argsort(codes) if len(codes) == n_areas else None
    for j, title in enumerate(rows.request.encoding.columns):
        column = rows.covariate(j)
        if isinstance(column, Labels):
            n_levels = len(column.values)
            check_table_size(f"population, with a dummy for each {quote(title)},", 0, n_levels)
            counts = np.bincount(column.codes * n_areas + codes, weight, n_levels * n_areas)
            covariates.append(Means(divide(counts.reshape(-1, n_areas), size), column.values))
        elif order is not None:
            extremes = summarize(column.ravel()) if n_areas > 1 else Extremes()
            covariates.append(
                Means(column.reshape(-1, n_areas).take(order, axis=1), None, extremes)
            )
        else:
            means = [_area_means(part, codes, weight, size) for part in np.atleast_2d(column)]
            covariates.append(Means(np.array(means), None, summarize(column.ravel())))
    rows.households()  # Faults show in the first pass.
    labels = rows.clusters()
    clusters = None if labels is None else _cluster_sizes(codes, labels, weight)
    return Totals(rows.labels.values, n_rows, size, weight is not None, covariates, clusters)


def _union(indexes: Sequence[pd.Index]) -> tuple[pd.Index, list[Ints]]:
    """Return all labels, and where each index has its own."""
    every = make_index([label for index in indexes for label in index.tolist()], indexes[0].names)
    labels = read_labels(every, "population")
    return labels.values, np.split(labels.codes, np.cumsum(list(map(len, indexes)))[:-1])


def merge(first: Totals, second: Totals) -> Totals:
    """Join the totals of two partitions."""
    parts = first, second
    labels, places = _union([part.labels for part in parts])
    codes, weight = np.concatenate(places), np.concatenate([part.size for part in parts])
    size = sum_by(codes, weight)
    covariates = []
    for pair in zip(first.covariates, second.covariates, strict=True):
        levels, blocks = None, [means.values for means in pair]
        if pair[0].levels is not None:
            levels, rows = _union([means.levels for means in pair])
            blocks = [np.eye(len(levels))[:, own] @ b for own, b in zip(rows, blocks, strict=True)]
        means = [_area_means(row, codes, weight, size) for row in np.hstack(blocks)]
        covariates.append(Means(np.array(means), levels, pair[0].extremes + pair[1].extremes))
    clusters = None
    if first.clusters is not None and second.clusters is not None:
        one, two = first.clusters, second.clusters
        values, spelt = _union([one.labels.values, two.labels.values])
        clusters = _cluster_sizes(
            np.concatenate([places[0][one.area], places[1][two.area]]),
            Labels(
                np.concatenate([spelt[0][one.labels.codes], spelt[1][two.labels.codes]]), values
            ),
            np.concatenate([one.size, two.size]),
        )
    n_rows = np.bincount(codes, np.concatenate([first.rows, second.rows])).astype(np.intp)
    return Totals(labels, n_rows, size, first.counted, covariates, clusters)
