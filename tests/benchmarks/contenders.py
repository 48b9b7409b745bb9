"""The same job for each package: REML, no weights, a fit and 500 replicates."""

import numpy as np

from sklearn_sae import BootstrapMSE, FayHerriotRegressor, PseudoEBLUPRegressor

from .jobs import make_job
from .measure import seconds

REPLICATES = 500


def ours(shape, area_level):
    job, fits = make_job(*shape), []
    rows = job.area_rows()

    def run():
        if not area_level:
            fits[:] = [job.fit(PseudoEBLUPRegressor(), REPLICATES, weighted=False)]
            return
        model = BootstrapMSE(FayHerriotRegressor(), n_replicates=REPLICATES, random_state=0)
        X = rows[job.covariates]
        fits[:] = [model.fit(X, rows["y"], area=rows["area"], sampling_variance=rows["psi"])]

    time = seconds(run)
    return {
        "seconds": time,
        **{name: fits[0].estimates_[name].to_numpy() for name in ("estimate", "mse")},
    }


def svy_sae(shape, area_level):
    import polars
    from svy_sae import AreaLevel, UnitLevel

    job, fits = make_job(*shape), []
    sample, population, rows = (
        polars.DataFrame({name: frame[name].to_numpy() for name in frame})
        for frame in (job.sample, job.population, job.area_rows())
    )
    shared = {"y": "y", "x": job.covariates, "area": "area", "method": "reml", "rstate": 0}
    shared |= {"mse": "bootstrap", "n_reps": REPLICATES}

    def run():
        if area_level:
            fits[:] = [AreaLevel(rows).fh(variance="psi", **shared)]
        else:
            fits[:] = [UnitLevel(sample).eblup(pop_data=population, **shared)]

    time = seconds(run, repeats=1 if shape[0] > 100_000 and not area_level else 3)
    predictions = sorted(fits[0].prediction, key=lambda prediction: int(prediction.area))
    estimate, mse = np.array([(prediction.pred, prediction.mse) for prediction in predictions]).T
    return {"seconds": time, "estimate": estimate, "mse": mse}


def samplics(shape, area_level):
    """Its unit-level bootstrap is extrapolated; its area-level model has none."""
    from samplics.sae import EblupAreaModel, EblupUnitModel

    job, timed = make_job(*shape), 5
    model = EblupAreaModel() if area_level else EblupUnitModel()
    rows = job.area_rows() if area_level else job.sample
    targets = rows if area_level else job.population

    def fit():
        extra = {"error_std": np.sqrt(rows["psi"].to_numpy())} if area_level else {}
        model.fit(
            rows["y"].to_numpy(), rows[job.covariates].to_numpy(), rows["area"].to_numpy(), **extra
        )
        model.predict(targets[job.covariates].to_numpy(), targets["area"].to_numpy())

    time = seconds(fit, repeats=0)
    estimate = np.array([model.area_est[area] for area in targets["area"]], dtype=float)
    if area_level:
        return {"seconds": time, "estimate": estimate, "note": "fit alone"}
    time += (
        REPLICATES
        / timed
        * seconds(lambda: model.bootstrap_mse(timed, show_progress=False), repeats=0)
    )
    return {"seconds": time, "estimate": estimate, "note": f"extrapolated from {timed} replicates"}
