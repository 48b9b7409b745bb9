"""A learner's cross-fitted prediction, as one more covariate.

Whole areas are dealt into folds. A learner that had seen an area could memorize its
effect, and the reported errors would be far too small.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._core.arrays import Floats, Ints, divide
from .._core.links import ARCSINE, LOGIT
from .._inputs.doubts.plausibility import require_census
from .._inputs.fit_inputs import FitInputs
from .._inputs.population.census import Chunk
from .._inputs.sample.domains import PanelDomains
from .._inputs.tables.table import take_rows
from .._utils.messages import collect_warnings, warn_once_each

# Takes a table, its responses and any weights, and returns a fitted regressor.
Learner = Callable[[Any, Floats, Floats | None], Any]

_FOLDS = 5
_LEAST_RATE = 1e-3
_LINKS = {LOGIT.name: LOGIT.forward, ARCSINE.name: ARCSINE.forward}


@dataclass(frozen=True, eq=False)
class CrossFitted:
    """The fitted learners. Called with a table and its rows' areas, it predicts."""

    learners: list[Any]
    folds: Ints  # (A + 1,) -1 for an area without sample, and for an unseen one
    link: str | None  # its name, for a learner of rates

    def __call__(self, table: Any, area: Ints) -> Floats:
        fold, result = self.folds[area], np.zeros(len(area))
        share = np.where(fold < 0, 1 / len(self.learners), 1.0)
        for number, learner in enumerate(self.learners):
            rows = np.flatnonzero((fold == number) | (fold < 0))
            if len(rows):
                result[rows] += share[rows] * np.ravel(learner.predict(take_rows(table, rows)))
        if not np.isfinite(result).all():
            raise ValueError("learner predicted NaN or infinity. Check it on its own first.")
        if self.link is None:
            return result
        return _LINKS[self.link](np.clip(result, _LEAST_RATE, 1 - _LEAST_RATE))

    def by_area(self, panel: PanelDomains | None) -> CrossFitted:
        """Index a panel's folds by area, as ``predict`` needs them."""
        if panel is None:
            return self
        folds = np.full(len(panel.areas) + 1, -1)
        folds[panel.area] = self.folds[:-1]
        return replace(self, folds=folds)


def _deal(inputs: FitInputs) -> Ints:
    """Return (A + 1,) folds. The periods of one area share theirs."""
    n_domains, counts = len(inputs.areas.labels), inputs.groups.counts
    area = np.arange(n_domains) if inputs.panel is None else inputs.panel.area
    size = counts if inputs.effective_size is None else inputs.effective_size
    total = np.bincount(area[: len(counts)], size, area.max() + 1)
    order = np.argsort(-total, kind="stable")[: np.count_nonzero(total)]
    if len(order) < 2:
        raise ValueError(
            "learner needs at least 2 sampled areas, since it predicts each from the others. "
            "Pass area=..., or leave learner as None."
        )
    folds = np.full(len(total), -1)
    folds[order] = np.arange(len(order)) % _FOLDS
    return np.append(folds[area], -1)


def _prediction_sums(n_areas: int, chunk: Chunk) -> Floats:
    count = np.ones(len(chunk.area)) if chunk.count is None else chunk.count
    return np.array([np.bincount(chunk.area, v, n_areas) for v in (count * chunk.x[-1], count)])


def with_learner(
    inputs: FitInputs, learner: Learner | None, target: Floats, link: str | None = None
) -> tuple[FitInputs, CrossFitted | None]:
    """Fit ``learner`` to ``target`` (n,), and add its column to sample and population."""
    if learner is None or inputs.has_learner:
        return inputs, None
    groups, areas, encoding = inputs.groups, inputs.areas, inputs.encoding
    if not len(inputs.x):
        raise ValueError("learner has nothing to learn from: X has no covariate. Add some.")
    folds = _deal(inputs)
    require_census(inputs, "A learner")
    table = encoding.frame(encoding.contract(inputs.x), slice(None))
    area = groups.spread(np.arange(areas.n_sampled))
    weight, learners = np.abs(inputs.start_weight), []
    with collect_warnings() as notes:
        for fold in range(folds.max() + 1):
            rows = np.flatnonzero(folds[area] != fold)
            own = weight[rows] / weight[rows].mean() if np.ptp(weight) else None
            learners.append(learner(take_rows(table, rows), target[rows], own))
    warn_once_each(notes)

    fitted = CrossFitted(learners, folds, link)
    column, means = fitted(table, area), np.full(len(areas.labels), np.nan)
    census = inputs.census and inputs.census.with_prediction(fitted)
    if census is not None:
        sums, counts = census.reduce(partial(_prediction_sums, len(means)))
        means = divide(sums, counts, np.nan)
    sampled = means[: areas.n_sampled]
    np.copyto(sampled, groups.sum(column * groups.shares(weight)), where=np.isnan(sampled))
    areas = replace(areas, means=np.vstack([areas.means, means]))
    return replace(inputs, x=np.vstack([inputs.x, column]), areas=areas, census=census), fitted


def _nothing(table: Any, area: Ints) -> Floats:
    return np.zeros(len(area))


def with_idle_learner(inputs: FitInputs) -> FitInputs:
    """Add a learner's column of zeros, which every model leaves out."""
    areas = replace(inputs.areas, means=np.pad(inputs.areas.means, [(0, 1), (0, 0)]))
    census = inputs.census and inputs.census.with_prediction(_nothing)
    return replace(inputs, x=np.pad(inputs.x, [(0, 1), (0, 0)]), areas=areas, census=census)
