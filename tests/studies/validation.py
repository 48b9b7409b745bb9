"""Measure errors and intervals against known truths, for docs/validation.md.

Name sections on the command line to run only those. The variable CENSUSES names a folder with the
censuses that do not ship.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, parallel_config

from sklearn_sae import (
    BootstrapMSE,
    DirectRegressor,
    FayHerriotRegressor,
    PseudoEBLUPRegressor,
    UnifiedRegressor,
)
from sklearn_sae.exceptions import ModelWarning, PopulationWarning, VarianceWarning
from sklearn_sae.simulation import model_based_study

from . import (
    censuses,
    checks,
    clusters,
    decisions,
    designs,
    hierarchical,
    models,
    overlap,
    poverty,
    poverty_surveys,
    space,
    spanning,
    strata_and_gaps,
    survey_checks,
)
from . import rates as large_rates
from .pages import publish, table
from .scoring import rows_of, summarize

RUN = {"n_jobs": -1}
LEVELS = {"U": "unit", "UA": "area"}


def span(values, pattern):
    return f"{values.min():{pattern}} to {values.max():{pattern}}"


def interval_rows(frame):
    """Give each figure's range over the five sample sizes."""
    rows = []
    for (name, method, interval), areas in frame.groupby("estimator", sort=False):
        means = areas.groupby("n")[["coverage", "width", "true_mse", "estimated_mse"]].mean()
        rows.append(
            {
                "`level`": LEVELS[name],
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
    candidates = {
        "Direct": DirectRegressor(),
        'Fay-Herriot, `zero_variance="keep"`': FayHerriotRegressor(zero_variance="keep"),
        "Fay-Herriot": FayHerriotRegressor(),
        "Fay-Herriot, smoothed": FayHerriotRegressor(variance="smoothed"),
        "Fay-Herriot, pooled": FayHerriotRegressor(variance="pooled"),
        "Unified, area level": UnifiedRegressor(level="area"),
        "PseudoEBLUP": PseudoEBLUPRegressor(),
        "Unified": UnifiedRegressor(),
        "Unified, finite population": UnifiedRegressor(finite_population=True),
    }
    publish("validation", "accuracy", accuracy_table(candidates, "api_2000"))
    estimators = {name: candidates[name] for name in ("Unified", "Fay-Herriot")}
    for name in (
        "Unified",
        "Unified, finite population",
        "Unified, area level",
        "Fay-Herriot",
        "Fay-Herriot, smoothed",
    ):
        estimators[f"{name}, bootstrap"] = BootstrapMSE(candidates[name])
    publish("validation", "census", census_table(estimators))


def clustered():
    study = pd.concat([clusters.household_study(400), clusters.rate_study(200)])
    rmse = clusters.household_study(300, cluster_sd=0.0, n_replicates=0)["rmse"]
    cost = rmse["Unified"] / rmse["Unified, ignoring clusters"] - 1
    note = (
        f"Where clusters have no effect, passing `cluster` changes the unified RMSE by {cost:+.1%}."
    )
    publish("validation", "households", f"{table(rows_of(study, 'Estimator'))}\n\n{note}")
    publish(
        "validation",
        "districts",
        table(rows_of(clusters.district_study(300), "`UnifiedRegressor`")),
    )


def rates():
    publish("validation", "low-scores", table(rows_of(models.low_score_study(300), "Estimator")))
    studies = {
        "unit, 7%": models.logit_study(250, -3.0),
        "area, 40%": models.logit_study(300, -0.5, "area"),
    }
    publish("validation", "logit", table(rows_of(pd.concat(studies), "`level` and rate", "MSE")))


def poverty_maps():
    # Large areas share most of their error in inequality, so coverage needs many populations.
    scores, brute = poverty.model_study(2400), poverty.against_brute_force(1000)
    coverage = scores.pivot_table("covered", "indicator", ["name", "size"])
    rows = [
        {"Indicator": f"`{name}`"}
        | {
            f"{way.capitalize()} coverage": span(coverage.loc[name, way], ".1%")
            for way in ("analytic", "bootstrap")
        }
        | {"Bootstrap MSE over brute force": f"{ratio:.2f}"}
        for name, ratio in brute.items()
    ]
    publish("validation", "poverty-model", table(rows))
    study = poverty.earnings_study(300)
    rows = [
        {
            "Indicator": f"`{name}`",
            "RMSE": f"{row.rmse:.3g}",
            "Over direct": f"{row.rmse / study.loc[('direct', name), 'rmse']:.2f}",
            "Bias": f"{row.bias:+.2g}",
            "Coverage": f"{row.coverage:.1%}",
            "With the bootstrap": f"{study.loc[('bootstrap', name), 'coverage']:.1%}",
        }
        for name, row in study.loc["analytic"].iterrows()
    ]
    publish("validation", "earnings", table(rows))


def learners():
    scores = models.learner_study(60)
    study = summarize(scores, ["truth", "name"])
    unsampled = summarize(scores[~scores["sampled"]], ["truth", "name"])["coverage"]
    rows = [
        row | {"Areas without sample": f"{coverage:.1%}"}
        for row, coverage in zip(rows_of(study, "Truth", "Learner"), unsampled, strict=True)
    ]
    note = f"finds exactly the real ones in {models.selection_study(300):.0%} of 300 samples."
    publish("validation", "learners", table(rows))
    publish(
        "validation",
        "selection",
        f"With 5 real covariates among 20 on 5,000 rows, `select_covariates` {note}",
    )


def regions():
    ratios = models.regional_study(500, n_replicates=100)["ratio"].unstack(
        ["region", "name"], sort=False
    )
    rows = [
        {"Model": name}
        | {f"{where.capitalize()}, {way}": f"{value:.2f}" for (where, way), value in row.items()}
        for name, row in ratios.iterrows()
    ]
    publish("validation", "regions", table(rows))


def space_and_time():
    studies = {
        "Space, ρ = 0.8": space.spatial_study(120, 0.8),
        "Space, ρ = 0": space.spatial_study(120, 0.0),
        "Time, lasting effects": space.panel_study(60, True),
        "Time, independent years": space.panel_study(60, False),
    }
    rows = []
    for design, scores in studies.items():
        for target, part in scores.groupby("target", sort=False):
            study = summarize(part)
            over = study["rmse"]["analytic"] / study["rmse"].get("Fay-Herriot", np.nan)
            row = {
                "Design": design,
                "Target": target,
                "RMSE over Fay-Herriot's": f"{over:.2f}".replace("nan", ""),
            }
            row["Reported MSE over true"] = "{:.2f}, {:.2f}".format(
                *study["ratio"][["analytic", "bootstrap"]]
            )
            rows.append(
                row
                | {
                    "Coverage": "{:.1%}, {:.1%}".format(
                        *study["coverage"][["analytic", "bootstrap"]]
                    )
                }
            )
    publish("validation", "space", table(rows))


def diagnostics():
    few = pd.DataFrame({name: checks.rejections(800, name, 57) for name in checks.MODELS})
    linked = pd.DataFrame(
        {name: checks.rejections(250, name, 57) for name in ("Spatial", "Rao-Yu")}
    )
    many = pd.DataFrame(
        {name: checks.rejections(400, name, 3000) for name in ("Unified", "Fay-Herriot")}
    )
    rows = [
        {"Test": test}
        | {
            title: span(frame.loc[test], ".1%") if test in frame.index else ""
            for title, frame in [
                ("57 areas", few),
                ("3,000 areas", many),
                ("Space and time", linked),
            ]
        }
        | {"Fault": fault, "Power": f"{checks.rejections(60, 'Unified', 200, fault)[test]:.0%}"}
        for test, fault in checks.TESTS.items()
    ]
    publish("validation", "sizes", table(rows))
    alarms = pd.concat(checks.false_alarms(300)).notna().groupby(level=0)
    text = f"{alarms.sum().sum()} of {alarms.size().sum():,} clean fits gave one"
    publish(
        "validation",
        "alarms",
        f"{text}, and at most {alarms.mean().max():.1%} of those of any one data set.",
    )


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


def real_censuses():
    folder = os.environ.get("CENSUSES")
    censuses.main(Path(folder) if folder else None)


if __name__ == "__main__":
    # The studies count these where they matter.
    for kind in (ModelWarning, PopulationWarning, VarianceWarning):
        warnings.simplefilter("ignore", kind)
    OWN = [real_censuses, clustered, rates, poverty_maps, learners, regions, space_and_time]
    OWN += [diagnostics, schools, incomes, choice, intervals]
    SECTIONS = {section.__name__: section for section in OWN} | {
        "decisions": decisions.main,
        "hierarchical": hierarchical.main,
        "large_rates": large_rates.main,
        "overlap": overlap.main,
        "poverty_surveys": poverty_surveys.main,
        "spanning": spanning.main,
        "strata_and_gaps": strata_and_gaps.main,
        "survey_checks": survey_checks.main,
    }
    for name in sys.argv[1:] or SECTIONS:
        with parallel_config(n_jobs=-1):
            SECTIONS[name]()
