"""Letting property tests accept the package's own refusals, and no more than a few."""

import re
from functools import wraps

_OURS = re.compile(
    "method='moments' cannot estimate a cluster variance"
    "|coef_level='area' cannot estimate \\d+ coefficients"
    "|The area variance cannot be estimated: an area-level model needs"
    "|variance='smoothed' has nothing to smooth"
    "|only repeats the area"
)
_fitted = []


def unless_refused(fit):
    """Return what `fit()` does, or None if the data are too few for the model."""
    try:
        result = fit()
    except ValueError as error:
        if not _OURS.search(str(error)):
            raise
        result = None
    _fitted.append(result is not None)
    return result


def most_examples_fit(test):
    """Fail a Hypothesis test unless over half of its calls of `unless_refused` fitted."""

    @wraps(test, updated=())
    def counted(**arguments):
        _fitted.clear()
        test(**arguments)
        assert 2 * sum(_fitted) > len(_fitted)

    return counted
