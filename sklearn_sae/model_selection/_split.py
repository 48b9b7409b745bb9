"""Folds that cut through every area."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import BaseCrossValidator

from .._core.arrays import Ints, Mask
from .._inputs.sample.design import read_sampling_units
from .._inputs.sample.features import read_area
from .._inputs.tables.labels import Labels
from .._inputs.tables.numbers import as_vector, check_length
from .._inputs.tables.table import Table
from .._utils.parameters import check_count, seed_sequence


def required_labels(table: Table, area: Any, area_column: Any, who: str) -> Labels:
    """Read area labels that ``who`` cannot do without."""
    labels = read_area(table, area, area_column)[1]
    if labels is None:
        raise ValueError(
            f"{who} got no area labels. Keep them in X and set its area_column, or pass "
            "area=... with metadata routing on (sklearn.set_config(enable_metadata_routing=True))."
        )
    return labels


class AreaKFold(BaseCrossValidator):
    """Split each area's units at random across the folds.

    Every unit is held out once, and an area with two or more units is in every
    training set. An area of one unit is without sample in the fold that holds it out.
    Given ``cluster``, the same goes for whole clusters. Rows with a missing ``y`` are
    spread over the folds apart from the others, and do not count as units here.

    Ties in ``y`` are broken on ``X``, so other columns may give other folds. To compare
    sets of columns, pass them all and choose inside each candidate's Pipeline.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds.
    area_column : str or int, default=None
        The column or index level of ``X`` with the labels. Otherwise they come from
        a routed ``area``, or from ``groups``.
    random_state : int, RandomState or Generator, default=None
        The seed. For a given seed, the folds do not depend on the order of the rows.

    See Also
    --------
    area_scorer : The score to use with these folds.
    compare : Rank several estimators on the same folds.

    References
    ----------
    Wieczorek, J., Guerin, C. and McMahon, T. (2022). K-fold cross-validation for complex
    sample surveys. *Stat*, 11, e454.

    Examples
    --------
    >>> area = ["a", "a", "b", "b"]
    >>> for _, test in AreaKFold(2, random_state=0).split([[0], [1], [2], [3]], area=area):
    ...     print([area[row] for row in test])
    ['a', 'b']
    ['a', 'b']
    """

    __metadata_request__split = dict.fromkeys(("area", "groups", "cluster", "strata"), True)

    def __init__(
        self, n_splits: int = 5, *, area_column: str | int | None = None, random_state: Any = None
    ) -> None:
        check_count("n_splits", n_splits, 2)
        self.n_splits = n_splits
        self.area_column = area_column
        self.random_state = random_state

    def split(
        self,
        X: Any,
        y: Any = None,
        groups: Any = None,
        *,
        area: Any = None,
        cluster: Any = None,
        strata: Any = None,
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the row numbers of each training set and test set.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            The covariates.
        y : array-like of shape (n_rows,), default=None
            The responses.
        groups : array-like of shape (n_rows,), default=None
            The area labels, if ``area`` is not given.
        area : array-like of shape (n_rows,), default=None
            The area labels.
        cluster : array-like of shape (n_rows,), default=None
            The primary sampling units, each of which is then held out whole.
        strata : array-like of shape (n_rows,), default=None
            The strata, within which the labels of ``cluster`` are unique.

        Yields
        ------
        train, test : ndarray of int
            Row numbers.
        """
        table = Table(X, "X")
        codes = required_labels(
            table, groups if area is None else area, self.area_column, "AreaKFold"
        ).codes
        keys = [np.asarray(table.column(place)) for place in reversed(range(table.n_columns))]
        answered = np.ones(len(codes), dtype=bool)
        if y is not None:
            keys.append(np.asarray(as_vector(y, "the response y")))
            check_length(len(keys[-1]), len(codes), "y")
            answered = ~pd.isna(keys[-1])
        # Shuffling from an order that the values fix makes the rows' own order irrelevant.
        order = np.lexsort([*(key for key in keys if key.dtype.kind in "biuf"), codes])
        units = None if cluster is None else read_sampling_units(cluster, strata, codes)
        if units is None:
            fold = self._deal(order, codes, answered, "rows of X")
        else:
            # A cluster that spans areas goes with the first of them.
            order = order[np.argsort(~answered[order], kind="stable")]
            first = np.unique(units.psu[order], return_index=True)[1]
            rows = order[first]
            fold = self._deal(np.argsort(first), codes[rows], answered[rows], "clusters")[units.psu]
        for held_out in range(self.n_splits):
            yield np.flatnonzero(fold != held_out), np.flatnonzero(fold == held_out)

    def _deal(self, order: Ints, area: Ints, answered: Mask, items: str) -> Ints:
        if self.n_splits > answered.sum():
            raise ValueError(
                f"n_splits={self.n_splits} is more than the {answered.sum()} {items}"
                f"{'' if answered.all() else ' that have a y'}. Use fewer."
            )
        rng = np.random.default_rng(seed_sequence(self.random_state))
        kinds = (rng.permutation(order[answered[order] == kind]) for kind in (True, False))
        dealt = np.concatenate([each[np.argsort(area[each], kind="stable")] for each in kinds])
        return np.argsort(dealt) % self.n_splits

    def get_n_splits(
        self,
        X: Any = None,
        y: Any = None,
        groups: Any = None,
        *,
        area: Any = None,
        cluster: Any = None,
        strata: Any = None,
    ) -> int:
        """Return the number of folds.

        Parameters
        ----------
        X, y, groups, area, cluster, strata : object
            Ignored.

        Returns
        -------
        int
            ``n_splits``.
        """
        return self.n_splits
