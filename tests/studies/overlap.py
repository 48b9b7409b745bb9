"""Rao-Yu on five-year averages, with and without `sampling_correlation`."""

from functools import cache, partial

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from sklearn_sae import BootstrapMSE, RaoYuRegressor, period_change
from sklearn_sae.datasets import load_earnings
from tests.maps import FIVE_YEARS, draw_table, with_averaged_errors

from . import pages
from .scoring import repeat, score, summarize

AREAS, PERIODS = 100, 8


def _table(rng, periods):
    return draw_table(sparse.csr_array((AREAS, AREAS)), rng, 0.0, periods, 0.4, 0.6)


def _averages(years):
    """Turn yearly (areas, years) arrays by name into rows of five-year averages."""
    columns = {k: sliding_window_view(v, 5, axis=1).mean(axis=2) for k, v in years.items()}
    area, period = np.indices(columns["y"].shape).reshape(2, -1)
    rows = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return rows.assign(area=area, period=2010 + period, variance=rows["variance"] / 5)


def the_model(rng):
    return with_averaged_errors(_table(rng, PERIODS), rng)


def averaged_years(rng):
    """The truth is an average too, and so smoother than any first-order autoregression."""
    years = _table(rng, PERIODS + 4)
    years = {name: years[name].to_numpy().reshape(AREAS, -1) for name in ("x", "truth")}
    years["variance"] = rng.uniform(1, 8, (AREAS, 1)) * np.ones(PERIODS + 4)
    years["y"] = rng.normal(years["truth"], np.sqrt(years["variance"]))
    return _averages(years)


def one_wild_value(rng):
    rows = averaged_years(rng)
    rows.loc[3, "y"] += 10 * np.sqrt(rows.loc[3, "variance"])
    return rows


@cache
def _states():
    return [state for _, state in load_earnings().census.groupby("state")]


def real_earnings(rng):
    """Ten workers a year in each state of a census that stands still; variances are estimated."""
    years = {name: [] for name in ("x", "truth", "y", "variance")}
    for state in _states():
        drawn = rng.choice(state["weekly_earnings"], (PERIODS + 4, 10))
        years["x"].append(np.full(len(drawn), state["education"].mean()))
        years["truth"].append(np.full(len(drawn), state["weekly_earnings"].mean()))
        years["y"].append(drawn.mean(axis=1))
        years["variance"].append(drawn.var(axis=1, ddof=1) / 10)
    return _averages({name: np.array(values) for name, values in years.items()})


def pooled_earnings(rng):
    rows = real_earnings(rng)
    return rows.assign(variance=rows["variance"].mean())


def _sample(seed, design, n_replicates):
    rows = design(np.random.default_rng([2, seed]))
    models = {"None": RaoYuRegressor(), "given": RaoYuRegressor(sampling_correlation=FIVE_YEARS)}
    if n_replicates:
        models["given, bootstrap"] = BootstrapMSE(
            models["given"], n_replicates=n_replicates, random_state=seed
        )
    params = {"area": rows["area"], "period": rows["period"], "sampling_variance": rows["variance"]}
    fits = {name: model.fit(rows[["x"]], rows["y"], **params) for name, model in models.items()}
    truth = rows.set_index(["area", "period"])["truth"]
    change = truth.xs(2017, level="period") - truth.xs(2012, level="period")
    changes = {name: period_change(fit, 2012, 2017) for name, fit in fits.items()}
    return pd.concat(
        [
            score(fits, truth).assign(target="levels"),
            score(changes, change).assign(target="changes"),
        ]
    )


def study(design, n_samples, n_replicates=0):
    scores = repeat(partial(_sample, design=design, n_replicates=n_replicates), n_samples)
    return summarize(scores, ["name", "target"])


DESIGNS = {
    "The model": (the_model, 100),
    "Averaged years": (averaged_years, 100),
    "One wild value": (one_wild_value, 0),
    "Earnings, own variances": (real_earnings, 0),
    "Earnings, pooled variances": (pooled_earnings, 0),
}


def results(designs):
    rows = []
    for title, (design, n_replicates) in designs.items():
        summary = study(design, 40, n_replicates)
        for name in summary.index.unique("name"):
            both = summary.loc[name].loc[["levels", "changes"]]
            rows.append(
                {
                    "Design": title,
                    "`sampling_correlation`": name,
                    "RMSE": "{:.3g}, {:.3g}".format(*both["rmse"]),
                    "Reported MSE over true": "{:.2f}, {:.2f}".format(*both["ratio"]),
                    "Coverage": "{:.1%}, {:.1%}".format(*both["coverage"]),
                }
            )
    return pages.table(rows)


def main():
    pages.publish("validation", "overlap", results(DESIGNS))


if __name__ == "__main__":
    main()
