"""An order of elimination that keeps a map's matrices sparse: nested dissection.

A strip of areas cuts the map in two, and each half is cut likewise. Eliminating the halves
before the strip costs about D^1.5 operations on small dense blocks, the fronts.
George (1973).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..arrays import Ints

_LEAF = 80  # Smaller blocks cost more in Python than they save in arithmetic.
_MAX_ENTRIES = 10**8


@dataclass(frozen=True)
class Front:
    """A dense block: some areas of its own, then the later ones that they touch."""

    own: slice  # in the order of elimination
    border: Ints  # likewise
    parent: int  # the front that inherits the border, or -1
    in_parent: Ints  # where the border lies in that front
    entries: Ints  # the matrix's stored entries that belong here
    places: Ints  # where they go in the flattened block

    @property
    def n_own(self) -> int:
        return self.own.stop - self.own.start

    @property
    def size(self) -> int:
        return self.n_own + len(self.border)


@dataclass(frozen=True)
class Plan:
    """How to factor any symmetric matrix of one pattern. No fronts means that it is diagonal."""

    order: Ints
    fronts: list[Front]  # each subtree in one run that ends with its root


def dissect(pattern: sparse.csr_array) -> Plan:
    """Plan for a symmetric pattern with a full diagonal; entries are numbered as it stores them."""
    n = pattern.shape[0]
    if pattern.nnz == n:
        return Plan(np.arange(n), [])
    parts: list[Ints] = []
    children: list[list[int]] = []
    _split(pattern, np.arange(n), parts, children)
    order = np.concatenate(parts)
    stops = np.cumsum([len(part) for part in parts])

    rank = np.argsort(order)
    rows, columns = np.repeat(rank, np.diff(pattern.indptr)), rank[pattern.indices]
    owner = np.repeat(np.arange(len(parts)), np.diff(stops, prepend=0))[np.minimum(rows, columns)]
    cuts = np.cumsum(np.bincount(owner))[:-1]
    owned = np.split(np.argsort(owner, kind="stable"), cuts)

    members: list[Ints] = []
    for part, stop, entries, below in zip(parts, stops, owned, children, strict=True):
        touched = np.concatenate([rows[entries], *(members[child] for child in below)])
        members.append(np.unique(touched[touched >= stop - len(part)]))
    if sum(len(own) * len(every) for own, every in zip(parts, members, strict=True)) > _MAX_ENTRIES:
        raise ValueError(
            "neighbors links too many distant areas to be solved in memory. Keep the areas that "
            "share a border, or each area's few nearest."
        )

    parents = {child: parent for parent, below in enumerate(children) for child in below}
    fronts = []
    for j, (part, stop, entries, areas) in enumerate(
        zip(parts, stops, owned, members, strict=True)
    ):
        border, parent = areas[len(part) :], parents.get(j, -1)
        row, column = np.searchsorted(areas, [rows[entries], columns[entries]])
        own, in_parent = slice(stop - len(part), stop), np.searchsorted(members[parent], border)
        fronts.append(Front(own, border, parent, in_parent, entries, row * len(areas) + column))
    return Plan(order, fronts)


def _split(
    graph: sparse.csr_array, areas: Ints, parts: list[Ints], children: list[list[int]]
) -> list[int]:
    """Append the parts of ``areas``, whose links are ``graph``, and return the topmost."""
    own, below = np.ones(len(areas), dtype=bool), []
    if len(areas) > _LEAF:
        distance = csgraph.dijkstra(graph, indices=0, unweighted=True)
        if np.isinf(distance).any():
            return [
                root
                for chosen in _components(graph)
                for root in _split(graph[chosen][:, chosen], areas[chosen], parts, children)
            ]
        level = csgraph.dijkstra(graph, indices=distance.argmax(), unweighted=True).astype(np.intp)
        if level.max() > 1:
            cut = _narrowest_level(level)
            own = (level == cut) & (graph @ (level > cut) > 0)
            for side in ((level <= cut) & ~own, level > cut):
                chosen = np.flatnonzero(side)
                half = graph[chosen][:, chosen] if len(chosen) > _LEAF else graph
                below += _split(half, areas[chosen], parts, children)
    parts.append(areas[own])
    children.append(below)
    return [len(parts) - 1]


def _narrowest_level(level: Ints) -> int:
    """Choose the ring, at one distance from an outlying area, that is short and cuts evenly."""
    counts = np.bincount(level)
    before = np.cumsum(counts) - counts
    after = len(level) - before - counts
    return 1 + int(np.argmin(counts[1:-1] / (before * after)[1:-1]))


def _components(graph: sparse.csr_array) -> list[Ints]:
    """Return the unconnected pieces, with small ones packed together."""
    _, piece = csgraph.connected_components(graph, directed=False)
    sizes = np.bincount(piece)
    small = sizes <= _LEAF // 2
    packed = len(sizes) + np.cumsum(sizes * small) // (_LEAF // 2)
    group = np.where(small, packed, np.arange(len(sizes)))[piece]
    order = np.argsort(group, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(group[order])) + 1)
