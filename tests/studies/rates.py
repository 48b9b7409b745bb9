"""Rates: the fast replicates, areas sampled whole, and clusters that span areas."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

from sklearn_sae import BinomialRegressor, BootstrapMSE, aggregate
from tests.benchmarks.rate_jobs import rate_job
from tests.rates import both_refits, simulator_of

from .models import nested_census
from .pages import publish, table
from .scoring import repeat, rows_of, score, summarize

SURVEYS = [
    *({"intercept": intercept} for intercept in (-1.5, -4.3)),
    *({"intercept": intercept, "clusters": True} for intercept in (-1.5, -4.3)),
    {"sigma": 0.0},
]


def _both(seed, X, y, **params):
    model = BootstrapMSE(BinomialRegressor(), n_replicates=100, random_state=seed)
    return {"analytic": model.fit(X, y, **params).estimator_, "bootstrap": model}


def agreement(n_replicates=500):
    """Refit the same replicates in both ways."""
    rows = []
    for options in SURVEYS:
        X, y, params = rate_job(10_000, 150, **options)
        fast, rng = simulator_of(BinomialRegressor(), X, y, params), np.random.default_rng(0)
        pairs = [both_refits(fast, rng, 50) for _ in range(n_replicates // 50)]
        errors, pivots = (
            np.concatenate([[getattr(each, part) for each in pair] for pair in pairs], axis=1)
            for part in ("errors", "pivots")
        )
        ratio = np.divide(*(errors**2).mean(axis=1))
        rows.append(
            {
                "Survey": _title(y.mean(), options),
                "MSE, mean": f"{ratio.mean():.3f}",
                "MSE, range over areas": f"{ratio.min():.3f} to {ratio.max():.3f}",
                "MSE of the nation": f"{np.divide(*(errors.mean(axis=2) ** 2).mean(axis=1)):.3f}",
                "Interval's width": f"{np.divide(*np.quantile(pivots, 0.95, axis=1)).mean():.3f}",
            }
        )
    return rows


def _title(rate, options):
    extras = [", clusters and weights"] * ("clusters" in options)
    return "".join([f"{rate:.0%}", *extras, *[", no area effects"] * ("sigma" in options)])


def _large_sample(seed, intercept, cluster_sd):
    """Sample 10 of each area's 100 clusters of 6 units."""
    rng = np.random.default_rng(seed)
    census = nested_census(rng, n_areas=100, size=600)[0]
    cluster = np.arange(len(census)) // 6
    logit = intercept + 0.8 * census["x0"] + rng.normal(0, 0.5, 100)[census["area"]]
    logit += rng.normal(0, cluster_sd, 10_000)[cluster]
    census["y"] = rng.random(len(census)) < expit(logit)
    rows = cluster % 100 < 10
    sample = census[rows]
    params = {"area": sample["area"], "cluster": cluster[rows] if cluster_sd else None}
    fits = _both(seed, sample[["x0"]], sample["y"], population=census, **params)
    return score(fits, census.groupby("area")["y"].mean())


def large_study(n_samples):
    cases = {
        "21%": (-1.6, 0),
        "3%": (-4, 0),
        "24%, clusters": (-1.6, 0.8),
        "4%, clusters": (-4, 0.8),
    }
    return pd.concat(
        {
            name: summarize(repeat(partial(_large_sample, intercept=a, cluster_sd=sd), n_samples))
            for name, (a, sd) in cases.items()
        }
    )


def _enumerated_sample(seed):
    """Every fourth of 40 areas is sampled whole, and each region has one of those."""
    rng = np.random.default_rng(seed)
    census, _, effects = nested_census(rng, n_areas=40, size=200)
    census["y"] = rng.random(len(census)) < expit(-1.5 + 0.8 * census["x0"] + 0.6 * effects)
    sample = census[(census["area"] % 4 == 0) | (census.index % 200 < 15)]
    fits = _both(seed, sample[["x0"]], sample["y"], area=sample["area"], population=census)
    truth = census.groupby("area")["y"].mean()
    areas = score(fits, truth)
    areas["rows"] = np.where(areas.index % 4 == 0, "Areas sampled whole", "Other areas")
    return pd.concat([areas, _regions(fits, truth, 4).assign(rows="Regions")])


def _regions(fits, truth, n_areas):
    by, size = pd.Series(truth.index // n_areas, truth.index), pd.Series(1, truth.index)
    tables = {name: aggregate(fit, size, by=by) for name, fit in fits.items()}
    return score(tables, truth.groupby(by).mean())


def enumerated_study(n_samples):
    return summarize(repeat(_enumerated_sample, n_samples), ["rows", "name"])


def _spanning_sample(seed, sigma):
    """Areas are 15 regions by 4 groups. A region has 8 clusters, with 8 units of each group."""
    rng = np.random.default_rng(seed)
    cluster = np.arange(120).repeat(32)
    area, x = cluster // 8 * 4 + np.arange(len(cluster)) % 4, rng.normal(size=60)
    logit = -1 + 0.5 * x + rng.normal(0, sigma, 60)
    y = rng.random(len(area)) < expit(logit[area] + rng.normal(0, 0.7, 120)[cluster])
    nodes, weights = np.polynomial.hermite_e.hermegauss(20)
    truth = pd.Series(expit(logit[:, None] + 0.7 * nodes) @ weights / weights.sum())
    cells = pd.DataFrame({"area": range(60), "x": x, "N": 1e6})
    params = {"area": pd.Series(area, name="area"), "cluster": cluster, "strata": cluster // 8}
    X = pd.DataFrame({"x": x[area]})
    fits = _both(seed, X, y, population=cells, population_size="N", **params)
    levels = {"Areas": score(fits, truth)}
    levels |= {"Regions": _regions(fits, truth, 4), "Nation": _regions(fits, truth, 60)}
    return pd.concat(scores.assign(rows=rows) for rows, scores in levels.items())


def spanning_study(n_samples, sigma):
    scores = repeat(partial(_spanning_sample, sigma=sigma), n_samples)
    return summarize(scores, ["rows", "name"])


def _with_bias(summary, *titles):
    rows = rows_of(summary.fillna({"ratio": 1.0}), *titles)
    return [row | {"Bias": f"{bias:+.4f}"} for row, bias in zip(rows, summary["bias"], strict=True)]


def main():
    publish("validation", "rates-fast", table(agreement()))
    publish("validation", "rates-large", table(_with_bias(large_study(40), "Rate", "MSE")))
    publish("validation", "rates-whole", table(_with_bias(enumerated_study(100), "Rows", "MSE")))
    spanning = pd.concat({sigma: spanning_study(100, sigma) for sigma in (0.2, 0.7)})
    publish("validation", "rates-spanning", table(_with_bias(spanning, "σ", "Rows", "MSE")))


if __name__ == "__main__":
    main()
