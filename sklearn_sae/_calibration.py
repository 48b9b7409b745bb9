"""Calibration of survey weights, as a transformer."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ._core.arrays import Floats
from ._inputs.arguments import UNIT_PARAMETERS, FitArguments
from ._inputs.reading import read_inputs
from ._inputs.sample.covariates import read_levels
from ._inputs.sample.features import WEIGHT_COLUMN, check_same_columns
from ._inputs.sample.weights import refuse_negative
from ._inputs.tables.numbers import read_column
from ._inputs.tables.table import Table
from ._results.stored import StoredEstimator
from ._survey.calibration import Calibrator, Settings, calibrate_inputs, describe_given_weights
from ._utils.docstrings import fill_docstring
from ._utils.messages import warn
from ._utils.parameters import check_table_size
from .exceptions import MissingAreaWarning, PopulationWarning


@dataclass(frozen=True)
class _SeenColumns:
    has_labels: bool
    columns: tuple[list[str] | None, int]  # the names in X, and their number
    covariates: list[int]  # places in X
    categorical: list[int]

    def stored(self) -> dict[str, Any]:
        places = {"covariates": self.covariates, "categorical": self.categorical}
        return {"has_labels": self.has_labels, "columns": self.columns} | places


@fill_docstring
class CalibrationTransformer(TransformerMixin, Calibrator, StoredEstimator):
    """Calibrate survey weights to each area's size and covariate totals.

    In each area it finds the weights nearest to the design weights under which the
    sample has the population's size and means. ``fit_transform`` returns ``X`` with
    one more column, ``calibrated_weight``, which this package's regressors take as
    their weights. Put it directly before the regressor.

    Parameters
    ----------
    method : {"linear", "raking", "logit", "truncated"}, default="linear"
        The distance between old and new weights, as ``calfun`` in R's
        ``survey::calibrate``. ``"truncated"`` is linear within ``bounds``.
    bounds : (float, float), default=None
        The least and greatest ratio of calibrated to design weight, for
        ``"logit"`` and ``"truncated"`` only. None means (0.2, 5).
    allow_negative : bool, default=False
        Accept weights of zero or less. By default such an area counts as failed.
    on_failure : {"fallback", "raise"}, default="fallback"
        Whether an area that cannot be calibrated keeps its design weights, scaled
        to its size, or is an error.
    $area_column

    Attributes
    ----------
    weights_ : ndarray of shape (n_rows,)
        The calibrated weights, in the order of the rows.
    diagnostics_ : DataFrame
        For each sampled area: ``n``; ``calibrated``; the ``reason`` if not;
        ``min_ratio`` and ``max_ratio`` of calibrated to design weights; Kish's
        ``design_effect``; and ``max_miss``, the largest relative miss of a total.
    $features_in

    See Also
    --------
    UnifiedRegressor : Calibrates by itself.
    sklearn_sae.plotting.WeightRatioDisplay : Shows how far the weights moved.

    References
    ----------
    Deville, J.-C. and Särndal, C.-E. (1992). Calibration estimators in survey sampling. *Journal
    of the American Statistical Association*, 87, 376-382.

    Examples
    --------
    >>> from sklearn_sae.datasets import load_schools
    >>> schools = load_schools()
    >>> sample = schools.sample
    >>> calibration = CalibrationTransformer().fit(
    ...     sample[["pct_meals"]], area=sample["county"],
    ...     sample_weight=sample["weight"], population=schools.census,
    ... )
    >>> round(float(calibration.weights_[sample["county"] == "Los Angeles"].sum()))
    1440
    >>> calibration.diagnostics_.loc["Amador", "reason"]
    'fewer units than totals'
    """

    __metadata_request__fit = dict.fromkeys(UNIT_PARAMETERS, True)

    weights_: Floats
    _record: _SeenColumns

    def __init__(
        self,
        *,
        method: str = "linear",
        bounds: tuple[float, float] | None = None,
        allow_negative: bool = False,
        on_failure: str = "fallback",
        area_column: str | int | None = None,
    ) -> None:
        self.method = method
        self.bounds = bounds
        self.allow_negative = allow_negative
        self.on_failure = on_failure
        self.area_column = area_column

    @fill_docstring
    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        area: Any = None,
        sample_weight: Any = None,
        population: Any = None,
        population_area: Any = None,
        population_size: Any = None,
        cluster: Any = None,
        strata: Any = None,
        sampling_fraction: Any = None,
        population_cluster: Any = None,
    ) -> Self:
        """Calibrate the weights of this sample.

        Clusters and strata are checked, but do not change the weights.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            The covariates to calibrate to.
        y : None
            Ignored.
        $fit_parameters

        Returns
        -------
        self
            The fitted transformer.
        """
        arguments = FitArguments.among(locals())
        self._forget_fit()
        settings = Settings.of(self)
        inputs = read_inputs(X, None, arguments, self.area_column, cluster_shares=False)
        features = inputs.features
        if features.weight_place is not None:
            raise ValueError(
                f"X has a column '{WEIGHT_COLUMN}' already. Calibrate once, or drop the column "
                "and pass it as sample_weight to start from it."
            )
        if inputs.has_population:
            attributes = calibrate_inputs(inputs, settings, accept_calibrated=False)[1]
        else:
            refuse_negative(inputs.weight, inputs.rows)
            attributes = describe_given_weights(inputs, trusted=False)
        if not inputs.has_labels:
            attributes["weights_"] = np.ones(features.table.n_rows)
            warn(
                MissingAreaWarning,
                "CalibrationTransformer got no area labels, so nothing is calibrated and every "
                "weight is 1. Pass area=... and population=..., or set area_column.",
            )
        elif not inputs.has_population:
            warn(
                PopulationWarning,
                "CalibrationTransformer got no population, so there are no totals to calibrate to "
                "and the weights stay as they are. Pass population=...",
            )
        levels = zip(features.covariates, inputs.encoding.levels, strict=True)
        record = _SeenColumns(
            has_labels=inputs.has_labels,
            columns=(features.table.string_names, features.table.n_columns),
            covariates=features.covariates,
            categorical=[place for place, own in levels if own is not None],
        )
        self.__dict__.update(attributes, **features.fitted_attributes(), _record=record)
        return self

    def _restore(self, state: dict[str, Any]) -> _SeenColumns:
        keys = "has_labels", "columns", "covariates", "categorical"
        return _SeenColumns(*(state[key] for key in keys))

    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> pd.DataFrame:
        """Calibrate, and return ``X`` with the weights as a last column.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            The covariates to calibrate to.
        y : None
            Ignored.
        **fit_params : dict
            As for :meth:`fit`.

        Returns
        -------
        DataFrame
            ``X`` and ``calibrated_weight``.
        """
        self.fit(X, y, **fit_params)
        return self._with_weights(X, Table(X, "X"), self.weights_.copy())

    def transform(self, X: Any) -> pd.DataFrame:
        """Return ``X`` with a last column of NaN, since new rows have no weights.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            Rows to predict for, or the population.

        Returns
        -------
        DataFrame
            ``X`` and ``calibrated_weight``, which is 1 after a fit without labels.
        """
        check_is_fitted(self)
        table = Table(X, "X")
        check_table_size("X", table.n_rows, table.n_columns - 1)
        check_same_columns(self, self._record.columns, (table.string_names, table.n_columns))
        for place in self._record.covariates:
            (read_levels if place in self._record.categorical else read_column)(table, place)
        return self._with_weights(X, table, np.nan if self._record.has_labels else 1.0)

    def _with_weights(self, X: Any, table: Table, weights: Floats | float) -> pd.DataFrame:
        *names, last = self.get_feature_names_out()
        if isinstance(X, pd.DataFrame):
            frame = X.set_axis(names, axis=1).copy()
        else:
            frame = pd.DataFrame(
                {name: np.asarray(table.column(j)) for j, name in enumerate(names)}
            )
            declared = [names[place] for place in self._record.categorical]
            frame = frame.astype(dict.fromkeys(declared, "category"))
        frame[last] = weights
        return frame

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the input's names, and ``calibrated_weight``.

        Parameters
        ----------
        input_features : array-like of str, default=None
            Names for the input's columns, which must be the fit's if that had any.

        Returns
        -------
        ndarray of str
            The output's column names.
        """
        check_is_fitted(self)
        names, n_columns = self._record.columns
        if input_features is not None:
            if names is not None and list(input_features) != names:
                raise ValueError("input_features is not equal to feature_names_in_. Leave it out.")
            names = list(input_features)
            if len(names) != n_columns:
                raise ValueError(
                    f"input_features should have length equal to number of features ({n_columns}), "
                    f"got {len(names)}."
                )
        return np.array(
            [*(names or (f"x{j}" for j in range(n_columns))), WEIGHT_COLUMN], dtype=object
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = []
        return tags
