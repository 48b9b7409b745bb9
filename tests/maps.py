"""Made-up maps, and data drawn on them."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import Delaunay


def make_map(n_areas, rng, pieces=1, islands=0):
    """Return the 0/1 matrix of random points' natural neighbours, in a shuffled order."""
    names, ends = rng.permutation(n_areas), []
    for piece in np.array_split(names[islands:], pieces):
        points = rng.random((len(piece), 2))
        corners = Delaunay(points).simplices
        sides = np.vstack([corners[:, [0, 1]], corners[:, [1, 2]], corners[:, [2, 0]]])
        length = np.linalg.norm(points[sides[:, 0]] - points[sides[:, 1]], axis=1)
        ends.append(piece[sides[length < 4 / np.sqrt(len(piece))]])  # Not along the hull.
    start, end = np.vstack(ends).T.astype(np.int32)
    links = sparse.csr_array((np.ones(len(start)), (start, end)), shape=(n_areas, n_areas))
    return sparse.csr_array((links + links.T > 0).astype(float))


def as_pairs(links):
    """List every link, and every area with itself so that islands are mentioned."""
    start, end = (links + sparse.identity(links.shape[0])).nonzero()
    return pd.DataFrame({"area": start, "neighbor": end})


def draw_effects(links, rho, rng):
    """Draw u = ρWu + ε with standard normal shocks."""
    weights = sparse.diags(1 / np.maximum(links.sum(axis=1), 1)) @ links
    shocks = rng.normal(size=links.shape[0])
    return spsolve(sparse.csc_matrix(sparse.identity(len(shocks)) - rho * weights), shocks)


def draw_table(
    links, rng, rho=0.8, periods=1, period_variance=0.0, phi=0.0, missing=0.0, noise=1.0
):
    """Draw a row for each area and period: y is truth plus noise, or missing."""
    n_areas = links.shape[0]
    wander = np.sqrt(period_variance) * rng.normal(size=(n_areas, periods))
    wander[:, 0] /= np.sqrt(1 - phi**2)
    for t in range(1, periods):
        wander[:, t] += phi * wander[:, t - 1]
    n = n_areas * periods
    x, variance = rng.normal(size=n), noise * rng.uniform(0.5, 3.0, size=n)
    truth = 20 + x + (draw_effects(links, rho, rng)[:, None] + wander).ravel()
    y = truth + np.sqrt(variance) * rng.normal(size=n)
    gone = rng.random(n) < missing
    y[gone] = variance[gone] = np.nan
    area, period = np.divmod(np.arange(n), periods)
    columns = {"area": area, "period": 2010 + period, "x": x, "y": y, "variance": variance}
    return pd.DataFrame(columns | {"truth": truth})


FIVE_YEARS = [0.8, 0.6, 0.4, 0.2]


def with_averaged_errors(rows, rng, years=5):
    """Redraw y, with errors that are moving averages of independent yearly ones."""
    area, period = (rows[name].to_numpy() - rows[name].min() for name in ("area", "period"))
    yearly = rng.normal(size=(area.max() + 1, period.max() + years))
    error = sum(yearly[area, period + k] for k in range(years)) / np.sqrt(years)
    return rows.assign(y=rows["truth"] + np.sqrt(rows["variance"]) * error)
