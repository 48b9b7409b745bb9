"""What the survey says of a fit: of the population's covariates, and of the estimates' totals."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Floats, Ints, Mask, divide, sum_by
from .._core.survey_tests import group_gaps
from .._utils.messages import listing, quote

# A gap counts if it is both beyond chance and large. A bias of half a standard error takes the
# coverage of a 95% interval to 92%.
LEVEL = 0.002
LARGE = 0.5


@dataclass(frozen=True, eq=False)
class CovariateGaps:
    """The sample's covariates against the population's. Arrays are (q,), by model column."""

    names: list[str]
    sources: Ints  # the covariate that each comes from; a learner's column is one more
    covariates: list[Any]  # their titles
    population: Floats  # the sampled areas' means, weighted as the sample weighs those areas
    gap: Floats  # the sample's mean less that
    std_error: Floats
    p_value: Floats  # NaN where a difference is to be expected
    effect: Floats  # what the gap is worth in the response's units
    typical_error: float  # an area's root MSE in the same units
    weighted: bool  # whether the sample claims to represent the population

    @property
    def _significant(self) -> Mask:
        return self.p_value * max(int(np.count_nonzero(self.std_error)), 1) < LEVEL

    @property
    def suspects(self) -> Ints:
        """The covariates that differ, by enough to matter alone or together; the worst first."""
        differs = np.flatnonzero(sum_by(self.sources, self._significant.astype(float)))
        effect, limit = sum_by(self.sources, self.effect)[differs], LARGE * self.typical_error
        chosen = np.abs(effect) > limit
        # A learner's column carries the effect of the covariates that it is made of.
        if not chosen.any() or differs[chosen].max() == len(self.covariates):
            chosen |= abs(effect.sum()) > limit
        return differs[chosen][np.argsort(-np.abs(effect[chosen]), kind="stable")]

    def message(self) -> str | None:
        """Say which covariates differ, if any do."""
        suspects = self.suspects
        if not len(suspects):
            return None
        named = [j for j in suspects if j < len(self.covariates)] or list(suspects)
        own = np.flatnonzero((self.sources == named[0]) & self._significant)
        worst = own[np.argmax(np.abs(self.gap[own]))]
        effect = abs(self.effect[np.isin(self.sources, suspects)].sum())
        size = f", or {effect / self.typical_error:.1f} times an area's standard error"
        cause = (
            "If they do, look to nonresponse or the weights, and pass any clusters as cluster."
            if self.weighted
            else "The sample has no weights, so it may just not be representative, which a model "
            "of units allows for."
        )
        titles = [*self.covariates, self.names[-1]]
        return (
            f"The sample and the population differ in {listing([titles[j] for j in named])} by "
            f"more than chance allows: {quote(self.names[worst])} averages "
            f"{self.population[worst] + self.gap[worst]:.4g} in the sample and "
            f"{self.population[worst]:.4g} in the same areas of the population. That is worth "
            f"{effect:.3g} in y{size if self.typical_error else ''}, and the MSE does not allow "
            f"for it. Check that both have the same definition, coding and date. {cause}"
        )

    def table(self) -> pd.DataFrame:
        columns = {
            "sample": self.population + self.gap,
            "population": self.population,
            "difference": self.gap,
            "std_error": self.std_error,
            "p_value": self.p_value,
            "effect": self.effect,
            "effect_over_error": divide(self.effect, np.array(self.typical_error), np.nan),
        }
        return pd.DataFrame(columns, pd.Index(self.names, name="covariate"))

    def stored(self) -> dict[str, Any]:
        return {
            "names": self.names,
            "sources": self.sources,
            "covariates": self.covariates,
            "population": self.population,
            "gap": self.gap,
            "std_error": self.std_error,
            "p_value": self.p_value,
            "effect": self.effect,
            "typical_error": self.typical_error,
            "weighted": self.weighted,
        }

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> CovariateGaps:
        return cls(
            *(stored["names"], stored["sources"], stored["covariates"], stored["population"]),
            *(stored["gap"], stored["std_error"], stored["p_value"], stored["effect"]),
            *(stored["typical_error"], stored["weighted"]),
        )


@dataclass(frozen=True)
class Disagreement:
    """The mean of the sample's own residuals, which no fault of the population can move."""

    gap: float  # the survey less the model
    std_error: float
    p_value: float
    typical_error: float

    @property
    def matters(self) -> bool:
        return self.p_value < LEVEL / 2 and abs(self.gap) > LARGE * self.typical_error

    def message(self, remedy: str) -> str:
        size = abs(self.gap) / (self.typical_error or np.nan)
        return (
            f"The model disagrees with its own sample: on average it is {abs(self.gap):.3g} too "
            f"{'low' if self.gap > 0 else 'high'}, which is more than chance allows, and "
            f"{size:.1f} times an area's standard error. The MSE does not include this bias, and "
            f"it does not cancel in totals. {remedy}"
        )

    def stored(self) -> dict[str, float]:
        return {
            "gap": self.gap,
            "std_error": self.std_error,
            "p_value": self.p_value,
            "typical_error": self.typical_error,
        }

    @classmethod
    def from_stored(cls, stored: dict[str, float]) -> Disagreement:
        return cls(stored["gap"], stored["std_error"], stored["p_value"], stored["typical_error"])


@dataclass(frozen=True, eq=False)
class SurveyChecks:
    """What a fit keeps of its checks. A model from an earlier release has the defaults."""

    covariates: CovariateGaps | None = None
    weight: Floats | None = None  # (rows,) of each in a total over the sampled areas
    overlap: float = 1.0  # the factor on such a total's variance for clusters that span areas
    own: Disagreement | None = None
    by_exposure: bool = False  # whether the weights are exposures, and so the samples' sizes too
    remedy: str = "Compare other models, or benchmark the estimates to the survey's totals."

    def stored(self) -> dict[str, Any]:
        return {
            "covariates": self.covariates and self.covariates.stored(),
            "weight": self.weight,
            "overlap": self.overlap,
            "own": self.own and self.own.stored(),
            "by_exposure": self.by_exposure,
            "remedy": self.remedy,
        }

    @classmethod
    def from_stored(cls, stored: dict[str, Any] | None) -> SurveyChecks:
        if stored is None:
            return cls()
        covariates = stored["covariates"] and CovariateGaps.from_stored(stored["covariates"])
        own = stored["own"] and Disagreement.from_stored(stored["own"])
        return cls(
            covariates,
            stored["weight"],
            stored["overlap"],
            own,
            stored.get("by_exposure", False),
            stored["remedy"],
        )


@dataclass(frozen=True, eq=False)
class Comparison:
    """The m sampled domains of one indicator: direct against model estimates."""

    direct: Floats
    estimate: Floats
    error: Floats  # the estimates' root MSE
    variances: Floats  # (k, m) views of the variance of their difference
    area: Ints  # the periods of an area share its number

    @classmethod
    def of(cls, columns: Mapping[str, Floats], area: Ints, overlap: float) -> Comparison:
        """Take the columns of ``estimates_`` at those domains."""
        direct, estimate, mse = columns["direct"], columns["estimate"], columns["mse"]
        reported = np.nan_to_num(columns["direct_mse"])
        size = np.nan_to_num(columns["effective_sample_size"], posinf=0.0)
        # A small sample's own variance can be far too low, and is 0 for a rate of 0.
        views = [reported, divide(reported @ size**2 / (size.sum() or 1.0), size)]
        if direct.min() >= 0 and direct.max() <= 1 and (direct == 0).any():
            views.append(divide(np.maximum(estimate * (1 - estimate), 0), size))
        # An estimate follows its direct estimate in part, so they differ by less than that errs.
        variances, gamma = np.array(views), np.nan_to_num(columns["gamma"])
        variances = overlap * np.maximum(variances - mse, variances * np.maximum(1 - gamma, 0))
        same = np.abs(direct - estimate) <= 1e-9 * np.abs(direct)
        return cls(direct, np.where(same, direct, estimate), np.sqrt(mse), variances, area)

    def totals(self, weight: Floats, group: Ints) -> dict[str, Floats]:
        """Return the columns of ``Diagnostics.totals``, for groups numbered from 0."""
        gaps = group_gaps(self.direct - self.estimate, weight, self.variances, group, self.area)
        direct, model, error = (
            sum_by(group, weight * values) / sum_by(group, weight)
            for values in (self.direct, self.estimate, self.error)
        )
        return {
            "direct": direct,
            "model": model,
            "difference": gaps.gap,
            "std_error": gaps.std_error,
            "p_value": gaps.p_value,
            "typical_error": error,
        }

    def overall(self, weight: Floats) -> Disagreement:
        totals = self.totals(weight, np.zeros(len(weight), dtype=np.intp))
        names = ("difference", "std_error", "p_value", "typical_error")
        return Disagreement(*(float(totals[name][0]) for name in names))
