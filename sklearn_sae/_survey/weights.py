"""Which weights a fit uses, when it calibrates none itself."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._inputs.fit_inputs import FitInputs
from .._inputs.sample.weights import refuse_negative, refuse_unnamed_weight_column
from .direct import meets_totals, warn_of_missing_design_weights


def with_given_weights(inputs: FitInputs) -> FitInputs:
    """Check the weights, and note where a column of calibrated ones meets the totals."""
    if inputs.design_weight is not None:
        refuse_negative(inputs.design_weight, inputs.rows)
    if inputs.weight_column:
        inputs = replace(inputs, calibrated=meets_totals(inputs)[0])
        warn_of_missing_design_weights(inputs)
    else:
        refuse_unnamed_weight_column(inputs)
    return inputs


def even_where_enumerated(inputs: FitInputs) -> FitInputs:
    """Weigh equally where every unit is sampled, so that the direct mean is the true one."""
    groups = inputs.groups
    whole = groups.spread(groups.counts >= inputs.areas.size[: len(groups.counts)])
    if inputs.area_rows or not whole.any():
        return inputs
    even = groups.spread(groups.sum(inputs.weight) / groups.counts)
    return replace(inputs, weight=np.where(whole, even, inputs.weight))
