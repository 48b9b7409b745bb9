"""The warnings that several families of models give."""

from __future__ import annotations

import numpy as np

from .._core.arrays import Floats, Mask
from .._core.basis import Basis
from .._inputs.doubts.plausibility import evidently_uncalibrated
from .._inputs.fit_inputs import FitInputs
from .._utils.messages import count, in_areas, listing, warn
from ..exceptions import CollinearityWarning, PopulationWarning, ScaleWarning, VarianceWarning


def warn_of_collinearity(inputs: FitInputs, basis: Basis, by_unit: bool) -> None:
    idle = np.full(int(inputs.has_learner), not inputs.x[-1:].any())
    # A census without gaps makes their indicators constant, and the user cannot drop those.
    expected = np.append(
        inputs.encoding.implied | inputs.encoding.gap_marks,
        idle,
    )
    dropped = [inputs.titles[j] for j in np.flatnonzero(~basis.kept & ~expected)]
    if dropped:
        rows = "the sample" if by_unit else "the sampled areas' means"
        warn(
            CollinearityWarning,
            f"X has {count(len(dropped), 'column')} constant or collinear with earlier ones in "
            f"{rows}: {listing(dropped)}. The model is fitted without, and coef_ is 0 there. "
            "Drop them from X; in place of dummies, pass the categorical column itself.",
        )


def warn_of_stand_in_means(inputs: FitInputs) -> None:
    if not inputs.has_population and not inputs.area_rows and stand_in_is_wrong(inputs):
        warn(
            PopulationWarning,
            "No population was given, so the sample's weighted means of X stand in for the "
            "population's. That is exact only for weights calibrated in every area, and these "
            "evidently are not, so the MSE is too small. Pass population; in a Pipeline, to the "
            "regressor as well.",
        )


def warn_of_exact_areas(inputs: FitInputs, exact: Mask) -> None:
    if exact.any():
        warn(
            VarianceWarning,
            f"The sampling variance is zero in {in_areas(inputs.areas.sampled[exact])}, so their "
            "direct estimates are taken as exact: gamma is 1 and the MSE is 0. Unless they are "
            "fully enumerated, use variance='smoothed', transformation='arcsine' for rates, or "
            "zero_variance='pool' with unit rows.",
        )


def warn_of_rates_out_of_range(inputs: FitInputs, estimate: Floats) -> None:
    outside = ((estimate < -1e-9) | (estimate > 1 + 1e-9)) & inputs.areas.listed
    if outside.any() and 0 <= inputs.y.min() <= inputs.y.max() <= 1:
        warn(
            ScaleWarning,
            "y lies between 0 and 1, but the estimate does not in "
            f"{in_areas(inputs.areas.labels[outside])}. For a rate use BinomialRegressor, or "
            "FayHerriotRegressor(transformation='arcsine').",
        )


def stand_in_is_wrong(inputs: FitInputs) -> bool:
    """Tell whether the sample's weighted means evidently are not the population's."""
    design = inputs.design_weight if inputs.weight_column else None
    return evidently_uncalibrated(inputs.x, inputs.weight, design, inputs.groups)


def zero_variance_message(remedy: str, through_clusters: bool = False) -> str:
    effect = (
        "an area's own sample counts only for the clusters that it was drawn from"
        if through_clusters
        else "every estimate is synthetic: it follows the regression and gives no weight to the "
        "area's own sample"
    )
    return f"The area variance was estimated as 0, so {effect}. method={remedy!r} avoids this."
