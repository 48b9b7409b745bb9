"""Input that is well formed, but evidently not what was meant."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._core.arrays import Floats, Groups, Ints, Mask, divide, row_blocks
from ..._utils.messages import in_areas, listing, quote, warn
from ...exceptions import ExtrapolationWarning, LabelWarning, PopulationWarning
from ..areas import Areas
from ..fit_inputs import FitInputs
from ..sample.covariates import Encoding
from ..sample.features import TRANSFORM_FIX

_TOTAL_WORDS = {"total", "totals", "grand total", "subtotal", "sum", "all", "all areas", "overall"}
_FAR_OUTSIDE = 2.0  # In lengths of the sample's range.


def check_sample_fits_population(counts: Floats | Ints, areas: Areas) -> None:
    """Refuse areas with more units in the sample than in the population."""
    size = areas.size[: areas.n_sampled]
    over = counts > size * (1 + 1e-9)
    if over.any():
        first = int(np.argmax(over))
        raise ValueError(
            f"The sample has more units than the population in {in_areas(areas.sampled[over])}: "
            f"{counts[first]:g} against {size[first]:g} in the first. population_size must count "
            "units. Without it each row of population counts as one unit, so a table of means "
            "must not repeat an area, and a table of cells needs population_size."
        )


def _names_a_total(label: Any) -> bool:
    if isinstance(label, tuple):
        return any(map(_names_a_total, label))
    return isinstance(label, str) and label.strip().casefold() in _TOTAL_WORDS


def warn_of_total_row(areas: Areas) -> Mask:
    """Warn of an area that is a spreadsheet's row of totals, by its name or by its size."""
    suspect = np.zeros(len(areas.labels), dtype=bool)
    if areas.labels.dtype.kind == "O":
        suspect[:] = list(map(_names_a_total, areas.labels.tolist()))
        # Without labels, all rows are the one area "all".
        suspect &= len(suspect) > 1
    if areas.n_sampled >= 4:
        twice = 2 * areas.size[areas.n_sampled :]
        suspect[areas.n_sampled :] |= np.isclose(twice, np.nansum(areas.size), rtol=1e-9)
    suspect &= areas.listed
    if suspect.any():
        warn(
            LabelWarning,
            f"The area {listing(areas.labels[suspect])} looks like a row of totals, but is treated "
            "as an area like any other. If it is such a row, remove it from every table.",
        )
    return suspect


def _was_scaled(column: Floats, share: Floats) -> bool:
    """Tell whether a column is the output of a standard, min-max or robust scaler."""
    if np.allclose([column.mean(), column.std()], [0, 1], rtol=0, atol=1e-6):
        return True
    if np.allclose([share @ column, share @ column**2], [0, 1], rtol=0, atol=1e-6):
        return True
    low, median, high = np.quantile(column, [0.25, 0.5, 0.75])
    robust = np.allclose([median, high - low], [0, 1], rtol=0, atol=1e-9)
    unit_range = np.allclose([column.min(), column.max()], [0, 1], rtol=0, atol=1e-9)
    return bool((robust or unit_range) and (column != column.round()).any())


def _spread(x: Floats) -> Floats:
    return np.concatenate([block.std(axis=1) for block in row_blocks(x)])


def check_population_resembles_sample(
    encoding: Encoding,
    x: Floats,
    weight: Floats,
    groups: Groups,
    sample_means: Floats,
    means: Floats,
) -> Ints:
    """Compare (q, D) means with what sampling error allows; return the columns warned of."""
    listed = ~np.isnan(means).any(axis=0)
    if not listed.any() or not len(x):
        return np.zeros(0, dtype=np.intp)
    noise = np.sqrt(groups.sum(groups.shares(weight) ** 2))[listed]
    gap = np.abs(means - sample_means)[:, listed]
    distance = np.median(gap / (0.25 + 1.5 * noise), axis=1)
    # An eighth of the rows bounds the spread from below, and that clears most columns.
    spread = _spread(x[:, : -(-x.shape[1] // 8)]) / np.sqrt(8)
    spread[distance > spread] = _spread(x[distance > spread])
    spread[(spread <= 1e-14 * np.abs(x[:, 0])) | encoding.gap_marks] = np.inf
    suspects = np.flatnonzero(distance > spread)
    if not len(suspects):
        return suspects
    for j in suspects:
        if _was_scaled(x[j], weight / weight.sum()):
            raise ValueError(
                f"Column {quote(encoding.titles[j])} of X has been scaled, but the population's "
                f"has not: its area means are near {np.median(means[j, listed]):.4g}. "
                f"{TRANSFORM_FIX} If the population holds totals, divide them by the areas' sizes."
            )
    far = np.flatnonzero(np.median(gap / (0.5 + 2 * noise), axis=1) > spread)
    if len(far):
        warn(
            PopulationWarning,
            "population is far from the sample in column "
            f"{listing([encoding.titles[j] for j in far])}: area means near "
            f"{np.median(means[far[0], listed]):.4g} against "
            f"{np.median(sample_means[far[0]]):.4g}. If it holds totals, divide them by the "
            f"areas' sizes to get means, and check that both use the same unit. {TRANSFORM_FIX}",
        )
    return far


def distance_outside(means: Floats, low: Floats, high: Floats) -> Floats:
    """Return (q, A) how far means lie beyond the sample's ranges (q,), in their lengths."""
    beyond = np.fmax(np.fmax(means - high[:, None], low[:, None] - means), 0.0)
    length = np.where(high - low > 1e-12 * np.abs(high), high - low, 0.0)
    return divide(beyond, length[:, None])


def warn_of_extrapolation(outside: Floats, titles: list[Any], areas: Areas) -> None:
    far = outside > _FAR_OUTSIDE
    if far.any():
        places = np.flatnonzero(far.any(axis=0))
        column, worst = np.unravel_index(outside.argmax(), outside.shape)
        warn(
            ExtrapolationWarning,
            f"The covariates lie far outside the sample's in {in_areas(areas.labels[places])}, in "
            f"column {listing([titles[j] for j in np.flatnonzero(far.any(axis=1))])}: "
            f"{quote(areas.labels[worst])} has a mean of {areas.means[column, worst]:.4g}. Their "
            "estimates rest on a line drawn far past the data, which the MSE does not allow for. "
            "Check these values or, if they are right, use a logarithm or cap the column.",
        )


def require_census(inputs: FitInputs, who: str) -> None:
    """Refuse area means, where what is not linear in the covariates must be averaged."""
    if inputs.area_rows or inputs.census is None or not inputs.census.one_row_each:
        return
    varies = np.flatnonzero(inputs.groups.varies(inputs.x).any(axis=1))
    if len(varies):
        raise ValueError(
            f"{who} needs a census, or cells with population_size, as population. This one has a "
            "single row of means for each area, but the sample varies within areas in column "
            f"{listing([inputs.titles[j] for j in varies])}. With means alone, use "
            "UnifiedRegressor without a learner, or an area-level model."
        )


def evidently_uncalibrated(
    x: Floats, weight: Floats, design_weight: Floats | None, groups: Groups
) -> bool:
    """Tell whether the weights cannot have been calibrated to ``x`` in every area."""
    informative = groups.varies(x).sum(axis=0) > 0
    if not informative.any():
        return False
    if (groups.counts == 1).any() or not groups.varies(weight)[informative].any():
        return True
    if design_weight is not None and not groups.varies(weight / design_weight)[informative].all():
        return True
    # Calibration gives each area weights of its own; strata share a few across areas.
    return len(np.unique(weight[groups.spread(informative)])) <= informative.sum()
