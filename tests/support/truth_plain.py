"""Solutions from an ordinary DOLFINx script, which knows nothing of the package's solver."""

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc


def _cellwise(mesh, values):
    function = fem.Function(fem.functionspace(mesh, ("DG", 0)))
    function.x.array[function.function_space.dofmap.list[: len(values), 0]] = values
    function.x.scatter_forward()
    return function


def plain_solve(problem, force, degree, *, mixed, quadrature=None):
    """Clamped at x = 0 and otherwise free; only the mesh and moduli come from the problem.

    Returns:
        u and p as parts of one mixed function, or u alone. `degree` is the displacement's.
    """
    mesh, dim, material = problem.mesh, problem.dim, problem.cell_material
    vector = basix.ufl.element("P", mesh.basix_cell(), degree, shape=(dim,))
    mu = _cellwise(mesh, material.mu)
    if mixed:
        scalar = basix.ufl.element("P", mesh.basix_cell(), degree - 1)
        space = fem.functionspace(mesh, basix.ufl.mixed_element([vector, scalar]))
        (u, p), (v, q) = ufl.TrialFunctions(space), ufl.TestFunctions(space)
        bulk = p * ufl.div(v) + (ufl.div(u) - _cellwise(mesh, 1 / material.lmbda) * p) * q
    else:
        space = fem.functionspace(mesh, vector)
        u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        bulk = _cellwise(mesh, material.lmbda) * ufl.div(u) * ufl.div(v)
    a = (2 * mu * ufl.inner(ufl.sym(ufl.grad(u)), ufl.grad(v)) + bulk) * ufl.dx
    load = ufl.dot(force, v) * (ufl.dx if quadrature is None else ufl.dx(degree=quadrature))

    left = dolfinx.mesh.locate_entities_boundary(mesh, dim - 1, lambda x: np.isclose(x[0], 0))
    held = [space.sub(0).sub(i) if mixed else space.sub(i) for i in range(dim)]
    mesh.topology.create_connectivity(dim - 1, dim)
    bcs = [fem.dirichletbc(0.0, fem.locate_dofs_topological(s, dim - 1, left), s) for s in held]
    matrix, right = petsc.assemble_matrix(fem.form(a), bcs), petsc.assemble_vector(fem.form(load))
    matrix.assemble()
    right.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
    petsc.set_bc(right, bcs)

    solver, w = PETSc.KSP().create(mesh.comm), fem.Function(space)
    solver.setOperators(matrix)
    solver.setType("preonly")
    solver.getPC().setType("lu")
    solver.getPC().setFactorSolverType("mumps")
    solver.solve(right, w.x.petsc_vec)
    for each in (solver, matrix, right):
        each.destroy()
    w.x.scatter_forward()
    return (w.sub(0), w.sub(1)) if mixed else (w,)


def wavy_force(mesh):
    x = ufl.SpatialCoordinate(mesh)
    parts = [ufl.sin(5 * x[1] + x[0]), ufl.cos(4 * x[0]) * x[1], ufl.exp(x[0])]
    return ufl.as_vector(parts[: len(x)])
