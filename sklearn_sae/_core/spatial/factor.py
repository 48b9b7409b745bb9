"""A sparse positive definite matrix: its determinant, solves, and part of its inverse.

The selected inverse follows Takahashi, Fagan and Chen (1973).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from .dissection import Plan
from .jets import Jet


@dataclass(frozen=True)
class Factor:
    """The block LDL' decomposition, front by front."""

    plan: Plan
    pivots: list[Jet]  # inverses of the fronts' own blocks
    multipliers: list[Jet]  # (border, own)
    log_det: Floats  # its Taylor terms
    n_entries: int

    def solve(self, right: Floats) -> Floats:
        """Solve for plain (D, B)."""
        return self.solve_jet(Jet.plain(right)).value

    def solve_jet(self, right: Jet) -> Jet:
        """Solve for (D, B)."""
        if not self.plan.fronts:
            return self.pivots[0][:, 0] * right
        work = right.terms.take(self.plan.order, axis=2)
        steps = list(zip(self.plan.fronts, self.pivots, self.multipliers, strict=True))
        for front, _, multiplier in steps:
            work[:, :, front.border] -= (multiplier @ Jet(work[:, :, front.own])).terms
        for front, pivot, multiplier in reversed(steps):
            own, border = Jet(work[:, :, front.own]), Jet(work.take(front.border, axis=2))
            work[:, :, front.own] = (pivot @ own - multiplier.T @ border).terms
        result = np.empty_like(work)
        result[:, :, self.plan.order] = work
        return Jet(result)

    def selected_inverse(self) -> Jet:
        """Return the inverse's entries wherever the matrix stores one (Takahashi's recursion)."""
        fronts = self.plan.fronts
        if not fronts:
            return self.pivots[0][:, 0, 0]
        lead = self.pivots[0].terms.shape[:2]
        result = np.empty((*lead, self.n_entries))
        ancestors: list[tuple[int, Floats]] = []
        for j in reversed(range(len(fronts))):
            front, own, multiplier = fronts[j], fronts[j].n_own, self.multipliers[j]
            while ancestors and ancestors[-1][0] != front.parent:
                ancestors.pop()
            block = np.empty((*lead, front.size, front.size))
            if ancestors:
                rows = ancestors[-1][1].take(front.in_parent, axis=2)
                block[..., own:, own:] = rows.take(front.in_parent, axis=3)
            cross = Jet(block[..., own:, own:]) @ multiplier
            block[..., :own, :own] = (self.pivots[j] + multiplier.T @ cross).terms
            block[..., own:, :own], block[..., :own, own:] = -cross.terms, -cross.T.terms
            result[..., front.entries] = block.reshape(*lead, -1).take(front.places, axis=2)
            ancestors.append((j, block))
        return Jet(result)


def factorize(plan: Plan, entries: Jet) -> Factor:
    """Factor the matrix with these stored entries."""
    *lead, n_entries = entries.terms.shape
    if not plan.fronts:
        pivot, log_det = entries[:, None, None].inverse()
        return Factor(plan, [pivot], [], log_det, n_entries)
    pivots, multipliers, log_det = [], [], np.zeros(lead[0])
    inherited: dict[int, list[tuple[Ints, Floats]]] = {}
    for j, front in enumerate(plan.fronts):
        size, own = front.size, front.n_own
        flat = np.zeros((lead[0] * lead[1], size * size))
        flat[:, front.places] = entries.terms.take(front.entries, axis=2).reshape(len(flat), -1)
        for where, update in inherited.pop(j, []):
            places = (where[:, None] * size + where).ravel()
            for target, values in zip(flat, update.reshape(len(flat), -1), strict=True):
                np.add.at(target, places, values)
        block = Jet(flat.reshape(*lead, size, size))
        pivot, part = block[:own, :own].inverse()
        multiplier = block[own:, :own] @ pivot
        if front.parent >= 0:
            schur = block[own:, own:] - multiplier @ block[:own, own:]
            inherited.setdefault(front.parent, []).append((front.in_parent, schur.terms))
        pivots.append(pivot)
        multipliers.append(multiplier)
        log_det += part
    return Factor(plan, pivots, multipliers, log_det, n_entries)
