"""Strain, pressure and stress on each cell, in the orthonormal polynomials psi.

The cell is the last axis of every array, so that NumPy's inner loops are long.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from dolfinx import fem

from equilibrate.model import Problem, geometry
from equilibrate.solver.elements import moments

# Cells treated at once; the arrays then stay in the cache.
_CHUNK = 2048


class Cells(NamedTuple):
    """Some owned cells, with their geometry and material.

    Attributes:
        rows: Their local indices.
        inverse: f8[r, j, c], the derivative of reference coordinate r along x_j.
        measure: f8[c], the absolute Jacobian determinant.
        mu: f8[c].
        lmbda: f8[c].
    """

    rows: slice | np.ndarray
    inverse: np.ndarray
    measure: np.ndarray
    mu: np.ndarray
    lmbda: np.ndarray


class Fields(NamedTuple):
    """The coefficients of the strain f8[d, d, m, c] and of the pressure f8[m, c]."""

    strain: np.ndarray
    pressure: np.ndarray

    def stress(self, cells: Cells) -> np.ndarray:
        """The coefficients of 2 mu eps + p I: f8[d, d, m, c]."""
        stress = self.strain * (2 * cells.mu)
        for i in range(len(stress)):
            stress[i, i] += self.pressure
        return stress


def select_cells(problem: Problem, rows: slice | np.ndarray) -> Cells:
    """The geometry and material of the given owned cells."""
    material = problem.cell_material
    mu, lmbda = material.mu[rows], material.lmbda[rows]
    numbers = np.arange(rows.start, rows.stop) if isinstance(rows, slice) else rows
    corners = geometry.cell_corners(problem.mesh, numbers).transpose(1, 2, 0)
    edges = np.ascontiguousarray(corners[1:] - corners[0])
    if problem.dim == 2:
        cofactors = np.array([[edges[1, 1], -edges[1, 0]], [-edges[0, 1], edges[0, 0]]])
    else:
        cofactors = np.array([np.cross(edges[r - 2], edges[r - 1], axis=0) for r in range(3)])
    determinant = np.einsum("jc,jc->c", cofactors[0], edges[0])
    return Cells(rows, np.ascontiguousarray(cofactors / determinant), abs(determinant), mu, lmbda)


def cell_chunks(problem: Problem) -> Iterator[Cells]:
    """All owned cells, a few at a time."""
    count = len(problem.cell_material.mu)
    for start in range(0, count, _CHUNK):
        yield select_cells(problem, slice(start, min(start + _CHUNK, count)))


def nodal_values(function: fem.Function, cells: Cells) -> np.ndarray:
    """A function's values at the nodes of each cell: f8[a, components, c]."""
    dofmap = function.function_space.dofmap
    values = function.x.array.reshape(-1, dofmap.bs)
    return np.ascontiguousarray(values.take(dofmap.list[cells.rows].T, axis=0).transpose(0, 2, 1))


def cell_fields(cells: Cells, u: fem.Function, p: fem.Function | None, degree: int) -> Fields:
    """Strain and pressure in polynomials of the given degree; `p=None` means lambda div u."""
    values = nodal_values(u, cells)
    # Without the translation, round-off goes with the strain and not with the displacement.
    values = values - values[0]
    derivatives = moments(u.function_space.ufl_element(), degree)[1:]
    gradient = np.einsum("rjc,rmic->ijmc", cells.inverse, np.tensordot(derivatives, values, 1))
    strain = (gradient + gradient.swapaxes(0, 1)) / 2
    if p is None:
        return Fields(strain, cells.lmbda * np.trace(strain))
    expansion = moments(p.function_space.ufl_element(), degree)[0]
    return Fields(strain, expansion @ nodal_values(p, cells)[:, 0])


def nodal_forces(cells: Cells, stress: np.ndarray, element: Any) -> np.ndarray:
    """The integrals of sigma : grad v on each cell, for the basis of an element: f8[d, a, c]."""
    derivatives = moments(element, element.degree - 1)[1:]
    pulled_back = np.einsum("rjc,ijmc->rmic", cells.inverse * cells.measure, stress)
    return np.tensordot(derivatives, pulled_back, ((0, 1), (0, 1))).swapaxes(0, 1)


def compliance(lmbda: np.ndarray) -> np.ndarray:
    """1/lambda, but 0 where lambda = 0: there the pressure is zero and has no equation."""
    return np.divide(1.0, lmbda, out=np.zeros_like(lmbda), where=lmbda > 0)


def energy(cells: Cells, fields: Fields) -> float:
    """The integral of 2 mu |eps|^2 + p^2 / lambda."""
    shear = 2 * cells.mu * np.einsum("ijmc,ijmc->c", fields.strain, fields.strain)
    bulk = compliance(cells.lmbda) * np.einsum("mc,mc->c", fields.pressure, fields.pressure)
    return float((shear + bulk) @ cells.measure)
