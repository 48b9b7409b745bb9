"""What a model makes of its inputs, and what it hands to the bootstrap.

A *domain* is what gets one estimate: an area, or an area with an indicator or a period.
An analysis holds unit records, so no estimator keeps it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from .._core.arrays import Floats, Ints
from .._core.replicates import Simulator, Tally
from .._inputs.fit_inputs import FitInputs
from .._results.table import COLUMNS, indicator_attrs
from .description import Description
from .learner import CrossFitted
from .protocol import BootstrapErrors, FittedModel


@dataclass(frozen=True)
class BootstrapOptions:
    """What the user asked of the bootstrap."""

    corrected: bool
    studentize: bool
    level: float


@dataclass(frozen=True, eq=False)
class Draw:
    """One sample from the fitted model, for a Pipeline that must be refitted as a whole."""

    y: Floats  # (n,) like the inputs'
    truth: Floats  # (C,) on the response's scale
    changes: dict[str, Floats] = field(default_factory=dict)  # (n,) new fit parameters
    sums: dict[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Conclusion:
    """What a bootstrap comes to."""

    columns: dict[str, Floats]  # (C,) each, from ``mse`` on
    errors: BootstrapErrors  # for ``predict``
    joint: Floats | None = None  # (b, C) if not the tally's own


class Plan(Protocol):
    """How one fit is bootstrapped. ``for_intervals`` marks a second run, for the pivots alone."""

    @property
    def separate_intervals(self) -> bool:
        """Whether that second run is needed."""

    def simulator(self, for_intervals: bool) -> Simulator:
        """Return what draws and refits blocks of replicates."""

    def draw(self, rng: np.random.Generator, for_intervals: bool) -> Draw:
        """Draw one whole sample."""

    def pivots(self, truth: Floats, for_intervals: bool) -> Floats:
        """Return (C,) this fit's standardized distance from a truth."""

    def conclude(self, tally: Tally) -> Conclusion:
        """Turn the replicates into errors and intervals."""


@dataclass(frozen=True, eq=False)
class Analysis:
    """A fit's results."""

    inputs: FitInputs
    columns: dict[str, Floats]  # (C,) each, those of ``estimates_``
    model: FittedModel
    description: Description
    synthetic: Floats | None = None  # (C,)
    plan: Callable[[BootstrapOptions], Plan] | None = None
    indicators: list[Any] | None = None  # if several, the domains run through the areas for each
    learner: CrossFitted | None = None
    lone_indicator: Any = None  # its name, if there is just one
    people: Floats | None = None  # (A,) if the estimates are over people, not the areas' units

    @property
    def published(self) -> Ints:
        """The domains of the table's rows."""
        areas = self.inputs.areas
        first = np.arange(len(self.indicators or [None])) * len(areas.labels)
        return (first[:, None] + areas.published).ravel()

    @property
    def index(self) -> pd.Index:
        labels = self.inputs.areas.published_labels
        if self.indicators is None:
            return labels
        outer = pd.Index(self.indicators, tupleize_cols=False).repeat(len(labels))
        inner = labels[np.tile(np.arange(len(labels)), len(self.indicators))]
        levels = [outer, *map(inner.get_level_values, range(inner.nlevels))]
        return pd.MultiIndex.from_arrays(levels, names=["indicator", *labels.names])

    def table(self, replaced: dict[str, Floats] | None = None) -> pd.DataFrame:
        """Lay out ``estimates_``, with any columns that a bootstrap has replaced."""
        columns, rows = self.columns | (replaced or {}), self.published
        table = pd.DataFrame(
            {name: columns[name][rows] for name in COLUMNS}, self.index, copy=False
        )
        table.attrs = indicator_attrs(self.indicators or self.lone_indicator, self.model.additive)
        return table

    def adding(self, learner: CrossFitted | None, **attributes: Any) -> Analysis:
        """Add what was fitted before the model: a learner, and attributes of the weights."""
        return replace(self, description=self.description.adding(attributes), learner=learner)
