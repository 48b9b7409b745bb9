"""The empirical best predictor of poverty and inequality."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from ._base.analysis import Analysis, BootstrapOptions, Draw
from ._base.fit_warnings import warn_about_fit
from ._base.learner import with_learner
from ._base.linear import nested_error_likelihood, nested_error_problem
from ._base.linear_fit import LinearFit, describe_linear_fit
from ._base.model import ModelRegressor, describe_learner
from ._base.plane import error_state, on_model_scale
from ._base.population_pass import reduce_population
from ._base.regressor import Errors
from ._core.arrays import Floats, Ints, Mask, divide
from ._core.joint import between_domains
from ._core.linear.bootstrap import needs_adjusted_reml
from ._core.linear.draws import Superpopulation
from ._core.linear.prediction import fit_model
from ._core.linear.problem import log_likelihood, solve
from ._core.poverty.bins import Binning, Bins, Profiles
from ._core.poverty.bootstrap import PovertySimulator
from ._core.poverty.direct import direct_indicators
from ._core.poverty.errors import UnitErrors
from ._core.poverty.incomes import IncomeScale, PerturbedScale, choose_scale
from ._core.poverty.indicators import Indicator
from ._core.poverty.prediction import (
    Estimates,
    PerturbedFit,
    binning_for,
    estimate_indicators,
    expected_income,
)
from ._core.replicates import Tally
from ._core.selection import Likelihood
from ._inputs.arguments import UNIT_PARAMETERS, FitArguments, names_who_takes
from ._inputs.doubts.plausibility import require_census
from ._inputs.fit_inputs import FitInputs
from ._inputs.indicators import check_line, read_indicators, with_line
from ._inputs.population.census import Chunk
from ._inputs.sample.weights import refuse_negative
from ._results.table import bounded_columns, normal_quantile
from ._survey.direct import DirectEstimates, direct_columns, direct_estimates
from ._utils.docstrings import fill_docstring
from ._utils.parameters import check_choice, seed_sequence

_RULE_NODES = 12


@fill_docstring
class EmpiricalBestRegressor(ModelRegressor):
    """Poverty and inequality by area, from a survey of incomes and a census.

    It fits ``T(y) = x'β + u[area] + e`` and gives each indicator's expectation over
    the census, given the sample: the empirical best predictor of Molina and Rao
    (2010) in its census form, as ``emdi::ebp`` in R. It simulates no census, so
    neither the fit nor :class:`BootstrapMSE` has to wait for one.

    Parameters
    ----------
    indicator : str, callable, list or dict, default="head_count"
        One of ``"mean"``, ``"head_count"``, ``"poverty_gap"``, ``"poverty_severity"``,
        ``"gini"``, ``"quintile_share"``, ``"median"`` and ``"quantile_NN"``; a list of
        them; or a dict of labels to such names or to functions ``f(values, weights)``.
        With a list or a dict, ``estimates_`` has the index (indicator, area).
    poverty_line : float, default=None
        In the unit of ``y``. None is 0.6 of the sample's weighted median.
    transformation : {"box-cox", "log", None}, default="box-cox"
        The scale on which the model is linear. The Box-Cox power is the likeliest in [0, 2].
    errors : {"empirical", "normal"}, default="empirical"
        The shape of the unit errors: that of the fitted residuals, or normal.
    method : {"reml", "ml", "adjusted_reml"}, default="reml"
        How the variance components are estimated.
    fit_intercept : bool, default=True
        Whether the model has an intercept.
    $learner
    $area_column
    $confidence_level
    random_state : int, RandomState or Generator, default=None
        The seed for the little that is simulated: functions, and the Gini, the quintile
        share and quantiles of areas of at most 200 units.

    Attributes
    ----------
    $estimates
    poverty_line_ : float
        The line in use.
    lambda_ : float
        The Box-Cox power: 0 for the logarithm, and 1 without a transformation.
    shift_ : float
        What is added to ``y`` first; 0 unless some income is 0 or less.
    $model_attributes
    $features_in

    Examples
    --------
    >>> from sklearn_sae.datasets import load_earnings
    >>> census = load_earnings().census
    >>> sample = census.iloc[::10]
    >>> model = EmpiricalBestRegressor(indicator=["head_count", "gini"], random_state=0).fit(
    ...     sample[["education", "experience"]], sample["weekly_earnings"],
    ...     area=sample["state"], population=census,
    ... )
    >>> model.estimates_.loc["gini"].shape
    (51, 10)
    """

    __metadata_request__fit = dict.fromkeys(
        (*UNIT_PARAMETERS, "household_size", "population_household_size"), True
    )

    _methods = ("reml", "ml", "adjusted_reml")
    _uses_cluster_shares = True

    poverty_line_: float

    def __init__(
        self,
        *,
        indicator: str | Callable[..., float] | Sequence[Any] | dict[Any, Any] = "head_count",
        poverty_line: float | None = None,
        transformation: str | None = "box-cox",
        errors: str = "empirical",
        method: str = "reml",
        fit_intercept: bool = True,
        learner: Any = None,
        area_column: str | int | None = None,
        confidence_level: float = 0.95,
        random_state: Any = None,
    ) -> None:
        self.indicator = indicator
        self.poverty_line = poverty_line
        self.transformation = transformation
        self.errors = errors
        self.method = method
        self.fit_intercept = fit_intercept
        self.learner = learner
        self.area_column = area_column
        self.confidence_level = confidence_level
        self.random_state = random_state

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
        household_size: Any = None,
        population_household_size: Any = None,
    ) -> Self:
        """Estimate the indicators of every area, from each unit's income or spending.

        Parameters
        ----------
        $training_data
        $fit_parameters
        $households

        Returns
        -------
        self
            The fitted estimator.
        """
        arguments = FitArguments(
            *(area, sample_weight, population, population_area, population_size),
            *(cluster, strata, population_cluster),
            household_size=household_size,
            population_household_size=population_household_size,
        )
        self._fit(X, y, arguments)
        return self

    def _check_parameters(self) -> None:
        super()._check_parameters()
        read_indicators(self.indicator)
        check_line(self.poverty_line)
        check_choice("transformation", self.transformation, ("box-cox", "log", None))
        check_choice("errors", self.errors, ("empirical", "normal"))

    def _read(self, X: Any, y: Any, arguments: FitArguments) -> FitInputs:
        inputs = super()._read(X, y, arguments)
        refuse_negative(inputs.weight, inputs.rows, allowed_elsewhere=False)
        require_census(inputs, type(self).__name__)
        return inputs

    def _scale(self, inputs: FitInputs) -> IncomeScale:
        def likelihood(z: Floats) -> Floats:
            problem = nested_error_problem(inputs, z, self.fit_intercept, "ml")
            return log_likelihood(problem, fit_model(problem.model, problem.response))

        return choose_scale(
            inputs.y, self.transformation, likelihood, self.fit_intercept, inputs.weight
        )

    def _likelihood(self, inputs: FitInputs) -> Likelihood:
        z = self._scale(inputs).forward(inputs.y)
        return nested_error_likelihood(inputs, z, self.fit_intercept)

    def _estimate(self, inputs: FitInputs) -> Analysis:
        inputs = self._weigh(inputs)[0]
        scale = self._scale(inputs)
        if self.learner is None:
            return self._analyse_on(inputs, scale)
        inputs, fitted = with_learner(inputs, self.learner, scale.forward(inputs.y), None)
        return self._analyse_on(inputs, scale).adding(*describe_learner(fitted))

    def _perturbed(self, inputs: FitInputs, scale: IncomeScale) -> PerturbedFit | None:
        if not scale.power_error:
            return None
        other = PerturbedScale.of(scale, inputs.y, self.fit_intercept)
        z = other.forward(inputs.y)[None]
        return PerturbedFit(
            other, solve(nested_error_problem(inputs, z, self.fit_intercept, self.method))
        )

    def _analyse_on(self, inputs: FitInputs, scale: IncomeScale) -> Analysis:
        people = inputs.weight * (1.0 if inputs.household is None else inputs.household)
        labels, indicators = read_indicators(self.indicator)
        indicators, line = with_line(indicators, self.poverty_line, inputs.y, people)
        direct = _Direct.of(inputs, indicators, people)

        z = scale.forward(inputs.y)
        problem = nested_error_problem(inputs, z[None], self.fit_intercept, self.method)
        solution = solve(problem)
        # The pass over the census has its own warning for a missing population.
        modelled = replace(inputs, y=z, has_population=True)
        linear = LinearFit(modelled, direct.of_linearized, problem, solution, None)
        warn_about_fit(linear)
        empirical = self.errors == "empirical"
        errors = UnitErrors.of(
            problem, solution, inputs.x, z, inputs.groups, inputs.design, empirical
        )
        binning = binning_for(problem, solution, inputs.x, errors)
        profiles = Profiles.of(reduce_population(inputs, partial(_bin, binning)))
        seed = int(seed_sequence(self.random_state).generate_state(1)[0])
        perturbed = self._perturbed(inputs, scale)
        estimates = estimate_indicators(
            problem, solution, errors, binning, profiles, scale, perturbed, indicators, seed
        )
        if not np.isfinite(estimates.estimate + estimates.mse).all():
            raise ValueError(
                "An indicator is not finite for some incomes that the model can give. A function "
                "of your own must return a number for any incomes, those of 0 included."
            )

        mse = estimates.mse.ravel()
        columns = direct.columns(inputs)
        columns |= {"gamma": np.tile(solution.gamma[0], len(indicators))}
        columns |= {"estimate": estimates.estimate.ravel()}
        half_width = normal_quantile(self.confidence_level) * np.sqrt(mse)
        columns |= indicator_columns(estimates, mse, half_width)

        attributes, state = describe_linear_fit(linear, self.method, self.fit_intercept)
        power = 1.0 if scale.power is None else scale.power
        attributes |= {"poverty_line_": line, "lambda_": power, "shift_": scale.shift}
        state["summary"]["statistics"] |= {
            "transformation": self.transformation or "none",
            **({"lambda": power, "shift": scale.shift} if self.transformation else {}),
            "errors": self.errors,
            "poverty_line": line,
        }
        published, loadings = inputs.areas.published, estimates.loadings
        state |= {
            "scale": dict(vars(scale)),
            "rule": errors.shape.gauss_rule(_RULE_NODES),
            "sd": np.append(errors.sd, errors.pooled_sd),
            "loadings": loadings[:, published].reshape(-1, loadings.shape[2]),
            "bounds": np.repeat(estimates.predictor.bounds, len(published), axis=1),
            "additive": np.repeat([each.is_mean for each in indicators], len(published)),
        }
        plan = partial(PovertyPlan, linear, scale, errors, estimates)
        synthetic = estimates.synthetic.ravel()
        return Analysis(inputs, columns, state, attributes, synthetic, plan, labels)

    def _evaluate(self, x: Floats, places: Ints, errors: Errors) -> tuple[Floats, Floats]:
        state = self._state
        level, mse = on_model_scale(state, x, places, errors or state["errors"])
        income = partial(expected_income, IncomeScale(**state["scale"]), state["rule"])
        variance, sd = state["predictive_variance"][places], state["sd"][places]
        low, mean, high = (income(level + k * np.sqrt(mse), variance, sd) for k in (-1, 0, 1))
        return mean, ((high - low) / 2) ** 2

    def _unit_residuals(self, X: Any, y: Floats, area: Any) -> Floats | None:
        state, rows = self._state, self._new_rows(X, area)
        x = self._model_columns(rows, rows.places)
        level = on_model_scale(state, x, rows.places, state["errors"])[0]
        return IncomeScale(**state["scale"]).forward(y) - level

    def _covariance_between(self, weights: Any) -> Floats:
        return between_domains(weights, self._state["loadings"])

    def _bounds(self) -> Floats:
        return self._state["bounds"]

    def _additive(self) -> Mask:
        return self._state["additive"]

    def _held_parameters(self) -> dict[str, Any]:
        return {"poverty_line": self.poverty_line_}

    def _check_comparable(self) -> None:
        labels, indicators = read_indicators(self.indicator)
        if labels is not None or not indicators[0].is_mean:
            raise ValueError(
                f"indicator={self.indicator!r} cannot be scored against held-out units, which "
                "takes one indicator that is a mean of unit values. Choose the model by "
                "indicator='head_count', 'poverty_gap', 'poverty_severity' or 'mean'."
            )

    def _unit_values(self, y: Floats) -> Floats:
        indicator = read_indicators(self.indicator)[1][0]
        return replace(indicator, line=self.poverty_line_).unit_values(y)


def _bin(binning: Binning, chunk: Chunk) -> Bins:
    return binning(chunk.area, chunk.x, chunk.count, chunk.household)


@dataclass(frozen=True)
class _Direct:
    """The indicators' direct estimates (I, D), and those of their linearized values."""

    estimates: Floats
    has_variance: Mask  # (I, D)
    of_linearized: DirectEstimates

    @classmethod
    def of(cls, inputs: FitInputs, indicators: tuple[Indicator, ...], people: Floats) -> _Direct:
        estimates, values = direct_indicators(indicators, inputs.y, people, inputs.groups)
        if inputs.household is not None:  # The weights were calibrated for households.
            inputs = replace(inputs, weight=people, calibrated=None)
        known = np.isfinite(inputs.groups.sum(values))
        return cls(estimates, known, direct_estimates(inputs, np.nan_to_num(values)))

    def columns(self, inputs: FitInputs) -> dict[str, Floats]:
        variance, c = self.of_linearized.variance, self.of_linearized.c
        assert variance is not None and c is not None
        variance = np.where(self.has_variance, variance, np.nan)
        rows = zip(self.estimates, variance, np.broadcast_to(c, variance.shape), strict=True)
        parts = [direct_columns(inputs, *row) for row in rows]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def indicator_columns(estimates: Estimates, mse: Floats, half_width: Floats) -> dict[str, Floats]:
    """Return (C,) the columns from ``mse`` on, with limits in each indicator's range."""
    low, high = np.repeat(estimates.predictor.bounds, estimates.estimate.shape[1], axis=1)
    return bounded_columns(estimates.estimate.ravel(), mse, half_width, (low, high))


@dataclass(frozen=True, eq=False)
class PovertyPlan:
    """The `Plan` of one fit. The line and the errors' shape stay fixed."""

    linear: LinearFit
    scale: IncomeScale
    errors: UnitErrors
    estimates: Estimates
    options: BootstrapOptions

    @cached_property
    def separate_intervals(self) -> bool:
        linear = self.linear
        return self.options.studentize and needs_adjusted_reml(
            linear.problem.model, linear.solution.fit
        )

    def simulator(self, for_intervals: bool) -> PovertySimulator:
        problem, variances = self.linear.problem, self.linear.solution.fit.variances
        if for_intervals:
            variances = fit_model(problem.model.adjusted, problem.response).variances
        superpopulation = Superpopulation.of(problem.model, variances, self.errors.kurtosis)
        pivots = self.options.studentize and for_intervals == self.separate_intervals
        predictor = self.estimates.predictor
        return PovertySimulator.of(
            superpopulation, float(problem.scale[0]), predictor, self.errors, pivots
        )

    def draw(self, rng: np.random.Generator, for_intervals: bool) -> Draw:
        linear, simulator = self.linear, self.simulator(for_intervals)
        superpopulation = simulator.superpopulation
        # The superpopulation's own unit errors are normal, so they are all but switched off.
        shared, effects = replace(superpopulation, unit_variance=1e-20).draw_units(rng)
        own = np.sqrt(superpopulation.unit_variance) * self.errors.shape.quantiles(
            rng.random(len(shared))
        )
        z = linear.solution.coef[0] @ linear.problem.basis.apply(linear.inputs.x)
        truth = simulator.predictor.by_domain(simulator.true_values(rng, effects))
        return Draw(self.scale.inverse(z + simulator.scale * (shared + own)), truth.ravel())

    def pivots(self, truth: Floats, for_intervals: bool) -> Floats:
        estimates = self.estimates
        return divide(np.abs(estimates.estimate.ravel() - truth), np.sqrt(estimates.mse.ravel()))

    def conclude(self, tally: Tally) -> tuple[dict[str, Floats], dict[str, Floats]]:
        half_width: Floats = normal_quantile(self.options.level) * np.sqrt(tally.mse)
        if tally.quantile is not None:
            half_width = tally.quantile * np.sqrt(self.estimates.mse.ravel())
        solution = self.linear.solution
        own = {"covariance": solution.covariance, "cross": solution.cross, "mse": solution.mse}
        moments = {name: tally.means.get(name, values[0]) for name, values in own.items()}
        errors = error_state(**moments, unseen=float(solution.area_variance[0]))
        return indicator_columns(self.estimates, tally.mse, half_width), errors
