"""The equilibration conditions and the estimator, recomputed with UFL from the public fields."""

import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import assemble_vector
from petsc4py import PETSc

# Far above what the tests' smooth loads need, so that quadrature adds nothing to a defect.
LOAD_DEGREE = 24


def integral(form):
    compiled = fem.form(form)
    return compiled.mesh.comm.allreduce(fem.assemble_scalar(compiled))


def _moments(form):
    vector = assemble_vector(fem.form(form))
    vector.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
    return vector


def _largest(vector, rows=None):
    values = vector.array if rows is None else vector.array[rows[rows < len(vector.array)]]
    return max(vector.comm.tompi4py().allgather(np.abs(values).max(initial=0)))


def smooth_load(mesh, amplitude=1.0, wave=1.0):
    """No polynomial. It has constants in it, so that forms with it compile only once."""
    x, dim = ufl.SpatialCoordinate(mesh), mesh.topology.dim
    waves = fem.Constant(mesh, wave * np.sqrt(np.arange(1.0, 1 + dim * dim)).reshape(dim, dim))
    size = fem.Constant(mesh, float(amplitude))
    return ufl.as_vector([size * ufl.cos((waves * x)[i] + i) for i in range(dim)])


def defects(stress, body_force, traction, fixed):
    """Each condition's largest moment, over the largest moment of its terms.

    `traction` acts on the whole boundary, and `fixed[i]` lists the predicates where row i is
    free. Normal continuity needs no integral: the rows live in a conforming space.
    """
    mesh, k = stress.solution.problem.mesh, stress.solution.degree
    dim, sigma, n = mesh.topology.dim, stress.tensor, ufl.FacetNormal(mesh)
    dx, ds = (
        ufl.Measure(name, metadata={"quadrature_degree": LOAD_DEGREE}) for name in ("dx", "ds")
    )
    space = stress.rows[0].function_space
    assert space.ufl_element().sobolev_space == ufl.HDiv
    z = ufl.TestFunction(fem.functionspace(mesh, ("DG", k, (dim,))))
    gamma = ufl.TestFunction(fem.functionspace(mesh, ("P", k, (dim * dim,))))
    gamma = ufl.as_matrix([[gamma[dim * i + j] for j in range(dim)] for i in range(dim)])
    zeta = ufl.dot(ufl.TestFunction(space), n)
    height = ufl.Circumradius(mesh)

    scale = _largest(_moments(ufl.inner(sigma, gamma) * ufl.dx))
    found = {
        "weak_symmetry": _largest(_moments(ufl.inner(ufl.skew(sigma), gamma) * ufl.dx)) / scale,
        "divergence": _largest(
            _moments(
                height * ufl.dot(ufl.div(sigma), z) * ufl.dx + height * ufl.dot(body_force, z) * dx
            )
        )
        / scale,
    }
    row = fem.Constant(mesh, np.zeros(dim))
    lack = ufl.dot(row, sigma * n - traction) * zeta * ds
    size, worst = 0.0, 0.0
    for i in range(dim):
        row.value[:] = np.eye(dim)[i]
        held = [dolfinx.mesh.locate_entities_boundary(mesh, dim - 1, where) for where in fixed[i]]
        mesh.topology.create_connectivity(dim - 1, dim)
        free = fem.locate_dofs_topological(
            space, dim - 1, np.unique(np.concatenate([np.empty(0, np.int32), *held]))
        )
        moments = _moments(lack)
        worst = max(worst, _largest(moments, np.setdiff1d(np.arange(len(moments.array)), free)))
        size = max(size, _largest(_moments(ufl.dot(row, sigma * n) * zeta * ufl.ds)))
    found["traction"] = worst / size
    return found


def etas(estimate, mu, lmbda):
    mesh, solution = estimate.solution.problem.mesh, estimate.solution
    dim = mesh.topology.dim
    shear, softness = fem.Constant(mesh, 2.0 * mu), fem.Constant(mesh, 1.0 / lmbda)
    delta = estimate.stress.tensor - solution.stress
    compliance = (delta - ufl.tr(delta) * ufl.Identity(dim) / (shear * softness + dim)) / shear
    integrands = (
        ufl.inner(compliance, delta),
        shear * (ufl.div(solution.u) - softness * solution.p) ** 2,
        ufl.inner(ufl.skew(delta), ufl.skew(delta)) / shear,
    )
    return [np.sqrt(integral(integrand * ufl.dx)) for integrand in integrands]
