"""A fixed pattern of messages between neighbouring ranks."""

from __future__ import annotations

from math import prod

import numpy as np
from mpi4py import MPI
from numpy import ndarray


class Route:
    """Carries row i of an array to rank `destinations[i]`, and answers back. Collective."""

    def __init__(self, comm: MPI.Comm, destinations: ndarray) -> None:
        self.comm = comm
        self._order = np.argsort(destinations, kind="stable")
        self.sent = np.bincount(destinations, minlength=comm.size).astype(np.int64)
        self.received = np.empty_like(self.sent)
        comm.Alltoall(self.sent, self.received)

    @property
    def sources(self) -> ndarray:
        """The rank that each received row came from."""
        return np.repeat(np.arange(self.comm.size), self.received)

    def send(self, rows: ndarray) -> ndarray:
        return self._exchange(rows[self._order], self.sent, self.received)

    def reply(self, rows: ndarray) -> ndarray:
        """Return one row for each received row; the answers stand in the order of the questions."""
        answers = self._exchange(rows, self.received, self.sent)
        ordered = np.empty_like(answers)
        ordered[self._order] = answers
        return ordered

    def _exchange(self, rows: ndarray, outgoing: ndarray, incoming: ndarray) -> ndarray:
        width = prod(rows.shape[1:])
        result = np.empty((incoming.sum(), *rows.shape[1:]), rows.dtype)
        self.comm.Alltoallv(
            [np.ascontiguousarray(rows).ravel(), outgoing * width],
            [result.ravel(), incoming * width],
        )
        return result
