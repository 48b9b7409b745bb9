"""Warnings that this package gives. Errors are plain ``ValueError`` or ``TypeError``."""

__all__ = [
    "AlignmentWarning",
    "CalibrationWarning",
    "CollinearityWarning",
    "ExtrapolationWarning",
    "LabelWarning",
    "MissingAreaWarning",
    "MissingCodeWarning",
    "ModelWarning",
    "PopulationWarning",
    "ScaleWarning",
    "SeparationWarning",
    "SmallAreaWarning",
    "VarianceWarning",
]


class SmallAreaWarning(UserWarning):
    """Base class of every warning of this package.

    See Also
    --------
    sklearn_sae.diagnose : Further checks, which give no warning.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", SmallAreaWarning)  # a strict production run
    """


class AlignmentWarning(SmallAreaWarning):
    """pandas arguments list the same rows in different orders.

    See Also
    --------
    LabelWarning : For areas that do not match.

    Examples
    --------
    >>> issubclass(AlignmentWarning, SmallAreaWarning)
    True
    """


class CalibrationWarning(SmallAreaWarning):
    """No area could be calibrated, or the design weights are missing.

    See Also
    --------
    sklearn_sae.CalibrationTransformer : Its ``diagnostics_`` give each area's reason.

    Examples
    --------
    >>> issubclass(CalibrationWarning, SmallAreaWarning)
    True
    """


class CollinearityWarning(SmallAreaWarning):
    """Covariates that the others determine were left out of the model.

    See Also
    --------
    sklearn_sae.model_selection.select_covariates : Chooses among covariates.

    Examples
    --------
    >>> issubclass(CollinearityWarning, SmallAreaWarning)
    True
    """


class ExtrapolationWarning(SmallAreaWarning):
    """An area's covariates lie far outside the sample's.

    See Also
    --------
    sklearn_sae.diagnose : Lists the extrapolated areas.

    Examples
    --------
    >>> issubclass(ExtrapolationWarning, SmallAreaWarning)
    True
    """


class LabelWarning(SmallAreaWarning):
    """Area labels are spelt in more than one way, or have no match.

    See Also
    --------
    MissingAreaWarning : For no labels at all.

    Examples
    --------
    >>> issubclass(LabelWarning, SmallAreaWarning)
    True
    """


class MissingAreaWarning(SmallAreaWarning):
    """No area labels were given, so the result has no area effects.

    See Also
    --------
    LabelWarning : For labels that do not match.

    Examples
    --------
    >>> issubclass(MissingAreaWarning, SmallAreaWarning)
    True
    """


class MissingCodeWarning(SmallAreaWarning):
    """A number such as 99999 or -999 looks like a code for a missing value.

    See Also
    --------
    ExtrapolationWarning : For other values far outside the sample.

    Examples
    --------
    >>> issubclass(MissingCodeWarning, SmallAreaWarning)
    True
    """


class ModelWarning(SmallAreaWarning):
    """A model disagrees with the sample that it was fitted to, beyond chance.

    See Also
    --------
    sklearn_sae.diagnose : Shows the comparison behind it.

    Examples
    --------
    >>> issubclass(ModelWarning, SmallAreaWarning)
    True
    """


class PopulationWarning(SmallAreaWarning):
    """The population is missing, or does not look like the sample.

    See Also
    --------
    sklearn_sae.diagnose : Compares each covariate with the population.

    Examples
    --------
    >>> issubclass(PopulationWarning, SmallAreaWarning)
    True
    """


class ScaleWarning(SmallAreaWarning):
    """Estimates of a rate leave [0, 1], or a figure seems to be in another unit.

    See Also
    --------
    sklearn_sae.BinomialRegressor : Keeps rates within their range.

    Examples
    --------
    >>> issubclass(ScaleWarning, SmallAreaWarning)
    True
    """


class SeparationWarning(SmallAreaWarning):
    """A logit model's likelihood has no finite maximum, and a weak penalty stands in.

    See Also
    --------
    sklearn_sae.BinomialRegressor : The model that gives it.

    Examples
    --------
    >>> issubclass(SeparationWarning, SmallAreaWarning)
    True
    """


class VarianceWarning(SmallAreaWarning):
    """A variance is zero, or the sample cannot estimate it.

    See Also
    --------
    sklearn_sae.HierarchicalBayesRegressor : A model whose variances are never 0.

    Examples
    --------
    >>> issubclass(VarianceWarning, SmallAreaWarning)
    True
    """
