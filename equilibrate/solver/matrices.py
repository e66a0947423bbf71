"""The Taylor-Hood matrix in blocks, scaled so that units, grading and contrast drop out."""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix
from petsc4py import PETSc

from equilibrate.solver import elements
from equilibrate.solver.cell_fields import compliance
from equilibrate.solver.equations import Equations


class Blocks(NamedTuple):
    """The blocks of S K S. A prescribed unknown has S = 0, and 1 or -1 on the diagonal.

    Attributes:
        stiffness: (2 mu eps(u), eps(v)), with a unit diagonal.
        divergence: (div u, q).
        gradient: Its transpose.
        bulk: -(p / lambda, q).
        schur: -((1 / (2 mu) + 1 / lambda) p, q), with diagonal -1. It is spectrally equivalent
            to the pressure's Schur complement.
        scale: The diagonal of S, as a vector of unknowns.
    """

    stiffness: PETSc.Mat
    divergence: PETSc.Mat
    gradient: PETSc.Mat
    bulk: PETSc.Mat
    schur: PETSc.Mat
    scale: np.ndarray

    def nest(self) -> PETSc.Mat:
        """The whole matrix, sharing the blocks' storage."""
        rows = [[self.stiffness, self.gradient], [self.divergence, self.bulk]]
        return PETSc.Mat().createNest(rows, comm=self.stiffness.comm)


def keep(stack: ExitStack, petsc_object: Any) -> Any:
    """Destroy a PETSc object when the stack closes: the garbage collector is not collective."""
    stack.callback(petsc_object.destroy)
    return petsc_object


def assemble_blocks(equations: Equations, stack: ExitStack) -> Blocks:
    """Assemble and scale the blocks, which live as long as the stack."""
    problem, pressures = equations.problem, equations.pressures
    mu, lmbda, _ = problem.cell_material
    weight = fem.Function(fem.functionspace(problem.mesh, ("DG", 0)))
    u, v = ufl.TrialFunction(equations.space), ufl.TestFunction(equations.space)
    p, q = ufl.TrialFunction(pressures.broken), ufl.TestFunction(pressures.broken)
    shear_form = fem.form(weight * ufl.inner(ufl.sym(ufl.grad(u)), ufl.grad(v)) * ufl.dx)
    divergence_form = fem.form(weight * ufl.div(u) * q * ufl.dx)
    mass_form = fem.form(weight * p * q * ufl.dx)

    def assemble(form: fem.Form, values: np.ndarray | float, owner: ExitStack) -> PETSc.Mat:
        weight.x.array[elements.cell_nodes(weight.function_space)[:, 0]] = values
        matrix = keep(owner, assemble_matrix(form))
        matrix.assemble()
        return matrix

    stiffness = assemble(shear_form, 2 * mu, stack)
    with ExitStack() as scratch:
        embedding = keep(scratch, _embedding(equations))
        restriction = keep(scratch, embedding.transpose(PETSc.Mat()))
        divergence = keep(stack, restriction.matMult(assemble(divergence_form, 1.0, scratch)))
        bulk, schur = (
            keep(stack, assemble(mass_form, -values, scratch).ptap(embedding))
            for values in (compliance(lmbda), compliance(lmbda) + 0.5 / mu)
        )
        u_scale, p_scale = (keep(scratch, each.getDiagonal()) for each in (stiffness, schur))
        scale = equations.free / np.sqrt(np.concatenate([u_scale.array, -p_scale.array]))
        u_scale.array[:], p_scale.array[:] = np.split(scale, [equations.split])
        stiffness.diagonalScale(u_scale, u_scale)
        divergence.diagonalScale(p_scale, u_scale)
        bulk.diagonalScale(p_scale, p_scale)
        schur.diagonalScale(p_scale, p_scale)
    u_fixed, p_fixed = np.split(1.0 - equations.free, [equations.split])
    add_to_diagonal(stiffness, u_fixed)
    add_to_diagonal(bulk, -p_fixed)
    add_to_diagonal(schur, -p_fixed)
    gradient = keep(stack, divergence.transpose(PETSc.Mat()))
    return Blocks(stiffness, divergence, gradient, bulk, schur, scale)


def add_to_diagonal(matrix: PETSc.Mat, values: np.ndarray) -> None:
    """Add a value to the diagonal entry of each owned row."""
    with ExitStack() as scratch:
        diagonal = keep(scratch, matrix.createVecLeft())
        diagonal.array[:] = values
        matrix.setDiagonal(diagonal, PETSc.InsertMode.ADD_VALUES)


def _embedding(equations: Equations) -> PETSc.Mat:
    """The matrix that copies the pressure's unknowns into the discontinuous space."""
    pressures = equations.pressures
    rows = pressures.columns.size
    columns = np.empty(rows, dtype=PETSc.IntType)
    columns[elements.cell_nodes(pressures.broken)] = pressures.columns
    csr = (np.arange(rows + 1, dtype=PETSc.IntType), columns, np.ones(rows))
    size = ((rows, None), (pressures.size, None))
    return PETSc.Mat().createAIJ(size, csr=csr, comm=equations.comm)
