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
    modes: int  # coefficients of one component
    bubbles: int
    size: int


class _Work(NamedTuple):
    """(entry, lane), but for `columns`."""

    columns: ndarray
    root: ndarray
    metric: ndarray
    offsets: ndarray
    field: ndarray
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
        self._bubbles = lanes.panels(space.from_bubbles)

    def _tabulate(self, fields: ndarray) -> _Tables:
        components, size = self.space.components, len(fields)
        parts = fields.reshape(size, components, -1).swapaxes(0, 1)
        b, a = np.tril_indices(components)
        products = parts[a] @ parts[b].swapaxes(1, 2)
        products += (a != b)[:, None, None] * products.swapaxes(1, 2)
        matrix, gradient = lanes.panels(products[:, *np.tril_indices(size)]), lanes.panels(fields.T)
        return _Tables(
            matrix, gradient, components, parts.shape[2], len(self.space.from_bubbles), size
        )

    def _work(self, size: int, root: ndarray, offsets: ndarray) -> _Work:
        loads, width = offsets.shape[1:]
        columns = np.concatenate([[0], np.cumsum([*range(1, size + 1), *[size] * loads])])
        # One length that serves all; what is not touched costs nothing.
        length = max(columns[-1], loads * width, root[0].size, self.space.components**2) + PANEL
        return _Work(columns[:-1], *np.empty((len(_Work._fields) - 1, length, LANES)))

    def systems(
        self,
        root: ndarray,
        to_reference: ndarray,
        offsets: ndarray,
        demands: ndarray,
        room: ndarray,
    ) -> CellSystems:
        """Minimise |root (offset + field)|^2 over the bubbles.

        Args:
            root: (cell, part, component).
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
            *map(_flat, (root, offsets, to_reference)),
            self._work(self._whole.size, root, offsets),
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

    def relaxed(self, root: ndarray, fields: ndarray) -> tuple[ndarray, ndarray]:
        """Add the best bubbles to several fields on each cell, given as (cell, load, field).

        Returns:
            The bubbles (cell, load, bubble), and the sums' energy products (cell, load, load).
        """
        cells, loads = fields.shape[:2]
        bubbles, gram = np.empty((cells, loads * self._inner.size)), np.empty((cells, loads**2))
        work = self._work(self._inner.size, root, fields)
        _relax(self._inner, self._bubbles, _flat(root), _flat(fields), work, bubbles, gram)
        return bubbles.reshape(cells, loads, -1), gram.reshape(cells, loads, loads)


def _flat(array: ndarray) -> ndarray:
    return np.ascontiguousarray(array).reshape(len(array), -1)


@kernel
def _condense(
    dimension: Any,
    tables: _Tables,
    roots: ndarray,
    offsets: ndarray,
    maps: ndarray,
    work: _Work,
    matrices: ndarray,
    gradients: ndarray,
) -> None:
    for first in range(0, len(roots), LANES):
        _eliminate_bubbles(tables, roots, offsets, first, work)
        lanes.gather(maps, first, work.maps)
        _turn_matrix(dimension, tables, work)
        lanes.scatter(work.result, first, matrices)
        _turn_gradients(dimension, tables, work)
        lanes.scatter(work.result, first, gradients)


@kernel
def _relax(
    tables: _Tables,
    from_bubbles: ndarray,
    roots: ndarray,
    fields: ndarray,
    work: _Work,
    bubbles: ndarray,
    gram: ndarray,
) -> None:
    loads, parts = len(work.columns) - tables.size, roots.shape[1] // tables.components
    width, length = tables.components * tables.modes, parts * tables.modes
    for first in range(0, len(roots), LANES):
        _eliminate_bubbles(tables, roots, fields, first, work)
        lanes.substitute(work.matrix, work.columns, tables.size, work.inverse, work.result)
        lanes.scatter(work.result, first, bubbles)
        for side in range(loads):
            lanes.product(from_bubbles, work.result, side * tables.size, work.field, 0)
            for entry in range(width):
                offset = load(work.offsets, LANES * (side * width + entry))
                total = add_product(load(work.field, LANES * entry), offset, splat(1.0))
                store(work.field, LANES * entry, total)
            _mix(tables, work.root, parts, work.field, 0, work.weighted, side * length)
            for other in range(side + 1):
                energy = lanes.inner(work.weighted, side * length, other * length, length, 1)
                store(work.half, LANES * (side * loads + other), energy)
                store(work.half, LANES * (other * loads + side), energy)
        lanes.scatter(work.half, first, gram)


@step
def _mix(
    tables: _Tables, weights: ndarray, rows: int, field: ndarray, start: int, out: ndarray, at: int
) -> None:
    """A matrix (row, component) times the field (component, mode) that begins at `start`."""
    components, modes = tables.components, tables.modes
    for row in range(rows):
        target = LANES * (at + row * modes)
        for b in range(components):
            weight = load(weights, LANES * (row * components + b))
            source = LANES * (start + b * modes)
            for m in range(0, LANES * modes, LANES):
                total = load(out, target + m) if b else splat(0.0)
                store(out, target + m, add_product(total, weight, load(field, source + m)))


@step
def _eliminate_bubbles(
    tables: _Tables, roots: ndarray, offsets: ndarray, first: int, work: _Work
) -> None:
    """Fill `work.matrix` with the energy and the offsets' gradients, and eliminate."""
    components, width = tables.components, tables.components * tables.modes
    lanes.gather(roots, first, work.root)
    lanes.gather(offsets, first, work.offsets)
    for b in range(components):
        for a in range(b + 1):
            entry = lanes.inner(work.root, a, b, roots.shape[1] // components, components)
            store(work.half, LANES * (triangle(b) + a), entry)
            store(work.metric, LANES * (a * components + b), entry)
            store(work.metric, LANES * (b * components + a), entry)
    lanes.product(tables.matrix, work.half, 0, work.matrix, 0)
    for side in range(len(work.columns) - tables.size):
        _mix(tables, work.metric, components, work.offsets, side * width, work.field, 0)
        lanes.product(tables.gradient, work.field, 0, work.matrix, work.columns[tables.size + side])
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
