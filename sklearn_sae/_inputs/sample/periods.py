"""Periods: numbers, dates, text or ordered categories, to whole steps on one axis."""

from __future__ import annotations

import datetime
import math
import re
from dataclasses import dataclass
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Floats, Ints
from ..._utils.messages import at_rows, listing, warn
from ...exceptions import LabelWarning
from ..tables.numbers import as_vector, check_length
from ..tables.table import is_polars, tidy_text

_NUMBER = re.compile(r"[+-]?\d+(\.\d*)?", re.ASCII)
_YEAR_SPAN = re.compile(r"(\d{4}) ?(?:[-/–—_]|to) ?(\d{4}|\d\d)(?![\d/-])", re.ASCII)
_PART_OF_YEAR = re.compile(r"(\d{4})[- ]?([qmh])(\d\d?)", re.ASCII)
_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d([ t][\d:.]+)?)?", re.ASCII)
_MONTHS_IN = {"m": 1, "q": 3, "h": 6}
_MAX_STEPS = 10**6
# How far dates may scatter and still be a whole number of months or days apart: a week for "the
# first Monday" or a business month's end, and a little over an hour for summer time.
_MONTH_SLACK, _DAY_SLACK = 0.25, 0.1
_ONE_STEP = "pandas.Categorical(period, ordered=True) puts them one step apart."
_ORDER = (
    "Pass numbers, dates, or pandas.Categorical(period, categories=[...], ordered=True) with the "
    "categories from first to last."
)


@dataclass(frozen=True)
class Periods:
    """A period for each row: ``labels[codes]``, with ``labels`` distinct and in order of time."""

    codes: Ints
    labels: pd.Index
    steps: Ints  # (T,) since the first period


def read_periods(values: Any, length: int) -> Periods:
    """Read one period for each row. Gaps are counted in the periods' common step."""
    codes, labels = _distinct(values, length)
    ordered = isinstance(labels, pd.CategoricalIndex)
    times, first, merged = np.unique(_times(labels), return_index=True, return_inverse=True)
    labels = labels[first].rename("period")
    if ordered:
        return Periods(merged[codes], labels, (times - times[0]).astype(np.intp))
    steps = _count_steps(times, labels)
    if doubt := _packed_dates(labels, times) or _uneven_steps(labels, steps):
        warn(LabelWarning, doubt)
    return Periods(merged[codes], labels, steps)


def locate_periods(values: Any, length: int, known: pd.Index, steps: Ints) -> Ints:
    """Return each row's step on the axis of the ``known`` periods, which it may extend."""
    codes, labels = _distinct(values, length)
    if isinstance(known, pd.CategoricalIndex):
        places = known.categories.get_indexer(labels.tolist())
        if (places < 0).any():
            raise ValueError(
                f"period has {listing(labels[places < 0])}, but the fit's ordered categories are "
                f"{listing(known.categories)}. Fit with all the categories that you will need."
            )
        return (places - known.codes[0])[codes]

    both = pd.Index([*known.tolist(), *labels.tolist()], dtype=object)
    try:
        times = _times(both)
    except ValueError:
        raise ValueError(
            f"period has {listing(labels)}, which cannot be placed among the fit's periods, "
            f"{listing(known)}. Write them the same way."
        ) from None
    times = times - times[0]
    # A single period has no step, so any other is taken to be one step away.
    new = times[len(known) :]
    places = new * (steps[-1] / times[len(known) - 1]) if steps[-1] else np.sign(new)
    between = np.abs(places - places.round()) > 0.05
    if between.any():
        raise ValueError(
            f"period has {listing(labels[between])}, which is not a whole number of steps from the "
            f"fit's periods, {listing(known)}. Add it to the fit, as rows with a missing y."
        )
    return places.round().astype(np.intp)[codes]


def _distinct(values: Any, length: int) -> tuple[Ints, pd.Index]:
    """Factorize; only ordered categories come back as a CategoricalIndex."""
    if is_polars(values):
        order = values.dtype.categories.to_list() if str(values.dtype).startswith("Enum") else None
        values = values.to_list()
        values = values if order is None else pd.Categorical(values, order, ordered=True)
    vector = as_vector(values, "period")
    check_length(len(vector), length, "period")
    codes, distinct = pd.factorize(vector)
    blank = [isinstance(label, str) and not tidy_text(label) for label in distinct]
    missing = np.array([*blank, True])[codes]
    if missing.any():
        raise ValueError(
            f"period is missing in {at_rows(missing)}. Give these rows their period, or remove "
            "them from every argument."
        )
    if getattr(vector.dtype, "ordered", False):
        return codes, pd.CategoricalIndex(distinct)
    return codes, pd.Index(pd.Index(distinct).tolist(), tupleize_cols=False)


def _times(labels: pd.Index) -> Floats:
    """Place labels on a line, in any unit."""
    if isinstance(labels, pd.CategoricalIndex):
        return labels.codes.astype(float)
    values = [value.left if isinstance(value, pd.Interval) else value for value in labels.tolist()]
    if all(isinstance(value, str) for value in values):
        years = _first_years([tidy_text(value) for value in values])
        if years is not None:
            return years
    values = [_parse(value) if isinstance(value, str) else value for value in values]
    if all(isinstance(value, Real) and math.isfinite(value) for value in values):
        return np.array(values, dtype=float)
    if all(isinstance(value, pd.Period) for value in values):
        if len({value.freqstr for value in values}) == 1:
            return np.array([value.ordinal for value in values], dtype=float)
    elif all(isinstance(value, datetime.timedelta) for value in values):
        return np.array([value.total_seconds() for value in values])
    if all(isinstance(value, datetime.date | np.datetime64 | pd.Period) for value in values):
        return _calendar_times(values)
    raise ValueError(f"period has no evident order: it holds {listing(labels)}. {_ORDER}")


def _first_years(texts: list[str]) -> Floats | None:
    """Read spans of equal length, such as 2019/20 or 2015-2019, by their first year."""
    spans = [span for text in texts if (span := _YEAR_SPAN.fullmatch(text))]
    lengths = {(int(span[2]) - int(span[1])) % 100 for span in spans}
    if len(spans) < len(texts) or len(lengths) > 1 or lengths.pop() > 10:
        return None
    return np.array([float(span[1]) for span in spans])


def _parse(text: str) -> Any:
    """Return the number or date that ``text`` spells beyond doubt, or None."""
    text = tidy_text(text)
    if _NUMBER.fullmatch(text):
        return float(text)
    try:
        if part := _PART_OF_YEAR.fullmatch(text):
            return datetime.date(int(part[1]), (int(part[3]) - 1) * _MONTHS_IN[part[2]] + 1, 1)
        return pd.Timestamp(text.upper()) if _ISO_DATE.fullmatch(text) else None
    except ValueError:
        return None


def _calendar_times(values: list[Any]) -> Floats:
    """Count in months or days where the dates allow it, since those differ in length."""
    stamps = [pd.Timestamp(v.start_time if isinstance(v, pd.Period) else v) for v in values]
    dates = pd.DatetimeIndex([stamp.tz_localize(None) for stamp in stamps])
    day = pd.Timedelta(days=1)
    into_month = np.asarray(dates.day - 1 + (dates - dates.normalize()) / day)
    months = np.asarray(12 * dates.year + dates.month + into_month / dates.days_in_month)
    days = np.asarray((dates - dates.min()) / day)
    # A clock shows one hour twice in autumn, so hours are told apart in UTC.
    zoned = all(stamp.tz is not None for stamp in stamps)
    seconds = np.array([s.timestamp() for s in stamps]) if zoned else days * day.total_seconds()
    for times, slack in ((months, _MONTH_SLACK), (days, _DAY_SLACK)):
        whole = (times - times[0]).round()
        if np.ptp(times - whole) <= slack and len(set(whole)) == len(set(seconds)):
            return whole
    return seconds


def _count_steps(times: Floats, labels: pd.Index) -> Ints:
    if len(times) == 1:
        return np.zeros(1, dtype=np.intp)
    gaps = np.diff(times)
    ratios = gaps / gaps.min()
    if np.abs(ratios - ratios.round()).max() > 0.02:  # Months as 2020.083 are rounded.
        fractions = [Fraction(ratio).limit_denominator(_MAX_STEPS) for ratio in ratios]
        ratios = ratios * min(math.lcm(*(part.denominator for part in fractions)), _MAX_STEPS)
    if ratios.sum() >= _MAX_STEPS:
        raise ValueError(
            f"period has no common step: it holds {listing(labels)}. Round it to whole years, "
            "months or days, and look for a code that stands for a missing value."
        )
    return np.append(0, np.cumsum(ratios.round())).astype(np.intp)


def _packed_dates(labels: pd.Index, times: Floats) -> str | None:
    """201912 and 202001 are a month apart, but 89 as numbers. So it is with 2019.4 and 2020.1."""
    if len(times) < 3 or not _NUMBER.fullmatch(str(labels[0]).strip()):
        return None
    if np.ptp(np.diff(times)) < 1e-3:
        return None
    if (times % 1).any():
        year, part = np.divmod((100 * times).round(), 100)
        # As a number, the month 2019.9 is 2019.90. Quarters of a year are true fractions.
        spelt = np.abs(100 * (times - year) - part).max() < 0.03 and (part % 25).any()
        readings = [(year, np.where(part % 10, part, part / 10), 53)] if spelt else []
    else:
        limits = ((10, 4), (100, 53), (10_000, 1231))
        readings = [(*np.divmod(times, per_year), most) for per_year, most in limits]
    for year, part, most in readings:
        plausible = (year >= 1900) & (year <= 2200) & (part >= 1) & (part <= most)
        if plausible.all() and np.ptp(year) > 0 and np.ptp(part) > 0:
            return (
                f"period holds {listing(labels)}, which look like dates, but are read as numbers, "
                "with a long gap at the turn of each year. Write them as '2019Q4', '2019-12' or "
                f"dates. If none is skipped, {_ONE_STEP}"
            )
    return None


def _uneven_steps(labels: pd.Index, steps: Ints) -> str | None:
    """Waves that are only roughly regular have a tiny common step, such as a day."""
    gaps = np.diff(steps)
    if len(gaps) < 2 or isinstance(labels, pd.PeriodIndex):
        return None
    values = [_parse(label) if isinstance(label, str) else label for label in labels.tolist()]
    if all(value is None or (isinstance(value, Real) and value % 1 == 0) for value in values):
        return None  # Whole numbers and spans of years say what their step is.
    if np.median(gaps) > 6:
        return (
            f"period holds {listing(labels)}, which are unevenly spaced. Time is counted in their "
            f"common step, of which a typical gap has {np.median(gaps):,.0f}, and "
            f"period_correlation_ is that of one such step. If they are regular waves, {_ONE_STEP}"
        )
    if all(isinstance(value, datetime.date) for value in values):
        weekday = np.array([value.weekday() for value in values])
        days = np.diff([value.toordinal() for value in values])
        if weekday.max() < 5 and np.median(days) == 1 and (days[weekday[:-1] == 4] == 3).any():
            return (
                f"period holds {listing(labels)}, which are business days, but a weekend is "
                f"counted as three steps. If it should be one, {_ONE_STEP}"
            )
    return None


def overlap_correlation(labels: pd.Index, steps: Ints) -> list[float]:
    """Return by lag the share that spans such as 2010-2014 and 2011-2015 have in common."""
    spans = [_span(label) for label in labels.tolist()]
    if len(spans) < 2 or None in spans:
        return []
    start, end, stop = np.array(spans).T
    if isinstance(labels[0], str) and np.ptp(end - start):  # Such as the months 2001-03, 2002-06.
        return []
    # A common end, as in 2010/11 and 2011/12 or in 2010-2015 and 2015-2020, is no overlap.
    if not ((start[1:] < end[:-1]) & (np.diff(start) > 0)).any():
        return []
    shift = (start[-1] - start[0]) / steps[-1] / np.median(stop - start)
    shares = (1 - shift * np.arange(1, steps[-1] + 1)).round(2) if shift > 0 else np.zeros(0)
    return shares[shares > 0].tolist()


def _span(label: Any) -> tuple[float, float, float] | None:
    """Return where a span starts, its end as written, and where it stops if that end is inside."""
    if isinstance(label, pd.Interval):
        start, end = (
            part.timestamp() if isinstance(part, pd.Timestamp) else part
            for part in (label.left, label.right)
        )
        if isinstance(start, Real):
            return float(start), end, end + (label.closed == "both" and isinstance(start, Integral))
    if isinstance(label, pd.Period):
        return label.ordinal, label.ordinal + label.freq.n, label.ordinal + label.freq.n
    if isinstance(label, str) and (span := _YEAR_SPAN.search(tidy_text(label))):
        start, length = int(span[1]), (int(span[2]) - int(span[1])) % 100
        return (start, start + length, start + length + 1) if length <= 10 else None
    return None
