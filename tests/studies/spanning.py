"""Regions whose clusters span areas, and a learner that has nothing to find."""

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.linear_model import RidgeCV

import sklearn_sae as sae

from .pages import publish, table

MODELS = {
    "Pseudo-EBLUP": sae.PseudoEBLUPRegressor(),
    "Pseudo-EBLUP, bootstrap": sae.BootstrapMSE(
        sae.PseudoEBLUPRegressor(), n_replicates=200, random_state=0
    ),
    "Fay-Herriot": sae.FayHerriotRegressor(variance="smoothed"),
}


def grouped_sample(rng, per_group=5, districts=20, villages=10, groups=5):
    """Areas are district by age group, and every village holds all the groups."""
    village, group, _ = np.indices((districts * villages, groups, per_group)).reshape(3, -1)
    area = village // villages * groups + group
    means = pd.DataFrame({"x": rng.normal(size=districts * groups)}).rename_axis("area")
    truth = means["x"].to_numpy() + rng.normal(0, 0.3, len(means))
    y = truth[area] + rng.normal(0, 0.5, districts * villages)[village]
    sample = means.loc[area].assign(y=y + rng.normal(0, 0.8, len(y)), village=village)
    return sample.reset_index(), means, truth.reshape(districts, groups).mean(axis=1)


def districts(model, n_samples, per_group=5):
    """Return the reported MSE over the true one, and the coverage: of districts, then of all."""
    rng, tables, nations = np.random.default_rng(0), [], []
    for _ in range(n_samples):
        sample, means, truth = grouped_sample(rng, per_group)
        design = {"area": sample["area"], "cluster": sample["village"], "population": means}
        fitted = clone(model).fit(sample[["x"]], sample["y"], strata=sample["area"] // 5, **design)
        areas = means.index.to_series()
        tables.append(sae.aggregate(fitted, areas * 0 + 1, by=areas // 5).assign(truth=truth))
        nations.append(sae.aggregate(fitted, areas * 0 + 1).assign(truth=truth.mean()))
    return (*_judge(pd.concat(tables))[1:], *_judge(pd.concat(nations))[1:])


def _judge(rows):
    squares = ((rows["estimate"] - rows["truth"]) ** 2).mean()
    covered = rows["truth"].between(rows["lower"], rows["upper"]).mean()
    return squares**0.5, rows["mse"].mean() / squares, covered


def idle_learner(learner, n_samples):
    """Return the RMSE, MSE ratio and coverage of Fay-Herriot where the truth is linear."""
    rng, tables = np.random.default_rng(0), []
    for _ in range(n_samples):
        x = rng.normal(size=(60, 3))
        truth = x @ [1, -0.6, 0] + rng.normal(0, 0.8, 60)
        model = sae.FayHerriotRegressor(learner=learner)
        model.fit(x, truth + rng.normal(size=60), sampling_variance=np.ones(60))
        tables.append(model.estimates_.assign(truth=truth))
    return _judge(pd.concat(tables))


def main():
    rows = []
    for name, model in MODELS.items():
        for per_group in (5, 1):
            figures = districts(model, 300, per_group)
            rows.append(
                {
                    "Model": name,
                    "Units of a group in a village": per_group,
                    "Districts: MSE over true": f"{figures[0]:.2f}",
                    "Coverage": f"{figures[1]:.1%}",
                    "Nation: MSE over true": f"{figures[2]:.2f}",
                    "Coverage ": f"{figures[3]:.1%}",
                }
            )
    publish("validation", "spanning", table(rows))
    rows = []
    for name, learner in {"None": None, "Ridge": RidgeCV()}.items():
        rmse, ratio, coverage = idle_learner(learner, 300)
        row = {"Learner": name, "RMSE": f"{rmse:.3f}", "MSE over true": f"{ratio:.2f}"}
        rows.append(row | {"Coverage": f"{coverage:.1%}"})
    publish("validation", "idle learner", table(rows))
