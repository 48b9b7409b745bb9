"""The global minima of a batch of smooth surfaces over two coordinates.

Evaluating all the surfaces at points that they share is a matrix product, and far
cheaper than following each along a path of its own. So each is interpolated on the
Chebyshev nodes of a shared tile, and Newton's method runs on the polynomial.
A numerical search of our own, for the likelihood of the two-fold model.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Protocol, Self

import numpy as np
from numpy.polynomial import chebyshev

from ..arrays import Floats, Ints, Mask

_MINIMA = 3  # Local minima of the coarse grid that are refined, for each surface.
_MAX_STEPS = 80
_MAX_MOVES = 100
_LAST_STEP = 1e-6  # Convergence is quadratic, so 1e-12 is left.
_DIGITS = 25.0  # The logarithm of the interpolation's relative accuracy.


class Surfaces(Protocol):
    """``B`` surfaces whose singularities lie about pi off both real axes."""

    def take(self, rows: Ints) -> Self:
        """Return some of the surfaces."""

    def values(self, first: Floats, second: Floats) -> Floats:
        """Return (2, B, T, L) their heights on a grid, and any smooth by-product."""


@dataclass(frozen=True)
class Tile:
    """A rectangle with corners ``low`` and ``high``, each (2,)."""

    low: Floats
    high: Floats

    def nodes(self, axis: int) -> Floats:
        half = (self.high[axis] - self.low[axis]) / 2
        order = max(int(np.ceil(_DIGITS / np.arcsinh(np.pi / half))), 5)
        return self.low[axis] + half * (1 + _rule(order)[0])


@dataclass(frozen=True)
class Minima:
    """The lowest point of each surface."""

    point: Floats  # (B, 2)
    height: Floats  # (B,)
    by_product: Floats  # (B,)

    def open_ended(self, tile: Tile, top: Floats) -> Mask:
        """Mark points on an edge of the tile that is no edge of the domain, 0 to ``top``."""
        below = (self.point == tile.low) & (tile.low > 0)
        return (below | (self.point == tile.high) & (tile.high < top)).any(axis=1)


@cache
def _rule(order: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the nodes, and the maps from values to Chebyshev terms to powers to derivatives."""
    nodes = -np.cos(np.linspace(0, np.pi, order))
    powers = np.zeros((order, order))
    for degree in range(order):
        powers[: degree + 1, degree] = chebyshev.cheb2poly(np.eye(degree + 1)[degree])
    slope = np.diag(np.arange(1.0, order), 1)
    derivatives = np.hstack([np.eye(order), slope, slope @ slope])
    return nodes, np.linalg.inv(chebyshev.chebvander(nodes, order - 1)), powers, derivatives


def _jets(coef: Floats, at: Floats) -> Floats:
    """Return (B, 3, 3) the derivatives of polynomials, up to the second in each coordinate."""
    first, second = (
        (np.vander(x, order, increasing=True) @ _rule(order)[3]).reshape(-1, 3, order)
        for x, order in zip(at.T, coef.shape[1:], strict=True)
    )
    return first @ coef @ second.transpose(0, 2, 1)


def _direction(jets: Floats, at: Floats) -> Floats:
    """Return (B, 2) Newton's step, turned downhill and along any edge that blocks it."""
    slope, bend, twist = jets[:, [1, 0], [0, 1]], jets[:, [2, 0], [0, 2]], jets[:, 1, 1]
    least = bend.mean(axis=1) - np.hypot((bend[:, 0] - bend[:, 1]) / 2, twist)
    floor = 1e-13 * np.abs(bend).sum(axis=1) + 1e-100
    lifted = bend + (np.maximum(-2 * least, 0) + floor)[:, None]
    determinant = np.maximum(lifted.prod(axis=1) - twist**2, floor**2)
    step = (twist[:, None] * slope[:, ::-1] - lifted[:, ::-1] * slope) / determinant[:, None]

    on_edge = np.abs(at) == 1
    pressed = on_edge & (slope * at < 0)
    blocked = pressed | on_edge & (step * at > 0) & ~pressed[:, ::-1]
    alone = np.where(blocked, 0.0, -slope / (np.abs(bend) + floor[:, None]))
    return np.where(blocked.any(axis=1, keepdims=True), alone, step)


def _descend(coef: Floats, start: Floats) -> Floats:
    """Minimize polynomials over the square from -1 to 1."""
    result, active, at = start.copy(), np.arange(len(start)), start
    jets, length = _jets(coef, at), np.ones(len(at))
    for _ in range(_MAX_STEPS):
        step = _direction(jets, at)
        with np.errstate(divide="ignore", invalid="ignore"):
            room = np.where(step == 0, np.inf, (np.sign(step) - at) / step)
        share = length * np.minimum(room.min(axis=1), 1.0)
        trial = np.where(room <= share[:, None], np.sign(step), at + share[:, None] * step)
        reached = _jets(coef, trial)
        close = np.abs(step).max(axis=1) <= _LAST_STEP
        better = close | (reached[:, 0, 0] <= jets[:, 0, 0])
        at, jets = (
            np.where(better[:, None], trial, at),
            np.where(better[:, None, None], reached, jets),
        )
        length = np.where(better, 1.0, length / 3)
        result[active] = at
        going = ~close & (length > 1e-8)
        if not going.any():
            break
        active, at, jets, length, coef = (part[going] for part in (active, at, jets, length, coef))
    return result


def minimize_on_tile(tile: Tile, values: Floats, start: Floats | None = None) -> Minima:
    """Minimize ``values`` (2, B, T, L) from the lowest node, or from ``start`` if that is lower."""
    (nodes, terms, powers, _), (nodes_2, terms_2, powers_2, _) = map(_rule, values.shape[2:])
    heights = values[0].reshape(values.shape[1], -1)
    row, column = np.unravel_index(heights.argmin(axis=1), values.shape[2:])
    level = values[:, np.arange(len(row)), row, column]
    # In two steps, so that the large entries of `powers` meet only the smallest terms.
    coef = powers @ (terms @ (values - level[..., None, None]) @ terms_2.T) @ powers_2.T
    at, half = np.column_stack([nodes[row], nodes_2[column]]), (tile.high - tile.low) / 2
    if start is not None:
        given = (start - tile.low) / half - 1
        at = np.where(_jets(coef[0], given)[:, :1, 0] < 0, given, at)
    at = _descend(coef[0], at)
    height, by_product = (level[j] + _jets(coef[j], at)[:, 0, 0] for j in range(2))
    return Minima(np.where(at == 1, tile.high, tile.low + half * (1 + at)), height, by_product)


def _local_minima(heights: Floats) -> tuple[Ints, Ints]:
    """Return the owners and the flat places of the lowest local minima of (B, T, L)."""
    walled = np.pad(heights, [(0, 0), (1, 1), (1, 1)], constant_values=np.inf)
    lowest = np.minimum(np.minimum(walled[:, 2:], walled[:, :-2]), walled[:, 1:-1])
    lowest = np.minimum(np.minimum(lowest[..., 2:], lowest[..., :-2]), lowest[..., 1:-1])
    minima = np.where(heights <= lowest, heights, np.inf).reshape(len(heights), -1)
    places = np.argsort(minima, axis=1, kind="stable")[:, :_MINIMA]
    owner, rank = np.nonzero(np.take_along_axis(minima, places, axis=1) < np.inf)
    return owner, places[owner, rank]


def minimize(surfaces: Surfaces, first: Floats, second: Floats) -> Minima:
    """Find each surface's global minimum on a coarse grid's span, which starts at (0, 0).

    Tiles lie on a fixed lattice, so a result does not depend on the rest of the batch.
    """
    heights = surfaces.values(first, second)[0]
    owner, place = _local_minima(heights)
    point = np.column_stack([first[place // len(second)], second[place % len(second)]])
    height, by_product = np.empty((2, len(owner)))
    top, moving = np.array([first[-1], second[-1]]), np.ones(len(owner), dtype=bool)
    for _ in range(_MAX_MOVES):
        rows = np.flatnonzero(moving)
        if not len(rows):
            break
        centres, member = np.unique(
            np.clip(point[rows].round(), 1, top - 1), axis=0, return_inverse=True
        )
        for index, centre in enumerate(centres):
            tile, some = Tile(centre - 1, centre + 1), rows[member.ravel() == index]
            values = surfaces.take(owner[some]).values(tile.nodes(0), tile.nodes(1))
            found = minimize_on_tile(tile, values, point[some])
            moving[some] = found.open_ended(tile, top) & (found.point != point[some]).any(axis=1)
            point[some], height[some], by_product[some] = (
                found.point,
                found.height,
                found.by_product,
            )
    best = np.lexsort((height, owner))[np.searchsorted(owner, np.arange(len(heights)))]
    return Minima(point[best], height[best], by_product[best])
