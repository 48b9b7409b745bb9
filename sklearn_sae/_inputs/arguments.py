"""The fit parameters, as the user gave them."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import wraps
from numbers import Real
from typing import Any, TypeVar, cast

import pandas as pd

from .._utils.messages import nearest
from .tables.table import Table

_Fit = TypeVar("_Fit", bound=Callable[..., Any])


@dataclass(frozen=True, eq=False, kw_only=True)
class FitArguments:
    """Everything that a ``fit`` can take beside X and y; None where it was not given."""

    area: Any = None
    sample_weight: Any = None
    population: Any = None
    population_area: Any = None
    population_size: Any = None
    cluster: Any = None
    strata: Any = None
    population_cluster: Any = None
    replicate_weights: Any = None
    replicate_scale: Any = None
    sampling_variance: Any = None
    effective_sample_size: Any = None
    household_size: Any = None
    population_household_size: Any = None
    period: Any = None
    sampling_fraction: Any = None
    region: Any = None
    exposure: Any = None

    @classmethod
    def among(cls, variables: Mapping[str, Any]) -> FitArguments:
        """Pick them by name from a ``fit``'s ``locals()``, so that no two can be swapped."""
        return cls(**{name: variables.get(name) for name in FIT_PARAMETERS})

    @property
    def area_rows(self) -> bool:
        return bool(self.given(AREA_ROW_MARKS))

    @property
    def area_row_mark(self) -> str:
        """What messages call the argument that says that each row is an area."""
        usual = "sampling_variance or effective_sample_size"
        return usual if self.exposure is None else "exposure"

    def given(self, names: tuple[str, ...] | None = None) -> dict[str, Any]:
        """Return by name those that were given: all of them, or those among ``names``."""
        values = {name: getattr(self, name) for name in names or FIT_PARAMETERS}
        return {name: value for name, value in values.items() if value is not None}


FIT_PARAMETERS = tuple(field.name for field in fields(FitArguments))
UNIT_PARAMETERS = (
    *("area", "sample_weight", "population", "population_area", "population_size"),
    *("cluster", "strata", "sampling_fraction", "population_cluster"),
)
REPLICATE_PARAMETERS = ("replicate_weights", "replicate_scale")
AREA_PARAMETERS = ("sampling_variance", "effective_sample_size")
AREA_ROW_MARKS = (*AREA_PARAMETERS, "exposure")  # Any of these says that each row is an area.
# Those that can have an entry for each row of X; ``by_row`` says which of them do.
ROW_PARAMETERS = (
    *("area", "sample_weight", "cluster", "strata", "sampling_fraction", "replicate_weights"),
    *("household_size", "period", "region", *AREA_ROW_MARKS),
)

_WHO_TAKES = {
    UNIT_PARAMETERS: "It belongs to unit rows: estimate each period with DirectRegressor, and "
    "pass its estimates and their mse.",
    AREA_PARAMETERS: "Area rows need a Fay-Herriot model with sampling_variance, or with "
    "effective_sample_size UnifiedRegressor(level='area') or BinomialRegressor(level='area').",
    REPLICATE_PARAMETERS: "Replicate weights need DirectRegressor or a Fay-Herriot model; "
    "the others take cluster and strata.",
    ("household_size", "population_household_size"): "It is for EmpiricalBestRegressor.",
    ("period",): "It is for RaoYuRegressor.",
    ("exposure",): "It is for HierarchicalBayesRegressor(family='poisson').",
    ("region",): "It is for HierarchicalBayesRegressor and diagnose. To add up this estimator's "
    "areas by region, use aggregate(..., by=...).",
}


def by_row(params: Mapping[str, Any], table: Table) -> dict[str, Any]:
    """Return the fit parameters that have an entry for each row of X, which is ``table``."""

    def has_rows(name: str, value: Any) -> bool:
        if name == "sampling_fraction":
            return not isinstance(value, Real)
        if name != "region":
            return True
        if isinstance(value, pd.Series | pd.DataFrame):
            index = pd.RangeIndex(table.n_rows) if table.index is None else table.index
            return bool(value.index.equals(index))
        sized = hasattr(value, "__len__") and not isinstance(value, str | Mapping)
        return sized and len(value) == table.n_rows

    given = ((name, params.get(name)) for name in ROW_PARAMETERS)
    return {name: value for name, value in given if value is not None and has_rows(name, value)}


def not_taken(estimator: Any, name: str) -> TypeError:
    advice = next((text for names, text in _WHO_TAKES.items() if name in names), None)
    return TypeError(
        f"{type(estimator).__name__} takes no fit parameter {name!r}. "
        + (advice or f"The nearest name is {nearest(name, FIT_PARAMETERS)!r}.")
    )


def names_who_takes(fit: _Fit) -> _Fit:
    """Make a ``fit`` say what to use when it is given another estimator's parameter."""
    accepted = inspect.signature(fit).parameters

    @wraps(fit)
    def checked(self: Any, *data: Any, **params: Any) -> Any:
        for name in params:
            if name not in accepted:
                raise not_taken(self, name)
        return fit(self, *data, **params)

    return cast(_Fit, checked)
