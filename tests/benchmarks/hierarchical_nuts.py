"""The textbook hierarchical model in PyMC. It needs no sklearn-sae, so any environment runs it.

python hierarchical_nuts.py JOB.npz prints its time and posterior as JSON.
"""

import json
import sys
import time

import arviz as az
import numpy as np
import pymc as pm

TUNE, DRAWS, WANTED = 1000, 1000, 400


def main(path):
    job, clock = np.load(path), []
    with pm.Model():
        # This is the density (1 + λ)^(-3/2) for each ratio to the unit variance.
        ratio = pm.Uniform("tail", 0, 1, shape=2) ** -2 - 1
        unit = pm.math.exp(pm.Flat("log_unit"))
        coef = pm.Flat("coef", shape=job["x"].shape[1])
        # Centred effects mix best with this many units in an area.
        level = pm.Flat("level")
        region = pm.Normal(
            "region", level, unit * ratio[0] ** 0.5, shape=int(job["region"].max()) + 1
        )
        area = pm.Normal("area", region[job["region"]], unit * ratio[1] ** 0.5)
        pm.Normal("y", pm.math.dot(job["x"], coef) + area[job["area"]], unit, observed=job["y"])
        pm.Deterministic("mean", pm.math.dot(job["means"], coef) + area)
        trace = pm.sample(
            DRAWS, tune=TUNE, chains=1, cores=1, random_seed=0, progressbar=False,
            callback=lambda **_: clock.append(time.process_time()),
        )  # fmt: skip
    size = min(float(each.min()) for each in az.ess(trace).data_vars.values())
    tuning, drawing = clock[TUNE - 1] - clock[0], clock[-1] - clock[TUNE - 1]
    draws = trace.posterior["mean"].to_numpy()[0]
    result = {"seconds": tuning + drawing * WANTED / size, "drawing": drawing * WANTED / size}
    result |= {"mean": draws.mean(axis=0).tolist(), "spread": draws.std(axis=0).tolist()}
    print(json.dumps(result | {"version": pm.__version__}))


if __name__ == "__main__":
    main(sys.argv[1])
