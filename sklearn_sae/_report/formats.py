"""Numbers and labels as a reader sees them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

MISSING = "–"


@dataclass(frozen=True)
class NumberFormat:
    """How one quantity is written. Negative ``decimals`` round to tens, hundreds and so on."""

    percent: bool
    decimals: int

    @classmethod
    def of(cls, estimates: pd.DataFrame, percent: bool) -> NumberFormat:
        """Stop at the digit that is a third to a thirtieth of the better areas' root MSE."""
        errors = np.sqrt(estimates["mse"].to_numpy(float))
        errors = errors[np.isfinite(errors) & (errors > 0)]
        size = np.nan_to_num(np.abs(estimates["estimate"].to_numpy(float)), posinf=0).max() or 1.0
        step = max(np.quantile(errors, 0.25) / 3, 1e-8 * size) if len(errors) else size / 100
        decimals = -int(np.floor(np.log10(step * (100 if percent else 1))))
        return cls(percent, max(decimals, 0) if percent else decimals)

    def finer(self, sums: pd.DataFrame) -> NumberFormat:
        """Allow one more digit for regions or the whole, if they are that much more precise."""
        more = NumberFormat.of(sums, self.percent).decimals > self.decimals
        return NumberFormat(self.percent, self.decimals + more)

    def rounded(self, values: Any) -> Any:
        return np.round(values, self.decimals + 2 * self.percent) + 0.0

    def __call__(self, value: float) -> str:
        if np.isnan(value):
            return MISSING
        shown = round(float(value) * (100 if self.percent else 1), self.decimals) + 0.0
        text = f"{shown:,.{max(self.decimals, 0)}f}".replace("-", "−").replace("inf", "∞")
        return text + "%" * self.percent

    def range(self, lower: float, upper: float) -> str:
        if np.isnan(lower) or np.isnan(upper):
            return MISSING
        return " to ".join(dict.fromkeys([self(lower), self(upper)]))

    @property
    def excel(self) -> str:
        return "#,##0" + ("." + "0" * self.decimals) * (self.decimals > 0) + "%" * self.percent


def share(value: float) -> str:
    return f"{100 * value:.10g}%"


def text_of(label: Any) -> str:
    """Write an area's, a region's or a period's label."""
    if isinstance(label, tuple):
        return ", ".join(map(text_of, label))
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return label.date().isoformat()
    if isinstance(label, float) and label.is_integer():
        return f"{label:.0f}"
    return str(label)


def heading_of(name: Any, default: str) -> str:
    """Turn a column's name into a heading."""
    text = default if name is None else str(name).replace("_", " ")
    return text[:1].upper() + text[1:]


def series_of(words: list[str], most: int = 12) -> str:
    """Write ``a, b and c``."""
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
