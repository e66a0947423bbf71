"""Cell matrices of a macro element, with the bubbles eliminated."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from equilibrate.estimation.lifting.spaces import Space
from equilibrate.kernels import skyline
from equilibrate.kernels.jit import constant, count, kernel
from equilibrate.kernels.skyline import Skyline, place

# Matrices are made in batches of this many numbers, which stay in the cache until they are used.
_BATCH = 1 << 17


class CellSystems(NamedTuple):
    """Quadratic forms and conditions in physical nodal values, for each of several loads."""

    matrices: ndarray  # (cell, value, value), upper triangle only
    gradients: ndarray  # (cell, load, value)
    balance: ndarray  # (cell, condition, value)
    demands: ndarray  # (cell, load, condition)


class Condenser:
    """A cell's matrix is linear in its metric: one product with tables in skyline layout."""

    def __init__(self, space: Space, dim: int) -> None:
        self.space, self.dim = space, dim
        bubbles = len(space.from_bubbles)
        self.pivots = bubbles + -bubbles % 4
        gap = np.zeros((self.pivots - bubbles, space.from_nodes.shape[1]))
        self.fields = np.vstack([space.from_bubbles, gap, space.from_nodes])
        size = len(self.fields)
        self.pairs = a, b = np.triu_indices(space.components)
        parts = self.fields.reshape(size, space.components, -1).swapaxes(0, 1)
        products = parts[a] @ parts[b].swapaxes(1, 2)
        products += (a != b)[:, None, None] * products.swapaxes(1, 2)
        self.bubble_tables = products[:, :bubbles, :bubbles].reshape(len(a), -1)
        self.layout = skyline.dense(size + dim + 1)
        rows, columns = np.triu_indices(size)
        self.tables = np.zeros((len(a), len(self.layout.values)))
        places = self.layout.base[columns // 8] + 8 * rows + columns % 8
        self.tables[:, places] = products[:, rows, columns]

    def systems(
        self,
        metric: ndarray,
        to_reference: ndarray,
        offsets: ndarray,
        demands: ndarray,
        room: ndarray,
    ) -> CellSystems:
        """Minimise |offset + field|^2 over the bubbles.

        Args:
            metric: (cell, component, component).
            to_reference: (cell, dim, dim) from physical to reference nodal vectors.
            offsets: (cell, load, component, coefficient).
            demands: (cell, load, condition).
            room: Storage for the matrices.
        """
        cells, loads = offsets.shape[:2]
        weighted = (metric[:, None] @ offsets).reshape(cells * loads, -1)
        gradients = (weighted @ self.fields.T).reshape(cells, loads, -1)
        balance = self.space.balance.reshape(-1, self.dim) @ to_reference
        values = len(self.space.from_nodes)
        out = CellSystems(
            room[:cells],
            np.empty((cells, loads, values)),
            balance.reshape(cells, -1, values),
            np.ascontiguousarray(demands),
        )
        weights, maps = metric[:, *self.pairs], np.ascontiguousarray(to_reference)
        batch = max(_BATCH // self.tables.shape[1], 32)
        for start in range(0, cells, batch):
            packed = weights[start : start + batch] @ self.tables
            _condense(
                constant(self.dim), packed, self.layout, self.pivots, gradients, maps, start, out
            )
        return out

    def best_bubbles(self, metric: ndarray, fields: ndarray) -> ndarray:
        """For fields (cell, field, component, coefficient): (cell, field, bubble)."""
        cells, number = fields.shape[:2]
        bubbles = len(self.space.from_bubbles)
        weighted = (metric[:, None] @ fields).reshape(cells * number, -1)
        gradients = (weighted @ self.space.from_bubbles.T).reshape(cells, number, bubbles)
        matrices = (metric[:, *self.pairs] @ self.bubble_tables).reshape(cells, bubbles, bubbles)
        return -np.linalg.solve(matrices, gradients.swapaxes(1, 2)).swapaxes(1, 2)


@kernel
def _condense(
    dimension: Any,
    packed: ndarray,
    layout: Skyline,
    pivots: int,
    gradients: ndarray,
    maps: ndarray,
    start: int,
    out: CellSystems,
) -> None:
    dim, loads, size = count(dimension), gradients.shape[1], gradients.shape[2]
    base, half = layout.base, layout.factors
    for b in range(len(packed)):
        c, values = np.uint64(start + b), packed[b]
        for load in range(loads):
            for row in range(size):
                values[place(base, row, size + load)] = gradients[c, load, row]
        matrix = Skyline(values, base, layout.first, layout.inverse, layout.factors)
        skyline.eliminate(matrix, pivots, size + loads)
        for row in range(pivots, size, dim):
            # The rows of one node turn into physical directions first, then their columns.
            for column in range(row, size + loads):
                for i in range(dim):
                    total = 0.0
                    for a in range(dim):
                        low, high = min(row + a, column), max(row + a, column)
                        total += maps[c, a, i] * values[place(base, low, high)]
                    half[np.uint64(dim * column + i)] = total
            for i in range(dim):
                target = np.uint64(row - pivots + i)
                for column in range(row, size, dim):
                    for j in range(dim):
                        total = 0.0
                        for a in range(dim):
                            total += half[np.uint64(dim * (column + a) + i)] * maps[c, a, j]
                        out.matrices[c, target, np.uint64(column - pivots + j)] = total
                for load in range(loads):
                    out.gradients[c, load, target] = half[dim * (size + load) + i]
