"""Clusters, strata and replicate weights."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Floats, Groups, Ints, Mask, divide, sum_by
from ..._core.design import Design, ReplicateWeights
from ..._utils.messages import count, in_areas, listing, quote, warn
from ...exceptions import LabelWarning, VarianceWarning
from ..areas import Areas
from ..arguments import FitArguments
from ..population.rows import read_design_labels
from ..population.totals import ClusterSizes
from ..tables.labels import Labels, match_labels
from ..tables.numbers import check_finite, check_length, read_vector, to_floats
from ..tables.table import Table
from .strata import Strata

_USUAL_SCALES = (
    "With R replicates the usual ones are 4/R for successive differences (0.05 in the American "
    "Community Survey), 1/R for balanced half-samples, 1/(R (1 - k)**2) for Fay's method with "
    "factor k, 1/R or 1/(R - 1) for a bootstrap, (R - 1)/R for a plain jackknife, and for a "
    "stratified one (m - 1)/m for each replicate, where its stratum has m clusters."
)


@dataclass(frozen=True, eq=False)
class SamplingUnits:
    """Each row's primary sampling unit, numbered by stratum and then by label."""

    psu: Ints  # (rows,)
    stratum: Ints  # (rows,)
    labels: Labels | None  # None if every row is one

    def take(self, order: Ints) -> SamplingUnits:
        labels = self.labels and replace(self.labels, codes=self.labels.codes[order])
        return SamplingUnits(self.psu[order], self.stratum[order], labels)


def _numbered(keys: Ints) -> Ints:
    return pd.factorize(keys, sort=True)[0]


def read_sampling_units(cluster: Any, strata: Any, area: Ints) -> SamplingUnits | None:
    """Nest clusters in strata or, without those, in the areas whose codes are ``area``."""
    if cluster is None and strata is None:
        return None
    stratum = area if strata is None else read_design_labels(strata, "strata", len(area)).codes
    if cluster is None:
        return SamplingUnits(np.arange(len(area)), stratum, None)
    labels = read_design_labels(cluster, "cluster", len(area))
    return SamplingUnits(_numbered(stratum * len(labels.values) + labels.codes), stratum, labels)


def build_design(units: SamplingUnits, groups: Groups, n_areas: int, strata: Strata) -> Design:
    """Describe rows that are sorted by area, and by sampling unit within it."""
    first = np.diff(units.psu, prepend=-1) != 0
    first[groups.starts] = True
    starts = np.flatnonzero(first)
    psu = _numbered(units.psu[starts])
    stratum = np.empty(psu.max() + 1, dtype=np.intp)
    stratum[psu], codes = pd.factorize(units.stratum[starts], sort=True)
    return Design(
        clusters=Groups(np.diff(starts, append=len(first))),
        by_area=Groups(np.add.reduceat(first, groups.starts, dtype=np.intp)),
        psu=psu,
        stratum=stratum,
        stratum_size=np.bincount(stratum) if strata.size is None else strata.size[codes],
        fraction=np.zeros(len(codes)) if strata.fraction is None else strata.fraction[codes],
        clustered=units.labels is not None,
        share=np.zeros(len(starts)),
        share_squares=np.zeros(n_areas),
    )


def warn_of_subsampling(design: Design, weight: Floats, groups: Groups, areas: Areas) -> None:
    """Warn where ``sampling_fraction`` makes an area exact that was not observed whole."""
    drawn = design.fraction[design.stratum[design.psu]]
    certain = np.minimum.reduceat(drawn, design.by_area.starts) == 1
    size = areas.size[: areas.n_sampled]
    size = np.where(np.isnan(size), groups.sum(weight), size)
    partial = certain & (groups.counts < 0.95 * size)
    if partial.any():
        warn(
            VarianceWarning,
            f"sampling_fraction is 1 throughout {in_areas(areas.sampled[partial])}, so the direct "
            "variance is 0 there, yet the sizes or the weights say that not every unit was "
            "observed. If clusters were all taken and then subsampled, pass each as a stratum, "
            "with its units as the clusters and their share as sampling_fraction.",
        )


def with_population_shares(
    design: Design, labels: Labels, areas: Areas, listed: ClusterSizes | None, groups: Groups
) -> Design:
    """Add each cluster's share of its area's population, where that is known."""
    by_area, n_areas = design.by_area, len(areas.labels)
    area = by_area.spread(np.arange(areas.n_sampled))
    share, squares = design.share, design.share_squares
    if listed is not None:
        own = areas.published[listed.area]
        shares = divide(listed.size, np.bincount(own, listed.size)[own])
        squares = sum_by(own, shares**2, n_areas)
        found = _find_clusters(labels.take(design.clusters.starts), area, areas, listed)
        guess = np.minimum(squares[area], 1 / by_area.counts[area])
        added = np.where(found < 0, guess, 0.0)
        total = 1 + np.bincount(area, added, n_areas)
        share = np.where(found < 0, guess, shares[found]) / total[area]
        squares = (squares + np.bincount(area, added**2, n_areas)) / total**2
    whole: Mask = groups.counts >= areas.size[: areas.n_sampled]
    share = np.where(whole[area], design.clusters.counts / groups.counts[area], share)
    squares = squares.copy()
    squares[np.flatnonzero(whole)] = by_area.sum(share**2)[whole]
    return replace(design, share=share, share_squares=squares)


def _find_clusters(sampled: Labels, area: Ints, areas: Areas, listed: ClusterSizes) -> Ints:
    """Return (K,) each sampled cluster's place among the population's, or -1."""
    known = listed.labels.values
    code = match_labels(sampled.values, known, "cluster", "population_cluster")[sampled.codes]
    keys = pd.Index(areas.published[listed.area] * len(known) + listed.labels.codes)
    found = np.where(code < 0, -1, keys.get_indexer(area * len(known) + code))

    def described(which: Mask) -> str:
        pairs = zip(sampled.values[sampled.codes[which]], areas.labels[area[which]], strict=True)
        return listing([f"{quote(label)} in {quote(place)}" for label, place in pairs], False)

    repeated = pd.Index(found).duplicated() & (found >= 0)
    if repeated.any():
        raise ValueError(
            f"cluster uses one label for several clusters of an area, in different strata "
            f"({described(repeated)}), so population_cluster cannot tell them apart. Give them "
            "unique labels in the sample and the population, such as the stratum and the cluster "
            "joined as text."
        )
    absent = (found < 0) & areas.listed[area]
    if absent.any() and not (found >= 0).any():
        raise ValueError(
            f"cluster and population_cluster have no cluster in common. The sample has "
            f"{described(absent)}; the population has {listing(known)}. Use the same labels in "
            "both, or drop that column from population."
        )
    if absent.any():
        warn(
            LabelWarning,
            f"population_cluster lacks {count(int(absent.sum()), 'sampled cluster')}: "
            f"{described(absent)}. Each is taken to be of typical size for its area. Correct the "
            "labels, if they are wrong.",
        )
    return found


def check_design_arguments(arguments: FitArguments) -> None:
    """Refuse combinations that contradict each other."""
    design = arguments.given(("cluster", "strata", "sampling_fraction"))
    by_unit = design | arguments.given(("replicate_weights", "household_size"))
    if arguments.area_rows and by_unit:
        raise ValueError(
            f"{next(iter(by_unit))} belongs to unit rows, but {arguments.area_row_mark} says "
            "that each row is an area, whose figures allow for the design already. Drop one or "
            "the other."
        )
    if arguments.replicate_weights is not None and list(design) == ["sampling_fraction"]:
        raise ValueError(
            "sampling_fraction corrects the variance from cluster and strata, for which "
            "replicate_weights stands in. Drop it; if the replicates do not allow for it already, "
            "multiply replicate_scale by 1 less the fraction."
        )
    if arguments.replicate_weights is not None and design:
        raise ValueError(
            f"replicate_weights stands in for cluster and strata, but {next(iter(design))} was "
            "given too. Pass one or the other."
        )
    for name, needed in [
        ("population_area", "population"),
        ("population_cluster", "population"),
        ("population_cluster", "cluster"),
        ("population_household_size", "population"),
        ("population_household_size", "household_size"),
        ("replicate_scale", "replicate_weights"),
    ]:
        if getattr(arguments, name) is not None and getattr(arguments, needed) is None:
            raise ValueError(f"{name} was given without {needed}. Pass both, or neither.")
    if arguments.replicate_weights is not None and arguments.replicate_scale is None:
        raise ValueError(
            "replicate_weights needs replicate_scale, the factor of the summed squared deviations, "
            f"which the survey's documentation gives. {_USUAL_SCALES}"
        )


def read_replicates(
    arguments: FitArguments, table: Table, rows: Ints, weight: Floats, areas: Areas, groups: Groups
) -> ReplicateWeights | None:
    """Read the replicate weights of ``rows``, whose design weights are ``weight``."""
    if arguments.replicate_weights is None:
        return None
    given = Table(arguments.replicate_weights, "replicate_weights")
    check_length(given.n_rows, table.n_rows, "Each column of replicate_weights")
    if given.n_columns < 2:
        raise ValueError(
            f"replicate_weights has {count(given.n_columns, 'column')}. Pass a table with a "
            "column for each replicate."
        )
    weights = np.empty((given.n_columns, len(rows)))
    for place, row in enumerate(weights):
        name = f"Column {quote(given.title(place))} of replicate_weights"
        row[:] = check_finite(to_floats(table.fill(given.column(place)), name), name)[rows]
    _check_full_weights(weights.mean(axis=0), weight, arguments, areas, groups)

    scale = arguments.replicate_scale
    scale = [scale] * len(weights) if np.ndim(scale) == 0 else scale
    if len(scale) != len(weights):
        raise ValueError(
            f"replicate_scale has {count(len(scale), 'value')} for {len(weights)} replicates. "
            "Pass one number, or one for each column of replicate_weights."
        )
    scale = read_vector(scale, "replicate_scale", len(weights))
    if (scale < 0).any() or not scale.any():
        raise ValueError(f"replicate_scale must be above 0. {_USUAL_SCALES}")
    return ReplicateWeights(weights, scale)


def _check_full_weights(
    average: Floats, weight: Floats, arguments: FitArguments, areas: Areas, groups: Groups
) -> None:
    """Refuse replicates that do not scatter about the sample's own weights."""
    if np.abs(average - 1).mean() < 0.5 * np.abs(average - weight).mean() and (
        abs(average.mean() - 1) < 0.25
    ):
        raise ValueError(
            "replicate_weights are near 1, unlike sample_weight, so they look like factors. "
            "Multiply them by the weights: replicate_weights.mul(sample_weight, axis=0)."
        )
    if arguments.sample_weight is None and abs(np.log(abs(average.mean() / weight.mean()))) > 0.4:
        raise ValueError(
            "replicate_weights holds full weights, but there is no sample_weight for them to vary "
            "about. Pass the survey's main weight as sample_weight."
        )
    empty = groups.sum(np.abs(average)) == 0
    if empty.any():
        raise ValueError(
            f"replicate_weights are all 0 in {in_areas(areas.sampled[empty])}, where sample_weight "
            "is not. Check that their rows are those of X."
        )
