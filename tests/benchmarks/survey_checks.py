"""What the checks against the survey add to a fit."""

import warnings
from functools import partial
from time import process_time
from timeit import repeat
from unittest.mock import patch

from sklearn_sae import (
    BinomialRegressor,
    EmpiricalBestRegressor,
    FayHerriotRegressor,
    PseudoEBLUPRegressor,
    UnifiedRegressor,
)
from sklearn_sae._base import regressor
from tests.studies.pages import publish, table

from . import poverty
from .jobs import NATIONAL, SURVEY, make_job


def _added(call):
    """Return the checks' time over that of the rest of the call."""
    with patch.object(
        regressor, "check_against_survey", wraps=regressor.check_against_survey
    ) as spy:
        call()
    checks = partial(regressor.check_against_survey, *spy.call_args.args, **spy.call_args.kwargs)
    whole, own = (
        min(repeat(each, timer=process_time, repeat=5, number=1)) for each in (call, checks)
    )
    return f"{own / (whole - own):.0%}"


def _fit(model, sample, covariates, population, **params):
    X, weight = sample[covariates], sample["w"]
    model.fit(
        X, sample["y"], area=sample["area"], sample_weight=weight, population=population, **params
    )


def jobs():
    """Yield each job's name, its fit alone and, if it has one, its fit with a bootstrap."""
    for name, shape in {"Survey": SURVEY, "National": NATIONAL}.items():
        job = make_job(*shape)
        data = job.sample, job.covariates, job.population
        for model in (PseudoEBLUPRegressor(), UnifiedRegressor(), FayHerriotRegressor()):
            alone = partial(_fit, model, *data, population_size="N")
            yield f"{name}, `{type(model).__name__}`", alone, partial(job.fit, model)
    census = poverty.draw_rows(200_000, 0).assign(w=10.0)
    sample, names = census[:20_000], poverty.COVARIATES
    model = EmpiricalBestRegressor(indicator=poverty.MEANS, random_state=0)
    yield "Poverty", partial(_fit, model, sample, names, census), None
    poor = sample.assign(y=sample["y"] < poverty.LINE)
    yield "Rates", partial(_fit, BinomialRegressor(), poor, names, census), None


def main():
    with warnings.catch_warnings(action="ignore"):
        rows = [
            {
                "Job": name,
                "Added to the fit": _added(alone),
                "Added with 500 replicates": "" if whole is None else _added(whole),
            }
            for name, alone, whole in jobs()
        ]
    publish("performance", "survey checks", table(rows))


if __name__ == "__main__":
    main()
