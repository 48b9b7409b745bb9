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

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", SmallAreaWarning)  # a strict production run
    """


class AlignmentWarning(SmallAreaWarning):
    """pandas arguments list the same rows in different orders.

    Examples
    --------
    >>> issubclass(AlignmentWarning, SmallAreaWarning)
    True
    """


class CalibrationWarning(SmallAreaWarning):
    """No area could be calibrated, or the design weights are missing.

    Examples
    --------
    >>> issubclass(CalibrationWarning, SmallAreaWarning)
    True
    """


class CollinearityWarning(SmallAreaWarning):
    """Covariates that the others determine were left out of the model.

    Examples
    --------
    >>> issubclass(CollinearityWarning, SmallAreaWarning)
    True
    """


class ExtrapolationWarning(SmallAreaWarning):
    """An area's covariates lie far outside the sample's.

    Examples
    --------
    >>> issubclass(ExtrapolationWarning, SmallAreaWarning)
    True
    """


class LabelWarning(SmallAreaWarning):
    """Area labels are spelt in more than one way, or have no match.

    Examples
    --------
    >>> issubclass(LabelWarning, SmallAreaWarning)
    True
    """


class MissingAreaWarning(SmallAreaWarning):
    """No area labels were given, so the result has no area effects.

    Examples
    --------
    >>> issubclass(MissingAreaWarning, SmallAreaWarning)
    True
    """


class MissingCodeWarning(SmallAreaWarning):
    """A number such as 99999 or -999 looks like a code for a missing value.

    Examples
    --------
    >>> issubclass(MissingCodeWarning, SmallAreaWarning)
    True
    """


class ModelWarning(SmallAreaWarning):
    """A model disagrees with the sample that it was fitted to, beyond chance.

    Examples
    --------
    >>> issubclass(ModelWarning, SmallAreaWarning)
    True
    """


class PopulationWarning(SmallAreaWarning):
    """The population is missing, or does not look like the sample.

    Examples
    --------
    >>> issubclass(PopulationWarning, SmallAreaWarning)
    True
    """


class ScaleWarning(SmallAreaWarning):
    """Estimates of a rate leave [0, 1], or a figure seems to be in another unit.

    Examples
    --------
    >>> issubclass(ScaleWarning, SmallAreaWarning)
    True
    """


class SeparationWarning(SmallAreaWarning):
    """A logit model's likelihood has no finite maximum, and a weak penalty stands in.

    Examples
    --------
    >>> issubclass(SeparationWarning, SmallAreaWarning)
    True
    """


class VarianceWarning(SmallAreaWarning):
    """A variance is zero, or the sample cannot estimate it.

    Examples
    --------
    >>> issubclass(VarianceWarning, SmallAreaWarning)
    True
    """
