"""Splitting data into parts to fit on and parts to score against."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.arrays import Floats, Ints, divide
from .._core.panel.model import correlate
from .._inputs.arguments import by_row
from .._inputs.sample.design import read_sampling_units
from .._inputs.sample.domains import PanelDomains
from .._inputs.sample.weights import refuse_negative
from .._inputs.tables.labels import Labels
from .._inputs.tables.numbers import read_vector
from .._inputs.tables.table import Table, take_rows
from .._utils.messages import at_rows
from .._utils.parameters import check_count, seed_sequence
from ._split import AreaKFold


@dataclass(frozen=True)
class Part:
    """Data to fit on, and the rows ``held_out`` with their responses and weights."""

    X: Any
    y: Any
    params: dict[str, Any]
    held_out: tuple[Ints, Floats, Floats] | None = None


def split_units(
    whole: Part, labels: Labels, cv: Any, random_state: Any, sliced: Iterable[str] = ()
) -> list[Part]:
    """Hold out some of each area's units, or whole clusters. ``sliced`` are by row too."""
    X, params, n_rows = whole.X, whole.params, len(labels.codes)
    response = read_vector(whole.y, "y", n_rows, gaps_allowed=True)
    weight = read_vector(params.get("sample_weight", np.ones(n_rows)), "sample_weight", n_rows)
    refuse_negative(weight, np.arange(n_rows))
    used = np.flatnonzero(weight * ~np.isnan(response))
    if "household_size" in params:
        weight = weight * read_vector(params["household_size"], "household_size", n_rows, "X", True)

    rowwise = by_row(params, Table(X, "X")) | {name: params[name] for name in sliced}

    def at(rows: Ints, names: Iterable[str]) -> dict[str, Any]:
        return {name: take_rows(rowwise[name], rows) for name in names if name in rowwise}

    if not hasattr(cv, "split"):
        check_count("cv, unless it is a splitter,", cv, 2)
        cv = AreaKFold(cv, random_state=random_state)
    elif isinstance(cv, AreaKFold):
        seed = random_state if cv.random_state is None else cv.random_state
        cv = AreaKFold(cv.n_splits, random_state=seed)
    design, area = at(used, ("cluster", "strata")), labels.codes[used]
    known = design if isinstance(cv, AreaKFold) else {}
    parts = []
    for train, test in cv.split(take_rows(X, used), response[used], area, **known):
        rows, test = used[train], used[test]
        own = params | at(rows, rowwise)
        if (name := "sampling_fraction") in own:
            given = own[name]
            fraction = read_vector(given, name, len(rows)) if name in rowwise else given
            own[name] = fraction * _share_kept(design, area, train)
        held_out = test, response[test], weight[test]
        parts.append(Part(take_rows(X, rows), response[rows], own, held_out))
    return parts


def _share_kept(design: dict[str, Any], area: Ints, train: Ints) -> Floats:
    """Return for each training row the share of its stratum's clusters or units that is left."""
    units = read_sampling_units(design.get("cluster"), design.get("strata"), area)
    psu, stratum = (np.arange(len(area)), area) if units is None else (units.psu, units.stratum)
    first = np.unique(psu, return_index=True)[1]
    kept = np.bincount(stratum[first], np.isin(psu[first], psu[train]))
    return divide(kept, np.bincount(stratum[first]))[stratum[train]]


def split_counts(whole: Part, labels: Labels, cv: Any, random_state: Any) -> list[Part]:
    """Deal each count's events at random to ``cv`` folds, which are then independent Poisson."""
    check_count("With area rows, cv", cv, 2)
    n_rows = len(labels.codes)
    counts = read_vector(whole.y, "y", n_rows, gaps_allowed=True)
    exposure = read_vector(whole.params["exposure"], "exposure", n_rows, gaps_allowed=True)
    if (odd := (counts < 0) | (counts % 1 > 0)).any():
        raise ValueError(
            f"y is not a whole number of events in {at_rows(odd)}, so compare cannot split it. "
            "With exposure, pass the counts themselves, not rates or weighted totals."
        )
    rows = np.flatnonzero(~np.isnan(counts) & (exposure > 0))
    rows = rows[np.argsort(labels.codes[rows])]  # So that the rows' order changes nothing.
    rng = np.random.default_rng(seed_sequence(random_state))
    dealt = np.zeros((cv, n_rows))
    dealt[:, rows] = rng.multinomial(counts[rows].astype(np.int64), np.full(cv, 1 / cv)).T
    params = whole.params | {"exposure": exposure * (1 - 1 / cv)}
    return [
        Part(
            whole.X,
            counts - part,
            params,
            (rows, cv * part[rows] / exposure[rows], np.ones(len(rows))),
        )
        for part in dealt
    ]


def thin_areas(
    whole: Part,
    labels: Labels,
    cv: Any,
    random_state: Any,
    panel: PanelDomains | None = None,
    by_lag: tuple[float, ...] = (),
) -> list[Part]:
    """Split each direct estimate into ``cv`` independent ones whose mean it is.

    This is the data thinning of Neufeld, Dharamshi, Gao and Witten (2024). The parts are
    independent only if the noise has the sampling errors' own correlation, ``by_lag``.
    """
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
    noise: Floats = rng.standard_normal((cv, n_rows))[:, labels.codes]
    if panel is not None and by_lag:
        grid = rng.standard_normal((len(panel.areas), len(panel.steps), cv))
        seen = np.isin(np.arange(len(panel.steps)), panel.period[rows])
        noise = correlate(grid, panel.steps, seen, by_lag)[panel.area, panel.period].T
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
