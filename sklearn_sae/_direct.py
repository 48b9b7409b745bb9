"""The direct estimator."""

from __future__ import annotations

from typing import Any, Self

from sklearn.utils import Tags

from ._base.regressor import AreaRegressor
from ._inputs.arguments import REPLICATE_PARAMETERS, UNIT_PARAMETERS, FitArguments, names_who_takes
from ._models.direct import DirectModel, specify_direct
from ._models.specification import Specification
from ._utils.docstrings import fill_docstring


@fill_docstring
class DirectRegressor(AreaRegressor):
    """Each area's weighted sample mean, with its design-based variance.

    This is the Hájek estimator, as ``survey::svyby`` gives it in R. After a
    :class:`CalibrationTransformer` it is the GREG estimator. It has no model: an
    area without sample has NaN in ``estimates_``, and ``predict`` gives it the
    overall weighted mean, with the areas' spread about that as its error. Given
    clusters, strata or replicate weights, the variances follow that design and the
    intervals use Student's t.

    Parameters
    ----------
    $missing
    $area_column
    $confidence_level

    Attributes
    ----------
    $estimates
    $features_in

    See Also
    --------
    UnifiedRegressor : A model, for areas whose samples are too small for this.
    CalibrationTransformer : Makes this the GREG estimator.

    References
    ----------
    Särndal, C.-E., Swensson, B. and Wretman, J. (1992). *Model Assisted Survey Sampling*.
    Springer.

    Korn, E. L. and Graubard, B. I. (1998). Confidence intervals for proportions with small
    expected number of positive counts estimated from survey data. *Survey Methodology*, 24,
    193-201.

    Examples
    --------
    >>> direct = DirectRegressor().fit(
    ...     [[0], [0], [0], [0]], [1, 3, 10, 20],
    ...     area=["a", "a", "b", "b"], sample_weight=[1, 1, 3, 1],
    ... )
    >>> direct.estimates_["estimate"].tolist()
    [2.0, 12.5]
    """

    __metadata_request__fit = dict.fromkeys((*UNIT_PARAMETERS, *REPLICATE_PARAMETERS), True)

    _fitted_models = (DirectModel,)
    _has_model = False

    def __init__(
        self,
        *,
        missing: str = "raise",
        area_column: str | int | None = None,
        confidence_level: float = 0.95,
    ) -> None:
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
        replicate_weights: Any = None,
        replicate_scale: Any = None,
    ) -> Self:
        """Estimate the mean of every sampled area from unit rows.

        Parameters
        ----------
        $training_data
        $fit_parameters
        $replicates

        Returns
        -------
        self
            The fitted estimator.
        """
        self._fit(X, y, FitArguments.among(locals()))
        return self

    def set_params(self, **params: Any) -> Self:
        """Set parameters, as for any estimator.

        Parameters
        ----------
        **params : dict
            The parameters.

        Returns
        -------
        self
            The estimator.
        """
        if "learner" in params:
            raise ValueError(
                "DirectRegressor has no model for a learner to be part of. Use one such as "
                "UnifiedRegressor(learner=...)."
            )
        return super().set_params(**params)

    def _specify(self) -> Specification:
        return specify_direct(self.confidence_level)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True
        return tags
