"""Asking the sample whether the poverty model is right, and by how much it is not."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.arrays import Floats
from ..._core.poverty.correction import Correction, correct
from ..._core.poverty.disagreement import SurveyTest
from ..._core.poverty.errors import UnitErrors
from ..._core.poverty.incomes import IncomeScale
from ..._core.poverty.indicators import Indicator
from ..._core.poverty.prediction import Estimates
from ..._core.poverty.samples import SampleModel
from ..._core.poverty.survey import survey_gaps
from ..._utils.messages import listing, warn
from ...exceptions import ModelWarning
from ..linear.solution import LinearFit
from .published import sampled_whole


@dataclass(frozen=True, eq=False)
class SurveyAnswer:
    """Each is None if it was not asked for, or if the sample can show nothing."""

    test: SurveyTest | None = None
    correction: Correction | None = None  # (I, A)


def ask_survey(
    linear: LinearFit,
    y: Floats,
    scale: IncomeScale,
    errors: UnitErrors,
    indicators: tuple[Indicator, ...],
    estimates: Estimates,
    *,
    to_correct: bool,
    seed: int,
) -> SurveyAnswer:
    """Compare the fit with the raw incomes ``y`` (n,)."""
    inputs, solution, groups = linear.inputs, linear.solution, linear.inputs.groups
    if linear.problem.scale[0] == 0 or groups.counts.max() == 1:
        return SurveyAnswer()
    # A function may ask for totals, so the weights add up to the census's people.
    people = estimates.people[: len(groups.counts)]
    weight = groups.shares(inputs.weight) * groups.spread(np.where(people > 0, people, 1.0))
    regression = solution.coef[0] @ linear.problem.basis.apply(inputs.x)
    correlation = float(solution.cluster_correlation[0])
    model = SampleModel.of(
        groups, y, weight, inputs.y, regression, inputs.design, correlation, errors, scale
    )
    assert linear.direct.raw_variance is not None
    gaps = survey_gaps(model, indicators, estimates, linear.direct.raw_variance, to_correct, seed)
    test = SurveyTest.of(gaps, estimates.mse * ~sampled_whole(inputs), to_correct)
    if not to_correct:
        return SurveyAnswer(test)
    from_clusters = estimates.by_spread**2 * errors.realized_sd_variance
    parts = map(correct, gaps, estimates.estimate, estimates.mse, from_clusters)
    return SurveyAnswer(test, Correction.stack(list(parts)))


def warn_of_disagreement(test: SurveyTest | None, names: list[Any]) -> None:
    if test is None or test.corrected or not test.disagrees.any():
        return
    which = listing([name for name, found in zip(names, test.disagrees, strict=True) if found])
    warn(
        ModelWarning,
        f"The model disagrees with its own sample about {which}: the areas' direct estimates are "
        "further from what it expects than chance explains, so the estimates are biased and their "
        "intervals too short. Pass survey_correction=True.",
    )
