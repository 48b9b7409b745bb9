"""A slip of the keyboard in the population's labels, which splits an area in two.

Real places are often one letter apart (Clark and Clarke, Hubei and Hebei), so likeness
is not enough: the smaller of the two must also look like a stray part of the other.
"""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from ..._core.arrays import Floats, Ints
from ..._utils.messages import listing, quote, warn
from ...exceptions import LabelWarning

_LONGEST = 64  # Characters of a label that are compared.
_FEW_AREAS = 300  # Among more, long real names that are one letter apart are to be expected.
_SHORT_WORD, _LONG_WORD = 4, 7
_WORD = re.compile(r"[^\W\d_]+")
_ROMAN = re.compile(r"[ivxl]+")
_POWERS = np.cumprod(np.full(_LONGEST + 1, 0x9E3779B97F4A7C15, dtype=np.uint64))


def _candidate_pairs(texts: list[str]) -> Ints:
    """Return (m, 2) the texts that agree once each may lose a character other than a digit."""
    letters = np.array(texts).view(np.uint32).reshape(len(texts), -1).astype(np.uint64)
    width = letters.shape[1]
    # A hash of each text without its j-th character: what follows moves one place down.
    kept, moved = letters * _POWERS[1 : width + 1], letters * _POWERS[:width]
    before, after = np.cumsum(kept, axis=1), np.cumsum(moved, axis=1)
    shortened = before - kept + after[:, -1:] - after
    usable = (letters > 0) & ((letters < ord("0")) | (letters > ord("9")))
    usable[:, 1:] &= letters[:, 1:] != letters[:, :-1]
    hashes = np.concatenate([before[:, -1], shortened[usable]])
    owners = np.concatenate([np.arange(len(texts)), np.nonzero(usable)[0]])
    order = np.argsort(hashes)
    same = np.concatenate([[False], np.diff(hashes[order]) == 0, [False]])
    # A long run is a family of codes, such as ZoneA to ZoneF.
    starts, stops = np.flatnonzero(np.diff(same)).reshape(-1, 2).T
    pairs = [
        owners[order[np.column_stack([first + i, first + j])]]
        for j in range(1, 4)
        for i in range(j)
        for first in [starts[(stops - starts >= j) & (stops - starts < 4)]]
    ]
    return np.unique(np.sort(np.concatenate(pairs), axis=1), axis=0)


def _slip(first: str, second: str) -> tuple[int, bool]:
    """Return the length of the word in which two texts differ by one slip, or 0.

    Also say whether it is a slip that seldom turns one real name into another.
    """
    longer, shorter = sorted([first, second], key=len, reverse=True)
    at = next((i for i, letter in enumerate(shorter) if letter != longer[i]), len(shorter))
    replaced = longer[at + 1 :] == shorter[at + 1 :] and len(longer) == len(shorter)
    swapped = longer[at : at + 2] == shorter[at : at + 2][::-1]
    swapped &= longer[at + 2 :] == shorter[at + 2 :]
    if longer == shorter or not (replaced or swapped or longer[at + 1 :] == shorter[at:]):
        return 0, False
    if not longer[at].isalpha():  # A space, a hyphen or a full stop.
        punctuation = not longer[at].isdigit() and not shorter[at : at + 1].isdigit()
        return sum(map(str.isalpha, longer)) * punctuation, True
    word = next((w for w in _WORD.finditer(longer) if w.start() <= at < w.end()), None)
    if word is None or _ROMAN.fullmatch(word[0]):
        return 0, False
    at_an_end = at - word.start() < 2 or at == word.end() - 1
    return len(word[0]), not at_an_end


def find_misspellings(labels: pd.Index, size: Floats, counts: Ints) -> list[tuple[int, int]]:
    """Return the places of (stray, proper) labels. ``size`` and sample ``counts`` are (A,)."""
    if labels.dtype.kind != "O" or len(labels) < 2:
        return []
    texts = [str(label).strip().casefold()[:_LONGEST] for label in labels.tolist()]
    size, found = np.nan_to_num(size), []
    rate, typical = counts.sum() / (size.sum() or np.inf), np.median(size)
    for pair in _candidate_pairs(texts).tolist():
        stray, proper = sorted(pair, key=lambda place: (size[place], counts[place]))
        length, telling = _slip(texts[stray], texts[proper])
        unsampled = counts[stray] == 0 < counts[proper]
        tiny = size[stray] <= min(0.05 * size[proper], 0.02 * typical + 2) and size[stray] > 0
        overlooked = unsampled and rate * size[stray] > 3
        minor = unsampled or 0 < 3 * size[stray] <= size[proper]
        if (length >= _SHORT_WORD and (tiny or overlooked)) or (
            length >= _LONG_WORD and telling and minor and len(labels) <= _FEW_AREAS
        ):
            found.append((stray, proper))
    return found


def warn_of_misspellings(labels: pd.Index, size: Floats, counts: Ints) -> None:
    """Warn of areas of the population that seem to be misspelt parts of others."""
    pairs = [
        f"{quote(labels[stray])} beside {quote(labels[proper])}"
        for stray, proper in find_misspellings(labels, size, counts)
    ]
    if pairs:
        warn(
            LabelWarning,
            f"population has {listing(pairs, quoted=False)}. If that is a misspelling, it splits "
            "one area in two, and both get the wrong size and means. Correct the labels.",
        )
