"""The ``indicator`` and ``poverty_line`` of a poverty map."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from .._core.arrays import Floats
from .._core.poverty.direct import weighted_median
from .._core.poverty.indicators import MEANS, RATIOS, Indicator
from .._utils.messages import nearest, quote, warn
from ..exceptions import ScaleWarning

_NAMES = (*MEANS, *RATIOS, "median")
_QUANTILE = re.compile(r"quantile_(\d\d?(\.\d+)?)")
_SHARE_OF_MEDIAN = 0.6


def _read_one(value: Any) -> Indicator:
    if callable(value):
        return Indicator("function", function=value)
    if isinstance(value, str):
        if value == "median":
            return Indicator("quantile", level=0.5)
        if value in _NAMES:
            return Indicator(value)
        if (found := _QUANTILE.fullmatch(value)) and float(found[1]) >= 1:
            return Indicator("quantile", level=float(found[1]) / 100)
    raise ValueError(
        f"indicator has {quote(value)}; the nearest name is {nearest(value, _NAMES)!r}. Use one of "
        f"{', '.join(map(repr, _NAMES))} or 'quantile_NN' with NN a percentage from 1 to 99; a "
        "list of them; or a dict of labels to such names or to functions f(values, weights)."
    )


def read_indicators(indicator: Any) -> tuple[list[Any] | None, tuple[Indicator, ...]]:
    """Return the labels, or None for a single indicator, and the indicators without a line."""
    if isinstance(indicator, Mapping):
        labels, values = list(indicator), list(indicator.values())
    elif isinstance(indicator, list | tuple | np.ndarray):
        values = list(indicator)
        labels = [getattr(value, "__name__", str(value)) for value in values]
    else:
        return None, (_read_one(indicator),)
    if not labels or len(set(labels)) < len(labels):
        raise ValueError(
            f"indicator must list at least one, and none twice; got {quote(labels)}. To name "
            "functions, pass a dict."
        )
    return labels, tuple(map(_read_one, values))


def check_line(line: Any) -> None:
    number = isinstance(line, Real) and not isinstance(line, bool) and np.isfinite(float(line))
    if line is not None and not number:
        raise ValueError(
            f"poverty_line must be one number in the unit of y, or None; got {quote(line)}. For a "
            "line that differs between rows, divide y by it and pass poverty_line=1."
        )


def with_line(
    indicators: tuple[Indicator, ...], given: Any, y: Floats, people: Floats
) -> tuple[tuple[Indicator, ...], float]:
    """Settle the poverty line, given the sample's incomes and the people that each stands for."""
    line = _SHARE_OF_MEDIAN * weighted_median(y, people) if given is None else float(given)
    kinds = {indicator.kind for indicator in indicators if indicator.uses_line}
    if line <= 0 and kinds - {"head_count"}:
        raise ValueError(
            f"The poverty gap and severity are shares of the poverty line, which is {line:g}. "
            "Pass a poverty_line above 0."
        )
    if kinds and not y.min() < line <= y.max():
        side = "below" if line <= y.min() else "above"
        warn(
            ScaleWarning,
            f"poverty_line is {line:.6g}, {side} every income in the sample ({y.min():.6g} to "
            f"{y.max():.6g}), so the estimates rest on the model's tail alone. Check that it has "
            "the currency and the period of y, and that y is no logarithm.",
        )
    return tuple(replace(indicator, line=line) for indicator in indicators), line
