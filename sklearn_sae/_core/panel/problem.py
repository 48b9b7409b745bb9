"""From C domains' data to a standardized panel, and from its fit back to those domains.

The predictor is the EBLUP of Rao and Yu (1994) and Pratesi and Salvati (2008).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Floats, Ints, Mask, divide, row_dot
from ..basis import Basis, detrend, model_basis
from ..residuals import AreaResiduals, bias_patterns, standard_scores
from ..spatial.graph import Graph, make_graph
from ..spatial.jets import invert
from .likelihood import PanelFit, fit_given
from .model import AREA, PERIOD, PHI, UNIT, Covariance, Panel, cross_product
from .mse import Corrections, corrections
from .search import estimate

_VARIANCE_FLOOR = 1e-9  # A sampling variance this far below the typical one is zero.
_SOLVED_VALUES = 2**20


@dataclass(frozen=True)
class PanelProblem:
    """A panel whose response is in units of ``scale``, with the regression ``trend`` taken out."""

    panel: Panel
    y: Floats  # (D, T, 1)
    area: Ints  # (C,) where the domains lie; the observed ones come first
    period: Ints
    trend: Floats  # (p,)
    scale: float

    def at_domains(self, values: Any) -> Any:
        """Pick (D, T, ...) to (C, ...)."""
        return values[self.area, self.period]

    def stored(self) -> dict[str, Any]:
        """Return it as arrays and built-in types."""
        panel, links = self.panel, self.panel.graph.weights
        return {
            "panel": {
                "x": panel.x,
                "variance": panel.variance,
                "observed": panel.observed,
                "steps": panel.steps,
                "graph": (links.indptr, links.indices),
                "free": panel.free,
                "reml": panel.reml,
                "error_correlation": panel.error_correlation,
            },
            "y": self.y,
            "area": self.area,
            "period": self.period,
            "trend": self.trend,
            "scale": self.scale,
        }

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> PanelProblem:
        """Undo ``stored``."""
        panel = stored["panel"]
        return cls(
            Panel(
                x=panel["x"],
                variance=panel["variance"],
                observed=panel["observed"],
                steps=panel["steps"],
                graph=make_graph(*panel["graph"], limited=False),
                free=panel["free"],
                reml=panel["reml"],
                error_correlation=tuple(panel.get("error_correlation", ())),
            ),
            y=stored["y"],
            area=stored["area"],
            period=stored["period"],
            trend=stored["trend"],
            scale=stored["scale"],
        )

    def with_steps(self, steps: Ints) -> PanelProblem:
        """Make every area in each of ``steps`` a domain, and add those that are new."""
        panel = self.panel
        every = np.union1d(panel.steps, steps)

        def widened(values: Any) -> Any:
            result = np.zeros((len(values), len(every), *values.shape[2:]), dtype=values.dtype)
            result[:, np.searchsorted(every, panel.steps)] = values
            return result

        parts = {name: widened(getattr(panel, name)) for name in ("x", "variance", "observed")}
        area, period = np.divmod(np.arange(len(self.y) * len(every)), len(every))
        wider = replace(panel, steps=every, **parts)
        return replace(self, panel=wider, y=widened(self.y), area=area, period=period)


def panel_problem(
    x: Floats,
    y: Floats,
    c: Floats,
    domains: tuple[Ints, Ints],
    steps: Ints,
    graph: Graph,
    *,
    known: bool,
    intercept: bool,
    reml: bool,
    error_correlation: tuple[float, ...] = (),
) -> tuple[PanelProblem, Basis]:
    """Set up for ``x`` (q, C), and the first domains' ``y`` and variances or shape ``c``."""
    basis = model_basis(x[:, : len(y)], intercept, more_rows=True)
    design = basis.apply(x)
    trend, residual, size = detrend(design[:, : len(y)], y[None])
    scale = float(np.sqrt(size[0] ** 2 + known * np.median(c))) or 1.0
    c = c / scale**2 if known else c / c.mean()
    c = np.maximum(c, _VARIANCE_FLOOR * (np.median(c[c > 0]) if c.any() else 1.0))

    shape, seen = (len(graph.diagonal), len(steps)), tuple(part[: len(y)] for part in domains)
    grid_x, (variance, grid_y) = np.zeros((*shape, len(design))), np.zeros((2, *shape))
    grid_x[domains], variance[seen], grid_y[seen] = design.T, c, residual[0] / scale
    observed = variance > 0
    # Three periods of one area are the fewest that tell φ from the area's own effect.
    most = observed.sum(axis=1).max()
    free = np.array([True, graph.linked, most > 1, most > 2, not known])
    panel = Panel(grid_x, variance, observed, steps, graph, free, reml, error_correlation)
    return PanelProblem(panel, grid_y[..., None], *domains, trend[0], scale), basis


@dataclass(frozen=True)
class PanelSolution:
    """The fit at ``theta``. Results by domain are in the response's units."""

    problem: PanelProblem
    theta: Floats

    @classmethod
    def of(cls, problem: PanelProblem) -> PanelSolution:
        return cls(problem, estimate(problem.panel, problem.y))

    @cached_property
    def covariance(self) -> Covariance:
        return Covariance.at(self.problem.panel, self.theta)

    @cached_property
    def fit(self) -> PanelFit:
        return fit_given(self.covariance, self.problem.y)

    @cached_property
    def corrections(self) -> Corrections:
        return corrections(self.covariance)

    @property
    def coef(self) -> Floats:
        return self.problem.trend + self.problem.scale * self.fit.coef[:, 0]

    @property
    def coef_covariance(self) -> Floats:
        return self.problem.scale**2 * self.covariance.coef_covariance[0]

    @cached_property
    def x(self) -> Floats:
        return self.problem.at_domains(self.problem.panel.x)

    @cached_property
    def effects(self) -> Floats:
        return self.problem.scale * self.problem.at_domains(self.fit.effects[..., 0])

    @property
    def mean(self) -> Floats:
        return self.x @ self.coef + self.effects

    @cached_property
    def exact(self) -> Mask:
        """(C,) the domains whose sampling variance is zero."""
        panel = self.problem.panel
        variance, largest = self.problem.at_domains(panel.variance), max(panel.variance.max(), 1.0)
        return (variance > 0) & (variance <= 1.01 * _VARIANCE_FLOOR * min(largest, 10.0))

    @property
    def predictive_variance(self) -> Floats:
        return self.problem.scale**2 * self.problem.at_domains(self.covariance.predictive_variance)

    @property
    def own_weight(self) -> Floats:
        """(C,) the weight of an observed domain's direct estimate in its estimate, given β."""
        panel, covariance = self.problem.panel, self.covariance
        if panel.error_correlation:  # The diagonal of I − ΨV⁻¹.
            noise, sums = panel.noise_blocks(), covariance.sums
            shared = covariance.area_error[:, None] * sums * (noise @ sums[..., None])[..., 0]
            weight = 1 - np.einsum("dst,dst->dt", noise, covariance.block_inverse) + shared
        else:
            weight = divide(covariance.predictive_variance, self.theta[UNIT] * panel.variance, 1.0)
        return np.where(self.exact, 1.0, self.problem.at_domains(weight * panel.observed))

    @cached_property
    def coef_gradients(self) -> Floats:
        return self.x - self.problem.at_domains(self.covariance.anchors)

    @property
    def cross(self) -> Floats:
        return self.coef_gradients @ self.coef_covariance

    @cached_property
    def added_blocks(self) -> Floats:
        """(D, T, T) what estimating θ adds, standardized.

        Where a variance is near 0 the expansion in its correlation breaks down, so the
        result is kept between -g1/2 and the sampling variance.
        """
        panel, terms = self.problem.panel, self.corrections
        blocks = 2 * terms.g3 - terms.bias
        noise = self.theta[UNIT] * panel.variance
        noise = np.where(panel.observed, noise, np.median(noise[panel.observed]))
        own = np.einsum("dtt->dt", blocks)
        kept = np.clip(own, -self.covariance.predictive_variance / 2, noise)
        factor = np.sqrt(divide(kept, own, 1.0))
        return blocks * factor[:, :, None] * factor[:, None, :]

    @cached_property
    def mse(self) -> Floats:
        added = self.problem.at_domains(np.einsum("dtt->dt", self.added_blocks))
        mse = self.predictive_variance + row_dot(self.cross, self.coef_gradients)
        return np.where(self.exact, 0.0, mse + self.problem.scale**2 * added)

    @cached_property
    def prior_variance(self) -> Floats:
        """(D,) of an area's u + v."""
        covariance, theta = self.covariance, self.theta
        spatial: Floats = np.ones(len(self.problem.y))
        if covariance.space.rho:
            spatial = covariance.space.factor.selected_inverse().value[
                covariance.panel.graph.diagonal
            ]
        return self.problem.scale**2 * (
            theta[AREA] * spatial + theta[PERIOD] / (1 - theta[PHI] ** 2)
        )

    @property
    def log_likelihood(self) -> float:
        panel, covariance = self.problem.panel, self.covariance
        deviance = self.fit.deviance[0] - panel.reml * covariance.coef_covariance[1]
        n = panel.observed.sum()
        return float(-0.5 * (deviance + n * np.log(2 * np.pi * self.problem.scale**2)))

    def residuals(self) -> AreaResiduals:
        """Standardize each observed domain's distance from what all the others predict."""
        problem, covariance = self.problem, self.covariance
        own = np.einsum("dtt->dt", covariance.block_inverse)
        n = problem.panel.observed.sum()
        noise = self.theta[UNIT] * problem.at_domains(problem.panel.variance)[:n]
        if problem.panel.error_correlation:  # What the area's other errors leave unknown of each.
            inverse = invert(problem.panel.noise_blocks())[0]
            noise = 1 / problem.at_domains(np.einsum("dtt->dt", inverse))[:n]
        precision = problem.at_domains(own - covariance.area_error[:, None] * covariance.sums**2)[
            :n
        ]
        total = np.maximum(1 / np.maximum(precision, 1e-12), noise)
        z = problem.at_domains(self.fit.solved[..., 0])[:n] * np.sqrt(total)
        x = problem.at_domains(covariance.solved_x[0])[:n]
        left = 1 - total * row_dot(x @ covariance.coef_covariance[0], x)
        # These residuals are correlated, so the patterns' covariance takes a solve.
        patterns = bias_patterns(self.x[:n] @ self.coef, total, noise / total)
        spread = np.zeros((*problem.y.shape[:2], patterns.shape[1]))
        spread[problem.area[:n], problem.period[:n]] = patterns * np.sqrt(total)[:, None]
        scores = standard_scores(
            z @ patterns, cross_product(spread, fit_given(covariance, spread).solved)
        )
        noise_df = 0.0 if problem.panel.free[UNIT] else np.inf
        return AreaResiduals(z, total, noise / total, noise_df, left, scores)

    def between_domains(self, weights: Any) -> Floats:
        """Return (R,) what the effects' covariances add to sums with sparse weights (R, C)."""
        problem, covariance, weights = self.problem, self.covariance, weights.tocoo()
        (n_areas, n_periods), size = problem.y.shape[:2], weights.shape[0]
        pairs, pair = np.unique(
            weights.row.astype(np.int64) * n_areas + problem.area[weights.col], return_inverse=True
        )
        region, area = np.divmod(pairs, n_areas)
        by_period = np.zeros((len(pairs), n_periods))
        by_period[pair, problem.period[weights.col]] = weights.data

        loading, error = covariance.loading[area], covariance.area_error[area]
        blocks = (covariance.period_error + self.added_blocks)[area]
        blocks += error[:, None, None] * loading[:, :, None] * loading[:, None, :]
        blocks *= 1 - np.eye(n_periods)
        result = np.bincount(region, np.einsum("gs,gst,gt->g", by_period, blocks, by_period), size)

        load = row_dot(by_period, loading)
        several = np.flatnonzero(
            (np.bincount(region, minlength=size) > 1) & bool(covariance.space.rho)
        )
        loads = csr_array((load, (region, area)), shape=(size, n_areas))
        own = np.bincount(region, load**2 * error, size)
        step = max(_SOLVED_VALUES // n_areas, 1)
        for rows in np.split(several, range(step, len(several), step)) if len(several) else ():
            dense = loads[rows].toarray().T
            whole = np.einsum("db,db->b", dense, covariance.factor.solve(dense))
            result[rows] += self.theta[AREA] * whole - own[rows]
        return problem.scale**2 * result
