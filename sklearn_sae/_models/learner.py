"""A learner's cross-fitted prediction, as one more covariate.

Whole areas are dealt into folds. A learner that had seen an area could memorize its
effect, and the reported errors would be far too small.
"""

from __future__ import annotations

import inspect
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.base import clone, is_classifier
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from .._core.arrays import Floats, Ints, divide
from .._core.links import ARCSINE, LOGIT
from .._inputs.doubts.plausibility import require_census
from .._inputs.fit_inputs import FitInputs
from .._inputs.population.census import Chunk
from .._inputs.sample.domains import PanelDomains
from .._inputs.tables.table import take_rows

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


def check_learner(learner: Any) -> None:
    if learner is None:
        return
    usable = hasattr(learner, "fit") and hasattr(learner, "predict")
    if inspect.isclass(learner) or not usable or is_classifier(learner):
        raise TypeError(
            "learner must be an instance of a scikit-learn regressor, such as "
            f"HistGradientBoostingRegressor(), also for a response of 0 and 1; got {learner!r}."
        )


def _weight_parameter(learner: Any) -> str | None:
    if isinstance(learner, Pipeline):
        name, last = learner.steps[-1]
        inner = _weight_parameter(last)
        return inner and f"{name}__{inner}"
    if hasattr(learner, "refit") and hasattr(learner, "estimator"):
        return _weight_parameter(learner.estimator)
    return "sample_weight" if has_fit_parameter(learner, "sample_weight") else None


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
    inputs: FitInputs, learner: Any, target: Floats, link: str | None = None
) -> tuple[FitInputs, CrossFitted | None]:
    """Fit ``learner`` to ``target`` (n,), and add its column to sample and population."""
    if learner is None:
        return inputs, None
    groups, areas, encoding = inputs.groups, inputs.areas, inputs.encoding
    if not len(inputs.x):
        raise ValueError("learner has nothing to learn from: X has no covariate. Add some.")
    folds = _deal(inputs)
    require_census(inputs, "A learner")
    table = encoding.frame(encoding.contract(inputs.x), slice(None))
    area = groups.spread(np.arange(areas.n_sampled))
    weight, name = np.abs(inputs.start_weight), _weight_parameter(learner)
    learners = []
    for fold in range(folds.max() + 1):
        rows = np.flatnonzero(folds[area] != fold)
        params = {name: weight[rows] / weight[rows].mean()} if name and np.ptp(weight) else {}
        # The user cannot make requests for weights that we pass, so they go by prefix.
        with config_context(enable_metadata_routing=False):
            learners.append(clone(learner).fit(take_rows(table, rows), target[rows], **params))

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
