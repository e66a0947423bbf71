"""On several ranks, every awkward problem gives what it gives on one."""

import equilibrate as eq

import numpy as np
import ufl
from mpi4py import MPI

import awkward
import conditions

world = MPI.COMM_WORLD
builds = [awkward.distorted, awkward.refined, *awkward.AWKWARD]
problems = [(build, dim) for build in builds for dim in (2, 3)]


def numbers(problem, degree, literal):
    solution = eq.solve(problem, degree)
    estimate = eq.estimate(solution)
    assert max(estimate.stress.defects().values()) < 1e-9
    if literal:
        gap = estimate.stress.tensor - estimate.stress.as_function()
        assert conditions.integral(ufl.inner(gap, gap) * ufl.dx) < 1e-24
        np.testing.assert_allclose(eq.estimate(solution, "petsc").total, estimate.total, rtol=1e-9)
    bound = eq.upper_bound(estimate)
    assert bound.guaranteed, bound.reason
    residual = eq.residual_estimate(solution).total
    return estimate.eta_a, estimate.eta_b, estimate.eta_c, residual, bound.value


def degree_of(index):
    return 2 if index % 6 == 2 else 1


mine = {
    index: numbers(build(dim, comm=MPI.COMM_SELF).problem, degree_of(index), literal=False)
    for index, (build, dim) in enumerate(problems)
    if index % world.size == world.rank
}
serial = {index: found for part in world.allgather(mine) for index, found in part.items()}
for index, (build, dim) in enumerate(problems):
    # Every third problem leaves the last rank without cells.
    ranks = world.size - (index % 3 == 0)
    problem = build(dim, ghosted=index % 4 >= 2, ranks=ranks).problem
    found = numbers(problem, degree_of(index), literal=dim == 2 or build is awkward.strip)
    np.testing.assert_allclose(found, serial[index], rtol=1e-8, err_msg=f"{build.__name__} {dim}")
if world.rank == 0:
    print(len(problems), "problems agree")
