"""What ``diagnose`` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._results.summary import Report
from .._utils.messages import quote


@dataclass(frozen=True, repr=False, eq=False)
class Diagnostics(Report):
    """What :func:`diagnose` returns."""

    title: str
    areas: pd.DataFrame
    unit_residuals: np.ndarray | None
    normality: pd.DataFrame
    agreement: pd.Series
    explained_share: float
    outliers: pd.DataFrame
    precision: pd.DataFrame
    # Reports that were pickled without these take the defaults.
    verdicts: tuple[str, ...] = ()
    variance: pd.DataFrame | None = None
    extrapolated: pd.DataFrame | None = None
    spatial: pd.Series | None = None
    concerns: tuple[str, ...] = ()
    covariates: pd.DataFrame | None = None
    totals: pd.DataFrame | None = None
    shared: pd.DataFrame | None = None
    indicator: Any = None

    def _notes(self) -> list[str]:
        return list(self.verdicts)

    def _sections(self) -> dict[str, pd.DataFrame | pd.Series]:
        several = self.indicator is not None
        one, every = (
            (f", for {quote(self.indicator)}", ", for all indicators") if several else ("", "")
        )
        sections = {
            f"Sample against population{every}": self.covariates,
            "Model against survey totals": self.totals,
            f"Effects that areas share{every}": self.shared,
            f"Normality{every}": self.normality,
            f"Direct against model estimates{one}": self.agreement,
            f"Between-area variance{every}": pd.Series(
                {"share_explained_by_covariates": self.explained_share}
            ),
            f"Unit variance{every}": self.variance,
            f"Neighbours' area effects{every}": self.spatial,
            f"Outlying areas{one}": self.outliers,
            f"Extrapolated areas{one}": self.extrapolated,
            f"Areas within the CV threshold{one}": self.precision,
        }
        return {heading: table for heading, table in sections.items() if table is not None}
