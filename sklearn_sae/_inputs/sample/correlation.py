"""The correlation of an area's sampling errors over time."""

from __future__ import annotations

from collections.abc import Mapping, Set
from typing import Any

import numpy as np

from ..._core.panel.model import correlation_matrix
from ..._utils.messages import listing, quote, warn
from ...exceptions import LabelWarning
from .domains import PanelDomains
from .periods import overlap_correlation

_SINGULAR = 1e-8
_FORM = (
    "a list of the correlations at lags 1, 2 and so on, each between -1 and 1, such as "
    "[0.8, 0.6, 0.4, 0.2] for five-year averages. Leave out lag 0"
)


def read_sampling_correlation(value: Any) -> tuple[float, ...] | None:
    """Return the correlations by lag without trailing zeros, or None if none were given."""
    if value is None:
        return None
    message = f"sampling_correlation must be {_FORM}; got {quote(value)}."
    try:
        by_lag = np.asarray(np.nan if isinstance(value, str | Mapping | Set) else value, float)
    except (TypeError, ValueError):
        raise TypeError(message) from None
    if by_lag.ndim != 1 or not (np.abs(by_lag) < 1).all():
        raise ValueError(message)
    return tuple(np.trim_zeros(by_lag, "b").tolist())


def check_sampling_correlation(
    by_lag: tuple[float, ...] | None, domains: PanelDomains, n_sampled: int
) -> None:
    """Hold the correlations, or their absence, against the periods that have direct estimates."""
    steps = domains.steps[np.unique(domains.period[:n_sampled])]
    if by_lag is None and (shares := overlap_correlation(domains.periods, domains.steps)):
        warn(
            LabelWarning,
            f"The periods {listing(domains.periods)} overlap, so they share sample, but their "
            "sampling errors are taken as independent, which makes the intervals too narrow. Set "
            f"sampling_correlation={shares}, or sampling_correlation=[0] if they are independent.",
        )
    if not by_lag or len(steps) < 2:
        return
    matrix = correlation_matrix(steps, by_lag)
    if (least := np.linalg.eigvalsh(matrix)[0]) < _SINGULAR:
        raise ValueError(
            f"sampling_correlation={quote(list(by_lag))} gives no valid covariance for these "
            f"{len(steps)} periods: its smallest eigenvalue is {least:.2g}. It is 0 beyond its "
            "last lag, and errors so alike at short lags cannot be so unlike at longer ones. "
            "List the later lags too, so that it falls gradually, as [0.8, 0.6, 0.4, 0.2] does."
        )
    if np.count_nonzero(matrix) == len(steps):
        warn(
            LabelWarning,
            f"sampling_correlation has no effect, since it is 0 at every lag between the periods "
            f"{listing(domains.periods)}. Lags are counted in their common step, and the nearest "
            f"two are {np.diff(steps).min():,} apart. To count waves, pass "
            "pandas.Categorical(period, ordered=True).",
        )
