"""What correlated errors and many periods cost, and how soon a job past a limit is refused."""

import contextlib
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from sklearn_sae import RaoYuRegressor, SpatialFayHerriotRegressor
from tests.maps import FIVE_YEARS, draw_table, with_averaged_errors
from tests.studies.pages import publish, table

from .measure import seconds


def _fit(model, rows, **params):
    params |= {"area": rows["area"], "sampling_variance": rows["variance"]}
    with warnings.catch_warnings(action="ignore"):
        model.fit(rows[["x"]], rows["y"], **params)


def _refusal(*job, **params):
    with contextlib.suppress(ValueError):
        _fit(*job, **params)
        raise AssertionError("The job was not refused.")


def main():
    rng = np.random.default_rng(0)

    def draw(n_areas, n_periods):
        return draw_table(sparse.csr_array((n_areas, n_areas)), rng, 0.0, n_periods, 0.4, 0.6)

    def panel(rows, by_lag=None):
        model = RaoYuRegressor(sampling_correlation=by_lag)
        return partial(_fit, model, rows, period=rows["period"])

    usual, areas = draw(3000, 10), draw(7000, 1)
    days = 365 * (usual["period"] - 2010) + rng.integers(0, 90, len(usual))
    dates = pd.Timestamp("2010") + pd.to_timedelta(days, "D")
    star = SpatialFayHerriotRegressor(neighbors={0: range(7000)})
    tangle = SpatialFayHerriotRegressor(neighbors=rng.integers(0, 7000, (21_000, 2)))
    jobs = {
        "3,000 areas in 10 periods": panel(usual),
        "The same, as five-year averages": panel(with_averaged_errors(usual, rng), FIVE_YEARS),
        "50 areas in 240 periods": panel(draw(50, 240)),
        "Refused: 3,000 areas with 10 dates of their own": partial(
            _refusal, RaoYuRegressor(), usual, period=dates
        ),
        "Refused: a star of 7,000 areas": partial(_refusal, star, areas),
        "Refused: 7,000 areas linked at random": partial(_refusal, tangle, areas),
    }
    times = seconds(*jobs.values(), repeats=2)
    rows = [
        {"Job": job, "Time over the first job's": f"{time / times[0]:.2g}×"}
        for job, time in zip(jobs, times, strict=True)
    ]
    publish("performance", "panel", table(rows))


if __name__ == "__main__":
    main()
