"""Covariates as they stand, numbers or categories, and their encoding as model columns.

A column that has been read is (m,) numbers, (m,) codes of levels, or (L, m) shares of
levels. The code L stands for a level that the sample lacks.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Floats, Ints, Mask
from ..._utils.messages import at_rows, count, listing, quote, warn
from ..._utils.parameters import check_table_size
from ...exceptions import LabelWarning
from ..tables.labels import (
    Labels,
    match_labels,
    read_labels,
    warn_of_lookalikes,
    with_near_spellings,
)
from ..tables.numbers import holds_categories, read_column
from ..tables.table import Table

_SHARE_ROUNDING = 6e-4  # for each level, so that shares saved to three decimals still add up


@dataclass(frozen=True, eq=False)
class Encoding:
    """How each covariate becomes model columns: itself, or a dummy for every level."""

    columns: list[Any]  # the covariates' titles in X
    named: bool  # whether those are feature names
    levels: list[pd.Index | None]
    shares: list[Floats | None]  # (L,) the sample's, which an unknown level is given

    def stored(self) -> dict[str, Any]:
        parts = {"levels": self.levels, "shares": self.shares}
        return {"columns": self.columns, "named": self.named} | parts

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> Encoding:
        return cls(stored["columns"], stored["named"], stored["levels"], stored["shares"])

    @property
    def widths(self) -> list[int]:
        return [1 if levels is None else len(levels) for levels in self.levels]

    @property
    def titles(self) -> list[Any]:
        """(q,) what messages call the model columns; dummies as ``get_dummies`` does."""
        return [
            title
            for column, levels in zip(self.columns, self.levels, strict=True)
            for title in ([column] if levels is None else dummy_names(column, levels))
        ]

    @property
    def names(self) -> list[str]:
        """(q,) what their coefficients are called."""
        return [title if self.named else f"x{title}" for title in self.titles]

    @property
    def sources(self) -> Ints:
        """(q,) the covariate that each model column comes from."""
        return np.repeat(np.arange(len(self.columns)), self.widths)

    @property
    def dummies(self) -> Mask:
        """(q,) the model columns that are dummies of a level."""
        return np.array([levels is not None for levels in self.levels], dtype=bool)[self.sources]

    @property
    def implied(self) -> Mask:
        """(q,) each full set's last dummy, which an intercept makes redundant."""
        widths = np.array(self.widths, dtype=np.intp)
        implied = np.zeros(widths.sum(), dtype=bool)
        implied[(np.cumsum(widths) - 1)[widths > 1]] = True
        return implied

    def _blocks(self, x: Floats) -> list[Floats]:
        return [x[start:stop] for start, stop in pairwise(accumulate(self.widths, initial=0))]

    def expand(self, columns: Sequence[np.ndarray], rows: Ints | slice, n_rows: int) -> Floats:
        """Return (q, n_rows) the model columns of some rows."""
        x = np.empty((sum(self.widths), n_rows))
        for block, column, shares in zip(self._blocks(x), columns, self.shares, strict=True):
            if shares is None and not isinstance(rows, slice):
                column.take(rows, out=block[0], mode="clip")
            elif shares is None or column.ndim == 2:
                block[:] = column[..., rows]
            else:
                dummies = np.column_stack([np.eye(len(shares)), shares])
                dummies.take(column[rows], axis=1, out=block, mode="clip")
        return x

    def contract(self, x: Floats) -> list[np.ndarray]:
        """Undo ``expand``, for the sample's own rows."""
        return [
            block[0] if levels is None else block.argmax(axis=0)
            for block, levels in zip(self._blocks(x), self.levels, strict=True)
        ]

    def frame(self, columns: Sequence[np.ndarray], rows: Ints | slice) -> Any:
        """Return some rows for a learner. An unknown level becomes the commonest."""
        data = {}
        for title, column, levels, shares in zip(
            self.columns, columns, self.levels, self.shares, strict=True
        ):
            if column.ndim == 2:
                raise ValueError(
                    f"A learner needs the column {quote(title)} itself, not the shares of its "
                    "levels. Pass a census, or cells with population_size."
                )
            data[title] = values = column[rows]
            if levels is not None and shares is not None:
                codes = np.where(values == len(levels), np.argmax(shares), values)
                data[title] = pd.Categorical.from_codes(codes, levels.to_flat_index())
        frame = pd.DataFrame(data)
        numeric = all(levels is None for levels in self.levels)
        return frame.to_numpy() if numeric and not self.named else frame

    def match(self, covariate: int, found: pd.Index, owner: str) -> Ints:
        """Return the code of each level that ``owner`` has, and warn of unknown ones."""
        levels, title = self.levels[covariate], quote(self.columns[covariate])
        assert levels is not None
        name = f"Column {title} of {owner}"
        codes = match_labels(found, levels, name, "the sample")
        unknown = codes < 0
        if unknown.all() and owner == "population":
            raise ValueError(
                f"{name} has no level in common with the sample. It has {listing(found)}; the "
                f"sample has {listing(levels)}. Use the same names or codes in both."
            )
        if unknown.any():
            warn(
                LabelWarning,
                f"{name} has {count(int(unknown.sum()), 'level')} that the sample lacks: "
                f"{with_near_spellings(found[unknown], levels)}. Such rows get the sample's "
                "average effect. Correct the spelling, or merge the level with a similar one.",
            )
        return np.where(unknown, len(levels), codes)

    def complete_shares(self, covariate: int, shares: Floats, absent: Mask, owner: str) -> Floats:
        """Make (L, m) shares add up to 1. What is left is an absent level's, or unknown."""
        rest = 1 - shares.sum(axis=0)
        title, average = quote(self.columns[covariate]), self.shares[covariate]
        assert average is not None
        tolerance = _SHARE_ROUNDING * len(shares)
        wrong = (rest < -tolerance) | (shares < 0).any(axis=0)
        if wrong.any():
            raise ValueError(
                f"The shares of {title} in {owner} are negative or add up to more than 1 in "
                f"{at_rows(wrong)}. Give shares between 0 and 1, not percentages or counts."
            )
        if absent.any():
            shares = shares + np.outer(absent, np.maximum(rest, 0))
        elif (rest > tolerance).any():
            warn(
                LabelWarning,
                f"The shares of {title} in {owner} add up to less than 1 in "
                f"{at_rows(rest > tolerance)}. The rest is taken to be levels that the sample "
                "lacks, which get its average effect. Merge such a level with a similar one.",
            )
            shares = shares + np.outer(average, np.where(rest > tolerance, rest, 0))
        return shares / shares.sum(axis=0)


def dummy_names(column: Any, levels: pd.Index) -> list[str]:
    return [f"{column}_{level}" for level in levels.tolist()]


def read_levels(table: Table, place: int) -> Labels:
    """Read a categorical covariate."""
    name = f"Column {quote(table.title(place))} of {table.name}"
    try:
        labels = read_labels(table.column(place), name)
    except ValueError as error:
        raise ValueError(
            f"{str(error).partition('. Give')[0]}. No row is dropped for you: give these rows a "
            "level of their own, such as 'unknown', or remove them from every argument. If a level "
            "such as 'None' or 'NA' was read as missing, pass keep_default_na=False to read_csv."
        ) from None
    return Labels(labels.codes, labels.values.set_names([None] * labels.values.nlevels))


def learn_encoding(
    table: Table, places: list[int], rows: Ints, weight: Floats, area: Ints | None
) -> tuple[Encoding, list[np.ndarray]]:
    """Read the covariates of X, with the levels that its ``rows`` have.

    ``weight`` and ``area`` belong to those rows.
    """
    columns: list[Any] = []
    levels: list[pd.Index | None] = []
    shares: list[Floats | None] = []
    for place in places:
        categorical = (
            table.names is not None
            and table.checked_numbers(place) is None
            and holds_categories(table.column(place))
        )
        columns.append(read_levels(table, place) if categorical else read_column(table, place))
        seen = columns[-1].take(rows) if categorical else None
        if seen is not None:
            _check_levels(f"Column {quote(table.title(place))} of X", seen, area)
        levels.append(None if seen is None else seen.values)
        shares.append(None if seen is None else np.bincount(seen.codes, weight) / weight.sum())
    titles = [table.title(place) for place in places]
    encoding = Encoding(titles, table.string_names is not None, levels, shares)
    check_table_size("X, with a dummy for each level,", table.n_rows, sum(encoding.widths))
    return encoding, [
        encoding.match(j, column.values, "X")[column.codes]
        if isinstance(column, Labels)
        else column
        for j, column in enumerate(columns)
    ]


def _check_levels(name: str, seen: Labels, area: Ints | None) -> None:
    n_levels, n_rows = len(seen.values), len(seen.codes)
    if area is not None and n_levels == area.max() + 1 > 1:
        level_of_area = np.empty(n_levels, dtype=np.intp)
        level_of_area[area] = seen.codes
        if (level_of_area[area] == seen.codes).all():
            raise ValueError(
                f"{name} only repeats the area: it is text or categorical, with one level for each "
                f"({listing(seen.values)}). Drop it from X, or name it in area_column."
            )
    if n_levels > max(2, (0.5 if n_levels > 50 else 0.8) * n_rows):
        raise ValueError(
            f"{name} is text or categorical, with {n_levels:,} levels in {n_rows:,} rows "
            f"({listing(seen.values)}), so it looks like an identifier. Drop it from X, or merge "
            "its levels into a few. If it holds the area labels, name it in area_column."
        )
    warn_of_lookalikes(seen.values, np.ones(n_levels, dtype=bool), name)


def share_places(table: Table, title: Any, levels: pd.Index) -> list[int | None] | None:
    """Find the columns with a covariate's shares. One may be absent, as after ``drop_first``."""
    places = [table.locate(name) for name in dummy_names(title, levels)]
    return places if places.count(None) <= min(1, len(places) - 1) else None


def read_shares(table: Table, places: list[int | None]) -> Floats:
    """Return (L, m) the shares as they were given, with 0 for an absent column."""
    zeros = np.zeros(table.n_rows)
    return np.array([zeros if place is None else read_column(table, place) for place in places])


def read_as_encoded(encoding: Encoding, table: Table, places: Sequence[Any]) -> list[np.ndarray]:
    """Read new rows. A place is a column's number, or the numbers of its shares' columns."""
    columns: list[np.ndarray] = []
    for j, (place, levels) in enumerate(zip(places, encoding.levels, strict=True)):
        if levels is None:
            columns.append(read_column(table, place))
        elif isinstance(place, list):
            absent = np.array([part is None for part in place])
            shares = read_shares(table, place)
            columns.append(encoding.complete_shares(j, shares, absent, table.name))
        else:
            labels = read_levels(table, place)
            columns.append(encoding.match(j, labels.values, table.name)[labels.codes])
    return columns
