"""The logit mixed model for rates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.utils import Tags

from ._base.analysis import Analysis, BootstrapOptions, Draw
from ._base.fit_warnings import warn_of_stand_in_means, zero_variance_message
from ._base.model import (
    ModelRegressor,
    describe_coefficients,
    explained_share,
    information_criteria,
    warn_of_collinearity,
)
from ._base.population_pass import reduce_population
from ._base.regressor import Errors
from ._core.arrays import Floats, Groups, Ints, divide, pad, row_dot
from ._core.basis import Basis, model_basis
from ._core.joint import between_domains
from ._core.logit.census import Bins, CensusSums, Predictor, combine, finish
from ._core.logit.checks import area_residuals
from ._core.logit.clusters import Coupling, inverse_effective_size, residual_correlation
from ._core.logit.fitting import LogitFit, fit_logit, has_area_variance, log_likelihood
from ._core.logit.prediction import (
    Forecast,
    LogitErrors,
    all_areas,
    analytic_errors,
    moments,
    plausible_fits,
    predict_rates,
    unit_rates,
    within_range,
)
from ._core.logit.quadrature import Sample
from ._core.logit.selection import LogitLikelihood
from ._core.logit.simulator import LogitSimulator, arms
from ._core.replicates import Tally
from ._core.selection import Likelihood
from ._inputs.arguments import UNIT_PARAMETERS, FitArguments, names_who_takes
from ._inputs.doubts.plausibility import require_census
from ._inputs.fit_inputs import FitInputs
from ._inputs.population.census import Chunk
from ._inputs.sample.outcomes import refuse_text_outcome, with_checked_outcomes
from ._inputs.sample.weights import refuse_negative
from ._results.table import bounded_columns, normal_quantile
from ._survey.direct import DirectEstimates, direct_columns, direct_estimates
from ._utils.docstrings import fill_docstring
from ._utils.messages import warn
from ._utils.parameters import check_choice
from .exceptions import SeparationWarning, VarianceWarning

_ROWS = 2**14
_POORLY_DETERMINED = 0.15  # The standard error of σ, over σ.


@fill_docstring
class BinomialRegressor(ModelRegressor):
    """The model ``logit p = x'β + u[area]``, for the share of units with an outcome.

    An area's estimate is the mean of ``p`` over its census, averaged over its
    effect given the sample, so no estimate or limit leaves [0, 1]. The likelihood
    is that of ``lme4::glmer`` with adaptive quadrature. Each area's weights are
    scaled to its effective sample size, which allows for clusters.

    Parameters
    ----------
    level : {"unit", "area"}, default="unit"
        Model each unit's outcome, which needs a census or cells as ``population``;
        or each area's rate from its covariate means, which also works from area rows.
    method : {"ml", "adjusted_ml"}, default="ml"
        Maximum likelihood, or the same with a penalty that keeps the area variance off 0.
    fit_intercept : bool, default=True
        Whether the model has an intercept.
    $learner
    $area_column
    $confidence_level

    Attributes
    ----------
    $estimates
    $model_attributes
    $features_in

    Examples
    --------
    >>> from sklearn_sae.datasets import load_schools
    >>> schools = load_schools()
    >>> sample = schools.sample
    >>> model = BinomialRegressor(method="adjusted_ml").fit(
    ...     sample[["pct_meals"]], sample["api_2000"] < 600, area=sample["county"],
    ...     sample_weight=sample["weight"], population=schools.census,
    ... )
    >>> round(float(model.estimates_.loc["Los Angeles", "estimate"]), 1)
    0.5
    """

    __metadata_request__fit = dict.fromkeys((*UNIT_PARAMETERS, "effective_sample_size"), True)

    _methods = ("ml", "adjusted_ml")

    def __init__(
        self,
        *,
        level: str = "unit",
        method: str = "ml",
        fit_intercept: bool = True,
        learner: Any = None,
        area_column: str | int | None = None,
        confidence_level: float = 0.95,
    ) -> None:
        self.level = level
        self.method = method
        self.fit_intercept = fit_intercept
        self.learner = learner
        self.area_column = area_column
        self.confidence_level = confidence_level

    @names_who_takes
    @fill_docstring
    def fit(
        self,
        X: Any,
        y: Any,
        *,
        area: Any = None,
        sample_weight: Any = None,
        population: Any = None,
        population_area: Any = None,
        population_size: Any = None,
        cluster: Any = None,
        strata: Any = None,
        population_cluster: Any = None,
        effective_sample_size: Any = None,
    ) -> Self:
        """Estimate the rate of every area, from outcomes of 0 and 1 or from areas' rates.

        Parameters
        ----------
        $training_data
        $fit_parameters
        $effective_sample_size

        Returns
        -------
        self
            The fitted estimator.
        """
        arguments = FitArguments(
            *(area, sample_weight, population, population_area, population_size),
            *(cluster, strata, population_cluster),
            effective_sample_size=effective_sample_size,
        )
        self._fit(X, y, arguments)
        return self

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_choice("level", self.level, ("unit", "area"))

    def _read(self, X: Any, y: Any, arguments: FitArguments) -> FitInputs:
        if arguments.area_rows and self.level == "unit":
            raise ValueError(
                "effective_sample_size says that each row is an area, but level='unit' needs "
                "units. Use BinomialRegressor(level='area'), or pass unit rows."
            )
        refuse_text_outcome(y)
        inputs = with_checked_outcomes(super()._read(X, y, arguments))
        refuse_negative(inputs.weight, inputs.rows, allowed_elsewhere=False)
        if self.level == "unit":
            require_census(inputs, "BinomialRegressor(level='unit')")
        return inputs

    def _takes_rates(self) -> bool:
        return True

    def _learner_target(self, inputs: FitInputs) -> tuple[Floats, str | None]:
        return inputs.y, "logit"

    def _by_area(self, inputs: FitInputs) -> bool:
        return self.level == "area" and inputs.has_labels

    def _rows(self, inputs: FitInputs, direct: DirectEstimates) -> LogitLikelihood:
        """Return the rows that the model is fitted to, with the trials that each counts as."""
        groups, areas, intercept = inputs.groups, inputs.areas, self.fit_intercept
        assert direct.c is not None
        if not self._by_area(inputs):
            share = groups.shares(inputs.weight)
            trials = share / groups.spread(groups.sum(share**2))
            return LogitLikelihood(inputs.x, inputs.y, trials, groups, intercept)
        x = inputs.x if inputs.area_rows else areas.means[:, : areas.n_sampled]
        each = Groups(np.ones(areas.n_sampled, dtype=np.intp))
        return LogitLikelihood(x, np.clip(direct.mean[0], 0, 1), 1 / direct.c[0], each, intercept)

    def _likelihood(self, inputs: FitInputs) -> Likelihood:
        rows = self._rows(inputs, direct_estimates(inputs, inputs.y[None]))
        sample = self._sample(inputs, rows, model_basis(rows.x, self.fit_intercept))[0]
        return LogitLikelihood(rows.x, rows.y, sample.weight, rows.groups, self.fit_intercept)

    def _sample(
        self, inputs: FitInputs, rows: LogitLikelihood, basis: Basis
    ) -> tuple[Sample, float]:
        """Return the sample with trials that allow for clusters, and the correlation in those."""
        sample, design = Sample(basis.apply(rows.x), rows.weight, rows.groups), inputs.design
        if design is None or not design.clustered or self._by_area(inputs):
            return sample, 0.0
        rate = unit_rates(sample, fit_logit(sample, rows.y, False))
        correlation = residual_correlation(rows.y, rate, design.clusters, design.by_area)
        share = rows.groups.shares(rows.weight)
        c = inverse_effective_size(share, design.clusters, design.by_area, correlation)
        return Sample(sample.design, share / rows.groups.spread(c), rows.groups), correlation

    def _analyse(self, inputs: FitInputs) -> Analysis:
        areas, by_area = inputs.areas, self._by_area(inputs)
        direct = direct_estimates(inputs, inputs.y[None])
        rows = self._rows(inputs, direct)
        basis = model_basis(rows.x, self.fit_intercept, more_rows=by_area)
        sample, correlation = self._sample(inputs, rows, basis)
        adjusted = self.method == "adjusted_ml"
        fit = fit_logit(sample, rows.y, adjusted)
        if fit.separated[0] and not inputs.has_labels:
            # A plain regression's penalty is weighed against the weights, as in scikit-learn.
            sample = Sample(sample.design, inputs.weight, sample.groups)
            fit = fit_logit(sample, rows.y, adjusted)
        n_areas, sigma = len(areas.labels), float(fit.sigma[0])
        nodes, mass = (part[..., 0] for part in all_areas(fit, n_areas + 1))

        coef = basis.to_original() @ fit.coef[0]
        predictor = Predictor(float(coef[0]), coef[1:], sigma, nodes[:-1], mass[:-1])
        if by_area:
            warn_of_stand_in_means(inputs)
            sums = predictor.summarize(np.arange(n_areas), areas.means, np.ones(n_areas))
        else:
            sums = reduce_population(inputs, partial(_summarize, predictor), combine)
        (estimate, synthetic), bins = finish(sums, basis, np.nan_to_num(1 / areas.size))
        others, chance = plausible_fits(sample, rows.y, fit)
        errors = analytic_errors(bins, fit, others, chance)
        logit = SolvedLogit(
            inputs, sample, by_area, correlation, fit, others, chance, bins, estimate, errors
        )
        _warn(logit, basis, rows.y)

        rate, effects = direct.mean[0], moments(nodes[:-1], mass[:-1])
        variance = rate * (1 - rate) / sample.trials
        variance = variance if direct.variance is None else direct.variance[0]
        limits = errors.forecast.limits(normal_quantile(self.confidence_level))
        columns = direct_columns(inputs, rate, variance, 1 / sample.trials)
        gamma = np.clip(1 - effects[1][: areas.n_sampled], 0, 1) * (sigma > 0)
        columns |= {"gamma": pad(gamma, n_areas), "estimate": estimate}
        columns |= rate_columns(estimate, errors.mse, *limits)

        covariance = errors.root @ errors.root.T
        attributes, summary = describe_coefficients(
            inputs, basis, fit.coef[0], covariance, self.fit_intercept
        )
        residuals, effect = area_residuals(sample, rows.y, fit), sigma * effects[0]
        attributes |= {
            "area_variance_": sigma**2,
            "area_effects_": areas.series(pad(effect[: len(rate)], n_areas), "area_effect"),
            "standardized_effects_": pd.Series(
                residuals.z, areas.sampled, name="standardized_effect"
            ),
        }
        statistics: dict[str, Any] = {"method": self.method, "area_variance": sigma**2}
        if inputs.clustered and not by_area:
            statistics["cluster_correlation"] = correlation
        fixed_part = (bins.mean(bins.design) @ fit.coef[0])[areas.published]
        statistics["explained_share"] = explained_share(fixed_part, sigma**2)
        likelihood = log_likelihood(sample, rows.y, fit)
        statistics |= information_criteria(likelihood, fit.parameters.shape[1], len(rows.y))
        state = {
            "basis": dict(vars(basis)),
            "coef": fit.coef[0],
            "effects": sigma * nodes,
            "mass": mass,
            "root": errors.root,
            "drift": errors.drift,
            "effect_mse": errors.effect_mse,
            "loadings": errors.loadings[areas.published],
            "summary": summary | {"statistics": statistics},
            "residuals": dict(vars(residuals)),
            "unit_spread": None,
        }
        plan = partial(LogitPlan, logit, adjusted)
        return Analysis(inputs, columns, state, attributes, synthetic, plan)

    def _evaluate(self, x: Floats, places: Ints, errors: Errors) -> tuple[Floats, Floats]:
        state = self._state
        design = Basis(**state["basis"]).apply(x).T
        logit, (mean, slope) = design @ state["coef"], np.empty((2, len(places)))
        for start in range(0, len(places), _ROWS):
            rows = slice(start, start + _ROWS)
            own = state["effects"][places[rows]], state["mass"][places[rows]]
            mean[rows], slope[rows] = unit_rates_at(logit[rows], *own)
        loadings = (design + state["drift"][places]) @ state["root"]
        mse = slope**2 * (row_dot(loadings, loadings) + state["effect_mse"][places])
        return np.clip(mean, 0, 1), mse if errors is None else mse * errors["factor"][places]

    def _covariance_between(self, weights: Any) -> Floats:
        return between_domains(weights, self._state["loadings"])

    def _bounds(self) -> Floats:
        return np.array([0.0, 1.0])

    def _unit_residuals(self, X: Any, y: Floats, area: Any) -> Floats | None:
        return None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True
        return tags


def _summarize(predictor: Predictor, chunk: Chunk) -> CensusSums:
    count = np.ones(len(chunk.area)) if chunk.count is None else chunk.count
    return predictor.summarize(chunk.area, chunk.x, count)


def _warn(logit: SolvedLogit, basis: Basis, y: Floats) -> None:
    warn_of_collinearity(logit.inputs, basis, not logit.by_area)
    if logit.fit.separated[0]:
        cause = (
            f"y is always {y[0]:g}"
            if np.ptp(y) == 0
            else "the covariates or the areas part some rows with the outcome from those without"
        )
        warn(
            SeparationWarning,
            f"The likelihood has no finite maximum, because {cause}. A weak penalty keeps the "
            "estimates finite, and those near 0 or 1 rest on it. Merge rare levels, or use fewer "
            "covariates.",
        )
    if not logit.inputs.has_labels:
        return
    if not has_area_variance(logit.sample):
        warn(
            VarianceWarning,
            "The area variance cannot be estimated, because there is a single sampled area or "
            "every area has one unit. It was set to 0, so this is a plain logistic regression.",
        )
    elif logit.fit.sigma[0] == 0:
        warn(VarianceWarning, zero_variance_message("adjusted_ml"))


@dataclass(frozen=True, eq=False)
class SolvedLogit:
    """The fit, and the fits at other plausible values of σ with their probabilities."""

    inputs: FitInputs
    sample: Sample
    by_area: bool  # whether the sample's rows are areas
    correlation: float  # within clusters
    fit: LogitFit
    others: LogitFit
    chance: Floats
    bins: Bins
    estimate: Floats  # (A,)
    errors: LogitErrors


def rate_columns(estimate: Floats, mse: Floats, lower: Floats, upper: Floats) -> dict[str, Floats]:
    lower, upper = within_range(lower, upper, estimate)
    return bounded_columns(estimate, mse, np.zeros_like(mse)) | {"lower": lower, "upper": upper}


@dataclass(frozen=True, eq=False)
class LogitPlan:
    """The `Plan` of one logit fit."""

    logit: SolvedLogit
    adjusted: bool
    options: BootstrapOptions

    @cached_property
    def separate_intervals(self) -> bool:
        """Replicates from a σ that is too small would give intervals that are too short."""
        variance = moments(self.logit.others.sigma[None], self.logit.chance)[1][0]
        vague = np.sqrt(variance) > _POORLY_DETERMINED * self.logit.fit.sigma[0]
        return self.options.studentize and bool(vague)

    @cached_property
    def _forecast(self) -> tuple[Forecast, Floats]:
        """Return the fit's own forecast with the parameters' error, and (A,) that error."""
        own = predict_rates(self.logit.bins, self.logit.fit).forecast
        added = np.maximum(self.logit.errors.forecast.variance - own.variance[:, 0], 0.0)
        return Forecast(own.centre[:, 0], own.variance[:, 0] + added, own.noise[:, 0]), added

    def simulator(self, for_intervals: bool) -> LogitSimulator:
        logit, design = self.logit, self.logit.inputs.design
        coupling = None
        if logit.correlation > 0 and design is not None:
            fixed_part = logit.fit.coef[0] @ logit.sample.design
            coupling = Coupling.of(fixed_part, design.clusters, logit.correlation)
        pivots = self.options.studentize and for_intervals == self.separate_intervals
        simulator = LogitSimulator(
            *(logit.sample, logit.bins, logit.fit.parameters, np.ones(1), self.adjusted),
            *(logit.by_area, coupling, self._forecast[1] if pivots else None),
        )
        if for_intervals:
            return replace(simulator, parameters=logit.others.parameters, chance=logit.chance)
        return simulator

    def draw(self, rng: np.random.Generator, for_intervals: bool) -> Draw:
        inputs, simulator = self.logit.inputs, self.simulator(for_intervals)
        drawn = simulator.draw(rng, 1)
        if self.logit.by_area and not inputs.area_rows:
            rate = inputs.groups.spread(drawn.rate[0])
            return Draw((rng.random(len(rate)) < rate).astype(float), drawn.truth[:, 0])
        return Draw(drawn.y[0], drawn.truth[:, 0])

    def pivots(self, truth: Floats, for_intervals: bool) -> Floats:
        middle, below, above = arms(self._forecast[0])
        return divide(np.abs(truth - middle), np.where(truth < middle, below, above))

    def conclude(self, tally: Tally) -> tuple[dict[str, Floats], dict[str, Floats]]:
        estimate, mse = self.logit.estimate, tally.mse
        if tally.quantile is None:
            half_width = normal_quantile(self.options.level) * np.sqrt(mse)
            ends = estimate - half_width, estimate + half_width
        else:
            middle, below, above = arms(self._forecast[0])
            ends = middle - tally.quantile * below, middle + tally.quantile * above
        factor = np.append(divide(mse, self.logit.errors.mse, 1.0), 1.0)
        return rate_columns(estimate, mse, *ends), {"factor": factor}


def unit_rates_at(logit: Floats, effects: Floats, mass: Floats) -> tuple[Floats, Floats]:
    """Return (m,) the means of p and of p (1 - p), over effects (m, K) with their masses."""
    rate = expit(logit[:, None] + effects)
    return (rate * mass).sum(axis=1), (rate * (1 - rate) * mass).sum(axis=1)
