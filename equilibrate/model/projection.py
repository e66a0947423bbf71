"""L2 projection of data onto polynomials on each cell or facet.

Data that are not known to be polynomials are integrated adaptively. Each simplex is cut into
pieces that are small against the body, two rules are applied to each piece, and the pieces on
which they disagree are cut again. All decisions rest on coordinates and on global counts, so
neither the partition nor the numbering affects the result.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from equilibrate.model import geometry, polynomials
from equilibrate.model.sampling import Simplices
from equilibrate.parallel import collective_errors

# The values f8[d, n, q] on simplices, each part of the given item, at reference points.
Sampler = Callable[[Simplices, np.ndarray, np.ndarray], np.ndarray]

# Points evaluated at once; the arrays then stay in the cache.
_CHUNK_POINTS = 2**15
# Above this degree one exact rule costs more than adaptive integration.
_HIGHEST_EXACT_DEGREE = 12
# The orders of the two rules, beyond twice the degree of the projection.
_EXTRA_ORDERS = (4, 7)
# Pieces across the body before any value is looked at, by their dimension. Quadrature points
# then lie about 1/3000, 1/250 and 1/50 of the body apart, and narrower peaks may be missed.
_PIECES_ACROSS = {1: 200, 2: 24, 3: 6}
# A piece is done if the rules differ by this, in its effect on its item and relative to the
# largest root mean square of the data. The finer rule, which is kept, is then at round-off.
_AGREEMENT = 1e-11
# The most points, on all ranks together, that cuts may add: data with jumps never converge.
_POINT_BUDGET = 2**23
_DEEPEST_CUT = 40
# A piece is not cut below this many rounding errors of its coordinates, so that no point
# falls on a singularity at its corner.
_SMALLEST_PIECE = 1e3 * geometry.COORDINATE_NOISE
# Coefficients this far below the data's root mean square are the noise of the quadrature.
_ROUND_OFF = 2e-13


class Projection(NamedTuple):
    """Data f on cells or facets, as polynomials and what is left over.

    Attributes:
        degree: The polynomial degree, the same on all ranks.
        coefficients: f8[items, d, n(degree)], in Basix's orthonormal basis.
        remainder: f8[items, d, d], the physical integral of R R^T with R = f - projection.
        uncertainty: f8[items], the L2 norm of the difference between the last two rules'
            projections; summed over the pieces of an item, so that nothing cancels.
    """

    degree: int
    coefficients: np.ndarray
    remainder: np.ndarray
    uncertainty: np.ndarray


class _Moments(NamedTuple):
    """A projection on the reference simplex, and the norm of the two rules' difference."""

    coefficients: np.ndarray
    remainder: np.ndarray
    difference: np.ndarray


class _Level(NamedTuple):
    """Pieces of one depth: the item of each, and how many more cuts it gets unseen."""

    pieces: Simplices
    item: np.ndarray
    cuts_due: np.ndarray


def exact_projection(degree: int, coefficients: np.ndarray) -> Projection:
    """The projection of data that are the given polynomials."""
    items, dim, _ = coefficients.shape
    return Projection(degree, coefficients, np.zeros((items, dim, dim)), np.zeros(items))


def project(
    comm: MPI.Comm,
    sampler: Sampler,
    simplices: Simplices,
    known_degree: int | None,
    highest_degree: int,
    extent: float,
) -> Projection:
    """Project data of a known or unknown degree onto at most `highest_degree`. Collective."""
    if known_degree is None or known_degree > max(highest_degree, _HIGHEST_EXACT_DEGREE):
        moments = _in_coordinate_order(comm, sampler, simplices, highest_degree, extent)
        if (degree := _apparent_degree(comm, moments, simplices, highest_degree)) is not None:
            count = polynomials.polynomial_count(simplices.corners.shape[1] - 1, degree)
            return exact_projection(degree, moments.coefficients[:, :, :count].copy())
    else:
        degree = min(known_degree, highest_degree)
        items = np.arange(len(simplices.cell))
        with collective_errors(comm):
            coefficients, remainder = _apply_rule(
                sampler, simplices, items, degree, 2 * known_degree
            )
        if degree == known_degree:
            return exact_projection(degree, coefficients)
        moments = _Moments(coefficients, remainder, np.zeros(len(items)))
    size = geometry.measure_ratios(simplices.corners)
    return Projection(
        highest_degree,
        moments.coefficients,
        moments.remainder * size[:, None, None],
        moments.difference * np.sqrt(size),
    )


def _apply_rule(
    sampler: Sampler, pieces: Simplices, items: np.ndarray, degree: int, order: int
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients f8[n, d, n(degree)] and reference remainders f8[n, d, d] by one rule."""
    count, vertices, dim = pieces.corners.shape
    points, weights = polynomials.quadrature(vertices - 1, order)
    basis = polynomials.tabulate(vertices - 1, degree, points)
    coefficients, remainder = np.empty((count, dim, len(basis))), np.empty((count, dim, dim))
    step = max(1, _CHUNK_POINTS // len(points))
    for start in range(0, count, step):
        rows = slice(start, start + step)
        values = sampler(pieces.take(rows), items[rows], points)
        projected = values @ (basis * weights).T
        rest = (values - projected @ basis).transpose(1, 0, 2)
        coefficients[rows] = projected.transpose(1, 0, 2)
        remainder[rows] = (rest * weights) @ rest.transpose(0, 2, 1)
    return coefficients, remainder


def _in_coordinate_order(
    comm: MPI.Comm, sampler: Sampler, simplices: Simplices, degree: int, extent: float
) -> _Moments:
    """Integrate with the corners sorted, since the rules are not symmetric, and sort back."""
    order = geometry.coordinate_order(simplices.corners)
    corners = np.take_along_axis(simplices.corners, order[:, :, None], axis=1)
    moments = _adaptive(comm, sampler, simplices._replace(corners=corners), degree, extent)
    vertices = order.shape[1]
    kinds = order @ vertices ** np.arange(vertices)
    for kind in np.unique(kinds):
        rows = np.flatnonzero(kinds == kind)
        change = polynomials.restriction(degree, np.eye(vertices)[np.argsort(order[rows[0]])])
        moments.coefficients[rows] = moments.coefficients[rows] @ change
    return moments


def _adaptive(
    comm: MPI.Comm, sampler: Sampler, simplices: Simplices, degree: int, extent: float
) -> _Moments:
    dim = simplices.corners.shape[1] - 1
    points = sum(len(polynomials.quadrature(dim, 2 * degree + n)[1]) for n in _EXTRA_ORDERS)
    budget = _POINT_BUDGET // (points * 2**dim)
    across = _PIECES_ACROSS[dim] * geometry.diameters(simplices.corners) / extent
    cuts_due = np.ceil(np.log2(np.maximum(across, 1))).astype(np.int64)
    while comm.allreduce(int(np.sum(2 ** (dim * cuts_due) - 1))) > budget * 2**dim:
        cuts_due = np.maximum(cuts_due - 1, 0)

    level = _Level(simplices, np.arange(len(cuts_due)), cuts_due)
    history, scale = [], 0.0
    for depth in range(_DEEPEST_CUT + 1):
        with collective_errors(comm):
            moments = _apply_both_rules(sampler, level, degree)
        share = 0.5 ** (dim * depth)
        largest = np.sqrt(share) * _magnitudes(moments).max(initial=0)
        scale = max(scale, comm.allreduce(largest, MPI.MAX))
        errors = share * moments.difference * _can_be_cut(level.pieces.corners)
        chosen, spent = _worst(comm, errors, _AGREEMENT * scale, budget // 2)
        budget -= spent
        cut = np.flatnonzero((chosen | (level.cuts_due > 0)) & (depth < _DEEPEST_CUT))
        if depth:
            # On average, n orthonormal polynomials weigh a small piece's error sqrt(n) times.
            moments.difference[:] *= np.sqrt(moments.coefficients.shape[2])
        history.append((moments, cut))
        if comm.allreduce(len(cut)) == 0:
            break
        level = _cut(level, cut)

    moments, _ = history.pop()
    for coarser, cut in reversed(history):
        for whole, merged in zip(coarser, _merge(moments, dim, degree), strict=True):
            whole[cut] = merged
        moments = coarser
    return moments


def _apply_both_rules(sampler: Sampler, level: _Level, degree: int) -> _Moments:
    """The moments of a level's pieces; zero on those that are cut anyway."""
    rows = np.flatnonzero(level.cuts_due <= 0)
    pieces, items = level.pieces.take(rows), level.item[rows]
    (coarse, _), (fine, remainder) = (
        _apply_rule(sampler, pieces, items, degree, 2 * degree + extra) for extra in _EXTRA_ORDERS
    )
    found = _Moments(fine, remainder, _norms(fine - coarse))
    if len(rows) == len(level.item):
        return found
    moments = _Moments(*(np.zeros((len(level.item), *part.shape[1:])) for part in found))
    for whole, part in zip(moments, found, strict=True):
        whole[rows] = part
    return moments


def _can_be_cut(corners: np.ndarray) -> np.ndarray:
    return geometry.diameters(corners) > _SMALLEST_PIECE * np.linalg.norm(corners[:, 0], axis=1)


def _worst(
    comm: MPI.Comm, errors: np.ndarray, tolerance: float, limit: int
) -> tuple[np.ndarray, int]:
    """The errors above the tolerance, doubled until at most `limit` are; and their number."""
    if tolerance == 0:
        return np.zeros(len(errors), dtype=bool), 0
    classes = 64
    excess = np.clip(np.frexp(errors / tolerance)[1], 0, classes - 1)
    at_least = np.cumsum(comm.allreduce(np.bincount(excess, minlength=classes + 1))[::-1])[::-1]
    lowest = 1 + int(np.argmax(at_least[1:] <= limit))
    return excess >= lowest, int(at_least[lowest])


def _cut(level: _Level, rows: np.ndarray) -> _Level:
    corners = level.pieces.corners[rows]
    parts = polynomials.halves(corners.shape[1] - 1)
    parents = np.repeat(rows, len(parts))
    children = np.einsum("pvw,nwi->npvi", parts, corners).reshape(-1, *corners.shape[1:])
    pieces = level.pieces.take(parents)._replace(corners=children)
    return _Level(pieces, level.item[parents], level.cuts_due[parents] - 1)


def _merge(parts: _Moments, dim: int, degree: int) -> _Moments:
    """The moments of pieces from those of their 2^t parts."""
    restrict = polynomials.restrictions_to_halves(dim, degree)
    coefficients, remainder, difference = (
        part.reshape(-1, len(restrict), *part.shape[1:]) for part in parts
    )
    merged = (coefficients @ restrict.transpose(0, 2, 1)).mean(axis=1)
    lost = coefficients - merged[:, None] @ restrict
    return _Moments(
        merged,
        (remainder + lost @ lost.transpose(0, 1, 3, 2)).mean(axis=1),
        difference.mean(axis=1),
    )


def _apparent_degree(
    comm: MPI.Comm, moments: _Moments, simplices: Simplices, highest: int
) -> int | None:
    """The degree of data that are polynomials to round-off on every simplex, else None."""
    noise = _ROUND_OFF * comm.allreduce(_magnitudes(moments).max(initial=0), MPI.MAX)
    rest = np.sqrt(np.einsum("nii->n", moments.remainder)) + moments.difference
    if comm.allreduce(rest.max(initial=0), MPI.MAX) > noise:
        return None
    dim = simplices.corners.shape[1] - 1
    counts = (polynomials.polynomial_count(dim, degree) for degree in range(highest + 1))
    tails = (_norms(moments.coefficients[:, :, count:]).max(initial=0) for count in counts)
    return comm.allreduce(next(n for n, tail in enumerate(tails) if tail <= noise), MPI.MAX)


def _norms(coefficients: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("nij,nij->n", coefficients, coefficients))


def _magnitudes(moments: _Moments) -> np.ndarray:
    """The L2 norm of the data on the reference simplex."""
    return np.sqrt(_norms(moments.coefficients) ** 2 + np.einsum("nii->n", moments.remainder))
