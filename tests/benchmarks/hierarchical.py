"""The hierarchical model's speed, in processor time on one thread.

python -m tests.benchmarks.hierarchical [nuts]. With `nuts` it runs only the comparison with
PyMC, in the interpreter that PYMC_PYTHON names; without that variable it is left out.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from sklearn_sae import (
    BootstrapMSE,
    HierarchicalBayesRegressor,
    SpatialFayHerriotRegressor,
    UnifiedRegressor,
)
from sklearn_sae.datasets import load_us_counties
from tests.benchmarks.jobs import NATIONAL, make_job
from tests.benchmarks.measure import isolated, show
from tests.studies.pages import publish, table


def processor_seconds(*calls, repeats=3):
    times = np.empty((repeats, len(calls)))
    with threadpool_limits(1):
        for round_, column in np.ndindex(times.shape):
            start = time.process_time()
            calls[column]()
            times[round_, column] = time.process_time() - start
    return np.median(times, axis=0)


def with_census(n_units, n_areas, n_covariates):
    """Return fit's arguments, with a census of five times the sample that includes it."""
    job, rng = make_job(n_units, n_areas, n_covariates), np.random.default_rng(0)
    sample, names = job.sample, job.covariates
    area = np.repeat(np.arange(n_areas), job.population["N"] // 25)
    rest = job.population[names].to_numpy()[area] + rng.normal(size=(len(area), len(names)))
    rest = pd.DataFrame(rest, columns=names).assign(area=area)
    census = pd.concat([rest, sample[rest.columns]], ignore_index=True)
    design = {"area": sample["area"], "sample_weight": sample["w"], "population": census}
    return {"X": sample[names], "y": sample["y"]} | design


def national():
    arguments = with_census(*NATIONAL)
    ours, other = processor_seconds(
        lambda: HierarchicalBayesRegressor().fit(**arguments),
        lambda: BootstrapMSE(UnifiedRegressor(), random_state=0).fit(**arguments),
    )
    return {"ours": ours, "other": other}


def counties():
    data, rng = load_us_counties(), np.random.default_rng(0)
    frame = data.frame.set_index("fips")
    n = 1 + rng.poisson(30, len(frame))
    y = rng.binomial(n, frame["family_poverty_pct"] / 100) / n
    rows = {"X": frame[["unemployment_pct", "median_age"]], "y": y, "area": frame.index}
    model = HierarchicalBayesRegressor(family="binomial", neighbors=data.neighbors)
    spatial = SpatialFayHerriotRegressor(neighbors=data.neighbors)
    ours, other = processor_seconds(
        lambda: model.fit(**rows, effective_sample_size=n, region=frame["state"]),
        lambda: spatial.fit(**rows, sampling_variance=y.mean() * (1 - y.mean()) / n),
    )
    return {"ours": ours, "other": other}


def growth(n_units, n_areas):
    arguments = with_census(n_units, n_areas, 9)
    return {
        "ours": processor_seconds(lambda: HierarchicalBayesRegressor().fit(**arguments), repeats=1)[
            0
        ]
    }


def against_nuts(python):
    job, region = make_job(20_000, 300, 3), np.arange(300) % 20
    sample, means = job.sample, job.population[job.covariates]
    y = sample["y"] + np.random.default_rng(1).normal(0, 0.5, 20)[region[sample["area"]]]
    model = HierarchicalBayesRegressor(adaptive=False)
    design = {"area": sample["area"], "population": means.rename_axis("area")}
    (ours,) = processor_seconds(
        lambda: model.fit(sample[job.covariates], y, **design, region=dict(enumerate(region))),
        repeats=7,
    )
    with tempfile.TemporaryDirectory() as folder:
        path, script = Path(folder) / "job.npz", Path(__file__).with_name("hierarchical_nuts.py")
        np.savez(
            path, x=sample[job.covariates], y=y, area=sample["area"], region=region, means=means
        )
        found = json.loads(subprocess.check_output([python, "-I", script, path]).splitlines()[-1])
    gap = np.abs(model.estimates_["estimate"] - found["mean"]) / found["spread"]
    ratio = np.sqrt(model.estimates_["mse"]) / found["spread"]
    row = {
        "Ours": show(ours),
        f"PyMC {found['version']}": show(found["seconds"]),
        "Ratio": f"{found['seconds'] / ours:.0f}",
        "Ratio without its tuning": f"{found['drawing'] / ours:.0f}",
        "Mean gap, in standard deviations": f"{gap.mean():.2f}",
        "Mean ratio of standard deviations": f"{ratio.mean():.2f}",
    }
    publish("performance", "hierarchical_nuts", table([row]))


def main():
    if python := os.environ.get("PYMC_PYTHON"):
        against_nuts(python)
    if "nuts" in sys.argv:
        return
    rows = []
    for job, title, other in [
        (
            national,
            "Normal, national, with a census of 1,000,000",
            "`BootstrapMSE(UnifiedRegressor())`",
        ),
        (
            counties,
            "Binomial, 3,085 counties, with states and neighbours",
            "`SpatialFayHerriotRegressor`",
        ),
    ]:
        found = isolated(job)
        rows.append(
            {
                "Job": title,
                "Time": show(found["ours"]),
                "Against": other,
                "Its time": show(found["other"]),
                "Ratio": f"{found['ours'] / found['other']:.1f}",
                "Peak memory": f"{found['megabytes']:.0f} MB",
            }
        )
    publish("performance", "hierarchical", table(rows))
    sizes = [(25_000, 375), (100_000, 1_500), (400_000, 6_000)]
    rows = [
        {
            "Units": f"{n:,}",
            "Areas": f"{d:,}",
            "Census": f"{5 * n:,}",
            "Time": show(growth(n, d)["ours"]),
        }
        for n, d in sizes
    ]
    publish("performance", "hierarchical_growth", table(rows))


if __name__ == "__main__":
    main()
