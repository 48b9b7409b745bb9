"""A census reduced to bins of its fitted values, in sums that add up across chunks.

The bins' edges are fixed before the census is read and only occupied bins are stored, so
one pass is enough, and neither the order of the rows nor an outlier changes anything.
Our own reduction, in place of the simulated censuses of Molina and Rao (2010).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from ..arrays import Floats, Groups, Ints, Mask, divide

SMALL_AREA = 200  # Areas of at most so many units keep their rows, and are simulated.
DEGREE = 2  # Of the polynomial in the fitted value by which the coefficients' error acts.
_BIN_BITS = 32  # A key is the area's number, followed by so many bits for the bin.
_MIDDLE_BIN = 2 ** (_BIN_BITS - 1)


@dataclass(frozen=True)
class Bins:
    """Sums over some rows of a census. ``M`` bins are occupied, and ``m`` rows are kept."""

    keys: Ints  # (M,) ascending
    sums: Floats  # (3, M) of people, of people times position, and of squared household sizes
    units: Floats  # (A,)
    cross: Floats  # (A, DEGREE + 1, q) of people times powers of the bin's number times x
    row_area: Ints  # (m,) of the rows in areas that are small so far
    rows: Floats  # (3, m) their positions, household sizes and unit counts

    def __add__(self, other: Bins) -> Bins:
        units = self.units + other.units
        keys, sums = _add_by_key(
            np.append(self.keys, other.keys), np.hstack([self.sums, other.sums])
        )
        area, rows = np.append(self.row_area, other.row_area), np.hstack([self.rows, other.rows])
        kept = units[area] < SMALL_AREA + 0.5
        return Bins(keys, sums, units, self.cross + other.cross, area[kept], rows[:, kept])


def _add_by_key(keys: Ints, values: Floats) -> tuple[Ints, Floats]:
    order = np.argsort(keys, kind="stable")  # Which merges sorted runs in linear time.
    keys = keys[order]
    starts = np.flatnonzero(np.diff(keys, prepend=-1))
    return keys[starts], np.add.reduceat(values.take(order, axis=1), starts, axis=1)


@dataclass(frozen=True)
class Binning:
    """The rule that bins a unit by its *position*, ``(x - centre) slopes``."""

    n_areas: int
    centre: Floats  # (q,)
    slopes: Floats  # (q,)
    width: float

    def __call__(self, area: Ints, x: Floats, count: Floats | None, size: Floats | None) -> Bins:
        """Reduce rows in ``area`` (m,) with ``x`` (q, m), of ``count`` units of ``size`` people."""
        area, ones = area.astype(np.int64, copy=False), np.ones(len(area))
        count, size = ones if count is None else count, ones if size is None else size
        x = np.subtract(x.T, self.centre, order="C")
        position, people = x @ self.slopes, count * size
        number = np.clip(np.rint(position / self.width), 1 - _MIDDLE_BIN, _MIDDLE_BIN - 1)

        values = np.stack([people, people * position, people * size])
        keys, sums = self._add_up(area, number.astype(np.int64), values)
        terms = DEGREE + 1
        powers = people[:, None] * np.vander(number, terms, increasing=True)
        places = area[:, None] * terms + np.arange(terms)
        spread = csc_array(
            (powers.ravel(), places.ravel(), np.arange(len(area) + 1) * terms),
            shape=(self.n_areas * terms, len(area)),
        )
        cross = (spread @ x).reshape(self.n_areas, terms, len(self.slopes))
        units = np.bincount(area, count, self.n_areas).astype(float)
        kept = np.flatnonzero((units[area] < SMALL_AREA + 0.5) & (people > 0))
        rows = np.stack([position[kept], size[kept], count[kept]])
        return Bins(keys, sums, units, cross, area[kept], rows)

    @staticmethod
    def _add_up(area: Ints, number: Ints, values: Floats) -> tuple[Ints, Floats]:
        if not len(area):
            return area, values
        first, lowest = area.min(), number.min()
        span = number.max() - lowest + 1
        if (area.max() - first + 1) * span > 8 * len(area):
            keys, sums = _add_by_key((area << _BIN_BITS) + number + _MIDDLE_BIN, values)
            return keys[sums[0] > 0], sums[:, sums[0] > 0]
        slot = (area - first) * span + (number - lowest)
        sums = np.stack([np.bincount(slot, row) for row in values])
        used = np.flatnonzero(sums[0] > 0)
        return ((used // span + first) << _BIN_BITS) + used % span + lowest + _MIDDLE_BIN, sums[
            :, used
        ]


@dataclass(frozen=True)
class Profiles:
    """How the fitted values are spread in each of the ``A`` areas that the census has."""

    listed: Mask  # which of all the areas those are
    groups: Groups  # the bins of each area
    centre: Floats  # (A,) mean position
    offset: Floats  # (M,) each bin's mean position, less its area's
    share: Floats  # (M,) of the area's people
    square: Floats  # (M,) summed squared shares of the bin's units
    units: Floats  # (A,)
    people: Floats  # (A,)
    mean_x: Floats  # (A, q) about the binning's centre
    # An error b in the slopes moves an area by mean_x b, and bends it by patterns times the next.
    patterns: Floats  # (DEGREE, M) polynomials, orthonormal within each area
    coef_gradients: Floats  # (A, DEGREE, q)
    unit_start: Ints  # (A + 1,) where each area's units begin; it has none unless small
    unit_offset: Floats
    unit_size: Floats

    @classmethod
    def of(cls, bins: Bins) -> Profiles:
        counts = np.bincount(bins.keys >> _BIN_BITS, minlength=len(bins.units))
        listed = counts > 0
        groups = Groups(counts[listed])
        people = groups.sum(bins.sums[0])
        total = groups.spread(people)
        share = bins.sums[0] / total
        centre, offset = groups.centre(bins.sums[1] / bins.sums[0], share)
        cross = bins.cross[listed] / people[:, None, None]
        number = ((bins.keys & (2**_BIN_BITS - 1)) - _MIDDLE_BIN).astype(float)
        patterns, coef_gradients = _polynomials(number, share, groups, cross)
        area, (position, size) = _whole_units(bins)
        area = (np.cumsum(listed) - 1)[area]
        return cls(
            listed=listed,
            groups=groups,
            centre=centre,
            offset=offset,
            share=share,
            square=bins.sums[2] / total**2,
            units=bins.units[listed],
            people=people,
            mean_x=cross[:, 0],
            patterns=patterns,
            coef_gradients=coef_gradients,
            unit_start=np.searchsorted(area, np.arange(len(people) + 1)),
            unit_offset=position - centre[area],
            unit_size=size,
        )

    def bins_of(self, areas: Ints) -> tuple[Groups, Ints]:
        """Return the groups of some areas' bins, and the places of those bins."""
        part = Groups(self.groups.counts[areas])
        first = part.spread(self.groups.starts[areas] - part.starts)
        return part, first + np.arange(len(first))


def _polynomials(
    number: Floats, share: Floats, groups: Groups, cross: Floats
) -> tuple[Floats, Floats]:
    """Return each area's orthonormal polynomials of degree 1 and 2, and their means with x."""
    mean, linear = groups.centre(number, share)
    variance, square = groups.centre(linear**2, share)
    skew = divide(groups.sum(share * square * linear), variance)
    patterns = np.stack([linear, square - groups.spread(skew) * linear])
    length = np.sqrt(groups.sum(share * patterns**2))
    inverse = divide(groups.counts > np.arange(1, DEGREE + 1)[:, None], length)

    mean, variance, skew = mean[:, None], variance[:, None], skew[:, None]
    first = cross[:, 1] - mean * cross[:, 0]
    second = cross[:, 2] - (2 * mean + skew) * first - (mean**2 + variance) * cross[:, 0]
    return patterns * groups.spread(inverse), np.stack([first, second], 1) * inverse.T[..., None]


def _whole_units(bins: Bins) -> tuple[Ints, Floats]:
    """Expand the kept rows to units, in an order that the census's own does not affect."""
    position, size, count = bins.rows
    fractional = np.bincount(bins.row_area, np.abs(count - np.rint(count)), len(bins.units)) > 1e-6
    repeats = np.where(fractional[bins.row_area], 0, np.rint(count)).astype(int)
    # Equal covariates may get positions that differ in the last digit.
    rounded = np.round(divide(position, np.abs(position).max(initial=0.0)), 8)
    order = np.lexsort((size, rounded, bins.row_area))
    order = np.repeat(order, repeats[order])
    return bins.row_area[order], bins.rows[:2, order]
