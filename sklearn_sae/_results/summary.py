"""Reports that read as text and as HTML."""

from __future__ import annotations

import html
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .coefficients import Coefficients
from .layout import added_levels, area_labels

_TITLES = {
    "aic": "AIC",
    "bic": "BIC",
    "log_likelihood": "Log-likelihood",
    "mse": "MSE",
    "morans_i": "Moran's I",
}
_SMALLEST_P_VALUE = 0.0001


def _format(value: Any, name: Any, digits: int) -> str:
    """Write a number without an exponent, unless that would take a row of zeros."""
    if not isinstance(value, float | np.floating):
        return str(value)
    value = float(value)
    if np.isnan(value):
        return "-"
    if str(name).endswith("p_value"):
        return f"<{_SMALLEST_P_VALUE}" if value < _SMALLEST_P_VALUE else f"{value:.4f}"
    if value and not 1e-9 <= abs(value) < 1e15:
        return f"{value:.2g}"
    if abs(value) >= 10**digits:
        return f"{value:.0f}"
    return np.format_float_positional(value + 0.0, digits, fractional=False, trim="-")


def as_words(table: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """Return a table's entries as the text to print."""
    if isinstance(table, pd.DataFrame):
        texts = {name: [_format(each, name, 6) for each in table[name]] for name in table}
        return pd.DataFrame(texts, index=table.index)
    words = [_TITLES.get(name, name.capitalize().replace("_", " ")) for name in table.index]
    rows = [word.replace(" cv", " CV") for word in words]
    return pd.DataFrame({"": [_format(each, name, 7) for name, each in table.items()]}, index=rows)


class Report:
    """A title over named tables."""

    title: str

    def _sections(self) -> dict[str, pd.DataFrame | pd.Series]:
        raise NotImplementedError

    def _notes(self) -> list[str]:
        return []

    def __repr__(self) -> str:
        parts = [f"{self.title}\n{'=' * len(self.title)}"]
        parts += [textwrap.fill(f"- {note}", 88, subsequent_indent="  ") for note in self._notes()]
        for heading, table in self._sections().items():
            header = isinstance(table, pd.DataFrame)
            text = as_words(table).to_string(header=header)
            parts.append(f"{heading}\n{text if len(table) else 'None'}")
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        parts = [f"<h4>{html.escape(self.title)}</h4>"]
        parts += [f"<ul><li>{html.escape(note)}</li></ul>" for note in self._notes()]
        for heading, table in self._sections().items():
            header = isinstance(table, pd.DataFrame)
            text = as_words(table).to_html(header=header, border=0)
            parts.append(f"<h5>{html.escape(heading)}</h5>{text if len(table) else '<p>None</p>'}")
        # The classes stop notebooks from reading text between two dollar signs as LaTeX.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


@dataclass(frozen=True, repr=False, eq=False)
class Summary(Report):
    """What ``summary()`` returns."""

    title: str
    coefficients: pd.DataFrame
    statistics: pd.Series

    @classmethod
    def of(
        cls, title: str, terms: Coefficients, statistics: dict[str, Any], estimates: pd.DataFrame
    ) -> Summary:
        coef, std_error = terms.estimate, terms.std_error
        with np.errstate(divide="ignore", invalid="ignore"):
            z = coef / std_error
        coefficients = pd.DataFrame(
            {"estimate": coef, "std_error": std_error, "z": z, "p_value": 2 * ndtr(-np.abs(z))},
            index=terms.names,
        )
        areas, n = area_labels(estimates.index), estimates["n"]
        sampled = areas[estimates["direct"].notna() | (n > 0)]
        counts = {"areas": len(areas.unique()), "sampled_areas": len(sampled.unique())}
        if "period" in added_levels(estimates.index):
            counts["periods"] = len(estimates.index.unique("period"))
        elif n.notna().all():
            counts["units"] = int(n[~areas.duplicated()].sum())
        precision = {"median_cv": float(estimates["cv"].median())}
        if "indicator" in added_levels(estimates.index):
            medians = estimates["cv"].groupby(level="indicator", sort=False).median()
            precision |= {f"median_cv ({name})": float(cv) for name, cv in medians.items()}
        return cls(title, coefficients, pd.Series(counts | statistics | precision, dtype=object))

    def _left_out(self) -> pd.Series:
        return self.coefficients["std_error"].isna() & (self.coefficients["estimate"] == 0)

    def _notes(self) -> list[str]:
        names = self.coefficients.index[self._left_out()]
        if not len(names):
            return []
        return [
            "Held at 0, as a reference level or because the other covariates imply it: "
            f"{', '.join(map(str, names))}."
        ]

    def _sections(self) -> dict[str, pd.DataFrame | pd.Series]:
        fit = {"Fit": printed_statistics(self.statistics)}
        if self.coefficients.empty:
            return fit
        return {"Coefficients": self.coefficients[~self._left_out()]} | fit


def printed_statistics(statistics: pd.Series) -> pd.Series:
    """Leave out the median CV that mixes indicators, where each has its own."""
    mixed = statistics.index.str.startswith("median_cv (").any()
    return statistics.drop("median_cv") if mixed else statistics
