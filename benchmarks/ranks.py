"""All ranks against one, in time and memory: `mpirun -n 2 python benchmarks/ranks.py`."""

import ctypes
import re
import time
from collections.abc import Callable
from pathlib import Path

import equilibrate as eq

from mpi4py import MPI

from common import cell_count, known_solution, timed, unit_box

world = MPI.COMM_WORLD


def resident(field: str) -> int:
    return 1024 * int(re.findall(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[0])


def added_memory(comm: MPI.Comm) -> float:
    """The largest rise of a rank's resident set during `estimate`, for each cell of the mesh."""
    solution = known_solution(2, 256, 1, comm)
    ctypes.CDLL(None).malloc_trim(0)  # or freed pages would be reused unseen
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = resident("VmRSS")
    eq.estimate(solution)
    return comm.allreduce(resident("VmHWM") - before, MPI.MAX) / cell_count(solution.problem)


def seconds(comm: MPI.Comm, dim: int, n: int) -> tuple[float, float]:
    solution = eq.solve(unit_box(dim, n, comm))
    estimating = min(timed(lambda: eq.estimate(solution), comm)[0] for _ in range(5))
    estimate = eq.estimate(solution)
    return estimating, min(timed(lambda: eq.upper_bound(estimate), comm)[0] for _ in range(2))


def alone(task: Callable[[MPI.Comm], object]) -> object:
    """On rank 0, while the others sleep: a waiting rank would spin and slow it down."""
    result = task(MPI.COMM_SELF) if world.rank == 0 else None
    finished = world.Ibarrier()
    while not finished.Test():
        time.sleep(0.05)
    return result


if __name__ == "__main__":
    for dim in (2, 3):
        eq.upper_bound(eq.estimate(eq.solve(unit_box(dim, 3))))
    one, many = alone(added_memory), added_memory(world)
    if world.rank == 0:
        print(f"bytes for each cell: {one:.0f} on one rank, {many:.0f} on each of {world.size}")
    for dim, n in [(2, 160), (3, 17)]:
        one, many = alone(lambda comm, d=dim, n=n: seconds(comm, d, n)), seconds(world, dim, n)
        if world.rank == 0:
            print(f"{dim}D speed-up: estimate {one[0] / many[0]:.2f}, bound {one[1] / many[1]:.2f}")
