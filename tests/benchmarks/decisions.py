"""Joint draws and ranks, against the bootstrap of the same model."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import sklearn_sae as sae
from sklearn_sae import joint_draws, rank
from tests.maps import as_pairs, draw_table, make_map
from tests.studies.pages import publish, table

from .measure import seconds, show

N_AREAS = 3_000


def _jobs():
    rng = np.random.default_rng(0)
    links = make_map(N_AREAS, rng)
    rows = draw_table(links, rng)
    by_area = {"X": rows[["x"]], "y": rows["y"], "sampling_variance": rows["variance"]}
    area = np.repeat(np.arange(N_AREAS), 100)
    census = pd.DataFrame({"area": area, "x": rng.normal(size=len(area))})
    sample = census.iloc[::10]
    level = 0.4 * sample["x"] + rng.normal(0, 0.25, N_AREAS)[sample["area"]]
    by_unit = {"X": sample[["x"]], "area": sample["area"], "population": census}
    log_income = 7 + level + rng.normal(0, 0.5, len(sample))
    event = rng.random(len(sample)) < expit(2 * level - 1)
    return {
        "Fay–Herriot": (sae.FayHerriotRegressor(), by_area),
        "Pseudo-EBLUP": (sae.PseudoEBLUPRegressor(), by_unit | {"y": log_income}),
        "Spatial": (sae.SpatialFayHerriotRegressor(neighbors=as_pairs(links)), by_area),
        "Logit": (sae.BinomialRegressor(), by_unit | {"y": event}),
        "Poverty": (
            sae.EmpiricalBestRegressor(indicator="head_count", random_state=0),
            by_unit | {"y": np.exp(log_income)},
        ),
    }


def main(repeats=3):
    rows = []
    for name, (model, job) in _jobs().items():
        bootstrap = sae.BootstrapMSE(model, random_state=0)
        refit, analytic, replicated, ranks = seconds(
            partial(bootstrap.fit, **job),
            lambda each=bootstrap: joint_draws(each.estimator_, random_state=0),
            partial(joint_draws, bootstrap, random_state=0),
            lambda each=bootstrap: rank(each.estimator_, random_state=0),
            repeats=repeats,
        )
        rows.append(
            {
                "Model": name,
                "`BootstrapMSE`": show(refit),
                "Draws of the model": f"{show(analytic)} ({analytic / refit:.2f}×)",
                "Draws of the bootstrap": f"{show(replicated)} ({replicated / refit:.2f}×)",
                "`rank`": show(ranks),
            }
        )
    publish("performance", "draws", table(rows))


if __name__ == "__main__":
    main()
