"""A million unknowns in 3D, incompressible: time and peak memory of solve, estimate and bound.

All ranks together are to stay within 12 GB.

    mpirun -n 2 python benchmarks/solver_million.py [--size 34] [--bound]
"""

import argparse
import math
import resource
import time
from collections.abc import Iterator
from contextlib import contextmanager

import equilibrate as eq
from mpi4py import MPI
from solver_iterations import say, sheared_box


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Report the wall time of a block, and the sum of the ranks' peak memory so far."""
    comm = MPI.COMM_WORLD
    comm.Barrier()
    start = time.perf_counter()
    yield
    peak = comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) * 1024
    say(f"{name:<10}{time.perf_counter() - start:8.1f} s{peak / 1e9:8.2f} GB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", type=int, default=34, help="cells per edge of the cube")
    parser.add_argument("--bound", action="store_true", help="compute the guaranteed bound too")
    arguments = parser.parse_args()

    with stage("compile"):
        warm = eq.estimate(eq.solve(sheared_box(3, 3, math.inf), method="iterative"))
        if arguments.bound:
            eq.upper_bound(warm)
    with stage("mesh"):
        problem = sheared_box(3, arguments.size, math.inf)
    with stage("solve"):
        solution = eq.solve(problem, method="iterative")
    say(f"  {solution} on {MPI.COMM_WORLD.size} ranks, {solution.iterations} iterations")
    with stage("estimate"):
        estimate = eq.estimate(solution)
    say(f"  {estimate}")
    if arguments.bound:
        with stage("bound"):
            bound = eq.upper_bound(estimate)
        say(f"  {bound}")


if __name__ == "__main__":
    main()
