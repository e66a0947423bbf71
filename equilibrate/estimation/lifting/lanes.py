"""Small dense algebra on four cells at once, one in each lane of a vector.

Arrays are (entry, lane). A symmetric matrix is stored by columns down to the diagonal, and its
right-hand sides follow as further columns: entry (i, j) is `matrix[columns[j] + i]`.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy import ndarray

from equilibrate.kernels.jit import inlined, step
from equilibrate.kernels.simd import add_outer, add_product, load, splat, store, times
from equilibrate.kernels.skyline import DEPENDENT

LANES = 4
# `product` keeps this many sums in registers, and may write that far past its last entry.
PANEL = 8


def panels(table: ndarray) -> ndarray:
    """A table (source, target) in the order in which `product` reads it."""
    table = np.pad(table, [(0, 0), (0, -table.shape[1] % PANEL)])
    return np.ascontiguousarray(table.reshape(len(table), -1, PANEL).swapaxes(0, 1))


@inlined
def triangle(column: int) -> int:
    """The number of entries before a column of a symmetric matrix."""
    return column * (column + 1) >> 1


@inlined
def inner(array: ndarray, i: int, j: int, length: int, stride: int) -> Any:
    """The scalar product of the entries from i on with those from j on."""
    total = splat(0.0)
    for s in range(length):
        left, right = load(array, LANES * (i + s * stride)), load(array, LANES * (j + s * stride))
        total = add_product(total, left, right)
    return total


@step
def gather(source: ndarray, first: int, target: ndarray) -> None:
    """Put the rows of (cell, entry) from `first` on into the lanes; the last one fills up."""
    for lane in range(LANES):
        cell = np.uint64(min(first + lane, len(source) - 1))
        for entry in range(source.shape[1]):
            target[entry, lane] = source[cell, entry]


@step
def scatter(source: ndarray, first: int, target: ndarray) -> None:
    """The inverse of `gather`."""
    for lane in range(min(LANES, len(target) - first)):
        for entry in range(target.shape[1]):
            target[np.uint64(first + lane), entry] = source[entry, lane]


@step
def product(table: ndarray, source: ndarray, start: int, target: ndarray, at: int) -> None:
    """Apply `panels(table)` to the entries from `start` on, and store them from `at` on."""
    for p in range(len(table)):
        low = high = (splat(0.0), splat(0.0), splat(0.0), splat(0.0))
        for k in range(table.shape[1]):
            vector, w = load(source, LANES * (start + k)), table[p, k]
            low = add_outer(low, (splat(w[0]), splat(w[1]), splat(w[2]), splat(w[3])), vector)
            high = add_outer(high, (splat(w[4]), splat(w[5]), splat(w[6]), splat(w[7])), vector)
        for e in range(4):
            store(target, LANES * (at + PANEL * p + e), low[e])
            store(target, LANES * (at + PANEL * p + e + 4), high[e])


@step
def eliminate(
    matrix: ndarray, columns: ndarray, pivots: int, size: int, inverse: ndarray, factors: ndarray
) -> None:
    """Eliminate the first `pivots` rows of a definite matrix, and leave the Schur complement."""
    for i in range(size):
        stop, diagonal = min(i, pivots), np.uint64(columns[i] + i)
        for p in range(stop):
            factor = times(load(matrix, LANES * (columns[i] + p)), load(inverse, LANES * p))
            store(factors, LANES * p, times(factor, splat(-1.0)))
        store(factors, LANES * stop, load(matrix, LANES * (columns[i] + i)))
        for j in range(i, len(columns)):
            top = LANES * columns[np.uint64(j)]
            total = load(matrix, top + LANES * i)
            for p in range(0, LANES * stop, LANES):
                total = add_product(total, load(factors, p), load(matrix, top + p))
            store(matrix, top + LANES * i, total)
        for lane in range(LANES if i < pivots else 0):
            pivot = matrix[diagonal, lane]
            inverse[i, lane] = 1 / pivot if pivot > DEPENDENT * factors[stop, lane] else 0.0


@step
def substitute(
    matrix: ndarray, columns: ndarray, size: int, inverse: ndarray, out: ndarray
) -> None:
    """After a full elimination: minus the solution for each right-hand side, one after another."""
    for side in range(len(columns) - size):
        for i in range(size - 1, -1, -1):
            total = load(matrix, LANES * (columns[size + side] + i))
            for j in range(i + 1, size):
                known = load(out, LANES * (side * size + j))
                total = add_product(total, load(matrix, LANES * (columns[j] + i)), known)
            total = times(total, times(load(inverse, LANES * i), splat(-1.0)))
            store(out, LANES * (side * size + i), total)
