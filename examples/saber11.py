"""The paper's application: mean maths scores by department, from a 1.5% sample.

Usage: python examples/saber11.py [FILE] [--out FOLDER]

FILE is a CSV of Colombia's Saber 11 results with the columns `department`, `maths` and
`rooms`. Without it, the script runs on the California schools. Both are censuses, so the
true errors are reported beside the estimated ones.
"""

import argparse
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.pipeline import make_pipeline

from sklearn_sae import (
    BootstrapMSE,
    CalibrationTransformer,
    DirectRegressor,
    FayHerriotRegressor,
    UnifiedRegressor,
    estimate_many,
)
from sklearn_sae.datasets import load_schools
from sklearn_sae.plotting import EstimatesDisplay, ResidualDisplay
from sklearn_sae.simulation import design_based_study, draw_sample

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("file", nargs="?", type=Path)
parser.add_argument("--out", type=Path, default=Path("build"), help="where the figures go")
parser.add_argument("--samples", type=int, help="repeat the study on this many samples")
arguments = parser.parse_args()

if arguments.file:
    name, (area, response, covariate) = "saber11", ("department", "maths", "rooms")
    rows = pd.read_csv(arguments.file, usecols=[area, response, covariate])
else:
    name, (area, response, covariate) = "schools", ("county", "api_2000", "pct_meals")
    rows = load_schools().census[[area, response, covariate]]
census = rows.dropna()
print(
    f"Left out {len(rows) - len(census):,} of {len(rows):,} rows for gaps: "
    f"{rows.isna().sum().to_dict()}"
)

sample = draw_sample(census, 0.015, strata=area, random_state=0)
X, y, sizes = sample[[covariate]], sample[response], sample[area].value_counts()
design = {"area": sample[area], "sample_weight": sample["weight"], "population": census}
print(
    f"Sampled {len(sample):,} units in {len(sizes)} areas, {sizes.min()} to {sizes.max()} in each"
)

estimators = {
    "DIR": make_pipeline(CalibrationTransformer(), DirectRegressor()),
    "FHD": make_pipeline(CalibrationTransformer(), FayHerriotRegressor()),
    "UA": BootstrapMSE(UnifiedRegressor(level="area"), random_state=0),
    "U": BootstrapMSE(UnifiedRegressor(), random_state=0),
    "U, finite": BootstrapMSE(UnifiedRegressor(finite_population=True), random_state=0),
}
truth, results = census.groupby(area)[response].mean(), {}
for label, estimator in estimators.items():
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = estimate_many(estimator, X, y.to_frame(), **design)
    for warning in caught:
        print(f"{label}: {warning.message}")
    table = pd.DataFrame({column: values[response] for column, values in fit.items()})
    results[label] = table["mse"].describe()[["min", "50%", "mean", "max"]].add_prefix("MSE ")
    results[label]["true MSE"] = ((table["estimate"] - truth) ** 2).mean()
    results[label]["coverage"] = truth.between(table["lower"], table["upper"]).mean()
print(f"\nThis sample\n{pd.DataFrame(results).T.round(2).to_string()}")

if arguments.samples:
    study = design_based_study(
        estimators,
        census,
        covariates=[covariate],
        response=response,
        area=area,
        size=0.015,
        strata=area,
        n_replicates=arguments.samples,
        n_jobs=-1,
        random_state=0,
    )
    means = study.groupby("estimator", sort=False)[["estimated_mse", "true_mse", "coverage"]].mean()
    print(f"\nOver {arguments.samples} samples\n{means.round(2).to_string()}")

with warnings.catch_warnings(action="ignore"):  # They were printed above.
    unified = estimators["U"].fit(X, y, **design)
print(f"\nCalibrated {unified.estimator_.diagnostics_['calibrated'].sum()} of {len(sizes)} areas")
figure, axes = plt.subplot_mosaic("ab;cc", figsize=(10, 9), layout="constrained")
ResidualDisplay.from_estimator(unified, X, y, area=sample[area], ax=[axes["a"], axes["b"]])
EstimatesDisplay.from_estimator(unified, ax=axes["c"])
arguments.out.mkdir(parents=True, exist_ok=True)
figure.savefig(arguments.out / f"{name}_application.png", dpi=90)
