"""Arrays that carry their first two derivatives along a path, exactly.

The MSE and the information matrix are second derivatives of what a fit computes anyway.
Running the same algebra on Taylor series yields them with no step size to choose.
Taylor arithmetic: Griewank and Walther (2008).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ..arrays import Floats
from ..linalg import trace_of_product

_BATCHED = 40  # Larger matrices are inverted faster one by one.


@dataclass(frozen=True)
class Jet:
    """``terms[0] + t terms[1] + t² terms[2]``, or just ``terms[0]`` for a plain array.

    ``terms`` is (1 or 3, sides, ...). With two sides it stands for a 2 x 2 block matrix that has
    the even terms on its diagonal and the odd one off it, at a quarter of that matrix's cost.
    """

    terms: Floats

    @classmethod
    def plain(cls, value: Floats) -> Jet:
        return cls(value[None, None])

    @classmethod
    def of(cls, value: Any, first: Any = 0.0, second: Any = 0.0) -> Jet:
        return cls(np.stack(np.broadcast_arrays(value, first, second), dtype=float)[:, None])

    @property
    def value(self) -> Floats:
        return self.terms[0, 0]

    @property
    def first(self) -> Floats:
        return self.terms[1, 0]

    @property
    def second(self) -> Floats:
        """Half the second derivative."""
        return self.terms[2, 0]

    @property
    def T(self) -> Jet:
        terms = self.terms.swapaxes(-1, -2)
        if terms.shape[1] == 2:
            terms = np.stack([terms[0], terms[1, ::-1], terms[2]])
        return Jet(terms)

    def __getitem__(self, key: Any) -> Jet:
        return Jet(self.terms[:, :, *(key if isinstance(key, tuple) else (key,))])

    def __add__(self, other: Jet) -> Jet:
        return Jet(self.terms + other.terms)

    def __sub__(self, other: Jet) -> Jet:
        return Jet(self.terms - other.terms)

    def __mul__(self, other: Jet) -> Jet:
        return self._product(other, np.multiply)

    def __matmul__(self, other: Jet) -> Jet:
        return self._product(other, np.matmul)

    def _product(self, other: Jet, times: Callable[[Floats, Floats], Floats]) -> Jet:
        left, right = self.terms, other.terms
        terms = times(left[:1], right)
        if len(terms) > 1:
            terms[1] += times(left[1], right[0, ::-1])
            terms[2] += times(left[1], right[1, ::-1]) + times(left[2], right[0])
        return Jet(terms)

    def inverse(self) -> tuple[Jet, Floats]:
        """Invert positive definite matrices; also return the terms of their summed log det."""
        terms = self.terms
        inverse, log_det = invert(terms[0])
        if len(terms) == 1:
            return Jet(inverse[None]), np.array([log_det])
        slope, bend = inverse @ terms[1], inverse @ terms[2]
        square = slope @ slope[::-1]
        result = np.stack([inverse, -slope @ inverse[::-1], (square - bend) @ inverse])
        first = trace_of_product(inverse, terms[1]).sum() if len(inverse) == 1 else 0.0
        return Jet(result), np.array([log_det, first, np.einsum("...ii", bend - square / 2).sum()])


def invert(matrices: Floats) -> tuple[Floats, float]:
    """Invert positive definite (..., m, m), and add up the logarithms of their determinants."""
    size = matrices.shape[-1]
    if size == 1:
        return 1 / matrices, float(np.log(matrices).sum())
    if matrices.size > 2 * size**2 and size <= _BATCHED:
        lower = np.linalg.cholesky(matrices)
        root, pivots = _invert_triangles(lower), np.einsum("...ii->...i", lower)
        return root.swapaxes(-1, -2) @ root, 2 * float(np.log(pivots).sum())
    inverse, log_det = np.empty(matrices.shape), 0.0
    flat = zip(matrices.reshape(-1, size, size), inverse.reshape(-1, size, size), strict=True)
    for matrix, result in flat:
        lower, failed = lapack.dpotrf(matrix, lower=True)
        if failed:
            raise np.linalg.LinAlgError("A covariance matrix is not positive definite.")
        log_det += 2 * float(np.log(lower.diagonal()).sum())
        root = lapack.dtrtri(lower, lower=True, overwrite_c=True)[0]
        np.matmul(root.T, root, out=result)
    return inverse, log_det


def _invert_triangles(lower: Floats) -> Floats:
    """Substitute row by row in all at once, which LAPACK has no batched routine for."""
    root = np.zeros_like(lower)
    for i in range(lower.shape[-1]):
        pivot = 1 / lower[..., i, i]
        row = (lower[..., i : i + 1, :i] @ root[..., :i, :i])[..., 0, :]
        root[..., i, :i], root[..., i, i] = -row * pivot[..., None], pivot
    return root
