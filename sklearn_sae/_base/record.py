"""What a regressor keeps of a fit: public attributes, and one private record."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._core.arrays import Floats
from .._core.joint import SharedErrors
from .._core.residuals import AreaResiduals, UnitSpread
from .._inputs.sample.covariates import Encoding
from .._models.analysis import Analysis
from .._models.learner import CrossFitted
from .._models.protocol import FittedModel
from .._results.coefficients import Coefficients
from .._results.layout import area_labels
from .._results.survey import SurveyChecks
from .._survey.intervals import is_rate


@dataclass(frozen=True, eq=False)
class FitRecord:
    """The fitted model, with what is needed to read new rows and to report on it."""

    model: FittedModel
    areas: pd.Index | None  # in the model's order; None after a fit without labels
    covariates: tuple[list[str] | None, int]  # their names in X, and their number
    encoding: Encoding
    learner: CrossFitted | None
    coefficients: Coefficients
    statistics: dict[str, Any]
    residuals: AreaResiduals | None
    unit_spread: UnitSpread | None
    outside: Floats  # (rows,) how far each is extrapolated
    binary_response: bool  # whether the units' y was 0 or 1, so that the means are rates
    spanning: SharedErrors | None  # what the model's joint errors, and its replicates, leave out
    survey_checks: SurveyChecks

    @classmethod
    def of(
        cls, analysis: Analysis, spanning: SharedErrors | None, survey_checks: SurveyChecks
    ) -> FitRecord:
        inputs, description = analysis.inputs, analysis.description
        areas = inputs.areas.labels if inputs.panel is None else inputs.panel.areas
        return cls(
            model=analysis.model,
            areas=areas if inputs.has_labels else None,
            covariates=(inputs.features.names, len(inputs.features.covariates)),
            encoding=inputs.encoding,
            learner=analysis.learner and analysis.learner.by_area(inputs.panel),
            coefficients=description.coefficients,
            statistics=description.statistics | _design_statistics(analysis),
            residuals=description.residuals,
            unit_spread=description.unit_spread,
            spanning=spanning,
            survey_checks=survey_checks,
            outside=inputs.outside[analysis.published % len(inputs.outside)],
            binary_response=not inputs.area_rows and bool(is_rate(inputs.y)),
        )

    def stored(self) -> dict[str, Any]:
        terms, learner = self.coefficients, self.learner
        summary = {"names": terms.names, "coef": terms.estimate, "std_error": terms.std_error}
        return {
            "family": self.model.family,
            "model": self.model.stored(),
            "areas": self.areas,
            "covariates": self.covariates,
            "encoding": self.encoding.stored(),
            "learner": learner and {"folds": learner.folds, "link": learner.link},
            "summary": summary | {"statistics": self.statistics},
            "residuals": self.residuals and self.residuals.stored(),
            "unit_spread": self.unit_spread and self.unit_spread.stored(),
            "outside": self.outside,
            "binary_response": self.binary_response,
            "spanning": self.spanning and self.spanning.stored(),
            "survey_checks": self.survey_checks.stored(),
        }

    @classmethod
    def from_stored(
        cls, stored: dict[str, Any], kind: type[FittedModel], learners: list[Any]
    ) -> FitRecord:
        summary, spanning = stored["summary"], stored.get("spanning")
        learner, residuals, spread = map(stored.get, ("learner", "residuals", "unit_spread"))
        return cls(
            model=kind.from_stored(stored["model"]),
            areas=stored["areas"],
            covariates=stored["covariates"],
            encoding=Encoding.from_stored(stored["encoding"]),
            learner=learner and CrossFitted(learners, learner["folds"], learner["link"]),
            coefficients=Coefficients(summary["names"], summary["coef"], summary["std_error"]),
            statistics=summary["statistics"],
            residuals=residuals and AreaResiduals.from_stored(residuals),
            unit_spread=spread and UnitSpread.from_stored(spread),
            spanning=spanning and SharedErrors.from_stored(spanning),
            survey_checks=SurveyChecks.from_stored(stored.get("survey_checks")),
            outside=stored["outside"],
            binary_response=stored.get("binary_response", False),
        )


def _design_statistics(analysis: Analysis) -> dict[str, Any]:
    inputs = analysis.inputs
    statistics: dict[str, Any] = dict(inputs.gaps.statistics())
    if not inputs.area_rows:
        unequal = inputs.groups.varies(inputs.start_weight).any()
        statistics["weights_within_areas"] = "unequal" if unequal else "equal"
    if inputs.design is not None and inputs.design.clustered:
        statistics["clusters"] = len(inputs.design.stratum)
    if inputs.design is not None or inputs.replicates is not None:
        n, effective = (
            pd.Series(analysis.columns[name]) for name in ("n", "effective_sample_size")
        )
        statistics["median_design_effect"] = float((n / effective)[analysis.published].median())
    return statistics


def public_attributes(analysis: Analysis) -> dict[str, Any]:
    attributes = analysis.description.attributes | analysis.inputs.features.fitted_attributes()
    if analysis.learner is not None:
        attributes["learners_"] = analysis.learner.learners
    table = analysis.table()
    if analysis.synthetic is not None:
        synthetic = analysis.synthetic[analysis.published]
        attributes["synthetic_"] = pd.Series(synthetic, table.index, name="synthetic")
    return attributes | {"estimates_": table, "population_size_": _population_size(analysis, table)}


def _population_size(analysis: Analysis, table: pd.DataFrame) -> pd.Series:
    areas = analysis.inputs.areas
    size = areas.size if analysis.people is None else analysis.people
    sizes = areas.series(size, "population_size")
    if analysis.inputs.panel is None:
        return sizes
    by_area = sizes.set_axis(area_labels(table.index))
    first = by_area[~by_area.index.duplicated()]
    # Sizes that change over time keep their periods.
    return first if first.loc[by_area.index].equals(by_area) else sizes
