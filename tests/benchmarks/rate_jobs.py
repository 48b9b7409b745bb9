"""Surveys of a 0/1 outcome. They are also run on an older commit, so only public names are used."""

import numpy as np
import pandas as pd
from scipy.special import expit

NAMES = ["x0", "x1", "x2"]


def rate_job(n_units, n_areas, *, intercept=-1.5, sigma=0.5, clusters=False, seed=0):
    """Return X, y and the other arguments of a fit. The census is five times the sample."""
    rng = np.random.default_rng(seed)
    census = pd.DataFrame(rng.normal(size=(5 * n_units, len(NAMES))), columns=NAMES)
    census["area"] = rng.integers(n_areas, size=len(census))
    sample = census[:n_units]
    logit = intercept + 0.5 * sample[NAMES].sum(axis=1)
    logit += rng.normal(0, sigma, n_areas)[sample["area"]]
    params = {"area": sample["area"], "population": census}
    if clusters:
        cluster = sample["area"] * n_units + sample.groupby("area").cumcount() // 6
        params["cluster"] = pd.factorize(cluster)[0]
        logit += rng.normal(0, 0.7, n_units)[params["cluster"]]
        params["sample_weight"] = 5 * rng.lognormal(-0.08, 0.4, n_units)
    return sample[NAMES], (rng.random(n_units) < expit(logit)) * 1, params
