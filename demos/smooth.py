"""A smooth exact solution: the estimate has order k+1, however incompressible the material is.

mpirun -n 2 python demos/smooth.py [--degree K]
"""

import argparse
import math

import equilibrate as eq

from mpi4py import MPI


def say(text: str) -> None:
    if MPI.COMM_WORLD.rank == 0:
        print(text, flush=True)


parser = argparse.ArgumentParser(description="Compare estimate and bound with the true error.")
parser.add_argument("--degree", type=int, default=1)
degree = parser.parse_args().degree

say(" lambda  cells      error   estimate  order  estimate/error  bound/error")
for lmbda in (1, 1e4, math.inf):
    previous = math.nan
    for n in (4, 8, 16):
        problem = eq.examples.smooth(n=n, lmbda=lmbda)
        solution = eq.solve(problem, degree)
        estimate = eq.estimate(solution)
        bound = eq.upper_bound(estimate)

        exact = eq.examples.smooth_solution(problem.mesh, problem.material)
        error = eq.examples.true_error(solution, exact)
        order, previous = math.log2(previous / estimate.total), estimate.total
        say(
            f"{lmbda:7g} {2 * n * n:6} {error:10.3e} {estimate.total:10.3e} {order:6.2f}"
            f"{estimate.total / error:16.3f} {bound.value / error:12.3f}".replace("nan", "  -")
            + ("" if bound.guaranteed else f"  not guaranteed: {bound.reason}")
        )
