"""Make the lifting's patch problems solvable where they are not by themselves.

A patch can lift only as much divergence as flows through its boundary. That fits when u_h
matches its boundary data and r is orthogonal to the hat functions. Otherwise the surplus is
carried to the free boundary by the gradient of a piecewise linear potential. What a wholly
enclosed body keeps stays unlifted, and is paid for with its bulk modulus.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.fem.petsc import assemble_matrix
from mpi4py import MPI
from numpy import ndarray
from petsc4py import PETSc

from equilibrate.errors import SolverError
from equilibrate.estimation.mismatch import Mismatch
from equilibrate.patches import simplex
from equilibrate.reconstruction import EquilibratedStress

# A side lets volume out if its free components hold this share of its normal.
_LEAST_OPENING = 1e-9


class Transport(NamedTuple):
    """On the owned cells."""

    transfers: ndarray  # (cell, vertex) mean divergence that each hat's patch gains
    unlifted: ndarray  # (cell,) a constant taken off the divergence


def surplus(stress: EquilibratedStress, divergence: ndarray, mismatch: Mismatch) -> ndarray:
    """(cell, vertex): the integral of hat times divergence, less the hat's prescribed outflow."""
    near, degree = stress.near, stress.solution.degree
    means = simplex.hat_products(near.dim, degree, 0)[:, 0]
    result = stress.fields.volumes[:, None] * (divergence @ means.T)
    if mismatch.present:
        hats = simplex.lattice(near.dim - 1, degree + 2) / (degree + 2)
        weights = simplex.nodal_basis(near.dim - 1, degree + 2)[0][:, None] * hats
        normals = near.side_normals(mismatch.cells, mismatch.facets)
        outflow = np.einsum("sni,si,nv->sv", mismatch.values, normals, weights)
        corners = simplex.facet_vertices(near.dim)[mismatch.facets]
        np.subtract.at(result, (mismatch.cells[:, None], corners), outflow)
    return result


def transport(stress: EquilibratedStress, surplus: ndarray) -> Transport:
    """Collective."""
    near, fields, problem = stress.near, stress.fields, stress.solution.problem
    bodies, sides = problem.bodies, problem.sides

    def by_body(values: ndarray) -> ndarray:
        return near.comm.allreduce(np.bincount(bodies.label, values, bodies.count))

    softness = 1 / (fields.lmbda + 2 * fields.mu / near.dim)
    room = by_body(fields.volumes * softness)
    sealed = bodies.enclosed & (room > 0)
    pressure = np.divide(by_body(surplus.sum(axis=1)), room, out=np.zeros(len(room)), where=sealed)
    unlifted = pressure[bodies.label] * softness

    space = fem.functionspace(problem.mesh, ("P", 1))
    owned = slice(near.owned_cells)
    dofs = np.take_along_axis(
        space.dofmap.list[owned], simplex.orderings(near.dim)[near.ordering], 1
    )
    normals = near.side_normals(sides.cell, near.side_facets)
    opening = np.abs(normals * ~sides.fixed).max(axis=1) / np.linalg.norm(normals, axis=1)
    is_open = (opening > _LEAST_OPENING) & ~bodies.enclosed[bodies.label[sides.cell]]
    corners = simplex.facet_vertices(near.dim)[near.side_facets]
    outlets = np.zeros(dofs.shape)
    outlets[sides.cell[is_open, None], corners[is_open]] = 1
    # The potential of an enclosed body is fixed at one vertex.
    ids = near.vertex_ids[near.cells[owned, 0]]
    lowest = np.full(bodies.count, np.iinfo(np.int64).max)
    np.minimum.at(lowest, bodies.label, ids)
    near.comm.Allreduce(MPI.IN_PLACE, lowest, MPI.MIN)
    outlets[bodies.enclosed[bodies.label] & (ids == lowest[bodies.label]), 0] = 1

    sources = surplus - (fields.volumes * unlifted / (near.dim + 1))[:, None]
    potential = _potential(_summed(space, dofs, sources), _summed(space, dofs, outlets))[dofs]
    inverses = near.inverse_jacobians()[0][owned]
    hat_gradients = np.concatenate([-inverses.sum(axis=1, keepdims=True), inverses], axis=1)
    flow = np.einsum("cv,cvj->cj", potential, hat_gradients)
    return Transport(-np.einsum("cj,cvj->cv", flow, hat_gradients), unlifted)


def _summed(space: Any, dofs: ndarray, values: ndarray) -> Any:
    function = fem.Function(space)
    function.x.array[:] = np.bincount(dofs.ravel(), values.ravel(), len(function.x.array))
    function.x.scatter_reverse(la.InsertMode.add)
    function.x.scatter_forward()
    return function


def _potential(sources: Any, outlets: Any) -> ndarray:
    """Solve Poisson's equation, with zero at the outlets."""
    space, zero = sources.function_space, np.flatnonzero(outlets.x.array).astype(np.int32)
    form = ufl.inner(ufl.grad(ufl.TrialFunction(space)), ufl.grad(ufl.TestFunction(space))) * ufl.dx
    matrix = assemble_matrix(fem.form(form), bcs=[fem.dirichletbc(0.0, zero, space)])
    matrix.assemble()
    solver = PETSc.KSP().create(space.mesh.comm)
    solver.setOperators(matrix)
    solver.setType("preonly")
    solver.getPC().setType("cholesky")
    solver.getPC().setFactorSolverType("mumps")
    sources.x.array[zero] = 0
    potential = fem.Function(space)
    solver.solve(sources.x.petsc_vec, potential.x.petsc_vec)
    reason = solver.getConvergedReason()
    solver.destroy()
    matrix.destroy()
    if reason < 0:
        raise SolverError(f"The lifting's Poisson problem failed with PETSc reason {reason}.")
    potential.x.scatter_forward()
    return potential.x.array
