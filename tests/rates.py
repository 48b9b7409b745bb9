"""The logit model's fast replicates, and the same replicates refitted on every unit."""

import numpy as np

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
    return fast.errors(batch), full.compare(rates.mean.T, forecast, batch.truth)
