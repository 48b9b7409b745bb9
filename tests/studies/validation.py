"""Measure errors and intervals against known truths, for docs/validation.md.

Name sections on the command line to run only those.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from sklearn_sae import (
    BootstrapMSE,
    DirectRegressor,
    FayHerriotRegressor,
    PseudoEBLUPRegressor,
    UnifiedRegressor,
)
from sklearn_sae.exceptions import VarianceWarning
from sklearn_sae.simulation import model_based_study

from . import designs
from .pages import publish, table

RUN = {"n_jobs": -1, "verbose": 1}


def span(values, pattern):
    return f"{values.min():{pattern}} to {values.max():{pattern}}"


def interval_rows(frame):
    """Give each figure's range over the five sample sizes."""
    rows = []
    for (name, method, interval), areas in frame.groupby("estimator", sort=False):
        means = areas.groupby("n")[["coverage", "width", "true_mse", "estimated_mse"]].mean()
        rows.append(
            {
                "Model": name,
                "`method`": method,
                "`interval`": interval,
                "Coverage": span(means["coverage"], ".1%"),
                "Width": span(means["width"] / np.sqrt(means["true_mse"]), ".1f"),
                "Bias of the MSE": span(means["estimated_mse"] / means["true_mse"] - 1, "+.0%"),
            }
        )
    return rows


def intervals():
    design = designs.paper_design(designs.SECOND_SIZES)
    scenarios = {
        "normal": {"n_replicates": 2000},
        "skewed": {"skewness": 2.0},
        "weak": {"area_variance": 0.05**2},
    }
    for name, options in scenarios.items():
        frame = model_based_study(designs.bootstraps(), *design, random_state=0, **RUN, **options)
        publish("validation", name, table(interval_rows(frame)))


def pooled(areas):
    means = areas[["true_mse", "estimated_mse", "coverage", "width"]].mean()
    rmse = np.sqrt(means["true_mse"])
    return {
        "RMSE": f"{rmse:.3g}",
        "Estimated RMSE": f"{np.sqrt(means['estimated_mse']):.3g}",
        "Coverage": f"{means['coverage']:.1%}",
        "Worst county": f"{areas['coverage'].min():.0%}",
        "Width": f"{means['width'] / rmse:.1f}",
    }


def census_table(estimators, **options):
    frame = designs.schools_study(estimators, 500, **RUN, **options)
    return table(
        [
            {"Estimator": name} | pooled(areas)
            for name, areas in frame.groupby("estimator", sort=False)
        ]
    )


def accuracy_table(estimators, response):
    rmse = designs.sampled_rmse(estimators, 500, response)
    overall = (rmse**2).mean() ** 0.5
    return table(
        [
            {
                "Estimator": name,
                "RMSE": f"{overall[name]:.3g}",
                "Over direct": f"{overall[name] / overall['Direct']:.2f}",
                "Worst sample": f"{rmse[name].max():.3g}",
            }
            for name in estimators
        ]
    )


def schools():
    models = {
        "Direct": DirectRegressor(),
        "FH, raw variances": FayHerriotRegressor(zero_variance="keep"),
        "FH": FayHerriotRegressor(),
        "FH, smoothed": FayHerriotRegressor(variance="smoothed"),
        "FHA": FayHerriotRegressor(variance="pooled"),
        "UA": UnifiedRegressor(level="area"),
        "YR": PseudoEBLUPRegressor(),
        "U": UnifiedRegressor(),
        "U, finite population": UnifiedRegressor(finite_population=True),
    }
    publish("validation", "accuracy", accuracy_table(models, "api_2000"))
    adjusted = UnifiedRegressor(finite_population=True, method="adjusted_reml")
    estimators = {
        "U, analytic": models["U"],
        "U, bootstrap, normal": BootstrapMSE(models["U"], interval="normal"),
        "U, bootstrap": BootstrapMSE(models["U"]),
        "U, finite population, bootstrap": BootstrapMSE(models["U, finite population"]),
        "U, finite population, adjusted REML, bootstrap": BootstrapMSE(adjusted),
        "UA, bootstrap": BootstrapMSE(models["UA"]),
        "FH, analytic": models["FH"],
        "FH, bootstrap": BootstrapMSE(models["FH"]),
        "FH, smoothed, bootstrap": BootstrapMSE(models["FH, smoothed"]),
    }
    publish("validation", "census", census_table(estimators))


def rates():
    arcsine = FayHerriotRegressor(transformation="arcsine")
    models = {"Direct": DirectRegressor(), "FH, arcsine": arcsine}
    publish("validation", "rate-accuracy", accuracy_table(models, "low"))
    estimators = {"Analytic": arcsine, "Bootstrap": BootstrapMSE(arcsine)}
    publish("validation", "rate-intervals", census_table(estimators, response="low"))


def incomes():
    bias, ratio, coverage = designs.log_model_study(n_samples=2000, n_replicates=500)
    row = {
        "Relative bias": f"{bias.mean():+.2%}",
        "By area": span(bias, "+.1%"),
        "Bootstrap MSE over true": f"{ratio.mean():.2f}",
        "By area ": span(ratio, ".2f"),
        "Coverage": f"{coverage:.1%}",
    }
    publish("validation", "incomes", table([row]))


def _compare_quietly(seed, size):
    with warnings.catch_warnings(action="ignore", category=VarianceWarning):
        return designs.compare_on_a_sample(seed, size)


def choice():
    rows = []
    for size in (200, 600):
        frame = pd.concat(
            Parallel(-1)(delayed(_compare_quietly)(seed, size) for seed in range(200))
        )
        rows += [
            {
                "Schools": size,
                "Candidate": name,
                "True RMSE": f"{np.sqrt(frame.loc[name, 'mse'].mean()):.1f}",
                "Ranked first": f"{(frame.loc[name, 'rank'] == 1).mean():.1%}",
                "Ranked last": f"{(frame.loc[name, 'rank'] == len(designs.CANDIDATES)).mean():.1%}",
            }
            for name in designs.CANDIDATES
        ]
    publish("validation", "choice", table(rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore", VarianceWarning)
    for section in (intervals, schools, rates, incomes, choice):
        if section.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            section()
