"""``y = x'β + u + v + e`` for D areas in T periods, and its covariance V.

This is the model of Rao and Yu (1994), with the spatial effects of Marhuenda, Molina and Morales
(2013). ``u`` is autoregressive in space, and ``v`` in time within each area. The sampling errors
``e`` have a known covariance within each area, and none between areas.
Arrays of domains are (D, T, ...), and hold 0 wherever y is not observed.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints, Mask, divide
from ..spatial.factor import Factor, factorize
from ..spatial.graph import Autoregression, Graph
from ..spatial.jets import Jet, invert

# Places in a vector θ of variance parameters: the variance and the correlation of u, those of
# v's innovations, and a factor on the sampling variances.
AREA, RHO, PERIOD, PHI, UNIT = range(5)
# Over many periods, correlations would decay to subnormal numbers, whose arithmetic is very slow.
_NEGLIGIBLE = 1e-40


@dataclass(frozen=True)
class Panel:
    """All that is known before y is."""

    x: Floats  # (D, T, p), for the domains to be predicted too
    variance: Floats  # (D, T) of e, but for the factor
    observed: Mask  # (D, T)
    steps: Ints  # (T,) each period's place in time
    graph: Graph
    free: Mask  # (5,) which parameters are estimated
    reml: bool
    # Of e at lags 1, 2 and so on. It needs known variances, so the factor on them is then 1.
    error_correlation: tuple[float, ...] = ()

    @cached_property
    def lags(self) -> tuple[Ints, Ints]:
        """The distinct lags, and (T, T) which of them lies between two periods."""
        lags, which = np.unique(np.abs(self.steps[:, None] - self.steps), return_inverse=True)
        return lags, which.reshape(len(self.steps), -1)

    @cached_property
    def observed_pairs(self) -> Mask:
        return self.observed[:, :, None] & self.observed[:, None, :]

    @cached_property
    def observed_x(self) -> Floats:
        return self.x * self.observed[..., None]

    def diagonal_blocks(self, values: Floats) -> Floats:
        """Spread (D, T) over the diagonals of (D, T, T)."""
        return values[..., None] * np.eye(len(self.steps))

    def period_covariance(self, theta: Floats) -> Floats:
        """Return Γ (T, T), the covariance of an area's v."""
        return theta[PERIOD] * self.period_slope(theta, PERIOD)

    def period_slope(self, theta: Floats, parameter: int) -> Floats:
        """Return the derivative of Γ by PERIOD or PHI."""
        phi, (lags, which) = theta[PHI], self.lags
        shape = (phi**lags + _NEGLIGIBLE) / (1 - phi**2)
        if parameter == PERIOD:
            return shape[which]
        slope = lags * phi ** np.maximum(lags - 1, 0) + 2 * phi * shape + _NEGLIGIBLE
        return (theta[PERIOD] * slope / (1 - phi**2))[which]

    def noise_blocks(self, factor: float = 1.0) -> Floats:
        """Return Ψ (D, T, T), the covariance of e, with the identity where y is missing."""
        blocks = self.diagonal_blocks(np.where(self.observed, factor * self.variance, 1.0))
        if self.error_correlation:
            root = np.sqrt(factor * self.variance)
            between = correlation_matrix(self.steps, self.error_correlation) - np.eye(root.shape[1])
            blocks += root[:, :, None] * between * root[:, None, :]
        return blocks

    def correlated(self, normals: Floats) -> Floats:
        """Give independent standard normals (D, T, B) the correlation of e."""
        seen = self.observed.sum(axis=0) > 0
        return correlate(normals, self.steps, seen, self.error_correlation)

    def blocks(self, theta: Floats) -> Floats:
        """Return R (D, T, T), the covariance of v + e, with the identity where y is missing."""
        return self.period_covariance(theta) * self.observed_pairs + self.noise_blocks(theta[UNIT])


def correlation_matrix(steps: Ints, by_lag: tuple[float, ...]) -> Floats:
    """Return (T, T) for the correlations at lags 1, 2 and so on, with 0 beyond."""
    lags = np.abs(steps[:, None] - steps)
    return np.array([1.0, *by_lag, 0.0])[np.minimum(lags, len(by_lag) + 1)]


def correlate(normals: Floats, steps: Ints, seen: Mask, by_lag: tuple[float, ...]) -> Floats:
    """Give independent standard normals (D, T, B) that correlation, in the periods ``seen``."""
    if not by_lag:
        return normals
    result = normals.copy()
    result[:, seen] = np.linalg.cholesky(correlation_matrix(steps[seen], by_lag)) @ normals[:, seen]
    return result


def per_area(blocks: Floats, values: Floats) -> Floats:
    """Multiply (D, S, T) by (D, T, B)."""
    return blocks * values if values.shape[1] == 1 else blocks @ values


def cross_product(left: Floats, right: Floats) -> Floats:
    """Add up over domains: (D, T, p) and (D, T, B) to (p, B)."""
    return left.reshape(-1, left.shape[-1]).T @ right.reshape(-1, right.shape[-1])


@dataclass(frozen=True)
class Covariance:
    """V at one θ, factored once for any number of responses.

    With ``S = R⁻¹`` and ``h = 1'S1`` in each area, all goes through ``K = C + σu² diag(h)``,
    which is sparse, and stays regular at σu² = 0.
    """

    panel: Panel
    theta: Floats
    space: Autoregression
    block_inverse: Floats  # S (D, T, T)
    sums: Floats  # S1 (D, T)
    factor: Factor  # of K
    log_det: float

    @classmethod
    def at(cls, panel: Panel, theta: Floats, space: Autoregression | None = None) -> Covariance:
        """Factor V; ``space`` is used again if it has the right ρ."""
        if space is None or space.rho != theta[RHO]:
            space = Autoregression(panel.graph, float(theta[RHO]))
        inverse, log_det = invert(panel.blocks(theta))
        inverse *= panel.observed_pairs
        sums = inverse.sum(axis=2)
        entries = space.matrix.data.copy()
        entries[panel.graph.diagonal] += theta[AREA] * sums.sum(axis=1)
        factor = factorize(panel.graph.plan, Jet.plain(entries))
        log_det += factor.log_det[0] - space.factor.log_det[0]
        return cls(panel, theta, space, inverse, sums, factor, log_det)

    @cached_property
    def _shares(self) -> Floats:
        return divide(self.sums, self.sums.sum(axis=1, keepdims=True))

    def solve(self, values: Floats) -> tuple[Floats, Floats]:
        """Return ``V⁻¹ values`` (D, T, B), and the u (D, B) that they predict, over σu²."""
        scaled_effects = self.factor.solve(per_area(self.sums[:, None], values)[:, 0])
        # Split between and within areas, this has no cancellation where y is very precise.
        solved = self._shares[..., None] * (self.space.matrix @ scaled_effects)[:, None]
        if values.shape[1] > 1:
            solved += self.block_inverse @ (values - self._shares[:, None] @ values)
        return solved, scaled_effects

    @cached_property
    def solved_x(self) -> tuple[Floats, Floats]:
        return self.solve(self.panel.observed_x)

    @cached_property
    def coef_covariance(self) -> tuple[Floats, float]:
        """Φ, the inverse of X'V⁻¹X, and the latter's log determinant."""
        gram = cross_product(self.panel.observed_x, self.solved_x[0])
        return invert((gram + gram.T) / 2)

    @cached_property
    def selected_inverse(self) -> Floats:
        return self.factor.selected_inverse().value

    @cached_property
    def area_error(self) -> Floats:
        """(D,) the variance of u given the sample and β."""
        return self.theta[AREA] * self.selected_inverse[self.panel.graph.diagonal]

    @cached_property
    def loading(self) -> Floats:
        """(D, T) how much of an error in u is left in a domain once v has made up for it."""
        return 1 - self.sums @ self.panel.period_covariance(self.theta)

    def effects(self, solved: Floats, scaled_effects: Floats) -> Floats:
        """Return the predicted u + v (D, T, B), from the results of ``solve``."""
        effects = self.theta[AREA] * scaled_effects[:, None]
        if not self.theta[PERIOD]:
            return np.broadcast_to(effects, solved.shape)
        return effects + self.panel.period_covariance(self.theta) @ solved

    @cached_property
    def period_error(self) -> Floats:
        """(D, T, T) the covariance of v given the sample, β and u."""
        gamma = self.panel.period_covariance(self.theta)
        return gamma - gamma @ self.block_inverse @ gamma

    @cached_property
    def predictive_variance(self) -> Floats:
        """g1 (D, T), the variance of u + v given the sample and β."""
        own = np.einsum("dtt->dt", self.period_error)
        return np.maximum(own + self.loading**2 * self.area_error[:, None], 0.0)

    @cached_property
    def anchors(self) -> Floats:
        """(D, T, p) the part of x through which the effects make up for an error in β."""
        return self.effects(*self.solved_x)
