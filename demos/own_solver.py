"""An ordinary DOLFINx script for a cantilever under its own weight, plus five lines for a bound.

mpirun -n 2 python demos/own_solver.py
"""

import equilibrate as eq  # 1 (before dolfinx)

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from mpi4py import MPI
from petsc4py import PETSc

mu, lmbda, weight = 80e9, 120e9, (0.0, -77e3)
beam = mesh.create_rectangle(MPI.COMM_WORLD, [[0.0, 0.0], [5.0, 1.0]], [40, 8])
V = fem.functionspace(beam, ("Lagrange", 2, (2,)))


def wall(x):
    return np.isclose(x[0], 0.0)


def sigma(w):
    return 2 * mu * ufl.sym(ufl.grad(w)) + lmbda * ufl.div(w) * ufl.Identity(2)


clamp = fem.dirichletbc(np.zeros(2), fem.locate_dofs_geometrical(V, wall), V)
w, v = ufl.TrialFunction(V), ufl.TestFunction(V)
A = petsc.assemble_matrix(fem.form(ufl.inner(sigma(w), ufl.grad(v)) * ufl.dx), bcs=[clamp])
A.assemble()
b = petsc.assemble_vector(fem.form(ufl.dot(fem.Constant(beam, weight), v) * ufl.dx))
b.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
petsc.set_bc(b, [clamp])

solver = PETSc.KSP().create(beam.comm)
solver.setOperators(A)
solver.setType("preonly")
solver.getPC().setType("lu")
solver.getPC().setFactorSolverType("mumps")
u = fem.Function(V)
solver.solve(b, u.x.petsc_vec)
u.x.scatter_forward()

problem = eq.Problem(beam, eq.Material(mu, lmbda), [eq.Fixed(wall)], body_force=weight)  # 2
solution = eq.Solution(problem, u)  # 3
bound = eq.upper_bound(eq.estimate(solution))  # 4
PETSc.Sys.Print(bound)  # 5
