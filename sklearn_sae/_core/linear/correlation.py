"""The correlation of units within a cluster, for the models that have no cluster effect.

It is the rate of homogeneity in the design effect of Kish (1965).
"""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Groups, divide
from ..design import Design
from .problem import unit_problem


def cluster_correlation(x: Floats, y: Floats, groups: Groups, design: Design) -> Floats:
    """Return (B,) the cluster variance's share of the variance within areas, by REML.

    ``x`` is (q, n) and ``y`` (B, n). It is 0 where that variance cannot be estimated.
    """
    nowhere, even = np.zeros(len(groups.counts)), np.ones(y.shape[1])
    target = np.zeros((len(x), len(nowhere)))
    problem = unit_problem(
        x, y, even, groups, target, nowhere, intercept=True, method="reml", design=design
    )
    if problem.model.clusters is None:
        return np.zeros(len(y))
    variances = problem.model.clusters.estimate(problem.response)
    return divide(variances.cluster, variances.cluster + variances.unit)
