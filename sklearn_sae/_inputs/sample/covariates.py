"""Covariates as they stand, numbers or categories, and their encoding as model columns.

A column that has been read is (m,) numbers, (m,) codes of levels, or (L, m) shares of
levels. The code L stands for a level that the sample lacks. Where gaps are
imputed, numbers keep them as NaN until they are expanded, and levels have `GAP` for them.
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
from ...exceptions import LabelWarning
from ..tables.labels import (
    Labels,
    match_labels,
    read_labels,
    with_near_spellings,
)
from ..tables.numbers import GapError, read_column
from ..tables.table import Table

GAP = "(missing)"
_SHARE_ROUNDING = 6e-4  # for each level, so that shares saved to three decimals still add up


@dataclass(frozen=True, eq=False)
class Encoding:
    """How each covariate becomes model columns: itself, or a dummy for every level."""

    columns: list[Any]  # the covariates' titles in X
    named: bool  # whether those are feature names
    levels: list[pd.Index | None]
    shares: list[Floats | None]  # (L,) the sample's, which an unknown level is given
    fills: Floats | None = None  # what a gap in each number takes; None if gaps are refused
    flagged: tuple[int, ...] = ()  # the numbers that are followed by an indicator of their gaps

    def stored(self) -> dict[str, Any]:
        parts = {"levels": self.levels, "shares": self.shares}
        gaps = {"fills": self.fills, "flagged": list(self.flagged)}
        return {"columns": self.columns, "named": self.named} | parts | gaps

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> Encoding:
        gaps = stored.get("fills"), tuple(stored.get("flagged", ()))
        return cls(stored["columns"], stored["named"], stored["levels"], stored["shares"], *gaps)

    @property
    def imputes(self) -> bool:
        return self.fills is not None

    @property
    def widths(self) -> list[int]:
        return [
            1 + (j in self.flagged) if levels is None else len(levels)
            for j, levels in enumerate(self.levels)
        ]

    @property
    def titles(self) -> list[Any]:
        """(q,) what messages call the model columns; dummies as ``get_dummies`` does."""
        titles: list[Any] = []
        for column, levels, width in zip(self.columns, self.levels, self.widths, strict=True):
            own = [column, f"{column}_missing"] if levels is None else dummy_names(column, levels)
            titles += own[:width]
        return titles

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
        return implied & self.dummies

    @property
    def gap_marks(self) -> Mask:
        """(q,) the indicators and levels that mark gaps, which a population need not have."""
        marks = np.zeros(sum(self.widths), dtype=bool)
        for j, (block, levels) in enumerate(zip(self._blocks(marks), self.levels, strict=True)):
            block[0] = self.imputes and has_gap_level(levels)
            block[1:] = j in self.flagged
        return marks

    def filled(self, covariate: int, numbers: Floats) -> Floats:
        """Return (k, m) the model columns of numbers (m,), or of shares (L, m)."""
        if self.fills is None:
            return np.atleast_2d(numbers)
        gaps = np.isnan(numbers)
        if (shares := self.shares[covariate]) is not None:
            return np.where(gaps.any(axis=0), shares[:, None], numbers)
        numbers = np.where(gaps, self.fills[covariate], numbers)
        return np.array([numbers, gaps]) if covariate in self.flagged else numbers[None]

    def gaps_among(self, columns: Sequence[np.ndarray], rows: Mask) -> dict[Any, int]:
        """Count by title what is imputed in some rows of X, unknown levels included."""
        found = {}
        for title, column, levels in zip(self.columns, columns, self.levels, strict=True):
            gaps = np.isnan(column) if levels is None else column == len(levels)
            found[title] = int((gaps | (has_gap_level(levels) & (column == 0)))[rows].sum())
        return {title: n for title, n in found.items() if n and self.imputes}

    def _blocks(self, x: np.ndarray) -> list[np.ndarray]:
        return [x[start:stop] for start, stop in pairwise(accumulate(self.widths, initial=0))]

    def expand(self, columns: Sequence[np.ndarray], rows: Ints | slice, n_rows: int) -> Floats:
        """Return (q, n_rows) the model columns of some rows."""
        x = np.empty((sum(self.widths), n_rows))
        parts = zip(self._blocks(x), columns, self.shares, strict=True)
        for j, (block, column, shares) in enumerate(parts):
            if shares is None and self.imputes:
                block[:] = self.filled(j, column[rows])
            elif shares is None and not isinstance(rows, slice):
                column.take(rows, out=block[0], mode="clip")
            elif shares is None or column.ndim == 2:
                block[:] = column[..., rows]
            else:
                dummies = np.column_stack([np.eye(len(shares)), shares])
                dummies.take(column[rows], axis=1, out=block, mode="clip")
        return x

    def contract(self, x: Floats) -> list[np.ndarray]:
        """Undo ``expand``, for the sample's own rows."""
        blocks = self._blocks(x)
        columns = [
            block[0] if levels is None else block.argmax(axis=0)
            for block, levels in zip(blocks, self.levels, strict=True)
        ]
        for j in self.flagged:
            columns[j] = np.where(blocks[j][1] > 0, np.nan, columns[j])
        return columns

    def frame(self, columns: Sequence[np.ndarray], rows: Ints | slice) -> Any:
        """Return some rows for a learner. An unknown level becomes the commonest."""
        data: dict[Any, Any] = {}
        parts = zip(self.columns, columns, self.levels, self.shares, strict=True)
        for j, (title, column, levels, shares) in enumerate(parts):
            if column.ndim == 2:
                raise ValueError(
                    f"A learner needs the column {quote(title)} itself, not the shares of its "
                    "levels. Pass a census, or cells with population_size."
                )
            values = column[rows]
            if levels is None or shares is None:
                data.update(zip((title, f"{title}_missing"), self.filled(j, values), strict=False))
                continue
            codes = np.where(values == len(levels), np.argmax(shares), values)
            # scikit-learn's encoders refuse categories, and titles, that mix text with numbers.
            names = levels.map(str) if self.imputes and has_gap_level(levels) else levels
            data[title] = pd.Categorical.from_codes(codes, names.to_flat_index())
        frame = pd.DataFrame(data)
        if self.flagged and not self.named:
            frame.columns = frame.columns.map(str)
        numeric = all(levels is None for levels in self.levels)
        return frame.to_numpy() if numeric and not self.named else frame

    def match(self, covariate: int, found: pd.Index, owner: str) -> Ints:
        """Return the code of each level that ``owner`` has, and warn of unknown ones."""
        levels, title = self.levels[covariate], quote(self.columns[covariate])
        assert levels is not None
        name = f"Column {title} of {owner}"
        codes = match_labels(found, levels, name, "the sample")
        # Gaps that the sample lacks get the average effect, as they do in a number.
        gap = np.array([self.imputes and level == GAP for level in found.tolist()], dtype=bool)
        unknown = (codes < 0) & ~gap
        if (unknown | gap).all() and owner == "population":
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
        return np.where(codes < 0, len(levels), codes)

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
        if absent.sum() > 1:  # The first is the level of gaps, which then has no share.
            absent = absent & (np.arange(len(absent)) > 0)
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


def has_gap_level(levels: pd.Index | None) -> bool:
    return levels is not None and isinstance(levels[0], str) and levels[0] == GAP


def count_gaps(column: np.ndarray | Labels) -> int:
    """Count the gaps in a covariate as it was read."""
    if not isinstance(column, Labels):
        return int(np.isnan(np.atleast_2d(column)).any(axis=0).sum())
    return int((column.codes == 0).sum()) if has_gap_level(column.values) else 0


def read_levels(table: Table, place: int, gaps_allowed: bool = False) -> Labels:
    """Read a categorical covariate."""
    name = f"Column {quote(table.title(place))} of {table.name}"
    try:
        labels = read_labels(table.column(place), name, gaps_allowed=gaps_allowed)
    except GapError as error:
        raise GapError(
            f"{str(error).partition('. Give')[0]}. No row is dropped for you: give these rows a "
            "level of their own, such as 'unknown', or remove them from every argument. If a level "
            "such as 'None' or 'NA' was read as missing, pass keep_default_na=False to read_csv."
        ) from None
    if gaps_allowed and (labels.codes.min(initial=0) < 0 or GAP in labels.values.tolist()):
        # The level of gaps comes first, since the last one is the reference.
        real = np.array([level != GAP for level in labels.values.tolist()], dtype=bool)
        codes = np.append(np.cumsum(real) * real, 0)[labels.codes]
        return Labels(codes, pd.Index([GAP, *labels.values[real]], tupleize_cols=False))
    return Labels(labels.codes, labels.values.set_names([None] * labels.values.nlevels))


def share_places(table: Table, title: Any, levels: pd.Index) -> list[int | None] | None:
    """Find the columns with a covariate's shares. One may be absent, as after ``drop_first``."""
    places = [table.locate(name) for name in dummy_names(title, levels)]
    real = places[has_gap_level(levels) :]
    return places if real.count(None) <= min(1, len(real) - 1) else None


def read_shares(table: Table, places: list[int | None], gaps_allowed: bool) -> Floats:
    """Return (L, m) the shares as they were given, with 0 for an absent column."""
    zeros = np.zeros(table.n_rows)
    return np.array([zeros if j is None else read_column(table, j, gaps_allowed) for j in places])


def read_as_encoded(encoding: Encoding, table: Table, places: Sequence[Any]) -> list[np.ndarray]:
    """Read new rows. A place is a column's number, or the numbers of its shares' columns."""
    columns: list[np.ndarray] = []
    for j, (place, levels) in enumerate(zip(places, encoding.levels, strict=True)):
        if levels is None:
            columns.append(read_column(table, place, encoding.imputes))
        elif isinstance(place, list):
            absent = np.array([part is None for part in place])
            shares = encoding.filled(j, read_shares(table, place, encoding.imputes))
            columns.append(encoding.complete_shares(j, shares, absent, table.name))
        else:
            labels = read_levels(table, place, encoding.imputes)
            columns.append(encoding.match(j, labels.values, table.name)[labels.codes])
    return columns
