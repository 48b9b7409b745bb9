"""The indicators, as functions of sorted incomes and their shares of the people.

The poverty measures are those of Foster, Greer and Thorbecke (1984).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Floats, divide, row_dot

MEANS = ("mean", "head_count", "poverty_gap", "poverty_severity")
RATIOS = ("gini", "quintile_share")
FIFTH = 0.2
TIE = 1e-10  # A cumulative share this near to a quantile's level is taken to equal it.
# Where the bottom fifth has nothing, the quintile share would have no finite expectation.
MAX_QUINTILE_SHARE = 1000.0


@dataclass(frozen=True)
class SortedRows:
    """Incomes (B, R, N) that ascend along the last axis, and their shares of each row's people."""

    y: Floats
    share: Floats

    @classmethod
    def of(cls, y: Floats, share: Floats) -> SortedRows:
        """Sort (B, R, N), whose shares are (R, N)."""
        order = np.argsort(y, axis=-1)
        order += np.arange(0, share.size, share.shape[1])[:, None]
        share = share.take(order)
        order += np.arange(0, y.size, y[0].size)[:, None, None]
        return cls(y.take(order), share)

    @cached_property
    def cumulative(self) -> Floats:
        return np.cumsum(self.share, axis=-1)


@dataclass(frozen=True)
class Indicator:
    """One of ``MEANS`` or ``RATIOS``, a ``"quantile"`` or a user's ``"function"``."""

    kind: str
    line: float = np.nan
    level: float = np.nan
    function: Callable[[Floats, Floats], Any] | None = None

    @property
    def is_mean(self) -> bool:
        """Whether it is the mean of a value that each unit has, and so adds up."""
        return self.kind in MEANS

    @property
    def uses_line(self) -> bool:
        return self.kind in MEANS[1:]

    def unit_values(self, y: Floats) -> Floats:
        """Return what is averaged, for one of ``MEANS``."""
        if self.kind == "mean":
            return y
        if self.kind == "head_count":
            return (y < self.line).astype(float)
        gap = np.maximum(1 - y / self.line, 0.0)
        return gap if self.kind == "poverty_gap" else gap * gap

    def bounds(self, floor: float) -> tuple[float, float]:
        """Return its range, for incomes of at least ``floor``."""
        if self.kind in ("head_count", "gini"):
            return 0.0, 1.0
        if self.uses_line:
            return 0.0, float(self.unit_values(np.array(floor)))
        if self.kind == "quintile_share":
            return 1.0, MAX_QUINTILE_SHARE
        return -np.inf if self.kind == "function" else floor, np.inf

    def ratio_weights(self, share: Floats, cumulative: Floats) -> tuple[Floats, Floats]:
        """Return the weights of sorted incomes above and below the line of one of ``RATIOS``.

        A unit that straddles the edge of a fifth is split.
        """
        if self.kind == "gini":
            return share * (2 * cumulative - share - 1), share
        top = np.clip(cumulative - (1 - FIFTH), 0.0, share)
        return top, np.clip(FIFTH - (cumulative - share), 0.0, share)

    def ratio(self, top: Floats, bottom: Floats) -> Floats:
        """Divide, staying in range where the bottom is 0 or less."""
        low, high = self.bounds(0.0)
        bottom = np.maximum(bottom, np.abs(top) / high)
        return np.maximum(divide(top, bottom, low), low)

    def of_rows(self, y: Floats, weight: Floats) -> Floats:
        """Evaluate on each sorted row of (..., R, N), with ``weight`` (R, N) or (N,)."""
        if self.function is not None:
            weight = np.broadcast_to(weight, y.shape)
            # Copies, since a function may sort or scale its arguments in place.
            results = [
                self.call(y[row].copy(), weight[row].copy()) for row in np.ndindex(y.shape[:-1])
            ]
            return np.reshape(results, y.shape[:-1])
        share = weight / weight.sum(axis=-1, keepdims=True)
        if self.is_mean:
            return row_dot(self.unit_values(y), share)
        cumulative = np.cumsum(share, axis=-1)
        if self.kind in RATIOS:
            return self.ratio(*(row_dot(y, w) for w in self.ratio_weights(share, cumulative)))
        places = ((cumulative[..., :-1] < self.level + tie).sum(axis=-1) for tie in (-TIE, TIE))
        lower, upper = (y[..., np.arange(y.shape[-2]), place] for place in places)
        return (lower + upper) / 2

    def of_sorted(self, rows: SortedRows, people: Floats) -> Floats:
        """Return (B, R) one that is no mean, for rows of (R,) people. Shares may be 0."""
        y, share = rows.y, rows.share
        if self.function is not None:
            weight, real = share * people[:, None], share > 0
            results = [
                self.call(y[i][real[i]], weight[i][real[i]]) for i in np.ndindex(y.shape[:2])
            ]
            return np.reshape(results, y.shape[:2])
        if self.kind in RATIOS:
            return self.ratio(*(row_dot(y, w) for w in self.ratio_weights(share, rows.cumulative)))
        places = [np.argmax(rows.cumulative >= self.level + tie, axis=-1) for tie in (-TIE, TIE)]
        return np.take_along_axis(y, np.stack(places, axis=-1), -1).mean(axis=-1)

    def call(self, y: Floats, weight: Floats) -> float:
        """Call the user's function, and insist on one number."""
        assert self.function is not None
        result = self.function(y, weight)
        try:
            return float(np.asarray(result, dtype=float).item())
        except (TypeError, ValueError):
            name = getattr(self.function, "__name__", repr(self.function))
            raise TypeError(
                f"The indicator {name} must return one number for f(values, weights), and "
                f"returned a {type(result).__name__}. Give each number a function of its own."
            ) from None


def gini_influence(y: Floats, cumulative: Floats, income_below: Floats, gini: Floats) -> Floats:
    """Return the Gini's influence times the mean income, up to a constant.

    ``cumulative`` and ``income_below`` are running sums of shares and of shares times incomes.
    """
    return y * (2 * cumulative - 1 - gini) - 2 * income_below


def quintile_influence(y: Floats, low: Floats, high: Floats, ratio: Floats) -> Floats:
    """Return the quintile share's influence times the bottom fifth's income, up to a constant.

    ``low`` and ``high`` are the incomes at which the outer fifths end.
    """
    return np.maximum(y - high, 0.0) + ratio * np.maximum(low - y, 0.0)
