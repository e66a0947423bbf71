"""Cell matrices of a macro element, with the bubbles eliminated."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from equilibrate.estimation.lifting import lanes
from equilibrate.estimation.lifting.lanes import LANES, PANEL, triangle
from equilibrate.estimation.lifting.spaces import Space
from equilibrate.kernels.jit import constant, count, inlined, kernel, step
from equilibrate.kernels.simd import add_product, load, splat, store


class CellSystems(NamedTuple):
    """Quadratic forms and conditions in physical nodal values, for each of several loads."""

    matrices: ndarray  # (cell, entry); (i, j) with i <= j is entry `triangle(j) + i`
    gradients: ndarray  # (cell, load, value)
    balance: ndarray  # (cell, condition, value)
    demands: ndarray  # (cell, load, condition)


class _Tables(NamedTuple):
    """For some fields of the macro element, bubbles first; in `lanes.panels`."""

    matrix: ndarray  # from a metric's upper triangle to their energy products
    gradient: ndarray  # from a field to its products with them
    components: int
    bubbles: int
    size: int


class _Work(NamedTuple):
    """(entry, lane), but for `columns`."""

    columns: ndarray
    metric: ndarray
    offsets: ndarray
    weighted: ndarray
    matrix: ndarray
    inverse: ndarray
    factors: ndarray
    maps: ndarray
    half: ndarray
    result: ndarray


class Condenser:
    """A cell's matrix is linear in its metric, so it is a product with reference tables."""

    def __init__(self, space: Space, dim: int) -> None:
        self.space, self.dim = space, dim
        self._whole = self._tabulate(np.vstack([space.from_bubbles, space.from_nodes]))
        self._inner = self._tabulate(space.from_bubbles)

    def _tabulate(self, fields: ndarray) -> _Tables:
        components, size = self.space.components, len(fields)
        parts = fields.reshape(size, components, -1).swapaxes(0, 1)
        b, a = np.tril_indices(components)
        products = parts[a] @ parts[b].swapaxes(1, 2)
        products += (a != b)[:, None, None] * products.swapaxes(1, 2)
        matrix, gradient = lanes.panels(products[:, *np.tril_indices(size)]), lanes.panels(fields.T)
        return _Tables(matrix, gradient, components, len(self.space.from_bubbles), size)

    def _work(self, size: int, offsets: ndarray) -> _Work:
        loads, width = offsets.shape[1:]
        columns = np.concatenate([[0], np.cumsum([*range(1, size + 1), *[size] * loads])])
        small, entries = max(size, self.dim**2, self.space.components**2), columns[-1] + PANEL
        lengths = (small, loads * width, width, entries, small, small, small, small, entries)
        return _Work(columns[:-1], *(np.empty((length, LANES)) for length in lengths))

    def _upper(self, metric: ndarray) -> ndarray:
        return np.ascontiguousarray(metric[:, *np.tril_indices(self.space.components)])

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
            offsets: (cell, load, field).
            demands: (cell, load, condition).
            room: Storage for the matrices.
        """
        (cells, loads), values = offsets.shape[:2], len(self.space.from_nodes)
        gradients = np.empty((cells, loads * values))
        _condense(
            constant(self.dim),
            self._whole,
            self._upper(metric),
            offsets.reshape(cells, -1),
            np.ascontiguousarray(to_reference).reshape(cells, -1),
            self._work(self._whole.size, offsets),
            room[:cells],
            gradients,
        )
        balance = self.space.balance.reshape(-1, self.dim) @ to_reference
        return CellSystems(
            room[:cells],
            gradients.reshape(cells, loads, values),
            balance.reshape(cells, -1, values),
            np.ascontiguousarray(demands),
        )

    def best_bubbles(self, metric: ndarray, fields: ndarray) -> ndarray:
        """For several fields on each cell, (cell, load, field): (cell, load, bubble)."""
        cells, loads = fields.shape[:2]
        bubbles, work = (
            np.empty((cells, loads * self._inner.size)),
            self._work(self._inner.size, fields),
        )
        _solve_bubbles(self._inner, self._upper(metric), fields.reshape(cells, -1), work, bubbles)
        return bubbles.reshape(cells, loads, -1)


@kernel
def _condense(
    dimension: Any,
    tables: _Tables,
    metrics: ndarray,
    offsets: ndarray,
    maps: ndarray,
    work: _Work,
    matrices: ndarray,
    gradients: ndarray,
) -> None:
    for first in range(0, len(metrics), LANES):
        _eliminate_bubbles(tables, metrics, offsets, first, work)
        lanes.gather(maps, first, work.maps)
        _turn_matrix(dimension, tables, work)
        lanes.scatter(work.result, first, matrices)
        _turn_gradients(dimension, tables, work)
        lanes.scatter(work.result, first, gradients)


@kernel
def _solve_bubbles(
    tables: _Tables, metrics: ndarray, fields: ndarray, work: _Work, bubbles: ndarray
) -> None:
    for first in range(0, len(metrics), LANES):
        _eliminate_bubbles(tables, metrics, fields, first, work)
        lanes.substitute(work.matrix, work.columns, tables.size, work.inverse, work.result)
        lanes.scatter(work.result, first, bubbles)


@step
def _eliminate_bubbles(
    tables: _Tables, metrics: ndarray, offsets: ndarray, first: int, work: _Work
) -> None:
    """Fill `work.matrix` with the energy and the offsets' gradients, and eliminate."""
    lanes.gather(metrics, first, work.metric)
    lanes.gather(offsets, first, work.offsets)
    lanes.product(tables.matrix, work.metric, 0, work.matrix, 0)
    width = len(work.weighted)
    modes = width // tables.components
    for side in range(len(work.columns) - tables.size):
        for a in range(tables.components):
            for m in range(modes):
                store(work.weighted, LANES * (a * modes + m), splat(0.0))
            for b in range(tables.components):
                weight = load(work.metric, LANES * (triangle(max(a, b)) + min(a, b)))
                for m in range(modes):
                    at = LANES * (a * modes + m)
                    offset = load(work.offsets, LANES * (side * width + b * modes + m))
                    store(work.weighted, at, add_product(load(work.weighted, at), weight, offset))
        at = work.columns[tables.size + side]
        lanes.product(tables.gradient, work.weighted, 0, work.matrix, at)
    lanes.eliminate(
        work.matrix, work.columns, tables.bubbles, tables.size, work.inverse, work.factors
    )


@inlined
def _turned(dim: int, maps: ndarray, i: int, source: ndarray, start: int, stride: int) -> Any:
    """Component i, in physical directions, of the reference vector that begins at `start`."""
    total = splat(0.0)
    for a in range(dim):
        part = load(source, LANES * (start + a * stride))
        total = add_product(total, load(maps, LANES * (a * dim + i)), part)
    return total


@step
def _turn_matrix(dimension: Any, tables: _Tables, work: _Work) -> None:
    """Each pair of nodes' block in physical directions: its rows first, then its columns."""
    dim, skip, matrix = count(dimension), tables.bubbles, work.matrix
    for column in range(skip, tables.size, dim):
        for row in range(skip, column + 1, dim):
            for b in range(dim):
                for a in range(dim):
                    low, high = min(row + a, column + b), max(row + a, column + b)
                    store(work.factors, LANES * a, load(matrix, LANES * (triangle(high) + low)))
                for i in range(dim):
                    turned = _turned(dim, work.maps, i, work.factors, 0, 1)
                    store(work.half, LANES * (b * dim + i), turned)
            for j in range(dim):
                top = triangle(column - skip + j) + row - skip
                for i in range(dim):
                    if row + i <= column + j:
                        turned = _turned(dim, work.maps, j, work.half, i, dim)
                        store(work.result, LANES * (top + i), turned)


@step
def _turn_gradients(dimension: Any, tables: _Tables, work: _Work) -> None:
    dim, values = count(dimension), tables.size - tables.bubbles
    for side in range(len(work.columns) - tables.size):
        top = work.columns[tables.size + side] + tables.bubbles
        for row in range(0, values, dim):
            for i in range(dim):
                turned = _turned(dim, work.maps, i, work.matrix, top + row, 1)
                store(work.result, LANES * (side * values + row + i), turned)
