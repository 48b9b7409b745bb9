"""Gaps in the data: the count of those that were filled, and one error that lists them all."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from operator import add
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Mask
from .._utils.messages import count, listing, quote, warn
from ..exceptions import PopulationWarning
from .arguments import FitArguments
from .sample.features import WEIGHT_COLUMN
from .tables.labels import label_names, read_labels
from .tables.numbers import GapError, as_vector, to_floats
from .tables.partitions import header_of, reduce_partitions
from .tables.table import Table, is_dask

_ROW_FACTS = ("area", "sample_weight", "cluster", "strata", "sampling_fraction", "household_size")
_RECIPE = (
    "Set missing='impute' on the regressor to leave out the rows without y and fill the "
    "covariates' gaps."
)


@dataclass(frozen=True)
class Gaps:
    """What ``missing="impute"`` did. Covariates are by title, if they had gaps."""

    imputed: bool = False
    rows_without_y: int = 0
    in_sample: Mapping[Any, int] = field(default_factory=dict)
    in_population: Mapping[Any, int] = field(default_factory=dict)

    def statistics(self) -> dict[str, Any]:
        """Return the lines of ``summary()``."""
        if not self.imputed:
            return {}
        counts: dict[str, Any] = {
            "rows_without_y": self.rows_without_y,
            "imputed_in_sample": sum(self.in_sample.values()),
            "imputed_in_population": sum(self.in_population.values()),
        }
        if titles := {**self.in_sample, **self.in_population}:
            counts["imputed_columns"] = ", ".join(map(str, titles))
        return counts


def warn_if_mostly_filled(in_population: Mapping[Any, int], n_rows: int) -> None:
    if titles := [title for title, gaps in in_population.items() if 2 * gaps > n_rows]:
        warn(
            PopulationWarning,
            f"population has gaps in most rows of column {listing(titles)}. Once imputed, it says "
            "little about the areas, which the MSE does not allow for. Check the merge that "
            "produced it, or drop the column from X.",
        )


def _gaps_in(values: Any) -> Mask:
    if getattr(getattr(values, "dtype", None), "kind", "O") in "biuf" and np.ndim(values) == 1:
        return np.asarray(pd.isna(as_vector(values, "values")))
    return read_labels(values, "values", gaps_allowed=True).codes < 0


def _count(values: Any, used: Mask | None = None) -> int:
    """Count gaps. A fault of another kind is left to the check that can explain it."""
    try:
        gaps = _gaps_in(values)
        return int(gaps.sum() if used is None else gaps[used].sum())
    except (TypeError, ValueError, IndexError):
        return 0


def _count_columns(titles: list[Any], data: Any) -> Counter[Any]:
    table = Table(data, "population")
    return Counter({title: _count(table.find(title)) for title in titles})


def _in_population(population: Any, wanted: list[Any]) -> Counter[Any]:
    lazy = is_dask(population)
    header = Table(header_of(population) if lazy else population, "population")
    places = list(range(header.n_columns)) if header.names is None else map(header.locate, wanted)
    titles = list(dict.fromkeys(header.title(place) for place in places if place is not None))
    if not lazy:
        return _count_columns(titles, population)
    return reduce_partitions(population[titles], partial(_count_columns, titles), add) or Counter()


def with_every_gap(
    error: GapError, table: Table, y: Any, arguments: FitArguments, area_column: Any, recipe: bool
) -> ValueError:
    """Add to the error about one column all others with gaps, so that one round mends them.

    ``recipe`` says whether the estimator has the parameter ``missing``.
    """
    used = np.ones(table.n_rows, dtype=bool)
    weight = table.find(WEIGHT_COLUMN) if table.names else None
    if (
        weight := weight if arguments.sample_weight is None else arguments.sample_weight
    ) is not None:
        weight = to_floats(weight, "sample_weight")
        used = weight != 0 if len(weight) == len(used) else used
    label_place = None if area_column is None else table.locate(area_column)
    fillable = {} if y is None or arguments.area_rows else {"y": _count(y, used)}
    others = {name: _count(values, used) for name, values in arguments.given(_ROW_FACTS).items()}
    covariates = []
    for place in range(table.n_columns):
        title = table.title(place)
        if title != WEIGHT_COLUMN:
            kind = others if place == label_place else fillable
            kind[f"column {quote(title)} of X"] = _count(table.column(place), used)
            covariates += [title] * (kind is fillable)
    if arguments.population is not None:
        named = [value for name, value in arguments.given().items() if name.startswith("popul")]
        named = [value for value in named if isinstance(value, str)] + [area_column]
        for values in arguments.given(("area", "cluster", "household_size")).values():
            named += label_names(values)
        wanted = covariates + [name for name in named if name is not None]
        for title, gaps in _in_population(arguments.population, wanted).items():
            kind = others if title in named and title not in covariates else fillable
            kind[f"column {quote(title)} of population"] = gaps

    found = [f"{name} ({count(n, 'row')})" for name, n in (fillable | others).items() if n]
    message = str(error) + f"\nIn all there are gaps in {', '.join(found)}." * (len(found) > 1)
    if recipe and any(fillable.values()):
        message += f"\n{_RECIPE}"
        message += " Gaps in labels and weights must still be mended." * any(others.values())
    listed = ValueError(message)
    for note in getattr(error, "__notes__", ()):
        listed.add_note(note)
    return listed
