"""Checks of constructor arguments, and the size limits."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from .messages import quote

MAX_COLUMNS = 1_000
MAX_DENSE_VALUES = 1_000_000_000
MAX_AREA_REPLICATES = 500_000_000


def check_choice(name: str, value: Any, choices: Sequence[str | None]) -> None:
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise ValueError(
            f"{name} must be one of {', '.join(map(repr, choices))}; got {quote(value)}."
        )


def check_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {quote(value)}.")


def check_count(name: str, value: Any, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, {least} or more; got {quote(value)}.")


def check_fraction(name: str, value: Any, example: float = 0.95) -> None:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie between 0 and 1, such as {example}; got {quote(value)}.")


def check_jobs(n_jobs: Any) -> None:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(
            f"n_jobs must be None, a number of workers, or -1 for all cores; got {quote(n_jobs)}."
        )


def seed_sequence(random_state: Any) -> np.random.SeedSequence:
    """Turn a ``random_state`` into a root for independent streams; None takes no global."""
    if isinstance(random_state, np.random.RandomState | np.random.Generator):
        return np.random.SeedSequence(list(random_state.bytes(16)))
    if random_state is None:
        return np.random.SeedSequence()
    if isinstance(random_state, Integral) and int(random_state) >= 0:
        # The key parts this from default_rng(random_state), which may have made the data.
        return np.random.SeedSequence(int(random_state), spawn_key=(0x5AE,))
    raise ValueError(
        "random_state must be None, a whole number of 0 or more, or a NumPy RandomState or "
        f"Generator; got {quote(random_state)}."
    )


def check_table_size(name: str, n_rows: int, n_columns: int, sparse: bool = False) -> None:
    if n_columns > MAX_COLUMNS:
        raise ValueError(
            f"{name} has {n_columns:,} columns, and the limit is {MAX_COLUMNS:,}. If an "
            "identifier or the area was one-hot encoded, leave it out; area labels go in `area`."
        )
    if sparse and n_rows * n_columns > MAX_DENSE_VALUES:
        raise ValueError(
            f"{name} is sparse, and as a dense table would hold {n_rows * n_columns:,} values; "
            f"the limit is {MAX_DENSE_VALUES:,}. Use fewer columns, or reduce a census to one "
            "row of means for each area."
        )


def check_bootstrap_size(n_areas: int, n_replicates: int) -> None:
    if n_areas * n_replicates > MAX_AREA_REPLICATES:
        raise ValueError(
            f"n_replicates={n_replicates:,} for {n_areas:,} areas is past the limit of "
            f"{MAX_AREA_REPLICATES:,} on areas times replicates. Use at most "
            f"{MAX_AREA_REPLICATES // n_areas:,} replicates; 500 to 2,000 are usually enough."
        )
