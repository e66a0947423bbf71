"""A bound on the energy of the loads' part above degree k, which sigma^R does not balance.

Up to degree k + 3 a symmetric stress on each cell balances it exactly. The remainder is
orthogonal to affine functions and is bounded with the constants of the regular simplex, which
the map v -> J^T v carries to any cell. docs/guarantee.md proves them.
"""

from __future__ import annotations

from math import factorial, pi, sqrt

import numpy as np
from numpy import ndarray

from equilibrate.estimation.lifting import spaces
from equilibrate.estimation.lifting.minimise import blocks
from equilibrate.estimation.lifting.symmetry import compliance_root
from equilibrate.patches import simplex
from equilibrate.reconstruction import EquilibratedStress
from equilibrate.reconstruction.residuals import SortedLoads, resized, sorted_loads


def _regular_volume(dim: int) -> float:
    return sqrt((dim + 1) / 2**dim) / factorial(dim)


def cell_constant(dim: int) -> float:
    """|v - a|_T <= C |eps(v)|_T on the regular simplex with unit edges, for an affine a."""
    return sqrt(2 * (dim + 1) * (dim + 2) * dim * 2**dim / ((dim + 3) * (dim + 4)))


def facet_constant(dim: int) -> float:
    """|v - a|_F <= C |eps(v)|_T on the same simplex."""
    area = _regular_volume(dim - 1)
    sphere, radius = (2.0, area / 2) if dim == 2 else (2 * pi, sqrt(area / pi))
    potential = 2 * sphere * sqrt(radius)
    return sqrt(2 * (dim + 1) * (dim + 2) * 2 * potential / ((dim + 2.5) * _regular_volume(dim)))


def oscillation(stress: EquilibratedStress) -> ndarray:
    """Its square on each owned cell."""
    loads = sorted_loads(stress.solution, stress.near, stress.solution.degree + 3)
    return (_balanced_part(stress, loads) + _remainder(stress, loads)) ** 2


def _balanced_part(stress: EquilibratedStress, loads: SortedLoads) -> ndarray:
    near, fields, k = stress.near, stress.fields, stress.solution.degree
    dim, projections = near.dim, stress.solution.loads
    norms = np.zeros(near.owned_cells)
    rough_body = projections.body.degree > k
    if not rough_body and projections.traction.degree <= k:
        return norms
    degree = max(projections.body.degree + 1, projections.traction.degree)
    from_divergence, from_tractions = spaces.symmetric_extension(dim, degree)
    rough = np.arange(near.owned_cells) if rough_body else np.unique(loads.cells)
    areas = near.side_areas(loads.cells, loads.facets)
    moments = areas[:, None, None] * resized(loads.traction, simplex.modes(dim - 1, degree))
    moments[..., : simplex.modes(dim - 1, k)] = 0
    pressure = fields.pressure_weight()
    for block in blocks(len(rough), from_divergence.shape[1]):
        cells = rough[block]
        jacobians = near.jacobians(cells)
        inverses = np.linalg.inv(jacobians)
        body = resized(loads.body[cells], simplex.modes(dim, degree - 1))
        body[..., : simplex.modes(dim, k)] = 0
        tractions = np.zeros((len(cells), dim + 1, *moments.shape[1:]))
        sides = np.flatnonzero((loads.cells >= cells[0]) & (loads.cells <= cells[-1]))
        tractions[np.searchsorted(cells, loads.cells[sides]), loads.facets[sides]] = moments[sides]
        determinants = factorial(dim) * fields.volumes[cells, None, None, None]
        tractions = (inverses[:, None] @ tractions / determinants).swapaxes(2, 3)
        field = tractions.reshape(len(cells), -1) @ from_tractions
        field -= (inverses @ body).reshape(len(cells), -1) @ from_divergence
        root = compliance_root(jacobians, fields.volumes[cells], fields.mu[cells], pressure[cells])
        weighted = root @ field.reshape(len(cells), root.shape[2], -1)
        norms[cells] = np.linalg.norm(weighted, axis=(1, 2))
    return norms


def _remainder(stress: EquilibratedStress, loads: SortedLoads) -> ndarray:
    near, fields, projections = stress.near, stress.fields, stress.solution.loads
    dim = near.dim

    def pulled_back(cells: ndarray, products: ndarray) -> ndarray:
        """|J|^2 |J^-1 R| / sqrt(2 mu), with J the map from the regular simplex."""
        maps = near.jacobians(cells) @ np.linalg.inv(spaces.regular_simplex(dim))
        inverses = np.linalg.inv(maps)
        squares = np.maximum(np.einsum("cai,cij,caj->c", inverses, products, inverses), 0)
        stretch = np.linalg.eigvalsh(maps.swapaxes(1, 2) @ maps)[:, -1]
        return stretch * np.sqrt(squares / (2 * fields.mu[cells]))

    norms = np.zeros(near.owned_cells)
    cells = np.flatnonzero(np.einsum("cii->c", projections.body.remainder))
    norms[cells] = cell_constant(dim) * pulled_back(cells, projections.body.remainder[cells])
    shape = near.side_areas(loads.cells, loads.facets) / fields.volumes[loads.cells]
    shape *= _regular_volume(dim) / _regular_volume(dim - 1)
    on_sides = np.sqrt(shape) * pulled_back(loads.cells, projections.traction.remainder)
    np.add.at(norms, loads.cells, facet_constant(dim) * on_sides)
    return norms
