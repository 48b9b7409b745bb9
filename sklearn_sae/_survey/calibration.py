"""Calibration of a checked survey, and the account of it by area."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Floats, Ints, Mask
from .._core.calibration import Distance, Outcome, calibrate
from .._inputs.fit_inputs import FitInputs
from .._inputs.sample.weights import refuse_negative
from .._utils.messages import in_areas, quote, warn
from .._utils.parallel import one_blas_thread
from .._utils.parameters import check_choice, check_flag
from ..exceptions import CalibrationWarning
from .direct import meets_totals

_NOT_LISTED, _GIVEN = len(Outcome), len(Outcome) + 1
_REASONS = {
    Outcome.MET: "",
    Outcome.TOO_FEW_UNITS: "fewer units than totals",
    Outcome.NO_VARIATION: "a covariate is constant or collinear in the sample only",
    Outcome.OUT_OF_REACH: "the totals cannot be met within the method's bounds",
    Outcome.NOT_POSITIVE: "a weight would be zero or negative",
    _NOT_LISTED: "no population totals",
    _GIVEN: "the given weights do not meet the totals",
}
_OFF_SCALE = 5.0
METHODS = ("linear", "raking", "logit", "truncated")
_DEFAULT_BOUNDS = (0.2, 5.0)


class Calibrator:
    """Marks the calibration transformer, by which others know it and read its settings."""

    method: str
    bounds: tuple[float, float] | None
    allow_negative: bool
    on_failure: str


@dataclass(frozen=True)
class Settings:
    """How to calibrate."""

    distance: Distance
    allow_negative: bool = False
    on_failure: str = "fallback"

    @classmethod
    def of(cls, source: Calibrator | str) -> Settings:
        """Check a transformer's parameters, or a method's name."""
        if not isinstance(source, Calibrator):
            check_choice("calibration, unless it is a CalibrationTransformer,", source, METHODS)
            return cls(_distance(source, None))
        check_choice("method", source.method, METHODS)
        check_choice("on_failure", source.on_failure, ("fallback", "raise"))
        check_flag("allow_negative", source.allow_negative)
        return cls(
            _distance(source.method, source.bounds), source.allow_negative, source.on_failure
        )


def _distance(method: str, bounds: Any) -> Distance:
    if not Distance(method).bounded:
        if bounds is not None:
            raise ValueError(
                f"bounds={quote(bounds)} was given, but method={method!r} cannot keep the weights "
                "within bounds. Use method='logit', which is raking within bounds, or "
                "'truncated'; or leave bounds as None."
            )
        return Distance(method)
    try:
        lower, upper = map(float, _DEFAULT_BOUNDS if bounds is None else bounds)
    except (TypeError, ValueError):
        lower = upper = np.nan
    if not lower < 1 < upper or (method == "logit" and np.isinf(upper - lower)):
        raise ValueError(
            "bounds must be two ratios of calibrated to design weight that enclose 1, such as "
            f"(0.5, 2), and finite for method='logit'; got {quote(bounds)}."
        )
    return Distance(method, lower, upper)


def _start_and_size(inputs: FitInputs) -> tuple[Floats, Floats]:
    """Return design weights (n,) on the population's scale, and the size (D,) to reach."""
    weight_sum = inputs.groups.sum(inputs.weight)
    size = inputs.areas.size[: len(weight_sum)]
    known = ~np.isnan(size)
    if not known.any():
        return inputs.weight, weight_sum
    factor = size[known].sum() / weight_sum[known].sum()
    # Bounds refer to the weights as given, unless those cannot be counts of units.
    relative = inputs.weight.mean() < 1 + 1e-6 or not 1 / _OFF_SCALE < factor < _OFF_SCALE
    return inputs.weight * (factor if relative else 1.0), np.where(known, size, factor * weight_sum)


def calibrate_inputs(
    inputs: FitInputs,
    settings: Settings,
    accept_calibrated: bool,
) -> tuple[FitInputs, dict[str, Any]]:
    """Return the survey under calibrated weights, with ``weights_`` and ``diagnostics_``."""
    groups, areas = inputs.groups, inputs.areas
    given: Mask = np.zeros(areas.n_sampled, dtype=bool)
    if (inputs.weight < 0).any():
        met, given_miss = meets_totals(inputs)
        given = met & accept_calibrated
        refuse_negative(inputs.weight, inputs.rows, groups.spread(given))

    start, size = _start_and_size(inputs)
    target = areas.means[:, : areas.n_sampled]
    with one_blas_thread:  # Its factorizations are too small to gain from more.
        share, outcome, miss = calibrate(
            inputs.x,
            np.abs(start) / groups.spread(size),
            target,
            groups,
            settings.distance,
            settings.allow_negative,
        )
    if given.any():
        share = np.where(groups.spread(given), groups.shares(start), share)
        outcome[given], miss[given] = Outcome.MET, given_miss[given]
    listed = areas.listed[: areas.n_sampled]
    failed = listed & (outcome != Outcome.MET)
    if failed.any():
        _report_failure(
            areas.sampled[failed],
            outcome[failed],
            settings.on_failure,
            (failed == listed).all(),
            _advice(inputs, settings),
        )
    outcome[~listed], miss[~listed] = _NOT_LISTED, np.nan

    calibrated = replace(
        inputs,
        weight=share * groups.spread(size),
        design_weight=inputs.weight,
        calibrated=outcome == Outcome.MET,
    )
    return calibrated, _describe(calibrated, start, outcome, miss)


def _advice(inputs: FitInputs, settings: Settings) -> str:
    fix = "Use fewer covariates or larger areas" + " or wider bounds" * settings.distance.bounded
    if inputs.encoding.gap_marks.any():
        return f"The share of imputed gaps is a total too, which the population may lack. {fix}"
    return fix


def _report_failure(
    labels: pd.Index, outcome: Ints, on_failure: str, everywhere: bool, fix: str
) -> None:
    reasons = "; ".join(_REASONS[code] for code in np.unique(outcome))
    if on_failure == "raise":
        raise ValueError(
            f"Calibration fails in {in_areas(labels)}: {reasons}. {fix}, or let these areas "
            "keep their design weights with on_failure='fallback'."
        )
    if everywhere:
        warn(
            CalibrationWarning,
            f"No area could be calibrated ({reasons}), so all keep their design weights, scaled "
            f"to the area's size. {fix}; diagnostics_ gives each area's reason.",
        )


def describe_given_weights(inputs: FitInputs, trusted: bool = True) -> dict[str, Any]:
    """Return ``weights_`` and ``diagnostics_`` for weights that were left as they came."""
    met, miss = meets_totals(inputs)
    outcome = np.where(met, Outcome.MET, _GIVEN)
    if not trusted:
        outcome[:], miss[:] = _NOT_LISTED, np.nan
    return _describe(inputs, inputs.start_weight, outcome, miss)


def _describe(inputs: FitInputs, start: Floats, outcome: Ints, miss: Floats) -> dict[str, Any]:
    groups, ratio = inputs.groups, inputs.weight / start
    diagnostics = pd.DataFrame(
        {
            "n": groups.counts,
            "calibrated": outcome == Outcome.MET,
            "reason": np.array(list(_REASONS.values()), dtype=object)[outcome],
            "min_ratio": np.minimum.reduceat(ratio, groups.starts),
            "max_ratio": np.maximum.reduceat(ratio, groups.starts),
            "design_effect": groups.counts * groups.sum(groups.shares(inputs.weight) ** 2),
            "max_miss": miss,
        },
        index=inputs.areas.sampled,
        copy=False,
    )
    return {"weights_": inputs.in_row_order(inputs.weight), "diagnostics_": diagnostics}
