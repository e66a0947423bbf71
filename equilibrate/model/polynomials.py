"""Orthonormal polynomials on the reference simplex of dimension t, and on its parts."""

from __future__ import annotations

import math
from functools import cache
from itertools import permutations, product

import basix
import numpy as np

_SIMPLEX = {1: basix.CellType.interval, 2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}


def polynomial_count(dim: int, degree: int) -> int:
    """The dimension of the polynomials of a degree."""
    return math.comb(degree + dim, dim)


@cache
def quadrature(dim: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Points f8[q, t] and weights f8[q] that integrate polynomials of the given degree."""
    points, weights = basix.make_quadrature(_SIMPLEX[dim], order)
    # The default rules of low order have points on the boundary, or negative weights.
    if order <= 4:
        rule = basix.QuadratureType.gauss_jacobi
        points, weights = basix.make_quadrature(_SIMPLEX[dim], order, rule=rule)
    return np.asarray(points), np.asarray(weights)


def tabulate(dim: int, degree: int, points: np.ndarray) -> np.ndarray:
    """The orthonormal polynomials at the points: f8[n(degree), q]."""
    kind = basix.PolynomialType.legendre
    return np.asarray(
        basix.tabulate_polynomials(kind, _SIMPLEX[dim], degree, np.ascontiguousarray(points))
    )


def restriction(degree: int, corners: np.ndarray) -> np.ndarray:
    """R such that `coefficients @ R` is the same polynomial in the basis of another simplex.

    Args:
        degree: The polynomial degree.
        corners: f8[t+1, t+1], the barycentric coordinates of that simplex's corners.
    """
    dim = len(corners) - 1
    points, weights = quadrature(dim, 2 * degree)
    mapped = corners[0, 1:] + points @ (corners[1:, 1:] - corners[0, 1:])
    return (tabulate(dim, degree, mapped) * weights) @ tabulate(dim, degree, points).T


@cache
def halves(dim: int) -> np.ndarray:
    """Freudenthal's 2^t equal parts of a simplex, barycentric: f8[2^t, t+1, t+1].

    The simplex is 1 >= y_1 >= ... >= y_t >= 0, and each part a path along the edges of a cube
    of side 1/2.
    """
    parts = []
    for start, axes in product(product((0.0, 0.5), repeat=dim), permutations(range(dim))):
        path = np.cumsum(np.vstack([start, np.eye(dim)[list(axes)] / 2]), axis=0)
        barycentric = -np.diff(path, axis=1, prepend=1.0, append=0.0)
        if (barycentric >= 0).all():
            parts.append(barycentric)
    return np.array(parts)


@cache
def restrictions_to_halves(dim: int, degree: int) -> np.ndarray:
    """The `restriction` to each of the `halves`: f8[2^t, n, n]."""
    return np.array([restriction(degree, part) for part in halves(dim)])
