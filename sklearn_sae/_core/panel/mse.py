"""What estimating θ adds to the error: second-order terms, without a D x D matrix.

Move V along a straight line, ``V + t Σ aⱼ ∂V/∂θⱼ``. The t² term of log|V| + log|X'V⁻¹X| is then
``−a'Ia``, with I the restricted likelihood's information. Over directions whose outer products
add up to I⁻¹, the t² terms of g1 add up to −g3. Jets give both from sparse factorizations.
Prasad and Rao (1990), as Singh, Shukla and Kundu (2005) extend it to neighbours.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..spatial.factor import Factor, factorize
from ..spatial.jets import Jet
from .likelihood import determinant_slopes
from .model import AREA, PERIOD, PHI, RHO, UNIT, Covariance


@dataclass(frozen=True)
class Corrections:
    """Terms of the MSE; blocks hold the covariances between an area's periods."""

    theta_covariance: Floats  # (5, 5) I⁻¹, with zeros for what is not estimated
    g3: Floats  # (D, T, T)
    bias: Floats  # (D, T, T) of g1 at the estimated θ, beyond −g3


@dataclass(frozen=True)
class _Detour:
    """The effects of adding ``N = C'C⁻¹C'`` to C, which keeps V on its line as ρ moves.

    N is dense, but it is a Schur complement of the sparse [[K, C'], [C', C]].
    """

    log_det: float  # on log|K| + log|X'V⁻¹X|
    trace: float  # on log|C|
    area_error: Floats  # (D,)


def _detour(covariance: Covariance) -> _Detour:
    graph, space, variance = covariance.panel.graph, covariance.space, covariance.theta[AREA]
    terms = np.zeros((3, 2, graph.pattern.nnz))
    terms[0], terms[1] = space.matrix.data, space.slope.data
    trace = -2 * factorize(graph.plan, Jet(terms[:, :1])).log_det[2]
    terms[0, 0, graph.diagonal] += variance * covariance.sums.sum(axis=1)
    factor = factorize(graph.plan, Jet(terms))
    product = space.slope @ covariance.solved_x[1]
    gram = variance * product.T @ space.factor.solve(product)
    log_det = np.vdot(covariance.coef_covariance[0], gram) - factor.log_det[2]
    error = -variance * factor.selected_inverse().second[graph.diagonal]
    return _Detour(float(log_det), trace, error)


@dataclass(frozen=True)
class _Line:
    """The model along one straight line, but for the detour."""

    covariance: Covariance
    direction: Floats  # (5,)
    variance: Jet  # (1, 1, 1) of u
    gamma: Jet  # (1, T, T)
    block_inverse: Jet  # (D, T, T)
    sums: Jet  # (D, T, 1)
    factor: Factor
    bend: float  # the multiple of C' in C's t² term
    log_det: float  # the t² term of Σ log|R| + log|K|

    @classmethod
    def of(cls, covariance: Covariance, direction: Floats) -> _Line:
        panel, theta, space = covariance.panel, covariance.theta, covariance.space
        slope = sum(direction[j] * panel.period_slope(theta, j) for j in (PERIOD, PHI))
        change = slope + panel.diagonal_blocks(direction[UNIT] * panel.variance)
        turned = covariance.block_inverse @ change
        first = -turned @ covariance.block_inverse
        inverse = Jet.of(covariance.block_inverse, first, -turned @ first)
        sums = Jet(inverse.terms.sum(axis=-1, keepdims=True))

        variance = Jet.of(np.full((1, 1, 1), theta[AREA]), direction[AREA])
        bend = -direction[AREA] * direction[RHO] / theta[AREA] if direction[RHO] else 0.0
        entries = Jet.of(space.matrix.data, *np.outer([direction[RHO], bend], space.slope.data))
        entries.terms[..., panel.graph.diagonal] += (variance * sums).terms.sum(axis=(-1, -2))
        factor = factorize(panel.graph.plan, entries)
        log_det = factor.log_det[2] - np.einsum("dst,dts->", turned, turned) / 2
        gamma = Jet.of(panel.period_covariance(theta), slope)[None]
        return cls(covariance, direction, variance, gamma, inverse, sums, factor, bend, log_det)

    def information(self, detour: _Detour | None) -> float:
        """Return a'Ia for the line's direction a."""
        x = Jet.of(self.covariance.panel.observed_x)
        totals = (self.sums.T @ x)[:, 0]
        solved = self.block_inverse @ x
        domains = (3, 1, -1, x.terms.shape[-1])
        gram = Jet(x.terms.reshape(domains)).T @ Jet(solved.terms.reshape(domains))
        gram -= self.variance[0] * (totals.T @ self.factor.solve_jet(totals))
        second = self.log_det + gram.inverse()[1][2]
        if detour is not None:
            second += self.direction[RHO] ** 2 * (detour.log_det - detour.trace / 2)
            second -= self.bend * self.covariance.space.log_det_slope
        return -float(second)

    def predictive_covariance(self) -> Jet:
        """Return g1 (D, T, T)."""
        diagonal = self.covariance.panel.graph.diagonal
        error = self.variance * self.factor.selected_inverse()[diagonal][:, None, None]
        loading = Jet.of(np.ones((1, 1, 1))) - self.gamma @ self.sums
        own = self.gamma - self.gamma @ self.block_inverse @ self.gamma
        return own + error * loading * loading.T


def _information(covariance: Covariance, units: Floats, detour: _Detour | None) -> Floats:
    """Return I (k, k) for the directions ``units`` (k, 5)."""
    own = [_Line.of(covariance, unit).information(detour) for unit in units]
    result = np.diag(own)
    for i, j in itertools.combinations(range(len(units)), 2):
        # Directions of equal weight keep the difference accurate.
        one, other = np.sqrt(np.maximum([own[j], own[i]], 1e-12))
        both = _Line.of(covariance, one * units[i] + other * units[j]).information(detour)
        result[i, j] = result[j, i] = (both - one**2 * own[i] - other**2 * own[j]) / 2 / one / other
    return result


def _inverse_root(information: Floats) -> Floats:
    """Return rows whose outer products add up to I⁻¹, leaving out what has no information."""
    size = np.sqrt(np.maximum(information.diagonal(), 1e-12))
    values, vectors = np.linalg.eigh(information / np.outer(size, size))
    kept = values > 1e-7
    return (vectors[:, kept] / np.sqrt(values[kept])).T / size


def _blocks(covariance: Covariance, area_error: Floats) -> Floats:
    """Carry a change (D,) in the variance of u over to the domains."""
    loading = covariance.loading
    return area_error[:, None, None] * loading[:, :, None] * loading[:, None, :]


def _curvature_bias(covariance: Covariance, spread: Floats, detour: _Detour) -> Floats:
    """Return g4 (D, T, T) of Singh, Shukla and Kundu: V is not linear in ρ."""
    graph, variance = covariance.panel.graph, covariance.theta[AREA]
    entries = covariance.space.matrix.data.copy()
    entries[graph.diagonal] += variance * covariance.sums.sum(axis=1)
    change = spread[AREA, RHO] / variance * covariance.space.slope.data
    change += spread[RHO, RHO] * graph.two_steps
    inverse = factorize(graph.plan, Jet.of(entries, change)).selected_inverse()
    error = variance * inverse.first[graph.diagonal] - spread[RHO, RHO] * detour.area_error
    return _blocks(covariance, error)


def corrections(covariance: Covariance) -> Corrections:
    """Return the terms in ``MSE = g1 + g2 + 2 g3 − bias``, at the estimated θ."""
    panel, theta = covariance.panel, covariance.theta
    estimated = panel.free.copy()
    estimated[[RHO, PHI]] &= theta[[AREA, PERIOD]] > 0
    detour = _detour(covariance) if estimated[RHO] else None
    units = np.eye(5)[estimated]
    directions = _inverse_root(_information(covariance, units, detour)) @ units
    spread = directions.T @ directions

    shift = np.zeros(len(directions))
    if not panel.reml:  # Maximum likelihood ignores that β is estimated, which biases θ.
        shift = directions[:, panel.free] @ determinant_slopes(covariance)[1] / 2
    g3, bias = np.zeros((2, *covariance.block_inverse.shape))
    for direction, distance in zip(directions, shift, strict=True):
        g1 = _Line.of(covariance, direction).predictive_covariance()
        g3 -= g1.second
        bias += distance * g1.first
    if detour is not None:
        g3 -= _blocks(covariance, spread[RHO, RHO] * detour.area_error)
        # Over time g4 is left out, as is usual: the bias of θ nearly cancels it.
        if not panel.free[PERIOD]:
            bias += _curvature_bias(covariance, spread, detour)
    return Corrections(spread, g3, bias)
