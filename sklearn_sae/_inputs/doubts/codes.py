"""Codes for "missing", such as 99999 or -999, that were left among the numbers.

A value is taken for one if it is written like a code and stands apart from the rest of
its column. A top code does not: the column runs right up to it.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..._core.arrays import Floats
from ..._utils.messages import count, listing, warn
from ...exceptions import MissingCodeWarning

_MOST_PEELED = 6  # Different codes at one end of a column.
_LONG_NINES = tuple(10.0**digits - 1 for digits in range(5, 11))
_MARGIN_OF_ERROR = 1.645  # The American Community Survey's, in standard errors.


def _known_codes() -> dict[float, float]:
    """Map each code, also as float32 holds it, to the number that was typed."""
    codes = {8.0, 9.0, *(-float(digit) for digit in range(1, 10))}
    for digits in range(2, 16):
        nines = 10**digits - 1
        sizes = [nines, nines - 1, nines - 2, nines - 3, nines // 9 * 8, nines // 9 * 7]
        sizes += [nines / 10, nines / 100] if digits > 2 else []
        codes |= {sign * float(size) for size in sizes for sign in (1, -1)}
        codes |= {-float(nines // 9 * digit) for digit in range(1, 10) if digits > 2}
    # The limits of 16-bit and 32-bit integers, which databases and rasters use.
    codes |= {-32768.0, -32767.0, 32767.0, 65535.0, -2147483648.0, 2147483647.0}
    single = {float(np.float32(code)): code for code in sorted(codes, key=abs)}
    return {held: code for held, code in single.items() if held % 1000} | {c: c for c in codes}


_CODES = _known_codes()


@dataclass(frozen=True)
class Extremes:
    """What the search needs of a column. Those of its parts add up with ``+``."""

    n: int = 0  # these four describe the values that are not set apart
    total: float = 0.0
    low: float = math.inf
    high: float = -math.inf
    apart: Mapping[float, int] = field(default_factory=dict)  # counts of the codes at the ends
    inner: Mapping[float, int] = field(default_factory=dict)  # and of long nines within

    @property
    def ends(self) -> tuple[float, float]:
        """The least and the greatest of all values."""
        return min([self.low, *self.apart]), max([self.high, *self.apart])

    def __add__(self, other: Extremes) -> Extremes:
        return Extremes(
            self.n + other.n,
            self.total + other.total,
            min(self.low, other.low),
            max(self.high, other.high),
            Counter(self.apart) + Counter(other.apart),
            Counter(self.inner) + Counter(other.inner),
        )


def summarize(values: Floats) -> Extremes:
    """Describe a column of finite numbers, in three passes unless it ends in a code."""
    if not len(values):
        return Extremes()
    low, high, apart = float(values.min()), float(values.max()), {}
    for _ in range(2 * _MOST_PEELED):
        end = high if high in _CODES else low
        if end not in _CODES:
            break
        others = values[values != end]
        apart[end], values = len(values) - len(others), others
        if not len(values):
            return Extremes(apart=apart)
        low, high = float(values.min()), float(values.max())
    inner = {}
    for code in _LONG_NINES:
        if low < code < high and (found := np.count_nonzero(values == code)):
            inner[code] = int(found)
    return Extremes(len(values), float(values.sum()), low, high, apart, inner)


def summarize_columns(x: Floats) -> list[Extremes]:
    """Describe each row of (q, n), without a pass of its own for most."""
    if not x.size:
        return [Extremes()] * len(x)
    ends = zip(x.min(axis=1).tolist(), x.max(axis=1).tolist(), x.sum(axis=1).tolist(), strict=True)
    return [
        summarize(x[j])
        if low in _CODES or high in _CODES or high > _LONG_NINES[0]
        else Extremes(x.shape[1], total, low, high)
        for j, (low, high, total) in enumerate(ends)
    ]


def _stands_apart(code: float, found: int, mean: float, near: float, far: float) -> bool:
    """Judge ``found`` values from ``code`` outwards, beside a column from ``near`` to ``far``."""
    gap, reach, back = abs(code - near), abs(near - mean), abs(mean - far)
    if not reach or not back:
        return False
    # Amounts that cannot be negative need no gap in proportion to their spread.
    if code < 0 <= near and (code <= -77 or (found > 1 and (gap >= 5 or mean > -50 * code))):
        return True
    if gap <= max(reach, 1.0):
        return False
    # In a tail like Pareto's, the chance that k values all lie r times as far out as the
    # next falls like r^-k. The more skewed the column, the less a gap says.
    return found * math.log1p(gap / reach) > 1.2 + math.log1p(reach / back)


def suspect_codes(column: Extremes) -> dict[float, int]:
    """Return the values that look like codes, with their counts."""
    if column.n < 5 or not (column.apart or column.inner):
        return {}
    suspects: Counter[float] = Counter()
    n, total, low, high = column.n, column.total, column.low, column.high
    waiting = dict(column.apart)
    # From the inside out: a value that does not stand apart joins the column.
    for code in sorted(waiting, key=lambda value: max(value - high, low - value)):
        above = code > high
        beyond = sum(
            k for value, k in waiting.items() if (value >= code if above else value <= code)
        )
        near, far = (high, low) if above else (low, high)
        outside = above or code < low
        if outside and (
            any((value > high) == above for value in suspects)
            or _stands_apart(code, beyond, total / n, near, far)
        ):
            suspects[code] = waiting[code]
        else:
            n, total = n + waiting[code], total + code * waiting[code]
            low, high = min(low, code), max(high, code)
    for code, found in (Counter(column.inner) + Counter(waiting)).items():
        # A top code has nothing above it, and amounts heap at 100,000 and not at 99,999.
        if (
            code in _LONG_NINES
            and code < high
            and found >= max(2, 1e-4 * n)
            and code not in suspects
        ):
            suspects[code] = found
    # A scale from -9 to 9 has both ends.
    return {_CODES[c]: found for c, found in suspects.items() if abs(c) > 9 or -c not in waiting}


def codes_among_variances(variance: Floats) -> dict[float, int]:
    """Return the codes in a column of variances, which may have been squared on the way."""
    suspects = suspect_codes(summarize(variance))
    for factor in (1.0, _MARGIN_OF_ERROR, 1.96):
        if suspects or not len(variance) or variance.max() < 1e3:
            break
        errors = np.sqrt(np.maximum(variance, 0.0)) * factor
        whole = errors.round()
        errors = np.where(np.abs(errors - whole) < 1e-12 * whole, whole, errors)
        # Squaring lost the sign, and some codes are known only with theirs.
        suspects = suspect_codes(summarize(errors)) or suspect_codes(summarize(-errors))
    return suspects


def warn_of_codes(found: Mapping[str, Mapping[float, int]]) -> None:
    """Give one warning for all columns. The keys say where, such as ``"y"``."""
    places = [
        f"{name} has "
        + " and ".join(f"{code:.15g} in {count(rows, 'row')}" for code, rows in codes.items())
        for name, codes in found.items()
        if codes
    ]
    if places:
        warn(
            MissingCodeWarning,
            f"{listing(places, quoted=False)}. That looks like a code for a missing value, but is "
            "used as a number and can spoil every estimate. If it is a code, fill in these values "
            "or remove the rows; read_csv's na_values turns codes into NaN.",
        )


def without_rounding_noise(variance: Floats, y: Floats) -> Floats:
    """Set to 0 the variances that are the rounding error of a zero, such as 1e-33."""
    known = np.isfinite(variance) & np.isfinite(y)
    if not known.any():
        return variance
    size = min(variance[known].max(), np.mean(y[known] ** 2))
    return np.where(np.abs(variance) <= 1e-14 * size, 0.0, variance)
