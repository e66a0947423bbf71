"""Marking, refinement and balancing on several ranks against the same on one."""

import equilibrate as eq

import numpy as np
import pytest
from dolfinx import fem
from model_meshes import box, box_arrays, cell_set
from mpi4py import MPI
from refinement_checks import assert_intact, tagged_problem

from equilibrate.adaptivity import CellTable, problem_from_table, tabulate_cells

WORLD = MPI.COMM_WORLD


def adapted(mesh):
    """Two refinements by indicators that are full of ties."""
    problem = tagged_problem(mesh)
    for _ in range(2):
        indicators = fem.Function(fem.functionspace(problem.mesh, ("DG", 0)))
        indicators.interpolate(lambda x: 1 / (0.01 + (x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2))
        problem = eq.refine(problem, eq.mark(indicators, 0.4))
        shares = mesh.comm.allgather(len(problem.cell_material.mu))
        assert max(shares) - min(shares) <= 1, shares
    assert_intact(problem)
    return problem


for divisions in [(2, 2), (2, 2, 2)]:
    serial = adapted(box(*divisions))
    for ghosted, used in [(False, WORLD.size), (True, WORLD.size - 1)]:
        owners = WORLD.size - 1 - np.arange(len(box_arrays(*divisions)[1])) % used
        first = box(*divisions, comm=WORLD, seed=used, ghosted=ghosted, owners=owners)
        problem = adapted(first)
        assert cell_set(problem.mesh) == cell_set(serial.mesh)
        assert (problem.mesh.topology.index_map(problem.dim).num_ghosts > 0) == ghosted

    rows = slice(None) if WORLD.rank == 0 else slice(0)
    stored = CellTable(*(column[rows] for column in tabulate_cells(serial)))
    restored = problem_from_table(tagged_problem(first), stored)
    assert cell_set(restored.mesh) == cell_set(serial.mesh)
    assert_intact(restored)

# The whole loop, on a mesh whose mirror symmetry gives the indicators in equal pairs.
meshes = []
for comm in (WORLD, MPI.COMM_SELF):
    *_, last = eq.adapt(eq.examples.l_shape(clamped=False, comm=comm), max_steps=3)
    meshes.append(cell_set(last.problem.mesh))
assert meshes[0] == meshes[1]

# Fewer cells than ranks, before and after.
two_cells = eq.Problem(box(1, 1, comm=WORLD, ghosted=True), eq.Material(1, 1), [])
assert cell_set(eq.refine(two_cells, []).mesh) == cell_set(two_cells.mesh)
with pytest.raises(eq.InputError, match="local cell indices"):
    eq.refine(two_cells, [99] if WORLD.rank == 1 else [])

if WORLD.rank == 0:
    print("meshes agree")
