"""The arguments of ``fit``, as checked arrays sorted by area."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._core.arrays import Groups
from .._core.shares import restore_shares
from .._utils.parameters import check_choice
from .areas import join_areas
from .arguments import FitArguments, by_row
from .doubts.codes import (
    summarize_columns,
)
from .doubts.plausibility import (
    distance_outside,
    warn_of_extrapolation,
    warn_of_total_row,
)
from .doubts.review import check_against_population, check_not_sliced, warn_of_missing_codes
from .fit_inputs import FitInputs
from .gaps import Gaps, warn_if_mostly_filled, with_every_gap
from .population.census import Census, Rows
from .population.reading import read_population
from .population.rows import read_household_size
from .sample.area_rows import read_by_area, refuse_repeats, sizes_of_rows
from .sample.design import (
    build_design,
    check_design_arguments,
    read_replicates,
    warn_of_subsampling,
    with_population_shares,
)
from .sample.domains import read_domains
from .sample.features import warn_if_misaligned
from .sample.learning import learn_encoding
from .sample.rows import read_sample, read_units, sorted_rows
from .tables.numbers import GapError, refuse_empty_rows
from .tables.table import Table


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
        sample = read_sample(table, y, arguments, area_column, impute)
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
            check_not_sliced(population, labels, table.n_rows)
    elif arguments.area_rows:
        sizes = sizes_of_rows(sizes, features, labels)
        filled = encoding.gaps_among(columns, ~observed)
    areas, codes = join_areas(
        labels, observed[sample.kept], population, sizes, sum(encoding.widths)
    )
    census = None if population is None else population.census(areas.published)
    if arguments.area_rows:
        refuse_repeats(codes, areas, arguments.area_row_mark)
        own = restore_shares(encoding.expand(columns, slice(None), len(codes)))
        means = areas.means.copy()
        means[:, codes] = np.where(np.isnan(means[:, codes]), own, means[:, codes])
        areas = replace(areas, means=means)
        census = census or Census(Rows(encoding, codes, columns), None, one_row_each=True)

    place = np.full(table.n_rows, len(areas.labels))
    place[sample.kept] = codes
    units, strata = read_units(arguments, table, sample, place, area_column)
    groups = Groups(np.bincount(codes)[: areas.n_sampled])
    rows = sorted_rows(place, None if units is None else units.psu)[: groups.counts.sum()]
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
    coded = warn_of_missing_codes(inputs, extremes, population)
    areas, far = check_against_population(inputs, population)
    # One warning for a column or an area is enough.
    outside[far] = outside[:, warn_of_total_row(areas)] = 0.0
    if not coded:
        warn_of_extrapolation(outside, inputs.titles, areas)
    return replace(inputs, areas=areas, doubted=coded or len(far) > 0)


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
        sampling_variance=read_by_area(arguments.sampling_variance, "sampling_variance", inputs),
        effective_size=read_by_area(
            arguments.effective_sample_size, "effective_sample_size", inputs
        ),
        exposure=read_by_area(arguments.exposure, "exposure", inputs),
    )
