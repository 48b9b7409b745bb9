"""What ``diagnose`` does with the data of the fit, when it is given them again."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._compose import access
from .._compose.pipelines import final_step, regressor_of, transform_to_last_step
from .._core.arrays import Floats, Ints
from .._core.model_tests import within_groups
from .._inputs.arguments import FIT_PARAMETERS, FitArguments
from .._inputs.fit_inputs import FitInputs
from .._inputs.regions import read_region, regions_by_label
from .._inputs.sample.design import read_sampling_units
from .._inputs.sample.features import read_area
from .._inputs.sample.weights import unused_rows
from .._inputs.tables.labels import Labels, match_labels, read_labels
from .._inputs.tables.numbers import read_vector
from .._inputs.tables.table import Table, take_rows
from .._models.survey_checks import compare_covariates
from .._results.layout import area_labels
from .._results.survey import CovariateGaps
from .._utils.messages import collect_warnings, in_areas, listing, nearest, quote
from .tables import normality


def read_arguments(estimator: Any, params: dict[str, Any]) -> FitArguments:
    """Pick the regressor's fit parameters from all those that the estimator's ``fit`` took."""
    others, step = {"groups"}, estimator
    while step is not None:
        step = final_step(step)
        others |= set(inspect.signature(step.fit).parameters)
        step = vars(step).get("estimator_")
    for name in params:
        if "__" not in name and name not in FIT_PARAMETERS and name not in others:
            raise TypeError(
                f"diagnose takes the parameters of fit, and {name!r} is none. The nearest name is "
                f"{nearest(name, [*FIT_PARAMETERS, 'neighbors', 'indicator', 'cv_threshold'])!r}."
            )
    given = {name: value for name, value in params.items() if value is not None}
    return FitArguments.among({name.rpartition("__")[2]: value for name, value in given.items()})


@dataclass(frozen=True, eq=False)
class Data:
    """X as the regressor sees it, with y and the fit parameters."""

    regressor: Any
    X: Any
    y: Any
    arguments: FitArguments

    @classmethod
    def of(cls, estimator: Any, X: Any, y: Any, arguments: FitArguments) -> Data | None:
        if X is None and y is None:
            return None
        if X is None or y is None:
            raise ValueError("Unit residuals need both X and y. Pass both, or neither.")
        return cls(regressor_of(estimator), transform_to_last_step(estimator, X)[1], y, arguments)

    @cached_property
    def _inputs(self) -> FitInputs:
        with collect_warnings():  # The fit has given them.
            return access.inputs_of(self.regressor, self.X, self.y, self.arguments)

    def covariates(self) -> CovariateGaps | None:
        """Compare this sample with this population, if the model's columns can be had of both."""
        record = access.record_of(self.regressor)
        if self.arguments.population is None or self.arguments.area_rows or record.learner:
            return None
        inputs = self._inputs
        if inputs.coef_names != list(self.regressor.coef_names_):
            raise ValueError(
                f"X has the model columns {listing(inputs.coef_names)}, but the model was fitted "
                f"to {listing(list(self.regressor.coef_names_))}. Pass the X that fit was given."
            )
        places = np.full(len(inputs.areas.labels), -1)
        if record.areas is not None:
            places = match_labels(inputs.areas.labels, record.areas, "area", "the fit")
        return compare_covariates(inputs, record.model, self.regressor.coef_, places)

    def regions(self, areas: pd.Index, sampled: Ints) -> Labels:
        """Return the areas' regions. Only those at the places ``sampled`` need be right."""
        arguments, region = self.arguments, self.arguments.region
        by_label = isinstance(region, str | Mapping) or not hasattr(region, "__len__")
        if by_label or arguments.area_rows or len(region) != Table(self.X, "X").n_rows:
            inputs = self._inputs
        else:  # By row, which says nothing of the areas without sample.
            kept = {name: v for name, v in arguments.given().items() if "population" not in name}
            kept.pop("household_size", None)
            arguments = FitArguments(**kept)
            inputs = replace(self, arguments=arguments)._inputs
        regions, known = read_region(region, inputs, arguments), inputs.areas.labels
        if inputs.panel is not None:
            known = inputs.panel.areas
            regions = regions.take(np.unique(inputs.panel.area, return_index=True)[1])
        with collect_warnings():
            places = match_labels(areas, known, "estimates_", "area")
        if len(lacking := np.unique(sampled[places[sampled] < 0])):
            raise ValueError(
                f"X has no row for {in_areas(areas[lacking])}, which the fit had. Pass the X "
                "and area that fit was given."
            )
        return regions.take(np.maximum(places, 0))

    def unit_residuals(self) -> tuple[Floats | None, dict[str, Any] | None]:
        """Return the standardized unit residuals and their normality, if they should be normal."""
        regressor, arguments, table = self.regressor, self.arguments, Table(self.X, "X")
        if arguments.area_rows:
            return None, None
        # Rows of weight zero are no part of the sample, and may have gaps.
        imputes = access.record_of(regressor).encoding.imputes
        unused = unused_rows(table, arguments.sample_weight, self.y if imputes else None)
        table, used = table.ignoring(unused), np.flatnonzero(~unused)
        y = read_vector(table.fill(self.y), "y", table.n_rows, gaps_allowed=True)
        labels = read_area(table, arguments.area, regressor.area_column)[1]
        X, area = self.X, arguments.area
        if unused.any():
            X, area = take_rows(X, used), None if area is None else take_rows(area, used)
        found = access.unit_residuals(regressor, X, y[used], area)
        if found is None:
            return None, None
        residuals = np.full(table.n_rows, np.nan)
        residuals[used] = found
        known = ~np.isnan(residuals)
        codes = np.zeros(table.n_rows, dtype=np.intp) if labels is None else labels.codes
        if arguments.cluster is not None:
            cluster, strata = table.fill(arguments.cluster), table.fill(arguments.strata)
            units = read_sampling_units(cluster, strata, codes)
            codes = codes if units is None else units.psu
        within = within_groups(residuals[known], codes[known])
        shape = normality(within if len(within) else residuals)
        if arguments.cluster is None and getattr(regressor, "cluster_variance_", 0) > 0:
            shape["p_value"] = np.nan  # The test takes the residuals to be independent.
        return residuals / (np.nanstd(residuals) or 1.0), shape


def read_regions(region: Any, table: pd.DataFrame, data: Data | None) -> Labels | None:
    """Return the region of each row of one indicator's table."""
    if region is None:
        return None
    rows = area_labels(table.index)
    if isinstance(region, str) and region in rows.names:
        return read_labels(rows.get_level_values(region), "region")
    areas = read_labels(rows, "The index of estimates_")
    if data is not None:
        return data.regions(areas.values, areas.codes[table["direct"].notna()]).take(areas.codes)
    if not isinstance(region, pd.Series | Mapping):
        what = quote(region) if isinstance(region, str) else f"a {type(region).__name__}"
        raise TypeError(
            f"region is {what}, which is neither a Series or dict by area nor a level of the "
            "areas' labels. To give it by row, or as a column of population, pass X, y and the "
            "other fit parameters too."
        )
    return regions_by_label(region, areas.values, "region", "estimates_").take(areas.codes)
