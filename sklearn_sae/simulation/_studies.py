"""Model-based and design-based studies."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from .._core.arrays import Floats, Ints
from .._inputs.tables.numbers import read_columns, read_vector
from .._inputs.tables.table import Table
from .._utils.messages import Notes, listing
from .._utils.parallel import block_sizes
from .._utils.parameters import check_count
from ._design import (
    PAPER_AREA_VARIANCE,
    PAPER_COEF,
    PAPER_UNIT_VARIANCE,
    check_cluster_variance,
    check_model,
    column,
    draw_sample,
)
from ._runner import Study, seeds_of

_SLOW_BLOCK = 25
_BLOCK_VALUES = 2**22


def _summed_noise(rng: np.random.Generator, skewness: float, terms: Floats, size: int) -> Floats:
    """Draw (size, len(terms)) sums of so many errors of mean 0 and variance 1."""
    if skewness == 0:
        return np.sqrt(terms) * rng.standard_normal((size, len(terms)))
    shape = 4 / skewness**2 * terms
    return (rng.standard_gamma(shape, (size, len(terms))) - shape) * skewness / 2


@dataclass(frozen=True)
class _Clusters:
    sd: float
    shares: csr_array  # (A, K) of each area's units
    of_sample: Ints  # (n,)

    @classmethod
    def of(cls, sd: float, sample: pd.DataFrame, census: pd.DataFrame, area: Ints) -> _Clusters:
        """Both frames hold just the area and the cluster; ``area`` are the census's codes."""
        codes, known = pd.MultiIndex.from_frame(census).factorize()
        of_sample = known.get_indexer(pd.MultiIndex.from_frame(sample))
        if (of_sample < 0).any():
            raise ValueError("sample has clusters that the census lacks. Draw it with draw_sample.")
        return cls(sd, csr_array((1 / np.bincount(area)[area], (area, codes))), of_sample)


@dataclass(frozen=True)
class _ModelBlock:
    study: Study
    sample: pd.DataFrame
    sample_fixed_part: Floats  # (n,)
    population_fixed_part: Floats  # (A,)
    area_sd: float
    unit_sd: float
    skewness: float
    clusters: _Clusters | None

    def __call__(self, seed: np.random.SeedSequence, size: int) -> tuple[Floats, Notes]:
        rng, sizes = np.random.default_rng(seed), self.study.sizes
        codes = sizes.index.get_indexer(self.sample[self.study.area])
        effects = self.area_sd * _summed_noise(rng, self.skewness, np.ones(len(sizes)), size)
        errors = self.unit_sd * _summed_noise(rng, self.skewness, np.ones(len(codes)), size)
        # The units outside the sample matter only through their errors' sum.
        unseen = sizes.to_numpy() - self.study.counts(self.sample)
        total_error = self.unit_sd * _summed_noise(rng, self.skewness, unseen, size)
        np.add.at(total_error.T, codes, errors.T)
        truth = self.population_fixed_part + effects + total_error / sizes.to_numpy()
        y = self.sample_fixed_part + effects[:, codes] + errors
        if (clusters := self.clusters) is not None:
            ones = np.ones(clusters.shares.shape[1])
            drawn = clusters.sd * _summed_noise(rng, self.skewness, ones, size)
            y, truth = y + drawn[:, clusters.of_sample], truth + (clusters.shares @ drawn.T).T
        return self.study.score(self.sample, y, truth, rng)


def model_based_study(
    estimators: Mapping[Any, Any],
    sample: pd.DataFrame,
    census: pd.DataFrame,
    *,
    covariates: Sequence[Any] = ("x1", "x2"),
    area: Any = "area",
    coef: Sequence[float] = PAPER_COEF,
    area_variance: float = PAPER_AREA_VARIANCE,
    unit_variance: float = PAPER_UNIT_VARIANCE,
    cluster: Any = None,
    cluster_variance: float = 0.0,
    skewness: float = 0.0,
    n_replicates: int = 1000,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: int = 0,
) -> pd.DataFrame:
    """Hold a sample fixed, draw fresh outcomes from a model, and measure the errors.

    The outcomes follow the nested-error model, and the truth is each area's mean
    over all its units. The defaults are the paper's. Warnings of variances at zero
    are expected in a study, and are not shown.

    Parameters
    ----------
    estimators : dict
        Names and estimators: this package's regressors, bootstraps, or Pipelines
        that end in either. Their own ``random_state`` is replaced in each replicate.
    sample : DataFrame
        Rows of the census with a column ``weight``, as from :func:`draw_sample`.
    census : DataFrame
        A row for each unit, as from :func:`make_population`.
    covariates : list of str, default=("x1", "x2")
        The columns that make up ``X``.
    area : str, default="area"
        The column of area labels.
    coef : sequence of float, default=(4.0, 0.5, -0.4)
        The true intercept, and a slope for each covariate.
    area_variance : float, default=0.01
        The true variance of the area effects.
    unit_variance : float, default=0.09
        The true variance of the unit errors.
    cluster : str, default=None
        The column of clusters within the areas, which the estimators are then given.
    cluster_variance : float, default=0.0
        The true variance of the cluster effects.
    skewness : float, default=0.0
        Unless it is 0, effects and errors are shifted gammas of this skewness.
    n_replicates : int, default=1000
        The number of populations drawn.
    n_jobs : int, default=None
        The number of joblib workers; -1 means all cores. Results do not depend on it.
    random_state : int, RandomState or Generator, default=None
        The seed.
    verbose : int, default=0
        Show progress if not 0.

    Returns
    -------
    DataFrame
        A row for each ``estimator`` and ``area``, with the ``n_replicates`` that gave
        an estimate, the mean sample size ``n`` and the ``true_mean``; then
        ``relative_bias``, ``rrmse``, ``true_mse``, the mean ``estimated_mse``, and the
        intervals' ``coverage`` and mean ``width``, each with its Monte Carlo standard
        error in a column ending in ``_se``. All are fractions, not percentages.

    See Also
    --------
    design_based_study : Keeps the population, and draws new samples.

    References
    ----------
    Acero, W., Molina, I. and Marín, J. M. Unifying small area estimators based on area-level and
    unit-level models through calibration. *Journal of Survey Statistics and Methodology*.
    doi:10.1093/jssam/smaf005.

    Examples
    --------
    >>> from sklearn_sae import DirectRegressor, UnifiedRegressor
    >>> from sklearn_sae.simulation import draw_sample, make_population
    >>> census = make_population(random_state=0)
    >>> study = model_based_study(
    ...     {"direct": DirectRegressor(), "U": UnifiedRegressor()},
    ...     draw_sample(census, random_state=0), census, n_replicates=200, random_state=0,
    ... )
    >>> study.groupby("estimator")["rrmse"].mean().idxmin()
    'U'
    """
    check_count("n_replicates", n_replicates, 2)
    study = Study.of(estimators, census, covariates, area, cluster, area)
    check_cluster_variance(cluster_variance, cluster, "cluster")
    labels = [area] if cluster is None else [area, cluster]
    beta = check_model(coef, len(covariates), area_variance, unit_variance)
    sample = pd.DataFrame(
        {name: column(sample, name, "sample") for name in [*labels, "weight", *covariates]}
    )
    strangers = sample.loc[~sample[area].isin(study.sizes.index), area].unique()
    if len(strangers) or (study.counts(sample) > study.sizes).any():
        raise ValueError(
            f"sample must be drawn from census, but has areas ({listing(strangers) or 'none'}) or "
            "units that the census lacks. Draw it with draw_sample."
        )

    def fixed_part(frame: pd.DataFrame, name: str) -> Floats:
        return beta[0] + beta[1:] @ read_columns(
            Table(frame[study.covariates], name), range(len(covariates))
        )

    codes = study.sizes.index.get_indexer(census[area])
    population_fixed_part = (
        np.bincount(codes, fixed_part(census, "census")) / study.sizes.to_numpy()
    )
    clusters = None
    if cluster is not None:
        clusters = _Clusters.of(cluster_variance**0.5, sample[labels], census[labels], codes)
    block = _ModelBlock(
        study,
        sample,
        fixed_part(sample, "sample"),
        population_fixed_part,
        area_variance**0.5,
        unit_variance**0.5,
        skewness,
        clusters,
    )
    width = len(sample) + (0 if clusters is None else clusters.shares.shape[1])
    size = min(1000, max(_SLOW_BLOCK, _BLOCK_VALUES // width))
    if any(map(seeds_of, estimators.values())):
        size = _SLOW_BLOCK
    return study.run(block, block_sizes(n_replicates, size), n_jobs, random_state, verbose)


def _design_block(
    study: Study,
    draw: Callable[..., pd.DataFrame],
    response: Any,
    truth: Floats,
    seed: np.random.SeedSequence,
    size: int,
) -> tuple[Floats, Notes]:
    rng, results = np.random.default_rng(seed), []
    for sampling_seed in rng.integers(2**63, size=size):
        sample = draw(random_state=int(sampling_seed))
        column(sample, "weight", "The sampler's result")
        results.append(
            study.score(sample, sample[response].to_numpy(float)[None], truth[None], rng)
        )
    return np.sum([sums for sums, _ in results], axis=0), [
        note for _, notes in results for note in notes
    ]


def design_based_study(
    estimators: Mapping[Any, Any],
    census: pd.DataFrame,
    *,
    covariates: Sequence[Any],
    response: Any,
    area: Any,
    size: Any = None,
    strata: Any = None,
    cluster: Any = None,
    units_per_cluster: int | None = None,
    sampler: Callable[..., pd.DataFrame] | None = None,
    n_replicates: int = 200,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: int = 0,
) -> pd.DataFrame:
    """Draw repeated samples from a census, and measure errors against its true means.

    No model is assumed, so this shows how estimators and their MSEs do on real data.

    Parameters
    ----------
    estimators : dict
        Names and estimators, as for :func:`model_based_study`.
    census : DataFrame
        A row for each unit, with the response known for all.
    covariates : list of str
        The columns that make up ``X``.
    response : str
        The column whose area means are estimated.
    area : str
        The column of area labels.
    size : int, float, sequence, dict or Series, default=None
        The sample size, as for :func:`draw_sample`.
    strata : str, default=None
        The column to stratify by, which may be ``area``.
    cluster : str, default=None
        The column of primary sampling units. The estimators are given it and ``strata``.
    units_per_cluster : int, default=None
        The most units to draw from a cluster; by default all.
    sampler : callable, default=None
        Any other design, in place of ``size`` and ``strata``. ``sampler(census,
        random_state=seed)`` returns the sampled rows with a column ``weight``.
    n_replicates : int, default=200
        The number of samples.
    n_jobs : int, default=None
        The number of joblib workers; -1 means all cores. Results do not depend on it.
    random_state : int, RandomState or Generator, default=None
        The seed.
    verbose : int, default=0
        Show progress if not 0.

    Returns
    -------
    DataFrame
        As for :func:`model_based_study`. A direct estimator is scored only on the
        samples that reach the area.

    See Also
    --------
    model_based_study : Keeps the sample, and draws new responses.

    References
    ----------
    Rao, J. N. K. and Molina, I. (2015). *Small Area Estimation*, 2nd edition. Wiley.

    Examples
    --------
    >>> from sklearn_sae import UnifiedRegressor
    >>> from sklearn_sae.datasets import load_schools
    >>> study = design_based_study(
    ...     {"U": UnifiedRegressor()}, load_schools().census, covariates=["pct_meals"],
    ...     response="api_2000", area="county", size=200, n_replicates=10, random_state=0,
    ... )
    >>> len(study)
    57
    """
    check_count("n_replicates", n_replicates, 2)
    study = Study.of(estimators, census, covariates, area, cluster, strata)
    if (size is None) == (sampler is None):
        raise ValueError(
            "Describe the sample by size (with strata, if any) or by sampler, and not by both."
        )
    y = read_vector(
        column(census, response, "census"), f"Column {response!r} of census", len(census)
    )
    truth = np.bincount(study.sizes.index.get_indexer(census[area]), y) / study.sizes.to_numpy()
    draw = (
        partial(
            draw_sample,
            census,
            size,
            strata=strata,
            cluster=cluster,
            units_per_cluster=units_per_cluster,
        )
        if sampler is None
        else partial(sampler, census)
    )
    block = partial(_design_block, study, draw, response, truth)
    return study.run(block, block_sizes(n_replicates, _SLOW_BLOCK), n_jobs, random_state, verbose)
