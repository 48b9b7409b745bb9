"""The logit model's fast replicates, and the same replicates refitted on every unit."""

import numpy as np
from scipy.special import expit

from sklearn_sae._compose.fitting import fit_and_analyse
from sklearn_sae._core.logit.prediction import Forecast, predict_rates
from sklearn_sae._models.analysis import BootstrapOptions


def simulator_of(model, X, y, params):
    """Return the simulator that gives the pivots."""
    plan = fit_and_analyse(model, X, y, params).plan(BootstrapOptions(False, True, 0.95))
    return plan.simulator(plan.separate_intervals)


def both_refits(fast, rng, size):
    """Draw one batch, and return its replicates from the fast refit and from the full one."""
    batch, full = fast.draw(rng, size), fast.full
    fit = full.refit(batch.y.T * 1.0, batch.parameters, batch.z.T[: len(full.sample.trials)])
    rates = predict_rates(full.bins, fit)
    forecast = Forecast(*map(np.transpose, vars(rates.forecast).values()))
    # Each way has its own summary of the census, and is judged against that one's truth.
    coef, effects = batch.parameters[:, :-1], batch.parameters[:, -1:] * batch.z
    of_bins = full.bins.mean(full.bins.rates(coef, effects.T[:, None])[:, 0]).T
    of_points = (expit(fast.census.logits(coef) + effects[:, None]) * fast.census.weight).sum(1)
    truth = batch.truth + of_bins - of_points
    return fast.errors(batch), full.compare(rates.mean.T, forecast, truth)
