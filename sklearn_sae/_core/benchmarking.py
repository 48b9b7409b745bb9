"""Moving domains until their regions' means meet targets.

The three directions are those of Rao and Molina (2015), section 6.4.6: ratio and difference
benchmarking, and the least squares move of Wang, Fuller and Qu (2008).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .arrays import Floats, Ints, divide

METHODS = ("ratio", "difference", "mse")


@dataclass(frozen=True)
class RegionMeans:
    """C domains in R regions."""

    codes: Ints  # (C,)
    share: Floats  # (C,) adds up to 1 in each region

    @cached_property
    def matrix(self) -> Any:
        """Sparse (R, C), which takes the regions' means."""
        return csr_array((self.share, (self.codes, np.arange(len(self.codes)))))

    def direction(self, method: str, estimate: Floats, mse: Floats) -> Floats:
        """Return (C,) each domain's move for a unit move of its region; 0 if that is stuck."""
        shape = {"ratio": estimate, "difference": np.ones(len(mse)), "mse": self.share * mse}
        return divide(shape[method], (self.matrix @ shape[method])[self.codes])

    def meet(self, values: Floats, target: Floats, direction: Floats, bounds: Floats) -> Floats:
        """Move ``values`` (C, n) to the means ``target`` (R, n), as far as ``bounds`` (2, C) allow.

        A domain that reaches a bound stays there, and the others make up for it.
        """
        low, high = bounds[..., None]
        free = direction[:, None]
        for _ in range(len(values) + 1):  # Every round but the last stops another domain.
            step = divide(target - self.matrix @ values, self.matrix @ free)
            moved = values + free * step[self.codes]
            values = np.clip(moved, low, high)
            stopped = values != moved
            if not (stopped & (free != 0)).any():
                break
            free = np.where(stopped, 0.0, free)
        return values


def rescaled_interval(
    ends: Floats, before: tuple[Floats, Floats], after: tuple[Floats, Floats], quantile: float
) -> Floats:
    """Carry ``ends`` (2, C) from one (estimate, MSE) to another, at as many root MSEs.

    An interval of no width has no such number, and takes the normal ``quantile``.
    """
    reach = divide(ends - before[0], np.sqrt(before[1]))
    reach = np.where(before[1] > 0, reach, [[-quantile], [quantile]])
    return after[0] + reach * np.sqrt(after[1])


def rate_variance_ratio(before: Floats, after: Floats, bounds: Floats) -> Floats:
    """Return (C,) how ``p (1 − p)`` changes as a quantity between two bounds moves; else 1.

    An outside target says what the rates really are, and a rate's error grows with it.
    """
    between = np.isfinite(bounds).all(axis=0)
    low, high = np.where(between, bounds, 0.0)
    old, new = ((p - low) * (high - p) for p in (before, after))
    return np.where(between, np.clip(divide(new, old, 1.0), 0.5, 4.0), 1.0)
