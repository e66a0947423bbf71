"""A second start against a plain DOLFINx script, and the time to a guaranteed 1% on Cook."""

import subprocess
import sys
import time

import equilibrate as eq

import numpy as np

from common import ratio

OURS = "import equilibrate as eq; eq.estimate(eq.solve(eq.examples.cook()))"
PLAIN = """
import importlib.util
if importlib.util.find_spec("dolfinx_solver"):
    import dolfinx_solver
import basix.ufl, dolfinx, ufl
from dolfinx.fem.petsc import LinearProblem
from mpi4py import MPI
mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 4, 4)
parts = [basix.ufl.element("P", "triangle", 2, shape=(2,)), basix.ufl.element("P", "triangle", 1)]
W = dolfinx.fem.functionspace(mesh, basix.ufl.mixed_element(parts))
(u, p), (v, q) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
a = (2 * ufl.inner(ufl.sym(ufl.grad(u)), ufl.grad(v)) + p * ufl.div(v) + ufl.div(u) * q) * ufl.dx
left = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: x[0] < 1e-9)
V = W.sub(0).collapse()[0]
dofs = dolfinx.fem.locate_dofs_topological((W.sub(0), V), 1, left)
bc = dolfinx.fem.dirichletbc(dolfinx.fem.Function(V), dofs, W.sub(0))
options = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
LinearProblem(a, v[1] * ufl.dx, bcs=[bc], petsc_options=options, petsc_options_prefix="p").solve()
"""


def seconds(script: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", script], check=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    _, *pairs = [(seconds(OURS), seconds(PLAIN)) for _ in range(8)]
    ours, plain = np.median(pairs, axis=0)
    print(f"second start {ours:.2f} s, plain script {plain:.2f} s, ratio {ratio(pairs)}")
    for _ in range(2):
        start = time.perf_counter()
        *_, last = eq.adapt(eq.examples.cook(), tolerance=0.01)
        elapsed = time.perf_counter() - start
    print(f"Cook to {last.bound}: {last.index} refinements, {last.dofs} unknowns, {elapsed:.2f} s")
