"""Choosing covariates stepwise."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._compose import access
from .._compose.pipelines import final_step, regressor_of
from .._compose.routing import plain_names
from .._core.selection import stepwise
from .._utils.parameters import check_choice


def select_covariates(
    estimator: Any, X: Any, y: Any, *, criterion: str = "bic", **fit_params: Any
) -> pd.DataFrame:
    """Search for the covariates that a model should have.

    It starts from none, and adds or drops the one that lowers the criterion most until
    none does. A categorical column enters or leaves whole. The fits are by maximum
    likelihood, whatever the estimator's ``method``, and the linear models work from
    cross-products that are formed once. A learner is left out of the search.

    Parameters
    ----------
    estimator : estimator
        One of the models, or a :class:`~sklearn_sae.BootstrapMSE` around one.
    X : table of shape (n_rows, n_columns)
        The candidates, beside any column of labels or calibrated weights.
    y : array-like of shape (n_rows,)
        The responses, or the direct estimates.
    criterion : {"bic", "aic"}, default="bic"
        What to minimize. BIC keeps fewer covariates.
    **fit_params : dict
        As for the estimator's ``fit``.

    Returns
    -------
    DataFrame
        A row for each model tried, best first: ``covariates``, a list of the names of
        columns of ``X``, and the criterion in a column named after it.

    See Also
    --------
    compare : Rank whole models by the error of their area estimates.

    References
    ----------
    Rao, J. N. K. and Molina, I. (2015). *Small Area Estimation*, 2nd edition, section 5.4.1.
    Wiley.

    Schwarz, G. (1978). Estimating the dimension of a model. *Annals of Statistics*, 6, 461-464.

    Examples
    --------
    >>> from sklearn_sae import UnifiedRegressor
    >>> from sklearn_sae.datasets import load_schools
    >>> sample = load_schools().sample
    >>> candidates = sample[["pct_meals", "enrollment", "school_type"]]
    >>> models = select_covariates(
    ...     UnifiedRegressor(), candidates, sample["api_2000"], area=sample["county"]
    ... )
    >>> models.loc[0, "covariates"]
    ['pct_meals', 'school_type']
    """
    check_choice("criterion", criterion, ("bic", "aic"))
    model = _model_of(estimator)
    params = {name: value for name, value in fit_params.items() if value is not None}
    with plain_names(model, params) as routed:
        inputs, likelihood = access.likelihood_of(model, X, y, routed)
    price = 2.0 if criterion == "aic" else np.log(likelihood.n_rows)
    sources, names = inputs.encoding.sources, inputs.encoding.columns

    def value(chosen: tuple[int, ...]) -> float:
        deviance, n_parameters = likelihood(np.flatnonzero(np.isin(sources, chosen)).tolist())
        return deviance + price * n_parameters

    tried = stepwise(len(names), value)
    # Of models that differ only by redundant columns, the smallest comes first.
    ranked = sorted(tried, key=lambda chosen: (round(tried[chosen], 6), len(chosen)))
    rows = [([names[j] for j in chosen], tried[chosen]) for chosen in ranked]
    table = pd.DataFrame(rows, columns=["covariates", criterion])
    return table[table[criterion] < np.inf]


def _model_of(estimator: Any) -> Any:
    model = regressor_of(estimator)
    if not access.is_model(model):
        raise TypeError(
            f"{type(model).__name__} has no model, so covariates do nothing for it. Pass a model "
            "such as UnifiedRegressor()."
        )
    if (
        final_step(estimator) is not estimator
        or getattr(estimator, "estimator", model) is not model
    ):
        raise TypeError(
            "select_covariates chooses among the columns of X, which a Pipeline or a search may "
            "change. Pass the regressor alone, with X as it would see it."
        )
    return clone(model)
