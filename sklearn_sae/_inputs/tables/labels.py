"""Area labels: reading them, ordering them, and matching two spellings."""

from __future__ import annotations

import datetime
import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Ints
from ..._utils.messages import at_rows, count, listing, nearest, quote, warn
from ...exceptions import LabelWarning
from .numbers import GapError, as_vector, check_length
from .table import Table, is_polars, tidy_text

_INTEGER = re.compile(r"([+-]?\d{1,100})(\.0*)?", re.ASCII)
_DECIMAL = re.compile(r"[+-]?\d+\.\d+", re.ASCII)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ t]00:00(:00)?)?", re.ASCII)
_DATES = (datetime.date, np.datetime64)


@dataclass(frozen=True)
class Labels:
    """A label for each row: ``values[codes]``, with ``values`` distinct and sorted."""

    codes: Ints
    values: pd.Index
    names: tuple[Any, ...] = (None,)  # of the column or columns that they came from

    def take(self, rows: np.ndarray) -> Labels:
        """Keep some rows, and the labels that they still use."""
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.values)) > 0
        return Labels((np.cumsum(used) - 1)[codes], self.values[used], self.names)


def make_index(values: Sequence[Any], names: Sequence[Any]) -> pd.Index:
    """Build an index of the natural type; tuples of one length make a MultiIndex."""
    widths = {len(value) if isinstance(value, tuple) else 0 for value in values}
    if len(widths) == 1 and (width := widths.pop()) > 1:
        return pd.MultiIndex.from_tuples(values, names=names if len(names) == width else None)
    return pd.Index(list(values), name=names[0] if len(names) == 1 else None, tupleize_cols=False)


def sort_order(values: pd.Index) -> Ints:
    """Order labels by value, and by type first where types cannot be compared."""
    flat = values.to_flat_index()
    try:
        return flat.argsort()
    except TypeError:
        keys = [(0, "", v) if isinstance(v, Real) else (1, type(v).__name__, str(v)) for v in flat]
        return np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=np.intp)


def label_names(values: Any) -> list[Any]:
    """Return what the labels are called: one name, or one for each part of a tuple."""
    if isinstance(values, pd.MultiIndex):
        return list(values.names)
    if hasattr(values, "columns"):
        return list(values.columns)
    name = getattr(values, "name", None)
    return [None if name == "" else name]


def _factorize(values: Any, name: str) -> tuple[Ints, pd.Index]:
    if hasattr(values, "columns") or getattr(values, "ndim", 1) == 2:
        table = Table(values, name)
        parts = [as_vector(table.column(place), name) for place in range(table.n_columns)]
        values = parts[0] if len(parts) == 1 else pd.MultiIndex.from_arrays(parts)
    elif is_polars(values) and str(values.dtype).startswith(("String", "Categorical", "Enum")):
        # Only the distinct labels become Python objects.
        distinct = values.cast(str).drop_nulls().unique().sort()
        ranks = values.cast(str).rank("dense").fill_null(0).to_numpy().astype(np.intp)
        return ranks - 1, pd.Index(distinct.to_list())
    elif isinstance(values, list | tuple):
        parts = [tuple(value) if isinstance(value, list) else value for value in values]
        values = pd.Series(parts, dtype=object)
    try:
        codes, distinct = pd.factorize(as_vector(values, name))
    except TypeError as error:
        raise TypeError(f"{name} must hold text, numbers, dates or tuples ({error}).") from None
    if isinstance(distinct.dtype, np.dtype) and distinct.dtype.kind in "iufM":
        return codes, pd.Index(distinct)
    return codes, make_index(distinct.tolist(), [None])


def _is_missing(label: Any) -> bool:
    if isinstance(label, tuple):
        return any(map(_is_missing, label))
    return not tidy_text(label) if isinstance(label, str) else bool(pd.isna(label))


def read_labels(
    values: Any, name: str, length: int | None = None, owner: str = "X", gaps_allowed: bool = False
) -> Labels:
    """Read one label for each row. A gap, where one is allowed, gets the code -1."""
    names = label_names(values)
    codes, distinct = _factorize(values, name)
    if length is not None:
        check_length(len(codes), length, name, owner)
    missing = codes < 0
    if distinct.dtype.kind == "O":
        blank = [_is_missing(label) for label in distinct.tolist()]
        missing |= np.array([*blank, True])[codes] if any(blank) else False
    gaps = bool(missing.any())
    if gaps and not gaps_allowed:
        raise GapError(
            f"{name} has a missing or blank label in {at_rows(missing)}. Give these rows "
            "their area, or remove them from every argument. If a label such as 'NA' was read "
            "as missing, pass keep_default_na=False to read_csv."
        )
    if gaps:
        rest = Labels(codes, distinct).take(~missing)
        codes, distinct = rest.codes, rest.values
    order = sort_order(distinct)
    distinct, codes = distinct[order], np.argsort(order)[codes]
    if len(names) == distinct.nlevels:
        distinct.names = names
    if gaps:
        present, codes = codes, np.full(len(missing), -1)
        codes[~missing] = present
    return Labels(codes, distinct, tuple(names))


def spelling_key(label: Any) -> Hashable:
    """Reduce a label to what its likely spellings have in common."""
    if isinstance(label, tuple):
        return tuple(map(spelling_key, label))
    if isinstance(label, bytes):
        label = label.decode(errors="replace")
    if isinstance(label, _DATES):
        label = pd.Timestamp(label).isoformat()
    if not isinstance(label, str):
        return label
    text = tidy_text(label)
    if whole := _INTEGER.fullmatch(text):
        return int(whole[1])
    if _DECIMAL.fullmatch(text):
        return float(text)
    return text[:10] if _ISO_DATE.fullmatch(text) else text


def _by_key(labels: Sequence[Any]) -> dict[Hashable, list[int]]:
    places = defaultdict(list)
    for place, label in enumerate(labels):
        places[spelling_key(label)].append(place)
    return places


def match_labels(labels: pd.Index, known: pd.Index, name: str, owner: str) -> Ints:
    """Return each label's place in ``known``, or -1; warn of matches that are not exact."""
    if labels.dtype == known.dtype and labels.equals(known):
        return np.arange(len(known))
    ours, theirs = labels.tolist(), known.tolist()
    exact = {label: place for place, label in enumerate(theirs)}
    places = np.array([exact.get(label, -1) for label in ours], dtype=np.intp)
    respelt = np.flatnonzero(places < 0)
    keys = _by_key(theirs) if len(respelt) else {}
    for position in respelt:
        options = keys.get(spelling_key(ours[position]), [-1])
        if len(options) > 1:
            raise ValueError(
                f"The label {quote(ours[position])} in {name} could be any of "
                f"{listing([theirs[place] for place in options])} in {owner}. "
                "Spell it exactly as the one that is meant."
            )
        places[position] = options[0]
    pairs = [
        f"{quote(ours[position])} as {quote(theirs[places[position]])}"
        for position in respelt
        if places[position] >= 0
        and not (
            isinstance(ours[position], _DATES) and isinstance(theirs[places[position]], _DATES)
        )
    ]
    if pairs:
        warn(
            LabelWarning,
            f"{name} spells {count(len(pairs), 'label')} differently from {owner}. Read "
            f"{listing(pairs, quoted=False)}. If that is right, use one spelling to silence this.",
        )
    return places


def warn_of_lookalikes(labels: pd.Index, suspect: np.ndarray, name: str) -> None:
    """Warn where one table spells what may be one area in two ways."""
    if labels.dtype.kind != "O" or not suspect.any():
        return
    spellings = labels.tolist()
    sets = [
        " and ".join(quote(spellings[place]) for place in places)
        for places in _by_key(spellings).values()
        if len(places) > 1 and suspect[places].any()
    ]
    if sets:
        warn(
            LabelWarning,
            f"{name} has labels that differ only in spelling: {listing(sets, quoted=False)}. "
            "They are kept as separate areas. If they are one area, use one spelling.",
        )


def with_near_spellings(labels: pd.Index, known: pd.Index) -> str:
    """List labels, each with the known one that it may have been meant as."""
    texts, options = [quote(label) for label in labels.tolist()], known.tolist()
    for place, label in enumerate(labels[:5]):
        near = nearest(label, options, cutoff=0.7) if isinstance(label, str | tuple) else None
        texts[place] += "" if near is None else f" (did you mean {quote(near)}?)"
    return listing(texts, quoted=False)
