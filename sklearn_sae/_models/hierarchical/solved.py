"""What each family's fit comes to, before it is laid out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._core.arrays import Floats
from ..._core.basis import Basis
from ..._core.hierarchical.result import Fit
from ..._core.hierarchical.units import Columns
from ..._inputs.population.census import Chunk


@dataclass(frozen=True, eq=False)
class Part:
    """One of the equally likely models that are mixed."""

    fit: Fit
    columns: Columns
    projection: Floats  # from its coefficients to those of `Solved.basis`, less the line's
    scale: Floats | float = 1.0  # (A,) from its effects to the link's scale

    @property
    def effects(self) -> Floats:
        return self.fit.regression.effect[:-1] * self.scale


@dataclass(frozen=True, eq=False)
class Solved:
    parts: list[Part]
    basis: Basis  # orthonormal
    direct: dict[str, np.ndarray]  # the table's first four columns
    synthetic: Floats  # (A,)
    fixed_part: Floats  # (A,) on the link's scale
    statistics: dict[str, Any] = field(default_factory=dict)


def on_chunk(summarize: Callable[[Any, Floats, Floats | None], Any], chunk: Chunk) -> Any:
    return summarize(chunk.area, chunk.x, chunk.count)


def plain_columns(
    basis: Basis, n_areas: int, line: Floats | None = None, unit: float = 1
) -> Columns:
    line = np.zeros(len(basis.offset)) if line is None else line
    return Columns(basis, line, unit, np.zeros((0, n_areas + 1)))
