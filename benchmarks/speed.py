"""`estimate` against the yardstick, and with the bound against the direct solve. One rank."""

import resource

import equilibrate as eq

import numpy as np

from common import cell_count, known_solution, ratio, timed, unit_box, yardstick


def estimating(solution: eq.Solution) -> float:
    return timed(lambda: eq.estimate(solution))[0]


def estimate_against_yardstick(dim: int, degree: int, n: int) -> None:
    eq.estimate(known_solution(dim, 2, degree))
    solutions = (known_solution(dim, n, degree) for _ in range(5))
    pairs = [(estimating(s), timed(yardstick(s.problem, degree))[0]) for s in solutions]
    cells = cell_count(unit_box(dim, n))
    ours, theirs = np.median(pairs, axis=0) / cells * 1e6
    print(
        f"{dim}D k={degree} {cells} cells: estimate {ours:.1f} us/cell, yardstick {theirs:.1f}, "
        f"ratio {ratio(pairs)}"
    )


def bound_against_solve(dim: int, n: int, repeats: int) -> None:
    eq.upper_bound(eq.estimate(eq.solve(unit_box(dim, 2))))
    pairs = []
    for problem in (unit_box(dim, n) for _ in range(repeats)):
        solving, solution = timed(lambda p=problem: eq.solve(p, method="direct"))
        bounding, bound = timed(lambda s=solution: eq.upper_bound(eq.estimate(s)))
        assert bound.guaranteed
        pairs.append((bounding, solving))
    bounding, solving = np.median(pairs, axis=0)
    print(
        f"{dim}D k=1 {cell_count(problem)} cells: estimate and bound {bounding:.2f} s, "
        f"direct solve {solving:.2f} s, ratio {ratio(pairs)}"
    )


def cost_of_a_cell(n: int) -> np.ndarray:
    """In wall time, and without the system's time, which goes into handing out new memory."""
    solution = known_solution(2, n, 1)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_stime
    wall = estimating(solution)
    system = resource.getrusage(resource.RUSAGE_SELF).ru_stime - before
    return np.array([wall, wall - system]) / cell_count(solution.problem)


def growth() -> None:
    """Ten small meshes against one large one: a short time would escape the machine's noise."""
    eq.estimate(known_solution(2, 2, 1))
    pairs = [
        (cost_of_a_cell(500), np.mean([cost_of_a_cell(158) for _ in range(10)], axis=0))
        for _ in range(5)
    ]
    wall, own = map(ratio, np.transpose(pairs, (2, 0, 1)))
    print(f"2D k=1, a cell of 1,000,000 against one of 100,000: {wall}; without the system {own}")


if __name__ == "__main__":
    growth()  # first, before a large solve leaves freed memory for it to use
    for case in [(2, 1, 128), (2, 2, 128), (3, 1, 17)]:
        estimate_against_yardstick(*case)
    bound_against_solve(2, 128, repeats=7)
    bound_against_solve(3, 17, repeats=1)
