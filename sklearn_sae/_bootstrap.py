"""Bootstrap errors and intervals around any of the models."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import clone

from ._base.regressor import FitRequest
from ._compose import access
from ._compose.fitting import fit_and_analyse
from ._compose.pipelines import (
    final_step,
    has_fast_path,
    has_own_fit,
    only_regressor_sees_y,
)
from ._compose.refit import RefitSimulator
from ._compose.wrapper import AreaWrapper
from ._core.arrays import Floats
from ._core.joint import JointErrors, Loadings
from ._core.replicates import Replicates, Simulator, Tally, tally_up
from ._inputs.arguments import FIT_PARAMETERS, FitArguments
from ._inputs.tables.numbers import as_vector, to_floats
from ._models.analysis import Analysis, BootstrapOptions
from ._models.protocol import BootstrapErrors
from ._utils.docstrings import fill_docstring
from ._utils.messages import warn
from ._utils.parallel import block_sizes, one_blas_thread, run_blocks
from ._utils.parameters import (
    check_bootstrap_size,
    check_choice,
    check_count,
    check_fraction,
    check_jobs,
    seed_sequence,
)
from .exceptions import SmallAreaWarning

_DEFAULT_LEVEL = 0.95


@dataclass(frozen=True, eq=False)
class _BootstrapRecord:
    errors: BootstrapErrors
    joint: Floats | None  # (b, rows) the first replicates' errors; format 1 kept none
    description: str

    def stored(self) -> dict[str, Any]:
        return {
            "errors": self.errors.stored(),
            "joint": self.joint,
            "description": self.description,
        }


@fill_docstring
class BootstrapMSE(AreaWrapper):
    """Estimate a model's errors and intervals by the parametric bootstrap.

    Responses are drawn from the fitted model, with covariates and weights fixed,
    and the model is refitted to each. Most models draw a replicate as area or
    cluster statistics, so its cost does not depend on the number of units. Only a
    search, or a Pipeline with a step that may look at ``y``, is cloned and refitted
    on each replicate's units.

    Parameters
    ----------
    estimator : estimator
        One of the models, or a Pipeline or a search that ends in one.
    n_replicates : int, default=500
        The number of replicates. The MSE's relative Monte Carlo error is about
        ``sqrt(2 / n_replicates)``.
    method : {"parametric", "corrected"}, default="parametric"
        The mean squared bootstrap error (PB and PB1 in the paper) or, for
        :class:`FayHerriotRegressor` only, the analytic MSE plus the bootstrap's
        estimate of what not knowing the sampling variances costs (PB2).
    interval : {"studentized", "normal"}, default="studentized"
        Intervals from the bootstrap's quantile of the standardized error, or the
        estimate plus and minus a normal quantile times the root MSE.
    $confidence_level
    n_jobs : int, default=None
        The number of joblib workers; -1 means all cores, and None follows
        ``joblib.parallel_config``. Results do not depend on it.
    random_state : int, RandomState or Generator, default=None
        The seed. NumPy's global state is neither read nor changed.
    verbose : int, default=0
        Show progress if not 0; as a bar if tqdm is installed.

    Attributes
    ----------
    $estimates
    estimator_ : estimator
        The fitted clone of ``estimator``, whose own MSE is the analytic one. The
        model's other attributes, such as ``synthetic_`` and ``coef_``, can be read
        from the bootstrap too.
    $features_in

    See Also
    --------
    aggregate : Regions, from the same replicates.
    Benchmarked : Makes the estimates add up to published figures.

    References
    ----------
    $acero

    González-Manteiga, W., Lombardía, M. J., Molina, I., Morales, D. and Santamaría, L. (2008).
    Bootstrap mean squared error of a small-area EBLUP. *Journal of Statistical Computation and
    Simulation*, 78, 443-462.

    Examples
    --------
    >>> from sklearn_sae import UnifiedRegressor
    >>> from sklearn_sae.datasets import load_schools
    >>> schools = load_schools()
    >>> sample = schools.sample
    >>> model = BootstrapMSE(UnifiedRegressor(), random_state=0).fit(
    ...     sample[["pct_meals"]], sample["api_2000"], area=sample["county"],
    ...     sample_weight=sample["weight"], population=schools.census,
    ... )
    >>> bool((model.estimates_["lower"] < model.estimates_["upper"]).all())
    True
    """

    __metadata_request__fit = {
        name: True for name in FIT_PARAMETERS if name not in ("region", "exposure")
    }

    _record: _BootstrapRecord

    def __init__(
        self,
        estimator: Any,
        *,
        n_replicates: int = 500,
        method: str = "parametric",
        interval: str = "studentized",
        confidence_level: float = _DEFAULT_LEVEL,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.n_replicates = n_replicates
        self.method = method
        self.interval = interval
        self.confidence_level = confidence_level
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @fill_docstring
    def fit(
        self,
        X: Any,
        y: Any,
        *,
        area: Any = None,
        sample_weight: Any = None,
        population: Any = None,
        population_area: Any = None,
        population_size: Any = None,
        cluster: Any = None,
        strata: Any = None,
        sampling_fraction: Any = None,
        population_cluster: Any = None,
        replicate_weights: Any = None,
        replicate_scale: Any = None,
        sampling_variance: Any = None,
        effective_sample_size: Any = None,
        household_size: Any = None,
        population_household_size: Any = None,
        period: Any = None,
        **step_params: Any,
    ) -> Self:
        """Fit the estimator, then bootstrap it.

        Parameters
        ----------
        $training_data
        $fit_parameters
        $replicates
        $sampling_variance
        $effective_sample_size
        $households
        $period
        **step_params : dict
            Further parameters for a Pipeline's steps. The ones above need no prefix.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._fit_and_analyse(X, y, FitArguments.among(locals()).given() | step_params)
        return self

    def _fit_and_analyse(self, X: Any, y: Any, params: dict[str, Any]) -> Analysis:
        self._forget_fit()
        self._check_parameters()
        seed, estimator = seed_sequence(self.random_state), clone(self.estimator)
        studentize = self.interval == "studentized"
        options = BootstrapOptions(self.method == "corrected", studentize, self.confidence_level)
        with one_blas_thread:
            admit = partial(check_bootstrap_size, n_replicates=self.n_replicates)
            analysis = fit_and_analyse(estimator, X, y, params, FitRequest(admit))
            admit(len(analysis.columns["estimate"]))
            self._check_model(final_step(estimator))  # A search may have swapped it.
            assert analysis.plan is not None
            plan = analysis.plan(options)
            runs = [False, True] if plan.separate_intervals else [False]
            simulators: list[Simulator] = [plan.simulator(run) for run in runs]
        if _needs_refits(estimator, analysis, y):
            held = access.replicate_parameters(estimator)
            refit = partial(
                RefitSimulator, self.estimator, X, y, params, held, analysis, plan, options
            )
            simulators = [refit(run) for run in runs]

        tally, *second = (self._run(*run, seed) for run in zip(simulators, runs, strict=True))
        if second:
            tally = Tally(tally.mse, second[0].quantile, tally.means, tally.joint)
        result = plan.conclude(tally)
        joint = tally.joint if result.joint is None else result.joint
        description = f"bootstrap ({self.method}, {self.n_replicates} replicates)"
        record = _BootstrapRecord(
            result.errors, joint.take(analysis.published, axis=1), description
        )
        self._keep(estimator, analysis.table(result.columns), record)
        return analysis

    def _run(
        self, simulator: Simulator, for_intervals: bool, seed: np.random.SeedSequence
    ) -> Tally:
        sizes = block_sizes(self.n_replicates, simulator.block_size)
        blocks = run_blocks(
            partial(_run_block, simulator),
            list(zip(seed.spawn(len(sizes)), sizes, strict=True)),
            n_jobs=self.n_jobs,
            threads=not isinstance(simulator, RefitSimulator),
            verbose=self.verbose,
            label="Intervals" if for_intervals else "Bootstrap",
        )
        tally = tally_up(blocks, self.n_replicates, self.confidence_level)
        if not all(
            np.isfinite(part).all() for part in (tally.mse, tally.quantile) if part is not None
        ):
            raise ValueError(
                "A bootstrap replicate gave an estimate that is not finite, and none is dropped. "
                "Look for extreme weights, covariates or sampling variances."
            )
        return tally

    def _check_parameters(self) -> None:
        check_count("n_replicates", self.n_replicates, 2)
        check_bootstrap_size(1, self.n_replicates)
        check_choice("method", self.method, ("parametric", "corrected"))
        check_choice("interval", self.interval, ("studentized", "normal"))
        check_fraction("confidence_level", self.confidence_level)
        check_jobs(self.n_jobs)
        model = final_step(self.estimator)
        self._check_model(model)
        if model.confidence_level not in (self.confidence_level, _DEFAULT_LEVEL):
            warn(
                SmallAreaWarning,
                f"{type(model).__name__} has confidence_level={model.confidence_level}, but the "
                f"bootstrap's intervals have its own level, {self.confidence_level}. Pass "
                f"confidence_level={model.confidence_level} to BootstrapMSE.",
            )

    def _check_model(self, last: Any) -> None:
        if isinstance(last, AreaWrapper):
            raise TypeError(
                f"estimator ends in {type(last).__name__}, but the bootstrap must be around the "
                "model itself. Wrap the other way round, as in Benchmarked(BootstrapMSE(model))."
            )
        if access.has_posterior(last):
            raise TypeError(
                f"{type(last).__name__} needs no bootstrap: its errors are complete as they stand, "
                "since it integrates over its variances. Use it alone."
            )
        if not access.is_model(last):
            raise TypeError(
                f"estimator ends in {type(last).__name__}, which has no model to draw replicates "
                "from, and its estimates_ has an MSE already. Use it alone, or wrap a model such "
                "as UnifiedRegressor()."
            )
        if self.method == "corrected" and not access.has_corrected_bootstrap(last):
            raise ValueError(
                f"method='corrected' is for FayHerriotRegressor only, not {type(last).__name__}. "
                "Use method='parametric'."
            )

    def _restore(self, state: dict[str, Any]) -> _BootstrapRecord:
        errors = BootstrapErrors.from_stored(state["errors"])
        return _BootstrapRecord(errors, state["joint"], state["description"])

    def _prediction_errors(self) -> BootstrapErrors:
        return self._record.errors

    def _summary_notes(self) -> dict[str, Any]:
        return {"mse": self._record.description}

    def _joint_errors(self) -> JointErrors:
        if self._record.joint is None:
            return super()._joint_errors()
        replicated = Loadings.of_replicates(self._record.joint, self.estimates_["mse"].to_numpy())
        return access.with_spanning_clusters(self, replicated)


def _run_block(simulator: Simulator, seed: np.random.SeedSequence, size: int) -> Replicates:
    return simulator(np.random.default_rng(seed), size)


def _needs_refits(estimator: Any, analysis: Analysis, y: Any) -> bool:
    """Tell whether the whole estimator must see each replicate."""
    if has_fast_path(estimator):
        return False
    model, inputs = final_step(estimator), analysis.inputs
    if not has_own_fit(model) or np.array_equal(
        to_floats(as_vector(y, "y"), "y")[inputs.rows], inputs.y
    ):
        return True
    # Replicates are drawn on the scale that the model saw, so they must bypass that fit.
    if not only_regressor_sees_y(estimator):
        raise ValueError(
            f"{type(model).__name__}.fit changes y, and a search or an earlier step may look at "
            "y too, so replicates cannot be put on one scale. Transform y before the call."
        )
    return False
