"""How the sample was drawn, as arrays: ``K`` clusters, ``P`` sampling units and ``H`` strata.

The sampling units are the ultimate clusters of Hansen, Hurwitz and Madow (1953).
"""

from __future__ import annotations

from dataclasses import dataclass

from .arrays import Floats, Groups, Ints


@dataclass(frozen=True)
class Design:
    """Clusters and strata. Units are sorted by area, and by cluster within it.

    A primary sampling unit that spans areas is one cluster in each of them.
    """

    clusters: Groups  # the units of each of the K clusters
    by_area: Groups  # the clusters of each of the D sampled areas
    psu: Ints  # (K,) the primary sampling unit of each cluster
    stratum: Ints  # (P,) the stratum of each primary sampling unit
    stratum_size: Ints  # (H,) the sampling units drawn in each, with those of weight zero
    fraction: Floats  # (H,) their share of all the stratum's; 0 if drawn with replacement
    clustered: bool  # False if only strata were given, so that every unit is a cluster
    share: Floats  # (K,) each cluster's share of its area's population; zeros if unknown
    share_squares: Floats  # (A,) summed squared shares of all an area's clusters, sampled or not


@dataclass(frozen=True)
class ReplicateWeights:
    """Replicate weights, which stand in for clusters and strata."""

    weights: Floats  # (R, n) full weights, in the units' order
    scale: Floats  # (R,)
