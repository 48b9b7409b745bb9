"""Fitting the nested-error model to transformed incomes, and predicting the indicators."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._core.arrays import Floats
from ..._core.linear.prediction import fit_model
from ..._core.linear.problem import log_likelihood, solve
from ..._core.poverty.bins import Binning, Bins, Profiles
from ..._core.poverty.errors import UnitErrors
from ..._core.poverty.incomes import IncomeScale, PerturbedScale, choose_scale, least_income
from ..._core.poverty.indicators import Indicator
from ..._core.poverty.prediction import Estimates, PerturbedFit, binning_for, estimate_indicators
from ..._core.selection import Likelihood
from ..._inputs.fit_inputs import FitInputs
from ..._inputs.indicators import with_line
from ..._inputs.population.census import Chunk
from ..._results.table import normal_quantile
from ..._survey.weights import with_given_weights
from ..._utils.messages import count, warn
from ..._utils.parameters import seed_sequence
from ...exceptions import ScaleWarning
from ..analysis import Analysis
from ..learner import with_learner
from ..linear.fit import describe_linear_fit
from ..linear.fit_warnings import warn_about_fit
from ..linear.fitted import LinearModel
from ..linear.solution import LinearFit, likelihood_of_units, problem_of_units
from ..population_pass import reduce_population
from ..specification import ModelSettings, Specification
from .direct import DirectIndicators
from .fitted import PovertyModel
from .plan import PovertyPlan
from .published import Published
from .survey import ask_survey, warn_of_disagreement

_RULE_NODES = 12


@dataclass(frozen=True, eq=False)
class PovertySettings:
    model: ModelSettings
    labels: list[Any] | None  # of the indicators, if they came as a list or a dict
    lone_name: Any  # otherwise
    indicators: tuple[Indicator, ...]
    poverty_line: float | None
    transformation: str | None
    errors: str
    survey_correction: bool
    random_state: Any


def specify_poverty(settings: PovertySettings) -> Specification:
    return Specification(
        partial(fit_poverty, settings=settings),
        partial(_likelihood, settings=settings),
        uses_cluster_shares=True,
    )


def fit_poverty(inputs: FitInputs, settings: PovertySettings) -> Analysis:
    inputs = with_given_weights(inputs)
    modelled, least = _as_modelled(inputs, settings)
    _warn_of_losses(inputs.y, least)
    scale = replace(_scale(modelled, settings), least=least)
    modelled, learner = with_learner(modelled, settings.model.learner, scale.forward(modelled.y))
    inputs = replace(inputs, x=modelled.x, areas=modelled.areas, census=modelled.census)
    return _analyse(inputs, modelled, scale, settings).adding(learner)


def _as_modelled(inputs: FitInputs, settings: PovertySettings) -> tuple[FitInputs, float]:
    """Return the sample as the model is to see it, and the least income that it then has."""
    inputs = _by_person(inputs)
    if settings.transformation is None:
        return inputs, -np.inf
    least = least_income(inputs.y, inputs.weight)
    return replace(inputs, y=np.maximum(inputs.y, least)), least


def _warn_of_losses(y: Floats, least: float) -> None:
    if raised := np.count_nonzero(y < least):
        warn(
            ScaleWarning,
            f"y has {count(int(raised), 'income')} below {least:.6g}, down to {y.min():.6g}. The "
            f"model takes each as {least:.6g}, since the lowest would otherwise set the shift of "
            "the transformation. The direct estimates keep them as they are. Check that they are "
            "losses, and not codes for a missing value.",
        )


def _by_person(inputs: FitInputs) -> FitInputs:
    """Weight each household by its people, as the census counts them."""
    size, design = inputs.household, inputs.design_weight
    if size is None:
        return inputs
    design = None if design is None else design * size
    # Any calibration was for households.
    return replace(inputs, weight=inputs.weight * size, design_weight=design, calibrated=None)


def _scale(inputs: FitInputs, settings: PovertySettings) -> IncomeScale:
    def likelihood(z: Floats) -> Floats:
        problem = problem_of_units(inputs, z, replace(settings.model, method="ml"))
        return log_likelihood(problem, fit_model(problem.model, problem.response))

    return choose_scale(
        inputs.y, settings.transformation, likelihood, settings.model.intercept, inputs.weight
    )


def _likelihood(inputs: FitInputs, settings: PovertySettings) -> Likelihood:
    inputs = _as_modelled(inputs, settings)[0]
    z = _scale(inputs, settings).forward(inputs.y)
    return likelihood_of_units(inputs, z, settings.model.intercept)


def _perturbed(inputs: FitInputs, scale: IncomeScale, model: ModelSettings) -> PerturbedFit | None:
    if not scale.power_error:
        return None
    other = PerturbedScale.of(scale, inputs.y, model.intercept)
    z = other.forward(inputs.y)[None]
    return PerturbedFit(other, solve(problem_of_units(inputs, z, model)))


def _analyse(
    inputs: FitInputs, modelled: FitInputs, scale: IncomeScale, settings: PovertySettings
) -> Analysis:
    """``inputs`` are as they were given, and ``modelled`` as the model is to see them."""
    people = modelled.weight
    indicators, line = with_line(settings.indicators, settings.poverty_line, inputs.y, people)
    direct = DirectIndicators.of(replace(modelled, y=inputs.y), indicators)

    z = scale.forward(modelled.y)
    problem = problem_of_units(modelled, z[None], settings.model)
    solution = solve(problem)
    # The pass over the census has its own warning for a missing population.
    transformed = replace(modelled, y=z, has_population=True)
    linear = LinearFit(transformed, direct.of_linearized, problem, solution)
    warn_about_fit(linear)
    empirical = settings.errors == "empirical"
    errors = UnitErrors.of(
        problem, solution, inputs.x, z, people, inputs.groups, inputs.design, empirical
    )
    binning = binning_for(problem, solution, inputs.x, errors)
    profiles = Profiles.of(reduce_population(inputs, partial(_bin, binning)))
    seed = int(seed_sequence(settings.random_state).generate_state(1)[0])
    perturbed = _perturbed(modelled, scale, settings.model)
    estimates = estimate_indicators(
        problem, solution, errors, binning, profiles, scale, perturbed, indicators, seed
    )
    if not np.isfinite(estimates.estimate + estimates.mse).all():
        raise ValueError(
            "An indicator is not finite for some incomes that the model can give. A function "
            "of your own must return a number for any incomes, those of 0 included."
        )

    # A test alone must not make a warning come and go between two fits to the same data.
    unseeded = settings.random_state is None and not settings.survey_correction
    answer = ask_survey(
        *(linear, inputs.y, scale, errors, indicators, estimates),
        to_correct=settings.survey_correction,
        seed=0 if unseeded else seed,
    )
    warn_of_disagreement(answer.test, settings.labels or [settings.lone_name])

    published = Published.of(inputs, indicators, estimates, answer.correction)
    mse, level = estimates.mse.ravel(), settings.model.confidence_level
    columns = direct.columns(inputs)
    columns |= published.columns(mse, normal_quantile(level) * np.sqrt(mse), level)
    columns |= {"gamma": np.tile(solution.gamma[0], len(indicators))}
    columns |= {"estimate": published.estimate}

    power = 1.0 if scale.power is None else scale.power
    description = describe_linear_fit(linear, settings.model).adding(
        {"poverty_line_": line, "lambda_": power, "shift_": scale.shift},
        transformation=settings.transformation or "none",
        **({"lambda": power, "shift": scale.shift} if settings.transformation else {}),
        errors=settings.errors,
        poverty_line=line,
        **({"survey_correction": True} if settings.survey_correction else {}),
    )
    rows = np.arange(len(mse)).reshape(len(indicators), -1)[:, inputs.areas.published].ravel()
    model = PovertyModel(
        linear=LinearModel.of(linear),
        scale=scale,
        rule=errors.shape.gauss_rule(_RULE_NODES),
        sd=np.append(errors.sd, errors.pooled_sd),
        loadings=published.loadings(estimates)[rows],
        bounds=published.bounds[:, rows],
        additive=np.repeat([each.is_mean for each in indicators], len(inputs.areas.published)),
        survey_test=answer.test,
    )
    plan = partial(PovertyPlan, linear, scale, errors, estimates, published)
    return Analysis(
        *(inputs, columns, model, description, estimates.synthetic.ravel(), plan, settings.labels),
        lone_indicator=settings.lone_name,
        people=_people(inputs, estimates),
    )


def _people(inputs: FitInputs, estimates: Estimates) -> Floats | None:
    """Return (A,) each area's people, if they are not its units."""
    if inputs.household is None:
        return None
    return np.where(np.isnan(inputs.areas.size) | (estimates.people == 0), np.nan, estimates.people)


def _bin(binning: Binning, chunk: Chunk) -> Bins:
    return binning(chunk.area, chunk.x, chunk.count, chunk.household)
