"""What a fit works from: its arguments as checked arrays, sorted by area."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._core.arrays import Floats, Groups, Ints, Mask
from .._core.design import Design, ReplicateWeights
from .areas import Areas
from .gaps import Gaps
from .population.census import Census
from .sample.covariates import Encoding
from .sample.domains import PanelDomains
from .sample.features import Features

LEARNER_COLUMN = "learner"


@dataclass(frozen=True, eq=False)
class FitInputs:
    """A sample of n rows in use: units, or one row for each sampled area."""

    features: Features
    encoding: Encoding
    areas: Areas  # with the sample's means where the population has none
    groups: Groups
    rows: Ints  # (n,) where each came from in X
    x: Floats  # (q, n) the encoded covariates, and last a learner's prediction if any
    y: Floats  # (n,)
    weight: Floats  # (n,) calibrated, if any such are at hand
    design_weight: Floats | None  # (n,) sample_weight
    has_labels: bool
    has_population: bool
    outside: Floats  # (A,) how far the means lie beyond the sample's range, in such ranges
    panel: PanelDomains | None = None  # set if the "areas" are areas by periods
    census: Census | None = None  # the population's rows; area rows may be their own
    design: Design | None = None
    replicates: ReplicateWeights | None = None
    household: Floats | None = None  # (n,) the people who share each row's y
    calibrated: Mask | None = None  # (D,) where `weight` is known to be calibrated
    sampling_variance: Floats | None = None
    effective_size: Floats | None = None
    exposure: Floats | None = None  # (D,) the people at risk, or the expected count
    region: Ints | None = None  # (A,) each area's, for the model that has region effects
    gaps: Gaps = field(default_factory=Gaps)
    doubted: bool = False  # whether a column has had a warning of codes, or of being far off

    @property
    def area_rows(self) -> bool:
        marks = self.sampling_variance, self.effective_size, self.exposure
        return any(mark is not None for mark in marks)

    @property
    def weight_column(self) -> bool:
        """Whether ``weight`` came from a column of X."""
        return self.features.weight_place is not None and self.has_labels

    @property
    def start_weight(self) -> Floats:
        """(n,) the design weights or, failing those, ``weight``."""
        return self.weight if self.design_weight is None else self.design_weight

    @property
    def clustered(self) -> bool:
        return self.design is not None and self.design.clustered

    @property
    def calibration_columns(self) -> Floats:
        """The rows of ``x`` that the weights may meet. An earlier step knew of no learner."""
        return self.x[:-1] if self.has_learner and self.weight_column else self.x

    @property
    def has_learner(self) -> bool:
        return len(self.x) > sum(self.encoding.widths)

    @property
    def titles(self) -> list[Any]:
        """(q,) what messages call the rows of ``x``."""
        return self.encoding.titles + [LEARNER_COLUMN] * self.has_learner

    @property
    def coef_names(self) -> list[str]:
        return self.encoding.names + [LEARNER_COLUMN] * self.has_learner

    def in_row_order(self, values: Floats) -> Floats:
        """Undo the sorting of (n,), with 0 for the rows that were left out."""
        result = np.zeros(self.features.table.n_rows)
        result[self.rows] = values
        return result
