"""The arguments of ``fit``, as checked arrays sorted by area."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Floats, Groups, Ints, Mask
from .._core.shares import restore_shares
from .._utils.messages import collect_warnings, in_areas, quote, warn
from .._utils.parameters import check_choice
from ..exceptions import PopulationWarning
from .areas import Areas, join_areas
from .arguments import FitArguments, by_row
from .doubts.codes import (
    Extremes,
    codes_among_variances,
    summarize,
    summarize_columns,
    suspect_codes,
    warn_of_codes,
    without_rounding_noise,
)
from .doubts.column_order import warn_if_reordered
from .doubts.plausibility import (
    check_population_resembles_sample,
    check_sample_fits_population,
    distance_outside,
    warn_of_extrapolation,
    warn_of_total_row,
)
from .doubts.spelling import warn_of_misspellings
from .fit_inputs import FitInputs
from .gaps import Gaps, warn_if_mostly_filled, with_every_gap
from .population.census import Census, Rows
from .population.reading import Population, read_population
from .population.rows import read_household_size
from .sample.covariates import learn_encoding
from .sample.design import (
    SamplingUnits,
    build_design,
    check_design_arguments,
    read_replicates,
    read_sampling_units,
    warn_of_subsampling,
    with_population_shares,
)
from .sample.domains import read_domains
from .sample.features import Features, area_as_given, read_features, warn_if_misaligned
from .sample.strata import Strata, count_clusters, read_fractions
from .sample.weights import check_weight_column, read_weights, unused_rows
from .tables.labels import Labels, match_labels, read_labels
from .tables.numbers import GapError, read_vector, refuse_empty_rows
from .tables.table import Table


@dataclass(frozen=True, eq=False)
class _Sample:
    """The rows of X, still in its order."""

    features: Features
    y: Floats
    weight: Floats
    design_weight: Floats | None
    observed: Mask  # the rows that the model is fitted to
    kept: Ints  # those, and area rows without sample
    labels: Labels  # of the kept rows
    rows_without_y: int  # that had a weight


def read_inputs(
    X: Any,
    y: Any,
    arguments: FitArguments,
    area_column: Any,
    cluster_shares: bool = True,
    *,
    missing: str = "raise",
) -> FitInputs:
    """Check and join everything.

    ``y`` is None for a fit that needs none, and ``cluster_shares`` says whether it has a use
    for ``population_cluster``.
    """
    check_choice("missing", missing, ("raise", "impute"))
    table = Table(X, "X")
    check_design_arguments(arguments)
    try:
        return _read(table, y, arguments, area_column, cluster_shares, missing == "impute")
    except GapError as error:
        if missing == "impute":
            raise ValueError(f"{error} missing='impute' fills only covariates.") from error
        # Calibration, which has no y, and the model over time have no such parameter.
        recipe = y is not None and arguments.period is None
        raise with_every_gap(error, table, y, arguments, area_column, recipe) from None


def _read(
    table: Table,
    y: Any,
    arguments: FitArguments,
    area_column: Any,
    cluster_shares: bool,
    impute: bool,
) -> FitInputs:
    try:
        sample = _read_sample(table, y, arguments, area_column, impute)
    except ValueError:
        refuse_empty_rows(table, y, arguments.area, arguments.sample_weight)
        raise
    warn_if_misaligned(X=table.data, y=y, **by_row(arguments.given(), table))
    features, labels, observed = sample.features, sample.labels, sample.observed
    has_labels = arguments.area_rows or features.labels is not None

    in_use, domains = np.flatnonzero(observed), None
    encoding, columns, gaps = learn_encoding(
        features.table,
        features.covariates,
        in_use,
        np.abs(sample.weight[in_use]),
        labels.take(observed[sample.kept]).codes if arguments.area_rows else labels.codes,
        impute,
    )
    if arguments.period is not None:
        domains, labels = read_domains(labels, arguments.period)
    population, sizes, filled = None, arguments.population_size, {}
    if arguments.population is not None:
        names = list(labels.names)
        population = read_population(
            arguments, features, encoding, names, area_column, cluster_shares
        )
        filled = population.gaps
        warn_if_mostly_filled(filled, population.totals.n_rows)
        if not arguments.area_rows:
            _check_not_sliced(population, labels, table.n_rows)
    elif arguments.area_rows:
        sizes = _sizes_of_rows(sizes, features, labels)
        filled = encoding.gaps_among(columns, ~observed)
    areas, codes = join_areas(
        labels, observed[sample.kept], population, sizes, sum(encoding.widths)
    )
    census = None if population is None else population.census(areas.published)
    if arguments.area_rows:
        _refuse_repeats(codes, areas, arguments.area_row_mark)
        own = restore_shares(encoding.expand(columns, slice(None), len(codes)))
        means = areas.means.copy()
        means[:, codes] = np.where(np.isnan(means[:, codes]), own, means[:, codes])
        areas = replace(areas, means=means)
        census = census or Census(Rows(encoding, codes, columns), None, one_row_each=True)

    place = np.full(table.n_rows, len(areas.labels))
    place[sample.kept] = codes
    units, strata = _read_units(arguments, table, sample, place, area_column)
    groups = Groups(np.bincount(codes)[: areas.n_sampled])
    rows = _sorted_rows(place, None if units is None else units.psu)[: groups.counts.sum()]
    x = own[:, rows] if arguments.area_rows else encoding.expand(columns, rows, len(rows))
    extremes = summarize_columns(x)
    ends = np.reshape([column.ends for column in extremes], (-1, 2)).T
    outside = distance_outside(areas.means, *ends)
    inputs = FitInputs(
        features=features,
        encoding=encoding,
        areas=areas,
        groups=groups,
        rows=rows,
        x=x,
        y=sample.y[rows],
        weight=sample.weight[rows],
        design_weight=None if sample.design_weight is None else sample.design_weight[rows],
        has_labels=has_labels,
        has_population=population is not None,
        outside=outside.max(axis=0, initial=0.0),
        panel=domains and domains.take(np.argsort(codes)),
        census=census,
        gaps=Gaps(impute, sample.rows_without_y, gaps, filled),
    )
    if units is not None:
        units = units.take(rows)
        design = build_design(units, groups, len(areas.labels), strata)
        if strata.fraction is not None:
            warn_of_subsampling(design, inputs.start_weight, groups, areas)
        if units.labels is not None and cluster_shares:
            listed = None if population is None else population.totals.clusters
            design = with_population_shares(design, units.labels, areas, listed, groups)
        inputs = replace(inputs, design=design)
    inputs = _with_row_values(inputs, arguments)
    coded = _warn_of_missing_codes(inputs, extremes, population)
    areas, far = _finish(inputs, population)
    # One warning for a column or an area is enough.
    outside[far] = outside[:, warn_of_total_row(areas)] = 0.0
    if not coded:
        warn_of_extrapolation(outside, inputs.titles, areas)
    return replace(inputs, areas=areas, doubted=coded or len(far) > 0)


def _read_sample(
    table: Table, y: Any, arguments: FitArguments, area_column: Any, impute: bool
) -> _Sample:
    n_rows, area_rows = table.n_rows, arguments.area_rows
    unused = unused_rows(table, None if area_rows else arguments.sample_weight)
    weightless = unused.sum()
    if impute and not area_rows:
        unused = unused_rows(table, arguments.sample_weight, y)
    table = table.ignoring(unused)
    features = read_features(table, arguments.area, area_column)
    response: Floats = np.zeros(n_rows)
    if y is not None:
        response = read_vector(table.fill(y), "y", n_rows, gaps_allowed=area_rows)

    labels, sizes = features.labels, arguments.population_size
    if area_rows:
        if arguments.sample_weight is not None or features.weight_place is not None:
            raise ValueError(
                f"Weights belong to unit rows, but {arguments.area_row_mark} says that each row "
                "is an area. Drop one or the other."
            )
        weight, design_weight = np.ones(n_rows), None
        observed, kept = ~np.isnan(response), np.arange(n_rows)
        if labels is None:
            labels = read_labels(kept if table.index is None else table.index, "The index of X")
    else:
        weight, design_weight = read_weights(features, arguments.sample_weight)
        observed, kept = ~unused, np.flatnonzero(~unused)
        if labels is None:
            labels = _one_area(n_rows, arguments.population, sizes)
        elif arguments.population is None and not isinstance(sizes, pd.Series | Mapping | None):
            raise ValueError(
                "Without population, population_size must be a Series indexed by area. "
                "Pass such a Series, or the population whose rows it describes."
            )
        if len(kept) < n_rows:
            labels = labels.take(kept)
    if observed.sum() < 2:
        raise ValueError(
            f"At least 2 rows with data are needed, and there is {observed.sum()} sample. "
            "Check the filter that produced X, and for gaps in y or weights of zero."
        )
    without_y = int(unused.sum() - weightless)
    return _Sample(features, response, weight, design_weight, observed, kept, labels, without_y)


def _read_units(
    arguments: FitArguments, given: Table, sample: _Sample, place: Ints, area_column: Any
) -> tuple[SamplingUnits | None, Strata]:
    """Read the design of all rows, whose areas are ``place``. ``given`` is X with its gaps."""
    table, used, fractions = sample.features.table, sample.observed, arguments.sampling_fraction
    units = read_sampling_units(table.fill(arguments.cluster), table.fill(arguments.strata), place)
    if units is None and fractions is None:
        return None, Strata()
    units = units or SamplingUnits(np.arange(len(place)), place, None)
    named, size = arguments.strata is not None, None
    if not used.all():
        strata = arguments.strata if named else area_as_given(given, arguments.area, area_column)
        size = count_clusters(units.stratum, used, strata, arguments.cluster)
    if fractions is not None:
        fractions = read_fractions(fractions, table, units.stratum, used, named)
    return units, Strata(size, fractions)


def _sorted_rows(place: Ints, psu: Ints | None) -> Ints:
    """Order rows by area, and by sampling unit within it."""

    def stable_order(codes: Ints) -> Ints:
        # Sixteen-bit codes get NumPy's radix sort, which is linear in the rows.
        return np.argsort(codes.astype(np.min_scalar_type(codes.max())), kind="stable")

    if psu is None:
        return stable_order(place)
    order = stable_order(psu)
    return order[stable_order(place[order])]


def _with_row_values(inputs: FitInputs, arguments: FitArguments) -> FitInputs:
    table, rows, household = inputs.features.table, inputs.rows, None
    if arguments.household_size is not None:
        sizes = table.fill(arguments.household_size)
        household = read_household_size(sizes, "household_size", table.n_rows)[rows]
    weight = inputs.start_weight
    return replace(
        inputs,
        household=household,
        replicates=read_replicates(arguments, table, rows, weight, inputs.areas, inputs.groups),
        sampling_variance=_read_by_area(arguments.sampling_variance, "sampling_variance", inputs),
        effective_size=_read_by_area(
            arguments.effective_sample_size, "effective_sample_size", inputs
        ),
        exposure=_read_by_area(arguments.exposure, "exposure", inputs),
    )


def _warn_of_missing_codes(
    inputs: FitInputs, extremes: list[Extremes], population: Population | None
) -> bool:
    found = {"y": suspect_codes(summarize(inputs.y))}
    tables = {"X": zip(inputs.titles, extremes, strict=True)}
    if population is not None:
        of_population = [means.extremes for means in population.totals.covariates]
        tables["population"] = zip(inputs.encoding.columns, of_population, strict=True)
    for name, columns in tables.items():
        for title, column in columns:
            if codes := suspect_codes(column):
                found[f"Column {quote(title)} of {name}"] = codes
    if inputs.sampling_variance is not None:
        found["sampling_variance"] = codes_among_variances(inputs.sampling_variance)
    warn_of_codes(found)
    return any(found.values())


def _finish(inputs: FitInputs, population: Population | None) -> tuple[Areas, Ints]:
    """Check the sample against the population, and let it stand in for absent means.

    Returns the areas with those means, and the columns in which the two are far apart.
    """
    areas, groups = inputs.areas, inputs.groups
    weight_sum = groups.sum(inputs.weight)
    if inputs.weight_column:
        check_weight_column(inputs.weight, weight_sum, areas)
    unusable = weight_sum <= 1e-12 * groups.sum(np.abs(inputs.weight))
    if unusable.any():
        raise ValueError(
            f"sample_weight adds up to 0 or less in {in_areas(areas.sampled[unusable])}. "
            "An area's weights estimate its size, so correct the negative weights there."
        )
    counts = groups.counts if inputs.effective_size is None else inputs.effective_size
    check_sample_fits_population(counts, areas)

    share = groups.shares(inputs.weight)
    means = areas.means[:, : areas.n_sampled]
    sample_means = groups.means(inputs.x, share)
    far: Ints = np.zeros(0, dtype=np.intp)
    if population is not None:
        listed = areas.published
        size = areas.size[listed] if population.size is not None else np.zeros(len(listed))
        n = np.pad(counts, (0, len(areas.labels) - len(counts))).astype(np.intp)
        warn_of_misspellings(areas.labels[listed], size, n[listed])
        if population.by_position:
            warn_if_reordered(inputs.titles, inputs.x, sample_means, means, groups.sum(share**2))
        far = check_population_resembles_sample(
            inputs.encoding, inputs.x, inputs.weight, groups, sample_means, means
        )
    means = np.where(np.isnan(means), sample_means, means)
    return replace(areas, means=np.hstack([means, areas.means[:, areas.n_sampled :]])), far


def _one_area(n_rows: int, population: Any, population_size: Any) -> Labels:
    if population is not None or population_size is not None:
        raise ValueError(
            "A population was given, but no area labels for the sample. Pass area=..., or set "
            "area_column. Labels passed as `groups` go to the splitter, not to the estimator."
        )
    return Labels(np.zeros(n_rows, dtype=np.intp), pd.Index(["all"]))


def _sizes_of_rows(sizes: Any, features: Features, labels: Labels) -> Any:
    """Index by area the sizes that come with area rows, which are their own population."""
    index = features.table.index
    by_row = not isinstance(sizes, pd.Series) or (index is not None and sizes.index.equals(index))
    if sizes is None or isinstance(sizes, Mapping) or not by_row:
        return sizes
    values = read_vector(sizes, "population_size", len(labels.codes))
    return pd.Series(values, index=labels.values[labels.codes])


def _check_not_sliced(population: Population, labels: Labels, n_rows: int) -> None:
    """Cross-validation slices every fit parameter that is as long as X, a population too."""
    if population.totals.n_rows != n_rows or len(labels.values) == len(labels.codes):
        return
    with collect_warnings():
        places = match_labels(labels.values, population.labels, "area", "population")
    sampled = np.bincount(places[labels.codes] + 1, minlength=len(population.labels) + 1)
    if (places < 0).all() or np.array_equal(sampled[1:], population.totals.rows):
        return  # The sample may well be its own population.
    message = (
        "population has as many rows as X. scikit-learn's cross-validation will have sliced such "
        "a table along with X, and its means are then wrong. Give it another length: one row of "
        "means for each area, with population_size as a dict. Or use "
        "sklearn_sae.model_selection.compare, which never slices it."
    )
    if (places < 0).any():
        raise ValueError(message)
    warn(PopulationWarning, message)


def _refuse_repeats(codes: Ints, areas: Areas, mark: str) -> None:
    repeated = np.flatnonzero(np.bincount(codes) > 1)
    if len(repeated):
        raise ValueError(
            f"area repeats {in_areas(areas.labels[repeated])}, but {mark} says that each row is "
            "one area. Remove the repeats or, if the rows are units, drop that argument."
        )


def _read_by_area(values: Any, name: str, inputs: FitInputs) -> Floats | None:
    if values is None:
        return None
    numbers = read_vector(values, name, inputs.features.table.n_rows, gaps_allowed=True)[
        inputs.rows
    ]
    zero_allowed = name == "sampling_variance"
    if zero_allowed:
        numbers = without_rounding_noise(numbers, inputs.y)
    for bad, fault, fix in [
        (np.isnan(numbers), "missing (NaN)", "Give it, or set y to NaN to mark no sample."),
        (numbers < 0, "negative", "Correct these values."),
        ((numbers == 0) & (not zero_allowed), "0", "Set y to NaN to mark no sample."),
    ]:
        if bad.any():
            raise ValueError(
                f"{name} is {fault} beside a y in {in_areas(inputs.areas.sampled[bad])}. {fix}"
            )
    return numbers
