"""Rerun the paper's experiments, and write the tables and figures of docs/paper.md."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.base import clone

from sklearn_sae import (
    BootstrapMSE,
    DirectRegressor,
    FayHerriotRegressor,
    PseudoEBLUPRegressor,
    UnifiedRegressor,
)
from sklearn_sae.exceptions import VarianceWarning
from sklearn_sae.simulation import model_based_study

from .designs import FIRST_SIZES, SECOND_SIZES, calibrated_estimators, paper_design
from .pages import DOCS, publish, table

PUBLISHED = {
    "FHD": [5.43, 3.21, 1.67, 1.13, 0.59],
    "UA": [2.53, 2.07, 1.58, 1.13, 0.59],
    "U": [1.93, 1.71, 1.36, 1.06, 0.60],
}
DRAWS = 40
MARKERS = "xs^odv"


def draw_lines(ax, frame, values, label):
    for (name, rows), marker in zip(frame.groupby("estimator", sort=False), MARKERS, strict=False):
        ax.plot(
            rows["area"], values[rows.index], marker=marker, markersize=4, linewidth=1, label=name
        )
    ticks = [f"{area} ({n:.0f})" for area, n in zip(rows["area"], rows["n"], strict=True)]
    ax.set_xticks(rows["area"], ticks, rotation=90, fontsize=8)
    ax.set(xlabel="Area (sample size)", ylabel=label)
    ax.legend(frameon=False)


def save_bias_and_error(frame, name):
    figure, axes = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    draw_lines(axes[0], frame, 100 * frame["relative_bias"], "Relative bias, %")
    draw_lines(axes[1], frame, 100 * frame["rrmse"], "RRMSE, %")
    figure.savefig(DOCS / "images" / f"{name}.png", dpi=90)


def by_size(values, digits=2):
    return {f"n = {n:.0f}": f"{value:.{digits}f}" for n, value in values.items()}


def one_draw(seed):
    estimators = {
        (settings, name): estimator
        for settings in ("paper", "default")
        for name, estimator in calibrated_estimators(settings == "paper").items()
    }
    estimators["default", "YR"] = PseudoEBLUPRegressor()
    estimators["paper", "UA by moments"] = clone(estimators["paper", "UA"]).set_params(
        method="moments"
    )
    frame = model_based_study(estimators, *paper_design(FIRST_SIZES, seed), random_state=seed)
    settings, names = zip(*frame["estimator"], strict=True)
    return frame.assign(
        settings=settings, estimator=names, draw=seed, bias=frame["relative_bias"].abs()
    )


def first_experiment():
    frame = pd.concat(Parallel(-1)(map(delayed(one_draw), range(DRAWS))), ignore_index=True)
    keys = ["settings", "estimator", "n"]
    means = 100 * frame.groupby([*keys, "draw"])[["rrmse", "bias", "rrmse_se"]].mean()
    spread = means["rrmse"].groupby(keys).agg(["median", "min", "max"])
    for settings, names in [
        ("paper", ["DIR", "FHD", "UA", "UA by moments", "U"]),
        ("default", ["DIR", *PUBLISHED, "YR"]),
    ]:
        rows = []
        for name in names:
            cells = spread.loc[settings, name].iterrows()
            rows.append(
                {"Estimator": name}
                | {f"n = {n:.0f}": "{:.2f} ({:.2f}–{:.2f})".format(*cell) for n, cell in cells}
            )
            if settings == "paper" and name in PUBLISHED:
                rows.append(
                    {"Estimator": f"{name}, published"}
                    | by_size(pd.Series(PUBLISHED[name], FIRST_SIZES))
                )
        publish("paper", f"rrmse-{settings}", table(rows))

    bias = means["bias"].groupby(keys).median()
    publish(
        "paper",
        "bias",
        table([{"Estimator": name} | by_size(bias["paper", name]) for name in PUBLISHED]),
    )
    inside = sum(
        low <= value <= high
        for name, values in PUBLISHED.items()
        for value, (low, high) in zip(
            values, spread.loc["paper", name][["min", "max"]].to_numpy(), strict=True
        )
    )
    wins = means["rrmse"]["default", "U"].unstack().lt(PUBLISHED["U"], axis=0).sum(axis=1)
    verdict = (
        f"Of the 15 published figures, {inside} lie within the range under the paper's settings. "
        f"Default U beats the published U in {', '.join(map(str, wins))} of the {DRAWS} draws, at "
        "the five sample sizes."
    )
    publish("paper", "verdict", verdict)
    shown = frame[(frame["settings"] == "paper") & (frame["draw"] == 0)]
    save_bias_and_error(shown, "paper_calibrated")


def second_experiment():
    design, models = paper_design(SECOND_SIZES), calibrated_estimators(as_in_paper=True)
    del models["DIR"]
    models["U, Henderson"] = UnifiedRegressor(method="moments", calibration=models["U"].calibration)
    run = {"n_jobs": -1, "verbose": 1}
    truth = model_based_study(models, *design, n_replicates=100_000, random_state=1, **run)
    truth = truth.set_index(["estimator", "area"])["true_mse"]

    ways = {(name, "PR" if name == "FHD" else "analytic"): model for name, model in models.items()}
    for name, label, method in [
        ("U", "PB", "parametric"),
        ("FHD", "PB1", "parametric"),
        ("FHD", "PB2", "corrected"),
        ("UA", "PB1", "parametric"),
    ]:
        ways[name, label] = BootstrapMSE(models[name], method=method, interval="normal")
    frame = model_based_study(ways, *design, random_state=2, **run)
    model, way = zip(*frame["estimator"], strict=True)
    frame = frame.assign(model=model, estimator=way)
    plug_in = frame[frame["model"] == "UA"].drop_duplicates("area")
    plug_in = plug_in.assign(estimator="PR", estimated_mse=plug_in_mse(models["UA"], *design))
    frame = pd.concat([frame, plug_in], ignore_index=True)
    frame["truth"] = truth[list(zip(frame["model"], frame["area"], strict=True))].to_numpy()

    ratio = (
        (frame["estimated_mse"] / frame["truth"])
        .groupby([frame["model"], frame["estimator"], frame["n"]])
        .mean()
    )
    pairs = ratio.index.droplevel("n").unique()
    publish(
        "paper", "mse", table([{"Estimator": a, "MSE": b} | by_size(ratio[a, b]) for a, b in pairs])
    )
    figure, axes = plt.subplots(1, 3, figsize=(14, 4), layout="constrained")
    for ax, name in zip(axes, ["U", "FHD", "UA"], strict=True):
        rows = frame[frame["model"] == name]
        true_rows = rows.drop_duplicates("area").assign(
            estimator="True", estimated_mse=lambda f: f["truth"]
        )
        rows = pd.concat([true_rows, rows], ignore_index=True)
        draw_lines(ax, rows, rows["estimated_mse"], f"MSE of {name}")
    figure.savefig(DOCS / "images" / "paper_mse.png", dpi=90)


def plug_in_mse(model, sample, census, n_replicates=1000):
    """Average the paper's PR for UA: the Fay-Herriot formula at UA's fitted variances."""
    rng, X = np.random.default_rng(3), sample[["x1", "x2"]]
    means = census.groupby("area")[["x1", "x2"]].mean()
    params = {"area": sample["area"], "sample_weight": sample["weight"], "population": means}
    design, results = np.column_stack([np.ones(len(means)), means]), []
    for _ in range(n_replicates):
        y = rng.normal(0, 0.1, len(means))[sample["area"] - 1] + rng.normal(0, 0.3, len(sample))
        model.fit(X, y, **params)
        psi = model.unit_variance_ / model.estimates_["effective_sample_size"].to_numpy()
        total = model.area_variance_ + psi
        leverage = np.sum(
            design @ np.linalg.inv(design.T @ (design / total[:, None])) * design, axis=1
        )
        rest = (psi / total) ** 2 * (leverage + 4 / np.sum(total**-2) / total)
        results.append(model.area_variance_ * psi / total + rest)
    return np.mean(results, axis=0)


def third_experiment():
    estimators = {
        "DIR": DirectRegressor(),
        "FHD": FayHerriotRegressor(zero_variance="keep"),
        "FHA": FayHerriotRegressor(variance="pooled"),
        "YR": PseudoEBLUPRegressor(),
    }
    frames = [
        model_based_study(estimators, *paper_design(FIRST_SIZES, seed), random_state=seed).assign(
            draw=seed
        )
        for seed in range(DRAWS)
    ]
    frame = pd.concat(frames)
    rrmse = (
        100
        * frame.groupby(["estimator", "n", "draw"])["rrmse"]
        .mean()
        .groupby(["estimator", "n"])
        .median()
    )
    by_area = frame.pivot(index=["draw", "area"], columns="estimator", values="rrmse")
    worse = (by_area["FHD"] > by_area["DIR"]).mean()
    rows = table([{"Estimator": name} | by_size(rrmse[name]) for name in estimators])
    publish(
        "paper", "uncalibrated", f"{rows}\n\nFHD is worse than DIR in {worse:.0%} of the areas."
    )
    save_bias_and_error(frames[0], "paper_uncalibrated")


if __name__ == "__main__":
    # Variances at zero are part of what the experiments measure.
    warnings.simplefilter("ignore", VarianceWarning)
    first_experiment()
    second_experiment()
    third_experiment()
