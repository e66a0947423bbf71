"""`estimate` against the yardstick, and with the bound against the direct solve. One rank."""

import equilibrate as eq

from common import cell_count, known_solution, timed, unit_box, yardstick

REPEATS = 5


def estimate_against_yardstick(dim: int, degree: int, n: int) -> None:
    eq.estimate(known_solution(dim, 2, degree))
    ours, theirs = [], []
    for _ in range(REPEATS):
        solution = known_solution(dim, n, degree)
        ours.append(timed(lambda solution=solution: eq.estimate(solution))[0])
        theirs.append(timed(yardstick(solution.problem, degree))[0])
    cells = cell_count(solution.problem)
    print(
        f"{dim}D k={degree} {cells} cells: estimate {min(ours) / cells * 1e6:.2f} us/cell, "
        f"yardstick {min(theirs) / cells * 1e6:.2f}, ratio {min(ours) / min(theirs):.2f}"
    )


def bound_against_solve(dim: int, n: int) -> None:
    eq.upper_bound(eq.estimate(eq.solve(unit_box(dim, 2))))
    problem = unit_box(dim, n)
    solving, solution = timed(lambda: eq.solve(problem, method="direct"))
    bounding, bound = timed(lambda: eq.upper_bound(eq.estimate(solution)))
    assert bound.guaranteed
    print(
        f"{dim}D k=1 {cell_count(problem)} cells: estimate and bound {bounding:.2f} s, "
        f"direct solve {solving:.2f} s, ratio {bounding / solving:.2f}"
    )


def growth() -> None:
    each = []
    for n in (158, 500):
        solutions = (known_solution(2, n, 1) for _ in range(3))
        each.append(min(timed(lambda s=s: eq.estimate(s))[0] for s in solutions) / (4 * n * n))
    print(f"2D k=1 time for each cell, 1,000,000 against 100,000 cells: {each[1] / each[0]:.2f}")


if __name__ == "__main__":
    for case in [(2, 1, 128), (2, 2, 128), (3, 1, 17)]:
        estimate_against_yardstick(*case)
    growth()
    bound_against_solve(2, 128)
    bound_against_solve(3, 17)
