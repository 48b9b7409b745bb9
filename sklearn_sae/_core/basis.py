"""A well-conditioned, full-rank basis for the covariates.

It is the thin QR factorization: Golub and Van Loan (2013), chapter 5.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .arrays import Floats, Mask

_COLLINEAR = 1e-7  # The tolerance of R's lm().
_ROUNDING = 4e-15
_CHUNK = 4096


@dataclass(frozen=True)
class Basis:
    """The map from covariates to model columns, ``(x - centre) matrix + offset``.

    ``centre`` is (q,), ``matrix`` (q, p) and ``offset`` (p,); ``kept`` (q,) is false
    for the covariates that earlier ones determine.
    """

    centre: Floats
    matrix: Floats
    offset: Floats
    kept: Mask

    def apply(self, x: Floats) -> Floats:
        """Map (q, m) to (p, m)."""
        design = self.matrix.T @ (x - self.centre[:, None])
        design += self.offset[:, None]
        return design

    def rotated(self, rotation: Floats) -> Basis:
        return replace(self, matrix=self.matrix @ rotation, offset=self.offset @ rotation)

    def to_original(self) -> Floats:
        """Return the (1 + q, p) map from model coefficients to intercept and slopes."""
        return np.vstack([self.offset - self.centre @ self.matrix, self.matrix])

    def stored(self) -> dict[str, Any]:
        parts = {"matrix": self.matrix, "offset": self.offset, "kept": self.kept}
        return {"centre": self.centre} | parts

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> Basis:
        return cls(stored["centre"], stored["matrix"], stored["offset"], stored["kept"])


def orthonormal_basis(x: Floats, intercept: bool) -> Basis:
    """Find columns of mean square 1, orthogonal over ``x`` (q, m), that span it."""
    q, m = x.shape
    centre = x.mean(axis=1) if intercept else np.zeros(q)
    triangle: Floats = np.zeros((0, q))
    for start in range(0, m if q else 0, _CHUNK):
        rows = x[:, start : start + _CHUNK] - centre[:, None]
        triangle = np.asarray(np.linalg.qr(np.hstack([triangle.T, rows]).T, mode="r"))
    triangle = triangle / np.sqrt(m)

    floor = _COLLINEAR * np.linalg.norm(triangle, axis=0) + _ROUNDING * np.abs(centre)
    directions = np.zeros_like(triangle)
    matrix = np.zeros((q, q))
    kept = np.zeros(q, dtype=bool)
    for j in range(q):
        rest, recipe = triangle[:, j], (np.arange(q) == j).astype(float)
        for _ in range(2):  # A second sweep restores orthogonality lost to rounding.
            overlap = rest @ directions
            rest, recipe = rest - directions @ overlap, recipe - matrix @ overlap
        length = np.linalg.norm(rest)
        if length > floor[j] and kept.sum() < m - intercept:
            kept[j], directions[:, j], matrix[:, j] = True, rest / length, recipe / length

    matrix = np.hstack([np.zeros((q, int(intercept))), matrix[:, kept]])
    offset = np.zeros(matrix.shape[1])
    offset[: int(intercept)] = 1.0
    return Basis(centre, matrix, offset, kept)


def model_basis(x: Floats, intercept: bool, more_rows: bool = False) -> Basis:
    """Find that basis, if there is a model to fit; an area-level one needs ``more_rows``."""
    basis = orthonormal_basis(x, intercept)
    if not len(basis.offset):
        raise ValueError(
            "There is nothing to fit: X has no column other than zeros, and "
            "fit_intercept is False. Add a covariate or set fit_intercept=True."
        )
    if more_rows and len(basis.offset) >= x.shape[1]:
        raise ValueError(
            f"The area variance cannot be estimated: an area-level model needs more "
            f"sampled areas than coefficients, and has {x.shape[1]} area(s) for "
            f"{len(x) + intercept} coefficient(s). Use fewer covariates, or fit unit rows "
            "with UnifiedRegressor(level='unit')."
        )
    return basis


def detrend(design: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
    """Take the least-squares regression out of ``y`` (B, m), for orthonormal (p, m).

    Every estimator is invariant to this, and it spares them all cancellation.
    Returns coefficients (B, p), residuals (B, m) and their root mean square (B,),
    which is exactly 0 where only rounding is left.
    """
    coef, residual = np.zeros((len(y), len(design))), y
    for _ in range(2):
        step = residual @ design.T / y.shape[1]
        coef, residual = coef + step, residual - step @ design
    size = np.sqrt(np.mean(residual**2, axis=1))
    exact = size <= 1e-14 * np.abs(y).max(axis=1)
    residual[exact] = size[exact] = 0.0
    return coef, residual, size
