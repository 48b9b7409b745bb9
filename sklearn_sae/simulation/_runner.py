"""Fitting a study's estimators to its samples, and adding up their errors."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from .._compose.access import has_batches
from .._compose.pipelines import check_candidates, regressor_of
from .._core.arrays import Floats
from .._inputs.tables.labels import read_labels
from .._inputs.tables.numbers import holds_categories, read_columns
from .._inputs.tables.table import Table
from .._many import estimate_many
from .._survey.calibration import Calibrator
from .._utils.messages import Notes, collect_warnings, warn_once_each
from .._utils.parallel import run_blocks
from .._utils.parameters import check_jobs, seed_sequence
from ..exceptions import ModelWarning, PopulationWarning, SeparationWarning, VarianceWarning
from ._design import (
    column,
)
from ._scores import add_up, to_frame

# Over hundreds of samples, some give these by chance alone.
_BY_CHANCE = (ModelWarning, PopulationWarning, SeparationWarning, VarianceWarning)


def seeds_of(estimator: Any) -> list[str]:
    return [name for name in estimator.get_params() if name.split("__")[-1] == "random_state"]


def _needs_rows(estimator: Any) -> bool:
    """Tell whether an estimator needs more of the census than its means."""
    parts = [estimator, *estimator.get_params().values()]
    steps = [step for part in parts if isinstance(part, Pipeline) for _, step in part.steps[:-1]]
    linear = has_batches(regressor_of(estimator))
    return not linear or not all(isinstance(step, Calibrator) for step in steps)


def _check_targets(estimators: Any) -> None:
    for name, estimator in estimators.items():
        if getattr(regressor_of(estimator), "indicator", "mean") != "mean":
            raise ValueError(
                f"A study measures errors against the areas' means, but estimators[{name!r}] "
                "estimates another indicator. Give it indicator='mean'."
            )


def _design(cluster: Any, strata: Any, sample: pd.DataFrame) -> dict[str, Any]:
    if cluster is None:
        return {}
    whole = np.zeros(len(sample), dtype=int)
    return {"cluster": sample[cluster], "strata": whole if strata is None else sample[strata]}


@dataclass(frozen=True)
class Study:
    """The estimators, and the population in the form that each of them needs."""

    estimators: Mapping[Any, Any]
    covariates: list[Any]
    area: Any
    sizes: pd.Series
    populations: dict[bool, dict[str, Any]]  # by whether they are the census's rows
    design: Callable[[pd.DataFrame], dict[str, Any]]  # a sample's clusters and strata

    @classmethod
    def of(
        cls,
        estimators: Any,
        census: pd.DataFrame,
        covariates: Sequence[Any],
        area: Any,
        cluster: Any,
        strata: Any,
    ) -> Study:
        check_candidates(estimators)
        _check_targets(estimators)
        if isinstance(covariates, str):
            raise TypeError(f"covariates must be a list of column names, such as [{covariates!r}].")
        labels = read_labels(column(census, area, "census"), f"Column {area!r} of census")
        rows = pd.DataFrame(
            {name: column(census, name, "census") for name in covariates}, census.index
        )
        sizes = pd.Series(np.bincount(labels.codes), index=labels.values)
        populations: dict[bool, dict[str, Any]] = {}
        populations[True] = {"population": rows, "population_area": census[area]}
        if cluster is not None:
            populations[True]["population_cluster"] = column(census, cluster, "census")
        elif not any(holds_categories(rows[name]) for name in rows):
            x = read_columns(Table(rows, "census"), range(rows.shape[1]))
            means = pd.DataFrame(x.T, columns=rows.columns).groupby(labels.codes).mean()
            populations[False] = {
                "population": means.set_axis(sizes.index),
                "population_area": sizes.index,
            }
            populations[False]["population_size"] = sizes.to_numpy()
        return cls(
            estimators,
            list(covariates),
            area,
            sizes,
            populations,
            partial(_design, cluster, strata),
        )

    def counts(self, sample: pd.DataFrame) -> Floats:
        return (
            sample[self.area].value_counts().reindex(self.sizes.index, fill_value=0).to_numpy(float)
        )

    def score(
        self, sample: pd.DataFrame, y: Floats, truth: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Notes]:
        """Fit every estimator to the responses (B, n), and add up the errors."""
        sums, notes, counts = [], [], self.counts(sample)
        seeds = rng.integers(2**31, size=len(y))
        for name, estimator in self.estimators.items():
            params = {"area": sample[self.area], "sample_weight": sample["weight"]}
            params |= self.populations.get(_needs_rows(estimator), self.populations[True])
            params |= self.design(sample)
            # A bootstrap gets a new seed each time, or its own noise would not average out.
            runs = [(estimator, y)]
            if seeded := seeds_of(estimator):
                runs = [
                    (clone(estimator).set_params(**dict.fromkeys(seeded, int(seed))), row[None])
                    for seed, row in zip(seeds, y, strict=True)
                ]
            with collect_warnings() as given:
                try:
                    results = [
                        estimate_many(run, sample[self.covariates], rows.T, **params)
                        for run, rows in runs
                    ]
                except (TypeError, ValueError) as error:
                    error.add_note(
                        f"This happened as the study fitted {name!r}. No replicate is dropped."
                    )
                    raise
            values = [[frame.to_numpy().T for frame in result.values()] for result in results]
            sums.append(add_up(truth, counts, np.concatenate(values, axis=1)))
            notes += [
                (kind, f"{name}: {text}")
                for kind, text in dict(given).items()
                if kind not in _BY_CHANCE
            ]
        return np.array(sums), notes

    def run(
        self,
        block: Callable[..., tuple[Floats, Notes]],
        sizes: list[int],
        n_jobs: int | None,
        random_state: Any,
        verbose: int,
    ) -> pd.DataFrame:
        check_jobs(n_jobs)
        blocks = list(zip(seed_sequence(random_state).spawn(len(sizes)), sizes, strict=True))
        total: Any = 0.0
        first_notes: dict[Any, Any] = {}
        for sums, notes in run_blocks(block, blocks, n_jobs=n_jobs, verbose=verbose, label="Study"):
            total = total + sums
            first_notes = {
                (kind, text.partition(":")[0]): (kind, text) for kind, text in notes
            } | first_notes
        warn_once_each(first_notes.values())
        frames = [
            to_frame(name, self.sizes.index, sums)
            for name, sums in zip(self.estimators, total, strict=True)
        ]
        return pd.concat(frames, ignore_index=True)
