"""A population's rows, for the models that need more of them than their means."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..._core.arrays import Floats, Ints
from ..._utils.messages import collect_warnings
from ..sample.covariates import Encoding
from ..tables.labels import Labels
from ..tables.partitions import reduce_partitions
from ..tables.table import Table
from .rows import PopulationRows, Request, read_rows

_Result = TypeVar("_Result")
Predictor = Callable[[Any, Ints], Floats]  # from a learner's table and the rows' areas

_CHUNK_VALUES = 2**20
_LEARNER_ROWS = 2**18


@dataclass(frozen=True, eq=False)
class Chunk:
    """Some m rows of the population, in no particular order."""

    area: Ints  # (m,) places among the fit's areas
    x: Floats  # (q, m) model columns, like the sample's
    count: Floats | None  # (m,) the units that each row stands for; None means 1
    household: Floats | None  # (m,) the people in each of those units; None means 1


@dataclass(frozen=True, eq=False)
class Rows:
    """A table's rows as arrays, with categories still as codes."""

    encoding: Encoding
    area: Ints
    columns: list[np.ndarray]
    count: Floats | None = None
    household: Floats | None = None
    learned: Floats | None = None  # (m,) a last model column

    def with_prediction(self, predict: Predictor | None) -> Rows:
        if predict is None:
            return self
        parts = [
            predict(self.encoding.frame(self.columns, part), self.area[part])
            for part in self._slices(_LEARNER_ROWS)
        ]
        return replace(self, learned=np.concatenate(parts))

    def _slices(self, size: int) -> Iterator[slice]:
        return (slice(start, start + size) for start in range(0, len(self.area), size))

    def chunks(self) -> Iterator[Chunk]:
        for part in self._slices(max(_CHUNK_VALUES // (sum(self.encoding.widths) + 1), 4096)):
            area = self.area[part]
            x = self.encoding.expand(self.columns, part, len(area))
            count, household = (
                None if v is None else v[part] for v in (self.count, self.household)
            )
            if self.learned is not None:
                x = np.vstack([x, self.learned[part]])
            yield Chunk(area, x, count, household)


@dataclass(frozen=True, eq=False)
class Translation:
    """From the population's own labels and levels to the fit's areas and codes."""

    request: Request
    labels: pd.Index  # the population's
    places: Ints  # of those among the fit's areas
    scale: Floats | None  # by label: the units that a row stands for, given sizes by area
    levels: list[tuple[pd.Index, Ints] | None]  # the population's, and their codes

    def apply(self, rows: PopulationRows) -> Rows:
        encoding = self.request.encoding
        own = _places(rows.labels, self.labels)
        columns: list[np.ndarray] = []
        for j, known in enumerate(self.levels):
            column, place = rows.covariate(j), rows.places[j]
            if isinstance(column, Labels):
                assert known is not None
                columns.append(known[1].astype(np.int16)[_places(column, known[0])])
                continue
            if isinstance(place, list):
                with collect_warnings():  # The means have had theirs.
                    absent = np.array([part is None for part in place])
                    column = encoding.filled(j, column)
                    column = encoding.complete_shares(j, column, absent, "population")
            columns.append(column)
        count = rows.count if self.scale is None else self.scale[own]
        return Rows(encoding, self.places[own], columns, count, rows.households())


def _places(labels: Labels, known: pd.Index) -> Ints:
    return known.to_flat_index().get_indexer(labels.values.to_flat_index())[labels.codes]


def add(first: Any, second: Any) -> Any:
    """Add two arrays, or two tuples of them."""
    return tuple(map(add, first, second)) if isinstance(first, tuple) else first + second


@dataclass(frozen=True, eq=False)
class Census:
    """Rows of units, cells or area means, in memory or in a Dask DataFrame."""

    source: Any  # Rows, PopulationRows or the Dask DataFrame
    translation: Translation | None
    one_row_each: bool  # for each area, as in a table of means
    predict: Predictor | None = None

    @cached_property
    def _rows(self) -> Rows:
        rows = self.source if self.translation is None else self.translation.apply(self.source)
        return rows.with_prediction(self.predict)

    def with_prediction(self, predict: Predictor) -> Census:
        """Add a last model column. For rows in memory it is predicted only once."""
        return replace(self, predict=predict)

    def reduce(
        self,
        summarize: Callable[[Chunk], _Result],
        combine: Callable[[_Result, _Result], _Result] = add,
    ) -> _Result:
        """Make one pass. Both functions are sent to workers, so they should hold little."""
        if isinstance(self.source, Rows | PopulationRows):
            return reduce(combine, map(summarize, self._rows.chunks()))
        visit = partial(_reduce_partition, self.translation, self.predict, summarize, combine)
        result = reduce_partitions(self.source, visit, combine)
        assert result is not None
        return result


def _reduce_partition(
    translation: Any, predict: Predictor | None, summarize: Any, combine: Any, part: pd.DataFrame
) -> Any:
    rows = translation.apply(read_rows(Table(part, "population"), translation.request))
    return reduce(combine, map(summarize, rows.with_prediction(predict).chunks()))
