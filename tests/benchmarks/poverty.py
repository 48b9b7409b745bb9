"""A poverty map beside svy-sae's, and censuses larger than memory."""

import tempfile
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

from sklearn_sae import BootstrapMSE, EmpiricalBestRegressor
from sklearn_sae._models.poverty.survey import SurveyAnswer
from tests.studies.pages import publish, table

from .measure import isolated, seconds, show

COVARIATES = [f"x{j}" for j in range(10)]
MEANS = ["mean", "head_count", "poverty_gap", "poverty_severity"]
SEVEN = [*MEANS, "gini", "quintile_share", "median"]
N_AREAS, LINE, PARTITION = 300, 600.0, 500_000


def draw_rows(size, seed):
    """Draw census rows with incomes. The areas are the same for every seed."""
    rng = np.random.default_rng(0)
    share, means = rng.lognormal(0, 0.7, N_AREAS), rng.normal(0, 0.4, (10, N_AREAS))
    effects, rng = rng.normal(0, 0.2, N_AREAS), np.random.default_rng([1, seed])
    area = rng.choice(N_AREAS, size, p=share / share.sum())
    columns = {
        name: mean[area] + rng.standard_normal(size)
        for name, mean in zip(COVARIATES, means, strict=True)
    }
    y = np.exp(7 + 0.12 * sum(columns.values()) + effects[area] + rng.normal(0, 0.5, size))
    return pd.DataFrame(columns | {"area": area, "y": y}, copy=False)


def fit(indicators, sample, census, **params):
    model = EmpiricalBestRegressor(
        indicator=indicators, poverty_line=LINE, random_state=0, **params
    )
    return BootstrapMSE(model, random_state=0).fit(
        sample[COVARIATES], sample["y"], area=sample["area"], population=census
    )


def ours(indicators):
    census = draw_rows(1_000_000, 0)
    return {"seconds": seconds(partial(fit, indicators, census[:20_000], census), repeats=5)}


def svy_sae():
    import polars
    from svy_sae import UnitLevel
    from svy_sae.core.enumerations import Indicator

    census = polars.DataFrame(
        {name: values.to_numpy() for name, values in draw_rows(1_000_000, 0).items()}
    )
    run = partial(
        UnitLevel(census[:20_000]).ebp, y="y", x=COVARIATES, area="area", pop_data=census,
        indicators=list(Indicator), threshold=LINE, n_reps=2, rstate=0,
    )  # fmt: skip
    return {"seconds": seconds(run, repeats=1)}


def poverty():
    results = {
        ("svy-sae", "seven", 2): isolated(svy_sae),
        ("sklearn-sae", "seven", 500): isolated(ours, SEVEN),
        ("sklearn-sae", "the four means", 500): isolated(ours, MEANS),
    }
    base = next(iter(results.values()))["seconds"]
    rows = [
        dict(zip(["Package", "Indicators", "Replicates"], key, strict=True))
        | {
            "Time": show(r["seconds"]),
            "Ratio": f"{r['seconds'] / base:.2g}×",
            "Peak memory": f"{r['megabytes']:,.0f} MB",
        }
        for key, r in results.items()
    ]
    publish("performance", "poverty", table(rows))


def from_parquet(files):
    import dask.dataframe as dd

    return {
        "seconds": seconds(
            partial(fit, SEVEN, draw_rows(20_000, 0), dd.read_parquet(files)), repeats=0
        )
    }


def parquet():
    with tempfile.TemporaryDirectory() as folder:
        files = [
            str(Path(folder) / f"{number}.parquet") for number in range(50_000_000 // PARTITION)
        ]
        for seed, file in enumerate(files):
            draw_rows(PARTITION, seed).drop(columns="y").to_parquet(
                file, compression=None, use_dictionary=False
            )
        results = {
            PARTITION * n: isolated(from_parquet, files[:n]) for n in (len(files) // 5, len(files))
        }
    rows = [
        {
            "Census rows": f"{size:,}",
            "Time": show(r["seconds"]),
            "For each million": show(1e6 * r["seconds"] / size),
            "Peak memory": f"{r['megabytes']:,.0f} MB",
        }
        for size, r in results.items()
    ]
    publish("performance", "parquet", table(rows))


def poverty_correction():
    """Time the survey correction, and the test that runs without it, on the poverty job."""
    census, rows = draw_rows(1_000_000, 0), []
    for name, indicators in [("the four means", MEANS), ("seven", SEVEN)]:
        job = partial(fit, indicators, census[:20_000], census)

        def untested(job=job):
            with mock.patch(
                "sklearn_sae._models.poverty.fit.ask_survey", return_value=SurveyAnswer()
            ):
                job()

        bare, plain, corrected = seconds(untested, job, partial(job, survey_correction=True))
        rows.append(
            {
                "Indicators": name,
                "With the test, over without": f"{plain / bare:.2f}",
                "With the correction, over the test alone": f"{corrected / plain:.2f}",
            }
        )
    publish("performance", "poverty-correction", table(rows))
