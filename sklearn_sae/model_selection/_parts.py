"""Splitting data into parts to fit on and parts to score against."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.arrays import Floats, Ints
from .._inputs.arguments import ROW_PARAMETERS
from .._inputs.sample.weights import refuse_negative
from .._inputs.tables.labels import Labels
from .._inputs.tables.numbers import read_vector
from .._inputs.tables.table import take_rows
from .._utils.parameters import check_count, seed_sequence
from ._split import AreaKFold


@dataclass(frozen=True)
class Part:
    """Data to fit on, and the rows ``held_out`` with their responses and weights."""

    X: Any
    y: Any
    params: dict[str, Any]
    held_out: tuple[Ints, Floats, Floats] | None = None


def split_units(whole: Part, labels: Labels, cv: Any, random_state: Any) -> list[Part]:
    """Hold out some of each area's units, or whole clusters."""
    X, params, n_rows = whole.X, whole.params, len(labels.codes)
    response = read_vector(whole.y, "y", n_rows, gaps_allowed=True)
    weight = read_vector(params.get("sample_weight", np.ones(n_rows)), "sample_weight", n_rows)
    refuse_negative(weight, np.arange(n_rows))
    used = np.flatnonzero(weight)
    if "household_size" in params:
        weight = weight * read_vector(params["household_size"], "household_size", n_rows, "X", True)

    def at(rows: Ints, names: tuple[str, ...]) -> dict[str, Any]:
        return {name: take_rows(params[name], rows) for name in names if name in params}

    if not hasattr(cv, "split"):
        check_count("cv, unless it is a splitter,", cv, 2)
        cv = AreaKFold(cv, random_state=random_state)
    elif isinstance(cv, AreaKFold):
        seed = random_state if cv.random_state is None else cv.random_state
        cv = AreaKFold(cv.n_splits, random_state=seed)
    design = at(used, ("cluster", "strata")) if isinstance(cv, AreaKFold) else {}
    folds = cv.split(take_rows(X, used), response[used], labels.codes[used], **design)
    return [
        Part(
            take_rows(X, train),
            response[train],
            params | at(train, ROW_PARAMETERS),
            (test, response[test], weight[test]),
        )
        for train, test in ((used[train], used[test]) for train, test in folds)
    ]


def thin_areas(whole: Part, labels: Labels, cv: Any, random_state: Any) -> list[Part]:
    """Split each direct estimate into ``cv`` independent ones whose mean it is."""
    check_count("With area rows, cv", cv, 2)
    params, n_rows, kept = whole.params, len(labels.codes), 1 - 1 / cv
    if "sampling_variance" not in params:
        raise ValueError(
            "With area rows, compare needs sampling_variance to split the direct estimates. Pass "
            "it; for rates, the overall rate times its complement over effective_sample_size."
        )

    def read(name: str, values: Any) -> Floats:
        return read_vector(values, name, n_rows, gaps_allowed=True)

    direct, variance = read("y", whole.y), read("sampling_variance", params["sampling_variance"])
    thinned = {"sampling_variance": variance / kept}
    if (name := "effective_sample_size") in params:
        thinned[name] = read(name, params[name]) * kept
    rows = np.flatnonzero(~np.isnan(direct))
    rng = np.random.default_rng(seed_sequence(random_state))
    noise = rng.standard_normal((cv, n_rows))[:, labels.codes]
    noise = (noise - noise.mean(axis=0)) * np.sqrt(cv * np.abs(variance))
    return [
        Part(
            whole.X,
            direct - part / (cv - 1),
            params | thinned,
            (rows, (direct + part)[rows], np.ones(len(rows))),
        )
        for part in noise
    ]
