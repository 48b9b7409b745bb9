"""Direct variances and intervals under real designs, and what imputing gaps costs.

Run `python -m tests.studies.strata_and_gaps`. In the design studies every repeated sample is
an area of one fit, with strata of its own.
"""

import warnings

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

from sklearn_sae import (
    BootstrapMSE,
    DirectRegressor,
    FayHerriotRegressor,
    PseudoEBLUPRegressor,
    UnifiedRegressor,
)
from sklearn_sae.exceptions import SmallAreaWarning

from .pages import publish, table


def scores(estimates, truth):
    """Return the bias, the RMSE, the reported MSE over the true one, and the coverage."""
    error = estimates["estimate"] - truth
    covered = (estimates["lower"] <= truth + 1e-9) & (truth - 1e-9 <= estimates["upper"])
    mse = (error**2).mean()
    return error.mean(), mse**0.5, estimates["mse"].mean() / mse, covered.mean()


def direct(y, weight=1.0, **design):
    """Fit samples (S, n). The design's arrays describe one sample, or each of them."""
    area = np.arange(len(y))[:, None]
    if "strata" in design:
        design["strata"] = area * y.shape[1] + design["strata"]
    facts = {"area": area, "sample_weight": weight} | design
    facts = {name: np.broadcast_to(values, y.shape).ravel() for name, values in facts.items()}
    return DirectRegressor().fit(pd.DataFrame(index=range(y.size)), y.ravel(), **facts).estimates_


def _drawn(rng, n_samples, size, n):
    return rng.random((n_samples, size)).argsort(axis=1)[:, :n]


def _with_quantile(estimates, quantile):
    half_width = quantile * estimates["mse"] ** 0.5
    centre = estimates["estimate"]
    return estimates.assign(lower=centre - half_width, upper=centre + half_width)


def businesses(rng, n_samples):
    """Of 400 firms, the largest 20 are all taken, 32 of the next 80, and 30 of the rest."""
    strata = np.split(np.sort(rng.lognormal(0, 1, 400)), [300, 380])
    sizes = 30, 32, 20
    parts = list(zip(strata, sizes, strict=True))
    y = np.hstack([firms[_drawn(rng, n_samples, len(firms), n)] for firms, n in parts])
    fraction = np.repeat([n / len(firms) for firms, n in parts], sizes)
    design = {"weight": 1 / fraction, "strata": np.repeat(np.arange(3), sizes)}
    fits = direct(y, **design), direct(y, **design, sampling_fraction=fraction)
    return fits, np.concatenate(strata).mean()


def half_of_the_clusters(rng, n_samples, within):
    """Take 20 of 40 clusters of 30 units, and ``within`` units of each."""
    units = rng.normal(0, 0.3, (40, 1)) + rng.normal(size=(40, 30))
    chosen = _drawn(rng, n_samples * 20, 30, within).reshape(n_samples, 20, within)
    y = units[_drawn(rng, n_samples, 40, 20)[..., None], chosen].reshape(n_samples, -1)
    cluster = np.arange(20).repeat(within)
    fits = direct(y, cluster=cluster), direct(y, cluster=cluster, sampling_fraction=0.5)
    return fits, units.mean()


def subpopulation(rng, n_samples):
    """It lives in half of the clusters of six strata, whose means differ."""
    strata = np.arange(6).repeat(10)
    y, inside = strata + rng.normal(size=(n_samples, 60)), rng.random((n_samples, 60)) < 0.5
    # A row without its stratum cannot stay in the design, so it is as good as dropped.
    fits = [direct(y, inside * 1.0, strata=s) for s in (np.where(inside, strata, np.nan), strata)]
    return fits, 2.5


def paired_clusters(rng, n_samples):
    """Two strata of two clusters each."""
    cluster = np.arange(4).repeat(4)
    y = rng.normal(size=(n_samples, 4))[:, cluster] + rng.normal(size=(n_samples, 16))
    estimates = direct(y, cluster=cluster, strata=cluster // 2)
    return (_with_quantile(estimates, stats.t.ppf(0.975, 3)), estimates), 0.0


def rates(rng, n_samples, n, rate, cluster_size=1):
    """Weights vary fourfold, and the rates of clusters have a correlation of 0.05."""
    cluster, design = np.arange(n) // cluster_size, {}
    chance = np.full((n_samples, n), rate)
    if cluster_size > 1:
        chance = rng.beta(19 * rate, 19 * (1 - rate), (n_samples, n))[:, cluster]
        design = {"cluster": cluster}
    y = (rng.random(chance.shape) < chance) * 1.0
    estimates = direct(y, rng.uniform(1, 4, y.shape), **design)
    quantile = stats.t.ppf(0.975, cluster[-1]) if design else stats.norm.ppf(0.975)
    return (_with_quantile(estimates, quantile), estimates), rate


def fay_herriot(rng, n_samples, model):
    """Forty areas of 40 units, with 8 to 32 of them sampled."""
    area, n = np.arange(40).repeat(40), np.resize([8, 16, 24, 32], 40)
    fits, truths = ([], []), []
    for _ in range(n_samples):
        x = rng.normal(size=40)
        y = (x + rng.normal(0, 0.3, 40))[area] + rng.normal(size=1600)
        rows = np.flatnonzero(np.arange(1600) % 40 < n[area])
        X, facts = x[area[rows], None], {"area": area[rows], "strata": area[rows]}
        for own, fraction in zip(fits, (None, n[area[rows]] / 40), strict=True):
            own.append(model.fit(X, y[rows], **facts, sampling_fraction=fraction).estimates_)
        truths.append(y.reshape(40, 40).mean(axis=1))
    return [pd.concat(own) for own in fits], np.concatenate(truths)


def design_rows(seed=0, n_samples=4000):
    rng, model = np.random.default_rng(seed), FayHerriotRegressor()
    bootstrap = BootstrapMSE(model, n_replicates=100, random_state=seed)
    fraction, interval = "`sampling_fraction`", "Korn and Graubard"
    cases = [
        (fraction, "Firms, the largest all taken", businesses(rng, n_samples)),
        (fraction, "Half of the clusters, each whole", half_of_the_clusters(rng, n_samples, 30)),
        (fraction, "The same, a third of each", half_of_the_clusters(rng, n_samples, 10)),
        (fraction, "Fay-Herriot", fay_herriot(rng, n_samples // 20, model)),
        (fraction, "Fay-Herriot, bootstrap", fay_herriot(rng, n_samples // 40, bootstrap)),
        ("Zero weights stay", "A subpopulation in six strata", subpopulation(rng, n_samples)),
        ("Degrees of freedom", "Two strata of two clusters", paired_clusters(rng, n_samples)),
        (interval, "20%, from 12 units", rates(rng, n_samples, 12, 0.2)),
        (interval, "2%, from 200 units", rates(rng, n_samples, 200, 0.02)),
        (interval, "5%, from 8 clusters of 15", rates(rng, n_samples, 120, 0.05, 15)),
    ]
    for rule, design, (fits, truth) in cases:
        before, after = (scores(estimates, truth) for estimates in fits)
        yield {
            "Rule": rule,
            "Design": design,
            "Bias over RMSE": f"{after[0] / after[1]:+.2f}",
            "Reported MSE over true, without": f"{before[2]:.2f}",
            "With": f"{after[2]:.2f}",
            "Coverage, without": f"{before[3]:.1%}",
            "With it": f"{after[3]:.1%}",
        }


GAPS = (
    "None",
    "In y, at random",
    "In x, at random, in the sample alone",
    "In x, at random, in both",
    "In x, at random, in the census alone",
    "In x, mostly where it is high, in the census alone",
    "In y, mostly where it is high",
)


def with_gaps(rng, kind):
    """Return a sample of 20 from each of 40 areas of 300, the census, and the true means."""
    area = np.arange(40).repeat(300)
    x = rng.normal(0, 0.5, 40)[area] + rng.normal(size=len(area))
    y = x + rng.normal(0, 0.3, 40)[area] + rng.normal(size=len(area))
    census = pd.DataFrame({"area": area, "x": x, "y": y})
    truth, whole, column = census.groupby("area")["y"].mean(), census.copy(), kind[3]
    if kind != "None":
        standard = (census[column] - census[column].mean()) / census[column].std()
        chance = expit(standard - 2) if "high" in kind else 0.15
        census[column] = census[column].mask(rng.random(len(area)) < chance)
    sample = (whole if "census alone" in kind else census)[::15]
    return sample, whole if "sample alone" in kind else census, truth


def gap_scores(kind, model, n_samples, seed=0):
    fits, truths = [], []
    for replicate in range(n_samples):
        sample, census, truth = with_gaps(np.random.default_rng([seed, replicate]), kind)
        model.fit(sample[["x"]], sample["y"], area=sample["area"], population=census)
        fits.append(model.estimates_)
        truths.append(truth)
    return scores(pd.concat(fits), np.concatenate(truths))


def gap_rows(n_samples=150):
    for kind in GAPS:
        for estimator in (PseudoEBLUPRegressor, UnifiedRegressor):
            model = estimator(missing="impute", finite_population=True)
            bias, rmse, ratio, coverage = gap_scores(kind, model, n_samples)
            yield {
                "Gaps": kind,
                "Estimator": estimator.__name__.removesuffix("Regressor"),
                "Bias": f"{bias:+.3f}",
                "RMSE": f"{rmse:.3f}",
                "Reported MSE over true": f"{ratio:.2f}",
                "Coverage": f"{coverage:.1%}",
            }


def main():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SmallAreaWarning)
        publish("validation", "direct-designs", table(list(design_rows())))
        publish("validation", "gaps", table(list(gap_rows())))


if __name__ == "__main__":
    main()
