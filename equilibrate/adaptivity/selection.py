"""Weighted quantiles of keys that are spread over the ranks."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

# Enough halvings of the keys' range to separate any two that differ by more than round-off.
_HALVINGS = 64
# No two points of a sensible mesh lie in a plane normal to this.
SKEW_DIRECTION = np.array([1.0, np.pi / 7, np.e / 11])


def thresholds(
    comm: MPI.Comm, keys: np.ndarray, weights: np.ndarray, groups: np.ndarray, targets: np.ndarray
) -> np.ndarray:
    """For each group, the least t such that its keys up to t weigh at least its target.

    Only one number for each group travels in each round of the bisection.

    Args:
        comm: The ranks that hold the keys.
        keys: f8[n].
        weights: f8[n], not negative.
        groups: i8[n], indices into `targets`.
        targets: f8[groups].
    """
    # Complex numbers sort by their real part first: one search then serves all groups.
    labelled = groups + 1j * keys
    order = np.argsort(labelled)
    labelled = labelled[order]
    running = np.concatenate([[0.0], np.cumsum(weights[order])])
    labels = np.arange(len(targets))
    before = running[np.searchsorted(groups[order], labels)]

    lowest = comm.allreduce(keys.min(initial=np.inf), MPI.MIN)
    highest = comm.allreduce(keys.max(initial=-np.inf), MPI.MAX)
    low, high = np.full(len(targets), lowest), np.full(len(targets), highest)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        weight = running[np.searchsorted(labelled, labels + 1j * middle, side="right")] - before
        enough = comm.allreduce(weight) >= targets
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return high
