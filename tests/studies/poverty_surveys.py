"""Poverty maps on surveys as offices have them, with and without the survey correction.

Run `python -m tests.studies.poverty_surveys` to fill the tables in docs/validation.md.
"""

import warnings
from functools import partial

import pandas as pd

from sklearn_sae import aggregate
from sklearn_sae.exceptions import ModelWarning
from tests import incomes
from tests.by_simulation import INDICATORS
from tests.incomes import FOUR, best

from .pages import publish, table
from .scoring import repeat, score, summarize

REMEDIES = {
    "One loss of five typical incomes": incomes.one_loss,
    "Large households are poorer": incomes.poorer_large_households,
    "The rich are oversampled fourfold": incomes.rich_oversampled,
    "Weights that tell nothing": incomes.uneven_weights,
    "Four areas sampled whole": incomes.whole_areas,
}
# How to draw it, how many times, and the one area that is scored, if not all are.
CORRECTED = {
    "The model is true": (incomes.plain, 60, None),
    "The same, 5,000 units an area": (partial(incomes.plain, size=5000), 60, None),
    "Areas differ in spread": (incomes.unequal_spreads, 30, None),
    "A city with twice the slope": (partial(incomes.city, slope=0.8), 60, 0),
    "A city with 1.8 times the spread": (partial(incomes.city, spread=0.9), 60, 0),
    "20% of incomes are 0": (incomes.zeros, 60, None),
    "12 clusters an area, 4 sampled": (incomes.dozen_clusters, 30, None),
    "12 clusters an area, all sampled": (partial(incomes.dozen_clusters, drawn=12), 30, None),
}
CLEAN = {
    "Samples of 10 to 100": partial(incomes.plain, size=300),
    "Samples of 0 to 8": incomes.tiny_samples,
    "A skewed covariate": incomes.skewed_covariate,
    "Uneven weights": incomes.uneven_weights,
    "Clusters": incomes.dozen_clusters,
}


def fit_and_listen(survey, model):
    """Return the fitted model, and whether it said that it disagrees with the sample."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        fitted = survey.fit(model)
    return fitted, any(each.category is ModelWarning for each in caught)


def _remedy(draw, seed):
    survey = draw(seed)
    truth, fitted = survey.truth(), survey.fit(best())
    return score({"plain": fitted}, truth).assign(truth=truth).reset_index()


def remedy(draw, n_samples):
    """Return each indicator's relative bias and its coverage."""
    means = repeat(partial(_remedy, draw), n_samples).groupby("indicator")
    means = means[["error", "truth", "covered"]].mean()
    return pd.DataFrame({"bias": means["error"] / means["truth"], "coverage": means["covered"]})


def _both(draw, area, seed):
    survey = draw(seed)
    plain, warned = fit_and_listen(survey, best(random_state=seed))
    corrected = survey.fit(best(survey_correction=True, random_state=seed))
    scores = score({"plain": plain, "corrected": corrected}, survey.truth()).reset_index()
    return (scores if area is None else scores[scores["area"] == area]).assign(warned=warned)


def correction(draw, n_samples, area=None):
    """Return the summary by fit and indicator, and the share of plain fits that warned."""
    scores = repeat(partial(_both, draw, area), n_samples)
    return summarize(scores, ["name", "indicator"]), scores["warned"].mean()


def false_alarms(draw, n_samples):
    fits = (fit_and_listen(draw(seed), best(INDICATORS[:5])) for seed in range(n_samples))
    return sum(warned for _, warned in fits)


def _regions(seed):
    survey = incomes.clusters_across_areas(seed)
    truth, fitted = survey.truth()["head_count"], survey.fit(best("head_count"))
    region = truth.index.to_series() // 4
    regions = aggregate(fitted, survey.census["area"].value_counts(), by=region)
    return score({"regions": regions}, truth.groupby(region).mean())


def regions(n_samples):
    return summarize(repeat(_regions, n_samples)).loc["regions"]


def publish_remedies():
    rows = []
    for name, draw in REMEDIES.items():
        found = remedy(draw, 50).loc[FOUR]
        cells = {f"`{i}`": f"{row.bias:+.1%}, {row.coverage:.0%}" for i, row in found.iterrows()}
        rows.append({"Survey": name} | cells)
    found = regions(50)
    text = (
        f"Where clusters span areas, the regions' head counts have a reported MSE of "
        f"{found.ratio:.2f} of the true one, and cover {found.coverage:.0%}."
    )
    publish("validation", "poverty-remedies", f"{table(rows)}\n\n{text}")


def publish_correction():
    rows = []
    for name, case in CORRECTED.items():
        found, warned = correction(*case)
        plain, corrected = found.loc["plain"], found.loc["corrected"]
        cells = {
            f"`{i}`": f"{plain.coverage[i]:.0%} → {corrected.coverage[i]:.0%} "
            f"({corrected.rmse[i] / plain.rmse[i]:.2f})"
            for i in FOUR
        }
        rows.append({"Population": name, "Samples": case[1]} | cells | {"Warned": f"{warned:.0%}"})
    publish("validation", "poverty-correction", table(rows))


def publish_false_alarms(n_samples=150):
    rows = [
        {"Survey": name, "Fits": n_samples, "Warnings": false_alarms(draw, n_samples)}
        for name, draw in CLEAN.items()
    ]
    publish("validation", "poverty-false-alarms", table(rows))


def main():
    publish_remedies()
    publish_correction()
    publish_false_alarms()


if __name__ == "__main__":
    main()
