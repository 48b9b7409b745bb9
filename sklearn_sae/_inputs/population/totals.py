"""What one pass over a population's rows leaves. It adds up across partitions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Floats, Ints, divide, row_dot, sum_by
from ..._utils.messages import quote
from ..._utils.parameters import check_table_size
from ..doubts.codes import Extremes, summarize
from ..sample.covariates import count_gaps
from ..tables.labels import Labels, make_index, read_labels
from .rows import PopulationRows


@dataclass(frozen=True, eq=False)
class Means:
    """One covariate's means by area: of itself, or of its levels' dummies."""

    values: Floats  # (k, A)
    levels: pd.Index | None = None  # as the population spells them
    extremes: Extremes = field(default_factory=Extremes)
    squares: float = 0.0  # of a number's distances from its areas' means, summed over the units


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
    gaps: Ints  # by covariate, the rows that were imputed

    @property
    def n_rows(self) -> int:
        return int(self.rows.sum())


def _area_means(
    rows: Floats, codes: Ints, weight: Floats | None, size: Floats
) -> tuple[Floats, float]:
    """Return the means (k, A) of (k, m), and the first row's sum of squares about them."""
    means, squares = np.zeros((len(rows), len(size))), []
    for mean, row in zip(means, rows, strict=True):
        # Sums about one of the area's own values stay exact for columns far from zero.
        mean[codes] = row
        deviation = row - mean[codes]
        weighted = deviation if weight is None else deviation * weight
        total = sum_by(codes, weighted, len(size))
        shift = divide(total, size)
        mean += shift
        squares.append(float(row_dot(weighted, deviation) - row_dot(total, shift)))
    return means, max(squares[0], 0.0)


def _check_levels(title: Any, n_levels: int) -> None:
    check_table_size(f"population, with a dummy for each {quote(title)},", 0, n_levels)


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
    encoding, gaps = rows.request.encoding, []
    for j, title in enumerate(encoding.columns):
        column = rows.covariate(j)
        gaps.append(count_gaps(column) if encoding.imputes else 0)
        if isinstance(column, Labels):
            n_levels = len(column.values)
            _check_levels(title, n_levels)
            counts = np.bincount(column.codes * n_areas + codes, weight, n_levels * n_areas)
            covariates.append(Means(divide(counts.reshape(-1, n_areas), size), column.values))
            continue
        known = column[~np.isnan(column)] if gaps[-1] else column.ravel()
        values = encoding.filled(j, column)
        if order is not None:
            extremes = summarize(known) if n_areas > 1 else Extremes()
            covariates.append(Means(values.take(order, axis=1), None, extremes))
        else:
            means, squares = _area_means(values, codes, weight, size)
            covariates.append(Means(means, None, summarize(known), squares))
    rows.households()  # Faults show in the first pass.
    labels = rows.clusters()
    clusters = None if labels is None else _cluster_sizes(codes, labels, weight)
    counted, imputed = weight is not None, np.array(gaps, dtype=np.intp)
    return Totals(rows.labels.values, n_rows, size, counted, covariates, clusters, imputed)


def _union(indexes: Sequence[pd.Index]) -> tuple[pd.Index, list[Ints]]:
    """Return all labels, and where each index has its own."""
    every = make_index([label for index in indexes for label in index.tolist()], indexes[0].names)
    labels = read_labels(every, "population")
    return labels.values, np.split(labels.codes, np.cumsum(list(map(len, indexes)))[:-1])


def merge(titles: list[Any], first: Totals, second: Totals) -> Totals:
    """Join the totals of two partitions. ``titles`` are the covariates'."""
    parts = first, second
    labels, places = _union([part.labels for part in parts])
    codes, weight = np.concatenate(places), np.concatenate([part.size for part in parts])
    size = sum_by(codes, weight)
    covariates = []
    for title, *pair in zip(titles, first.covariates, second.covariates, strict=True):
        levels = None
        if pair[0].levels is None:
            values = np.hstack([means.values for means in pair])
        else:
            levels, rows = _union([means.levels for means in pair])
            _check_levels(title, len(levels))
            values, cut = np.zeros((len(levels), len(codes))), len(first.labels)
            values[rows[0], :cut], values[rows[1], cut:] = pair[0].values, pair[1].values
        joined, between = _area_means(values, codes, weight, size)
        squares = pair[0].squares + pair[1].squares + between
        covariates.append(Means(joined, levels, pair[0].extremes + pair[1].extremes, squares))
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
    return Totals(
        labels, n_rows, size, first.counted, covariates, clusters, first.gaps + second.gaps
    )
