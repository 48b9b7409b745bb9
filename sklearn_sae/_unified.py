"""The unified predictor of Acero, Molina and Marín."""

from __future__ import annotations

from typing import Any, Self

from ._base.regressor import AreaRegressor
from ._inputs.arguments import (
    UNIT_PARAMETERS,
    FitArguments,
    names_who_takes,
)
from ._models.linear.fitted import LinearModel
from ._models.linear.nested_error import NestedErrorSettings, specify_nested_error
from ._models.specification import Specification
from ._survey.calibration import Calibrator, Settings
from ._utils.docstrings import fill_docstring
from ._utils.parameters import check_choice, check_flag


@fill_docstring
class UnifiedRegressor(AreaRegressor):
    """The unified predictor: one model for units and areas, through calibration.

    The weights are calibrated to each area's size and covariate means. The
    unit-level and the area-level model then give the same estimate,
    ``γ ȳ + (1 − γ) X̄'β``. An area that cannot be calibrated keeps its design
    weights, and is predicted as by :class:`PseudoEBLUPRegressor`. Given ``cluster``,
    the unit-level model has a cluster effect too.

    Parameters
    ----------
    level : {"unit", "area"}, default="unit"
        Estimate the parameters from the units (U in the paper) or from the areas'
        means alone (UA), which also works from area rows.
    calibration : str or CalibrationTransformer, default="linear"
        The calibration method, or a transformer whose settings to use. It is not
        applied if ``X`` has a column ``calibrated_weight``, and it leaves alone
        weights that meet the totals.
    $finite_population
    $method
    $learner
    $missing
    $area_column
    $confidence_level

    Attributes
    ----------
    $estimates
    $model_attributes
    weights_ : ndarray of shape (n_rows,)
        The weights in use, after a fit on unit rows.
    diagnostics_ : DataFrame
        Their calibration by area, as in :class:`CalibrationTransformer`.
    $features_in

    See Also
    --------
    PseudoEBLUPRegressor : The same model without calibration.
    HierarchicalBayesRegressor : For skewed data, regions and groups within areas.
    BootstrapMSE : Errors and intervals by the bootstrap.

    References
    ----------
    $acero

    Examples
    --------
    >>> from sklearn_sae.datasets import load_schools
    >>> schools = load_schools()
    >>> sample = schools.sample
    >>> model = UnifiedRegressor().fit(
    ...     sample[["pct_meals"]], sample["api_2000"], area=sample["county"],
    ...     sample_weight=sample["weight"], population=schools.census,
    ... )
    >>> len(model.estimates_), int((model.estimates_["n"] == 0).sum())
    (57, 17)
    """

    __metadata_request__fit = dict.fromkeys((*UNIT_PARAMETERS, "effective_sample_size"), True)

    _fitted_models = (LinearModel,)

    def __init__(
        self,
        *,
        level: str = "unit",
        calibration: str | Calibrator = "linear",
        finite_population: bool = False,
        method: str = "reml",
        fit_intercept: bool = True,
        learner: Any = None,
        missing: str = "raise",
        area_column: str | int | None = None,
        confidence_level: float = 0.95,
    ) -> None:
        self.level = level
        self.calibration = calibration
        self.finite_population = finite_population
        self.method = method
        self.fit_intercept = fit_intercept
        self.learner = learner
        self.missing = missing
        self.area_column = area_column
        self.confidence_level = confidence_level

    @names_who_takes
    @fill_docstring
    def fit(
        self,
        X: Any,
        y: Any,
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
        effective_sample_size: Any = None,
    ) -> Self:
        """Estimate the mean of every area, from unit rows or from area rows.

        Parameters
        ----------
        $training_data
        $fit_parameters
        $effective_sample_size

        Returns
        -------
        self
            The fitted estimator.
        """
        self._fit(X, y, FitArguments.among(locals()))
        return self

    def _specify(self) -> Specification:
        model = self._model_settings()
        check_flag("finite_population", self.finite_population)
        check_choice("level", self.level, ("unit", "area"))
        settings = NestedErrorSettings(
            model,
            self.finite_population,
            by_area=self.level == "area",
            calibration=Settings.of(self.calibration),
        )
        return specify_nested_error(settings)
