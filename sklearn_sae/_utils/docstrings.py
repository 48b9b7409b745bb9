"""Docstring passages that several estimators share, filled in where ``$name`` stands."""

from __future__ import annotations

import re
import textwrap
from typing import TypeVar

_Documented = TypeVar("_Documented")

_PASSAGES = {
    "method": """\
method : {"reml", "ml", "moments", "adjusted_reml"}, default="reml"
    How the variance components are estimated. ``"moments"`` is Henderson's method
    III in a unit-level model. ``"adjusted_reml"`` adds a penalty that keeps them
    off zero, which helps with fewer than about 50 areas.
fit_intercept : bool, default=True
    Whether the model has an intercept.""",
    "area_level": """\
variance : {"direct", "pooled", "smoothed"}, default="direct"
    The sampling variances: as given, or as estimated from each area's own
    sample; one fitted unit variance over the effective sample size (FHA in the
    paper); or the direct ones, smoothed by a log-log regression on that size.
zero_variance : {"pool", "keep"}, default="pool"
    For unit rows, what an area gets whose sample shows no variance, such as an
    area of one unit: the pooled within-area variance over its effective sample
    size, or zero, which takes its direct estimate as exact.
transformation : {None, "log", "arcsine"}, default=None
    Model the logarithm of the direct estimates, for incomes, or ``asin(√p)``,
    for rates. ``estimates_`` and ``predict`` are on the original scale; the
    coefficients, variances and area effects are on the model's.""",
    "likelihood_method": """\
method : {"reml", "ml"}, default="reml"
    How the variances and correlations are estimated.
fit_intercept : bool, default=True
    Whether the model has an intercept.""",
    "neighbors": """\
neighbors : table, dict, libpysal W or Graph, or GeoDataFrame, default=None
    Which areas border on which: two columns of labels, each pair in either or both
    directions; each label's neighbours; a 0/1 DataFrame with the labels on both axes; or
    shapes, which are neighbours if they touch. With None the area effects are independent.""",
    "learner": """\
learner : regressor, default=None
    Any scikit-learn regressor, such as gradient boosting. Its prediction, made for
    each area without that area's data, joins ``X`` as one more covariate. With unit
    rows it needs a census or cells as ``population``.""",
    "finite_population": """\
finite_population : bool, default=False
    Predict the mean of the area's actual units, not the model's expectation for
    the area. It needs the areas' sizes, and matters where much of an area is sampled.""",
    "missing": """\
missing : {"raise", "impute"}, default="raise"
    What to do about gaps in ``y`` and the covariates. With ``"impute"`` a row without ``y``
    has weight zero, a numeric gap takes the sample's weighted mean and, if the sample has
    gaps in that column, an indicator, and a categorical gap is a level of its own.
    ``summary()`` counts them.""",
    "area_column": """\
area_column : str or int, default=None
    The column or index level of ``X`` that holds the area labels, and is then no
    covariate. Unlike ``area``, it reaches ``predict`` through stock scorers.""",
    "confidence_level": """\
confidence_level : float, default=0.95
    The level of the intervals ``lower`` to ``upper``.""",
    "estimates": """\
estimates_ : DataFrame
    One row for each population area, sorted by label: ``n``, ``direct``,
    ``direct_mse``, ``effective_sample_size``, ``gamma``, ``estimate``, ``mse``,
    ``cv``, ``lower`` and ``upper``.
population_size_ : Series
    Each area's size: in people where ``household_size`` was given, and NaN where unknown.""",
    "model_attributes": """\
synthetic_ : Series
    The estimates that the covariates alone would give, indexed like ``estimates_``.
coef_ : ndarray of shape (n_coefficients,)
    The slopes, with 0 for a collinear column. A categorical column has one for each
    level, the last being the reference, and a learner has one at the end.
coef_names_ : ndarray of str
    Their names.
feature_importances_ : ndarray of shape (n_columns,)
    For each column of ``X``, its share of the spread of the regression's terms. A
    label or weight column has 1.
learners_ : list of estimators
    The learner's fit for each fold, if there is a learner.
intercept_ : float
    The intercept.
area_variance_ : float
    The variance of the area effects.
cluster_variance_ : float
    The variance of the cluster effects, where the model has one.
unit_variance_ : float
    The variance of the unit errors, where the model has one.
area_effects_ : Series
    The predicted effect of each area in ``estimates_``; 0 without sample.
standardized_effects_ : Series
    Each sampled area's distance from the regression, over its standard deviation
    under the model.""",
    "features_in": """\
n_features_in_ : int
    The number of columns of ``X`` in ``fit``.
feature_names_in_ : ndarray of str
    Their names, if ``X`` had names.""",
    "fit_parameters": """\
area : array-like of shape (n_rows,), default=None
    Each row's area label, of any type.
sample_weight : array-like of shape (n_rows,), default=None
    Survey design weights, not frequencies. A row of weight zero is left out, but its
    cluster stays in the design.
population : table, default=None
    Rows like those of ``X``: one of means for each area, one for each cell, or a
    census, which may be a Dask DataFrame. Without it the sample's weighted means
    stand in.
population_area : array-like or str, default=None
    The population's labels, unless a column named like ``area`` or its index has them.
population_size : array-like, str, Series or dict, default=None
    How many units each population row stands for. A dict, or a Series with an
    index other than the population's, gives each area's size by label.
cluster : array-like of shape (n_rows,), default=None
    Each row's primary sampling unit. Labels may restart in each stratum.
strata : array-like of shape (n_rows,), default=None
    Each row's stratum. Without it the areas are the strata.
sampling_fraction : float or array-like of shape (n_rows,), default=None
    The share of each row's stratum that was drawn: of its clusters or, without those, of
    its units. It is constant in a stratum, and 1 where all were taken. It corrects the
    direct variances.
population_cluster : array-like or str, default=None
    Each population row's cluster; by default the column named like ``cluster``. A model
    with a cluster effect needs it where an area has only a few clusters.""",
    "replicates": """\
replicate_weights : table of shape (n_rows, n_replicates), default=None
    Full weights for each replicate, in place of ``cluster`` and ``strata``.
replicate_scale : float or array-like of shape (n_replicates,), default=None
    The factor on each replicate's squared deviation, from the survey's documentation.""",
    "households": """\
household_size : array-like of shape (n_rows,), default=None
    How many people share each row's ``y``. Indicators then count people.
population_household_size : array-like or str, default=None
    The same for the population; by default the column named like ``household_size``.""",
    "period": """\
period : array-like of shape (n_rows,), default=None
    Each row's period: numbers, dates or ordered categories.""",
    "score": """\
It mostly measures unit noise. To compare models, use
:func:`sklearn_sae.model_selection.compare`.

Parameters
----------
X : table of shape (n_rows, n_columns)
    The covariates.
y : array-like of shape (n_rows,)
    The true responses.
sample_weight : array-like of shape (n_rows,), default=None
    The rows' weights.
area : array-like of shape (n_rows,), default=None
    Each row's area label.""",
    "sampling_variance": """\
sampling_variance : array-like of shape (n_rows,), default=None
    The variance of each direct estimate. Passing it says that each row is an area.""",
    "effective_sample_size": """\
effective_sample_size : array-like of shape (n_rows,), default=None
    Each area's ``sum(w)**2 / sum(w**2)``. Passing it says that each row is an area.""",
    "acero": """\
Acero, W., Molina, I. and Marín, J. M. Unifying small area estimators based on area-level and
unit-level models through calibration. *Journal of Survey Statistics and Methodology*.
doi:10.1093/jssam/smaf005.""",
    "rao_molina": """\
Rao, J. N. K. and Molina, I. (2015). *Small Area Estimation*, 2nd edition. Wiley.""",
    "training_data": """\
X : table of shape (n_rows, n_columns)
    The covariates: a data frame, which may have text or categorical columns, an array
    or a sparse matrix.
y : array-like of shape (n_rows,)
    The response. In area rows, the direct estimate, or NaN for no sample.""",
}


def fill_docstring(documented: _Documented) -> _Documented:
    """Replace each line ``$name`` of a docstring by that passage."""
    if documented.__doc__:
        documented.__doc__ = re.sub(
            r"(?m)^( *)\$(\w+)$",
            lambda found: textwrap.indent(_PASSAGES[found[2]], found[1]),
            documented.__doc__,
        )
    return documented
