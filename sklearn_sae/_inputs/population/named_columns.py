"""Columns of the population that are no covariates, yet pass through a Pipeline's steps."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._utils.messages import quote, warn
from ...exceptions import PopulationWarning
from ..arguments import FitArguments
from ..sample.features import Features
from ..tables.labels import label_names, read_labels, spelling_key
from ..tables.numbers import to_floats
from ..tables.table import Table, is_dask
from .rows import Request


def _pass_values(name: str, column: str) -> str:
    return f"pass its values as they were, with {name}=population[{quote(column)}]"


def column_named_like(values: Any, table: Table) -> str | None:
    """Return the name of a sample's Series, if ``table`` has such a column."""
    names = label_names(values)
    named = len(names) == 1 and isinstance(names[0], str)
    return names[0] if named and table.find(names[0]) is not None else None


def with_population_columns(params: Mapping[str, Any]) -> dict[str, Any]:
    """Replace names of the population's columns by their values, before steps change them."""
    result, population = dict(params), params.get("population")
    if is_dask(population) or not hasattr(population, "columns"):
        return result
    table = Table(population, "population")
    for role in ("size", "cluster", "household_size"):
        column = params.get(name := f"population_{role}")
        if column is None and params.get(role) is not None:
            column = column_named_like(params[role], table)
        if isinstance(column, str) and (values := table.find(column)) is not None:
            # A Series of sizes could be taken to be by area, once the population has no index.
            result[name] = to_floats(values, name) if role == "size" else values
    return result


def _differ(first: Any, second: Any, n_rows: int) -> bool:
    """Tell whether two columns hold different labels or numbers, where both have one."""
    one, two = (read_labels(v, "X", n_rows, gaps_allowed=True) for v in (first, second))
    both = (one.codes >= 0) & (two.codes >= 0)
    if all(labels.values.dtype.kind in "iuf" for labels in (one, two)):
        left, right = (labels.values.to_numpy()[labels.codes[both]] for labels in (one, two))
        # A cast to float32 changes no whole number that it can hold.
        return bool(((left != right) & (left.astype(np.float32) != right)).any())
    keys = [spelling_key(label) for labels in (one, two) for label in labels.values.tolist()]
    codes = pd.factorize(pd.Index(keys, dtype=object, tupleize_cols=False))[0]
    return bool((codes[one.codes] != codes[len(one.values) + two.codes])[both].any())


def refuse_transformed(arguments: FitArguments, request: Request, features: Features) -> None:
    """Refuse a column that X shows to hold other values than the argument that it stands for."""
    table = features.table
    columns = {
        "area": request.population_area,
        "cluster": request.population_cluster,
        "household_size": request.population_household_size,
    }
    if request.population_area is None and len(request.label_names) == 1:
        columns["area"] = request.label_names[0]
    for role, column in columns.items():
        place = table.locate(column) if isinstance(column, str) else None
        given = getattr(arguments, role)
        if given is None or place is None or place not in features.covariates:
            continue
        if _differ(table.column(place), table.fill(given), table.n_rows):
            fix = _pass_values(f"population_{role}", column)
            raise ValueError(
                f"Column {quote(column)} of X differs from {role}, as after a Pipeline's step has "
                f"transformed it. So the population's column of that name, a covariate too, cannot "
                f"serve as population_{role}. Instead {fix}."
            )


def _before_the_pipeline() -> Any:
    """Return the population that an enclosing Pipeline has transformed, or None.

    A Pipeline tells its last step nothing of what it changed, so this looks up the stack.
    Only a warning depends on it.
    """
    frame, population = inspect.currentframe(), None
    while frame := frame and frame.f_back:
        if frame.f_globals.get("__name__") == "sklearn.pipeline":
            pipeline, params = frame.f_locals.get("self"), frame.f_locals.get("params") or {}
            if "population" in (getattr(pipeline, "transform_input", None) or ()):
                population = params.get("population", population)
    return population


def warn_if_changed(arguments: FitArguments, table: Table, cluster_shares: bool) -> None:
    """Warn of sizes or clusters that a Pipeline has changed, or dropped, in the population."""
    before = with_population_columns(arguments.given() | {"population": _before_the_pipeline()})
    for role in ("size", "household_size", *["cluster"] * cluster_shares):
        given = getattr(arguments, name := f"population_{role}")
        if before.get(name) is given or len(before[name]) != table.n_rows:
            continue
        column = given or label_names(getattr(arguments, role))[0]
        now = table.find(column)
        if now is None or _differ(now, before[name], table.n_rows):
            warn(
                PopulationWarning,
                f"A Pipeline's step has {'dropped' if now is None else 'changed'} the column "
                f"{quote(column)} of population, which serves as {name}. Unless that is meant, "
                f"{_pass_values(name, column)}.",
            )
