"""Finite element eigenvalues on a few simplices, with no code of the package.

They are Rayleigh quotients of conforming fields, so they lie below the true constants.
"""

import itertools
from typing import NamedTuple

import basix
import numpy as np
import scipy.linalg

CELLS = {1: basix.CellType.interval, 2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}


def rule(dim, degree):
    """Barycentric points, and weights that sum to one."""
    points, weights = basix.make_quadrature(CELLS[dim], degree, basix.QuadratureType.gauss_jacobi)
    return np.column_stack([1 - points.sum(axis=1), points]), weights / weights.sum()


def measure(corners):
    edges = corners[1:] - corners[0]
    return np.prod(np.linalg.svd(edges, compute_uv=False) / np.arange(1, len(corners)))


def lagrange(dim, degree):
    return basix.create_element(
        basix.ElementFamily.P, CELLS[dim], degree, basix.LagrangeVariant.equispaced
    )


class Gradients(NamedTuple):
    values: np.ndarray  # (point, component, direction, unknown) times the root of the weight
    roots: np.ndarray  # (point,)


def gradients(points, cells, degree):
    """Of continuous vector fields. The unknowns are (component, node)."""
    dim = points.shape[1]
    element, (at, weights) = lagrange(dim, degree), rule(dim, 2 * degree - 2)
    slopes = element.tabulate(1, at[:, 1:].copy())[1:, :, :, 0]
    steps = np.rint(degree * np.column_stack([1 - element.points.sum(axis=1), element.points]))
    names = np.concatenate([steps @ np.eye(len(points))[cell] for cell in cells])
    nodes = np.unique(names, axis=0, return_inverse=True)[1].reshape(len(cells), -1)
    scalar = np.zeros((len(cells), len(at), dim, nodes.max() + 1))
    for c, corners in enumerate(points[cells]):
        inverse = np.linalg.inv(corners[1:] - corners[0])
        scalar[c][..., nodes[c]] = np.einsum("ja,aqn->qjn", inverse, slopes)
    roots = np.sqrt(np.outer([measure(corners) for corners in points[cells]], weights)).ravel()
    values = np.einsum("ik,q,qjn->qijkn", np.eye(dim), roots, np.concatenate(scalar))
    return Gradients(values.reshape(len(roots), dim, dim, -1), roots)


def unit_strain_fields(gradient):
    """Columns whose strains are orthonormal, and which span all but the rigid motions."""
    dim, unknowns = gradient.values.shape[2:]
    strain = (gradient.values + gradient.values.swapaxes(1, 2)).reshape(-1, unknowns) / 2
    sizes, vectors = scipy.linalg.eigh(strain.T @ strain)
    rigid = dim * (dim + 1) // 2
    return vectors[:, rigid:] / np.sqrt(sizes[rigid:])


def largest_square(matrix):
    return np.linalg.eigvalsh(matrix.T @ matrix)[-1]


def star_constants(points, cells, degree):
    """Lower bounds on C_K^2 and C_A^2 of a plane patch, each from its definition."""
    gradient = gradients(points, cells, degree)
    fields = gradient.values @ unit_strain_fields(gradient)
    constant = gradient.roots / np.linalg.norm(gradient.roots)

    def less_mean(values):
        return values - np.outer(constant, constant @ values)

    korn = 1 + largest_square(less_mean(fields[:, 0, 1] - fields[:, 1, 0])) / 2
    # Curls are the fields without divergence. Their deviators are orthonormal here.
    tau = np.stack([fields[:, :, 1], -fields[:, :, 0]], axis=2)
    trace = tau[:, 0, 0] + tau[:, 1, 1]
    deviator = (tau - np.einsum("ij,qn->qijn", np.eye(2), trace) / 2).reshape(-1, trace.shape[1])
    trace = less_mean(trace)
    return korn, scipy.linalg.eigvalsh(trace.T @ trace, deviator.T @ deviator)[-1]


def affine_remainders(corners, part, degree):
    """v less its best affine fit on the sub-simplex `part`, for fields v of orthonormal strain.

    Returns:
        (point, component, field), times the root of the quadrature weight.
    """
    dim = corners.shape[1]
    fields = unit_strain_fields(gradients(corners, np.arange(dim + 1)[None], degree))
    element, (at, weights) = lagrange(dim, degree), rule(len(part) - 1, 2 * degree)
    steps = np.rint(degree * np.column_stack([1 - element.points.sum(axis=1), element.points]))
    order = np.unique(steps, axis=0, return_index=True)[1]
    values = element.tabulate(0, at @ np.eye(dim + 1)[list(part), 1:])[0][:, order, 0]
    roots = np.sqrt(weights * measure(corners[list(part)]))[:, None]
    affine = np.linalg.qr(roots * at)[0]
    values = roots * values - affine @ (affine.T @ (roots * values))
    return np.einsum("qn,inf->qif", values, fields.reshape(dim, len(order), -1))


def facets(dim):
    return list(itertools.combinations(range(dim + 1), dim))
