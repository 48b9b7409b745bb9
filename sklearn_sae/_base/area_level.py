"""What the Fay-Herriot models share: direct estimates and variances on the model's scale."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Self

import numpy as np

from .._core.arrays import Floats, divide
from .._core.direct import smooth_variances
from .._core.linear.draws import Superpopulation
from .._core.linear.prediction import fit_model
from .._core.poverty.incomes import positive_shift
from .._core.scales import to_model_scale
from .._inputs.arguments import (
    AREA_PARAMETERS,
    REPLICATE_PARAMETERS,
    UNIT_PARAMETERS,
    FitArguments,
    names_who_takes,
)
from .._inputs.fit_inputs import FitInputs
from .._survey.direct import DirectEstimates, warn_of_single_units
from .._utils.docstrings import fill_docstring
from .._utils.messages import in_areas
from .._utils.parameters import check_choice
from .analysis import Analysis
from .linear import LinearRegressor
from .linear_fit import AreaData, LinearFit


class AreaLevelRegressor(LinearRegressor):
    """Base of the models of direct estimates."""

    variance: str
    zero_variance: str
    transformation: str | None

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_choice("variance", self.variance, ("direct", "pooled", "smoothed"))
        check_choice("zero_variance", self.zero_variance, ("pool", "keep"))
        check_choice("transformation", self.transformation, (None, "log", "arcsine"))

    @property
    def _uses_direct_variances(self) -> bool:
        return self.variance != "pooled" and self.transformation != "arcsine"

    def _by_unit(self, inputs: FitInputs) -> bool:
        return not inputs.has_labels

    def _takes_rates(self) -> bool:
        return self.transformation == "arcsine"

    def _learner_target(self, inputs: FitInputs) -> tuple[Floats, str | None]:
        if self.transformation == "log":
            return np.log(inputs.y + positive_shift(inputs.y)), None
        return inputs.y, self.transformation

    def _analyse(self, inputs: FitInputs) -> Analysis:
        if self._uses_direct_variances:
            warn_of_single_units(inputs)
        return super()._analyse(inputs)

    def _area_data(self, inputs: FitInputs, direct: DirectEstimates) -> AreaData:
        x = inputs.x if inputs.area_rows else inputs.areas.means[:, : inputs.areas.n_sampled]
        y, known = self._to_model_scale(inputs, direct.mean), self.variance != "pooled"
        c = self._sampling_variance(direct) if known else _inverse_size(direct, "variance='pooled'")
        return AreaData(x, y, c, known, self.transformation)

    def _to_model_scale(self, inputs: FitInputs, mean: Floats) -> Floats:
        if self.transformation is None:
            return mean
        if self.transformation == "log":
            bad, domain = mean <= 0, "above 0"
            fix = "Leave the transformation out, merge these areas with others, or shift y."
        else:
            bad, domain = (mean < -1e-12) | (mean > 1 + 1e-12), "between 0 and 1"
            fix = (
                "Give shares, not percentages (y / 100), code an outcome as 0 and 1 (y == 1), and "
                "use no negative weights."
            )
        if bad.any():
            raise ValueError(
                f"transformation={self.transformation!r} needs direct estimates {domain}, and y "
                f"gives others in {in_areas(inputs.areas.sampled[bad.any(axis=0)])}. {fix}"
            )
        return to_model_scale(self.transformation, mean)

    def _sampling_variance(self, direct: DirectEstimates) -> Floats:
        """Return (1, D) or (B, D) the variances that are taken as known, on the model's scale."""
        if self.transformation == "arcsine":
            return _inverse_size(direct, "transformation='arcsine'") / 4
        raw = self.variance == "smoothed" or self.zero_variance == "keep"
        variance = direct.raw_variance if raw else direct.variance
        if variance is None or direct.variance is None:
            raise ValueError(
                f"With area rows, variance={self.variance!r} needs sampling_variance. Pass the "
                "squared standard errors, or use variance='pooled'."
            )
        if self.variance == "smoothed":
            c = _inverse_size(direct, "variance='smoothed'")
            variance = np.where(variance.any(axis=1, keepdims=True), variance, direct.variance)
            if not variance.any(axis=1).all():
                raise ValueError(
                    "variance='smoothed' has nothing to smooth: every direct variance is zero. "
                    "Use variance='pooled', or check y and sampling_variance."
                )
        if self.transformation == "log":
            variance = variance / direct.mean**2
        if self.variance == "smoothed":
            variance = smooth_variances(variance, c[0], direct.enumerated)
        return variance

    def _direct_mse(self, fit: LinearFit) -> Floats:
        return self._reported_variance(fit.inputs, fit.direct, fit.modelled_variance)

    def _reported_variance(
        self, inputs: FitInputs, direct: DirectEstimates, modelled: Floats
    ) -> Floats:
        """Return (B, D) ``direct_mse``; ``modelled`` is the model's view, on its own scale."""
        if self._uses_direct_variances and inputs.has_labels:
            modelled = self._sampling_variance(direct)
        elif direct.variance is not None:
            return direct.variance
        if self.transformation == "arcsine":
            return 4 * direct.mean * (1 - direct.mean) * modelled
        return modelled * direct.mean**2 if self.transformation == "log" else modelled

    def _superpopulation(self, fit: LinearFit, adjusted: bool) -> Superpopulation:
        """Draw with steadier variances than the direct ones, which each refit still uses."""
        superpopulation, inputs, direct = (
            super()._superpopulation(fit, adjusted),
            fit.inputs,
            fit.direct,
        )
        noisy = self.variance == "direct" and self.transformation != "arcsine" and inputs.has_labels
        if not noisy or direct.c is None:
            return superpopulation
        c, source = np.where(direct.enumerated, 0.0, direct.c[0]), None
        if inputs.area_rows or inputs.replicates is not None:
            data = replace(self._area_data(inputs, direct), c=direct.c, known=False)
            source = self._area_problem(inputs, data)
        elif self.transformation is None and not (inputs.clustered and self.method == "moments"):
            source = self._unit_problem(inputs, inputs.y[None])
        if source is None or source.model.fixed_ratio is not None:
            # No such fit is to be had, so the direct variances are pooled instead.
            unit_variance = (
                divide(superpopulation.c, direct.c[0] ** 2).sum() / (1 / direct.c[0]).sum()
            )
            return replace(superpopulation, unit_variance=float(unit_variance), c=c)

        fitted = fit_model(source.model.adjusted if adjusted else source.model, source.response)
        ratio = float(divide(source.scale, fit.problem.scale)[0])
        area_variance = float(fitted.variances.area[0]) * ratio**2
        if source.model.units is None:
            return Superpopulation(
                superpopulation.model, area_variance, float(fitted.variances.unit[0]) * ratio**2, c
            )
        # Without calibration a direct estimate also errs through its sample's covariates.
        gap = source.model.x.values - source.model.target[: len(c)]
        offset = divide(gap @ (source.trend + source.scale * fitted.coef)[0], fit.problem.scale)
        noise = np.where(direct.enumerated, 0.0, (fitted.shrinkage * fitted.total)[0] * ratio**2)
        return Superpopulation(
            superpopulation.model, area_variance, 1.0, noise, offset=offset * ~direct.enumerated
        )


class FayHerriotInputs(AreaLevelRegressor):
    """The ``fit`` of a model that takes unit rows or area rows."""

    __metadata_request__fit = dict.fromkeys(
        (*UNIT_PARAMETERS, *REPLICATE_PARAMETERS, *AREA_PARAMETERS), True
    )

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
        replicate_weights: Any = None,
        replicate_scale: Any = None,
        sampling_variance: Any = None,
        effective_sample_size: Any = None,
    ) -> Self:
        """Estimate the mean of every area, from unit rows or from area rows.

        Parameters
        ----------
        $training_data
        $fit_parameters
        $replicates
        $sampling_variance
        $effective_sample_size

        Returns
        -------
        self
            The fitted estimator.
        """
        arguments = FitArguments(
            *(area, sample_weight, population, population_area, population_size),
            *(cluster, strata, population_cluster, replicate_weights, replicate_scale),
            *(sampling_variance, effective_sample_size),
        )
        self._fit(X, y, arguments)
        return self


def _inverse_size(direct: DirectEstimates, option: str) -> Floats:
    if direct.c is None:
        raise ValueError(
            f"With area rows, {option} needs effective_sample_size. Pass each area's "
            "sum(w)**2 / sum(w**2), or its sample size if the weights are equal."
        )
    return direct.c
