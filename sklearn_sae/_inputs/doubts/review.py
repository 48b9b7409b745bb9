"""The checks that need both the sample and the population."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core.arrays import Ints
from ..._utils.messages import collect_warnings, in_areas, quote, warn
from ...exceptions import PopulationWarning
from ..areas import Areas
from ..fit_inputs import FitInputs
from ..population.reading import Population
from ..sample.weights import check_weight_column
from ..tables.labels import Labels, match_labels
from .codes import (
    Extremes,
    codes_among_variances,
    summarize,
    suspect_codes,
    warn_of_codes,
)
from .column_order import warn_if_reordered
from .plausibility import (
    check_population_resembles_sample,
    check_sample_fits_population,
)
from .spelling import warn_of_misspellings


def check_not_sliced(population: Population, labels: Labels, n_rows: int) -> None:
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


def warn_of_missing_codes(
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


def check_against_population(
    inputs: FitInputs, population: Population | None
) -> tuple[Areas, Ints]:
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
