"""How warnings are given, and the phrases that messages share."""

from __future__ import annotations

import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from ..exceptions import SmallAreaWarning

Notes = list[tuple[type[SmallAreaWarning], str]]

_SHOWN = 5
_LIBRARIES = ("sklearn_sae", "sklearn", "joblib", "contextlib", "functools")
_collector: ContextVar[Notes | None] = ContextVar("collector", default=None)


def calling_modules() -> Iterator[str]:
    """Yield the module of each frame on the stack, from the caller's outwards."""
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        yield frame.f_globals.get("__name__", "")


def warn(category: type[SmallAreaWarning], message: str) -> None:
    """Warn at the user's own line, unless warnings are being collected."""
    notes = _collector.get()
    if notes is not None:
        notes.append((category, message))
        return
    outside = (name.partition(".")[0] not in _LIBRARIES for name in list(calling_modules()))
    level = next((depth for depth, found in enumerate(outside, 1) if found), 2)
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def collect_warnings() -> Iterator[Notes]:
    """Hold back this package's warnings. Unlike a filter, this is safe in threads."""
    notes: Notes = []
    token = _collector.set(notes)
    try:
        yield notes
    finally:
        _collector.reset(token)


def warn_once_each(notes: Iterable[tuple[type[SmallAreaWarning], str]]) -> None:
    """Give collected warnings, without repeats."""
    for category, message in dict.fromkeys(notes):
        warn(category, message)


def quote(value: Any) -> str:
    """Show a value as its user would type it."""
    if isinstance(value, tuple):
        return f"({', '.join(map(quote, value))})"
    plain = value.item() if isinstance(value, np.number | np.str_ | np.bool_) else value
    text = repr(plain)
    return text if len(text) <= 80 else text[:77] + "..."


def listing(values: Any, quoted: bool = True) -> str:
    """Show the first few values, and count the rest."""
    text = ", ".join(quote(value) if quoted else value for value in values[:_SHOWN])
    return text + (f" and {len(values) - _SHOWN:,} more" if len(values) > _SHOWN else "")


def count(number: int, noun: str) -> str:
    """Write ``1 area`` or ``2 areas``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def at_rows(bad: np.ndarray) -> str:
    """Say how many rows a mask marks, and where."""
    return f"{count(int(bad.sum()), 'row')} (position {listing(np.flatnonzero(bad))})"


def in_areas(labels: Any) -> str:
    """Say how many areas there are, and which."""
    return f"{count(len(labels), 'area')} ({listing(labels)})"


def nearest(value: Any, candidates: Sequence[Any], cutoff: float = 0.0) -> Any:
    """Return the candidate spelt most like ``value``, or None."""
    spellings = {str(candidate).casefold(): candidate for candidate in candidates}
    close = difflib.get_close_matches(str(value).casefold(), spellings, n=1, cutoff=cutoff)
    return spellings[close[0]] if close else None
