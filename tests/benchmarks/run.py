"""Measure speed and memory, and write the tables of docs/performance.md.

Name sections on the command line to run only those.
"""

import os
import platform
import sys
import warnings
from functools import partial
from importlib.metadata import version

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

from sklearn_sae import (
    BootstrapMSE,
    CalibrationTransformer,
    FayHerriotRegressor,
    PseudoEBLUPRegressor,
    UnifiedRegressor,
)
from sklearn_sae._utils.parallel import one_blas_thread
from sklearn_sae.exceptions import VarianceWarning

from ..studies.pages import publish, table
from . import contenders, decisions, hierarchical, panel, rates, survey_checks
from .designs import clusters
from .jobs import NATIONAL, SURVEY, make_job
from .measure import isolated, seconds, show
from .others import large_jobs, others
from .poverty import parquet, poverty, poverty_correction
from .raking import raking

JOBS = {"Survey": (SURVEY, False), "National": (NATIONAL, False), "Fay-Herriot": (NATIONAL, True)}
PATIENCE = 300


def peers():
    rows = []
    for name, job in JOBS.items():
        base = isolated(contenders.ours, *job)
        results = {"sklearn-sae": base, "svy-sae": isolated(contenders.svy_sae, *job)}
        results["samplics"] = isolated(contenders.samplics, *job, timeout=PATIENCE)
        for package, result in results.items():
            row = {"Job": name, "Package": package, "Time": f"no result in {PATIENCE} s"}
            row |= dict.fromkeys(["Ratio", "Peak memory", "Largest gap", "Mean MSE"], "")
            if result:
                gap = np.max(np.abs(result["estimate"] - base["estimate"]) / np.sqrt(base["mse"]))
                if gap > 0.05:
                    raise AssertionError(f"{package} gives other estimates on {name}: {gap}")
                row["Time"] = show(result["seconds"]) + (
                    f" ({result['note']})" if "note" in result else ""
                )
                row["Ratio"] = f"{result['seconds'] / base['seconds']:,.0f}×"
                row["Peak memory"] = f"{result['megabytes']:,.0f} MB"
                row["Largest gap"] = f"{gap:.0e}" if gap else ""
                row["Mean MSE"] = f"{result['mse'].mean():.4g}" if "mse" in result else ""
            rows.append(row)
    versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", "svy-sae", "samplics"))
    machine = f"{os.cpu_count()} {platform.machine()} cores, Python {platform.python_version()}"
    publish("performance", "peers", f"{table(rows)}\n\nMeasured on {machine}, {versions}.")


def models():
    candidates = {
        "`PseudoEBLUPRegressor`": (PseudoEBLUPRegressor(), {}),
        "`UnifiedRegressor`": (UnifiedRegressor(), {}),
        "The same, finite population": (UnifiedRegressor(finite_population=True), {}),
        'The same, `level="area"`': (UnifiedRegressor(level="area"), {}),
        "`FayHerriotRegressor`, pooled": (FayHerriotRegressor(variance="pooled"), {}),
        "The same, calibrated direct variances": (
            make_pipeline(CalibrationTransformer(), FayHerriotRegressor()),
            {},
        ),
        "The same, corrected bootstrap": (FayHerriotRegressor(), {"method": "corrected"}),
    }
    rows = [{"Model": name} for name in candidates]
    for name, shape in {"Survey": SURVEY, "National": NATIONAL}.items():
        job = make_job(*shape)
        times = seconds(
            *(partial(job.fit, model, **options) for model, options in candidates.values())
        )
        for row, time in zip(rows, times, strict=True):
            row |= {name: show(time), f"{name}, over the first": f"{time / times[0]:.2f}×"}
    publish("performance", "models", table(rows))


def floor():
    rows = []
    for name, shape in {"Survey": SURVEY, "National": NATIONAL}.items():
        job, rng = make_job(*shape), np.random.default_rng(0)
        data, area = (
            job.sample[[*job.covariates, "y"]].to_numpy().T.copy(),
            job.sample["area"].to_numpy(),
        )

        def least(data=data, area=area, shape=shape, rng=rng):
            with one_blas_thread:
                sums = [np.bincount(area, column) for column in data]
                return sums, data @ data.T, rng.standard_normal((500, 2 * shape[1] + shape[2]))

        ours, best = seconds(partial(job.fit, PseudoEBLUPRegressor(), weighted=False), least)
        rows.append(
            {"Job": name, "Time": show(ours), "Floor": show(best), "Ratio": f"{ours / best:.0f}×"}
        )
    publish("performance", "floor", table(rows))


def growth():
    model = UnifiedRegressor()
    small, many_units, many_areas = (
        make_job(*shape, 9) for shape in [(100_000, 1_000), (1_000_000, 1_000), (1_000_000, 10_000)]
    )
    runs = [
        (small, 500),
        (small, 5_000),
        (small, 10_500),
        (many_units, 500),
        (many_units, 10_500),
        (many_areas, 500),
    ]
    times = seconds(*(partial(job.fit, model, size) for job, size in runs), repeats=5)
    ratios = {
        "Ten times the units: cost of one more replicate": (times[4] - times[3])
        / (times[2] - times[0]),
        "Ten times the areas and units: whole job": times[5] / times[0],
        "Ten times the replicates: whole job": times[1] / times[0],
    }
    publish(
        "performance",
        "growth",
        table([{"Change": k, "Ratio": f"{v:.2f}×"} for k, v in ratios.items()]),
    )


def large_sample():
    job = make_job(5_000_000, 50_000, 9)
    return {"seconds": seconds(partial(job.fit, UnifiedRegressor()), repeats=0)}


def large_census():
    job, rng, size = make_job(*NATIONAL), np.random.default_rng(1), 10_000_000
    names, area = (
        np.array([f"District {d}" for d in range(NATIONAL[1])], object),
        rng.integers(NATIONAL[1], size=size),
    )
    columns = {
        name: job.population[name].to_numpy()[area] + rng.standard_normal(size)
        for name in job.covariates
    }
    census = pd.DataFrame(columns | {"area": names[area]}, copy=False)
    sample = job.sample.assign(area=names[job.sample["area"]])
    fit = partial(
        BootstrapMSE(UnifiedRegressor()).fit,
        area=sample["area"],
        sample_weight=sample["w"],
        population=census,
    )
    return {"seconds": seconds(partial(fit, sample[job.covariates], sample["y"]), repeats=0)}


def large():
    jobs = {
        "5 million units in 50,000 areas": isolated(large_sample),
        "National, with a census of 10 million rows and text labels": isolated(large_census),
    } | large_jobs()
    rows = [
        {"Job": name, "Time": show(r["seconds"]), "Peak memory": f"{r['megabytes']:,.0f} MB"}
        for name, r in jobs.items()
    ]
    publish("performance", "large", table(rows))


def parallel():
    rows = []
    for name, shape, size, n_jobs in [
        ("National", NATIONAL, 10_000, 2),
        ("Survey", SURVEY, 500, -1),
    ]:
        fit = partial(make_job(*shape).fit, UnifiedRegressor(), size)
        one, many = seconds(fit, partial(fit, n_jobs=n_jobs), repeats=13 if size > 500 else 31)
        row = {"Job": f"{name}, {size:,} replicates", "`n_jobs`": n_jobs, "One worker": show(one)}
        rows.append(row | {"With `n_jobs`": show(many), "Speed-up": f"{one / many:.2f}×"})
    publish("performance", "parallel", table(rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore", VarianceWarning)
    OWN = [models, floor, growth, large, parallel, clusters, poverty_correction, parquet, raking]
    SECTIONS = {section.__name__: section for section in [*OWN, others, peers, poverty]} | {
        "decisions": decisions.main,
        "hierarchical": hierarchical.main,
        "panel": panel.main,
        "rates": rates.main,
        "survey_checks": survey_checks.main,
    }
    for name in sys.argv[1:] or SECTIONS:
        SECTIONS[name]()
